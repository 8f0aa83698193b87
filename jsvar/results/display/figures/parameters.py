"""Each parameter's prior as a curve over its posterior; or a soft line's density over it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jsvar.numerics.densities import Densities, Density
from jsvar.results.analysis.parameters import soft_of, values_of, varying
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    check_panels,
    page,
    shades,
    wrapped_columns,
)
from jsvar.results.draws import Draws, Names, choose

PRIOR, STATED, WITHOUT = "prior", "stated density", "without the soft lines"
CURVES: dict[str, Style] = {
    PRIOR: {"color": COLOURS[4], "linewidth": 1.3},
    STATED: {"color": COLOURS[4], "linewidth": 1.3},
    WITHOUT: {"color": INK, "linewidth": 1.0, "linestyle": (0, (3, 1.5))},
}
_POINTS, _REACH = 600, 2.5  # of a curve; and the bars' widths, that it may add on each side
Values = Float[np.ndarray, " draw"]


class Panel(NamedTuple):
    title: str
    edges: Float[np.ndarray, " bins+1"]
    heights: Float[np.ndarray, " bins"]
    x: Float[np.ndarray, " points"]
    curves: dict[str, Float[np.ndarray, " points"]]


class ParameterChart(NamedTuple):
    panels: list[Panel]
    heading: str
    bars: str  # what the legend calls them

    def draw(self) -> Figure:
        shade, titles = shades(1)[0], [each.title for each in self.panels]
        legend: list[tuple[Artist, str]] = [(Patch(facecolor=shade), self.bars)]
        named = dict.fromkeys(name for each in self.panels for name in each.curves)
        legend += [(Line2D([], [], **CURVES[name]), name) for name in named]
        columns = wrapped_columns(len(titles), 4)
        figure, panels = page(titles, columns, heading=self.heading, legend=legend)
        for axes, (_, edges, heights, x, curves) in zip(panels, self.panels, strict=True):
            axes.stairs(heights, edges, fill=True, facecolor=shade, linewidth=0)
            for name, curve in curves.items():
                axes.plot(x, curve, **CURVES[name])
            # A density may be infinite at a bound.
            top = max([heights.max(), *(np.quantile(curve, 0.995) for curve in curves.values())])
            axes.set(xlim=(x[0], x[-1]), ylim=(0, 1.08 * top))
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        return figure


def smoothed(
    values: Values, x: Float[np.ndarray, " points"], detail: float
) -> Float[np.ndarray, " points"]:
    """A normal kernel's estimate, reflected at the draws' two ends.

    The bandwidth is Silverman's, or down to a third of that if it must show a finer `detail`.
    """
    low, lower, upper, high = np.quantile(values, [0, 0.25, 0.75, 1])
    usual = 0.75 * (upper - lower) * len(values) ** -0.2
    width = max(min(usual, detail), usual / 3, x[1] - x[0])
    reach = x[0] - 4 * width, x[-1] + 4 * width
    counts, edges = np.histogram(np.r_[values, 2 * low - values, 2 * high - values], 2000, reach)
    kernels = np.exp(-(((x[:, None] - (edges[1:] + edges[:-1]) / 2) / width) ** 2) / 2)
    inside = (low <= x) & (x <= high)
    return inside * (kernels @ counts) / (len(values) * width * np.sqrt(2 * np.pi))


def _panel(title: str, values: Values, others: dict[str, Values | Density]) -> Panel:
    """Bars and curves are densities of the whole, so what lies beyond the axis is missing."""
    values = values[np.isfinite(values)]
    least, low, lower, upper, high, most = np.quantile(values, [0, 0.003, 0.25, 0.75, 0.997, 1])
    if upper - lower <= 1e-9 * abs(upper):  # it is fixed, as det is in a recursive model
        ends = upper + (abs(upper) or 1) * np.array([-0.5, -0.01, 0.01, 0.5])
        return Panel(title, ends[1:3], 1 / np.diff(ends[1:3]), ends[::3], {})
    low, high = max(low, lower - 5 * (upper - lower)), min(high, upper + 5 * (upper - lower))
    low = least if low - least < 0.1 * (high - low) else low
    high = most if most - high < 0.1 * (high - low) else high
    bins = int(np.clip((high - low) / (2 * (upper - lower)) * len(values) ** (1 / 3), 8, 50))
    counts, edges = np.histogram(values, bins, (low, high))
    ends = [
        each.quantiles([0.02, 0.98])
        if isinstance(each, Density)
        else np.quantile(each, [0.02, 0.98])
        for each in others.values()
    ]
    ends = np.clip(
        [low, high, *np.ravel(ends)], low - _REACH * (high - low), high + _REACH * (high - low)
    )
    margin = 0.04 * np.ptp(ends)
    x = np.linspace(min(ends) - margin, max(ends) + margin, _POINTS)
    curves = {
        name: np.exp(Densities.of([each]).log_density(x)) / each.mass()
        if isinstance(each, Density)
        else smoothed(each, x, (upper - lower) / 4)
        for name, each in others.items()
    }
    return Panel(title, edges, counts / len(values) / np.diff(edges), x, curves)


def parameter_chart(
    draws: Draws, names: Names = None, without: pd.DataFrame | None = None
) -> ParameterChart:
    """`without` has the soft lines' quantities in a run without those lines."""
    values, soft = values_of(draws, False, where := "plot_parameters"), soft_of(draws)
    names = (varying(values) or None) if names is None else names
    chosen = [values.columns[i] for i in choose(names, list(values.columns), "parameter", where)]
    check_panels(len(chosen), where)
    panels, beside = [], {PRIOR: draws.prior, WITHOUT: without}
    for name in chosen:
        others: dict[str, Values | Density] = {STATED: soft[name].density} if soft else {}
        each = {key: frame[name].to_numpy() for key, frame in beside.items() if frame is not None}
        others |= {key: own[np.isfinite(own)] for key, own in each.items()}
        panels.append(_panel(name, values[name].to_numpy(), others))
    heading = "What the soft lines do" if soft else "Priors and posteriors of the parameters"
    heading = "Priors of the parameters" if draws.prior_only and not soft else heading
    return ParameterChart(
        panels, heading, "draws of the prior" if draws.prior_only else "posterior"
    )
