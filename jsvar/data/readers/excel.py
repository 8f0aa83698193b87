"""The cells of one sheet of an Excel workbook."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from jsvar.data.readers.contract import Format
from jsvar.data.readers.grid import Grid, trimmed
from jsvar.data.readers.numbers import is_blank, is_number
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError, suggest

Rows = Iterable[Sequence[object]]
_PROBE_ROWS = 300
_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class _Sheet(NamedTuple):
    visible: bool
    rows: Callable[[], Rows]


def _read(data: bytes, name: str, options: Options) -> Grid:
    """The sheet asked for, or else the only one that holds a table."""
    try:
        with warnings.catch_warnings():
            # These are about styles and other things that saving the workbook again would lose.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            sheets = _xlsx_sheets(data) if data.startswith(b"PK") else _xls_sheets(data)
            title = _choose(sheets, name, options.sheet)
            rows = trimmed(sheets[title].rows())
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged archive fails in the zip, XML or Excel layer
        raise InputError(
            f"{name}: can't be read as an Excel workbook ({error}). If it is an archive, unpack "
            "it; otherwise save it again as .xlsx or CSV, without a password."
        ) from None
    others = ", ".join(f'"{other}"' for other in sheets if other != title)
    return Grid(name, f'sheet "{title}"' + (f" (not read: {others})" if others else ""), rows)


def _xlsx_sheets(data: bytes) -> dict[str, _Sheet]:
    import openpyxl  # slow to import, and most runs read text

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a size that cuts the data short
        rows = partial(sheet.iter_rows, values_only=True)
        sheets[sheet.title] = _Sheet(sheet.sheet_state == "visible", rows)
    return sheets


def _xls_sheets(data: bytes) -> dict[str, _Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:  # stored as a small number
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def rows(sheet: Any) -> Rows:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {s.name: _Sheet(s.visibility == 0, partial(rows, s)) for s in book.sheets()}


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
    heads = {title: list(islice(sheets[title].rows(), _PROBE_ROWS)) for title in visible}
    filled = [t for t in visible if any(not all(map(is_blank, row)) for row in heads[t])]
    tables = [t for t in filled if sum(any(map(_is_entry, row)) for row in heads[t]) >= 2]
    found = tables or filled or visible[:1]
    if len(found) > 1:
        listed = ", ".join(f'"{title}"' for title in found)
        raise InputError(
            f"{name}: several sheets hold tables: {listed}. Say which to read, like "
            f'sheet = "{found[0]}".'
        )
    return found[0]


def _is_entry(cell: object) -> bool:
    """A number, or a sign in a table of restrictions."""
    return is_number(cell) or (isinstance(cell, str) and cell.strip() in ("+", "-", "\u2212"))


FORMAT = Format(lambda data: data.startswith(_MARKS), _read, has_sheets=True)
