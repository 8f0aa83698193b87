"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence

from jsvar.data.readers.contract import Format
from jsvar.data.readers.grid import Grid, trimmed
from jsvar.data.readers.numbers import is_number, read_number
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError

# UTF-32 comes first because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# In order of precedence: a comma may be a decimal mark, and any file may have spaces.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_PROBE_LINES = 200
_OTHERS = {
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
    b"$FL2": "an SPSS file",
    b"RDX": "an R file",
}


def _read(data: bytes, name: str, options: Options) -> Grid:
    """Decode and split a CSV, TSV or space-separated file."""
    for mark, kind in _OTHERS.items():
        if data.startswith(mark) and b"\0" in data:
            raise InputError(f"{name}: this is {kind}. Save the table as CSV or an Excel workbook.")
    text, encoding = _decode(data, name, options.encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"{name}: this is not a text file. Save it as CSV or as an Excel workbook."
        )
    if re.match(r"\s*(?:<[!?a-zA-Z][^,;\t\n]*>|<\?xml|<html|[{\[]\s*[{\[\"])", text):
        raise InputError(
            f"{name}: this is a web page, XML or JSON, not a table. Save or download it as CSV."
        )
    lines = re.findall(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text)
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?[;,\s]*', "".join(lines[:1]), re.IGNORECASE):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator(lines, options.decimal)
    if separator == " ":
        lines = [line.replace("\t", " ").removeprefix("# ").strip() + "\n" for line in lines]
    rows = list(_records(lines, separator, name))
    about = f"{encoding}, separated by {_SEPARATORS[separator]}"
    return Grid(name, about, trimmed(rows), [len(row) for row in rows], separator)


def _decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and not encoding and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    stated = marked or encoding
    try:
        return data.decode(stated or "utf-8"), stated or "utf-8"
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    # Digits read the same in every code page, so a wrong one can only garble names. Western text
    # has few accented letters in a row; other scripts have many.
    if not stated and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d\0]", data):
        return data.decode("cp1252"), "cp1252 (assumed; set encoding if names look wrong)"
    line = data.count(b"\n", 0, start) + 1
    raise InputError(
        f"{name}, row {line}: this is not {stated or 'utf-8'} text. Save the file as CSV in UTF-8, "
        'or name its code page in [data], like encoding = "cp1251".'
    )


def _separator(lines: Sequence[str], decimal: str | None) -> str:
    """The first separator that splits about as many lines as any other does."""
    filled = [line.strip("\r\n") for line in lines if line.strip()]
    start = max(len(filled) - _PROBE_LINES, 0) // 2
    probe = [re.sub(r'"[^"]*"', "x", line) for line in filled[start : start + _PROBE_LINES]]
    splits = {mark: sum(mark in line for line in probe) for mark in "\t;|,"}
    # A tab beside another separator is padding.
    splits["\t"] -= sum(bool(re.search(r"[,;]\t|\t[,;]", line)) for line in probe)
    mark = next(mark for mark in splits if 2 * splits[mark] >= max(splits.values()))
    if mark != "\t" or not splits[mark]:
        spaced = sum(_is_spaced(line) for line in probe)
        if 2 * spaced > len(probe) and (mark == "," or 2 * splits[mark] < spaced):
            return " "
    if mark == decimal == "," and "," not in filled[0]:  # one column, with decimal commas
        return ";"
    return mark if splits[mark] else ","


def _is_spaced(line: str) -> bool:
    """Whether the line is a label, then numbers with only spaces between them."""
    words = line.split()
    if len(words) < (3 if "," in line else 2) or any(word.endswith(",") for word in words):
        return False
    return all(is_number(word) or read_number(word) is not None for word in words[1:])


def _records(lines: Sequence[str], separator: str, name: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for record in reader:
            if reader.line_num > done + 1:
                # A cell may span lines, but a quote that never closes would swallow rows unseen.
                span = lines[done : reader.line_num]
                list(csv.reader(span, delimiter=separator, skipinitialspace=True, strict=True))
            done = reader.line_num
            yield record
    except csv.Error:
        raise InputError(
            f"{name}, row {done + 1}: a quotation mark is not closed, or a cell is far too long. "
            "Correct the row."
        ) from None


FORMAT = Format(lambda data: True, _read)
