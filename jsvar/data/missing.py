"""Patterns of missing or repeated figures that a model would take at face value."""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jsvar.data.aggregation import OWN_PERIOD
from jsvar.data.indexing import offer_aggregate
from jsvar.data.trimming import Table
from jsvar.dates.periods import frequency, label, span

_EMPTY = 4  # periods in a row
_REGULAR = 8  # figures or changes, that show a lower frequency
_LONGER = {"monthly": {12: "year", 3: "quarter"}, "quarterly": {4: "year"}}


def warnings_on_pattern(
    series: pd.DataFrame, used: Bool[np.ndarray, " rows"], table: Table
) -> list[str]:
    """On the sample as a whole, and on each series that seems to have a lower frequency."""
    found = [_empty_periods(series, used, table)]
    for name in series.columns.difference([*table.aggregates], sort=False):
        found += [_coarse_stretch(series[name]), _repeated(series[name], table.in_python)]
    return [text for text in found if text]


def _longest_run(flags: Bool[np.ndarray, " t"]) -> Int[np.ndarray, " run"]:
    places = np.flatnonzero(flags)
    return max(np.split(places, np.flatnonzero(np.diff(places) > 1) + 1), key=len)


def _empty_periods(series: pd.DataFrame, used: Bool[np.ndarray, " rows"], table: Table) -> str:
    """A mistyped date leaves such a run."""
    empty = used.copy()
    for name in series:
        rows = np.flatnonzero(series[name].notna())
        empty[(rows[:, None] - range(table.aggregates.get(name, OWN_PERIOD).periods)).clip(0)] = 0
    if len(run := _longest_run(empty)) < _EMPTY:
        return ""
    return (
        f"No variable has a figure in {span(series.index, run[0], run[-1])}, so those {len(run):,} "
        "periods are the model's own invention. Check the dates on either side for a slip, or "
        "move start or end past them."
    )


def _coarse_stretch(series: pd.Series) -> str:
    """A quarter's mean in its middle month is close to that month's value, and passes."""
    index, rows = series.index, np.flatnonzero(series.notna())
    for step, unit in _LONGER.get(frequency(index), {}).items():
        run = rows[_longest_run(np.diff(rows) == step)]
        if len(run) >= _REGULAR and (step != 3 or index[run[0]].month % 3 != 2):
            return (
                f'"{series.name}" has one figure a {unit} in {span(index, run[0], run[-1] + step)}'
                f", and each is taken for the value of its own period, such as "
                f"{label(index, run[0])}. If they stand for whole {unit}s, choose a sample "
                f"without them. Or keep one figure a {unit} throughout, and list it under "
                "aggregate."
            )
    return ""


def _repeated(series: pd.Series, in_python: bool) -> str:
    """A quarter's figure that was copied to each of its months."""
    own, changes = frequency(series.index), np.flatnonzero(series.diff().abs() > 0)
    for step, unit in _LONGER.get(own, {}).items():
        if len(changes) >= _REGULAR and not (np.diff(changes) % step).any():
            return (
                f'"{series.name}" changes only once a {unit}, so it seems to repeat the figure of '
                f"each {unit}. The model takes those steps for shocks. Leave it out."
                f"{offer_aggregate(own, str(series.name), in_python)} Then keep one figure in "
                f"each {unit}, and empty the other cells."
            )
    return ""
