"""The chosen candidates, rebuilt in float64 and checked by code that no sampler shares."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.engine.workers import Workers
from jsvar.restrictions import holds
from jsvar.runs.finding import Found
from jsvar.runs.preparation import Prepared


def replay(
    prepared: Prepared, workers: Workers, found: Found
) -> tuple[Float[np.ndarray, "draw n n"], Float[np.ndarray, "draw k n"]]:
    """The impact matrix and the coefficients of each draw."""
    fitted, scheme, indices = prepared.fitted, prepared.scheme, found.indices
    if not len(indices):
        k, n = fitted.distribution.mean().coefficients.shape
        return np.zeros((0, n, n)), np.zeros((0, k, n))
    rotations = np.asarray(workers.propose(indices).rotation)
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
