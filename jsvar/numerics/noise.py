"""Random numbers addressed by (key, stream, position).

The cipher is JAX's own, Threefry-2x32, written out so that XLA fuses it into one loop: on the
CPU that is four times as quick and compiles in a third of the time. Addressing by position also
makes float32 draws the rounded float64 draws, makes a short draw the start of a longer one, and
keeps a seed's meaning the same in every JAX release.
"""

import enum
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32, UInt64

from jsvar.numerics.normal import upper_quantile

# Primitives, since they trace several times as fast as the operators.
_LAX: Any = jax.lax.add, jax.lax.bitwise_xor, jax.lax.shift_left, jax.lax.shift_right_logical
_NUMPY: Any = np.add, np.bitwise_xor, np.left_shift, np.right_shift


class Stream(enum.IntEnum):
    """One stream for each use of a key, far from the counters of `jax.random.split`."""

    POSTERIOR = 0x6A000000
    ROTATION = enum.auto()
    CHOICE = enum.auto()
    COMPLETION = enum.auto()
    NARRATIVE = enum.auto()
    PRIORITY = enum.auto()


def threefry(key: Any, high: Any, low: Any) -> tuple[Any, Any]:
    """Encrypt the counter (high, low) with two words of key. All uint32, in NumPy or JAX."""
    add, xor, left, right = _NUMPY if isinstance(key, np.ndarray) else _LAX
    words = (key[0], key[1], xor(xor(key[0], key[1]), np.uint32(0x1BD11BDA)))
    a, b = add(high, words[0]), add(low, words[1])
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            a = add(a, b)
            b = xor(a, xor(left(b, np.uint32(turn)), right(b, np.uint32(32 - turn))))
        a, b = add(a, words[block % 3]), add(b, add(words[(block + 1) % 3], np.uint32(block)))
    return a, b


def candidate_keys(seed: int, indices: UInt64[np.ndarray, " b"]) -> UInt32[np.ndarray, "b 2"]:
    """The keys of a seed's candidates. No two of the 2^64 indices share one."""
    key = np.array([[seed >> 32], [seed & 0xFFFFFFFF]], np.uint32)
    indices = np.asarray(indices, np.uint64)
    high, low = (indices >> np.uint64(32)).astype(np.uint32), indices.astype(np.uint32)
    return np.stack(threefry(key, high, low), axis=1)


def _words(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    data = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    return jnp.asarray(data) if data.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def _fraction(
    key: PRNGKeyArray, stream: Stream, size: int, start: Any, dtype: DTypeLike
) -> tuple[Bool[Array, " size"], Float[Array, " size"]]:
    """A fair coin and a uniform on (0, 1/2], which keeps its relative precision near zero."""
    a, b = threefry(_words(key), np.uint32(stream), start + jax.lax.iota(jnp.uint32, size))
    coarse, fine = ((word & np.uint32(0x7FFFFFFF)).astype(jnp.int32) for word in (a, b))
    return a >> 31 == 1, (coarse.astype(dtype) + (fine.astype(dtype) + 0.5) * 2.0**-31) * 2.0**-32


@functools.partial(jax.jit, static_argnames=("stream", "shape", "dtype"))
def uniform(
    key: PRNGKeyArray,
    stream: Stream,
    shape: tuple[int, ...],
    dtype: DTypeLike = float,
    start: Any = 0,
) -> Float[Array, "..."]:
    """Uniforms strictly between 0 and 1, from position `start` of the stream."""
    start = jnp.asarray(start).astype(jnp.uint32)
    _, half = _fraction(key, stream, math.prod(shape), start, dtype)
    return jnp.minimum(2 * half, 1 - jnp.finfo(half.dtype).epsneg).reshape(shape)


@functools.partial(jax.jit, static_argnames=("stream", "shape", "dtype"))
def normal(
    key: PRNGKeyArray, stream: Stream, shape: tuple[int, ...], dtype: DTypeLike = float
) -> Float[Array, "..."]:
    """Standard normals."""
    negative, p = _fraction(key, stream, math.prod(shape), np.uint32(0), dtype)
    # The floor keeps the coin's sign where rounding would give zero.
    size = jnp.maximum(upper_quantile(p), 1e-18)
    return jnp.where(negative, -size, size).reshape(shape)


def integer(key: PRNGKeyArray, stream: Stream, count: int) -> Int[Array, ""]:
    """A uniform integer below `count`, the same in every precision."""
    high, low = threefry(_words(key), np.uint32(stream), np.uint32(0))
    # The 64 bits modulo count, a bit at a time, since uint64 may be switched off.
    remainder = high % np.uint32(count)
    for bit in range(31, -1, -1):
        remainder = 2 * remainder + ((low >> bit) & 1)
        remainder = jnp.where(remainder >= count, remainder - count, remainder)
    return remainder.astype(jnp.int32)
