"""What the conjugate posteriors' draws share. Each makes L^-1 from a triangle of normals.

The first n rows of their normals are that triangle, and the others belong to the coefficients.
Those are drawn lags first, so that the first few lags can be drawn alone.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import jnp, lax
from jsvar.posteriors.contract import ReducedForm


def split_normals(
    z: Float[Either, " size"], n: int
) -> tuple[Float[Either, "n n"], Float[Either, "k n"]]:
    """The lower triangle behind L^-1, and the rows behind the coefficients."""
    rows = z.reshape(*z.shape[:-1], -1, n)
    return library(z).tril(rows[..., :n, :]), rows[..., n:, :]


def join_normals(
    lower: Float[np.ndarray, "b n n"], rows: Float[np.ndarray, "b k n"]
) -> Float[np.ndarray, "b size"]:
    """The reverse of `split_normals`."""
    return np.concatenate([np.tril(lower), rows], axis=1).reshape(len(lower), -1)


def invert_lower(matrix: Float[Either, "n n"]) -> Float[Either, "n n"]:
    """The inverse of a lower triangle. NumPy has no batched solver for it, and goes by halves."""
    n = matrix.shape[-1]
    if library(matrix) is not np:
        # Solving from the right is the quicker of LAPACK's two ways for row-major input.
        eye = jnp.eye(n, dtype=matrix.dtype)
        return lax.linalg.triangular_solve(matrix, eye, left_side=False, lower=True)
    if n == 1:
        return 1 / matrix
    inverse, half = np.zeros(matrix.shape), n // 2
    first = inverse[..., :half, :half] = invert_lower(matrix[..., :half, :half])
    last = inverse[..., half:, half:] = invert_lower(matrix[..., half:, half:])
    inverse[..., half:, :half] = -(last @ (matrix[..., half:, :half] @ first))
    return inverse


def in_inverse(
    reduced: ReducedForm, gradient: ReducedForm, moved: Float[np.ndarray, "b reach n"]
) -> Float[np.ndarray, "b n n"]:
    """A gradient's total in L^-1, by dL = -L (d L^-1) L. `moved` L' is part of A's first lags."""
    in_factor = gradient.factor + gradient.coefficients.mT @ moved
    return gradient.inverse - reduced.factor.mT @ in_factor @ reduced.factor.mT


def intercept_first(rows: Float[Either, "_ n"], slopes: int) -> Float[Either, "k n"]:
    """A, from rows in the order of drawing: `slopes` lag rows, then any deterministic ones."""
    xp = library(rows)
    if rows.shape[-2] <= slopes:
        return xp.pad(rows, [(0, 0)] * (rows.ndim - 2) + [(1, 0), (0, 0)])
    lags, intercept, others = xp.split(rows, [slopes, slopes + 1], axis=-2)
    return xp.concatenate([intercept, lags, others], axis=-2)


def second_order_for(freedom: float) -> float:
    """1 / sqrt(T), less what the first order overshoots by; rounded, so that edits share code."""
    return round(0.85 / float(freedom) ** 0.5, 2)


def fitted_first(
    mean: Float[np.ndarray, "n k"],
    root: Float[np.ndarray, "*n z k"],
    x: Float[np.ndarray, "d k"],
    slopes: int,
    kept: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows = mean + z @ root, turn the normals z so that x A needs only d more of them.

    `root` is upper triangular in its last k rows. Returns the mean and root of the first `kept`
    rows followed by x A, and the root of all rows under the turned normals.
    """
    x = np.hstack([x[:, 1 : 1 + slopes], x[:, :1], x[:, 1 + slopes :]])
    earlier, later = np.split(root, [root.shape[-2] - x.shape[1] + kept], axis=-2)
    turn = np.linalg.qr(later @ x.T, mode="complete")[0]
    root = np.concatenate([earlier, turn.swapaxes(-1, -2) @ later], axis=-2)
    choice = np.hstack([np.eye(x.shape[1], kept), x.T])
    return mean @ choice, root[..., : earlier.shape[-2] + len(x), :] @ choice, root
