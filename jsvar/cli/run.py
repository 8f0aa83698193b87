"""`jsvar run`, in one process or several."""

import os
import sys
from argparse import Namespace

from jsvar.engine import hosts, search
from jsvar.numerics.deferred import jax
from jsvar.runs.config import read_model
from jsvar.runs.processes import agree, follow
from jsvar.runs.resuming import lead
from jsvar.runs.session import Session
from jsvar.runs.settings import SAMPLER_KEYS
from jsvar.support.errors import InputError, whole_number
from jsvar.support.locations import as_path
from jsvar.support.wording import printable


def run_model(arguments: Namespace) -> int:
    explicit = [arguments.coordinator, arguments.num_processes, arguments.process_id]
    given = sum(value is not None for value in explicit)
    if given not in (0, 3) or (given and arguments.distributed):
        raise InputError(
            "Give either --distributed, or all of --coordinator, --num-processes and --process-id."
        )
    if arguments.devices is not None:  # a global setting, which only a command may make
        count = whole_number(arguments.devices, "--devices", 1, 1024)
        jax.config.update("jax_num_cpu_devices", count)
    session = Session(devices=arguments.devices, progress=True)
    if given or arguments.distributed:
        session.hosts = hosts.connect(*explicit)
    try:
        return _take_part(arguments, session)
    except hosts.LostProcess as error:
        message = f"jsvar: lost another process ({error}). The same command resumes the run."
        print(message, file=sys.stderr, flush=True)
        os._exit(3)  # JAX's own shutdown would wait minutes for the lost process


def _take_part(arguments: Namespace, session: Session) -> int:
    model = None
    try:
        overrides = {key: getattr(arguments, key) for key in SAMPLER_KEYS}
        model = read_model(arguments.config, arguments.data, **overrides)
    finally:
        agree(session.hosts, model)
    if session.hosts.rank:
        return follow(model, session)

    for note in model.table.surprises:
        print(printable(note), file=sys.stderr)
    try:
        result = lead(model, as_path(arguments.out), arguments.overwrite, session)
    except InputError:
        search.dismiss(session.hosts, 2)
        raise
    status = 0 if result.summary["complete"] else 3
    print(result, flush=True)
    if status:
        reason = map(printable, result.summary["warnings"][-1].splitlines())
        print("jsvar:", "\n".join(reason), file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    search.dismiss(session.hosts, status)
    return status
