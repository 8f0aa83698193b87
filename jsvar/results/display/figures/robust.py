"""The robust region over the ordinary band. What lies between them is owed to the uniform prior."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsvar.results.analysis.bounds import bounds_of
from jsvar.results.analysis.responses import responses_of
from jsvar.results.display.figures.bands import response_chart, widened
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import COLOURS, INK, check_panels
from jsvar.results.draws import Holder, Names
from jsvar.results.units import Cumulate

REGION: Style = {"color": COLOURS[4], "linewidth": 1.2}
MEANS: Style = {"color": INK, "linewidth": 0.8, "linestyle": (0, (4, 1.5))}


def plot_bounds(
    result: Holder,
    shocks: Names,
    variables: Names,
    horizon: int | None,
    credibility: float,
    cumulate: Cumulate,
) -> Figure:
    draws, where = result._draws, "plot_bounds"
    labels = responses_of(draws, shocks, variables, horizon, cumulate, {}, where).labels
    check_panels(len(labels["variable"]) * len(labels["shock"]), where)
    found = bounds_of(result, shocks, variables, horizon, credibility, cumulate, where)
    chart = response_chart(
        draws, shocks, variables, horizon, cumulate, {}, bands=[min(found.credibility, 0.9999)]
    )
    figures, inner = found.figures(), " (inner)" if found.inner else ""
    legend = [
        (Line2D([], [], **MEANS), f"mean bounds{inner}"),
        (Line2D([], [], **REGION), f"{100 * found.credibility:g}% robust region{inner}"),
    ]

    def overlay(axes: Axes, i: int, j: int) -> None:
        x, curves = widened(np.arange(figures.shape[1]), figures[:, :, i, j])
        axes.plot(x, curves[:2].T, **MEANS)
        axes.plot(x, curves[2:].T, **REGION)

    return chart.draw(overlay, legend)
