"""Whether JAX has an accelerator, told without importing it wherever that is possible."""

import functools
import importlib.util
import os
import sys

from jsvar.numerics.deferred import jax


@functools.cache
def _has_plugins() -> bool:
    return any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu"))


def cpu_alone() -> bool:
    """True only if JAX, once imported, would find one CPU device and nothing else."""
    if "jax" in sys.modules or os.environ.get("JAX_PLATFORMS", "") not in ("", "cpu"):
        return False
    split = "JAX_NUM_CPU_DEVICES" in os.environ or "device_count" in os.environ.get("XLA_FLAGS", "")
    return not split and not _has_plugins()


def on_cpu() -> bool:
    return cpu_alone() or jax.default_backend() == "cpu"
