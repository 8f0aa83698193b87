"""Arrays in kernels: one text for NumPy and JAX, and padding to size classes.

A kernel that asks `library` runs on one draw in JAX, and on a stack of draws in NumPy. Size
classes let models that differ by an edit share compiled code.
"""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.lazy import Array, jax, jnp, special

# An array of either library. In NumPy, axes of draws may come before those that are annotated.
Either: TypeAlias = Any


def library(array: Either) -> ModuleType:
    """NumPy for a NumPy array, and otherwise `jax.numpy`, which is only then imported."""
    return np if isinstance(array, np.ndarray) else jnp


def special_functions(array: Either) -> ModuleType:
    """`scipy.special`, or its twin in JAX."""
    return special if library(array) is np else jax.scipy.special


def product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """left @ right. A library call takes microseconds in float32, so tiny ones are spelt out."""
    if len(right) > 8 or left.size * right.shape[1] > 512:
        return jnp.matmul(left, right, precision="highest")
    first, *others = (left[:, i, None] * right[i] for i in range(len(right)))
    return sum(others, first)


def dot(x: Either, y: Either, axis: int = -1) -> Either:
    """The sum of x y along one of the last three axes. NumPy then stores no product."""
    if library(x) is not np or library(y) is not np:
        return (x * y).sum(axis=axis)
    after = "jk"[: -1 - axis]
    return np.einsum(f"...i{after},...i{after}->...{after}", x, y)


def times(matrix: Float[Either, "a b"], vector: Float[Either, " b"]) -> Float[Either, " a"]:
    """matrix @ vector, where NumPy would take a stack of vectors for a matrix."""
    return dot(matrix, vector[..., None, :]) if library(vector) is np else matrix @ vector


def joined(matrices: Sequence[Either]) -> Either:
    """One above another. In NumPy, one that all draws share is repeated for each."""
    xp = jnp if any(library(each) is not np for each in matrices) else np
    draws = np.broadcast_shapes(*(each.shape[:-2] for each in matrices))
    return xp.concatenate([xp.broadcast_to(m, draws + m.shape[-2:]) for m in matrices], axis=-2)


def take_last(array: Either, places: Int[Either, " count"]) -> Either:
    """array[..., places], where in NumPy each draw has its own places."""
    if library(array) is not np:
        return jnp.take(array, places, -1, mode="clip")
    starts = np.arange(0, array.size, array.shape[-1]).reshape(len(array), -1, 1)
    return array.take(starts + places[:, None]).reshape(*array.shape[:-1], -1)


def cholesky(matrix: Float[Either, "n n"]) -> Float[Either, "n n"]:
    """From the lower triangle, and NaN for a draw whose matrix isn't positive definite."""
    if library(matrix) is not np:
        return jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        if len(matrix) == 1:
            return np.full_like(matrix, np.nan)
        return np.concatenate([*map(cholesky, np.array_split(matrix, 2))])


def size_class(size: int, least: int, most: int | None = None) -> int:
    """The first that holds `size` among least, 2 least, 3 least, 4 least, 6 least, 8 least, ...

    Beyond the first two, padding adds at most a half. No class exceeds `most`, if `size` doesn't.
    """
    units = max(1, -(-size // least))
    step = 1 << max(0, (units - 1).bit_length() - 2)
    padded = least * -(-units // step) * step
    return padded if most is None else max(size, min(padded, most))


def grown(array: np.ndarray, *shape: int, fill: float = 0) -> np.ndarray:
    """The array, continued with `fill` to these lengths along its first axes."""
    padded = np.full(shape + array.shape[len(shape) :], fill, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded
