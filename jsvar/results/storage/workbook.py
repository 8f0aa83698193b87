"""Tables as the sheets of an .xlsx file, in which text stays text and numbers are numbers."""

import datetime
import io
import math
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jsvar.support import locks
from jsvar.support.errors import InputError
from jsvar.support.wording import printable, text_width

SHEET_ROWS, CELL_CHARACTERS = 1_048_576, 32_767  # Excel's limits
NARROWEST, WIDEST = 12, 100  # characters; the first is what a number takes
_CREATED = datetime.datetime(2000, 1, 1)  # so that the same run gives the same bytes
_ROW_METRES = 20 / 96 * 0.0254  # a row has 20 pixels, of which an inch has 96

Sheet = tuple[str, pd.DataFrame | list[bytes]]  # a name, and a table or PNG files


def write_workbook(path: Path, tables: Iterable[Sheet]) -> None:
    """A table that is too long continues on sheets "name (2)", "name (3)" and so on."""
    import xlsxwriter

    # Rows go to the disk as they are written, so memory doesn't grow with them.
    with locks.scratch(path.parent) as scratch:
        options = {"constant_memory": True, "tmpdir": str(scratch), "use_zip64": True}
        try:
            with xlsxwriter.Workbook(scratch / "tmp.xlsx", options) as book:
                book.set_properties({"created": _CREATED})
                for name, table in tables:
                    if isinstance(table, list):
                        _write_pictures(book, name, table)
                        continue
                    starts = range(0, max(len(table), 1), SHEET_ROWS - 1)
                    for number, first in enumerate(starts, 1):
                        title = name if number == 1 else f"{name} ({number})"
                        _write_sheet(book, title, table.iloc[first : first + SHEET_ROWS - 1])
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError behind it
        (scratch / "tmp.xlsx").rename(path)


def _write_pictures(book: Any, title: str, pictures: list[bytes]) -> None:
    sheet, row = book.add_worksheet(title), 0
    sheet.hide_gridlines(2)
    for number, png in enumerate(pictures, 1):
        sheet.insert_image(row, 0, f"chart{number}.png", {"image_data": io.BytesIO(png)})
        height, a_metre = struct.unpack_from(">I", png, 20) + struct.unpack_from(
            ">I", png, png.index(b"pHYs") + 8
        )
        row += math.ceil(height / a_metre / _ROW_METRES) + 1


def _cells(column: pd.Series) -> list[Any]:
    if column.dtype.kind in "biuf":
        return column.tolist()
    if column.dtype == object:
        return [v if v is None or isinstance(v, int | float) else printable(v) for v in column]
    codes, labels = column.factorize()
    texts = [printable(label) for label in labels]
    return [texts[code] for code in codes]


def _write_sheet(book: Any, title: str, table: pd.DataFrame) -> None:
    sheet, columns = book.add_worksheet(title), [_cells(table[name]) for name in table]
    for place, (name, cells) in enumerate(zip(table, columns, strict=True)):
        numeric = table[name].dtype.kind in "iuf"
        texts = () if numeric else {cell for cell in cells if isinstance(cell, str)}
        width = max([NARROWEST, len(name) + 3, *map(text_width, texts)])
        # The text format keeps a name from becoming a formula when its cell is edited.
        style: dict[str, Any] = {"num_format": "@"} if texts and table[name].dtype != object else {}
        if not numeric:
            style |= {"align": "left", "valign": "top", "text_wrap": width > WIDEST}
        sheet.set_column(place, place, min(width, WIDEST) + 1, book.add_format(style))
        header = {"bold": True, "bottom": 1, "align": "center" if numeric else "left"}
        sheet.write_string(0, place, name, book.add_format(header))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), len(columns) - 1)
    plain = book.add_format()
    for row, line in enumerate(zip(*columns, strict=True), 1):
        for place, cell in enumerate(line):
            if isinstance(cell, str):
                _write_text(sheet, row, place, cell, plain)
            elif isinstance(cell, bool):
                sheet.write_boolean(row, place, cell)
            elif cell is None or cell != cell:  # NaN leaves the cell empty
                continue
            elif abs(cell) == math.inf or (isinstance(cell, int) and abs(cell) >= 10**15):
                sheet.write_string(row, place, str(cell))  # a seed would lose its last digits
            else:
                sheet.write_number(row, place, cell)


def _write_text(sheet: Any, row: int, place: int, text: str, plain: Any) -> None:
    if len(text) > CELL_CHARACTERS:
        raise InputError(
            f'"{text[:40]}..." has {len(text):,} characters, and a cell holds '
            f"{CELL_CHARACTERS:,}. Shorten it to export a workbook."
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # which XlsxWriter takes for markup
        sheet.write_rich_string(row, place, text[:1], plain, text[1:])
    else:
        sheet.write_string(row, place, text)
