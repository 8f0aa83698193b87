"""The rows of a grid that are observations, and those among them whose cells have shifted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.periods import frequency
from jsvar.io.detect.date_cells import Dates
from jsvar.io.detect.date_columns import is_date_title
from jsvar.io.detect.dimensions import is_unit_title, is_value_title, spellings
from jsvar.io.detect.header import Header, read_header, text_of
from jsvar.io.detect.order import refuse_newest_first
from jsvar.io.detect.roles import COUNTER, is_text, refuse_unread_dates, role
from jsvar.io.detect.skipped_cells import account_for_rows
from jsvar.io.detect.source import Break, Field, Source
from jsvar.io.readers.contract import Grid, Options
from jsvar.io.readers.numbers import decimal_mark, is_blank, is_number
from jsvar.support.errors import InputError
from jsvar.support.wording import quoted

_KINDS = 6  # of events that a column may tell apart; with more labels it describes them


class Observations(NamedTuple):
    rows: list[int]
    periods: pd.Index
    notes: Sequence[str] = ()
    other_frequency: Sequence[int] = ()  # rows that `frequency` left out


def misfit_rows(grid: Grid, observed: Sequence[int], named: int) -> dict[int, str]:
    """Rows of a text file whose cells may have shifted, by their position in `observed`.

    `named` is the number of cells in the header. A short row is accepted beside another that
    lacks the same cells, as where a series has ended.
    """
    if grid.lengths is None:
        return {}
    usual = Counter(grid.lengths[row] for row in observed).most_common(1)[0][0]
    filled = [len(grid.rows[row]) for row in observed]
    expected = named or usual
    longest, faults = max(grid.lengths[row] for row in observed), {}
    for place, row in enumerate(observed):
        length = grid.lengths[row]
        around = filled[max(place - 1, 0) : place] + filled[place + 1 : place + 2]
        spills = any(map(is_number, grid.rows[row][min(expected, usual) :]))
        long = spills and (filled[place] > expected or length not in (usual, expected))
        # Spaces alone don't show which cell is the one that is lacking.
        unplaced = grid.separator == " " and length < min(expected, longest)
        if long or unplaced or length < min(around, default=0):
            faults[place] = (
                f"{grid.name}, row {row + 1}: {length} cell{'s' * (length != 1)} instead of "
                f"{expected}, so values may be under the wrong names. Give the row one cell for "
                "each column, with quotes around any number that contains the separator."
            )
    return faults


def source_of(grid: Grid, observed: Observations, dates: Dates | None, options: Options) -> Source:
    """Name the columns of `observed`, and note all that is left out."""
    top, columns = options.header or 0, grid.columns
    labels = dates.columns if dates else ()
    cells = {place: [column[row] for row in observed.rows] for place, column in enumerate(columns)}
    filled = [p for p in cells if p not in labels and not all(map(is_blank, cells[p]))]
    header, named = _header(grid, observed, labels, filled, top, dates.spare if dates else ())
    _refuse_other_names(grid, observed, header)
    fields, reasons = _fields(grid, observed, header, cells, dates, options)
    notes, warnings = explain(fields, reasons, options)
    warnings = [*(dates.warnings if dates else ()), *warnings]
    decimal = options.decimal or decimal_mark(
        (field.cells for field in fields if not field.spare), grid.point_is_usual, grid.name
    )
    expected = dict.fromkeys(observed.other_frequency, "of another frequency") | {**header.others}
    reason = "no date" if dates else "not among the rows of numbers"
    rows, skipped = account_for_rows(grid, observed.rows, labels, header.row, expected, reason)
    names = "no row of names; columns are called column1, column2, ..."
    if header.row is not None:
        names = f"names from {grid.unit} {header.row + 1}"
    about = [grid.about + (", decimal comma" if decimal == "," else "")]
    about += [*describe_index(observed.periods), *observed.notes, names, *notes, *rows]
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
        [f"{grid.name}: {warning}" for warning in warnings],
        skipped,
    )


def is_remark(cells: Sequence[object], options: Options) -> bool:
    """Whether a column describes events, as their time of day does."""
    return options.events and not any(map(is_number, cells)) and not all(map(is_blank, cells))


def explain(
    fields: Sequence[Field], reasons: Sequence[str | None], options: Options
) -> tuple[list[str], list[str]]:
    """A note on each spare column, and a warning too if the model would have taken its figures."""
    notes, warnings = [], []
    for field, reason in zip(fields, reasons, strict=True):
        if field.spare:
            notes.append(f'"{field.name}" {reason}, and is not taken as a series')
            if options.takes_all and any(map(is_number, field.cells)):
                warnings.append(notes[-1])
            kinds = list(dict.fromkeys(map(text_of, field.cells))) if options.events else []
            if 1 < len(kinds) <= _KINDS and not any(is_number(k) or ":" in k for k in kinds):
                warnings.append(
                    f'the events are summed whatever "{field.name}" is: {quoted(kinds)}. List '
                    "those that count under where"
                )
        elif reason:
            notes.append(reason)
    return notes, warnings


def single_export(
    fields: list[Field], reasons: list[str | None], source: str, options: Options
) -> None:
    """An office's export of one series has its figures in OBS_VALUE, and its names in the rest."""
    values = [place for place, field in enumerate(fields) if is_value_title(field.name)]
    if len(values) != 1:
        return
    labels: list[str] = []
    faults: dict[int, str] = {}
    for place, field in enumerate(fields):
        texts = set(map(text_of, field.cells))
        if place not in values and len(texts) == 1 and field.name not in options.wanted:
            labels += [name for text in texts if not is_number(text) for name in spellings(text)]
            fields[place] = replace(field, spare=True)
            reasons[place] = reasons[place] or "describes the series"
        elif is_unit_title(field.name) and 1 < len(texts) <= 3 and "" not in texts:
            faults |= _changes(field, fields[values[0]].name, source)
    aliases = (*fields[values[0]].aliases, *labels)
    fields[values[0]] = replace(fields[values[0]], aliases=aliases, faults=faults)


def _changes(label: Field, name: str, source: str) -> dict[int, str]:
    texts = [*map(text_of, label.cells)]
    return {
        row: Break(
            f'{source}: "{label.name}" changes from "{before}" to "{after}" within "{name}". '
            f'Keep one, like where = {{ "{label.name}" = "{after}" }} in [data].'
        )
        for row, (before, after) in enumerate(pairwise(texts), 1)
        if before != after
    }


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
    grid: Grid,
    observed: Observations,
    labels: Sequence[int],
    filled: Sequence[int],
    top: int,
    spare: Sequence[int],
) -> tuple[Header, int]:
    """The header, and how many cells a row of the file should have by it."""
    width = max(map(len, grid.rows))
    rows = [row for row in range(observed.rows[0]) if grid.rows[row]]
    unread = set(observed.other_frequency)
    rows = [row for row in rows if row not in unread]
    rows = rows if len(rows) <= 200 else sorted({*rows[:100], *rows[-100:], *({top - 1} & {*rows})})
    above = {row: [grid.cell(row, place) for place in range(width)] for row in rows}
    for cells in above.values() if spare else ():  # names above the dates of their blocks
        places = [place for place in (*labels, *spare) if place + 1 < width]
        if all(not is_blank(cells[p]) and is_blank(cells[p + 1]) for p in places):
            for place in places:
                cells[place : place + 2] = None, cells[place]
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


def _refuse_other_names(grid: Grid, observed: Observations, header: Header) -> None:
    """A second table below the first may have other series in the same columns."""
    if header.row is None or len(names := [*map(text_of, grid.rows[header.row])]) < 2:
        return
    known = [[*map(text_of, grid.rows[row])] for row in (header.row, *header.others)]
    for above, below in pairwise(observed.rows):
        for row in range(above + 1, below):
            texts = [*map(text_of, grid.rows[row])]
            full = len(texts) == len(names) and not any(map(is_number, texts)) and all(texts[1:])
            if not full or texts in known:
                continue
            corner = is_date_title(texts[0]) or (not texts[0] and not grid.rows[row - 1])
            if corner or (names[0] and texts[0] == names[0]) or {*texts} & {*names[1:]}:
                raise InputError(
                    f"{grid.name}, {grid.unit} {row + 1}: the names differ from those in "
                    f"{grid.unit} {header.row + 1}, as if another table began. Put each table in "
                    "a file of its own."
                )


def _fields(
    grid: Grid,
    observed: Observations,
    header: Header,
    cells: dict[int, list[object]],
    dates: Dates | None,
    options: Options,
) -> tuple[list[Field], list[str | None]]:
    """The columns, and for each the reason why it is spare, or else any note on it."""
    fields: list[Field] = []
    reasons: list[str | None] = []
    if dates is None:
        columns = [cells.get(place, [None] * len(observed.rows)) for place in header.names]
        if options.dates is None:
            way_out = "set dates = false in [data] to number the rows instead"
            for (place, name), column in zip(header.names.items(), columns, strict=True):
                if name not in options.wanted:
                    refuse_unread_dates(name, column, place == 0, grid.name, way_out)
        refuse_newest_first(columns, [*header.names.values()], grid.name, options)
    for place, name in header.names.items():
        column, aliases = cells.get(place, [None] * len(observed.rows)), header.aliases[place]
        reason = (
            "holds dates"
            if dates and place in dates.spare
            else role(name, column, observed.periods)
        )
        if not reason and (is_text(column) or is_remark(column, options)):
            reason = "holds only text"
        if not reason and options.dates == () and is_date_title(name):
            reason = "holds dates"
        if not reason and grid.unit == "column" and all(map(is_blank, column)):
            reason = "is a heading"
        nameless = not name and not aliases and header.row is not None
        if not reason and nameless and 2 * sum(map(is_number, column)) < len(column):
            reason = "has no name and few numbers"
        name = name or (aliases[0] if aliases else f"column{grid.left + place + 1}")
        spare = bool(reason) and name not in options.wanted
        if not spare:
            reason = (
                f'a column of numbers has no name, and is called "{name}"' if nameless else None
            )
        fields.append(Field(name, column, aliases, header.codes.get(place), spare, place))
        reasons.append(reason)
    for place in dates.columns if dates and header.row is not None else ():
        if (name := text_of(grid.cell(header.row or 0, place))) in options.wanted:
            fields.append(Field(name, cells[place], place=place))
            reasons.append(None)
    single_export(fields, reasons, grid.name, options)
    return fields, reasons
