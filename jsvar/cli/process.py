"""The global JAX settings that the command line may make, and the library may not."""

import contextlib
import hashlib
import os
import platform
from pathlib import Path

import jax

from jsvar.support.errors import whole_number


def _processor() -> str:
    """Compiled code suits one kind of processor, and a cluster's home folder sees several."""
    description = platform.machine()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        description += next(line for line in lines if line.startswith(("flags", "Features")))
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def _private_cache() -> Path | None:
    """A folder that only this user can write to, since JAX runs the code that it finds there."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jsvar"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder / _processor()


def configure(devices: int | None = None) -> None:
    """Keep compiled code between runs, and split the CPU if devices are asked for."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _private_cache()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if devices is not None:
        jax.config.update("jax_num_cpu_devices", whole_number(devices, "--devices", 1, 1024))
