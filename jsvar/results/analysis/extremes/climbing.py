"""Large values of c'q_j over admissible rotations of any kind, by climbing inside a barrier.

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
_FIRST_GAP, _LAST_GAP = 0.05, 1e-5  # what the barrier may cost, for an objective of unit length


class _Point(NamedTuple):
    rotation: Float[Array, "n n"]
    multipliers: Float[Array, " real"]
    barrier: Float[Array, ""]
    damping: Float[Array, ""]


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

    def climb(
        self, reduced: ReducedForm, start: Float[Array, "n n"], objective: Float[Array, "n n"]
    ) -> Float[Array, "n n"]:
        """Damped primal-dual Newton steps for sum(objective * Q), in the angles of the planes."""
        count, angles = max(len(self.real), 1), jnp.zeros(self.planes.shape[1])

        def turned(rotation: Array, angles: Array) -> Array:
            skew = jnp.zeros(rotation.shape).at[self.planes[0], self.planes[1]].set(angles)
            return rotation + rotation @ (skew - skew.T)

        def slopes(gradient: Array, rotation: Array) -> Array:
            """From gradients in Q to gradients in the angles."""
            inner = rotation.T @ gradient
            return (inner - inner.mT)[..., self.planes[0], self.planes[1]]

        def step(_: int, point: _Point) -> _Point:
            rotation, multipliers, barrier, damping = point
            slacks, value = self.slacks(reduced, rotation), (objective * rotation).sum()
            jacobian = slopes(jax.jacrev(self.slacks, 1)(reduced, rotation), rotation)
            stiffness = multipliers / slacks
            system = jacobian.T * stiffness @ jacobian + damping * value.clip(0.1) * jnp.eye(
                len(angles)
            )
            if zeros := self.target.zeros:
                rows = zeros.weights[*self.zeros] @ self.target.basis.matrix(reduced)
                rows /= jnp.linalg.norm(rows, axis=1, keepdims=True)
                held = slopes(
                    rows[..., None] * jnp.eye(len(rotation))[self.zeros[0], None], rotation
                )
                system += 1e9 * held.T @ held
            pull = slopes(objective, rotation) + barrier / slacks @ jacobian
            move = jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(system), True), pull)
            change = jacobian @ move
            size = 1 / jnp.maximum(
                (-change / slacks).max(initial=0) / 0.9, 2 * jnp.linalg.norm(move)
            ).clip(1)
            trial = self.straightened(reduced, turned(rotation, move * size / damping**0.25))
            after = self.slacks(reduced, trial)
            gain = (objective * trial).sum() - value + barrier * jnp.log(after / slacks).sum()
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


def summits(
    terrain: Terrain,
    reduced: ReducedForm,
    guesses: Float[Array, "g n n"],
    directions: Float[Array, "a n"],
    shocks: Int[Array, " a"],
) -> Float[Array, "a+2g+1 n m"]:
    """For each direction c and shock j, an admissible rotation with a large c'q_j; and the starts.

    Each climb starts from the best of the draw itself and the admissible guesses, which can lie
    in other parts of a set that isn't connected. Each is also tried with its signs flipped to fit.
    """
    eye = jnp.eye(len(reduced.factor))
    guesses = jnp.where(terrain.fixed, eye, guesses * terrain.beside)
    starts = jax.vmap(terrain.straightened, (None, 0))(reduced, guesses)
    rows = terrain.target.rows.weights @ terrain.target.basis.matrix(reduced)
    leaning = jnp.einsum("mrn,gnm->gm", rows, starts[..., : len(rows)])
    flipped = (jnp.pad(leaning, ((0, 0), (0, len(eye) - len(rows)))) < 0) & ~terrain.fixed
    starts = jnp.concatenate([starts, jnp.where(flipped[:, None], -starts, starts)])
    sound = jax.vmap(lambda q: (terrain.slacks(reduced, q) > 0).all() & jnp.isfinite(q).all())(
        starts
    )
    starts = jnp.concatenate([eye[None], jnp.where(sound[:, None, None], starts, eye)])
    objectives = directions[:, :, None] * eye[shocks, None]
    chosen = starts[jnp.einsum("aij,gij->ag", objectives, starts).argmax(axis=1)]
    tops = jax.vmap(terrain.climb, (None, 0, 0))(reduced, chosen, objectives)
    return jnp.concatenate([tops, starts])[..., : len(terrain.order)]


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
