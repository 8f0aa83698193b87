"""A few posterior draws, set aside for choosing a method and its settings.

Their number is fixed and the clock plays no part, so the seed fixes every choice.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int, UInt32, UInt64

from jsvar.backend.arrays import grown
from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import Array, jax
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Problem, Proposal, Sampler
from jsvar.samplers.methods import MIXTURE
from jsvar.support.errors import InputError
from jsvar.targets import gradients_numpy
from jsvar.targets.basis import Basis, quantities_of
from jsvar.targets.target import Target

DRAWS = 32
_ENOUGH_ACCEPTED = 0.25
S = TypeVar("S", bound=Sampler)


def bases_and_gradient(
    distribution: Distribution,
    basis: Basis,
    z: Float[Array, "b size"],
    states: Int[Array, " b"] | None,
    cotangent: Float[Array, "b f n"],
) -> tuple[Float[Array, "b f n"], Float[Array, " size"]]:
    """Each draw's rows G(z), and the gradient of sum(cotangent * G(z + s)) in the shift s."""
    bases = jax.vmap(lambda own, state: basis.matrix(distribution.reduced_form(own, state)))
    if not distribution.normals:
        return bases(z, states), z[0]
    values, pull_back = jax.vjp(lambda z: bases(z, states), z)
    return values, pull_back(cotangent)[0].sum(axis=0)


def bases_and_gradient_numpy(
    distribution: Distribution,
    basis: Basis,
    z: Float[np.ndarray, "b size"],
    states: Int[np.ndarray, " b"] | None,
    cotangent: Float[np.ndarray, "b f n"],
) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, " size"]]:
    """The same without compiling, for a `plain` basis."""
    with np.errstate(all="ignore"):  # the pilot looks for overflow itself
        values = basis.matrix(reduced := distribution.reduced_form(z, states))
        if not cotangent.any():
            return values, np.zeros(z.shape[1])
        gradient = gradients_numpy.pull_back(basis, reduced, cotangent)
        return values, distribution.pull_back(z, states, reduced, gradient).sum(axis=0)


def basis_at_the_mean(target: Target) -> Float[np.ndarray, "f n"]:
    """The restricted quantities' rows at the posterior mean."""
    basis, mean = target.basis, target.distribution.mean()
    if basis.in_numpy:
        return basis.matrix(mean)
    return np.asarray(Kernel(Basis.matrix, (basis, mean), Effort.QUICK)(basis, mean))


# Evaluates samplers' candidates by their indices, and also gives the seconds of compiling.
Runner = Callable[[list[tuple[Sampler, UInt64[np.ndarray, " b"]]]], tuple[list[Proposal], float]]


class Trial(NamedTuple):
    """Some candidates of a sampler that is being tuned."""

    keys: UInt32[np.ndarray, "b 2"]
    rotations: Float[np.ndarray, "b n c"]
    logs: Float[np.ndarray, " b"]


class Pilot:
    """All that a sampler is tuned from. The last two arguments are those of a run's `Options`."""

    def __init__(
        self,
        problem: Problem,
        seed: int,
        run: Runner,
        may_use_smc: bool = True,
        tests_smallest: bool = True,
    ) -> None:
        self.problem, self.scheme, self.target = problem, problem.scheme, problem.target
        self.seed, self.may_use_smc, self._run, self._trials = seed, may_use_smc, run, 0
        self.tests_smallest, self.compile_seconds = tests_smallest, 0.0

    @property
    def signs_alone(self) -> bool:
        """Whether the model has only signs and rankings of responses or in A0, and any subspaces.

        Choices rest on this, never on what NumPy covers, so that covering more changes no draw.
        """
        target, kinds = self.target, {each.kind for each in quantities_of(self.scheme)}
        further = target.zeros or target.predicates or target.weights or target.rows.bounded
        return kinds <= {"response", "a0"} and not (further or target.conditional)

    def generator(self, use: int) -> np.random.RandomState:
        """NumPy's older interface, whose streams no release will change."""
        return np.random.RandomState(np.random.PCG64([self.seed, use]))

    def trial(self, sampler: Sampler, count: int) -> Trial:
        """Candidates that no search reaches."""
        return self.trials([sampler], count)[0]

    def trials(self, samplers: Sequence[Sampler], count: int) -> list[Trial]:
        """A trial of each, side by side."""
        runs = []
        for sampler in samplers:
            self._trials += 1
            indices = np.uint64(2**63 + 2**32 * self._trials) + np.arange(count, dtype=np.uint64)
            if not sampler.target.conditional:
                brief = tuple(term.for_pilot() for term in sampler.target.weights)
                sampler = with_target(sampler, weights=brief)
            runs.append((sampler, indices))
        proposals, seconds = self._run(runs)
        self.compile_seconds += seconds
        return [
            Trial(candidate_keys(self.seed, indices), *proposal)
            for (_, indices), proposal in zip(runs, proposals, strict=True)
        ]

    @property
    def no_shift(self) -> Float[np.ndarray, " size"] | None:
        """Zeros for each of the posterior's normals, or None if it takes none."""
        size = self.target.distribution.normals
        return np.zeros(size) if size else None

    def bases(
        self,
        shift: Float[np.ndarray, " size"] | None,
        cotangent: Float[np.ndarray, "*b f n"] | float = 0.0,
    ) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, "b size"], Float[np.ndarray, " size"]]:
        """The restricted quantities' rows at the pilot draws, and the draws' shifted normals.

        The third value is the gradient of sum(cotangent * rows) in the shift.
        """
        distribution, basis, generator = (
            self.target.distribution,
            self.target.basis,
            self.generator(0),
        )
        chains, mean = distribution.chains, 0 if shift is None else shift
        states = generator.randint(chains.choices, size=DRAWS) if chains else None
        z = generator.normal(mean, size=(DRAWS, distribution.normals))
        if distribution.second_order:  # mirrored, so that curvature averages out
            z[1::2] = 2 * mean - z[::2]
        weights = cotangent + np.zeros((DRAWS, len(basis.used), len(self.scheme.variables)))
        if distribution.in_numpy and basis.plain:
            bases, gradient = bases_and_gradient_numpy(distribution, basis, z, states, weights)
        else:
            bases, gradient = self._compiled(z, states, weights)
        finite = (np.abs(bases) < 1e100).all(axis=(1, 2))
        if not finite.any():
            raise InputError(
                "The restricted responses overflow in this posterior, which is explosive. "
                "Restrict earlier horizons, or shrink more."
            )
        sound = np.where(finite, np.arange(DRAWS), finite.argmax())
        return bases[sound], z[sound], gradient

    def _compiled(
        self, z: np.ndarray, states: np.ndarray | None, cotangent: Float[np.ndarray, "b f n"]
    ) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, " size"]]:
        target = (
            self.target if self.target.has_users_code else self.target.padded(self.problem.full)
        )
        arguments = (
            target.distribution,
            target.basis,
            grown(z, DRAWS, target.distribution.normals),
            states,
            grown(cotangent, DRAWS, len(target.basis.used)),
        )
        started, kernel = time.perf_counter(), Kernel(bases_and_gradient, arguments, Effort.QUICK)
        kernel.build()
        self.compile_seconds += time.perf_counter() - started
        bases, gradient = jax.device_get(kernel(*arguments))
        return bases[:, : cotangent.shape[1]], gradient[: z.shape[1]]


def evenness(logs: Float[np.ndarray, " b"]) -> float:
    """The Kish size for each candidate: (sum w)^2 / (b sum w^2). A NaN has no weight."""
    weights = np.exp(logs[np.isfinite(logs)] - logs[np.isfinite(logs)].max(initial=-1e300))
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300) / max(len(logs), 1))


def with_target(sampler: S, **changes: Any) -> S:
    """The sampler, with these fields of its target replaced."""
    return dataclasses.replace(sampler, target=dataclasses.replace(sampler.target, **changes))  # type: ignore[type-var]


def quickest(pilot: Pilot, compiling: bool) -> str:
    """What "auto" stands for: accept-reject if it accepts often, or else `sequential`.

    Accept-reject has cheaper candidates and equal weights. Algorithm 1 pays for all n columns,
    which costs about as much as a sequential candidate and accepts less often.

    If `compiling` counts, signs alone get `sequential`, which delivers tens of thousands of draws
    in the time that compiling takes. The number of draws plays no part, so that a run can be
    extended, and neither do the clock, the cache or the devices.
    """
    if pilot.scheme.equations:
        return MIXTURE
    target = pilot.target
    steered = pilot.may_use_smc and (target.predicates or target.contributions or target.soft)
    only = pilot.scheme.zeros or target.masks or target.conditional
    if only or steered or (compiling and pilot.signs_alone):
        return "sequential"
    rows, bases = target.rows, pilot.bases(pilot.no_shift)[0]
    directions = pilot.generator(1).standard_normal((len(bases), bases.shape[2], 16))
    quantities = bases @ (directions / np.linalg.norm(directions, axis=1, keepdims=True))
    values = np.asarray(rows.weights) @ np.concatenate(quantities, axis=1)
    accepted = (rows.hold(values) | rows.hold(-values)).mean(axis=1).prod()
    return "rwz" if accepted >= _ENOUGH_ACCEPTED else "sequential"
