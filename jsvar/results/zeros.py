"""The responses that a model holds at zero, which rounding would leave with a size and a sign.

Zeros may be stated, or follow from others, from a recursive order or from a foreign block. So they
are read off the draws: a response is held if in each it is nothing beside those to all n shocks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.precision import computing
from jsvar.results.draws import Draws
from jsvar.results.units import ZERO
from jsvar.var.responses import responses

_EXAMINED = 8  # draws of a continuous posterior, in which no other response is that small


class Held(NamedTuple):
    """By horizon, variable and column of B0."""

    responses: Bool[np.ndarray, "horizon+1 n n"]
    sums: Bool[np.ndarray, "horizon+1 n n"]  # of the responses up to that horizon

    def throughout(self, named: int) -> Bool[np.ndarray, "horizon+1 n parts"]:
        """Whether a shock has had no effect so far. The unnamed ones are one part."""
        never = np.logical_and.accumulate(self.responses)
        parts = [never[..., :named], never[..., named:].all(axis=2, keepdims=True)]
        return np.concatenate(parts, axis=2)[..., : never.shape[2]]


def vanishing(values: Float[np.ndarray, "*axes n"]) -> Bool[np.ndarray, "*axes n"]:
    """Whether each shock's value is rounding beside the largest."""
    largest = np.abs(values).max(axis=-1, keepdims=True)
    return (np.abs(values) <= ZERO * largest) & np.isfinite(largest)


def held_at_zero(draws: Draws, horizon: int) -> Held:
    """Another model's draws may have zeros in some draws only, so all of those are examined."""
    n, external = len(draws.variables), "prior" not in draws.config.get("model", {})
    count = len(draws) if external else min(len(draws), _EXAMINED)
    held, last = np.full((2, horizon + 1, n, n), bool(count)), horizon
    with computing(), np.errstate(all="ignore"):
        for draw in np.arange(count) * len(draws) // max(count, 1):
            paths = responses(draws.coefficients[draw], draws.impact[draw], last, draws.lags)
            held[:, : last + 1] &= vanishing(np.stack([paths, paths.cumsum(axis=0)]))
            if not held.any():
                break
            last = int(np.flatnonzero(held.any(axis=(0, 2, 3)))[-1])
    return Held(*held)
