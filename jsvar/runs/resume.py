"""A run in a folder: one writer, checkpoints and resuming."""

import contextlib
import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from jsvar.backend.precision import computing
from jsvar.compat.formats import outdated, provenance_of
from jsvar.engine import checkpoint, resampling
from jsvar.engine.checkpoint import Provenance
from jsvar.engine.devices import Devices
from jsvar.engine.weights import WeightStore
from jsvar.results import Result, check_target, load
from jsvar.results.analysis.forecasts.rounds import has_round
from jsvar.results.draws import Summary
from jsvar.results.storage import folder as files
from jsvar.runs.model import Model, check_model, identity_of
from jsvar.runs.preparation import prepare
from jsvar.runs.run import Session, replays, run
from jsvar.runs.spec import OUTPUTS, Settings
from jsvar.runs.summary import draws_of
from jsvar.support.errors import InputError
from jsvar.support.events import Event, Observer, Stage, catching_signals
from jsvar.support.jsonable import digest
from jsvar.support.locks import clear_scratch


def _earlier(folder: Path, name: str, settings: Settings) -> tuple[int, Result | None]:
    """How many of this run's draws the folder holds, and its result if nothing is left to do.

    Refuses a folder whose results would be lost.
    """
    summary: Summary = {}
    draws, outputs = settings.draws, None
    with contextlib.suppress(InputError):
        stored, summary = files.read(folder / files.DRAWS)
        outputs = {key: stored.config[key] for key in OUTPUTS if key in stored.config}
    if summary.get("run") != name:
        check_target(folder, overwrite=False)
        return 0, None
    if summary["draws"] > draws:
        raise InputError(
            f"{folder} already holds {summary['draws']:,} draws of this run, more than the "
            f"{draws:,} asked for. {checkpoint.AFRESH}"
        )
    # Otherwise the files are rewritten. The order of the scenarios counts too.
    same = summary["draws"] == draws and repr(outputs) == repr(settings.outputs)
    if same and summary["complete"] and (folder / files.TABLE).exists():
        with contextlib.suppress(InputError):  # a save that was cut short is done again
            return draws, load(folder)
    return summary["draws"], None


def _going_on(session: Session, path: Path, model: Model, identity: dict[str, str]) -> Session:
    """With the checkpoint, if there is one. One that is of no use is refused, or overwritten."""
    if not path.exists():
        return session
    try:
        stored = checkpoint.read(path, identity)
        known = provenance_of(stored, model.settings.method, path)
    except InputError:
        if session.overwrite:
            return session
        raise
    if session.overwrite and not _worth_keeping(stored.store, known, model, session.devices):
        return session  # so its options and its tuning go with its weights
    return dataclasses.replace(session, stored=stored, known=known)


def _worth_keeping(store: WeightStore, known: Provenance, model: Model, devices: Devices) -> bool:
    """Whether these weights lead to the draws of a search from the start."""
    if known.chain and known.tuning is None:
        return True  # there are none yet
    if store.thinned and resampling.supports(store, model.settings.draws):
        return False  # a fresh search may stop sooner, and the weights that would tell are gone
    with devices.as_default(), prepare(model, devices, known, stored=store).workers(devices) as own:
        return replays(own, store)


def found_in(folder: Path, model: Model, session: Session) -> tuple[Session, Result | None]:
    """What `run_in` would go on from, and the result if nothing is left to do."""
    check_target(folder, overwrite=True)
    with computing():
        session = _going_on(
            session, folder / checkpoint.NAME, model, identity := identity_of(model)
        )
    done = None if session.overwrite else _earlier(folder, digest(identity), model.settings)[1]
    lacking = done and has_round(done.config) and not (folder / files.FORECAST).exists()
    return session, None if lacking else done


def run_in(
    folder: Path,
    model: Model,
    observer: Observer,
    stop: threading.Event,
    session: Session,
    made: tuple[Result, Sequence[Any]] | None = None,
) -> Result:
    """Run or resume the model in the folder, and save it there.

    From the chains or the compiling on, a signal sets `stop`, so that the work so far is saved.
    If the run was `made` elsewhere, that has its result and what it last gave to `session.save`.
    """
    check_model(model)
    identity = identity_of(model)
    name, path = digest(identity), folder / checkpoint.NAME
    check_target(folder, overwrite=True)
    with checkpoint.locked(folder) as confirm, computing(), contextlib.ExitStack() as signals:
        session = _going_on(session, path, model, identity)
        held, done = (0, None) if session.overwrite else _earlier(folder, name, model.settings)
        if done:
            kept = (
                outdated(session.known, model.model, model.sample, model.scheme)
                if session.known
                else []
            )
            kept += files.mend_table(done._draws, folder)  # noqa: SLF001
            kept += files.mend_forecast(done._draws, folder)  # noqa: SLF001
            clear_scratch(folder)
            done.summary["warnings"] = list(dict.fromkeys([*done.summary["warnings"], *kept]))
            return done
        files.check_forecast(folder, {"model": model.model, **model.settings.outputs})

        def observe(event: Event) -> None:
            observer(event)
            if event in (Stage("chain"), Stage("compile")):
                signals.enter_context(catching_signals(stop))

        def save(provenance: Provenance, store: WeightStore, seconds: float) -> None:
            confirm()
            checkpoint.write(path, identity, provenance, store, seconds)

        summarise: Callable[[], Summary]
        if made:
            draws, summarise = made[0]._draws, made[0].summary.copy  # noqa: SLF001
            if made[1]:
                save(*made[1])
        else:
            draws, summarise = draws_of(
                run(model, observe, stop, dataclasses.replace(session, save=save))
            )

        @functools.cache
        def summary() -> Summary:
            return summarise() | {"run": name}

        if len(draws) >= held:
            confirm()
            with session.devices.as_default():
                files.save(draws, summary, folder, overwrite=True)
        else:
            note = f"The folder keeps the {held:,} draws that it had, since they are more."
            summary()["warnings"].insert(0, note)
        return Result(draws, summary())
