"""What the data and the restrictions say with no prior on the rotation (Giacomini and Kitagawa)."""

from __future__ import annotations

import heapq
import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import labelled, wants_draws
from jsvar.results.draws import Holder, Names, choose
from jsvar.results.units import Cumulate, cumulated
from jsvar.results.zeros import held_at_zero
from jsvar.support import limits
from jsvar.support.errors import InputError, shown, warn
from jsvar.support.wording import quoted

COLUMNS = ("lower_mean", "upper_mean", "robust_lower", "robust_upper")


class Bounds(NamedTuple):
    labels: dict[str, Any]
    ends: Float[np.ndarray, "draw 2 horizon variable shock"]
    credibility: float
    inner: bool

    def figures(self) -> Float[np.ndarray, "4 horizon variable shock"]:
        """In the order of COLUMNS."""
        cells = self.ends.reshape(len(self.ends), 2, -1).T
        regions = np.array([robust_region(low, high, self.credibility) for low, high in cells]).T
        return np.concatenate([self.ends.mean(axis=0), regions.reshape(self.ends.shape[1:])])


def bounds(
    self: Holder,
    *,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    credibility: float = 0.68,
    cumulate: Cumulate = False,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """Each response's range over all admissible rotations, for rotation="conditional".

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        credibility: The share of the draws whose whole range the robust region holds.
        cumulate: True, or the variables to sum over horizons.
        draws: True for the two ends in each draw, in place of the table.

    Returns:
        The columns `shock`, `variable` and `horizon`. `lower_mean` and `upper_mean` are the
        posterior means of the range's two ends. `robust_lower` to `robust_upper` is the
        shortest interval that holds all of it in `credibility` of the draws.

    Example:
        >>> one = jsvar.identify(posterior, {"supply": shocks["supply"]}, draws=50, method="read")
        >>> ends = one.bounds(variables="rate", horizon=0)
        >>> bool((ends["lower_mean"] < ends["upper_mean"]).all())
        True
    """
    each = wants_draws(draws)
    found = bounds_of(self, shocks, variables, horizon, credibility, cumulate, "bounds")
    if each:
        return labelled(found.ends, "bounds", {"end": ["lower", "upper"], **found.labels})
    order = ["shock", "variable", "horizon"]
    index = pd.MultiIndex.from_product([found.labels[axis] for axis in order], names=order)
    return pd.DataFrame(found.figures().T.reshape(-1, 4), index, list(COLUMNS)).reset_index()


def bounds_of(
    result: Holder,
    shocks: Names,
    variables: Names,
    horizon: int | None,
    credibility: Any,
    cumulate: Cumulate,
    where: str,
) -> Bounds:
    from jsvar.results.analysis.extremes.sets import identified_sets

    draws, summary = result._draws, result.summary
    draws.require_draws(where)
    if summary.get("rotation") != "conditional" and summary.get("method") != "read":
        raise InputError(
            f"{where}: this result has the joint rotation, under which the uniform prior has "
            'reweighted the reduced form. Identify the model again with rotation = "conditional".'
        )
    if summary.get("nonempty_share", 1) is None:
        raise InputError(
            f"{where}: this result has a prior on responses, which has reweighted the reduced "
            "form. Identify the model again without it."
        )
    if (
        isinstance(credibility, bool)
        or not isinstance(credibility, Real)
        or not 0 < float(credibility) <= 1
    ):
        raise InputError(
            f"{where}: credibility must be above 0 and at most 1, such as 0.68, "
            f"not {shown(credibility)}."
        )
    columns = choose(shocks, draws.shocks, "shock", where)
    rows, last = (
        choose(variables, draws.variables, "variable", where),
        draws.last_horizon(horizon, where),
    )
    if 32 * len(draws) * (last + 1) * len(rows) * len(columns) > limits.ARRAY_BYTES:
        raise InputError(
            f"{where}: these would take too much memory. Choose fewer variables or horizons."
        )
    summed = np.isin(rows, cumulated(draws.variables, cumulate, where))
    ends, inner = identified_sets(draws, columns, rows, last, summed)
    plain, sums = (each[:, rows][..., columns] for each in held_at_zero(draws, last))
    ends[:, :, np.where(summed[:, None], sums, plain)] = 0
    if inner:
        warn(
            f"The bounds for {quoted(inner)} are inner ones. They were found by climbing from "
            "admissible rotations, so the true ones may be wider."
        )
    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "shock": [draws.shocks[j] for j in columns],
    }
    return Bounds(labels, ends, float(credibility), bool(inner))


def robust_region(
    lower: Float[np.ndarray, " draw"], upper: Float[np.ndarray, " draw"], credibility: float
) -> tuple[float, float]:
    """The shortest interval that holds [lower, upper] in this share of the draws.

    Its left end is some draw's. As that moves left, a heap keeps the least upper ends so far.
    """
    needed, order = max(math.ceil(credibility * len(lower) - 1e-9), 1), np.argsort(-lower)
    heap = (-upper[order[:needed]]).tolist()
    heapq.heapify(heap)
    rights = [-heap[0]]
    for end in (-upper[order[needed:]]).tolist():
        heapq.heappushpop(heap, end)
        rights.append(-heap[0])
    lefts = lower[order[needed - 1 :]]
    best = int(np.argmin(rights - lefts))
    return float(lefts[best]), rights[best]
