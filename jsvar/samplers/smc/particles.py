"""A whole column for each particle, with its weight. The method is that of `sequential.ghk`."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Float

from jsvar.backend.arrays import Either, dot, library
from jsvar.backend.loops import cond
from jsvar.numerics.normal import logarithm
from jsvar.samplers.sequential.ghk import Cone, coordinates, line_bounds, sphere_over_normal
from jsvar.samplers.smc.spaces import Space, combine, length, normalised, products

AGAINST = 4  # one particle in so many is pulled the other way, in case the sign is free


def _unpulled(
    z: Float[Either, "n k"], mean: Either, pull: Either | None, free: Either
) -> Float[Either, " k"]:
    """The log density of a uniform direction over that of z ~ N(mean +- pull, I).

    The first may give the radius any law. It takes N(0, s^2 I), with the s that matches the
    radius that the pull gives to this direction, which keeps the radius out of the weight.
    """
    xp, log_ratio = library(z), dot(mean, mean, -2) / 2 - dot(mean, z, -2)
    if pull is None:
        return log_ratio
    towards, radius = dot(pull, z, -2), length(z)
    along = towards - dot(pull, mean, -2)
    both = xp.logaddexp(along + math.log(1 - 1 / AGAINST), -along - math.log(AGAINST))
    x = abs(towards) / radius
    scale = (x + xp.sqrt(x * x + 4 * free)) / xp.sqrt(4 * free)
    radial = radius**2 / 2 * (1 - scale**-2) - free * logarithm(scale)
    return log_ratio + dot(pull, pull, -2) / 2 - both + radial


def draw_columns(
    cone: Cone,
    rows: Float[Either, "p+s n"],
    space: Space,
    pull: Float[Either, " n"] | None,
    normals: Float[Either, "n k"],
    u: Float[Either, "p k"],
    turn: Float[Either, ""],
) -> tuple[Float[Either, "n k"], Float[Either, " k"]]:
    """Unit columns in `space`, and log weights whose mean is the cone's probability.

    `turn` is a uniform that picks the particles that go against the pull. It must be fresh for each
    column, since a particle's place says something of its ancestors.
    """
    xp, (p, k) = library(u), u.shape[-2:]
    first, others = rows[..., :p, :], rows[..., p:, :]
    means = [cone.mean] + ([] if pull is None else [xp.where(cone.on_sphere, 0, pull)])
    vectors = [normals, *(each[..., None] for each in means)]
    (factor, axes, active), (normals, mean, *pulls) = space.pivots(first, cone.skipped, vectors)
    pivots = xp.where(active, p - cone.skipped, 0).astype(u.dtype)
    along = products(axes, normals)
    against = np.arange(k) % AGAINST == xp.floor(AGAINST * turn)[..., None, None] % AGAINST
    centre = mean + sum(xp.where(against, -each, each) for each in pulls)
    if split := len(cone.lower) > p or cone.bounded:
        # With no room beside the pivots, what is left of the normals is rounding error alone.
        across = xp.where((cone.free > pivots)[..., None, :], normals - combine(along, axes), 0)

    def last(e: Float[Either, "p k"]) -> tuple[Either, Either]:
        """The interval of the last coordinate in which the other rows hold."""

        def interval() -> tuple[Either, Either]:
            binding = others * ((cone.lower[p:] >= 0) & ~cone.on_sphere)[:, None]
            values = binding @ (centre + across + combine(e, axes))
            return line_bounds(values, binding @ axes[..., -1, :, :])

        zero, wanted = 0 * u[..., 0, :], (cone.weights[p:] != 0).any()
        return cond(xp, wanted, interval, lambda: (zero - np.inf, zero + np.inf))

    reach, radius = 2 * length(first.mT), xp.sqrt(cone.free)
    lower, upper = xp.maximum(cone.lower[:p], -reach), xp.minimum(cone.upper[:p], reach)
    floors = (lower * radius)[..., None] - products(first[..., None], centre)
    e, log_weights = coordinates(
        cone,
        factor,
        active,
        u,
        xp.where(active[..., None, :], floors, 0),
        ((upper - lower) * radius)[..., None],
        last if len(cone.lower) > p else None,
    )
    if cone.bounded:  # on the sphere, the orthogonal part is stretched to make |z| the radius
        squares = dot(e, e, -2)
        inside = cone.on_sphere & (squares < cone.free)
        stretch = xp.where(inside, (cone.free - squares) / dot(across, across, -2), 1)
        across *= xp.sqrt(stretch)[..., None, :]
        log_weights += xp.where(cone.on_sphere, sphere_over_normal(squares, pivots, cone.free), 0)
    z = across + combine(e, axes) if split else normals + combine(e - along, axes)
    # A rejected particle goes on with the plain normals, so that nothing later is NaN.
    z = xp.where((log_weights > -np.inf)[..., None, :], centre + z, normals)
    columns = normalised(z)
    log_weights += _unpulled(z, mean, pulls[0] if pulls else None, cone.free)
    if cone.bounded:
        values = others @ columns
        met = (values >= cone.lower[p:, None]) & (values <= cone.upper[p:, None])
        log_weights = xp.where(met.all(axis=-2), log_weights, -np.inf)
    return columns, log_weights
