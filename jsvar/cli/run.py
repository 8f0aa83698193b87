"""`jsvar run`, in one process or several."""

import functools
import sys
import threading
from argparse import Namespace

from jsvar.cli import hardware
from jsvar.engine.cluster import launchers
from jsvar.engine.cluster.hosts import Dismissed, Hosts, connect
from jsvar.engine.cluster.links import LostProcess
from jsvar.runs.model import Model, read_model
from jsvar.runs.resume import agree, follow, run_in
from jsvar.runs.run import Session
from jsvar.runs.spec import Spec
from jsvar.support.errors import InputError
from jsvar.support.events import Event, Stage, progress_bar
from jsvar.support.files import as_path
from jsvar.support.wording import printable

_FLAGS = ("method", "draws", "seed", "max_seconds")


def run_model(arguments: Namespace) -> int:
    place, hosts = _place(arguments), Hosts()
    try:
        hosts = connect(place, lambda text: print(text, file=sys.stderr)) if place else hosts
        devices = hardware.choose(
            arguments.platform, arguments.devices, place.gpus if place else None
        )
        flags = {f"sampler.{key}": vars(arguments)[key] for key in _FLAGS}
        changes = {key: value for key, value in flags.items() if value is not None}
        model = read_model(
            Spec.of(arguments.config).with_changes(changes).with_data(arguments.data)
        )
        session = Session(devices, hosts, overwrite=arguments.overwrite)
        if hosts.rank:
            hardware.announce(devices, hosts.rank)
            follow(model, session)
        return _lead(arguments, model, session)
    except Dismissed as end:
        if end.reason:
            print(f"jsvar: process 0 says: {printable(end.reason)}", file=sys.stderr)
        return end.status
    except LostProcess as error:
        reason = f"{error}. Any checkpoint is safe, and the same command resumes the run."
        print(f"jsvar: {reason}", file=sys.stderr, flush=True)
        if not hosts.rank:
            hosts.dismiss(3, reason)
        return 3
    except InputError as error:
        if hosts.rank:
            hosts.tell(refusal=str(error))
            hosts.links[0].close(patience=1)
        else:
            hosts.dismiss(2, str(error))
        raise


def _place(arguments: Namespace) -> launchers.Place | None:
    explicit = [arguments.coordinator, arguments.num_processes, arguments.process_id]
    given = sum(value is not None for value in explicit)
    if given not in (0, 3) or (given and arguments.distributed):
        raise InputError(
            "Give either --distributed, or all of --coordinator, --num-processes and --process-id."
        )
    if given:
        return launchers.given(*explicit)
    return launchers.launched() if arguments.distributed else None


def _lead(arguments: Namespace, model: Model, session: Session) -> int:
    session = agree(model, session)
    for note in model.table.surprises if model.table else ():
        print(printable(note), file=sys.stderr)
    announce = functools.cache(lambda: hardware.announce(session.devices))
    with progress_bar(True) as bar:

        def observe(event: Event) -> None:
            bar(event)
            if event in (Stage("chain"), Stage("compile")):
                announce()

        result = run_in(as_path(arguments.out), model, observe, threading.Event(), session)
    status = 0 if result.summary["complete"] else 3
    print(result, flush=True)
    if status:
        reason = map(printable, result.summary["warnings"][-1].splitlines())
        print("jsvar:", "\n".join(reason), file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    session.hosts.dismiss(status)
    return status
