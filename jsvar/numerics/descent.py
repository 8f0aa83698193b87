"""The loop around a quasi-Newton step: bounds, backtracking and the stopping rule."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Vector = Float[np.ndarray, " c"]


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
