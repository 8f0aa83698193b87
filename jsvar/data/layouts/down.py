"""The usual layout: one column for each series, and dates down the side."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from jsvar.data.dates.frequency import frequencies_written, to_periods
from jsvar.data.layouts.columns import source_of
from jsvar.data.layouts.date_columns import (
    Cells,
    Dates,
    find_dates,
    is_date_title,
    middle,
    read_dates,
)
from jsvar.data.layouts.header import text_of
from jsvar.data.layouts.observations import Observations
from jsvar.data.layouts.source import Source
from jsvar.data.readers.grid import Grid
from jsvar.data.readers.numbers import is_blank, is_number, read_number
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError, suggest

TOP_ROWS = 60  # titles and header rows are sought among these


def read(grid: Grid, options: Options) -> Source | None:
    dates = _dates(grid, grid.columns, options)
    if dates is None:
        return None
    observed = _observations(grid, dates, options.header or 0, options.frequency)
    return source_of(grid, observed, dates, options)


def _dates(grid: Grid, columns: Sequence[Cells], options: Options) -> Dates | None:
    if options.dates == ():
        return None
    top = options.header or 0
    probe = middle([r for r in range(top, len(grid.rows)) if any(map(is_number, grid.rows[r]))])
    if not probe:
        return None
    if options.dates is None:
        titled = [any(map(is_date_title, column[:TOP_ROWS])) for column in columns]
        return find_dates(columns, probe, titled, grid.name)
    places: dict[str, int] = {}
    for row in grid.rows[max(top - 1, 0) : top or TOP_ROWS]:
        for place, cell in enumerate(row):
            if not is_blank(cell) and not any(map(str.isdigit, text_of(cell)[:1])):
                places.setdefault(text_of(cell), place)
    for name in options.dates:
        if name not in places:
            raise InputError(f'{grid.name}, dates: no column "{name}". {suggest(name, places)}')
    return read_dates(columns, [places[name] for name in options.dates], probe)


def _observations(grid: Grid, dates: Dates, top: int, frequency: str | None) -> Observations:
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
            f'like "{label(observed[0])}", or delete the {grid.unit}.'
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
    observed = _one_frequency(
        grid, dates, [row for row in dated if first <= row <= last], frequency
    )
    index, notes = to_periods([stamp for row in observed if (stamp := stamps[row])], grid.name)

    # Between consecutive dates, a row such as a yearly total displaces nothing.
    for (above, below), step in zip(
        pairwise(observed), index.asi8[1:] - index.asi8[:-1], strict=True
    ):
        for row in range(above + 1, below):
            if abs(step) != 1 and not stamps[row] and figures(row):
                raise refuse(row)
    for row in (first - 1, last + 1):
        near = max(top, 1) <= row < len(rows) and figures(row)
        if near and _is_meant_as_date(label(row)) and not (row < first and _is_codes(grid, row)):
            raise refuse(row)
    return Observations(observed, index, [*dates.notes, *notes])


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
