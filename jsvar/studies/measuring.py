"""One method on one replication: what its search found, and whether its bands cover the truth."""

import dataclasses
import threading
import time
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.engine import resampling, search
from jsvar.engine.ledger import Ledger, capacity_for
from jsvar.engine.workers import Workers
from jsvar.results.analysis.answers import summarise
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.analysis.responses import ZERO
from jsvar.runs.identification import Identification, Session
from jsvar.runs.settings import Settings
from jsvar.studies.plan import Job, Plan, Replication
from jsvar.var.responses import impulse_responses

BANDS = {"coverage68": (0.16, 0.84), "coverage90": (0.05, 0.95)}
FEWEST_DRAWS = 100  # for the bands of a search that the clock ended


def measure(
    plan: Plan, job: Job, replication: Replication, stop: threading.Event
) -> dict[str, Any] | None:
    """The job's figures, or None if it was interrupted. Use it under `precision.computing`."""
    settings = dataclasses.replace(plan.settings, method=job.method, seed=plan.seed(*job))
    identification = Identification(replication.fitted, replication.scheme, settings)
    with identification.workers() as workers:
        started = time.perf_counter()
        if plan.timed:
            ledger, ending = _use_all_the_time(settings, workers, stop)
        else:
            ledger, ending = identification.gather(workers, Session(stop=stop))
        seconds = time.perf_counter() - started
        if ending == "signal":
            return None
        draws = settings.draws
        if ending == "time":
            draws = resampling.supported(ledger, draws)
        indices, counts = resampling.resample(ledger, draws)
        summary = identification.summary(ledger, indices, counts)
        coverage = {}
        if ending == "done" or draws >= FEWEST_DRAWS:
            impact, coefficients = identification.replay(workers, indices, counts)
            coverage = _coverage(replication, impact, coefficients, settings.horizon)
    return {
        "status": "stopped" if ending == "time" and not plan.timed else "done",
        "candidates": ledger.candidates,
        "admissible": ledger.admissible,
        "ess": ledger.kish,
        "seconds": seconds,
        "log10_probability": summary["log10_probability"],
        "log10_probability_se": summary["log10_probability_se"],
        "draws": draws,
        **coverage,
        "message": " ".join(summary["warnings"]),
    }


def _use_all_the_time(
    settings: Settings, workers: Workers, stop: threading.Event
) -> tuple[Ledger, search.Ending]:
    """Search with no stopping rule. The ledger counts every candidate and keeps a bounded few."""
    started = time.perf_counter()
    ledger, count = Ledger(settings.seed, capacity_for(settings.draws)), workers.grain
    left = settings.max_seconds
    while left > 0 and not stop.is_set():
        began, end = time.perf_counter(), ledger.candidates + count
        ledger.add(workers.weigh(np.arange(ledger.candidates, end, dtype=np.uint64)), end)
        now = time.perf_counter()
        left = settings.max_seconds - (now - started)
        size = min(count * min(search.ROUND_SECONDS, left) / (now - began), search.LARGEST_ROUND)
        count = workers.grain * max(1, round(size / workers.grain))
    return ledger, "signal" if left > 0 else "time"


def _coverage(
    replication: Replication,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    horizon: int,
) -> dict[str, float]:
    """The share of true responses inside each pointwise band, less those held at zero."""
    truth, lags = replication.truth, replication.fitted.lags
    (draws, n, _), m = impact.shape, len(replication.scheme.shocks)
    system = [truth.coefficients[None], truth.impact[None, :, :m]]
    [true] = over_draws(impulse_responses, system, horizon=horizon)
    levels, parts = [level for band in BANDS.values() for level in band], []
    for block in blocks(m, draws * (horizon + 1) * n):
        each = [coefficients, impact[:, :, block]]
        responses = over_draws(impulse_responses, each, horizon=horizon, lags=lags)
        parts.append(summarise(responses, levels)[2:])
    edges = np.concatenate(parts, axis=3)
    free = np.ones(true.shape, bool)
    if replication.scheme.zeros:  # they leave bands of rounding errors, tiny beside the residuals
        residual = np.median(np.linalg.norm(impact, axis=2), axis=0)
        free = ~(np.abs(edges).max(axis=0) <= ZERO * residual[:, None])
    return {
        name: float(((low <= true) & (true <= high))[free].mean())
        for name, low, high in zip(BANDS, edges[::2], edges[1::2], strict=True)
    }
