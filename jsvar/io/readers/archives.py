"""A compressed file, or one file of a zip archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

from jsvar.io.readers.contract import check_bytes
from jsvar.support.errors import InputError, suggest
from jsvar.support.wording import quoted

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype", "xl/workbook.xml"}
_ABOUT = re.compile(r"metadata|readme|licen[cs]e", re.IGNORECASE)
_PIECE = 2**24


class Unpacked(NamedTuple):
    data: bytes
    about: str
    took_sheet: bool = False  # whether `sheet` chose the file


def unpack(data: bytes, name: str, sheet: str | int | None) -> Unpacked | None:
    """None for a file that is no archive."""
    try:
        for kind, (mark, opener) in _STREAMS.items():
            if re.match(mark, data):
                return Unpacked(read_at_most(opener(io.BytesIO(data)), name), f"unpacked {kind}")
        if data.startswith(ZIP):
            return _from_zip(zipfile.ZipFile(io.BytesIO(data)), name, sheet)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each method of compression has its own errors
        kind = "an Excel workbook or a zip archive" if data.startswith(ZIP) else "a compressed file"
        raise InputError(
            f"{name}: can't be read as {kind}. It may be damaged, cut short or encrypted. Download "
            "or save it again, without a password."
        ) from error
    return None


def read_at_most(stream: IO[bytes], name: str) -> bytes:
    """All of a stream, whose stated size may be wrong, unless it passes the limit."""
    whole = io.BytesIO()
    while piece := stream.read(_PIECE):
        whole.write(piece)
        check_bytes(name, whole.tell(), unpacked=True)
    return whole.getvalue()


def _from_zip(archive: zipfile.ZipFile, name: str, sheet: str | int | None) -> Unpacked | None:
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None
    files = [
        path
        for path in archive.namelist()
        if not path.endswith("/") and not PurePosixPath(path).name.startswith(".")
    ]
    chosen = [path for path in files if sheet in (path, PurePosixPath(path).name)]
    tables = chosen or [path for path in files if not _ABOUT.search(path)] or files
    if not tables:
        raise InputError(f"{name}: the archive holds no file. Download it again.")
    if len(tables) > 1 and sheet is not None:
        raise InputError(f'{name}, sheet: no file "{sheet}" inside. {suggest(sheet, tables)}')
    if len(tables) > 1:
        raise InputError(
            f"{name}: the archive holds several files: {quoted(tables)}. Unpack it, or say which "
            f'to read, like sheet = "{tables[0]}".'
        )
    check_bytes(name, archive.getinfo(tables[0]).file_size, unpacked=True)
    others = [path for path in files if path != tables[0]]
    about = f'unpacked "{tables[0]}"' + (f" (not read: {quoted(others)})" if others else "")
    return Unpacked(read_at_most(archive.open(tables[0]), name), about, bool(chosen))
