"""The cells of a text file or a sheet, before anything is made of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from jsvar.data.readers.numbers import is_blank
from jsvar.data.readers.sizes import is_mostly_padding
from jsvar.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    about: str  # how it was decoded, for the notes
    rows: Sequence[Sequence[object]]  # each without its trailing empty cells
    lengths: Sequence[int] | None = None  # cells in each row of a text file, empty ones included
    separator: str | None = None  # of a text file
    unit: str = "row"  # what the user calls a row; "column" once transposed
    left: int = 0  # how many of the file's columns come before these

    @property
    def point_is_usual(self) -> bool:
        """Whether 1.234 can be taken for a decimal without other evidence."""
        return self.separator in (None, ",", " ")

    def cell(self, row: int, place: int) -> object:
        return self.rows[row][place] if place < len(self.rows[row]) else None

    @cached_property
    def columns(self) -> list[tuple[object, ...]]:
        """The columns, padded with None."""
        widths = [len(row) for row in self.rows]
        if is_mostly_padding(len(widths), max(widths, default=0), sum(widths)):
            raise InputError(
                f"{self.name}, {self.unit} {widths.index(max(widths)) + 1}: {max(widths):,} cells, "
                "far more than in the rest of the table. Delete the stray cells."
            )
        return list(zip_longest(*self.rows))

    def transposed(self) -> "Grid":
        about = f"{self.about}, one series in each row"
        return Grid(self.name, about, trimmed(self.columns), None, self.separator, "column")


def trimmed(rows: Iterable[Sequence[object]]) -> list[Sequence[object]]:
    """Each row without its trailing empty cells."""
    result = []
    for row in rows:
        end = len(row)
        while end and (row[end - 1] == "" or is_blank(row[end - 1])):
            end -= 1
        result.append(row if end == len(row) else row[:end])
    return result
