"""One row for each series, and dates across the top."""

from dataclasses import replace

from jsvar.data.layouts import down, undated
from jsvar.data.layouts.date_columns import find_dates, middle
from jsvar.data.layouts.source import Source
from jsvar.data.readers.grid import Grid
from jsvar.data.readers.options import Options


def read(grid: Grid, options: Options) -> Source | None:
    if options.dates is not None or not _runs_across(grid):
        return None
    grid, options = grid.transposed(), replace(options, header=None)
    return down.read(grid, options) or undated.read(grid, options)


def _runs_across(grid: Grid) -> bool:
    """Whether each series is a row, under a row of dates."""
    width = max(map(len, grid.rows), default=0)
    if width < 8:
        return False
    top = [[*row, *[None] * (width - len(row))] for row in grid.rows[: down.TOP_ROWS]]
    return find_dates(top, middle(range(1, width)), [False] * len(top), grid.name) is not None
