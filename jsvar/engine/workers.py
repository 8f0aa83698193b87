"""Evaluating candidates on this process's devices, with one host thread for each lane."""

import os
import queue
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt64

from jsvar.engine.ledger import Weights
from jsvar.numerics import compiling
from jsvar.numerics.noise import candidate_keys
from jsvar.numerics.precision import float64
from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.contract import Proposal, Sampler, finished_draw
from jsvar.samplers.rejection.screen import Screen
from jsvar.support.errors import InputError
from jsvar.targets.target import Target


@compiling.kernel
def screen_batch(screen: Screen, keys: PRNGKeyArray) -> Bool[Array, " b"]:
    return jax.vmap(screen.passes)(keys)


@compiling.kernel
def propose_batch(sampler: Sampler, keys: PRNGKeyArray) -> Proposal:
    return jax.vmap(sampler.propose)(keys)


@compiling.kernel
def finish_batch(
    both: tuple[Target, Distribution], keys: PRNGKeyArray, rotations: Float[Array, "b n c"]
) -> tuple[Float[Array, "b n n"], Float[Array, "b k n"]]:
    return jax.vmap(finished_draw, (None, None, 0, 0))(*both, keys, rotations)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batch_size(device: Any, numbers: int) -> int:
    """A power of two for candidates of this many float64 numbers each.

    On a CPU a batch should stay near the cache. On an accelerator it may take a quarter of the
    memory.
    """
    memory = (device.memory_stats() or {}).get("bytes_limit")
    size = min(memory // 4 // (8 * numbers), 2**14) if memory else min(2**19 // numbers, 512)
    return 1 << max(size, 1 if memory or numbers > 2**19 else 16).bit_length() - 1


def _numbers(target: Target, distribution: Distribution) -> int:
    """Roughly the working numbers of one candidate."""
    k, n = distribution.mean().coefficients.shape
    m, rows, _ = target.rows.weights.shape
    zeros = len(target.zeros.shock) if target.zeros else 0
    return n * (n * (5 + 2 * target.basis.horizon) + 3 * k + (m + 2) * rows + 3 * zeros * (n + k))


class Workers:
    """A sampler on every local device. With one CPU device, its lanes are the cores."""

    def __init__(
        self, sampler: Sampler, whole: Distribution, seed: int, devices: int | None = None
    ) -> None:
        local = jax.local_devices()
        if devices is not None and devices > len(local):
            raise InputError(f"{devices} devices were asked for, and JAX has {len(local)}.")
        self.devices, self.seed = local[:devices], seed
        lanes = len(self.devices)
        if devices is None and local[0].platform == "cpu":
            lanes = max(lanes, cores())
        self._operands = {
            screen_batch: sampler.screen,
            propose_batch: sampler,
            finish_batch: (sampler.target, whole),
        }
        self._placed = [
            dict(
                zip(self._operands, jax.device_put([*self._operands.values()], device), strict=True)
            )
            for device in self.devices
        ]
        searching = batch_size(local[0], _numbers(sampler.target, sampler.target.distribution))
        self.batches = {
            screen_batch: 4 * searching,
            propose_batch: searching,
            finish_batch: min(batch_size(local[0], _numbers(sampler.target, whole)), 256),
        }
        self._free: queue.SimpleQueue[int] = queue.SimpleQueue()
        for lane in range(lanes):
            self._free.put(lane % len(self.devices))
        self._pool = ThreadPoolExecutor(lanes, "jsvar")
        self.lanes = lanes
        self.compile_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def grain(self) -> int:
        """The fewest candidates that keep every lane busy."""
        kernel = screen_batch if self._operands[screen_batch] else propose_batch
        return self.lanes * self.batches[kernel]

    def compile(self) -> None:
        """Compile every kernel for every device, side by side, by running one batch of each."""
        started = time.perf_counter()
        keys = np.zeros((self.batches[propose_batch], 2), np.uint32)
        shape = propose_batch.eval_shape(self._placed[0][propose_batch], keys).rotation.shape

        def warm(job: tuple[Callable[..., Any], int]) -> None:
            kernel, device = job
            rotations = [np.eye(*shape[1:])[None]] if kernel is finish_batch else []
            with float64():
                self._run(kernel, device, [keys[:1], *rotations])

        kernels = [kernel for kernel, operand in self._operands.items() if operand]
        jobs = [(kernel, device) for kernel in kernels for device in range(len(self.devices))]
        list(self._pool.map(warm, jobs))
        self.compile_seconds = time.perf_counter() - started

    def _run(self, kernel: Callable[..., Any], device: int, arrays: Sequence[np.ndarray]) -> Any:
        """The kernel on at most one batch, padded to full size. Out of memory, batches halve."""
        count, size = len(arrays[0]), self.batches[kernel]
        if count > size:
            parts = [[array[i : i + size] for array in arrays] for i in range(0, count, size)]
            return _stack([self._run(kernel, device, part) for part in parts])
        padded = arrays if count == size else [a[np.arange(size) % count] for a in arrays]
        try:
            outputs = kernel(self._placed[device][kernel], *padded)
            return jax.tree.map(lambda output: np.asarray(output)[:count], outputs)
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            if size == 1:
                raise InputError(
                    "One candidate of this model exceeds the device's memory."
                ) from None
            self.batches[kernel] = min(self.batches[kernel], size // 2)
            return self._run(kernel, device, arrays)

    def _map(
        self,
        kernel: Callable[..., Any],
        indices: UInt64[np.ndarray, " b"],
        *others: np.ndarray,
        keep: Callable[[Any], Any] = lambda outputs: outputs,
    ) -> Any:
        arrays, size = [candidate_keys(self.seed, indices), *others], self.batches[kernel]

        def work(first: int) -> Any:
            device = self._free.get()
            try:
                with float64():
                    return keep(
                        self._run(kernel, device, [a[first : first + size] for a in arrays])
                    )
            finally:
                self._free.put(device)

        return _stack(list(self._pool.map(work, range(0, len(indices), size))))

    def weigh(self, indices: UInt64[np.ndarray, " b"]) -> Weights:
        """Those of the candidates that aren't rejected."""
        if len(indices) and self._operands[screen_batch]:
            indices = indices[self._map(screen_batch, indices)]
        if not len(indices):
            return Weights.join()
        logs = self._map(propose_batch, indices, keep=lambda proposal: proposal.log_weight.copy())
        return Weights(indices, logs).where(logs != -np.inf)

    def propose(self, indices: UInt64[np.ndarray, " b"]) -> Proposal:
        return self._map(propose_batch, indices)

    def finish(
        self, indices: UInt64[np.ndarray, " b"], rotations: Float[np.ndarray, "b n c"]
    ) -> tuple[Float[np.ndarray, "b n n"], Float[np.ndarray, "b k n"]]:
        """The impact matrices and coefficients of these candidates."""
        return self._map(finish_batch, indices, rotations)


def _stack(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
