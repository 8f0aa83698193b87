"""Impulse responses."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.numerics.arrays import Either, library
from jsvar.numerics.deferred import Array, jax, jnp


def impulse_responses(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n m"],
    horizon: int,
    lags: int | None = None,
) -> Float[Array, "horizon+1 n m"]:
    """F_0 = impact and F_h = A_1 F_{h-1} + ... + A_p F_{h-p}, for h up to `horizon`.

    `coefficients` is A = (a_0, A_1, ..., A_p)'. If rows for exogenous regressors follow, give
    p as `lags`.
    """
    n, m = impact.shape
    if lags is None:
        lags, extra = divmod(coefficients.shape[0] - 1, n)
        if extra:
            raise ValueError(f"coefficients has {coefficients.shape[0]} rows, not 1 + {n} * lags.")
    impact = jnp.asarray(impact, jnp.result_type(float, coefficients, impact))
    reach = n * min(lags, horizon)
    if reach == 0:
        return jnp.concatenate([impact[None], jnp.zeros((horizon, n, m), impact.dtype)])
    slopes = coefficients[1 : 1 + reach]

    def step(
        recent: Float[Array, "m reach"], _: None
    ) -> tuple[Float[Array, "m reach"], Float[Array, "n m"]]:
        response = jnp.matmul(recent, slopes, precision="highest")
        return jnp.concatenate([response, recent[:, :-n]], axis=1), response.T

    _, later = jax.lax.scan(step, jnp.pad(impact.T, ((0, 0), (0, reach - n))), length=horizon)
    return jnp.concatenate([impact[None], later])


def responses(
    coefficients: Float[Either, "k n"], impact: Float[Either, "n m"], horizon: int, lags: int
) -> Float[Either, "horizon+1 n m"]:
    """`impulse_responses` in the library of the coefficients. In NumPy no horizon is compiled."""
    if library(coefficients) is not np:
        return impulse_responses(coefficients, impact, horizon, lags)
    (n, m), draws, lags = impact.shape[-2:], coefficients.shape[:-2], min(lags, horizon)
    slopes = oldest_first(coefficients, lags).mT
    path = np.empty((*draws, (horizon + 1) * n, m))
    path[..., :n, :] = impact
    with np.errstate(over="ignore", invalid="ignore"):  # explosive draws at long horizons
        for h in range(1, horizon + 1):
            reach, now = n * min(h, lags), n * h
            recent = path[..., now - reach : now, :]
            np.matmul(slopes[..., n * lags - reach :], recent, out=path[..., now : now + n, :])
    return path.reshape(*draws, horizon + 1, n, m)


def oldest_first(
    coefficients: Float[np.ndarray, "*draws k n"], lags: int
) -> Float[np.ndarray, "*draws n*lags n"]:
    """(A_p, ..., A_1)', which meets the last p values of a path as they lie."""
    *draws, _, n = coefficients.shape
    blocks = coefficients[..., 1 : 1 + n * lags, :].reshape(*draws, lags, n, n)
    return np.ascontiguousarray(blocks[..., ::-1, :, :]).reshape(*draws, n * lags, n)


def one_variable_s(
    coefficients: Float[Either, "k n"], chosen: Float[Either, " n"], horizon: int, lags: int
) -> Float[Either, "horizon+1 n"]:
    """The responses of `chosen` y to each reduced-form error, at 1/n of the cost of all responses.

    They follow the same recursion with each lag's matrix transposed.
    """
    xp, (*draws, _, n) = library(coefficients), coefficients.shape
    blocks = coefficients[..., 1 : 1 + n * lags, :].reshape(*draws, lags, n, n)
    mirrored = [coefficients[..., :1, :], blocks.mT.reshape(*draws, n * lags, n)]
    return responses(xp.concatenate(mirrored, axis=-2), chosen[:, None], horizon, lags)[..., 0]
