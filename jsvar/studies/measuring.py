"""One method on one replication: what its search found, and whether its bands cover the truth."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.results.analysis.answers import summarise
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.units import ZERO
from jsvar.runs.cautions import warnings_of
from jsvar.runs.finding import find
from jsvar.runs.preparation import prepare, start_workers
from jsvar.runs.recipes import by_search_alone
from jsvar.runs.replay import replay
from jsvar.runs.session import Session
from jsvar.runs.summary import log10_probability
from jsvar.studies.plan import Job, Plan, Replication
from jsvar.var.responses import responses

BANDS = {"coverage68": (0.16, 0.84), "coverage90": (0.05, 0.95)}
FEWEST_DRAWS = 100  # for the bands of a search that the clock ended


def measure(
    plan: Plan, job: Job, replication: Replication, session: Session
) -> dict[str, Any] | None:
    """The job's figures, or None if it was interrupted. Use it under `precision.computing`."""
    settings = dataclasses.replace(plan.settings, method=job.method, seed=plan.seed(*job))
    prepared = prepare(
        replication.fitted,
        replication.scheme,
        settings,
        recipe=by_search_alone(job.method)._replace(proposal=plan.proposal_edition),
        devices=session.devices,
    )
    with start_workers(prepared, session.devices, tuned=plan.timed) as workers:
        found = find(prepared, workers, session, plan.timed)
        if found.ending == "signal":
            return None
        coverage = {}
        if found.ending == "done" or found.draws >= FEWEST_DRAWS:
            coverage = _coverage(replication, *replay(prepared, workers, found), settings.horizon)
    probability, error = log10_probability(prepared, found)
    return {
        "status": "stopped" if found.ending == "time" and not plan.timed else "done",
        "candidates": found.ledger.candidates,
        "admissible": found.ledger.admissible,
        "ess": found.ledger.kish,
        "seconds": found.seconds,
        "log10_probability": probability,
        "log10_probability_se": error,
        "draws": found.draws,
        **coverage,
        "message": " ".join(warnings_of(prepared, found)),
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
