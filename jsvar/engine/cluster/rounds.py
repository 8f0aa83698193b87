"""Rounds of candidates, shared among the processes by their speed."""

from __future__ import annotations

import math
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jsvar.engine.cluster.hosts import Hosts
from jsvar.engine.cluster.links import Link, Message
from jsvar.engine.weights import Weights
from jsvar.engine.workers import Workers
from jsvar.support.errors import InputError

LARGEST_PART = 2**18  # candidates for one process, unless that is under a few batches a device
_COMPARED = 16  # of each other process's first weights, which the leader works out again
_GLANCE_SECONDS = 0.02


class Part(NamedTuple):
    """What one process made of its candidates."""

    weights: Weights
    seconds: float  # without compiling
    grain: int
    stop: bool = False  # whether it has had a signal


class Round(NamedTuple):
    weights: Weights
    end: int  # the candidates up to here have been weighed
    size: int
    seconds: float
    stop: bool


def weigh(workers: Workers, first: int, count: int) -> Part:
    started = time.perf_counter() - workers.compile_seconds
    weights = workers.weigh(np.arange(count, dtype=np.uint64) + np.uint64(first))
    seconds = time.perf_counter() - workers.compile_seconds - started
    return Part(weights, max(seconds, 1e-6), workers.grain)


def shares(
    rates: Float[np.ndarray, " p"], grains: Int[np.ndarray, " p"], seconds: float, wanted: float
) -> Int[np.ndarray, " p"]:
    """Whole grains that all finish at about the same time: in `seconds`, or with `wanted` in all.

    The round lasts at least the slowest grain, and the others fill that time.
    """
    most = np.maximum(LARGEST_PART, 4 * grains)
    seconds = max(min(seconds, wanted / rates.sum(), (most / rates).min()), (grains / rates).max())
    return grains * np.rint(np.minimum(rates * seconds, most) / grains).astype(np.int64)


def serve(hosts: Hosts, workers: Workers, stop: threading.Event) -> Message:
    """Weigh what the leader asks for, until it dismisses this process or starts another search."""
    hosts.tell(grain=workers.grain)
    while "provenance" not in (message := hosts.hear()).fields:
        (indices, logs), seconds, grain, _ = weigh(workers, **message.fields)
        content = indices.astype("<u8").tobytes() + logs.astype("<f8").tobytes()
        hosts.tell(content=content, seconds=seconds, grain=grain, stop=stop.is_set())
    return message


def answer(link: Link) -> Message:
    """What another process says next, unless it has met bad input."""
    if "refusal" in (message := link.receive()).fields:
        raise InputError(f"In {link.peer}: {message.fields['refusal']}")
    return message


def _next(link: Link, part: bool) -> Message:
    """Its next part, or its word that it is ready. An earlier search may have left the other."""
    while ("seconds" in (message := answer(link)).fields) != part:
        pass
    return message


def _part(link: Link) -> Part:
    fields, content = _next(link, True)
    indices, logs = np.frombuffer(content, "<u8").reshape(2, -1)
    return Part(Weights(indices, logs.view("<f8")), **fields)


class Rounds:
    """The leader's side. A round runs in the background from `begin` to `collect`."""

    def __init__(self, hosts: Hosts, workers: Workers) -> None:
        """Waits until every process has compiled."""
        self._links, self._workers = hosts.links, workers
        others = [_next(link, False).fields["grain"] for link in self._links]
        self._grains = np.array([workers.grain, *others])
        self._rates: Float[np.ndarray, " p"] | None = None
        self._unchecked = set(range(1, len(self._grains)))
        self._thread = ThreadPoolExecutor(1, "jsvar-round")
        self._own: Future[Part] = Future()
        self._edges = np.zeros(len(self._grains) + 1, np.int64)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    def begin(self, first: int, seconds: float = 0, wanted: float = math.inf) -> None:
        """The first round is one grain for each, which shows their speeds."""
        self._grains[0] = self._workers.grain
        counts = self._grains
        if self._rates is not None:
            counts = shares(self._rates, self._grains, seconds, wanted)
        self._edges = first + np.cumsum([0, *counts])
        for rank, link in enumerate(self._links, 1):
            link.send(first=int(self._edges[rank]), count=int(counts[rank]))
        self._own = self._thread.submit(weigh, self._workers, first, int(counts[0]))

    def ends_before(self, stop: threading.Event) -> bool:
        """Wait for the round, but only until `stop` is set."""
        while not stop.is_set():
            if wait([self._own], _GLANCE_SECONDS).done:
                if all(link.has_news for link in self._links):
                    return True
                time.sleep(0.001)
        return False

    def collect(self) -> Round:
        parts = [self._own.result(), *map(_part, self._links)]
        self._compare(parts)
        weights, seconds, grains, stops = zip(*parts, strict=True)
        counts = np.diff(self._edges)
        self._rates, self._grains = counts / np.array(seconds), np.array(grains)
        end, count = int(self._edges[-1]), int(counts.sum())
        return Round(Weights.join(*weights), end, count, max(seconds), any(stops))

    def _compare(self, parts: list[Part]) -> None:
        """Only indices are kept, so they must mean the same candidates in every process."""
        ranks = [rank for rank in sorted(self._unchecked) if len(parts[rank].weights.logs)]
        if not ranks:
            return
        self._unchecked -= set(ranks)
        samples = [parts[rank].weights.where(slice(_COMPARED)) for rank in ranks]
        for rank, same in zip(ranks, self._workers.reproduces(samples), strict=True):
            if not same:
                raise InputError(
                    f"The candidates of process {rank} come out differently in process 0. Give "
                    "both the same versions of JAX and NumPy, and run `jsvar doctor` on each."
                )
