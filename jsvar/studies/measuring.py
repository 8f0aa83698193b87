"""One method on one replication: what its search found, and whether its bands cover the truth."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Sequence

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


def coverage_columns(horizons: Sequence[int]) -> dict[str, tuple[str, int]]:
    """Those of single horizons, with the band and the horizon of each."""
    return {f"{band}_h{horizon}": (band, horizon) for horizon in horizons for band in BANDS}


def measure(
    plan: Plan, row: Row, replication: Replication, devices: Devices, stop: threading.Event
) -> Section | None:
    """The row's figures, or None if it was interrupted."""
    fitted, settings = (
        replication.fitted,
        dataclasses.replace(
            plan.settings, method=row.method, seed=plan.seed(*row.labels().values())
        ),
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
        if found.ending == "done" or (found.draws >= FEWEST_DRAWS and not outcome.unmixed):
            coverage = _coverage(plan, replication, *outcome.draws[:2])
        warnings = [*warnings_of(outcome), *filter(None, [outcome.unmixed])]
    stopped = found.ending == "chain" or (found.ending == "time" and not plan.timed)
    return {
        "status": "stopped" if stopped else "done",
        "candidates": found.store.candidates,
        "admissible": found.store.admissible,
        "ess": outcome.ess if outcome.prepared.fitted.chain else found.store.kish,
        "seconds": found.seconds + outcome.chain_seconds,
        "log10_probability": probability,
        "log10_probability_se": error,
        "draws": found.draws,
        **coverage,
        "message": " ".join(warnings),
    }


def _coverage(
    plan: Plan,
    replication: Replication,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
) -> dict[str, float | None]:
    """The share of true responses inside each pointwise band, less those held at zero."""
    truth, lags, horizon = replication.truth, replication.fitted.lags, plan.settings.horizon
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
    if plan.options.all_zeros or replication.scheme.zeros:
        # A zero leaves a band of rounding errors, tiny beside the residuals.
        residual = np.median(np.linalg.norm(impact, axis=2), axis=0)
        free = ~(np.abs(edges).max(axis=0) <= ZERO * residual[:, None])
        if not replication.scheme.zeros:  # then a far response that has died away is no zero
            free |= np.logical_or.accumulate(free)
    inside = {
        name: (low <= true) & (true <= high)
        for name, low, high in zip(BANDS, edges[::2], edges[1::2], strict=True)
    }
    shares = {name: each[free] for name, each in inside.items()}
    shares |= {k: inside[b][h][free[h]] for k, (b, h) in coverage_columns(plan.horizons).items()}
    return {name: float(each.mean()) if each.size else None for name, each in shares.items()}
