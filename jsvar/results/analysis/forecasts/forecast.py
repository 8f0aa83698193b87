"""Forecasts over all draws: plain, conditional, or driven by chosen shocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar.backend.lazy import xr
from jsvar.dates.periods import label
from jsvar.results.analysis.answers import QUANTILES, Analysis, summarise
from jsvar.results.analysis.forecasts.conditions import Conditions
from jsvar.results.analysis.forecasts.request import Regressors, Request, defaults_of, read_scenario
from jsvar.results.analysis.forecasts.scenarios import MISS, Scenario
from jsvar.results.analysis.forecasts.system import System
from jsvar.results.analysis.forecasts.units import (
    Asked,
    Change,
    Timeline,
    Units,
    read_units,
    timeline,
)
from jsvar.results.draws import Holder, Names, choose
from jsvar.results.units import Cumulate
from jsvar.support.errors import InputError, flag, warn

LARGE_SHOCK = 5  # s.d. of a mean shock, in the median draw, that make a scenario implausible
WIDER, _FEWEST = 1.5, 50  # times the 90% band without conditions; the draws that can tell
SWAMPED = 2  # the s.d. over the width of the 90% band, which is 0.3 for a normal


def forecast(
    self: Holder,
    steps: int | None = None,
    *,
    variables: Names = None,
    change: Change = None,
    annual: bool = False,
    quarterly: bool = False,
    cumulate: Cumulate | None = None,
    exogenous: Regressors = None,
    conditions: Conditions = None,
    scenario: str | None = None,
    driven_by: Names = None,
    minus_baseline: bool = False,
    seed: int = 0,
    reweight: bool = False,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The predictive distribution, with one path of future shocks for each draw.

    Args:
        steps: The number of periods after the sample. By default, that of the run's [forecast], or
            else as many as `exogenous` or the conditions span.
        variables: One name or a list, in the order wanted. By default, all.
        change: Gives the change over so many periods, such as 4 for year on year; or by variable,
            as in {"cpi": 4}. By default, as in [forecast]; 0 switches that off.
        annual: True gives the mean of each calendar year that ends within the forecast, with its
            past data. `change` then counts years.
        quarterly: True does the same by quarter, which gives a quarterly series' own figures.
        cumulate: True, or the variables to sum from the sample's end, which turns growth rates into
            levels before any change is taken. By default, as in [forecast].
        exogenous: The regressors' future values, if the model has any: a DataFrame, or a dict as in
            [forecast], whose own are the default.
        conditions: Lines such as ["rate = 1 in 2020Q1..2020Q4 by policy"]. Or values to meet: a
            path {"rate": [1.0, 1.25]}, by date {"rate": {"2020Q4": 1.0}}, or a DataFrame.
        scenario: The name of one in the run's [scenarios], in place of conditions.
        driven_by: The shocks that move to meet conditions without `by`. By default, all of them.
        minus_baseline: True takes off, in each draw, the path without conditions that has the same
            random shocks.
        seed: Fixes the future shocks.
        reweight: Lets the conditions inform the parameters too. `ess` then gives the effective
            number of draws that is left.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `variable`, `date` and `step`, then `mean`, `sd` and the quantiles.

    Example:
        >>> oil, lines = pd.DataFrame({"oil": [0.0] * 4}), ["mean(rate) = 1 in 2020"]
        >>> table = result.forecast(variables="rate", annual=True, exogenous=oil, conditions=lines)
        >>> str(table["date"][0]), round(float(table["q50"][0]), 9)
        ('2020', 1.0)
    """
    request = Request(steps, exogenous, conditions, scenario, driven_by, seed, reweight)
    asked = Asked(variables, change, annual, quarterly, cumulate)
    found = asked_of(self, request, asked, minus_baseline, "forecast")
    return found.analysis().deliver(quantiles, draws)


class Paths(NamedTuple):
    """One path of future shocks for each draw that can meet the conditions."""

    scenario: Scenario
    values: Float[np.ndarray, "draw steps n"]
    plain: Float[np.ndarray, "draw steps n"]  # without conditions, under the same random shocks
    kept: Int[np.ndarray, " draw"] | None  # which of the result's draws these are, if not all
    warnings: list[str]


class Forecast(NamedTuple):
    """Some variables' paths, and how they are to be shown."""

    paths: Paths
    columns: list[int]
    units: Units
    minus_baseline: bool = False

    def timeline(self, past: int = 0) -> Timeline:
        future, where = self.paths.scenario.future, self.paths.scenario.where
        return timeline(
            future.draws.require_sample(where), self.units, len(future.dates), past, where
        )

    def baseline(self) -> Forecast:
        return self._replace(paths=self.paths._replace(values=self.paths.plain))

    def analysis(self, past: int = 0) -> Analysis:
        """(draw, date, variable), after so many periods of the `past`."""
        (scenario, values, plain, kept, _), periods = self.paths, self.timeline(past)
        draws = scenario.future.draws
        before = periods.past(draws, kept)
        if self.minus_baseline:
            with np.errstate(invalid="ignore"):
                before, values = 0 * before, values - plain
        each = (periods.of(np.hstack([before[..., i], values[..., i]]), i) for i in self.columns)
        labels = {"date": periods.dates, "variable": [draws.variables[i] for i in self.columns]}
        notes, block = {"step": ("date", periods.steps)}, np.stack(list(each), axis=2)
        return Analysis(
            scenario.where, len(block), labels, "date", [block], notes, kept, ess=scenario.ess
        )


def asked_of(
    result: Holder, request: Request, asked: Asked, minus_baseline: bool, where: str
) -> Forecast:
    """From a call's options, with its warnings given."""
    draws = result._draws
    sample, columns = (
        draws.require_sample(where),
        choose(asked.variables, draws.variables, "variable", where),
    )
    units = read_units(sample, defaults_of(draws.config), asked, where)
    scenario = read_scenario(draws, request, result.summary.get("ess"), where)
    named = scenario.system is not None or request.scenario is not None
    if flag(minus_baseline, f"{where}: minus_baseline") and not named:
        raise InputError(
            f"{where}: minus_baseline compares a scenario with the baseline. Give one."
        )
    periods = timeline(sample, units, len(scenario.future.dates), 0, where)
    paths = simulate(scenario, columns, minus_baseline)
    for warning in [*paths.warnings, *periods.warnings(columns)]:
        warn(warning)
    return Forecast(paths, columns, units, minus_baseline)


def simulate(scenario: Scenario, columns: list[int], effects: bool) -> Paths:
    """With the warnings on these variables, and on the scenario's `effects` on them."""
    future, system, warnings = scenario.future, scenario.system, [*scenario.warnings]
    values = plain = future.paths(shocks := scenario.random_shocks())
    if system is not None:
        solved = scenario.solve(shocks)
        warnings += solved.warnings
        warnings += _on_shocks(scenario.largest_mean_shock(plain, shocks), system)
        warnings += _on_fan(scenario, columns, solved.paths, plain)
        future, values, plain = solved.future, solved.paths, plain[solved.met]
    draws = future.draws
    rounding = MISS * np.linalg.norm(draws.impact[0, columns], axis=1)

    def cell(step: int, i: int) -> str:
        return f'"{draws.variables[columns[i]]}" in {label(future.dates, int(step))}'

    swamped = on_moments(
        values[..., columns], lambda *at: f"in the model's units, {cell(*at)}", rounding
    )
    # A bound leaves most paths where they were, so its effect is rightly skewed.
    if effects and not swamped and system is not None and "bound" not in system.kinds:
        with np.errstate(invalid="ignore"):
            moves = values[..., columns] - plain[..., columns]
        swamped = on_moments(
            moves, lambda *at: f"in the model's units, the effect on {cell(*at)}", rounding
        )
    warnings += swamped
    everyone = scenario.ess is None and len(future.rows) == len(draws)
    return Paths(scenario, values, plain, None if everyone else future.rows, warnings)


def on_moments(
    values: Float[np.ndarray, "draw *cell"],
    name: Callable[..., str],
    rounding: np.ndarray | float = 0.0,
) -> list[str]:
    """If a few draws swamp a cell that varies by more than `rounding`. `name` takes its place."""
    if len(values) < 20:
        return []
    mean, sd, low, median, high = summarise(values, [0.05, 0.5, 0.95])
    with np.errstate(all="ignore"):
        excess = np.where(high - low > rounding, np.nan_to_num(sd / (high - low), nan=np.inf), 0)
    if excess.max(initial=0) <= SWAMPED:
        return []
    at = np.unravel_index(excess.argmax(), excess.shape)
    return [
        "A few draws run far from the rest, so the mean and the s.d. mean nothing: "
        f"{name(*at)} has a mean of {mean[at]:.3g} and an s.d. of {sd[at]:.3g}, beside a "
        f"median of {median[at]:.3g}. Use the median and the quantiles."
    ]


def _on_shocks(largest: float, system: System) -> list[str]:
    if largest <= LARGE_SHOCK:
        return []
    return [
        f"In the median draw the conditions need a shock of {largest:,.1f} standard "
        "deviations, so the model finds them implausible. Check their units: a growth rate is "
        f"diff(x, 4), not x. Otherwise drop some{system.or_add}."
    ]


def _on_fan(
    scenario: Scenario,
    columns: list[int],
    values: Float[np.ndarray, "draw steps n"],
    plain: Float[np.ndarray, "_ steps n"],
) -> list[str]:
    """If a few shocks must meet the conditions in every path, which widens some variable's band."""
    assert (system := scenario.system) is not None
    on_variables = system.weights[:, system.which < values.shape[2]].any(axis=1)
    strict = on_variables & np.isin(system.kinds, ["value", "bound"])
    if system.free[0].all() or not strict.any() or len(values) < _FEWEST:
        return []
    (low, high), (plain_low, plain_high) = (
        summarise(each[..., columns], [0.05, 0.95])[2:] for each in (values, plain)
    )
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num((high - low) / (plain_high - plain_low))
    if ratios.max() <= WIDER:
        return []
    at = step, i = np.unravel_index(ratios.argmax(), ratios.shape)
    name, date = (
        scenario.future.draws.variables[columns[i]],
        label(scenario.future.dates, int(step)),
    )
    return [
        f'The fan is wider than without conditions: the 90% band of "{name}" in {date} runs '
        f"from {low[at]:,.5g} to {high[at]:,.5g}, against {plain_low[at]:,.5g} to "
        f"{plain_high[at]:,.5g}. Every path must meet the conditions, so the shocks in "
        f'"{system.drivers}" also have to undo what all other shocks do to the conditioned '
        f'variables. For a narrower fan, add shocks to "{system.drivers}", or leave it out. A line '
        "on expected(...) fixes only the mean, and has nothing to undo."
    ]
