"""Any sampler, with its weights times the indicator that no root is outside the unit circle.

The candidates are those of the sampler itself, and only those that it admits are tested.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, UInt32

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.numerics.trees import pytree
from jsvar.posteriors.distribution import Distribution, shifted_draw
from jsvar.samplers.contract import Proposal
from jsvar.samplers.rejection.screen import Screen
from jsvar.samplers.uncompiled import forms
from jsvar.targets.target import Target
from jsvar.var.roots import balanced, explosive_draws, is_stable

_PASSED_ON = ("width", "rounds", "late", "inner_ess")  # what a conditional sampler reports


@pytree
class Stable:
    inner: Any
    whole: Distribution

    def __getattr__(self, name: str) -> Any:
        if name in _PASSED_ON:
            return getattr(self.inner, name)
        raise AttributeError(name)

    @property
    def target(self) -> Target:
        return self.inner.target

    @property
    def screen(self) -> Screen | None:
        return self.inner.screen

    @property
    def numbers(self) -> int:
        """Roughly the working numbers that the test adds to a candidate."""
        return 4 * len(self.whole.mean().coefficients) ** 2

    @property
    def padded(self) -> Callable[[Distribution], Stable]:
        """A property, so that it is missing where the inner sampler's is."""
        pad = self.inner.padded
        return lambda whole: dataclasses.replace(self, inner=pad(whole))

    def uncompiled(self) -> Callable[[np.ndarray], Proposal] | None:
        if not hasattr(self.inner, "uncompiled") or not (plain := self.inner.uncompiled()):
            return None

        def propose(keys: UInt32[np.ndarray, "b 2"]) -> Proposal:
            rotations, logs = plain(keys)
            if len(alive := np.flatnonzero(np.isfinite(logs))):
                (factor, _, slopes), _ = forms.from_keys(self.whole, self.target.shift, keys[alive])
                logs[alive[explosive_draws(slopes, factor, self.target.basis.lags)]] = -np.inf
            return Proposal(rotations, logs)

        return propose

    def propose(self, key: PRNGKeyArray) -> Proposal:
        rotation, log_weight = self.inner.propose(key)
        alive, lags = jnp.isfinite(log_weight), self.target.basis.lags

        def test(whole: Distribution, shift: Any, words: Array, wanted: Array) -> Bool[Array, ""]:
            def drawn() -> Bool[Array, ""]:
                reduced, _ = shifted_draw(whole, shift, words)
                return is_stable(balanced(reduced.coefficients, reduced.factor, lags), wanted)

            return lax.cond(wanted, drawn, lambda: wanted)

        # Under `vmap` every candidate would take as long as the slowest, admitted or not. A CPU
        # does better to take them in turn.
        arguments = self.whole, self.target.shift, noise.words(key), alive
        in_turn = jax.custom_batching.sequential_vmap(test)
        stable = lax.platform_dependent(*arguments, cpu=in_turn, default=test)
        return Proposal(rotation, jnp.where(alive & ~stable, -jnp.inf, log_weight))
