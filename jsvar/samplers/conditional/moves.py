"""Turns in one plane, which keep Q uniform on the admissible set at one reduced form."""

from __future__ import annotations

import itertools

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, PRNGKeyArray, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree, static
from jsvar.numerics import random
from jsvar.posteriors.contract import ReducedForm
from jsvar.support import limits
from jsvar.targets.target import Target

SWEEPS = 4


def _off(vector: Float[Array, " n"], taken: Float[Array, "t n"]) -> Float[Array, " n"]:
    """The unit vector along what is left of it, or zeros if that is rounding error."""
    left = vector - (taken @ vector) @ taken
    left -= (taken @ left) @ taken
    length = jnp.linalg.norm(left)
    real = length > jnp.finfo(left.dtype).eps ** 0.6 * jnp.linalg.norm(vector)
    return jnp.where(real, left / length, 0)


def _arc(
    now: Float[Array, " r"], ahead: Float[Array, " r"], binding: Bool[Array, " r"]
) -> tuple[Array, Array]:
    """The angles at which now cos + ahead sin >= 0 in each binding row: half a circle for each."""
    middle = jnp.arctan2(ahead, now)
    low = jnp.where(binding, middle - np.pi / 2, -np.pi).max(initial=-np.pi)
    return low, jnp.where(binding, middle + np.pi / 2, np.pi).min(initial=np.pi)


@pytree
class Moves:
    """Each turns a column towards a partner, or with -1 towards a random free direction."""

    pairs: Int[Leaf, "t 2"]
    count: Int[Leaf, ""]  # those that aren't padding
    tested: bool = static()  # whether some restriction is more than a cone, and may refuse a move

    def apply(
        self, key: PRNGKeyArray, target: Target, reduced: ReducedForm, rotation: Float[Array, "n c"]
    ) -> Float[Array, "n c"]:
        """A move takes a column u and its partner v to (u cos t + v sin t, v cos t - u sin t).

        t is uniform on the arc that both columns' rows admit. That is a hit-and-run step
        (Smith 1984), which keeps the uniform distribution.
        """
        basis, (n, c) = target.basis.matrix(reduced), rotation.shape
        rows, dtype = target.rows.weights @ basis, basis.dtype
        binding = (target.rows.weights != 0).any(axis=2) & (target.rows.lower >= 0)

        def move(t: Array, rotation: Array) -> Array:
            own, partner = entry(self.pairs, t)
            other, first = jnp.maximum(partner, 0), t * (limits.VARIABLES + 1)
            taken = rotation.T * (jnp.arange(c) < target.named)[:, None]
            for zero in entry(target.zeros.weights, own) @ basis if target.zeros else ():
                taken = jnp.concatenate([taken, _off(target.within(own, zero), taken)[None]])
            normals = random.normal_at(key, random.Stream.MOVE, first + jnp.arange(n), dtype)
            u, v = entry(rotation.T, own), entry(rotation.T, other)
            v = jnp.where(partner < 0, _off(target.within(own, normals), taken), v)

            (mine, my), (theirs, their) = entry((rows, binding), own), entry((rows, binding), other)
            low, high = _arc(
                jnp.concatenate([mine @ u, theirs @ v]),
                jnp.concatenate([mine @ v, -theirs @ u]),
                jnp.concatenate([my, their & (partner >= 0)]),
            )
            uniform = random.uniform_at(key, random.Stream.MOVE, first + limits.VARIABLES, dtype)
            angle = jnp.where((v != 0).any(), low + uniform * (high - low), 0)
            cos, sin = jnp.cos(angle) - 1, jnp.sin(angle)
            moved = (
                rotation
                + jnp.outer(cos * u + sin * v, u @ rotation)
                + jnp.outer(cos * v - sin * u, v @ rotation)
            )
            if not self.tested:
                return moved
            return jnp.where((target.margins(reduced, moved) >= 0).all(), moved, rotation)

        return lax.fori_loop(jnp.int32(0), self.count, move, rotation)


def moves_for(target: Target, generator: np.random.RandomState) -> Moves:
    """In each sweep, every column that has room alone, and as many pairs as there are columns."""
    m, n = len(target.rows.weights), len(target.distribution.mean().factor)
    allowed = (np.ones((n, n)) if target.allowed is None else target.allowed)[:m]
    zeros = target.zeros.counts if target.zeros else np.zeros(m)
    beside = allowed @ allowed.T > 0
    alone = [(j, -1) for j in range(m) if allowed[j].sum() > beside[j].sum() + zeros[j]]
    pairs = [
        (j, k)
        for j, k in itertools.combinations(range(m), 2)
        if beside[j, k] and not zeros[[j, k]].any()
    ]
    chosen = []
    for _ in range(SWEEPS):
        chosen += alone + [pairs[i] for i in generator.permutation(len(pairs))[:m]]
    listed = grown(np.array(chosen, np.int32).reshape(-1, 2), size_class(len(chosen), 64))
    tested = bool(target.rows.bounded or target.predicates or target.contributions)
    return Moves(listed, np.asarray(len(chosen), np.int32), tested)
