"""One column drawn inside its cone, with an unbiased estimate of the cone's probability.

Under the Haar measure the column is a normalised standard normal z in the free subspace. The
chosen rows, the pivots, factor as G = U E, with U lower triangular and E orthonormal, so in the
coordinates e = E z each restriction bounds one coordinate given those before it. Particles draw
these in turn from tilted, truncated normals (Geweke, Hajivassiliou and Keane; Botev 2017).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, cholesky, dot, joined, library, special_functions, times
from jsvar.backend.lazy import lax
from jsvar.backend.loops import fori_loop, with_entry
from jsvar.backend.trees import Leaf, entry, pytree, static
from jsvar.numerics.random_numpy import variates
from jsvar.posteriors.conjugate.triangular import invert_lower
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
    gram: Float[Either, "p p"], squares: Float[Either, " p"], used: Bool[Either, " p"]
) -> tuple[Float[Either, "p p"], Bool[Either, " p"]]:
    """U, and which pivots are active. `squares` are the rows' squared lengths before projection.

    Pivots too near dependence to factor are given up for this candidate. That costs no
    exactness: the column is then a plain draw, which the restrictions filter.
    """
    xp, eye = library(gram), np.eye(len(used), dtype=gram.dtype)
    factor, floor = cholesky(gram + eye * ~used), float(np.finfo(gram.dtype).eps) ** 0.8 * squares
    sound = (xp.linalg.diagonal(factor) ** 2 > floor).all(axis=-1, keepdims=True)
    return xp.where(sound[..., None], factor, eye), used & sound


def line_bounds(
    values: Float[Either, "s k"], slopes: Float[Either, "s #k"]
) -> tuple[Float[Either, " k"], Float[Either, " k"]]:
    """The interval of t in which values + t slopes >= 0 in every row with a slope."""
    xp = library(values)
    roots = values * (-1 / xp.where(slopes == 0, 1, slopes))
    lower = xp.where(slopes > 0, roots, -np.inf).max(axis=-2, initial=-np.inf)
    return lower, xp.where(slopes < 0, roots, np.inf).min(axis=-2, initial=np.inf)


def _tilt(
    cone: Cone, unit: Float[Either, "p p P"], lower: Float[Either, "p #k"]
) -> Float[Either, "p #k"]:
    """mu = (U - I)' Psi for unit triangular U, with Psi scaled to bound the weights best.

    For any Psi a particle's log weight is at most (|U' Psi|^2 - |Psi|^2) / 2 - Psi' lower plus a
    ceiling. The scale 0 is among those tried, so no candidate's weights can exceed 1.
    """
    xp, psi, scales = library(unit), cone.multipliers[:, None], TILT_SCALES.astype(unit.dtype)
    pulled = dot(psi[:, None], unit, -3)
    curvature, slope = (dot(pulled, pulled, -2) - (psi**2).sum()) / 2, dot(psi, lower, -2)
    scales = scales[:, None]
    bounds = scales * (scales * curvature[..., None, :] - slope[..., None, :])
    bounds += cone.ceilings[:, None]
    # XLA computes the bounds twice, and may round them differently. Its argmin is slow.
    least = bounds.min(axis=-2, keepdims=True)
    best = bounds <= least + float(np.finfo(unit.dtype).eps) ** 0.7 * (1 + abs(least))
    return xp.where(best, scales, 0).max(axis=-2, keepdims=True) * (pulled - psi)


def coordinates(
    cone: Cone,
    factor: Float[Either, "p p P"],
    active: Bool[Either, " P"],
    u: Float[Either, "p k"],
    lower: Float[Either, "p #k"],
    width: Float[Either, "p 1"],
    last: Callable[[Float[Either, "p k"]], tuple[Float[Either, " k"], Float[Either, " k"]]] | None,
) -> tuple[Float[Either, "p k"], Float[Either, " k"]]:
    """Standard normals e with U e >= lower, on the sphere at most `width` above, and log weights.

    U is one for all k particles, or each has its own. e_i = mu_i + x_i, for the tilt mu and x_i
    normal above lower_i - mu_i - sum_{j<i} U_ij e_j. The log weight is
    sum_i log P(x_i's range) - mu'e + |mu|^2 / 2. The last coordinate also keeps to the interval
    that `last` gives for the others.
    """
    xp, p = library(u), u.shape[-2]
    random = variates(xp)
    diagonal = dot(factor, np.eye(p, dtype=u.dtype)[..., None], -2)
    unit, lower = factor / diagonal[..., None, :], lower / diagonal
    width = xp.where(cone.on_sphere, width / diagonal, 1e12)
    tilt = _tilt(cone, unit, lower)
    floors = lower - tilt

    def draw(i: Either, state: tuple[Either, Either]) -> tuple[Either, Either]:
        e, log_masses = state
        floor, span, mean, uniforms = entry((floors, width, tilt, u), i, -2)
        bound = floor - dot(entry(unit, i, -3), e, -2)
        x, log_mass = (
            random.normal_between(uniforms, bound, bound + span)
            if cone.bounded
            else random.normal_above(uniforms, bound)
        )
        return with_entry(e, x + mean, i, -2), log_masses + log_mass

    e, log_masses = fori_loop(xp, cone.skipped, p - bool(last), draw, (0 * u, 0 * u[..., 0, :]))
    if last:
        (low, high), bound = last(e), lower[..., -1, :] - dot(unit[..., -1, :, :], e, -2)
        x, log_mass = random.normal_between(
            u[..., -1, :], xp.maximum(low, bound), xp.minimum(high, bound + width[..., -1, :])
        )
        e, log_masses = with_entry(e, x, p - 1, -2), log_masses + log_mass
    log_weights = log_masses + dot(tilt, tilt / 2 - e, -2)
    return xp.where(active[..., None, :], e, 0), xp.where(active, log_weights, 0)


def sphere_over_normal(
    squares: Float[Either, " k"], pivots: Float[Either, " #k"], free: Float[Either, ""]
) -> Float[Either, " k"]:
    """The log density of some coordinates of a point on the sphere of radius sqrt(free), less
    that of standard normals. `squares` is their sum of squares."""
    xp, log_gamma = library(squares), special_functions(squares).gammaln
    inside, others = squares < free, free - pivots
    constant = log_gamma(free / 2) - log_gamma(others / 2) + pivots / 2 * xp.log(2 / free)
    shape = (others - 2) / 2 * xp.log1p(-xp.where(inside, squares, 0) / free) + squares / 2
    return xp.where(inside, constant + shape, -np.inf)


def _over(rows: Float[Either, "r p"], factor: Float[Either, "p p"], transposed: bool) -> Either:
    """rows U^-1, or rows U'^-1."""
    if library(rows) is np:
        return rows @ (invert_lower(factor).mT if transposed else invert_lower(factor))
    return lax.linalg.triangular_solve(factor, rows, lower=True, transpose_a=transposed)


def draw_column(
    cone: Cone,
    vectors: Float[Either, "2+p+s n"],
    taken: Float[Either, "t n"],
    u: Float[Either, "p k"],
    choice: Float[Either, ""],
) -> tuple[Float[Either, " n"], Float[Either, ""]]:
    """A direction z, still to be projected off the orthonormal rows `taken`, and its log weight.

    `vectors` are the mean, standard normals and the rows. Once projected,
    z = mean + E' e + the part of the normals that is orthogonal to E.
    """
    xp, p = library(u), len(cone.multipliers)
    first, pivots, others = slice(2 + p), slice(2, 2 + p), slice(2 + p, None)
    # All that follows needs only the projected vectors' inner products.
    plain, overlaps = vectors @ vectors[..., first, :].mT, vectors @ taken.mT
    gram, squares = (
        plain - overlaps @ overlaps[..., first, :].mT,
        xp.linalg.diagonal(plain)[..., 2:],
    )
    factor, active = factor_pivots(gram[..., pivots, 2:], squares, (cone.weights[:p] != 0).any(1))
    products = joined([gram[..., :2, 2:], gram[..., others, 2:]])
    solved = _over(xp.where(active[..., None, :], products, 0), factor, True)
    centre, along, loadings = solved[..., 0, :], solved[..., 1, :], solved[..., 2:, :]
    count, across = (
        active.sum(-1, u.dtype, keepdims=True),
        gram[..., others, 1] - times(loadings, along),
    )
    across = xp.where(cone.free > count, across, 0)  # else it is rounding error alone
    # No unit column reaches beyond a row's length, and a bound far out would swamp the other one.
    reach, radius = 2 * xp.sqrt(squares), xp.sqrt(cone.free)
    lower, upper = xp.maximum(cone.lower[:p], -reach), xp.minimum(cone.upper[:p], reach)

    def last(e: Float[Either, "p k"]) -> tuple[Either, Either]:
        binding = loadings * ((cone.lower[p:] >= 0) & ~cone.on_sphere)[:, None]
        values = (gram[..., others, 0] + across)[..., None] + binding @ e
        return line_bounds(values, binding[..., -1:])

    # Either all the pivots are active or none is, and the last is one if there are any.
    e, log_weights = coordinates(
        cone,
        factor[..., None],
        active[..., -1:],
        u,
        xp.where(active, lower * radius - gram[..., pivots, 0], 0)[..., None],
        ((upper - lower) * radius)[..., None],
        last if len(cone.lower) > p else None,
    )

    stretch = xp.ones_like(log_weights)
    if cone.bounded:
        # On the sphere, the orthogonal part is stretched to make |z| the radius.
        squares, beside = dot(e, e, -2), (gram[..., 1, 1] - dot(along, along))[..., None]
        squared_stretch = xp.where(
            cone.on_sphere & (squares < cone.free), (cone.free - squares) / beside, 1
        )
        stretch = xp.sqrt(squared_stretch)
        log_weights += xp.where(cone.on_sphere, sphere_over_normal(squares, count, cone.free), 0)
        values = loadings @ e + across[..., None] * stretch[..., None, :]
        values /= xp.sqrt(squares + squared_stretch * beside)[..., None, :]
        inside = (values >= cone.lower[p:, None]) & (values <= cone.upper[p:, None])
        log_weights = xp.where(inside.all(axis=-2), log_weights, -np.inf)

    top = log_weights.max(axis=-1, keepdims=True)
    weights = xp.exp(log_weights - xp.where(top == -np.inf, 0, top))
    kept = pick(choice, weights)[..., None] == np.arange(u.shape[-1])
    scale = xp.where(kept, stretch, 0).sum(axis=-1, keepdims=True)
    # A rejected candidate goes on with the plain normals, so that nothing later is NaN.
    moves = e - (scale * along)[..., None]
    step = xp.where((kept & (top > -np.inf))[..., None, :], moves, 0).sum(axis=-1)
    mix = _over(step[..., None, :], factor, False)[..., 0, :]
    z = times(vectors[..., first, :].mT, xp.concatenate([xp.ones_like(scale), scale, mix], -1))
    shifted = gram[..., 0, 0] / 2 + scale[..., 0] * gram[..., 0, 1] + dot(centre, step)
    return z, top[..., 0] + xp.log(weights.mean(axis=-1)) - shifted
