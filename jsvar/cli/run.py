"""`jsvar run`: in one process, on a user's cluster, or among the processes of a launcher."""

import functools
import sys
import threading
from argparse import Namespace

from jsvar.cli import hardware
from jsvar.engine.cluster import launchers
from jsvar.engine.cluster.cluster import Cluster, at_scheduler, to_stderr
from jsvar.engine.devices import Devices
from jsvar.runs.model import Model, identity_of, read_model
from jsvar.runs.resume import run_in
from jsvar.runs.run import Session
from jsvar.runs.spec import Spec
from jsvar.support.errors import InputError
from jsvar.support.events import Event, Stage, catching_signals, progress_bar
from jsvar.support.files import as_path
from jsvar.support.wording import printable

_FLAGS = ("method", "draws", "seed", "max_seconds")


def run_model(arguments: Namespace) -> int:
    place = _place(arguments)
    if place and place.size > 1:
        return (_follow if place.rank else _lead)(arguments, place)
    model, devices = _read(arguments, place)
    with at_scheduler(arguments.scheduler) as cluster:
        return _run(arguments, model, devices, cluster, threading.Event())


def _place(arguments: Namespace) -> launchers.Place | None:
    explicit = [arguments.coordinator, arguments.num_processes, arguments.process_id]
    given = sum(value is not None for value in explicit)
    if given not in (0, 3) or (given and arguments.distributed):
        raise InputError(
            "Give either --distributed, or all of --coordinator, --num-processes and --process-id."
        )
    if arguments.scheduler is not None and (given or arguments.distributed):
        raise InputError(
            "--scheduler uses a cluster that is running, where the other flags for several "
            "processes start one. Give only one kind."
        )
    if given:
        return launchers.given(*explicit)
    return launchers.launched() if arguments.distributed else None


def _read(arguments: Namespace, place: launchers.Place | None) -> tuple[Model, Devices]:
    devices = hardware.choose(arguments.platform, arguments.devices, place.gpus if place else None)
    flags = {f"sampler.{key}": vars(arguments)[key] for key in _FLAGS}
    changes = {key: value for key, value in flags.items() if value is not None}
    spec = Spec.of(arguments.config).with_changes(changes).with_data(arguments.data)
    return read_model(spec), devices


def _lead(arguments: Namespace, place: launchers.Place) -> int:
    from jsvar.engine.cluster.own import Leader

    leader, stop = Leader(place, to_stderr), threading.Event()
    status, reason = 3, "it was interrupted, or has failed."
    try:
        model, devices = _read(arguments, place)
        leader.announce(identity_of(model))
        status, reason = _run(arguments, model, devices, leader.cluster, stop), ""
        return status
    except InputError as error:
        status, reason = 2, str(error)
        raise
    finally:
        leader.dismiss(status, reason, linger=not stop.is_set() and (status != 3 or not reason))


def _follow(arguments: Namespace, place: launchers.Place) -> int:
    from jsvar.engine.cluster.own import Dismissed, Follower

    follower = Follower(place, to_stderr, stop := threading.Event())
    try:
        model, devices = _read(arguments, place)
    except InputError as error:
        follower.decline(str(error))
        raise
    hardware.announce(devices, place.rank)
    try:
        with catching_signals(stop):
            follower.follow(identity_of(model), devices)
    except Dismissed as end:
        if end.reason:
            to_stderr(f"jsvar: process 0 says: {end.reason}")
        return end.status
    to_stderr(f"jsvar: process {place.rank} was interrupted, and has left the run.")
    return 3


def _run(
    arguments: Namespace,
    model: Model,
    devices: Devices,
    cluster: Cluster | None,
    stop: threading.Event,
) -> int:
    for note in model.table.surprises if model.table else ():
        print(printable(note), file=sys.stderr)
    announce = functools.cache(lambda: hardware.announce(devices, cluster=cluster))
    with progress_bar(True) as bar:

        def observe(event: Event) -> None:
            bar(event)
            if event in (Stage("chain"), Stage("compile")):
                announce()

        session = Session(devices, cluster, overwrite=arguments.overwrite)
        result = run_in(as_path(arguments.out), model, observe, stop, session)
    status = 0 if result.summary["complete"] else 3
    print(result, flush=True)
    if status:
        reason = map(printable, result.summary["warnings"][-1].splitlines())
        print("jsvar:", "\n".join(reason), file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    return status
