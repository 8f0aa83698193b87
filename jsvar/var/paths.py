"""Paths of one draw: the VAR's recursion, forecasts, and the shocks that meet conditions."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.numerics.arrays import Either, library
from jsvar.numerics.deferred import jax, jnp
from jsvar.var.responses import oldest_first, responses


def propagate(
    coefficients: Float[Either, "k n"],
    recent: Float[Either, "paths n*lags"],
    inputs: Float[Either, "steps paths n"],
) -> tuple[Float[Either, "paths n*lags"], Float[Either, "steps paths n"]]:
    """y_t = A_1 y_{t-1} + ... + A_p y_{t-p} + inputs_t, from recent = (y_0, y_{-1}, ...).

    Returns the `recent` that continues the paths, and the paths.
    """
    if library(coefficients) is np:
        return _propagate_in_place(coefficients, recent, inputs)
    reach = recent.shape[-1]
    slopes = coefficients[1 : 1 + reach]

    def step(
        recent: Float[Either, "paths reach"], push: Float[Either, "paths n"]
    ) -> tuple[Float[Either, "paths reach"], Float[Either, "paths n"]]:
        y = jnp.matmul(recent, slopes, precision="highest") + push
        return jnp.concatenate([y, recent], axis=-1)[..., :reach], y

    return jax.lax.scan(step, recent, inputs)


def _propagate_in_place(
    coefficients: Float[np.ndarray, "*draws k n"],
    recent: Float[np.ndarray, "*#draws paths n*lags"],
    inputs: Float[np.ndarray, "*draws steps paths n"],
) -> tuple[Float[np.ndarray, "*draws paths n*lags"], Float[np.ndarray, "*draws steps paths n"]]:
    *draws, steps, paths, n = inputs.shape
    lags = recent.shape[-1] // n
    slopes, y = oldest_first(coefficients, lags), np.empty((*draws, paths, lags + steps, n))
    y[..., :lags, :] = recent.reshape(*recent.shape[:-1], lags, n)[..., ::-1, :]
    y[..., lags:, :] = inputs.swapaxes(-3, -2)
    flat = y.reshape(*draws, paths, -1)
    for t in range(steps):
        y[..., lags + t, :] += flat[..., n * t : n * (t + lags)] @ slopes
    latest = y[..., steps:, :][..., ::-1, :].reshape(*draws, paths, n * lags)
    return latest, y[..., lags:, :].swapaxes(-3, -2)


def forecast(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    shocks: Float[Either, "steps n"],
    recent: Float[Either, " n*lags"],
    exogenous: Float[Either, "steps e"],
    volatility: Float[Either, "steps 1"],
) -> Float[Either, "steps n"]:
    """y_t = a_0 + A_1 y_{t-1} + ... + A_p y_{t-p} + C z_t + s_t B0 e_t over the steps ahead."""
    inputs = coefficients[..., :1, :] + exogenous @ coefficients[..., 1 + len(recent) :, :]
    inputs = inputs + (volatility * shocks) @ impact.mT
    return propagate(coefficients, recent[None], inputs[..., None, :])[1][..., 0, :]


def conditional_shocks(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    shocks: Float[Either, "steps n"],
    volatility: Float[Either, "steps 1"],
    gaps: Float[Either, " c"],
    when: Int[Either, " c"],
    variables: Int[Either, " c"],
    free: Bool[Either, " n"],
    lags: int,
) -> tuple[Float[Either, "steps n"], Float[Either, ""]]:
    """Move the `free` shocks least, so that each variable moves by its gap at its step (from 0).

    With R the effect of the free shocks on the conditioned values, e + R'(R R')^-1 gaps turns
    standard normal shocks into a draw given the conditions (Waggoner and Zha 1999), and leaves
    the other shocks as they were (Antolin-Diaz, Petrella and Rubio-Ramirez 2021).

    The second result is the smallest pivot of R, with each row in units of its forecast-error
    s.d. It is zero if the free shocks can't move the conditioned values separately.
    """
    xp, (*draws, steps, n) = library(impact), shocks.shape
    paths, delay = (
        responses(coefficients, impact, steps - 1, lags),
        when[:, None] - xp.arange(steps),
    )
    effects = xp.where(delay[..., None] >= 0, paths[..., delay.clip(0), variables[:, None], :], 0)
    effects = effects * volatility
    sd = xp.linalg.norm(effects, axis=(-2, -1))
    q, r = xp.linalg.qr((effects * free).reshape(*draws, -1, steps * n).mT / sd[..., None, :])
    pivots = xp.abs(xp.linalg.diagonal(r))
    # A system that is singular, as the pivots tell, must not raise for the other draws too.
    sound = (pivots > 1e-15).all(axis=-1)[..., None, None]
    r = xp.where(sound, r, xp.eye(len(when), dtype=r.dtype))
    move = (q @ xp.linalg.solve(r.mT, (gaps / sd)[..., None])).reshape(shocks.shape)
    return shocks + move * free, pivots.min(axis=-1)


def conditional_forecast(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    shocks: Float[Either, "steps n"],
    recent: Float[Either, " n*lags"],
    exogenous: Float[Either, "steps e"],
    volatility: Float[Either, "steps 1"],
    values: Float[Either, " c"],
    when: Int[Either, " c"],
    variables: Int[Either, " c"],
    free: Bool[Either, " n"],
    reach: int,
) -> tuple[Float[Either, "steps n"], Float[Either, ""], Float[Either, ""]]:
    """A path with y[when, variables] = values, its largest shock, and the smallest pivot.

    All conditions lie within the first `reach` steps.
    """
    xp, lags = library(impact), len(recent) // impact.shape[-1]
    plain = forecast(coefficients, impact, shocks, recent, exogenous, volatility)
    gaps = values - plain[..., when, variables]
    moved, pivot = conditional_shocks(
        coefficients,
        impact,
        shocks[..., :reach, :],
        volatility[:reach],
        gaps,
        when,
        variables,
        free,
        lags,
    )
    shocks = xp.concatenate([moved, shocks[..., reach:, :]], axis=-2)
    largest = xp.abs(moved).max(axis=(-2, -1))
    return forecast(coefficients, impact, shocks, recent, exogenous, volatility), largest, pivot
