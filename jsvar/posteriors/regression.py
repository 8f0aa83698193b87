"""The regression and the prior's ingredients that the conjugate priors share."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from jsvar.data.sample import Sample


class Regression(NamedTuple):
    """Y = X A + U, with X in the order of drawing: lags, intercept, exogenous regressors."""

    y: Float[np.ndarray, "T n"]
    x: Float[np.ndarray, "T k"]
    lags: int

    @classmethod
    def of(cls, sample: Sample) -> "Regression":
        y, x = sample.regression()
        slopes = y.shape[1] * sample.lags
        return cls(y, np.hstack([x[:, 1 : 1 + slopes], x[:, :1], x[:, 1 + slopes :]]), sample.lags)

    @property
    def slopes(self) -> int:
        return self.y.shape[1] * self.lags

    def compressed(self) -> "Regression":
        """At most k + n rows with the same cross-products, so that long samples cost no more."""
        k = self.x.shape[1]
        r = linalg.qr(np.hstack([self.x, self.y]), mode="r")[0][: k + self.y.shape[1]]
        return Regression(r[:, k:], r[:, :k], self.lags)


class Beliefs(NamedTuple):
    """The settings of a Minnesota-type prior, other than its shrinkage."""

    scale: Float[np.ndarray, " n"]  # s_i^2
    random_walk: Bool[np.ndarray, " n"]
    intercept_variance: float

    def mean(self, k: int) -> Float[np.ndarray, "k n"]:
        """mu: 1 on the first own lag of a random walk, 0 elsewhere."""
        return np.eye(k, len(self.scale)) * self.random_walk

    def decay(self, lags: int, k: int) -> Float[np.ndarray, " k"]:
        """1 / (l^2 s_j^2) for lag l of variable j, and 0 for deterministic regressors."""
        decay = 1 / np.outer(np.arange(1, lags + 1) ** 2, self.scale).ravel()
        return np.pad(decay, (0, k - len(decay)))


def autoregression_variances(sample: Sample) -> Float[np.ndarray, " n"]:
    """s_i^2: the mean squared residual of an AR(4) with intercept, from row max(p, 4) on."""
    rows = np.flatnonzero(sample.used)
    rows = rows[rows >= 4]
    variances = []
    for series in sample.series.to_numpy().T:
        window = series[rows[:, None] - np.arange(5)]
        window = window - window.mean(axis=0)
        slopes = np.linalg.lstsq(window[:, 1:], window[:, 0], rcond=None)[0]
        variances.append(np.mean((window[:, 0] - window[:, 1:] @ slopes) ** 2))
    return np.array(variances)


class Solution(NamedTuple):
    """A ridge regression, solved by QR: normal equations lose digits on data in levels."""

    mean: Float[np.ndarray, "k n"]
    root: Float[np.ndarray, "k k"]  # lower triangular, with root root' = K^-1
    residual: Float[np.ndarray, "n n"]  # upper triangular factor of the penalised cross-product
    log_determinant: float  # log |V| + log |K|


def ridge(
    y: Float[np.ndarray, "T n"],
    x: Float[np.ndarray, "T k"],
    mean: Float[np.ndarray, "k n"],
    variance: Float[np.ndarray, " k"],
) -> Solution:
    """The posterior under coefficients ~ N(mean, Sigma kron diag(variance)); K = V^-1 + X'X.

    An infinite variance is a flat prior.
    """
    k, n = mean.shape
    # Reversing the regressors makes the root lower triangular in their own order.
    prior = np.hstack([np.diag(variance[::-1] ** -0.5), np.zeros((k, n))])
    stacked = np.vstack([np.hstack([x[:, ::-1], y - x @ mean]), prior, np.zeros((n, k + n))])
    r = linalg.qr(stacked, mode="r", check_finite=False)[0][: k + n]
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    root = linalg.lapack.dtrtri(r[:k, :k])[0]
    return Solution(
        mean + (root @ r[:k, k:])[::-1],
        root[::-1, ::-1],
        r[k:, k:],
        float(np.log(variance).sum() + 2 * np.log(np.diag(r)[:k]).sum()),
    )
