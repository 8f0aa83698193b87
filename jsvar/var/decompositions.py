"""Structural shocks of one draw, and what they explain of the variance and of the data."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar.var.paths import propagate
from jsvar.var.responses import impulse_responses


def structural_shocks(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    y: Float[Array, "T n"],
    x: Float[Array, "T k"],
    named: int,
) -> Float[Array, "T named"]:
    """The first `named` elements of e_t = B0^-1 (y_t - A' x_t)."""
    return _unmix(impact, _residuals(coefficients, y, x), named)


def variance_shares(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    selector: Float[Array, "n v"],
    horizon: int,
    lags: int,
    named: int,
) -> Float[Array, "horizon+1 v parts"]:
    """Shares of the forecast-error variance of selector' y, with responses at 0..h summed.

    The parts are the first `named` shocks and, if there are others, all of those together.
    """
    n = len(impact)
    # The moving-average matrices obey the recursion from either side, so a few of their rows are
    # the responses of the VAR with each A_l transposed.
    mirrored = coefficients[1 : 1 + n * lags].reshape(lags, n, n).mT.reshape(n * lags, n)
    rows = impulse_responses(jnp.vstack([coefficients[:1], mirrored]), selector, horizon, lags)
    squares = jnp.matmul(rows.mT, impact, precision="highest") ** 2
    if named < n:
        squares = jnp.dstack([squares[..., :named], squares[..., named:].sum(axis=2)])
    variance = squares.cumsum(axis=0)
    return variance / variance.sum(axis=2, keepdims=True)


def historical_parts(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    recent: Float[Array, "parts n*lags"],
    y: Float[Array, "T n"],
    x: Float[Array, "T k"],
    named: int,
) -> tuple[Float[Array, "parts n*lags"], Float[Array, "T parts n"]]:
    """Split y_t into paths that each obey the VAR's recursion with one source of input.

    The parts are the first `named` shocks, the others together (if any), the initial conditions,
    the intercept and each exogenous regressor. `recent` holds each part's latest values: at the
    sample's start, the initial lags for the initial conditions and zero for the rest. The
    `recent` that is returned continues the split over later rows.
    """
    n, reach = len(impact), recent.shape[1]
    residuals = _residuals(coefficients, y, x)
    pushes = [_unmix(impact, residuals, named)[:, :, None] * impact.T[:named]]
    if named < n:
        pushes.append((residuals - pushes[0].sum(axis=1))[:, None])
    pushes += [
        jnp.zeros_like(residuals)[:, None],
        x[:, :1, None] * coefficients[:1],
        x[:, 1 + reach :, None] * coefficients[1 + reach :],
    ]
    return propagate(coefficients, recent, jnp.concatenate(pushes, axis=1))


def _residuals(
    coefficients: Float[Array, "k n"], y: Float[Array, "T n"], x: Float[Array, "T k"]
) -> Float[Array, "T n"]:
    return y - jnp.matmul(x, coefficients, precision="highest")


def _unmix(
    impact: Float[Array, "n n"], residuals: Float[Array, "T n"], named: int
) -> Float[Array, "T named"]:
    # Rows of unit length make the pivoting independent of the variables' units.
    sd = jnp.linalg.norm(impact, axis=1)
    rows = jnp.linalg.solve(impact.T / sd, jnp.eye(len(impact), named, dtype=sd.dtype))
    return jnp.matmul(residuals / sd, rows, precision="highest")
