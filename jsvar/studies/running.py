"""Working through a study's jobs, alone or beside other processes."""

import functools
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from jsvar.engine.devices import Devices
from jsvar.engine.progress import progress_bar, shows_progress
from jsvar.engine.signals import catching_signals
from jsvar.numerics.precision import computing
from jsvar.runs.session import Session
from jsvar.studies.designs import Process, simulate
from jsvar.studies.measuring import measure
from jsvar.studies.plan import Job, Plan, Replication, read_plan
from jsvar.studies.records import RESULTS, Folder
from jsvar.support.errors import InputError
from jsvar.support.locations import Location, as_path
from jsvar.support.warning import warn

_PUBLISH_SECONDS = 60


def study(
    config: Location | Mapping[str, Any],
    out: Location,
    *,
    process: Process = simulate,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run a Monte Carlo study, as `jsvar study` does. The same call resumes it, or shares it.

    Args:
        config: A study's TOML file, or a dict of the same sections.
        out: The folder for results.csv, summary.md and summary.tex.
        process: Called as process(generator, **design), it returns (data, impact, coefficients)
            as `simulate` does. It is called again until that system meets the restrictions.
        max_seconds: The time for each search, in place of the config's.
        progress: Whether to show a progress bar; by default in a terminal or notebook.

    Returns:
        The rows of results.csv: one for each restriction set, design, method and replication.
    """
    devices = Devices()
    results = conduct(config, out, process, max_seconds, shows_progress(progress), devices)
    for note in [*devices.warnings(), *unfinished(results)]:
        warn(note)
    return results


def conduct(
    config: Location | Mapping[str, Any],
    out: Location,
    process: Process,
    max_seconds: float | None,
    progress: bool,
    devices: Devices,
    begin: Callable[[Devices], None] = lambda devices: None,
) -> pd.DataFrame:
    path, plan = as_path(out), read_plan(config, process, max_seconds)
    folder = Folder(path, plan)
    begin(devices)
    with catching_signals() as stop, devices.as_default():
        _work(folder.plan, folder, Session(devices=devices, stop=stop), progress)
        results = folder.publish()
    if stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    return results


def unfinished(results: pd.DataFrame) -> list[str]:
    """A sentence on the rows that failed, and one on those that others are working on."""
    notes = []
    if len(failed := results[results["status"] == "failed"]):
        first = failed.iloc[0]
        notes.append(
            f"{len(failed):,} of {len(results):,} rows of {RESULTS} failed, and are tried again if "
            f'the study is run again. The first is restrictions "{first["restrictions"]}", design '
            f'"{first["design"]}", {first["method"]}, replication {first["replication"]}: '
            f"{first['message']}"
        )
    if count := (results["status"] == "pending").sum():
        notes.append(
            f"{count:,} of {len(results):,} rows of {RESULTS} are with other processes. The last "
            "to finish completes the files; if one is killed, run the study again."
        )
    return notes


def _new_first(jobs: list[Job], folder: Folder) -> Iterator[Job]:
    """Jobs that were begun before come last, so one that kills its process holds up no other."""
    begun = []
    for job in jobs:
        if folder.record(job) is None:
            yield job
        else:
            begun.append(job)
    yield from begun


def _work(plan: Plan, folder: Folder, session: Session, progress: bool) -> None:
    jobs = [job for job in plan.jobs(plan.replications) if not folder.is_finished(job)]
    replicate, published = functools.lru_cache(maxsize=1)(plan.replicate), time.monotonic()
    queue, shown = _new_first(jobs, folder), progress and bool(jobs)
    with progress_bar(shown, iterable=queue, total=len(jobs), unit=" rows") as bar:
        for job in bar:
            with folder.claim(job) as mine:
                if mine and (figures := _attempt(plan, job, replicate, session)):
                    folder.save(job, figures)
            if session.stop.is_set():
                return
            if time.monotonic() - published > _PUBLISH_SECONDS:
                folder.publish()
                published = time.monotonic()


def _attempt(
    plan: Plan, job: Job, replicate: Callable[..., Replication], session: Session
) -> dict[str, Any] | None:
    try:
        replication = replicate(job.restrictions, job.design, job.replication)
        with computing():
            return measure(plan, job, replication, session)
    except Exception as error:  # whatever went wrong in one job, the others are still wanted
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return {"status": "failed", "message": f"{kind}{error}"}
