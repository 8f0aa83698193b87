"""longrun(gdp): the responses summed over all horizons, (I - A_1 - ... - A_p)^-1 L q."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jsvar.restrictions.kinds.contract import Finished, Kind, Recursive, Values, solve

if TYPE_CHECKING:
    from jaxtyping import Array, Float

    from jsvar.posteriors.distribution import ReducedForm


def _rows(model: Recursive, reduced: ReducedForm) -> Float[Array, "n n"]:
    n, xp = len(reduced.factor), reduced.factor.__array_namespace__()
    total = reduced.coefficients[1 : 1 + n * model.lags].reshape(-1, n, n).sum(axis=0)
    return xp.linalg.solve(xp.eye(n, dtype=total.dtype) - total.T, reduced.factor)


def _values(draws: Finished) -> Values:
    count, n, _ = draws.impact.shape
    slopes = draws.coefficients[:, 1 : 1 + n * draws.lags].reshape(count, draws.lags, n, n)
    gap = np.eye(n) - slopes.sum(axis=1).swapaxes(1, 2)
    return solve(gap, draws.impact[:, :, : draws.width])[:, None]


KIND = Kind(None, _values, _rows, all_lags=True)
