"""A text file's bytes to lines, a piece at a time so that a large file is never held twice."""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

from jsvar.io.readers.contract import check_shape
from jsvar.support import limits
from jsvar.support.errors import InputError

# UTF-32 comes first because its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHERS = {b"%PDF": "a PDF", b"\x89HDF": "an HDF5 file", b"$FL2": "an SPSS file"}
_OTHERS |= {b"RDX": "an R file", b"X\n\0\0": "an R file"}
_MARKUP = re.compile(r"\s*(?:<[!?a-zA-Z][^,;\t\n]*>|<\?xml|<html|[{\[]\s*[{\[\"])")
_PIECE = 2**22  # bytes
_LONGEST_LINE = 1000 * limits.COLUMNS


class Text(NamedTuple):
    data: bytes
    name: str
    encoding: str
    assumed: bool = False

    @property
    def about(self) -> str:
        return self.encoding + " (assumed; set encoding if names look wrong)" * self.assumed

    def pieces(self) -> Iterator[str]:
        """Runs of whole lines, joined by single line feeds."""
        decoder, rest = codecs.getincrementaldecoder(self.encoding)(), ""
        for start in range(0, len(self.data), _PIECE):
            last = start + _PIECE >= len(self.data)
            text = rest + decoder.decode(self.data[start : start + _PIECE], last)
            text = text if start else text.lstrip("\ufeff")
            text = text.rstrip("\x1a\0") if last else text
            whole = text.rstrip("\r")  # a line feed may follow in the next piece
            end = len(text) if last else max(whole.rfind("\n"), whole.rfind("\r")) + 1
            text, rest = text[:end], text[end:]
            if len(rest) > _LONGEST_LINE:
                check_shape(self.name, columns=len(rest))
            if "\r" in text:
                text = re.sub(r"(?<!\r)\r++\n", "\n", text).replace("\r", "\n")
            if text:
                yield text.removesuffix("\n")

    def lines(self) -> Iterator[str]:
        for piece in self.pieces():
            yield from piece.split("\n")


def read_text(data: bytes, name: str, encoding: str | None) -> Text:
    """Settle the encoding, and refuse what is no table or has too many lines."""
    for mark, kind in _OTHERS.items():
        if data.startswith(mark) and b"\0" in data:
            raise InputError(f"{name}: this is {kind}. Save the table as CSV or an Excel workbook.")
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if not marked and not encoding and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    stated = marked or encoding
    line = _first_undecodable(text := Text(data, name, stated or "utf-8"))
    # Digits read the same in every code page, so a wrong one can only garble names. Western text
    # has few accented letters in a row; other scripts have many.
    if line and not stated and not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d\0]", data):
        line = _first_undecodable(text := Text(data, name, "cp1252", assumed=True))
    if line:
        raise InputError(
            f"{name}, row {line}: this is not {text.encoding} text. Save the file as CSV in UTF-8, "
            'or name its code page in [data], like encoding = "cp1251".'
        )
    return text


def _first_undecodable(text: Text) -> int | None:
    lines = 0
    try:
        for piece in text.pieces():
            if "\0" in piece:
                raise InputError(
                    f"{text.name}: this is not a text file. Save it as CSV or as an Excel workbook."
                )
            if not lines and _MARKUP.match(piece):
                raise InputError(
                    f"{text.name}: this is a web page, XML or JSON, not a table. Save or download "
                    "it as CSV."
                )
            check_shape(text.name, rows=(lines := lines + piece.count("\n") + 1))
    except UnicodeError as error:
        return lines + getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0)) + 1
    return None
