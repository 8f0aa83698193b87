"""Tables as the sheets of an .xlsx file, in which text stays text and numbers are numbers.

XlsxWriter lays out the workbook: its sheets, formats, headers and pictures. It would take seconds
over a large model's cells, so Arrow spells those, a column at a time, as SpreadsheetML (ECMA-376,
part 1, section 18.3.1).
"""

import datetime
import html
import io
import math
import re
import struct
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar.backend.platforms import one_ahead
from jsvar.support import locks
from jsvar.support.errors import InputError
from jsvar.support.wording import printable, text_width

SHEET_ROWS, CELL_CHARACTERS = 1_048_576, 32_767  # Excel's limits
NARROWEST, WIDEST = 12, 100  # characters; the first is what a number takes
_CREATED = datetime.datetime(2000, 1, 1)  # so that the same run gives the same bytes
_ROW_METRES = 20 / 96 * 0.0254  # a row has 20 pixels, of which an inch has 96
_ROWS = 4096  # that are spelt at a time
_CELL_BYTES = 100  # at most, without a cell's text

Sheet = tuple[str, pd.DataFrame | list[bytes]]  # a name, and a table or PNG files


def write_workbook(path: Path, tables: Iterable[Sheet]) -> None:
    """A table that is too long continues on sheets "name (2)", "name (3)" and so on."""
    import xlsxwriter

    layout, bodies = io.BytesIO(), {}
    with xlsxwriter.Workbook(layout, {"in_memory": True}) as book:
        book.set_properties({"created": _CREATED})
        for name, table in tables:
            if isinstance(table, list):
                _write_pictures(book, name, table)
                continue
            for number, first in enumerate(range(0, max(len(table), 1), SHEET_ROWS - 1), 1):
                rows = table.iloc[first : first + SHEET_ROWS - 1]
                size = _lay_out(book, name if number == 1 else f"{name} ({number})", rows)
                bodies[f"xl/worksheets/sheet{len(book.worksheets())}.xml"] = rows, size
    with locks.scratch(path.parent) as scratch:
        # The usual level of compression takes three times as long, for a file a tenth smaller.
        file = zipfile.ZipFile(scratch / "tmp.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1)
        with zipfile.ZipFile(layout) as parts, file:
            for name in parts.namelist():
                table, size = bodies.get(name, (None, 0))
                with file.open(name, "w", force_zip64=size > zipfile.ZIP64_LIMIT) as part:
                    part.writelines(one_ahead(_filled(parts.read(name), table)))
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


def _lay_out(book: Any, title: str, table: pd.DataFrame) -> int:
    """A sheet with its header, and its last row blank. Returns a bound on its rows' bytes."""
    sheet, size = book.add_worksheet(title), 0
    for place, (name, column) in enumerate(table.items()):
        numeric, mixed = column.dtype.kind in "iuf", column.dtype == object
        values = () if numeric else column if mixed else column.dropna().unique()
        texts = {printable(value) for value in values if _is_text(value)}
        width = max([NARROWEST, len(name) + 3, *map(text_width, texts)])
        size += len(table) * (_CELL_BYTES + 7 * max(map(len, texts), default=0))
        # The text format keeps a name from becoming a formula when its cell is edited.
        style: dict[str, Any] = {"num_format": "@"} if texts and not mixed else {}
        if not numeric:
            style |= {"align": "left", "valign": "top", "text_wrap": width > WIDEST}
        sheet.set_column(place, place, min(width, WIDEST) + 1, cells := book.add_format(style))
        sheet.write_blank(len(table), place, None, cells)
        header = {"bold": True, "bottom": 1, "align": "center" if numeric else "left"}
        sheet.write_string(0, place, name, book.add_format(header))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    return size


def _filled(part: bytes, table: pd.DataFrame | None) -> Iterator[bytes | memoryview]:
    """One part of the workbook. In a sheet, the table's rows take the place of the blank one."""
    if table is not None and len(table):
        start, end = part.rindex(b"<row "), part.index(b"</sheetData>")
        yield part[:start]
        blanks = re.findall(r'<c r="([A-Z]+)\d+"( s="\d+")?/>', part[start:end].decode())
        yield from _rows(table, blanks)
        part = part[end:]
    yield part


def _rows(table: pd.DataFrame, columns: list[tuple[str, str]]) -> Iterator[memoryview]:
    """Runs of <row> elements. Each column has its letters, and its attribute for a style."""
    import pyarrow as pa
    import pyarrow.compute as pc

    for first in range(0, len(table), _ROWS):
        rows = table.iloc[first : first + _ROWS]
        numbers = pa.array(np.arange(len(rows)) + first + 2).cast(pa.string())
        pieces = ['<row r="', numbers, '">']
        for (letters, style), (_, column) in zip(columns, rows.items(), strict=True):
            pieces += [f'<c r="{letters}', numbers, f'"{style}', *_cells(column)]
        joined = pc.binary_join_element_wise(*pieces, "</row>", "")
        yield memoryview(joined.buffers()[2])[: pc.sum(pc.binary_length(joined)).as_py()]


def _cells(column: pd.Series) -> list[Any]:
    """`_cell` for a whole column, in pieces: Arrow's arrays, and texts that all rows share."""
    import pyarrow as pa

    if column.dtype == float and np.isfinite(values := column.to_numpy()).all():
        return ["><v>", pa.array(values).cast(pa.string()), "</v></c>"]
    if column.dtype == object:  # in which `factorize` would take True for 1
        return [pa.array([*map(_cell, column)])]
    codes, values = column.factorize(use_na_sentinel=False)
    return [pa.array([*map(_cell, values.tolist())]).take(codes)]


def _is_text(value: object) -> bool:
    return not (value is None or value is pd.NA or isinstance(value, int | float | np.bool_))


def _cell(value: Any) -> str:
    """What follows a <c> element's place and style. NaN leaves the cell empty."""
    if not _is_text(value):
        if pd.isna(value):
            return "/>"
        if isinstance(value, bool | np.bool_):
            return f' t="b"><v>{int(value)}</v></c>'
        # A seed would lose its last digits.
        if abs(value) < (10**15 if isinstance(value, int) else math.inf):
            return f"><v>{value}</v></c>"
    if len(text := printable(value)) > CELL_CHARACTERS:
        raise InputError(
            f'"{text[:40]}..." has {len(text):,} characters, and a cell holds '
            f"{CELL_CHARACTERS:,}. Shorten it to export a workbook."
        )
    # A reader takes _x0041_ for A, unless its first underscore is spelt that way too.
    text = re.sub("_(?=x[0-9a-fA-F]{4}_)", "_x005F_", html.escape(text, quote=False))
    return f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
