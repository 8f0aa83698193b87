"""Which shocks and restrictions stand in the way, when a search runs out of time."""

import numpy as np

from jsvar.engine.workers import Workers
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme, holds
from jsvar.targets.subspaces import SubspaceMasks

_DRAWS = 256
_COLUMNS = 24


def hardest(workers: Workers, fitted: Fitted, scheme: Scheme, masks: SubspaceMasks | None) -> str:
    """Try every column of some plain rotations, with either sign, as each shock.

    A shock fails if no column fits it. A line is to blame in the nearest miss, the column that
    breaks fewest of the shock's lines. In a subspace, a shock keeps to its own column.
    """
    indices = np.arange(_DRAWS, dtype=np.uint64)
    n, width = workers.propose(indices[:1]).rotation.shape[1:]
    normals = np.random.default_rng(workers.seed).standard_normal((_DRAWS, n, width))
    if masks:
        normals = np.where(masks.fixed[:width], 1, normals) * masks.allowed[:width].T
    q, r = np.linalg.qr(normals)
    rotations = q * np.sign(np.diagonal(r, 0, 1, 2))[:, None]
    impact, coefficients, latent = workers.finish(indices, rotations, np.ones(_DRAWS, int))
    signs = [1, np.where(masks.fixed, 1, -1) if masks else -1]
    rolls = range(1 if masks else min(n, _COLUMNS))
    trials = [sign * np.roll(impact, k, axis=2) for k in rolls for sign in signs]
    broken = ~np.stack(
        [holds(scheme, trial, coefficients, fitted.lags, fitted.sample, latent) for trial in trials]
    )
    zeros = {zero.line for zero in scheme.zeros}  # met by construction, never by chance

    found = []
    for shock, name in enumerate(scheme.shocks):
        own = [
            i for i, line in enumerate(scheme.lines) if line.shock == shock and line not in zeros
        ]
        misses = broken[:, :, own].sum(axis=2)
        nearest = misses == misses.min(axis=0)
        blame = ((broken[:, :, own] * nearest[..., None]).sum(0) / nearest.sum(0)[:, None]).mean(0)
        lines = [
            f'"{scheme.lines[own[i]].text}" ({blame[i]:.0%})'
            for i in np.argsort(-blame, kind="stable")[:3]
            if blame[i] > 0
        ]
        if lines:
            share = misses.min(axis=0).astype(bool).mean()
            found.append(
                (share, f'shock "{name}" fails in {share:.0%}, most at {", ".join(lines)}')
            )
    if not found:
        return "Each shock alone is easy to find; it is together that they are rare."
    worst = [text for _, text in sorted(found, key=lambda each: -each[0])[:3]]
    freedom = (
        "within the subspace restrictions"
        if masks
        else "with each shock alone free to take any column"
    )
    return f"In {_DRAWS} rotations, {freedom}:\n" + "\n".join(f"  {text}" for text in worst)
