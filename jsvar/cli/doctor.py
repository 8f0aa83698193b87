"""`jsvar doctor`: the devices, a check of each against closed forms, and their speed."""

import math
import platform
import time
from argparse import Namespace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.api import fit
from jsvar.backend.lazy import jax
from jsvar.backend.platforms import gpu_plugin, memory_of
from jsvar.backend.precision import computing
from jsvar.cli import hardware
from jsvar.engine.devices import Devices
from jsvar.engine.workers import Workers
from jsvar.posteriors.external import from_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.public import fitted_of
from jsvar.runs.model import model_on
from jsvar.runs.preparation import Prepared, prepare
from jsvar.runs.spec import Spec
from jsvar.studies import designs, patterns
from jsvar.support.version import __version__
from jsvar.support.wording import devices_named

SECONDS = 1.5  # of each timing
VARIABLES, ROWS, LAGS, SHOCKS, SIGNS, RANKINGS = 35, 145, 5, 8, 97, 8
METHODS = ("sequential", "cmy")  # in float64, and behind a screen in float32
LIMIT = 5.0  # standard errors
_CANDIDATES, _CORRELATION = 2**15, -0.6


class Check(NamedTuple):
    what: str
    found: float
    exact: float
    allowed: float  # the largest difference

    @property
    def passed(self) -> bool:
        return abs(self.found - self.exact) <= self.allowed


def closed_forms(devices: Devices, method: str) -> list[Check]:
    """Two unit variances with correlation r, and one shock that raises both variables.

    The shock's column is at an angle t that is uniform on an arc of length pi - acos r. The first
    response is cos t, whose mean there is (1 + r) / (pi - acos r).
    """
    r, arc = _CORRELATION, math.pi - math.acos(_CORRELATION)
    fitted = fitted_of(from_draws([[[1, r], [r, 1]]], np.zeros((1, 3, 2)), variables=["a", "b"]))
    spec = Spec({"shocks": {"s": ["a, b > 0"]}, "sampler": {"method": method}})
    prepared = prepare(model_on(fitted, spec), devices)
    with prepared.workers(devices, tuned=True) as workers:
        indices, logs = workers.weigh(np.arange(_CANDIDATES, dtype=np.uint64))
        if not len(logs):
            return [Check("probability", 0.0, arc / (2 * math.pi), 0.0)]
        columns = workers.propose(indices, first_code=False).rotation[:, :, 0]
    weights, rejected = np.exp(logs), (0, _CANDIDATES - len(logs))
    mean = float(weights @ columns[:, 0] / weights.sum())
    deviations = np.pad(weights * (columns[:, 0] - mean), rejected) * _CANDIDATES / weights.sum()
    everyone = np.pad(weights, rejected)
    lengths = np.linalg.norm(columns, axis=1)
    return [
        Check("probability", float(everyone.mean()), arc / (2 * math.pi), _allowed(everyone)),
        Check("mean response", mean, (1 + r) / arc, _allowed(deviations)),
        Check("length in float64", float(lengths[np.abs(lengths - 1).argmax()]), 1.0, 1e-13),
    ]


def _allowed(terms: Float[np.ndarray, " b"]) -> float:
    """For their mean."""
    return LIMIT * float(terms.std()) / math.sqrt(len(terms)) + 1e-12


def _rate(prepared: Prepared, devices: Devices, seconds: float) -> tuple[float, float]:
    """Candidates a second, and the seconds of compiling."""
    with prepared.workers(devices, tuned=True) as workers:
        count = workers.grain
        while (spent := _timed(workers, count)) < seconds / 8:  # which also warms it up
            count *= 2
        count = workers.grain * max(1, round(count * seconds / spent / workers.grain))
        return count / _timed(workers, count), workers.compile_seconds


def _timed(workers: Workers, count: int) -> float:
    started = time.perf_counter() - workers.compile_seconds
    workers.weigh(np.arange(count, dtype=np.uint64))
    return time.perf_counter() - workers.compile_seconds - started


def examine(arguments: Namespace) -> int:
    chosen = hardware.choose(arguments.platform)
    each = [Devices([device]) for device in chosen.all()]
    cpu = [] if chosen.is_cpu else _cpu()
    _say(f"jsvar {__version__}, Python {platform.python_version()}, JAX {version('jax')}")
    _say(f"GPU plugin: {gpu_plugin() or 'none'}")
    _say(f"A run here uses: {devices_named(chosen.facts())}")
    for text in chosen.warnings():
        _say(f"Warning: {text}")
    with computing():
        _say("\nClosed forms (a probability, a mean response, and double precision)")
        sound = [devices for devices in [*each, *cpu] if _is_sound(devices)]
        if failed := len(each) + len(cpu) - len(sound):
            _say(f"\n{failed} of {len(each) + len(cpu)} devices FAILED. Don't use them.")
            return 1
        _time([*cpu, *(each[:1] if len(each) > 1 and not chosen.is_cpu else []), chosen])
    _say("\nEvery device passed.")
    return 0


def _say(text: str) -> None:
    print(text, flush=True)


def _cpu() -> list[Devices]:
    try:
        return [Devices(jax.local_devices(backend="cpu")[:1])]
    except RuntimeError:
        _say("JAX_PLATFORMS leaves out the CPU, so there is nothing to compare with.")
        return []


def _is_sound(devices: Devices) -> bool:
    (device,), faults = devices.all(), []
    for method in METHODS:
        try:
            with devices.as_default():
                checks = closed_forms(devices, method)
        except jax.errors.JaxRuntimeError as error:
            faults.append(f"{method}: {str(error).splitlines()[0]}")
            continue
        faults += [
            f"{method}, {check.what}: {check.found:.15g}, and it should be {check.exact:.15g}"
            for check in checks
            if not check.passed
        ]
    memory = f", {size / 2**30:.1f} GiB for JAX" if (size := memory_of(device)) else ""
    _say(f"  {device} ({device.device_kind}{memory}): {'FAILED' if faults else 'passed'}")
    for fault in faults:
        _say(f"    {fault}")
    return not faults


def _model() -> tuple[Fitted, Spec]:
    """Simulated, with the sizes of the paper's largest."""
    names = list(designs.simulate(0, VARIABLES, ROWS, LAGS).data.columns)
    pattern = patterns.generate(0, names, SHOCKS, SIGNS, RANKINGS)
    truth = designs.simulate(0, VARIABLES, ROWS, LAGS, pattern.signs)
    shrinkage = {"own": 0.1, "cross": 0.01}
    fitted = fitted_of(fit(truth.data, LAGS, random_walk="none", shrinkage=shrinkage))
    return fitted, Spec({"shocks": pattern.shocks(truth)})


def _time(choices: list[Devices]) -> None:
    """The first is the yardstick."""
    size = f"{VARIABLES} variables, {SHOCKS} shocks and {SIGNS + RANKINGS} restrictions"
    _say(f"\nSpeed on a simulated model of {size}")
    _say(f"  {'Method':<12}{'Candidates/s':>14}{'Ratio':>8}{'Compile, s':>12}  Devices")
    fitted, spec = _model()
    for method in METHODS:
        with choices[0].as_default():
            model = model_on(fitted, spec.with_changes({"sampler.method": method}))
            prepared, rates = prepare(model, choices[0]), []
        for devices in choices:
            rate, compiling = _rate(prepared, devices, SECONDS)
            rates.append(rate)
            figures = f"{rate:>14,.0f}{rate / rates[0]:>8.1f}{compiling:>12.1f}"
            _say(f"  {method:<12}{figures}  {devices_named(devices.facts())}")
