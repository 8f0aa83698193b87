"""Figures that set the 15-variable model beside the 35-variable one."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsvar.results.display.figures.page import COLOURS, INK, page


def compare_bands(bands: Mapping[str, np.ndarray], variables: Sequence[str]) -> Figure:
    """Two models' bands, each (lower, median and upper; horizon; variable)."""
    styles = [{"color": COLOURS[0]}, {"color": COLOURS[4], "linestyle": "--"}]
    legend = [
        (Line2D([], [], **style), f"{label}: median and 68% band")
        for label, style in zip(bands, styles, strict=True)
    ]
    heading = "Responses to financial"
    figure, panels = page(variables, 3, heading=heading, legend=legend, x_label="horizon")
    for i, axes in enumerate(panels):
        axes.axhline(0, color=INK, linewidth=0.5)
        for band, style in zip(bands.values(), styles, strict=True):
            lower, median, upper = band[:, :, i]
            axes.fill_between(
                range(len(median)), lower, upper, color=style["color"], alpha=0.2, lw=0
            )
            axes.plot(median, linewidth=1.2, **style)
        axes.margins(x=0)
    return figure


def plot_widths(ratios: pd.DataFrame) -> Figure:
    """One panel a column, against the line of equal widths."""
    line, level = {"color": COLOURS[0]}, {"color": INK, "linewidth": 0.5}
    legend = [(Line2D([], [], **line), "35 over 15 variables"), (Line2D([], [], **level), "equal")]
    heading = "Relative width of the 68% bands, financial shock"
    figure, panels = page(list(ratios), 3, heading=heading, legend=legend, x_label="horizon")
    for axes, (_, ratio) in zip(panels, ratios.items(), strict=True):
        axes.axhline(1, **level)
        axes.plot(ratio, linewidth=1.2, **line)
        axes.set(xlim=(0, len(ratio) - 1), ylim=(0, 1.1 * max(1, ratios.max(axis=None))))
    return figure
