"""Results from made-up draws around a known VAR, so that no test here needs a sampler."""

import dataclasses

import numpy as np
import pandas as pd

from jsvar.data.aggregation import Aggregate
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.results import Result
from jsvar.results.assembly import build_draws, completed

VARIABLES = ("gdp", "cpi", "rate")
SHOCKS = {"supply": ["gdp > 0"], "policy": ["rate > 0 at 0..2"]}
SUMMARY = {
    "method": "made up",
    "seed": 0,
    "ess": 37.5,
    "candidates": 12_345,
    "admissible": 99,
    "log10_probability": -2.5,
    "log10_probability_se": 0.01,
    "tail_index": None,
    "shrinkage": {"own": 0.2, "cross": 0.002},
    "log_marginal_likelihood": -123.456,
    "complete": True,
    "warnings": [],
    "seconds": {"fit": 0.5, "compile": 1.0, "search": 2.0, "total": 4.0},
    "devices": ["cpu:0"],
    "versions": {"jsvar": "0.1.0"},
}


def parameters(rng, n, lags, exogenous=0):
    """Coefficients (k, n) of a stable VAR, and a Cholesky factor."""
    slopes = [rng.normal(0, 0.15 / (lag * n**0.5), (n, n)) for lag in range(1, lags + 1)]
    slopes[0] += 0.6 * np.eye(n)
    coefficients = np.vstack([rng.normal(size=(1, n)), *slopes, rng.normal(size=(exogenous, n))])
    return coefficients, np.eye(n) + np.tril(rng.normal(0, 0.5 / n**0.5, (n, n)), -1)


def recursion(coefficients, lags, past, exogenous, residuals):
    """The rows that follow `past`, by the VAR's definition."""
    rows = list(past)
    for z, u in zip(exogenous, residuals, strict=True):
        rows.append(np.concatenate([[1], *rows[: -lags - 1 : -1], z]) @ coefficients + u)
    return np.array(rows[len(past) :])


def ingredients(
    *,
    draws=40,
    variables=VARIABLES,
    shocks=SHOCKS,
    lags=2,
    horizon=8,
    rows=40,
    exogenous=(),
    trend=False,
    index=None,
    left_out=(),
    spread=0.02,
    turn=0.15,
    noise=1.0,
    seed=0,
):
    """The arguments of build_result. `spread` moves the coefficients and `turn` the rotation."""
    rng, n = np.random.default_rng(seed), len(variables)
    index = pd.period_range("1990Q1", periods=rows, freq="Q") if index is None else index
    z = pd.DataFrame(rng.normal(size=(len(index), len(exogenous))), index, list(exogenous))
    if trend:
        z["trend"] = np.arange(1.0, len(index) + 1)
    truth, factor = parameters(rng, n, lags, z.shape[1])
    start = rng.normal(size=(lags, n))
    residuals = noise * rng.normal(size=(len(index) - lags, n)) @ factor.T
    y = np.vstack([start, recursion(truth, lags, start, z.to_numpy()[lags:], residuals)])
    used = np.arange(len(index)) >= lags
    used[list(left_out)] = False
    centre = np.linalg.qr(rng.normal(size=(n, n)))[0]
    q, r = np.linalg.qr(centre + turn * rng.normal(size=(draws, n, n)) / n**0.5)
    rotations = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]
    return {
        "impact": noise * factor @ rotations,
        "coefficients": truth + spread * rng.normal(size=(draws, *truth.shape)),
        "variables": variables,
        "shocks": shocks,
        "lags": lags,
        "horizon": horizon,
        "sample": Sample(pd.DataFrame(y, index, list(variables)), z, used, lags, trend),
        "config": {"model": {"lags": lags, "prior": "asymmetric"}, "shocks": shocks},
        "summary": SUMMARY | {"draws": draws},
    }


def build_result(*arrays, summary, **model):
    draws = build_draws(*arrays, **model)
    return Result(draws, completed(summary, draws))


def made_up(**options):
    return build_result(**ingredients(**options))


def with_gaps(kind, **options):
    """Monthly ingredients to 1993-07, with a late start, a hole and a ragged end.

    GDP is quarterly, unless `kind` is "holes". Each draw has its own scales and filled values.
    """
    given = ingredients(index=pd.period_range("1990-01", "1993-07", freq="M"), **options)
    series, rng, count = (
        given["sample"].series.copy(),
        np.random.default_rng(1),
        len(given["impact"]),
    )
    aggregates = {} if kind == "holes" else {"gdp": Aggregate(kind, 3)}
    if aggregates:
        figures = np.convolve(series["gdp"], aggregates["gdp"].weights)[: len(series)]
        series["gdp"] = np.where(series.index.month % 3 == 0, figures, np.nan)
    series.iloc[:3, 1] = series.iloc[20, 1] = series.iloc[-2:, 0] = series.iloc[-1, 2] = np.nan
    sample = dataclasses.replace(
        given["sample"], series=series, aggregates=aggregates, random_scale=True
    )
    filled = given["sample"].series.to_numpy()[sample.unknown]
    scale = np.exp(rng.normal(0, 0.4, (count, len(series))))
    given["config"]["model"]["scale"] = [0.5] * 3
    noise = rng.normal(0, 0.1, (count, len(filled))) * ~sample.observed[sample.unknown]
    latent = Latent(filled + noise, scale)
    return given | {"sample": sample, "latent": latent}
