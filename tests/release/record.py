"""Record what a release stores, and what each of its half-done runs ends with.

Run it with that release installed, on a folder of configs: python record.py format2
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
import pandas as pd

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
FUTURE = {"steps": 2, "exogenous": pd.DataFrame({"money": [0.0, 0.1]})}
SCENARIO = FUTURE | {"conditions": {"gdp": [0.5]}, "driven_by": "supply", "reweight": True}
LATER_QUESTIONS = {  # which format 1 couldn't answer
    "responses": {"joint": 0.68},
    "history": {"change": 4, "since": "2000Q1"},
    "exogenous_responses": {},
    "bounds": {},
    "forecast": FUTURE,
    "plausibility": SCENARIO,
}
EQUATION_QUESTIONS = {"parameters": {}, "forecast": {"steps": 2}}
STATE_QUESTIONS = {"filled": {}, "volatility": {}, "hyperparameters": {}, "forecast": {"steps": 2}}
WARMUP = 192  # sweeps
MOST_NUMBERS = 4000  # that are recorded of an array


def questions(folder):
    if folder.name == "equations":
        return QUESTIONS | EQUATION_QUESTIONS
    if folder.name == "chains":
        return QUESTIONS | STATE_QUESTIONS
    return QUESTIONS if folder.parent.name == "format1" else QUESTIONS | LATER_QUESTIONS


def thinned(array):
    """All of a small array, and evenly spaced entries of a large one."""
    array = np.asarray(array)
    return array if array.size <= MOST_NUMBERS else array.ravel()[:: 1 + array.size // 1000]


def slowly(config, out, **options):
    real = time.perf_counter
    with mock.patch("time.perf_counter", lambda: SLOW_CLOCK * real()):
        jsvar.run(config, out, max_seconds=math.inf, **options)


def record_end(folder, result):
    arrays = {name: thinned(getattr(result, name)) for name in ("irf", "sigma", "coefficients")}
    np.savez_compressed(folder / "end.npz", summary=json.dumps(result.summary), **arrays)


def record_checkpoint(folder):
    """The checkpoint alone, as after a kill, and the draws of a run that was never stopped."""
    with tempfile.TemporaryDirectory() as out:
        slowly(folder / "model.toml", out, draws=25)
        shutil.copy(Path(out, "checkpoint.npz"), folder)
    record_end(folder, jsvar.run(folder / "model.toml"))


def record_answers(folder):
    result = jsvar.load(folder / "out")
    tables = {name: getattr(result, name)(**given) for name, given in questions(folder).items()}
    # Every seventh row keeps the file small.
    figures = {name: table.select_dtypes("float").values[::7] for name, table in tables.items()}
    np.savez_compressed(folder / "answers.npz", **figures)


def record_result(folder):
    slowly(folder / "model.toml", folder / "out")
    record_answers(folder)
    record_end(folder, jsvar.run(folder / "model.toml", draws=MORE_DRAWS))


def record_chains(folder):
    """A checkpoint from just after the warm-up, while it is small, and the finished result."""
    with tempfile.TemporaryDirectory() as out:
        sweeps = 0
        while sweeps <= WARMUP:
            jsvar.run(folder / "model.toml", out, max_seconds=0.05)
            with np.load(checkpoint := Path(out, "checkpoint.npz")) as archive:
                sweeps = archive["chain.sweeps"]
        shutil.copy(checkpoint, folder)
    (result := jsvar.run(folder / "model.toml")).save(folder / "out")
    record_answers(folder)
    record_end(folder, result)


def record_external(folder):
    """A result of another model's draws, with no data and with a prior on responses."""
    frame = pd.read_csv(folder.parent / "data.csv", index_col="date")[["gdp", "cpi"]]
    first = jsvar.identify(jsvar.fit(frame, 1), {"any": ["gdp > 0"]}, draws=200)
    result = jsvar.identify(
        jsvar.from_draws(first.sigma, first.coefficients, variables=["gdp", "cpi"]),
        {"supply": ["gdp > 0", "cpi < 0"]},
        draws=25,
        horizon=2,
        response_prior=lambda draw: -draw.impact[0, 0],
    )
    result.save(folder / "out")
    record_end(folder, result)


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
    jobs |= {root / "external": record_external, root / "chains": record_chains}
    jobs |= {root / "equations": record_result}
    for folder, job in jobs.items():
        if folder.is_dir() and not any(folder.glob("end.*")):
            job(folder)
    for lock in root.rglob("*.lock"):
        lock.unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
