"""Two effects of a prior that users don't expect: that of the order, and too small shocks."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from jsvar.backend.platforms import in_threads
from jsvar.backend.precision import computing
from jsvar.data.sample import Sample
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.conjugate import asymmetric, minnesota
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.posteriors.contract import Distribution, ReducedForm, shifted_draws
from jsvar.posteriors.diagnostics import NEAR_LOWEST
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.regression import Regression
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section
from jsvar.support.wording import quoted
from jsvar.var.responses import responses

TOO_SMALL = 0.8  # of `shock_size`
HORIZON, DRAWS, MOST_SHOCKS, _BATCH = 20, 400, 40, 25  # of the measure of the order
# A series looks stationary with a first autocorrelation below this, and a Dickey-Fuller statistic
# below its 5% point.
_PERSISTENT, _DICKEY_FULLER = 0.85, -2.9


def _mending(settings: Section) -> str:
    """The change of keys that leads to an order-free prior with the estimated covariance."""
    keys = 'covariance = "estimated"'
    if settings["prior"] == "asymmetric":
        keys = f'prior = "minnesota" and {keys}'
    dropped = [key for key in ("shrinkage", "foreign") if key in settings]
    return f"set {keys}" + f", and remove {' and '.join(dropped)}" * bool(dropped)


def _reversal(sample: Sample) -> Int[np.ndarray, " n"]:
    """Within the foreign block, and within the rest."""
    blocks = np.split(np.arange(len(sample.variables)), [sample.foreign])
    return np.concatenate([block[::-1] for block in blocks])


def has_order(fitted: Fitted) -> bool:
    """Whether the variables could be listed in another order, which would change the prior."""
    if fitted.settings.get("prior") != "asymmetric" or fitted.sample is None:
        return False
    return bool((np.diff(_reversal(fitted.sample)) < 0).any())


def on_order(fitted: Fitted, named: bool) -> list[str]:
    """Under `asymmetric`, if the user hasn't `named` it, or if `cross` is on its lower bound."""
    if fitted.settings["prior"] != "asymmetric" or len(fitted.variables) == 1:
        return []
    cross = fitted.shrinkage["cross"] if isinstance(fitted.shrinkage, dict) else np.inf  # sampled
    mending = _mending(fitted.settings)
    first, last = fitted.variables[0], fitted.variables[-1]
    if cross <= NEAR_LOWEST:
        return [
            "The asymmetric prior depends on the order of the variables, and here the order "
            f"decides: shrinkage cross is {cross:.2g}, so the lag matrix has turned triangular. No "
            f'variable\'s lags can move those listed before it, as "{last}" can\'t move "{first}", '
            f"and such responses get bands that are far too narrow. For a prior without an order, "
            f"{mending}."
        ]
    if named or not has_order(fitted):
        return []
    return [
        "The default prior depends on the order of the variables: it pulls the lag matrix towards "
        "a triangular one, in which later variables don't move earlier ones. Another order often "
        f"moves responses by more than their s.d. For a prior without an order, {mending}. To keep "
        'this one, set prior = "asymmetric"; jsvar check measures the effect.'
    ]


class OrderEffect(NamedTuple):
    """By how many posterior s.d. reversing the variables moves the generalised responses."""

    largest: float
    typical: float  # the root mean square
    variable: str  # of the largest
    shock: str
    horizon: int


def generalised_responses(
    reduced: ReducedForm, lags: int, shocks: Int[np.ndarray, " m"]
) -> Float[np.ndarray, "*draw horizon n m"]:
    """Psi_h Sigma e_j / sqrt(Sigma_jj), which no ordering enters (Pesaran and Shin 1998)."""
    rows = reduced.factor[..., shocks, :]
    impact = reduced.factor @ (rows / np.linalg.norm(rows, axis=-1, keepdims=True)).mT
    return responses(reduced.coefficients, impact, HORIZON, lags)


def _centre_and_sd(
    distribution: Distribution, lags: int, shocks: Int[np.ndarray, " m"]
) -> Float[np.ndarray, "2 horizon n m"]:
    """The responses at the posterior mean, and their s.d. over the draws."""
    factor = np.linalg.cholesky(distribution.mean_sigma())
    centre = generalised_responses(distribution.mean()._replace(factor=factor), lags, shocks)

    def sums(indices: UInt64[np.ndarray, " b"]) -> Float[np.ndarray, "2 horizon n m"]:
        reduced, _ = shifted_draws(distribution, None, candidate_keys(0, indices))
        gaps = generalised_responses(reduced, lags, shocks) - centre
        return np.stack([gaps.sum(axis=0), np.square(gaps, out=gaps).sum(axis=0)])

    batches = np.arange(DRAWS, dtype=np.uint64).reshape(-1, _BATCH)
    mean, square = np.sum(in_threads(sums, batches), axis=0) / DRAWS
    return np.stack([centre, np.sqrt(square - mean**2)])


def order_effect(fitted: Fitted) -> OrderEffect | None:
    """At the same shrinkage and break. Of many shocks it takes `MOST_SHOCKS`, evenly spaced."""
    if not has_order(fitted) or (sample := fitted.sample) is None:
        return None
    order, n = _reversal(sample), len(fitted.variables)
    shocks = np.unique(np.linspace(0, n - 1, MOST_SHOCKS).round().astype(int))
    scale = read_settings(sample, fitted.settings).scale[order]
    settings = {**fitted.settings, "shrinkage": fitted.shrinkage, "scale": scale}
    sample = dataclasses.replace(sample, series=sample.series.iloc[:, order])
    with computing():
        other = asymmetric.PRIOR.read(sample, settings)(Regression.of(sample)).distribution
        centre, sd = _centre_and_sd(fitted.distribution, fitted.lags, shocks)
        moved, moved_sd = _centre_and_sd(other, fitted.lags, order[shocks])[:, :, order]
    shifts = np.abs(moved - centre) / np.maximum(sd, moved_sd)
    horizon, i, j = np.unravel_index(shifts.argmax(), shifts.shape)
    names = fitted.variables[i], fitted.variables[shocks[j]]
    return OrderEffect(float(shifts.max()), float(np.mean(shifts**2) ** 0.5), *names, int(horizon))


def reference_variances(sample: Sample, settings: Section) -> Float[np.ndarray, " n"] | None:
    """The errors' variances under `minnesota` with the estimated covariance, at its best shrinkage
    and without dummy priors. None if that can't be fitted."""
    kept = "random_walk", "scale", "intercept_variance", "scaled_regressors"
    other = {key: settings[key] for key in kept if key in settings} | {"covariance": "estimated"}
    try:
        estimate = minnesota.PRIOR.read(sample, other)(Regression.of(sample))
    except InputError:
        return None
    return np.diag(estimate.distribution.mean_sigma())


def shock_size(distribution: Distribution, variances: Float[np.ndarray, " n"]) -> float:
    """The median ratio of the errors' s.d. to those of `reference_variances`."""
    return float(np.median(np.sqrt(np.diag(distribution.mean_sigma()) / variances)))


def _stationary_walks(sample: Sample, settings: Section) -> tuple[list[str], int]:
    """The random walks of the prior that look stationary, and the number of all its walks."""
    walks, (y, x, scale) = read_settings(sample, settings).random_walk, sample.likelihood().at(None)
    now, before = ((v - v.mean(axis=0)) / scale[:, None] for v in (y, x[:, 1 : 1 + len(walks)]))
    squares = np.square(before).sum(axis=0)
    slope = (now * before).sum(axis=0) / squares
    error = np.sqrt(np.square(now - slope * before).mean(axis=0) / squares)
    stationary = walks & (slope < _PERSISTENT) & (slope - 1 < _DICKEY_FULLER * error)
    return [sample.variables[i] for i in np.flatnonzero(stationary)], int(walks.sum())


def on_size(fitted: Fitted) -> list[str]:
    """If `shock_size` is small."""
    if fitted.shock_size is None or fitted.shock_size >= TOO_SMALL or fitted.sample is None:
        return []
    names, walks = _stationary_walks(fitted.sample, fitted.settings)
    also = ""
    if names and len(names) == walks:
        also = ' The series look stationary, so also set random_walk = "none".'
    elif names:
        also = f" Also leave out of random_walk the series that look stationary: {quoted(names)}."
    return [
        f"The shocks may be too small: the errors' s.d. is typically {fitted.shock_size:.2f} of "
        "what it is when the prior on their covariance is estimated. A fixed prior does this with "
        "many variables and few periods, and it shrinks the responses and the forecast bands too. "
        f"To mend it, {_mending(fitted.settings)}.{also}"
    ]
