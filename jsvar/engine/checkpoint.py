"""The weights on disk with what they mean, and the lock that keeps a second run out of a folder.

A checkpoint holds indices, not draws. Beside them it stores all that was estimated or tuned, and
the states of any Markov chains. So only a change to a kernel, a posterior or a random stream
changes what it means.
"""

import contextlib
import dataclasses
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jsvar.engine.weights import Reservoir, Weights, WeightStore
from jsvar.samplers.contract import Tuning
from jsvar.support import locks
from jsvar.support.errors import InputError
from jsvar.support.files import atomic
from jsvar.support.jsonable import Section

FORMAT_VERSION = 3
# Raise it with any such change, give the earlier behaviour one of the `Options`, and list both
# versions in `compat.formats`.
ALGORITHM_VERSION = 5
NAME = "checkpoint.npz"
AFRESH = "Choose another folder, or start afresh with --overwrite (in Python, overwrite=True)."
_TUNING, _CHAIN = "tuning.", "chain."


class Options(NamedTuple):
    """The ways in which a run may differ from a new one. A run keeps those that it began with."""

    count_compiling: bool = True  # in the choice that "auto" makes
    may_use_smc: bool = True
    second_order: bool = True  # the shift has such a term among many variables
    by_window: bool = True  # omega is a product over independent windows
    same_screen: bool = True  # a screen draws Sigma as the target does
    scaled_regressors: bool = True  # a regressor's prior variance suits its units
    walks_only: bool = True  # the sum of coefficients has rows for the random walks alone
    all_zeros: bool = True  # a study's coverage leaves out zeros that are only implied too
    by_quadrature: bool = True  # omega is integrated in the windows that allow it
    tests_smallest: bool = True  # the SMC sampler drops a particle that fails such a contribution

    @property
    def of_prior(self) -> dict[str, bool]:
        """Those that a fit takes."""
        return {"scaled_regressors": self.scaled_regressors, "walks_only": self.walks_only}


class Provenance(NamedTuple):
    """What turns an index into a candidate, beyond the model and the seed."""

    method: str  # "auto" until it is chosen
    options: Options = Options()
    estimates: Section | None = None  # the hyperparameters; None until they are found
    tuning: Tuning | None = None  # likewise
    chain: Mapping[str, np.ndarray] | None = None  # the history of any Markov chains

    def header(self) -> Section:
        """All but the arrays, for JSON."""
        known = {"method": self.method, "estimates": self.estimates}
        return known | {"algorithm": ALGORITHM_VERSION, "options": self.options._asdict()}

    def arrays(self) -> dict[str, np.ndarray]:
        parts = {_TUNING: self.tuning or {}, _CHAIN: self.chain or {}}
        return {start + name: array for start, own in parts.items() for name, array in own.items()}


class Stored(NamedTuple):
    """A checkpoint of any format that this release opens."""

    store: WeightStore
    seconds: float  # of search
    header: Section  # which `compat` turns into a `Provenance`
    tuning: Tuning
    chain: Mapping[str, np.ndarray] | None = None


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
    path: Path,
    identity: Mapping[str, str],
    provenance: Provenance,
    store: WeightStore,
    seconds: float,
) -> None:
    """`identity` has a digest of each thing that the weights depend on."""
    totals = {f.name: getattr(store, f.name) for f in dataclasses.fields(store)}
    weights, totals["log_threshold"] = totals.pop("sample").read()
    header = {"format_version": FORMAT_VERSION, "identity": identity, "seconds": seconds}
    header |= {"provenance": provenance.header(), "tuning": sorted(provenance.tuning or ())}
    header |= {"chain": sorted(provenance.chain)} if provenance.chain else {}
    text = json.dumps(header | {"totals": totals})
    arrays = {"indices": weights.indices, "log_weights": weights.logs, **provenance.arrays()}
    with atomic(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, header=text, **arrays)  # type: ignore[arg-type]


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or unreadable. Nothing was changed. {AFRESH}")


def read(path: Path, identity: Mapping[str, str]) -> Stored:
    """The checkpoint of the run with this identity. The archive's checksums reveal any damage."""
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            header = json.loads(str(archive["header"]))
            version = header["format_version"]
            if known := version in range(1, FORMAT_VERSION + 1):
                kept = Weights(archive["indices"], archive["log_weights"])
                # The header names them, since damage to the archive's index can hide an array.
                tuning = {name: archive[_TUNING + name] for name in header.get("tuning", ())}
                chain = {name: archive[_CHAIN + name] for name in header.get("chain", ())}
                log_threshold, stored = header["totals"].pop("log_threshold"), header["identity"]
                store = WeightStore(**header["totals"])
                store.sample = Reservoir(store.seed, store.capacity, kept, log_threshold)
    except (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        raise damaged(path) from None
    if not known:
        raise InputError(f"{path} has format version {version}. Upgrade jsvar to resume it.")
    if differing := [
        name for name in {**identity, **stored} if stored.get(name) != identity.get(name)
    ]:
        raise InputError(
            f"{path.parent} holds another run: it differs in {' and '.join(differing)}. {AFRESH}"
        )
    return Stored(store, header["seconds"], header, tuning, chain or None)
