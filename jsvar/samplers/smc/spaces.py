"""The subspace that earlier columns and zeros leave to a column, and the pivots' axes in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.lazy import Array, jnp, lax
from jsvar.backend.trees import entry
from jsvar.samplers.sequential.ghk import factor_pivots
from jsvar.targets.rows import with_zeros


def times(matrix: Float[Array, "a b P"], vectors: Float[Array, "b k"]) -> Float[Array, "a k"]:
    """Each particle's matrix times its vector."""
    if matrix.shape[-1] == 1 < vectors.shape[-1]:
        return matrix[..., 0] @ vectors
    return (matrix * vectors).sum(axis=1)


def combine(weights: Float[Array, "a k"], rows: Float[Array, "a b P"]) -> Float[Array, "b k"]:
    """Each particle's weighted sum of its rows."""
    return (
        rows[..., 0].T @ weights if rows.shape[-1] == 1 else (weights[:, None] * rows).sum(axis=0)
    )


def length(vectors: Float[Array, "n k"]) -> Float[Array, " k"]:
    return jnp.sqrt((vectors * vectors).sum(axis=0))


class Axes(NamedTuple):
    """The projected pivots are U E, with U lower triangular and E orthonormal."""

    factor: Float[Array, "p p P"]
    axes: Float[Array, "p n P"]
    active: Bool[Array, " P"]  # false where the pivots are too near dependence, and given up


class Shared(NamedTuple):
    """One path, whose algebra suits LAPACK at any size."""

    taken: Float[Array, "t n"]  # orthonormal rows, or zeros

    def project(self, vectors: Float[Array, "n k"]) -> Float[Array, "n k"]:
        """(I - T'T) v, for the rows T that are taken."""
        return vectors - self.taken.T @ (self.taken @ vectors)

    def without(self, zeros: Float[Array, "z n"], count: Int[Array, ""]) -> tuple[Shared, Array]:
        """The subspace off the zero rows F too, and log sqrt(det(F P F'))."""
        taken, log_volume = with_zeros(self.taken, zeros)
        return Shared(taken), log_volume

    def pivots(
        self, rows: Float[Array, "p n"], skipped: Int[Array, ""], others: Sequence[Array]
    ) -> tuple[Axes, list[Array]]:
        """Also projects `others`, of shape (n, k) or (n, 1). One long product is the quickest."""
        stacked = jnp.concatenate([rows, *(each.T for each in others)])
        stacked -= stacked @ self.taken.T @ self.taken
        ends = np.cumsum([len(rows), *(each.shape[1] for each in others[:-1])])
        (projected, *rest), used = jnp.split(stacked, ends), jnp.arange(len(rows)) >= skipped
        factor, active = factor_pivots(projected @ projected.T, (rows**2).sum(axis=1), used)
        eye = jnp.eye(len(rows), dtype=rows.dtype)
        axes = (
            lax.linalg.triangular_solve(factor, eye * active, left_side=False, lower=True)
            @ projected
        )
        return Axes(factor[..., None], axes[..., None], active[-1:]), [each.T for each in rest]


class Apart(NamedTuple):
    """A path for each particle. Its algebra is elementwise, which is quicker for few variables."""

    projector: Float[Array, "n n k"]

    def project(self, vectors: Float[Array, "n k"]) -> Float[Array, "n k"]:
        return times(self.projector, vectors)

    def less(self, axis: Float[Array, "n k"]) -> Apart:
        """P - a a': the subspace off one more unit vector a."""
        return Apart(self.projector - axis[:, None] * axis)

    def axis(self, row: Float[Array, " n"]) -> tuple[Float[Array, "n k"], Float[Array, " k"]]:
        """The unit vector along P r for a row r, and |P r|."""
        left = self.project(self.project(row[:, None]))  # twice, for what rounding left
        size = length(left)
        return left / jnp.where(size > 0, size, 1), size

    def without(self, zeros: Float[Array, "z n"], count: Int[Array, ""]) -> tuple[Apart, Array]:
        """The subspace off the first `count` zero rows F too, and log sqrt(det(F P F'))."""

        def add(i: Array, state: tuple[Apart, Array]) -> tuple[Apart, Array]:
            axis, size = state[0].axis(entry(zeros, i))
            return state[0].less(axis), state[1] + jnp.log(size)

        return lax.fori_loop(jnp.int32(0), count, add, (self, 0 * self.projector[0, 0]))

    def pivots(
        self, rows: Float[Array, "p n"], skipped: Int[Array, ""], others: Sequence[Array]
    ) -> tuple[Axes, list[Array]]:
        """G P = U E by Gram-Schmidt, for the pivots G. Also projects `others`."""
        p = len(rows)

        def add(i: Array, state: tuple[Apart, Array]) -> tuple[Apart, Array]:
            axis, _ = state[0].axis(entry(rows, i))
            return state[0].less(axis), lax.dynamic_update_index_in_dim(state[1], axis, i, 0)

        start = jnp.zeros((p, 1, 1), rows.dtype) * self.projector[0]
        _, axes = lax.fori_loop(skipped, jnp.int32(p), add, (self, start))
        eye, used = jnp.eye(p, dtype=rows.dtype)[..., None], (jnp.arange(p) >= skipped)[:, None]
        factor = (rows[:, None, :, None] * axes).sum(axis=2) * jnp.tri(p, dtype=bool)[..., None]
        floor = jnp.finfo(rows.dtype).eps ** 0.8 * (rows**2).sum(axis=1, keepdims=True)
        active = (~used | ((factor * eye).sum(axis=1) ** 2 > floor)).all(axis=0) & used[-1]
        factor = jnp.where(active & used[..., None], factor, eye)
        return Axes(factor, axes * active, active), [*map(self.project, others)]


Space = Shared | Apart


def unit(rows: Float[Array, "c n"]) -> Float[Array, "c n"]:
    """Each row over its length; a row of zeros stays."""
    return rows / length(rows.T).clip(1e-30)[:, None]


def facing(rows: Float[Array, "c n"], inward: Float[Array, " n"]) -> Float[Array, "c n"]:
    """Each with the sign that points inward. Some are at exact right angles to it, as an impact is
    to another variable's a0, and a margin keeps rounding from choosing for those."""
    return jnp.where((unit(rows) @ inward)[:, None] < -1e-4, -rows, rows)


def together(pulls: Float[Array, "c n"]) -> Float[Array, " n"]:
    """Their sum. Those that pull the same way, as one share at several horizons, don't add up."""
    total = pulls.sum(axis=0)
    return total / jnp.maximum(total @ total / (pulls**2).sum().clip(1e-30), 1)


def longest(factors: Float[Array, "c terms n"]) -> Float[Array, "c n"]:
    """Roughly the leading eigenvector of each R'R, times the root of its eigenvalue."""
    rows = factors * jnp.sign((factors * factors[:, :1]).sum(axis=2, keepdims=True) + 1e-30)
    vector = rows.sum(axis=1)
    for _ in range(2):
        image = unit((factors * unit(vector)[:, None]).sum(axis=2))
        vector = (image[..., None] * factors).sum(axis=1)
    return vector
