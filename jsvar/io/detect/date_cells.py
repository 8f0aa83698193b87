"""The dates in one column of cells, or in a pair, however they are written."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates import day_numbers
from jsvar.dates.frequency import regularity, to_periods
from jsvar.dates.spellings import (
    Stamp,
    is_day,
    read_part,
    read_stamp,
    without_brackets,
    without_remarks,
)
from jsvar.io.readers.contract import Options
from jsvar.io.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError

Cells = Sequence[object]
Reader = Callable[[object], Stamp | None]

YEARS = range(1500, 2300)  # a bare number outside these is not taken for a year
REGULAR = 0.6  # the score of a column that counts off periods


class Dates(NamedTuple):
    columns: tuple[int, ...]
    stamps: list[Stamp | None]  # one for each row
    spare: tuple[int, ...] = ()  # further columns of dates
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    remarked: tuple[int, ...] = ()  # rows whose date has a remark beside it


def _number(cell: object) -> float | None:
    value = read_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    return value if value is not None and abs(value) < 1e8 else None


def _value(cell: object) -> float:
    return max(_number(cell) or 0.0, 0.0)


def is_year(cell: object) -> bool:
    return (value := _value(cell)).is_integer() and int(value) in YEARS


def as_written(cell: object) -> Stamp | None:
    if isinstance(cell, str) and not re.fullmatch(r"\s*\d{4}[.,]0+\s*", cell):
        return read_stamp(cell)
    if value := _value(cell):
        return read_stamp(f"{value:.12g}")
    return read_stamp(cell)


def _as_fraction(cell: object) -> Stamp | None:
    months = 12 * _value(cell)
    year, month = divmod(round(months), 12)
    near = abs(months - round(months)) < 0.07
    return Stamp("D", year, month + 1) if near and 1000 <= year <= 2999 else None


def _as_hundredths(cell: object) -> Stamp | None:
    hundredths = 100 * _value(cell)
    year, part = divmod(round(hundredths), 100)
    whole = abs(hundredths - round(hundredths)) < 0.02
    return Stamp("P", year, part) if whole and 1 <= part <= 12 and 1000 <= year <= 2999 else None


def _as_digits(cell: object) -> Stamp | None:
    digits = re.fullmatch(r"([12]\d{3})(\d\d?)(\d\d)??", f"{_value(cell):.12g}")
    if not digits or not is_day(int(digits[1]), int(digits[2]), int(digits[3] or 1)):
        return None
    return Stamp("D" if digits[3] else "P", int(digits[1]), int(digits[2]), int(digits[3] or 1))


def _as_days(cell: object) -> Stamp | None:
    """As Excel counts them, until the whole column settles the origin."""
    return day_numbers.ORIGINS[0].stamp(_number(cell))


def _numbers(cells: Cells) -> np.ndarray:
    return np.array([number for cell in cells if (number := _number(cell)) is not None], float)


def index_of(stamps: Sequence[Stamp | None]) -> pd.PeriodIndex | None:
    found = [stamp for stamp in stamps if stamp]
    try:
        return to_periods(found, "")[0] if found else None
    except InputError:
        return None


def score(stamps: Sequence[Stamp | None]) -> float:
    """How well these read as consecutive dates, from 0 to 1; -1 if they aren't dates."""
    found = [stamp for stamp in stamps if stamp and (stamp.year in YEARS or stamp.kind == "X")]
    index = index_of(found) if 2 * len(found) > len(stamps) else None
    return -1.0 if index is None else regularity(index) * len(found) / len(stamps)


def _is_plainly_spelt(cells: Cells) -> bool:
    if not any(not is_number(cell) and read_stamp(cell) for cell in cells):
        return False
    return 2 * sum(bool(as_written(cell)) for cell in cells) >= len(cells)


def _remarked(cell: object, reader: Reader = as_written) -> Stamp | None:
    texts = without_remarks(cell) if isinstance(cell, str) else []
    return next(filter(None, map(reader, texts)), None)


def _bracketed(cell: object) -> Stamp | None:
    return next(map(read_stamp, without_brackets(cell) if isinstance(cell, str) else []), None)


def spelt_reader(cells: Cells) -> Reader | None:
    """For cells that are dates by their spelling alone, or would be without their remarks."""
    if _is_plainly_spelt(cells):
        return as_written
    for reader in (_bracketed, _remarked):
        few = cells[:: max(len(cells) // 4, 1)]
        if any(not is_number(cell) and reader(cell) for cell in few):
            stamps = [as_written(cell) or reader(cell) for cell in cells]
            if len({*stamps}) > len(stamps) * 0.9 and score(stamps) >= REGULAR:
                return reader
    return None


def numeric_reader(cells: Cells, titled: bool, options: Options) -> Reader | None:
    """Numbers are dates if they count off periods, or if the header says so."""
    scores: dict[Reader, float] = {}
    few = cells[:: max(len(cells) // 4, 1)]
    steps = np.diff(_numbers(few))
    fewest = 5 if options.in_python else 2  # a forecast's regressors may be that short
    if not titled and (len(cells) < fewest or not 0 < np.abs(steps).max(initial=0) < 1e6):
        return None
    for reader in (as_written, _as_fraction, _as_hundredths, _as_digits):
        if any(stamp and stamp.year in YEARS for stamp in map(reader, few)):
            scores[reader] = score([reader(cell) for cell in cells])
    monotone = titled or (steps > 0).all() or (steps < 0).all()
    if monotone and day_numbers.could_be(numbers := _numbers(cells), titled, bool(options.first)):
        days = day_numbers.regularity(numbers) * len(numbers) / len(cells)
        usable = days >= REGULAR or (titled and (options.events or _on_months(cells)))
        scores |= {_as_days: days} if usable else {}
    if options.events and titled:  # they count off no periods, so scores say nothing
        five_digits = all(day_numbers.SMALL < number < 1e5 for number in _numbers(cells))
        whole = [reader for reader in scores if not five_digits and all(map(reader, cells))]
        if whole or _as_days in scores:
            return (*whole, _as_days)[0]
    best = max(scores, key=scores.__getitem__, default=None)
    return None if best is None or scores[best] < (0 if titled else REGULAR) else best


def _on_months(cells: Cells) -> bool:
    return day_numbers.could_be(np.unique(_numbers(cells)), titled=False, has_first=False)


def pair_stamps(years: Cells, parts: Cells) -> list[Stamp | None]:
    """A year, which may be written only where it changes, beside a quarter or a month."""
    stamps: list[Stamp | None] = []
    year = None
    for cell, other in zip(years, parts, strict=True):
        if not is_blank(cell):
            stamp = as_written(cell) or _remarked(cell)
            year = stamp.year if stamp and stamp.kind == "Y" else None
        part = read_part(other)
        if not part and year and isinstance(other, str):
            bare = (text.removeprefix("0 ") for text in without_remarks(f"0 {other}"))
            part = next(filter(None, (read_part(text) for text in bare if text != "0")), None)
        stamps.append(Stamp(part[0], year, part[1]) if year and part else None)
    return stamps


def read_dates(
    columns: Sequence[Cells], chosen: Sequence[int], probe: Sequence[int], options: Options
) -> Dates:
    """The dates in one column, or in a column of years and one of quarters or months."""
    if len(chosen) == 2:
        return Dates(tuple(chosen), pair_stamps(columns[chosen[0]], columns[chosen[1]]))
    column = columns[chosen[0]]
    cells = [column[row] for row in probe]
    found = spelt_reader(cells) or numeric_reader(cells, True, options)
    reader = as_written if found is None or found in (_remarked, _bracketed) else found
    notes: list[str] = []
    warnings: list[str] = []
    if reader is _as_fraction:
        notes.append("dates read as fractions of a year, with .0 its first period")
    if reader is _as_days:
        origin, doubt = day_numbers.origin_of(_numbers(column), options.first, options.in_python)
        notes.append(f"dates read as day numbers, as {origin.program} counts them")
        warnings += [doubt] if doubt else []
        reader = _counting(origin, _numbers(cells))
    # A spreadsheet turns some of a column's dates into real ones and leaves the rest.
    stamps = [read_stamp(cell) if isinstance(cell, dt.date) else reader(cell) for cell in column]
    if found is _bracketed:
        stamps = [stamp or _bracketed(cell) for stamp, cell in zip(stamps, column, strict=True)]

    remarked = {row: _remarked(column[row], reader) for row, s in enumerate(stamps) if not s}
    usual = Counter(s.kind for s in (remarked.values() if found is _remarked else stamps) if s)
    kinds = {kind for kind, count in usual.items() if count > 1}
    rows = [row for row, stamp in remarked.items() if stamp and stamp.kind in kinds]
    for row in rows:
        stamps[row] = remarked[row]
    return Dates(tuple(chosen), stamps, (), tuple(notes), tuple(warnings), tuple(rows))


def _counting(origin: day_numbers.Origin, usual: np.ndarray) -> Reader:
    """A small number above large ones is a code or a count, not a day."""
    lowest = (
        day_numbers.SMALL if usual.min() > 5 * day_numbers.SMALL and origin.lowest >= 0 else -np.inf
    )
    return lambda cell: origin.stamp(n) if (n := _number(cell)) is not None and n > lowest else None
