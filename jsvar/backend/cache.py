"""Slow work kept on disk. It is a convenience: whatever goes wrong, the work is done again.

Most entries are machine code inside a pickle. So one is read only from a file that nobody else
could have written, and only if its digest matches both its name and its content.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
import time
from pathlib import Path

SWITCH = "JSVAR_CACHE"
MOST_BYTES, MOST_ENTRIES = 2**28, 2000
_OFF = ("off", "0", "false", "no", "none")
_ABANDONED_SECONDS = 3600
_ENTRY, _PARTIAL = re.compile(r"[0-9a-f]{64}\.entry"), re.compile(r"\.entry-\w+\.partial")
# Opening must neither follow a link nor wait on a pipe.
_READING = os.O_RDONLY | sum(getattr(os, f"O_{f}", 0) for f in ("NOFOLLOW", "NONBLOCK", "BINARY"))


def _private(status: os.stat_result) -> bool:
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def folder() -> Path | None:
    """Where the entries are, or None if the cache is off or has no private place.

    On Windows Python doesn't say who owns a file or may write to it, so no place counts as private.
    """
    chosen = os.environ.get(SWITCH, "")
    if chosen.lower() in _OFF or not hasattr(os, "getuid"):
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME", "")
        path = Path(chosen).expanduser() if chosen else None
        path = path or (Path(home) if os.path.isabs(home) else Path.home() / ".cache") / "jsvar"
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _private(path.stat()) else None
    except (OSError, RuntimeError):
        return None


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _path(place: Path, key: str) -> Path:
    return place / f"{hashlib.sha256(key.encode()).hexdigest()}.entry"


def read(key: str) -> bytes | None:
    """What was written under this key, if it is still there and whole."""
    if (place := folder()) is None:
        return None
    path = _path(place, key)
    try:
        with open(path, "rb", opener=lambda name, _: os.open(name, _READING)) as stream:
            status = os.fstat(stream.fileno())
            if not (stat.S_ISREG(status.st_mode) and _private(status)):
                return None
            seal, content = stream.read(32), stream.read(min(status.st_size, MOST_BYTES))
    except OSError:
        return None
    if seal != _seal(key, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the entries that were used longest ago go first
    return content


def write(key: str, content: bytes) -> None:
    """A reader sees the old entry or the new one. What a power cut leaves fails its digest."""
    if (place := folder()) is None or len(content) > MOST_BYTES // 4:
        return
    with contextlib.suppress(OSError):
        descriptor, partial = tempfile.mkstemp(".partial", ".entry-", place)
        try:
            with open(descriptor, "wb") as stream:
                stream.write(_seal(key, content) + content)
            os.replace(partial, _path(place, key))
        except BaseException:
            os.unlink(partial)
            raise
        _trim(place)


def _trim(place: Path) -> None:
    """Keep within the limit, and touch no file that isn't the cache's own."""
    entries = []
    for path in place.iterdir():
        with contextlib.suppress(OSError):  # another process may be trimming too
            status = path.lstat()
            if _ENTRY.fullmatch(path.name):
                entries.append((status.st_mtime, status.st_size, path))
            elif (
                _PARTIAL.fullmatch(path.name) and time.time() - status.st_mtime > _ABANDONED_SECONDS
            ):
                path.unlink()
    total = 0
    for count, (_, size, path) in enumerate(sorted(entries, reverse=True), 1):
        if (total := total + size) > MOST_BYTES or count > MOST_ENTRIES:
            with contextlib.suppress(OSError):
                path.unlink()
