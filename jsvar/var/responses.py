"""Impulse responses of one draw."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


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
