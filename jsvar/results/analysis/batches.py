"""Running a kernel for one draw over all draws, in float64 and in bounded memory."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

BATCH = 32  # draws a call, so that any number of draws shares one compilation
BATCH_BYTES = 2**25  # of one call's arguments and results
BLOCK_BYTES = 2**26  # of one block of a long result, with all its draws
THREADS = 2  # one call keeps about one core busy


def over_draws(
    kernel: Callable[..., Any], each: Sequence[np.ndarray], shared: Sequence[Any] = (), **fixed: int
) -> Any:
    """Stack kernel(*each[d], *shared, **fixed) over the draws d, as NumPy arrays."""
    count = len(each[0])
    function = _compiled(kernel, tuple(fixed.items()))
    size = BATCH
    while size > 1 and size * sum(array[:1].nbytes for array in each) > BATCH_BYTES:
        size //= 2
    with jax.enable_x64(True):
        batch = [jax.ShapeDtypeStruct((size, *array.shape[1:]), array.dtype) for array in each]
        shapes, tree = jax.tree.flatten(function.eval_shape(batch, shared))
    outputs = [np.empty((count, *leaf.shape[1:]), leaf.dtype) for leaf in shapes]

    def fill(first: int) -> None:
        rows = np.minimum(np.arange(first, first + size), count - 1)  # pads with the last draw
        with jax.enable_x64(True):
            leaves = jax.tree.leaves(function([array[rows] for array in each], shared))
        for output, leaf in zip(outputs, leaves, strict=True):
            output[first : first + size] = np.asarray(leaf)[: count - first]

    if count:
        fill(0)  # compiles before the threads start
        with ThreadPoolExecutor(THREADS) as pool:
            list(pool.map(fill, range(size, count, size)))
    return jax.tree.unflatten(tree, outputs)


@functools.lru_cache(maxsize=64)
def _compiled(kernel: Callable[..., Any], fixed: tuple[tuple[str, int], ...]) -> Any:
    # A loop, not vmap: a draw's coefficients stay in the cache through its whole recursion, and
    # only one draw's intermediate arrays exist at a time.
    def batched(each: Sequence[jax.Array], shared: Sequence[Any]) -> Any:
        return jax.lax.map(lambda draw: kernel(*draw, *shared, **dict(fixed)), each)

    return jax.jit(batched)


def blocks(count: int, numbers_each: int) -> list[slice]:
    """Split `count` items of `numbers_each` floats into the fewest even runs that fit a block."""
    most = max(1, BLOCK_BYTES // (8 * max(1, numbers_each)))
    size = -(-count // -(-count // most))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
