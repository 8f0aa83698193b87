"""Gamma variates: as smooth functions of standard normals, and by rejection.

A candidate takes the first. A rejection sampler needs a loop under `vmap`, and could take another
branch in float32 than in float64. The quantile function does neither, and it can be differentiated.
But it is tabulated for one shape, so a Markov chain, whose shapes change, takes the second.
"""

from __future__ import annotations

import functools

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import chebyshev
from scipy import special

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.numerics.random import Stream, normal_at, uniform_at

_REACH = 12.0  # standard deviations; the chance of more is 4e-33


@functools.cache
def _chebyshev(nodes: int) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, "nodes nodes"]]:
    """The nodes in (-1, 1), and the matrix that takes values there to coefficients."""
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    return np.cos(angles), 2 / nodes * np.cos(np.outer(np.arange(nodes), angles))


def log_gamma_series(shape: Float[np.ndarray, " n"]) -> Float[np.ndarray, "terms n"]:
    """Chebyshev coefficients of z -> log F^-1(Phi(z)), for unit gamma distributions F."""
    points, transform = _chebyshev(nodes := 384)
    z = _REACH * points[:, None]
    tail = special.ndtr(-np.abs(z))
    values = np.where(z > 0, special.gammainccinv(shape, tail), special.gammaincinv(shape, tail))
    series = transform @ np.log(values)
    series[0] /= 2
    terms = 24
    while terms < nodes and np.abs(series[terms:]).max() > 1e-12:
        terms *= 2
    return series[:terms]


def log_gamma(series: Float[Either, "terms n"], z: Float[Either, " n"]) -> Float[Either, " n"]:
    """log F^-1(Phi(z)) = sum_k series_k T_k(z / 12): log gamma variates, from standard normals z.

    T_k are the Chebyshev polynomials, summed by the recurrence of Clenshaw (1955).
    """
    xp = library(z)
    x = xp.clip(z / _REACH, -1, 1)
    if xp is np:
        return chebyshev.chebval(x, series, tensor=False)
    zero = xp.zeros_like(x)
    (first, second), _ = jax.lax.scan(
        lambda last, term: ((term + 2 * x * last[0] - last[1], last[0]), None),
        (zero, zero),
        series,
        reverse=True,
        unroll=8,
    )
    return first - x * second


def log_gamma_slope(
    series: Float[np.ndarray, "terms n"], z: Float[np.ndarray, "b n"]
) -> Float[np.ndarray, "b n"]:
    """The derivative of `log_gamma` in z, for the pilot's gradients in NumPy."""
    return log_gamma(chebyshev.chebder(series, 1, 1 / _REACH), z)


def gamma(
    key: PRNGKeyArray,
    shape: Float[Array, "*s"],
    sign: Float[Array, ""] | float = 1.0,
    count: Int[Array, ""] | int | None = None,
) -> Float[Array, "*s"]:
    """Unit gamma variates with shapes of 1 or more (Marsaglia and Tsang 2000).

    With d = shape - 1/3 and v = (1 + z / sqrt(9 d))^3, d v is accepted if
    log u < z^2 / 2 + d - d v + d log v. A `sign` of -1 mirrors z, for antithetic variates.
    Given a `count`, the first so many are those that they would be without the others.
    """
    d, first = shape - 1 / 3, jnp.arange(shape.size, dtype=jnp.uint32).reshape(shape.shape)

    stride = shape.size if count is None else count

    def tried(state: tuple[Array, Array]) -> tuple[Array, Array]:
        positions, values = state
        z = sign * normal_at(key, Stream.CHAIN_NORMAL, positions)
        u, v = uniform_at(key, Stream.CHAIN_UNIFORM, positions), (1 + z / jnp.sqrt(9 * d)) ** 3
        accepted = (v > 0) & (jnp.log(u) < z**2 / 2 + d - d * v + d * jnp.log(v))
        return positions + stride, jnp.where((values == 0) & accepted, d * v, values)

    # A shape that is NaN starts as NaN, and so ends the loop.
    return lax.while_loop(lambda state: (state[1] == 0).any(), tried, (first, 0 * d))[1]
