"""Dates as a count of days, which each program starts from another day."""

from __future__ import annotations

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.dates.frequency import LAST_SHORT_YEAR
from jsvar.dates.spellings import Stamp


class Origin(NamedTuple):
    program: str
    zero: int  # the day that it calls 0, counted from 1970-01-01
    lowest: int
    highest: int

    def stamp(self, number: float | None) -> Stamp | None:
        if number is None or not self.lowest < number < self.highest:
            return None
        day = dt.date(1970, 1, 1) + dt.timedelta(self.zero + int(number // 1))
        return Stamp("D", day.year, day.month, day.day)


# In order of preference.
ORIGINS = (
    Origin("Excel", -25_569, 0, 80_000),
    Origin("Stata or SAS", -3_653, -60_000, 60_000),
    Origin("R", 0, -60_000, 60_000),
    Origin("an old Mac workbook", -24_107, -1, 80_000),
    Origin("MATLAB", -719_529, 600_000, 800_000),
)
_EXCEL = ORIGINS[0]
SMALL = 3000  # numbers below it are more likely years or counts than Excel's days
# How well an origin suits the numbers, from worst to best.
_ANYWHERE, _PLAUSIBLE, _ON_MONTHS, _ON_PERIODS = range(4)


def _days(numbers: Float[np.ndarray, " rows"], origin: Origin) -> pd.DatetimeIndex | None:
    inside = (numbers > origin.lowest) & (numbers < origin.highest)
    if (~inside).sum() > min(2, len(numbers) // 4):  # a header may have a code or two
        return None
    days = np.unique(np.floor(numbers[inside]).astype(int)) + origin.zero
    return pd.DatetimeIndex(days.astype("datetime64[D]"))


def _fit(days: pd.DatetimeIndex) -> int:
    def most(holds: np.ndarray) -> bool:
        return bool(np.mean(holds) > 0.9)

    step = np.median(np.diff(days.to_numpy("datetime64[D]")).astype(int)) if len(days) > 1 else 0
    weekdays = days.day_of_week < 5
    if step < 25:
        return _PLAUSIBLE if weekdays.all() else _ANYWHERE
    months = 12 if step > 300 else 3 if step > 80 else 1
    for edge, month in ((days.is_month_start, days.month - 1), (days.is_month_end, days.month)):
        if most(edge):
            return _ON_PERIODS if most(month % months == 0) else _ON_MONTHS
    if np.ptp(days.day) > 20 and not most(np.abs(days.day - 16) > 11):  # events, on working days
        return _PLAUSIBLE if most(weekdays) else _ANYWHERE
    near = (days.day <= 4) | (days.days_in_month - days.day <= 4)
    return _PLAUSIBLE if (weekdays & near).all() or most(days.day == 15) else _ANYWHERE


def could_be(numbers: Float[np.ndarray, " rows"], titled: bool, has_first: bool) -> bool:
    """Any steadily rising series could pass for day numbers, and most series have such a size."""
    whole, steps = bool((numbers % 1 == 0).all()), np.abs(np.diff(numbers))
    if not len(steps) or not 1 <= np.median(steps) <= 366:
        return titled and len(numbers) > 0 and numbers.min() > SMALL
    if titled and (numbers.min() > SMALL or (has_first and whole and steps.max() > 1)):
        return True
    if np.median(steps) < 25:
        return False
    for origin in ORIGINS:
        if (days := _days(numbers, origin)) is not None:
            usual = origin.program in ("Excel", "MATLAB") and numbers.min() > SMALL
            if usual and (days.day.max() == 1 or days.day.min() >= 26):
                return True
            if whole and len(days) >= 8 and _fit(days) >= _ON_MONTHS:
                return True
    return False


def regularity(numbers: Float[np.ndarray, " rows"]) -> float:
    """The share of steps that are about one day, week, month, quarter or year: the largest."""
    steps = np.abs(np.diff(np.floor(numbers)))
    spans = ((1, 4), (6, 8), (27, 34), (88, 95), (362, 369))
    return max(((steps >= a) & (steps <= b)).sum() for a, b in spans) / max(len(steps), 1)


def origin_of(
    numbers: Float[np.ndarray, " rows"], first: pd.Period | None, in_python: bool
) -> tuple[Origin, str | None]:
    """The origin that `first` calls for, or else the best, with a warning if another is as good."""
    found = {each: days for each in ORIGINS if (days := _days(numbers, each)) is not None}
    for origin, days in found.items():
        if first is not None and first in (days[[0, -1]].to_period(first.freq)):
            top = origin.stamp(numbers[0])
            if top and first in (days[:1].to_period(first.freq)[0], _period(top, first)):
                return origin, None
    fits = {origin: _fit(days) for origin, days in found.items()}
    best = [origin for origin in found if fits[origin] == max(fits.values())]
    future = {each for each in best if found[each][-1].year > 2000 + LAST_SHORT_YEAR} - {_EXCEL}
    best = [origin for origin in best if origin not in future] or best or [_EXCEL]
    if len(best) == 1:
        return best[0], None
    starts = [f"{found[origin][0]:%Y-%m-%d}" for origin in best]
    others = " or ".join(
        f"{start} (as {origin.program} counts)"
        for origin, start in zip(best[1:], starts[1:], strict=True)
    )
    advice = f'Set first = "{starts[1]}" or first = "{starts[0]}" in [data] to say which'
    if in_python:
        advice = 'Convert them with pandas.to_datetime(..., unit="D", origin=...) to say which'
    return best[0], (
        f"the dates are day numbers, read as {best[0].program} counts them, from {starts[0]}. "
        f"They may as well start in {others}. {advice}"
    )


def _period(stamp: Stamp, like: pd.Period) -> pd.Period:
    return pd.Period(year=stamp.year, month=stamp.part, day=stamp.day, freq="D").asfreq(like.freq)
