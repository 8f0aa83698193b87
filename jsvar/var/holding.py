"""Responses while some shocks keep some variables from moving (Sims and Zha 2006).

With S picking the held variables and H the impacts of the holding shocks, each period adds
H e for e = -(S H)^-1 S y. That is the VAR whose lags and impacts are multiplied by
P = I - H (S H)^-1 S.
"""

from __future__ import annotations

from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.var.responses import responses


def _offset(
    values: Float[Either, "n m"], holding: Float[Either, "n c"], held: Int[Either, " c"]
) -> Float[Either, "c m"]:
    """-(S H)^-1 S values."""
    return -library(values).linalg.solve(holding[..., held, :], values[..., held, :])


def held_responses(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n m"],
    holding: Float[Either, "n c"],
    held: Int[Either, " c"],
    horizon: int,
    lags: int,
) -> Float[Either, "horizon+1 n m"]:
    """F_0 = P impact and F_h = P (A_1 F_{h-1} + ... + A_p F_{h-p}).

    `holding` is H, and `held` lists the variables that S picks.
    """
    xp, n = library(impact), impact.shape[-2]
    free = (xp.arange(n)[:, None] != held).all(axis=1)[:, None]  # the rest is zero but for rounding
    slopes, first = (
        xp.where(free, each + holding @ _offset(each, holding, held), 0)
        for each in (coefficients.mT, impact)
    )
    return responses(slopes.mT, first, horizon, lags)


def holding_shocks(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n m"],
    holding: Float[Either, "n c"],
    held: Int[Either, " c"],
    horizon: int,
    lags: int,
) -> Float[Either, "horizon+1 c m"]:
    """The e that each horizon takes, in standard deviations."""
    xp, n = library(impact), impact.shape[-2]
    path = held_responses(coefficients, impact, holding, held, horizon, lags)
    path = xp.pad(path, [(0, 0)] * (path.ndim - 3) + [(lags, 0), (0, 0), (0, 0)])
    slopes = _offset(coefficients.mT[..., 1 : 1 + n * lags], holding, held)[..., None, :, :]
    later = sum(
        slopes[..., n * lag : n * (lag + 1)] @ path[..., lags - lag : lags - lag + horizon, :, :]
        for lag in range(lags)
    )
    return xp.concatenate([_offset(impact, holding, held)[..., None, :, :], later], axis=-3)
