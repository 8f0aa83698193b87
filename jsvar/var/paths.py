"""The future of one draw: forecasts, and the shocks that meet conditions."""

from __future__ import annotations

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


def _effects(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    volatility: Float[Either, "steps 1"],
    when: Int[Either, " c"],
    variables: Int[Either, " c"],
    lags: int,
) -> tuple[Float[Either, "c steps n"], Float[Either, " c"]]:
    """R, the effect of each standard normal shock on each conditioned value, with each row in
    units of its forecast-error s.d.; and those s.d."""
    xp, steps = library(impact), volatility.shape[-2]
    paths, delay = (
        responses(coefficients, impact, steps - 1, lags),
        when[:, None] - xp.arange(steps),
    )
    effects = xp.where(delay[..., None] >= 0, paths[..., delay.clip(0), variables[:, None], :], 0)
    sd = xp.linalg.norm(effects := effects * volatility[..., None, :, :], axis=(-2, -1))
    return effects / sd[..., None, None], sd


def _least_move(
    effects: Float[Either, "c steps n"], gaps: Float[Either, " c"]
) -> tuple[Float[Either, "steps n"], Float[Either, " c"]]:
    """R'(R R')^-1 gaps, and the pivots of R, whose product is sqrt(det(R R'))."""
    xp, (*draws, count, steps, n) = library(effects), effects.shape
    q, r = xp.linalg.qr(effects.reshape(*draws, count, steps * n).mT)
    pivots = xp.abs(xp.linalg.diagonal(r))
    # A system that is singular, as the pivots tell, must not raise for the other draws too.
    sound = (pivots > 1e-15).all(axis=-1)[..., None, None]
    r = xp.where(sound, r, xp.eye(count, dtype=r.dtype))
    # Reversed, R' is upper triangular, so the solver swaps no rows and meets no other pivots.
    solved = xp.linalg.solve(r.mT[..., ::-1, ::-1], gaps[..., ::-1, None])[..., ::-1, :]
    return (q @ solved).reshape(*draws, steps, n), pivots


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
) -> tuple[Float[Either, "steps n"], Float[Either, " 2"], Float[Either, ""]]:
    """A path with y[when, variables] = values, all within the first `reach` steps.

    The `free` shocks move least. That turns standard normal shocks into a draw given the
    conditions (Waggoner and Zha 1999), and zeros into their conditional mean. It leaves the other
    shocks as they were (Antolin-Diaz, Petrella and Rubio-Ramirez 2021).

    Also the length and the largest of those steps' shocks; and the smallest pivot, which is zero
    if the free shocks can't move the conditioned values separately.
    """
    xp, lags = library(impact), recent.shape[-1] // impact.shape[-1]
    plain = forecast(coefficients, impact, shocks, recent, exogenous, volatility)
    effects, sd = _effects(coefficients, impact, volatility[..., :reach, :], when, variables, lags)
    move, pivots = _least_move(effects * free, (values - plain[..., when, variables]) / sd)
    moved = shocks[..., :reach, :] + move * free
    shocks = xp.concatenate([moved, shocks[..., reach:, :]], axis=-2)
    sizes = [xp.linalg.norm(moved, axis=(-2, -1)), xp.abs(moved).max(axis=(-2, -1))]
    path = forecast(coefficients, impact, shocks, recent, exogenous, volatility)
    return path, xp.stack(sizes, axis=-1), pivots.min(axis=-1)


def log_density(
    coefficients: Float[Either, "k n"],
    impact: Float[Either, "n n"],
    recent: Float[Either, " n*lags"],
    exogenous: Float[Either, "steps e"],
    volatility: Float[Either, "steps 1"],
    values: Float[Either, " c"],
    when: Int[Either, " c"],
    variables: Int[Either, " c"],
    reach: int,
) -> Float[Either, ""]:
    """The normal predictive density of y[when, variables] at `values`, up to a constant.

    With R as in `_effects` before its rows are scaled, and d the gaps from the mean, its log is
    -d'(R R')^-1 d / 2 - log|R R'| / 2 (Waggoner and Zha 1999).
    """
    xp, lags = library(impact), recent.shape[-1] // impact.shape[-1]
    none = xp.zeros((volatility.shape[-2], impact.shape[-1]), impact.dtype)
    mean = forecast(coefficients, impact, none, recent, exogenous, volatility)
    effects, sd = _effects(coefficients, impact, volatility[..., :reach, :], when, variables, lags)
    move, pivots = _least_move(effects, (values - mean[..., when, variables]) / sd)
    return -(move**2).sum(axis=(-2, -1)) / 2 - xp.log(pivots * sd).sum(axis=-1)
