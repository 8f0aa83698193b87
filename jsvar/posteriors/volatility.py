"""The size of the residuals over time."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.data.sample import Sample


def residual_sizes(
    sample: Sample, coefficients: Float[np.ndarray, "k n"], factor: Float[np.ndarray, "n n"]
) -> Float[np.ndarray, " rows-lags"]:
    """sqrt(u_t' Sigma^-1 u_t / n), for Sigma = factor factor'. In normal times it is about 1."""
    residuals = sample.series.to_numpy()[sample.lags :] - sample.regressors() @ coefficients
    units = np.linalg.norm(factor, axis=1, keepdims=True)
    return np.sqrt((np.linalg.solve(factor / units, residuals.T / units) ** 2).mean(axis=0))
