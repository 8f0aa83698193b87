"""A run that several processes share: their agreement, and the part of those that follow."""

from typing import NoReturn

from jsvar.engine import rounds
from jsvar.engine.checkpoint import Recipe
from jsvar.engine.signals import catching_signals
from jsvar.numerics.precision import computing
from jsvar.runs.config import Model
from jsvar.runs.identity import identity_of
from jsvar.runs.preparation import prepare_model, start_workers
from jsvar.runs.session import Session
from jsvar.support.errors import InputError


def agree(model: Model, session: Session) -> None:
    """Make sure that every other process read the same model, and learn its devices."""
    mine = identity_of(model) if session.hosts.links else {}
    for link in session.hosts.links:
        other = rounds.answer(link).fields
        theirs = other["identity"]
        if differing := [name for name in mine | theirs if theirs.get(name) != mine.get(name)]:
            raise InputError(
                f"The model of {link.peer} differs from that of process 0 in "
                f"{' and '.join(differing)}. Give every process the same files and flags."
            )
        session.others.append(other)


def follow(model: Model, session: Session) -> NoReturn:
    """Weigh candidates for the leading process, until it raises `Dismissed` here."""
    hosts, devices = session.hosts, session.devices
    hosts.tell(identity=identity_of(model), devices=devices.facts(), warnings=devices.warnings())
    with computing(), devices.as_default(), catching_signals() as stop:
        prepared = prepare_model(model, devices, Recipe(**hosts.hear()))
        with start_workers(prepared, devices, tuned=True) as workers:
            rounds.serve(hosts, workers, stop)
