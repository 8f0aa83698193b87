"""The sequential sampler: each column is drawn inside its cone, given the columns before it.

The candidate's weight is the product of the cones' estimated probabilities. Each estimate is
unbiased, so the sampler is exact whatever the settings that `planning` and `adaptation` choose.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.numerics.padding import grown, size_class
from jsvar.numerics.trees import Leaf, entry, pytree
from jsvar.posteriors.distribution import Distribution, ReducedForm
from jsvar.samplers.contract import Proposal
from jsvar.samplers.rotation import complete_rotation
from jsvar.samplers.sequential.cone import Cone, draw_column
from jsvar.samplers.uncompiled import cones as in_numpy
from jsvar.targets.padding import ROWS, padded_target
from jsvar.targets.target import Target


def _orthonormal(
    vector: Float[Array, " n"], taken: Float[Array, "t n"]
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """The unit vector along what is left of `vector` off `taken`, and the length of that."""
    left = vector - (taken @ vector) @ taken
    left -= (taken @ left) @ taken  # once more, for what rounding left
    length = jnp.linalg.norm(left)
    return left / length, length


def with_zeros(
    taken: Float[Array, "t n"], zeros: Float[Array, "z n"]
) -> tuple[Float[Array, "t+z n"], Float[Array, ""]]:
    """Extend the orthonormal rows to span the zero rows F too; also log sqrt(det(F P F'))."""

    def add(rows: Array, i: Array) -> tuple[Array, Array]:
        used = (zeros[i] != 0).any()
        unit, length = _orthonormal(jnp.where(used, zeros[i], 1), rows * used)
        return rows.at[len(taken) + i].set(unit * used), jnp.where(used, jnp.log(length), 0)

    start = jnp.concatenate([taken, jnp.zeros_like(zeros)])
    rows, logs = jax.lax.scan(add, start, jnp.arange(len(zeros)))
    return rows, logs.sum()


def padded_cones(cones: Cone, target: Target) -> Cone:
    """For a padded target."""
    (m, r, f), n, slots = target.rows.weights.shape, cones.mean.shape[1], cones.multipliers.shape[1]
    p, s = min(r, n), size_class(cones.lower.shape[1] - slots, ROWS)

    def pivots(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
        """The pivots keep the last of their slots."""
        return np.roll(grown(array, m, size, fill=fill), p - slots, axis=1)

    return Cone(
        grown(pivots(cones.weights, p + s), m, p + s, f),
        pivots(cones.lower, p + s),
        pivots(cones.upper, p + s, np.inf),
        pivots(cones.multipliers, p),
        grown(cones.ceilings, m),
        grown(cones.mean, m),
        grown(cones.free, m),
        grown(cones.on_sphere, m),
        grown(cones.skipped + (p - slots), m),
        cones.bounded,
    )


@pytree
class Sequential:
    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    positions: Int[Leaf, "m 1+p"]  # in their stream, of the uniforms for the choice and the pivots
    screen: None = None

    def padded(self, whole: Distribution) -> Sequential:
        target = padded_target(self.target, whole)
        cones, slots = padded_cones(self.cones, target), len(self.strata)
        m, p = cones.multipliers.shape
        strata = np.pad(self.strata, ((p - slots, 0), (0, 0)))
        pivots = np.roll(grown(self.positions[:, 1:], m, p), p - slots, axis=1)
        positions = np.hstack([grown(self.positions[:, :1], m), pivots])
        return Sequential(target, cones, grown(self.order, m), strata, positions)

    def uncompiled(self) -> Callable[[np.ndarray], Proposal] | None:
        return functools.partial(in_numpy.propose, self) if in_numpy.covers(self.target) else None

    def propose(self, key: PRNGKeyArray) -> Proposal:
        return self.rotate(key, *self.target.reduced_form(key))

    def rotate(self, key: PRNGKeyArray, reduced: ReducedForm, log_weight: Any = 0.0) -> Proposal:
        target = self.target
        basis = target.basis.matrix(reduced)
        (m, n), dtype = self.cones.mean.shape, basis.dtype
        normals = noise.normal(key, noise.Stream.ROTATION, (m, n), dtype)
        uniforms = noise.uniform_at(key, noise.Stream.CHOICE, self.positions, dtype)

        def add_shock(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            columns, log_masses = state
            shock, cone, normal, uniform = entry((self.order, self.cones, normals, uniforms), step)
            vectors = jnp.concatenate([cone.mean[None], normal[None], cone.weights @ basis])
            vectors, taken = target.within(shock, vectors), columns
            if target.zeros:
                taken, log_volume = with_zeros(
                    columns, target.within(shock, target.zeros.weights[shock] @ basis)
                )
                log_masses -= log_volume
            # Each particle's uniforms are independent, and the particles cover (0, 1) evenly.
            u = uniform[1:, None] + self.strata
            u = jnp.where(u >= 1, u - 1, u)
            z, log_mass = draw_column(cone, vectors, taken, u, uniform[0])
            column, _ = _orthonormal(z, taken)
            columns = jnp.where(shock == jnp.arange(m)[:, None], column, columns)
            return columns, log_masses + log_mass

        # The loop's state depends on the key from the start, which spares `vmap` a second pass.
        columns, first = 0 * normals, jnp.int32(0)
        if homes := target.homes:  # the fixed columns come first in the order
            columns += homes.allowed[:m] * homes.fixed[:m, None]
            first = homes.fixed.sum(dtype=jnp.int32)
        columns, log_masses = lax.fori_loop(
            first, target.named, add_shock, (columns, 0 * uniforms[0, 0])
        )
        rotation = columns.T
        if target.contributions:
            rotation = complete_rotation(key, rotation, target.named, target.allowed)
        return Proposal(rotation, target.finish(key, reduced, rotation, log_weight + log_masses))
