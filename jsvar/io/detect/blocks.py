"""Tables side by side, each with its own column of dates."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jsvar.dates.periods import FREQUENCIES
from jsvar.io.detect.date_cells import Cells, Dates, index_of, read_dates
from jsvar.io.detect.date_columns import Candidate, is_date_title
from jsvar.io.readers.contract import Grid, Options, trimmed
from jsvar.io.readers.numbers import is_blank, is_number
from jsvar.support.errors import InputError


class Blocks:
    """What the further columns of dates in a table mean for the series beside them."""

    def __init__(
        self,
        columns: Sequence[Cells],
        rows: Sequence[int],
        dates: Dates,
        others: Sequence[Candidate],
        options: Options,
    ) -> None:
        self.columns, self.dates = columns, dates
        self.rivals: list[Candidate] = []
        self._conventions: set[int] = set()  # rivals that are one period off in every row
        if not others:
            return
        labels = {*dates.columns, *dates.spare, *(p for each in others for p in each.columns)}
        self.series = np.array(
            [
                p not in labels and any(is_number(c[row]) for row in rows)
                for p, c in enumerate(columns)
            ]
        )
        self.groups = sorted([dates.columns, *(each.columns for each in others)], key=min)
        for other in others:
            stamps = read_dates(columns, other.columns, other.probe, options).stamps
            # Numbers that no series follows may be a trend, or the dates by another convention.
            if (other.spelt or self._apart(other)) and _differ(dates.stamps, stamps, rows, other):
                self.rivals.append(other)
                if _one_off(dates.stamps, stamps, rows):
                    self._conventions.add(min(other.columns))

    def _apart(self, other: Candidate) -> bool:
        left, right = sorted([min(self.dates.columns), min(other.columns)])
        between = self.series[left:right].any()
        return bool(between and (self.series[right:].any() or self.series[:left].any()))

    def starts(self, title: Callable[[int], str]) -> list[int] | None:
        """The first column of each block, if every one plainly dates the series to its right."""
        starts = [min(self.groups[0])]
        for group in self.groups[1:]:
            if self.series[starts[-1] : min(group)].any():
                starts.append(min(group))
        if self.series[: starts[0]].any() or not self.series[starts[-1] :].any() or not starts[1:]:
            return None
        for start in starts[1:]:
            name = re.sub(r"[ ._]*\d+$", "", title(start))  # date2, or pandas' date.1
            set_apart = all(map(is_blank, self.columns[start - 1]))
            titled = is_date_title(name) and start not in self._conventions
            if not (set_apart or titled or name in ("", title(starts[0]))):
                return None
        return [0, *starts[1:]]

    def clash(self, title: Callable[[int], str], left: int = 0, unit: str = "column") -> str:
        first, second = sorted([min(self.dates.columns), min(self.rivals[0].columns)])
        names = (
            f' ("{title(first)}" and "{title(second)}")' if title(first) and title(second) else ""
        )
        return f"{unit}s {left + first + 1} and {left + second + 1} hold different dates{names}"


def _differ(ours: Sequence, theirs: Sequence, rows: Sequence[int], other: Candidate) -> bool:
    """Dates agree if one lies within the other, as a month does in its year."""
    filled = [row for row in rows if theirs[row]]
    if not other.spelt and 2 * len({theirs[row] for row in filled}) <= len(filled):
        return False  # a part of the dates, such as a fiscal year
    both = [row for row in filled if ours[row]]
    indices = [index_of([stamps[row] for row in both]) for stamps in (ours, theirs)]
    found = [index for index in indices if index is not None]
    if len(both) < len(filled) - 1 or len(found) < 2:
        return True
    coarse, fine = sorted(found, key=lambda index: list(FREQUENCIES).index(index.freqstr[0]))
    return not coarse.equals(fine.asfreq(coarse.freq, "end"))


def _one_off(ours: Sequence, theirs: Sequence, rows: Sequence[int]) -> bool:
    """As when 1990.25 is meant for the first quarter."""
    if any(bool(ours[row]) != bool(theirs[row]) for row in rows):
        return False
    one, other = (index_of([stamps[row] for row in rows]) for stamps in (ours, theirs))
    if one is None or other is None or one.freq != other.freq:
        return False
    return set(one.asi8 - other.asi8) in ({1}, {-1})


def _block(rows: Sequence[Sequence[object]], first: int) -> list[Sequence[object]]:
    """Terminals put a lone series' name above its dates, where no name is looked for."""
    rows = trimmed(rows)
    if max(map(len, rows)) == 2:
        rows[:first] = [(None, *row) if len(row) == 1 else row for row in rows[:first]]
    return rows


def split(grid: Grid, starts: Sequence[int], rows: Sequence[int]) -> list[Grid]:
    """One grid for each block."""
    if grid.lengths is not None:
        usual = max(grid.lengths[: rows[0] + 1])
        for row in rows:
            if len(grid.rows[row]) > usual or (
                grid.separator == " " and grid.lengths[row] != usual
            ):
                raise InputError(
                    f"{grid.name}, row {row + 1}: {grid.lengths[row]} cells instead of {usual}, so "
                    "values may be under the wrong names. Give the row one cell for each column."
                )
    return [
        replace(
            grid,
            about=f"{grid.about}, the block from column {grid.left + start + 1}",
            rows=_block([row[start:end] for row in grid.rows], rows[0]),
            lengths=None,
            left=grid.left + start,
        )
        for start, end in pairwise([*starts, len(grid.columns)])
    ]
