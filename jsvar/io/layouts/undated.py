"""One column for each series, and no dates."""

import re

import pandas as pd

from jsvar.io.detect.columns import Observations, source_of
from jsvar.io.detect.header import numbers_columns, text_of
from jsvar.io.detect.source import Source
from jsvar.io.readers.contract import Grid, Options
from jsvar.io.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError

_FAILED_NUMBER = re.compile(r"\d|^\s*(?:#[A-Z]{3}|[+-]?inf(?:inity)?\s*$)", re.IGNORECASE)


def read(grid: Grid, options: Options) -> list[Source]:
    if options.selects:
        raise InputError(
            f"{grid.name}: where, series and values need a row of titles and dates that can be "
            "read, and this file lacks them. Name its date column with dates, or remove these keys."
        )
    return [source_of(grid, _observations(grid, options.header or 0), None, options)]


def _observations(grid: Grid, top: int) -> Observations:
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
    if data and not top and numbers_columns(rows[data[0]]) and data[0] == 0:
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

    observed = [row for row in range(data[0], data[-1] + 1) if not is_filler(row)]
    return Observations(observed, pd.RangeIndex(1, len(observed) + 1))
