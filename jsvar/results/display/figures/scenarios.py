"""Figures of the future: fan charts, a scenario's shocks and plausibility, and news."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jsvar.results.analysis.answers import BANDS, Analysis
from jsvar.results.analysis.forecasts.forecast import Forecast
from jsvar.results.analysis.forecasts.news import News
from jsvar.results.analysis.forecasts.request import BASELINE
from jsvar.results.analysis.forecasts.units import Timeline
from jsvar.results.display.figures.bands import (
    MARK,
    MEDIAN,
    OVERLAYS,
    band_legend,
    curves_of,
    draw_bands,
    widened,
)
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    GREY,
    INK,
    band_edges,
    label_dates,
    page,
    positions,
    shades,
    wrapped_columns,
)
from jsvar.results.display.figures.stacks import part_legend, part_styles, stack
from jsvar.results.draws import Draws
from jsvar.support.errors import whole_number

DATA: Style = {"color": INK, "linewidth": 1}
USUAL: Style = OVERLAYS[0] | {"linewidth": 1.1}
_TITLES = ("distance, in s.d.", "largest shock, in s.d.", "q: 0.5 is ordinary, 1 unheard of")
_BINS, _SHOWN = 30, 0.98  # the last bin takes the draws beyond this quantile too
_MOST_PARTS = 8  # of news, each with a colour of its own
_ROUNDING = 1e-9


def _heading(text: str, analysis: Analysis) -> str:
    return text if analysis.ess is None else f"{text}, reweighted (ess {analysis.ess:,.0f})"


def titles_of(draws: Draws, periods: Timeline, names: Sequence[str]) -> list[str]:
    """Each variable's label, and its units if they aren't the model's."""
    units = (periods.in_words(draws.variables.index(name)) for name in names)
    return [draws.label(n) + f" ({u})" * bool(u) for n, u in zip(names, units, strict=True)]


def is_fixed(analysis: Analysis) -> np.ndarray:
    """Where all draws have one value, to rounding: (date, variable)."""
    [values] = analysis.blocks
    with np.errstate(invalid="ignore"):
        size = np.nan_to_num(np.abs(np.median(values, axis=0))).max(axis=0)
        return np.ptp(values, axis=0) <= _ROUNDING * size


class FanChart(NamedTuple):
    """The latest data, then the fan, with a dot on each condition. Filled values get bands too."""

    titles: list[str]
    heading: str
    widths: list[float]
    dates: pd.Index
    curves: Float[np.ndarray, "level date panel"]
    data: Float[np.ndarray, "past panel"]  # NaN where they are estimates
    marks: Float[np.ndarray, "date panel"]
    baseline: Float[np.ndarray, "date panel"] | None = None  # its median

    def draw(self) -> Figure:
        x, past = positions(self.dates), len(self.data)
        legend: list[tuple[Artist, str]] = [(Line2D([], [], **DATA), "data")] * bool(past)
        legend += band_legend(self.widths, "median")
        if self.baseline is not None:
            legend.append((Line2D([], [], **USUAL), "baseline's median"))
        if not np.isnan(self.marks).all():
            legend.append((Line2D([], [], **MARK), "condition"))
        columns = wrapped_columns(len(self.titles), 3 if len(self.titles) < 19 else 4)
        figure, panels = page(self.titles, columns, heading=self.heading, legend=legend)
        for i, axes in enumerate(panels):
            first = max(np.flatnonzero(np.append(np.isnan(self.data[:, i]), True))[0] - 1, 0)
            draw_bands(axes, x[first:], self.curves[:, first:, i])
            if past:
                axes.plot(x[:past], self.data[:, i], **DATA)
                edge: Style = {
                    "transform": axes.get_xaxis_transform(),
                    "color": GREY,
                    "zorder": 0.5,
                }
                axes.vlines(x[past - 1], 0, 1, linewidth=0.6, **edge)
            else:
                axes.axhline(0, color=INK, linewidth=0.5, zorder=1.5)
            if self.baseline is not None:
                start = max(past - 1, 0)
                axes.plot(x[start:], self.baseline[start:, i], **USUAL)
            if (given := ~np.isnan(self.marks[:, i])).any():
                axes.plot(x[given], self.marks[given, i], clip_on=False, zorder=4, **MARK)
            axes.set_xlim(*widened(x, self.curves[..., i])[0][[0, -1]])
            label_dates(axes, self.dates)
        return figure


def fan_chart(
    forecast: Forecast,
    name: str | None = None,
    bands: Sequence[float] = BANDS,
    past: int | None = None,
) -> FanChart:
    """`name` is the scenario's, if it has one."""
    where, scenario = "plot_forecast", forecast.paths.scenario
    draws, (widths, levels) = scenario.future.draws, band_edges(bands, where)
    if past is None:
        past = max(6 if forecast.units.letter == "Y" else 12, 2 * len(forecast.timeline().dates))
    past = whole_number(past, f"{where}: past", 1, 10**9) * (not forecast.minus_baseline)
    periods, analysis = forecast.timeline(past), forecast.analysis(past)
    curves, before = curves_of(analysis, levels), periods.steps < 1
    fixed = np.where(is_fixed(analysis), curves[len(widths)], np.nan)
    heading = "Forecasts" if name in (None, BASELINE) else f"Scenario: {name}"
    heading = "Scenario" if name is None and scenario.system else heading
    heading += " (prior)" * scenario.future.draws.prior_only
    chart = FanChart(
        titles_of(draws, periods, analysis.labels["variable"]),
        _heading(heading + ", less the baseline" * forecast.minus_baseline, analysis),
        widths,
        periods.dates,
        curves,
        fixed[before & (not forecast.minus_baseline)],
        np.where(
            before[:, None] | forecast.minus_baseline | (scenario.system is None), np.nan, fixed
        ),
    )
    if scenario.system is None or forecast.minus_baseline:
        return chart
    return chart._replace(baseline=curves_of(forecast.baseline().analysis(past), [0.5])[0])


def shock_chart(draws: Draws, shocks: Analysis, name: str) -> FanChart:
    """The mean shocks that a scenario needs."""
    (widths, levels), (dates, names) = band_edges(BANDS, "report"), shocks.labels.values()
    titles = [draws.label(n, "shock") if n in draws.shocks else f"{n} (joint size)" for n in names]
    heading = f"Shocks behind {name}, in s.d."
    nothing = np.full((len(dates), len(names)), np.nan)
    return FanChart(titles, heading, widths, dates, curves_of(shocks, levels), nothing[:0], nothing)


def plot_plausibility(analysis: Analysis) -> Figure:
    """A histogram of each measure over the draws."""
    [values], [shade] = analysis.blocks, shades(1)
    legend = [
        (Patch(facecolor=shade), "share of the draws; the last bar takes the tail"),
        (Line2D([], [], **MEDIAN), "median"),
    ]
    heading = _heading("Plausibility of the scenario", analysis)
    figure, panels = page(_TITLES, len(_TITLES), heading=heading, legend=legend)
    for axes, measure in zip(panels, values.T, strict=True):
        ends = (0.5, 1.0) if axes is panels[-1] else (0, max(np.quantile(measure, _SHOWN), 0.1))
        counts, edges = np.histogram(measure.clip(*ends), _BINS, ends)
        axes.stairs(counts / len(measure), edges, fill=True, facecolor=shade)
        axes.axvline(np.median(measure), clip_on=False, **MEDIAN)
        axes.set_xlim(ends)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return figure


def plot_news(draws: Draws, news: News, by: str) -> Figure:
    """The mean parts as bars. Of many series, those that matter least are summed."""
    analysis, periods, causes = news
    means, (dates, variables, names) = analysis.means(), analysis.labels.values()
    shares = np.abs(means).sum(axis=0) / np.abs(means).sum(axis=(0, 2)).clip(1e-300)[:, None]
    ranked = sorted(causes, key=lambda j: -shares[:, j].sum())
    lesser = ranked[_MOST_PARTS:] if by == "variable" and len(ranked) > _MOST_PARTS + 1 else []
    own = [j for j in causes if j not in lesser]
    rest = [j for j in range(len(names)) if j not in causes and shares[:, j].max() > 1e-4]
    labels = [draws.label(names[j], by) for j in own] + [names[j] for j in rest]
    parts, styles = means[..., [*own, *rest]], part_styles(len(own), range(len(own)))
    greys: list[Style] = [{"facecolor": c, "linewidth": 0} for c in ("#555555", "#999999", GREY)]
    styles += [greys[min(j, 1) if j < causes.start else 2] for j in rest]
    if lesser:
        parts = np.dstack([parts, means[..., lesser].sum(axis=2)])
        labels, styles = [*labels, f"{len(lesser)} other series"], [*styles, greys[2]]
    total: Style = {"color": INK, "linewidth": 1, "marker": "o", "markersize": 2.4}
    figure, panels = page(
        titles_of(draws, periods, variables),
        wrapped_columns(len(variables), 3),
        heading=f"Why the forecast moved, by {by} ({'prior' if draws.prior_only else 'posterior'} "
        "means)",
        legend=[*part_legend(styles, labels), (Line2D([], [], **total), "new less old forecast")],
    )
    for i, axes in enumerate(panels):
        stack(axes, x := positions(dates), parts[:, i], styles)
        axes.axhline(0, color=INK, linewidth=0.4)
        axes.plot(x, means[:, i].sum(axis=1), **total)
        label_dates(axes, dates)
    return figure
