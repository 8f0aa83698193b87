"""Columns that describe the rows and aren't series: counters, calendar parts and labels."""

import re
from collections.abc import Sequence

import pandas as pd

from jsvar.dates.spellings import read_part, read_stamp
from jsvar.io.detect.date_columns import is_date_title, middle
from jsvar.io.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError

COUNTER = "counts the rows"
_COUNTER_TITLE = re.compile(r"|t|n|no\.?|#|id|obs|observation|index|row|unnamed: 0")
_CALENDAR = {"year": "year", "yr": "year", "quarter": "quarter", "qtr": "quarter"}
_CALENDAR |= {"month": "month", "mon": "month"}


def is_counter_title(name: str) -> bool:
    return bool(_COUNTER_TITLE.fullmatch(name.casefold()))


def role(name: str, cells: Sequence[object], index: pd.Index) -> str | None:
    """Why a column is not a series, if it isn't."""
    title = name.casefold()
    if (is_counter_title(title) or is_date_title(title)) and _counts_rows(cells):
        return COUNTER
    if isinstance(index, pd.PeriodIndex):
        if title in _CALENDAR and _repeats(cells, getattr(index, _CALENDAR[title])):
            return "repeats the dates"
        if title == "day" and all(read_number(cell) in range(1, 32) for cell in cells):
            return "repeats the dates"
    probe = [cells[row] for row in middle(range(len(cells)))]
    if all(not is_number(cell) and read_stamp(cell) for cell in probe):
        return "holds dates"
    return None


def is_text(cells: Sequence[object]) -> bool:
    """Whether a column has no figures, like a status flag, or repeats one code."""
    code = cells[0]
    if isinstance(code, str) and code[:1].isalpha() and all(cell == code for cell in cells):
        return read_number(code) is None
    words = False
    for cell in cells:
        if not is_blank(cell):
            if not isinstance(cell, str) or any(map(str.isdigit, cell)):
                return False
            words = words or read_number(cell) is None
    return words


def refuse_unread_dates(
    name: str, cells: Sequence[object], first: bool, where: str, way_out: str
) -> None:
    """A table without dates must not have a column that was meant as dates."""
    probe = [cells[row] for row in middle(range(len(cells))) if not is_blank(cells[row])]
    labels = [cell for cell in probe if read_number(cell) is None and not is_number(cell)]
    meant = is_date_title(name) or (first and 2 * len(labels) > len(probe))
    if meant and probe and not _counts_rows(cells):
        shown = str((labels or probe)[0]).strip()[:60]
        column = f'"{name}"' if name else "the first column"
        raise InputError(
            f'{where}: can\'t read "{shown}" in {column} as a date. Write dates like 1984Q1, '
            f"1984-03 or 1984-03-31, or {way_out}."
        )


def _counts_rows(cells: Sequence[object]) -> bool:
    start = read_number(cells[0])
    if start is None or not start.is_integer() or len(cells) < 3:
        return False
    return all(read_number(cell) == start + row for row, cell in enumerate(cells))


def _repeats(cells: Sequence[object], numbers: Sequence[int]) -> bool:
    def value(cell: object) -> float | None:
        return part[1] if (part := read_part(cell)) else read_number(cell)

    return all(value(cell) == number for cell, number in zip(cells, numbers, strict=True))
