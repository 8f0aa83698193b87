"""Rounds of a search's candidates: in this process, or as tasks that a cluster's workers share."""

from __future__ import annotations

import collections
import contextlib
import functools
import math
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import UInt64

from jsvar.engine.cluster.cluster import Cluster
from jsvar.engine.cluster.pool import GLANCE_SECONDS, Lane, Pool, Task
from jsvar.engine.devices import Devices
from jsvar.engine.weights import Weights
from jsvar.engine.workers import Workers
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Proposal, Sampler
from jsvar.support.errors import InputError

LARGEST_PART = 2**18  # weights at a time, unless that is under a few batches a device
IN_FLIGHT = 2  # tasks for each worker, so that it has the next while one travels
SECONDS_A_WORKER = 0.05  # of a task, for each worker: a task costs the leader about a third of that
ASSEMBLY_SECONDS = 15.0  # from its start, for which jsvar's own cluster is awaited
SHARED_REPLAY_SECONDS = 2.0
_COMPARED = 16  # of each worker's first weights, which the leader works out again
_BOOKING_SECONDS, _LONGEST_ROUND, _LONGEST_LOADING = 0.1, 0.5, 600.0
_MOST_AHEAD = 4  # times the tasks in flight, that may wait to be booked
_SPOILT = (
    "A worker's candidates come out differently here, and it had rejected some before that could "
    "be told. Give all the same versions of JAX and NumPy, and run the model in a new folder."
)


class Part(NamedTuple):
    """What one process made of its candidates."""

    weights: Weights
    size: int  # the candidates that were weighed
    seconds: float  # without compiling
    grain: int


class Round(NamedTuple):
    weights: Weights
    end: int  # the candidates up to here have been weighed
    size: int
    seconds: float


def weigh(workers: Workers, first: int, count: int) -> Part:
    started = time.perf_counter() - workers.compile_seconds
    weights = workers.weigh(np.arange(count, dtype=np.uint64) + np.uint64(first))
    seconds = time.perf_counter() - workers.compile_seconds - started
    return Part(weights, count, max(seconds, 1e-6), workers.grain)


def next_count(last: Part, seconds: float, wanted: float, most: float) -> int:
    """Whole grains for about `seconds` at the last part's rate, or for all that is `wanted`."""
    count = min(seconds * last.size / last.seconds, wanted, max(most, 4 * last.grain))
    return last.grain * max(round(count / last.grain), 1)


class Rounds:
    """In this process alone. A round runs in the background from `begin` to `collect`."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._thread = workers, ThreadPoolExecutor(1, "jsvar-round")
        self._part: Future[Part] = Future()
        self._last: Part | None = None
        self._first = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()

    def begin(self, first: int, seconds: float = 0, wanted: float = math.inf) -> None:
        """The first round is one grain, which shows the speed."""
        count = grain = self._workers.grain
        if self._last:
            count = next_count(self._last._replace(grain=grain), seconds, wanted, LARGEST_PART)
        self._first, self._part = first, self._thread.submit(weigh, self._workers, first, count)

    def ends_before(self, stop: threading.Event) -> bool:
        """Wait for the round, but only until `stop` is set."""
        while not stop.is_set():
            if wait([self._part], GLANCE_SECONDS).done:
                return True
        return False

    def collect(self) -> Round:
        part = self._last = self._part.result()
        return Round(part.weights, self._first + part.size, part.size, part.seconds)


def _tuned(sampler: Sampler, full: Distribution, seed: int, devices: Devices) -> Workers:
    workers = Workers(sampler, full, seed, devices)
    workers.tune()
    return workers


def pool_for(
    cluster: Cluster | None, sampler: Sampler, full: Distribution, seed: int
) -> contextlib.AbstractContextManager[Pool | None]:
    """The workers begin to compile at once, and so while the leader does."""
    if cluster is None:
        return contextlib.nullcontext()
    return Pool(cluster, functools.partial(_tuned, sampler, full, seed), IN_FLIGHT)


class SharedRounds:
    """Each lane takes the next candidates, as many as suit its speed, and never waits for a round.

    A round is whatever has been weighed without a hole. So the weights are booked in the order of
    their indices, whoever found them.
    """

    def __init__(self, pool: Pool, workers: Workers, stop: threading.Event) -> None:
        self._pool, self._workers, self._exits = pool, workers, contextlib.ExitStack()
        self._tasks: collections.deque[Task] = collections.deque()  # by index, and not yet booked
        self._last: dict[Lane, Part] = {}
        self._known = Weights.join()  # a few that have been checked, to try new lanes on
        self._unchecked: set[Lane] = set()  # whose word was taken that they found nothing
        self._tried: set[Lane] = set()
        self._booked = self._given = 0
        self._limit, self._seconds, self._loading = -1.0, 0.0, 0.0
        self._collected = time.perf_counter()
        pool.cluster.assemble(ASSEMBLY_SECONDS, stop)
        workers.compile_seconds += time.perf_counter() - self._collected

    def __enter__(self) -> Self:
        self._pool.examine, self._pool.note = self._examine, self._note
        if self._pool.cluster.leader_works:
            self._exits.enter_context(self._pool.helped_by(self._workers))
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.withdraw()
        self._exits.close()

    def _examine(self, task: Task, answer: Any) -> bool | None:
        """Only indices are kept, so they must mean the same candidates in every process."""
        if task.function is _agrees:
            return bool(answer)
        own = answer.weights if task.function is weigh else Weights(task.arguments[0], answer[1])
        return self._workers.reproduces([own.where(slice(_COMPARED))])[0] if len(own.logs) else None

    def begin(self, first: int, seconds: float = 0, wanted: float = math.inf) -> None:
        """Let the lanes go on until `wanted` candidates after `first`, which are booked."""
        with self._pool.changed:
            if self._limit < 0:
                self._booked = self._given = first
                self._pool.source, wanted = self._task, 0
            self._limit, self._seconds = max(self._limit, first + max(wanted, 1)), seconds
            self._pool.changed.notify_all()

    def _task(self, lane: Lane) -> Task | None:
        """A lane's first task is small, and shows its speed."""
        lanes, last = self._pool.lanes, self._last.get(lane)
        if len(self._tasks) > _MOST_AHEAD * IN_FLIGHT * len(lanes) + 256:
            return None
        if not lane.trusted and len(
            self._known.logs
        ):  # it may never find a weight to be checked by
            if lane in self._tried:
                return None
            self._tried.add(lane)
            return Task(_agrees, (self._known,), math.inf)
        if last is None:
            if any(lane in task.began for task in self._tasks):
                return None
            count, seconds = self._workers.grain, 0.0
        elif self._given >= self._limit:
            return None
        else:
            seconds = max(self._seconds, SECONDS_A_WORKER * len(lanes) * bool(self._seconds))
            rates = [part.size / part.seconds for each in lanes if (part := self._last.get(each))]
            rate = last.size / last.seconds
            wanted = (self._limit - self._booked) * rate / max(sum(rates), rate) / IN_FLIGHT
            passing = max(len(last.weights.logs) / last.size, 1 / 32)
            count = next_count(last, seconds, wanted, LARGEST_PART / passing)
            seconds = count / rate
        task = Task(weigh, (self._given, count), seconds)
        self._given += count
        self._tasks.append(task)
        return task

    def _note(self, lane: Lane, task: Task, part: Any) -> None:
        if task.function is weigh:
            self._last[lane] = part
            if lane.member:
                lane.member.candidates += part.size
            if not lane.trusted:
                self._unchecked.add(lane)
            elif not len(self._known.logs):
                self._known = part.weights.where(slice(_COMPARED))
        self._pool.changed.notify_all()

    def ends_before(self, stop: threading.Event) -> bool:
        """Wait for a round, but only until `stop` is set. It may be empty, if no worker is there.

        While every worker is still compiling, the search's clock stands still.
        """
        started = time.perf_counter()
        while not stop.is_set():
            self._pool.cluster.check()
            if any(lane.belied for lane in [*self._unchecked]):
                raise InputError(_SPOILT)
            before = time.perf_counter()
            with self._pool.changed:
                done = [task.future.done() for task in self._tasks]
            if done and done[0] and (all(done) or before - self._collected > _BOOKING_SECONDS):
                return True
            loading = not (self._pool.lanes or self._pool.cluster.is_empty())
            loading = loading and self._loading < _LONGEST_LOADING
            if not loading and before - started > _LONGEST_ROUND:
                return True
            time.sleep(GLANCE_SECONDS / 2)
            if loading:
                self._loading += (waited := time.perf_counter() - before)
                self._workers.compile_seconds += waited
        return False

    def collect(self) -> Round:
        parts: list[Part] = []
        with self._pool.changed:
            while self._tasks and self._tasks[0].future.done():
                parts.append(self._tasks.popleft().future.result())
            self._booked += (size := sum(part.size for part in parts))
        before, self._collected = self._collected, time.perf_counter()
        weights = Weights.join(*(part.weights for part in parts))
        return Round(weights, self._booked, size, self._collected - before)


def _agrees(workers: Workers, known: Weights) -> bool:
    found = workers.weigh(known.indices)
    return len(found.logs) >= 0.9 * len(known.logs) and workers.reproduces([known])[0]


def _proposed(workers: Workers, indices: UInt64[np.ndarray, " b"]) -> Proposal:
    return workers.propose(indices, first_code=False)


def replayed(pool: Pool | None, workers: Workers, indices: UInt64[np.ndarray, " b"]) -> Proposal:
    """The chosen candidates' rotations, shared out if that would take the leader a while.

    The rest of a draw is quicker to make than to send, so the leader makes it.
    """
    if pool is None or not pool.lanes or len(indices) < 4 * workers.grain:
        return workers.propose(indices, admitted=True)
    started = time.perf_counter()
    _proposed(workers, indices[: workers.grain])
    seconds = (time.perf_counter() - started) * len(indices) / workers.grain
    if seconds < SHARED_REPLAY_SECONDS:
        return workers.propose(indices, admitted=True)
    count = min(len(indices) // workers.grain, math.ceil(seconds / _LONGEST_ROUND))
    with pool.helped_by(workers):
        tasks = [Task(_proposed, (own,), seconds / count) for own in np.array_split(indices, count)]
        parts = [future.result() for future in [*map(pool.submit, tasks)]]
    return Proposal(*map(np.concatenate, zip(*parts, strict=True)))
