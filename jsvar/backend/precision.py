"""The numerical settings that jsvar works under, none of which outlasts a call."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController

from jsvar.backend.lazy import jax


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """JAX in double precision, and no TF32 in float32 products. It holds for this thread only."""
    with jax.enable_x64(True), jax.default_matmul_precision("highest"):
        yield


@functools.cache
def _libraries(with_scipy: bool) -> ThreadpoolController:
    """SciPy brings a BLAS of its own, which JAX uses too."""
    return ThreadpoolController()


class _OneThread:
    """The limit is the whole process's, so it lasts until all overlapping calls have ended."""

    def __init__(self) -> None:
        self._lock, self._calls = threading.Lock(), 0
        self._limits: dict[bool, Any] = {}

    def __enter__(self) -> None:
        with self._lock:
            if (with_scipy := "scipy.linalg" in sys.modules) not in self._limits:
                self._limits[with_scipy] = _libraries(with_scipy).limit(limits=1, user_api="blas")
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            while self._limits and not self._calls:
                self._limits.popitem()[1].restore_original_limits()


_ONE_THREAD = _OneThread()


def computing() -> contextlib.AbstractContextManager[None]:
    """A context with one BLAS thread: more only get in the way of small matrices."""
    return _ONE_THREAD
