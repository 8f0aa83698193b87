"""The restrictions that are linear in one shock's column: lower <= G q <= upper, and F q = 0."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, jax, jnp
from jsvar.backend.trees import Leaf, pytree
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
    vector: Float[Array, " n"], taken: Float[Array, "t n"]
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """The unit vector along what is left of `vector` off `taken`, and the length of that."""
    left = vector - (taken @ vector) @ taken
    left -= (taken @ left) @ taken  # once more, for what rounding left
    length = jnp.linalg.norm(left)
    return left / length, length


def with_zeros(
    taken: Float[Array, "t n"], zeros: Float[Array, "z n"]
) -> tuple[Float[Array, "t+z n"], Float[Array, ""]]:
    """Extend the orthonormal rows to span the zero rows F too, by Gram-Schmidt.

    Also gives log sqrt(det(F P F')), for the projector P off the rows that were `taken`.
    """

    def add(rows: Array, i: Array) -> tuple[Array, Array]:
        used = (zeros[i] != 0).any()
        unit, length = unit_off(jnp.where(used, zeros[i], 1), rows * used)
        return rows.at[len(taken) + i].set(unit * used), jnp.where(used, jnp.log(length), 0)

    start = jnp.concatenate([taken, jnp.zeros_like(zeros)])
    rows, logs = jax.lax.scan(add, start, jnp.arange(len(zeros)))
    return rows, logs.sum()
