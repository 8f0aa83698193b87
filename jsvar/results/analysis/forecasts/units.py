"""Policy units: levels of series in differences, quarters and years, and changes over them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.data.aggregation import OWN_PERIOD, Aggregate
from jsvar.data.sample import Sample
from jsvar.dates.periods import FREQUENCIES, following, frequency, label, span
from jsvar.results.draws import Draws, Names
from jsvar.results.units import Cumulate, cumulated
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, flag, whole_number
from jsvar.support.jsonable import Section
from jsvar.support.wording import counted

Change: TypeAlias = int | Mapping[str, int] | None

PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
_IN_A_YEAR = {"Y": 1, "Q": 4, "M": 12, "W": 53, "D": 366}
_OF_THE_LEVEL = {"growth": "mean", "sum": "last"}  # what a figure is once its series is cumulated
_NOWCASTS = {"Q": 4, "Y": 2}  # periods before the sample's end, at most


class Units(NamedTuple):
    """For each variable. They apply in the order of the fields."""

    summed: Bool[np.ndarray, " n"]  # from 0 in the sample's last period
    letter: str | None  # "Q" or "Y", if the model's periods are averaged to those
    change: Int[np.ndarray, " n"]  # 0 for the level


def letter_of(sample: Sample) -> str:
    """That of its frequency; empty if it has no dates."""
    index = sample.series.index
    return index.freqstr[0] if isinstance(index, pd.PeriodIndex) else ""


def _changes(sample: Sample, change: object, where: str) -> Int[np.ndarray, " n"]:
    if not isinstance(change, Mapping):
        change = dict.fromkeys(sample.variables, 0 if change is False else change)
    check_names(change, sample.variables, "variable", f"{where}, change")
    counts = (change.get(name, 0) for name in sample.variables)
    return np.array([whole_number(each, f"{where}: change", 0, limits.HORIZON) for each in counts])


class Asked(NamedTuple):
    """The options of `forecast` that say what is shown."""

    variables: Names = None
    change: Change = None
    annual: bool = False
    quarterly: bool = False
    cumulate: Cumulate | None = None


def divides(sample: Sample, letter: str) -> bool:
    """Whether the model's periods are shorter than those."""
    return _IN_A_YEAR.get(letter_of(sample), 0) > _IN_A_YEAR[letter]


def read_units(sample: Sample, defaults: Section, asked: Asked, where: str) -> Units:
    """The `defaults` of [forecast] count the model's periods. Their changes are rounded up to
    whole quarters or years."""
    _, change, annual, quarterly, cumulate = asked
    annual, quarterly = flag(annual, f"{where}: annual"), flag(quarterly, f"{where}: quarterly")
    letter, own = "Y" if annual else "Q" if quarterly else None, letter_of(sample)
    if annual and quarterly:
        raise InputError(f"{where}: give annual or quarterly, not both.")
    if letter and letter != own and not divides(sample, letter):
        raise InputError(
            f"{where}: the data are {frequency(sample.series.index)}, so they have no "
            f"{FREQUENCIES[letter]} means. Leave out {FREQUENCIES[letter]}."
        )
    counts = _changes(sample, defaults.get("change", 0) if change is None else change, where)
    if letter and change is None:
        counts = -(-counts * _IN_A_YEAR[letter] // _IN_A_YEAR[own])
    cumulate = defaults.get("cumulate", False) if cumulate is None else cumulate
    summed = np.isin(range(len(counts)), cumulated(sample.variables, cumulate, where))
    return Units(summed, None if letter == own else letter, counts)


class Timeline(NamedTuple):
    """The periods that an answer has, and the model's rows behind them."""

    sample: Sample
    units: Units
    dates: pd.Index
    steps: Int[np.ndarray, " date"]  # 1 for the first that reaches beyond the sample
    edges: Int[np.ndarray, " _"]  # each period's first row, from those that changes reach back to
    first: int  # the earliest row that is needed, which may lie before the data

    def past(self, draws: Draws, kept: Int[np.ndarray, " d"] | None) -> np.ndarray:
        """Each draw's data from the `first` row on: (draw, row, n), with NaN before their start."""
        rows = np.arange(max(self.first, 0), len(self.sample.series))
        y = draws.data(rows, "forecast").y
        y = np.broadcast_to(y, (len(draws), *y.shape[-2:]))[slice(None) if kept is None else kept]
        return np.pad(y, ((0, 0), (max(-self.first, 0), 0), (0, 0)), constant_values=np.nan)

    def of(self, values: Float[np.ndarray, "draw row *part"], i: int) -> np.ndarray:
        """Variable i in these units, (draw, date, *part), from its values from the `first` row."""
        series, origin = np.moveaxis(values, 1, 0), len(self.sample.series) - self.first
        count, back, own = len(self.dates), self.units.change[i], self._aggregate(i)
        with np.errstate(all="ignore"):  # explosive draws overflow
            if self.units.summed[i]:
                before = -series[1:origin][::-1].cumsum(axis=0)[::-1]
                later = series[origin:].cumsum(axis=0)
                series = np.concatenate([before, np.zeros_like(later[:1]), later])
            spans = itertools.pairwise(self.edges[-1 - count - back :])
            if self.units.letter:
                ends = (np.arange(stop - 1, start - 1, -own.periods) for start, stop in spans)
                series = np.stack([own.of(series, rows - self.first).mean(axis=0) for rows in ends])
            else:
                series = series[self.edges[-1 - count - back : -1] - self.first]
            return np.moveaxis(series[back:] - series[:-back] if back else series, 0, 1)

    def _aggregate(self, i: int) -> Aggregate:
        """A series of lower frequency goes by its own figures, if those fit into the periods."""
        own = self.sample.aggregate(self.sample.variables[i])
        if own.periods > self.edges[-1] - self.edges[-2]:
            return OWN_PERIOD
        kind = _OF_THE_LEVEL.get(own.kind, own.kind) if self.units.summed[i] else own.kind
        return own._replace(kind=kind)

    def warnings(self, columns: list[int]) -> list[str]:
        """On a change that may count the wrong periods, and on sums across a hole."""
        (summed, letter, change), sample, warnings = self.units, self.sample, []
        if letter and (year := _IN_A_YEAR[letter_of(sample)]) in change[columns]:
            warnings.append(
                f"With {FREQUENCIES[letter]}=True, change counts {PERIODS[letter]}s, "
                f"so this is the change over {year} of them. "
                f"For one year, give {_IN_A_YEAR[letter]}."
            )
        for name in (sample.variables[i] for i in columns if summed[i]):
            figures = sample.series[name].iloc[max(self.first, 0) + 1 :]
            holes = figures.isna() & figures.bfill().notna()
            if name not in sample.aggregates and holes.any():
                date = label(holes.index, holes.argmax())
                warnings.append(
                    f'"{name}" is cumulated across its gap in {date}. The missing changes are '
                    "estimates, and don't add up to any published change in the level. To keep "
                    "that, enter the series as a level."
                )
        return warnings

    def in_words(self, i: int) -> str:
        """Such as "4-quarter change". It is empty for the model's own units."""
        (summed, letter, change), words = self.units, []
        if summed[i]:
            origin = label(self.sample.series.index, -1)
            words.append("cumulated" if change[i] else f"cumulated, {origin} = 0")
        if letter:
            published = self._aggregate(i).periods == self.edges[-1] - self.edges[-2]
            words.append(f"{FREQUENCIES[letter]} {'figure' if published else 'mean'}")
        if change[i]:
            period = PERIODS.get(letter or letter_of(self.sample), "period")
            words.append(f"{change[i]}-{period} change")
        return ", ".join(words)


def _unpublished(sample: Sample, letter: str) -> int:
    """The first row from which some series has no figure any more. Years' are left to years."""
    names = [v for v in sample.variables if letter == "Y" or sample.aggregate(v).periods <= 3]
    return len(sample.series) - int(sample.series[names].notna().to_numpy()[::-1].argmax(0).max())


def has_period(sample: Sample, letter: str, steps: int) -> bool:
    """Whether a quarter or a year ends within the forecast."""
    return following(sample.series.index, steps + 1).asfreq(letter, "end").nunique() > 1


def timeline(sample: Sample, units: Units, steps: int, past: int, where: str) -> Timeline:
    """The periods that end within the forecast, after up to so many `past` ones.

    Quarters and years also take in those that the sample's ragged end leaves partly unknown.
    """
    rows, back, index = len(sample.series), int(units.change.max()), sample.series.index
    index = index.append(following(index, steps + 1)).rename(None)
    edges, periods = np.arange(len(index)), index
    if units.letter:
        if not has_period(sample, units.letter, steps):
            raise InputError(
                f"{where}: no {PERIODS[units.letter]} ends within the forecast, which covers "
                f"{span(index, rows, -2)}. Raise steps."
            )
        periods = index.insert(0, index[0] - 1).asfreq(units.letter, "end")
        edges, periods = np.flatnonzero(np.diff(periods.asi8)), periods[1:]
    ahead = int(np.searchsorted(edges, rows, "right")) - 1  # the first that isn't wholly past
    if ahead < back:
        period = PERIODS.get(units.letter or letter_of(sample), "period")
        raise InputError(
            f"{where}: change reaches back {counted(back, period)}, and the data have only "
            f"{max(ahead, 0):,} whole ones. Use a shorter change."
        )
    if units.letter:
        known = int(np.searchsorted(edges, _unpublished(sample, units.letter), "right"))
        past = max(past, min(ahead - known + 1, _NOWCASTS[units.letter]))
    start = max(ahead - past, back)
    window = max(len(each.weights) for each in (OWN_PERIOD, *sample.aggregates.values()))
    first = min(int(edges[start - back]) - (window - 1) * bool(units.letter), rows - 1)
    numbers = np.arange(start, len(edges) - 1) - ahead + 1
    return Timeline(sample, units, periods[edges[start:-1]], numbers, edges[start - back :], first)
