"""Structural shocks of one draw, and what they explain of the variance and of the data."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import Either, dot, library
from jsvar.var.responses import propagate, transposed_responses


def structural_shocks(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    y: Float[Either, "T n"],
    x: Float[Either, "T k"],
    named: int,
) -> Float[Either, "T named"]:
    """The first `named` elements of e_t = B0^-1 (y_t - A' x_t)."""
    return (y - x @ coefficients) @ unmixing(impact, named)


def variance_shares(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    selector: Float[Either, "n v"],
    summed: Bool[Either, " v"],
    horizon: int,
    lags: int,
    named: int,
) -> Float[Either, "horizon+1 v parts"]:
    """Shares of the forecast-error variance of selector' y, with responses at 0..h summed.

    Shock j's is sum_{l<=h} (s' Psi_l b_j)^2 over the sum for all j (Lutkepohl 2005, section 2.3.3).
    For the level of a `summed` series, Psi_l gives way to Psi_0 + ... + Psi_l.
    The parts are the first `named` shocks and, if there are others, all of those together.
    """
    xp, n = library(impact), impact.shape[-1]
    rows = transposed_responses(coefficients, selector, horizon, lags)
    if xp is not np or summed.any():
        rows = xp.where(summed, rows.cumsum(axis=-3), rows)
    paths = rows.mT @ impact[..., None, :, :]
    squares, others = paths[..., :named] ** 2, paths[..., named:]
    if named < n:
        squares = xp.concatenate([squares, dot(others, others)[..., None]], axis=-1)
    variance = squares.cumsum(axis=-3)
    return variance / variance.sum(axis=-1, keepdims=True)


def share_forms(paths: Float[Either, "horizon+1 v n"]) -> Float[Either, "horizon+1 v n n"]:
    """M, such that q'M q is the variance share of the shock whose responses are `paths` q.

    With r_l a variable's responses to all n shocks, M = P / trace(P) for P = sum_{l<=h} r_l r_l'.
    """
    squares = (paths[..., :, None] * paths[..., None, :]).cumsum(axis=0)
    return squares / squares.trace(0, 2, 3)[..., None, None]


def contribution_forms(
    paths: Float[Either, "T v n"], shocks: Float[Either, "T n"]
) -> Float[Either, "T v n n"]:
    """M, such that q'M q is what that shock has added to a variable by each date (Read 2024).

    Its value at t is q'e_t, so M is the symmetric part of sum_l r_l e_{t-l}'.
    """
    xp, ages = library(paths), np.subtract.outer(*[np.arange(len(shocks))] * 2)
    earlier = shocks[ages] * (ages >= 0)[..., None]
    sums = xp.tensordot(earlier, paths, (1, 0)).transpose(0, 2, 1, 3)
    return (sums + sums.mT) / 2


def historical_parts(
    coefficients: Float[Either, "k n"],
    columns: Float[Either, "n named"],
    inverse: Float[Either, "n named"],
    recent: Float[Either, "n*lags parts"],
    y: Float[Either, "T n"],
    x: Float[Either, "T k"],
) -> tuple[Float[Either, "n*lags parts"], Float[Either, "T n parts"]]:
    """Split y_t into paths that each obey the VAR's recursion with one source of input.

    Shock j's input is b_j e_jt (Kilian and Lutkepohl 2017, section 4.3). The b_j are the `columns`
    of B0, and `inverse` is their `unmixing`.
    The parts are the named shocks, the others together (if any), the initial conditions,
    the intercept and each exogenous regressor. `recent` holds each part's latest values: at the
    sample's start, the initial lags for the initial conditions and zero for the rest. The
    `recent` that is returned continues the split over later rows. Parts beyond those of
    `recent` are left out.
    """
    xp, (n, named), reach = library(columns), columns.shape[-2:], recent.shape[-2]
    residuals = y - x @ coefficients
    shocks = residuals @ inverse
    pushes = [shocks[..., None] * columns.mT[..., None, :, :]]
    if named < n:
        pushes.append((residuals - shocks @ columns.mT)[..., None, :])
    pushes += [
        xp.zeros_like(residuals)[..., None, :],
        x[..., :1, None] * coefficients[..., None, :1, :],
        x[..., 1 + reach :, None] * coefficients[..., None, 1 + reach :, :],
    ]
    inputs = xp.concatenate(pushes, axis=-2)[..., : recent.shape[-1], :]
    latest, paths = propagate(coefficients, recent.mT, inputs, reach // n)
    return latest.mT, paths.mT


def unmixing(impact: Float[Either, "n n"], named: int) -> Float[Either, "n named"]:
    """The first `named` rows of B0^-1, as columns."""
    # Rows of unit length make the pivoting independent of the variables' units.
    xp, n = library(impact), impact.shape[-1]
    sd = xp.linalg.norm(impact, axis=-1)[..., None, :]
    return xp.linalg.solve(impact.mT / sd, xp.eye(n, named, dtype=sd.dtype)) / sd.mT
