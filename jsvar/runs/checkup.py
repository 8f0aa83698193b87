"""Whether a device gives known answers, and how fast it searches a model of the paper's size."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.engine.devices import Devices
from jsvar.engine.workers import Workers
from jsvar.posteriors.pool import from_draws
from jsvar.posteriors.posterior import fitted_of
from jsvar.restrictions import build_scheme
from jsvar.runs.preparation import Prepared, prepare, start_workers
from jsvar.runs.settings import Settings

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
    scheme = build_scheme({"s": ["a, b > 0"]}, fitted.variables, None)
    prepared = prepare(fitted, scheme, Settings(method), devices=devices)
    with start_workers(prepared, devices, tuned=True) as workers:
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


def rate(prepared: Prepared, devices: Devices, seconds: float) -> tuple[float, float]:
    """Candidates a second, and the seconds of compiling."""
    with start_workers(prepared, devices, tuned=True) as workers:
        count = workers.grain
        while (spent := _timed(workers, count)) < seconds / 8:  # which also warms it up
            count *= 2
        count = workers.grain * max(1, round(count * seconds / spent / workers.grain))
        return count / _timed(workers, count), workers.compile_seconds


def _timed(workers: Workers, count: int) -> float:
    started = time.perf_counter() - workers.compile_seconds
    workers.weigh(np.arange(count, dtype=np.uint64))
    return time.perf_counter() - workers.compile_seconds - started
