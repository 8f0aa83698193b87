"""A folder of jobs: a header that says whose it is, a record for each job, and their locks."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from jsvar.support.errors import InputError
from jsvar.support.files import atomic
from jsvar.support.jsonable import Section
from jsvar.support.locks import Hold, locked

FORMAT_VERSION = 1
RECORDS = "records"
FINISHED = ("done", "stopped")  # a record's status; it may also be "pending" or "failed"


class Folder:
    """Any number of processes may use one at once. Every file is replaced whole or not at all.

    `kind` is a word such as "study", which names the header. `products` are the files that are
    made from the records. A job's name is that of its file, so it must hold no text of a user's.
    """

    def __init__(self, path: Path, kind: str, products: Sequence[str] = ()) -> None:
        self.path, self._kind, self._products = path, kind, products
        self._finished: dict[str, Section] = {}

    def locked(self) -> contextlib.AbstractContextManager[Hold]:
        """The lock under which the header and the products are written."""
        return locked(self.path / RECORDS / f"{self._kind}.lock", wait=True)

    def header(self, kinds: Mapping[str, type]) -> Section | None:
        """With keys of these types, or None for a new folder. Refuses files that it would lose."""
        # The header is written first, so it is looked for last: another process may be starting.
        found = [self.path / name for name in self._products]
        found = [path for path in (*found, *self.path.glob(f"{RECORDS}/*.json")) if path.exists()]
        remedy = "Restore it, or choose another folder."
        header = _read(self.path / f"{self._kind}.json", kinds, remedy)
        if header is None and found:
            raise InputError(f"{found[0]} belongs to no {self._kind} here. Choose another folder.")
        return header

    def write_header(self, header: Section) -> None:
        _write(self.path / f"{self._kind}.json", header)

    def publish(self, products: Mapping[str, bytes]) -> list[str]:
        """Write these files, under the lock. Those that a user has edited stay, with a warning.

        Their list comes first, with the old digests and the new, either of which a crash may leave.
        """
        listing = self.path / f".{self._kind}-files.json"
        known = dict((_read(listing, {"sha256": dict}, "Delete it.") or {}).get("sha256", {}))
        edited, paths = [], {name: self.path / name for name in products}
        for name, path in paths.items():
            there = [hashlib.sha256(path.read_bytes()).hexdigest()] if path.is_file() else []
            new = hashlib.sha256(products[name]).hexdigest()
            if os.path.lexists(path) and not {*there} & {*known.get(name, ()), new}:
                edited.append(path)
            else:
                known[name] = [*there, new]
        _write(listing, {"sha256": known})
        for name, path in paths.items():
            if path not in edited:
                with atomic(path) as temporary:
                    temporary.write_bytes(products[name])
        warnings = [
            f"{path} was edited, so it stays as it is. To have it written again, move it away."
            for path in edited
        ]
        return warnings

    def record(self, job: str) -> Section | None:
        """What is known of the job, or None if nobody has begun it."""
        if job in self._finished:
            return self._finished[job]
        remedy = "Delete it, and that row is run again."
        record = _read(self.path / RECORDS / f"{job}.json", {"status": str}, remedy)
        if record and record["status"] in FINISHED:
            self._finished[job] = record
        return record

    def is_finished(self, job: str) -> bool:
        return self.record(job) is not None and job in self._finished

    @contextlib.contextmanager
    def claim(self, job: str) -> Iterator[bool]:
        """Whether the job is this process's to run, for the length of the block."""
        with locked(self.path / RECORDS / f"{job}.lock", wait=False) as held:
            yield bool(held) and not self.is_finished(job)

    def forget(self, jobs: Iterable[str]) -> None:
        """Have these done again, unless another process has them."""
        for job in jobs:
            with locked(self.path / RECORDS / f"{job}.lock", wait=False) as held:
                if held:
                    self._finished.pop(job, None)
                    (self.path / RECORDS / f"{job}.json").unlink(missing_ok=True)

    def save(self, job: str, record: Section) -> None:
        _write(self.path / RECORDS / f"{job}.json", record)


def _write(path: Path, content: Section) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1))


def _read(path: Path, kinds: Mapping[str, type], remedy: str) -> Section | None:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
        sound = all(isinstance(content.get(key), kind) for key, kind in kinds.items())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        version, sound = FORMAT_VERSION, False
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade jsvar to go on with it.")
    if not sound:
        raise InputError(f"{path} is damaged or unreadable. {remedy}")
    return content
