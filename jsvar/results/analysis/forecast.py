"""Forecasts over all draws: plain, conditional, or driven by chosen shocks."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.backend.lazy import xr
from jsvar.dates.periods import label
from jsvar.results.analysis.answers import QUANTILES, Analysis, summarise
from jsvar.results.analysis.conditions import Conditions
from jsvar.results.analysis.scenarios import Scenario, read_scenario
from jsvar.results.draws import Holder, Names, choose
from jsvar.support.errors import warn

LARGE_SHOCK = 5  # s.d. of a mean shock, in the median draw, that make a scenario implausible
WIDER, _FEWEST = 1.5, 50  # times the 90% band without conditions; the draws that can tell
SWAMPED = 2  # the s.d. over the width of the 90% band, which is 0.3 for a normal


def forecast(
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
    """The predictive distribution, with one path of future shocks for each draw.

    Args:
        steps: The number of periods after the sample.
        variables: One name or a list, in the order wanted. By default, all.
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
        The columns `variable`, `date` and `step`, then `mean`, `sd` and the quantiles.

    Example:
        >>> future = {"exogenous": pd.DataFrame({"oil": [0.0, 0.0]}), "conditions": {"rate": [1.0]}}
        >>> result.forecast(2, variables="rate", **future)["q50"].tolist()[0]
        1.0
    """
    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "forecast")
    return forecast_of(scenario, variables).deliver(quantiles, draws)


def forecast_of(scenario: Scenario, variables: Names = None) -> Analysis:
    """(draw, date, variable): one path of future shocks for each draw of the parameters."""
    draws, where, (steps, n) = scenario.draws, scenario.where, scenario.targets.shape
    rows, free = choose(variables, draws.variables, "variable", where), np.isnan(scenario.targets)
    # Steps come first in the stream, so a longer forecast extends a shorter one.
    generator = np.random.default_rng(scenario.seed)
    shocks, kept = generator.standard_normal((steps, len(draws), n)).swapaxes(0, 1), None
    values = plain = scenario.unconditional(shocks)
    if not free.all():
        values, _, kept = scenario.solve(shocks)
        _check_shocks(scenario.largest_mean_shock(plain))
        if not scenario.free.all() and len(values) >= _FEWEST:
            _check_fan(scenario, rows, values, plain)
    labels = {"date": scenario.dates, "variable": [draws.variables[i] for i in rows]}
    notes = {"step": ("date", np.arange(1, steps + 1))}
    chosen = values if variables is None else values[..., rows]
    check_moments(
        chosen,
        lambda step, i: f'"{draws.variables[rows[i]]}" in {label(scenario.dates, int(step))}',
        free[:, rows],
    )
    return Analysis(where, len(chosen), labels, "date", [chosen], notes, kept, ess=scenario.ess)


def check_moments(
    values: Float[np.ndarray, "draw *cell"],
    name: Callable[..., str],
    free: np.ndarray | bool = True,
) -> None:
    """Warn if a few draws swamp a cell that is `free` to vary. `name` takes its position."""
    if len(values) < 20:
        return
    mean, sd, low, median, high = summarise(values, [0.05, 0.5, 0.95])
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(sd / (high - low), nan=np.inf) * (free & (high > low))
    if np.nanmax(excess, initial=0) > SWAMPED:
        at = np.unravel_index(np.nanargmax(excess), excess.shape)
        warn(
            "A few draws run far from the rest, so the mean and the s.d. mean nothing: "
            f"{name(*at)} has a mean of {mean[at]:.3g} and an s.d. of {sd[at]:.3g}, beside a "
            f"median of {median[at]:.3g}. Use the median and the quantiles."
        )


def _check_shocks(largest: float) -> None:
    if largest > LARGE_SHOCK:
        warn(
            f"In the median draw the conditions need a shock of {largest:,.1f} standard "
            "deviations, so the model finds them implausible. Check their units, drop some, or "
            "add shocks to driven_by."
        )


def _check_fan(
    scenario: Scenario,
    rows: list[int],
    values: Float[np.ndarray, "draw steps n"],
    plain: Float[np.ndarray, "_ steps n"],
) -> None:
    """Warn if the conditions widen the band of one of these variables."""
    (low, high), (plain_low, plain_high) = (
        summarise(each[..., rows], [0.05, 0.95])[2:] for each in (values, plain)
    )
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num((high - low) / (plain_high - plain_low))
    if ratios.max() > WIDER:
        at = step, i = np.unravel_index(ratios.argmax(), ratios.shape)
        name, date = scenario.draws.variables[rows[i]], label(scenario.dates, int(step))
        warn(
            f'The fan is wider than without conditions: the 90% band of "{name}" in {date} runs '
            f"from {low[at]:,.5g} to {high[at]:,.5g}, against {plain_low[at]:,.5g} to "
            f"{plain_high[at]:,.5g}. Every path must meet the conditions, so the shocks in "
            "driven_by also have to undo what all other shocks do to the conditioned variables. "
            "For a narrower fan, add shocks to driven_by, or leave it out."
        )
