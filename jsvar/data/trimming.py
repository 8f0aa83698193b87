"""The model's columns, trimmed to a sample in which every cell is a number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jsvar.data.dates.periods import frequency, label, locate, span, spell
from jsvar.data.expressions import evaluate
from jsvar.data.joining import Joined
from jsvar.data.layouts.source import Column
from jsvar.support import limits
from jsvar.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Table:
    """Finite float64 columns in model order, on a PeriodIndex without gaps or on row numbers."""

    frame: pd.DataFrame
    source: str  # what messages call the data
    notes: tuple[str, ...] = ()  # what was read, skipped and trimmed, one fact a line

    @property
    def surprises(self) -> list[str]:
        """The notes on rows and columns that were left out although nobody asked for it."""
        return [n for n in self.notes if "has no value" in n or "not taken as a series" in n]


class Variable(NamedTuple):
    column: Column
    inputs: tuple[str, ...]  # the columns it is made from


def pick(joined: Joined, name: str, where: str) -> Variable:
    """A column as it stands."""
    return Variable(joined.column(name, where), (name,))


def compute(joined: Joined, text: str, where: str) -> Variable:
    """An expression, or a column whose whole name is `text`."""
    if text in joined:
        return pick(joined, text, where)
    inputs: dict[str, None] = {}

    def column(name: str) -> Column:
        inputs[name] = None
        return joined.column(name, where)

    return Variable(evaluate(text, column, joined.index, where), tuple(inputs))


def check_width(count: int, where: str) -> None:
    """Refuse more columns than any model takes, before they are read."""
    if count == 0:
        raise InputError(f"{where}: there are no series. Give at least one column of numbers.")
    if count > limits.VARIABLES + limits.REGRESSORS:
        raise InputError(
            f"{where}: {count:,} series, and the limit is {limits.VARIABLES} variables. "
            "Choose fewer with variables in [data]."
        )


def trim(
    joined: Joined,
    variables: Mapping[str, Variable],
    start: str | None = None,
    end: str | None = None,
    where: str = "[data]",
) -> Table:
    """Cut to `start` and `end`, or else to where every variable has begun and none has ended."""
    index, names = joined.index, list(variables)
    values = np.column_stack([variable.column.values for variable in variables.values()])
    # A cell that is wrong counts as present, so that it is refused and never trimmed away.
    present = np.isfinite(values)
    for place, variable in enumerate(variables.values()):
        present[list(variable.column.faults), place] = True
    low = 0 if start is None else _bound(index, start, f"{where} start")[0]
    high = len(index) - 1 if end is None else _bound(index, end, f"{where} end")[1]
    if low > high:
        raise InputError(f'{where}: start = "{start}" is after end = "{end}". Swap them.')
    window = present[low : high + 1]
    for name, filled in zip(names, window.T, strict=True):
        if not filled.any():
            raise _empty(joined, name, variables[name], span(index, low, high))
    begins, ends = window.argmax(axis=0), len(window) - 1 - window[::-1].argmax(axis=0)
    first = low if start is not None else low + int(begins.max())
    last = high if end is not None else low + int(ends.min())
    if first > last:
        ended, begun = label(index, low + int(ends.min())), label(index, low + int(begins.max()))
        raise InputError(
            f'{joined.name}: "{names[ends.argmin()]}" ends in {ended}, '
            f'before "{names[begins.argmax()]}" begins in {begun}. '
            "Leave one of them out."
        )
    for variable in variables.values():
        if rows := [row for row in variable.column.faults if first <= row <= last]:
            raise InputError(variable.column.faults[min(rows)])
    if not present[first : last + 1].all():
        raise _hole(joined, variables, present, first, last)

    notes = list(joined.notes)
    if first > 0:
        late = f'"{names[begins.argmax()]}" has no value before {label(index, first)}'
        notes.append(f"trimmed {span(index, 0, first - 1)}: {'before start' if start else late}")
    if last < len(index) - 1:
        early = f'"{names[ends.argmin()]}" has no value after {label(index, last)}'
        notes.append(f"trimmed {span(index, last + 1)}: {'after end' if end else early}")
    notes.append(
        f"sample: {span(index, first, last)}, {frequency(index)}, {last - first + 1:,} rows "
        f"of {len(names)} series"
    )
    frame = pd.DataFrame(values[first : last + 1], index[first : last + 1], names)
    return Table(frame, joined.name, tuple(notes))


def _bound(index: pd.Index, text: str, where: str) -> tuple[int, int]:
    try:
        return locate(index, text)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _empty(joined: Joined, name: str, variable: Variable, window: str) -> InputError:
    for column in variable.inputs:
        source, field = joined.find(column, "")
        averaged = frequency(source.index) != frequency(joined.index)
        lost = averaged and np.isnan(joined.column(column, "").values).all()
        if lost and np.isfinite(source.read(field).values).any():
            return InputError(
                f'{source.name}: "{column}" has gaps in every period that is to be averaged. '
                f"If it is already {frequency(joined.index)}, put it in a file of its own."
            )
    return InputError(
        f'{joined.name}: "{name}" is empty throughout {window}. Fill it, or leave it out of '
        "the variables."
    )


def _hole(
    joined: Joined,
    variables: Mapping[str, Variable],
    present: Bool[np.ndarray, "rows n"],
    first: int,
    last: int,
) -> InputError:
    """Name the first empty cell, and the start or end that keeps the longest complete run."""
    index = joined.index
    holes = first + np.flatnonzero(~present[first : last + 1].all(axis=1))
    row = int(holes[0])
    name = list(variables)[present[row].argmin()]
    edges = np.r_[first - 1, holes, last + 1]
    longest = np.diff(edges).argmax()
    start, end = int(edges[longest]) + 1, int(edges[longest + 1]) - 1
    keys = [f'start = "{spell(index, start)}"'] if first < start <= end else []
    keys += [f'end = "{spell(index, end)}"'] if start <= end < last else []
    other = f", or set {' and '.join(keys)}." if keys else "."
    inside = f"{label(index, row)}, inside the sample {span(index, first, last)}"

    inputs = variables[name].inputs
    empty = [column for column in inputs if np.isnan(joined.column(column, "").values[row])]
    if not empty:
        return InputError(
            f'{joined.name}: "{name}" has no value in {inside}, because it needs an earlier value '
            f"that is missing. Add that value{other}"
        )
    source, _ = joined.find(empty[0], "")
    if not joined.has_row(source, row):
        if frequency(index) == "daily":
            other = ". For working days set dates = false, or average them with frequency."
        return InputError(f"{source.name}: there is no row for {inside}. Add it{other}")
    subject = f'"{name}"' if empty[0] == name else f'"{empty[0]}" (for "{name}")'
    part = "" if frequency(source.index) == frequency(index) else "part of "
    return InputError(f"{source.name}: {subject} is empty in {part}{inside}. Fill it{other}")
