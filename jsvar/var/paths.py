"""Paths of one draw: the VAR's recursion, forecasts, and the shocks that meet conditions."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jsvar.var.responses import impulse_responses


def propagate(
    coefficients: Float[Array, "k n"],
    recent: Float[Array, "*paths n*lags"],
    inputs: Float[Array, "steps *paths n"],
) -> tuple[Float[Array, "*paths n*lags"], Float[Array, "steps *paths n"]]:
    """y_t = A_1 y_{t-1} + ... + A_p y_{t-p} + inputs_t, from recent = (y_0, y_{-1}, ...).

    Returns the `recent` that continues the paths, and the paths.
    """
    reach = recent.shape[-1]
    slopes = coefficients[1 : 1 + reach]

    def step(
        recent: Float[Array, "*paths reach"], push: Float[Array, "*paths n"]
    ) -> tuple[Float[Array, "*paths reach"], Float[Array, "*paths n"]]:
        y = jnp.matmul(recent, slopes, precision="highest") + push
        return jnp.concatenate([y, recent], axis=-1)[..., :reach], y

    return jax.lax.scan(step, recent, inputs)


def forecast(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    shocks: Float[Array, "steps n"],
    recent: Float[Array, " n*lags"],
    exogenous: Float[Array, "steps e"],
) -> Float[Array, "steps n"]:
    """y_t = a_0 + A_1 y_{t-1} + ... + A_p y_{t-p} + C z_t + B0 e_t over the steps ahead."""
    with jax.default_matmul_precision("highest"):
        inputs = coefficients[0] + exogenous @ coefficients[1 + len(recent) :] + shocks @ impact.T
    return propagate(coefficients, recent, inputs)[1]


def conditional_shocks(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    shocks: Float[Array, "steps n"],
    gaps: Float[Array, " c"],
    when: Int[Array, " c"],
    variables: Int[Array, " c"],
    free: Bool[Array, " n"],
    lags: int,
) -> tuple[Float[Array, "steps n"], Float[Array, ""]]:
    """Move the `free` shocks least, so that each variable moves by its gap at its step (from 0).

    With R the effect of the free shocks on the conditioned values, e + R'(R R')^-1 gaps turns
    standard normal shocks into a draw given the conditions (Waggoner and Zha 1999), and leaves
    the other shocks as they were (Antolin-Diaz, Petrella and Rubio-Ramirez 2021).

    The second result is the smallest pivot of R, with each row in units of its forecast-error
    s.d. It is zero if the free shocks can't move the conditioned values separately.
    """
    steps, n = shocks.shape
    responses = impulse_responses(coefficients, impact, steps - 1, lags)
    delay = when[:, None] - jnp.arange(steps)
    effects = jnp.where(delay[..., None] >= 0, responses[delay.clip(0), variables[:, None]], 0)
    sd = jnp.linalg.norm(effects, axis=(1, 2))
    q, r = jnp.linalg.qr((effects * free).reshape(-1, steps * n).T / sd)
    weights = jax.scipy.linalg.solve_triangular(r, gaps / sd, trans="T")
    move = jnp.matmul(q, weights, precision="highest").reshape(steps, n)
    return shocks + move * free, jnp.abs(jnp.diag(r)).min()


def conditional_forecast(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n n"],
    shocks: Float[Array, "steps n"],
    recent: Float[Array, " n*lags"],
    exogenous: Float[Array, "steps e"],
    values: Float[Array, " c"],
    when: Int[Array, " c"],
    variables: Int[Array, " c"],
    free: Bool[Array, " n"],
    reach: int,
) -> tuple[Float[Array, "steps n"], Float[Array, ""], Float[Array, ""]]:
    """A path with y[when, variables] = values, its largest shock, and the smallest pivot.

    All conditions lie within the first `reach` steps.
    """
    gaps = values - forecast(coefficients, impact, shocks, recent, exogenous)[when, variables]
    lags = len(recent) // len(impact)
    moved, pivot = conditional_shocks(
        coefficients, impact, shocks[:reach], gaps, when, variables, free, lags
    )
    shocks = jnp.concatenate([moved, shocks[reach:]])
    return forecast(coefficients, impact, shocks, recent, exogenous), jnp.abs(moved).max(), pivot
