"""The usual layout: one column for each series, and dates down the side."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import groupby, pairwise

from jsvar.dates.frequency import frequencies_written, nearest_frequency, to_periods
from jsvar.dates.periods import frequency
from jsvar.dates.spellings import is_summary, read_stamp
from jsvar.io.detect import blocks
from jsvar.io.detect.columns import Observations, source_of
from jsvar.io.detect.date_cells import Cells, Dates, read_dates
from jsvar.io.detect.date_columns import candidates, find_dates, is_date_title, middle
from jsvar.io.detect.header import numbers_columns, text_of
from jsvar.io.detect.source import Source
from jsvar.io.readers.contract import Grid, Options
from jsvar.io.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError, suggest
from jsvar.support.wording import quoted

TOP_ROWS = 60  # titles and header rows are sought among these


def read(grid: Grid, options: Options) -> list[Source]:
    top = options.header or 0
    rows = [row for row in range(top, len(grid.rows)) if any(map(is_number, grid.rows[row]))]
    if options.dates == () or options.selects or not rows:
        return []
    if len(rows) < 12 and options.dates is None and any(map(_is_dates, grid.rows[: rows[0] + 1])):
        return []  # a few series under a row of dates
    columns = grid.columns
    titled = [any(map(is_date_title, column[:TOP_ROWS])) for column in columns]
    if options.dates is None:
        dates, others = find_dates(columns, rows, titled, options)
    else:
        dates = read_dates(columns, _named(grid, options), middle(rows), options)
        found = candidates(columns, rows, titled, options)[0]
        others = [each for each in found if not {*each.columns} & {*dates.columns}]
    if dates is None:
        return []

    first = next((row for row in rows if dates.stamps[row]), rows[0])

    def title(place: int) -> str:
        texts = (text_of(cell) for cell in columns[place][: top or first][::-1])
        return next((text for text in texts if text and not is_number(text)), "")

    beside = blocks.Blocks(columns, rows, dates, others, options)
    if beside.rivals:
        clash = beside.clash(title, grid.left, "column" if grid.unit == "row" else "row")
        if options.dates is not None:
            warning = f"{clash}. Every series is dated by the one that dates names"
            dates = dates._replace(warnings=(*dates.warnings, warning))
        elif starts := beside.starts(title):
            parts = blocks.split(grid, starts, [row for row in rows if row >= first])
            return [source for part in parts for source in _read_block(part, options)]
        else:
            names = [title(each[0]) for each in (dates.columns, beside.rivals[0].columns)]
            name = max(names, key=is_date_title) or "date"
            raise InputError(
                f'{grid.name}: {clash}. If one dates every series, name it like dates = "{name}" '
                'in [data]. If each dates the series to its right, call them all "date".'
            )
    return _stacked(grid, dates, options)


def _stacked(grid: Grid, dates: Dates, options: Options) -> list[Source]:
    """One source; or several, if some series have figures only in finer rows."""
    observed = _observations(grid, dates, options)
    source = source_of(grid, observed, dates, options)
    empty = {field.place for field in source.fields if not any(map(is_number, field.cells))}
    finer = {"annual": "quarterly", "quarterly": "monthly"}.get(frequency(source.index))
    stamps = [stamp for row in observed.other_frequency if (stamp := dates.stamps[row])]
    finer = nearest_frequency(frequencies_written(stamps), finer)
    if not (empty and finer and options.frequency):
        return [source]
    owners = {field.place: (source, field) for field in source.fields}
    for other in _stacked(grid, dates, replace(options, frequency=finer)):
        fields = [f for f in other.fields if f.place in empty and any(map(is_number, f.cells))]
        names, rows = quoted(field.name for field in fields), frequency(other.index)
        note = f"{grid.name}: {names} taken from the {rows} rows"
        other = replace(other, notes=[note], options=options)
        owners |= {field.place: (other, field) for field in fields}
    found, seen = [], set[Source]()
    for owner, run in groupby(owners.values(), lambda pair: pair[0]):  # in the file's order
        notes = () if owner in seen else owner.notes
        found.append(replace(owner, fields=[field for _, field in run], notes=notes))
        seen.add(owner)
    return found


def _is_dates(cells: Cells) -> bool:
    spelt = {stamp for cell in cells if not is_number(cell) and (stamp := read_stamp(cell))}
    return len(spelt) >= 12


def _read_block(grid: Grid, options: Options) -> list[Source]:
    if found := read(grid, options):
        return found
    raise InputError(
        f"{grid.name}: can't read the dates of the block from column {grid.left + 1}. Put it in a "
        "file of its own."
    )


def _named(grid: Grid, options: Options) -> list[int]:
    top, places = options.header or 0, dict[str, int]()
    for row in grid.rows[max(top - 1, 0) : top or TOP_ROWS]:
        for place, cell in enumerate(row):
            if not is_blank(cell) and not any(map(str.isdigit, text_of(cell)[:1])):
                places.setdefault(text_of(cell), place)
    for name in options.dates or ():
        if name not in places:
            raise InputError(f'{grid.name}, dates: no column "{name}". {suggest(name, places)}')
    return [places[name] for name in options.dates or ()]


def _observations(grid: Grid, dates: Dates, options: Options) -> Observations:
    """The rows under the header that have a date. No row of figures is dropped for a bad one."""
    rows, stamps, top = grid.rows, list(dates.stamps), options.header or 0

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

    remarked = [row for row in dates.remarked if row >= top and figures(row)]
    for row in {*dates.remarked} - {*remarked}:  # a title, such as "2015 prices"
        stamps[row] = None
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
    dated = [row for row in dated if first <= row <= last]
    observed = _one_frequency(grid, dates, dated, options.frequency, figures)
    index, notes = to_periods(
        [stamp for row in observed if (stamp := stamps[row])], grid.name, options.events
    )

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
    if remarked:
        notes.append(f"remarks beside dates are ignored: {quoted(map(label, remarked), 3)}")
    return Observations(observed, index, [*dates.notes, *notes], sorted({*dated} - {*observed}))


def _is_meant_as_date(label: str) -> bool:
    """Totals are labelled with words or with a range of years; a mistyped date is not."""
    if re.match(r"\d{4}", label) and not is_summary(label) and len(re.findall(r"\d{4}", label)) < 2:
        return True
    summary = re.search(r"[^\W\d]{4}|avg|sum|\d{4}\D.*\d{4}", label, re.IGNORECASE)
    return not label or (any(map(str.isdigit, label)) and not summary)


def _is_codes(grid: Grid, row: int) -> bool:
    """Transform codes, or numbers that name columns."""
    values = [read_number(cell) for cell in grid.rows[row] if not is_blank(cell)]
    whole = all(value is not None and value in range(8) for value in values)
    return whole or numbers_columns(grid.rows[row]) or 2 * values.count(None) > len(values)


def _one_frequency(
    grid: Grid, dates: Dates, rows: list[int], wanted: str | None, figures: Callable[[int], bool]
) -> list[int]:
    """Some offices stack annual, quarterly and monthly figures in one column."""
    written = frequencies_written([stamp for row in rows if (stamp := dates.stamps[row])])
    kinds = Counter(written)
    if len(kinds.keys() - {""}) < 2 and not ("annual" in kinds and len(kinds) > 1):
        return rows
    filled = {kind for row, kind in zip(rows, written, strict=True) if figures(row)}
    keep = min(filled) if len(filled) == 1 else nearest_frequency(filled, wanted)
    if keep is not None:
        return [row for row, kind in zip(rows, written, strict=True) if kind == keep]
    (usual, _), (rare, _) = kinds.most_common(2)
    order, finest = ["", "monthly", "quarterly", "annual"], dict[int, int]()
    for row, kind in zip(rows, written, strict=True):
        for place, cell in enumerate(grid.rows[row]):
            if place not in dates.columns and is_number(cell):
                finest[place] = min(finest.get(place, 3), order.index(kind))
    common = order[max(finest.values(), default=0)] or usual  # that every series can be made
    raise InputError(
        f"{grid.name}, {grid.unit} {rows[written.index(rare)] + 1}: this date is "
        f"{rare or 'finer'}, but most are {usual or 'finer'}. Correct it, or say which to read, "
        f'like frequency = "{common or "monthly"}" in [data].'
    )
