"""The flat prior: Sigma ~ InvWishart(T, U'U) and A ~ N(OLS, Sigma kron (X'X)^-1)."""

from functools import partial

import numpy as np

from jsvar.posteriors.conjugate.normal_inverse_wishart import normal_inverse_wishart
from jsvar.posteriors.contract import Estimate, Prior
from jsvar.posteriors.regression import Regression, ridge
from jsvar.support.errors import InputError


def flat(data: Regression, constant: bool = True) -> Estimate:
    """The posterior, if the rows identify every coefficient and leave Sigma positive definite."""
    kept = constant | (np.arange(data.x.shape[1]) != data.slopes)
    (rows, n), k = data.y.shape, int(kept.sum())
    if rows < k + n:
        raise InputError(
            f"Too few rows for the flat prior: {k} regressors and {n} variables need {k + n} "
            f"after the initial lags, and there are {rows}. Use fewer lags, or "
            'prior = "asymmetric".'
        )
    columns = np.hstack([data.x[:, kept], data.y])
    new = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
    if (new <= 1e-11 * np.linalg.norm(columns, axis=0)).any():
        raise InputError(
            "The flat prior has no posterior here: a series is an exact function of the lags and "
            'the other regressors. Drop it, or use prior = "asymmetric".'
        )
    solved = ridge(data.y, data.x, np.zeros((len(kept), n)), np.where(kept, np.inf, 0))
    return Estimate(normal_inverse_wishart(solved, solved.residual, rows, data.slopes))


PRIOR = Prior((), lambda sample, settings: partial(flat, constant=sample.constant))
