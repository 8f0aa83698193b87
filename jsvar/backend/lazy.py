"""JAX and other large libraries, imported on first use, since each slows a short run.

Every other package takes JAX from here. Modules that name its types postpone their annotations.
"""

import functools
import importlib
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast


class LazyModule:
    """Stands for a module, and imports it when one of its names is first asked for."""

    def __init__(self, name: str, before_use: Callable[[], None] = lambda: None) -> None:
        self._name, self._before_use = name, before_use

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's names must not load it
            raise AttributeError(attribute)
        self._before_use()
        return getattr(importlib.import_module(self._name), attribute)


__all__ = [
    "Array",
    "DTypeLike",
    "PRNGKeyArray",
    "h5netcdf",
    "h5py",
    "jax",
    "jit",
    "jnp",
    "lax",
    "load",
    "sparse",
    "special",
    "when_loaded",
    "xr",
]

F = TypeVar("F", bound=Callable[..., Any])

_waiting: list[Callable[[Any], Any]] = []
_lock = threading.Lock()


def load() -> None:
    """Import JAX, and do what was waiting for it."""
    module = importlib.import_module("jax")
    with _lock:
        for action in _waiting:
            action(module)
        _waiting.clear()


def when_loaded(action: Callable[[Any], Any]) -> None:
    """Call `action` with the module `jax`, before anything else here uses that."""
    with _lock:
        _waiting.append(action)
    if "jax" in sys.modules:
        load()


def jit(*static: str) -> Callable[[F], F]:
    """`jax.jit` with these static arguments, for a function that kernels call more than once."""

    def decorate(function: F) -> F:
        jitted = functools.cache(lambda: jax.jit(function, static_argnames=static))
        return cast(F, functools.wraps(function)(lambda *given, **named: jitted()(*given, **named)))

    return decorate


if TYPE_CHECKING:
    import h5netcdf
    import h5py
    import jax
    import jax.numpy as jnp
    import xarray as xr
    from jax import Device, lax
    from jax.typing import DTypeLike
    from jaxtyping import Array, PRNGKeyArray
    from scipy import sparse, special
else:
    jax, jnp, lax = (LazyModule(name, load) for name in ("jax", "jax.numpy", "jax.lax"))
    xr, h5py, h5netcdf = map(LazyModule, ("xarray", "h5py", "h5netcdf"))
    special, sparse = LazyModule("scipy.special"), LazyModule("scipy.sparse")
    Array = Device = DTypeLike = PRNGKeyArray = Any
