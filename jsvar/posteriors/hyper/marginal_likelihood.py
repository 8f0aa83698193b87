"""The shrinkage that maximises the evidence, by L-BFGS on its closed-form gradient, without JAX."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from jsvar.backend.platforms import in_threads
from jsvar.numerics.optimize import Vector, descend, lbfgs_direction
from jsvar.posteriors.hyper.hyperprior import Covariance
from jsvar.posteriors.hyper.shared_regressors import SharedEvidence
from jsvar.posteriors.regression import triangle
from jsvar.support.errors import InputError

LOWEST, HIGHEST = 1e-10, 1e4
THREADED_FROM = 100  # rows; with fewer, a regression is done before a thread has started


class Evidence(NamedTuple):
    """One regression's log evidence, up to a constant, as a function of the shrinkage c:

        -(n/2) log |Omega| - power log |I + E' Omega^-1 E|,    Omega = I + X V(c) X'.

    V is linear in c. The rows are whitened so that Omega = I at c = start, which keeps its
    Cholesky factor accurate on data in levels.
    """

    slopes: Float[np.ndarray, "c *T"]  # d Omega / d (c / start): matrices, or their diagonals
    errors: Float[np.ndarray, "T n"]  # E: deviations from the prior mean, over the prior's scale
    power: float
    whitener: Float[np.ndarray, "late late"]  # of the last rows, whose variances may change

    def at(self, log_ratio: Vector) -> Float[np.ndarray, " 1+c"]:
        return log_evidence(self, log_ratio)


def evidence_of(
    errors: Float[np.ndarray, "T n"],
    x: Float[np.ndarray, "T k"],
    fixed: Float[np.ndarray, " k"],
    parts: Float[np.ndarray, "c k"],
    power: float,
    late: int = 0,
) -> Evidence:
    """For V = fixed + (c / start) @ parts."""
    stacked = np.vstack([np.eye(len(x)), (x * np.sqrt(fixed + parts.sum(axis=0))).T])
    r = triangle(stacked)
    white = linalg.solve_triangular(r, np.hstack([x, errors]), trans="T", check_finite=False)
    x, errors = np.split(white, [x.shape[1]], axis=1)
    slopes = np.stack([(x * part) @ x.T for part in parts])
    corner = r[len(r) - late :, len(r) - late :]
    return Evidence(slopes, errors, power, linalg.lapack.dtrtri(corner)[0].T if late else corner)


def diagonalised(evidence: Evidence) -> Evidence:
    """With one slope, in rows that are turned to its eigenvectors. Then no value needs a factor."""
    [slope] = evidence.slopes
    values, vectors = linalg.eigh(slope, driver="evd", check_finite=False)
    return evidence._replace(slopes=values.clip(0, 1)[None], errors=vectors.T @ evidence.errors)


def _whitening(
    slopes: Float[np.ndarray, "c *T"], ratio: Vector
) -> tuple[Float[np.ndarray, "*T"], float]:
    """The inverse of Omega's Cholesky factor, or its diagonal, and log |Omega| / 2. Or NaN."""
    omega = np.tensordot(ratio - 1, slopes, 1)
    if omega.ndim == 1:
        return (1 + omega) ** -0.5, np.log1p(omega).sum() / 2
    omega.flat[:: len(omega) + 1] += 1
    factor, failed = linalg.lapack.dpotrf(omega.T, lower=True, overwrite_a=True)
    if failed:
        return factor, np.nan
    return linalg.lapack.dtrtri(factor, lower=True)[0], np.log(np.diag(factor)).sum()


def log_evidence(
    evidence: Evidence, log_ratio: Vector, covariance: Covariance | None = None
) -> Float[np.ndarray, " _"]:
    """The value at c = start exp(log_ratio), followed by the gradient in log_ratio.

    With W = Omega^-1 E and M = I + E' W, the derivative in Omega is
    power W M^-1 W' - (n/2) Omega^-1. A `covariance` divides E by sqrt(size weight), adds
    (weight - 1)/2 to the power, and has the gradient in its two logs at the end.
    """
    weight, size = covariance or Covariance()
    power, length = evidence.power + (weight - 1) / 2, 1 + len(log_ratio) + 2 * bool(covariance)
    n, ratio, slopes = evidence.errors.shape[1], np.exp(log_ratio), evidence.slopes
    whitener, log_root = _whitening(slopes, ratio)
    if np.isnan(log_root):
        return np.full(length, np.nan)
    dense = whitener.ndim == 2
    white = whitener @ evidence.errors if dense else whitener[:, None] * evidence.errors
    white /= np.sqrt(size * weight)
    spread, failed = linalg.lapack.dpotrf(np.eye(n) + white.T @ white, lower=True)
    if failed:
        return np.full(length, np.nan)
    half = np.log(np.diag(spread)).sum()  # of log |M|
    value = -n * log_root - 2 * power * half
    inverse = linalg.lapack.dtrtri(spread, lower=True)[0]
    if dense:
        pulled = inverse @ white.T @ whitener
        along = power * ((pulled @ slopes) * pulled).sum(axis=(1, 2))
        traces = np.tensordot(slopes, whitener.T @ whitener, 2)
    else:
        along = power * slopes @ np.square(inverse @ white.T * whitener).sum(axis=0)
        traces = slopes @ whitener**2
    in_size = power * (n - np.square(inverse).sum())
    gradient = [*ratio * (along - n / 2 * traces), in_size - weight * half, in_size]
    return np.array([value, *gradient])[:length]


def maximise(
    start: Vector, regressions: Sequence[Evidence | SharedEvidence], less: Evidence | None = None
) -> Vector:
    """The c with the highest summed evidence of the regressions, less that of `less`."""
    terms = regressions if less is None else [*regressions, less]
    signs = np.where(np.arange(len(terms)) < len(regressions), -1, 1)
    each = in_threads if len(terms[0].errors) >= THREADED_FROM else map

    def loss(point: Vector) -> tuple[float, Vector]:
        total = signs @ np.array([*each(lambda term: term.at(point), terms)])
        return total[0], total[1:]

    best = descend(loss, np.log(LOWEST / start), np.log(HIGHEST / start), lbfgs_direction)
    if best is None:
        raise InputError(
            "The search for the best shrinkage did not settle, which points to series of very "
            "different size or a badly chosen scale. Set shrinkage yourself."
        )
    return start * np.exp(best[1])
