"""Responses to the exogenous regressors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis, read_share
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.results.units import AS_RUN, Cumulate, cumulated, with_defaults
from jsvar.support.errors import InputError
from jsvar.var.responses import responses


def exogenous_responses(
    self: Holder,
    *,
    regressors: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    joint: float | None = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """Responses to one unit of each `exogenous` regressor, for one period.

    Cumulated, they are also the responses to a lasting unit.

    Args:
        regressors: One name or a list of the `exogenous` regressors. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        cumulate: True, or the variables to sum over horizons, which turns growth rates into levels.
            By default, as in the run's [output].
        joint: A share such as 0.68, for a band that holds that share of whole paths.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `regressor`, `variable` and `horizon`, then `mean`, `sd` and the quantiles.

    Example:
        >>> result.exogenous_responses(horizon=4, draws=True).shape
        (200, 5, 3, 1)
    """
    analysis = exogenous_of(self._draws, regressors, variables, horizon, cumulate, joint)
    return analysis.deliver(quantiles, draws)


def own_regressors(draws: Draws) -> list[str]:
    """Without the trend and the seasonal dummies."""
    return draws.exogenous[: draws.sample.own_regressors if draws.sample else None]


def exogenous_of(
    draws: Draws,
    regressors: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    joint: float | None = None,
    where: str = "exogenous_responses",
) -> Analysis:
    """(draw, horizon, variable, regressor), in blocks of regressors."""
    draws.require_draws(where)
    if not (names := own_regressors(draws)):
        raise InputError(f"{where}: the model has no regressors. List some under exogenous.")
    columns = choose(regressors, names, "regressor", where)
    rows, n = choose(variables, draws.variables, "variable", where), len(draws.variables)
    last, share = draws.last_horizon(horizon, where), read_share(joint, where)
    summed = np.isin(rows, cumulated(draws.variables, with_defaults(draws, cumulate)[0], where))
    impacts = draws.coefficients[:, 1 + n * draws.lags :].mT

    def compute() -> Iterator[np.ndarray]:
        for block in blocks(len(columns), len(draws) * (last + 1) * n):
            each = [draws.coefficients, impacts[:, :, columns[block]]]
            values = over_draws(responses, each, horizon=last, lags=draws.lags).take(rows, axis=2)
            values[:, :, summed] = values[:, :, summed].cumsum(axis=1)
            yield values

    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "regressor": [names[j] for j in columns],
    }
    return Analysis(where, len(draws), labels, "regressor", compute(), joint=share)
