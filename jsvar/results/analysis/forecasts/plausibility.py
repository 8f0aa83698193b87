"""How unusual the shocks are that a scenario needs (Antolin-Diaz, Petrella and Rubio-Ramirez)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.forecasts.conditions import Conditions
from jsvar.results.analysis.forecasts.forecast import on_moments
from jsvar.results.analysis.forecasts.request import Regressors, Request, read_scenario
from jsvar.results.analysis.forecasts.scenarios import Scenario, Solved
from jsvar.results.draws import Holder, Names, choose
from jsvar.support.errors import InputError, warn

MEASURES = ["distance", "largest_shock", "q"]


def plausibility(
    self: Holder,
    steps: int | None = None,
    *,
    variables: Names = None,
    exogenous: Regressors = None,
    conditions: Conditions = None,
    scenario: str | None = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """How plausible the scenario is that `forecast` gives for the same options.

    With mu the mean of the future shocks given the conditions, `distance` is |mu| and
    `largest_shock` its largest entry, in standard deviations. `q` runs from 1/2 for an ordinary
    scenario to 1 for one that is unheard of.

    Args:
        steps: The number of periods after the sample, with the default of `forecast`.
        variables: As in `forecast`. They change no measure.
        exogenous: The regressors' future values, if the model has any.
        conditions: Lines, or values to meet, as in `forecast`.
        scenario: The name of one in the run's [scenarios], in place of conditions.
        driven_by: The shocks that move to meet conditions without `by`. By default, all of them.
        seed: Fixes the future shocks.
        reweight: Lets the conditions inform the parameters too. `ess` then gives the effective
            number of draws that is left.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The column `measure`, then `mean`, `sd` and the quantiles.

    Example:
        >>> scenario = dict(exogenous=pd.DataFrame({"oil": [0.0]}), conditions={"rate": [1.0]})
        >>> result.plausibility(1, **scenario)["measure"].tolist()
        ['distance', 'largest_shock', 'q']
    """
    request = Request(steps, exogenous, conditions, scenario, driven_by, seed, reweight)
    analysis = plausibility_of(self, request, variables, "plausibility")
    [values] = analysis.blocks
    for warning in on_moments(values[:, :2], lambda i: f'"{MEASURES[i]}"'):
        warn(warning)
    return analysis.deliver(quantiles, draws)


def plausibility_of(result: Holder, request: Request, variables: Names, where: str) -> Analysis:
    """From a call's options, with its warnings given."""
    choose(variables, result._draws.variables, "variable", where)
    scenario = read_scenario(result._draws, request, result.summary.get("ess"), where)
    if scenario.system is None:
        raise InputError(f'{where}: a scenario needs conditions, such as ["tbill = 1 in 2020Q4"].')
    mean = scenario.solve(None)
    for warning in [*scenario.warnings, *mean.warnings]:
        warn(warning)
    return measures_of(scenario, mean)


def _analysis(scenario: Scenario, mean: Solved, labels: dict, values: np.ndarray) -> Analysis:
    kept = None if scenario.ess is None and mean.met.all() else mean.future.rows
    along = next(iter(labels))
    return Analysis(
        scenario.where, len(values), labels, along, [values], kept=kept, ess=scenario.ess
    )


def measures_of(scenario: Scenario, mean: Solved) -> Analysis:
    """(draw, measure), with q = (1 + sqrt(1 - exp(-|mu|^2 / (n steps)))) / 2."""
    mu = mean.shocks.reshape(len(mean.shocks), -1)
    distance = np.linalg.norm(mu, axis=1)
    q = (1 + np.sqrt(-np.expm1(-(distance**2) / mu.shape[1]))) / 2
    values = np.column_stack([distance, np.abs(mu).max(axis=1), q])
    return _analysis(scenario, mean, {"measure": MEASURES}, values)


def needed_shocks(scenario: Scenario, mean: Solved) -> Analysis:
    """(draw, date, shock): mu, for the shocks that may move, up to the last condition.

    The unnamed shocks have no signs, so they come as the length of their part of mu.
    """
    assert scenario.system is not None
    free, draws = scenario.system.free, scenario.future.draws
    named, others = np.split(mean.shocks[:, : len(free)], [len(draws.shocks)], axis=2)
    values = np.dstack([named, np.linalg.norm(others, axis=2)])
    moving = np.unique(np.flatnonzero(free.any(axis=0)).clip(max=len(draws.shocks)))
    labels = {"date": scenario.future.dates[: len(free)], "shock": [draws.parts[j] for j in moving]}
    return _analysis(scenario, mean, labels, values[..., moving])
