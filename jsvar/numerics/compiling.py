"""`jax.jit` with the compiler options that suit small batched algebra on the CPU."""

from collections.abc import Callable
from typing import Any

import jax
import jaxlib

_RELEASE = tuple(int(part) for part in jaxlib.__version__.split(".")[:2])

# An unknown option is an error, so it is given only to releases that are known to have it.
OPTIONS = {"xla_cpu_prefer_vector_width": 512} if _RELEASE <= (0, 12) else {}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that is called from the host, never from another traced function."""
    return jax.jit(function, compiler_options=OPTIONS or None)
