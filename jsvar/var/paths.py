"""The future of one draw: forecasts, their errors, and how shocks bear on conditions."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.var.responses import propagate, responses


def forecast(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    shocks: Float[Either, "steps n"],
    recent: Float[Either, " n*lags"],
    exogenous: Float[Either, "steps e"],
    volatility: Float[Either, "steps 1"],
) -> Float[Either, "steps n"]:
    """y_t = a_0 + A_1 y_{t-1} + ... + A_p y_{t-p} + C z_t + s_t B0 e_t over the steps ahead."""
    reach = recent.shape[-1]
    inputs = coefficients[..., :1, :] + exogenous @ coefficients[..., 1 + reach :, :]
    inputs = (inputs + (volatility * shocks) @ impact.mT)[..., None, :]
    lags = reach // impact.shape[-1]
    return propagate(coefficients, recent[..., None, :], inputs, lags)[1][..., 0, :]


def without_shocks(
    coefficients: Float[Either, "k n"],
    recent: Float[Either, " n*lags"],
    exogenous: Float[Either, "steps e"],
) -> Float[Either, " n"]:
    """Where `forecast` ends if every e_t is zero."""
    reach, n = recent.shape[-1], coefficients.shape[-1]
    inputs = coefficients[..., :1, :] + exogenous @ coefficients[..., 1 + reach :, :]
    latest, _ = propagate(coefficients, recent[..., None, :], inputs[..., None, :], reach // n)
    return latest[..., 0, :n]


def effects(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    volatility: Float[Either, "reach 1"],
    weights: Float[Either, "c cells"],
    when: Int[Either, " cells"],
    which: Int[Either, " cells"],
    free: Bool[Either, "reach n"],
    lags: int,
) -> tuple[Float[Either, "c reach*n"], Float[Either, " c"]]:
    """K S, the effect of each `free` standard normal shock on each weighted sum of cells, with each
    row in units of its forecast-error s.d.; and those s.d.

    A cell is variable `which` at step `when`, or from n on, shock `which` - n. The past has a
    negative step. A shock at step s moves y_t by s_s Psi_{t-s} B0 (Waggoner and Zha 1999).
    """
    xp, reach, n = library(impact), volatility.shape[-2], impact.shape[-1]
    paths, delay = (
        responses(coefficients, impact, reach - 1, lags),
        when[:, None] - xp.arange(reach),
    )
    moves = (
        paths[..., delay.clip(0, reach - 1), which[:, None] % n, :] * volatility[..., None, :, :]
    )
    own = (delay == 0)[..., None] & (which[:, None, None] - n == xp.arange(n))
    cells = xp.where(((delay >= 0) & (which[:, None] < n))[..., None], moves, own)
    rows = weights @ cells.reshape(*cells.shape[:-2], reach * n)
    sd = xp.linalg.norm(rows, axis=-1)
    return xp.where(free.ravel(), rows, 0) / sd[..., None], sd


def factored_effects(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    volatility: Float[Either, "reach 1"],
    weights: Float[Either, "c cells"],
    when: Int[Either, " cells"],
    which: Int[Either, " cells"],
    free: Bool[Either, "reach n"],
    lags: int,
    rank: int,
) -> tuple[Float[Either, "reach*n rank"], Float[Either, "c rank"], Float[Either, " c"]]:
    """K S = L Q' for the `effects`, whose first `rank` rows span the others; and the rows' s.d.

    Q is orthonormal, and L lower triangular with no negative diagonal. So w = Q' e is standard
    normal, condition i sees only w_1..w_i, and (K S)^+ = Q L^-1.
    """
    xp = library(impact)
    rows, sd = effects(coefficients, impact, volatility, weights, when, which, free, lags)
    q, r = xp.linalg.qr(rows[..., :rank, :].mT)
    signs = xp.where(xp.linalg.diagonal(r) < 0, -1, 1)[..., None, :]
    q = xp.where(free.reshape(-1, 1), q * signs, 0)
    return q, xp.concatenate([r.mT * signs, rows[..., rank:, :] @ q], axis=-2), sd


def error_variances(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    volatility: Float[Either, "steps 1"],
    weights: Float[Either, "window n"],
    lags: int,
) -> Float[Either, "steps n"]:
    """That of sum_l weights_l y_{t-l} given the past, for each variable and step t.

    It is sum_{s<=t} s_s^2 |F_{t-s}|^2, for F_h = sum_l weights_l Psi_{h-l} B0 (Lutkepohl 2005,
    section 2.2.2).
    """
    xp, steps = library(impact), volatility.shape[-2]
    paths, delay = responses(coefficients, impact, steps - 1, lags), np.arange(steps)
    summed = weights[0, :, None] * paths
    for lag in range(1, len(weights)):
        earlier = paths[..., (delay - lag).clip(0), :, :]
        summed += xp.where((delay >= lag)[:, None, None], weights[lag, :, None] * earlier, 0)
    delay = delay[:, None] - delay
    return xp.where(delay >= 0, volatility[..., delay.clip(0), 0] ** 2, 0) @ (summed**2).sum(-1)
