"""Minimising a smooth function of a few bounded parameters, by L-BFGS (Liu and Nocedal 1989).

`descend` is the loop, and takes a direction. `OptaxDirection` is for objectives that need JAX
anyway, and the others need no compiling.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import grown
from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import Array, lax

Vector = Float[np.ndarray, " c"]
_MEMORY, _OPTAX_MEMORY = 6, 16  # steps


def descend(
    loss: Callable[[Vector], tuple[float, Vector]],
    low: Vector,
    high: Vector,
    direction: Callable[[list[Vector], list[Vector]], Vector],
    longest: Vector | float = 2.0,
    tolerance: float = 1e-5,
) -> tuple[float, Vector] | None:
    """A minimum within the bounds and its place, from zero; None if the gradient doesn't vanish.

    `loss` also gives its gradient. `direction` takes the points and gradients so far, and gives
    the last gradient times an inverse Hessian. No step is longer than `longest` along any axis.
    """
    point = np.zeros(len(low))
    points: list[Vector] = []
    grads: list[Vector] = []
    value, grad = loss(point)
    for _ in range(200):
        slope = np.clip(point - grad, low, high) - point  # zero where a bound blocks the way
        if np.abs(slope).max() < tolerance:
            break
        points, grads = [*points, point], [*grads, np.where(slope == 0, 0, grad)]
        step = -direction(points, grads)
        if not step @ slope > 0:  # the loss isn't convex here
            points, grads, step = [], [], slope / np.abs(slope).max()
        step = step / max(1, np.abs(step / longest).max())
        for size in 0.5 ** np.arange(20):
            trial = np.clip(point + size * step, low, high)
            new_value, new_grad = loss(trial)
            if new_value <= value + 1e-4 * grad @ (trial - point) + 1e-9:
                break
        else:
            break
        point, value, grad = trial, new_value, new_grad
    return (value, point) if np.abs(slope).max() < 1e-2 else None


def lbfgs_direction(points: list[Vector], grads: list[Vector], memory: int = _MEMORY) -> Vector:
    """H g, for the latest gradient g and the L-BFGS estimate H of the inverse Hessian.

    Each step s, over which the gradient changed by y, updates H to V H V' + s s' / s'y, with
    V = I - s y' / s'y. Where the steps end fixes a seed's draws, so no library's release may
    move them.
    """
    moves, changes = (np.diff(each[-memory - 1 :], axis=0) for each in (points, grads))
    eye = np.eye(len(grads[-1]))
    if not len(moves):
        return grads[-1] / max(1, float(np.linalg.norm(grads[-1])))
    size = changes[-1] @ changes[-1]
    inverse = eye * (moves[-1] @ changes[-1] / size if size > 0 else 1)
    for move, change in zip(moves, changes, strict=True):
        if curvature := move @ change:
            turn = eye - np.outer(move, change) / curvature
            inverse = turn @ inverse @ turn.T + np.outer(move, move) / curvature
    return inverse @ grads[-1]


def replayed(
    points: Float[Array, "memory c"], grads: Float[Array, "memory c"], count: Int[Array, ""]
) -> Float[Array, " c"]:
    """Optax's step after the first `count` points."""
    import optax

    scaling = optax.scale_by_lbfgs(_OPTAX_MEMORY, scale_init_precond=False)

    def add(i: Array, carry: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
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


def guarded_direction(points: list[Vector], grads: list[Vector]) -> Vector:
    """`lbfgs_direction` for a loss that is far from convex, or whose minimum is on a bound."""
    recent = _convex(*(np.array(each[-_OPTAX_MEMORY - 1 :]) for each in (points, grads)))
    return lbfgs_direction(list(recent[0]), list(recent[1]), _OPTAX_MEMORY)


class OptaxDirection:
    """Optax's L-BFGS direction for points of this size, as one small kernel that models share."""

    def __init__(self, size: int) -> None:
        memory = np.zeros((_OPTAX_MEMORY + 1, size))
        self.kernel = Kernel(replayed, (memory, memory, np.int32(1)), Effort.QUICK)

    def __call__(self, points: list[Vector], grads: list[Vector]) -> Vector:
        recent = _convex(*(np.array(each[-_OPTAX_MEMORY - 1 :]) for each in (points, grads)))
        padded = (grown(each, _OPTAX_MEMORY + 1) for each in recent)
        return np.asarray(self.kernel(*padded, np.int32(len(recent[0]))))
