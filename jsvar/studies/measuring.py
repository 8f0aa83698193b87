"""One method on one replication: what its search found, and whether its bands cover the truth."""

from __future__ import annotations

import dataclasses
import threading

import numpy as np
from jaxtyping import Float

from jsvar.backend.precision import computing
from jsvar.engine.checkpoint import Provenance
from jsvar.engine.devices import Devices
from jsvar.results.analysis.answers import summarise
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.units import ZERO
from jsvar.runs.model import Model
from jsvar.runs.run import Session, run
from jsvar.runs.warnings import warnings_of
from jsvar.studies.plan import Plan, Replication, Row
from jsvar.support.jsonable import Section
from jsvar.var.responses import responses

BANDS = {"coverage68": (0.16, 0.84), "coverage90": (0.05, 0.95)}
FEWEST_DRAWS = 100  # for the bands of a search that the clock ended


def measure(
    plan: Plan, row: Row, replication: Replication, devices: Devices, stop: threading.Event
) -> Section | None:
    """The row's figures, or None if it was interrupted."""
    fitted, settings = (
        replication.fitted,
        dataclasses.replace(plan.settings, method=row.method, seed=plan.seed(*row)),
    )
    model = Model(
        fitted.settings, fitted.sample, replication.scheme, settings, fitted, timed=plan.timed
    )
    outcome = run(
        model, stop=stop, session=Session(devices, known=Provenance(row.method, plan.options))
    )
    found, (probability, error), coverage = outcome.search, outcome.log10_probability, {}
    if found.ending == "signal":
        return None
    with computing():
        if found.ending == "done" or found.draws >= FEWEST_DRAWS:
            coverage = _coverage(replication, *outcome.draws[:2], settings.horizon)
        warnings = warnings_of(outcome)
    return {
        "status": "stopped" if found.ending == "time" and not plan.timed else "done",
        "candidates": found.store.candidates,
        "admissible": found.store.admissible,
        "ess": found.store.kish,
        "seconds": found.seconds,
        "log10_probability": probability,
        "log10_probability_se": error,
        "draws": found.draws,
        **coverage,
        "message": " ".join(warnings),
    }


def _coverage(
    replication: Replication,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    horizon: int,
) -> dict[str, float]:
    """The share of true responses inside each pointwise band, less those held at zero."""
    truth, lags = replication.truth, replication.fitted.lags
    (draws, n, _), m = impact.shape, len(replication.scheme.shocks)
    true_lags = (len(truth.coefficients) - 1) // n
    true = responses(
        np.asarray(truth.coefficients), np.asarray(truth.impact)[:, :m], horizon, true_lags
    )
    levels, parts = [level for band in BANDS.values() for level in band], []
    for block in blocks(m, draws * (horizon + 1) * n):
        each = [coefficients, impact[:, :, block]]
        paths = over_draws(responses, each, horizon=horizon, lags=lags)
        parts.append(summarise(paths, levels)[2:])
    edges = np.concatenate(parts, axis=3)
    free = np.ones(true.shape, bool)
    if replication.scheme.zeros:  # they leave bands of rounding errors, tiny beside the residuals
        residual = np.median(np.linalg.norm(impact, axis=2), axis=0)
        free = ~(np.abs(edges).max(axis=0) <= ZERO * residual[:, None])
    return {
        name: float(((low <= true) & (true <= high))[free].mean())
        for name, low, high in zip(BANDS, edges[::2], edges[1::2], strict=True)
    }
