"""The ledger on disk, and the lock that keeps a second run out of its folder."""

import contextlib
import dataclasses
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from jsvar.engine.ledger import Ledger, Weights
from jsvar.support import locks
from jsvar.support.atomic import atomic
from jsvar.support.errors import InputError

FORMAT_VERSION = 1
NAME = "checkpoint.npz"
AFRESH = "Choose another folder, or start afresh with --overwrite (in Python, overwrite=True)."


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    with locks.locked(folder / ".lock") as had:
        if not had:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            )
        yield


def write(path: Path, identity: Mapping[str, str], ledger: Ledger, seconds: float) -> None:
    """`identity` has a digest of each thing that the weights depend on."""
    totals = {f.name: getattr(ledger, f.name) for f in dataclasses.fields(ledger)}
    weights = totals.pop("kept")
    header = {"format_version": FORMAT_VERSION, "identity": identity, "seconds": seconds}
    with atomic(path) as temporary, temporary.open("wb") as stream:
        text = json.dumps(header | {"totals": totals})
        np.savez(stream, header=text, indices=weights.indices, log_weights=weights.logs)


def read(path: Path, identity: Mapping[str, str]) -> tuple[Ledger, float]:
    """The ledger and its seconds of search. The archive's checksums reveal any damage."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            header = json.loads(str(archive["header"]))
            version = header["format_version"]
            if version == FORMAT_VERSION:
                kept = Weights(archive["indices"], archive["log_weights"])
                ledger, stored = Ledger(**header["totals"], kept=kept), header["identity"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is damaged or unreadable. Nothing was changed. {AFRESH}"
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade jsvar to resume it.")
    if differing := [name for name in identity if stored.get(name) != identity[name]]:
        raise InputError(
            f"{path.parent} holds another run: it differs in {' and '.join(differing)}. {AFRESH}"
        )
    return ledger, header["seconds"]
