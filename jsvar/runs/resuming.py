"""A config run into a folder: one writer, checkpoints, and resuming."""

import contextlib
import functools
from pathlib import Path
from typing import Any

from jsvar.engine import checkpoint
from jsvar.engine.ledger import Ledger
from jsvar.engine.signals import catching_signals
from jsvar.numerics.precision import computing
from jsvar.posteriors.fitting import outdated
from jsvar.posteriors.priors import EDITION
from jsvar.results import Result, check_target, load
from jsvar.results.storage import folder as files
from jsvar.runs import recipes
from jsvar.runs.config import Model
from jsvar.runs.identification import draws_of, result_of
from jsvar.runs.identity import identity_of
from jsvar.runs.preparation import prepare_model
from jsvar.runs.refusals import check_model
from jsvar.runs.session import Session
from jsvar.runs.settings import Settings
from jsvar.support.errors import InputError
from jsvar.support.jsonable import digest


def _earlier(folder: Path, name: str, settings: Settings) -> tuple[int, Result | None]:
    """How many of this run's draws the folder holds, and its result if nothing is left to do.

    Refuses a folder whose results would be lost.
    """
    summary: dict[str, Any] = {}
    draws, output = settings.draws, None
    with contextlib.suppress(InputError):
        stored, summary = files.read(folder / files.DRAWS)
        output = stored.config.get("output")
    if summary.get("run") != name:
        check_target(folder, overwrite=False)
        return 0, None
    if summary["draws"] > draws:
        raise InputError(
            f"{folder} already holds {summary['draws']:,} draws of this run, more than the "
            f"{draws:,} asked for. {checkpoint.AFRESH}"
        )
    same = summary["draws"] == draws and output == settings.output  # else the files are rewritten
    if same and summary["complete"] and (folder / files.TABLE).exists():
        with contextlib.suppress(InputError):  # a save that was cut short is done again
            return draws, load(folder)
    return summary["draws"], None


def _stored(
    path: Path, model: Model, identity: dict[str, str], overwrite: bool
) -> checkpoint.Stored | None:
    if not path.exists():
        return None
    try:
        stored = checkpoint.read(path, identity)
        return stored._replace(recipe=recipes.resumed(stored.recipe, model.settings.method, path))
    except InputError:
        if overwrite:
            return None
        raise


def lead(model: Model, folder: Path | None, overwrite: bool, session: Session) -> Result:
    """Run the model, resuming and saving in `folder` if there is one."""
    check_model(model)
    if folder is None:
        with computing(), session.devices.as_default():
            return result_of(prepare_model(model, session.devices), session, model.data)
    identity = identity_of(model)
    name, path = digest(identity), folder / checkpoint.NAME
    check_target(folder, overwrite=True)
    with checkpoint.locked(folder) as confirm, computing(), session.devices.as_default():
        session.stored = _stored(path, model, identity, overwrite)
        held, done = (0, None) if overwrite else _earlier(folder, name, model.settings)
        if done:
            edition = session.stored.recipe.prior if session.stored else EDITION
            warnings = [*done.summary["warnings"], *outdated(model.sample, model.model, edition)]
            done.summary["warnings"] = list(dict.fromkeys(warnings))
            return done
        session.overwrite = overwrite
        recipe = session.stored.recipe if session.stored else recipes.current(model.settings.method)
        session.hosts.tell(**recipe._asdict())  # only the leader reads the checkpoint
        prepared = prepare_model(model, session.devices, recipe)
        session.begin()

        def save(ledger: Ledger, seconds: float) -> None:
            confirm()
            checkpoint.write(path, identity, prepared.recipe, ledger, seconds)

        session.save = save
        with catching_signals() as session.stop:
            draws, summarise = draws_of(prepared, session, model.data)

            @functools.cache
            def summary() -> dict[str, Any]:
                return summarise() | {"run": name}

            if len(draws) >= held:
                confirm()
                files.save(draws, summary, folder, overwrite=True)
            else:
                note = f"The folder keeps the {held:,} draws that it had, since they are more."
                summary()["warnings"].insert(0, note)
        return Result(draws, summary())
