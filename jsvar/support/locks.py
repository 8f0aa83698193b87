"""File locks that the operating system lets go of when a process dies."""

import contextlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from jsvar.support.errors import InputError

# On a file system without locks, newer filelock uses marker files, which outlive a killed process.
_NATIVE_ONLY: dict[str, Any] = {
    name: False
    for name in inspect.signature(filelock.FileLock.__init__).parameters
    if name == "fallback_to_soft"
}


@contextlib.contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[bool]:
    """Hold the lock for the block, and say whether it was had."""
    lock = filelock.FileLock(path, timeout=-1 if wait else 0, **_NATIVE_ONLY)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        pass
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path.parent}: can't write or lock a file there ({error}). Choose another folder."
        ) from error
    try:
        yield lock.is_locked
    finally:
        lock.release()
