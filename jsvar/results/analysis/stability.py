"""The share of draws whose VAR has a root outside the unit circle."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.numerics.precision import computing
from jsvar.support.cores import cores, in_threads

WORK = 200 * 175**3  # draws times the cube of the companion matrix's order: about half a second
FEWEST, MOST = 20, 5_000  # draws examined
LARGEST_ORDER = 1_000  # beyond it a single draw takes seconds
MEANS_UP_TO = 0.05  # share of explosive draws
SQUARINGS = 20
ROUNDING = 1e-7  # an exact unit root is not explosive


def explosive_share(
    coefficients: Float[np.ndarray, "draw k n"], impact: Float[np.ndarray, "draw n n"], lags: int
) -> tuple[float | None, int]:
    """The share, and the number of evenly spaced draws that it was counted on."""
    draws, _, n = coefficients.shape
    order = n * lags
    if draws == 0 or order > LARGEST_ORDER:
        return None, 0
    if order == 0:
        return 0.0, draws
    count = min(draws, MOST, max(FEWEST, WORK // order**3))

    def examine(rows: np.ndarray) -> int:
        # Units of one residual s.d. leave the roots as they are and keep the norms informative.
        units = np.linalg.norm(impact[rows], axis=2)
        return sum(
            is_explosive(coefficients[row, 1 : 1 + order].T * np.tile(unit, lags) / unit[:, None])
            for row, unit in zip(rows, units, strict=True)
        )

    shares = np.array_split(np.arange(count) * draws // count, cores() if order > 50 else 1)
    with computing():
        return sum(in_threads(examine, shares)) / count, count


def typical_statistic(share: float | None) -> str:
    """How to sum up a path as long as the sample, where explosive draws can swamp a mean."""
    return "mean" if share is not None and share <= MEANS_UP_TO else "median"


def is_explosive(slopes: Float[np.ndarray, "n n*lags"]) -> bool:
    """Whether the companion matrix C of (A_1, ..., A_p) has an eigenvalue of modulus above 1.

    Three proofs settle almost every draw for a fraction of the eigenvalues' cost. A negative
    det(I - A_1 - ... - A_p) means a real root above 1. For any power k, |C^k| < 1 puts all roots
    inside the circle, and |trace C^k| above the order of C puts one outside.
    """
    n, order = slopes.shape
    level = np.eye(n) - slopes.reshape(n, -1, n).sum(axis=1)
    if np.linalg.slogdet(level).sign < 0 and np.linalg.norm(level, -2) > ROUNDING * order:
        return True
    power = companion = np.vstack([slopes, np.eye(order - n, order)])
    for _ in range(SQUARINGS):
        norm = np.linalg.norm(power)
        if norm < 0.5:
            return False
        if norm > 1e8:  # rounding could now pass for a proof
            break
        if abs(np.trace(power)) > 2 * order:
            return True
        power = power @ power
    return bool(np.abs(np.linalg.eigvals(companion)).max() > 1 + ROUNDING)
