"""The restrictions that are linear in one shock's column: lower <= G q <= upper."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from jsvar.numerics.deferred import Array
from jsvar.numerics.padding import grown
from jsvar.numerics.trees import Leaf, pytree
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

    def hold(self, values: Float[Array, "m r c"]) -> Bool[Array, "m c"]:
        """Whether each of c columns meets all of a shock's rows, given their values G q."""
        return ((values >= self.lower[..., None]) & (values <= self.upper[..., None])).all(axis=1)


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
