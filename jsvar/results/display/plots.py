"""The `plot_` methods of a Result. Matplotlib is imported when one is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jsvar.results.analysis import fevd
from jsvar.results.analysis.answers import BANDS
from jsvar.results.analysis.conditions import Conditions
from jsvar.results.analysis.forecast import forecast_of
from jsvar.results.analysis.history import Groups, first_row
from jsvar.results.analysis.holding import Hold
from jsvar.results.analysis.plausibility import plausibility_of
from jsvar.results.analysis.scenarios import read_scenario
from jsvar.results.analysis.stability import typical_statistic
from jsvar.results.draws import Holder, Names
from jsvar.results.units import AS_RUN, Cumulate, Scale
from jsvar.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_irf(
    self: Holder,
    shocks: Names = None,
    variables: Names = None,
    *,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    scale: Scale = None,
    hold: Hold = None,
    joint: float | None = None,
    bands: Sequence[float] = BANDS,
    compare: Mapping[str, Holder] | None = None,
    label: str = "this result",
) -> Figure:
    """Median responses with `bands`, and a dot at each restricted horizon.

    `compare={"flat prior": other}` overlays other results; `label` then names this one.
    `joint` adds a band that holds whole paths. With `hold`, the usual responses are overlaid.
    """
    from jsvar.results.display.figures.bands import response_chart

    compare = {} if compare is None else compare
    if not isinstance(compare, Mapping) or not all(
        isinstance(other, type(self)) for other in compare.values()
    ):
        raise InputError('plot_irf: compare names other results, as in {"flat prior": other}.')
    others = {str(name): other._draws for name, other in compare.items()}
    return response_chart(
        self._draws, shocks, variables, horizon, cumulate, scale, bands, others, label, hold, joint
    ).draw()


def plot_exogenous_responses(
    self: Holder,
    regressors: Names = None,
    variables: Names = None,
    *,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    joint: float | None = None,
    bands: Sequence[float] = BANDS,
) -> Figure:
    """The medians of `exogenous_responses`, with `bands`."""
    from jsvar.results.display.figures.bands import exogenous_chart

    return exogenous_chart(
        self._draws, regressors, variables, horizon, cumulate, bands, joint
    ).draw()


def plot_bounds(
    self: Holder,
    shocks: Names = None,
    variables: Names = None,
    *,
    horizon: int | None = None,
    credibility: float = 0.68,
    cumulate: Cumulate = False,
) -> Figure:
    """The robust region and the mean `bounds`, over the ordinary band of that credibility."""
    from jsvar.results.display.figures.robust import plot_bounds

    return plot_bounds(self, shocks, variables, horizon, credibility, cumulate)


def plot_fevd(self: Holder, *, variables: Names = None, horizon: int | None = None) -> Figure:
    """Mean shares of forecast-error variance, stacked."""
    from jsvar.results.display.figures.stacks import ShareChart

    draws = self._draws
    shares = fevd.shares_of(draws, variables, horizon, "plot_fevd")
    names = shares.labels["variable"]
    return ShareChart(names, draws.parts, len(draws.shocks), shares.means()).draw()


def plot_history(
    self: Holder,
    *,
    variables: Names = None,
    start: str | None = None,
    end: str | None = None,
    statistic: str | None = None,
    change: int | None = None,
    groups: Groups = None,
    since: Any = None,
) -> Figure:
    """The shocks' parts of the data, stacked, as their posterior "mean" or "median".

    Only means add up. They are the default unless over 5% of the draws are explosive
    and the shocks run over a long span.
    `change`, `groups` and `since` are those of `history`. With `since`, the bars lead from the
    path that was expected then to the data.
    """
    from jsvar.results.display.figures.stacks import history_chart

    draws, where = self._draws, "plot_history"
    if statistic is None:
        sample = draws.require_sample(where)
        periods = None if since is None else len(sample.series) - first_row(sample, since, where)
        statistic = typical_statistic(self.summary.get("explosive_share"), periods)
    return history_chart(draws, variables, start, end, statistic, change, groups, since).draw()


def plot_forecast(
    self: Holder,
    steps: int,
    *,
    variables: Names = None,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
    bands: Sequence[float] = BANDS,
    past: int | None = None,
) -> Figure:
    """A fan chart of `forecast`, after the last `past` periods of the data."""
    from jsvar.results.display.figures import scenarios

    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "plot_forecast")
    return scenarios.plot_forecast(scenario, forecast_of(scenario, variables), bands, past)


def plot_plausibility(
    self: Holder,
    steps: int,
    *,
    variables: Names = None,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
) -> Figure:
    """A histogram of each measure of `plausibility`."""
    from jsvar.results.display.figures import scenarios

    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "plot_plausibility")
    return scenarios.plot_plausibility(plausibility_of(scenario, variables))
