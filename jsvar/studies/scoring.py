"""One origin of a backtest: the model as it would have been fitted then, and its scores."""

from __future__ import annotations

import dataclasses
import threading
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from jsvar.backend.arrays import grown
from jsvar.backend.precision import computing
from jsvar.data import Sample, Table
from jsvar.data.regressors import deterministic
from jsvar.dates.periods import locate_range, spell
from jsvar.engine.devices import Devices
from jsvar.posteriors.fitting import fit_sample, named_columns, sample_of
from jsvar.results.analysis.batches import over_draws
from jsvar.results.analysis.forecasts.request import future_of
from jsvar.results.draws import Draws
from jsvar.runs.predictive import drawn
from jsvar.support.jsonable import Section, plain
from jsvar.var.paths import error_variances

SCORES = ("actual", "mean", "sd", "autoregression", "crps", "log_score", "pit")
_SHIFTS = 8  # pairs that each draw is in, for the CRPS


class Plan(NamedTuple):
    """All that an origin needs. An origin is the number of rows that are known."""

    table: Table
    sample: Sample  # the whole
    model: Section
    steps: int
    draws: int
    seed: int
    max_seconds: float

    def known_at(self, origin: int) -> tuple[Sample, Section]:
        """The sample and [model], without later dates and regressors that have not yet varied."""
        whole, model = self.sample, {k: v for k, v in self.model.items() if k != "instruments"}
        index, frame = whole.series.index, self.table.frame.iloc[:origin]
        if whole.pandemic and not whole.used[whole.pandemic.first : origin].any():
            del model["pandemic"]
        spans = [locate_range(index, str(each)) for each in np.atleast_1d(model.get("exclude", []))]
        model["exclude"] = [
            f"{spell(index, first)}..{spell(index, min(last, origin - 1))}"
            for first, last in spans
            if first < origin
        ]
        own, rows = named_columns(model, "exogenous"), frame[whole.used[:origin]]
        idle = [
            name for name in own if np.ptp(np.append(rows[name], [0] * (not whole.constant))) == 0
        ]
        model["exogenous"] = [name for name in own if name not in idle]
        table = dataclasses.replace(self.table, frame=frame.drop(columns=idle), instruments=None)
        return sample_of(table, model, "[model]"), model

    def scored(self, devices: Devices, origin: int, stop: threading.Event) -> Section:
        """The record of its job."""
        sample, model = self.known_at(origin)
        seed = int(np.random.SeedSequence([self.seed, origin]).generate_state(1)[0])
        index, ahead = self.table.frame.index, slice(origin, origin + self.steps)
        with computing(), devices.as_default():
            # Only the last origin's warnings are given, so the others' shocks aren't measured.
            known = {} if origin == len(index) - 1 else {"shock_size": 1.0}
            fitted = fit_sample(sample, model, known, room=len(index) - 1, in_numpy=True)
            fitted, draws = drawn(fitted, self.draws, seed, devices, self.max_seconds, stop)
            built = deterministic(index[ahead], sample.trend, sample.seasonal, first=origin + 1)
            regressors = pd.concat(
                [self.table.frame[model["exogenous"]].iloc[ahead], built], axis=1
            )
            mean, variance = moments(draws, regressors, seed)
            actual = self.sample.series.to_numpy()[ahead]
            found = {"actual": actual, **scores(mean, variance, actual)}
            found["autoregression"] = autoregressions(draws.require_sample("backtest"), len(actual))
        return plain({"status": "done", **found, "warnings": fitted.warnings})


def moments(
    draws: Draws, regressors: pd.DataFrame, seed: int
) -> tuple[Float[np.ndarray, "draw steps n"], Float[np.ndarray, "draw steps n"]]:
    """The mean and the variance of each figure in each draw, given one path of its s_t.

    A series of lower frequency has the figure that would be published for a window ending then.
    """
    sample, future = (
        draws.require_sample("backtest"),
        future_of(draws, regressors, seed, "backtest"),
    )
    each = [sample.aggregate(name).weights[::-1] for name in sample.variables]
    window, steps = max(map(len, each)), len(regressors)
    weights = np.column_stack([grown(own, window) for own in each])
    past = draws.data((len(sample.series) + np.arange(1 - window, 0)).clip(0), "backtest").y
    y = np.hstack([np.broadcast_to(past, (len(draws), *past.shape[-2:])), future.paths()])
    mean = np.sum(
        [w * y[:, window - 1 - lag :][:, :steps] for lag, w in enumerate(weights)], axis=0
    )
    given, working = [draws.coefficients, draws.impact, future.scales], 2 * steps * len(each) ** 2
    return mean, over_draws(error_variances, given, [weights], working, lags=draws.lags)


def _mean_distance(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """E|X| for a normal X, averaged over the draws."""
    z = mean / (sd := np.sqrt(variance))
    return (mean * special.erf(z / 2**0.5) + sd * (2 / np.pi) ** 0.5 * np.exp(-z * z / 2)).mean(0)


def scores(
    mean: Float[np.ndarray, "draw *cell"],
    variance: Float[np.ndarray, "draw *cell"],
    actual: Float[np.ndarray, "*cell"],
) -> dict[str, Float[np.ndarray, "*cell"]]:
    """Of the draws' mixture of normals.

    The CRPS is E|X - y| - E|X - X'| / 2 (Grimit et al. 2006), with the second term from pairs of
    draws that lie far apart in any chain. `pit` is the mixture's probability below the outcome.
    """
    count, z = len(mean), (actual - mean) / np.sqrt(variance)
    pairs = (
        _mean_distance(mean - np.roll(mean, shift, 0), variance + np.roll(variance, shift, 0))
        for shift in np.maximum(np.arange(1, _SHIFTS + 1) * count // (2 * _SHIFTS + 1), 1)
    )
    logs = -(z * z + np.log(2 * np.pi * variance)) / 2
    return {
        "mean": mean.mean(axis=0),
        "sd": np.sqrt(variance.mean(axis=0) + mean.var(axis=0)),
        "crps": _mean_distance(mean - actual, variance) - sum(pairs) / (2 * _SHIFTS),
        "log_score": special.logsumexp(logs, axis=0) - np.log(count),
        "pit": special.ndtr(z).mean(axis=0),
    }


def autoregressions(sample: Sample, steps: int) -> Float[np.ndarray, "steps n"]:
    """Each series' forecast from an AR(`lags`) with an intercept, by least squares.

    It takes the likelihood's rows that have all their lags, and fills gaps with its own forecasts.
    A series of lower frequency has as many of its own periods as span those lags.
    """
    forecasts, rows = np.full((steps, len(sample.variables)), np.nan), len(sample.series)
    for i, name in enumerate(sample.variables):
        y, period = np.append(sample.series[name], [np.nan] * steps), sample.aggregate(name).periods
        back, seen = period * np.arange(1, -(-sample.lags // period) + 1), np.isfinite(y)
        fit = np.flatnonzero(seen[:rows] & sample.used & (np.arange(rows) >= back[-1]))
        fit = fit[seen[fit[:, None] - back].all(axis=1)]
        if len(fit) <= len(back) + 1:
            continue
        x, centre = y[fit[:, None] - back], y[fit].mean()
        slopes = np.linalg.lstsq(x - x.mean(axis=0), y[fit] - centre)[0]
        for row in range(fit[-1] + period, rows + steps, period):
            y[row] = y[row] if seen[row] else centre + (y[row - back] - x.mean(axis=0)) @ slopes
        forecasts[:, i] = y[rows:]
    return forecasts
