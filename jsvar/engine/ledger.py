"""What the search remembers of its candidates, in bounded memory."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from jsvar.engine.reservoir import Reservoir, Weights


def capacity_for(draws: int) -> int:
    return max(2**17, 1 << (8 * draws - 1).bit_length())


@dataclass
class Ledger:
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
