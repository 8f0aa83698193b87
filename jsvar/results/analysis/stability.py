"""The share of draws whose VAR has a root outside the unit circle."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.numerics.precision import computing
from jsvar.support.cores import cores, in_threads
from jsvar.var.roots import explosive_draws

WORK = 200 * 175**3  # draws times the cube of the companion matrix's order: about half a second
FEWEST, MOST = 20, 5_000  # draws examined
LARGEST_ORDER = 1_000  # beyond it a single draw takes seconds
MEANS_UP_TO = 0.05  # share of explosive draws
SHORT = 100  # periods, in which a root of 1.01 takes nothing far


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
        return int(explosive_draws(coefficients[rows], impact[rows], lags, radius).sum())

    parts = np.array_split(np.arange(count) * draws // count, min(count, 4 * cores()))
    with computing():
        return sum(in_threads(examine, parts)) / count, count


def typical_statistic(share: float | None, periods: int | None = None) -> str:
    """How to sum up a path, as long as the sample by default. Explosive draws can swamp a mean."""
    short = periods is not None and periods <= SHORT
    return "mean" if short or (share is not None and share <= MEANS_UP_TO) else "median"
