"""A bounded sample of the candidates' weights, which doesn't depend on how they were batched."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt64

from jsvar.numerics.noise import Stream, candidate_keys, threefry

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
