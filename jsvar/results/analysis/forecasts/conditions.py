"""A scenario's lines, or a table of values, as linear conditions on the future."""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jsvar.data.aggregation import OWN_PERIOD, Aggregate
from jsvar.data.sample import Sample
from jsvar.dates.periods import (
    as_text,
    following,
    label,
    locate,
    locate_range,
    side_of,
    span,
    spell,
)
from jsvar.restrictions.language.scenarios import Condition, read_line
from jsvar.restrictions.language.tokens import quote
from jsvar.results.analysis.forecasts.system import Row, System, system_of
from jsvar.results.draws import Names, choose
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, shown
from jsvar.support.jsonable import Section

Conditions: TypeAlias = Sequence[str] | Section | pd.DataFrame | None

_EXAMPLE = '{"tbill": [1.0, 1.25]}, {"tbill": {"2020Q4": 1.25}} or {"tbill": {4: 1.25}}'


class Calendar(NamedTuple):
    """The sample's periods and those after it, which are steps from 0."""

    sample: Sample
    index: pd.Index  # it goes on beyond the forecast, to show where a year only overlaps that
    steps: int
    open_ended: bool  # whether the conditions set the forecast's length

    @classmethod
    def of(cls, sample: Sample, steps: int | None) -> Calendar:
        past, count = sample.series.index, steps or limits.HORIZON
        return cls(sample, past.append(following(past, count + 2)), count, steps is None)

    @property
    def origin(self) -> int:
        return len(self.sample.series)

    @property
    def dates(self) -> pd.Index:
        return self.index[self.origin :][: self.steps]

    def outside(self, text: str, early: bool) -> str:
        first = spell(self.dates, 0)
        covers = f"starts in {first}" if self.open_ended else f"covers {span(self.dates)}"
        advice = "End it sooner." if self.open_ended else "Raise steps, or end it sooner."
        if early:
            advice = f"Start it in {first} or later."
            advice += " To impose a figure before that, put it in the data." * self.has_gaps
        return f'"{text}" reaches outside the forecast, which {covers}. {advice}'

    @property
    def has_gaps(self) -> bool:
        return bool(self.sample.unknown[-1].any())

    def window(self, text: str) -> range:
        """The steps of a period or a range. Those of the past are negative."""
        try:
            sides = [side_of(self.index, end) for end in text.split("..", 1)]
        except InputError as error:
            raise InputError(f'{error} A range has two dots between its ends, "..".') from None
        if any(sides):
            raise InputError(self.outside(text, early=min(sides) < 0))
        first, last = locate_range(self.index, text)
        if last >= self.origin + self.steps:
            raise InputError(self.outside(text, early=False))
        return range(first - self.origin, last - self.origin + 1)


def read_conditions(
    conditions: Conditions,
    sample: Sample,
    shocks: Sequence[str],
    steps: int | None,
    driven_by: Names,
    where: str,
) -> System:
    """Without `steps`, the conditions may reach as far as any forecast can."""
    calendar = Calendar.of(sample, steps)
    if driven_by is not None and not shocks:
        raise InputError(f"{where}: driven_by names shocks. Identify some, with jsvar.identify.")
    drivers = [] if driven_by is None else choose(driven_by, shocks, "shock", f"{where}, driven_by")
    if isinstance(conditions, Mapping | pd.DataFrame):
        rows, last, warnings = _from_values(conditions, calendar, f"{where}, conditions")
        rows = [row._replace(by=drivers) for row in rows]
        return system_of(rows, calendar.sample, last, "driven_by", warnings, where)
    lines = [conditions] if isinstance(conditions, str) else conditions
    if not isinstance(lines, list | tuple) or not all(isinstance(each, str) for each in lines):
        raise InputError(
            f'{where}: conditions are a list of lines, like ["tbill = 4 in 2020Q4"], or in Python '
            f'values by variable, like {{"tbill": [1.0, 1.25]}}, not {shown(conditions)}.'
        )
    if not lines:
        raise InputError(f"{where}: there are no lines. Leave them out for a plain forecast.")
    rows, warnings = [], []
    for text in lines:
        try:
            line = read_line(text, sample.variables, shocks, list(sample.exogenous.columns))
            windows = [calendar.window(each.strip()) for each in line.dates.split(",")]
            dates = sorted({step for window in windows for step in window})
            for condition in line.conditions:
                by = line.by or drivers * any(not term.is_shock for term in condition.terms)
                for cells in _cells(condition, dates, calendar):
                    _check_dates(cells, line.dates, calendar)
                    rows.append(Row(text, cells, *condition[2:], by))
                warnings += _on_figures(condition, dates, line.dates, calendar)
                if len(rows) > limits.RESTRICTIONS:
                    raise InputError(f"{len(rows):,} conditions are too many. Use fewer.")
        except InputError as error:
            raise InputError(f'{where}, "{text[:200]}": {error}') from None
    word = "by" if driven_by is None else "driven_by"
    return system_of(rows, sample, max(row.last for row in rows) + 1, word, warnings, where)


def _own_frequency(condition: Condition, sample: Sample) -> Aggregate:
    kinds = {
        OWN_PERIOD if term.is_shock else sample.aggregate(sample.variables[term.position])
        for term in condition.terms
    }
    if len(kinds) > 1 or OWN_PERIOD in kinds:
        raise InputError(
            "aggregate(...) is the published figure of a series under aggregate in [model]. For "
            "any other, write mean(...)."
        )
    own = kinds.pop()
    if any(term.lag % own.periods for term in condition.terms):
        raise InputError(
            f"diff counts the model's periods, of which each figure has {own.periods}. For the "
            f'change on the figure before, write "diff(..., {own.periods})".'
        )
    return own


def _cells(
    condition: Condition, steps: list[int], calendar: Calendar
) -> Iterator[dict[tuple[int, int], float]]:
    """For each of its rows, the weight on each pair of a step and a variable, or n + a shock."""
    n, groups = len(calendar.sample.variables), [{step: 1.0} for step in steps]
    if condition.over in ("mean", "sum"):
        groups = [dict.fromkeys(steps, 1 / len(steps) if condition.over == "mean" else 1.0)]
    elif condition.over:
        aggregate = _own_frequency(condition, calendar.sample)
        periods = calendar.index.asfreq(aggregate.letter, "end")
        own = pd.Series(steps, periods[np.add(steps, calendar.origin)]).groupby(level=0)
        if (own.size() < aggregate.periods).any():
            whole = own.size().idxmin()
            raise InputError(f'a figure covers a whole period. Write its date like "{whole}".')
        weights = aggregate.weights
        groups = [dict(enumerate(weights, last + 1 - len(weights))) for last in own.max()]
    for group in groups:
        cells: dict[tuple[int, int], float] = defaultdict(float)
        for step, share in group.items():
            for term, weight in condition.terms.items():
                cells[step - term.lag, term.position + n * term.is_shock] += share * weight
        yield {cell: weight for cell, weight in cells.items() if weight}


def _check_dates(cells: Mapping[tuple[int, int], float], dates: str, calendar: Calendar) -> None:
    """A mean or a change may reach back into the data, but must end in the forecast."""
    n = len(calendar.sample.variables)
    if max(cells)[0] < 0 or any(step < 0 and which >= n for step, which in cells):
        raise InputError(calendar.outside(dates, early=True))
    if min(cells)[0] < -calendar.origin:
        raise InputError(f"it reaches back beyond the data's start, {label(calendar.index, 0)}.")


def _on_figures(
    condition: Condition, steps: list[int], dates: str, calendar: Calendar
) -> list[str]:
    """If a line on the months of a quarterly series may have been meant for its quarters."""
    sample, warnings = calendar.sample, []
    spelt = calendar.window(dates.partition(",")[0].partition("..")[0])  # the first date
    for name in sorted({sample.variables[t.position] for t in condition.terms if not t.is_shock}):
        kind, periods = sample.aggregate(name)
        apart = len(spelt) > 1 or (np.diff(steps) > 1).all()
        if not condition.over and condition.kind != "bound" and apart:
            warnings += _on_one_period(name, steps[0], calendar)
        elif (
            condition.over not in (None, "aggregate", kind)
            and kind != "last"
            and len(steps) == periods
        ):
            warnings.append(
                f'The {condition.over} of "{name}" in {dates} is not the figure that its data '
                f'show, which is of the kind "{kind}". To fix that figure, write aggregate(...).'
            )
    return warnings


def _on_one_period(name: str, step: int, calendar: Calendar) -> list[str]:
    if (aggregate := calendar.sample.aggregate(name)).kind == "last":
        return []
    own = calendar.dates[step].asfreq(aggregate.letter, "end")
    return [
        f'The condition on "{name}" in {label(calendar.dates, step)} holds for that period '
        f"alone, not for the figure of all {aggregate.periods} that its data show. To fix such a "
        f'figure, write a line like "aggregate({quote(name)}) = 1 in {own}".'
    ]


def _from_values(
    values: Section | pd.DataFrame, calendar: Calendar, where: str
) -> tuple[list[Row], int, list[str]]:
    """The rows, the number of steps that the values span, free ones too, and warnings."""
    variables, dates, rows, last, warnings = calendar.sample.variables, calendar.dates, [], 0, []
    if isinstance(values, pd.DataFrame) and "date" in values and "date" not in variables:
        values = values.set_index("date")
    check_names(values, variables, "variable", where)
    for name, path in values.items():
        place, given = f'{where}, "{name}"', dict[int, float]()
        for key, value in _entries(path, place):
            if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
                with contextlib.suppress(InputError):
                    last = max(last, _step(key, calendar, place) + 1)
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or math.isinf(value):
                raise InputError(f"{place}: {value!r} is not a number. Use None for a free step.")
            if (step := _step(key, calendar, place)) in given:
                raise InputError(f"{place}: {spell(dates, step)} is given twice. Give it once.")
            given[step], last = float(value), max(last, step + 1)
        i = variables.index(name)
        rows += [Row(name, {(step, i): 1.0}, "value", x, x, ()) for step, x in given.items()]
        if given and (np.diff(sorted(given)) > 1).all():
            warnings += _on_one_period(name, min(given), calendar)
    if not rows:
        raise InputError(f"{where}: they hold no value. Leave them out for a plain forecast.")
    return rows, last, warnings


def _entries(path: object, place: str) -> Iterator[tuple[object, object]]:
    if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
        path = path.tolist()  # pandas' default index says no more than a list does
    if isinstance(path, Mapping | pd.Series):
        return iter(path.items())
    if isinstance(path, list | tuple) or (isinstance(path, np.ndarray) and path.ndim == 1):
        return enumerate(path, 1)
    raise InputError(f"{place}: {path!r} doesn't say when. Write it like {_EXAMPLE}.")


def _step(key: object, calendar: Calendar, place: str) -> int:
    """A whole number counts steps ahead from 1; anything else names a period."""
    dates = calendar.dates
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not 1 <= int(key) <= len(dates):
            advice = "Write" if calendar.open_ended else "Raise steps, or write"
            raise InputError(
                f"{place}: step {key} is outside the forecast, whose steps run from 1 to "
                f'{len(dates)}. {advice} a date as text, like "{spell(dates, 0)}".'
            )
        return int(key) - 1
    if isinstance(key, np.datetime64):
        key = pd.Timestamp(key)
    text = as_text(key).rpartition("/")[2]  # a week that is already text
    try:
        first, last = (row - calendar.origin for row in locate(calendar.index, text))
    except InputError:
        first = last = -1
    if first < last:
        raise InputError(
            f'{place}: "{key}" covers several periods. Name each, like "{spell(dates, 0)}", or '
            f'write a line, like "mean(...) = 1 in {key}".'
        )
    if not 0 <= first < len(dates):
        advice = f"covers {span(dates)}. Name one of those, or raise steps"
        advice = f"starts in {spell(dates, 0)}" if calendar.open_ended else advice
        raise InputError(f'{place}: "{key}" is not a period of the forecast, which {advice}.')
    return first
