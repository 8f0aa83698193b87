"""The `plot_` methods of a Result. Matplotlib is imported when one is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from jsvar.data.vintages import NewData
from jsvar.results.analysis import bounds, fevd
from jsvar.results.analysis.answers import BANDS
from jsvar.results.analysis.forecasts.conditions import Conditions
from jsvar.results.analysis.forecasts.forecast import asked_of
from jsvar.results.analysis.forecasts.news import news_of
from jsvar.results.analysis.forecasts.plausibility import plausibility_of
from jsvar.results.analysis.forecasts.request import Regressors, Request
from jsvar.results.analysis.forecasts.units import Asked, Change
from jsvar.results.analysis.history import Groups, Since, on_explosion, typical_statistic
from jsvar.results.analysis.holding import Hold
from jsvar.results.analysis.influence import influence_of, without_soft_lines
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
        compare: Other results to overlay, as in {"flat prior": other}. Up to five get the edges of
            a band too. One with `prior_only` gets a shaded band, if it is alone.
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
    of: str = "responses",
    horizon: int | None = None,
    credibility: float = 0.68,
    cumulate: Cumulate = False,
    change: int | None = None,
    since: Since = None,
) -> Figure:
    """A figure of the robust region and the mean `bounds`, over the band of that credibility.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        of: "responses", "fevd" for variance shares, or "history" for a shock's part of the data.
        horizon: The last one, which may exceed the run's. 0 is impact. A history has none.
        credibility: The share of the draws whose whole range the robust region holds.
        cumulate: True, or the variables to sum over horizons.
        change: For a history, the part of the change over so many periods.
        since: For a history, a period such as "2020Q1". Only the shocks from then on count.

    Example:
        >>> one = jsvar.identify(posterior, {"supply": shocks["supply"]}, draws=50, method="read")
        >>> len(one.plot_bounds("supply", "rate", horizon=8).axes)
        1
    """
    from jsvar.results.display.figures.robust import plot_bounds

    asked = bounds.Asked(of, shocks, variables, horizon, cumulate, change, since)
    return plot_bounds(self, asked, credibility)


def plot_influence(self: Holder, shocks: Names = None) -> Figure:
    """A chart of each restriction's `influence`, with whiskers of two Monte Carlo errors.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.

    Example:
        >>> len(result.plot_influence("policy").axes)
        3
    """
    from jsvar.results.display.figures.influence import influence_chart

    if (table := influence_of(self, shocks, "plot_influence")).empty:
        raise InputError("plot_influence: there is no line that could be dropped.")
    return influence_chart(self._draws, table)


def plot_fevd(
    self: Holder,
    variables: Names = None,
    *,
    horizon: int | None = None,
    groups: Groups = None,
    cumulate: Cumulate = False,
) -> Figure:
    """A figure of the mean shares of forecast-error variance, stacked.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        groups: Sums shocks, as in {"real": ["supply", "demand"]}.
        cumulate: True, or the variables in differences whose levels are meant.

    Example:
        >>> len(result.plot_fevd("gdp").axes)
        1
    """
    from jsvar.results.display.figures.stacks import share_chart

    draws = self._draws
    shares = fevd.shares_of(draws, variables, horizon, cumulate, groups, "plot_fevd")
    return share_chart(draws, shares.labels["variable"], shares.means(), cumulate, groups).draw()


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
    cumulate: Cumulate = False,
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
        cumulate: True, or the variables in differences whose levels are meant.

    Example:
        >>> len(result.plot_history("cpi", change=4, start="2015Q1").axes)
        1
    """
    from jsvar.results.display.figures.stacks import history_chart

    draws = self._draws
    if statistic is None:
        statistic = typical_statistic(self, since, "plot_history")
    chart = history_chart(draws, variables, start, end, statistic, change, groups, since, cumulate)
    for warning in on_explosion(draws, variables, since, statistic):
        warn(warning)
    return chart.draw()


def plot_forecast(
    self: Holder,
    steps: int | None = None,
    variables: Names = None,
    *,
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
    bands: Sequence[float] = BANDS,
    past: int | None = None,
) -> Figure:
    """A fan chart of `forecast`, after the latest data. A scenario gets the baseline's median too.

    Args:
        steps: The number of periods after the sample, with the default of `forecast`.
        variables: One name or a list, in the order wanted. By default, all.
        change: Shows the change over so many periods, as in `forecast`, with the same default.
        annual: True shows calendar-year means. `change` then counts years.
        quarterly: True shows quarterly figures. `change` then counts quarters.
        cumulate: The variables to sum into levels, as in `forecast`, with the same default.
        exogenous: The regressors' future values, if the model has any.
        conditions: Lines, or values to meet, as in `forecast`.
        scenario: The name of one in the run's [scenarios], in place of conditions.
        driven_by: The shocks that move to meet conditions without `by`. By default, all of them.
        minus_baseline: True shows each path less that without conditions.
        seed: Fixes the future shocks.
        reweight: Lets the conditions inform the parameters too. The heading then gives the
            effective number of draws that is left.
        bands: The probability that each band holds.
        past: How many periods of the data are shown. By default, twice the forecast's, and at
            least 12, or 6 years.

    Example:
        >>> len(result.plot_forecast(4, "gdp", exogenous=pd.DataFrame({"oil": [0.0] * 4})).axes)
        1
    """
    from jsvar.results.display.figures.scenarios import fan_chart

    request = Request(steps, exogenous, conditions, scenario, driven_by, seed, reweight)
    asked = Asked(variables, change, annual, quarterly, cumulate)
    found = asked_of(self, request, asked, minus_baseline, "plot_forecast")
    return fan_chart(found, scenario, bands, past).draw()


def plot_plausibility(
    self: Holder,
    steps: int | None = None,
    variables: Names = None,
    *,
    exogenous: Regressors = None,
    conditions: Conditions = None,
    scenario: str | None = None,
    driven_by: Names = None,
    seed: int = 0,
    reweight: bool = False,
) -> Figure:
    """A histogram of each measure of `plausibility`.

    Args:
        steps: The number of periods after the sample, with the default of `forecast`.
        variables: As in `forecast`. They change no measure.
        exogenous: The regressors' future values, if the model has any.
        conditions: Lines, or values to meet, as in `forecast`.
        scenario: The name of one in the run's [scenarios], in place of conditions.
        driven_by: The shocks that move to meet conditions without `by`. By default, all of them.
        seed: Fixes the future shocks.
        reweight: Lets the conditions inform the parameters too. The heading then gives the
            effective number of draws that is left.

    Example:
        >>> scenario = dict(exogenous=pd.DataFrame({"oil": [0.0]}), conditions={"rate": [1.0]})
        >>> len(result.plot_plausibility(1, **scenario).axes)
        3
    """
    from jsvar.results.display.figures import scenarios

    request = Request(steps, exogenous, conditions, scenario, driven_by, seed, reweight)
    return scenarios.plot_plausibility(
        plausibility_of(self, request, variables, "plot_plausibility")
    )


def plot_news(
    self: Holder,
    data: NewData,
    steps: int | None = None,
    variables: Names = None,
    *,
    change: Change = None,
    by: str = "variable",
    annual: bool = False,
    quarterly: bool = False,
    cumulate: Cumulate | None = None,
    exogenous: Regressors = None,
) -> Figure:
    """A figure of the mean parts of `news`, stacked. Beyond eight series, the least are summed.

    Args:
        data: The newer vintage: a DataFrame of the model's variables, a file or a list of files.
        steps: The number of periods after the result's own sample. By default, as in `forecast`.
        variables: Those whose forecasts are split: one name or a list. By default, all.
        change: Splits the change over so many periods, as in `forecast`, with the same default.
        by: "variable" has a part for each series with new figures, and "shock" one for each shock.
        annual: True splits calendar-year means, as in `forecast`.
        quarterly: True splits quarterly figures, as in `forecast`.
        cumulate: The variables to sum into levels, as in `forecast`, with the same default.
        exogenous: The regressors' values that the old forecast took, if the model has any.

    Example:
        >>> newer = frame.copy()
        >>> newer.loc[pd.Period("2020Q1"), ["rate", "oil"]] = 1.0, 0.0
        >>> len(result.plot_news(newer, 1, "gdp", by="shock").axes)
        1
    """
    from jsvar.results.display.figures import scenarios

    asked = Asked(variables, change, annual, quarterly, cumulate)
    found = news_of(self._draws, data, steps, asked, by, exogenous, "plot_news")
    return scenarios.plot_news(self._draws, found, by)


def plot_parameters(self: Holder, parameters: Names = None) -> Figure:
    """A figure of the `parameters`: each one's prior as a curve over a histogram of its posterior.

    Under soft lines the curves are the stated density, and the posterior without those lines. That
    takes one more search, whose answer the result keeps.

    Args:
        parameters: One name or a list, in the order wanted. By default, all that vary.

    Example:
        >>> lines = {"demand": "gdp = beta * cpi", "supply": "cpi = 0"}
        >>> lines["priors"] = ["beta ~ t(0, 1, 3)"]
        >>> market = jsvar.identify(jsvar.fit(frame[["gdp", "cpi"]], lags=1, equations=lines))
        >>> len(market.plot_parameters("beta").axes)
        1
    """
    from jsvar.results.display.figures.parameters import parameter_chart

    draws = self._draws
    chart = parameter_chart(draws, parameters)  # so bad input is refused before any search
    if not draws.equations:
        chart = parameter_chart(draws, parameters, without_soft_lines(self, "plot_parameters"))
    return chart.draw()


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
