"""The ledger on disk, and the lock that keeps a second run out of its folder."""

import contextlib
import dataclasses
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jsvar.engine.ledger import Ledger
from jsvar.engine.reservoir import Reservoir, Weights
from jsvar.support import locks
from jsvar.support.atomic import atomic
from jsvar.support.errors import InputError

FORMAT_VERSION = 2
NAME = "checkpoint.npz"
AFRESH = "Choose another folder, or start afresh with --overwrite (in Python, overwrite=True)."


class Recipe(NamedTuple):
    """What turns an index into a candidate, beyond the model and the seed."""

    method: str | None  # None in format 1, which didn't record what "auto" chose
    proposal: int  # the edition of the method's proposal
    prior: int  # the edition of the priors


class Stored(NamedTuple):
    ledger: Ledger
    seconds: float  # of search
    recipe: Recipe


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Yields a function to call before each write, which refuses if the folder has been lost."""
    with locks.locked(folder / ".lock") as had:
        if not had:
            raise InputError(
                f"Another run is writing to {folder}. Wait for it, or choose another folder."
            )

        def confirm() -> None:
            if had.lost:
                raise InputError(
                    f"Another run took over {folder} while this one was suspended, so this one "
                    "writes nothing more there. Run it again, in another folder if it differs."
                )

        yield confirm


def write(
    path: Path, identity: Mapping[str, str], recipe: Recipe, ledger: Ledger, seconds: float
) -> None:
    """`identity` has a digest of each thing that the weights depend on."""
    totals = {f.name: getattr(ledger, f.name) for f in dataclasses.fields(ledger)}
    weights, totals["log_threshold"] = totals.pop("sample").read()
    header = {"format_version": FORMAT_VERSION, "identity": identity, "seconds": seconds}
    with atomic(path) as temporary, temporary.open("wb") as stream:
        text = json.dumps(header | {"recipe": recipe._asdict(), "totals": totals})
        np.savez(stream, header=text, indices=weights.indices, log_weights=weights.logs)


def read(path: Path, identity: Mapping[str, str]) -> Stored:
    """The archive's checksums reveal any damage."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            header = json.loads(str(archive["header"]))
            version = header["format_version"]
            if known := version in (1, FORMAT_VERSION):
                recipe = Recipe(None, 1, 1) if version == 1 else Recipe(**header["recipe"])
                kept = Weights(archive["indices"], archive["log_weights"])
                log_threshold, stored = header["totals"].pop("log_threshold"), header["identity"]
                ledger = Ledger(**header["totals"])
                ledger.sample = Reservoir(ledger.seed, ledger.capacity, kept, log_threshold)
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise InputError(
            f"{path} is damaged or unreadable. Nothing was changed. {AFRESH}"
        ) from None
    if not known:
        raise InputError(f"{path} has format version {version}. Upgrade jsvar to resume it.")
    if differing := [
        name for name in {**identity, **stored} if stored.get(name) != identity.get(name)
    ]:
        raise InputError(
            f"{path.parent} holds another run: it differs in {' and '.join(differing)}. {AFRESH}"
        )
    return Stored(ledger, header["seconds"], recipe)
