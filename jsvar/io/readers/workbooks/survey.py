"""What calamine doesn't tell of a sheet, and its cells with that put back."""

import datetime as dt
import re
from dataclasses import dataclass, field
from typing import Any

from jsvar.io.readers.contract import check_shape, is_mostly_padding
from jsvar.io.readers.numbers import Percent
from jsvar.support.errors import InputError

Place = tuple[int, int]  # row and column, from 0
PERCENT_FORMATS = (9, 10)  # among Excel's built-in ones


def shows_percent(code: str) -> bool:
    """Whether a number format multiplies by 100. A % in quotes or after \\ or _ doesn't."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", code)


@dataclass
class Survey:
    height: int = 0
    width: int = 0
    filled: int = 0
    errors: dict[Place, str] = field(default_factory=dict)
    percents: list[Place] = field(default_factory=list)
    early: dict[Place, float] = field(default_factory=dict)  # 0 or less: maybe dates up to 1900
    epoch: dt.datetime = dt.datetime(1899, 12, 30)

    def count(self, row: int, column: int, cells: int = 1) -> None:
        """Take in filled cells that reach this far."""
        self.filled += cells
        if row >= self.height:
            self.height = row + 1
        if column >= self.width:
            self.width = column + 1

    def check(self, name: str) -> None:
        if is_mostly_padding(self.height, self.width, self.filled):
            raise InputError(
                f"{name}: cells reach row {self.height:,} and column {self.width:,}, far beyond "
                "the table. Delete the stray cells."
            )
        check_shape(name, self.height, self.width)

    def restore(self, rows: list[list[Any]]) -> list[list[Any]]:
        for (row, column), text in self.errors.items():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = text
        for row, column in self.percents:
            if type(value := rows[row][column]) in (int, float):
                rows[row][column] = Percent(value)
        dates = {
            (row, column): self.epoch + dt.timedelta(days)
            for (row, column), days in self.early.items()
            if isinstance(rows[row][column], dt.time) and days > -600_000
        }
        for (row, column), date in dates.items():
            rows[row][column] = date if self.early[row, column] else rows[row][column]
        for place in [place for place in dates if not self.early[place]]:
            self._place_day_zero(rows, place, dates)
        return rows

    def _place_day_zero(
        self, rows: list[list[Any]], place: Place, dates: dict[Place, dt.datetime]
    ) -> None:
        """Day 0 beside a date is no time of day. Writers disagree on it by up to two days, and on
        the days before it by one, so the next date says whether all are a month's first or last."""
        row, column = place
        around = [(row + 1, column), (row - 1, column), (row, column + 1), (row, column - 1)]
        beside = [(r, c) for r, c in around if 0 <= r < len(rows) and 0 <= c < len(rows[r])]
        found = [(rows[r][c], r != row) for r, c in beside if isinstance(rows[r][c], dt.date)]
        found = [(date, down) for date, down in found if abs(date.year - self.epoch.year) <= 2]
        if not found:
            return
        if self.epoch.year > 1900:
            rows[row][column] = self.epoch
            return
        (later, down), day = max(found, key=lambda each: each[0].year), dt.timedelta(1)
        line = {at: date for at, date in dates.items() if at[down] == place[down] and at != place}
        slack = [later, later + day] if later.year < 1900 else [later]
        last = any((each + day).day == 1 for each in slack)
        first = any(each.day == 1 for each in slack) or not line
        if not (first or last) or not all(self.early[at] for at in line):
            return  # days or weeks, whose writer can't be told
        rows[row][column] = self.epoch + (1 if last else 2) * day
        for (r, c), date in line.items():
            if (date + (2 if last else 1) * day).day == 1:
                rows[r][c] = date + day
