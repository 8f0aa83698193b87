"""The chosen candidates, rebuilt in float64 and checked by code that no sampler shares."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.engine.workers import Workers
from jsvar.restrictions import holds
from jsvar.runs.finding import Found
from jsvar.runs.preparation import Prepared

_OTHER_WEIGHTS = 0.01  # the share of candidates whose weights rounding may be blamed for moving


def replay(
    prepared: Prepared, workers: Workers, found: Found
) -> tuple[Float[np.ndarray, "draw n n"], Float[np.ndarray, "draw k n"]]:
    """The impact matrix and the coefficients of each draw."""
    fitted, scheme, indices = prepared.fitted, prepared.scheme, found.indices
    if not len(indices):
        k, n = fitted.distribution.mean().coefficients.shape
        return np.zeros((0, n, n)), np.zeros((0, k, n))
    rotations, logs = map(np.asarray, workers.propose(indices))
    kept = found.ledger.kept
    weighed = kept.logs[np.searchsorted(kept.indices, indices)]
    if (other := ~np.isclose(logs, weighed, rtol=0, atol=0.01)).mean() > _OTHER_WEIGHTS:
        raise RuntimeError(
            f"{other.sum():,} of {len(indices):,} candidates got another weight when they were "
            f"rebuilt, first candidate {indices[other][0]}. This is a fault in jsvar, or the "
            "model is close to singular."
        )
    impact, coefficients = workers.finish(indices, rotations, found.counts)
    met = holds(scheme, impact, coefficients, fitted.lags, fitted.sample)
    if not met.all():
        draw, line = np.argwhere(~met)[0]
        candidate = indices.repeat(found.counts)[draw]
        raise RuntimeError(
            f"Candidate {candidate} was accepted, but in float64 it breaks "
            f'"{scheme.lines[line].text}". This is a fault in jsvar, or the model is '
            "close to singular."
        )
    return impact, coefficients
