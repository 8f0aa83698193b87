"""The joint mode of the shrinkage, the dummy priors, the prior on Sigma and a volatility break."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from jsvar.posteriors.hyper import hyperprior, marginal_likelihood, objective
from jsvar.posteriors.hyper.hyperprior import (
    BETA,
    COVARIANCE,
    DECAY,
    DUMMIES,
    HIGHEST_COVARIANCE,
    LOWEST_COVARIANCE,
    SCALES,
    SHRINKAGE,
    SIZE,
    Covariance,
    Point,
    Valued,
)
from jsvar.posteriors.hyper.marginal_likelihood import (
    HIGHEST,
    LOWEST,
    THREADED_FROM,
    Evidence,
    diagonalised,
)
from jsvar.posteriors.hyper.objective import Term, first_scales, late_rows
from jsvar.posteriors.regression import Regression
from jsvar.support.errors import InputError

USUAL_DECAY = (BETA[0] - 1) / (sum(BETA) - 2)
_LOW = np.log([LOWEST, LOWEST, 1e-5, 1e-5, 1, 1, 1, 1e-6, *LOWEST_COVARIANCE])
_HIGH = np.log([HIGHEST, HIGHEST, 100, 100, 1e7, 1e7, 1e7, 1e6, *HIGHEST_COVARIANCE])
# Other modes are sought by jumping along these axes and climbing again, first on the late rows.
_JUMPS = [{2: 3}, {3: 3}, {5: -20}, {5: 3}, {6: 1, 7: -3}, {6: -1, 7: 3}, {6: 5}, {6: -20}]
_JUMPS += [{6: 1, 7: 6}]  # a volatility that stays
_TIGHTER = [{0: -5}, {1: -5}]
_PROMISING = 6  # the loss of log objective that a whole climb may make up for


class Mode(NamedTuple):
    shrinkage: Float[np.ndarray, " c"]
    dummies: Float[np.ndarray, " 2"]
    pandemic: VolatilityBreak | None
    covariance: Covariance


class Sought(NamedTuple):
    """What is estimated, beside a volatility break."""

    shrinkage: bool
    dummies: tuple[bool, ...] = (False, False)
    covariance: bool = False
    hierarchical: bool = False  # whether the first two have their Gamma densities
    in_numpy: bool = False  # whether to spare the compiling, though no checkpoint would replay


def estimable(ages: Int[np.ndarray, " late"]) -> Bool[np.ndarray, " 4"]:
    """Whether these periods of a break say anything of each of its scales, and of its decay."""
    last = OWN_SCALES - 1
    return np.array([0 in ages, 1 in ages, (ages >= last).any(), (ages > last).any()])


def unsettled(data: Regression) -> bool:
    """Whether a volatility break is still to be estimated."""
    return data.pandemic is not None and not data.pandemic.scale


def compiles(data: Regression, sought: Sought) -> bool:
    """A break needs JAX's gradients. Checkpoints of format 2 also replay `glp` by that search."""
    return unsettled(data) or not (sought.covariance or sought.in_numpy)


def _stiffness(start: Point, ages: Int[np.ndarray, " late"], n: int) -> Vector:
    """Roughly the root of the objective's curvature along each axis."""
    curvature = np.array([n, n, n, 1, 0, 0, 0, 0, n / 2, 2 * n], float) * 2
    for axis in range(SCALES.start, COVARIANCE.start):
        moved = start + 1e-4 * np.eye(SIZE)[axis]
        before, after = (
            scales(np.exp(each[SCALES]), special.expit(each[DECAY]), ages)
            for each in (start, moved)
        )
        curvature[axis] = 2 * n * np.square(np.log(after / before) / 1e-4).sum()
    return np.sqrt(1 + curvature)


class _Compiled:
    """The signed sum of the terms' log evidence, and its gradient, by JAX."""

    def __init__(self, terms: Sequence[Term], signs: Sequence[int]) -> None:
        # Small terms share a call, whose cost would exceed theirs.
        size = 1 if len(terms[0].errors) >= THREADED_FROM else len(terms)
        jobs = [
            (stack(terms[i : i + size]), np.array(signs[i : i + size], float))
            for i in range(0, len(terms), size)
        ]
        with float64():
            self._jobs = jax.device_put(jobs, default_device())
        self._each = in_threads if len(jobs) > 2 else map
        arguments = np.zeros(SIZE), *self._jobs[0]
        self.kernel = Kernel(objective.value_and_gradient, arguments, Effort.SHARED)

    def __call__(self, point: Point) -> Valued:
        parts = self._each(lambda job: np.asarray(self.kernel(point, *job)), self._jobs)
        return np.sum([*parts], axis=0)


class _Linear:
    """The same without a break, and with one shrinkage. Omega is then linear in the shrinkage and
    in the square of each looseness, so `marginal_likelihood` has the gradient."""

    def __init__(self, terms: Sequence[Term], signs: Sequence[int]) -> None:
        sought = np.flatnonzero(terms[0].dummies.any(axis=0))
        self._axes = np.r_[0, DUMMIES.start + sought, COVARIANCE]
        self._powers = np.r_[1, [2] * len(sought), 1, 1]
        self._origin = np.log(grown(terms[0].origin, len(self._axes), fill=1))
        self._signs, self._evidence = np.array(signs), list[Evidence]()
        for term in terms:
            whitener = np.pad(term.whitener, ((len(term.errors) - len(term.whitener), 0), (0, 0)))
            slopes = [*term.slopes, *(whitener * term.dummies[:, j] @ whitener.T for j in sought)]
            evidence = Evidence(np.stack(slopes), term.errors, float(term.power), term.whitener)
            self._evidence.append(evidence if len(slopes) > 1 else diagonalised(evidence))

    def __call__(self, point: Point) -> Valued:
        logs, total = point[self._axes] * self._powers - self._origin, np.zeros(1 + SIZE)
        at = logs[:-2], Covariance(*np.exp(logs[-2:]))
        found = self._signs @ [marginal_likelihood.log_evidence(e, *at) for e in self._evidence]
        total[0], total[1 + self._axes] = found[0], found[1:] * self._powers
        return total


Loss = Callable[[Point], tuple[float, Point]]


def _search(
    terms: list[Term],
    signs: list[int],
    others: Sequence[Callable[[Point], Valued]],
    start: Point,
    moving: Bool[np.ndarray, " 10"],
    unit: Point,
    compiled: bool,
) -> Point:
    """The best of the modes that it finds. The data after a break can suit a slow decay and a
    fast one, and a small model a tight prior and a loose one."""
    summed = _Compiled if compiled else _Linear
    evidence, direction = summed(terms, signs), optimize.guarded_direction
    if isinstance(evidence, _Compiled):
        direction = optimize.OptaxDirection(SIZE)
        in_threads(Kernel.build, [evidence.kernel, direction.kernel])

    def loss_of(evidence: Callable[[Point], Valued]) -> Loss:
        def loss(point: Point) -> tuple[float, Point]:
            total = -np.sum([part(point) for part in (evidence, *others)], axis=0)
            return total[0], total[1:]

        return loss

    whole = loss_of(evidence)

    def climbed(loss: Loss, origin: Vector, axes: np.ndarray = moving) -> tuple[float, Vector]:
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
    if jumps := jumped(point, _JUMPS):
        late = loss_of(summed(in_threads(lambda term: late_rows(term, point), terms), signs))
        limit, seen, axes = late(point)[0] + _PROMISING, [point], moving.copy()
        axes[SHRINKAGE] = axes[COVARIANCE] = False
        for value, other in (climbed(late, each, axes) for each in jumps):
            if value < limit and np.abs(np.array(seen) - other).max(axis=1).min() > 0.3:
                seen.append(other)
        origins += seen[1:]
    modes += [climbed(whole, origin) for origin in origins]
    least = min(value for value, _ in modes)
    return next(point for value, point in modes if value < least + 1e-4)


def find_mode(data: Regression, terms: Sequence[Term], less: Term | None, sought: Sought) -> Mode:
    """Maximise the summed evidence of the terms, less that of `less`, times the hyperpriors.

    The shrinkage starts at the terms' origin, and each dummy prior at 1. The search runs until the
    gradient vanishes, so that another release of a library, which may take other steps, still
    replays a checkpoint.
    """
    count, ages, n = len(terms[0].origin), terms[0].ages, data.y.shape[1]
    shrinkage = sought.shrinkage, sought.shrinkage and count > 1
    moving = np.array([*shrinkage, *sought.dummies, *estimable(ages), *[sought.covariance] * 2])
    start = np.log(grown(terms[0].origin, SIZE, fill=1))
    start[DECAY], start[COVARIANCE.start] = special.logit(USUAL_DECAY), sought.covariance * 2
    if searching := unsettled(data):
        normal = len(data.y) - len(data.ages)
        start[SCALES] = np.log(first_scales(terms, normal)) * moving[SCALES]
    every, signs = [*terms, *filter(None, [less])], [1] * len(terms) + [-1] * (less is not None)

    def constants(point: Point) -> Valued:
        return np.dot(signs, [hyperprior.log_constant(point, n, float(t.power)) for t in every])

    others = [hyperprior.log_gammas] * sought.hierarchical + [hyperprior.log_break] * searching
    others += [constants] * sought.covariance
    unit = _stiffness(start, ages, n)
    point = _search(every, signs, others, start, moving, unit, compiles(data, sought))
    pandemic = data.pandemic
    if pandemic and searching:
        sizes = tuple(np.exp(point[SCALES].clip(0)).tolist())
        pandemic = VolatilityBreak(pandemic.first, sizes, float(special.expit(point[DECAY])))
    covariance = np.exp(point[COVARIANCE]).round(12).clip(LOWEST_COVARIANCE, HIGHEST_COVARIANCE)
    return Mode(
        np.exp(point[:count]), np.exp(point[DUMMIES]), pandemic, Covariance(*covariance.tolist())
    )
