"""Each shock's share of the forecast-error variance."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.analysis.history import Groups, grouped
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.results.units import Cumulate, cumulated
from jsvar.results.zeros import held_at_zero
from jsvar.var import decompositions as kernels


def fevd(
    self: Holder,
    *,
    variables: Names = None,
    horizon: int | None = None,
    groups: Groups = None,
    cumulate: Cumulate = False,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """Shares of forecast-error variance: the named shocks, then "other shocks".

    Horizon h covers the responses at 0..h. In each draw the shares add up to 1.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        groups: Sums shocks in each draw, as in {"real": ["supply", "demand"]}.
        cumulate: True, or the variables in differences whose levels are meant. It is off by
            default, whatever the run's [output] says.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `shock`, `variable` and `horizon`, then `mean`, `sd` and the quantiles.

    Example:
        >>> shares = result.fevd(variables="gdp", horizon=0)
        >>> shares["shock"].tolist(), round(float(shares["mean"].sum()), 6)
        (['supply', 'policy', 'other shocks'], 1.0)
    """
    return shares_of(self._draws, variables, horizon, cumulate, groups).deliver(quantiles, draws)


def shares_of(
    draws: Draws,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = False,
    groups: Groups = None,
    where: str = "fevd",
) -> Analysis:
    """(draw, horizon, variable, shock), the unnamed shocks last, in blocks of variables."""
    draws.require_draws(where)
    rows = choose(variables, draws.variables, "variable", where)
    last = draws.last_horizon(horizon, where)
    parts, summed = draws.parts, np.isin(rows, cumulated(draws.variables, cumulate, where))
    members, _ = grouped(parts, (), groups, where)
    selector = np.eye(len(draws.variables))[:, rows]
    sizes = {"horizon": last, "lags": draws.lags, "named": len(draws.shocks)}
    working = (last + 1) * len(rows) * len(draws.variables) // 2
    each = [draws.coefficients, draws.impact]

    def compute() -> Iterator[np.ndarray]:
        held = held_at_zero(draws, last).throughout(len(draws.shocks))[:, rows]
        for block in blocks(len(rows), len(draws) * (last + 1) * len(parts)):
            shares = over_draws(
                kernels.variance_shares, each, [selector[:, block], summed[block]], working, **sizes
            )
            shares[:, held[:, block]] = 0
            if groups:
                shares = np.stack([shares[..., own].sum(axis=3) for own in members.values()], 3)
            yield shares

    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "shock": list(members),
    }
    return Analysis(where, len(draws), labels, "variable", compute())
