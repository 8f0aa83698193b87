"""Which column, or pair of columns, holds the dates."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from jsvar.data.dates.frequency import regularity, to_periods
from jsvar.data.dates.spellings import Stamp, is_day, read_part, read_stamp
from jsvar.data.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError

Cells = Sequence[object]
Reader = Callable[[object], Stamp | None]

PROBE_ROWS = 48  # columns are judged on this many rows, so that wide files stay cheap
_YEARS = range(1500, 2300)  # a bare number outside these is not taken for a year
_TITLE = re.compile(
    r"(?:[qmy]|sas|obs|observation|calendar|ref)?[ _.]?dates?|(?:time[ _]?)?period|time|timestamp"
    r"|datetime|datum|fecha|zeit|year|quarter|qtr|month|yyyy\w*|yearq|yearmon|jahr|année|año"
)


class Dates(NamedTuple):
    columns: tuple[int, ...]
    stamps: list[Stamp | None]  # one for each row
    spare: tuple[int, ...] = ()  # further columns of dates
    notes: tuple[str, ...] = ()


def is_date_title(cell: object) -> bool:
    """Whether a header cell announces dates."""
    return isinstance(cell, str) and bool(_TITLE.fullmatch(cell.strip("#% \t").casefold()))


def middle(rows: Sequence[int]) -> Sequence[int]:
    """The rows to judge a column on, away from titles and footers."""
    start = max(len(rows) - PROBE_ROWS, 0) // 2
    return rows[start : start + PROBE_ROWS]


def _value(cell: object) -> float:
    value = read_number(cell.replace(",", ".") if isinstance(cell, str) else cell)
    return value if value is not None and 0 < value < 1e8 else 0.0


def _as_written(cell: object) -> Stamp | None:
    if isinstance(cell, str) and not re.fullmatch(r"\s*\d{4}[.,]0+\s*", cell):
        return read_stamp(cell)
    if value := _value(cell):
        return read_stamp(f"{value:.12g}")
    return read_stamp(cell)


def _as_fraction(cell: object) -> Stamp | None:
    months = 12 * _value(cell)
    year, month = divmod(round(months), 12)
    return Stamp("D", year, month + 1) if abs(months - round(months)) < 0.07 and year else None


def _as_hundredths(cell: object) -> Stamp | None:
    hundredths = 100 * _value(cell)
    year, part = divmod(round(hundredths), 100)
    whole = abs(hundredths - round(hundredths)) < 0.02
    return Stamp("P", year, part) if whole and 1 <= part <= 12 else None


def _as_digits(cell: object) -> Stamp | None:
    digits = re.fullmatch(r"(\d{4})(\d\d?)(\d\d)??", f"{_value(cell):.12g}")
    if not digits or not is_day(int(digits[1]), int(digits[2]), int(digits[3] or 1)):
        return None
    return Stamp("D" if digits[3] else "P", int(digits[1]), int(digits[2]), int(digits[3] or 1))


def _as_serial(cell: object) -> Stamp | None:
    value = int(_value(cell))
    if 3000 < value < 80_000:
        return read_stamp(dt.date(1899, 12, 30) + dt.timedelta(value))
    return read_stamp(dt.date.fromordinal(value - 366)) if 600_000 < value < 800_000 else None


# Ways to read a column of plain numbers, with the note that each leaves.
_NUMERIC: dict[Reader, str] = {
    _as_written: "",
    _as_fraction: "dates read as fractions of a year, with .0 its first period",
    _as_hundredths: "",
    _as_digits: "",
    _as_serial: "dates read as day numbers of Excel or MATLAB",
}


def _index(stamps: Sequence[Stamp | None]) -> pd.PeriodIndex | None:
    found = [stamp for stamp in stamps if stamp]
    try:
        return to_periods(found, "")[0] if found else None
    except InputError:
        return None


def _score(stamps: Sequence[Stamp | None]) -> float:
    """How well these read as consecutive dates, from 0 to 1; -1 if they aren't dates."""
    found = [stamp for stamp in stamps if stamp and stamp.year in _YEARS]
    index = _index(found) if 2 * len(found) > len(stamps) else None
    return -1.0 if index is None else regularity(index) * len(found) / len(stamps)


def _is_spelt(cells: Cells) -> bool:
    """Whether these are dates by their spelling alone."""
    words = [cell for cell in cells if not is_number(cell) and read_stamp(cell)]
    return bool(words) and 2 * sum(bool(_as_written(cell)) for cell in cells) >= len(cells)


def _numeric_reader(cells: Cells, titled: bool) -> Reader | None:
    """Numbers are dates if they count off periods, or if the header says so."""
    scores = {}
    for reader in _NUMERIC:
        few = [reader(cell) for cell in cells[:: max(len(cells) // 4, 1)]]
        if any(stamp and stamp.year in _YEARS for stamp in few):
            scores[reader] = _score([reader(cell) for cell in cells])
    # Any steadily rising series could pass for day numbers, and most series have such a size.
    if _as_serial in scores:
        days = {stamp.day for cell in cells if (stamp := _as_serial(cell))}
        monthly = days == {1} or min(days) >= 26
        if not monthly and not (titled and scores[_as_serial] >= 0.6):
            del scores[_as_serial]
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or (scores[best] < 0 if titled else scores[best] < 0.6 or len(cells) < 5):
        return None
    return best


def _pair(years: Cells, parts: Cells) -> list[Stamp | None]:
    """A year, which may be written only where it changes, beside a quarter or a month."""
    stamps: list[Stamp | None] = []
    year = None
    for cell, other in zip(years, parts, strict=True):
        if not is_blank(cell):
            stamp = _as_written(cell)
            year = stamp.year if stamp and stamp.kind == "Y" else None
        part = read_part(other)
        stamps.append(Stamp(part[0], year, part[1]) if year and part else None)
    return stamps


def _find_pair(probes: Sequence[Cells]) -> tuple[int, int] | None:
    def is_years(cells: Cells) -> bool:
        values = [_value(cell) for cell in cells if not is_blank(cell)]
        return 2 * sum(v.is_integer() and int(v) in _YEARS for v in values) > len(values)

    for year, cells in enumerate(probes):
        if not is_years(cells):
            continue
        for part in (year + 1, year - 1, year + 2, year - 2):
            if 0 <= part < len(probes):
                stamps = _pair(cells, probes[part])
                cycles = len({stamp.part for stamp in stamps if stamp}) > 1
                if cycles and _score(stamps) >= 0.5:
                    return year, part
    return None


def read_dates(columns: Sequence[Cells], chosen: Sequence[int], probe: Sequence[int]) -> Dates:
    """The dates in one column, or in a column of years and one of quarters or months."""
    if len(chosen) == 2:
        return Dates(tuple(chosen), _pair(columns[chosen[0]], columns[chosen[1]]))
    column = columns[chosen[0]]
    cells = [column[row] for row in probe]
    reader = (not _is_spelt(cells) and _numeric_reader(cells, titled=True)) or _as_written
    notes = (_NUMERIC[reader],) if _NUMERIC[reader] else ()
    # A spreadsheet turns some of a column's dates into real ones and leaves the rest.
    stamps = [read_stamp(cell) if isinstance(cell, dt.date) else reader(cell) for cell in column]
    return Dates(tuple(chosen), stamps, notes=notes)


def find_dates(
    columns: Sequence[Cells], probe: Sequence[int], titled: Sequence[bool], where: str
) -> Dates | None:
    """The dates of a table, judged on the rows in `probe`; `titled` marks headers like "date"."""
    probes = [[column[row] for row in probe] for column in columns]
    spelt = [place for place, cells in enumerate(probes) if _is_spelt(cells)]
    varying = [place for place in spelt if len(set(map(str, probes[place]))) > 1 or len(probe) < 2]
    numeric = [
        place
        for place, cells in enumerate(probes)
        if place not in spelt and _numeric_reader(cells, titled[place])
    ]
    chosen: tuple[int, ...] | None
    if varying:
        chosen = (varying[0],)
        first, *others = (_index([_as_written(c) for c in probes[place]]) for place in varying)
        for place, other in zip(varying[1:], others, strict=True):
            if first is None or other is None or not first.equals(other):
                raise InputError(
                    f"{where}: columns {varying[0] + 1} and {place + 1} hold different dates. If "
                    "one of them dates every series, name it with dates in [data]. Otherwise "
                    "split the table into files, and list them under path."
                )
    else:
        chosen = _find_pair(probes) or tuple(
            sorted(numeric, key=lambda place: -len(set(map(str, probes[place]))))[:1]
        )
    if not chosen:
        return None
    spare = tuple(place for place in spelt + numeric if place not in chosen)
    return read_dates(columns, chosen, probe)._replace(spare=spare)
