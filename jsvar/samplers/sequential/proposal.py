"""The sequential sampler: each column is drawn inside its cone, given the columns before it.

The candidate's weight is the product of the cones' estimated probabilities. Each estimate is
unbiased, so the sampler is exact whatever the settings that `planning` and `adaptation` choose.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jsvar.numerics import noise
from jsvar.numerics.trees import Leaf, pytree
from jsvar.samplers.contract import Proposal
from jsvar.samplers.rotation import complete_rotation
from jsvar.samplers.sequential.cone import Cone, draw_column
from jsvar.targets.target import Target


def _orthonormal(
    vector: Float[Array, " n"], taken: Float[Array, "t n"]
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """The unit vector along what is left of `vector` off `taken`, and the length of that."""
    left = vector - (taken @ vector) @ taken
    left -= (taken @ left) @ taken  # once more, for what rounding left
    length = jnp.linalg.norm(left)
    return left / length, length


def _with_zeros(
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


@pytree
class Sequential:
    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    screen: None = None

    def propose(self, key: PRNGKeyArray) -> Proposal:
        target = self.target
        reduced, log_weight = target.reduced_form(key)
        basis = target.basis.matrix(reduced)
        (m, n), dtype = self.cones.mean.shape, basis.dtype
        normals = noise.normal(key, noise.Stream.ROTATION, (m, n), dtype)
        uniforms = noise.uniform(key, noise.Stream.CHOICE, (m, len(self.strata) + 1), dtype)

        rows = self.cones.weights @ basis
        vectors = jnp.concatenate([self.cones.mean[:, None], normals[:, None], rows], axis=1)
        zeros = target.zeros.weights[self.order] @ basis if target.zeros else None

        def add_shock(columns: Array, step: tuple) -> tuple[Array, Array]:
            shock, cone, vectors, zeros, uniforms = step
            taken, log_volume = columns, jnp.zeros((), dtype)
            if zeros is not None:
                taken, log_volume = _with_zeros(columns, zeros)
            # Each particle's uniforms are independent, and the particles cover (0, 1) evenly.
            u = uniforms[1:, None] + self.strata
            u = jnp.where(u >= 1, u - 1, u)
            z, log_mass = draw_column(cone, vectors, taken, u, uniforms[0])
            column, _ = _orthonormal(z, taken)
            return jnp.where(
                shock == jnp.arange(m)[:, None], column, columns
            ), log_mass - log_volume

        steps = (self.order, self.cones, vectors, zeros, uniforms)
        columns, log_masses = jax.lax.scan(add_shock, jnp.zeros((m, n), dtype), steps)
        rotation = complete_rotation(key, columns.T) if target.contributions else columns.T
        log_weight += log_masses.sum()
        return Proposal(rotation, target.finish(key, reduced, rotation, log_weight))
