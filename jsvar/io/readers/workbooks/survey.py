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
    negatives: dict[Place, float] = field(default_factory=dict)  # which may be dates before 1900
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
        for (row, column), days in self.negatives.items():
            if isinstance(rows[row][column], dt.time) and days > -600_000:
                rows[row][column] = self.epoch + dt.timedelta(days)
        return rows
