"""One column drawn inside its cone, with an unbiased estimate of the cone's probability.

Under the Haar measure the column is a normalised standard normal z in the free subspace. The
chosen rows, the pivots, factor as G = U E, with U lower triangular and E orthonormal, so in the
coordinates e = E z each restriction bounds one coordinate given those before it. Particles draw
these in turn from tilted, truncated normals (Geweke, Hajivassiliou and Keane; Botev 2017).
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.lazy import Array, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree, static
from jsvar.numerics.normal import normal_above, normal_between
from jsvar.samplers.rotation import pick

TILT_SCALES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1, 1.1, 1.25, 1.5])


@pytree
class Cone:
    """How to draw one shock's column. Nothing here but the rows affects the distribution.

    The p pivots come first among the rows, with any padding before them. The s others follow.
    """

    weights: Float[Leaf, "p+s f"]
    lower: Float[Leaf, " p+s"]
    upper: Float[Leaf, " p+s"]
    multipliers: Float[Leaf, " p"]  # Psi, which gives the tilt
    ceilings: Float[Leaf, " scales"]  # the part of the bound on log weights that Psi alone fixes
    mean: Float[Leaf, " n"]  # of z, to leave room for the shocks still to come
    free: Float[Leaf, ""]  # the dimension of the free subspace
    on_sphere: Bool[Leaf, ""]  # the pivots' bounds apply to z / |z|, so they needn't be zero
    skipped: Int[Leaf, ""]  # the padding before the pivots
    bounded: bool = static()  # in any shock, some bound isn't zero


def factor_pivots(
    gram: Float[Array, "p p"], squares: Float[Array, " p"], used: Bool[Array, " p"]
) -> tuple[Float[Array, "p p"], Bool[Array, " p"]]:
    """U, and which pivots are active. `squares` are the rows' squared lengths before projection.

    Pivots too near dependence to factor are given up for this candidate. That costs no
    exactness: the column is then a plain draw, which the restrictions filter.
    """
    eye = jnp.eye(len(gram), dtype=gram.dtype)
    factor = lax.linalg.cholesky(gram + eye * ~used, symmetrize_input=False)
    sound = (jnp.diag(factor) ** 2 > jnp.finfo(gram.dtype).eps ** 0.8 * squares).all()
    return jnp.where(sound, factor, eye), used & sound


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
    factor: Float[Array, "p p"],
    active: Bool[Array, " p"],
    u: Float[Array, "p k"],
    lower: Float[Array, " p"],
    width: Float[Array, " p"],
    loadings: Float[Array, "s p"],
    values: Float[Array, " s"],
) -> tuple[Float[Array, "p k"], Float[Array, " k"]]:
    """Standard normals e with U e >= lower, on the sphere at most `width` above, and log weights.

    The last coordinate also takes its bounds from the other rows: values + loadings e >= 0.
    """
    p, diagonal = len(u), jnp.diag(factor)
    unit, lower = factor / diagonal[:, None], lower / diagonal
    width = jnp.where(cone.on_sphere, width / diagonal, 1e12)
    tilt = _tilt(cone, unit, lower)
    floors = lower - tilt

    def draw(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        e, log_masses = state
        row, floor, span, mean, uniforms = entry((unit, floors, width, tilt, u), i)
        bound = floor - row @ e
        x, log_mass = (
            normal_between(uniforms, bound, bound + span)
            if cone.bounded
            else normal_above(uniforms, bound)
        )
        return jnp.where(jnp.arange(p)[:, None] == i, x + mean, e), log_masses + log_mass

    start = 0 * u, 0 * u[0]
    e, log_masses = lax.fori_loop(cone.skipped, jnp.int32(p - (len(values) > 0)), draw, start)
    if len(values):
        bound = lower[-1] - unit[-1] @ e
        low, high = line_bounds(values[:, None] + loadings @ e, loadings[:, -1])
        x, log_mass = normal_between(
            u[-1], jnp.maximum(low, bound), jnp.minimum(high, bound + width[-1])
        )
        e, log_masses = jnp.concatenate([e[:-1], x[None]]), log_masses + log_mass
    log_weights = log_masses - tilt @ e + tilt @ tilt / 2
    # Either all the pivots are active or none is, and the last is one if there are any.
    return jnp.where(active[-1], e, 0), jnp.where(active[-1], log_weights, 0)


def sphere_over_normal(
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
    vectors: Float[Array, "2+p+s n"],
    taken: Float[Array, "t n"],
    u: Float[Array, "p k"],
    choice: Float[Array, ""],
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """A direction z, still to be projected off the orthonormal rows `taken`, and its log weight.

    `vectors` are the mean, standard normals and the rows. Once projected,
    z = mean + E' e + the part of the normals that is orthogonal to E.
    """
    p = len(cone.multipliers)
    # All that follows needs only the projected vectors' inner products.
    plain, overlaps = vectors @ vectors[: 2 + p].T, vectors @ taken.T
    gram = plain - overlaps @ overlaps[: 2 + p].T
    used = (cone.weights[:p] != 0).any(axis=1)
    factor, active = factor_pivots(gram[2 : 2 + p, 2:], jnp.diag(plain)[2:], used)
    products = jnp.where(active, jnp.concatenate([gram[:2, 2:], gram[2 + p :, 2:]]), 0)
    solved = lax.linalg.triangular_solve(factor, products, lower=True, transpose_a=True)
    centre, along, loadings = solved[0], solved[1], solved[2:]
    offsets, across = gram[2:, 0], gram[2 + p :, 1] - loadings @ along
    across = jnp.where(cone.free > active.sum(), across, 0)  # else it is rounding error alone
    # No unit column reaches beyond a row's length, and a bound far out would swamp the other one.
    reach = 2 * jnp.sqrt(jnp.diag(plain)[2:])
    lower, upper = jnp.maximum(cone.lower[:p], -reach), jnp.minimum(cone.upper[:p], reach)
    radius = jnp.sqrt(cone.free)
    e, log_weights = _particles(
        cone,
        factor,
        active,
        u,
        jnp.where(active, lower * radius - offsets[:p], 0),
        (upper - lower) * radius,
        loadings * ((cone.lower[p:] >= 0) & ~cone.on_sphere)[:, None],
        offsets[p:] + across,
    )

    stretch = jnp.ones_like(log_weights)
    if cone.bounded:
        # On the sphere, the orthogonal part is stretched to make |z| the radius.
        squares, beside = (e**2).sum(axis=0), gram[1, 1] - along @ along
        squared_stretch = jnp.where(
            cone.on_sphere & (squares < cone.free), (cone.free - squares) / beside, 1
        )
        stretch = jnp.sqrt(squared_stretch)
        density = sphere_over_normal(squares, active.sum(dtype=e.dtype), cone.free)
        log_weights += jnp.where(cone.on_sphere, density, 0)
        values = (loadings @ e + across[:, None] * stretch) / jnp.sqrt(
            squares + squared_stretch * beside
        )
        inside = (values >= cone.lower[p:, None]) & (values <= cone.upper[p:, None])
        log_weights = jnp.where(inside.all(axis=0), log_weights, -jnp.inf)

    top = log_weights.max()
    weights = jnp.exp(log_weights - jnp.where(top == -jnp.inf, 0, top))
    kept = pick(choice, weights) == jnp.arange(len(weights))
    scale = jnp.where(kept, stretch, 0).sum()
    # A rejected candidate goes on with the plain normals, so that nothing later is NaN.
    step = jnp.where(kept & (top > -jnp.inf), e - scale * along[:, None], 0).sum(axis=1)
    mix = lax.linalg.triangular_solve(factor, step[None], lower=True)[0]
    z = jnp.concatenate([jnp.ones(1, mix.dtype), scale[None], mix]) @ vectors[: 2 + p]
    shifted = gram[0, 0] / 2 + scale * gram[0, 1] + centre @ step
    return z, top + jnp.log(weights.mean()) - shifted
