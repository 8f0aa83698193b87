"""One small model for all the tests that sample, so that they share compiled kernels."""

import copy

import numpy as np
import pandas as pd

SCALE, OWN, CROSS, INTERCEPT = [1.0, 0.5, 2.0], 0.1, 0.02, 1.0

_CONFIG = {
    "study": {"methods": ["rwz"], "replications": 2, "draws": 200},
    "designs": {"small": {"variables": 3, "periods": 12}},
    "restrictions": {"two": {"shocks": {"demand": ["y1, y2 > 0"], "supply": ["y1 > 0", "y2 < 0"]}}},
    "model": {
        "lags": 1,
        "random_walk": "none",
        "scale": SCALE,
        "shrinkage": {"own": OWN, "cross": CROSS},
        "intercept_variance": INTERCEPT,
    },
    "output": {"horizon": 2},
}


def config(**study):
    """The study, with these keys of [study] replaced, or removed if None."""
    whole = copy.deepcopy(_CONFIG)
    whole["study"] = {k: v for k, v in (whole["study"] | study).items() if v is not None}
    return whole


def from_prior(generator, variables, periods):
    """A VAR(1) from the asymmetric prior with a Haar rotation, and its data from a fixed start.

    It is written from the prior's definition and shares no code with the posterior.
    """
    n, scale = variables, np.array(SCALE)
    slopes = np.where(np.eye(n), OWN, CROSS) / scale[:, None]
    variances = np.vstack([np.full(n, INTERCEPT), slopes]).cumsum(axis=1)
    sigma = np.sqrt(scale / 2 / generator.gamma(1 + np.arange(1, n + 1) / 2))
    structural = sigma * np.sqrt(variances) * generator.standard_normal((1 + n, n))
    alpha = sigma[:, None] * generator.standard_normal((n, n)) / np.sqrt(scale)
    inverse = np.linalg.inv(np.eye(n) + np.tril(alpha, -1))
    q, r = np.linalg.qr(generator.standard_normal((n, n)))
    impact, coefficients = inverse * sigma @ (q * np.sign(np.diag(r))), structural @ inverse.T

    series = np.zeros((1 + periods, n))
    for t, shocks in enumerate(generator.standard_normal((periods, n))):
        series[t + 1] = coefficients[0] + series[t] @ coefficients[1:] + impact @ shocks
    return pd.DataFrame(series, columns=[f"y{i + 1}" for i in range(n)]), impact, coefficients
