"""Optax's L-BFGS direction, as one small kernel that every model shares."""

from __future__ import annotations

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics.compiling import Effort, Kernel
from jsvar.numerics.deferred import Array, lax
from jsvar.numerics.descent import Vector
from jsvar.numerics.padding import grown

_MEMORY = 16


def replayed(
    points: Float[Array, "memory c"], grads: Float[Array, "memory c"], count: Int[Array, ""]
) -> Float[Array, " c"]:
    """Optax's step after the first `count` points."""
    import optax

    scaling = optax.scale_by_lbfgs(_MEMORY, scale_init_precond=False)

    def add(i: Array, carry: Any) -> Any:
        return scaling.update(grads[i], carry[1], points[i])

    return lax.fori_loop(0, count, add, (grads[0], scaling.init(points[0])))[0]


def _convex(
    points: Float[np.ndarray, "count c"], grads: Float[np.ndarray, "count c"]
) -> tuple[Float[np.ndarray, "count c"], Float[np.ndarray, "count c"]]:
    """A history that L-BFGS can trust: off the axes that a bound now blocks, and with at least
    the curvature under which each step would have gone a fifth of the way."""
    points, grads = (each * (grads[-1] != 0) for each in (points, grads))
    moves, changes = np.diff(points, axis=0), np.diff(grads, axis=0)
    lacking = 0.2 * np.abs(np.vecdot(moves, grads[:-1])) - np.vecdot(moves, changes)
    changes += moves * (lacking.clip(0) / np.vecdot(moves, moves).clip(1e-300))[:, None]
    return points, grads[-1] - np.pad(changes, ((0, 1), (0, 0)))[::-1].cumsum(axis=0)[::-1]


class Direction:
    """The `direction` of `descend`, for points of this size."""

    def __init__(self, size: int) -> None:
        memory = np.zeros((_MEMORY + 1, size))
        self.kernel = Kernel(replayed, (memory, memory, np.int32(1)), Effort.QUICK)

    def __call__(self, points: list[Vector], grads: list[Vector]) -> Vector:
        recent = _convex(*(np.array(each[-_MEMORY - 1 :]) for each in (points, grads)))
        padded = (grown(each, _MEMORY + 1) for each in recent)
        return np.asarray(self.kernel(*padded, np.int32(len(recent[0]))))
