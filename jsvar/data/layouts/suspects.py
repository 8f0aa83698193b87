"""Numbers that are not what they seem: codes for a missing value, and percentages among others."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jsvar.data.readers.numbers import Percent

_USUAL = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -99999, -999999, 9999, 99999, 999999)
# Digits that no measurement has but by chance: a run of one, a count, or the end of a number type.
_MADE_UP = re.compile(
    r"([789])\1\1|([1-9])\2{3,}|9{3,}[0-8]|12345(?:6|67|678|6789\d*)?|98765(?:4|43|432|4321)?"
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
    marked, small = np.isin(values, _USUAL), np.isin(values, (-1, -9, -9.9, -9.99, -98, -88, -77))
    rest = values[~marked & ~small]
    if len(rest) < 2:
        return np.zeros(len(values), bool)
    reach = np.ptp(rest)
    level = rest.min() > reach > 0 and len(rest) > 2 * small.sum()
    rest = values[~marked] if not level else rest
    far = (values < rest.min() - np.ptp(rest)) | (values > rest.max() + np.ptp(rest))
    return (marked & (far | ((values < 0) & (rest.min() >= 0)))) | (small & level)


def _digits(value: float) -> str:
    return f"{abs(value):.12e}".partition("e")[0].replace(".", "").rstrip("0")


def _made_up(values: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """A number like 8888 or 123456789 that the series leaps to, or a far power of ten."""
    # A leap is at least so many typical steps, which spares spelling out most numbers.
    steps = np.abs(np.diff(values))
    leaps = steps > _LEAP * np.median(steps)
    ends = np.unique(values[np.r_[leaps, False] | np.r_[False, leaps]])
    round_ones = [v for v in ends.tolist() if _digits(v) == "1" and abs(v) >= 1e4]
    spelt = [v for v in ends.tolist() if abs(v) > 9 and _MADE_UP.fullmatch(_digits(v))]
    marked = np.isin(values, spelt + round_ones)
    rest, found = values[~marked], np.zeros(len(values), bool)
    if len(rest) < 2 or not marked.any():
        return found
    before = np.cumsum(~marked)[marked]
    around = rest[np.clip([before - 1, before], 0, len(rest) - 1)]
    away = np.abs(around - values[marked]).min(axis=0)
    leapt = away > _LEAP * np.abs(np.diff(rest)).max()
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


def in_percent(cell: object) -> bool:
    return isinstance(cell, Percent) or (isinstance(cell, str) and "%" in cell)


def percent_breaks(
    values: Float[np.ndarray, " rows"], percent: Sequence[bool]
) -> list[tuple[int, int]]:
    """Neighbouring rows, one a percentage and one not, across which the level doesn't carry on."""
    rows = np.flatnonzero(np.isfinite(values) & (values != 0))
    styles, sizes = np.asarray(percent, bool)[rows], np.abs(values[rows])
    found = []
    for at in np.flatnonzero(styles[1:] != styles[:-1]).tolist():
        near = slice(max(at + 1 - _NEIGHBOURS, 0), at + 1 + _NEIGHBOURS)
        ratio = np.median(sizes[near][styles[near]]) / np.median(sizes[near][~styles[near]])
        if not 1 / 8 < ratio < 8:
            found.append((int(rows[at]), int(rows[at + 1])))
    return found
