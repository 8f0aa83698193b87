"""How to read one file."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import pandas as pd

from jsvar.io.readers.numbers import is_blank
from jsvar.support import limits
from jsvar.support.errors import InputError


@dataclass(frozen=True)
class Options:
    """The [data] keys that say how to read one file. None leaves the matter to the file."""

    sheet: str | int | None = None
    header: int | None = None
    dates: tuple[str, ...] | None = None  # empty: the rows have no dates
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str | float, ...] | None = None
    transform: bool = False
    frequency: str | None = None
    where: Mapping[str, tuple[str, ...]] | None = None
    series: str | None = None
    values: str | None = None
    names: tuple[str, ...] | None = None
    first: pd.Period | None = None
    events: bool = False
    listed: str = ""  # the path as the config has it
    gappy: frozenset[str] = frozenset()  # columns of instruments, whose gaps are no holidays
    wanted: frozenset[str] = frozenset()  # the columns that the model names
    mentioned: frozenset[str] = frozenset()  # every word of the config's other sections
    takes_all: bool = True  # whether the model also takes every series that it doesn't name
    in_python: bool = False  # for a user's DataFrame, where none of these keys can be set

    @property
    def selects(self) -> bool:
        """Whether a key of long tables is set."""
        return bool(self.where or self.series or self.values)


_ADVICE = "Download or save only the series that you need."


def check_bytes(name: str, count: int, unpacked: bool = False) -> None:
    if count > limits.FILE_BYTES:
        raise InputError(
            f"{name}: the file {'unpacks to' if unpacked else 'has'} more than the limit of "
            f"{limits.FILE_BYTES >> 20} MiB. {_ADVICE}"
        )


def check_shape(name: str, rows: int = 0, columns: int = 0, cells: int | None = None) -> None:
    for count, limit, noun in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns if cells is None else cells, limits.CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name}: the table has more than the limit of {limit:,} {noun}. {_ADVICE}"
            )


def is_mostly_padding(rows: int, columns: int, filled: int) -> bool:
    """Whether a stray cell far from the table would make its rectangle dwarf the file."""
    return rows * columns > 20 * filled + 2_000_000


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


class Typed(NamedTuple):
    frame: pd.DataFrame
    about: str  # the kind of file, for the notes
    skipped: Sequence[str] = ()  # warnings, such as on figures that the frame leaves out


@contextlib.contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """No reader has one class of errors for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name}: can't be read as a {kind} file. It may be damaged or cut short. Save it "
            "again, or as CSV."
        ) from error


def typed(frame: pd.DataFrame, about: str, skipped: Sequence[str] = ()) -> Typed:
    # Stata stores single precision by default. 2.82 should stay 2.82, as it does in an export.
    for column in frame.select_dtypes("float32").columns:
        frame[column] = frame[column].to_numpy("float32").astype(str).astype(float)
    return Typed(frame, about, skipped)


class Format(NamedTuple):
    recognises: Callable[[bytes], bool]  # by content, whatever the file's name says
    read: Callable[[bytes, str, Options], Grid | Typed]  # the text is the file's name
    has_sheets: bool = False
