"""Writing files so that no crash leaves half of one."""

import contextlib
import glob
import os
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from jsvar.support.errors import InputError
from jsvar.support.locations import Location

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
        os.replace(temporary, path)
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
