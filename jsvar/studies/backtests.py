"""A backtest from its config to its table, with one job for each origin."""

from __future__ import annotations

import contextlib
import functools
import tempfile
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.periods import as_text, label, locate, span, spell
from jsvar.engine.cluster.cluster import Cluster, of_client
from jsvar.engine.devices import Devices
from jsvar.jobs.folder import Folder
from jsvar.jobs.work import Do, Job, work
from jsvar.posteriors.fitting import with_prior
from jsvar.results.analysis.history import Since
from jsvar.results.draws import label_of
from jsvar.results.units import check_labels
from jsvar.runs.model import data_digest, read_sample, scheme_of
from jsvar.runs.spec import Spec
from jsvar.studies.scoring import SCORES, Plan
from jsvar.support import limits
from jsvar.support.errors import InputError, warn, whole_number
from jsvar.support.events import catching_signals, progress_bar, shows_progress
from jsvar.support.files import Location, as_path, csv_bytes
from jsvar.support.jsonable import Section, digest, plain
from jsvar.support.wording import quoted

TABLE, ORIGINS, CHART = "backtest.csv", "origins.csv", "backtest"
_CHARTS = [f"{CHART}.{kind}" for kind in ("pdf", "png", "svg")]
_BANDS = {"coverage68": 0.68, "coverage90": 0.9}


def backtest(
    config: Location | Section,
    out: Location | None = None,
    *,
    first: Since,
    steps: int | None = None,
    data: Location | pd.DataFrame | None = None,
    changes: Section | None = None,
    progress: bool | None = None,
    client: Any = None,
) -> pd.DataFrame:
    """How well the model would have forecast, as `jsvar backtest` finds out.

    At each origin everything is estimated again from the rows before it. The config needs no
    [shocks]. Its [sampler] gives the draws, the seed and the time limit for each origin.

    Args:
        config: A TOML file, or a dict of its sections, as for `run`.
        out: A folder for backtest.csv, origins.csv and the chart. The same call resumes there, or
            shares the work.
        first: The first period to be forecast, such as "2010Q1". The last is the sample's.
        steps: How far each forecast looks ahead. By default, as in [forecast].
        data: A file or a DataFrame, in place of the files that [data] names.
        changes: New values by "section.key", such as {"model.prior": "glp"}.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        client: A `distributed.Client`, whose workers then do the origins. They need this version of
            jsvar, and no files.

    Returns:
        The columns `variable`, `step`, `origins`, `rmse`, `rmse_ratio`, `crps`, `log_score`,
        `coverage68` and `coverage90`, in the model's own units.

    Example:
        >>> import jsvar
        >>> config = {"data": jsvar.simulate(0, 2).data, "model": {"lags": 1, "prior": "flat"}}
        >>> jsvar.backtest(config, first=196, steps=2)["origins"].tolist()
        [10, 9, 10, 9]
    """
    spec, devices = Spec.of(config).with_data(data).with_changes(changes), Devices()
    with of_client(client) as cluster:
        found = conduct(spec, out, first, steps, shows_progress(progress), devices, cluster=cluster)
    for warning in [*(cluster.warnings if cluster else devices.warnings()), *found.warnings]:
        warn(warning)
    return found.table


class Found(NamedTuple):
    table: pd.DataFrame
    warnings: list[str]
    failed: int  # origins


def _read(spec: Spec, first: Since, steps: int | None) -> tuple[Plan, range]:
    """The plan and its origins. The first of those is checked, since it has the fewest rows."""
    table, sample, settings, model = read_sample(spec)
    if spec["equations"]:
        scheme_of(None, model, sample.variables, sample, spec.where)
    steps = (settings.forecast or {}).get("steps") if steps is None else steps
    if spec["model"].get("prior_only"):
        raise InputError("A backtest scores the posterior's forecasts. Remove prior_only.")
    if steps is None:
        raise InputError("A backtest needs steps, the number of periods to look ahead, such as 8.")
    steps, index = whole_number(steps, "steps", 1, limits.HORIZON), sample.series.index
    try:
        start = locate(index, as_text(first), edge=True)[0]
    except InputError as error:
        raise InputError(f"first: {error}") from None
    if start + steps > len(index):
        raise InputError(
            f"first = {label(index, start)} leaves {len(index) - start} of the periods "
            f"{span(index)} to be forecast, which is fewer than {steps} steps. Lower steps, or "
            "start sooner."
        )
    if settings.labels is not None:
        check_labels(settings.labels, None, "[output] labels")
    plan = Plan(table, sample, model, steps, settings.draws, settings.seed, settings.max_seconds)
    try:
        plan.known_at(max(start, sample.lags + 1))
    except InputError as error:
        why = (
            "It must come two periods or more after the early sample."
            if str(error).startswith("early")
            else error
        )
        raise InputError(
            f"first = {label(index, start)} is too early for this model. {why}"
        ) from None
    return plan, range(start, len(index))


def _do(plan: Plan, devices: Devices) -> Do:
    def do(origin: int, stop: threading.Event) -> Section | None:
        try:
            return plan.scored(devices, origin, stop)
        except InputError:
            if stop.is_set():  # its chains were broken off
                return None
            raise

    return do


def _join(folder: Folder, plan: Plan, origins: range) -> None:
    """Start the backtest there, or go on with it. Refuses a folder that holds another."""
    identity = {
        "data": data_digest(plan.sample),
        "model": digest(with_prior(plain(plan.model))),
        **{key: getattr(plan, key) for key in ("steps", "draws", "seed")},
        "first": spell(plan.sample.series.index, origins[0]),
    }

    def check() -> bool:
        header = folder.header({"first": str})
        if header and (
            differing := [key for key, own in identity.items() if header.get(key) != own]
        ):
            raise InputError(
                f"{folder.path} holds another backtest: it differs in {' and '.join(differing)}. "
                "Choose another folder."
            )
        return header is not None

    check()  # a refusal leaves not even a lock file behind
    with folder.locked():
        if not check():
            folder.write_header(identity)


def _by_origin(plan: Plan, records: dict[int, Section]) -> pd.DataFrame:
    """A row for each forecast of a figure that the data have."""
    names, dates, parts = plan.sample.variables, plan.sample.series.index.astype(str), []
    for origin, record in records.items():
        figures = {key: np.array(record[key], float) for key in SCORES}
        step, i = np.nonzero(np.isfinite(figures["actual"]))
        labels = {"variable": np.take(names, i), "step": step + 1, "origin": dates[origin - 1]}
        own = {key: values[step, i] for key, values in figures.items()}
        parts.append(pd.DataFrame({**labels, "date": dates[origin + step], **own}))
    columns = ["variable", "step", "origin", "date", *SCORES]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)


def _by_step(plan: Plan, forecasts: pd.DataFrame) -> pd.DataFrame:
    """A mean is NaN if any of its terms is."""
    own = forecasts.astype(dict.fromkeys(SCORES, float))
    terms = own[["variable", "step", "crps", "log_score"]].assign(
        rmse=(own["actual"] - own["mean"]) ** 2,
        benchmark=(own["actual"] - own["autoregression"]) ** 2,
        **{
            name: ((own["pit"] - 0.5).abs() <= band / 2) + 0 * own["pit"]
            for name, band in _BANDS.items()
        },
    )
    cells = [plan.sample.variables, range(1, plan.steps + 1)]
    groups, rows = (
        terms.groupby(["variable", "step"]),
        pd.MultiIndex.from_product(cells, names=["variable", "step"]),
    )
    table = groups.mean().where(groups.count().eq(groups.size(), axis=0)).reindex(rows)
    table["origins"] = groups.size().reindex(rows, fill_value=0)
    table["rmse"], table["rmse_ratio"] = (
        table["rmse"] ** 0.5,
        (table["rmse"] / table["benchmark"]) ** 0.5,
    )
    return table[["origins", "rmse", "rmse_ratio", "crps", "log_score", *_BANDS]].reset_index()


def _warnings(plan: Plan, records: dict[int, Section]) -> list[str]:
    """Of the fits' own, only those of the last that was made."""
    index, done = plan.sample.series.index, [r for r in records.values() if r["status"] == "done"]
    warnings = [*plan.table.surprises, *(done[-1]["warnings"] if done else ())]
    if own := list(plan.sample.exogenous.columns[: plan.sample.own_regressors]):
        warnings.append(
            f"Each forecast is given the later values of {quoted(own)}, which nobody knew at its "
            "origin, and the autoregression is not. So the scores flatter the model. For a fair "
            "test, make them variables in place of exogenous regressors."
        )
    if failed := [origin for origin, record in records.items() if record["status"] == "failed"]:
        warnings.append(
            f"{len(failed):,} of {len(records):,} origins failed, and the table leaves them out. "
            f"The first is that of the data up to {label(index, failed[0] - 1)}: "
            f"{records[failed[0]]['message']}"
        )
    if count := sum(record["status"] == "pending" for record in records.values()):
        warnings.append(
            f"{count:,} of {len(records):,} origins are with other processes, and the table leaves "
            "them out. The last to finish completes the files; if one is killed, run it again."
        )
    return warnings


def _chart(table: pd.DataFrame, labels: Section, dates: str) -> dict[str, bytes]:
    from jsvar.results.display.figures.backtests import BacktestChart
    from jsvar.results.display.rendering import render

    titles = [label_of(labels, name) for name in table["variable"].unique()]
    figures = table[["rmse_ratio", *_BANDS]].to_numpy().reshape(len(titles), -1, 3)
    [files] = render([BacktestChart(titles, figures, dates)], len(titles), 1)
    return {f"{CHART}.{kind}": content for kind, content in files.items()}


def _publish(folder: Folder, plan: Plan, origins: range, labels: Section | None = None) -> Found:
    """Write the tables of every record so far; and given its `labels`, the chart."""
    with folder.locked():
        records = {each: folder.record(str(each)) or {"status": "pending"} for each in origins}
        forecasts = _by_origin(plan, {o: r for o, r in records.items() if r["status"] == "done"})
        table = _by_step(plan, forecasts)
        files = {ORIGINS: csv_bytes(forecasts), TABLE: csv_bytes(table)}
        if labels is not None and len(forecasts):
            files |= _chart(table, labels, span(plan.sample.series.index, origins[0]))
        warnings = folder.publish(files)
    failed = sum(record["status"] == "failed" for record in records.values())
    return Found(table, warnings + _warnings(plan, records), failed)


def conduct(
    spec: Spec,
    out: Location | None,
    first: Since,
    steps: int | None,
    progress: bool,
    devices: Devices,
    begin: Callable[[Devices], None] = lambda devices: None,
    cluster: Cluster | None = None,
) -> Found:
    """The work of `backtest`. `begin` is called once the input has been accepted."""
    (plan, origins), stop = _read(spec, first, steps), threading.Event()
    index, products = plan.sample.series.index, [TABLE, ORIGINS, *_CHARTS]
    jobs = {str(origin): Job({"origin": spell(index, origin - 1)}, origin) for origin in origins}
    with contextlib.ExitStack() as stack:
        place = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        _join(folder := Folder(as_path(place), "backtest", products), plan, origins)
        publish = functools.partial(_publish, folder, plan, origins)
        prepare = functools.partial(_do, plan)
        begin(devices)
        with catching_signals(stop):
            with progress_bar(progress) as observer:
                work(folder, jobs, prepare, publish, observer, stop, cluster or devices, "origins")
            found = publish(
                None if out is None or stop.is_set() else spec["output"].get("labels", {})
            )
    if stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    if found.failed == len(origins):
        raise InputError(found.warnings[-1])
    return found
