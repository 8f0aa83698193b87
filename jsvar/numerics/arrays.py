"""One text for a kernel, which runs on one draw in JAX and on a stack of draws in NumPy."""

from typing import Any, TypeAlias

import numpy as np

from jsvar.numerics.deferred import jnp

# An array of either library. In NumPy, axes of draws may come before those that are annotated.
Either: TypeAlias = Any


def library(array: Either) -> Any:
    return np if isinstance(array, np.ndarray) else jnp
