"""The figures that describe a search."""

import importlib.metadata
import platform
import sys
from typing import Any

import numpy as np

from jsvar.engine import resampling
from jsvar.engine.workers import Workers
from jsvar.numerics.noise import candidate_keys
from jsvar.posteriors.pool import Pool
from jsvar.posteriors.strength import first_stages
from jsvar.runs.finding import Found
from jsvar.runs.preparation import Prepared
from jsvar.samplers import methods
from jsvar.support.version import __version__


def effective_size(prepared: Prepared, found: Found) -> float:
    counts = found.counts
    if isinstance(pool := prepared.fitted.distribution, Pool) and found.draws:
        # Draws that share a reduced form are not independent, so they count as one candidate.
        counts = np.bincount(pool.picks(candidate_keys(found.ledger.seed, found.indices)), counts)
    return resampling.ess(counts)


def log10_probability(prepared: Prepared, found: Found) -> tuple[float | None, float | None]:
    """That of the restrictions, and its standard error, where the mean weight is one."""
    if prepared.sampler.target.weighted or not methods.METHODS[prepared.method].exact:
        return None, None
    return found.ledger.log10_probability()


def seconds_of(prepared: Prepared, workers: Workers, found: Found) -> dict[str, float]:
    return {
        "fit": prepared.fitted.seconds,
        "compile": prepared.compile_seconds + workers.compile_seconds,
        "search": found.earlier_seconds + found.seconds,
    }


def _version(name: str) -> str:
    module = sys.modules.get(name)
    return module.__version__ if module else importlib.metadata.version(name)


def _rotation(prepared: Prepared, found: Found) -> dict[str, Any]:
    if not prepared.settings.conditional:
        return {"rotation": "joint"}
    share: float | None = found.ledger.admissible / max(found.ledger.candidates, 1)
    if prepared.sampler.target.prior:  # which may reject draws too
        share = None
    inner = getattr(prepared.sampler, "inner_ess", None)
    return {"rotation": "conditional", "nonempty_share": share, "inner_ess": inner and float(inner)}


def _devices(workers: Workers, others: list[dict[str, Any]]) -> dict[str, Any]:
    each = [workers.devices.facts(), *(other["devices"] for other in others)]
    return each[0] | {"processes": len(each)} | ({"each_process": each} if others else {})


def summary_of(
    prepared: Prepared,
    workers: Workers,
    found: Found,
    warnings: list[str],
    others: list[dict[str, Any]],
) -> dict[str, Any]:
    """The keys of summary.json that come from the fit and the search."""
    ledger, (probability, error) = found.ledger, log10_probability(prepared, found)
    return {
        "method": prepared.method,
        "seed": ledger.seed,
        "draws": found.draws,
        "ess": effective_size(prepared, found),
        "candidates": ledger.candidates,
        "admissible": ledger.admissible,
        "log10_probability": probability,
        "log10_probability_se": error,
        "tail_index": ledger.tail_index(),
        **_rotation(prepared, found),
        **({"instruments": stages} if (stages := first_stages(prepared.fitted)) else {}),
        **prepared.fitted.estimates(),
        "warnings": warnings,
        "seconds": seconds_of(prepared, workers, found),
        "versions": {
            "jsvar": __version__,
            "python": platform.python_version(),
            **{name: _version(name) for name in ("jax", "jaxlib", "numpy")},
        },
        "complete": found.ending == "done",
        "devices": _devices(workers, others),
    }
