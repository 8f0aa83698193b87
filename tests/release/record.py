"""Record what a release stores, and what each of its half-done runs ends with.

Run it with that release installed, on a folder of configs: python record.py format1
It uses public names alone, and leaves whatever is already recorded as it is.
"""

import contextlib
import functools
import json
import math
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np

import jsvar

MORE_DRAWS = 50  # that the finished result is extended to
SLOW_CLOCK = 10**6  # times the real seconds, so that a resumed run can be told from a fresh one
QUESTIONS = {
    "responses": {"horizon": 4, "cumulate": ["gdp"]},
    "fevd": {},
    "structural_shocks": {},
    "history": {},
    "median_target": {},
    "probability": {"statements": ["gdp > 0.5 at 1", "rate > 0"], "shock": "supply"},
}


def slowly(config, out, **options):
    real = time.perf_counter
    with mock.patch("time.perf_counter", lambda: SLOW_CLOCK * real()):
        jsvar.run(config, out, max_seconds=math.inf, **options)


def record_end(folder, result):
    arrays = {name: getattr(result, name).values for name in ("irf", "sigma", "coefficients")}
    np.savez_compressed(folder / "end.npz", summary=json.dumps(result.summary), **arrays)


def record_checkpoint(folder):
    """The checkpoint alone, as after a kill, and the draws of a run that was never stopped."""
    with tempfile.TemporaryDirectory() as out:
        slowly(folder / "model.toml", out, draws=25)
        shutil.copy(Path(out, "checkpoint.npz"), folder)
    record_end(folder, jsvar.run(folder / "model.toml"))


def record_result(folder):
    slowly(folder / "model.toml", folder / "out")
    result = jsvar.load(folder / "out")
    tables = {name: getattr(result, name)(**options) for name, options in QUESTIONS.items()}
    # Every seventh row keeps the file small.
    figures = {name: table.select_dtypes("float").values[::7] for name, table in tables.items()}
    np.savez_compressed(folder / "answers.npz", **figures)
    record_end(folder, jsvar.run(folder / "model.toml", draws=MORE_DRAWS))


def stopping(stop, sound):
    """The default process, which calls `stop` once it has served `sound` replications."""
    served = set()

    @functools.wraps(jsvar.simulate)
    def process(generator, signs, **design):
        if signs is not None:  # None in the trial calls
            served.add(generator)
            if len(served) > sound:
                stop()
        return jsvar.simulate(generator, signs=signs, **design)

    return process


def record_study(folder):
    """Stopped by a signal and then by a crash, which leaves rows done, begun and untouched."""
    signalled = stopping(lambda: signal.raise_signal(signal.SIGTERM), 1)
    crashed = stopping(mock.Mock(side_effect=KeyboardInterrupt), 0)
    for process in (signalled, crashed):
        with contextlib.suppress(KeyboardInterrupt):
            jsvar.study(folder / "study.toml", folder / "out", process=process)
    with tempfile.TemporaryDirectory() as out:
        jsvar.study(folder / "study.toml", out)
        shutil.copy(Path(out, "results.csv"), folder / "end.csv")


def main(root):
    jobs = dict.fromkeys(sorted(root.glob("checkpoints/*")), record_checkpoint)
    jobs |= {root / "result": record_result, root / "study": record_study}
    for folder, job in jobs.items():
        if folder.is_dir() and not any(folder.glob("end.*")):
            job(folder)
    for lock in root.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
