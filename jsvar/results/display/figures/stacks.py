"""Figures of parts that add up: variance shares and the historical decomposition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from jsvar.data.dates.periods import locate, span
from jsvar.results.analysis.history import history_of
from jsvar.results.display.figures.page import (
    COLOURS,
    GREY,
    INK,
    label_dates,
    page,
    positions,
    wrapped_columns,
)
from jsvar.results.draws import Draws, Names
from jsvar.support.errors import InputError, check_names

HATCHES = (None, "/////", ".....", "\\\\\\\\\\", "xxxxx")  # once the colours have run out
TOTAL: dict[str, Any] = {"color": INK, "linewidth": 0.7}


def plot_fevd(
    draws: Draws, names: Sequence[str], shares: Float[np.ndarray, "horizon+1 v parts"]
) -> Figure:
    """Posterior mean shares, which add up to 100% where medians don't."""
    styles = _styles(draws)
    figure, panels = page(
        names,
        wrapped_columns(len(names)),
        heading="Shares of forecast-error variance (posterior means)",
        legend=_legend(styles, draws.parts),
        x_label="horizon",
    )
    for axes, parts in zip(panels, shares.swapaxes(0, 1), strict=True):
        _stack(axes, np.arange(len(parts)), parts, styles)
        axes.set(ylim=(0, 1), yticks=[0, 0.5, 1])
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def plot_history(
    draws: Draws,
    variables: Names = None,
    start: str | None = None,
    end: str | None = None,
    statistic: str = "mean",
) -> Figure:
    """The shocks' parts as bars, and their sum as a line: the data less its path without shocks."""
    where = "plot_history"
    check_names([statistic], ["mean", "median"], "statistic", where)
    analysis = history_of(draws, variables, where, shocks_only=True)
    dates, names = analysis.labels["date"], analysis.labels["variable"]
    try:
        first = 0 if start is None else locate(dates, start)[0]
        last = len(dates) - 1 if end is None else locate(dates, end)[1]
    except InputError as error:
        raise InputError(f"{where}, after the initial lags: {error}") from None
    if first > last:
        raise InputError(f"{where}: start comes after end. The history covers {span(dates)}.")
    centre = analysis.means() if statistic == "mean" else analysis.statistics([0.5])["q50"]
    dates, centre = dates[first : last + 1], centre[first : last + 1]
    styles = _styles(draws)
    legend = _legend(styles, analysis.labels["part"][:-1])
    figure, panels = page(
        names,
        1 if len(names) == 1 else 2 if len(names) <= 12 else 3,
        heading=f"Historical decomposition (posterior {statistic}s)",
        legend=[*legend, (Line2D([], [], **TOTAL), "data less its path without shocks")],
        aspect=0.5,
    )
    x = positions(dates)
    for axes, parts in zip(panels, centre.swapaxes(0, 1), strict=True):
        _stack(axes, x, parts[:, :-1], styles)
        axes.axhline(0, color=INK, linewidth=0.4)
        axes.plot(x, parts[:, -1], **TOTAL)
        label_dates(axes, dates)
    return figure


def _styles(draws: Draws) -> list[dict[str, Any]]:
    """A shock looks the same in every figure. The unnamed ones are grey."""
    styles = [
        {
            "facecolor": COLOURS[j % len(COLOURS)],
            "hatch": HATCHES[j // len(COLOURS) % len(HATCHES)],
            "edgecolor": "white",
            "linewidth": 0,
        }
        for j in range(len(draws.shocks))
    ]
    return styles + [{"facecolor": GREY, "linewidth": 0} for _ in draws.remainder]


def _legend(styles: list[dict[str, Any]], names: list[str]) -> list[tuple[Artist, str]]:
    return [(Patch(**style), name) for style, name in zip(styles, names, strict=True)]


def _stack(
    axes: Axes,
    x: Float[np.ndarray, " x"],
    parts: Float[np.ndarray, "x part"],
    styles: list[dict[str, Any]],
) -> None:
    """Bars that stack positive parts upward and negative ones downward.

    Each part is one outline from the lower to the upper edge of the stack so far, painted over
    the later parts. That leaves no seams, and files far smaller than with a patch for each bar.
    """
    half = np.diff(x).mean() / 2 if len(x) > 1 else 0.5
    edges = np.append(x - half, x[-1] + half).repeat(2)[1:-1]
    tops = parts.clip(min=0).cumsum(axis=1).repeat(2, axis=0)
    bottoms = parts.clip(max=0).cumsum(axis=1).repeat(2, axis=0)
    for j in reversed(range(len(styles))):
        axes.fill_between(edges, bottoms[:, j], tops[:, j], **styles[j])
    axes.set_xlim(edges[0], edges[-1])
