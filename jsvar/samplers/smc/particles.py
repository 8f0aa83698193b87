"""A whole column for each particle, with its weight. The method is that of `sequential.ghk`."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.backend.lazy import Array, jnp, lax
from jsvar.backend.trees import entry
from jsvar.numerics.normal import logarithm, normal_above, normal_between
from jsvar.samplers.sequential.ghk import TILT_SCALES, Cone, sphere_over_normal
from jsvar.samplers.smc.spaces import Axes, Space, combine, length, times

AGAINST = 4  # one particle in so many is pulled the other way, in case the sign is free


def _tilt(
    cone: Cone, unit: Float[Array, "p p P"], lower: Float[Array, "p k"]
) -> Float[Array, "p k"]:
    psi, scales = cone.multipliers[:, None], TILT_SCALES.astype(unit.dtype)[:, None]
    pulled = (psi[:, None] * unit).sum(axis=0)
    curvature, slope = (pulled**2 - psi**2).sum(axis=0) / 2, (psi * lower).sum(axis=0)
    bounds = scales**2 * curvature - scales * slope + cone.ceilings[:, None]
    return jnp.where(bounds == bounds.min(axis=0), scales, 0).max(axis=0) * (pulled - psi)


def _coordinates(
    cone: Cone,
    axes: Axes,
    u: Float[Array, "p k"],
    lower: Float[Array, "p k"],
    width: Float[Array, "p 1"],
    others: Float[Array, "s n"],
    rest: Float[Array, "n k"],
) -> tuple[Float[Array, "p k"], Float[Array, " k"]]:
    """e with U e >= lower, and log weights. The last also keeps others (rest + E' e) >= 0."""
    p = len(u)
    diagonal = (axes.factor * jnp.eye(p, dtype=u.dtype)[..., None]).sum(axis=1)
    unit, lower = axes.factor / diagonal[:, None], lower / diagonal
    width = jnp.where(cone.on_sphere, width / diagonal, 1e12)
    tilt = _tilt(cone, unit, lower)

    def draw(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        e, log_masses = state
        row, floor, span, mean, uniforms = entry((unit, lower - tilt, width, tilt, u), i)
        bound = floor - (row * e).sum(axis=0)
        x, log_mass = (
            normal_between(uniforms, bound, bound + span)
            if cone.bounded
            else normal_above(uniforms, bound)
        )
        return lax.dynamic_update_index_in_dim(e, x + mean, i, 0), log_masses + log_mass

    start = 0 * u, 0 * u[0]
    e, log_masses = lax.fori_loop(cone.skipped, jnp.int32(p - (len(others) > 0)), draw, start)
    if len(others):

        def interval() -> tuple[Array, Array]:
            slopes = others @ axes.axes[-1]
            roots = -(others @ (rest + combine(e, axes.axes))) / jnp.where(slopes == 0, 1, slopes)
            low = jnp.where(slopes > 0, roots, -jnp.inf).max(axis=0)
            return low, jnp.where(slopes < 0, roots, jnp.inf).min(axis=0)

        wanted = (cone.weights[p:] != 0).any()
        low, high = lax.cond(wanted, interval, lambda: (start[1] - jnp.inf, start[1] + jnp.inf))
        bound = lower[-1] - (unit[-1] * e).sum(axis=0)
        x, log_mass = normal_between(
            u[-1], jnp.maximum(low, bound), jnp.minimum(high, bound + width[-1])
        )
        e, log_masses = jnp.concatenate([e[:-1], x[None]]), log_masses + log_mass
    log_weights = log_masses + (tilt * (tilt / 2 - e)).sum(axis=0)
    return jnp.where(axes.active, e, 0), jnp.where(axes.active, log_weights, 0)


def _unpulled(
    z: Float[Array, "n k"], mean: Array, pull: Array | None, free: Array
) -> Float[Array, " k"]:
    """The log density of a uniform direction over that of z ~ N(mean +- pull, I).

    The first may give the radius any law. It takes N(0, s^2 I), with the s that matches the
    radius that the pull gives to this direction, which keeps the radius out of the weight.
    """
    log_ratio = (mean * (mean / 2 - z)).sum(axis=0)
    if pull is None:
        return log_ratio
    along, radius = (pull * (z - mean)).sum(axis=0), length(z)
    both = jnp.logaddexp(along + jnp.log(1 - 1 / AGAINST), -along - jnp.log(AGAINST))
    x = jnp.abs((pull * z).sum(axis=0)) / radius
    scale = (x + jnp.sqrt(x * x + 4 * free)) / jnp.sqrt(4 * free)
    radial = radius**2 / 2 * (1 - scale**-2) - free * logarithm(scale)
    return log_ratio + (pull**2).sum(axis=0) / 2 - both + radial


def draw_columns(
    cone: Cone,
    rows: Float[Array, "p+s n"],
    space: Space,
    pull: Float[Array, " n"] | None,
    normals: Float[Array, "n k"],
    u: Float[Array, "p k"],
    turn: Float[Array, ""],
) -> tuple[Float[Array, "n k"], Float[Array, " k"]]:
    """Unit columns in `space`, and log weights whose mean is the cone's probability.

    `turn` is a uniform that picks the particles that go against the pull. It must be fresh for each
    column, since a particle's place says something of its ancestors.
    """
    p, k = u.shape
    means = [cone.mean] + ([] if pull is None else [jnp.where(cone.on_sphere, 0, pull)])
    others = [normals, *(each[:, None] for each in means)]
    axes, (normals, mean, *pulls) = space.pivots(rows[:p], cone.skipped, others)
    pivots = jnp.where(axes.active, p - cone.skipped, 0).astype(u.dtype)
    along = times(axes.axes, normals)
    # With no room beside the pivots, what is left of the normals is rounding error alone.
    across = jnp.where(cone.free > pivots, normals - combine(along, axes.axes), 0)
    against = np.arange(k) % AGAINST == jnp.floor(AGAINST * turn) % AGAINST
    centre = mean + sum(jnp.where(against, -each, each) for each in pulls)
    pull = pulls[0] if pulls else None

    reach, radius = 2 * length(rows[:p].T), jnp.sqrt(cone.free)
    lower, upper = jnp.maximum(cone.lower[:p], -reach), jnp.minimum(cone.upper[:p], reach)
    e, log_weights = _coordinates(
        cone,
        axes,
        u,
        jnp.where(axes.active, (lower * radius)[:, None] - times(rows[:p, :, None], centre), 0),
        ((upper - lower) * radius)[:, None],
        rows[p:] * ((cone.lower[p:] >= 0) & ~cone.on_sphere)[:, None],
        centre + across,
    )
    if cone.bounded:  # on the sphere, the orthogonal part is stretched to make |z| the radius
        squares = (e**2).sum(axis=0)
        inside = cone.on_sphere & (squares < cone.free)
        across *= jnp.sqrt(jnp.where(inside, (cone.free - squares) / length(across) ** 2, 1))
        log_weights += jnp.where(cone.on_sphere, sphere_over_normal(squares, pivots, cone.free), 0)
    z = (
        across + combine(e, axes.axes)
        if len(rows) > p or cone.bounded
        else normals + combine(e - along, axes.axes)
    )
    # A rejected particle goes on with the plain normals, so that nothing later is NaN.
    z = jnp.where(log_weights > -jnp.inf, centre + z, normals)
    columns = z / length(z)
    log_weights += _unpulled(z, mean, pull, cone.free)
    if cone.bounded:
        values = rows[p:] @ columns
        met = (values >= cone.lower[p:, None]) & (values <= cone.upper[p:, None])
        log_weights = jnp.where(met.all(axis=0), log_weights, -jnp.inf)
    return columns, log_weights
