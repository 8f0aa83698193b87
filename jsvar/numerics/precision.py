"""The numerical settings that jsvar works under, none of which outlasts a call."""

import contextlib
from collections.abc import Iterator

import jax
import scipy.linalg  # noqa: F401  (loads the BLAS that JAX uses, so that the limit reaches it)
from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Double precision, and no TF32 in float32 products. It holds for this thread only."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        yield


@contextlib.contextmanager
def computing() -> Iterator[None]:
    """`float64` with one BLAS thread: more only get in the way of small matrices."""
    with float64(), threadpool_limits(1, user_api="blas"):
        yield
