"""Which rows of a grid are observations, as against titles, units, notes and totals."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from jsvar.data.dates.frequency import frequencies_written, to_periods
from jsvar.data.layouts.date_columns import Dates
from jsvar.data.layouts.header import text_of
from jsvar.data.readers.grid import Grid
from jsvar.data.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError

_FAILED_NUMBER = re.compile(r"\d|^\s*(?:#[A-Z]{3}|[+-]?inf(?:inity)?\s*$)", re.IGNORECASE)


class Body(NamedTuple):
    rows: list[int]
    periods: pd.Index
    notes: Sequence[str] = ()


def dated_body(grid: Grid, dates: Dates, top: int, frequency: str | None) -> Body:
    """The rows from `top` down that have a date. No row of figures is dropped for a bad one."""
    rows, stamps = grid.rows, dates.stamps

    def figures(row: int) -> bool:
        return any(is_number(c) for place, c in enumerate(rows[row]) if place not in dates.columns)

    def label(row: int) -> str:
        return " ".join(text_of(grid.cell(row, place)) for place in dates.columns).strip()

    def refuse(row: int) -> InputError:
        cause = f'can\'t read "{label(row)[:60]}" as a date' if label(row) else "it has no date"
        return InputError(
            f"{grid.name}, {grid.unit} {row + 1}: {cause}, yet it holds figures. Write the date "
            f'like "{label(body[0])}", or delete the {grid.unit}.'
        )

    dated = [row for row in range(top, len(rows)) if stamps[row]]
    first = next((row for row in dated if figures(row)), None)
    if first is None:
        raise InputError(
            f"{grid.name}: no {grid.unit} has both a date and a number. Check the file, and the "
            "keys dates and header in [data]."
        )
    last = next(row for row in reversed(dated) if figures(row))
    while first > top and stamps[first - 1]:
        first -= 1
    while last + 1 < len(rows) and stamps[last + 1]:
        last += 1
    body = _one_frequency(grid, dates, [row for row in dated if first <= row <= last], frequency)
    index, notes = to_periods([stamp for row in body if (stamp := stamps[row])], grid.name)

    # Between consecutive dates, a row such as a yearly total displaces nothing.
    for (above, below), step in zip(pairwise(body), index.asi8[1:] - index.asi8[:-1], strict=True):
        for row in range(above + 1, below):
            if abs(step) != 1 and not stamps[row] and figures(row):
                raise refuse(row)
    for row in (first - 1, last + 1):
        near = max(top, 1) <= row < len(rows) and figures(row)
        if near and _is_meant_as_date(label(row)) and not (row < first and _is_codes(grid, row)):
            raise refuse(row)
    return Body(body, index, [*dates.notes, *notes])


def _is_meant_as_date(label: str) -> bool:
    """Totals are labelled with words or with a range of years; a mistyped date is not."""
    summary = re.search(r"[^\W\d]{4}|avg|sum|\d{4}\D.*\d{4}", label, re.IGNORECASE)
    return not label or (any(map(str.isdigit, label)) and not summary)


def _is_codes(grid: Grid, row: int) -> bool:
    """Transform codes, or numbers that name columns."""
    values = [read_number(cell) for cell in grid.rows[row] if not is_blank(cell)]
    whole = all(value is not None and value in range(8) for value in values)
    return whole or 2 * values.count(None) > len(values)


def _one_frequency(grid: Grid, dates: Dates, rows: list[int], frequency: str | None) -> list[int]:
    """Some offices stack annual, quarterly and monthly figures in one column."""
    written = frequencies_written([stamp for row in rows if (stamp := dates.stamps[row])])
    kinds = Counter(written)
    if len(kinds.keys() - {""}) < 2 and not ("annual" in kinds and len(kinds) > 1):
        return rows
    if frequency in kinds or (frequency and "" in kinds):
        keep = frequency if frequency in kinds else ""
        return [row for row, kind in zip(rows, written, strict=True) if kind == keep]
    (usual, _), (rare, _) = kinds.most_common(2)
    raise InputError(
        f"{grid.name}, {grid.unit} {rows[written.index(rare)] + 1}: this date is "
        f"{rare or 'finer'}, but most are {usual or 'finer'}. Correct it, or set frequency in "
        "[data] to say which rows to read."
    )


def undated_body(grid: Grid, top: int, header_given: bool) -> Body:
    """The run of rows that are mostly numbers, numbered from 1."""
    rows = grid.rows

    def is_data(row: int) -> bool:
        cells = [cell for cell in rows[row] if not is_blank(cell)]
        words = sum(read_number(cell) is None and not is_number(cell) for cell in cells)
        return 2 * words <= len(cells) and any(map(is_number, cells))

    def has_word_first(row: int) -> bool:
        cell = rows[row][0]
        return read_number(cell) is None and not _FAILED_NUMBER.search(str(cell))

    data = [row for row in range(top, len(rows)) if is_data(row)]
    if data and not header_given and _numbers_columns(rows[data[0]]) and data[0] == 0:
        data = data[1:]
    plain = [row for row in data if not has_word_first(row)]
    if 2 * len(plain) > len(data):
        data = plain
    if not data:
        raise InputError(
            f"{grid.name}: there are no rows of numbers. The file needs a row of names, then one "
            "row for each period."
        )
    width = max(len(rows[row]) for row in data)

    def is_filler(row: int) -> bool:
        """An empty line or a comment. A row of empty cells is an observation that is missing."""
        if grid.lengths is not None and width > 1 and not rows[row]:
            return grid.lengths[row] <= 1
        return text_of(grid.cell(row, 0)).startswith(("# ", "% ")) and not is_data(row)

    body = [row for row in range(data[0], data[-1] + 1) if not is_filler(row)]
    return Body(body, pd.RangeIndex(1, len(body) + 1))


def _numbers_columns(cells: Sequence[object]) -> bool:
    """A header of 0, 1, 2, ... or 1, 2, 3, ..."""
    values = [read_number(cell) for cell in cells if not is_blank(cell)]
    return len(values) > 1 and any(values == list(range(k, k + len(values))) for k in (0, 1))


def misfit_rows(grid: Grid, body: Sequence[int], named: int) -> dict[int, str]:
    """Rows of a text file whose cells may have shifted, by their position in `body`.

    `named` is the number of cells in the header. A short row is accepted beside another that
    lacks the same cells, as where a series has ended.
    """
    if grid.lengths is None:
        return {}
    usual = Counter(grid.lengths[row] for row in body).most_common(1)[0][0]
    filled = [len(grid.rows[row]) for row in body]
    expected = named or usual
    faults = {}
    for place, row in enumerate(body):
        length = grid.lengths[row]
        around = filled[max(place - 1, 0) : place] + filled[place + 1 : place + 2]
        spills = any(map(is_number, grid.rows[row][min(expected, usual) :]))
        long = spills and (filled[place] > expected or length not in (usual, expected))
        if long or length < min(around, default=0):
            faults[place] = (
                f"{grid.name}, row {row + 1}: {length} cell{'s' * (length != 1)} instead of "
                f"{expected}, so values may be under the wrong names. Give the row one cell for "
                "each column, with quotes around any number that contains the separator."
            )
    return faults
