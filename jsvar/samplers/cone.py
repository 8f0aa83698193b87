"""One column drawn inside its cone, with an unbiased estimate of the cone's probability.

Under the Haar measure the column is a normalised standard normal z in the free subspace. The
chosen rows, the pivots, factor as G = U E, with U lower triangular and E orthonormal, so in the
coordinates e = E z each restriction bounds one coordinate given those before it. Particles draw
these in turn from tilted, truncated normals (Geweke, Hajivassiliou and Keane; Botev 2017).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jsvar.numerics.normal import normal_above, normal_between
from jsvar.numerics.trees import pytree, static
from jsvar.samplers.assignment import pick

TILT_SCALES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1, 1.1, 1.25, 1.5])


@pytree
class Cone:
    """How to draw one shock's column. Nothing here but the rows affects the distribution.

    The p pivots come first among the rows, with any padding before them. The s others follow.
    """

    weights: Float[Array, "p+s f"]
    lower: Float[Array, " p+s"]
    upper: Float[Array, " p+s"]
    multipliers: Float[Array, " p"]  # Psi, which gives the tilt
    ceilings: Float[Array, " scales"]  # the part of the bound on log weights that Psi alone fixes
    mean: Float[Array, " n"]  # of z, to leave room for the shocks still to come
    free: Float[Array, ""]  # the dimension of the free subspace
    on_sphere: Bool[Array, ""]  # the pivots' bounds apply to z / |z|, so they needn't be zero
    bounded: bool = static()  # in any shock, some bound isn't zero


class Frame(NamedTuple):
    """The pivots' factorisation for one candidate."""

    rows: Float[Array, "p n"]  # G, with unit rows; zero where inactive
    factor: Float[Array, "p p"]  # U
    active: Bool[Array, " p"]

    def coordinates(self, vectors: Float[Array, "v n"]) -> Float[Array, "v p"]:
        products = vectors @ self.rows.T
        return lax.linalg.triangular_solve(self.factor, products, lower=True, transpose_a=True)

    def vector(self, coordinates: Float[Array, " p"]) -> Float[Array, " n"]:
        return (
            lax.linalg.triangular_solve(self.factor, coordinates[None], lower=True)[0] @ self.rows
        )


def _frame(rows: Float[Array, "p n"], active: Bool[Array, " p"]) -> Frame:
    """Pivots too near dependence to factor are given up for this candidate.

    That costs no exactness: the column is then a plain draw, which the restrictions filter.
    """
    eye = jnp.eye(len(rows), dtype=rows.dtype)
    factor = lax.linalg.cholesky(rows @ rows.T + eye * ~active, symmetrize_input=False)
    sound = (jnp.diag(factor) > jnp.finfo(rows.dtype).eps ** 0.4).all()
    return Frame(jnp.where(sound, rows, 0), jnp.where(sound, factor, eye), active & sound)


def line_bounds(
    values: Float[Array, "s k"], slopes: Float[Array, " s"]
) -> tuple[Float[Array, " k"], Float[Array, " k"]]:
    """The interval of t in which values + t slopes >= 0 in every row with a slope."""
    roots = values * (-1 / jnp.where(slopes == 0, 1, slopes))[:, None]
    lower = jnp.where(slopes[:, None] > 0, roots, -jnp.inf).max(axis=0, initial=-jnp.inf)
    return lower, jnp.where(slopes[:, None] < 0, roots, jnp.inf).min(axis=0, initial=jnp.inf)


def _tilt(cone: Cone, unit: Float[Array, "p p"], lower: Float[Array, " p"]) -> Float[Array, " p"]:
    """mu = (U - I)' Psi for unit triangular U, with Psi scaled to bound the weights best.

    For any Psi a particle's log weight is at most (|U' Psi|^2 - |Psi|^2) / 2 - Psi' lower plus a
    ceiling. The scale 0 is among those tried, so no candidate's weights can exceed 1.
    """
    psi, scales = cone.multipliers, TILT_SCALES.astype(unit.dtype)
    pulled = psi @ unit
    bounds = scales**2 * (pulled @ pulled - psi @ psi) / 2 - scales * (psi @ lower) + cone.ceilings
    return jnp.asarray(scales)[jnp.argmin(bounds)] * (pulled - psi)


def _particles(
    cone: Cone,
    frame: Frame,
    u: Float[Array, "p k"],
    lower: Float[Array, " p"],
    width: Float[Array, " p"],
    loadings: Float[Array, "s p"],
    values: Float[Array, " s"],
) -> tuple[Float[Array, "p k"], Float[Array, " k"]]:
    """Standard normals e with lower <= U e <= lower + width, and their log weights.

    The last coordinate also takes its bounds from the other rows: values + loadings e >= 0.
    """
    diagonal = jnp.diag(frame.factor)
    unit, lower, width = frame.factor / diagonal[:, None], lower / diagonal, width / diagonal
    tilt = _tilt(cone, unit, lower)

    def draw(carry: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], None]:
        e, log_weights = carry
        bound = lower[i] - tilt[i] - unit[i] @ e
        if cone.bounded:
            x, log_mass = normal_between(u[i], bound, bound + width[i])
        else:
            x, log_mass = normal_above(u[i], bound)
        log_weights += jnp.where(frame.active[i], log_mass - tilt[i] * (x + tilt[i] / 2), 0)
        return (e.at[i].set(jnp.where(frame.active[i], x + tilt[i], 0)), log_weights), None

    steps = jnp.arange(len(u) - (len(values) > 0))
    (e, log_weights), _ = lax.scan(draw, (jnp.zeros_like(u), jnp.zeros_like(u[0])), steps)
    if len(values):
        bound = lower[-1] - unit[-1] @ e
        low, high = line_bounds(values[:, None] + loadings @ e, loadings[:, -1])
        x, log_mass = normal_between(
            u[-1], jnp.maximum(low, bound), jnp.minimum(high, bound + width[-1])
        )
        e = e.at[-1].set(jnp.where(frame.active[-1], x, 0))
        log_weights += jnp.where(frame.active[-1], log_mass, 0)
    return e, log_weights


def _sphere_over_normal(
    squares: Float[Array, " k"], pivots: Float[Array, ""], free: Float[Array, ""]
) -> Float[Array, " k"]:
    """The log density of some coordinates of a point on the sphere of radius sqrt(free), less
    that of standard normals. `squares` is their sum of squares."""
    inside, others = squares < free, free - pivots
    constant = lax.lgamma(free / 2) - lax.lgamma(others / 2) + pivots / 2 * jnp.log(2 / free)
    shape = (others - 2) / 2 * jnp.log1p(-jnp.where(inside, squares, 0) / free) + squares / 2
    return jnp.where(inside, constant + shape, -jnp.inf)


def draw_column(
    cone: Cone,
    rows: Float[Array, "p+s n"],
    taken: Float[Array, "t n"],
    normals: Float[Array, " n"],
    u: Float[Array, "p k"],
    choice: Float[Array, ""],
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """A direction z orthogonal to the orthonormal rows `taken`, and its log weight."""
    p = len(cone.multipliers)
    vectors = jnp.concatenate([rows, cone.mean[None], normals[None]])
    vectors -= (vectors @ taken.T) @ taken
    mean, normals = vectors[-2], vectors[-1]
    used = (cone.weights != 0).any(axis=1)
    lengths = jnp.sqrt(jnp.where(used, (vectors[:-2] ** 2).sum(axis=1), 1))
    lengths = jnp.maximum(lengths, jnp.finfo(rows.dtype).tiny)
    rows, lower, upper = vectors[:-2] / lengths[:, None], cone.lower / lengths, cone.upper
    upper = jnp.where(upper < jnp.inf, jnp.where(upper < jnp.inf, upper, 0) / lengths, 1e9)

    # z = mean + E' e + the part of `normals` that is orthogonal to E.
    frame = _frame(rows[:p], used[:p])
    coordinates = frame.coordinates(jnp.concatenate([rows[p:], normals[None]]))
    loadings, along = coordinates[:-1], coordinates[-1]
    offsets, across = rows @ mean, rows[p:] @ normals - loadings @ along
    radius = jnp.sqrt(cone.free)
    bounding = (lower[p:] >= 0) & ~cone.on_sphere
    e, log_weights = _particles(
        cone,
        frame,
        u,
        jnp.where(frame.active, lower[:p] * radius - offsets[:p], 0),
        (upper - lower)[:p] * radius,
        loadings * bounding[:, None],
        offsets[p:] + across,
    )

    stretch = jnp.ones_like(log_weights)
    if cone.bounded:
        # On the sphere, the orthogonal part is stretched to make |z| the radius.
        squares, beside = (e**2).sum(axis=0), normals @ normals - along @ along
        room = jnp.where(cone.on_sphere & (squares < cone.free), (cone.free - squares) / beside, 1)
        stretch = jnp.sqrt(room)
        density = _sphere_over_normal(squares, frame.active.sum(dtype=e.dtype), cone.free)
        log_weights += jnp.where(cone.on_sphere, density, 0)
        values = (loadings @ e + across[:, None] * stretch) / jnp.sqrt(squares + room * beside)
        inside = (values >= lower[p:, None]) & (values <= upper[p:, None])
        log_weights = jnp.where(inside.all(axis=0), log_weights, -jnp.inf)

    top = jax.lax.stop_gradient(log_weights.max())
    weights = jnp.exp(log_weights - jnp.where(top == -jnp.inf, 0, top))
    kept = pick(choice, weights)
    step = stretch[kept] * normals + frame.vector(e[:, kept] - stretch[kept] * along)
    step = jnp.where(top == -jnp.inf, normals, step)
    return mean + step, top + jnp.log(weights.mean()) - mean @ (step + mean / 2)
