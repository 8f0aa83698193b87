"""How far the weight that zero restrictions bring moves the posterior."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.numerics.compiling import Effort, Kernel
from jsvar.numerics.deferred import Array, jax, jnp
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.results.draws import Draws
from jsvar.samplers.uncompiled import zeros as in_numpy
from jsvar.targets.basis import Basis, lay_out
from jsvar.targets.zeros import Zeros, zeros_of

WORTH_TELLING = 0.25  # posterior standard deviations
MOST_DRAWS, _BATCH = 2048, 32


def _log_volumes(
    zeros: Zeros, basis: Basis, impact: Float[Array, "b n n"], coefficients: Float[Array, "b k n"]
) -> Float[Array, " b"]:
    def one(impact: Float[Array, "n n"], coefficients: Float[Array, "k n"]) -> Float[Array, ""]:
        reduced = ReducedForm(impact, jnp.linalg.inv(impact), coefficients)
        return zeros.log_volume(basis, reduced, jnp.eye(len(impact), len(zeros.weights)))

    return jax.vmap(one)(impact, coefficients)


def log_volumes(scheme: Scheme, draws: Draws, rows: np.ndarray) -> Float[np.ndarray, " rows"]:
    """log sqrt(det(J J')) of these draws."""
    alone = dataclasses.replace(scheme, inequalities=(), contributions=())
    layout = lay_out(alone, draws.lags, draws.sample)
    zeros, basis, impact = zeros_of(alone, layout), layout.basis, draws.impact[rows]
    assert zeros is not None
    batches = [
        np.arange(first, first + _BATCH) % len(rows) for first in range(0, len(rows), _BATCH)
    ]
    k = 1 + len(draws.variables) * basis.lags_needed
    arrays = impact, draws.coefficients[rows, :k]
    kernel: Any = in_numpy.log_volumes
    if not set(basis.kinds) <= {"response", "a0"}:
        examples = [zeros, basis, *(array[batches[0]] for array in arrays)]
        kernel = Kernel(_log_volumes, examples, Effort.QUICK)
    parts = [kernel(zeros, basis, *(array[at] for array in arrays)) for at in batches]
    return np.concatenate(parts)[: len(rows)]


def shifts(
    values: Float[np.ndarray, "draw cell"], logs: Float[np.ndarray, " draw"]
) -> tuple[Float[np.ndarray, " cell"], float]:
    """The mean with the weight less the mean without, in s.d., and its standard error.

    Under weight^t the mean's derivative in t is its covariance with the log weight. That is taken
    at t = 1/2, or as near to it as the draws can be reweighted.
    """
    weights = np.exp(-min(0.5, 0.6 / max(logs.std(), 1e-9)) * (logs - logs.mean()))
    weights /= weights.sum()
    centred = logs - weights @ logs
    slope = (weights * centred) @ (values - values.mean(axis=0)) / values.std(axis=0)
    return slope, float(np.linalg.norm(weights * centred))


def zero_warnings(scheme: Scheme, draws: Draws) -> list[str]:
    if not scheme.zeros or len(draws) < 50:
        return []
    count = min(len(draws), MOST_DRAWS)
    rows = np.arange(count) * len(draws) // count
    logs = log_volumes(scheme, draws, rows)
    rows, logs = rows[np.isfinite(logs)], logs[np.isfinite(logs)]
    if len(rows) < 50:
        return []
    values = draws.impact[rows][:, :, : len(scheme.shocks)]
    units = np.linalg.norm(draws.impact[rows], axis=2).mean(axis=0)
    free = values.std(axis=0) > 1e-7 * units[:, None]
    shift, error = shifts(values[:, free], logs)
    if not len(shift) or (size := np.abs(shift).max()) < max(WORTH_TELLING, 3.5 * error):
        return []
    variable, shock = np.argwhere(free)[np.abs(shift).argmax()]
    return [
        f"The weight that zero restrictions carry moves means by up to {size:.2f} s.d. (the impact "
        f'of "{scheme.shocks[shock]}" on "{scheme.variables[variable]}"). It is that of Arias, '
        "Rubio-Ramirez and Waggoner (2018), and depends on the variables' units. So a recursive "
        "scheme differs from the usual Cholesky results. For those, write cholesky(...). For no "
        'such weight, set rotation = "conditional". Otherwise report it, and compare other units.'
    ]
