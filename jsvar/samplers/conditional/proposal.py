"""One reduced form, and one of many proposals at it, kept in proportion to its weight and moved.

Every reduced form at which some proposal passes has the same weight. Keeping one of K proposals
has a bias of order 1/K, which the moves then wear down.
"""

from __future__ import annotations

import dataclasses
import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics import random
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.samplers.conditional.moves import Moves
from jsvar.samplers.contract import Cost, Diagnostics, Proposal, Sampler
from jsvar.samplers.rotation import pick
from jsvar.samplers.smc.tuning import InCones
from jsvar.targets.target import Target
from jsvar.targets.weights.contract import Term

WIDTH = 16  # proposals in a round
FEW_INNER, MANY_LATE = 8, 0.03  # what is warned of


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
class Conditional(Sampler):
    """Uniform(Q | the admissible set), at each reduced form whose set isn't empty."""

    inner: InCones  # whose target has only those weights that are indicators
    moves: Moves
    rounds: Int[Leaf, ""]
    patience: Int[Leaf, ""]  # the most rounds, while no proposal has passed
    report: Int[Leaf, ""]
    inner_ess: Float[Leaf, ""]  # the pilot's, which four in five reduced forms reach
    late: Float[Leaf, ""]  # the pilot's share of them that took over a quarter of the patience
    priors: tuple[Term, ...] = ()  # the other weights, which apply to the rotation that is kept
    screen: None = None

    @property
    def target(self) -> Target:
        return dataclasses.replace(
            self.inner.target, weights=self.inner.target.weights + self.priors
        )

    def padded(self, full: Distribution) -> Conditional:
        inner = self.inner.padded(full)
        priors = tuple(term.padded(inner.target, inner.cones.mean.shape[1]) for term in self.priors)
        return dataclasses.replace(self, inner=inner, priors=priors)

    def cost(self) -> Cost:
        one = self.inner.cost()
        return one._replace(numbers=WIDTH * one.numbers)

    def diagnostics(self) -> Diagnostics:
        """With warnings where the rotation is only roughly uniform."""
        ess, late, warnings = float(self.inner_ess), float(self.late), []
        if ess < FEW_INNER:
            warnings.append(
                f"At one reduced form in five, the {int(self.rounds) * WIDTH:,} rotations that "
                f"are proposed count as fewer than {ess:.1f}, so the one that is kept may not be "
                "uniform. Fewer or looser restrictions will help."
            )
        if late > MANY_LATE:
            warnings.append(
                f"At {late:.0%} of the reduced forms a rotation was barely found, so others "
                "with a thin set were probably taken for empty, and nonempty_share is too low."
            )
        return Diagnostics({"inner_ess": ess}, tuple(warnings))

    def _search(self, key: PRNGKeyArray, reduced: ReducedForm) -> _Kept:
        """Rounds of proposals, of which proposal i is kept with probability w_i / sum(w)."""
        target, (n, _), dtype = self.target, reduced.factor.shape, reduced.factor.dtype

        def add(kept: _Kept) -> _Kept:
            numbers = (kept.rounds * WIDTH + jnp.arange(WIDTH)).astype(jnp.uint32)
            stream = jnp.full(WIDTH, random.Stream.INNER, jnp.uint32)
            keys = jnp.stack(random.threefry(random.words(key), stream, numbers), axis=1)
            rotations, logs = jax.vmap(lambda own: self.inner.rotate(own, reduced))(keys)
            # All that went before enters as one proposal, with its sum for a weight.
            every = jnp.append(logs, kept.log_sum)
            total = jax.nn.logsumexp(every)
            uniform = random.uniform_at(key, random.Stream.CHOICE, kept.rounds, dtype)
            chosen = pick(uniform, jnp.exp(every - jnp.where(total > -jnp.inf, total, 0)))
            rotation = jnp.concatenate([rotations, kept.rotation[None]])[chosen]
            squares = jnp.logaddexp(kept.log_sum_squares, jax.nn.logsumexp(2 * logs))
            return _Kept(kept.rounds + 1, rotation, total, squares)

        def going(kept: _Kept) -> Array:
            return kept.rounds < lax.select(kept.log_sum == -jnp.inf, self.patience, self.rounds)

        shape = n, n if target.contributions else len(target.rows.weights)
        nothing = jnp.full((), -np.inf, dtype)
        return lax.while_loop(
            going, add, _Kept(jnp.int32(0), jnp.zeros(shape, dtype), nothing, nothing)
        )

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """The rotation that is kept, after its moves, with the weight 1 if any proposal passed."""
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
