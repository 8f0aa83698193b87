"""The shrinkage that maximises the evidence, by L-BFGS on autodiff gradients."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from jsvar.errors import InputError

LOWEST, HIGHEST = 1e-10, 1e4


class Evidence(NamedTuple):
    """One regression's log evidence, up to a constant, as a function of the shrinkage c:

        -(n/2) log |Omega| - power log |I + E' Omega^-1 E|,    Omega = I + X V(c) X'.

    V is linear in c. The rows are whitened so that Omega = I at c = start, which keeps its
    Cholesky factor accurate on data in levels.
    """

    slopes: Float[Array, "c T T"]  # d Omega / d (c / start)
    errors: Float[Array, "T n"]  # E: deviations from the prior mean, over the prior's scale
    power: Float[Array, ""]


def evidence_of(
    errors: Float[np.ndarray, "T n"],
    x: Float[np.ndarray, "T k"],
    fixed: Float[np.ndarray, " k"],
    parts: Float[np.ndarray, "c k"],
    power: float,
) -> Evidence:
    """For V = fixed + (c / start) @ parts."""
    stacked = np.vstack([np.eye(len(x)), (x * np.sqrt(fixed + parts.sum(axis=0))).T])
    r = linalg.qr(stacked, mode="r", check_finite=False)[0][: len(x)]
    white = linalg.solve_triangular(r, np.hstack([x, errors]), trans="T", check_finite=False)
    x, errors = np.split(white, [x.shape[1]], axis=1)
    slopes = np.stack([(x * part) @ x.T for part in parts])
    return Evidence(slopes, errors, np.asarray(power, float))  # type: ignore[arg-type]


def _log_evidence(evidence: Evidence, ratio: Float[Array, " c"]) -> Float[Array, ""]:
    rows, n = evidence.errors.shape
    omega = jnp.eye(rows) + jnp.tensordot(ratio - 1, evidence.slopes, 1)
    factor = jax.lax.linalg.cholesky(omega, symmetrize_input=False)
    white = jax.scipy.linalg.solve_triangular(factor, evidence.errors, lower=True)
    spread = jnp.linalg.cholesky(jnp.eye(n) + white.T @ white)
    return (
        -n * jnp.log(jnp.diag(factor)).sum() - 2 * evidence.power * jnp.log(jnp.diag(spread)).sum()
    )


def _bounded(free: Float[Array, " c"]) -> Float[Array, " c"]:
    low, high = math.log(LOWEST), math.log(HIGHEST)
    return jnp.exp(low + (high - low) * jax.nn.sigmoid(free / 8))


@jax.jit
def _climb(
    terms: tuple[Evidence, ...], signs: Float[Array, " terms"], start: Float[Array, " c"]
) -> tuple[Float[Array, " c"], Float[Array, ""]]:
    import optax

    def loss(free: Float[Array, " c"]) -> Float[Array, ""]:
        ratio = _bounded(free) / start
        sums = [jax.lax.map(lambda one: _log_evidence(one, ratio), term).sum() for term in terms]
        return -signs @ jnp.stack(sums)

    solver = optax.lbfgs()
    value_and_grad = optax.value_and_grad_from_state(loss)

    def step(carry: tuple[Any, Any]) -> tuple[Any, Any]:
        free, state = carry
        value, grad = value_and_grad(free, state=state)
        change, state = solver.update(grad, state, free, value=value, grad=grad, value_fn=loss)
        return optax.apply_updates(free, change), state

    def slope(state: Any) -> Float[Array, ""]:
        return jnp.abs(optax.tree.get(state, "grad")).max()

    def going(carry: tuple[Any, Any]) -> Array:
        count = optax.tree.get(carry[1], "count")
        return (count == 0) | ((count < 100) & (slope(carry[1]) > 1e-5))

    free = 8 * jax.scipy.special.logit(jnp.log(start / LOWEST) / math.log(HIGHEST / LOWEST))
    free, state = jax.lax.while_loop(going, step, (free, solver.init(free)))
    return _bounded(free), slope(state)


def maximise(
    start: Float[np.ndarray, " c"], regressions: list[Evidence], less: Evidence | None = None
) -> Float[np.ndarray, " c"]:
    """The c with the highest summed evidence of the regressions, less that of `less`."""
    groups = [regressions] if less is None else [regressions, [less]]
    terms = tuple(jax.tree.map(lambda *parts: np.stack(parts), *group) for group in groups)
    best, slope = _climb(terms, np.array([1.0, -1.0])[: len(terms)], start)
    if not slope < 1e-2:
        raise InputError(
            "The search for the best shrinkage did not settle, which points to series of very "
            "different size or a badly chosen scale. Set shrinkage yourself."
        )
    return np.asarray(best)
