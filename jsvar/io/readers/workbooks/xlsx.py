"""The survey of a sheet in an .xlsx or .xlsm file."""

import datetime as dt
import functools
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

from jsvar.io.readers.workbooks.survey import PERCENT_FORMATS, Survey, shows_percent

# An XML parser would take four times as long as calamine itself.
_TAG = re.compile(
    rb'<(?:\w+:)?(c|row)(?=[\s/>])(?: r="([A-Z]*)(\d+)")?([^>]*)>\s*+'
    rb"(?:<(?:\w+:)?f\b[^>]*+>(?:[^<]*+</(?:\w+:)?f>)?\s*+)?"
    rb"(?:<(?:\w+:)?v(?: [^>/]*)?>([^<]+)|<(?:\w+:)?(is)\b)?"
)
_ATTRIBUTE = re.compile(rb"""\s(\w+)\s*=\s*["']([^"']*)""")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_PIECE = 2**22


def targets(archive: zipfile.ZipFile, workbook: str) -> dict[str, str]:
    """The parts that a workbook refers to, by the names that it uses for them."""
    folder, name = posixpath.split(workbook)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    paths = {path.casefold(): path for path in archive.namelist()}
    found = {}
    for link in links:
        path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
        kind = link.attrib["Type"].rpartition("/")[2]
        if path.casefold() in paths:
            found[link.attrib["Id"]] = found[kind] = paths[path.casefold()]
    return found


def survey(archive: zipfile.ZipFile, workbook: str, title: str) -> Survey:
    parts, book = targets(archive, workbook), ElementTree.fromstring(archive.read(workbook))
    sheet = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == title)
    part = parts[next(value for key, value in sheet.items() if key.endswith("}id"))]
    percent = _percent_styles(archive.read(parts["styles"])) if "styles" in parts else set()
    found = Survey()
    if any(each.get("date1904") in ("1", "true") for each in book.iterfind("{*}workbookPr")):
        found.epoch = dt.datetime(1904, 1, 1)
    row = column = -1
    for piece in _pieces(archive.open(part)):
        for tag, letters, digits, rest, value, inline in _TAG.findall(piece):
            reference, style, error = _attributes(rest)
            if reference:
                letters, digits = reference
            if tag == b"row":
                row, column = int(digits) - 1 if digits else row + 1, -1
                continue
            row, column = (int(digits) - 1, _column(letters)) if digits else (row, column + 1)
            if not value and not inline:
                continue
            found.count(row, column)
            if error:
                found.errors[row, column] = value.decode(errors="replace")
            elif style in percent:
                found.percents.append((row, column))
            elif style and (value == b"0" or (value[:1] == b"-" and value[1:].isdigit())):
                found.early[row, column] = float(value)
    return found


def _pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Runs of whole rows."""
    rest = b""
    while piece := stream.read(_PIECE):
        end = _ROW_END.search(piece, max(len(piece) - 2**16, 0)) or _ROW_END.search(piece)
        if end:
            yield rest + piece[: end.end()]
        rest = piece[end.end() :] if end else rest + piece
    yield rest


@functools.lru_cache(maxsize=4096)
def _attributes(text: bytes) -> tuple[tuple[bytes, bytes] | None, int, bool]:
    """A cell's reference if it is here, its style, and whether it holds an error."""
    found = dict(_ATTRIBUTE.findall(text))
    place = re.fullmatch(rb"([A-Z]*)(\d+)", found.get(b"r", b"").upper())
    return place and (place[1], place[2]), int(found.get(b"s") or 0), found.get(b"t") == b"e"


@functools.lru_cache(maxsize=2**14)
def _column(letters: bytes) -> int:
    return functools.reduce(lambda number, letter: 26 * number + letter - 64, letters, 0) - 1


def _percent_styles(content: bytes) -> set[int]:
    styles = ElementTree.fromstring(content)
    formats = {str(number): True for number in PERCENT_FORMATS}
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        formats[each.get("numFmtId", "")] = shows_percent(each.get("formatCode", ""))
    listed = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {number for number, style in listed if formats.get(style.get("numFmtId", ""))}
