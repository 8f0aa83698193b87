"""All that compiled code depends on, as text. Code is reused only where this is the same."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
import sys
from pathlib import Path
from typing import Any

import numpy as np

from jsvar.backend.lazy import Device, jax

_PACKAGE = Path(__file__).parents[1]
_PROCESSOR = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part")
# Whole words in the names of JAX's settings for its own cache and its logs, which change no code.
_HARMLESS = {"cache", "log", "logging", "dump", "dumps", "traceback", "tracebacks", "explain"}


class Foreign(Exception):
    """Part of a kernel is not jsvar's own code, so nothing here would show a change to it."""


def _stamps() -> list[tuple[str, int, int]]:
    stamps = []
    for root, folders, names in os.walk(_PACKAGE):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for path in sorted(os.path.join(root, name) for name in names if name.endswith(".py")):
            with contextlib.suppress(OSError):
                status = os.stat(path)
                stamps.append((path, status.st_size, status.st_mtime_ns))
    return stamps


_AT_IMPORT = _stamps()


@functools.cache
def _source() -> str:
    return hashlib.sha256(b"\0".join(Path(p).read_bytes() for p, *_ in _AT_IMPORT)).hexdigest()


def source() -> str:
    """A digest of the code that is running. After an upgrade under a live process it is unknown."""
    if not _AT_IMPORT or _stamps() != _AT_IMPORT:
        raise Foreign
    return _source()


@functools.cache
def _processor() -> str:
    """Machine code suits one kind of processor, and a cluster's home folder sees several."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return repr(sorted({line for line in lines if line.startswith(_PROCESSOR)}))
    return platform.processor() + platform.node()


def _optax() -> str:
    """Its version, without importing it, which would import JAX."""
    module = sys.modules.get("optax")
    return module.__version__ if module else importlib.metadata.version("optax")


def arithmetic() -> list[object]:
    """What a result of NumPy, SciPy and Optax depends on, down to its last digit."""
    import scipy

    versions = sys.version, np.__version__, scipy.__version__, _optax()
    return [source(), versions, platform.machine(), _processor()]


def surroundings(device: Device) -> str:
    import jaxlib

    settings = sorted(
        (name, repr(value))
        for name, value in jax.config.values.items()
        if _HARMLESS.isdisjoint(name.split("_"))
    )
    versions = jax.version.__version__, jaxlib.__version__, device.client.platform_version
    place = device.device_kind, device.id
    return repr([arithmetic(), versions, place, os.environ.get("XLA_FLAGS"), settings])


def spelt(value: Any) -> Any:
    """A function, a tree's structure or a static field, in terms that mean the same elsewhere."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if type(value) in (tuple, list):
        return [spelt(item) for item in value]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return spelt([value.node_data(), value.children()])
    module, name = getattr(value, "__module__", ""), getattr(value, "__qualname__", "<")
    if module.partition(".")[0] not in ("jsvar", "builtins") or "<" in name:
        raise Foreign
    return f"{module}.{name}"
