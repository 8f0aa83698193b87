"""The named shocks at each date."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws, with_data
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.var import decompositions as kernels


def structural_shocks(
    self: Holder,
    *,
    shocks: Names = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The named shocks at each date after the initial lags, in standard deviations.

    Where the errors' size changes, the unit is a shock of normal times.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `shock`, `date` and `used`, which is false in an excluded period; then
        `mean`, `sd` and the quantiles.

    Example:
        >>> str(result.structural_shocks(shocks="policy")["date"].iloc[-1])
        '2019Q4'
    """
    return shocks_of(self._draws, shocks).deliver(quantiles, draws)


def shocks_of(draws: Draws, shocks: Names = None) -> Analysis:
    """(draw, date, shock), for every row after the initial lags."""
    where = "structural_shocks"
    sample = draws.require_sample(where)
    columns = choose(shocks, draws.shocks, "shock", where)
    rows, named = np.arange(draws.lags, len(sample.series)), len(draws.shocks)

    def at(block: slice) -> np.ndarray:
        y, x, _ = draws.data(rows[block], where)
        given = with_data([draws.coefficients, draws.impact], y, x)
        working = y.shape[-2] * y.shape[-1]
        return over_draws(kernels.structural_shocks, *given, working, named=named)[..., columns]

    values = map(at, blocks(len(rows), len(draws) * named + draws.own_data_numbers()))
    labels = {
        "date": sample.series.index[draws.lags :].rename(None),
        "shock": [draws.shocks[j] for j in columns],
    }
    notes = {"used": ("date", sample.used[draws.lags :])}
    return Analysis(where, len(draws), labels, "date", values, notes)
