"""The share of draws whose VAR has a root outside the unit circle."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jsvar.numerics.precision import computing
from jsvar.support.cores import in_threads

WORK = 200 * 175**3  # draws times the cube of the companion matrix's order: about half a second
FEWEST, MOST = 20, 5_000  # draws examined
LARGEST_ORDER = 1_000  # beyond it a single draw takes seconds
MEANS_UP_TO = 0.05  # share of explosive draws
SQUARINGS = 20
BATCH_NUMBERS = 2**16  # of the matrices that are squared together, which stay in the cache
ROUNDING = 1e-7  # an exact unit root is not explosive


def explosive_share(
    coefficients: Float[np.ndarray, "draw k n"],
    impact: Float[np.ndarray, "draw n n"],
    lags: int,
    radius: float = 1.0,
) -> tuple[float | None, int]:
    """The share with a root beyond `radius`, and the number of evenly spaced draws examined."""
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
        slopes = coefficients[rows, 1 : 1 + order].mT / radius ** np.arange(1, lags + 1).repeat(n)
        return int(are_explosive(slopes * np.tile(units, lags)[:, None] / units[..., None]).sum())

    chosen, size = np.arange(count) * draws // count, max(1, BATCH_NUMBERS // order**2)
    with computing():
        return sum(in_threads(examine, np.split(chosen, range(size, count, size)))) / count, count


def typical_statistic(share: float | None) -> str:
    """How to sum up a path as long as the sample, where explosive draws can swamp a mean."""
    return "mean" if share is not None and share <= MEANS_UP_TO else "median"


def are_explosive(slopes: Float[np.ndarray, "draw n n*lags"]) -> Bool[np.ndarray, " draw"]:
    """Whether the companion matrix C of (A_1, ..., A_p) has an eigenvalue of modulus above 1.

    Three proofs settle almost every draw for a fraction of the eigenvalues' cost. A negative
    det(I - A_1 - ... - A_p) means a real root above 1. For any power k, |C^k| < 1 puts all roots
    inside the circle, and |trace C^k| above the order of C puts one outside.
    """
    draws, n, order = slopes.shape
    level = np.eye(n) - slopes.reshape(draws, n, -1, n).sum(axis=2)
    explosive = np.linalg.slogdet(level).sign < 0
    explosive[explosive] = np.linalg.norm(level[explosive], -2, (1, 2)) > ROUNDING * order
    doubtful = ~explosive

    def companions(rows: np.ndarray) -> np.ndarray:
        shift = np.broadcast_to(np.eye(order - n, order), (len(rows), order - n, order))
        return np.concatenate([slopes[rows], shift], axis=1)

    power = companions(rows := np.flatnonzero(doubtful))
    for _ in range(SQUARINGS):
        flat = power.reshape(len(rows), order * order)
        norm = np.sqrt(np.vecdot(flat, flat))
        sound = norm <= 1e8  # beyond it, rounding could pass for a proof
        explosive[rows] = sound & (np.abs(np.trace(power, 0, 1, 2)) > 2 * order)
        doubtful[rows] = ~explosive[rows] & ~(norm < 0.5)
        if not (going := sound & doubtful[rows]).all():
            rows, power = rows[going], power[going]
        if not len(rows):
            break
        power = power @ power
    if len(rows := np.flatnonzero(doubtful)):
        explosive[rows] = np.abs(np.linalg.eigvals(companions(rows))).max(axis=1) > 1 + ROUNDING
    return explosive
