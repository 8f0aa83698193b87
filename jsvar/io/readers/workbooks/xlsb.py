"""The survey of a sheet in an .xlsb file, whose records [MS-XLSB] defines."""

import struct
import zipfile
from collections.abc import Iterator

from jsvar.io.readers.workbooks.survey import PERCENT_FORMATS, Survey, shows_percent
from jsvar.io.readers.workbooks.xlsx import targets

_ROW, _FORMAT, _STYLE, _SHEET, _CELL_STYLES = 0, 44, 47, 156, 617
_FILLED = range(2, 12)
_ERRORS = (3, 11)  # stored, and computed
_NOT_AVAILABLE = 0x2A


def survey(archive: zipfile.ZipFile, workbook: str, title: str) -> Survey:
    parts, links = targets(archive, workbook), {}
    for kind, body in _records(archive.read(workbook)):
        if kind == _SHEET:
            link = _text(body, 8)
            links[_text(body, 12 + 2 * len(link))] = link
    percent = _percent_styles(archive.read(parts["styles"])) if "styles" in parts else set()
    found, row = Survey(), 0
    for kind, body in _records(archive.read(parts[links[title]])):
        if kind == _ROW:
            (row,) = struct.unpack_from("<I", body)
        elif kind in _FILLED:
            column, style = struct.unpack_from("<II", body)
            found.count(row, column)
            if kind in _ERRORS:
                found.errors[row, column] = "#N/A" if body[8] == _NOT_AVAILABLE else "#ERROR!"
            elif style & 0xFFFFFF in percent:
                found.percents.append((row, column))
    return found


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each begins with its kind and its length, in seven bits a byte."""
    at = 0
    while at < len(data):
        numbers = []
        for _ in range(2):
            number = shift = 0
            while True:
                number, at = number | (data[at] & 127) << shift, at + 1
                if data[at - 1] < 128 or (shift := shift + 7) > 21:
                    break
            numbers.append(number)
        yield numbers[0], data[at : (at := at + numbers[1])]


def _text(body: bytes, at: int) -> str:
    (length,) = struct.unpack_from("<i", body, at)
    return body[at + 4 : at + 4 + 2 * max(length, 0)].decode("utf-16-le")


def _percent_styles(data: bytes) -> set[int]:
    formats = dict.fromkeys(PERCENT_FORMATS, True)
    styles: list[int] = []
    for kind, body in _records(data):
        if kind == _FORMAT:
            formats[struct.unpack_from("<H", body)[0]] = shows_percent(_text(body, 2))
        elif kind == _CELL_STYLES:
            styles = []  # those so far were named styles
        elif kind == _STYLE:
            styles.append(struct.unpack_from("<H", body, 2)[0])
    return {number for number, code in enumerate(styles) if formats.get(code)}
