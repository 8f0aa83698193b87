"""The subspace that earlier columns and zeros leave to a column, and the pivots' axes in it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, library
from jsvar.backend.loops import fori_loop, with_entry
from jsvar.backend.trees import entry
from jsvar.posteriors.conjugate.triangular import invert_lower
from jsvar.samplers.sequential.ghk import factor_pivots
from jsvar.targets.rows import with_zeros


def products(matrix: Float[Either, "a b P"], vectors: Float[Either, "b k"]) -> Float[Either, "a k"]:
    """Each particle's matrix times its vector."""
    if matrix.shape[-1] == 1 < vectors.shape[-1]:
        return matrix[..., 0] @ vectors
    return dot(matrix, vectors[..., None, :, :], -2)


def combine(weights: Float[Either, "a k"], rows: Float[Either, "a b P"]) -> Float[Either, "b k"]:
    """Each particle's weighted sum of its rows."""
    return (
        rows[..., 0].mT @ weights if rows.shape[-1] == 1 else dot(weights[..., None, :], rows, -3)
    )


def length(vectors: Float[Either, "n k"]) -> Float[Either, " k"]:
    return library(vectors).sqrt(dot(vectors, vectors, -2))


def normalised(vectors: Float[Either, "n k"]) -> Float[Either, "n k"]:
    return vectors / length(vectors)[..., None, :]


class Axes(NamedTuple):
    """The projected pivots are U E, with U lower triangular and E orthonormal."""

    factor: Float[Either, "p p P"]
    axes: Float[Either, "p n P"]
    active: Bool[Either, " P"]  # false where the pivots are too near dependence, and given up


class Shared(NamedTuple):
    """One path, whose algebra suits LAPACK at any size."""

    taken: Float[Either, "t n"]  # orthonormal rows, or zeros

    def project(self, vectors: Float[Either, "n k"]) -> Float[Either, "n k"]:
        """(I - T'T) v, for the rows T that are taken."""
        return vectors - self.taken.mT @ (self.taken @ vectors)

    def without(self, zeros: Float[Either, "z n"], count: Int[Either, ""]) -> tuple[Shared, Either]:
        """The subspace off the first `count` zero rows F too, and log sqrt(det(F P F'))."""
        taken, log_volume = with_zeros(self.taken, zeros, count)
        return Shared(taken), log_volume[..., None]

    def pivots(
        self, rows: Float[Either, "p n"], skipped: Int[Either, ""], others: Sequence[Either]
    ) -> tuple[Axes, list[Either]]:
        """G P = U E by Cholesky's factor of G P G', for the pivots G. Also projects `others`."""
        projected, used = (
            rows - rows @ self.taken.mT @ self.taken,
            np.arange(rows.shape[-2]) >= skipped,
        )
        factor, active = factor_pivots(projected @ projected.mT, dot(rows, rows), used)
        axes = (active[..., None] * invert_lower(factor)) @ projected
        return Axes(factor[..., None], axes[..., None], active[..., -1:]), [
            *map(self.project, others)
        ]


class Apart(NamedTuple):
    """A path for each particle. Its algebra is elementwise, which is quicker for few variables."""

    projector: Float[Either, "n n k"]

    def project(self, vectors: Float[Either, "n k"]) -> Float[Either, "n k"]:
        return products(self.projector, vectors)

    def less(self, axis: Float[Either, "n k"]) -> Apart:
        """P - a a': the subspace off one more unit vector a."""
        return Apart(self.projector - axis[..., None, :] * axis[..., None, :, :])

    def axis(self, row: Float[Either, " n"]) -> tuple[Float[Either, "n k"], Float[Either, " k"]]:
        """The unit vector along P r for a row r, and |P r|."""
        left = self.project(self.project(row[..., None]))  # twice, for what rounding left
        size = length(left)
        return left / library(size).where(size > 0, size, 1)[..., None, :], size

    def without(self, zeros: Float[Either, "z n"], count: Int[Either, ""]) -> tuple[Apart, Either]:
        """The subspace off the first `count` zero rows F too, and log sqrt(det(F P F'))."""
        xp = library(zeros)

        def add(i: Either, state: tuple[Apart, Either]) -> tuple[Apart, Either]:
            axis, size = state[0].axis(entry(zeros, i, -2))
            return state[0].less(axis), state[1] + xp.log(size)

        return fori_loop(xp, 0, count, add, (self, 0 * self.projector[..., 0, 0, :]))

    def pivots(
        self, rows: Float[Either, "p n"], skipped: Int[Either, ""], others: Sequence[Either]
    ) -> tuple[Axes, list[Either]]:
        """G P = U E by Gram-Schmidt, for the pivots G. Also projects `others`."""
        xp, p, dtype = library(rows), rows.shape[-2], rows.dtype

        def add(i: Either, state: tuple[Apart, Either]) -> tuple[Apart, Either]:
            axis, _ = state[0].axis(entry(rows, i, -2))
            return state[0].less(axis), with_entry(state[1], axis, i, -3)

        start = np.zeros((p, 1, 1), dtype) * self.projector[..., :1, :, :]
        _, axes = fori_loop(xp, skipped, p, add, (self, start))
        eye, used = np.eye(p, dtype=dtype)[..., None], (np.arange(p) >= skipped)[:, None]
        factor = dot(rows[..., None, :, None], axes[..., None, :, :, :], -2)
        floor = float(np.finfo(dtype).eps) ** 0.8 * dot(rows, rows)[..., None]
        active = (~used | (dot(factor, eye, -2) ** 2 > floor)).all(axis=-2) & used[-1]
        each, lower = active[..., None, None, :], used[..., None] & np.tri(p, dtype=bool)[..., None]
        found = Axes(xp.where(each & lower, factor, eye), axes * each, active)
        return found, [*map(self.project, others)]


Space = Shared | Apart


def unit(rows: Float[Either, "c n"]) -> Float[Either, "c n"]:
    """Each row over its length; a row of zeros stays."""
    return rows / length(rows.mT).clip(1e-30)[..., None]


def facing(rows: Float[Either, "c n"], cone: Float[Either, "r n"]) -> Float[Either, "c n"]:
    """Each with the sign that points into the cone. Some are at exact right angles to it, as an
    impact is to another variable's a0, and a margin keeps rounding from choosing for those."""
    outward = dot(unit(rows), unit(cone).sum(axis=-2, keepdims=True)) < -1e-4
    return library(rows).where(outward[..., None], -rows, rows)


def together(pulls: Float[Either, "c n"]) -> Float[Either, " n"]:
    """Their sum. Those that pull the same way, as one share at several horizons, don't add up."""
    total, squares = pulls.sum(axis=-2), (pulls**2).sum(axis=(-2, -1))
    return total / (dot(total, total) / squares.clip(1e-30)).clip(1)[..., None]


def longest(factors: Float[Either, "c terms n"]) -> Float[Either, "c n"]:
    """Roughly the leading eigenvector of each R'R, times the root of its eigenvalue."""
    vector = dot(
        factors, library(factors).sign(dot(factors, factors[..., :1, :]) + 1e-30)[..., None], -2
    )
    for _ in range(2):
        image = unit(dot(factors, unit(vector)[..., None, :]))
        vector = dot(image[..., None], factors, -2)
    return vector
