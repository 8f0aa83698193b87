"""A run that several processes share: their agreement, and the part of those that follow."""

from jsvar.engine import search
from jsvar.engine.hosts import Hosts
from jsvar.engine.signals import catching_signals
from jsvar.numerics.precision import computing
from jsvar.runs import recipes
from jsvar.runs.config import Model
from jsvar.runs.identity import identity_of
from jsvar.runs.preparation import prepare_model, start_workers
from jsvar.runs.session import Session
from jsvar.support.errors import InputError
from jsvar.support.jsonable import digest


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
    if isinstance(recipe := recipes.hear(session.hosts), int):
        return recipe
    with computing(), catching_signals() as stop:
        try:
            workers = start_workers(prepare_model(model, recipe), session.devices, tuned=True)
        except InputError:
            # The leader meets the same error and reports it; any other would leave it waiting.
            status, count = session.hosts.exchange(0, 0)[0]
            if count:
                raise
            return int(status)
        with workers:
            return search.follow(session.hosts, workers, stop)
