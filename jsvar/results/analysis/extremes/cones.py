"""The largest c'q over the unit vectors of a cone {G q >= 0}, exactly, for a stack of cones.

It is the length of c's projection on the cone, unless that is zero. Then it is zero if the cone
holds a line, and lies on an edge if not.
"""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float, Int

MOST_EDGES = 20_000  # that a cone could have, by McMullen's bound
_TOLERANCE = 1e-9


def is_pointed(rows: Float[np.ndarray, "r d"]) -> bool:
    return len(rows) >= rows.shape[1] and np.linalg.svd(rows, compute_uv=False)[-1] > 1e-10


def has_few_edges(rows: int, dimensions: int) -> bool:
    low, high = (dimensions - 1) // 2, dimensions // 2
    return math.comb(rows - high, low) + math.comb(rows - low - 1, max(high - 1, 0)) <= MOST_EDGES


def edges_of(
    rows: Float[np.ndarray, "r d"], inside: Float[np.ndarray, " d"]
) -> Float[np.ndarray, "e d"]:
    """Of a pointed cone. They are the corners of a slice, and so the facets of its polar's hull."""
    from scipy.spatial import ConvexHull, QhullError

    if len(inside) == 1:
        return inside[None]
    if len(rows) == len(inside):
        edges = np.linalg.inv(rows).T
    else:
        across = np.linalg.qr(rows.sum(axis=0)[:, None], mode="complete")[0][:, 1:]
        points = rows @ across / np.maximum(rows @ inside, 1e-14)[:, None]
        if len(inside) == 2:
            corners = -1 / np.array([[points.min()], [points.max()]])
        else:
            try:
                facets = ConvexHull(points).equations
            except QhullError:  # nearly degenerate, so the points are jogged by rounding errors
                facets = ConvexHull(points, qhull_options="QJ").equations
            corners = facets[:, :-1] / facets[:, -1:]
        edges = inside + corners @ across.T
    return edges / np.linalg.norm(edges, axis=1, keepdims=True)


class _Projections:
    """min |c + G' lam| over lam >= 0, by Lawson and Hanson's active sets, for many c at once.

    Each keeps its set and multipliers for its next c, which at the next horizon is near.
    """

    def __init__(self, rows: Float[np.ndarray, "b r d"], each: int) -> None:
        count, self._none, d = rows.shape
        self._rows = np.pad(rows, ((0, 0), (0, 1), (0, 0)))  # an empty slot takes the last row
        self._cone = np.arange(count).repeat(each)
        self._slots: Int[np.ndarray, "all p"] = np.full(
            (count * each, min(self._none, d)), self._none
        )
        self._multipliers = np.zeros(self._slots.shape)

    def lengths(
        self, c: Float[np.ndarray, "all d"], wanted: Bool[np.ndarray, " all"]
    ) -> Float[np.ndarray, " all"]:
        lengths, todo = np.zeros(len(c)), np.flatnonzero(wanted)
        for _ in range(50 + 10 * self._none):
            if not len(todo):
                break
            lengths[todo], done = self._step(todo, c[todo])
            todo = todo[~done]
        return lengths

    def _step(
        self, at: Int[np.ndarray, " t"], c: Float[np.ndarray, "t d"]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve on the active rows. Then drop one with a negative multiplier, or add the worst."""
        slots, old, cone, each = (
            self._slots[at],
            self._multipliers[at],
            self._cone[at],
            np.arange(len(at)),
        )
        active, empty = self._rows[cone[:, None], slots], slots == self._none
        gram = active @ active.mT.copy()
        gram.reshape(len(at), -1)[:, :: slots.shape[1] + 1] += empty + 1e-15
        new = np.linalg.solve(gram, -np.einsum("tpd,td->tp", active, c)[..., None])[..., 0]
        reach = np.divide(old, old - new, out=np.ones(old.shape), where=new < 0)
        first = reach.argmin(axis=1)
        short = reach[each, first] < 1
        new = np.maximum(old + reach[each, first, None] * (new - old), 0)
        slots[short, first[short]], new[short, first[short]] = self._none, 0

        point = c + np.einsum("tp,tpd->td", new, active)
        values = np.einsum("trd,td->tr", self._rows[cone], point)
        values[each[:, None], slots] = 0
        worst, room = values.argmin(axis=1), empty.argmax(axis=1)
        grow = ~short & (values[each, worst] < -_TOLERANCE) & empty[each, room]
        slots[grow, room[grow]] = worst[grow]
        self._slots[at], self._multipliers[at] = slots, new
        return np.sqrt(np.einsum("td,td->t", point, point)), ~short & ~grow


def largest(
    rows: Float[np.ndarray, "b r d"],
    inside: Float[np.ndarray, "b d"],
    objectives: Float[np.ndarray, "b horizon each d"],
    pointed: bool,
) -> Float[np.ndarray, "b horizon each"]:
    """For unit rows, and a unit vector inside each cone."""
    (count, horizons, each, d), sizes = objectives.shape, np.linalg.norm(objectives, axis=3)
    if not rows.shape[1]:
        return sizes
    units, best = objectives / np.where(sizes > 0, sizes, 1)[..., None], np.zeros(sizes.shape)
    if pointed:
        for i in range(count):
            best[i] = (
                (units[i].reshape(-1, d) @ edges_of(rows[i], inside[i]).T)
                .max(axis=1)
                .reshape(-1, each)
            )
    projections = _Projections(rows, each)
    for h in range(horizons):
        wanted = best[:, h] > _TOLERANCE if pointed else sizes[:, h] > 0
        lengths = projections.lengths(units[:, h].reshape(-1, d), wanted.ravel())
        best[:, h] = np.where(wanted, lengths.reshape(count, each), best[:, h])
    return np.where(np.abs(best) > _TOLERANCE, best, 0) * sizes
