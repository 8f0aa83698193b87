"""Figures of the future: fan charts, and how plausible a scenario is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jsvar.results.analysis.answers import Analysis
from jsvar.results.analysis.scenarios import Scenario
from jsvar.results.analysis.states import filled_of
from jsvar.results.display.figures.bands import MARK, MEDIAN, band_legend, curves_of, draw_bands
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    INK,
    band_edges,
    label_dates,
    page,
    positions,
    shades,
    wrapped_columns,
)
from jsvar.support.errors import whole_number

_TITLES = ("distance, in s.d.", "largest shock, in s.d.", "q: 0.5 is ordinary, 1 unheard of")
_BINS, _SHOWN = 30, 0.98  # the last bin takes the draws beyond this quantile too


def _heading(text: str, analysis: Analysis) -> str:
    return text if analysis.ess is None else f"{text}, reweighted (ess {analysis.ess:,.0f})"


def plot_forecast(
    scenario: Scenario, analysis: Analysis, bands: Sequence[float], past: int | None
) -> Figure:
    """The latest data, then the fan, with a dot on each condition. Filled values get bands too."""
    where, draws, targets = "plot_forecast", scenario.draws, scenario.targets
    sample = draws.require_sample(where)
    future, variables = analysis.labels["date"], analysis.labels["variable"]
    widths, levels = band_edges(bands, where)
    past = max(12, 2 * len(future)) if past is None else past
    shown = slice(-whole_number(past, f"{where}: past", 1, 10**9), None)
    series = sample.series.where(sample.observed).iloc[shown]
    dates: pd.Index = series.index.append(future)
    x, last = positions(dates), len(series) - 1
    before = curves_of(filled_of(draws, variables, where, shown), levels)
    curves = np.concatenate([before, curves_of(analysis, levels)], axis=1)
    targets = targets[:, [draws.variables.index(name) for name in variables]]
    data: Style = {"color": INK, "linewidth": 1}
    legend = [(Line2D([], [], **data), "data"), *band_legend(widths, "median")]
    if not np.isnan(targets).all():
        legend.append((Line2D([], [], **MARK), "condition"))
    columns = wrapped_columns(len(variables), 3 if len(variables) < 19 else 4)
    figure, panels = page(
        variables, columns, heading=_heading("Forecasts", analysis), legend=legend
    )
    for i, (axes, name) in enumerate(zip(panels, variables, strict=True)):
        observed = series[name].to_numpy()
        first = max(np.flatnonzero(np.append(np.isnan(observed), True))[0] - 1, 0)
        draw_bands(axes, x[first:], curves[:, first:, i])
        axes.plot(x[: last + 1], observed, **data)
        if (given := ~np.isnan(targets[:, i])).any():
            axes.plot(x[last + 1 :][given], targets[given, i], clip_on=False, zorder=4, **MARK)
        axes.set_xlim(x[0], x[-1])
        label_dates(axes, dates)
    return figure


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
