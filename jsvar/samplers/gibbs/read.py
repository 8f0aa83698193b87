"""The Gibbs sampler of Read (2022), for one shock.

Every reduced form whose cone isn't empty counts once, whatever the cone's size. So this draws
from the conditionally uniform posterior, which is not the target of the exact methods.
"""

from __future__ import annotations

from jaxtyping import Float

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp
from jsvar.backend.trees import pytree
from jsvar.numerics import random
from jsvar.numerics.normal import normal_between
from jsvar.samplers.contract import Problem, Proposal, Sampler, Tuning
from jsvar.samplers.gibbs.chebyshev import chebyshev_centre
from jsvar.samplers.sequential.ghk import line_bounds
from jsvar.targets.target import Target

SWEEPS = 40


def _tiny(array: Float[Array, "*s"]) -> float:
    return float(jnp.finfo(array.dtype).eps) ** (2 / 3)


def _axes(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Eigenvectors of which rounding chooses neither the direction nor the sign.

    An eigenvalue repeats whenever there are few rows. Within its space the axes are those of
    diag(1, ..., n).
    """
    (values, axes), n = jnp.linalg.eigh(matrix), len(matrix)
    tiny = _tiny(matrix)
    space = jnp.cumsum(jnp.diff(values, prepend=values[0]) > tiny * values[-1])
    within = jnp.where(space[:, None] == space, axes.T * jnp.arange(1, n + 1) @ axes, 0)
    axes = axes @ jnp.linalg.eigh(within + jnp.diag(n * space))[1]
    first = jnp.argmax(axes**2 > tiny, axis=0)
    return axes * jnp.sign(axes[first, jnp.arange(n)])


def gibbs(
    key: PRNGKeyArray, rows: Float[Array, "r n"], centre: Float[Array, " n"]
) -> Float[Array, " n"]:
    """A standard normal within {G z >= 0}, one coordinate at a time from `centre`, normalised.

    The axes are those of the ellipsoid that the cone's faces fit round the centre, so that the
    chain can run along a thin cone.
    """
    n = len(centre)
    slack = rows @ centre
    faces = rows / jnp.where(slack > 0, slack, 1)[:, None]
    axes = _axes(faces.T @ faces)
    rows = rows @ axes
    # An axis along a face gets no bound from it, on whichever side rounding would put one.
    rows = jnp.where(rows**2 > _tiny(rows) ** 2 * (rows**2).sum(axis=1, keepdims=True), rows, 0)
    u = random.uniform(key, random.Stream.ROTATION, (SWEEPS * n,), rows.dtype)

    def update(z: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        axis, uniform = step
        z = z.at[axis].set(0)
        lower, upper = line_bounds((rows @ z)[:, None], rows[:, axis, None])
        return z.at[axis].set(normal_between(uniform, lower[0], upper[0])[0]), None

    start = centre @ axes * jnp.sqrt(n) / jnp.linalg.norm(centre)
    z, _ = jax.lax.scan(update, start, (jnp.tile(jnp.arange(n), SWEEPS), u))
    return axes @ z / jnp.linalg.norm(z)


@pytree
class Read(Sampler):
    """It has no variants, since its chain may magnify rounding."""

    target: Target
    screen: None = None

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """The end of a chain in the cone {G q >= 0}. Its weight is 1, or 0 if the cone is empty."""
        reduced, _ = self.target.reduced_form(key)
        rows = self.target.rows.weights[0] @ self.target.basis.matrix(reduced)
        centre, found = chebyshev_centre(rows)
        column = gibbs(key, jnp.where(found, rows, 0), jnp.where(found, centre, 1))[:, None]
        log_weight = jnp.where(found, 0, -jnp.inf).astype(rows.dtype)
        return Proposal(column, self.target.finish(key, reduced, column, log_weight))


def build(problem: Problem, tuning: Tuning) -> Read:
    return Read(problem.target)
