"""The numbers of `numerics.random` and `numerics.normal` in NumPy, for many keys at once.

Each function gives what its namesake gives, to rounding. So a search may change to compiled code
at any candidate.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32
from scipy import special

from jsvar.backend.arrays import Either
from jsvar.numerics import normal as in_jax
from jsvar.numerics import random
from jsvar.numerics.normal import FAR
from jsvar.numerics.random import Stream, threefry

_CHUNK = 2**15  # numbers at a time, which stay in the cache through the cipher's rounds


def _drawn(
    keys: UInt32[np.ndarray, "b 2"],
    stream: Stream,
    positions: Int[np.ndarray, "*s"],
    shape: Callable[[Bool[np.ndarray, "c size"], Float[np.ndarray, "c size"]], np.ndarray],
) -> Float[np.ndarray, "b *s"]:
    """`shape` of a fair coin and a uniform on (0, 1/2], at each position."""
    counters = positions.astype(np.uint32).ravel()
    values = np.empty((len(keys), len(counters)))
    step = max(1, _CHUNK // max(1, len(counters)))
    for first in range(0, len(keys), step):
        a, b = threefry(keys[first : first + step].T[..., None], np.uint32(stream), counters)
        coin = a.view(np.int32) < 0
        a &= np.uint32(0x7FFFFFFF)
        b &= np.uint32(0x7FFFFFFF)
        half = b.view(np.int32) + 0.5
        half *= 2.0**-31
        half += a.view(np.int32)
        half *= 2.0**-32
        values[first : first + step] = shape(coin, half)
    return values.reshape(len(keys), *positions.shape)


def uniform(
    keys: UInt32[np.ndarray, "b 2"], stream: Stream, positions: Int[np.ndarray, "*s"], *_: object
) -> Float[np.ndarray, "b *s"]:
    """Uniforms strictly between 0 and 1, for each key from these positions of its stream."""
    return _drawn(keys, stream, positions, lambda _, half: np.minimum(2 * half, 1 - 2.0**-53))


def normal(
    keys: UInt32[np.ndarray, "b 2"], stream: Stream, positions: Int[np.ndarray, "*s"], *_: object
) -> Float[np.ndarray, "b *s"]:
    """Standard normals, for each key from these positions of its stream."""

    def signed(negative: np.ndarray, half: np.ndarray) -> np.ndarray:
        return np.copysign(special.ndtri(half, out=half), 0.5 - negative, out=half)

    return _drawn(keys, stream, positions, signed)


def normal_above(
    u: Float[np.ndarray, "*s"],
    lower: Float[np.ndarray, "*s"],
    upper: Float[np.ndarray, "*s"] | None = None,
) -> tuple[Float[np.ndarray, "*s"], Float[np.ndarray, "*s"]]:
    """x >= lower and its log weight; with `upper`, in an interval centred at zero or above."""
    beyond = 0 if upper is None else special.ndtr(-upper)
    mass = special.ndtr(-lower) - beyond
    x, log_weight = -special.ndtri(np.maximum(beyond + u * mass, 1e-31)), np.log(mass)
    if (far := lower > FAR).any():
        square = lower[far] ** 2
        beyond = 0 if upper is None else np.exp(np.minimum(square - upper[far] ** 2, 0) / 2)
        share = np.maximum(beyond + u[far] * (1 - beyond), 1e-31)
        x[far] = root = np.sqrt(square - 2 * np.log(share))
        log_weight[far] = np.log((1 - beyond) / (root * np.sqrt(2 * np.pi))) - square / 2
    return np.maximum(x, lower), log_weight


def normal_between(
    u: Float[np.ndarray, "*s"], lower: Float[np.ndarray, "*s"], upper: Float[np.ndarray, "*s"]
) -> tuple[Float[np.ndarray, "*s"], Float[np.ndarray, "*s"]]:
    """x in [lower, upper] and its log weight, which is minus infinity for an empty interval."""
    u, lower, upper = np.broadcast_arrays(u, lower, upper)
    mirror = -lower > upper
    lower, upper = np.where(mirror, [-upper, -lower], [lower, upper]).clip(-1e15, 1e15)
    x, log_weight = normal_above(u, lower, upper)
    empty = (upper <= lower) | (log_weight == -np.inf)
    x = np.where(empty, 0, np.minimum(x, upper))
    return np.where(mirror, -x, x), np.where(empty, -np.inf, log_weight)


def integer(keys: UInt32[np.ndarray, "b 2"], stream: Stream, count: int) -> Int[np.ndarray, " b"]:
    """For each key, a uniform integer below `count`."""
    high, low = (
        word.astype(np.uint64) for word in threefry(keys.T, np.uint32(stream), np.uint32(0))
    )
    return ((high << np.uint64(32) | low) % np.uint64(count)).astype(int)


class Variates(NamedTuple):
    """One library's functions, for a kernel that has one text for both."""

    uniform_at: Callable[..., Either]
    normal_at: Callable[..., Either]
    normal_above: Callable[..., tuple[Either, Either]]
    normal_between: Callable[..., tuple[Either, Either]]


def variates(xp: ModuleType) -> Variates:
    """NumPy's are in float64, whatever type is asked for."""
    if xp is np:
        return Variates(uniform, normal, normal_above, normal_between)
    return Variates(random.uniform_at, random.normal_at, in_jax.normal_above, in_jax.normal_between)
