"""Daily data without weekends and holidays, whose index lists only the days that count."""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

LONGEST_BREAK = 11  # days from one row to the next, as over a Lunar New Year or a Golden Week
_THURSDAY = 3  # the weekday of day 0


def weekday(days: Int[np.ndarray, " days"]) -> Int[np.ndarray, " days"]:
    return (days + _THURSDAY) % 7


def open_weekdays(days: Int[np.ndarray, " days"]) -> Bool[np.ndarray, " 7"]:
    """All seven, unless one to three of them are next to never among `days`."""
    counts = np.bincount(weekday(days), minlength=7)
    found = 10 * counts > np.median(counts)
    return found if found.sum() >= 4 and len(days) and np.ptp(days) >= 7 else np.ones(7, bool)


def with_gaps(days: Int[np.ndarray, " days"], weekdays: Bool[np.ndarray, " 7"]) -> np.ndarray:
    """Sorted `days`, and the working days of each break that is too long for a holiday."""
    breaks = np.flatnonzero(np.diff(days) > LONGEST_BREAK)
    lost = np.concatenate([days[:0], *(np.arange(days[at] + 1, days[at + 1]) for at in breaks)])
    return np.union1d(days, lost[weekdays[weekday(lost)]])


def skips_days(index: pd.Index) -> bool:
    daily = isinstance(index, pd.PeriodIndex) and index.freqstr == "D"
    return daily and len(index) > 0 and index[-1].ordinal - index[0].ordinal >= len(index)


def following(index: pd.Index, steps: int) -> pd.Index:
    """The rows after the last. Holidays to come aren't known, so they count as working days."""
    if not isinstance(index, pd.PeriodIndex):
        return pd.RangeIndex(index[-1] + 1, index[-1] + 1 + steps)
    if not skips_days(index):
        return pd.period_range(index[-1] + 1, periods=steps)
    days = index[-1].ordinal + 1 + np.arange(7 * steps)
    days = days[open_weekdays(index.asi8)[weekday(days)]]
    return pd.PeriodIndex.from_ordinals(days[:steps], freq="D")
