"""Delimited text: its separator and its cells."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from jsvar.io.readers import spaced
from jsvar.io.readers.contract import Format, Grid, Options, check_shape, trimmed
from jsvar.io.readers.text import Text, read_text
from jsvar.support.errors import InputError

# In order of precedence: a comma may be a decimal mark, and any file may have spaces.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_PROBE_LINES = 200
_PROBE_CHARACTERS = 2000  # of each
_SHARING_ROWS = 20_000


def _read(data: bytes, name: str, options: Options) -> Grid:
    """Decode and split a CSV, TSV or space-separated file."""
    text = read_text(data, name, options.encoding)
    head = next(text.pieces(), "").split("\n")
    declared = re.fullmatch(r'"?sep=([\t;|, ])"?[;,\s]*', head[0], re.IGNORECASE)
    separator = declared[1] if declared else _separator(head, options.decimal)
    _check_cells(text, separator)
    lines = chain([""], islice(text.lines(), 1, None)) if declared else text.lines()
    about = f"{text.about}, separated by {_SEPARATORS[separator]}"
    if separator == " ":
        split, how = spaced.split(list(lines))
        records, about = iter(split), about + how
    else:
        records = _records(lines, separator, name, b'"' in data)
    rows: list[Sequence[object]] = []
    lengths: list[int] = []
    while batch := list(islice(records, _SHARING_ROWS)):
        lengths += map(len, batch)
        check_shape(name, columns=max(lengths[-len(batch) :]))
        share = {"": ""}.setdefault  # long tables repeat their labels, and one copy will do
        rows += trimmed([tuple(map(share, row, row)) for row in batch])
    return Grid(name, about, rows, lengths, separator)


def _check_cells(text: Text, separator: str) -> None:
    cells = 0
    for piece in text.pieces():
        if separator == " ":
            cells += len(piece.split())
        else:
            unquoted = "".join(piece.split('"')[::2])
            cells += unquoted.count(separator) + unquoted.count("\n") + 1
        first = "".join(piece.partition("\n")[0].split('"')[::2])
        width = len(first.split(None if separator == " " else separator))
        check_shape(text.name, columns=width, cells=cells)


def _separator(lines: Sequence[str], decimal: str | None) -> str:
    """The first separator that splits about as many lines as any other does."""
    filled = [line for line in lines if line.strip()] or [""]
    start = max(len(filled) - _PROBE_LINES, 0) // 2
    probe = [re.sub(r'"[^"]*"', "x", line) for line in filled[start : start + _PROBE_LINES]]
    splits = {mark: sum(mark in line for line in probe) for mark in "\t;|,"}
    # A tab beside another separator is padding.
    splits["\t"] -= sum(bool(re.search(r"[,;]\t|\t[,;]", line)) for line in probe)
    mark = next(mark for mark in splits if 2 * splits[mark] >= max(splits.values()))
    if mark != "\t" or not splits[mark]:
        cut = [
            line[:_PROBE_CHARACTERS].rpartition(" ")[0] if len(line) > _PROBE_CHARACTERS else line
            for line in probe
        ]
        count = sum(map(spaced.is_spaced, cut))
        if 2 * count > len(probe) and (mark == "," or 2 * splits[mark] < count):
            return " "
    if mark == decimal == "," and "," not in filled[0]:  # one column, with decimal commas
        return ";"
    return mark if splits[mark] else ","


def _records(lines: Iterator[str], separator: str, name: str, quotes: bool) -> Iterator[list[str]]:
    span: list[str] = []  # the lines of the record in hand

    def feed() -> Iterator[str]:
        for line in lines:
            span.append(line := line + "\n")
            yield line

    reader, done = (
        csv.reader(feed() if quotes else lines, delimiter=separator, skipinitialspace=True),
        0,
    )
    try:
        for record in reader:
            if len(span) > 1:
                # A cell may span lines, but a quote that never closes would swallow rows unseen.
                list(csv.reader(span, delimiter=separator, skipinitialspace=True, strict=True))
            done = reader.line_num
            span.clear()
            yield record
    except csv.Error:
        raise InputError(
            f"{name}, row {done + 1}: a quotation mark is not closed, or a cell is far too long. "
            "Correct the row."
        ) from None


FORMAT = Format(lambda data: True, _read)
