"""The VAR's recursion, and the impulse responses that it gives."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, jax, jnp


def propagate(
    coefficients: Float[Either, "k n"],
    recent: Float[Either, "paths n*known"],
    inputs: Float[Either, "steps paths n"] | int,
    lags: int,
) -> tuple[Float[Either, "paths n*lags"], Float[Either, "steps paths n"]]:
    """y_t = A_1 y_{t-1} + ... + A_p y_{t-p} + inputs_t, for p = `lags`.

    `recent` is (y_0, y_{-1}, ...), and earlier values are zero. A number in place of the inputs
    stands for so many steps without any. Returns the `recent` that continues the paths, and them.
    """
    if library(coefficients) is np:
        y = _propagate_in_place(coefficients, recent, inputs, lags)
        latest = y[..., ::-1, :, :][..., :lags, :, :].reshape(*y.shape[:-3], -1, y.shape[-1])
        return latest.mT, y[..., recent.shape[-1] // y.shape[-2] :, :, :].mT
    reach = coefficients.shape[-1] * lags
    slopes = coefficients[1 : 1 + reach]

    def step(recent: Array, push: Array | None) -> tuple[Array, Array]:
        y = jnp.matmul(recent, slopes, precision="highest")
        y = y if push is None else y + push
        return jnp.concatenate([y, recent], axis=-1)[..., :reach], y

    start = jnp.pad(recent, ((0, 0), (0, reach - recent.shape[-1])))
    if isinstance(inputs, int):
        return jax.lax.scan(step, start, None, inputs)
    return jax.lax.scan(step, start, inputs)


def _propagate_in_place(
    coefficients: Float[np.ndarray, "*draws k n"],
    recent: Float[np.ndarray, "*#draws paths n*known"],
    inputs: Float[np.ndarray, "*draws steps paths n"] | int,
    lags: int,
) -> Float[np.ndarray, "*draws known+steps n paths"]:
    """The known values and then the paths, in one array, so that no step copies them."""
    (*draws, _, n), paths = coefficients.shape, recent.shape[-2]
    known, steps = recent.shape[-1] // n, inputs if isinstance(inputs, int) else inputs.shape[-3]
    blocks = coefficients[..., 1 : 1 + n * lags, :].reshape(*draws, lags, n, n)
    slopes = np.ascontiguousarray(blocks[..., ::-1, :, :]).reshape(*draws, n * lags, n).mT
    y = np.empty((*draws, known + steps, n, paths), np.result_type(coefficients, recent, 1.0))
    y[..., :known, :, :] = recent.mT.reshape(*recent.shape[:-2], known, n, paths)[..., ::-1, :, :]
    flat = y.reshape(*draws, (known + steps) * n, paths)
    with np.errstate(over="ignore", invalid="ignore"):  # explosive draws at long horizons
        for t in range(known, known + steps):
            reach, now = n * min(t, lags), y[..., t, :, :]
            np.matmul(slopes[..., n * lags - reach :], flat[..., n * t - reach : n * t, :], out=now)
            if not isinstance(inputs, int):
                now += inputs[..., t - known, :, :].mT
    return y


def responses(
    coefficients: Float[Either, "k n"], impact: Float[Either, "n m"], horizon: int, lags: int
) -> Float[Either, "horizon+1 n m"]:
    """F_0 = impact and F_h = A_1 F_{h-1} + ... + A_p F_{h-p} (Lutkepohl 2005, section 2.3.2)."""
    lags = min(lags, horizon)
    if library(coefficients) is np:
        return _propagate_in_place(coefficients, impact.mT, horizon, lags)
    impact = jnp.asarray(impact, jnp.result_type(float, coefficients, impact))
    if not lags:
        return jnp.pad(impact[None], ((0, horizon), (0, 0), (0, 0)))
    return jnp.concatenate([impact[None], propagate(coefficients, impact.T, horizon, lags)[1].mT])


def transposed_responses(
    coefficients: Float[Either, "k n"], selector: Float[Either, "n v"], horizon: int, lags: int
) -> Float[Either, "horizon+1 n v"]:
    """Psi_h' selector: the responses of a few sums of variables to every reduced-form error.

    The moving-average matrices Psi_h obey the recursion from either side. So these are the
    responses of the VAR with each A_l transposed, at v / n of the cost of all.
    """
    xp, (*draws, _, n) = library(coefficients), coefficients.shape
    blocks = coefficients[..., 1 : 1 + n * lags, :].reshape(*draws, lags, n, n)
    transposed = [coefficients[..., :1, :], blocks.mT.reshape(*draws, n * lags, n)]
    return responses(xp.concatenate(transposed, axis=-2), selector, horizon, lags)


def impulse_responses(
    coefficients: Float[Array, "k n"],
    impact: Float[Array, "n m"],
    horizon: int,
    lags: int | None = None,
) -> Float[Array, "horizon+1 n m"]:
    """The impulse responses of one draw, as a pure JAX function.

    They are F_0 = impact and F_h = A_1 F_{h-1} + ... + A_p F_{h-p}.

    Args:
        coefficients: A = (a_0, A_1, ..., A_p)', with one column an equation.
        impact: Each variable's response on impact to each of m shocks.
        horizon: The last horizon; 0 is impact. It is static under `jax.jit`.
        lags: p. It is needed only if rows for exogenous regressors follow the lags.

    Returns:
        The responses by horizon, variable and shock.

    Example:
        >>> import numpy as np, jsvar
        >>> halving = np.array([[0.0], [0.5]])  # y_t = 0.5 y_{t-1} + e_t
        >>> jsvar.impulse_responses(halving, np.ones((1, 1)), 2).ravel().tolist()
        [1.0, 0.5, 0.25]
    """
    if lags is None:
        lags, extra = divmod(coefficients.shape[0] - 1, n := len(impact))
        if extra:
            raise ValueError(f"coefficients has {coefficients.shape[0]} rows, not 1 + {n} * lags.")
    return responses(jnp.asarray(coefficients), impact, horizon, lags)
