"""Evaluating candidates on this process's devices, with one host thread for each lane."""

from __future__ import annotations

import collections
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int, UInt64

from jsvar.engine import stages
from jsvar.engine.devices import Devices
from jsvar.engine.reservoir import Weights
from jsvar.numerics.compiling import Effort, Kernel
from jsvar.numerics.noise import candidate_keys
from jsvar.numerics.padding import grown
from jsvar.numerics.trees import outline
from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.contract import Proposal, Sampler

# The seconds of search, on the first compiled code and in NumPy, that repay compiling tuned code.
REPAYS_QUICK, REPAYS_NUMPY = 4.0, 8.0
REPAYS_LOADING = 2.0  # in NumPy; they repay importing JAX, to look for it in the cache
_REPLAYED_IN_NUMPY = 100  # batches

# By a sampler's outline, the seconds that this process has searched without tuned code.
_untuned_seconds: collections.defaultdict[Any, float] = collections.defaultdict(float)


class Workers:
    """A sampler on every local device.

    It starts on the code that is ready soonest, and `tune` changes to the fastest. Both give the
    same candidates, to rounding.
    """

    def __init__(
        self, sampler: Sampler, whole: Distribution, seed: int, devices: Devices | None = None
    ) -> None:
        self.devices, self.seed = devices or Devices(), seed
        self._sampler, self._whole, self._outline = sampler, whole, outline(sampler)
        self._looked = False
        self._search = self._first = stages.first_search(sampler, whole, self.devices)
        self._free: queue.SimpleQueue[int] = queue.SimpleQueue()
        for lane in range(self.devices.lanes):
            self._free.put(lane % self.devices.count)
        self._pool = ThreadPoolExecutor(self.devices.lanes, "jsvar")
        self.compile_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def grain(self) -> int:
        """The fewest candidates that keep every lane busy."""
        stage = self._search.screen or self._search.propose
        return stage.lanes * stage.batch

    @property
    def settled(self) -> bool:
        """Whether the code is the last that it will run."""
        return self._search is not self._first

    def _tuned(self) -> stages.Search:
        return stages.compiled_search(self._sampler, self.devices, Effort.TUNED)

    def _build(self, kernels: list[Kernel]) -> None:
        """Side by side, since XLA compiles one while Python traces the next."""
        started = time.perf_counter()
        list(self._pool.map(Kernel.build, kernels))
        self.compile_seconds += time.perf_counter() - started

    def _fetch_tuned(self) -> None:
        if self._search is self._first and not self._looked:
            started, tuned, self._looked = time.perf_counter(), self._tuned(), True
            if all(kernel.fetch() for kernel in tuned.kernels):
                self._search = tuned
            self.compile_seconds += time.perf_counter() - started

    def compile(self) -> None:
        """Have code ready: tuned code if it was compiled before, and otherwise the first."""
        if self._first.kernels or _untuned_seconds.get(self._outline, 0) > REPAYS_LOADING:
            self._fetch_tuned()
        self._build(self._search.kernels)

    def tuning_repays(self, spent: float, to_come: float) -> bool:
        """Count a round's seconds, and say whether to `tune`, given the seconds to come.

        Earlier searches that the same code would serve count too, as in a study.
        """
        if self._search is not self._first:
            return False
        _untuned_seconds[self._outline] += spent
        seconds = _untuned_seconds[self._outline] + to_come
        if seconds > REPAYS_LOADING:
            self._fetch_tuned()
        enough = REPAYS_QUICK if self._first.kernels else REPAYS_NUMPY
        return self._search is self._first and seconds > enough

    def tune(self) -> None:
        if self._search is self._first:
            started, self._search = time.perf_counter(), self._tuned()
            self.compile_seconds += time.perf_counter() - started
            self._build(self._search.kernels)
            _untuned_seconds[self._outline] += REPAYS_LOADING

    def _map(
        self,
        stage: stages.Stage,
        indices: UInt64[np.ndarray, " b"],
        *others: np.ndarray,
        of: slice = stages.ALL,
    ) -> Iterator[stages.Outputs]:
        arrays, size = [candidate_keys(self.seed, indices), *others], stage.batch
        room = threading.Semaphore(stage.lanes)

        def work(first: int) -> Any:
            device = self._free.get()
            try:
                with room:
                    return stage(device, *(array[first : first + size] for array in arrays), of=of)
            finally:
                self._free.put(device)

        return self._pool.map(work, range(0, len(indices), size))

    def weigh(self, indices: UInt64[np.ndarray, " b"]) -> Weights:
        """Those of the candidates that aren't rejected."""
        screen, propose, _ = self._search
        if len(indices) and screen:
            indices = indices[stages.stacked([*self._map(screen, indices)])[0]]
        if not len(indices):
            return Weights.join()
        if screen and isinstance(propose, stages.Compiled) and not self.devices.is_cpu:
            propose.suit(len(indices))
            self._build(propose.kernels)
        (logs,) = stages.stacked([*self._map(propose, indices, of=stages.LAST)])
        return Weights(indices, logs).where(logs != -np.inf)

    def propose(self, indices: UInt64[np.ndarray, " b"], first_code: bool = True) -> Proposal:
        """In NumPy if the search began there, so that the clock moves no digit of the draws."""
        search = self._first
        if (
            search.kernels
            or not first_code
            or len(indices) > _REPLAYED_IN_NUMPY * search.propose.batch
        ):
            search = self._search
        both: Any = stages.stacked([*self._map(search.propose, indices)])
        return Proposal(both[0][..., : search.columns], both[1])

    def reproduces(self, samples: list[Weights]) -> list[bool]:
        """For each sample from elsewhere, whether its indices have those weights here too."""
        indices, logs = Weights.join(*samples)
        same = np.isclose(self.propose(indices).log_weight, logs, 0, 1e-3, equal_nan=True)
        ends = np.cumsum([len(sample.logs) for sample in samples])
        return [bool(part.mean() >= 0.9) for part in np.split(same, ends[:-1])]

    def finish(
        self,
        indices: UInt64[np.ndarray, " b"],
        rotations: Float[np.ndarray, "b n c"],
        counts: Int[np.ndarray, " b"],
    ) -> tuple[Float[np.ndarray, "draw n n"], Float[np.ndarray, "draw k n"]]:
        """The impact matrices and coefficients of these candidates, each `counts` times."""
        (_, n, known), k = rotations.shape, len(self._whole.mean().coefficients)
        stage = stages.finishing_stage(self._sampler.target, self._whole, self.devices, known)
        self._build(stages.Search(None, stage).kernels)
        wholes = np.empty((counts.sum(), n, n)), np.empty((counts.sum(), k, n))
        first = 0
        for parts in self._map(stage, indices, grown(rotations, len(indices), n, n)):
            own, counts = np.split(counts, [len(parts[0])])
            rows = slice(first, first := first + own.sum())
            sources = np.arange(len(own)).repeat(own)
            for whole, part in zip(wholes, parts, strict=True):
                # "clip" writes straight into the rows, where the default goes through a copy.
                np.asarray(part, float).take(sources, axis=0, out=whole[rows], mode="clip")
        return wholes
