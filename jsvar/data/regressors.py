"""The trend, seasonal dummies and the user's regressors, in the sample and beyond it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jsvar.data.joining import Joined
from jsvar.data.sample import Sample
from jsvar.dates.periods import following, frequency, label, span
from jsvar.io.layouts.frame import frame_source
from jsvar.io.readers.contract import Options
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number

_FUTURE = "future values"


def deterministic(index: pd.Index, trend: bool, seasonal: bool, first: int = 1) -> pd.DataFrame:
    """A trend that counts rows from `first`, then a dummy for each season but the year's first."""
    columns = {"trend": np.arange(first, first + len(index))} if trend else {}
    if seasonal and frequency(index) == "quarterly":
        columns |= {f"quarter_{season}": index.quarter == season for season in range(2, 5)}
    elif seasonal and frequency(index) == "monthly":
        columns |= {f"month_{season}": index.month == season for season in range(2, 13)}
    elif seasonal:
        raise InputError(
            f"seasonal needs quarterly or monthly data, and these are {frequency(index)}. "
            "Remove it, or list dummies of your own under exogenous."
        )
    return pd.DataFrame(columns, index=index, dtype=float)


def future_regressors(sample: Sample, steps: int, values: pd.DataFrame | None) -> pd.DataFrame:
    """The columns of `sample.exogenous` over the `steps` periods after the sample.

    Dated `values` are matched by period. Undated ones start with the first period ahead.
    """
    steps = whole_number(steps, "steps", 1, limits.HORIZON)
    past = sample.series.index
    index = following(past, steps)
    built = deterministic(index, sample.trend, sample.seasonal, first=len(past) + 1)
    names = [name for name in sample.exogenous.columns if name not in built.columns]
    if not names:
        if values is not None:
            raise InputError("The model has no exogenous regressors, so give no future values.")
        return built
    if not isinstance(values, pd.DataFrame):
        listed = ", ".join(f'"{name}"' for name in names)
        raise InputError(
            f"A forecast needs the future values of {listed}. Pass a DataFrame with one column "
            f"for each and rows for {span(index)}."
        )
    return pd.concat([_future_values(values, names, index), built], axis=1)


def _joined(values: pd.DataFrame, names: Iterable[str], index: pd.Index) -> Joined:
    options = Options(wanted=frozenset(names), in_python=True)
    return Joined([frame_source(values, _FUTURE, options, like=index)])


def future_steps(sample: Sample, values: pd.DataFrame) -> int:
    """How many periods after the sample the regressors' future `values` reach."""
    index = following(sample.series.index, limits.HORIZON)
    given = _joined(values, sample.exogenous.columns[: sample.own_regressors], index).index
    if isinstance(given, pd.PeriodIndex) and given.dtype == index.dtype:
        return max(int(index.searchsorted(given[-1], "right")), 1)
    return len(given)


def _future_values(values: pd.DataFrame, names: list[str], index: pd.Index) -> pd.DataFrame:
    where, joined, rows = _FUTURE, _joined(values, names, index), np.arange(len(index))
    if isinstance(joined.index, pd.PeriodIndex):
        if joined.index.dtype != index.dtype:
            raise InputError(
                f"{where}: they are {frequency(joined.index)}, but the model's data are "
                f"{frequency(index)}. Give rows for {span(index)}."
            )
        rows = joined.index.get_indexer(index)
    columns = {}
    for name in names:
        column = joined.column(name, where)
        for step, row in enumerate(rows.tolist()):
            if row in column.faults:
                raise InputError(column.faults[row])
            if not 0 <= row < len(joined.index) or np.isnan(column.values[row]):
                raise InputError(
                    f'{where}: "{name}" has no value for {label(index, step)}. '
                    f"Give one for each of {span(index)}."
                )
        columns[name] = column.values[rows]
    return pd.DataFrame(columns, index=index)
