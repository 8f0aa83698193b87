"""How unusual the shocks are that a scenario needs (Antolin-Diaz, Petrella and Rubio-Ramirez)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.conditions import Conditions
from jsvar.results.analysis.forecast import check_moments
from jsvar.results.analysis.scenarios import Scenario, read_scenario
from jsvar.results.draws import Holder, Names, choose
from jsvar.support.errors import InputError

MEASURES = ["distance", "largest_shock", "q"]


def plausibility(
    self: Holder,
    steps: int,
    *,
    variables: Names = None,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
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
        steps: The number of periods after the sample.
        variables: As in `forecast`. They change no measure.
        exogenous: The regressors' future values, if the model has any.
        conditions: Values to meet: a path {"rate": [1.0, 1.25]}, by date {"rate": {"2020Q4": 1.0}}
            or by step from 1. A DataFrame works too.
        driven_by: The shocks that move to meet the conditions. By default, all of them.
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
    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "plausibility")
    analysis = plausibility_of(scenario, variables)
    [values] = analysis.blocks
    check_moments(values[:, :2], lambda i: f'"{MEASURES[i]}"')
    return analysis.deliver(quantiles, draws)


def plausibility_of(scenario: Scenario, variables: Names = None) -> Analysis:
    """(draw, measure), with q = (1 + sqrt(1 - exp(-|mu|^2 / (n steps)))) / 2."""
    draws, where, targets = scenario.draws, scenario.where, scenario.targets
    choose(variables, draws.variables, "variable", where)
    if np.isnan(targets).all():
        raise InputError(f'{where}: a scenario needs conditions, such as {{"tbill": [1.0, 1.25]}}.')
    _, sizes, kept = scenario.solve(np.broadcast_to(0.0, (len(draws), *targets.shape)))
    q = (1 + np.sqrt(-np.expm1(-(sizes[:, 0] ** 2) / targets.size))) / 2
    values, labels = np.column_stack([sizes, q]), {"measure": MEASURES}
    return Analysis(where, len(q), labels, "measure", [values], kept=kept, ess=scenario.ess)
