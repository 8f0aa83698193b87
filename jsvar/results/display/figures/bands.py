"""Figures of medians with bands: impulse responses and fan charts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar.results.analysis.answers import BANDS, Analysis
from jsvar.results.analysis.responses import ZERO, Cumulate, Scale, cumulated, responses_of
from jsvar.results.display.figures.marks import restricted_horizons
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    band_edges,
    check_panels,
    label_dates,
    page,
    positions,
    shades,
    wrapped_columns,
)
from jsvar.results.draws import Draws, Names
from jsvar.support.errors import InputError, whole_number

MEDIAN: dict[str, Any] = {"color": "#004B76", "linewidth": 1.2}
MARK: dict[str, Any] = {"color": INK, "linestyle": "none", "marker": "o", "markersize": 2.4}
OVERLAYS: list[dict[str, Any]] = [
    {"color": COLOURS[4], "linestyle": (0, (4, 1.5))},
    {"color": INK, "linestyle": (0, (1, 1.2))},
    {"color": COLOURS[2], "linestyle": (0, (5, 1.2, 1, 1.2))},
    {"color": COLOURS[7], "linestyle": (0, (8, 1.5))},
    {"color": COLOURS[1], "linestyle": (0, (2, 2))},
]


class ResponseChart(NamedTuple):
    """All that a figure of responses shows. It is small, so another process can draw it."""

    variables: list[str]  # as the titles spell them
    shocks: list[str]
    label: str
    widths: list[float]  # of the bands
    own: Float[np.ndarray, "level horizon+1 variable shock"]
    others: dict[str, Float[np.ndarray, "level horizon+1 variable shock"]]
    marks: list[list[int]]  # for each panel, the restricted horizons
    units: list[float]  # for each variable, its residual s.d.; zero if the shocks are scaled

    def draw(
        self,
        overlay: Callable[[Axes, int, int], None] | None = None,
        legend: Sequence[tuple[Artist, str]] = (),
    ) -> Figure:
        """Variables down and shocks across; a single shock or variable is wrapped into a grid."""
        figure, panels = _irf_page(self.variables, self.shocks, [*self._legend(), *legend])
        x, middle = np.arange(self.own.shape[1]), len(self.widths)
        cells = np.ndindex(self.own.shape[2:])
        for axes, (i, j), marked in zip(panels, cells, self.marks, strict=True):
            axes.axhline(0, color=INK, linewidth=0.5, zorder=1.5)
            median = _draw_bands(axes, x, self.own[:, :, i, j])
            for curve, style in zip(self.others.values(), OVERLAYS, strict=False):
                wide_x, wide = widened(x, curve[:, :, i, j])
                axes.plot(wide_x, wide[middle], linewidth=1.2, **style)
                if middle:
                    axes.plot(wide_x, wide[[middle - 1, middle + 1]].T, lw=0.6, **style)
            if overlay:
                overlay(axes, i, j)
            if marked:
                axes.plot(marked, median[marked], clip_on=False, zorder=4, **MARK)
            axes.set_xlim((0, x[-1]) if len(x) > 1 else (-0.5, 0.5))
            if np.abs(axes.dataLim.intervaly).max() < ZERO * (unit := self.units[i]):
                axes.set_ylim(-unit, unit)  # a zero restriction, not a magnified rounding error
        return figure

    def _legend(self) -> list[tuple[Artist, str]]:
        legend = _band_legend(self.widths, f"{self.label}: median" if self.others else "median")
        for name, style in zip(self.others, OVERLAYS, strict=False):
            edges = f" and {100 * self.widths[-1]:g}% band" if self.widths else ""
            legend.append((Line2D([], [], linewidth=1.2, **style), f"{name}: median{edges}"))
        if any(self.marks):
            legend.append((Line2D([], [], **MARK), "restricted horizon"))
        return legend


def response_chart(
    draws: Draws,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = False,
    scale: Scale = None,
    bands: Sequence[float] = BANDS,
    others: Mapping[str, Draws] | None = None,
    label: str = "this result",
) -> ResponseChart:
    where, others = "plot_irf", others or {}
    draws.require_draws(where)
    if len(others) > len(OVERLAYS):
        raise InputError(f"{where}: compare takes {len(OVERLAYS)} results, not {len(others)}.")
    widths, levels = band_edges(bands, where)
    analysis = responses_of(draws, shocks, variables, horizon, cumulate, scale, where)
    x, variables, shocks = (analysis.labels[axis] for axis in ("horizon", "variable", "shock"))
    check_panels(len(variables) * len(shocks), where)
    summed = {draws.variables[i] for i in cumulated(draws, cumulate, where)}
    curves = {}
    for name, other in others.items():
        other.require_draws(place := f'{where}, compare, "{name}"')
        shown = [variable for variable in variables if variable in summed]
        overlay = responses_of(other, shocks, variables, x[-1], shown, scale, place)
        curves[name] = _quantiles(overlay, levels)

    restricted = restricted_horizons(draws)
    sizes = {shock: f" ({name} {size:+g})" for shock, (name, size) in (scale or {}).items()}
    units = dict(zip(draws.variables, np.linalg.norm(draws.impact[0], axis=1), strict=True))
    return ResponseChart(
        variables=[f"{name} (cumulated)" if name in summed else name for name in variables],
        shocks=[shock + sizes.get(shock, "") for shock in shocks],
        label=label,
        widths=widths,
        own=_quantiles(analysis, levels),
        others=curves,
        marks=[[h for h in restricted[j, i] if h <= x[-1]] for i in variables for j in shocks],
        units=[0 if scale else units[name] for name in variables],
    )


def _irf_page(
    variables: list[str], shocks: list[str], legend: list[tuple[Artist, str]]
) -> tuple[Figure, list[Axes]]:
    shared: dict[str, Any] = {"legend": legend, "x_label": "horizon"}
    if len(shocks) == 1:
        columns = wrapped_columns(len(variables))
        return page(variables, columns, heading=f"Responses to {shocks[0]}", **shared)
    if len(variables) == 1:
        columns = wrapped_columns(len(shocks))
        return page(shocks, columns, heading=f"Responses of {variables[0]}", **shared)
    titles = [name for name in variables for _ in shocks]
    return page(titles, len(shocks), heading="Impulse responses", headers=shocks, **shared)


def plot_forecast(
    draws: Draws,
    analysis: Analysis,
    targets: Float[np.ndarray, "steps n"],
    bands: Sequence[float],
    past: int | None,
) -> Figure:
    """The latest data, then the fan, with a dot on each condition."""
    where = "plot_forecast"
    series = draws.require_sample(where).series
    future, variables = analysis.labels["date"], analysis.labels["variable"]
    widths, levels = band_edges(bands, where)
    past = max(12, 2 * len(future)) if past is None else past
    series = series.iloc[-whole_number(past, f"{where}: past", 1, 10**9) :]
    dates: pd.Index = series.index.append(future)
    x, last = positions(dates), len(series) - 1
    curves = _quantiles(analysis, levels)
    targets = targets[:, [draws.variables.index(name) for name in variables]]
    data: dict[str, Any] = {"color": INK, "linewidth": 1}
    legend = [(Line2D([], [], **data), "data"), *_band_legend(widths, "median")]
    if not np.isnan(targets).all():
        legend.append((Line2D([], [], **MARK), "condition"))
    columns = wrapped_columns(len(variables), 3 if len(variables) < 19 else 4)
    figure, panels = page(variables, columns, heading="Forecasts", legend=legend)
    for i, (axes, name) in enumerate(zip(panels, variables, strict=True)):
        observed = series[name].to_numpy()
        _draw_bands(axes, x[last:], np.insert(curves[:, :, i], 0, observed[-1], axis=1))
        axes.plot(x[: last + 1], observed, **data)
        if (given := ~np.isnan(targets[:, i])).any():
            axes.plot(x[last + 1 :][given], targets[given, i], clip_on=False, zorder=4, **MARK)
        axes.set_xlim(x[0], x[-1])
        label_dates(axes, dates)
    return figure


def _quantiles(analysis: Analysis, levels: Sequence[float]) -> Float[np.ndarray, "level *cell"]:
    return np.stack([*analysis.statistics(levels).values()][2:])


def _band_legend(widths: Sequence[float], median: str) -> list[tuple[Artist, str]]:
    pairs = list(zip(shades(len(widths)), widths, strict=True))[::-1]
    patches = [(Patch(facecolor=c, linewidth=0), f"{100 * width:g}% band") for c, width in pairs]
    return [(Line2D([], [], **MEDIAN), median), *patches]


def _draw_bands(
    axes: Axes, x: Float[np.ndarray, " x"], curves: Float[np.ndarray, "level x"]
) -> Float[np.ndarray, " x"]:
    """Draw nested bands and their median, and return the median."""
    x, curves = widened(x, curves)
    middle = len(curves) // 2
    for i, shade in enumerate(shades(middle)):
        axes.fill_between(x, curves[i], curves[-1 - i], facecolor=shade, linewidth=0)
    axes.plot(x, curves[middle], **MEDIAN)
    return curves[middle]


def widened(x: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A single point as a short level stretch, which can be seen."""
    return (x, curves) if len(x) > 1 else (x + np.array([-0.25, 0.25]), curves.repeat(2, axis=1))
