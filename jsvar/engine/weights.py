"""What the search remembers of its candidates: totals, and a bounded sample of their weights.

Neither depends on how the candidates were batched.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt64

from jsvar.numerics.random import Stream, candidate_keys, threefry

_CHUNK = 2**14  # indices at a time, which stay in the cache through the cipher's rounds


class Weights(NamedTuple):
    """The candidates that weren't rejected, in order of index."""

    indices: UInt64[np.ndarray, " a"]
    logs: Float[np.ndarray, " a"]

    @classmethod
    def join(cls, *parts: "Weights") -> "Weights":
        empty = cls(np.zeros(0, np.uint64), np.zeros(0))
        return cls(*(np.concatenate(arrays) for arrays in zip(empty, *parts, strict=True)))

    def where(self, keep: np.ndarray | slice) -> "Weights":
        return Weights(self.indices[keep], self.logs[keep])


def uniforms(seed: int, indices: UInt64[np.ndarray, " b"]) -> Float[np.ndarray, " b"]:
    """One uniform for each candidate, independent of all else about it."""
    values = np.empty(len(indices))
    for first in range(0, len(indices), _CHUNK):
        keys = candidate_keys(seed, indices[first : first + _CHUNK])
        high, low = threefry(keys.T, np.uint32(Stream.PRIORITY), np.uint32(0))
        values[first : first + _CHUNK] = (high + (low >> 12) * 2.0**-20 + 2.0**-21) * 2.0**-32
    return values


class Reservoir:
    """The `capacity` candidates with the highest w / u, for u uniform.

    Each counts as max(w, threshold), where the threshold is the highest w / u that was left out.
    That is priority sampling (Duffield, Lund and Thorup 2007), and it is unbiased.

    New weights wait until the sample is read, or until they are a quarter of its capacity, so that
    adding a few never costs a pass over all.
    """

    def __init__(self, seed: int, capacity: int, kept: Weights, log_threshold: float) -> None:
        self._seed, self._capacity = seed, capacity
        self._kept, self._log_threshold = kept, log_threshold
        self._priorities = np.zeros(0)  # of the first of those kept
        self._waiting: list[Weights] = []
        self._count = 0

    def add(self, new: Weights) -> None:
        self._waiting.append(new)
        self._count += len(new.logs)
        if self._count > self._capacity // 4:
            self.read()

    def read(self) -> tuple[Weights, float]:
        """The sample, and the log of its threshold."""
        if not self._waiting:
            return self._kept, self._log_threshold
        self._kept, self._waiting, self._count = Weights.join(self._kept, *self._waiting), [], 0
        if (excess := len(self._kept.logs) - self._capacity) > 0:
            new = self._kept.where(slice(len(self._priorities), None))
            priorities = np.concatenate(
                [self._priorities, new.logs - np.log(uniforms(self._seed, new.indices))]
            )
            lost = float(np.partition(priorities, excess - 1)[excess - 1])
            self._log_threshold = max(self._log_threshold, lost)
            stay = np.flatnonzero(priorities > lost)
            self._kept, self._priorities = self._kept.where(stay), priorities[stay]
        return self._kept, self._log_threshold


def capacity_for(draws: int) -> int:
    return max(2**17, 1 << (8 * draws - 1).bit_length())


@dataclass
class WeightStore:
    """Totals over the first `candidates` indices, and at most `capacity` of their weights."""

    seed: int
    capacity: int
    candidates: int = 0
    admissible: int = 0
    invalid: int = 0  # weights that were NaN or infinite
    log_sum: float = -math.inf
    log_sum_squares: float = -math.inf
    sample: Reservoir = field(init=False)

    def __post_init__(self) -> None:
        self.sample = Reservoir(self.seed, self.capacity, Weights.join(), -math.inf)

    def add(self, new: Weights, candidates: int) -> None:
        """Take in the candidates from the last count up to this one."""
        sound = new.where(np.isfinite(new.logs))
        self.candidates = candidates
        self.invalid += len(new.logs) - len(sound.logs)
        if not len(sound.logs):
            return
        self.admissible += len(sound.logs)
        weights = np.exp(sound.logs - (top := sound.logs.max()))
        self.log_sum = float(np.logaddexp(self.log_sum, top + np.log(weights.sum())))
        squares = 2 * top + np.log(np.square(weights).sum())
        self.log_sum_squares = float(np.logaddexp(self.log_sum_squares, squares))
        self.sample.add(sound)

    @property
    def kept(self) -> Weights:
        return self.sample.read()[0]

    @property
    def thinned(self) -> bool:
        return self.admissible > self.capacity

    @property
    def kish(self) -> float:
        """(sum w)^2 / sum w^2."""
        return math.exp(2 * self.log_sum - self.log_sum_squares) if self.admissible else 0.0

    def shares(self) -> Float[np.ndarray, " a"]:
        """The kept candidates' weights, adding up to one."""
        kept, log_threshold = self.sample.read()
        logs = np.maximum(kept.logs, log_threshold)
        weights = np.exp(logs - logs.max(initial=-math.inf))
        return weights / weights.sum()

    def log10_probability(self) -> tuple[float | None, float | None]:
        """The log10 of the mean weight, and its standard error by the delta method."""
        if not self.admissible:
            return None, None
        spread = math.sqrt(max(1 / self.kish - 1 / self.candidates, 0))
        return (self.log_sum - math.log(self.candidates)) / math.log(10), spread / math.log(10)

    def tail_index(self) -> float | None:
        """Hill's estimate of k in P(w > t) ~ t^(-1/k). Above 1/2 the variance is infinite."""
        logs = np.sort(self.kept.logs)
        size = int(min(len(logs) / 5, 3 * math.sqrt(len(logs))))
        return float(np.mean(logs[-size:] - logs[-size - 1])) if size >= 10 else None
