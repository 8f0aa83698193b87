"""Candidates set aside for choosing a method and its settings.

Their number is fixed and the clock plays no part, so the seed fixes every choice.
"""

import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from jsvar.errors import InputError
from jsvar.numerics.noise import candidate_keys
from jsvar.posteriors.base import Posterior
from jsvar.restrictions import Scheme
from jsvar.targets.target import Target

FIRST_INDEX = 2**63  # no search gets this far
_DRAWS = 32


@jax.jit
def _bases(target: Target, keys: PRNGKeyArray) -> Float[Array, "b f n"]:
    return jax.vmap(lambda key: target.basis.matrix(target.reduced_form(key)[0]))(keys)


class Pilot:
    """All that a sampler is built from."""

    def __init__(self, posterior: Posterior, scheme: Scheme, target: Target, seed: int) -> None:
        self.posterior, self.scheme, self.target, self.seed = posterior, scheme, target, seed
        self.compile_seconds = 0.0

    def keys(self, first: int, count: int) -> UInt32[np.ndarray, "count 2"]:
        return candidate_keys(self.seed, np.arange(count, dtype=np.uint64) + (FIRST_INDEX + first))

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def compiled(self, kernel: Any, *arguments: Any) -> Callable[..., Any]:
        started = time.perf_counter()
        compiled = kernel.lower(*arguments).compile()
        self.compile_seconds += time.perf_counter() - started
        return compiled

    @functools.cached_property
    def bases(self) -> Float[np.ndarray, "b f n"]:
        """The restricted quantities' rows at a few posterior draws."""
        arguments = self.target, self.keys(0, _DRAWS)
        bases = np.asarray(self.compiled(_bases, *arguments)(*arguments))
        finite = (np.abs(bases) < 1e100).all(axis=(1, 2))
        if not finite.any():
            raise InputError(
                "The restricted responses overflow in this posterior, which is explosive. "
                "Restrict earlier horizons, or shrink more."
            )
        return bases[finite]
