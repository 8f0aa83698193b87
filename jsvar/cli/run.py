"""`jsvar run`, in one process or several."""

import sys
from argparse import Namespace

from jsvar.cli import hardware
from jsvar.engine import launchers
from jsvar.engine.hosts import Dismissed, Hosts, connect
from jsvar.engine.links import LostProcess
from jsvar.runs.config import Model, read_model
from jsvar.runs.processes import agree, follow
from jsvar.runs.resuming import lead
from jsvar.runs.session import Session
from jsvar.runs.settings import SAMPLER_KEYS
from jsvar.support.errors import InputError
from jsvar.support.locations import as_path
from jsvar.support.wording import printable


def run_model(arguments: Namespace) -> int:
    place, hosts = _place(arguments), Hosts()
    try:
        hosts = connect(place, lambda text: print(text, file=sys.stderr)) if place else hosts
        devices = hardware.choose(
            arguments.platform, arguments.devices, place.gpus if place else None
        )
        overrides = {key: getattr(arguments, key, None) for key in SAMPLER_KEYS}
        model = read_model(arguments.config, arguments.data, **overrides)
        session = Session(hosts, devices, progress=True)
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
    agree(model, session)
    for note in model.table.surprises:
        print(printable(note), file=sys.stderr)
    session.begin = lambda: hardware.announce(session.devices)
    result = lead(model, as_path(arguments.out), arguments.overwrite, session)
    status = 0 if result.summary["complete"] else 3
    print(result, flush=True)
    if status:
        reason = map(printable, result.summary["warnings"][-1].splitlines())
        print("jsvar:", "\n".join(reason), file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    session.hosts.dismiss(status)
    return status
