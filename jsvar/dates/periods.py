"""Periods named in a config, found in a table's index."""

from __future__ import annotations

import datetime
import re

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jsvar.dates.spellings import read_stamp
from jsvar.support.errors import InputError

FREQUENCIES = {"Y": "annual", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily"}


def frequency(index: pd.Index) -> str:
    """The word for the spacing of the rows, such as "quarterly", or "undated"."""
    return FREQUENCIES[index.freqstr[0]] if isinstance(index, pd.PeriodIndex) else "undated"


def spell(index: pd.Index, position: int) -> str:
    """A row as `locate` reads it: 1979Q4, 1979-10, a week's last day or a row number."""
    return str(index[position]).rpartition("/")[2]


def as_text(date: object) -> str:
    """A date given in Python, as `locate` reads it. Of a week's two ends, that is the last."""
    if isinstance(date, pd.Period):
        return str(date).rpartition("/")[2]
    return date.isoformat()[:10] if isinstance(date, datetime.date) else str(date)


def label(index: pd.Index, position: int) -> str:
    """A row as messages name it."""
    return ("" if isinstance(index, pd.PeriodIndex) else "row ") + spell(index, position)


def span(index: pd.Index, first: int = 0, last: int = -1) -> str:
    """A run of rows as messages name it."""
    start, end = spell(index, first), spell(index, last)
    if start == end:
        return label(index, first)
    if not isinstance(index, pd.PeriodIndex):
        return f"rows {start}-{end}"
    return f"{start} to {end}" if "-" in start else f"{start}-{end}"


def locate(index: pd.Index, text: str, edge: bool = False) -> tuple[int, int]:
    """The first and last row position that a period covers.

    A period longer than a row, such as a year of quarterly data, covers those of its rows that
    the index has. A shorter one stands for the row that holds it. As the `edge` of a range, a
    holiday stands for the working days after and before it.
    """
    text = str(text).strip()
    if isinstance(index, pd.PeriodIndex):
        period = _read_period(text, index)
        first = int(index.searchsorted(period.asfreq(index.freq, "start"), "left"))
        last = int(index.searchsorted(period.asfreq(index.freq, "end"), "right")) - 1
        if first > last and skips_days(index):
            day, row = period.asfreq("D").ordinal, min(first, len(index) - 1)
            if edge and abs(index[row].ordinal - day) < (LONGEST_BREAK if row == first > 0 else 5):
                return first, last
            if 0 < first < len(index):
                raise InputError(
                    f'"{text}" is not a working day in the data. The next is "{index[first]}".'
                )
    elif re.fullmatch(r"[0-9]{1,9}", text):
        first = int(index.searchsorted(int(text), "left"))
        last = int(index.searchsorted(int(text), "right")) - 1
    else:
        raise InputError(
            f'"{text}" is not a row number. The data have no dates, so name one of {span(index)}.'
        )
    if first > last:
        raise InputError(f'"{text}" is outside the data, which cover {span(index)}.')
    return first, last


def locate_range(index: pd.Index, text: str) -> tuple[int, int]:
    """Like `locate`, for a period or a range such as "2020Q1..2020Q4"."""
    start, dots, end = text.partition("..")
    first, last = (
        locate(index, start, bool(dots))[0],
        locate(index, end if dots else start, True)[1],
    )
    if first > last:
        raise InputError(f'"{text}" ends before it starts. Put the earlier period first.')
    return first, last


def side_of(index: pd.Index, text: str) -> int:
    """-1 if a period lies wholly before the rows, 1 if wholly after them, and otherwise 0."""
    if isinstance(index, pd.PeriodIndex):
        period = _read_period(text.strip(), index)
        first, last = (period.asfreq(index.freq, how) for how in ("start", "end"))
    elif re.fullmatch(r"[0-9]{1,9}", text.strip()):
        first = last = int(text)
    else:
        return 0
    return int(first > index[-1]) - int(last < index[0])


def read_first(text: str, where: str) -> pd.Period:
    """The key `first`, whose spelling must show the frequency by itself."""
    stamp = read_stamp(text)
    kind = stamp.kind if stamp and stamp.year >= 100 else "X"
    if stamp and kind == "P" and (stamp.part > 4 or re.search(r"[-/]\d\d$|^\d\d/", text)):
        kind = "M"
    if stamp is None or kind in "XP":
        raise InputError(
            f'{where}: first = "{text}" must show the frequency. Write it like "1965", "1965Q1" '
            'or "1965-01".'
        )
    month = 3 * stamp.part if kind == "Q" else stamp.part
    return pd.Period(year=stamp.year, month=month, day=stamp.day, freq="D").asfreq(kind)


def _read_period(text: str, index: pd.PeriodIndex) -> pd.Period:
    stamp = read_stamp(text)
    own = index.freqstr[0]
    if stamp is None or stamp.kind == "X" or stamp.year < 100:
        raise InputError(f'"{text}" is not a period. Write it like "{spell(index, 0)}".')
    kind = stamp.kind
    if kind == "P":
        # 1979-04 is a month anywhere; in quarterly data 1979:4 and 1979.4 are quarters.
        kind = "Q" if own == "Q" and stamp.part <= 4 and len(text) == 6 else "M"
        if own == "Q" and stamp.part in (2, 3, 4) and ":0" in text:
            raise InputError(
                f'"{text}" may be a quarter or a month. Write it like "{spell(index, 0)}".'
            )
    freq = index.freq if kind == own else kind  # keeps a fiscal year's own labels
    if kind == "Q":
        return pd.Period(year=stamp.year, quarter=stamp.part, freq=freq)
    return pd.Period(year=stamp.year, month=stamp.part, day=stamp.day, freq=freq)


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
