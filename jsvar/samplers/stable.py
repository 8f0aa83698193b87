"""Any sampler, with its weights times the indicator that no root is outside the unit circle.

The candidates are those of the sampler itself, and only those that it admits are tested.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, UInt32

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import pytree
from jsvar.numerics import random
from jsvar.posteriors.contract import Distribution, shifted_draw, shifted_draws
from jsvar.samplers.contract import Cost, Diagnostics, InNumPy, Proposal, Sampler, Screen
from jsvar.targets.target import Target
from jsvar.var.roots import balanced, explosive_draws, is_stable


@pytree
class Stable(Sampler):
    inner: Sampler
    full: Distribution

    @property
    def target(self) -> Target:
        return self.inner.target

    @property
    def screen(self) -> Screen | None:
        return self.inner.screen

    def cost(self) -> Cost:
        inner = self.inner.cost()
        return inner._replace(numbers=inner.numbers + 4 * len(self.full.mean().coefficients) ** 2)

    def diagnostics(self) -> Diagnostics:
        return self.inner.diagnostics()

    def padded(self, full: Distribution) -> Stable | None:
        return Stable(inner, self.full) if (inner := self.inner.padded(full)) else None

    def in_numpy(self) -> InNumPy | None:
        if not (plain := self.inner.in_numpy()):
            return None

        def propose(keys: UInt32[np.ndarray, "b 2"]) -> Proposal:
            rotations, logs = plain(keys)
            if len(alive := np.flatnonzero(np.isfinite(logs))):
                (factor, _, slopes, _), _ = shifted_draws(self.full, self.target.shift, keys[alive])
                logs[alive[explosive_draws(slopes, factor, self.target.basis.lags)]] = -np.inf
            return Proposal(rotations, logs)

        return propose

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """w 1{the companion matrix's spectral radius is at most 1}, tested only where w > 0."""
        rotation, log_weight = self.inner.propose(key)
        alive, lags = jnp.isfinite(log_weight), self.target.basis.lags

        def test(
            full: Distribution, shift: Array | None, words: Array, wanted: Array
        ) -> Bool[Array, ""]:
            def drawn() -> Bool[Array, ""]:
                reduced, _ = shifted_draw(full, shift, words)
                return is_stable(balanced(reduced.coefficients, reduced.factor, lags), wanted)

            return lax.cond(wanted, drawn, lambda: wanted)

        # Under `vmap` every candidate would take as long as the slowest, admitted or not. A CPU
        # does better to take them in turn.
        arguments = self.full, self.target.shift, random.words(key), alive
        in_turn = jax.custom_batching.sequential_vmap(test)
        stable = lax.platform_dependent(*arguments, cpu=in_turn, default=test)
        return Proposal(rotation, jnp.where(alive & ~stable, -jnp.inf, log_weight))
