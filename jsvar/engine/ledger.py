"""What the search remembers of its candidates, in bounded memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt64

from jsvar.numerics.noise import Stream, candidate_keys, threefry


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
    high, low = threefry(candidate_keys(seed, indices).T, np.uint32(Stream.PRIORITY), np.uint32(0))
    return (high + (low >> 12) * 2.0**-20 + 2.0**-21) * 2.0**-32


def capacity_for(draws: int) -> int:
    return max(2**17, 1 << (8 * draws - 1).bit_length())


@dataclass
class Ledger:
    """Totals over the first `candidates` indices, and at most `capacity` of their weights.

    Beyond its capacity it keeps the candidates with the highest w / u, for u uniform, and counts
    each as max(w, threshold). That is priority sampling (Duffield, Lund and Thorup 2007): it is
    unbiased, and what it keeps doesn't depend on how the candidates were batched.
    """

    seed: int
    capacity: int
    candidates: int = 0
    admissible: int = 0
    invalid: int = 0  # weights that were NaN or infinite
    log_sum: float = -math.inf
    log_sum_squares: float = -math.inf
    log_threshold: float = -math.inf
    kept: Weights = field(default_factory=Weights.join)

    def add(self, new: Weights, candidates: int) -> None:
        """Take in the candidates from the last count up to this one."""
        sound = new.where(np.isfinite(new.logs))
        self.candidates = candidates
        self.invalid += len(new.logs) - len(sound.logs)
        if not len(sound.logs):
            return
        self.admissible += len(sound.logs)
        self.log_sum = float(np.logaddexp(self.log_sum, _logsumexp(sound.logs)))
        self.log_sum_squares = float(np.logaddexp(self.log_sum_squares, _logsumexp(2 * sound.logs)))
        if self.thinned:
            sound = sound.where(self._priorities(sound) > self.log_threshold)
        self.kept = Weights.join(self.kept, sound)
        if (excess := len(self.kept.logs) - self.capacity) > 0:
            priorities = self._priorities(self.kept)
            self.log_threshold = float(np.partition(priorities, excess - 1)[excess - 1])
            self.kept = self.kept.where(priorities > self.log_threshold)

    def _priorities(self, weights: Weights) -> Float[np.ndarray, " a"]:
        return weights.logs - np.log(uniforms(self.seed, weights.indices))

    @property
    def thinned(self) -> bool:
        return self.log_threshold > -math.inf

    @property
    def kish(self) -> float:
        """(sum w)^2 / sum w^2."""
        return math.exp(2 * self.log_sum - self.log_sum_squares) if self.admissible else 0.0

    def shares(self) -> Float[np.ndarray, " a"]:
        """The kept candidates' weights, adding up to one."""
        logs = np.maximum(self.kept.logs, self.log_threshold)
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


def _logsumexp(logs: Float[np.ndarray, " b"]) -> float:
    """SciPy's looks into JAX, and fails while another thread is importing that."""
    top = logs.max(initial=-np.inf)
    return float(top + np.log(np.exp(logs - top).sum())) if np.isfinite(top) else float(top)
