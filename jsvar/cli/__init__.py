"""The command line. Nothing heavy is imported before a command needs it."""

import argparse
import gc
import io
import os
import sys
from collections.abc import Sequence

from jsvar.samplers.methods import method_names
from jsvar.support.errors import InputError, LostCluster
from jsvar.support.version import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jsvar",
        description="Large Bayesian structural VARs with sign and ranking restrictions.",
        epilog="Exit status: 0 done, 1 a fault, 2 bad input, 3 stopped before the target.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jsvar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    init = command("init", "write an example's data and config, to start from")
    init.add_argument(
        "folder", metavar="DIR", nargs="?", default=".", help="where to write them (default: here)"
    )

    edit = command("edit", "open a model in the browser, where each change redraws its responses")
    edit.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?",
        help="the model's TOML file, or a data file to start from (default: the example)",
    )
    edit.add_argument(
        "--port", metavar="N", type=int, default=0, help="where to listen (default: a free port)"
    )
    edit.add_argument("--no-browser", action="store_true", help="only print the address")

    check = command("check", "show what is read, and whether the restrictions can hold")
    run = command("run", "estimate a model and save its draws; run it again to resume")
    compare = command("compare", "run a model and each of its [variants], and line them up")
    backtest = command("backtest", "score the forecasts that the model would have made")
    for each in (check, run, compare, backtest):
        each.add_argument("config", metavar="CONFIG", help="the model's TOML file")
        each.add_argument("--data", metavar="FILE", help="read this file in place of the config's")
    for each in (run, compare, backtest):
        each.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    backtest.add_argument(
        "--first", metavar="DATE", required=True, help="the first period to be forecast"
    )
    backtest.add_argument(
        "--steps", metavar="N", type=int, help="how far to look ahead (default: as in [forecast])"
    )
    run.add_argument("--method", metavar="M", help=f"the sampler: {', '.join(method_names())}")
    run.add_argument("--draws", metavar="N", type=int, help="how many draws to deliver")
    run.add_argument("--seed", metavar="S", type=int, help="the seed, which fixes the result")
    run.add_argument("--max-seconds", metavar="T", type=float, help="the most time to search")
    run.add_argument(
        "--devices", metavar="N", type=int, help="how many GPUs or cores to use (default: all)"
    )
    run.add_argument("--overwrite", action="store_true", help="replace another run in DIR")
    compare.add_argument(
        "--overwrite", action="store_true", help="replace the runs of variants that were edited"
    )
    hosts = run.add_argument_group("several processes")
    hosts.add_argument(
        "--distributed", action="store_true", help="share the run among the tasks of srun or mpirun"
    )
    hosts.add_argument(
        "--coordinator", metavar="HOST:PORT", help="without a launcher: where process 0 listens"
    )
    hosts.add_argument(
        "--num-processes", metavar="N", type=int, help="without a launcher: how many there are"
    )
    hosts.add_argument(
        "--process-id", metavar="I", type=int, help="without a launcher: this one's number, from 0"
    )

    report = command("report", "write DIR/report.html and DIR/figures/ for a saved run")
    export = command("export", "write DIR/results.xlsx for a saved run")
    for each in (report, export):
        each.add_argument("folder", metavar="DIR", help="the folder that the run was saved to")
    export.add_argument(
        "--overwrite", action="store_true", help="replace a workbook that was edited"
    )

    study = command("study", "run a Monte Carlo study; run it again to resume, or to share it")
    study.add_argument("config", metavar="CONFIG", help="the study's TOML file")
    study.add_argument("--out", metavar="DIR", required=True, help="the folder for the results")
    study.add_argument(
        "--max-seconds", metavar="T", type=float, help="the most time for each search"
    )

    for group in (hosts, study, compare, backtest):
        group.add_argument(
            "--scheduler",
            metavar="ADDRESS",
            help="let the workers of this Dask cluster do the work; it may be a scheduler file",
        )

    doctor = command("doctor", "list the devices, check each, and time it beside the CPU")
    for each in (run, study, compare, backtest, doctor):
        each.add_argument(
            "--platform", choices=["cpu", "gpu"], help="use this kind of device, or else refuse"
        )
    return parser


def _keep_freed_memory() -> None:
    """glibc gives each batch's arrays back to the system, which must then clear them again."""
    if sys.platform == "linux":
        import ctypes

        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(-1, 2**26)  # M_TRIM_THRESHOLD
            mallopt(-2, 2**24)  # M_TOP_PAD
            mallopt(-3, 2**24)  # M_MMAP_THRESHOLD


def program() -> int:
    """`main` as a process of its own. Collecting garbage less often saves it seconds."""
    gc.set_threshold(200_000)
    _keep_freed_memory()
    try:
        return main()
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # JAX's own cache, if the user has one, logs a false alarm for each kernel that it loads.
    # Real failures are raised as exceptions.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    try:
        from jsvar.cli import commands

        return getattr(commands, arguments.command)(arguments)
    except InputError as error:
        print(f"jsvar: {error}", file=sys.stderr)
        return 2
    except LostCluster as error:
        print(
            f"jsvar: {error}. The work so far is safe, and the same command resumes it.",
            file=sys.stderr,
        )
        return 3
    except KeyboardInterrupt:
        print("jsvar: interrupted.", file=sys.stderr)
        return 3
