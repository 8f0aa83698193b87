"""The regression that the conjugate priors share, and its solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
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


def triangle(tall: Float[np.ndarray, "T k"]) -> Float[np.ndarray, "k k"]:
    """R of the QR decomposition. At these sizes LAPACK's recursive form is the quicker."""
    k = tall.shape[1]
    return np.triu(linalg.lapack.dgeqrt(min(k, 32), tall)[0][:k])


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
    r = triangle(stacked)
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    root = linalg.lapack.dtrtri(r[:k, :k])[0]
    return Solution(
        mean + (root @ r[:k, k:])[::-1],
        root[::-1, ::-1],
        r[k:, k:],
        float(np.log(variance).sum() + 2 * np.log(np.diag(r)[:k]).sum()),
    )
