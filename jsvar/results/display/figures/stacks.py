"""Figures of parts that add up: variance shares and the historical decomposition."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from jsvar.dates.periods import frequency, label, locate, span
from jsvar.results.analysis.exogenous import own_regressors
from jsvar.results.analysis.history import NO_SHOCKS, Groups, Since, first_row, grouped, history_of
from jsvar.results.analysis.states import with_gaps
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    COLOURS,
    GREY,
    INK,
    label_dates,
    page,
    positions,
    wrapped_columns,
)
from jsvar.results.display.text import variable_titles
from jsvar.results.draws import Draws, Names
from jsvar.results.units import Cumulate, cumulated
from jsvar.support.errors import InputError, check_names

HATCHES = (None, "/////", ".....", "\\\\\\\\\\", "xxxxx")  # once the colours have run out
_PERIODS = {"annual": "year", "quarterly": "quarter", "monthly": "month", "weekly": "week"}
TOTAL: Style = {"color": INK, "linewidth": 0.7}
DATA: Style = {"color": INK, "linewidth": 1.2}
EXPECTED: Style = {"color": INK, "linewidth": 1, "linestyle": (0, (4, 1.5))}


class ShareChart(NamedTuple):
    """Posterior mean shares, which add up to 100% where medians don't."""

    variables: Sequence[str]
    parts: list[str]
    named: int  # of the shocks
    leaders: list[int]  # each part's first shock, whose colour it takes
    shares: Float[np.ndarray, "horizon+1 variable part"]
    means: str = "posterior means"

    def suits_panels(self) -> bool:
        return bool(np.isfinite(self.shares).all())

    def draw(self, quick: bool = False) -> Figure:
        styles = part_styles(self.named, self.leaders)
        figure, panels = page(
            self.variables,
            wrapped_columns(len(self.variables)),
            heading=f"Shares of forecast-error variance ({self.means})",
            legend=part_legend(styles, self.parts),
            x_label="horizon",
            quick=quick,
        )
        for axes, parts in zip(panels, self.shares.swapaxes(0, 1), strict=True):
            stack(axes, np.arange(len(parts)), parts, styles)
            axes.set_ylim(0, 1)
            axes.set_yticks([0, 0.5, 1])
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        return figure


def share_chart(
    draws: Draws,
    variables: Sequence[str],
    shares: Float[np.ndarray, "horizon+1 variable part"],
    cumulate: Cumulate = False,
    groups: Groups = None,
) -> ShareChart:
    members, _ = grouped(draws.parts, (), groups, "plot_fevd")
    return ShareChart(
        variable_titles(draws, variables, cumulate),
        [draws.label(name, "shock") for name in members],
        len(draws.shocks),
        [own[0] for own in members.values()],
        shares,
        "prior means" if draws.prior_only else "posterior means",
    )


class HistoryChart(NamedTuple):
    """The shocks' parts as bars, and their sum as a line: the data less its path without shocks.

    With `data`, the bars stand on that path instead, and lead from it to the data.
    """

    variables: list[str]
    parts: list[str]
    named: int  # of the shocks
    leaders: list[int]  # each part's first shock, whose colour it takes
    dates: pd.Index
    heading: str
    values: Float[np.ndarray, "date variable part+1"]
    data: Float[np.ndarray, "date variable"] | None
    expected: str
    filled: bool  # whether some of the data are estimates

    @property
    def line_label(self) -> str:
        """Of the line that the bars lead to."""
        data = "data with gaps filled" if self.filled else "data"
        return f"{data} less its path without shocks" if self.data is None else data

    def suits_panels(self) -> bool:
        return all(np.isfinite(each).all() for each in (self.values, self.data) if each is not None)

    def draw(self, quick: bool = False) -> Figure:
        styles, count = part_styles(self.named, self.leaders), len(self.variables)
        lines = [(TOTAL, self.line_label)]
        if self.data is not None:
            lines = [(DATA, self.line_label), (EXPECTED, self.expected)]
        figure, panels = page(
            self.variables,
            1 if count == 1 else 2 if count <= 12 else 3,
            heading=self.heading,
            legend=[
                *part_legend(styles, self.parts),
                *((Line2D([], [], **s), t) for s, t in lines),
            ],
            aspect=0.5,
            quick=quick,
        )
        x = positions(self.dates)
        for i, axes in enumerate(panels):
            parts, total = self.values[:, i, :-1], self.values[:, i, -1]
            if self.data is None:
                stack(axes, x, parts, styles)
                axes.axhline(0, color=INK, linewidth=0.4)
                axes.plot(x, total, **TOTAL)
            else:
                stack(axes, x, parts, styles, base := self.data[:, i] - total)
                for curve, style in ((base, EXPECTED), (self.data[:, i], DATA)):
                    axes.plot(x, curve, marker="." if len(x) == 1 else "", **style)
            label_dates(axes, self.dates)
        return figure


def history_chart(
    draws: Draws,
    variables: Names = None,
    start: str | None = None,
    end: str | None = None,
    statistic: str = "mean",
    change: int | None = None,
    groups: Groups = None,
    since: Since = None,
    cumulate: Cumulate = False,
) -> HistoryChart:
    where = "plot_history"
    check_names([statistic], ["mean", "median"], "statistic", where)
    analysis = history_of(
        draws, variables, change, groups, since, cumulate, where, shocks_only=True
    )
    dates, names = analysis.labels["date"], analysis.labels["variable"]
    try:
        first = 0 if start is None else locate(dates, start, edge=True)[0]
        last = len(dates) - 1 if end is None else locate(dates, end, edge=True)[1]
    except InputError as error:
        scope = "after the initial lags" if since is None else "from since on"
        raise InputError(f"{where}, {scope}: {error}") from None
    if first > last:
        raise InputError(f"{where}: start comes after end. The history covers {span(dates)}.")
    centre = analysis.means() if statistic == "mean" else analysis.statistics([0.5])["q50"]
    shown, series, data, expected = (
        slice(first, last + 1),
        draws.typical_series(where),
        None,
        "",
    )
    if since is not None:
        before = first_row(draws.require_sample(where), since, where) - 1
        for name in series.columns[cumulated(draws.variables, cumulate, where)]:
            series = series.assign(**{name: (sums := series[name].cumsum()) - sums.iloc[before]})
        data = (series.diff(change) if change else series).loc[dates[shown], names].to_numpy()
        expected = f"expected in {label(series.index, before)}"
        expected += ", given the regressors' later values" * bool(own_regressors(draws))
    members, _ = grouped(draws.parts, [*NO_SHOCKS, *draws.exogenous], groups, where)
    subject = f" of {change}-{_PERIODS.get(frequency(dates), 'period')} changes" if change else ""
    return HistoryChart(
        variable_titles(draws, names, cumulate),
        [draws.label(name, "shock") for name in analysis.labels["part"][:-1]],
        len(draws.shocks),
        [own[0] for own in members.values()],
        dates[shown],
        f"Historical decomposition{subject} ({'prior' if draws.prior_only else 'posterior'} "
        f"{statistic}s)",
        centre[shown],
        data,
        expected,
        bool({*names} & {*with_gaps(draws)}),
    )


def part_styles(named: int, shocks: Iterable[int]) -> list[Style]:
    """A shock looks the same in every figure. The unnamed ones are grey."""
    return [
        {
            "facecolor": COLOURS[j % len(COLOURS)],
            "hatch": HATCHES[j // len(COLOURS) % len(HATCHES)],
            "edgecolor": "white",
            "linewidth": 0,
        }
        if j < named
        else {"facecolor": GREY, "linewidth": 0}
        for j in shocks
    ]


def part_legend(styles: list[Style], names: list[str]) -> list[tuple[Artist, str]]:
    return [(Patch(**style), name) for style, name in zip(styles, names, strict=True)]


def stack(
    axes: Axes,
    x: Float[np.ndarray, " x"],
    parts: Float[np.ndarray, "x part"],
    styles: list[Style],
    base: Float[np.ndarray, " x"] | float = 0,
) -> None:
    """Bars that stack positive parts upward and negative ones downward.

    Each part is one outline from the lower to the upper edge of the stack so far, painted over
    the later parts. That leaves no seams, and files far smaller than with a patch for each bar.
    """
    half = np.diff(x).mean() / 2 if len(x) > 1 else 0.5
    edges = np.append(x - half, x[-1] + half).repeat(2)[1:-1]
    tops, bottoms = (
        (np.reshape(base, (-1, 1)) + side.cumsum(axis=1)).repeat(2, axis=0)
        for side in (parts.clip(min=0), parts.clip(max=0))
    )
    for j in reversed(range(len(styles))):
        axes.fill_between(edges, bottoms[:, j], tops[:, j], **styles[j])
    axes.set_xlim(edges[0], edges[-1])
