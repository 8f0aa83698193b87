"""File locks that don't outlive a killed process.

They are the operating system's where the file system has them. Elsewhere a lock is a lease: a
marker file that its holder keeps touching, and that others may take once it has lain still.
"""

import contextlib
import errno
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from jsvar.support.errors import InputError, check_names

LEASE_SECONDS, TOUCH_SECONDS = 30.0, 1.0
_SCRATCH = "tmp", ".lock"  # how the names in a scratch folder start
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}


class Hold:
    """True if the lock was had."""

    def __init__(self, lock: filelock.BaseFileLock) -> None:
        self._lock = lock

    def __bool__(self) -> bool:
        return self._lock.is_locked

    @property
    def lost(self) -> bool:
        """Whether another process took the lease over, as it may while this one is suspended."""
        if not isinstance(lease := self._lock, filelock.SoftFileLease):
            return False
        try:
            return str(lease.token) not in Path(lease.lock_file).read_text("ascii", "replace")
        except FileNotFoundError:
            return True


@contextlib.contextmanager
def locked(path: Path, wait: bool = False) -> Iterator[Hold]:
    """Hold the lock for the block, if it can be had."""
    kind = os.environ.get("JSVAR_LOCKS") or "system"
    check_names([kind], ["system", "lease"], "kind of lock", "JSVAR_LOCKS")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = (_system(path, wait) if kind == "system" else None) or _lease(path, wait)
    except (OSError, RuntimeError) as error:
        cause = f" ({error.strerror})" if isinstance(error, OSError) and error.strerror else ""
        raise InputError(
            f"{path.parent}: can't write or lock a file there{cause}. Choose another folder, "
            "or if only its locks are at fault, set JSVAR_LOCKS=lease."
        ) from error
    try:
        yield Hold(lock)
    finally:
        lock.release()


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    """A folder for temporary files. It is locked, so that others can tell when its owner died."""
    folder = tempfile.TemporaryDirectory(prefix=".jsvar-", dir=parent)
    with folder as name, locked(Path(name, ".lock")):
        yield Path(name)


def clear_scratch(parent: Path) -> None:
    """Remove the scratch folders that killed processes left, and none that holds other files."""
    for folder in parent.glob(".jsvar-" + "[a-z0-9_]" * 8):
        with contextlib.suppress(OSError, InputError):
            names = [] if folder.is_symlink() else os.listdir(folder)
            begun = bool(names) or time.time() - folder.lstat().st_mtime > LEASE_SECONDS
            if begun and not folder.is_symlink() and all(n.startswith(_SCRATCH) for n in names):
                with locked(folder / ".lock") as had:
                    abandoned = bool(had)
                if abandoned:
                    shutil.rmtree(folder)


def _system(path: Path, wait: bool) -> filelock.BaseFileLock | None:
    # filelock's own fallback would outlive a process that is killed on another node.
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(-1 if wait else 0)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        warnings.warn(
            f"The file system of {path.parent} has no locks, so marker files stand in for them. "
            "Set JSVAR_LOCKS=lease for every process that uses it, which also ends this warning.",
            stacklevel=1,
        )
        return None
    return lock


def _lease(path: Path, wait: bool) -> filelock.BaseFileLock:
    """A held marker is watched until it is touched or lapses, since nodes' clocks may differ."""
    marker = path.with_name(f"{path.name}.lease")
    lock = filelock.SoftFileLease(
        marker, lease_duration=LEASE_SECONDS, heartbeat_interval=TOUCH_SECONDS
    )
    first = _touched(marker)
    while not lock.is_locked:
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(TOUCH_SECONDS / 4)
        if not wait and _touched(marker) not in (first, None):
            break
    return lock


def _touched(marker: Path) -> int | None:
    try:
        with marker.open("rb") as stream:  # NFS looks afresh only when a file is opened
            return os.fstat(stream.fileno()).st_mtime_ns
    except FileNotFoundError:
        return None
