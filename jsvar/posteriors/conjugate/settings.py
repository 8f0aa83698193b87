"""The settings that the Minnesota-type priors share, read and checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg

from jsvar.data.sample import Sample
from jsvar.support.errors import InputError, check_names, positive_number
from jsvar.support.jsonable import Section

CHAIN_KEYS = ("gaps", "aggregate", "volatility", "errors", "hyperparameters")
SHRINKING_KEYS = (
    "random_walk",
    "shrinkage",
    "scale",
    "intercept_variance",
    "pandemic",
    "prior_only",
    *CHAIN_KEYS,
)
_CHI2_MEDIAN = 0.455  # of a squared standard normal
_ENOUGH = 16  # rows of a series with gaps, without which an AR(4) would fit them too well


class MinnesotaSettings(NamedTuple):
    """The settings of a Minnesota-type prior, other than its shrinkage."""

    scale: Float[np.ndarray, " n"]  # s_i^2
    random_walk: Bool[np.ndarray, " n"]
    deterministic: Float[np.ndarray, " d"]  # prior variances of the intercept and the regressors
    foreign: int = 0

    def mean(self, k: int) -> Float[np.ndarray, "k n"]:
        """mu: 1 on the first own lag of a random walk, 0 elsewhere."""
        return np.eye(k, len(self.scale)) * self.random_walk

    def fixed(self, k: int) -> Float[np.ndarray, " k"]:
        """The prior variances that no shrinkage scales, and 0 for the lags."""
        return np.pad(self.deterministic, (k - len(self.deterministic), 0))

    def decay(self, lags: int, k: int) -> Float[np.ndarray, " k"]:
        """1 / (l^2 s_j^2) for lag l of variable j, and 0 for deterministic regressors."""
        decay = 1 / np.outer(np.arange(1, lags + 1) ** 2, self.scale).ravel()
        return np.pad(decay, (0, k - len(decay)))


def _windows(sample: Sample, variable: str, lags: int = 4) -> Int[np.ndarray, "T 1+lags"]:
    """The rows of the likelihood, before any break, that have a figure and so many of its lags."""
    aggregate, seen = sample.aggregate(variable), np.zeros(len(sample.series), bool)
    seen[aggregate.rows(sample.series[variable].to_numpy())] = True
    rows = np.flatnonzero(sample.used[: sample.pandemic.first if sample.pandemic else None])
    windows = rows[rows >= lags * aggregate.periods, None] - aggregate.periods * np.arange(lags + 1)
    return windows[seen[windows].all(axis=1)]


def autoregression_variances(
    sample: Sample, regressors: int = 0, robust: bool = False
) -> Float[np.ndarray, " n"]:
    """s_i^2: the mean squared residual of an AR(4) with intercept, from row max(p, 4) on.

    It also has the first `regressors` exogenous ones, and ends before any break. The `robust` form
    takes the median. A series of lower frequency is converted as a random walk would be. One
    with gaps that leave few such rows gets an AR(1).
    """
    exogenous, variances = sample.exogenous.to_numpy(float)[:, :regressors], []
    for name, series in zip(sample.variables, sample.series.to_numpy().T, strict=True):
        aggregate, rows = sample.aggregate(name), _windows(sample, name)
        if len(rows) < _ENOUGH + regressors and np.isnan(series).any():
            rows = _windows(sample, name, 1)
        if len(rows) <= 5 + regressors:
            raise _too_few_rows(sample, name, regressors)
        basis = aggregate.of(exogenous, rows[:, 0])
        basis = basis - basis.mean(axis=0)
        basis = linalg.orth(basis / np.abs(basis).max(axis=0).clip(1e-300)) if regressors else basis
        window = series[rows] - series[rows].mean(axis=0)
        window = window - basis @ (basis.T @ window)
        slopes = np.linalg.lstsq(window[:, 1:], window[:, 0], rcond=None)[0]
        squares = (window[:, 0] - window[:, 1:] @ slopes) ** 2
        typical = np.median(squares) / _CHI2_MEDIAN if robust else np.mean(squares)
        variances.append(typical / aggregate.variance)
    return np.array(variances)


def _too_few_rows(sample: Sample, variable: str, regressors: int) -> InputError:
    if sample.series[variable].isna().any():
        return InputError(
            f'"{variable}" has too few figures in a row to scale the prior by. Leave it out. Or '
            "list the variance of each variable's surprises in [model], like scale = "
            f"{[1.0] * len(sample.variables)}."
        )
    return InputError(
        f"Too few rows to scale the prior by an AR(4) with {regressors} exogenous regressors. "
        "Use a longer sample or fewer regressors, or give each variable's variance as scale."
    )


def read_settings(sample: Sample, settings: Section) -> MinnesotaSettings:
    """The user's regressors have variance intercept_variance / mean(x^2), which suits any units.

    An old checkpoint may switch that off, by `scaled_regressors`, which is no key of a config.
    """
    own = sample.own_regressors if settings.get("scaled_regressors", True) else 0
    robust = settings.get("volatility") == "stochastic" or settings.get("errors") == "t"
    scale = _scale(settings.get("scale"), sample, own, robust)
    random_walk = _random_walk(settings.get("random_walk", "all"), sample.variables)
    sizes = np.ones(1 + sample.exogenous.shape[1])
    sizes[1 : 1 + own] = np.mean(sample.exogenous.to_numpy(float)[sample.used, :own] ** 2, axis=0)
    variance = positive_number(settings.get("intercept_variance", 100), "intercept_variance")
    variances = variance / sizes
    variances[0] *= sample.constant
    return MinnesotaSettings(scale, random_walk, variances, sample.foreign)


def _random_walk(value: Any, variables: Sequence[str]) -> Bool[np.ndarray, " n"]:
    if isinstance(value, str) and value in ("all", "none"):
        return np.full(len(variables), value == "all")
    if isinstance(value, str | Mapping) or not np.iterable(value):
        raise InputError(f'random_walk must be "all", "none" or a list of names, not {value!r}.')
    names = list(value)
    check_names(names, variables, "variable", "random_walk")
    return np.array([name in names for name in variables])


def _scale(value: Any, sample: Sample, regressors: int, robust: bool) -> Float[np.ndarray, " n"]:
    """s_i^2 as given, or else the residual variance of each variable's AR(4)."""
    n = len(sample.variables)
    if value is not None:
        if isinstance(value, str | Mapping) or not np.iterable(value) or len(list(value)) != n:
            raise InputError(f"scale must be a list of {n} variances, one for each variable.")
        return np.array([positive_number(entry, "Each scale") for entry in value])
    scale = autoregression_variances(sample, regressors, robust)
    exact = scale <= 1e-20 * np.nanvar(sample.series.to_numpy(), axis=0)
    if exact.any() and sample.pandemic:
        raise InputError(
            f'"{sample.variables[exact.argmax()]}" has no surprises before the pandemic, so the '
            "prior has no scale for it. Drop it, or list it under exogenous."
        )
    if exact.any():
        raise InputError(
            f'"{sample.variables[exact.argmax()]}" follows its own four lags'
            f"{' and the regressors' * bool(regressors)} exactly, as a trend or a seasonal "
            "pattern does. Drop it, or list it under exogenous."
        )
    return scale
