"""Running a kernel for one draw over all draws, in float64 and in bounded memory."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jsvar.numerics.compiling import Effort, Kernel
from jsvar.numerics.deferred import jax
from jsvar.numerics.platforms import on_cpu
from jsvar.numerics.precision import computing
from jsvar.support.cores import in_threads

BATCH = 256  # draws a call, at most
BATCH_BYTES = 2**21  # of one call's arguments and results on the CPU, which then stay in its cache
DEVICE_BYTES = 2**27  # the same on an accelerator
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
        size = min(max((BATCH_BYTES if on_cpu() else DEVICE_BYTES) // max(one, 1), 1), BATCH)
        run = in_numpy if on_cpu() or not count else _compiled(kernel, each, shared, size, fixed)

        def fill(first: int) -> None:
            values = run(*(array[first : first + size] for array in each))
            for output, part in zip(outputs, values if leaves is sample else [values], strict=True):
                output[first : first + size] = np.asarray(part)[: count - first]

        in_threads(fill, range(0, count, size))
    return outputs if leaves is sample else outputs[0]


def mapped(
    each: Sequence[Any], shared: Sequence[Any], kernel: Callable[..., Any], **fixed: int
) -> Any:
    return jax.vmap(lambda *draw: kernel(*draw, *shared, **fixed))(*each)


def _compiled(
    kernel: Callable[..., Any],
    each: Sequence[np.ndarray],
    shared: Sequence[np.ndarray],
    size: int,
    fixed: dict[str, int],
) -> Callable[..., Any]:
    """A short batch is padded, so that any number of draws shares one compilation."""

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
