"""One row for each series, and dates across the top."""

import re
from dataclasses import replace

import numpy as np

from jsvar.dates.spellings import read_part
from jsvar.io.detect import dimensions
from jsvar.io.detect.date_cells import read_dates
from jsvar.io.detect.date_columns import candidates
from jsvar.io.detect.dimensions import Dimension
from jsvar.io.detect.header import text_of
from jsvar.io.detect.skipped_cells import runs
from jsvar.io.detect.source import Source
from jsvar.io.layouts import down, undated
from jsvar.io.readers.contract import Grid, Options
from jsvar.io.readers.numbers import decimal_mark, is_blank, is_number
from jsvar.support import limits
from jsvar.support.errors import InputError

_PACKED = re.compile(r"(\w+(?:,\w+)*)\\time(?:_period)?", re.IGNORECASE)  # Eurostat's TSV


def read(grid: Grid, options: Options) -> list[Source]:
    if options.dates is not None or not (found := row_of_dates(grid, options)):
        return []
    if options.values:
        raise InputError(f"{grid.name}: the dates run across, so values has no use. Remove it.")
    top, places = found
    rows = [
        row
        for row in range(top + 1, len(grid.rows))
        if any(map(is_number, grid.rows[row][places[0] :]))
    ]
    labels = _labels(grid, top, rows, places)
    packed = bool(_PACKED.fullmatch(text_of(grid.cell(top, 0))))
    if rows and (options.selects or packed or len(grid.rows) > limits.COLUMNS):
        return _selected(grid, top, np.array(rows), places, labels, options)
    varying = [each for each in labels if len(each.levels) > 1]
    advice = ""
    if varying:
        advice = dimensions.still_varying(varying, dimensions.likeliest(varying, options), options)
    turned, options = grid.transposed(), replace(options, header=None)
    sources = down.read(turned, options) or undated.read(turned, options)
    misfits = _misfits(grid, top, rows)
    return [replace(_with_faults(_untitled(s, top), misfits), advice=advice) for s in sources]


def _untitled(source: Source, top: int) -> Source:
    """A title above the dates is no series, even if it has a number."""
    titles = [
        field
        for field in source.fields
        if (field.place or 0) < top and not field.spare and sum(map(is_number, field.cells)) < 2
    ]
    notes = [f"{source.name}: skipped row {(f.place or 0) + 1}: {f.name} (a title)" for f in titles]
    fields = [field for field in source.fields if field not in titles]
    return replace(source, fields=fields, notes=[*source.notes, *notes])


def row_of_dates(grid: Grid, options: Options) -> tuple[int, list[int]] | None:
    """The row of dates that the series stand under, and the columns that it dates."""
    head = grid.rows[: down.TOP_ROWS]
    width = max(map(len, head), default=0)
    words = [row[0].partition("-")[0] for row in head if row and isinstance(row[0], str)]
    seasons = sum(bool(not is_number(word) and read_part(word)) for word in words)
    if width < (3 if seasons >= 4 else 8):
        return None
    top = [[*row, *[None] * (width - len(row))] for row in head]
    # Offices put a column of flags beside each date's.
    filled = [p for p in range(1, width) if any(is_number(row[p]) for row in top)]
    filled = filled if len(filled) >= 7 else list(range(1, width))
    found, _ = candidates(top, filled, [False] * len(top), options)
    if not found:
        return None
    stamps = read_dates(top, found[0].columns, found[0].probe, options).stamps
    places = [place for place, stamp in enumerate(stamps) if stamp]
    return (max(found[0].columns), places) if places else None


def _labels(grid: Grid, top: int, rows: list[int], places: list[int]) -> list[Dimension]:
    """The columns before and after the dates, with Eurostat's first one taken apart."""
    found = []
    for place in (*range(places[0]), *range(places[-1] + 1, len(grid.rows[top]))):
        title, cells = text_of(grid.cell(top, place)), [grid.cell(row, place) for row in rows]
        if packed := _PACKED.fullmatch(title):
            titles, parts = packed[1].split(","), [text_of(cell).split(",") for cell in cells]
            for row, each in zip(rows, parts, strict=True):
                if len(each) != len(titles):
                    raise InputError(
                        f"{grid.name}, row {row + 1}: the first cell has {len(each)} parts instead "
                        f"of {len(titles)}. Correct it."
                    )
            found += [Dimension.of(t, [each[i] for each in parts]) for i, t in enumerate(titles)]
        elif place < places[0] and not all(map(is_blank, cells)):
            found.append(Dimension.of(title or f"column{place + 1}", cells))
        elif title and not any(map(is_number, cells)):
            found.append(Dimension.of(title, cells))
    return found


def _selected(
    grid: Grid,
    top: int,
    rows: np.ndarray,
    places: list[int],
    labels: list[Dimension],
    options: Options,
) -> list[Source]:
    """The rows that `where` keeps, each named by the one label that tells them apart."""
    titles, notes, every = [each.title for each in labels], [], rows.tolist()
    doubts: list[str] = []
    if options.where:
        asked = [
            labels[dimensions.find_title(titles, k, f"{grid.name}, where")] for k in options.where
        ]
        kept = dimensions.rows_where(asked, options, grid.name)
        doubts = [f"{grid.name}: {text}" for text in dimensions.near_misses(asked, options)]
        if not kept.all():
            notes.append(f"{grid.name}: skipped rows {runs(rows[~kept] + 1)} (left out by where)")
        rows, labels = rows[kept], [each.at(kept) for each in labels]
    if not labels:
        raise InputError(f"{grid.name}: the rows have no labels. Put a name before each series.")
    varying = [each for each in labels if len(each.levels) > 1]
    if options.series:
        series = labels[dimensions.find_title(titles, options.series, f"{grid.name}, series")]
    else:
        alone = dimensions.naming(varying or labels, 0 * rows, options)
        series = alone or dimensions.likeliest(varying, options)
    advice = dimensions.still_varying(varying, series, options) if varying else ""
    if (advice and not options.series) or len(rows) > limits.COLUMNS:
        too_many = f"Keep fewer than {limits.COLUMNS:,} of them with where in [data]."
        raise InputError(f"{grid.name}: {len(rows):,} rows hold series. {advice or too_many}")
    if varying and not advice:
        advice = dimensions.still_varying(varying, dimensions.likeliest(varying, options), options)

    series = dimensions.in_words(series, labels, options)
    names, span = dimensions.aliases(series, labels), slice(places[0], None)
    blank = [None] * (places[0] - 1)
    heads = [
        row for row in range(max(top - 1, 0), top + 1) if row == top or _is_years(grid, row, span)
    ]
    table = [[None, *blank, *grid.rows[row][span]] for row in heads]
    table += [[f"row {row + 1}", *blank, *grid.rows[row][span]] for row in rows.tolist()]
    turned = replace(grid, rows=table, lengths=None).transposed()
    own_cells, all_cells = ((grid.rows[row][span] for row in each) for each in (rows, every))
    decimal = options.decimal or decimal_mark(
        own_cells, grid.point_is_usual, grid.name, whole_file=all_cells
    )
    plain = replace(options, header=None, where=None, series=None, decimal=decimal)
    misfits = _misfits(grid, top, rows.tolist())
    sources = []
    for source in down.read(turned, plain) or undated.read(turned, plain):
        fields = []
        for field in source.fields:
            if (at := (field.place or 0) - len(heads)) < 0:
                continue
            own = names[series.codes[at]] or (field.name,)
            fields.append(replace(field, name=own[0], aliases=own[1:], place=int(rows[at])))
        lines = [note for note in source.notes if "names from column" not in note]
        lines += [f'{grid.name}: names from "{series.title}"', *notes]
        told = [*source.warnings, *doubts]
        sources.append(replace(source, fields=fields, notes=lines, warnings=told, advice=advice))
    return [_with_faults(each, misfits) for each in sources]


def _is_years(grid: Grid, row: int, span: slice) -> bool:
    """Whether the row above the dates is their first half, as years over quarters are."""
    return sum(map(is_number, grid.rows[row][span])) > 1


def _misfits(grid: Grid, top: int, rows: list[int]) -> dict[int, str]:
    """Rows of a text file whose figures may stand under the wrong dates."""
    if grid.lengths is None:
        return {}
    usual = grid.lengths[top]
    long = [row for row in rows if len(grid.rows[row]) > usual]
    short = [row for row in rows if grid.lengths[row] < len(grid.rows[top])]
    ended = len(short) > 1 and grid.separator != " "  # a file that writes no empty cells at the end
    return {
        row: f"{grid.name}, row {row + 1}: {grid.lengths[row]} cells instead of {usual}, so values "
        "may be under the wrong dates. Give the row one cell for each column."
        for row in (long if ended else long + short)
    }


def _with_faults(source: Source, misfits: dict[int, str]) -> Source:
    def marked(place: int | None) -> dict[int, str]:
        return dict.fromkeys(range(len(source.index)), misfits[place]) if place in misfits else {}

    return replace(source, fields=[replace(f, faults=marked(f.place)) for f in source.fields])
