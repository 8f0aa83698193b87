"""What every reduced-form posterior offers to the samplers."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Float

from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp, lax


class ReducedForm(NamedTuple):
    """One draw of (A, Sigma)."""

    factor: Float[Array, "n n"]  # L, with Sigma = L L'; lower triangular but under anchors
    inverse: Float[Array, "n n"]  # L^-1
    coefficients: Float[Array, "k n"]  # A: the intercept, the lags, the exogenous regressors


class Distribution(Protocol):
    """A pytree that turns a key's noise into a reduced form."""

    @property
    def normals(self) -> int:
        """The length of the noise if it is standard normal, and so may be shifted; else 0."""

    def noise(self, key: PRNGKeyArray) -> Array: ...

    def reduced_form(self, noise: Array) -> ReducedForm: ...

    def first_lags(self, lags: int) -> Self:
        """The same draws at less cost: A has a zero intercept and only this many lags."""

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        """As `first_lags`, with the rows of x A as the intercept and as exogenous rows.

        The second value has this distribution, and continues the first one's draws to all of A.
        """

    def mean(self) -> ReducedForm:
        """The posterior mean of A and the factor of a central Sigma, in NumPy."""


def shifted_draw(
    distribution: Distribution, shift: Float[Array, " size"] | None, key: PRNGKeyArray
) -> tuple[ReducedForm, Float[Array, ""] | float]:
    """A draw whose first normals have the mean `shift`, and the log weight that makes up for it."""
    z = distribution.noise(key)
    if shift is None:
        return distribution.reduced_form(z), 0.0
    shift = with_bend(distribution, jnp.pad(shift, (0, len(z) - len(shift))), z)
    return distribution.reduced_form(z + shift), -shift @ z - shift @ shift / 2


def bend_for(freedom: float) -> float:
    """1 / sqrt(T), less what the first order overshoots by; rounded, so that edits share code."""
    return round(0.85 / float(freedom) ** 0.5, 2)


def with_bend(distribution: Any, shift: Any, z: Any) -> Any:
    """The shift to second order in Sigma, for a distribution that `bent` made. In NumPy or JAX.

    There L^-1 is about (I + Z / sqrt(T)) times its mean, for the lower triangle Z of the noise. A
    weight exp(trace(H Sigma)) whose slope in Z is the shift then has the terms Z Z' and Z Z too.
    Each row of Z is moved by the rows above it alone, so the map keeps volumes.
    """
    if not (bend := getattr(distribution, "bend", 0)):
        return shift
    xp, n = z.__array_namespace__(), distribution.gamma.shape[1]
    slope, noise = (each[..., : n * n].reshape(*each.shape[:-1], n, n) for each in (shift, z))
    below, diagonal = np.tri(n, k=-1, dtype=z.dtype), np.eye(n, dtype=z.dtype)
    lower, noise = slope * below, noise * (below + diagonal / 2**0.5)
    more = below * (lower @ noise + (lower + lower.T + 2**0.5 * diagonal * slope) @ noise.mT)
    rest = [(0, 0)] * (z.ndim - 1) + [(0, z.shape[-1] - n * n)]
    return shift - bend * xp.pad(more.reshape(*z.shape[:-1], n * n), rest)


def invert_lower(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    # Solving from the right is the quicker of LAPACK's two ways for row-major input.
    eye = jnp.eye(len(matrix), dtype=matrix.dtype)
    return lax.linalg.triangular_solve(matrix, eye, left_side=False, lower=True)


def intercept_first(rows: Any, slopes: int) -> Any:
    """A, from rows in the order of drawing: `slopes` lag rows, then any deterministic ones.

    Lags are drawn first so that the first few can be drawn alone.
    """
    xp: Any = np if isinstance(rows, np.ndarray) else jnp
    if rows.shape[-2] <= slopes:
        return xp.pad(rows, [(0, 0)] * (rows.ndim - 2) + [(1, 0), (0, 0)])
    lags, intercept, others = xp.split(rows, [slopes, slopes + 1], axis=-2)
    return xp.concatenate([intercept, lags, others], axis=-2)


def fitted_first(
    mean: Float[np.ndarray, "n k"],
    root: Float[np.ndarray, "*n z k"],
    x: Float[np.ndarray, "d k"],
    slopes: int,
    kept: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For rows = mean + z @ root, turn the noise so that x A needs only d more of its numbers.

    `root` is upper triangular in its last k rows. Returns the mean and root of the first `kept`
    rows followed by x A, and the root of all rows under the turned noise.
    """
    x = np.hstack([x[:, 1 : 1 + slopes], x[:, :1], x[:, 1 + slopes :]])
    earlier, later = np.split(root, [root.shape[-2] - x.shape[1] + kept], axis=-2)
    turn = np.linalg.qr(later @ x.T, mode="complete")[0]
    root = np.concatenate([earlier, turn.swapaxes(-1, -2) @ later], axis=-2)
    choice = np.hstack([np.eye(x.shape[1], kept), x.T])
    return mean @ choice, root[..., : earlier.shape[-2] + len(x), :] @ choice, root
