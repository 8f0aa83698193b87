"""Dataclasses that pass through `jit` as arguments, so that new data need no new compilation."""

import dataclasses
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

T = TypeVar("T")

# A field's array: NumPy's where the tree is built, and JAX's inside a kernel.
if TYPE_CHECKING:
    Leaf: TypeAlias = Any
else:
    Leaf = jax.Array


def static() -> Any:
    """Mark a field as part of the compiled code, not of its data."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a JAX pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def cast(tree: T, dtype: DTypeLike = float) -> T:
    """The tree with JAX arrays for leaves, and its floating-point ones in `dtype`."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, dtype if jnp.issubdtype(x.dtype, jnp.floating) else None), tree
    )
