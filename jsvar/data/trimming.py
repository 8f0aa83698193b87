"""The model's columns, trimmed to a sample. Unless gaps are estimated, every cell is a number."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jsvar.data.aggregation import NO_GAPS, Aggregate, GapRule
from jsvar.data.expressions import evaluate
from jsvar.data.indexing import offer_aggregate
from jsvar.data.joining import Joined
from jsvar.dates.frequency import regularity
from jsvar.dates.periods import FREQUENCIES, frequency, label, locate, skips_days, span, spell
from jsvar.io.detect.dimensions import is_code
from jsvar.io.detect.source import Break, Column
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.wording import counted, quoted

_SHORTEST = 12  # rows of a run that is worth advising


@dataclass(frozen=True, eq=False)
class Table:
    """Float64 columns in model order, on consecutive periods or on row numbers."""

    frame: pd.DataFrame
    source: str  # what messages call the data
    notes: tuple[str, ...] = ()  # what was read, skipped and trimmed, one fact a line
    warnings: tuple[str, ...] = ()  # on figures left out, or read in doubt, that a result repeats
    in_python: bool = False
    instruments: pd.DataFrame | None = None  # on the same rows, with NaN where not observed
    codes: Mapping[str, str] = dataclasses.field(default_factory=dict)  # that stand for names too
    aggregates: Mapping[str, Aggregate] = dataclasses.field(default_factory=dict)

    @property
    def surprises(self) -> list[str]:
        """Further notes on rows and columns that were left out although nobody asked for it."""
        unasked = [n for n in self.notes if "has no value" in n or "not taken as a series" in n]
        return [note for note in unasked if not any(note in text for text in self.warnings)]


class Variable(NamedTuple):
    column: Column
    inputs: tuple[str, ...]  # the columns it is made from
    aggregate: Aggregate | None = None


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


def check_width(count: int, where: str, in_python: bool = False) -> None:
    """Refuse more columns than any model takes, before they are read."""
    if count == 0:
        raise InputError(f"{where}: there are no series. Give at least one column of numbers.")
    if count > limits.VARIABLES + limits.REGRESSORS:
        raise InputError(
            f"{where}: {count:,} series, and the limit is {limits.VARIABLES} variables. "
            f"Choose fewer{' columns' if in_python else ' with variables in [data]'}."
        )


def trim(
    joined: Joined,
    variables: Mapping[str, Variable],
    start: str | None = None,
    end: str | None = None,
    where: str = "[data]",
    instruments: Sequence[str] = (),
    gaps: GapRule = NO_GAPS,
) -> Table:
    """Cut to `start` and `end`, or else to where every variable has begun and none has ended.

    If gaps are estimated, it is enough that one variable has a figure. The `instruments`, among
    the variables or else among the columns, cut nothing.
    """
    apart = {name: variables.get(name) or pick(joined, name, "instruments") for name in instruments}
    if not (variables := {name: each for name, each in variables.items() if name not in apart}):
        raise InputError(f"{joined.name}: every column is an instrument. Leave one as a variable.")
    index, names = joined.index, list(variables)
    values = np.column_stack([variable.column.values for variable in variables.values()])
    # A cell that is wrong counts as present, so that it is refused and never trimmed away.
    present = np.isfinite(values)
    for place, variable in enumerate(variables.values()):
        present[list(variable.column.faults), place] = True
    reach = [each.aggregate.periods - 1 if each.aggregate else 0 for each in variables.values()]
    seen, columns = np.nonzero(present)  # a figure covers its whole quarter
    top = int((seen - np.take(reach, columns)).min(initial=joined.padding[0]))
    covered = index[top : seen.max(initial=len(index) - 1 - joined.padding[1]) + 1]
    bottom = top + len(covered) - 1
    low = top if start is None else top + _bound(covered, start, f"{where} start")[0]
    high = bottom if end is None else top + _bound(covered, end, f"{where} end")[1]
    if low > high and not (start and end):
        raise InputError(f"{where}: the sample is outside the data, which cover {span(covered)}.")
    if low > high:
        raise InputError(f'{where}: start = "{start}" is after end = "{end}". Swap them.')
    window = present[low : high + 1]
    for name, filled in zip(names, window.T, strict=True):
        if not filled.any():
            raise _empty(joined, name, variables[name], span(index, low, high))
    begins, ends = window.argmax(axis=0), len(window) - 1 - window[::-1].argmax(axis=0)
    complete = np.array([name in gaps.regressors or not gaps.estimate for name in names])
    if not complete.all():
        begins[~complete] = max((begins - reach)[~complete].min(), 0)
        ends[~complete] = ends[~complete].max()
    first = low if start is not None else low + int(begins.max())
    last = high if end is not None else low + int(ends.min())
    if first > last:
        ended, begun = label(index, low + int(ends.min())), label(index, low + int(begins.max()))
        raise InputError(
            f'{joined.name}: "{names[ends.argmin()]}" ends in {ended}, '
            f'before "{names[begins.argmax()]}" begins in {begun}. '
            "Leave one of them out."
        )
    for variable in [*variables.values(), *apart.values()]:
        faults = variable.column.faults
        if rows := [row for row in faults if first + isinstance(faults[row], Break) <= row <= last]:
            raise InputError(str(faults[min(rows)]))
    for name, each in apart.items():
        hint = "".join(joined.find(column, "")[0].as_events for column in each.inputs[:1])
        if hint and np.isnan(each.column.values[first : last + 1]).all():
            raise InputError(f'{joined.name}: "{name}" has no value in any period.{hint}')
    if not present[first : last + 1, complete].all():
        raise _hole(joined, variables, present | ~complete, first, last, gaps)
    _check_frequencies(joined, variables, gaps)

    fields = {joined.find(column, "")[1] for each in variables.values() for column in each.inputs}
    read = [column for field, column in joined.read.items() if field in fields]
    notes, warnings = [*joined.notes, *unused(joined)], warnings_on(joined, first, last)
    warnings += [text for each in apart.values() for text in _lost(joined, each, first, last)]
    late, early = names[begins.argmax()], names[ends.argmin()]
    if first > 0 and (not gaps.estimate or present[:first].any()):
        why = "before start" if start else f'"{late}" has no value before {label(index, first)}'
        notes.append(f"trimmed {span(index, top, first - 1)}: {why}")
        warnings += notes[-1:] if not start and _costs_figures(joined, read, first - 1) else []
    if last < len(index) - 1 and (not gaps.estimate or present[last + 1 :].any()):
        why = "after end" if end else f'"{early}" has no value after {label(index, last)}'
        notes.append(f"trimmed {span(index, last + 1, bottom)}: {why}")
        warnings += notes[-1:] if not end and _costs_figures(joined, read, last + 1) else []
    notes.append(
        f"sample: {span(index, first, last)}, {frequency(index)}, {last - first + 1:,} rows "
        f"of {len(names)} series"
    )
    frame = pd.DataFrame(values[first : last + 1], index[first : last + 1], names)
    sentences = tuple(text if text.endswith(".") else f"{text}." for text in warnings)
    others = {name: each.column.values[first : last + 1] for name, each in apart.items()}
    gappy = pd.DataFrame(others, frame.index) if apart else None
    return Table(
        frame,
        joined.name,
        tuple(notes),
        sentences,
        joined.options.in_python,
        gappy,
        _codes(joined, variables),
        {name: each.aggregate for name, each in variables.items() if each.aggregate},
    )


def _check_frequencies(joined: Joined, variables: Mapping[str, Variable], gaps: GapRule) -> None:
    """Where gaps are estimated, a quarter's figure must not pass for that of one month."""
    for name, variable in variables.items() if gaps.estimate else ():
        for column in () if variable.aggregate else variable.inputs:
            if error := _too_coarse(joined, column, name):
                raise error


def _codes(joined: Joined, variables: Mapping[str, Variable]) -> dict[str, str]:
    """The codes of variables that go by their words, and the words of those that go by codes."""
    pairs = [
        (code, name)
        for name, variable in variables.items()
        if variable.inputs == (name,)
        for own in [joined.find(name, "")[1]]
        for code in {own.name, *own.aliases}
        if (is_code(code) or is_code(name)) and code not in variables
    ]
    counts = Counter(code for code, _ in pairs)
    return {code: name for code, name in pairs if counts[code] == 1}


def _lost(joined: Joined, instrument: Variable, first: int, last: int) -> Iterator[str]:
    """On figures that averaging left out. In a variable that would be a hole, and be refused."""
    for name in instrument.inputs:
        source, field = joined.find(name, "")
        if joined.is_averaged(source):
            rows = joined.positions[source][
                np.isfinite(joined.reading(source, field).column.values)
            ]
            rows = np.unique(rows[(first <= rows) & (rows <= last)])
            if count := int(np.isnan(joined.column(name, "").values[rows]).sum()):
                yield (
                    f'{source.name}: "{name}" counts as not observed in {count:,} of the '
                    f"{len(rows):,} periods that it has figures for, since gaps keep those from "
                    "being averaged. Write 0 where there was no event. Or list the events alone, "
                    "with events = true for that file"
                )


def _costs_figures(joined: Joined, read: Sequence[Column], row: int) -> bool:
    """Whether some columns in use have a figure in a row and others don't, as no lag explains."""
    if any(source.options.transform for source in joined.sources) and row < 2:
        return False
    return len({bool(np.isfinite(column.values[row])) for column in read}) > 1


def _bound(index: pd.Index, text: str, where: str) -> tuple[int, int]:
    try:
        return locate(index, text, edge=True)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _empty(joined: Joined, name: str, variable: Variable, window: str) -> InputError:
    for column in () if variable.aggregate else variable.inputs:
        if error := _too_coarse(joined, column, name):
            return error
        source, field = joined.find(column, "")
        lost = joined.is_averaged(source) and np.isnan(joined.column(column, "").values).all()
        if lost and np.isfinite(joined.reading(source, field).column.values).any():
            return InputError(
                f'{source.name}: "{column}" has gaps in every period that is to be averaged. '
                f"Fill them, or leave it out of the variables.{source.as_events}"
            )
    return InputError(
        f'{joined.name}: "{name}" is empty throughout {window}. Fill it, or leave it out of '
        "the variables."
    )


def _too_coarse(joined: Joined, column: str, variable: str) -> InputError | None:
    """If the column has one figure in each of some longer periods than the table's."""
    source, field = joined.find(column, "")
    order, own = list(FREQUENCIES.values()), joined.own_frequency(source, field)
    own = own or frequency(source.index)
    if (
        own not in order
        or source.options.events
        or order.index(own) >= order.index(frequency(joined.index))
    ):
        return None
    advice = f'Set frequency = "{own}" in [data] to average the other series to that.'
    if joined.options.in_python:
        advice = f"Average the other series to {own} periods, or leave it out."
    return InputError(
        f'{source.name}: "{column}" is {own}, since it has one figure in each such period, but the '
        f"table is {frequency(joined.index)}. {advice}"
        f"{offer_aggregate(frequency(joined.index), variable, joined.options.in_python)}"
        f"{source.as_events}"
    )


def _hole(
    joined: Joined,
    variables: Mapping[str, Variable],
    present: Bool[np.ndarray, "rows n"],
    first: int,
    last: int,
    gaps: GapRule,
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
    keys = keys if end - start >= min(_SHORTEST, (last - first) // 4) else []
    other = f", or set {' and '.join(keys)}." if keys else "."
    if keys and joined.options.in_python:
        other = f", or keep only {span(index, start, end)}{_slicing(joined, start, end)}."
    if name not in gaps.regressors:
        key = 'gaps="estimate"' if joined.options.in_python else 'gaps = "estimate" in [model]'
        other += f" To have empty cells estimated, set {key}{gaps.needs}."
    inside = f"{label(index, row)}, inside the sample {span(index, first, last)}"

    inputs = variables[name].inputs
    empty = [column for column in inputs if np.isnan(joined.column(column, "").values[row])]
    if not empty:
        return InputError(
            f'{joined.name}: "{name}" has no value in {inside}, because it needs an earlier value '
            f"that is missing. Add that value{other}"
        )
    if coarse := _too_coarse(joined, empty[0], name):
        return coarse
    source, _ = joined.find(empty[0], "")
    other += source.as_events
    if row not in joined.positions[source]:
        return InputError(f"{source.name}: there is no row for {inside}. Add it{other}")
    if skips_days(index):
        other = f", delete the row if the day was a holiday{other}"
    subject = f'"{name}"' if empty[0] == name else f'"{empty[0]}" (for "{name}")'
    part = "part of " * joined.is_averaged(source)
    return InputError(f"{source.name}: {subject} is empty in {part}{inside}. Fill it{other}")


def _slicing(joined: Joined, start: int, end: int) -> str:
    """Python that keeps these periods of a DataFrame, if they are a run of its rows."""
    positions = joined.positions[joined.sources[0]]
    rows = np.flatnonzero((positions >= start) & (positions <= end))
    between = positions[rows[0] : rows[-1] + 1]
    if ((between > end) | ((between < start) & (between >= 0))).any():
        return ""
    return f", with frame.iloc[{rows[0]}:{rows[-1] + 1}]"


_REGULAR = 0.85  # of the steps between dates, that are one period
_LONG_BREAK = 5  # days from one row to the next; Easter takes five


def unused(joined: Joined) -> list[str]:
    """A note for each file with series that the model doesn't take."""
    names: dict[str, list[str]] = {}
    for source in joined.all_sources:
        left = [f.name for f in source.fields if not f.spare and f not in joined.read]
        names.setdefault(source.name, []).extend(left)
    return [
        f"{file}: not among the variables: {quoted(left)}" for file, left in names.items() if left
    ]


def warnings_on(joined: Joined, first: int, last: int) -> list[str]:
    """On the files in use, and on skipped figures that touch rows `first` to `last`."""
    warnings = list(joined.warnings)
    for source in joined.sources:
        used = [field for field in source.fields if field in joined.read]
        if not used:
            continue
        warnings += source.warnings
        if source.as_events and regularity(source.index.unique().sort_values()) < _REGULAR:
            warnings.append(
                f"{source.name}: the dates are irregular, and are taken as "
                f"{frequency(source.index)} periods with gaps.{source.as_events}"
            )
        positions = joined.positions[source]
        inside = (positions >= first) & (positions <= last)
        if near := [each.text for each in source.skipped if inside[list(each.beside)].any()]:
            warnings.append(
                f"{source.name}: skipped {counted(len(near), source.unit)} of figures in or beside "
                f"the sample, as no period of it: {'; '.join(near[:3])}{'; ...' * (len(near) > 3)}"
            )
        if (positions < 0).any():
            filled = [np.isfinite(joined.reading(source, field).column.values) for field in used]
            within = (source.index >= joined.index[first]) & (source.index <= joined.index[last])
            if len(days := source.index[(positions < 0) & within & np.any(filled, axis=0)]):
                why = "that the sample lacks" * source.options.events
                warnings.append(
                    f"{source.name}: skipped the figures of {counted(len(days), 'day')} "
                    f"{why or 'on which another series has none'}: {quoted(days.sort_values(), 3)}"
                )
    if skips_days(index := joined.index[first : last + 1]):
        breaks = np.flatnonzero(np.diff(index.asi8) > _LONG_BREAK)
        spans = [f"{spell(index, at)} to {spell(index, at + 1)}" for at in breaks[:3]]
        if spans:
            warnings.append(
                f"{joined.name}: {counted(len(breaks), 'long break')} between rows taken for "
                f"holidays: {', '.join(spans)}{', ...' * (len(breaks) > 3)}"
            )
    return list(dict.fromkeys(warnings))
