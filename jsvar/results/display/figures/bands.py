"""Figures of medians with bands: responses to shocks and to regressors."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar.restrictions.parsing import as_written
from jsvar.results.analysis.answers import BANDS, Analysis
from jsvar.results.analysis.exogenous import exogenous_of
from jsvar.results.analysis.holding import Hold
from jsvar.results.analysis.responses import responses_of
from jsvar.results.display.figures.lettering import SIZE, Style
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    band_edges,
    check_panels,
    page,
    shades,
    wrapped_columns,
)
from jsvar.results.display.text import overlay_title, shock_titles, variable_titles
from jsvar.results.draws import Draws, Names
from jsvar.results.units import AS_RUN, ZERO, Cumulate, Scale, summed_among, with_defaults

WIDE, REACH = 8, 3  # times the medians and the usual bands: what cuts an axis, and where
HEADINGS = "Responses to {}", "Responses of {}", "Impulse responses"
MEDIAN: Style = {"color": "#004B76", "linewidth": 1.2}
MARK: Style = {"color": INK, "linestyle": "none", "marker": "o", "markersize": 2.4}
JOINT: Style = {"color": "#004B76", "linewidth": 0.7, "linestyle": (0, (3, 1.5))}
OVERLAYS: list[Style] = [
    {"color": COLOURS[4], "linestyle": (0, (4, 1.5))},
    {"color": INK, "linestyle": (0, (1, 1.2))},
    {"color": COLOURS[2], "linestyle": (0, (5, 1.2, 1, 1.2))},
    {"color": COLOURS[7], "linestyle": (0, (8, 1.5))},
    {"color": COLOURS[1], "linestyle": (0, (2, 2))},
]
PRIOR: Style = {"color": "#666666", "linewidth": 0.9, "linestyle": (0, (1, 1.2))}
PRIOR_BAND = "#E3E3E3"
# For more lines than those: seven colours that stand out from the bands, with each of these dashes.
_COLOURS = (COLOURS[4], INK, COLOURS[2], COLOURS[7], COLOURS[1], COLOURS[6], "#8C510A")
_DASHES = ((4, 1.5), (1, 1.2), (6, 1.2, 1, 1.2), (2, 2), (9, 2))
_NUMBERED = 4  # lines in a panel, at most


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
    joint: tuple[float, Float[np.ndarray, "2 horizon+1 variable shock"]] | None = None
    note: str = ""  # after the heading
    reach: Float[np.ndarray, "variable shock"] | None = None  # of an axis; zero if it shows all
    edges: bool = True  # whether a few others get the edges of a band, too
    prior: tuple[str, Float[np.ndarray, "level horizon+1 variable shock"]] | None = None

    @property
    def _many(self) -> bool:
        return len(self.others) > len(OVERLAYS)

    def suits_panels(self) -> bool:
        curves = [self.own, *(self.joint or ())]
        return not (self.others or self.prior) and all(np.isfinite(each).all() for each in curves)

    def _styles(self) -> list[Style]:
        if not self._many:
            return [style | {"linewidth": 1.2} for style in OVERLAYS[: len(self.others)]]
        places = (divmod(k, len(_COLOURS)) for k in range(len(self.others)))
        return [
            {"color": _COLOURS[c], "linestyle": (0, _DASHES[d % len(_DASHES)]), "linewidth": 0.85}
            for d, c in places
        ]

    def _draw_others(self, axes: Axes, i: int, j: int) -> None:
        x, middle = np.arange(self.own.shape[1]), len(self.widths)
        for curve, style in zip(self.others.values(), self._styles(), strict=True):
            wide_x, wide = widened(x, curve[:, :, i, j])
            axes.plot(wide_x, wide[middle], zorder=2 - 0.1 * self._many, **style)
            if middle and self.edges and not self._many:
                thin: Style = style | {"linewidth": 0.6}
                axes.plot(wide_x, wide[[middle - 1, middle + 1]].T, **thin)
        if self.prior:
            wide_x, wide = widened(x, self.prior[1][:, :, i, j])
            axes.plot(wide_x, wide[middle], **PRIOR)
            if middle:
                low, high = wide[[middle - 1, middle + 1]]
                axes.fill_between(wide_x, low, high, facecolor=PRIOR_BAND, linewidth=0, zorder=0.5)
                axes.plot(wide_x, np.c_[low, high], color=PRIOR["color"], linewidth=0.4)

    def _number_lines(self, axes: Axes, i: int, j: int) -> None:
        """Those that leave the narrowest band, each where it is farthest out and there is room."""
        middle, (bottom, top) = len(self.widths), axes.get_ylim()
        low, high = self.own[[middle - bool(middle), middle + bool(middle)], :, i, j]
        lines = np.array([each[middle, :, i, j] for each in self.others.values()])
        out = np.nan_to_num(np.maximum(lines - high, low - lines) / (top - bottom))
        out[(lines < bottom) | (lines > top)] = 0
        x, taken = np.linspace(0, 1, len(low)), list[tuple[float, float]]()
        for k in np.argsort(-out.max(axis=1), kind="stable")[:_NUMBERED]:
            y = (lines[k] - bottom) / (top - bottom)
            for h in np.argsort(-out[k], kind="stable")[: np.count_nonzero(out[k] > 0.01)]:
                place = float(x[h].clip(0.05, 0.95)), float(y[h].clip(0.05, 0.95))
                if all(abs(place[0] - a) > 0.14 or abs(place[1] - b) > 0.13 for a, b in taken):
                    colour, box = self._styles()[k]["color"], {"fc": "white", "lw": 0, "pad": 0.5}
                    options: Style = {"ha": "center", "va": "center", "size": SIZE - 1, "bbox": box}
                    axes.text(*place, str(k + 1), transform=axes.transAxes, color=colour, **options)
                    taken.append(place)
                    break

    def draw(
        self,
        overlay: Callable[[Axes, int, int], None] | None = None,
        legend: Sequence[tuple[Artist, str]] = (),
        quick: bool = False,
    ) -> Figure:
        options: Style = {"legend": [*self._legend(), *legend], "x_label": "horizon"}
        options["quick"] = quick
        figure, panels = grid_page(self.variables, self.shocks, HEADINGS, self.note, **options)
        x = np.arange(self.own.shape[1])
        cells = np.ndindex(self.own.shape[2:])
        for axes, (i, j), marked in zip(panels, cells, self.marks, strict=True):
            axes.axhline(0, color=INK, linewidth=0.5, zorder=1.5)
            median = draw_bands(axes, x, self.own[:, :, i, j], self._many)
            self._draw_others(axes, i, j)
            if self.joint:  # as one line with a gap, which is quicker to draw
                wide_x, edges = widened(x, self.joint[1][:, :, i, j])
                axes.plot(np.r_[wide_x, np.nan, wide_x], np.r_[edges[0], np.nan, edges[1]], **JOINT)
            if overlay:
                overlay(axes, i, j)
            if marked:
                axes.plot(marked, median[marked], clip_on=False, zorder=4, **MARK)
            axes.set_xlim(*(0, x[-1]) if len(x) > 1 else (-0.5, 0.5))
            if np.abs(axes.dataLim.intervaly).max() < ZERO * (unit := self.units[i]):
                axes.set_ylim(-unit, unit)  # a zero restriction, not a magnified rounding error
            elif self.reach is not None and (reach := float(self.reach[i, j])):
                low, high = axes.dataLim.intervaly
                axes.set_ylim(max(low - reach / 20, -reach), min(high + reach / 20, reach))
            if self._many:
                self._number_lines(axes, i, j)
        return figure

    def _legend(self) -> list[tuple[Artist, str]]:
        named = self.others or self.prior
        legend = band_legend(
            self.widths, f"{self.label}: median" if named else "median", self._many
        )
        if self.joint:
            legend.append((Line2D([], [], **JOINT), f"{100 * self.joint[0]:g}% joint band"))
        band = [f"{100 * width:g}% band" for width in self.widths[-1:]]
        for number, (name, style) in enumerate(zip(self.others, self._styles(), strict=True), 1):
            text = " and ".join([f"{name}: median", *band]) if self.edges else name
            legend.append((Line2D([], [], **style), f"{number}. {name}" if self._many else text))
        if self.prior:
            legend.append((Line2D([], [], **PRIOR), f"{self.prior[0]}: median"))
            patch = Patch(facecolor=PRIOR_BAND, edgecolor=PRIOR["color"], linewidth=0.4)
            legend += [(patch, f"{self.prior[0]}: {text}") for text in band]
        if any(self.marks):
            legend.append((Line2D([], [], **MARK), "restricted horizon"))
        return legend


def response_chart(
    draws: Draws,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    scale: Scale = None,
    bands: Sequence[float] = BANDS,
    others: Mapping[str, Draws] | None = None,
    label: str = "this result",
    hold: Hold = None,
    joint: float | None = None,
) -> ResponseChart:
    where, others = "plot_irf", others or {}
    draws.require_draws(where)
    widths, levels = band_edges(bands, where)
    if shocks is None and isinstance(hold, Mapping):  # a holding shock has no responses left
        shocks = [shock for shock in draws.shocks if shock not in hold.values()] or None
    analysis = responses_of(draws, shocks, variables, horizon, cumulate, scale, where, hold, joint)
    x, variables, shocks = (analysis.labels[axis] for axis in ("horizon", "variable", "shock"))
    check_panels(len(variables) * len(shocks), where)
    scale = with_defaults(draws, scale=scale)[1]
    shown, overlays = summed_among(draws, variables, cumulate), {}
    if hold and "not held" not in others:
        with warnings.catch_warnings(action="ignore"):  # on the scale, a second time
            unheld = responses_of(draws, shocks, variables, x[-1], shown, scale, where)
        overlays["not held"] = curves_of(unheld, levels), False
    for name, other in others.items():
        other.require_draws(place := f'{where}, compare, "{name}"')
        own = cumulate if cumulate is AS_RUN else shown
        curves = curves_of(
            responses_of(other, shocks, variables, x[-1], own, scale, place, hold), levels
        )
        is_prior = other.prior_only and not draws.prior_only
        overlays[overlay_title(name, draws, other, variables, own)] = curves, is_prior

    restricted = restricted_horizons(draws)
    units = dict(zip(draws.variables, np.linalg.norm(draws.impact[0], axis=1), strict=True))
    marks = [[h for h in restricted[j, i] if h <= x[-1]] for i in variables for j in shocks]
    chart = _chart(draws, analysis, shown, widths, levels)._replace(
        shocks=shock_titles(draws, shocks, scale),
        label="held" if hold and not others else label,
        marks=[[] if hold else each for each in marks],
        units=[0 if scale else units[name] for name in variables],
        note="".join(
            f", with {draws.label(name)} held by {draws.label(shock, 'shock')}"
            for name, shock in (hold or {}).items()
        ),
    )
    if draws.sample is not None and draws.sample.random_scale and {*shocks} - {*scale}:
        chart = chart._replace(note=f" (a shock of normal times){chart.note}")
    chart = with_overlays(chart._replace(note=" (prior)" * draws.prior_only + chart.note), overlays)
    return _cut(chart) if hold else chart


def with_overlays(
    chart: ResponseChart,
    overlays: Mapping[str, tuple[Float[np.ndarray, "level horizon+1 variable shock"], bool]],
) -> ResponseChart:
    """Each has its curves, and says if it is a prior. One that stands alone gets a shaded band.

    A prior's responses grow without bound, so an axis is cut where the others would be lost.
    """
    curves, middle = {name: each for name, (each, _) in overlays.items()}, len(chart.widths)
    priors = [each for each, is_prior in overlays.values() if is_prior]
    if not priors:
        return chart._replace(others=curves)
    alone, usual = (
        len(overlays) == 1,
        [each for each, is_prior in overlays.values() if not is_prior],
    )
    chart = chart._replace(prior=[*curves.items()][0]) if alone else chart._replace(others=curves)
    drawn = slice(max(middle - 1, 0), middle + 2) if alone or chart.edges else [middle]
    size, extent = (
        np.nan_to_num(np.abs(np.concatenate(each))).max(axis=(0, 1))
        for each in ([chart.own, *(own[drawn] for own in usual)], [own[drawn] for own in priors])
    )
    reach = np.where(extent > (reach := (REACH if alone else 1.2) * size), reach, 0)
    return chart._replace(
        reach=reach, note=chart.note + "; the prior is cut off" * bool(reach.any())
    )


def _cut(chart: ResponseChart) -> ResponseChart:
    """Keep the medians legible where some draws' counterfactuals grow without bound."""
    medians = [each[len(chart.widths)] for each in (chart.own, *chart.others.values())]
    usual = chart.others.get("not held", chart.own[:0])
    size = np.abs([*medians, *usual]).max(axis=(0, 1))
    rounding = ZERO * np.array(chart.units)[:, None]
    wide = (np.abs(chart.own).max(axis=(0, 1)) > WIDE * size) & (size > rounding)
    if not wide.any():
        return chart
    return chart._replace(reach=wide * REACH * size, note=f"{chart.note}; wide bands are cut off")


def exogenous_chart(
    draws: Draws,
    regressors: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = AS_RUN,
    bands: Sequence[float] = BANDS,
    joint: float | None = None,
) -> ResponseChart:
    where = "plot_exogenous_responses"
    widths, levels = band_edges(bands, where)
    analysis = exogenous_of(draws, regressors, variables, horizon, cumulate, joint, where)
    check_panels(len(analysis.labels["variable"]) * len(analysis.labels["regressor"]), where)
    summed = summed_among(draws, analysis.labels["variable"], cumulate)
    chart = _chart(draws, analysis, summed, widths, levels)
    return chart._replace(shocks=[f"{name} (+1 for one period)" for name in chart.shocks])


def _chart(
    draws: Draws, analysis: Analysis, summed: list[str], widths: list[float], levels: list[float]
) -> ResponseChart:
    """The bands alone."""
    _, variables, causes = analysis.labels.values()
    own, joint = np.split(curves_of(analysis, levels), [len(levels)])
    return ResponseChart(
        variables=variable_titles(draws, variables, summed),
        shocks=[*map(draws.label, causes)],
        label="",
        widths=widths,
        own=own,
        others={},
        marks=[[]] * (len(variables) * len(causes)),
        units=[0] * len(variables),
        joint=(analysis.joint, joint) if analysis.joint else None,
    )


def grid_page(
    variables: list[str],
    shocks: list[str],
    headings: tuple[str, str, str],
    note: str,
    **options: Any,
) -> tuple[Figure, list[Axes]]:
    """Variables down and shocks across; a single shock or variable is wrapped into a grid.

    The `headings` are for one shock, for one variable, and for several of each.
    """
    for titles, one, heading in (
        (variables, shocks, headings[0]),
        (shocks, variables, headings[1]),
    ):
        if len(one) == 1:
            heading = heading.format(*one) + note
            return page(titles, wrapped_columns(len(titles)), heading=heading, **options)
    titles = [name for name in variables for _ in shocks]
    return page(titles, len(shocks), heading=headings[2] + note, headers=shocks, **options)


def curves_of(analysis: Analysis, levels: Sequence[float]) -> Float[np.ndarray, "level *cell"]:
    return np.stack([*analysis.statistics(levels).values()][2:])


def band_legend(
    widths: Sequence[float], median: str, pale: bool = False
) -> list[tuple[Artist, str]]:
    pairs = list(zip(shades(len(widths), pale), widths, strict=True))[::-1]
    patches = [(Patch(facecolor=c, linewidth=0), f"{100 * width:g}% band") for c, width in pairs]
    return [(Line2D([], [], **MEDIAN), median), *patches]


def draw_bands(
    axes: Axes, x: Float[np.ndarray, " x"], curves: Float[np.ndarray, "level x"], pale: bool = False
) -> Float[np.ndarray, " x"]:
    """Draw nested bands and their median, and return the median."""
    x, curves = widened(x, curves)
    middle = len(curves) // 2
    for i, shade in enumerate(shades(middle, pale)):
        axes.fill_between(x, curves[i], curves[-1 - i], facecolor=shade, linewidth=0)
    axes.plot(x, curves[middle], **MEDIAN)
    return curves[middle]


def widened(x: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A single point as a short level stretch, which can be seen."""
    return (x, curves) if len(x) > 1 else (x + np.array([-0.25, 0.25]), curves.repeat(2, axis=1))


def restricted_horizons(draws: Draws) -> dict[tuple[str, str], list[int]]:
    """For a (shock, variable), the horizons at which its response enters a restriction."""
    scheme = as_written(draws.restrictions, draws.variables, draws.sample)
    forms = [zero.form for zero in scheme.zeros]
    forms += [f for item in scheme.inequalities for f in (item.form, item.denominator) if f]
    forms += [f for soft in scheme.soft for f in (soft.form, soft.denominator) if f]
    horizons = defaultdict(list)
    for kind, j, i, when in sorted({quantity for form in forms for quantity, _ in form.terms}):
        if kind == "response":
            horizons[draws.shocks[j], draws.variables[i]].append(when)
    return horizons
