"""Figures of the filled series, of the errors' scale, and of the hyperparameters' traces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jsvar.dates.periods import locate
from jsvar.results.analysis import states
from jsvar.results.analysis.answers import BANDS
from jsvar.results.display.figures.bands import MARK, band_legend, curves_of, draw_bands
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    band_edges,
    check_panels,
    label_dates,
    page,
    positions,
    wrapped_columns,
)
from jsvar.results.display.figures.volatility import WIDE, logarithmic
from jsvar.results.draws import Draws, Names
from jsvar.support.errors import InputError

AROUND, RECENT = 12, 36  # periods: beside a series' gaps, and in a close-up of the sample's end
FIGURE: Style = {"color": COLOURS[4], "linewidth": 1.2, "solid_capstyle": "butt"}
_CHAINS = (COLOURS[0], COLOURS[1], COLOURS[2], COLOURS[7])


class Series(NamedTuple):
    """One panel of a `FilledChart`."""

    title: str
    dates: pd.Index
    curves: Float[np.ndarray, "level date"]
    figures: Float[np.ndarray, " date"]  # per period, and NaN where there is none
    periods: int  # that a figure covers


class FilledChart(NamedTuple):
    panels: list[Series]
    widths: list[float]

    def draw(self) -> Figure:
        legend = band_legend(self.widths, "median")
        if any(each.periods == 1 for each in self.panels):
            legend.append((Line2D([], [], **MARK), "observed"))
        if any(each.periods > 1 for each in self.panels):
            legend.append((Line2D([], [], **FIGURE), "published figure, per period"))
        titles, columns = [each.title for each in self.panels], min(len(self.panels), 2)
        figure, panels = page(titles, columns, heading="Filled series", legend=legend, aspect=0.5)
        for axes, (_, dates, curves, figures, periods) in zip(panels, self.panels, strict=True):
            draw_bands(axes, x := positions(dates), curves)
            rows, size = np.flatnonzero(np.isfinite(figures)), min(2.4, 150 / len(x))
            if periods == 1:
                axes.plot(x[rows], figures[rows], **MARK)[0].set_markersize(size)
            else:
                ends = [x[(rows - periods + 1).clip(0)], x[rows], np.nan * rows]
                width: Style = FIGURE | {"linewidth": size / 2}
                axes.plot(np.column_stack(ends).ravel(), figures[rows].repeat(3), **width)
            axes.margins(x=0.02)
            label_dates(axes, dates)
        return figure


def _rows(draws: Draws, i: int, start: str | None, end: str | None, where: str) -> list[slice]:
    """Those asked for. By default, the span of the gaps, and its end once more if it is long."""
    sample = draws.require_sample(where)
    index, gaps = sample.series.index, np.flatnonzero(sample.unknown[:, i])
    if start is not None or end is not None or not len(gaps):
        try:
            first = 0 if start is None else locate(index, start, edge=True)[0]
            last = len(index) - 1 if end is None else locate(index, end, edge=True)[1]
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if first > last:
            raise InputError(f'{where}: start = "{start}" is after end = "{end}". Swap them.')
        return [slice(first, last + 1)]
    first, stop = max(gaps[0] - AROUND, 0), min(gaps[-1] + AROUND + 1, len(index))
    return [slice(first, stop), *[slice(stop - RECENT, stop)] * int(stop - first > 3 * RECENT)]


def filled_chart(
    draws: Draws,
    variables: Names = None,
    start: str | None = None,
    end: str | None = None,
    bands: Sequence[float] = BANDS,
) -> FilledChart:
    where, panels = "plot_filled", []
    (widths, levels), sample = band_edges(bands, where), draws.require_sample(where)
    chosen = (states.with_gaps(draws) or None) if variables is None else variables
    curves = curves_of(analysis := states.filled_of(draws, chosen, where), levels)
    for column, name in enumerate(analysis.labels["variable"]):
        aggregate = sample.aggregate(name)
        figures = sample.series[name].to_numpy() / aggregate.weights.sum()
        periods = 1 if aggregate.kind == "last" else aggregate.periods
        for closer, rows in enumerate(_rows(draws, draws.variables.index(name), start, end, where)):
            title, dates = draws.label(name) + ", the latest" * closer, sample.series.index[rows]
            panels.append(Series(title, dates, curves[:, rows, column], figures[rows], periods))
    check_panels(len(panels), where)
    return FilledChart(panels, widths)


class ScaleChart(NamedTuple):
    dates: pd.Index
    curves: Float[np.ndarray, "level date"]
    widths: list[float]

    def draw(self) -> Figure:
        title, legend = (
            "the errors' size, over that of normal times",
            band_legend(self.widths, "median"),
        )
        figure, [axes] = page([title], 1, heading="Volatility", legend=legend, aspect=0.45)
        axes.axhline(1, color=INK, linewidth=0.5, zorder=1.5)
        draw_bands(axes, x := positions(self.dates), self.curves)
        axes.lines[-1].set_linewidth(min(1.2, 180 / len(x) + 0.2))
        if self.curves.max() > WIDE:
            logarithmic(axes, 0.8 * self.curves.min(), 1.3 * self.curves.max())
        else:
            axes.set_ylim(0, 1.05 * self.curves.max())
        axes.set_xlim(x[0], x[-1])
        label_dates(axes, self.dates)
        return figure


def scale_chart(draws: Draws, bands: Sequence[float] = BANDS) -> ScaleChart:
    widths, levels = band_edges(bands, where := "plot_volatility")
    analysis = states.volatility_of(draws, where)
    return ScaleChart(analysis.labels["date"], curves_of(analysis, levels), widths)


class TraceChart(NamedTuple):
    values: dict[str, Float[np.ndarray, " draw"]]
    origin: Float[np.ndarray, "draw 2"]  # the chain and the sweep

    def draw(self) -> Figure:
        chain, sweep = self.origin.T
        styles: dict[float, Style] = {
            number: {"color": _CHAINS[int(number - 1) % len(_CHAINS)], "linewidth": 0.5}
            for number in np.unique(chain)
        }
        legend: list[tuple[Artist, str]] = [
            (Line2D([], [], color=style["color"]), f"chain {number:.0f}")
            for number, style in styles.items()
        ]
        columns, heading = wrapped_columns(len(self.values), 2), "Traces of the hyperparameters"
        figure, panels = page(
            [*self.values], columns, heading=heading, legend=legend, x_label="sweep", aspect=0.45
        )
        for axes, values in zip(panels, self.values.values(), strict=True):
            for number, style in styles.items():
                axes.plot(sweep[chain == number], values[chain == number], alpha=0.8, **style)
            if values.min() > 0 and values.max() > 30 * np.median(values):
                axes.set_yscale("log")
        return figure


def trace_chart(draws: Draws) -> TraceChart:
    """Of the states that the draws took, which lie evenly along the chains."""
    states.require_sampled(draws, "plot_hyperparameters")
    origin = draws.latent.origin if draws.latent else None
    if origin is None:
        origin = np.column_stack([np.ones(len(draws)), np.arange(len(draws))])
    some = slice(None, None, -(-len(draws) // 4000))
    return TraceChart({name: v[some] for name, v in states.sampled(draws).items()}, origin[some])
