"""One reduced form, and one of many proposals at it, kept in proportion to its weight and moved.

Every reduced form at which some proposal passes has the same weight. Keeping one of K proposals
has a bias of order 1/K, which the moves then wear down.
"""

from __future__ import annotations

import dataclasses
import enum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import Distribution, ReducedForm
from jsvar.samplers.conditional.moves import Moves
from jsvar.samplers.contract import Proposal
from jsvar.samplers.rejection.assignment import pick
from jsvar.targets.response_prior import ResponsePrior
from jsvar.targets.target import Target

WIDTH = 16  # proposals in a round


class Report(enum.IntEnum):
    """What a candidate gives as its weight. A pilot thus needs no kernel of its own."""

    WEIGHT = 0
    INNER_ESS = 1
    ROUNDS = 2  # that it took


class _Kept(NamedTuple):
    rounds: Int[Array, ""]
    rotation: Float[Array, "n c"]
    log_sum: Float[Array, ""]
    log_sum_squares: Float[Array, ""]


@pytree
class Conditional:
    inner: Any  # a sampler with `rotate`, whose target has no prior on responses
    moves: Moves
    rounds: Int[Leaf, ""]
    patience: Int[Leaf, ""]  # the most rounds, while no proposal has passed
    report: Int[Leaf, ""]
    inner_ess: Float[Leaf, ""]  # the pilot's, which four in five reduced forms reach
    late: Float[Leaf, ""]  # the pilot's share of them that took over a quarter of the patience
    prior: ResponsePrior | None = static()
    screen: None = None
    width = WIDTH

    @property
    def target(self) -> Target:
        return dataclasses.replace(self.inner.target, prior=self.prior)

    def padded(self, whole: Distribution) -> Conditional:
        return dataclasses.replace(self, inner=self.inner.padded(whole))

    def _search(self, key: PRNGKeyArray, reduced: ReducedForm) -> _Kept:
        target, (n, _), dtype = self.target, reduced.factor.shape, reduced.factor.dtype

        def add(kept: _Kept) -> _Kept:
            numbers = (kept.rounds * WIDTH + jnp.arange(WIDTH)).astype(jnp.uint32)
            stream = jnp.full(WIDTH, noise.Stream.INNER, jnp.uint32)
            keys = jnp.stack(noise.threefry(noise.words(key), stream, numbers), axis=1)
            rotations, logs = jax.vmap(lambda own: self.inner.rotate(own, reduced))(keys)
            # All that went before enters as one proposal, with its sum for a weight.
            every = jnp.append(logs, kept.log_sum)
            total = jax.nn.logsumexp(every)
            uniform = noise.uniform_at(key, noise.Stream.CHOICE, kept.rounds, dtype)
            chosen = pick(uniform, jnp.exp(every - jnp.where(total > -jnp.inf, total, 0)))
            rotation = jnp.concatenate([rotations, kept.rotation[None]])[chosen]
            squares = jnp.logaddexp(kept.log_sum_squares, jax.nn.logsumexp(2 * logs))
            return _Kept(kept.rounds + 1, rotation, total, squares)

        def going(kept: _Kept) -> Array:
            most: Any = jnp.where(kept.log_sum == -jnp.inf, self.patience, self.rounds)
            return kept.rounds < most

        shape = n, n if target.contributions else len(target.rows.weights)
        nothing = jnp.full((), -np.inf, dtype)
        return lax.while_loop(
            going, add, _Kept(jnp.int32(0), jnp.zeros(shape, dtype), nothing, nothing)
        )

    def propose(self, key: PRNGKeyArray) -> Proposal:
        target = self.target
        reduced, _ = target.reduced_form(key)
        kept = self._search(key, reduced)
        found = kept.log_sum > -jnp.inf
        rotation = jnp.where(
            found, self.moves.apply(key, target, reduced, kept.rotation), kept.rotation
        )
        reports = [
            0 * kept.log_sum,
            2 * kept.log_sum - kept.log_sum_squares,
            jnp.log(kept.rounds.astype(rotation.dtype)),
        ]
        log_weight = jnp.where(found, jnp.stack(reports)[self.report], -jnp.inf)
        log_weight = target.finish(key, reduced, rotation, log_weight)
        return Proposal(rotation, jnp.where(jnp.isnan(kept.log_sum), jnp.nan, log_weight))
