"""Working through a folder's jobs: alone, beside other processes, or on a cluster."""

import contextlib
import functools
import math
import multiprocessing
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from jsvar.backend.platforms import can_fork, cpu_alone, end_with_parent
from jsvar.engine.cluster.cluster import LOOK_SECONDS, Cluster
from jsvar.engine.cluster.pool import Abandoned, Pool, Task
from jsvar.engine.devices import Devices
from jsvar.jobs.folder import Folder
from jsvar.support.errors import InputError
from jsvar.support.events import Observer, Progress, catching_signals, ignore
from jsvar.support.jsonable import Section

PUBLISH_SECONDS = 60
MOST_LOSSES = 3  # of workers, after which a job is taken for their cause, and fails

# From a job's `what` to a `status` and any figures, or to None once the event is set.
Do = Callable[[Any, threading.Event], Section | None]
# From a job's `what` and that answer to its record, in the process that has the files.
Keep = Callable[[Any, Section], Section]


class Job(NamedTuple):
    """One piece of work, which gives one record."""

    labels: Section  # which start its record, so that the file says what it is of
    what: Any


def _new_first(names: list[str], folder: Folder) -> Iterator[str]:
    """Jobs that were begun before come last, so one that kills its process holds up no other."""
    begun = []
    for name in names:
        if folder.record(name) is None:
            yield name
        else:
            begun.append(name)
    yield from begun


def _attempt(do: Callable[[], Section | None]) -> Section | None:
    try:
        return do()
    except Exception as error:  # whatever went wrong in one job, the others are still wanted
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return {"status": "failed", "message": f"{kind}{error}"}


@contextlib.contextmanager
def _claimed(folder: Folder, name: str, job: Job) -> Iterator[bool]:
    with folder.claim(name) as mine:
        if mine and folder.record(name) is None:
            folder.save(name, {**job.labels, "status": "pending"})
        yield mine


def _save(folder: Folder, name: str, job: Job, answer: Section | None, keep: Keep) -> None:
    if answer and (record := _attempt(functools.partial(keep, job.what, answer))):
        folder.save(name, {**job.labels, **record})


def _here(
    folder: Folder,
    jobs: Mapping[str, Job],
    names: Iterator[str],
    do: Do,
    keep: Keep,
    stop: threading.Event,
) -> Generator[int, None, None]:
    """Yields the number of jobs that it has just dealt with."""
    for name in names:
        with _claimed(folder, name, job := jobs[name]) as mine:
            if mine:
                _save(folder, name, job, _attempt(functools.partial(do, job.what, stop)), keep)
        yield 1


def _on_a_worker(do: Do, what: Any) -> Section | None:
    return _attempt(functools.partial(do, what, Abandoned()))


def _shared(
    folder: Folder, jobs: Mapping[str, Job], names: Iterator[str], pool: Pool, keep: Keep
) -> Generator[int, None, None]:
    """Likewise. The leader holds the locks and writes the records, so workers need no files."""
    running: dict[Future[Section | None], tuple[str, Task, contextlib.ExitStack]] = {}

    def release() -> None:
        for *_, claim in running.values():
            claim.close()

    with pool, contextlib.ExitStack() as exits:
        exits.callback(release)
        name, dealt = next(names, None), 0
        while name or running:
            pool.cluster.check()
            while name and len(running) < len(pool.lanes):
                claim = contextlib.ExitStack()
                if claim.enter_context(_claimed(folder, name, jobs[name])):
                    task = Task(_on_a_worker, (jobs[name].what,), math.inf, MOST_LOSSES, True)
                    running[pool.submit(task)] = name, task, claim
                else:
                    claim.close()
                    dealt += 1
                name = next(names, None)
            for _, task, _ in () if name else running.values():
                task.seconds = None  # idle workers may now repeat a job that is far behind
            time.sleep(0 if running else LOOK_SECONDS / 5)
            for future in wait(running, LOOK_SECONDS, FIRST_COMPLETED).done:
                ended, _, claim = running.pop(future)
                with claim:
                    _save(folder, ended, jobs[ended], _attempt(future.result), keep)
                dealt += 1
            yield dealt
            dealt = 0


def work(
    folder: Folder,
    jobs: Mapping[str, Job],
    prepare: Callable[[Devices], Do],
    publish: Callable[[], object],
    observer: Observer,
    stop: threading.Event,
    where: Devices | Cluster,
    unit: str = "rows",
    keep: Keep = lambda what, answer: answer,
) -> None:
    """Do each job that is neither finished nor in another process's hands, until `stop` is set.

    Each process that does jobs calls `prepare` once. A job that failed is tried again. `publish` is
    called now and then, to show the work so far.
    """
    names, published = [name for name in jobs if not folder.is_finished(name)], time.monotonic()
    if not names:
        return
    observer(Progress(count := 0, len(names), unit))
    if isinstance(where, Cluster):
        steps = _shared(folder, jobs, _new_first(names, folder), Pool(where, prepare), keep)
    else:
        steps = _here(folder, jobs, _new_first(names, folder), prepare(where), keep, stop)
    with contextlib.closing(steps):
        for dealt in steps:
            if stop.is_set():
                return
            observer(Progress(count := count + dealt, len(names), unit))
            if time.monotonic() - published > PUBLISH_SECONDS:
                publish()
                published = time.monotonic()


def _help(
    folder: Folder, jobs: Mapping[str, Job], prepare: Callable[[Devices], Do], keep: Keep
) -> None:
    end_with_parent()
    with (
        catching_signals(stop := threading.Event()),
        contextlib.suppress(InputError, KeyboardInterrupt),
    ):
        work(folder, jobs, prepare, lambda: None, ignore, stop, Devices(), keep=keep)


@contextlib.contextmanager
def helped(
    count: int,
    folder: Folder,
    jobs: Mapping[str, Job],
    prepare: Callable[[Devices], Do],
    keep: Keep,
) -> Iterator[None]:
    """So many more processes take jobs during the block, where they can be forked at no cost.

    Short jobs mostly wait for the interpreter, so threads wouldn't help. Whatever a helper leaves
    undone is still there for its parent.
    """
    helpers = []
    with contextlib.suppress(OSError):
        for _ in range(count if can_fork() and cpu_alone() else 0):
            arguments = folder, jobs, prepare, keep
            (
                helper := multiprocessing.get_context("fork").Process(None, _help, args=arguments)
            ).start()
            helpers.append(helper)
    try:
        yield
    finally:
        for helper in helpers:
            helper.terminate()  # so that it saves what it has
        for helper in helpers:
            helper.join()
