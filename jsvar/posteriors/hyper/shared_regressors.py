"""The evidence of many regressions on the same regressors Z, from one decomposition of Z.

In each, most regressors have one prior variance b. With the others in a set S, and their variances
less b in a diagonal D, Woodbury's identity gives

    Omega = B + Z_S D Z_S',   B = I + b Z Z',   |Omega| = |B| |N|,   N = I + D Z_S' B^-1 Z_S.

B is diagonal in the singular vectors of Z, so only N is factored, whose order is the size of S.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics.optimize import Vector

# Rounding in N grows as 1 / b. Above this shrinkage it stays below 1e-9, on data in levels too.
LEAST_SHRINKAGE = 1e-7


class Decomposition(NamedTuple):
    """Z = P diag(values) U'."""

    left: Float[np.ndarray, "T rank"]  # P
    values: Float[np.ndarray, " rank"]
    right: Float[np.ndarray, "k rank"]  # U

    @classmethod
    def of(cls, z: Float[np.ndarray, "T k"]) -> Decomposition:
        left, values, right = np.linalg.svd(z, full_matrices=False)
        return cls(left, values, np.ascontiguousarray(right.T))


def uncommon(variances: Float[np.ndarray, "1+c k"]) -> tuple[int, Int[np.ndarray, " s"]]:
    """A regressor whose variance is the commonest, and those whose columns differ from its own."""
    totals = variances.sum(axis=0).astype(np.float32)  # so that rounding parts no equal ones
    _, first, counts = np.unique(totals, return_index=True, return_counts=True)
    same = np.isclose(variances, variances[:, [common := first[counts.argmax()]]], 1e-14, 0)
    return common, np.flatnonzero(~same.all(axis=0))


class SharedEvidence(NamedTuple):
    """An `Evidence` for one series, whose prior variances are (1, c / start) @ variances."""

    shared: Decomposition
    errors: Float[np.ndarray, " T"]  # e: deviations from the prior mean, over the prior's scale
    variances: Float[np.ndarray, "1+c k"]
    common: int  # a regressor whose variance is b
    others: Int[np.ndarray, " s"]  # S
    power: float

    def at(self, log_ratio: Vector) -> Float[np.ndarray, " 1+c"]:
        """-log |Omega| / 2 - power log(1 + e' Omega^-1 e), followed by its gradient in log_ratio.

        The derivative in a regressor's variance is power (z' w)^2 / (1 + e' w) - z' Omega^-1 z / 2,
        for w = Omega^-1 e.
        """
        (left, values, right), others = self.shared, self.others
        parts = np.exp(log_ratio)[:, None] * self.variances[1:]
        variances = self.variances[0] + parts.sum(axis=0)
        b, own = variances[self.common], right[others]
        damped, excess = 1 / (1 + b * values**2), variances[others] - b  # B^-1 and D
        gains = values**2 * damped
        once, twice = (each @ each.T for each in (own * np.sqrt(gains), own * gains))
        matrix = np.eye(len(others)) + excess[:, None] * once
        inverse = np.linalg.inv(matrix)

        along = self.errors @ left
        moved = inverse @ (excess * (own @ (values * damped * along)))
        w = damped * (along - values * (moved @ own))
        slopes = (right @ (values * w)) ** 2
        spread = 1 + np.square(self.errors - left @ along).sum() + along @ w
        value = (np.log(damped).sum() - np.linalg.slogdet(matrix)[1]) / 2
        each = np.einsum("ij,ji->i", once, inverse)
        rest = gains.sum() - np.einsum("ij,j,ij->", inverse, excess, twice) - each.sum()
        traces = parts[:, others] @ each + parts[:, self.common] * rest
        gradient = self.power * parts @ slopes / spread - traces / 2
        return np.array([value - self.power * np.log(spread), *gradient])
