"""One function for each command. Each returns its exit status."""

import contextlib
import gc
import importlib.util
import shlex
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

from jsvar.support.errors import InputError
from jsvar.support.files import atomic

_EXAMPLE = ("model.toml", "us_macro.csv")
_APP = ("bokeh", "tomlkit", "tornado")


@contextlib.contextmanager
def _printing_warnings() -> Iterator[None]:
    """As plain lines, without the place in the code."""
    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
        yield


def init(arguments: Namespace) -> int:
    folder = Path(arguments.folder)
    files = {folder / n: (resources.files("jsvar") / "example" / n).read_bytes() for n in _EXAMPLE}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists and is not the example's. Choose another folder.")
    for path, content in files.items():
        with atomic(path) as temporary:
            temporary.write_bytes(content)
    config, out = (shlex.quote(str(folder / name)) for name in ("model.toml", "out"))
    print(f"Wrote {' and '.join(map(str, files))}. Next:")
    print(f"  jsvar check {config}\n  jsvar run {config} --out {out}\n  jsvar report {out}")
    return 0


def edit(arguments: Namespace) -> int:
    if missing := [name for name in _APP if not importlib.util.find_spec(name)]:
        raise InputError(
            f"jsvar edit needs {' and '.join(missing)}. In jsvar's folder, run: "
            'pip install ".[app]"'
        )
    from jsvar.app.server import serve
    from jsvar.app.starting import first_document

    thresholds = gc.get_threshold()
    gc.set_threshold(2000)  # the other commands collect garbage seldom, since they end soon
    try:
        with _printing_warnings():
            serve(first_document(arguments.config), arguments.port, not arguments.no_browser)
    finally:
        gc.set_threshold(*thresholds)
    return 0


def check(arguments: Namespace) -> int:
    from jsvar.runs.check import Check
    from jsvar.runs.spec import Spec

    print(Check(Spec.of(arguments.config).with_data(arguments.data)))
    return 0


def run(arguments: Namespace) -> int:
    from jsvar.cli.run import run_model

    return run_model(arguments)


def report(arguments: Namespace) -> int:
    from jsvar.backend.platforms import cores
    from jsvar.results import load, write_report

    result = load(arguments.folder)
    print("Drawing the figures...", file=sys.stderr)
    with _printing_warnings():
        print(write_report(result, arguments.folder, cores()))
    return 0


def export(arguments: Namespace) -> int:
    from jsvar import results

    result, folder = results.load(arguments.folder), Path(arguments.folder)
    print(results.export(result, folder if folder.is_dir() else folder.parent, arguments.overwrite))
    return 0


def study(arguments: Namespace) -> int:
    from jsvar.cli import hardware
    from jsvar.engine.cluster.cluster import at_scheduler
    from jsvar.studies import designs, records, running
    from jsvar.support.files import as_path

    out, devices = as_path(arguments.out), hardware.choose(arguments.platform)
    given = arguments.config, out, designs.simulate, arguments.max_seconds, True, devices
    with at_scheduler(arguments.scheduler) as cluster:
        results = running.conduct(
            *given, lambda devices: hardware.announce(devices, cluster=cluster), cluster
        )
    print((out / records.MARKDOWN).read_text("utf-8"))
    for note in running.unfinished(results):
        print(f"jsvar: {note}", file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    return 3 if (results["status"] == "failed").any() else 0


def backtest(arguments: Namespace) -> int:
    from jsvar.cli import hardware
    from jsvar.engine.cluster.cluster import at_scheduler
    from jsvar.runs.spec import Spec
    from jsvar.studies.backtests import conduct
    from jsvar.support.wording import printable

    devices, spec = hardware.choose(arguments.platform), Spec.of(arguments.config)
    given = spec.with_data(arguments.data), arguments.out, arguments.first, arguments.steps, True
    with at_scheduler(arguments.scheduler) as cluster:
        found = conduct(
            *given, devices, lambda own: hardware.announce(own, cluster=cluster), cluster
        )
    table = found.table.assign(variable=found.table["variable"].map(printable))
    print(table.to_string(index=False, float_format="{:#.3g}".format, na_rep=""))
    for warning in found.warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    return 3 if found.failed else 0


def compare(arguments: Namespace) -> int:
    from jsvar.backend.platforms import cores
    from jsvar.cli import hardware
    from jsvar.engine.cluster.cluster import at_scheduler
    from jsvar.runs.spec import Spec
    from jsvar.studies.comparisons import conduct
    from jsvar.support.wording import printable

    devices, spec = hardware.choose(arguments.platform), Spec.of(arguments.config)
    given = spec.with_data(arguments.data), arguments.out, arguments.overwrite, True, devices
    with at_scheduler(arguments.scheduler) as cluster, _printing_warnings():
        found, notes = conduct(
            *given, cluster, lambda own: hardware.announce(own, cluster=cluster), cores()
        )
    print(found, flush=True)
    for note in notes:
        print("Warning:", "\n".join(map(printable, note.splitlines())), file=sys.stderr)
    print(f"Results are in {arguments.out}.", file=sys.stderr)
    complete = all(result.summary["complete"] for result in found.results.values())
    return 0 if complete and not found.failed else 3


def doctor(arguments: Namespace) -> int:
    from jsvar.cli.doctor import examine

    return examine(arguments)
