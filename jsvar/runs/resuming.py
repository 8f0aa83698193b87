"""A config run into a folder: one writer, checkpoints, and resuming."""

import contextlib
from pathlib import Path
from typing import Any

from jsvar.engine import checkpoint, search
from jsvar.engine.hosts import Hosts
from jsvar.numerics.precision import computing
from jsvar.posteriors.fitting import fit_sample, with_prior
from jsvar.results import Result, check_target, load
from jsvar.results.storage.folder import DRAWS, TABLE
from jsvar.runs.config import Model
from jsvar.runs.identification import Identification, Session, check_size
from jsvar.samplers import methods
from jsvar.support.errors import InputError
from jsvar.support.jsonable import digest


def identity_of(model: Model) -> dict[str, str]:
    """A digest of each thing that makes a run the run it is. The number of draws is not one."""
    sample, settings = model.sample, model.settings
    # Ten digits, since another machine may round a logarithm differently.
    tables = [
        t.to_csv(float_format="%.9e", lineterminator="\n")
        for t in (sample.series, sample.exogenous)
    ]
    return {
        "data": digest(tables),
        "model": digest(with_prior(model.model)),
        "restrictions": digest([model.scheme.shocks, model.scheme.lines]),
        "method": settings.method,
        "seed": str(settings.seed),
        "horizon": str(settings.horizon),
    }


def _identification(model: Model) -> Identification:
    return Identification(fit_sample(model.sample, model.model), model.scheme, model.settings)


def check_model(model: Model) -> None:
    """The refusals that need no fit."""
    methods.check_fit(model.settings.method, model.scheme, has_prior=False)
    n, m = len(model.scheme.variables), len(model.scheme.shocks)
    check_size(n, m, model.sample.regressors().shape[1], model.settings)


def _earlier(folder: Path, name: str, draws: int) -> tuple[int, Result | None]:
    """How many of this run's draws the folder holds, and its result if nothing is left to do.

    Refuses a folder whose results would be lost.
    """
    summary: dict[str, Any] = {}
    with contextlib.suppress(InputError):
        summary = load(folder / DRAWS).summary
    if summary.get("run") != name:
        check_target(folder, overwrite=False)
        return 0, None
    if summary["draws"] > draws:
        raise InputError(
            f"{folder} already holds {summary['draws']:,} draws of this run, more than the "
            f"{draws:,} asked for. {checkpoint.AFRESH}"
        )
    if summary["draws"] == draws and summary["complete"] and (folder / TABLE).exists():
        with contextlib.suppress(InputError):  # a save that was cut short is done again
            return draws, load(folder)
    return summary["draws"], None


def _stored(folder: Path, identity: dict[str, str], overwrite: bool) -> Any:
    path = folder / checkpoint.NAME
    try:
        return checkpoint.read(path, identity) if path.exists() else None
    except InputError:
        if overwrite:
            return None
        raise


def lead(model: Model, folder: Path | None, overwrite: bool, session: Session) -> Result:
    """Run the model, resuming and saving in `folder` if there is one."""
    check_model(model)
    if folder is None:
        with computing():
            return _identification(model).result(session, model.data)
    identity = identity_of(model)
    name = digest(identity)
    check_target(folder, overwrite=True)
    with checkpoint.locked(folder), computing():
        session.stored = _stored(folder, identity, overwrite)
        held, done = (0, None) if overwrite else _earlier(folder, name, model.settings.draws)
        if done:
            return done
        session.save = lambda *state: checkpoint.write(folder / checkpoint.NAME, identity, *state)
        identification = _identification(model)
        with search.catching_signals() as session.stop:
            result = identification.result(session, model.data)
            result.summary["run"] = name
            if result.summary["draws"] >= held:
                result.save(folder, overwrite=True)
            else:
                note = f"The folder keeps the {held:,} draws that it had, since they are more."
                result.summary["warnings"].insert(0, note)
        return result


def agree(hosts: Hosts, model: Model | None) -> None:
    """Make sure that every process read the same model. `None` says that this one couldn't."""
    if hosts.count == 1:
        return
    mine = 0 if model is None else int(digest(identity_of(model))[:15], 16)
    marks = hosts.exchange(mine)[:, 0]
    if model is not None and (marks != mine).any():
        raise InputError(
            f"Process {int((marks != mine).argmax())} could not read the config and data, or read "
            "others. Give every process the same files and flags."
        )


def follow(model: Model, session: Session) -> int:
    """Weigh candidates for the leading process, and return its exit status."""
    with computing(), search.catching_signals() as stop:
        try:
            check_model(model)
            workers = _identification(model).workers(session.devices)
        except InputError:
            # The leader meets the same error and reports it; any other would leave it waiting.
            status, count = session.hosts.exchange(0, 0)[0]
            if count:
                raise
            return int(status)
        with workers:
            return search.follow(session.hosts, workers, stop)
