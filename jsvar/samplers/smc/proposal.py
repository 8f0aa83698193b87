"""Sequential Monte Carlo: k particles draw each column, and are resampled before the next.

The product of the mean weights is unbiased (Del Moral 2004), and one particle is delivered with it.
So a candidate is still a function of its key, and has its own ancestors.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import grown
from jsvar.backend.lazy import Array, DTypeLike, PRNGKeyArray, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree, static, to_arrays
from jsvar.numerics import random
from jsvar.numerics.random import Stream
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.restrictions import Scheme
from jsvar.samplers.contract import Proposal, Sampler, Tuning
from jsvar.samplers.sequential.ghk import Cone
from jsvar.samplers.sequential.proposal import cone_tuning, padded_cones
from jsvar.samplers.smc.contribution_tests import ContributionTests
from jsvar.samplers.smc.look_ahead import ConeLookAhead, Part, State, Step, Verdict, zero_look_ahead
from jsvar.samplers.smc.particles import draw_columns
from jsvar.samplers.smc.predicates import conditions_of
from jsvar.samplers.smc.soft import soft_steering
from jsvar.samplers.smc.spaces import Apart, Shared, Space, length, together, unit
from jsvar.support import limits
from jsvar.targets.target import Target

_SLOTS = limits.VARIABLES + 1  # uniforms for each step, so that padding moves none of them


class _Paths(NamedTuple):
    """What the columns so far leave behind."""

    columns: Float[Array, "c n P"]  # in the order of drawing
    projector: Float[Array, "n n P"] | None  # off them, if each particle has its own
    look_ahead: Float[Array, " P"]  # the log of all that the parts have multiplied the weight by
    states: tuple[State, ...]  # one for each part
    log_weight: Float[Array, ""]  # the sum of the steps' log mean weights

    @property
    def space(self) -> Space:
        return Shared(self.columns[..., 0]) if self.projector is None else Apart(self.projector)

    def extended(
        self,
        step: Array,
        space: Space,
        columns: Float[Array, "n k"],
        logs: Float[Array, " k"],
        judged: Sequence[tuple[Part, Verdict]],
        u: Float[Array, ""],
    ) -> _Paths:
        """The paths that resampling by `logs` and the parts' verdicts keeps, with their columns."""
        look_ahead = sum((verdict.log_weight for _, verdict in judged), jnp.zeros_like(logs))
        for _, verdict in judged:
            logs = logs if verdict.met is True else jnp.where(verdict.met, logs, -jnp.inf)
        log_mean, chosen = _resample(logs + look_ahead, u, self.columns.shape[-1])

        def kept(array: Array) -> Array:
            return array if array.shape[-1] == 1 else jnp.take(array, chosen, -1, mode="clip")

        # Projecting once more removes what rounding left.
        apart = isinstance(space, Apart)
        new = kept(space.project(columns)) if apart else space.project(kept(columns))
        new /= length(new)
        return _Paths(
            lax.dynamic_update_index_in_dim(kept(self.columns), new, step, 0),
            None if self.projector is None else Apart(kept(self.projector)).less(new).projector,
            kept(self.look_ahead + look_ahead),
            tuple(part.resampled(verdict.state, kept, step) for part, verdict in judged),
            self.log_weight + log_mean,
        )


@pytree
class SMC(Sampler):
    """Whole columns for each particle, steered by a list of parts."""

    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    zeros: Int[Leaf, " m"]  # how many it has
    parts: tuple[Part, ...]
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    apart: bool = static()  # whether each particle has its own earlier columns
    screen: None = None

    def padded(self, full: Distribution) -> SMC:
        target = self.target.padded(full)
        (m, _, f), cones = target.rows.weights.shape, padded_cones(self.cones, target)
        strata = np.pad(self.strata, ((cones.multipliers.shape[1] - len(self.strata), 0), (0, 0)))
        parts = tuple(part.padded(m, f) for part in self.parts)
        return SMC(
            target, cones, grown(self.order, m), grown(self.zeros, m), parts, strata, self.apart
        )

    def tuning(self) -> Tuning:
        """What the pilot chose. The other parts follow from the model and the order."""
        tuning = cone_tuning(self.target, self.cones, self.order, self.strata)
        for part in self.parts:
            tuning |= to_arrays(part, "look_ahead") if isinstance(part, ConeLookAhead) else {}
        return tuning | {"apart": np.asarray(self.apart)}

    def _random(
        self, key: PRNGKeyArray, step: Array, dtype: DTypeLike
    ) -> tuple[Array, Array, Array]:
        """The particles' normals, their uniforms for the pivots, and one for resampling.

        Each particle's normals must be independent, but need not be so of another's. Under soft
        lines they are overlapping stretches of one sequence, which are quicker to make.
        Other models keep the streams that their checkpoints have.
        """
        (p, k), n = self.strata.shape, self.cones.mean.shape[1]
        count = n + k - 1 if self.target.soft else n * k
        positions = step * n * k + np.arange(count, dtype=np.int32)
        normals = random.normal_at(key, Stream.ROTATION, positions, dtype)
        if self.target.soft:
            # Rows of length n + k over copies of length n + k - 1 each start one further on.
            normals = jnp.tile(normals, k + 1)[: k * (n + k)].reshape(k, n + k)[:, :n].T
        normals = normals.reshape(n, k)
        slots = step * _SLOTS + np.arange(p, -1, -1, dtype=np.int32)
        uniforms = random.uniform_at(key, Stream.CHOICE, slots, dtype)
        u = uniforms[:-1, None] + self.strata
        return normals, jnp.where(u >= 1, u - 1, u), uniforms[-1]

    def _add_shock(
        self, key: PRNGKeyArray, basis: Array, parts: Sequence[Part], step: Array, paths: _Paths
    ) -> _Paths:
        """Each particle draws the column in its cone, with weight P(cone) / sqrt(det(F P F'))."""
        target, dtype = self.target, basis.dtype
        shock, cone, zeros = entry((self.order, self.cones, self.zeros), step)
        normals, u, choice = self._random(key, step, dtype)
        rows, space, log_volume = cone.weights @ basis, paths.space, jnp.zeros((), dtype)
        rows, normals = target.within(shock, rows), target.within(shock, normals.T).T
        if target.zeros:
            held = target.within(shock, target.zeros.weights[shock] @ basis)
            space, log_volume = space.without(held, zeros)
        inward = unit(rows).sum(axis=0)
        offered = [part.pulls(step, shock, inward, cone.free) for part in parts]
        pulls = [each for each in offered if each is not None]
        pull = target.within(shock, together(jnp.concatenate(pulls))) if pulls else None
        turn = random.uniform_at(key, Stream.CHOICE, _SLOTS**2 + 1 + step, dtype)
        columns, logs = draw_columns(cone, rows, space, pull, normals, u, turn)
        for part in parts:
            drawn = Step(step, shock, columns, basis @ columns, paths.columns)
            columns, logs = part.turned(key, drawn, space, cone.free, logs)
        if masks := target.masks:
            axis, fixed = entry((masks.allowed, masks.fixed), shock)
            columns, logs = jnp.where(fixed, axis[:, None], columns), jnp.where(fixed, 0, logs)
        drawn = Step(step, shock, columns, basis @ columns, paths.columns)
        judged = [(p, p.weigh(state, drawn)) for p, state in zip(parts, paths.states, strict=True)]
        return paths.extended(step, space, columns, logs - log_volume, judged, choice)

    def _add_unnamed(
        self, key: PRNGKeyArray, parts: Sequence[Part], step: Array, paths: _Paths
    ) -> _Paths:
        """Each particle draws a column that is uniform off the earlier ones."""
        normals, _, choice = self._random(key, step, paths.columns.dtype)
        z = paths.space.project(self.target.within(step, normals.T).T)
        columns, count = z / length(z), len(z) - self.target.named
        pairs = zip(parts, paths.states, strict=True)
        judged = [(part, part.weigh_unnamed(state, columns, count)) for part, state in pairs]
        return paths.extended(step, paths.space, columns, jnp.zeros_like(z[0]), judged, choice)

    def propose(self, key: PRNGKeyArray) -> Proposal:
        return self.rotate(key, *self.target.reduced_form(key))

    def rotate(
        self, key: PRNGKeyArray, reduced: ReducedForm, log_weight: Array | float = 0.0
    ) -> Proposal:
        """Q at this reduced form, with the weight w prod_j mean(w_j) / g.

        w is the weight so far, w_j are the particles' weights at step j, and g is the look-ahead
        weight of the particle that is delivered, which is one at random. The target's terms
        multiply it.
        """
        target, basis = self.target, self.target.basis.matrix(reduced)
        (m, n), k, dtype = self.cones.mean.shape, self.strata.shape[1], basis.dtype
        parts, width = (
            [p.at(target, reduced, basis) for p in self.parts],
            n if target.contributions else m,
        )
        # The loop's state depends on the key from the start, which spares `vmap` a second pass.
        last = random.uniform_at(key, Stream.CHOICE, jnp.int32(_SLOTS**2), dtype)
        zero = jnp.broadcast_to(0 * last, (k if self.apart else 1,))
        paths = _Paths(
            jnp.zeros((width, n, 1), dtype) + zero,
            jnp.eye(n, dtype=dtype)[..., None] + zero if self.apart else None,
            zero,
            tuple(part.start(zero) for part in parts),
            log_weight + 0 * last,
        )
        paths = lax.fori_loop(
            jnp.int32(0), target.named, partial(self._add_shock, key, basis, parts), paths
        )
        if target.contributions:
            paths = lax.fori_loop(
                target.named, jnp.int32(n), partial(self._add_unnamed, key, parts), paths
            )
        place = jnp.minimum(last * len(zero), len(zero) - 1).astype(jnp.int32)
        one, steps = jnp.arange(len(zero)) == place, jnp.arange(width)
        drawn, look_ahead = (
            jnp.where(one, x, 0).sum(axis=-1) for x in (paths.columns, paths.look_ahead)
        )
        places = jnp.where(steps < target.named, jnp.pad(self.order, (0, width - m)), steps)
        rotation = drawn.T @ (places[:, None] == steps).astype(dtype)
        return Proposal(
            rotation, target.finish(key, reduced, rotation, paths.log_weight - look_ahead)
        )


def _resample(
    logs: Float[Array, " k"], u: Float[Array, ""], count: int
) -> tuple[Float[Array, ""], Int[Array, " count"]]:
    """The log mean weight, and the particles that systematic resampling takes (Kitagawa 1996)."""
    top, k = logs.max(), len(logs)
    weights = jnp.exp(logs - jnp.where(top == -jnp.inf, 0, top))
    running = weights @ np.tri(k, dtype=logs.dtype).T
    marks = (np.arange(count, dtype=logs.dtype) + u) / count * running[-1]
    chosen = (running[:, None] < marks).sum(axis=0, dtype=jnp.int32)
    final = jnp.where(weights > 0, np.arange(k, dtype=np.int32), 0).max()  # against rounding
    return top + jnp.log(running[-1] / k), jnp.minimum(chosen, final)


def smc_of(
    scheme: Scheme,
    target: Target,
    cones: Cone,
    order: Int[np.ndarray, " m"],
    strata: Float[np.ndarray, "p k"],
    apart: bool,
    look_ahead: ConeLookAhead | None = None,
) -> SMC:
    """With a part for each feature that the model has."""
    zeros = target.zeros.counts[order] if target.zeros else 0 * order
    parts = (
        conditions_of(target, order),
        ContributionTests() if target.contributions else None,
        zero_look_ahead(scheme, order) if target.with_jacobian else None,
        look_ahead,
        soft_steering(target.soft, order) if target.soft else None,
    )
    return SMC(
        target, cones, order, zeros.astype(np.int32), tuple(filter(None, parts)), strata, apart
    )
