"""Evaluating candidates on this process's devices, in worker threads."""

from __future__ import annotations

import collections
import queue
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import numpy as np
from jaxtyping import Float, Int, UInt64

from jsvar.backend.arrays import grown
from jsvar.backend.compiling import Effort
from jsvar.backend.trees import outline
from jsvar.data.observations import Latent
from jsvar.engine import stages
from jsvar.engine.devices import Devices
from jsvar.engine.weights import Weights
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Finished, Proposal, Sampler

# The seconds of search, on the first compiled code and in NumPy, that repay compiling tuned code.
REPAYS_QUICK, REPAYS_NUMPY = 4.0, 12.0
REPAYS_LOADING = 2.0  # in NumPy; they repay importing JAX, to look for it in the cache
_REPLAYED_IN_NUMPY = 100  # batches

# By a sampler's outline, the seconds that this process has searched without tuned code.
_untuned_seconds: collections.defaultdict[object, float] = collections.defaultdict(float)


def forget_searches() -> None:
    """Let no search so far count towards compiling, where a wait for that would be felt."""
    _untuned_seconds.clear()


class Workers:
    """A sampler on every local device.

    It starts on the code that is ready soonest, and `tune` changes to the fastest. Both give the
    same candidates, to rounding.
    """

    def __init__(
        self, sampler: Sampler, full: Distribution, seed: int, devices: Devices | None = None
    ) -> None:
        self.devices, self.seed = devices or Devices(), seed
        self._sampler, self._full, self._outline = sampler, full, outline(sampler)
        self._looked = False
        self._search = self._first = stages.first_stages(sampler, full, self.devices)
        self._free: queue.SimpleQueue[int] = queue.SimpleQueue()
        for thread in range(self.devices.threads):
            self._free.put(thread % self.devices.count)
        self._pool = ThreadPoolExecutor(self.devices.threads, "jsvar")
        self.compile_seconds = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def grain(self) -> int:
        """The fewest candidates that keep every worker thread busy."""
        stage = self._search.screen or self._search.propose
        return stage.threads * stage.batch

    @property
    def settled(self) -> bool:
        """Whether the code is the last that it will run."""
        return self._search is not self._first

    def _tuned(self) -> stages.Stages:
        return stages.compiled_stages(self._sampler, self.devices, Effort.TUNED)

    def _build(self, *some: object) -> None:
        """These stages side by side, since XLA compiles one while Python traces the next."""
        started, compiled = time.perf_counter(), [s for s in some if isinstance(s, stages.Compiled)]
        pairs = [(stage, device) for stage in compiled for device in range(len(stage.kernels))]
        list(self._pool.map(lambda pair: pair[0].build(pair[1]), pairs))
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
        self._build(*self._search)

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
            self._build(*self._search)
            _untuned_seconds[self._outline] += REPAYS_LOADING

    def _map(
        self,
        stage: stages.Stage,
        indices: UInt64[np.ndarray, " b"],
        *others: np.ndarray,
        of: slice = stages.ALL,
    ) -> Iterator[stages.Outputs]:
        arrays, size = [candidate_keys(self.seed, indices), *others], stage.batch
        limit = threading.Semaphore(stage.threads)

        def work(first: int) -> stages.Outputs:
            device = self._free.get()
            try:
                with limit:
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
            self._build(propose)
        (logs,) = stages.stacked([*self._map(propose, indices, of=stages.LAST)])
        return Weights(indices, logs).where(logs != -np.inf)

    def propose(
        self, indices: UInt64[np.ndarray, " b"], first_code: bool = True, admitted: bool = False
    ) -> Proposal:
        """In NumPy if the search began there, so that the clock moves no digit of the draws.

        Candidates that are known to be `admitted` may be spared some tests there.
        """
        search = self._first
        if admitted and not search.kernels:
            search = stages.first_stages(self._sampler.admitted(), self._full, self.devices)
        if (
            search.kernels
            or not first_code
            or len(indices) > _REPLAYED_IN_NUMPY * search.propose.batch
        ):
            search = self._search
        both = stages.stacked([*self._map(search.propose, indices)])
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
    ) -> Finished:
        """These candidates with all their parts, each `counts` times."""
        (_, n, known), mean = rotations.shape, self._full.mean()
        latent = mean.latent.arrays() if mean.latent else {}
        typical = mean.factor, mean.coefficients, *latent.values()
        draws, first = [np.empty((counts.sum(), *np.shape(each))) for each in typical], 0
        stage = stages.finishing_stage(self._sampler.target, self._full, self.devices, known)
        self._build(stage if len(indices) else None)
        for parts in self._map(stage, indices, grown(rotations, len(indices), n, n)):
            own, counts = np.split(counts, [len(parts[0])])
            rows = slice(first, first := first + own.sum())
            sources = np.arange(len(own)).repeat(own)
            for array, part in zip(draws, parts, strict=True):
                # "clip" writes straight into the rows, where the default goes through a copy.
                np.asarray(part, float).take(sources, axis=0, out=array[rows], mode="clip")
        return Finished(draws[0], draws[1], Latent.of(dict(zip(latent, draws[2:], strict=True))))
