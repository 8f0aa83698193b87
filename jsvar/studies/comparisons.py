"""A comparison from its config to its files, with one job for each variant."""

from __future__ import annotations

import contextlib
import dataclasses
import re
import tempfile
import threading
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jsvar.engine.checkpoint import Provenance, Stored
from jsvar.engine.cluster.cluster import Cluster, of_client
from jsvar.engine.devices import Devices
from jsvar.jobs.folder import FINISHED, RECORDS, Folder
from jsvar.jobs.work import Do, Job, helped, work
from jsvar.posteriors.posterior import Fitted, has_chains
from jsvar.results import Result, check_target, load
from jsvar.results.analysis.variants import on_variants
from jsvar.results.comparison import FILES, Comparison, files_of, warnings_of
from jsvar.runs.model import Model, identity_of
from jsvar.runs.resume import found_in, run_in
from jsvar.runs.run import Session, run
from jsvar.runs.spec import Spec
from jsvar.runs.summary import result_of
from jsvar.runs.variants import BASELINE, EXAMPLE, read_variants
from jsvar.support.errors import InputError, flag, warn
from jsvar.support.events import catching_signals, ignore, progress_bar, shows_progress
from jsvar.support.files import Location, as_path
from jsvar.support.jsonable import Section, digest

KIND = "comparison"
_NAMED = 'results by name, as in {"baseline": one, "flat prior": other}'
FEWEST_DRAWS = 50  # of a run that stopped short, with which it is still compared
_WAIT_SECONDS = 0.1  # between looks at the variants that other processes have
_EACH, _MOST_PROCESSES = 3, 4  # the quick variants that repay a process, and the most of those
_FEW_NUMBERS = 2**22  # in all the coefficients of a quick one
_LONGEST_NAME = 100  # bytes
_UNSAFE = re.compile(r'[\x00-\x1f\x7f-\x9f\ud800-\udfff<>:"/\\|?*%]|^[. ~-]|[. ]$')
_DEVICES = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")  # of Windows


def compare(
    config: Location | Section,
    out: Location | None = None,
    *,
    data: Location | pd.DataFrame | None = None,
    changes: Section | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    client: Any = None,
) -> Comparison:
    """Run a config and each of its [variants], as `jsvar compare` does; or line up results.

    A variant that fails is left out with a warning, and the others go on.

    Args:
        config: A TOML file, or a dict of its sections, as for `run`. Or results by name, as in
            {"baseline": one, "flat prior": other}. Unless one has that name, the first is the
            baseline.
        out: A folder for comparison.csv, .tex and .html, and for each run in a folder of its name.
            The same call resumes there, or shares the work.
        data: A file or a DataFrame, in place of the files that [data] names.
        changes: New values for the baseline by "section.key", such as {"sampler.draws": 5000}.
        overwrite: Whether the run of a variant that has since been edited may be replaced.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        client: A `distributed.Client`, whose workers then do the variants. They need this version
            of jsvar, and no files.

    Returns:
        The results, with their table, figure and page; see `Comparison`.

    Example:
        >>> import jsvar
        >>> posterior = jsvar.fit(jsvar.simulate(0, variables=3).data, lags=1, prior="flat")
        >>> lines = {"both": ["y1, y2 > 0"], "one": ["y1 > 0"]}
        >>> results = {name: jsvar.identify(posterior, {"s": own}) for name, own in lines.items()}
        >>> table = jsvar.compare(results).table(variables="y2", horizons=0)
        >>> table["variant"].tolist(), bool(table["shift"][1] < 0)
        (['both', 'one'], True)
    """
    overwrite, devices = flag(overwrite, "overwrite"), Devices()
    if isinstance(config, Mapping) and any(isinstance(each, Result) for each in config.values()):
        if data is not None or changes is not None or client is not None:
            raise InputError(
                "compare: results aren't run again. Leave out data, changes and client."
            )
        found, warnings = _lined_up(config, out, overwrite)
    elif isinstance(config, list | tuple | Result):
        raise InputError(f"compare takes a config, or {_NAMED}.")
    else:
        spec = Spec.of(config).with_data(data).with_changes(changes)
        with of_client(client) as cluster:
            found, warnings = conduct(
                spec, out, overwrite, shows_progress(progress), devices, cluster
            )
    for warning in warnings:
        warn(warning)
    return found


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """Each as it is, if every system takes that for a folder of its own.

    Otherwise a character is spelt as in a web address, or a digest is added.
    """
    taken, found = {RECORDS, f"{KIND}.json", *FILES}, {}
    for name in names:
        text = _UNSAFE.sub(lambda match: f"%{ord(match[0]):02X}", name)
        short = text.encode()[:_LONGEST_NAME].decode(errors="ignore")
        if short != text or _folded(text) in taken or _DEVICES.fullmatch(text):
            text = f"{short.replace('.', '%2E')}-{digest(name)[:8]}"
        taken.add(_folded(text))
        found[name] = text
    return found


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def _joined(path: Path) -> Folder:
    check_target(path, overwrite=True)
    folder = Folder(path, KIND, FILES)
    folder.header({})  # a refusal leaves not even a lock file behind
    with folder.locked():
        if folder.header({}) is None:
            folder.write_header({})
    return folder


def _published(folder: Folder, found: Comparison, processes: int) -> list[str]:
    files = files_of(found, processes)
    with folder.locked():
        return folder.publish(files)


def _lined_up(
    given: Section, out: Location | None, overwrite: bool
) -> tuple[Comparison, list[str]]:
    """Their own warnings were given when they were made."""
    for name, result in given.items():
        if not isinstance(name, str) or not name.strip() or not isinstance(result, Result):
            raise InputError(f'compare: "{name}" is no named result. Give a config, or {_NAMED}.')
        result._draws.require_draws(f'compare, "{name}"')  # noqa: SLF001
    if len(given) < 2:
        raise InputError("compare needs a baseline and at least one other result.")
    found = Comparison({name: given[name] for name in sorted(given, key=BASELINE.__ne__)}, {})
    warnings = on_variants(found._runs())  # noqa: SLF001
    if out is None:
        return found, warnings
    places = {name: as_path(out) / text for name, text in folder_names(found.results).items()}
    for name, place in [*places.items()]:
        with contextlib.suppress(InputError):
            if load(place).summary["checksum"] == given[name].summary.get("checksum"):
                del places[name]
                continue
        check_target(place, overwrite)
    folder = _joined(as_path(out))
    for name, place in places.items():
        given[name].save(place, overwrite)
    return found, warnings + _published(folder, found, 1)


class _Variant(NamedTuple):
    """All that a job needs."""

    name: str
    model: Model
    place: Path | None = None  # its folder, if there is one
    overwrite: bool = False
    remote: bool = False  # a worker has no files, so it takes the checkpoint and gives one back
    known: Provenance | None = None
    stored: Stored | None = None


def _do(devices: Devices) -> Do:
    fits = dict[str, Fitted]()

    def do(variant: _Variant, stop: threading.Event) -> Section | None:
        session, saved = Session(devices, overwrite=variant.overwrite, fits=fits), list[Any]()
        if variant.place and not variant.remote:
            result = run_in(variant.place, variant.model, ignore, stop, session)
        else:

            def save(*checkpoint: object) -> None:
                saved[:] = checkpoint

            session = dataclasses.replace(
                session, known=variant.known, stored=variant.stored, save=save
            )
            result = result_of(run(variant.model, ignore, stop, session))
        status = "done" if result.summary["complete"] else "stopped"
        return None if stop.is_set() else {"status": status, "result": result, "checkpoint": saved}

    return do


def _begun(variant: _Variant, overwrite: bool) -> _Variant | Result:
    """With what its folder holds. Only a run that is in the way is overwritten."""
    if variant.place is None:
        return variant
    try:
        session, done = found_in(variant.place, variant.model, Session())
    except InputError as error:
        if not overwrite:
            kept = " Of a comparison, that replaces only the runs that are in the way."
            raise InputError(f"{error}{kept * ('--overwrite' in str(error))}") from None
        session, done = found_in(variant.place, variant.model, Session(overwrite=True))
    resumed = (session.known, session.stored) if variant.remote else (None, None)
    return done or variant._replace(
        overwrite=session.overwrite, known=resumed[0], stored=resumed[1]
    )


def _is_quick(variant: _Variant) -> bool:
    """Whether another process may take it: it needs little memory, and has no chains to share."""
    model, sample = variant.model, variant.model.sample
    assert sample is not None
    if variant.remote or not variant.place or has_chains(model.model):
        return False
    return model.settings.draws * sample.regressor_count * len(sample.variables) <= _FEW_NUMBERS


def _job_name(variant: _Variant) -> str:
    """Another process may be running an earlier edit of the config."""
    settings = variant.model.settings
    return digest([variant.name, identity_of(variant.model), settings.draws, settings.outputs])


def _left_by_another(variant: _Variant) -> Result | str:
    assert variant.place is not None
    result = load(variant.place)
    own = result.summary.get("run") == digest(identity_of(variant.model))
    return result if own else f"Another process has put another run in {variant.place}."


def _outcomes(
    folder: Folder,
    variants: list[_Variant],
    progress: bool,
    where: Devices | Cluster,
    processes: int,
) -> dict[str, Result | str]:
    """Each one's result, or why it has none. Those that other processes have are waited for."""
    jobs = {_job_name(each): Job({"variant": each.name}, each) for each in variants}
    stop, outcomes = threading.Event(), dict[str, Result | str]()

    def keep(variant: _Variant, answer: Section) -> Section:
        if "result" not in answer:
            return answer
        result = answer["result"]
        if variant.place and variant.remote:
            session = Session(overwrite=variant.overwrite)
            made = result, answer["checkpoint"]
            result = run_in(variant.place, variant.model, ignore, stop, session, made)
        outcomes[variant.name] = result
        return {"status": answer["status"]}

    folder.forget(jobs)  # each run's own folder has said whether it is finished
    quick = {job: each for job, each in jobs.items() if _is_quick(each.what)}
    helpers = helped(
        min(processes, len(quick) // _EACH, _MOST_PROCESSES) - 1, folder, quick, _do, keep
    )
    with helpers, catching_signals(stop), progress_bar(progress) as observer:
        while jobs and not stop.is_set():
            work(folder, jobs, _do, lambda: None, observer, stop, where, "runs", keep)
            for job, (_, variant) in [*jobs.items()]:
                record = folder.record(job) or {"status": "pending"}
                if variant.name not in outcomes and record["status"] in FINISHED:
                    outcomes[variant.name] = _left_by_another(variant)
                if record["status"] == "failed":
                    outcomes[variant.name] = record["message"]
                if variant.name in outcomes:
                    del jobs[job]
            observer = ignore
            stop.wait(_WAIT_SECONDS if jobs else 0)
    if stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    return outcomes


def _why_not(outcome: Result | str) -> str | None:
    if isinstance(outcome, str):
        return outcome
    few = not outcome.summary["complete"] and outcome.summary["draws"] < FEWEST_DRAWS
    return outcome.summary["warnings"][-1] if few else None


def conduct(
    spec: Spec,
    out: Location | None,
    overwrite: bool,
    progress: bool,
    devices: Devices,
    cluster: Cluster | None = None,
    begin: Callable[[Devices], None] = lambda devices: None,
    processes: int = 1,
) -> tuple[Comparison, list[str]]:
    """The work of `compare`, and its warnings. `begin` is called once the input is accepted."""
    if not spec["variants"]:
        raise InputError(
            f"{spec.where} has no [variants]. Add that section, with lines like {EXAMPLE}."
        )
    models, refused = read_variants(spec)
    names, todo = folder_names([BASELINE, *spec["variants"]]), list[_Variant]()
    outcomes: dict[str, Result | str] = {**refused}
    for name, model in models.items():
        place = None if out is None else as_path(out) / names[name]
        begun = _begun(_Variant(name, model, place, remote=cluster is not None), overwrite)
        if isinstance(begun, Result):
            outcomes[name] = begun
        else:
            todo.append(begun)
    with contextlib.ExitStack() as stack:
        folder = _joined(
            as_path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        )
        begin(devices)
        outcomes |= _outcomes(folder, todo, progress, cluster or devices, processes)
    failed = {name: why for name in names if (why := _why_not(outcomes[name]))}
    if BASELINE in failed:
        raise InputError(
            f"The baseline failed, so there is nothing to compare with: {failed[BASELINE]}"
        )
    results = {name: outcomes[name] for name in names if name not in failed}
    found = Comparison({k: v for k, v in results.items() if isinstance(v, Result)}, failed)
    warnings = [*(cluster.warnings if cluster else ()), *warnings_of(found)]
    return found, warnings + ([] if out is None else _published(folder, found, processes))
