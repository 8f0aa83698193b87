"""Large values of c'q or q'M q over admissible rotations of any kind, by climbing in a barrier.

Every point on the way is admissible, so a value can fall short of the largest but never exceed it.
Rotations are of the draw's own shocks, so that the draw itself is the identity.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.lazy import Array, jax, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree
from jsvar.posteriors.contract import ReducedForm
from jsvar.targets.rows import with_zeros
from jsvar.targets.subspaces import SubspaceMasks
from jsvar.targets.target import Target

STEPS = 36
_MENDED, _MENDING_STEPS, _INSIDE = 96, 10, 0.005  # the most guesses; and an angle from each edge
_FLATTEST = 0.03  # the least curvature of a quadratic form
_FIRST_GAP, _LAST_GAP = 0.05, 1e-5  # what the barrier may cost, for an objective of unit length


class _Point(NamedTuple):
    rotation: Float[Array, "n n"]
    multipliers: Float[Array, " real"]
    barrier: Float[Array, ""]
    damping: Float[Array, ""]


class Linear(NamedTuple):
    """c'q, for a unit vector c. Fields may have an axis of objectives first."""

    direction: Float[Leaf, " n"]

    def value(self, q: Float[Array, " n"]) -> Float[Array, ""]:
        return q @ self.direction

    def gradient(self, q: Float[Array, " n"]) -> Float[Array, " n"]:
        return jnp.asarray(self.direction)

    def curvature(self, q: Float[Array, " n"], moves: Float[Array, "n d"]) -> Float[Array, "d d"]:
        """Minus the Hessian on the sphere, or more, in angles that move q by `moves`."""
        return self.value(q).clip(0.1) * jnp.eye(moves.shape[1])


class Quadratic(NamedTuple):
    """q'M q, for M = V diag(l) V' with eigenvalues l from 0 to 1."""

    values: Float[Leaf, " n"]
    vectors: Float[Leaf, "n n"]

    def value(self, q: Float[Array, " n"]) -> Float[Array, ""]:
        return (q @ self.vectors) ** 2 @ self.values

    def gradient(self, q: Float[Array, " n"]) -> Float[Array, " n"]:
        return 2 * (q @ self.vectors * self.values) @ self.vectors.T

    def curvature(self, q: Float[Array, " n"], moves: Float[Array, "n d"]) -> Float[Array, "d d"]:
        """The positive part of 2 (q'M q I - M), and a little in every angle."""
        along = moves.T @ self.vectors
        concave = 2 * along * (self.value(q) - self.values).clip(0) @ along.T
        return concave + _FLATTEST * jnp.eye(moves.shape[1])


Objective = Linear | Quadratic


@pytree
class Terrain:
    target: Target
    real: Int[Leaf, " real"]  # the target's margins that aren't padding
    planes: Int[Leaf, "2 d"]  # the pairs of columns that may turn into each other
    beside: Bool[Leaf, "n n"]  # whether two columns share a subspace
    fixed: Bool[Leaf, " n"]
    order: Int[Leaf, " m"]  # the shocks with most zeros first
    zeros: Int[Leaf, "2 all"]  # the shock and the row of each zero

    def straightened(self, reduced: ReducedForm, rough: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """A near rotation that meets the zeros."""
        if zeros := self.target.zeros:
            rows = zeros.weights @ self.target.basis.matrix(reduced)

            def add(step: Array, done: Array) -> Array:
                j = entry(self.order, step)
                taken = with_zeros(done, entry(rows, j) * entry(self.beside, j))[0]
                column = entry(rough.T, j)
                column -= (taken @ column) @ taken
                return done.at[j].set(column / jnp.linalg.norm(column))

            m = len(self.order)
            rough = rough.at[:, :m].set(lax.fori_loop(0, m, add, 0 * rough.T[:m]).T)
        q, r = jnp.linalg.qr(rough)
        return q * jnp.sign(jnp.diag(r))

    def slacks(self, reduced: ReducedForm, rotation: Float[Array, "n n"]) -> Float[Array, " real"]:
        return self.target.margins(reduced, rotation)[self.real]

    def turned(
        self, reduced: ReducedForm, rotation: Float[Array, "n n"], angles: Float[Array, " d"]
    ) -> Float[Array, "n n"]:
        skew = jnp.zeros(rotation.shape).at[self.planes[0], self.planes[1]].set(angles)
        return self.straightened(reduced, rotation + rotation @ (skew - skew.T))

    def slopes(
        self, gradient: Float[Array, "*r n n"], rotation: Float[Array, "n n"]
    ) -> Float[Array, "*r d"]:
        """From gradients in Q to gradients in the planes' angles."""
        inner = rotation.T @ gradient
        return (inner - inner.mT)[..., self.planes[0], self.planes[1]]

    def held(
        self, reduced: ReducedForm, rotation: Float[Array, "n n"]
    ) -> Float[Array, "d d"] | float:
        """A stiffness in the angles, which keeps a step within the zeros."""
        if not (zeros := self.target.zeros):
            return 0.0
        rows = zeros.weights[*self.zeros] @ self.target.basis.matrix(reduced)
        rows /= jnp.linalg.norm(rows, axis=1, keepdims=True)
        held = self.slopes(rows[..., None] * jnp.eye(len(rotation))[self.zeros[0], None], rotation)
        return 1e9 * held.T @ held

    def mended(self, reduced: ReducedForm, start: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """Gauss-Newton steps on the margins that are broken, which often end inside the set."""

        def step(_: int, rotation: Array) -> Array:
            slacks = self.slacks(reduced, rotation)
            jacobian = self.slopes(jax.jacrev(self.slacks, 1)(reduced, rotation), rotation)
            lengths = jnp.linalg.norm(jacobian, axis=1).clip(1e-300)
            lacking = _INSIDE - slacks / lengths
            rows = jacobian / lengths[:, None] * (lacking > 0)[:, None]
            system = rows.T @ rows + 0.01 * jnp.eye(rows.shape[1]) + self.held(reduced, rotation)
            move = jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(system), True), lacking @ rows)
            return self.turned(reduced, rotation, move / (2 * jnp.linalg.norm(move)).clip(1))

        return lax.fori_loop(0, _MENDING_STEPS, step, start)

    def climb(
        self,
        reduced: ReducedForm,
        start: Float[Array, "n n"],
        objective: Objective,
        column: Float[Array, " n"],
    ) -> Float[Array, "n n"]:
        """Damped primal-dual Newton steps for the objective of q = Q `column`, in the angles."""
        count = max(len(self.real), 1)

        def step(_: int, point: _Point) -> _Point:
            rotation, multipliers, barrier, damping = point
            slacks, q = self.slacks(reduced, rotation), rotation @ column
            moves = self.slopes(jnp.eye(len(q))[..., None] * column, rotation)
            jacobian = self.slopes(jax.jacrev(self.slacks, 1)(reduced, rotation), rotation)
            stiffness = multipliers / slacks
            system = jacobian.T * stiffness @ jacobian + damping * objective.curvature(q, moves)
            system += self.held(reduced, rotation)
            pull = objective.gradient(q) @ moves + barrier / slacks @ jacobian
            move = jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(system), True), pull)
            change = jacobian @ move
            size = 1 / jnp.maximum(
                (-change / slacks).max(initial=0) / 0.9, 2 * jnp.linalg.norm(move)
            ).clip(1)
            trial = self.turned(reduced, rotation, move * size / damping**0.25)
            after = self.slacks(reduced, trial)
            gain = objective.value(trial @ column) - objective.value(q)
            gain += barrier * jnp.log(after / slacks).sum()
            good = (after > 0).all() & (gain > -barrier)
            aimed = (barrier / slacks - stiffness * change).clip(
                barrier / after / 10, 1e3 * barrier / after
            )
            eased = jnp.maximum(barrier * jnp.where(size > 0.5, 0.45, 0.85), _LAST_GAP / count)
            moved = _Point(trial, aimed, eased, jnp.maximum(damping / 3, 1))
            stayed = point._replace(damping=4 * damping)
            return jax.tree.map(lambda a, b: jnp.where(good, a, b), moved, stayed)

        barrier = jnp.asarray(_FIRST_GAP / count)
        first = _Point(start, barrier / self.slacks(reduced, start), barrier, jnp.ones(()))
        return lax.fori_loop(0, STEPS, step, first).rotation


def admissible_starts(
    terrain: Terrain, reduced: ReducedForm, guesses: Float[Array, "g n n"]
) -> Float[Array, "all n n"]:
    """The draw itself, and the guesses as they are and with their signs flipped to fit.

    They can lie in other parts of a set that isn't connected. Some are also moved into the set,
    which finds parts that are too small to hit. The draw stands in for any that fail.
    """
    eye, mend = jnp.eye(len(reduced.factor)), min(max(len(guesses) // 8, 1), _MENDED)
    guesses = jnp.where(terrain.fixed, eye, guesses * terrain.beside)
    starts = jax.vmap(terrain.straightened, (None, 0))(reduced, guesses)
    rows = terrain.target.rows.weights @ terrain.target.basis.matrix(reduced)
    leaning = jnp.einsum("mrn,gnm->gm", rows, starts[..., : len(rows)])
    flipped = (jnp.pad(leaning, ((0, 0), (0, len(eye) - len(rows)))) < 0) & ~terrain.fixed
    starts = jnp.concatenate([starts, jnp.where(flipped[:, None], -starts, starts)])
    starts = jnp.concatenate([starts, jax.vmap(terrain.mended, (None, 0))(reduced, starts[-mend:])])
    sound = jax.vmap(lambda q: (terrain.slacks(reduced, q) > 0).all() & jnp.isfinite(q).all())(
        starts
    )
    return jnp.concatenate([eye[None], jnp.where(sound[:, None, None], starts, eye)])


def summits(
    terrain: Terrain,
    reduced: ReducedForm,
    starts: Float[Array, "a n n"],
    objectives: Objective,
    shocks: Int[Array, " a"],
) -> Float[Array, "a n n"]:
    """For each objective, an admissible rotation at which it is large for that shock's column."""
    columns = jnp.eye(len(reduced.factor))[shocks]
    return jax.vmap(terrain.climb, (None, 0, 0, 0))(reduced, starts, objectives, columns)


def terrain_of(target: Target, masks: SubspaceMasks | None, n: int) -> Terrain:
    rows, m = target.rows, len(target.rows.weights)
    beside = masks.allowed @ masks.allowed.T > 0 if masks else np.ones((n, n), bool)
    others = len(target.predicates.places) if target.predicates else 0
    others += len(target.contributions.shock) if target.contributions else 0
    real = np.r_[rows.weights.any(axis=2).ravel(), np.isfinite(rows.upper).ravel(), np.ones(others)]
    # Only a contribution's rank tells the unnamed shocks apart.
    planes = np.nonzero(np.tril(beside, -1)[:, : n if target.contributions else m])
    zeros = target.zeros.counts if target.zeros else np.zeros(m)
    fixed = masks.fixed if masks else np.zeros(n, bool)
    return Terrain(
        target,
        np.flatnonzero(real),
        np.array(planes),
        beside,
        fixed,
        np.argsort(-zeros, kind="stable"),
        np.array(np.nonzero(target.zeros.weights.any(axis=2) if target.zeros else [[]])),
    )
