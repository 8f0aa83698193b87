"""The historical decomposition: the data split by what caused them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Holder, Names, choose, distinct
from jsvar.support.lazy import xr
from jsvar.var import decompositions as kernels


def history(
    self: Holder,
    *,
    variables: Names = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The historical decomposition, whose parts add up to the data in each draw.

    They are the named shocks, "other shocks", "initial conditions", "intercept" and each
    exogenous regressor.
    """
    return history_of(self._draws, variables).deliver(quantiles, draws)


def history_of(
    draws: Draws, variables: Names = None, where: str = "history", shocks_only: bool = False
) -> Analysis:
    """(draw, date, variable, part), in blocks of dates that each continue the one before.

    With `shocks_only`, the sum of the shocks' parts takes the place of all the other parts.
    """
    sample = draws.require_sample(where)
    rows = choose(variables, draws.variables, "variable", where)
    y, x = sample.series.to_numpy()[draws.lags :], sample.regressors()
    shocks = [*draws.shocks, *draws.remainder]
    others = ["initial conditions", "intercept", *draws.exogenous]
    parts = [*shocks, *(["all shocks"] if shocks_only else others)]
    n = len(draws.variables)

    def compute() -> Iterator[np.ndarray]:
        start = np.zeros((len(parts), n * draws.lags))
        start[len(shocks)] = x[0, 1 : 1 + n * draws.lags]
        recent = np.broadcast_to(start, (len(draws), *start.shape))
        for run in blocks(len(y), len(draws) * n * len(parts)):
            recent, values = over_draws(
                kernels.historical_parts,
                [draws.coefficients, draws.impact, recent],
                [y[run], x[run]],
                named=len(draws.shocks),
            )
            if rows != list(range(n)):
                values = values[..., rows]
            if shocks_only:
                values[:, :, -1] = values[:, :, :-1].sum(axis=2)
            yield values.swapaxes(2, 3)

    labels = {
        "date": sample.series.index[draws.lags :].rename(None),
        "variable": [draws.variables[i] for i in rows],
        "part": distinct(parts),
    }
    notes = {"used": ("date", sample.used[draws.lags :])}
    return Analysis(where, len(draws), labels, "date", compute(), notes)
