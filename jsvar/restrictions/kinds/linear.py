"""The quantities that are linear in a shock's column q, each a row times q.

    gdp           a response at horizon h, a row of Psi_h L
    a0(gdp)       an entry of the shock's row of A0, which is q' L^-1
    longrun(gdp)  the responses summed over all horizons, (I - A_1 - ... - A_p)^-1 L q
    shock         with "in", the structural shock at a date, q' L^-1 u_t
    corr(z)       its correlation with an instrument, mean(u_t z_t / s_t)' L^-T q / sd(z)

A correlation is the shock's value at the row of `Sample.observations` that stands for z.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jsvar.restrictions.kinds.contract import Finished, Kind, Recursive, Values, solve


def _response_values(draws: Finished) -> Values:
    count, n, _ = draws.impact.shape
    last, width = draws.horizon, draws.width
    # Latest horizon first, so that the lags of each step lie side by side.
    path = np.empty((count, width, (last + 1) * n))
    path[:, :, last * n :] = draws.impact[:, :, :width].swapaxes(1, 2)
    for h in range(1, last + 1):
        start, reach = (last - h + 1) * n, n * min(h, draws.lags)
        recent = path[:, :, start : start + reach]
        path[:, :, start - n : start] = recent @ draws.coefficients[:, 1 : 1 + reach]
    return path.reshape(count, width, last + 1, n)[:, :, ::-1].transpose(0, 2, 3, 1)


RESPONSE = Kind(
    "horizon",
    _response_values,
    lambda model, reduced: model.responses(reduced),
    is_function=False,
    in_numpy=True,
)


def _a0_values(draws: Finished) -> Values:
    identity = np.broadcast_to(np.eye(draws.impact.shape[1]), draws.impact.shape)
    return solve(draws.impact, identity).swapaxes(1, 2)[:, None]


A0 = Kind(None, _a0_values, lambda model, reduced: reduced.inverse.mT, in_numpy=True)


if TYPE_CHECKING:
    from jaxtyping import Float

    from jsvar.backend.arrays import Either
    from jsvar.posteriors.contract import ReducedForm


def _longrun_rows(model: Recursive, reduced: ReducedForm) -> Float[Either, "n n"]:
    (*draws, n, _), xp = reduced.factor.shape, reduced.factor.__array_namespace__()
    slopes = reduced.coefficients[..., 1 : 1 + n * model.lags, :].reshape(*draws, -1, n, n)
    gap = xp.eye(n, dtype=slopes.dtype) - slopes.sum(axis=-3).mT
    return (solve if draws else xp.linalg.solve)(gap, reduced.factor)


def _longrun_values(draws: Finished) -> Values:
    count, n, _ = draws.impact.shape
    slopes = draws.coefficients[:, 1 : 1 + n * draws.lags].reshape(count, draws.lags, n, n)
    gap = np.eye(n) - slopes.sum(axis=1).swapaxes(1, 2)
    return solve(gap, draws.impact[:, :, : draws.width])[:, None]


LONGRUN = Kind(None, _longrun_values, _longrun_rows, all_lags=True, in_numpy=True)


def _shock_values(draws: Finished) -> Values:
    assert draws.data is not None
    return (draws.data.residuals(draws.coefficients) @ draws.values(A0)[:, 0])[:, :, None]


SHOCK = Kind(
    "date",
    _shock_values,
    lambda model, reduced: model.shocks(reduced),
    is_function=False,
    in_numpy=True,
)


CORR = SHOCK._replace(is_function=True)
