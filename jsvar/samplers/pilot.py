"""A few posterior draws, set aside for choosing a method and its settings.

Their number is fixed and the clock plays no part, so the seed fixes every choice.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, UInt32, UInt64

from jsvar.numerics.compiling import Effort, Kernel
from jsvar.numerics.deferred import Array, jax
from jsvar.numerics.noise import candidate_keys
from jsvar.numerics.padding import grown
from jsvar.posteriors.distribution import Distribution
from jsvar.posteriors.pool import Pool
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.samplers.uncompiled import bases as in_numpy
from jsvar.samplers.uncompiled import rows
from jsvar.samplers.uncompiled.forms import Forms
from jsvar.support.errors import InputError
from jsvar.targets.basis import Basis
from jsvar.targets.padding import padded_target
from jsvar.targets.target import Target

_DRAWS = 32


def bases_and_gradient(
    distribution: Distribution, basis: Basis, noise: Array, cotangent: Float[Array, "b f n"]
) -> tuple[Float[Array, "b f n"], Float[Array, " size"] | None]:
    bases = jax.vmap(lambda z: basis.matrix(distribution.reduced_form(z)))
    if not distribution.normals:
        return bases(noise), None
    values, pull_back = jax.vjp(bases, noise)
    return values, pull_back(cotangent)[0].sum(axis=0)


def basis_at_the_mean(target: Target) -> Float[np.ndarray, "f n"]:
    mean = target.distribution.mean()
    if in_numpy.covers(target):
        return rows.matrices(target.basis, Forms(*(np.asarray(part)[None] for part in mean)))[0]
    return np.asarray(Kernel(Basis.matrix, (target.basis, mean), Effort.QUICK)(target.basis, mean))


# Evaluates samplers' candidates by their indices, and also gives the seconds of compiling.
Runner = Callable[[list[tuple[Any, UInt64[np.ndarray, " b"]]]], tuple[list[Any], float]]


class Trial(NamedTuple):
    keys: UInt32[np.ndarray, "b 2"]
    rotations: Float[np.ndarray, "b n c"]
    logs: Float[np.ndarray, " b"]


class Pilot:
    """All that a sampler is built from."""

    def __init__(
        self,
        fitted: Fitted,
        scheme: Scheme,
        target: Target,
        whole: Distribution,
        seed: int,
        edition: int,
        run: Runner,
    ) -> None:
        self.edition, self._run, self._trials = edition, run, 0
        self.fitted, self.scheme, self.target, self.seed = fitted, scheme, target, seed
        self._whole = whole
        self.compile_seconds = 0.0

    def generator(self, use: int) -> np.random.RandomState:
        """NumPy's older interface, whose streams no release will change."""
        return np.random.RandomState(np.random.PCG64([self.seed, use]))

    def trial(self, sampler: Any, count: int) -> Trial:
        """Candidates that no search reaches."""
        return self.trials([sampler], count)[0]

    def trials(self, samplers: Sequence[Any], count: int) -> list[Trial]:
        """A trial of each, side by side."""
        runs = []
        for sampler in samplers:
            self._trials += 1
            indices = np.uint64(2**63 + 2**32 * self._trials) + np.arange(count, dtype=np.uint64)
            if (episodes := sampler.target.contributions) and not sampler.target.conditional:
                target = dataclasses.replace(sampler.target, contributions=episodes.brief())
                sampler = dataclasses.replace(sampler, target=target)
            runs.append((sampler, indices))
        proposals, seconds = self._run(runs)
        self.compile_seconds += seconds
        return [
            Trial(candidate_keys(self.seed, indices), *proposal)
            for (_, indices), proposal in zip(runs, proposals, strict=True)
        ]

    @property
    def no_shift(self) -> Float[np.ndarray, " size"] | None:
        """Zeros for each of the posterior's normals, or None if it isn't drawn from normals."""
        size = self.target.distribution.normals
        return np.zeros(size) if size else None

    def bases(
        self, shift: Float[np.ndarray, " size"] | None, cotangent: Any = 0.0
    ) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, "b size"], Any]:
        """The restricted quantities' rows at the pilot draws, and the draws' shifted noise.

        The third value is the gradient of sum(cotangent * rows) in the shift.
        """
        distribution, generator = self.target.distribution, self.generator(0)
        if isinstance(pool := getattr(distribution, "inner", distribution), Pool):
            noise: Any = generator.randint(len(pool.factor), size=(_DRAWS, 1))
        else:
            noise = generator.normal(np.asarray(shift), size=(_DRAWS, distribution.normals))
            if getattr(distribution, "bend", 0):  # mirrored, so that curvature averages out
                noise[1::2] = 2 * np.asarray(shift) - noise[::2]
        shape = (_DRAWS, len(self.target.basis.used), len(self.scheme.variables))
        if in_numpy.covers(self.target):
            bases, gradient = in_numpy.with_gradient(
                self.target, noise, cotangent + np.zeros(shape)
            )
        else:
            bases, gradient = self._compiled(noise, cotangent + np.zeros(shape))
        finite = (np.abs(bases) < 1e100).all(axis=(1, 2))
        if not finite.any():
            raise InputError(
                "The restricted responses overflow in this posterior, which is explosive. "
                "Restrict earlier horizons, or shrink more."
            )
        sound = np.where(finite, np.arange(_DRAWS), finite.argmax())
        return bases[sound], noise[sound], gradient

    def _compiled(
        self, noise: np.ndarray, cotangent: Float[np.ndarray, "b f n"]
    ) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, " size"] | None]:
        target = self.target if self.target.prior else padded_target(self.target, self._whole)
        arguments = (
            target.distribution,
            target.basis,
            grown(noise, _DRAWS, target.distribution.normals or 1),
            grown(cotangent, _DRAWS, len(target.basis.used)),
        )
        started, kernel = time.perf_counter(), Kernel(bases_and_gradient, arguments, Effort.QUICK)
        kernel.build()
        self.compile_seconds += time.perf_counter() - started
        bases, gradient = jax.device_get(kernel(*arguments))
        size = noise.shape[1]
        return bases[:, : cotangent.shape[1]], None if gradient is None else gradient[:size]
