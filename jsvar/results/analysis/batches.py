"""Running a kernel for one draw over all draws, in float64 and in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import Array, jax
from jsvar.backend.platforms import default_device, in_threads, memory_of, on_cpu
from jsvar.backend.precision import computing

BATCH, BATCH_BYTES = 256, 2**21  # the most draws and bytes of a call on the CPU, to suit its cache
DEVICE_SHARE = 16  # a call's arguments and results take 1 / this of an accelerator's memory
UNKNOWN_MEMORY = 2**31  # bytes, for an accelerator that doesn't say
BLOCK_BYTES = 2**26  # of one block of a long result, with all its draws


def over_draws(
    kernel: Callable[..., Any],
    each: Sequence[np.ndarray],
    shared: Sequence[np.ndarray] = (),
    working: int = 0,
    **fixed: int,
) -> Any:
    """Stack kernel(*each[d], *shared, **fixed) over the draws d, as NumPy arrays.

    On the CPU it runs in NumPy, on every core, and nothing is compiled. `working` counts a draw's
    intermediate numbers, where they far outnumber its arguments and results.
    """
    count = len(each[0])

    def in_numpy(*batch: np.ndarray) -> Any:
        with np.errstate(all="ignore"):  # explosive draws overflow
            return kernel(*batch, *shared, **fixed)

    with computing():
        sample = in_numpy(*(array[:1] for array in each))
        leaves = sample if isinstance(sample, tuple) else (sample,)
        outputs = tuple(np.empty((count, *leaf.shape[1:])) for leaf in leaves)
        one = 8 * working + sum(array[:1].nbytes for array in (*each, *outputs))
        if here := on_cpu() or not count:
            run, size = in_numpy, min(max(BATCH_BYTES // max(one, 1), 1), BATCH)
        else:
            size = device_batch(count, one, memory_of(default_device()) or UNKNOWN_MEMORY)
            run = _compiled(kernel, each, shared, size, fixed)

        def fill(first: int) -> None:
            values = run(*(array[first : first + size] for array in each))
            for output, part in zip(outputs, values if leaves is sample else [values], strict=True):
                output[first : first + size] = np.asarray(part)[: count - first]

        list((in_threads if here else map)(fill, range(0, count, size)))
    return outputs if leaves is sample else outputs[0]


def with_data(
    each: Sequence[np.ndarray], y: np.ndarray, x: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """`each` and `shared`, for a kernel that takes y and x next: each draw's own, or the same."""
    return ([*each, y, x], []) if y.ndim == 3 else ([*each], [y, x])


def device_batch(count: int, one: int, memory: int) -> int:
    """A power of two: all the draws if they fit, at `one` bytes each."""
    most = max(memory // DEVICE_SHARE // max(one, 1), 1)
    return min(1 << most.bit_length() - 1, 1 << (count - 1).bit_length())


def mapped(
    each: Sequence[Array], shared: Sequence[Array], kernel: Callable[..., Any], **fixed: int
) -> Any:
    """The kernel under `vmap`, for an accelerator."""
    return jax.vmap(lambda *draw: kernel(*draw, *shared, **fixed))(*each)


def _compiled(
    kernel: Callable[..., Any],
    each: Sequence[np.ndarray],
    shared: Sequence[np.ndarray],
    size: int,
    fixed: dict[str, int],
) -> Callable[..., Any]:
    """A short batch is padded, so that all share one compilation."""

    def padded(batch: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [array[np.arange(size) % len(array)] for array in batch]

    code = Kernel(mapped, [padded(each), list(shared)], Effort.TUNED, kernel=kernel, **fixed)
    code.build()
    return lambda *batch: code(padded(batch), list(shared))


def blocks(count: int, numbers_each: int) -> list[slice]:
    """Split `count` items of `numbers_each` floats into the fewest even runs that fit a block."""
    most = max(1, BLOCK_BYTES // (8 * max(1, numbers_each)))
    size = -(-count // -(-count // most))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
