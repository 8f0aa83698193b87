"""Whole Python processes, timed from outside."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any, NamedTuple


class Finished(NamedTuple):
    output: str
    seconds: float
    memory: float  # the peak of its largest process, in MiB


def child(*arguments: Any, one_core: bool = False, cache: Any = "off") -> Finished:
    environment = {"TF_CPP_MIN_LOG_LEVEL": "3", **os.environ, "JSVAR_CACHE": str(cache)}
    for name in ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):
        environment.pop(name, None)
    core = min(os.sched_getaffinity(0))
    with tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            env=environment,
            preexec_fn=(lambda: os.sched_setaffinity(0, {core})) if one_core else None,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            errors.seek(0)
            sys.exit(errors.read())
    return Finished(output, seconds, usage.ru_maxrss / 1024)


def jax_start() -> float:
    """J, the unit of waiting."""
    return child("-c", "import jax; jax.numpy.zeros(1)").seconds
