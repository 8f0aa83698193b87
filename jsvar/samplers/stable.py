"""Any sampler, with its weights times the indicator that no root is outside the unit circle.

The candidates are those of the sampler itself, and only those that it admits are tested.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, UInt32

from jsvar.backend.lazy import PRNGKeyArray, jax, jnp, lax
from jsvar.backend.platforms import on_cpu
from jsvar.backend.trees import pytree
from jsvar.posteriors.contract import Distribution, shifted_draw, shifted_draws
from jsvar.samplers.contract import Cost, Diagnostics, InNumPy, Proposal, Sampler, Screen
from jsvar.targets.target import Target
from jsvar.var.roots import are_explosive, balanced, have_real_root_outside, is_stable

_NUMBERS = 2**19  # of the coefficients that NumPy draws at a time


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
        inner, (k, n) = self.inner.cost(), self.full.mean().coefficients.shape
        return inner._replace(numbers=inner.numbers + 2 * k * (n if on_cpu() else 2 * k))

    def admitted(self) -> Sampler:
        return self.inner

    def diagnostics(self) -> Diagnostics:
        return self.inner.diagnostics()

    def padded(self, full: Distribution) -> Stable | None:
        return Stable(inner, self.full) if (inner := self.inner.padded(full)) else None

    def in_numpy(self) -> InNumPy | None:
        if not (plain := self.inner.in_numpy()):
            return None

        def slopes_of(keys: UInt32[np.ndarray, "b 2"]) -> Float[np.ndarray, "b n n*lags"]:
            (factor, _, coefficients, _), _ = shifted_draws(self.full, self.target.shift, keys)
            return balanced(coefficients, factor, self.target.basis.lags)

        def propose(keys: UInt32[np.ndarray, "b 2"]) -> Proposal:
            """A draw that fails the cheapest test needs no rotation, and gets the first one's."""
            slopes = np.concatenate([*map(slopes_of, np.array_split(keys, 1 + len(keys) // size))])
            hopeful = ~have_real_root_outside(slopes)
            rows = np.flatnonzero(hopeful | (np.arange(len(keys)) == 0))
            places = np.searchsorted(rows, np.arange(len(keys))) * hopeful
            rotations, logs = (each[places] for each in plain(keys[rows]))
            logs[~hopeful] = -np.inf
            alive = np.flatnonzero(np.isfinite(logs))
            logs[alive[are_explosive(slopes[alive])]] = -np.inf
            return Proposal(rotations, logs)

        size = max(_NUMBERS // self.full.mean().coefficients.size, 16)
        return propose

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """w 1{the companion matrix's spectral radius is at most 1}, tested only where w > 0."""
        rotation, log_weight = self.inner.propose(key)
        alive = jnp.isfinite(log_weight)
        reduced, _ = shifted_draw(self.full, self.target.shift, key)
        slopes = balanced(reduced.coefficients, reduced.factor, self.target.basis.lags)
        # Under `vmap` every candidate would take as long as the slowest, admitted or not. A CPU
        # does better to take them in turn.
        in_turn = jax.custom_batching.sequential_vmap(is_stable)
        stable = lax.platform_dependent(slopes, alive, cpu=in_turn, default=is_stable)
        return Proposal(rotation, jnp.where(alive & ~stable, -jnp.inf, log_weight))
