"""The joint mode of the shrinkage, the dummy priors and a volatility break, by Optax's L-BFGS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jsvar.backend.arrays import grown
from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import jax
from jsvar.backend.platforms import default_device, in_threads
from jsvar.backend.precision import float64
from jsvar.backend.trees import stack
from jsvar.data.volatility_break import OWN_SCALES, VolatilityBreak, scales
from jsvar.numerics import optimize
from jsvar.numerics.optimize import Vector, descend
from jsvar.posteriors.hyper import objective
from jsvar.posteriors.hyper.marginal_likelihood import HIGHEST, LOWEST, THREADED_FROM
from jsvar.posteriors.hyper.objective import (
    DECAY,
    DUMMIES,
    SCALES,
    SHRINKAGE,
    SIZE,
    Hyperprior,
    Term,
    first_scales,
    late_rows,
)
from jsvar.posteriors.regression import Regression
from jsvar.support.errors import InputError

USUAL_DECAY = (objective.BETA[0] - 1) / (sum(objective.BETA) - 2)
_LOW = np.log([LOWEST, LOWEST, 1e-5, 1e-5, 1, 1, 1, 1e-6])
_HIGH = np.log([HIGHEST, HIGHEST, 100, 100, 1e7, 1e7, 1e7, 1e6])
# Other modes are sought by jumping along these axes and climbing again, first on the late rows.
_JUMPS = [{2: 3}, {3: 3}, {5: -20}, {5: 3}, {6: 1, 7: -3}, {6: -1, 7: 3}, {6: 5}, {6: -20}]
_JUMPS += [{6: 1, 7: 6}]  # a volatility that stays
_TIGHTER = [{0: -5}, {1: -5}]
_PROMISING = 6  # the loss of log objective that a whole climb may make up for


class Mode(NamedTuple):
    shrinkage: Float[np.ndarray, " c"]
    dummies: Float[np.ndarray, " 2"]
    pandemic: VolatilityBreak | None


def estimable(ages: Int[np.ndarray, " late"]) -> Bool[np.ndarray, " 4"]:
    """Whether these periods of a break say anything of each of its scales, and of its decay."""
    last = OWN_SCALES - 1
    return np.array([0 in ages, 1 in ages, (ages >= last).any(), (ages > last).any()])


def unsettled(data: Regression) -> bool:
    """Whether a volatility break is still to be estimated."""
    return data.pandemic is not None and not data.pandemic.scale


def _stiffness(start: Float[np.ndarray, " 8"], ages: Int[np.ndarray, " late"], n: int) -> Vector:
    """Roughly the root of the objective's curvature along each axis."""
    curvature = np.array([n, n, n, 1, 0, 0, 0, 0], float) * 2
    for axis in range(SCALES.start, SIZE):
        moved = start + 1e-4 * np.eye(SIZE)[axis]
        before, after = (
            scales(np.exp(each[SCALES]), special.expit(each[DECAY]), ages)
            for each in (start, moved)
        )
        curvature[axis] = 2 * n * np.square(np.log(after / before) / 1e-4).sum()
    return np.sqrt(1 + curvature)


class _Loss:
    """The negative objective, and its gradient."""

    def __init__(self, terms: Sequence[Term], signs: Sequence[int], weights: Hyperprior) -> None:
        # Small terms share a call, whose cost would exceed theirs. The hyperprior enters once.
        size = 1 if len(terms[0].errors) >= THREADED_FROM else len(terms)
        jobs = [
            (stack(terms[i : i + size]), np.array(signs[i : i + size], float), weights)
            for i in range(0, len(terms), size)
        ]
        jobs[1:] = [(*job[:2], Hyperprior(*np.zeros(2))) for job in jobs[1:]]
        with float64():
            self._jobs = jax.device_put(jobs, default_device())
        self._each = in_threads if len(jobs) > 2 else map
        arguments = np.zeros(SIZE), *self._jobs[0]
        self.kernel = Kernel(objective.value_and_gradient, arguments, Effort.SHARED)

    def __call__(self, point: Vector) -> tuple[float, Vector]:
        parts = self._each(lambda job: np.asarray(self.kernel(point, *job)), self._jobs)
        total = -np.sum([*parts], axis=0)
        return total[0], total[1:]


def _search(
    terms: list[Term],
    signs: list[int],
    weights: Hyperprior,
    start: Vector,
    moving: Bool[np.ndarray, " 8"],
    unit: Vector,
) -> Vector:
    """The best of the modes that it finds. The data after a break can suit a slow decay and a
    fast one, and a small model a tight prior and a loose one."""
    whole, direction = _Loss(terms, signs, weights), optimize.OptaxDirection(SIZE)
    in_threads(Kernel.build, [whole.kernel, direction.kernel])

    def climbed(loss: _Loss, origin: Vector, axes: np.ndarray = moving) -> tuple[float, Vector]:
        def scaled(moved: Vector) -> tuple[float, Vector]:
            value, gradient = loss(origin + moved / unit)
            return value, gradient / unit * axes

        low, high = ((bound - origin) * unit * axes for bound in (_LOW, _HIGH))
        found = descend(scaled, low, high, direction, 2 * unit, 1e-5 if loss is whole else 1e-2)
        return (found[0], origin + found[1] / unit) if found else (np.inf, origin)

    def jumped(point: Vector, jumps: list[dict[int, int]]) -> list[Vector]:
        moves = [np.array([jump.get(axis, 0) for axis in range(SIZE)]) * moving for jump in jumps]
        others = [(point + move).clip(_LOW, _HIGH) for move in moves]
        return [other for other in others if np.abs(other - point).max() > 1]

    modes = [(least, point)] = [climbed(whole, start)]
    if least == np.inf:
        raise InputError(
            "The search for the hyperparameters did not settle, which points to series of very "
            "different size or a badly chosen scale. Check those, or set shrinkage yourself."
        )
    origins = [each for each in jumped(point, _TIGHTER) if whole(each)[0] < least + _PROMISING]
    if others := jumped(point, _JUMPS):
        shrinkage, seen = np.exp(point[SHRINKAGE]), [point]
        late = _Loss(in_threads(lambda term: late_rows(term, shrinkage), terms), signs, weights)
        limit, axes = late(point)[0] + _PROMISING, moving & (np.arange(SIZE) >= SHRINKAGE.stop)
        for value, other in (climbed(late, each, axes) for each in others):
            if value < limit and np.abs(np.array(seen) - other).max(axis=1).min() > 0.3:
                seen.append(other)
        origins += seen[1:]
    modes += [climbed(whole, origin) for origin in origins]
    least = min(value for value, _ in modes)
    return next(point for value, point in modes if value < least + 1e-4)


def find_mode(
    data: Regression,
    terms: Sequence[Term],
    less: Term | None,
    free: Sequence[bool],
    hierarchical: bool = False,
) -> Mode:
    """Maximise the summed evidence of the terms, less that of `less`, times the hyperpriors.

    The shrinkage starts at the terms' origin, and each dummy prior at 1. `free` says which of
    these three are estimated. The search runs until the gradient vanishes, so that
    another release of a library, which may take other steps, still replays a checkpoint.
    """
    count, ages = len(terms[0].origin), terms[0].ages
    moving = np.array([free[0], free[0] and count > 1, *free[1:], *estimable(ages)])
    start = np.log(grown(terms[0].origin, SIZE, fill=1))
    start[DECAY] = special.logit(USUAL_DECAY)
    if searching := unsettled(data):
        normal = len(data.y) - len(data.ages)
        start[SCALES] = np.log(first_scales(terms, normal)) * moving[SCALES]
    unit = _stiffness(start, ages, data.y.shape[1])
    signs = [1] * len(terms) + [-1] * (less is not None)
    weights = Hyperprior(*np.array([hierarchical, searching], float))
    point = _search([*terms, *filter(None, [less])], signs, weights, start, moving, unit)
    pandemic = data.pandemic
    if pandemic and searching:
        sizes = tuple(np.exp(point[SCALES].clip(0)).tolist())
        pandemic = VolatilityBreak(pandemic.first, sizes, float(special.expit(point[DECAY])))
    return Mode(np.exp(point[:count]), np.exp(point[DUMMIES]), pandemic)
