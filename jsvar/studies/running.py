"""A study from its config to its results, with one job for each row."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import pandas as pd

from jsvar.engine.cluster.cluster import Cluster, of_client
from jsvar.engine.devices import Devices
from jsvar.jobs.work import Do, Job, work
from jsvar.studies.designs import Process, simulate
from jsvar.studies.measuring import measure
from jsvar.studies.plan import Plan, Row, read_plan
from jsvar.studies.records import RESULTS, StudyFolder, name_of
from jsvar.support.errors import warn
from jsvar.support.events import catching_signals, progress_bar, shows_progress
from jsvar.support.files import Location, as_path
from jsvar.support.jsonable import Section


def study(
    config: Location | Section,
    out: Location,
    *,
    process: Process = simulate,
    max_seconds: float | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """Run a Monte Carlo study, as `jsvar study` does. The same call resumes it, or shares it.

    Args:
        config: A study's TOML file, or a dict of the same sections.
        out: The folder for results.csv, summary.md and summary.tex.
        process: Called as process(generator, **design), it returns (data, impact, coefficients)
            as `simulate` does. It is called again until that system meets the restrictions.
        max_seconds: The time for each search, in place of the config's.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        client: A `distributed.Client`, whose workers then do the rows. They need this version of
            jsvar, and no files.

    Returns:
        The rows of results.csv: one for each cell, model, method and replication.

    Example:
        >>> import jsvar
        >>> config = {
        ...     "study": {"replications": 2, "draws": 100, "methods": ["sequential"]},
        ...     "designs": {"small": {"variables": 3, "periods": 100, "lags": 1}},
        ...     "restrictions": {"few": {"shocks": 2, "signs": 4}},
        ...     "model": {"lags": 1, "prior": "flat"},
        ... }
        >>> jsvar.study(config, "small_study")["status"].tolist()
        ['done', 'done']
    """
    devices = Devices()
    with of_client(client) as cluster:
        shown = shows_progress(progress)
        results = conduct(config, out, process, max_seconds, shown, devices, cluster=cluster)
    for note in [*(cluster.warnings if cluster else devices.warnings()), *unfinished(results)]:
        warn(note)
    return results


def _rows(plan: Plan, devices: Devices) -> Do:
    """The methods of one replication come in turn, and so share its data and its fit."""
    replicate = functools.lru_cache(maxsize=1)(plan.replicate)

    def do(row: Row, stop: threading.Event) -> Section | None:
        replication = replicate(row.restrictions, row.design, row.replication, row.model)
        return measure(plan, row, replication, devices, stop)

    return do


def conduct(
    config: Location | Section,
    out: Location,
    process: Process,
    max_seconds: float | None,
    progress: bool,
    devices: Devices,
    begin: Callable[[Devices], None] = lambda devices: None,
    cluster: Cluster | None = None,
) -> pd.DataFrame:
    """The work of `study`. `begin` is called once the input has been accepted."""
    folder = StudyFolder(as_path(out), read_plan(config, process, max_seconds))
    plan, stop = folder.plan, threading.Event()
    jobs = {name_of(row): Job(row.labels(), row) for row in plan.rows(plan.replications)}
    prepare = functools.partial(_rows, plan)
    begin(devices)
    with catching_signals(stop), devices.as_default():
        with progress_bar(progress) as observer:
            work(folder.jobs, jobs, prepare, folder.publish, observer, stop, cluster or devices)
        results = folder.publish()
    if stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    return results


def unfinished(results: pd.DataFrame) -> list[str]:
    """A sentence on the rows that failed, and one on those that others are working on."""
    notes = []
    if len(failed := results[results["status"] == "failed"]):
        first = failed.iloc[0]
        model = f'model "{first["model"]}", ' if "model" in first else ""
        notes.append(
            f"{len(failed):,} of {len(results):,} rows of {RESULTS} failed, and are tried again if "
            f'the study is run again. The first is restrictions "{first["restrictions"]}", design '
            f'"{first["design"]}", {model}{first["method"]}, replication {first["replication"]}: '
            f"{first['message']}"
        )
    if count := (results["status"] == "pending").sum():
        notes.append(
            f"{count:,} of {len(results):,} rows of {RESULTS} are with other processes. The last "
            "to finish completes the files; if one is killed, run the study again."
        )
    return notes
