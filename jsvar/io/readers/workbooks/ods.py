"""The surveys of the sheets in an OpenDocument spreadsheet."""

import zipfile
from collections import defaultdict
from itertools import product
from xml.etree import ElementTree

from jsvar.io.readers.contract import check_shape
from jsvar.io.readers.workbooks.survey import Survey

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def surveys(archive: zipfile.ZipFile, name: str) -> dict[str, Survey]:
    """All are checked at once, since calamine reads them all when it opens the file."""
    found: dict[str, Survey] = defaultdict(Survey)
    sheet, row, cells = Survey(), 0, 0
    for event, element in ElementTree.iterparse(archive.open("content.xml"), ("start", "end")):
        if element.tag == _TABLE + "table" and event == "start":
            sheet, row = found[element.get(_TABLE + "name", "")], 0
        elif element.tag == _TABLE + "table-row" and event == "end":
            rows, column = range(row, row := row + _repeats(element, "rows")), 0
            for cell in element:
                columns = range(column, column := column + _repeats(cell, "columns"))
                if cell.get(_TYPE):
                    sheet.count(row - 1, column - 1, len(rows) * len(columns))
                    check_shape(name, cells=(cells := cells + len(rows) * len(columns)))
                if cell.get(_CALC_TYPE) == "error":
                    text = "".join(cell.itertext()).strip()
                    sheet.errors |= dict.fromkeys(product(rows, columns), text)
                elif cell.get(_TYPE) == "percentage":
                    sheet.percents += product(rows, columns)
            element.clear()
    for title, sheet in found.items():
        sheet.check(f'{name}, sheet "{title}"')
    check_shape(name, cells=sum(sheet.height * sheet.width for sheet in found.values()))
    return found


def _repeats(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}-repeated", 1))
