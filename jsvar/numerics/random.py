"""Random numbers addressed by (key, stream, position).

The cipher is JAX's own, Threefry-2x32, written out so that XLA fuses it into one loop: on the
CPU that is four times as quick and compiles in a third of the time. Addressing by position also
makes float32 draws the rounded float64 draws, makes a short draw the start of a longer one, and
keeps a seed's meaning the same in every JAX release.
"""

from __future__ import annotations

import enum
import math
import operator

import numpy as np
from jaxtyping import Float, Int, UInt32, UInt64

from jsvar.backend.arrays import Either
from jsvar.backend.lazy import Array, DTypeLike, PRNGKeyArray, jax, jit, jnp, lax
from jsvar.numerics.normal import upper_quantile


class Stream(enum.IntEnum):
    """One stream for each use of a key, far from the counters of `jax.random.split`."""

    POSTERIOR = 0x6A000000
    ROTATION = enum.auto()
    CHOICE = enum.auto()
    COMPLETION = enum.auto()
    NARRATIVE = enum.auto()
    PRIORITY = enum.auto()
    WINDOW = enum.auto()
    INNER = enum.auto()
    MOVE = enum.auto()
    GIVEN_STATE = enum.auto()
    CHAIN = enum.auto()
    CHAIN_NORMAL = enum.auto()
    CHAIN_UNIFORM = enum.auto()


def threefry(key: Either, high: Either, low: Either) -> tuple[Either, Either]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011).

    It encrypts the counter (high, low) with two words of key. All are uint32, in NumPy or JAX.
    """
    keys = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    a, b = high + keys[0], low + keys[1]
    if isinstance(key, np.ndarray):
        a, b = (np.array(word) for word in np.broadcast_arrays(a, b))
        add, xor, left, right = operator.iadd, operator.ixor, operator.lshift, operator.irshift
    else:  # primitives trace several times as fast as the operators
        add, xor, left, right = lax.add, lax.bitwise_xor, lax.shift_left, lax.shift_right_logical
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            a, carried = add(a, b), left(b, np.uint32(turn))
            b = xor(xor(right(b, np.uint32(32 - turn)), carried), a)
        a, b = add(a, keys[block % 3]), add(b, keys[(block + 1) % 3] + np.uint32(block))
    return a, b


def candidate_keys(seed: int, indices: UInt64[np.ndarray, " b"]) -> UInt32[np.ndarray, "b 2"]:
    """The keys of a seed's candidates. No two of the 2^64 indices share one."""
    key = np.array([[seed >> 32], [seed & 0xFFFFFFFF]], np.uint32)
    indices = np.asarray(indices, np.uint64)
    high, low = (indices >> np.uint64(32)).astype(np.uint32), indices.astype(np.uint32)
    return np.stack(threefry(key, high, low), axis=1)


def words(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    """The two 32-bit words of a key of any kind: raw, typed, or of another generator."""
    data = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    return jnp.asarray(data) if data.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def subkeys(key: UInt32[Array, " 2"], numbers: Int[Array, "*s"]) -> UInt32[Array, "*s 2"]:
    """A key of its own for each number, such as that of a sweep of a Markov chain."""
    return jnp.stack(threefry(key, np.uint32(Stream.CHAIN), numbers.astype(jnp.uint32)), axis=-1)


def _fraction(
    key: PRNGKeyArray, stream: Stream, positions: Int[Array, "*s"], dtype: DTypeLike
) -> Float[Array, "*s"]:
    """A uniform on (0, 1/2] that keeps its relative precision near zero, with a fair coin's sign.

    XLA stores what a division gives. Without that, each later use would run the cipher again.
    """
    a, b = threefry(words(key), np.uint32(stream), positions.astype(jnp.uint32).ravel())
    coarse, fine = ((word & np.uint32(0x7FFFFFFF)).astype(jnp.int32) for word in (a, b))
    whole = coarse.astype(dtype) + (fine.astype(dtype) + 0.5) * 2.0**-31
    return whole / jnp.where(a >> 31 == 1, -(2.0**32), 2.0**32)


def _first(shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    return lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)


def uniform_at(
    key: PRNGKeyArray, stream: Stream, positions: Int[Array, "*s"], dtype: DTypeLike = float
) -> Float[Array, "*s"]:
    """Uniforms strictly between 0 and 1, from these positions of the stream."""
    half = abs(_fraction(key, stream, positions, dtype))
    return jnp.minimum(2 * half, 1 - jnp.finfo(half.dtype).epsneg).reshape(positions.shape)


def normal_at(
    key: PRNGKeyArray, stream: Stream, positions: Int[Array, "*s"], dtype: DTypeLike = float
) -> Float[Array, "*s"]:
    """Standard normals, from these positions of the stream."""
    p = _fraction(key, stream, positions, dtype)
    # The floor keeps the coin's sign where rounding would give zero.
    size = jnp.maximum(upper_quantile(abs(p)), 1e-18)
    return jnp.where(p < 0, -size, size).reshape(positions.shape)


@jit("stream", "shape", "dtype")
def uniform(
    key: PRNGKeyArray, stream: Stream, shape: tuple[int, ...], dtype: DTypeLike = float
) -> Float[Array, "..."]:
    """Uniforms from the first positions of the stream."""
    return uniform_at(key, stream, _first(shape), dtype)


@jit("stream", "shape", "dtype")
def normal(
    key: PRNGKeyArray, stream: Stream, shape: tuple[int, ...], dtype: DTypeLike = float
) -> Float[Array, "..."]:
    """Standard normals from the first positions of the stream."""
    return normal_at(key, stream, _first(shape), dtype)


def integer(key: PRNGKeyArray, stream: Stream, count: int) -> Int[Array, ""]:
    """A uniform integer below `count`, the same in every precision."""
    high, low = threefry(words(key), np.uint32(stream), np.uint32(0))
    # The 64 bits modulo count, a bit at a time, since uint64 may be switched off.
    remainder = high % np.uint32(count)
    for bit in range(31, -1, -1):
        remainder = 2 * remainder + ((low >> bit) & 1)
        remainder = jnp.where(remainder >= count, remainder - count, remainder)
    return remainder.astype(jnp.int32)
