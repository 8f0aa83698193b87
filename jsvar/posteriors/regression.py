"""The regression that the conjugate priors share, and its solution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from jsvar.data.sample import Sample
from jsvar.data.volatility_break import VolatilityBreak


class Regression(NamedTuple):
    """Y = X A + U, with X in the order of drawing: lags, intercept, exogenous regressors."""

    y: Float[np.ndarray, "T n"]
    x: Float[np.ndarray, "T k"]
    lags: int
    pandemic: VolatilityBreak | None = None  # by which y and x are not yet divided
    rows: Int[np.ndarray, " T"] | None = None  # of the sample

    @classmethod
    def of(cls, sample: Sample) -> "Regression":
        y, x, _ = sample.likelihood().at(None)
        slopes = y.shape[1] * sample.lags
        x = np.hstack([x[:, 1 : 1 + slopes], x[:, :1], x[:, 1 + slopes :]])
        return cls(y, x, sample.lags, sample.pandemic, np.flatnonzero(sample.used))

    @property
    def slopes(self) -> int:
        return self.y.shape[1] * self.lags

    @property
    def ages(self) -> Int[np.ndarray, " late"]:
        """For each of the last rows, from the break's start on, the periods since then."""
        if not self.pandemic or self.rows is None:
            return np.zeros(0, int)
        return self.rows[self.rows >= self.pandemic.first] - self.pandemic.first

    def rescaled(self, pandemic: VolatilityBreak | None) -> tuple["Regression", float]:
        """Each row over its s_t, and what that adds to the log evidence: -n sum(log s_t)."""
        if not pandemic or self.rows is None:
            return self, 0.0
        scale = pandemic.at(self.rows)[:, None]
        jacobian = -self.y.shape[1] * float(np.log(scale).sum())
        return Regression(self.y / scale, self.x / scale, self.lags), jacobian

    def then(self, later: "Regression") -> "Regression":
        return Regression(np.vstack([self.y, later.y]), np.vstack([self.x, later.x]), self.lags)

    def without_rows(self) -> "Regression":
        """Updating by this leaves a prior as it is."""
        return Regression(self.y[:0], self.x[:0], self.lags)

    def split(self) -> tuple["Regression", "Regression"]:
        """The rows of normal times, and those from the break's start on."""
        at = [len(self.y) - len(self.ages)]
        early, late = zip(np.split(self.y, at), np.split(self.x, at), strict=True)
        return Regression(*early, self.lags), Regression(*late, self.lags)

    def compressed(self) -> "Regression":
        """At most k + n rows with the same cross-products, so that long samples cost no more."""
        k = self.x.shape[1]
        r = linalg.qr(np.hstack([self.x, self.y]), mode="r")[0][: k + self.y.shape[1]]
        return Regression(r[:, k:], r[:, :k], self.lags)

    def for_ridge(self) -> "Regression":
        """Compressed, to a triangle in the order in which `ridge` takes the regressors."""
        short = Regression(self.y, self.x[:, ::-1], self.lags).compressed()
        return Regression(short.y, short.x[:, ::-1], self.lags)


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

    An infinite variance is a flat prior. One of zero leaves the regressor out, at a mean of zero.
    """
    k, n = mean.shape
    if not (kept := variance > 0).all():
        solved = ridge(y, x[:, kept], mean[kept], variance[kept])
        centre, root = np.zeros((k, n)), np.zeros((k, k))
        centre[kept], root[np.ix_(kept, kept)] = solved.mean, solved.root
        return solved._replace(mean=centre, root=root)
    # Reversing the regressors makes the root lower triangular in their own order.
    rows = np.hstack([x[:, ::-1], y - x @ mean])
    prior = np.zeros((k + n, k + n), order="F")
    prior[range(k), range(k)] = variance[::-1] ** -0.5
    # LAPACK skips the zeros of the prior's rows, and of any triangle that the data end with.
    stairs = np.append(((rows != 0).argmax(axis=1) >= np.arange(len(rows)))[:k], False)
    rows = np.roll(rows, -(count := int(stairs.argmin())), axis=0)
    r = linalg.lapack.dtpqrt(count, min(k + n, 32), prior, rows, True)[0] if len(rows) else prior
    r *= np.where(np.diag(r) < 0, -1, 1)[:, None]
    root = linalg.lapack.dtrtri(r[:k, :k])[0]
    return Solution(
        mean + (root @ r[:k, k:])[::-1],
        root[::-1, ::-1],
        r[k:, k:],
        float(np.log(variance).sum() + 2 * np.log(np.diag(r)[:k]).sum()),
    )
