"""Impulse responses: chosen, held, cumulated and rescaled in each draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis, read_share
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.analysis.holding import Hold, read_hold
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.results.units import AS_RUN, Cumulate, Scale, cumulated, scale_factors, with_defaults
from jsvar.results.zeros import held_at_zero
from jsvar.support.errors import warn
from jsvar.var import responses as kernels


def responses(
    self: Holder,
    *,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    scale: Scale = None,
    hold: Hold = None,
    joint: float | None = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """Impulse responses, transformed in each draw.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        cumulate: True, or the variables to sum over horizons, which turns growth rates into levels.
            By default, as in the run's [output].
        scale: Sizes shocks by a response on impact, as in {"policy": ("rate", 0.25)}. By default,
            as in the run's [output]; {} switches that off.
        hold: {"rate": "policy"} adds, at each horizon, the policy shock that keeps the rate from
            moving.
        joint: A share such as 0.68, for a band that holds that share of whole paths.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `shock`, `variable` and `horizon`, then `mean`, `sd` and the quantiles.
        `joint` adds `lower` and `upper`.

    Example:
        >>> table = result.responses(shocks="policy", horizon=0)
        >>> (table.set_index("variable")["q50"] > 0).to_dict()
        {'gdp': False, 'cpi': False, 'rate': True}
    """
    self._draws.require_draws("responses")
    analysis = responses_of(
        self._draws, shocks, variables, horizon, cumulate, scale, "responses", hold, joint
    )
    return analysis.deliver(quantiles, draws)


def responses_of(
    draws: Draws,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    scale: Scale = None,
    where: str = "responses",
    hold: Hold = None,
    joint: float | None = None,
) -> Analysis:
    """(draw, horizon, variable, shock), in blocks of shocks."""
    columns = choose(shocks, draws.shocks, "shock", where)
    rows = choose(variables, draws.variables, "variable", where)
    last = draws.last_horizon(horizon, where)
    share, holding, asked = read_share(joint, where), read_hold(draws, hold, where), scale
    cumulate, scale = with_defaults(draws, cumulate, scale)
    summed = np.isin(rows, cumulated(draws.variables, cumulate, where))
    factors, warnings = scale_factors(draws, scale, where)
    for warning in warnings if asked else ():  # the run has warned of its own scale
        warn(warning)
    if holding:
        holding.warn_of_growth(draws, columns, last)

    def compute() -> Iterator[np.ndarray]:
        as_stored = shocks is None and variables is None and last == draws.horizon
        if as_stored and not summed.any() and not scale and not holding:
            yield draws.responses
            return
        plain, sums = (each[:, rows] for each in held_at_zero(draws, last))
        held = np.where(summed[:, None], sums, plain) & (not holding)
        for block in blocks(len(columns), len(draws) * (last + 1) * len(draws.variables)):
            chosen = columns[block]
            if holding:
                values = holding.responses(draws, chosen, last)
            elif last <= draws.horizon:
                values = draws.responses[:, : last + 1].take(chosen, axis=3)
            else:
                each = [draws.coefficients, draws.impact[:, :, chosen]]
                values = over_draws(kernels.responses, each, horizon=last, lags=draws.lags)
            if variables is not None:
                values = values.take(rows, axis=2)
            if summed.any():
                values[:, :, summed] = values[:, :, summed].cumsum(axis=1)
            if scale:
                values *= factors[:, None, None, chosen]
            values[:, held[..., chosen]] = 0
            yield values

    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "shock": [draws.shocks[j] for j in columns],
    }
    return Analysis(where, len(draws), labels, "shock", compute(), joint=share)
