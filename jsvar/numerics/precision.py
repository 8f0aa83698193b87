"""The numerical settings that jsvar works under, none of which outlasts a call."""

import contextlib
import functools
import sys
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from jsvar.numerics.deferred import jax


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """JAX in double precision, and no TF32 in float32 products. It holds for this thread only."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        yield


@functools.cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which JAX uses too."""
    return ThreadpoolController()


def computing() -> Any:
    """A context with one BLAS thread: more only get in the way of small matrices."""
    return _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
