"""An island: k members draw each column, and are resampled by their weights before the next.

The product of the mean weights is unbiased, as in any particle filter, and one member is
delivered with it. So a candidate is still a function of its key, and has its own ancestors.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp, lax
from jsvar.numerics.padding import grown
from jsvar.numerics.trees import Leaf, entry, pytree, static
from jsvar.posteriors.distribution import Distribution, ReducedForm
from jsvar.samplers.contract import Proposal
from jsvar.samplers.island.columns import draw_columns
from jsvar.samplers.island.contests import Contests
from jsvar.samplers.island.guides import (
    Conditions,
    Volumes,
    conditions_of,
    longest,
    together,
    unit,
    volumes_of,
)
from jsvar.samplers.island.room import Room
from jsvar.samplers.island.spaces import Apart, Shared, Space, length
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.sequential.cone import Cone
from jsvar.samplers.sequential.proposal import Sequential, padded_cones
from jsvar.support import limits
from jsvar.targets.episodes import Episodes
from jsvar.targets.padding import padded_target
from jsvar.targets.target import Target

_SLOTS = limits.VARIABLES + 1  # uniforms for each step, so that padding moves none of them


class _Paths(NamedTuple):
    """What the columns so far leave behind. A part that the model doesn't need is None."""

    columns: Float[Array, "c n P"]  # in the order of drawing
    guess: Float[Array, " P"]  # the log of all that the guides have multiplied the weight by
    projector: Float[Array, "n n P"] | None
    impacts: Float[Array, "m g n P"] | None  # orthonormal, and spanning the columns' images
    sides: Float[Array, "2p P"] | None
    standing: Float[Array, "2 c P"] | None
    chance: Any  # the part of the guess that the unnamed columns settle

    @property
    def space(self) -> Space:
        return Shared(self.columns[..., 0]) if self.projector is None else Apart(self.projector)

    def resampled(
        self,
        step: Array,
        space: Space,
        columns: Array,
        impacts: Array | None,
        logs: Array,
        u: Array,
    ) -> tuple[_Paths, Array]:
        """The paths that go on, with their new column; and the log of the mean weight."""
        log_mean, chosen = _resample(logs, u, self.columns.shape[-1])

        def kept(array: Any) -> Any:
            shared = array is None or array.shape[-1] == 1
            return array if shared else jnp.take(array, chosen, -1, mode="clip")

        def extended(earlier: Any, new: Array) -> Array:
            return lax.dynamic_update_index_in_dim(kept(earlier), kept(new), step, 0)

        # Projecting once more removes what rounding left.
        new = (
            kept(space.project(columns))
            if isinstance(space, Apart)
            else space.project(kept(columns))
        )
        new /= length(new)
        projector = (
            None if self.projector is None else Apart(kept(self.projector)).less(new).projector
        )
        paths = _Paths(
            lax.dynamic_update_index_in_dim(kept(self.columns), new, step, 0),
            kept(self.guess),
            projector,
            kept(self.impacts) if impacts is None else extended(self.impacts, impacts),
            kept(self.sides),
            kept(self.standing),
            kept(self.chance),
        )
        return paths, log_mean


@pytree
class Island:
    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    zeros: Int[Leaf, " m"]  # how many it has
    conditions: Conditions | None
    volumes: Volumes | None
    room: Room | None
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    apart: bool = static()  # whether each member has its own earlier columns
    screen: None = None

    def padded(self, whole: Distribution) -> Island:
        target = padded_target(self.target, whole)
        (m, _, f), cones = target.rows.weights.shape, padded_cones(self.cones, target)
        return dataclasses.replace(
            self,
            target=target,
            cones=cones,
            order=grown(self.order, m),
            zeros=grown(self.zeros, m),
            conditions=self.conditions and self.conditions.padded(m, f),
            volumes=self.volumes and Volumes(grown(self.volumes.counts, m), self.volumes.kinds),
            room=self.room and self.room.padded(m, f),
            strata=np.pad(
                self.strata, ((cones.multipliers.shape[1] - len(self.strata), 0), (0, 0))
            ),
        )

    def _noise(self, key: PRNGKeyArray, step: Array, dtype: np.dtype) -> tuple[Array, Array, Array]:
        """The members' normals, their uniforms for the pivots, and one for resampling."""
        (p, k), n = self.strata.shape, self.cones.mean.shape[1]
        positions = step * n * k + np.arange(n * k, dtype=np.int32).reshape(n, k)
        normals = noise.normal_at(key, noise.Stream.ROTATION, positions, dtype)
        slots = step * _SLOTS + np.arange(p, -1, -1, dtype=np.int32)
        uniforms = noise.uniform_at(key, noise.Stream.CHOICE, slots, dtype)
        u = uniforms[:-1, None] + self.strata
        u = jnp.where(u >= 1, u - 1, u)
        return normals, u, uniforms[-1]

    def _start(self, zero: Float[Array, " P"], contests: Contests | None) -> _Paths:
        (m, n), conditions = self.cones.mean.shape, self.conditions
        return _Paths(
            jnp.zeros((n if contests else m, n, 1), zero.dtype) + zero,
            zero,
            jnp.eye(n, dtype=zero.dtype)[..., None] + zero if self.apart else None,
            jnp.zeros((*self.volumes.counts.shape, n, 1), zero.dtype) + zero
            if self.volumes
            else None,
            conditions.constants[:, None] + zero if conditions else None,
            contests.start(zero) if contests else None,
            zero if contests else None,
        )

    def propose(self, key: PRNGKeyArray) -> Proposal:
        return self.rotate(key, *self.target.reduced_form(key))

    def rotate(self, key: PRNGKeyArray, reduced: ReducedForm, log_weight: Any = 0.0) -> Proposal:
        target, conditions = self.target, self.conditions
        basis = target.basis.matrix(reduced)
        (m, n), k, dtype = self.cones.mean.shape, self.strata.shape[1], basis.dtype
        factors = conditions.factors(target.basis, reduced) if conditions else []
        directions = jnp.concatenate([*map(longest, factors)]) if factors else basis[:0]
        matrices = self.volumes.matrices(target.basis, reduced) if self.volumes else None
        slopes, contests = self.room.slopes_at(basis) if self.room else None, None
        if isinstance(target.contributions, Episodes):
            contests = Contests.of(target.contributions.whole, target.basis, reduced)

        def add_shock(step: Array, state: tuple[_Paths, Array]) -> tuple[_Paths, Array]:
            paths, log_weight = state
            shock, cone, zeros = entry((self.order, self.cones, self.zeros), step)
            normals, u, choice = self._noise(key, step, dtype)
            rows, space, log_volume = cone.weights @ basis, paths.space, jnp.zeros((), dtype)
            rows, normals = target.within(shock, rows), target.within(shock, normals.T).T
            if target.zeros:
                held = target.within(shock, target.zeros.weights[shock] @ basis)
                space, log_volume = space.without(held, zeros)
            inward = unit(rows).sum(axis=0)
            pulls = (
                [conditions.pulls(step, directions, basis, inward, cone.free)] if conditions else []
            )
            pulls += [contests.pulls(shock, inward)] if contests else []
            pull = target.within(shock, together(jnp.concatenate(pulls))) if pulls else None
            turn = noise.uniform_at(key, noise.Stream.CHOICE, _SLOTS**2 + 1 + step, dtype)
            columns, logs = draw_columns(cone, rows, space, pull, normals, u, turn)
            if homes := target.homes:
                axis, fixed = entry((homes.allowed, homes.fixed), shock)
                columns, logs = jnp.where(fixed, axis[:, None], columns), jnp.where(fixed, 0, logs)

            values, guess, impacts = basis @ columns, jnp.zeros(k, dtype), None
            if conditions and paths.sides is not None:
                cells = [((each @ columns) ** 2).sum(axis=1) for each in factors]
                sides, met = conditions.add(step, paths.sides, jnp.concatenate([values, *cells]))
                paths, logs = paths._replace(sides=sides), jnp.where(met, logs, -jnp.inf)
            if contests and paths.standing is not None:
                standing, met = contests.add(paths.standing, shock, columns)
                paths, logs = paths._replace(standing=standing), jnp.where(met, logs, -jnp.inf)
                chance, omega = contests.guess(shock, columns)
                guess = chance if target.conditional else chance - omega
                paths = paths._replace(chance=paths.chance + chance)
            if self.volumes and matrices is not None and paths.impacts is not None:
                more, impacts = self.volumes.guess(step, matrices @ columns, paths.impacts)
                guess += more
            if self.room and slopes is not None:
                guess += self.room.guess(step, slopes, values)
            paths, logs = paths._replace(guess=paths.guess + guess), logs - log_volume + guess
            paths, log_mean = paths.resampled(step, space, columns, impacts, logs, choice)
            return paths, log_weight + log_mean

        def add_unnamed(step: Array, state: tuple[_Paths, Array]) -> tuple[_Paths, Array]:
            (paths, log_weight), (normals, _, choice) = state, self._noise(key, step, dtype)
            assert contests and paths.standing is not None
            z = paths.space.project(target.within(step, normals.T).T)
            standing, met = contests.add(paths.standing, jnp.int32(-1), columns := z / length(z))
            due = paths.chance / (n - target.named).astype(dtype)
            paths = paths._replace(standing=standing, guess=paths.guess - due)
            logs = jnp.where(met, -due, -jnp.inf)
            paths, log_mean = paths.resampled(step, paths.space, columns, None, logs, choice)
            return paths, log_weight + log_mean

        # The loop's state depends on the key from the start, which spares `vmap` a second pass.
        last = noise.uniform_at(key, noise.Stream.CHOICE, jnp.int32(_SLOTS**2), dtype)
        zero = jnp.broadcast_to(0 * last, (k if self.apart else 1,))
        state = self._start(zero, contests), log_weight + 0 * last
        state = lax.fori_loop(jnp.int32(0), target.named, add_shock, state)
        if contests:
            state = lax.fori_loop(target.named, jnp.int32(n), add_unnamed, state)
        paths, log_weight = state
        one = jnp.arange(len(zero)) == jnp.minimum(last * len(zero), len(zero) - 1).astype(
            jnp.int32
        )
        drawn, guess = (
            jnp.where(one, each, 0).sum(axis=-1) for each in (paths.columns, paths.guess)
        )
        steps = jnp.arange(len(drawn))
        places = jnp.where(steps < target.named, jnp.pad(self.order, (0, len(drawn) - m)), steps)
        rotation = drawn.T @ (places[:, None] == steps).astype(dtype)
        return Proposal(rotation, target.finish(key, reduced, rotation, log_weight - guess))


def _resample(
    logs: Float[Array, " k"], u: Float[Array, ""], count: int
) -> tuple[Float[Array, ""], Int[Array, " count"]]:
    """The log of the mean weight, and the members that systematic resampling takes."""
    top, k = logs.max(), len(logs)
    weights = jnp.exp(logs - jnp.where(top == -jnp.inf, 0, top))
    running = weights @ np.tri(k, dtype=logs.dtype).T
    marks = (np.arange(count, dtype=logs.dtype) + u) / count * running[-1]
    chosen = (running[:, None] < marks).sum(axis=0, dtype=jnp.int32)
    final = jnp.where(weights > 0, np.arange(k, dtype=np.int32), 0).max()  # against rounding
    return top + jnp.log(running[-1] / k), jnp.minimum(chosen, final)


def island_of(
    pilot: Pilot,
    plain: Sequential,
    members: int,
    apart: bool,
    room: Room | None = None,
) -> Island:
    """With the cones and the order of `plain`."""
    target, order, generator = plain.target, plain.order, pilot.generator(3)
    zeros = target.zeros.weights.any(axis=2).sum(axis=1)[order] if target.zeros else 0 * order
    strata = generator.random_sample((len(plain.strata), members)).argsort(axis=1) / members
    guides = (
        conditions_of(target, order),
        volumes_of(pilot.scheme, order) if target.with_jacobian else None,
        room,
    )
    return Island(target, plain.cones, order, zeros.astype(np.int32), *guides, strata, apart)
