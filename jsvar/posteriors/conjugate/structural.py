"""The keys of [model] beside [equations]: the prior on the lags and the variances, given A.

The notation is that of Baumeister and Hamilton (2015), and the early sample is from 2019.
"""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.data.sample import Sample
from jsvar.dates.periods import as_text, label, locate
from jsvar.posteriors.conjugate.settings import CHAIN_KEYS, read_settings
from jsvar.posteriors.posterior import DUMMY_KEYS, EQUATIONS
from jsvar.posteriors.regression import Regression
from jsvar.support.errors import InputError, check_names, positive_number, shown
from jsvar.support.jsonable import Section

OWN_KEYS = ("kappa", "persistence", "early")
KEYS = (*OWN_KEYS, "random_walk", "shrinkage", "intercept_variance", "prior_only")
DEFAULTS = {"kappa": 2, "shrinkage": 0.04, "intercept_variance": 100, "persistence": 1}
_LEAST_KAPPA = 0.2  # below which a precision's quantiles underflow
_EARLY = 'early = { until = "1975-01", weight = 0.5 }'
_CLOSED = "the lags and the variances are integrated out in closed form, which needs"
_REASONS = {
    **dict.fromkeys(
        ["volatility", "errors", "pandemic"],
        f"{_CLOSED} normal errors of one size. Use exclude or early for unusual periods",
    ),
    **dict.fromkeys(
        ["gaps", "aggregate"], f"{_CLOSED} every cell of the data. Shorten the sample instead"
    ),
    "hyperparameters": "shrinkage and kappa are held where you set them",
    **dict.fromkeys(
        DUMMY_KEYS,
        'a belief about lags is a line of priors, such as "lags(supply.price) ~ conjugate(0, 0.1)"',
    ),
    **dict.fromkeys(
        ["scale", "covariance"], "the prior on the variances comes from the data and from kappa"
    ),
    "instruments": "no line of priors can use one",
    "foreign": "every equation has the lags of all variables",
}
_USUAL = dict(zip(CHAIN_KEYS, ["refuse", {}, "constant", "normal", "mode"], strict=True))


class StructuralSettings(NamedTuple):
    """1 / d_i ~ Gamma(kappa, rate kappa a_i' S a_i), and b_i ~ N(eta a_i + c_i, d_i M)."""

    kappa: float
    cross_product: Float[np.ndarray, "n n"]  # S
    variances: Float[np.ndarray, " k"]  # the diagonal of M, for the columns of a `Regression`
    eta: Float[np.ndarray, "k n"]
    weights: Float[np.ndarray, " T"]  # w_t
    early: Bool[np.ndarray, " T"]


def check_keys(settings: Section, where: str) -> None:
    """Refuse each key that can't apply, with the reason."""
    if (prior := settings.get("prior", EQUATIONS)) != EQUATIONS:
        raise InputError(
            f"{where}: [equations] has a prior of its own, so it takes no prior = {shown(prior)}. "
            "Remove that key."
        )
    for key, reason in _REASONS.items():
        if key in settings and not (key in _USUAL and repr(settings[key]) == repr(_USUAL[key])):
            raise InputError(f"{where}: {key} can't apply to [equations]: {reason}. Remove {key}.")
    if isinstance(settings.get("lags"), list | tuple | range | np.ndarray):
        raise InputError(
            f"{where}: [equations] takes one number of lags, since its evidence comes from a run. "
            "To choose, run each on the same sample, and compare log_marginal_likelihood."
        )


def _number(value: Any, name: str, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {shown(value)}.")
    return float(value)


def _early(value: Any, sample: Sample) -> tuple[Bool[np.ndarray, " T"], float]:
    """Which rows of the likelihood are early, and their weight."""
    rows, index = np.flatnonzero(sample.used), sample.series.index
    if value is None:
        return rows < 0, 1.0
    if isinstance(value, Mapping):
        check_names(value, ("until", "weight"), "key", "early")
    if not isinstance(value, Mapping) or len(value) < 2:
        raise InputError(f"early needs its last period and its weight, as in {_EARLY}.")
    try:
        early = rows <= (last := locate(index, as_text(value["until"]), edge=True)[1])
    except InputError as error:
        raise InputError(f"early: {error}") from None
    if early.all():
        raise InputError(f"early: no period comes after {label(index, last)}. End it sooner.")
    return early, _number(value["weight"], "The weight of early", 0, 1)


def _cross_product(data: Regression, own: int, rows: Bool[np.ndarray, " T"]) -> np.ndarray:
    """That of the residuals of each variable's AR(p), with an intercept and `own` regressors."""
    (y, x), n = (data.y[rows], data.x[rows]), data.y.shape[1]
    if len(y) < (needed := data.lags + own + n + 2):
        whose, cure = ("", "Use a longer sample") if rows.all() else (" early", "End early later")
        raise InputError(
            f"The prior is scaled by autoregressions, which need {needed}{whose} periods after the "
            f"initial lags, and there are {len(y)}. {cure}, or use fewer lags."
        )
    residuals = np.empty_like(y)
    for i in range(n):
        columns = x[:, np.r_[i : data.slopes : n, data.slopes + 1 : data.slopes + 1 + own]]
        columns = (columns - columns.mean(axis=0)) / columns.std(axis=0).clip(1e-300)
        centred = y[:, i] - y[:, i].mean()
        residuals[:, i] = centred - columns @ np.linalg.lstsq(columns, centred)[0]
    return residuals.T @ residuals / len(y)


def minnesota_part(settings: Section, cross_product: np.ndarray) -> dict[str, Any]:
    """The settings of the Minnesota prior that has the same variances."""
    given = {key: settings[key] for key in ("random_walk",) if key in settings}
    given |= {key: settings.get(key, DEFAULTS[key]) for key in ("shrinkage", "intercept_variance")}
    return given | {"prior": "minnesota", "scale": np.diag(cross_product)}


def on_persistence(settings: Section, read: StructuralSettings) -> list[str]:
    """If the user's persistence applies to no variable."""
    if settings.get("persistence", 1) in (0, 1) or read.eta.any():
        return []
    return [
        "persistence has no effect, since it applies to the variables under random_walk, and there "
        "are none. List some there, or remove it."
    ]


def read_structural(sample: Sample, settings: Section) -> StructuralSettings:
    stated, data = {**DEFAULTS, **settings}, Regression.of(sample)
    early, weight = _early(stated.get("early"), sample)
    cross_product = _cross_product(data, sample.own_regressors, early if early.any() else ~early)
    if (exact := np.diag(cross_product) <= 1e-20 * data.y.var(axis=0)).any():
        raise InputError(
            f'"{sample.variables[exact.argmax()]}" follows its own lags exactly'
            f"{' in the early periods' * bool(early.any())}, so the prior has no scale for it. "
            f"Drop it{', or end early later' * bool(early.any())}."
        )
    prior = read_settings(sample, minnesota_part(stated, cross_product))
    shrinkage, k = positive_number(stated["shrinkage"], "shrinkage"), data.x.shape[1]
    return StructuralSettings(
        _number(stated["kappa"], "kappa", _LEAST_KAPPA, 1e6),
        cross_product,
        prior.fixed(k) + shrinkage * prior.decay(sample.lags, k),
        _number(stated["persistence"], "persistence", -1, 1) * prior.mean(k),
        np.where(early, weight, 1.0),
        early,
    )
