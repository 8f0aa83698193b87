"""The normal quantile and the truncated normal, in arithmetic that the CPU vectorises.

XLA calls the C library for each float64 logarithm, which makes its own quantile cost as much as
the linear algebra of a candidate. These agree with SciPy to 1e-13.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, jit, jnp, lax

# With s = sqrt(-2 log p) - sqrt(2 log 2), the upper quantile is s P(s) / Q(s): a least-squares
# fit in 50 digits over 1e-31 <= p <= 1/2. Highest power first.
_P = (
    7.698220888120015e-06,
    0.0005471972408433255,
    0.012222578713278141,
    0.1251356097796763,
    0.691749528477873,
    2.2001824016218725,
    3.9996990341646503,
    3.8223860603657527,
    1.4756646266356042,
)
_Q = (
    7.69803783207155e-06,
    0.0005381929949884114,
    0.01163520515609523,
    0.11380482083289022,
    0.59706526708759,
    1.793893126066881,
    3.068289794762772,
    2.7543251216980407,
    1.0,
)
FAR = 6.0


def _horner(coefficients: tuple[float, ...], x: Float[Array, "*s"]) -> Float[Array, "*s"]:
    first, *others = np.asarray(coefficients, x.dtype)
    total = first
    for coefficient in others:
        total = lax.add(lax.mul(total, x), coefficient)
    return total


def logarithm(x: Float[Either, "*s"]) -> Float[Either, "*s"]:
    """The logarithm of a positive normal number: x = 2^k f, log f = 2 atanh((f - 1) / (f + 1))."""
    if library(x) is np or x.dtype != np.float64:
        return library(x).log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - 0x3FE6A09E667F3BCD) >> 52  # the bits of sqrt(1/2), so that f is near 1
    f = lax.bitcast_convert_type(bits - (k << 52), jnp.float64)
    s = (f - 1) / (f + 1)
    series = _horner(tuple(2 / power for power in range(19, 0, -2)), s * s)
    return k.astype(jnp.int32).astype(x.dtype) * math.log(2) + s * series


def _quantile_from_root(root: Float[Array, "*s"]) -> Float[Array, "*s"]:
    s = root - math.sqrt(2 * math.log(2))
    return s * _horner(_P, s) / _horner(_Q, s)


def upper_quantile(p: Float[Array, "*s"]) -> Float[Array, "*s"]:
    """The x with P(Z > x) = p, for 1e-31 <= p <= 1/2."""
    return _quantile_from_root(jnp.sqrt(-2 * logarithm(p)))


def _tail(x: Float[Array, "*s"]) -> Float[Array, "*s"]:
    return 0.5 * lax.erfc(x * math.sqrt(0.5))


def _invert(
    mass: Float[Array, "*s"],
    share: Float[Array, "*s"],
    lower: Float[Array, "*s"],
    far: Bool[Array, "*s"],
) -> tuple[Float[Array, "*s"], Float[Array, "*s"]]:
    """The point with `share` above it, and its log weight, for an interval of this `mass`.

    Both are standard normal probabilities, or where `far` those of the density
    x exp((lower^2 - x^2) / 2) above `lower`.
    """
    square = jnp.where(far, lower * lower, 0)
    smaller = jnp.maximum(jnp.where(far, share, jnp.minimum(share, 1 - share)), 1e-31)
    root = jnp.sqrt(square - 2 * logarithm(smaller))
    near = _quantile_from_root(jnp.where(far, FAR, root))
    x = jnp.where(far, root, jnp.where(share > 0.5, -near, near))
    log_weight = (
        logarithm(jnp.where(far, mass / (root * math.sqrt(2 * math.pi)), mass)) - square / 2
    )
    return jnp.maximum(x, lower), log_weight


@jit()
def normal_above(
    u: Float[Array, "*s"], lower: Float[Array, "*s"]
) -> tuple[Float[Array, "*s"], Float[Array, "*s"]]:
    """Turn a uniform into x >= lower, with a log weight: E[w f(x)] = E[f(Z); Z >= lower].

    Up to six standard deviations x is the truncated normal and w its probability. Beyond, where
    that probability would soon underflow, x has a Rayleigh tail and w corrects for it exactly.
    """
    far = lower > FAR
    mass = jnp.where(far, 1, _tail(lower))
    return _invert(mass, u * mass, lower, far)


@jit()
def normal_between(
    u: Float[Array, "*s"], lower: Float[Array, "*s"], upper: Float[Array, "*s"]
) -> tuple[Float[Array, "*s"], Float[Array, "*s"]]:
    """As `normal_above`, for lower <= x <= upper. An empty interval has weight zero."""
    mirror = -lower > upper
    lower, upper = jnp.where(mirror, -upper, lower), jnp.where(mirror, -lower, upper)
    lower, upper = jnp.clip(lower, -1e15, 1e15), jnp.clip(upper, -1e15, 1e15)
    far = lower > FAR
    rayleigh = jnp.exp(jnp.minimum((lower - upper) * (lower + upper) / 2, 0))
    beyond = jnp.where(far, rayleigh, _tail(upper))
    mass = jnp.where(far, 1, _tail(lower)) - beyond
    empty = (mass <= 0) | (upper <= lower)
    mass = jnp.where(empty, 1, mass)
    x, log_weight = _invert(mass, jnp.where(empty, 0.5, beyond + u * mass), lower, far)
    x = jnp.where(empty, 0, jnp.minimum(x, upper))
    return jnp.where(mirror, -x, x), jnp.where(empty, -jnp.inf, log_weight)
