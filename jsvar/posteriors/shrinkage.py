"""The shrinkage that maximises the evidence, by L-BFGS on autodiff gradients."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg

from jsvar.numerics.precision import float64
from jsvar.support.errors import InputError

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


@jax.jit
def _term(log_ratio: Float[Array, " c"], evidence: Evidence) -> Float[Array, " 1+c"]:
    value, grad = jax.value_and_grad(lambda at: _log_evidence(evidence, jnp.exp(at)))(log_ratio)
    return jnp.append(value, grad)


@functools.cache
def _lbfgs() -> tuple[Any, Any]:
    import optax

    solver = optax.scale_by_lbfgs(memory_size=6)
    return jax.jit(solver.init), jax.jit(solver.update)


def maximise(
    start: Float[np.ndarray, " c"], regressions: list[Evidence], less: Evidence | None = None
) -> Float[np.ndarray, " c"]:
    """The c with the highest summed evidence of the regressions, less that of `less`."""
    terms = jax.device_put(regressions if less is None else [*regressions, less])
    signs = np.where(np.arange(len(terms)) < len(regressions), -1, 1)

    def term(point: Float[np.ndarray, " c"], evidence: Evidence) -> Float[np.ndarray, " 1+c"]:
        with float64():
            return np.asarray(_term(point, evidence))

    def loss(point: Float[np.ndarray, " c"]) -> tuple[float, Float[np.ndarray, " c"]]:
        first = term(point, terms[0])  # compiles before the threads start
        total = signs @ np.array([first, *pool.map(functools.partial(term, point), terms[1:])])
        return total[0], total[1:]

    with ThreadPoolExecutor(2) as pool:
        return _descend(loss, start)


def _descend(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], start: Float[np.ndarray, " c"]
) -> Float[np.ndarray, " c"]:
    """Minimise a function of log(c / start), which also gives its gradient.

    Optax gives the directions. The line search runs on the host, since compiling one takes
    several times as long as the whole descent.
    """
    low, high = np.log(LOWEST / start), np.log(HIGHEST / start)
    begin, update = _lbfgs()
    point = np.zeros(len(start))
    state, (value, grad) = begin(point), loss(point)
    for _ in range(200):
        slope = np.clip(point - grad, low, high) - point  # zero where a bound blocks the way
        if np.abs(slope).max() < 1e-5:
            break
        direction, state = update(np.where(slope == 0, 0, grad), state, point)
        step = -np.asarray(direction)
        if not step @ slope > 0:  # the loss isn't convex here
            state, step = begin(point), slope / np.abs(slope).max()
        step = step / max(1, np.abs(step).max() / 2)
        for size in 0.5 ** np.arange(20):
            trial = np.clip(point + size * step, low, high)
            new_value, new_grad = loss(trial)
            if new_value <= value + 1e-4 * grad @ (trial - point) + 1e-9:
                break
        else:
            break
        point, value, grad = trial, new_value, new_grad
    if not np.abs(slope).max() < 1e-2:
        raise InputError(
            "The search for the best shrinkage did not settle, which points to series of very "
            "different size or a badly chosen scale. Set shrinkage yourself."
        )
    return start * np.exp(point)
