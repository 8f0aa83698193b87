"""A better mean for the reduced form's normals, from the weights of a trial.

The best mean is the target's. A trial is too small to estimate it in every direction, so it is
estimated only in the few that move the restricted quantities, or that the weights follow plainly.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.numerics import random_numpy
from jsvar.samplers.pilot import Pilot, Trial
from jsvar.targets.target import Target

_DIRECTIONS = 8  # and twice as many with contributions, whose dates each have their own
_PLAINLY = 3.5  # standard errors


def _directions(
    pilot: Pilot, target: Target, columns: Float[np.ndarray, "n m"], most: int
) -> Float[np.ndarray, "size d"]:
    """Gradients of random sums of the rows' values at typical columns, made orthonormal."""
    generator, weights = pilot.generator(4), target.rows.weights
    if target.soft:
        weights = np.hstack([weights, target.soft.rows(*weights.shape[::2])])
    sizes = np.linalg.norm(weights @ np.median(pilot.bases(target.shift)[0], axis=0), axis=2)
    gradients = []
    for count in range(min(most, int((sizes > 0).sum()))):
        mix = generator.standard_normal(sizes.shape) if count else 1
        cotangent = np.einsum(
            "mr,mrf,nm->fn", mix / np.where(sizes > 0, sizes, 1), weights, columns
        )
        gradients.append(pilot.bases(target.shift, cotangent)[2])
    q, r = np.linalg.qr(np.reshape(gradients, (len(gradients), target.distribution.normals)).T)
    # Beyond the gradients' rank, rounding would choose the directions, and so a seed's draws.
    return q[:, np.abs(np.diag(r)) > 1e-9 * np.abs(r).max(initial=0)]


def _slopes(
    z: Float[np.ndarray, "b size"], logs: Float[np.ndarray, " b"]
) -> Float[np.ndarray, " size"]:
    """A sparse regression of the log weights, since a weight exp(s'z) calls for the shift s."""
    slopes, chosen = np.zeros(z.shape[1]), np.zeros(z.shape[1], bool)
    z, residuals = z - z.mean(axis=0), (logs := logs - logs.mean())
    for _ in range(3):
        chosen |= np.abs(residuals @ z) > _PLAINLY * np.linalg.norm(residuals)
        if not 0 < chosen.sum() < len(z) / 4:
            break
        slopes[chosen] = np.linalg.lstsq(z[:, chosen], logs)[0]
        residuals = logs - z @ slopes
    return slopes


def better_shift(pilot: Pilot, target: Target, trial: Trial) -> Float[np.ndarray, " size"] | None:
    """The shift, plus the trial's weighted mean of the normals, shrunk as far as it is noise."""
    alive = np.isfinite(trial.logs)
    if target.shift is None or alive.sum() < 16:
        return target.shift
    z = random_numpy.normal(
        trial.keys[alive], target.distribution.stream, np.arange(len(target.shift))
    )
    logs = trial.logs[alive]
    if target.zeros and alive.mean() > 0.9:
        return target.shift + _slopes(z, logs).clip(-2.5, 2.5)
    weights = np.exp(logs - logs.max())
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # Ionides (2008)
    weights /= weights.sum()
    columns = np.tensordot(weights, trial.rotations[alive][..., : len(target.rows.weights)], 1)
    directions = _directions(pilot, target, columns, _DIRECTIONS * (1 + bool(target.contributions)))
    means = weights @ z @ directions
    trusted = max(0, 1 - len(means) * (weights @ weights) / max(means @ means, 1e-300))
    return target.shift + trusted * directions @ means
