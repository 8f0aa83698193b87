"""The natural conjugate Minnesota prior, with its two optional dummy-observation priors.

Sigma ~ InvWishart(n + 2, diag(s^2)) and A ~ N(mu, Sigma kron V).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from jsvar.data.sample import Sample
from jsvar.posteriors import shrinkage
from jsvar.posteriors.beliefs import SHRINKING_KEYS, Beliefs, read_beliefs
from jsvar.posteriors.contract import Estimate, Estimator, Prior
from jsvar.posteriors.regression import Regression, ridge
from jsvar.posteriors.wishart import NormalInverseWishart, normal_inverse_wishart
from jsvar.support.errors import positive_number

_DUMMY_KEYS = ("sum_of_coefficients", "single_unit_root")


def dummy_observations(
    data: Regression, sum_of_coefficients: float | None, single_unit_root: float | None
) -> Regression:
    """Rows that pull the VAR towards unit roots, at the mean of the first p estimation rows."""
    level = data.y[: data.lags].mean(axis=0)
    deterministic = data.x[: data.lags, data.slopes :].mean(axis=0)
    y, other = np.zeros((0, len(level))), np.zeros((0, len(deterministic)))
    if sum_of_coefficients is not None:
        y = np.diag(level) / sum_of_coefficients
        other = np.zeros((len(level), len(deterministic)))
    if single_unit_root is not None:
        y = np.vstack([y, level / single_unit_root])
        other = np.vstack([other, deterministic / single_unit_root])
    return Regression(y, np.hstack([np.tile(y, data.lags), other]), data.lags)


def _join(dummies: Regression, data: Regression) -> Regression:
    return Regression(np.vstack([dummies.y, data.y]), np.vstack([dummies.x, data.x]), data.lags)


def best_shrinkage(data: Regression, dummies: Regression, beliefs: Beliefs) -> float:
    """The shrinkage that maximises log p(dummies, data) - log p(dummies)."""
    start = np.array([0.04])
    k, n = data.x.shape[1], data.y.shape[1]
    decay = beliefs.decay(data.lags, k)

    def evidence(rows: Regression) -> shrinkage.Evidence:
        y, x, _ = rows.compressed()
        errors = (y - x @ beliefs.mean(k)) / np.sqrt(beliefs.scale)
        power = (n + 2 + len(rows.y)) / 2
        return shrinkage.evidence_of(errors, x, beliefs.fixed(k), start[:, None] * decay, power)

    less = evidence(dummies) if len(dummies.y) else None
    return float(shrinkage.maximise(start, [evidence(_join(dummies, data))], less)[0])


def _update(
    data: Regression, beliefs: Beliefs, variance: Float[np.ndarray, " k"]
) -> tuple[NormalInverseWishart, float]:
    rows, n = data.y.shape
    solved = ridge(data.y, data.x, beliefs.mean(len(variance)), variance)
    spread = np.linalg.qr(np.vstack([solved.residual, np.diag(np.sqrt(beliefs.scale))]), mode="r")
    spread *= np.sign(np.diag(spread))[:, None]
    before, after = n + 2, n + 2 + rows
    evidence = (
        -n * rows / 2 * np.log(np.pi)
        + special.multigammaln(after / 2, n)
        - special.multigammaln(before / 2, n)
        - n / 2 * solved.log_determinant
        + before / 2 * np.log(beliefs.scale).sum()
        - after * np.log(np.diag(spread)).sum()
    )
    return normal_inverse_wishart(solved, spread, after, data.slopes), float(evidence)


def minnesota(
    data: Regression, dummies: Regression, beliefs: Beliefs, tightness: float
) -> tuple[NormalInverseWishart, float]:
    """The posterior and the log evidence."""
    decay = beliefs.decay(data.lags, data.x.shape[1])
    variance = beliefs.fixed(len(decay)) + tightness * decay
    posterior, evidence = _update(_join(dummies, data), beliefs, variance)
    return posterior, evidence - (_update(dummies, beliefs, variance)[1] if len(dummies.y) else 0)


def _read(sample: Sample, settings: Mapping[str, Any], edition: int) -> Estimator:
    if (given := settings.get("shrinkage")) is not None:
        given = positive_number(given, "The shrinkage of the minnesota prior")
    beliefs = read_beliefs(sample, settings, edition)
    weights = [positive_number(settings[k], k) if k in settings else None for k in _DUMMY_KEYS]

    def estimate(data: Regression) -> Estimate:
        dummies = dummy_observations(data, *weights)
        tightness = given or best_shrinkage(data, dummies, beliefs)
        joint, evidence = minnesota(data, dummies, beliefs, tightness)
        return Estimate(joint, tightness, evidence)

    return estimate


PRIOR = Prior((*SHRINKING_KEYS, *_DUMMY_KEYS), _read)
