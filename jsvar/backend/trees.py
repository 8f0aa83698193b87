"""Dataclasses that pass through `jit` as arguments, so that new data need no new compilation."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import numpy as np

from jsvar.backend.lazy import Array, DTypeLike, jax, jnp, when_loaded

T = TypeVar("T")

# A field's array: NumPy's where the tree is built, and JAX's inside a kernel.
Leaf: TypeAlias = Any


def static(*, default: object = dataclasses.MISSING) -> Any:
    """Mark a field as part of the compiled code, not of its data."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a JAX pytree."""
    cls = dataclasses.dataclass(frozen=True, eq=False)(cls)
    when_loaded(lambda loaded: loaded.tree_util.register_dataclass(cls))
    return cls


def cast(tree: T, dtype: DTypeLike = float) -> T:
    """The tree with JAX arrays for leaves, and its floating-point ones in `dtype`."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, dtype if jnp.issubdtype(x.dtype, jnp.floating) else None), tree
    )


def stack(trees: Sequence[Any]) -> Any:
    """One dataclass from several, with their arrays along a new first axis."""
    if not dataclasses.is_dataclass(trees[0]):
        return np.stack(trees)
    names = [field.name for field in dataclasses.fields(trees[0]) if not field.metadata]
    arrays = {name: stack([getattr(tree, name) for tree in trees]) for name in names}
    return dataclasses.replace(trees[0], **arrays)  # type: ignore[type-var]


def entry(tree: T, index: Array | int, axis: int = 0) -> T:
    """Each array's entry along its first axis or a negative one. JAX traces this more quickly than
    `array[index]`."""
    if isinstance(index, int | np.integer):
        after = (slice(None),) * (-1 - axis)
        return _mapped(lambda array: array[(..., index, *after) if axis else index], tree)
    options = {"keepdims": False, "allow_negative_indices": False}
    return jax.tree.map(
        lambda array: jax.lax.dynamic_index_in_dim(array, index, axis % array.ndim, **options), tree
    )


def _mapped(function: Callable[[Leaf], Leaf], tree: Any) -> Any:
    """`jax.tree.map` over dataclasses and plain tuples, without JAX."""
    if dataclasses.is_dataclass(tree):
        names = [field.name for field in dataclasses.fields(tree) if not field.metadata]
        arrays = {name: _mapped(function, getattr(tree, name)) for name in names}
        return dataclasses.replace(tree, **arrays)  # type: ignore[type-var]
    if isinstance(tree, tuple):
        return tuple(_mapped(function, each) for each in tree)
    return None if tree is None else function(tree)


def outline(tree: object) -> object:
    """The types, shapes and static fields that a kernel is compiled for, found without JAX."""
    if dataclasses.is_dataclass(tree):
        return type(tree), *(outline(getattr(tree, f.name)) for f in dataclasses.fields(tree))
    if isinstance(tree, tuple):
        return tuple(map(outline, tree))
    return getattr(tree, "shape", tree if isinstance(tree, int | str | None) else id(tree))


def to_arrays(tree: Any, name: str) -> dict[str, np.ndarray]:
    """A flat dataclass as arrays called "name.field", to be stored. Its fields' names then stay."""
    return {f"{name}.{f.name}": np.asarray(getattr(tree, f.name)) for f in dataclasses.fields(tree)}


def from_arrays(kind: type[T], arrays: Mapping[str, np.ndarray], name: str) -> T:
    """The reverse of `to_arrays`."""
    fields = {f: arrays[f"{name}.{f.name}"] for f in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{f.name: value.item() if f.metadata else value for f, value in fields.items()})
