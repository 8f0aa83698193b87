"""The robust region over the ordinary band. What lies between them is owed to the uniform prior."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from jsvar.results.analysis.bounds import Asked, at_the_draws, bounds_of
from jsvar.results.display.figures.bands import (
    band_legend,
    curves_of,
    draw_bands,
    grid_page,
    response_chart,
    widened,
)
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    band_edges,
    check_panels,
    label_dates,
    positions,
)
from jsvar.results.display.text import variable_titles
from jsvar.results.draws import Holder, choose

REGION: Style = {"color": COLOURS[4], "linewidth": 1.2}
MEANS: Style = {"color": INK, "linewidth": 0.8, "linestyle": (0, (4, 1.5))}
_HEADINGS = {
    "fevd": ("Variance shares of {}", "Shares in the variance of {}", "Variance shares"),
    "history": ("Contributions of {}", "Contributions to {}", "The shocks' contributions"),
}


def plot_bounds(result: Holder, asked: Asked, credibility: float) -> Figure:
    draws, where = result._draws, "plot_bounds"
    draws.require_draws(where)
    usual = at_the_draws(draws, asked, where)
    columns, names = choose(asked.shocks, draws.shocks, "shock", where), usual.labels["variable"]
    check_panels(len(names) * len(columns), where)
    found = bounds_of(result, asked, credibility, where)
    widths, levels = band_edges([min(found.credibility, 0.9999)], where)
    figures, inner = found.figures(), " (inner)" if found.inner else ""
    legend = [
        (Line2D([], [], **MEANS), f"mean bounds{inner}"),
        (Line2D([], [], **REGION), f"{100 * found.credibility:g}% robust region{inner}"),
    ]
    dates = found.labels.get("date")
    steps = np.arange(figures.shape[1]) if dates is None else positions(dates)

    def overlay(axes: Axes, i: int, j: int) -> None:
        x, curves = widened(steps, figures[:, :, i, j])
        axes.plot(x, curves[:2].T, **MEANS)
        axes.plot(x, curves[2:].T, **REGION)

    if asked.of == "responses":
        chart = response_chart(draws, *asked[1:5], {}, widths)
        return chart.draw(overlay, legend)
    figure, panels = grid_page(
        variable_titles(draws, names, asked.cumulate),
        [draws.label(draws.shocks[j], "shock") for j in columns],
        _HEADINGS[asked.of],
        f" ({asked.change}-period changes)" if asked.change else "",
        legend=[*band_legend(widths, "median"), *legend],
        x_label="horizon" if dates is None else "",
    )
    own = curves_of(usual, levels)[..., columns]
    for axes, (i, j) in zip(panels, np.ndindex(own.shape[2:]), strict=True):
        draw_bands(axes, steps, own[:, :, i, j])
        overlay(axes, i, j)
        axes.margins(x=0)
        if dates is None:
            axes.set(ylim=(-0.02, 1.02), yticks=[0, 0.5, 1])
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        else:
            axes.axhline(0, color=INK, linewidth=0.5, zorder=1.5)
            label_dates(axes, dates)
    return figure
