"""Shift the sequential sampler's normals towards the target, to even out its weights.

If z is standard normal and has weight w(z), the target's mean of z equals its mean of
grad log w (Stein's identity). The minimax tilt gives that gradient in closed form, closely enough
to move the normals behind the reduced form, and the mean of each column, to where the weight is.
The weights make up for any shift exactly.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.samplers.pilot import Pilot, with_target
from jsvar.samplers.sequential.planning import Path, plan
from jsvar.samplers.sequential.proposal import Sequential
from jsvar.samplers.sequential.tilting import face_means

_FAR = 2.0  # a squared shift beyond which the gradient is taken again, where it leads


class Adapted(NamedTuple):
    sampler: Sequential
    paths: list[Path]
    bases: Float[np.ndarray, "b f n"]  # of the pilot draws that the paths are for
    spread: float  # roughly, the variance of its log weights


def _gradients(
    paths: list[Path], bases: Float[np.ndarray, "b f n"]
) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, "b m n"]]:
    """The gradient of each pilot draw's log weight in its basis, and in each shock's z.

    A cone's log probability changes with row i by Psi_i times the mean of z on that row's face.
    A column matters to later shocks, whose rows are projected off it, and it moves with its own
    rows so as to keep their values.
    """
    z = np.stack([path.z for path in paths], axis=1)
    squares = (z**2).sum(axis=2, keepdims=True)
    in_basis, in_z = np.zeros_like(bases), np.zeros_like(z)
    for j, (shock, psi, _) in reversed(list(enumerate(paths))):
        axes, weights = shock.pivots.axes, shock.weights[shock.pivots.rows]
        own = psi[..., None] * face_means(shock.unit, shock.bounds, psi) @ axes
        pull = np.linalg.solve(shock.unit.transpose(0, 2, 1), axes @ in_z[:, j, :, None])
        in_rows = (own - pull * z[:, j, None]) / shock.scales[..., None]
        in_basis += weights.T @ in_rows
        in_z[:, :j] -= z[:, :j] @ (weights @ bases).transpose(0, 2, 1) @ in_rows / squares[:, :j]
    return in_basis, in_z


def _damping(gradients: Float[np.ndarray, "b *s"]) -> Float[np.ndarray, " b"]:
    """Weights for a mean in which rare huge gradients are cut to twice the median length."""
    lengths = np.linalg.norm(gradients.reshape(len(gradients), -1), axis=1)
    return np.minimum(1, 2 * np.median(lengths) / np.maximum(lengths, 1e-300)) / len(lengths)


def _spread(values: Float[np.ndarray, " b"]) -> float:
    return float(np.clip(values, *np.quantile(values, [0.1, 0.9])).var())


def _adapted(pilot: Pilot, start: Float[np.ndarray, " size"] | None) -> Adapted:
    """The sampler planned at one shift, with the shift that its pilot draws point to."""
    bases, z, _ = pilot.bases(start)
    sampler, paths, log_weights = plan(pilot, bases)
    if start is None or not any(path.psi.size for path in paths) and sampler.target.masks:
        return Adapted(sampler, paths, bases, _spread(log_weights))
    try:
        in_basis, in_z = _gradients(paths, bases)
    except np.linalg.LinAlgError:  # a draw of a prior can have rows that all but coincide
        sampler = with_target(sampler, shift=start)
        return Adapted(sampler, paths, bases, _spread(log_weights - z @ start))
    damping = _damping(in_basis * np.linalg.norm(bases, axis=2, keepdims=True))
    shift = pilot.bases(start, in_basis * damping[:, None, None])[2]
    means = np.tensordot(_damping(in_z), in_z, 1) * (not sampler.cones.bounded)
    if masks := sampler.target.masks:
        means *= masks.allowed[sampler.order]
    # The gradient overshoots, and the more so the less room the columns have.
    m, n = means.shape
    means *= (1 - m / n) ** 2 / np.maximum(1, np.linalg.norm(means, axis=1, keepdims=True))
    # A step is taken only if it evens out the pilot's own log weights.
    now = _spread(log_weights - z @ start)
    for step in (1, 0.5):
        trial = np.clip(start + step * (shift - start), -2.5, 2.5)
        if _spread(log_weights - z @ trial) < now:
            break
    else:
        trial, means = start, means * start.any()
    sampler = dataclasses.replace(
        sampler,
        target=dataclasses.replace(sampler.target, shift=trial),
        cones=dataclasses.replace(sampler.cones, mean=means),
    )
    return Adapted(sampler, paths, bases, _spread(log_weights - z @ trial))


def adapted(pilot: Pilot) -> Adapted:
    first = _adapted(pilot, pilot.no_shift)
    shift = first.sampler.target.shift
    return _adapted(pilot, shift) if shift is not None and shift @ shift > _FAR else first
