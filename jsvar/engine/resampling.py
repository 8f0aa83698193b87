"""From weighted candidates to equally weighted draws, and the rule for when there are enough."""

from __future__ import annotations

import numpy as np
from jaxtyping import Int, UInt64

from jsvar.engine.ledger import Ledger, uniforms

ESS_SHARE = 0.9
FEWEST = 20  # Kish size; with less, the weights would be compared with too few others


def next_check(candidates: int) -> int:
    """The first count above this at which the rule is tested.

    The counts are fixed, about 2% apart, so batch size and restarts can't change the answer.
    """
    step = 1 << min(max(candidates.bit_length() - 6, 5), 20)
    return (candidates // step + 1) * step


def resample(ledger: Ledger, draws: int) -> tuple[UInt64[np.ndarray, " c"], Int[np.ndarray, " c"]]:
    """The candidates that systematic resampling takes, and how often it takes each."""
    if draws == 0:
        return ledger.kept.indices[:0], np.zeros(0, int)
    offset = uniforms(ledger.seed, np.array([2**64 - 1], np.uint64))[0]
    running = np.cumsum(ledger.shares())
    edges = np.minimum(np.floor(running / running[-1] * draws + offset), draws).astype(int)
    counts = np.diff(edges, prepend=0)
    return ledger.kept.indices[counts > 0], counts[counts > 0]


def ess(counts: Int[np.ndarray, " c"]) -> float:
    """N^2 / sum c_i^2."""
    return float(counts.sum() ** 2 / (counts**2).sum()) if len(counts) else 0.0


def supports(ledger: Ledger, draws: int) -> bool:
    """Whether this many draws would have an ess of at least 0.9 times their number."""
    if ledger.admissible < draws or ledger.kish < 0.8 * draws:
        return False
    return ess(resample(ledger, draws)[1]) >= ESS_SHARE * draws


def enough(ledger: Ledger, draws: int) -> bool:
    return ledger.kish >= FEWEST - 1e-6 and supports(ledger, draws)


def supported(ledger: Ledger, most: int) -> int:
    """About the largest number of draws, up to `most`, that the ledger supports."""
    low, high = 0, min(most, ledger.admissible)
    while high - low > low // 200:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if supports(ledger, middle) else (low, middle - 1)
    return low
