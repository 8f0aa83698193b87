"""A column of written dates to periods: the order of day and month, the century, the frequency."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from jsvar.dates.periods import FREQUENCIES
from jsvar.dates.spellings import Stamp, is_day
from jsvar.support.errors import InputError

# Where the year, month and day stand in a date of three numbers.
_ORDERS = {"month/day/year": (2, 0, 1), "day/month/year": (2, 1, 0), "year/month/day": (0, 1, 2)}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_EPOCH = dt.date(1970, 1, 1).toordinal()
IRREGULAR = "the dates fall on irregular days"
LAST_SHORT_YEAR = 39  # data that end in '39 end in 2039; in '40, in 1940


def to_periods(
    stamps: Sequence[Stamp], where: str, events: bool = False
) -> tuple[pd.PeriodIndex, list[str]]:
    """One period for each stamp, and notes on what had to be inferred. `events` keep their days."""
    if not any(stamp.kind == "X" for stamp in stamps):
        return _periods(stamps, events)
    readings = {}
    for name, order in _ORDERS.items():
        days = [_reorder(stamp, order) for stamp in stamps]
        if all(is_day(*day[1:]) for day in days):
            readings[name] = _periods(days, events)
    if not readings:
        raise _no_order(stamps, where)
    # The wrong order scatters the dates, so the right one is the one that leaves fewest gaps.
    ranks = {name: _rank(index, events) for name, (index, _) in readings.items()}
    best = max(ranks, key=ranks.__getitem__)
    index, notes = readings[best]
    for name, (other, _) in readings.items():
        if ranks[name] == ranks[best] and not other.equals(index):
            raise InputError(
                f"{where}: the dates may be {best} or {name}. Write them like 1984-03-31."
            )
    return index, [f"dates read as {best}", *notes]


def regularity(index: pd.PeriodIndex) -> float:
    """The share of rows that are one period away from the row above."""
    steps = np.abs(np.diff(index.asi8))
    longest = 4 if index.freqstr == "D" else 1  # a weekend and a holiday
    return float(np.mean((steps >= 1) & (steps <= longest))) if len(steps) else 0.0


def frequencies_written(stamps: Sequence[Stamp]) -> list[str]:
    """For each stamp, the frequency that its spelling implies, or "" if it implies none."""
    return [FREQUENCIES[stamp.kind] if stamp.kind in "YQM" else "" for stamp in stamps]


def nearest_frequency(written: Collection[str], wanted: str | None) -> str | None:
    """Of these `frequencies_written`, the one to read: the wanted one, or else a finer one."""
    order = ["annual", "quarterly", "monthly"]
    choices = [wanted, "", *order[order.index(wanted) + 1 :]] if wanted else []
    return next((kind for kind in choices if kind in written), None)


def own_frequency(dates: pd.PeriodIndex) -> str | None:
    """That of a series with figures at these dates, if it is coarser than theirs: it has at most
    one in any period, and mostly one in each."""
    for letter in list(FREQUENCIES)[: min(list(FREQUENCIES).index(dates.freqstr[0]), 3)]:
        periods = dates.asfreq(letter, "end").sort_values()
        if len(periods) >= 4 and periods.is_unique and regularity(periods) > 0.8:
            return letter
    return None


def _reorder(stamp: Stamp, order: tuple[int, int, int]) -> Stamp:
    numbers = (stamp.year, stamp.part, stamp.day)
    return Stamp("D", *(numbers[place] for place in order)) if stamp.kind == "X" else stamp


def _rank(index: pd.PeriodIndex, events: bool) -> tuple[float, bool]:
    if events:  # they have gaps in any order, but they are listed as they came
        return index.is_monotonic_increasing or index.is_monotonic_decreasing, True
    # Twelve rows from 1/1 to 12/1 are a year of months rather than twelve days.
    density = index.nunique() / (np.ptp(index.asi8) + 1)
    return round(density, 6), index.freqstr != "D"


def _no_order(stamps: Sequence[Stamp], where: str) -> InputError:
    wrong = {
        name: [stamp for stamp in stamps if not is_day(*_reorder(stamp, order)[1:])]
        for name, order in _ORDERS.items()
    }
    name = min(wrong, key=lambda name: len(wrong[name]))
    written = "/".join(map(str, wrong[name][0][1:]))
    return InputError(f"{where}: most dates are {name}, but {written} can't be. Correct it.")


def _periods(stamps: Sequence[Stamp], events: bool) -> tuple[pd.PeriodIndex, list[str]]:
    kinds = np.array([stamp.kind for stamp in stamps])
    years, parts, days = np.array([stamp[1:] for stamp in stamps]).T
    notes = []
    if (years < 100).any():
        years = _with_century(years)
        notes.append(f"two-digit years read as {years.min()} to {years.max()}")
    open_parts = parts[kinds == "P"]
    if len(open_parts):
        # 1, 2, 3, 4 over and over are quarters. Four rows or fewer show no such cycle.
        quarters = "Q" in kinds or (open_parts.max() <= 4 and len(set(years)) > 1)
        kinds[kinds == "P"] = "Q" if quarters and open_parts.max() <= 4 else "M"
    months = 12 * (years - 1970) + np.where(kinds == "Q", 3 * parts - 3, parts - 1)
    if "D" in kinds:
        dates = months.astype("datetime64[M]").astype("datetime64[D]").astype(int) + days - 1
        if events:
            return _index(dates, "D"), notes
        notes += [IRREGULAR] * _on_any_days(np.unique(dates))
        step = _usual_step(dates)
        if step == 7:
            # Weeks end on the usual weekday, or three days after if a holiday moves some rows.
            weekdays = Counter(((dates + _EPOCH - 1) % 7).tolist())
            end = (weekdays.most_common(1)[0][0] + (3 if len(weekdays) > 1 else 0)) % 7
            return _index(dates, "D").asfreq(f"W-{_WEEKDAYS[end]}"), notes
        if 0 < step < 25:
            return _index(dates, "D"), notes
    step = 0 if events else _usual_step(months)
    if "Y" in kinds or (step >= 12 and len(set(months % 12)) == 1):
        return _index(months // 12, "Y"), notes
    if "Q" in kinds or (step and step % 3 == 0):
        return _index(months // 3, "Q"), notes
    return _index(months, "M"), notes


def _on_any_days(days: Int[np.ndarray, " days"]) -> bool:
    """Whether these are neither working days, nor weeks, nor at like places in their months."""
    steps, dates = np.diff(days), days.astype("datetime64[D]")
    if len(steps) < 5 or np.median(steps) <= 4 or np.mean(np.abs(steps - 7) <= 3) > 0.8:
        return False
    of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    usual = np.abs(of_month - np.median(of_month)) <= 3
    return bool(usual.mean() < 0.8 and np.mean((of_month <= 5) | (of_month >= 26)) < 0.9)


def _index(ordinals: Int[np.ndarray, " rows"], freq: str) -> pd.PeriodIndex:
    return pd.PeriodIndex.from_ordinals(ordinals.astype(np.int64), freq=freq)


def _usual_step(ordinals: Int[np.ndarray, " rows"]) -> int:
    steps, counts = np.unique(np.diff(np.unique(ordinals)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def _with_century(years: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """Let the years run on from row to row, through '99 to '00, and anchor them at the latest."""
    running = np.rint(np.unwrap(years % 100, period=100)).astype(int)
    if (years >= 100).any():
        full = int(np.argmax(years >= 100))
        return np.where(years >= 100, years, running + years[full] - running[full])
    last = running.max() % 100
    return running - running.max() + last + (2000 if last <= LAST_SHORT_YEAR else 1900)
