"""A kernel for one key, under the ways in which users spread keys over devices.

JAX's types record how an array is spread, and it refuses loops and gathers that mix types. Kernels
know nothing of that. A candidate needs only its own key, so each device can work unchecked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jsvar.backend.lazy import PRNGKeyArray, jax


def however_sharded(kernel: Callable[[Any, Any], Any], operand: Any, key: PRNGKeyArray) -> Any:
    """kernel(operand, key), also within `shard_map` and for keys over a mesh's explicit axes."""
    kind = jax.typeof(key)
    spread = _by_device(kernel) if kind.sharding.mesh.explicit_axes else kernel
    if axes := _varying(kind):
        from jax._src.config import _check_vma  # no public switch works from within shard_map

        with _check_vma(False):
            results = spread(operand, key)
        return jax.tree.map(lambda result: _vary(result, axes), results)
    return spread(operand, key)


def _varying(kind: Any) -> frozenset[str]:
    """The axes of a `shard_map` along which an array differs."""
    return kind.mat.varying if hasattr(kind, "mat") else kind.vma


def _vary(array: Any, axes: frozenset[str]) -> Any:
    return jax.lax.pcast(array, tuple(axes - _varying(jax.typeof(array))), to="varying")


def _by_device(kernel: Callable[[Any, Any], Any], depth: int = 0) -> Any:
    """A kernel under `depth` levels of `vmap`, such that each device takes its own keys."""

    @jax.custom_batching.custom_vmap
    def spread(operand: Any, keys: PRNGKeyArray) -> Any:
        sharding = jax.typeof(keys).sharding
        if not any(axes := sharding.spec[:depth]):
            return kernel(operand, keys)

        def along_keys(array: Any) -> Any:
            own = jax.typeof(array).sharding.spec[:depth]
            return jax.P(*(each if each in axes else None for each in own))

        specs = jax.tree.map(along_keys, (operand, keys))
        options: Any = {"in_specs": specs, "out_specs": specs[1], "check_vma": False}
        return jax.jit(jax.shard_map(kernel, mesh=sharding.mesh, **options))(operand, keys)

    @spread.def_vmap
    def _(_: int, batched: Any, *arguments: Any) -> Any:
        axes = jax.tree.map(lambda each: 0 if each else None, tuple(batched))
        results = _by_device(jax.vmap(kernel, axes), depth + 1)(*arguments)
        return results, jax.tree.map(lambda _: True, results)

    return spread
