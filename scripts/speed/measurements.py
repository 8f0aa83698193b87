"""The benchmark's single measurements. `parts.py` runs each in a process of its own."""

import json
import os
import sys
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
from baseline import Baseline
from threadpoolctl import threadpool_limits

import jsvar
from jsvar.backend.precision import computing
from jsvar.engine import resampling
from jsvar.engine.checkpoint import Options, Provenance
from jsvar.engine.devices import Devices
from jsvar.posteriors.fitting import fit_sample, sample_of
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.public import fitted_of
from jsvar.restrictions import Scheme, build_scheme
from jsvar.runs.model import Model, read_model
from jsvar.runs.preparation import prepare
from jsvar.runs.run import Session, run, search_with
from jsvar.runs.spec import Settings, Spec
from jsvar.runs.summary import result_of
from jsvar.support.events import ignore


def simulated(shocks: int, signs: int) -> tuple[Fitted, dict[str, list[str]]]:
    """100 variables, 250 rows and 4 lags, with true signs on random variables.

    The process is the paper's with its cross effects halved, since at this size it would explode.
    """
    n, rows, lags, random = 100, 250, 4, np.random.default_rng(0)
    slopes = [random.uniform(-0.1, 0.1, (n, n))]
    slopes += [random.normal(0, 0.05 / lag**2, (n, n)) for lag in range(2, lags + 1)]
    np.fill_diagonal(slopes[0], random.uniform(0, 0.5, n))
    impact = random.standard_normal((n, n))
    np.fill_diagonal(impact, random.uniform(0.5, 1.5, n))
    y = random.standard_normal((rows + 50, n)) @ impact.T
    for t in range(lags, len(y)):
        y[t] += sum(slope @ y[t - lag] for lag, slope in enumerate(slopes, 1))
    frame = pd.DataFrame(y[-rows:], columns=[f"y{i}" for i in range(n)])
    return fitted_of(jsvar.fit(frame, lags, random_walk="none")), {
        f"s{j}": [
            f"y{i} {'>' if impact[i, j] > 0 else '<'} 0"
            for i in random.choice(n, signs, replace=False)
        ]
        for j in range(shocks)
    }


def variant(folder: str, name: str) -> tuple[Fitted, dict[str, list[str]]]:
    """us35, "recursive" in all its shocks, or with its monetary shock from an "instrument".

    That is one posterior draw of the shock, with three times its variance in noise.
    """
    read = read_model(Spec.of(Path(folder) / "us35.toml"))
    frame, variables = read.table.frame, read.scheme.variables
    shocks = {
        s: [x.text for x in read.scheme.lines if x.shock == j]
        for j, s in enumerate(read.scheme.shocks)
    }
    posterior = jsvar.fit(frame, **read.model)
    if name == "recursive":
        return fitted_of(posterior), {each: [f"cholesky({each})"] for each in variables}
    drawn = jsvar.identify(posterior, shocks, draws=20, horizon=0)
    values = drawn.structural_shocks(shocks="monetary", draws=True).values[0].ravel()
    noisy = values + 3**0.5 * np.random.default_rng(0).standard_normal(len(values))
    frame = frame.assign(z=pd.Series(noisy, frame.index[-len(values) :]))
    posterior = jsvar.fit(frame, **read.model, instruments=["z"])
    return fitted_of(posterior), shocks | {"monetary": ["instrument(z)"]}


def load(folder: str, model: str, keep: int | None, extra: dict) -> tuple[Fitted, Scheme]:
    """A config's model with its first `keep` shocks and `extra` lines, or "SHOCKSxSIGNS"."""
    if model[0].isdigit():
        fitted, shocks = simulated(*map(int, model.split("x")))
    elif model in ("recursive", "instrument"):
        fitted, shocks = variant(folder, model)
    else:
        read = read_model(Spec.of(Path(folder) / f"{model}.toml"))
        settings = {key: value for key, value in read.model.items() if key != "seasonal"}
        fitted = fit_sample(sample_of(read.table, settings), settings)
        shocks = {
            name: [line.text for line in read.scheme.lines if line.shock == j] + extra.get(name, [])
            for j, name in enumerate(read.scheme.shocks[:keep])
        }
    return fitted, build_scheme(shocks, fitted.variables, fitted.sample)


# The sequential sampler with no SMC, no second-order shift, and omega over all dates at once.
PLAIN = Options(may_use_smc=False, second_order=False, by_window=False)


def model_of(fitted: Fitted, scheme: Scheme, settings: Settings) -> Model:
    return Model(fitted.settings, fitted.sample, scheme, settings, fitted)


def search(
    fitted: Fitted, scheme: Scheme, settings: Settings, devices: int | None, plain: bool = False
) -> dict[str, Any]:
    """One search on the code that a long one gets. Its seconds have the pilot, and no compiling."""
    with computing():
        known = Provenance(settings.method, PLAIN if plain else Options())
        prepared = prepare(model_of(fitted, scheme, settings), known=known)
        with prepared.workers(Devices(devices), tuned=True) as workers:
            found = search_with(prepared, workers, Session(), ignore, threading.Event())
    store, parts = (
        found.store,
        {
            "fit": fitted.seconds,
            "compile": prepared.compile_seconds + workers.compile_seconds,
            "search": found.earlier_seconds + found.seconds,
        },
    )
    seconds = parts["search"]
    return {
        "candidates/s": store.candidates / seconds,
        "admissible/s": store.admissible / seconds,
        "ess/s": resampling.ess(found.counts) / seconds,
        "kish/candidate": store.kish / store.candidates,
        "log10_probability": store.log10_probability()[0],
        "tail_index": store.tail_index(),
        "draws": found.draws,
        "device": f"{workers.devices.count} x {workers.devices.kind}",
        **parts,
    }


def over_seeds(fitted: Fitted, scheme: Scheme, draws: int) -> dict[str, float]:
    """The s.d. of the mean responses over twenty seeds, against sd / sqrt(ess)."""
    means, errors = [], []
    for seed in range(20):
        result = result_of(run(model_of(fitted, scheme, Settings("auto", draws, seed, horizon=4))))
        means.append((irf := result.irf.values).mean(axis=0))
        errors.append(irf.var(axis=0) / result.summary["ess"])
    free = (expected := np.mean(errors, axis=0)) > 1e-24
    ratio = np.sqrt(np.mean(np.var(means, axis=0, ddof=1)[free] / expected[free]))
    return {"ratio": float(ratio)}


def bounds(fitted: Fitted, scheme: Scheme) -> dict[str, float]:
    """The seconds of a second conditional run for 1,000 draws, and of its bounds."""
    for _ in range(2):
        started = time.perf_counter()
        result = result_of(run(model_of(fitted, scheme, Settings(rotation="conditional"))))
    ran = time.perf_counter()
    result.bounds()
    return {"run": ran - started, "bounds": time.perf_counter() - ran}


def baseline(fitted: Fitted, scheme: Scheme, method: str) -> dict[str, float]:
    """On one core, with one BLAS thread."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # this thread only
    with threadpool_limits(1):
        rates = Baseline(fitted, scheme, method == "numpy-cmy").measure(3)
    os.sched_setaffinity(0, cores)
    return rates


def measure(
    folder: str,
    model: str,
    methods: list[str],
    seconds: float,
    draws: int = 1000,
    keep: int | None = None,
    extra: dict | None = None,
    devices: int | None = None,
    rounds: int = 3,
) -> dict[str, Any]:
    """Each method's median round. They take turns, since a shared machine's speed drifts."""
    if devices:
        jax.config.update("jax_num_cpu_devices", devices)
    fitted, scheme = load(folder, model, keep, extra or {})
    found: dict[str, list[dict[str, Any]]] = {method: [] for method in methods}
    for method in methods * rounds:
        if method.startswith("numpy"):
            found[method].append(baseline(fitted, scheme, method))
        elif method == "bounds":
            return {method: bounds(fitted, scheme)}
        elif method == "conditional":
            settings = Settings("auto", draws // 5, max_seconds=seconds, rotation=method)
            found[method].append(search(fitted, scheme, settings, devices))
        elif method == "seeds":
            return {method: over_seeds(fitted, scheme, draws)}
        else:
            plain = method == "plain"
            settings = Settings("sequential" if plain else method, draws, max_seconds=seconds)
            found[method].append(search(fitted, scheme, settings, devices, plain))
    return {
        method: sorted(each, key=lambda one: one["candidates/s"])[rounds // 2]
        | {"compile": each[0].get("compile")}
        for method, each in found.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(**json.loads(sys.argv[1]))))
