"""A few posterior draws, set aside for choosing a method and its settings.

Their number is fixed and the clock plays no part, so the seed fixes every choice.
"""

import time
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jsvar.posteriors.pool import Pool
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.support.errors import InputError
from jsvar.targets.target import Target

_DRAWS = 32


@jax.jit
def _bases(
    target: Target, noise: Array, cotangent: Float[Array, "b f n"]
) -> tuple[Float[Array, "b f n"], Float[Array, " size"] | None]:
    bases = jax.vmap(lambda z: target.basis.matrix(target.distribution.reduced_form(z)))
    if not target.distribution.normals:
        return bases(noise), None
    values, pull_back = jax.vjp(bases, noise)
    return values, pull_back(cotangent)[0].sum(axis=0)


class Pilot:
    """All that a sampler is built from."""

    def __init__(self, fitted: Fitted, scheme: Scheme, target: Target, seed: int) -> None:
        self.fitted, self.scheme, self.target, self.seed = fitted, scheme, target, seed
        self.compile_seconds = 0.0
        self._kernel: Any = None

    def generator(self, use: int) -> np.random.RandomState:
        """NumPy's older interface, whose streams no release will change."""
        return np.random.RandomState(np.random.PCG64([self.seed, use]))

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
        if isinstance(distribution, Pool):
            noise: Any = generator.randint(len(distribution.factor), size=(_DRAWS, 1))
        else:
            noise = generator.normal(np.asarray(shift), size=(_DRAWS, distribution.normals))
        shape = (_DRAWS, len(self.target.basis.used), len(self.scheme.variables))
        arguments = self.target, noise, cotangent + np.zeros(shape)
        if self._kernel is None:
            started = time.perf_counter()
            self._kernel = _bases.lower(*arguments).compile()
            self.compile_seconds = time.perf_counter() - started
        bases, gradient = jax.device_get(self._kernel(*arguments))
        finite = (np.abs(bases) < 1e100).all(axis=(1, 2))
        if not finite.any():
            raise InputError(
                "The restricted responses overflow in this posterior, which is explosive. "
                "Restrict earlier horizons, or shrink more."
            )
        sound = np.where(finite, np.arange(_DRAWS), finite.argmax())
        return bases[sound], noise[sound], gradient
