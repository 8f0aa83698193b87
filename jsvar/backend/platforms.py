"""The cores and the accelerators at hand, told without importing JAX wherever that is possible."""

import functools
import importlib.util
import os
import pkgutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from jsvar.backend.lazy import Device, jax

_GPU_MAKERS = ("cuda", "rocm", "gpu", "metal", "oneapi")


@functools.cache
def _has_plugins() -> bool:
    return any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu"))


def gpu_plugin() -> str | None:
    """The name of one that is installed, whether or not it loads."""
    spec = importlib.util.find_spec("jax_plugins")
    plugins = pkgutil.iter_modules(spec.submodule_search_locations or [] if spec else [])
    names = [f"jax_plugins.{each.name}" for each in plugins]
    names += filter(importlib.util.find_spec, ("jax_cuda12_plugin", "jax_cuda13_plugin"))
    return next((name for name in names if any(word in name for word in _GPU_MAKERS)), None)


def cpu_alone() -> bool:
    """True only if JAX, once imported, would find one CPU device and nothing else."""
    platforms = os.environ.get("JAX_PLATFORMS", "")
    if "jax" in sys.modules or platforms not in ("", "cpu"):
        return False
    split = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", "")
    return not split and (platforms == "cpu" or not _has_plugins())


def preferred() -> Device | str | None:
    """What `jax.default_device` has chosen in this thread: a device, a platform, or None."""
    return jax.config.jax_default_device if "jax" in sys.modules else None  # type: ignore[attr-defined]


def default_device() -> Device:
    """The device that JAX would put this thread's next array on."""
    chosen = preferred()
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def on_cpu() -> bool:
    return cpu_alone() or default_device().platform == "cpu"


def memory_of(device: Device) -> int | None:
    """The bytes that JAX may use on an accelerator."""
    return (device.memory_stats() or {}).get("bytes_limit")


T = TypeVar("T")
R = TypeVar("R")


def cores() -> int:
    """Those that this process may use, which a scheduler may have limited."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Forking needs no imports, but is unsafe on macOS, and beside JAX's threads or Python's."""
    return sys.platform == "linux" and "jax" not in sys.modules and threading.active_count() == 1


def end_with_parent() -> None:
    """In a process of `multiprocessing`, which would otherwise outlive a parent that is killed."""
    import multiprocessing

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def in_threads(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map` with a thread for each core, for work that NumPy, LAPACK or XLA does."""
    items = list(items)
    if (count := min(cores(), len(items))) <= 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(count, "jsvar") as pool:
        return list(pool.map(function, items))


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """The items, each made in another thread while the one before it is used. None ends them."""
    with ThreadPoolExecutor(1, "jsvar") as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
