"""The rule for when a store has enough, tested at a cost that doesn't grow with the store."""

from __future__ import annotations

import math

import numpy as np

from jsvar.engine import resampling
from jsvar.engine.weights import Weights, WeightStore, capacity_for

FEWEST = 20  # Kish size; with less, the weights would be compared with too few others


def next_check(candidates: int) -> int:
    """The first count above this at which the rule is tested.

    The counts are fixed, about 2% apart, so batch size and restarts can't change the answer.
    """
    step = 1 << min(max(candidates.bit_length() - 6, 5), 20)
    return (candidates // step + 1) * step


class Goal:
    """Takes weights into a store until it supports the draws; with None, for ever."""

    def __init__(self, store: WeightStore, draws: int | None) -> None:
        self.store, self.draws, self.met = store, draws, False
        self._heavy = [store.kept.logs]  # among them, all that may be drawn twice
        self._counted = 0, 0  # a number of candidates, and the draws that they supported

    def take_in(self, weights: Weights, candidates: int) -> None:
        """Add weights up to a new count, or up to the first fixed count that meets the rule."""
        store, draws = self.store, self.draws
        while store.candidates < candidates and not self.met:
            check = next_check(store.candidates) if draws else math.inf
            end = int(min(check, candidates))
            cut = int(np.searchsorted(weights.indices, np.uint64(end)))
            new, weights = weights.where(slice(cut)), weights.where(slice(cut, None))
            store.add(new, end)
            if draws:
                self._heavy.append(new.logs[new.logs > store.log_sum - math.log(draws)])
                self.met = end == check and self.is_enough(draws)

    def is_enough(self, draws: int) -> bool:
        store = self.store
        if store.kish < FEWEST - 1e-6 or not resampling.could_support(store, draws):
            if len(self._heavy) > 32:
                self._expected_copies(draws)
            return False
        return not self._repeats_too_often(draws) and resampling.supports(store, draws)

    def _expected_copies(self, draws: int) -> np.ndarray:
        """Of each candidate that expects more than one. The others are forgotten."""
        logs, least = np.concatenate(self._heavy), self.store.log_sum - math.log(draws)
        self._heavy = [logs[(logs > least) & (logs < math.inf)]]
        return np.exp(self._heavy[0] - least)

    def _repeats_too_often(self, draws: int) -> bool:
        """Whether sum c (c - 1) exceeds what the rule allows by over ten standard deviations.

        A candidate is drawn as often as it expects, rounded up or down. Thinning moves that by
        under 0.3% in standard deviation.
        """
        copies = self._expected_copies(draws) * (0.97 if self.store.thinned else 1)
        whole = np.floor(copies)
        least = (whole * (2 * copies - whole - 1)).sum() - 10 * np.sqrt(np.square(whole).sum())
        return bool(least > draws * (1 / resampling.ESS_SHARE - 1))

    def found(self) -> int:
        """Roughly the draws that the store supports. They are counted only now and then."""
        if not self.draws or self.met:
            return self.draws or 0
        candidates = self.store.candidates
        if candidates > 1.5 * self._counted[0] or self._counted[1] < 1000:
            self._counted = candidates, resampling.supported(self.store, self.draws - 1)
        return min(self._counted[1] * candidates // max(self._counted[0], 1), self.draws - 1)


def resume(stored: WeightStore, draws: int) -> tuple[WeightStore, bool]:
    """The store that an unbroken search for `draws` would have, and whether that is enough."""
    goal = Goal(WeightStore(stored.seed, capacity_for(draws)), draws)
    if not stored.thinned:
        goal.take_in(stored.kept, stored.candidates)
        goal.store.invalid = stored.invalid
        return goal.store, goal.met
    if stored.capacity != goal.store.capacity:
        return goal.store, False  # what was thinned away is needed now
    at_check = next_check(stored.candidates - 1) == stored.candidates
    return stored, at_check and Goal(stored, draws).is_enough(draws)
