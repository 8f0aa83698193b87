"""From weighted candidates to equally weighted draws."""

from __future__ import annotations

import functools

import numpy as np
from jaxtyping import Float, Int, UInt64

from jsvar.engine.weights import WeightStore, uniforms

ESS_SHARE = 0.9
_KISH_SHARE = 0.8


@functools.lru_cache(maxsize=8)
def _offset(seed: int) -> float:
    return uniforms(seed, np.array([2**64 - 1], np.uint64))[0]


def _running(
    store: WeightStore, order: Int[np.ndarray, " a"] | slice = slice(None)
) -> Float[np.ndarray, " a"]:
    running = np.cumsum(store.shares()[order])
    return running / running[-1]


def _counts(running: Float[np.ndarray, " a"], seed: int, draws: int) -> Int[np.ndarray, " a"]:
    edges = running * draws
    edges += _offset(seed)
    counts = np.minimum(edges, draws, out=edges).astype(np.int32)
    counts[1:] -= counts[:-1].copy()
    return counts


def resample(
    store: WeightStore, draws: int, order: Int[np.ndarray, " a"] | slice = slice(None)
) -> tuple[UInt64[np.ndarray, " c"], Int[np.ndarray, " c"]]:
    """The candidates that systematic resampling takes, and how often it takes each.

    It goes through them in this `order`, and so spreads the draws evenly along it.
    """
    if draws == 0:
        return store.kept.indices[:0], np.zeros(0, int)
    counts = _counts(_running(store, order), store.seed, draws)
    return store.kept.indices[order][counts > 0], counts[counts > 0].astype(int)


def ess(counts: Int[np.ndarray, " c"]) -> float:
    """N^2 / sum c_i^2."""
    return float(counts.sum() ** 2 / np.square(counts, dtype=float).sum()) if len(counts) else 0.0


def could_support(store: WeightStore, draws: int) -> bool:
    """What the totals alone say."""
    return store.admissible >= draws and store.kish >= _KISH_SHARE * draws


def supports(
    store: WeightStore, draws: int, running: Float[np.ndarray, " a"] | None = None
) -> bool:
    """Whether this many draws would have an ess of at least 0.9 times their number."""
    if not could_support(store, draws):
        return False
    running = _running(store) if running is None else running
    return ess(_counts(running, store.seed, draws)) >= ESS_SHARE * draws


def supported(store: WeightStore, most: int) -> int:
    """About the largest number of draws, up to `most`, that the store supports."""
    low, high = 0, min(most, store.admissible)
    running = _running(store) if high else None
    while high - low > low // 200:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if supports(store, middle, running) else (low, middle - 1)
    return low
