"""The named shocks at each date."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.support.lazy import xr
from jsvar.var import decompositions as kernels


def structural_shocks(
    self: Holder,
    *,
    shocks: Names = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The named shocks at each date after the initial lags, in standard deviations."""
    return shocks_of(self._draws, shocks).deliver(quantiles, draws)


def shocks_of(draws: Draws, shocks: Names = None) -> Analysis:
    """(draw, date, shock), for every row after the initial lags."""
    where = "structural_shocks"
    sample = draws.require_sample(where)
    columns = choose(shocks, draws.shocks, "shock", where)
    y, x = sample.series.to_numpy()[draws.lags :], sample.regressors()
    each, named = [draws.coefficients, draws.impact], len(draws.shocks)
    values = (
        over_draws(kernels.structural_shocks, each, [y[rows], x[rows]], y[rows].size, named=named)[
            ..., columns
        ]
        for rows in blocks(len(y), len(draws) * named)
    )
    labels = {
        "date": sample.series.index[draws.lags :].rename(None),
        "shock": [draws.shocks[j] for j in columns],
    }
    notes = {"used": ("date", sample.used[draws.lags :])}
    return Analysis(where, len(draws), labels, "date", values, notes)
