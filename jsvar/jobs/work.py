"""Working through a folder's jobs, alone or beside other processes."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from jsvar.jobs.folder import Folder
from jsvar.support.errors import InputError
from jsvar.support.events import Observer, Progress
from jsvar.support.jsonable import Section

PUBLISH_SECONDS = 60


class Job(NamedTuple):
    """One piece of work, which gives one record."""

    labels: Section  # which start its record, so that the file says what it is of
    do: Callable[[], Section | None]  # gives a `status` and any figures, or None if interrupted


def _new_first(names: list[str], folder: Folder) -> Iterator[str]:
    """Jobs that were begun before come last, so one that kills its process holds up no other."""
    begun = []
    for name in names:
        if folder.record(name) is None:
            yield name
        else:
            begun.append(name)
    yield from begun


def _attempt(job: Job) -> Section | None:
    try:
        return job.do()
    except Exception as error:  # whatever went wrong in one job, the others are still wanted
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return {"status": "failed", "message": f"{kind}{error}"}


def work(
    folder: Folder,
    jobs: Mapping[str, Job],
    publish: Callable[[], object],
    observer: Observer,
    stop: threading.Event,
) -> None:
    """Do each job that is neither finished nor in another process's hands, until `stop` is set.

    A job that failed is tried again. `publish` is called now and then, to show the work so far.
    """
    names, published = [name for name in jobs if not folder.is_finished(name)], time.monotonic()
    if names:
        observer(Progress(0, len(names), "rows"))
    for count, name in enumerate(_new_first(names, folder), 1):
        with folder.claim(name) as mine:
            job = jobs[name]
            if mine and folder.record(name) is None:
                folder.save(name, {**job.labels, "status": "pending"})
            if mine and (record := _attempt(job)):
                folder.save(name, {**job.labels, **record})
        if stop.is_set():
            return
        observer(Progress(count, len(names), "rows"))
        if time.monotonic() - published > PUBLISH_SECONDS:
            publish()
            published = time.monotonic()
