"""Tasks for whichever worker is free, done again if a worker is lost or falls far behind.

Each worker builds its own copy of one object, once, and a task is a function of that copy. A task
must give the same answer wherever it runs, since the first answer counts.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import math
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, Self

from jsvar.backend.precision import computing
from jsvar.engine.cluster.cluster import Cluster, LostWorker, Member, devices_here, fault
from jsvar.engine.devices import Devices
from jsvar.support.errors import InputError

OVERDUE_SECONDS, OVERDUE_TIMES = 3.0, 4  # a task is given out again after that, plus so many times
GLANCE_SECONDS = 0.02
_INLINE_BYTES = 2**20  # beyond which Dask wants data scattered, not put in a task
_DIFFERENT = (
    "its answers come out differently here. Give both the same versions of JAX and NumPy, and run "
    "jsvar doctor on each."
)


class _Copy:
    """It stays on its worker as a task's result, so Dask frees it even if the leader is killed."""

    def __init__(self, thing: Any = None) -> None:
        self.thing = thing

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Copy, ()  # Dask moves results off a worker that retires


def _built(build: bytes) -> _Copy:
    with computing(), devices_here().as_default():
        return _Copy(pickle.loads(build)(devices_here()))


def _done(copy: _Copy, task: bytes) -> Any:
    function, arguments = pickle.loads(task)
    with computing(), devices_here().as_default():
        return function(copy.thing, *arguments)


def _pickled(thing: object) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(thing)


class Abandoned(threading.Event):
    """Within a worker's task: it is set once the leader no longer wants the answer."""

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__()
        self._worker = get_worker()
        self._task = self._worker.state.tasks.get(self._worker.get_current_task())

    def is_set(self) -> bool:
        return self._task is not None and self._task.state == "cancelled"


@dataclasses.dataclass(eq=False)
class Lane:
    """A worker with its copy, or the leader with its own."""

    member: Member | None
    call: Callable[[Task], Any]
    trusted: bool  # whether its answers have been checked
    ended: bool = False
    belied: bool = False  # whether a check has shown it wrong


@dataclasses.dataclass(eq=False)
class Task:
    """function(copy, *arguments). `future` gets the answer."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    seconds: float | None = None  # that it should take; by default, as long as the longest so far
    most_losses: float = math.inf  # of workers, after which it is taken for their cause
    interruptible: bool = False  # whether it heeds `Abandoned`, and so frees its worker
    future: Future[Any] = dataclasses.field(default_factory=Future)
    began: dict[Lane, float] = dataclasses.field(default_factory=dict)  # where it is running
    losses: int = 0

    @property
    def unwanted(self) -> bool:
        """A lane stays with any other task, so that a frozen worker gets no further ones."""
        return self.future.cancelled() or (self.interruptible and self.future.done())


class Pool:
    """A thread of the leader's for each task in flight, `depth` of them for each worker."""

    def __init__(
        self,
        cluster: Cluster,
        build: Callable[[Devices], Any],
        depth: int = 1,
        most: float = math.inf,
    ) -> None:
        """It takes at `most` so many workers at a time."""
        self._most = most
        self.cluster, self._depth, self._build = cluster, depth, _pickled(build)
        self.lanes: list[Lane] = []
        # Makes a lane's next task once none is waiting. It is called under the pool's lock.
        self.source: Callable[[Lane], Task | None] = lambda lane: None
        # Says if an answer bears its lane out, belies it, or with None, shows nothing.
        self.examine: Callable[[Task, Any], bool | None] = lambda task, answer: True
        # Is told each first answer, under the lock.
        self.note: Callable[[Lane, Task, Any], None] = lambda lane, task, answer: None
        self.changed = threading.Condition()
        self._waiting: collections.deque[Task] = collections.deque()
        self._running: dict[Task, None] = {}
        self._longest: float | None = None
        self._held: list[Any] = []  # Dask's futures for what the workers keep
        self._closed = False

    def __enter__(self) -> Self:
        threading.Thread(target=self._recruit, name="jsvar-pool", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self.changed:
            self._closed = True
            self.changed.notify_all()
        self._release()

    def _release(self) -> None:
        with contextlib.suppress(IndexError):
            while self._closed:
                self._held.pop().release()

    @contextlib.contextmanager
    def helped_by(self, own: Any, threads: int = 1) -> Iterator[None]:
        """Let the leader take tasks too, with its own copy."""
        lane = Lane(None, lambda task: task.function(own, *task.arguments), True)
        helpers = self._start(lane, threads)
        try:
            yield
        finally:
            self._end(lane)
            for thread in helpers:
                thread.join()

    def submit(self, task: Task) -> Future[Any]:
        with self.changed:
            self._waiting.append(task)
            self.changed.notify()
        return task.future

    def withdraw(self) -> None:
        """Give up every task that isn't done."""
        with self.changed:
            self.source = lambda lane: None
            for task in [*self._waiting, *self._running]:
                task.future.cancel()
            self._waiting.clear()
            self._running.clear()

    def _recruit(self) -> None:
        met: set[Member] = set()
        while not self._closed:
            present = self.cluster.members()
            for member in [each for each in present if each not in met]:
                if len(met.intersection(present)) < self._most:
                    met.add(member)
                    threading.Thread(target=self._load, args=[member], daemon=True).start()
            for lane in self.lanes:
                if lane.member and (lane.member.gone or lane.member.refusal):
                    self._end(lane)
            with self.changed:
                if any(map(self._is_overdue, self._running)):
                    self.changed.notify_all()
            time.sleep(2 * GLANCE_SECONDS)

    def _load(self, member: Member) -> None:
        try:
            build: Any = self._build
            if len(build) > _INLINE_BYTES:
                options = {"workers": [member.address], "hash": False, "direct": False}
                [build] = member.client.scatter([build], timeout=10, **options)
                self._held.append(build)
            self._held.append(copy := member.submit(_built, build))
            member.wait(copy, lambda: not self._closed)
        except Exception as error:
            return self._failed(member, error)
        finally:
            self._release()

        def call(task: Task) -> Any:
            def wanted() -> bool:
                return not (self._closed or task.unwanted)

            return member.call(
                _done, copy, _pickled((task.function, task.arguments)), wanted=wanted
            )

        self._start(Lane(member, call, False), self._depth)

    def _failed(self, member: Member, error: Exception) -> None:
        if isinstance(error, OSError):
            time.sleep(1)  # so that a worker that has died isn't taken for one out of reach
        if self._closed:
            return
        if isinstance(error, LostWorker):
            self.cluster.forget(member)
        else:
            self.cluster.refuse(member, fault(error))

    def _start(self, lane: Lane, count: int) -> list[threading.Thread]:
        with self.changed:
            self.lanes = [*self.lanes, lane]
        threads = [
            threading.Thread(target=self._serve, args=[lane], daemon=True) for _ in range(count)
        ]
        for thread in threads:
            thread.start()
        return threads

    def _end(self, lane: Lane) -> None:
        with self.changed:
            lane.ended, self.lanes = True, [each for each in self.lanes if each is not lane]
            self.changed.notify_all()

    def _is_overdue(self, task: Task) -> bool:
        usual = self._longest if task.seconds is None else task.seconds
        if task.began and all(lane.ended for lane in task.began):
            return True  # its thread may wait for ever for an answer that was lost on the way
        if usual is None or not task.began or (task.interruptible and len(task.began) > 1):
            return False
        age = time.monotonic() - max(task.began.values())
        return age > OVERDUE_SECONDS + OVERDUE_TIMES * self._depth * usual

    def _next(self, lane: Lane) -> Task | None:
        with self.changed:
            while not (self._closed or lane.ended):
                late = (t for t in self._running if lane not in t.began and self._is_overdue(t))
                task = self._waiting.popleft() if self._waiting else next(late, None)
                if task := task or self.source(lane):
                    task.began[lane], self._running[task] = time.monotonic(), None
                    return task
                self.changed.wait()
        return None

    def _serve(self, lane: Lane) -> None:
        while task := self._next(lane):
            try:
                answer = lane.call(task)
                if not lane.trusted and not self._closed:
                    if (sound := self.examine(task, answer)) is False:
                        lane.belied = True
                        raise InputError(_DIFFERENT)
                    lane.trusted = lane.trusted or bool(sound)
            except Exception as error:
                if lane.member is None:
                    self._settle(task, lane, error=error)
                elif not (task.unwanted and isinstance(error, LostWorker)):
                    with self.changed:
                        self._end(lane)
                        self._give_back(task, lane)
                    self._failed(lane.member, error)
            else:
                self._settle(task, lane, answer)

    def _settle(
        self, task: Task, lane: Lane, answer: Any = None, error: Exception | None = None
    ) -> None:
        with self.changed:
            if task.future.done():
                return
            self._running.pop(task, None)
            seconds = time.monotonic() - task.began.get(lane, time.monotonic())
            self._longest = max(self._longest or 0, seconds)
            if error:
                return task.future.set_exception(error)
            task.future.set_result(answer)
            self.note(lane, task, answer)

    def _give_back(self, task: Task, lane: Lane) -> None:
        with self.changed:
            task.began.pop(lane, None)
            task.losses += 1
            if task.losses >= task.most_losses:
                why = f"{task.losses} workers were lost while they had it. Give them more memory."
                self._settle(task, lane, error=InputError(why))
            elif not (task.began or task.future.done() or task in self._waiting):
                self._running.pop(task, None)
                self._waiting.appendleft(task)
                self.changed.notify_all()
