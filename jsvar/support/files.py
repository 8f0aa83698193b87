"""Users' paths, and writing files so that no crash leaves half of one."""

import contextlib
import errno
import functools
import glob
import os
import re
import secrets
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jsvar.support.errors import InputError

Location = str | os.PathLike[str]


def as_path(folder: Location) -> Path:
    if not isinstance(folder, str | os.PathLike) or not (text := os.fspath(folder)) or "\0" in text:
        raise InputError(f'A folder is given by its path, such as "out", not {folder!r}.')
    return Path(os.path.expanduser(folder))


def stem(name: str) -> str:
    """A file's name without its extension, or without both of one like .csv.gz."""
    return Path(re.sub(r"(?i)(?<=.)\.(?:gz|bz2|xz|zip)$", "", name)).stem


def slug(prefix: str, number: int, name: str) -> str:
    """A file's stem. The number keeps apart names that differ only in case or in punctuation."""
    words = "-".join(re.findall(r"\w+", name))[:40]
    return f"{prefix}-{number}-{words}".rstrip("-")


_PAUSES = 0.02, 0.1, 0.3, 1.0  # seconds before a rename is tried again
_ABANDONED_SECONDS = 3600  # no live writer leaves its temporary file untouched for this long


@contextlib.contextmanager
def atomic(path: Location) -> Iterator[Path]:
    """Yield a temporary path that replaces `path`, flushed to disk, if the block ends well."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(path)
        yield temporary
        flush(temporary)
        _replace(temporary, path)
    except OSError as error:
        raise InputError(
            f"{path}: can't be written ({error.strerror or error}). Check that the disk has room, "
            "that the folder is writable and that no other program holds the file open."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
    with contextlib.suppress(OSError):  # Windows and some network drives can't flush a folder
        flush(path.parent)


def _replace(temporary: Path, path: Path) -> None:
    """A virus scanner or an indexer may hold either file for a moment."""
    for pause in _PAUSES:
        try:
            return os.replace(temporary, path)
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            time.sleep(pause)
    return os.replace(temporary, path)


def flush(path: Path) -> None:
    """Wait until `path` is on the disk. A full disk may show only here."""
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _remove_abandoned(path: Path) -> None:
    """Remove the temporary files that killed writers of `path` left behind."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
        with contextlib.suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink()


if TYPE_CHECKING:
    import pandas as pd


_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some locales split cells at ; or a tab


def write_csv(frame: "pd.DataFrame", path: Location) -> None:
    """Write `csv_bytes(frame)` atomically."""
    with atomic(path) as temporary:
        temporary.write_bytes(csv_bytes(frame))


def csv_bytes(frame: "pd.DataFrame") -> bytes:
    """The columns, without the index, as UTF-8 CSV with every digit and missing values empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    columns = []
    for name, column in frame.items():
        spell = str if column.dtype.kind in "iuf" else _cell
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        columns.append([_cell(name), *("" if missing else spell(cell) for cell, missing in cells)])
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True)).encode()


def _cell(value: object) -> str:
    text = str(value)
    if isinstance(value, int | float):
        return text
    return _harmless(text)


@functools.lru_cache(maxsize=1024)
def _harmless(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
