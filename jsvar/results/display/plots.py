"""The `plot_` methods of a Result. Matplotlib is imported when one is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from jsvar.results.analysis import fevd
from jsvar.results.analysis.answers import BANDS
from jsvar.results.analysis.conditions import Conditions
from jsvar.results.analysis.forecast import forecast_of
from jsvar.results.analysis.history import Groups, Since, first_row, on_explosion, typical_statistic
from jsvar.results.analysis.holding import Hold
from jsvar.results.analysis.plausibility import plausibility_of
from jsvar.results.analysis.scenarios import read_scenario
from jsvar.results.draws import Holder, Names
from jsvar.results.units import AS_RUN, Cumulate, Scale
from jsvar.support.errors import InputError, warn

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
    """A figure of median responses with bands, and a dot at each restricted horizon.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        cumulate: True, or the variables to sum over horizons, which turns growth rates into levels.
            By default, as in the run's [output].
        scale: Sizes shocks by a response on impact, as in {"policy": ("rate", 0.25)}. By default,
            as in the run's [output]; {} switches that off.
        hold: {"rate": "policy"} adds, at each horizon, the policy shock that keeps the rate from
            moving. The usual responses are overlaid.
        joint: A share such as 0.68, for a band that holds that share of whole paths.
        bands: The probability that each band holds.
        compare: Other results to overlay, as in {"flat prior": other}.
        label: What the legend calls this result beside those.

    Example:
        >>> result.plot_irf("policy", horizon=12).savefig("policy.pdf")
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
    """A figure of the medians of `exogenous_responses`, with bands.

    Args:
        regressors: One name or a list of the `exogenous` regressors. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        cumulate: True, or the variables to sum over horizons, which turns growth rates into levels.
            By default, as in the run's [output].
        joint: A share such as 0.68, for a band that holds that share of whole paths.
        bands: The probability that each band holds.

    Example:
        >>> len(result.plot_exogenous_responses("oil", "gdp").axes)
        1
    """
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
    """A figure of the robust region and the mean `bounds`, over the band of that credibility.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        credibility: The share of the draws whose whole range the robust region holds.
        cumulate: True, or the variables to sum over horizons.

    Example:
        >>> one = jsvar.identify(posterior, {"supply": shocks["supply"]}, draws=50, method="read")
        >>> len(one.plot_bounds("supply", "rate", horizon=8).axes)
        1
    """
    from jsvar.results.display.figures.robust import plot_bounds

    return plot_bounds(self, shocks, variables, horizon, credibility, cumulate)


def plot_fevd(self: Holder, variables: Names = None, *, horizon: int | None = None) -> Figure:
    """A figure of the mean shares of forecast-error variance, stacked.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.

    Example:
        >>> len(result.plot_fevd("gdp").axes)
        1
    """
    from jsvar.results.display.figures.stacks import ShareChart

    draws = self._draws
    shares = fevd.shares_of(draws, variables, horizon, "plot_fevd")
    names = shares.labels["variable"]
    return ShareChart(names, draws.parts, len(draws.shocks), shares.means()).draw()


def plot_history(
    self: Holder,
    variables: Names = None,
    *,
    start: str | None = None,
    end: str | None = None,
    statistic: str | None = None,
    change: int | None = None,
    groups: Groups = None,
    since: Since = None,
) -> Figure:
    """A figure of the shocks' parts of the data, stacked.

    With `since`, the bars lead from the path that was expected then to the data.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        start: The first period that is shown.
        end: The last period that is shown.
        statistic: "mean" or "median". Only means add up. They are the default unless over 5% of the
            draws are explosive and the shocks run over a long span.
        change: Splits the change over so many periods, such as 4 for year on year.
        groups: Sums shocks, or other parts, as in {"real": ["supply", "demand"]}.
        since: A period such as "2020Q1". Only the shocks from then on count, so the other parts add
            up to the path that was expected before it, given the regressors.

    Example:
        >>> len(result.plot_history("cpi", change=4, start="2015Q1").axes)
        1
    """
    from jsvar.results.display.figures.stacks import history_chart

    draws, where = self._draws, "plot_history"
    if statistic is None:
        sample = draws.require_sample(where)
        periods = None if since is None else len(sample.series) - first_row(sample, since, where)
        statistic = typical_statistic(self.summary.get("explosive_share"), periods)
    chart = history_chart(draws, variables, start, end, statistic, change, groups, since)
    for warning in on_explosion(draws, variables, since, statistic):
        warn(warning)
    return chart.draw()


def plot_forecast(
    self: Holder,
    steps: int,
    variables: Names = None,
    *,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
    bands: Sequence[float] = BANDS,
    past: int | None = None,
) -> Figure:
    """A fan chart of `forecast`, after the latest data.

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
        bands: The probability that each band holds.
        past: How many periods of the data are shown. By default, twice `steps` and at least 12.

    Example:
        >>> len(result.plot_forecast(4, "gdp", exogenous=pd.DataFrame({"oil": [0.0] * 4})).axes)
        1
    """
    from jsvar.results.display.figures import scenarios

    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "plot_forecast")
    return scenarios.plot_forecast(scenario, forecast_of(scenario, variables), bands, past)


def plot_plausibility(
    self: Holder,
    steps: int,
    variables: Names = None,
    *,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
) -> Figure:
    """A histogram of each measure of `plausibility`.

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

    Example:
        >>> scenario = dict(exogenous=pd.DataFrame({"oil": [0.0]}), conditions={"rate": [1.0]})
        >>> len(result.plot_plausibility(1, **scenario).axes)
        3
    """
    from jsvar.results.display.figures import scenarios

    options = exogenous, conditions, driven_by, seed, reweight
    scenario = read_scenario(self, steps, *options, "plot_plausibility")
    return scenarios.plot_plausibility(plausibility_of(scenario, variables))


def plot_filled(
    self: Holder,
    variables: Names = None,
    *,
    start: str | None = None,
    end: str | None = None,
    bands: Sequence[float] = BANDS,
) -> Figure:
    """A figure of the `filled` series, with bands where they are unknown, and the data's figures.

    Args:
        variables: One name or a list, in the order wanted. By default, those with gaps.
        start: The first period that is shown. By default, each panel spans its series' gaps, and a
            long one is followed by its last periods.
        end: The last period that is shown.
        bands: The probability that each band holds.

    Example:
        >>> len(result.plot_filled("gdp", start="2015Q1").axes)
        1
    """
    from jsvar.results.display.figures.states import filled_chart

    return filled_chart(self._draws, variables, start, end, bands).draw()


def plot_volatility(self: Holder, *, bands: Sequence[float] = BANDS) -> Figure:
    """A figure of the median `volatility`, with bands.

    Args:
        bands: The probability that each band holds.

    Example:
        >>> len(result.plot_volatility().axes)
        1
    """
    from jsvar.results.display.figures.states import scale_chart

    return scale_chart(self._draws, bands).draw()


def plot_hyperparameters(self: Holder) -> Figure:
    """A figure of the `hyperparameters` along each chain. The chains should overlap, and not drift.

    Example:
        >>> sampled = jsvar.fit(frame, lags=1, prior="minnesota", hyperparameters="sampled")
        >>> len(jsvar.identify(sampled, shocks, draws=100).plot_hyperparameters().axes)
        1
    """
    from jsvar.results.display.figures.states import trace_chart

    return trace_chart(self._draws).draw()
