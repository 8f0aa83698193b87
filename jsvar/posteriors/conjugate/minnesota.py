"""The natural conjugate Minnesota prior, with its two optional dummy-observation priors.

Sigma ~ InvWishart(n + 1 + e, c e diag(s^2)) and A ~ N(mu, Sigma kron V). e and c are 1 unless the
covariance is estimated. `glp` has both dummy priors, and hyperpriors on their looseness and on the
shrinkage (Giannone, Lenza and Primiceri 2015).
"""

from __future__ import annotations

from functools import partial

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jsvar.data.sample import Sample
from jsvar.posteriors.conjugate.normal_inverse_wishart import (
    NormalInverseWishart,
    normal_inverse_wishart,
)
from jsvar.posteriors.conjugate.settings import SHRINKING_KEYS, MinnesotaSettings, read_settings
from jsvar.posteriors.conjugate.triangular import intercept_first
from jsvar.posteriors.contract import ChainPrior, Estimate, Estimator, Prior, RegressionPrior
from jsvar.posteriors.hyper import marginal_likelihood, mode
from jsvar.posteriors.hyper.hyperprior import Covariance
from jsvar.posteriors.hyper.objective import check_rows, term_of
from jsvar.posteriors.posterior import DUMMY_KEYS
from jsvar.posteriors.regression import Regression, ridge
from jsvar.support.errors import InputError, positive_number, shown
from jsvar.support.jsonable import Section

_START = 0.04  # of the search for the shrinkage


def dummy_observations(
    data: Regression,
    walks: Bool[np.ndarray, " n"],
    sum_of_coefficients: float | None,
    single_unit_root: float | None,
) -> Regression:
    """Rows that pull the VAR towards unit roots, at the mean ybar of the first p estimation rows.

    They are the rows of diag(ybar) / a that belong to the random `walks`, with no intercept (Doan,
    Litterman and Sims 1984), and ybar' / d with the intercept 1 / d and each regressor's mean over
    d (Sims 1993). a and d are the loosenesses.
    """
    level = data.y[: data.lags].mean(axis=0)
    deterministic = data.x[: data.lags, data.slopes :].mean(axis=0)
    y, other = np.zeros((0, len(level))), np.zeros((0, len(deterministic)))
    if sum_of_coefficients is not None:
        y = np.diag(level)[walks] / sum_of_coefficients
        other = np.zeros((len(y), len(deterministic)))
    if single_unit_root is not None:
        y = np.vstack([y, level / single_unit_root])
        other = np.vstack([other, deterministic / single_unit_root])
    return Regression(y, np.hstack([np.tile(y, data.lags), other]), data.lags)


def _evidence(
    rows: Regression, count: int, prior: MinnesotaSettings, origin: float, late: int = 0
) -> marginal_likelihood.Evidence:
    """For rows that stand for `count` observations."""
    k, n = rows.x.shape[1], rows.y.shape[1]
    errors = (rows.y - rows.x @ prior.mean(k)) / np.sqrt(prior.scale)
    parts, power = origin * prior.decay(rows.lags, k)[None], (n + 2 + count) / 2
    return marginal_likelihood.evidence_of(errors, rows.x, prior.fixed(k), parts, power, late)


def best_shrinkage(data: Regression, dummies: Regression, prior: MinnesotaSettings) -> float:
    """The shrinkage that maximises log p(dummies, data) - log p(dummies)."""

    def evidence(rows: Regression) -> marginal_likelihood.Evidence:
        return _evidence(rows.compressed(), len(rows.y), prior, _START)

    less = evidence(dummies) if len(dummies.y) else None
    return float(
        marginal_likelihood.maximise(np.array([_START]), [evidence(dummies.then(data))], less)[0]
    )


def _jointly(
    data: Regression,
    prior: MinnesotaSettings,
    walks: Bool[np.ndarray, " n"],
    origin: float,
    looseness: list[float | None],
    sought: mode.Sought,
) -> mode.Mode:
    """The mode, from the shrinkage `origin`. A looseness is 1 if it is sought, and None if off."""
    dummies = dummy_observations(data, walks, *looseness)
    counts = [walks.sum() * (looseness[0] is not None), looseness[1] is not None]
    members = np.diag(sought.dummies).astype(float).repeat(counts, axis=0)
    early, late = (data if mode.unsettled(data) else data.rescaled(data.pandemic)[0]).split()
    rows, ages = early.compressed().then(late).then(dummies), data.ages[: len(late.y)]
    check_rows(len(rows.y), 2)
    count, changing = len(data.y) + len(members), len(ages) + len(members)
    joint = _evidence(rows, count, prior, origin, changing)
    term, less = term_of(joint, np.array([origin]), ages, members), None
    if len(members):
        alone = _evidence(dummies, len(members), prior, origin, len(members))
        like = term if mode.compiles(data, sought) else None
        less = term_of(alone, term.origin, ages[:0], members, like)
    return mode.find_mode(data, [term], less, sought)


def _update(
    data: Regression,
    prior: MinnesotaSettings,
    variance: Float[np.ndarray, " k"],
    covariance: Covariance,
) -> tuple[NormalInverseWishart, float]:
    """The conjugate update by these rows, and their log evidence (Giannone et al. 2015).

    With K = V^-1 + X'X, S_0 = c e diag(s^2), and S = S_0 plus the penalised cross-product, the
    latter is

        -(nT/2) log pi - (n/2) log|V K| + (d/2) log|S_0| - ((d + T)/2) log|S|
        + log Gamma_n((d + T)/2) - log Gamma_n(d/2),    for d = n + 1 + e.
    """
    (rows, n), scale = data.y.shape, covariance.size * covariance.weight * prior.scale
    solved = ridge(data.y, data.x, prior.mean(len(variance)), variance)
    spread = np.linalg.qr(np.vstack([solved.residual, np.diag(np.sqrt(scale))]), mode="r")
    spread *= np.sign(np.diag(spread))[:, None]
    before, after = n + 1 + covariance.weight, n + 1 + covariance.weight + rows
    evidence = (
        -n * rows / 2 * np.log(np.pi)
        + special.multigammaln(after / 2, n)
        - special.multigammaln(before / 2, n)
        - n / 2 * solved.log_determinant
        + before / 2 * np.log(scale).sum()
        - after * np.log(np.diag(spread)).sum()
    )
    return normal_inverse_wishart(solved, spread, after, data.slopes), float(evidence)


def minnesota(
    data: Regression,
    dummies: Regression,
    prior: MinnesotaSettings,
    tightness: float,
    covariance: Covariance,
) -> tuple[NormalInverseWishart, float]:
    """The posterior given the dummies and the data, and log p(dummies, data) - log p(dummies)."""
    decay = prior.decay(data.lags, data.x.shape[1])
    variance = prior.fixed(len(decay)) + tightness * decay
    posterior, evidence = _update(dummies.then(data), prior, variance, covariance)
    if len(dummies.y):
        evidence -= _update(dummies, prior, variance, covariance)[1]
    return posterior, evidence


def _looseness(settings: Section, key: str, hierarchical: bool) -> float | None:
    """As given; else 1, where `glp` starts its search. None switches the dummy prior off."""
    if key not in settings:
        return 1.0 if hierarchical else None
    if type(value := settings[key]).__name__ == "bool" and not value:
        return None
    return positive_number(value, f"{key}, unless it is false,")


def _read(sample: Sample, settings: Section, hierarchical: bool = False) -> Estimator:
    """Three further keys are no config's: a checkpoint's `known_covariance`; an old one's
    `walks_only = False`, which gives the sum of coefficients a row for every variable; and a
    backtest's `in_numpy`."""
    if (given := settings.get("shrinkage")) is not None:
        given = positive_number(given, f"The shrinkage of the {settings['prior']} prior")
    kind, known = settings.get("covariance", "fixed"), settings.get("known_covariance")
    if not isinstance(kind, str) or kind not in ("fixed", "estimated"):
        raise InputError(f'covariance must be "fixed" or "estimated", not {shown(kind)}.')
    prior = read_settings(sample, settings)
    walks = prior.random_walk | (not settings.get("walks_only", True))
    stated = [_looseness(settings, key, hierarchical) for key in DUMMY_KEYS]
    stated[0] = stated[0] if walks.any() else None
    free = tuple(bool(w) and key not in settings for key, w in zip(DUMMY_KEYS, stated, strict=True))
    sought = mode.Sought(given is None, free, kind == "estimated" and not known, hierarchical)
    sought = sought._replace(in_numpy=settings.get("in_numpy", False))

    def estimate(data: Regression) -> Estimate:
        tightness, weights, pandemic = given, stated, data.pandemic
        covariance = Covariance(**known or {})
        if mode.unsettled(data) or sought.covariance or any(free) or (hierarchical and not given):
            found = _jointly(data, prior, walks, given or _START, stated, sought)
            tightness, pandemic = given or float(found.shrinkage[0]), found.pandemic
            weights = [float(found.dummies[i]) if free[i] else w for i, w in enumerate(stated)]
            covariance = found.covariance if sought.covariance else covariance
        dummies = dummy_observations(data, walks, *weights)
        data, jacobian = data.rescaled(pandemic)
        tightness = tightness or best_shrinkage(data, dummies, prior)
        joint, evidence = minnesota(data, dummies, prior, tightness, covariance)
        on = {key: weight for key, weight in zip(DUMMY_KEYS, weights, strict=True) if weight}
        estimated = covariance._asdict() if kind == "estimated" else None

        def without_data() -> NormalInverseWishart:
            return minnesota(data.without_rows(), dummies, prior, tightness, covariance)[0]

        evidence += jacobian
        return Estimate(joint, tightness, evidence, on, pandemic, estimated, without_data)

    return estimate


def _for_chain(sample: Sample, settings: Section, hierarchical: bool = False) -> ChainPrior:
    prior, data = read_settings(sample, settings), Regression.of(sample)
    n, k, walks = len(prior.scale), data.x.shape[1], prior.random_walk
    on = [bool(_looseness(settings, key, hierarchical)) for key in DUMMY_KEYS]
    on[0] &= bool(walks.any())
    dummies = dummy_observations(data, walks, *(1.0 if each else None for each in on))
    parts = np.column_stack([prior.fixed(k), prior.decay(data.lags, k), np.zeros(k)])
    mean, parts, x = (intercept_first(v, data.slopes) for v in (prior.mean(k), parts, dummies.x.T))
    places = {"shrinkage": 0} | {key: 2 + i for i, key in enumerate(DUMMY_KEYS) if on[i]}
    sampled = {name: place for name, place in places.items() if name not in settings}
    if settings.get("covariance") == "estimated":
        sampled |= {"covariance_weight": 4, "covariance_size": 5}
    weights, freedom = np.vstack([-mean, np.eye(n)]), np.asarray(n + 2.0)
    return ChainPrior(
        [RegressionPrior(weights, parts.T, prior.scale, freedom)],
        sampled,
        np.hstack([x.T, dummies.y]),
        np.eye(2).repeat([walks.sum() * on[0], on[1]], axis=0),
    )


PRIOR = Prior((*SHRINKING_KEYS, *DUMMY_KEYS, "covariance"), _read, _for_chain)
HIERARCHICAL = Prior(
    PRIOR.keys, partial(_read, hierarchical=True), partial(_for_chain, hierarchical=True)
)
