"""Numbers that are not what they seem: codes for a missing value, and percentages among others."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jsvar.io.readers.numbers import Percent

_USUAL = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999)
_SHORT = (-1, -9, -9.9, -77, -88, -97, -98, 99)
# Digits that no measurement has but by chance: a run of one, a count, or the end of a number type.
_MADE_UP = re.compile(
    r"([1-9])\1{2,}|9{2,}[678]|9{3,}[0-5]|12345(?:6|67|678|6789\d*)?|98765(?:4|43|432|4321)?"
    r"|3276[78]|65535|214748364[78]|4294967295|922337203685\d*|34028\d*|17976931\d*|996921\d*"
)
_LEAP = 5  # times the largest other step of the series
_DWARFS = 1000  # times the largest other value
_CALM = 100  # the largest value over the median one; a hyperinflation or a dummy has more
_NEIGHBOURS = 4


def codes(values: Float[np.ndarray, " rows"]) -> list[int]:
    """The rows, in order of date, whose number looks like a mark for a missing value.

    Size alone proves little: April 2020 and a hyperinflation are real. So a number must also be
    spelt like a code, or be whole and dwarf a series that is otherwise calm.
    """
    rows = np.flatnonzero(np.isfinite(values))
    known = values[rows]
    if len(known) < 3:
        return []
    with np.errstate(all="ignore"):
        return rows[_usual(known) | _made_up(known) | _dwarfing(known)].tolist()


def _usual(values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """A number like -999 that is far from all the others, or the only negative one."""
    marked = np.isin(values, _USUAL)
    if len(rest := values[~marked]) < 2:
        return np.zeros(len(values), bool)
    far = (values < rest.min() - np.ptp(rest)) | (values > rest.max() + np.ptp(rest))
    return marked & (far | ((values < 0) & (rest.min() >= 0)))


def _is_spelt(value: float) -> bool:
    if value in _SHORT:
        return True
    digits = _digits(value)
    usual = value % 1 == 0 or len(digits) >= 6 or digits[0] == "9"
    return abs(value) > 9 and usual and bool(_MADE_UP.fullmatch(digits))


def _digits(value: float) -> str:
    return f"{abs(value):.12e}".partition("e")[0].replace(".", "").rstrip("0")


def _made_up(values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """A number like 8888 or 123456789 that the series leaps to, or a far power of ten."""
    # A leap is at least so many typical steps, which spares spelling out most numbers.
    steps = np.abs(np.diff(values))
    leaps = steps > _LEAP * np.median(steps)
    ends = np.unique(values[np.r_[leaps, False] | np.r_[False, leaps]])
    round_ones = [v for v in ends.tolist() if _digits(v) == "1" and abs(v) >= 1e4]
    spelt = [v for v in ends.tolist() if _is_spelt(v)]
    marked = np.isin(values, spelt + round_ones)
    rest, found = values[~marked], np.zeros(len(values), bool)
    if len(rest) < 5 or not marked.any():
        return found
    before = np.cumsum(~marked)[marked]
    around = rest[np.clip([before - 1, before], 0, len(rest) - 1)]
    away = np.abs(around - values[marked]).min(axis=0)
    short = np.array([len(_digits(value)) < 4 for value in values[marked].tolist()])
    leapt = away > _LEAP * (1 + short) * np.abs(np.diff(rest)).max()
    # Short codes and round numbers may be real in a series of zeros and spikes.
    strong = np.array([len(_digits(value)) >= 5 for value in values[marked].tolist()])
    far = np.abs(values[marked]) > 50 * np.abs(rest).max()
    plain = np.isin(values[marked], spelt) | (far & (len(round_ones) <= 2))
    found[marked] = leapt & (strong | (plain & _is_calm(rest)))
    return found


def _dwarfing(values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    sizes = np.unique(np.abs(values))
    for count in (2, 1):
        if len(sizes) > count + 2 and sizes[-count] > _DWARFS * sizes[-count - 1]:
            large = np.abs(values) >= sizes[-count]
            if (sizes[-count:] % 1 == 0).all() and _is_calm(values[~large]):
                return large
    return np.zeros(len(values), bool)


def _is_calm(values: Float[np.ndarray, " rows"]) -> bool:
    return bool(np.ptp(values) > 0 and np.abs(values).max() <= _CALM * np.median(np.abs(values)))


def percent_style(cell: object) -> int:
    """0 for a plain number, 1 for text like 5%, which is 5, and 2 for 0.05 shown as 5%."""
    return 2 if isinstance(cell, Percent) else int(isinstance(cell, str) and "%" in cell)


def percent_breaks(
    values: Float[np.ndarray, " rows"], percent: Sequence[int]
) -> list[tuple[int, int]]:
    """Neighbouring rows, written in two styles, across which the level doesn't carry on."""
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    styles, sizes = np.asarray(percent)[rows], np.abs(values[rows])
    found = []
    for at in np.flatnonzero(styles[1:] != styles[:-1]).tolist():
        near = slice(max(at + 1 - _NEIGHBOURS, 0), at + 1 + _NEIGHBOURS)
        before, after = (sizes[near][styles[near] == styles[side]] for side in (at, at + 1))
        ratio = np.median(after) / np.median(before)
        if not 1 / 8 < ratio < 8:
            found.append((int(rows[at]), int(rows[at + 1])))
    return found
