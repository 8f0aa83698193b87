"""Open a file by what it holds, whatever its name says."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from jsvar.dates.frequency import regularity
from jsvar.io.detect.date_cells import REGULAR, as_written
from jsvar.io.detect.header import text_of
from jsvar.io.detect.skipped_cells import with_notes_as_text
from jsvar.io.detect.source import Source
from jsvar.io.layouts import LAYOUTS, calendar
from jsvar.io.layouts.frame import typed_sources
from jsvar.io.readers import FORMATS
from jsvar.io.readers.archives import read_at_most, unpack
from jsvar.io.readers.contract import Format, Grid, Options, Typed, check_bytes
from jsvar.io.readers.numbers import is_blank, is_number
from jsvar.io.readers.workbooks.sheets import Rows, SeveralSheets
from jsvar.support.errors import InputError, suggest
from jsvar.support.files import stem

_NESTING = 2  # archives within archives
_SHEETS, _ROWS = 20, 300  # that are examined, where several sheets hold tables
_LISTED_FIGURES = 6  # for each series in a list of them, such as its count and its first year
_PERIODS = 8  # the fewest that make a sheet one of dated figures


def read_sources(path: Path, options: Options) -> list[Source]:
    """A file of any format and layout as dates and named columns, in one table or several."""
    try:
        _, content = _content(path, options)
    except SeveralSheets as several:
        return _dated_sheet(path, options, several.titles)
    return _laid_out(content, path, options)


def _dated_sheet(path: Path, options: Options, titles: Sequence[str]) -> list[Source]:
    """The only sheet with dated figures, if all others hold notes, or list its series."""
    heads, dated = dict[str, Rows](), dict[str, list[Source]]()
    for title in titles[:_SHEETS]:
        with contextlib.suppress(InputError):
            grid = _content(path, replace(options, sheet=title))[1]
            assert isinstance(grid, Grid)
            heads[title] = grid.rows[:_ROWS]
            if any(map(_counts_periods, sources := _laid_out(grid, path, options))):
                dated[title] = sources
    names = {
        title: {n for source in sources for f in source.fields for n in (f.name, *f.aliases)}
        for title, sources in dated.items()
    }
    if len(dated) == 1 and len(heads) == len(titles):
        [(chosen, sources)] = dated.items()
        if all(_describes(heads[title], names[chosen]) for title in titles if title != chosen):
            return sources

    def rank(title: str) -> tuple[int, int]:
        figures = sum(is_number(cell) for row in heads.get(title, ()) for cell in row)
        return len(options.wanted & names.get(title, set())), figures * (1 + (title in dated))

    raise InputError(str(SeveralSheets(path.name, titles, max(titles, key=rank))))


def _describes(rows: Rows, names: set[str]) -> bool:
    """Whether a sheet has a row for each of some of these series, or words and hardly a date."""
    cells = [cell for row in rows for cell in row if not is_blank(cell)]
    figures, named = sum(map(is_number, cells)), [names & {*map(text_of, row)} for row in rows]
    listing = [frozenset(each) for each in named if each]
    if len({*listing}) == len(listing) > 1 and figures <= _LISTED_FIGURES * len(listing):
        return True
    dates = {stamp for cell in cells if (stamp := as_written(cell))}
    return 2 * figures <= len(cells) and len(dates) < _PERIODS


def _counts_periods(source: Source) -> bool:
    index = source.index.unique().sort_values()
    dated = isinstance(index, pd.PeriodIndex) and len(index) >= _PERIODS
    regular = dated and (source.options.events or regularity(index) >= REGULAR)
    return regular and not all(field.spare for field in source.fields)


def _laid_out(content: Grid | Typed, path: Path, options: Options) -> list[Source]:
    if not isinstance(content, Grid):
        sources = typed_sources(content, path.name, options)
    elif options.header is not None and options.header >= len(content.rows):
        raise InputError(
            f"{path.name}: header = {options.header}, but the file has only "
            f"{len(content.rows)} rows."
        )
    else:
        content = with_notes_as_text(content)
        sources = next(found for layout in LAYOUTS if (found := layout(content, options)))
    return [calendar.folded(source, stem(path.name)) for source in sources]


def read_cells(path: str | Path, sheet: str | int | None = None) -> list[list[object]]:
    """The cells of a text file or a sheet, as rows of equal length.

    Text files give strings; sheets give strings, numbers and dates. An empty cell is "".
    """
    path = Path(path)
    found, grid = _content(path, Options(sheet=sheet))
    if sheet is not None and not found.has_sheets and not grid.about.startswith("unpacked"):
        raise InputError(f"{path.name}: this is not a workbook, so it has no sheets. Remove sheet.")
    if not isinstance(grid, Grid):
        raise InputError(
            f"{path.name}: this is a {grid.about}. Save the table as CSV or an Excel workbook."
        )
    columns = grid.columns
    rows = [["" if cell is None else cell for cell in row] for row in zip(*columns, strict=True)]
    while rows and all(cell == "" for cell in rows[-1]):
        rows.pop()
    return rows


def _content(path: Path, options: Options) -> tuple[Format, Grid | Typed]:
    data, about = _read_bytes(path), ""
    for _ in range(_NESTING):
        if unpacked := unpack(data, path.name, options.sheet):
            data, about = unpacked.data, f"{about}{unpacked.about}, "
            options = replace(options, sheet=None) if unpacked.took_sheet else options
    if not data or data.isspace():
        raise InputError(f"{path.name}: the file is empty. Save or download it again.")
    found = next(each for each in FORMATS if each.recognises(data))
    content = found.read(data, path.name, options)
    if isinstance(content, Grid):
        return found, replace(content, about=about + content.about)
    return found, content._replace(about=about + content.about)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not path.exists():
            beside = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
            hint = suggest(path.name, [file.name for file in beside if file.is_file()])
            rule = (
                "Paths are relative to the config's folder, or without one to the working folder."
            )
            hint = hint if hint.startswith("Did") else rule
            raise InputError(f"{path}: no such file. {hint}")
        check_bytes(path.name, path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read() if path.is_file() else read_at_most(stream, path.name)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: can't be opened ({cause}). Check the path.") from None
