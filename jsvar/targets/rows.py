"""The restrictions that are linear in one shock's column: lower <= G q <= upper, and F q = 0."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, grown, joined, library, size_class, times
from jsvar.backend.loops import fori_loop, with_entry
from jsvar.backend.trees import Leaf, entry, pytree
from jsvar.restrictions import Form, Scheme, essential
from jsvar.targets.basis import Layout


@pytree
class Rows:
    """G = weights @ basis. A row of padding is 0 <= 0, which always holds."""

    weights: Float[Leaf, "m r f"]
    lower: Float[Leaf, "m r"]  # 0 for a sign or a ranking
    upper: Float[Leaf, "m r"]  # infinite but for an interval

    @property
    def bounded(self) -> bool:
        """Whether some bound isn't zero."""
        return bool(np.any(self.lower) or np.isfinite(self.upper).any())

    def padded(self, m: int, r: int, f: int) -> Rows:
        bounds = grown(self.lower, m, r), grown(self.upper, m, r, fill=np.inf)
        return Rows(grown(self.weights, m, r, f), *bounds)

    def hold(self, values: Float[Either, "m r c"]) -> Bool[Either, "m c"]:
        """Whether each of c columns meets all of a shock's rows, given their values G q."""
        return ((values >= self.lower[..., None]) & (values <= self.upper[..., None])).all(axis=-2)


def _intervals(forms: list[Form]) -> list[tuple[Form, float, float]]:
    """The forms with their bounds, the two sides of an interval as one."""
    found: dict[tuple, tuple[Form, float, float]] = {}
    for form in forms:
        size = max(abs(weight) for _, weight in form.terms)
        terms = tuple(sorted((quantity, weight / size) for quantity, weight in form.terms))
        opposite = tuple((quantity, -weight) for quantity, weight in terms)
        bound = -form.constant / size
        if opposite in found:
            other, lower, upper = found[opposite]
            found[opposite] = (other, lower, min(upper, -bound))
        else:
            _, lower, upper = found.get(terms, (form, -math.inf, math.inf))
            found[terms] = (Form(terms), max(lower, bound), upper)
    return list(found.values())


def rows_of(scheme: Scheme, layout: Layout) -> Rows:
    """The scheme's rows, without those that others imply."""
    intervals = [
        _intervals([each.form for each in essential(scheme, shock)])
        for shock in range(len(scheme.shocks))
    ]
    weights = layout.weights([[form for form, _, _ in own] for own in intervals])
    lower, upper = np.zeros(weights.shape[:2]), np.full(weights.shape[:2], np.inf)
    for shock, own in enumerate(intervals):
        for row, (_, low, high) in enumerate(own):
            lower[shock, row], upper[shock, row] = low, high
    return Rows(weights, lower, upper)


@pytree
class Zeros:
    """F_j q_j = 0, with F_j = weights[j] @ basis, padded with zero rows."""

    weights: Float[Leaf, "m z f"]

    @property
    def counts(self) -> Int[np.ndarray, " m"]:
        """How many each shock has."""
        return self.weights.any(axis=2).sum(axis=1)

    def padded(self, m: int, f: int, n: int) -> Zeros:
        return Zeros(grown(self.weights, m, size_class(self.weights.shape[1], 4, n - 1), f))


def zeros_of(scheme: Scheme, layout: Layout) -> Zeros | None:
    if not scheme.zeros:
        return None
    shocks = range(len(scheme.shocks))
    forms = [[zero.form for zero in scheme.zeros if zero.line.shock == j] for j in shocks]
    return Zeros(layout.weights(forms))


def unit_off(
    vector: Float[Either, " n"], taken: Float[Either, "t n"]
) -> tuple[Float[Either, " n"], Float[Either, ""]]:
    """The unit vector along what is left of `vector` off `taken`, and the length of that."""
    left = vector - times(taken.mT, times(taken, vector))
    left -= times(taken.mT, times(taken, left))  # once more, for what rounding left
    length = dot(left, left) ** 0.5
    return left / length[..., None], length


def with_zeros(
    taken: Float[Either, "t n"], zeros: Float[Either, "z n"], count: Either | None = None
) -> tuple[Float[Either, "t+z n"], Float[Either, ""]]:
    """Extend the orthonormal rows to span the first `count` zero rows F too, by Gram-Schmidt.

    Also gives log sqrt(det(F P F')), for the projector P off the rows that were `taken`.
    """
    xp = library(zeros)

    def add(i: Either, state: tuple[Either, Either]) -> tuple[Either, Either]:
        rows, row = state[0], entry(zeros, i, -2)
        used = (row != 0).any(axis=-1)
        unit, length = unit_off(row, rows)
        rows = with_entry(rows, xp.where(used[..., None], unit, 0), taken.shape[-2] + i, -2)
        return rows, state[1] + xp.log(xp.where(used, length, 1))

    start = joined([taken, 0 * zeros]), 0 * zeros.sum(axis=(-2, -1))
    return fori_loop(xp, 0, zeros.shape[-2] if count is None else count, add, start)
