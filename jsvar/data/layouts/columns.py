"""The named columns of a grid whose observations and dates are known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.data.dates.periods import frequency
from jsvar.data.dates.spellings import read_part
from jsvar.data.layouts.date_columns import Dates, is_date_title
from jsvar.data.layouts.header import Header, read_header, text_of
from jsvar.data.layouts.observations import Observations, misfit_rows
from jsvar.data.layouts.roles import (
    COUNTER,
    is_text,
    refuse_newest_first,
    refuse_unread_dates,
    role,
)
from jsvar.data.layouts.source import Field, Source
from jsvar.data.readers.grid import Grid
from jsvar.data.readers.numbers import decimal_mark, is_blank, is_number
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError


def source_of(grid: Grid, observed: Observations, dates: Dates | None, options: Options) -> Source:
    """Name the columns of `observed`, and note all that is left out."""
    top, columns = options.header or 0, grid.columns
    labels = dates.columns if dates else ()
    cells = {place: [column[row] for row in observed.rows] for place, column in enumerate(columns)}
    filled = [p for p in cells if p not in labels and not all(map(is_blank, cells[p]))]
    header, named = _header(grid, observed, labels, filled, top)
    fields, notes = _fields(grid, observed, header, cells, dates, options)
    _refuse_calendar_grid(grid.name, observed.periods, fields)
    decimal = options.decimal or decimal_mark(
        (field.cells for field in fields if not field.spare), grid.point_is_usual, grid.name
    )
    about = [grid.about + (", decimal comma" if decimal == "," else "")]
    about += [
        *describe_index(observed.periods),
        *observed.notes,
        *notes,
        *_skipped(grid, observed, header),
    ]
    return Source(
        grid.name,
        observed.periods,
        fields,
        [f"{grid.name}: {note}" for note in about],
        options,
        decimal,
        [row + 1 for row in observed.rows],
        grid.unit,
        misfit_rows(grid, observed.rows, named),
    )


def describe_index(index: pd.Index) -> list[str]:
    """Notes on the frequency, the extent and the order of a source's rows."""
    if not isinstance(index, pd.PeriodIndex):
        return [f"no dates; {len(index):,} rows, numbered from 1 in the order given"]
    notes = [f"{frequency(index)}, {len(index):,} rows from {index.min()} to {index.max()}"]
    if not index.is_monotonic_increasing:
        order = "newest first" if index.is_monotonic_decreasing else "out of order"
        notes.append(f"rows are {order}; sorted by date")
    return notes


def _header(
    grid: Grid, observed: Observations, labels: Sequence[int], filled: Sequence[int], top: int
) -> tuple[Header, int]:
    """The header, and how many cells a row of the file should have by it."""
    width = max(map(len, grid.rows))
    rows = [row for row in range(observed.rows[0]) if grid.rows[row]]
    above = {row: [grid.cell(row, place) for place in range(width)] for row in rows}
    if top and top - 1 not in above:
        raise InputError(f"{grid.name}: header = {top}, but row {top} is empty.")
    given = top - 1 if top else None
    header = read_header(above, labels, filled, given)
    if header.row is None:
        return header, 0
    named = grid.lengths[header.row] if grid.lengths else 0
    if filled[-1:] == [named] and _lacks_corner(grid, observed, labels, header.row):
        above = {row: [None, *cells[:-1]] for row, cells in above.items()}
        named += 1
    elif grid.lengths and max(grid.lengths[row] for row in observed.rows) < len(
        grid.rows[header.row]
    ):
        raise InputError(
            f"{grid.name}, row {header.row + 1}: there are more names than any row has cells, so "
            "values may be under the wrong names. Put quotes around any name that contains the "
            "separator, or give each row a cell for each name."
        )
    places = [p for p in range(width) if p not in labels and text_of(above[header.row][p])]
    return read_header(above, labels, sorted({*places, *filled}), header.row), named


def _lacks_corner(grid: Grid, observed: Observations, labels: Sequence[int], header: int) -> bool:
    """R writes no header cell over its row names, so every name stands one place too far left."""
    corner = text_of(grid.cell(header, 0))
    first = [grid.cell(row, 0) for row in observed.rows]
    widths = [len(grid.rows[row]) for row in observed.rows]
    if grid.separator not in (" ", "\t") or is_date_title(corner):
        return False
    row_names = labels == (0,) or role("", first, observed.periods) == COUNTER
    return bool(corner) and row_names and np.median(widths) == len(grid.rows[header]) + 1


def _fields(
    grid: Grid,
    observed: Observations,
    header: Header,
    cells: dict[int, list[object]],
    dates: Dates | None,
    options: Options,
) -> tuple[list[Field], list[str]]:
    fields, notes = [], []
    if header.row is None:
        notes.append("no row of names; columns are called column1, column2, ...")
    else:
        notes.append(f"names from {grid.unit} {header.row + 1}")
    for place, name in header.names.items():
        column, aliases = cells[place], header.aliases[place]
        if dates is None and options.dates is None:
            way_out = "set dates = false in [data] to number the rows instead"
            refuse_unread_dates(name, column, place == 0, grid.name, way_out)
        reason = (
            "holds dates"
            if dates and place in dates.spare
            else role(name, column, observed.periods)
        )
        if not reason and is_text(column):
            reason = "holds only text"
        if not reason and options.dates == () and is_date_title(name):
            reason = "holds dates"
        if not reason and grid.unit == "column" and all(map(is_blank, column)):
            reason = "is a heading"
        if options.dates == ():
            refuse_newest_first(name, column, grid.name)
        nameless = not name and not aliases and header.row is not None
        if not reason and nameless and 2 * sum(map(is_number, column)) < len(column):
            reason = "has no name and few numbers"
        name = name or (aliases[0] if aliases else f"column{place + 1}")
        if reason:
            notes.append(f'"{name}" {reason}, and is not taken as a series')
        elif nameless:
            notes.append(f'a column of numbers has no name, and is called "{name}"')
        fields.append(Field(name, column, aliases, header.codes.get(place), bool(reason)))
    return fields, notes


def _refuse_calendar_grid(name: str, index: pd.Index, fields: Sequence[Field]) -> None:
    parts = {read_part(field.name) for field in fields}
    months, quarters = ({(k, n + 1) for n in range(size)} for k, size in (("M", 12), ("Q", 4)))
    spelt = [field.name for field in fields if not field.name[-1:].isdigit()]
    if frequency(index) == "annual" and ((months <= parts and spelt) or quarters == parts):
        raise InputError(
            f"{name}: years run down and months or quarters run across, as for a single series. "
            "Save it with one row for each period."
        )


def _skipped(grid: Grid, observed: Observations, header: Header) -> list[str]:
    """One note for each row that is neither data nor the names; empty rows share one."""
    kept = {*observed.rows, header.row}
    notes, empty = [], []
    for row, cells in enumerate(grid.rows):
        if row in kept:
            continue
        if not cells:
            empty.append(row + 1)
            continue
        text = ", ".join(filter(None, map(text_of, cells[:12])))
        use = " (its names work too)" if row in header.alias_rows else ""
        notes.append(f"skipped {grid.unit} {row + 1}{use}: {text[:60]}{'...' * (len(text) > 60)}")
    if empty:
        runs = np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)
        listed = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
        notes.append(f"skipped empty {grid.unit}{'s' * (len(empty) > 1)} {listed}")
    return notes
