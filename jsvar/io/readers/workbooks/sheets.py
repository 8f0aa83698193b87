"""The cells of one sheet of a workbook."""

import functools
import io
import json
import zipfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jsvar.io.readers.archives import ZIP
from jsvar.io.readers.contract import Format, Grid, Options, check_bytes, trimmed
from jsvar.io.readers.numbers import Percent, is_blank, is_number
from jsvar.io.readers.workbooks.survey import shows_percent
from jsvar.support.errors import InputError, suggest
from jsvar.support.wording import quoted

Rows = Sequence[Sequence[object]]
_PROBE_ROWS = 300
_MARKS = (ZIP, b"\xd0\xcf\x11\xe0")


class SeveralSheets(InputError):
    """More than one sheet holds a table. What they hold may yet settle it."""

    def __init__(self, name: str, titles: Sequence[str], likeliest: str) -> None:
        super().__init__(
            f"{name}: several sheets hold tables: {quoted(titles)}. Say which to read, like "
            f"sheet = {json.dumps(likeliest, ensure_ascii=False)}."
        )
        self.titles = titles

    def __reduce__(self) -> tuple[type[InputError], tuple[object, ...]]:
        return InputError, self.args


class _Sheet(NamedTuple):
    visible: bool
    rows: Callable[[], Rows]


def _read(data: bytes, name: str, options: Options) -> Grid:
    """The sheet asked for, or else the only one that holds a table."""
    try:
        sheets = _zipped_sheets(data, name) if data.startswith(ZIP) else _xls_sheets(data)
        title = _choose(sheets, name, options.sheet)
        rows = trimmed(sheets[title].rows())
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # of any layer; a panic in Rust is no Exception
        raise InputError(
            f"{name}: can't be read as an Excel workbook. It may be damaged, cut short or "
            "encrypted. Save it again as .xlsx or CSV, without a password."
        ) from error
    others = quoted(other for other in sheets if other != title)
    return Grid(name, f'sheet "{title}"' + (f" (not read: {others})" if others else ""), rows)


def _zipped_sheets(data: bytes, name: str) -> dict[str, _Sheet]:
    import python_calamine as calamine  # most runs read text

    from jsvar.io.readers.workbooks import ods, xlsb, xlsx

    archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(name, sum(part.file_size for part in archive.infolist()), unpacked=True)
    if damaged := archive.testzip():  # also a part that is larger than it says
        raise ValueError(f"{damaged} is damaged")
    parts = {part.casefold(): part for part in archive.namelist()}
    surveys = ods.surveys(archive, name) if "content.xml" in parts else None
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    @functools.lru_cache(maxsize=1)
    def rows(title: str) -> Rows:
        if surveys is not None:
            survey = surveys[title]
        elif "xl/workbook.bin" in parts:
            survey = xlsb.survey(archive, parts["xl/workbook.bin"], title)
        else:
            survey = xlsx.survey(archive, parts["xl/workbook.xml"], title)
        survey.check(f'{name}, sheet "{title}"')
        return survey.restore(book.get_sheet_by_name(title).to_python(skip_empty_area=False))

    return {
        sheet.name: _Sheet(
            sheet.visible == calamine.SheetVisibleEnum.Visible, functools.partial(rows, sheet.name)
        )
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _xls_sheets(data: bytes) -> dict[str, _Sheet]:
    """The format itself limits a sheet to 65,536 rows of 256 cells."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
    )
    formats = {key for key, each in book.format_map.items() if shows_percent(each.format_str or "")}
    percent = {style.xf_index for style in book.xf_list if style.format_key in formats}

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:  # stored as a small number
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in percent:
            return Percent(cell.value)
        return cell.value

    def rows(sheet: Any) -> Rows:
        return [[value(cell) for cell in row] for row in sheet.get_rows()]

    return {s.name: _Sheet(s.visibility == 0, functools.partial(rows, s)) for s in book.sheets()}


def _choose(sheets: dict[str, _Sheet], name: str, sheet: str | int | None) -> str:
    titles = list(sheets)
    if sheet is not None:
        if str(sheet) in sheets:
            return str(sheet)
        if isinstance(sheet, int) and 1 <= sheet <= len(titles):
            return titles[sheet - 1]
        raise InputError(f'{name}: no sheet "{sheet}". {suggest(sheet, titles)}')
    visible = [title for title in titles if sheets[title].visible] or titles
    if len(visible) == 1:
        return visible[0]
    heads = {title: _head(sheets[title]) for title in visible}
    filled = [t for t in visible if any(not all(map(is_blank, row)) for row in heads[t])]
    tables = [t for t in filled if sum(any(map(_is_entry, row)) for row in heads[t]) >= 2]
    found = tables or filled or visible[:1]
    if len(found) > 1:
        raise SeveralSheets(name, found, found[0])
    return found[0]


def _head(sheet: _Sheet) -> Rows:
    try:
        return sheet.rows()[:_PROBE_ROWS]
    except InputError:  # too large, which matters only if it is chosen
        return [[1], [1]]


def _is_entry(cell: object) -> bool:
    """A number, or a sign in a table of restrictions."""
    return is_number(cell) or (isinstance(cell, str) and cell.strip() in ("+", "-", "\u2212"))


FORMAT = Format(lambda data: data.startswith(_MARKS), _read, has_sheets=True)
