"""The report's charts as layers for the page to draw, and as files to download.

Every number comes from `results`, by the calls that the report and the run's own files make.
"""

from __future__ import annotations

import base64
import dataclasses
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from jsvar.app.edits import table_in
from jsvar.dates.periods import spell
from jsvar.results import Result
from jsvar.results.analysis.fevd import shares_of
from jsvar.results.analysis.forecasts.request import BASELINE
from jsvar.results.analysis.forecasts.rounds import check_round, has_round, round_of
from jsvar.results.analysis.history import (
    history_of,
    on_explosion,
    stated_history,
    typical_statistic,
)
from jsvar.results.analysis.responses import responses_of
from jsvar.results.display.figures.bands import MEDIAN, ResponseChart, response_chart
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    label_dates,
    page,
    positions,
    wrapped_columns,
)
from jsvar.results.display.figures.scenarios import DATA, USUAL, fan_chart
from jsvar.results.display.figures.stacks import (
    HistoryChart,
    ShareChart,
    history_chart,
    part_styles,
    share_chart,
)
from jsvar.results.display.text import Facts, model_facts
from jsvar.results.draws import Draws
from jsvar.results.units import units_in_words
from jsvar.support.errors import InputError, check_names
from jsvar.support.files import csv_bytes
from jsvar.support.jsonable import Section

FORMATS = ("csv", "png", "svg", "pdf")
FORECAST_STEPS = 8  # that the page shows, if the config has no forecast
PREVIOUS = "#C26100"


class Asked(NamedTuple):
    view: str  # "data", or a key of VIEWS
    shock: str = ""  # all, if it is empty
    scenario: str = ""
    effect: str = ""  # any text, for the scenario less the baseline


class Shown(NamedTuple):
    """`layers` have the axes row, column and x. A grid has one column unless it names several."""

    grid: Section
    layers: list[Section]
    figure: Callable[[], Figure]
    table: Callable[[], pd.DataFrame]

    def file(self, kind: str) -> bytes:
        check_names([kind], FORMATS, "format", "The download")
        if kind == "csv":
            return csv_bytes(self.table())
        self.figure().savefig(stream := io.BytesIO(), format=kind)
        return stream.getvalue()


def _layer(kind: str, label: str, colour: str, values: np.ndarray, **more: Any) -> Section:
    """`values` have the axes x, row and any column. A band has its two edges before those."""
    values = values if kind == "band" else values[None]
    with np.errstate(over="ignore"):
        packed = np.moveaxis(values, 1, -1).astype("<f4").tobytes()
    encoded = base64.b64encode(packed).decode()
    return {"kind": kind, "label": label, "colour": colour, "values": encoded, **more}


def _bands(
    widths: Sequence[float], curves: Float[np.ndarray, "level x row *column"]
) -> list[Section]:
    bands = [
        _layer(
            "band", f"{100 * width:g}% band", COLOURS[0], curves[[k, -1 - k]], alpha=0.17 + k / 10
        )
        for k, width in enumerate(widths)
    ]
    return [*bands, _layer("line", "median", MEDIAN["color"], curves[len(widths)], width=1.8)]


def _bars(
    chart: ShareChart | HistoryChart, parts: Float[np.ndarray, "x row part"]
) -> list[Section]:
    styles = part_styles(chart.named, chart.leaders)
    return [
        _layer(
            "bars", name, style["facecolor"], parts[..., k], alpha=0.5 if style.get("hatch") else 1
        )
        for k, (name, style) in enumerate(zip(chart.parts, styles, strict=True))
    ]


def _axis(index: pd.Index) -> Section:
    """Positions, their names, and ticks: whole numbers or years, or else a few of the periods."""
    x, names = positions(index), [spell(index, row) for row in range(len(index))]
    if isinstance(index, pd.PeriodIndex) and x[-1] - x[0] < 3:
        ticks = [(x[row], names[row]) for row in sorted({len(x) // 5, len(x) * 4 // 5})]
    else:
        whole = MaxNLocator(4, integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1)
        ticks = [(at, f"{at:.0f}") for at in whole.tick_values(x[0], x[-1]) if x[0] <= at <= x[-1]]
    return {"x": x.tolist(), "xNames": names, "ticks": ticks}


def _horizons(count: int) -> Section:
    return {**_axis(pd.RangeIndex(count)), "xNames": [f"horizon {h}" for h in range(count)]}


def responses(result: Result, asked: Asked) -> Shown:
    draws = _draws(result)
    chart = _response_chart(draws, shock := asked.shock or None)
    median, marks = chart.own[len(chart.widths)], np.full(chart.own.shape[1:], np.nan)
    for (i, j), marked in zip(np.ndindex(median.shape[1:]), chart.marks, strict=True):
        marks[marked, i, j] = median[marked, i, j]
    heading = f"Responses to {chart.shocks[0]}" if len(chart.shocks) == 1 else "Responses"
    grid = {
        "heading": heading + " (prior)" * draws.prior_only,
        "note": units_in_words(draws),
        "rows": chart.variables,
        "columns": chart.shocks,
        "variables": draws.variables,
        "shocks": [shock] if shock else draws.shocks,
        "zero": True,
        **_horizons(len(median)),
    }
    layers = [*_bands(chart.widths, chart.own), _layer("dots", "restricted", INK, marks)]
    return Shown(grid, layers, chart.draw, lambda: responses_of(draws, shock).table())


def _draws(result: Result) -> Draws:
    return result._draws  # noqa: SLF001


def fit_in_words(result: Result) -> Facts:
    """As `jsvar run` prints it, with any lags and shrinkage that the data chose."""
    return model_facts(_draws(result), result.summary)


def _response_chart(draws: Draws, shock: str | None) -> ResponseChart:
    """Kept with the draws, which are soon those behind the next."""
    if (key := f"responses to {shock!r}") not in draws.derived:
        draws.derived[key] = response_chart(draws, shock)
    return draws.derived[key]


def _units(result: Result, chart: ResponseChart) -> list[tuple[object, ...]]:
    """Each variable's title, with all that makes it from the files."""
    data = _draws(result).config["data"]
    made, shared = table_in(data, "variables"), (data.get("frequency"), data.get("transform"))
    pairs = zip(result.variables, chart.variables, strict=True)
    return [(title, made.get(name, name), *shared) for name, title in pairs]


def _places(ours: Sequence[object], theirs: Sequence[object]) -> list[int]:
    return [theirs.index(each) if each in theirs else -1 for each in ours]


def behind(result: Result, previous: Result, asked: Asked) -> list[Section]:
    """The previous responses, in each panel that they share, if it has the same units."""
    if asked.shock and asked.shock not in previous.shocks:
        return []
    try:
        now, old = (
            _response_chart(_draws(each), asked.shock or None) for each in (result, previous)
        )
    except InputError:  # they had too many panels
        return []
    rows = _places(_units(result, now), _units(previous, old))
    columns = _places(now.shocks, old.shocks)
    middle, count = len(old.widths), now.own.shape[1]
    ends = (0, 0), (0, count), (0, 1), (0, 1)
    padded = np.pad(old.own[middle - 1 : middle + 2], ends, constant_values=np.nan)
    curves = padded[:, :count, rows][..., columns]
    if np.isnan(curves).all():
        return []
    band = f"previous {100 * old.widths[-1]:g}% band"
    return [
        _layer("band", band, PREVIOUS, curves[::2], dashed=True, previous=True),
        _layer("line", "previous median", PREVIOUS, curves[1], dashed=True, previous=True),
    ]


def shares(result: Result, asked: Asked) -> Shown:
    draws = _draws(result)
    chart = share_chart(draws, draws.variables, shares_of(draws).means())
    grid = {
        "heading": "Shares of forecast-error variance",
        "note": chart.means,
        "rows": chart.variables,
        "percent": True,
        **_horizons(len(chart.shares)),
    }
    return Shown(grid, _bars(chart, chart.shares), chart.draw, lambda: shares_of(draws).table())


def history(result: Result, asked: Asked) -> Shown:
    draws = _draws(result)
    if not draws.explains_data:
        raise InputError("Draws of the prior have no history. Remove prior_only in Text.")
    options = stated_history(draws.config)
    statistic = typical_statistic(result, since := options.get("since"), "history")
    chart = history_chart(draws, statistic=statistic, **options)
    layers, total = _bars(chart, chart.values[..., :-1]), chart.values[..., -1]
    if chart.data is None:
        layers.append(_layer("line", chart.line_label, INK, total))
    else:
        expected = _layer("line", chart.expected, INK, chart.data - total, dashed=True, base=True)
        layers += [expected, _layer("line", chart.line_label, INK, chart.data, width=1.6)]
    grid = {
        "heading": chart.heading,
        "rows": chart.variables,
        "zero": chart.data is None,
        "wide": True,
        "warnings": on_explosion(draws, options.get("variables"), since, statistic),
        **_axis(chart.dates),
    }
    return Shown(grid, layers, chart.draw, lambda: history_of(draws, **options).table())


def forecasts(result: Result, asked: Asked) -> Shown:
    draws, note = _draws(result), ""
    if not draws.explains_data:
        raise InputError("Draws of the prior make no forecast. Remove prior_only in Text.")
    if not has_round(draws.config):
        config = {**draws.config, "forecast": {"steps": FORECAST_STEPS}}
        check_round(draws.require_sample("forecast"), draws.shocks, config)
        draws = dataclasses.replace(draws, config=config)
        note = "set the steps, and jsvar run writes forecast.csv"
    found, name = round_of(draws), asked.scenario or BASELINE
    assert found is not None
    if name not in found.cases:
        raise InputError(f'These draws have no scenario "{name}".')
    effect = bool(asked.effect) and name != BASELINE
    chart = fan_chart(found.forecast(name, minus=effect), name)
    past, curves = len(chart.data), chart.curves.copy()
    data = np.full(curves.shape[1:], np.nan)
    data[:past] = chart.data
    curves[:, :-1][:, ~np.isnan(data[:-1] + data[1:])] = np.nan  # the fan opens at the last figure
    layers = _bands(chart.widths, curves) + [_layer("line", "data", DATA["color"], data)] * bool(
        past
    )
    if chart.baseline is not None:
        usual = np.where(np.isnan(curves[0]), np.nan, chart.baseline)
        layers.append(_layer("line", "baseline's median", USUAL["color"], usual, dashed=True))
    if not np.isnan(chart.marks).all():
        layers.append(_layer("dots", "condition", INK, chart.marks))
    grid = {
        "heading": chart.heading,
        "note": note,
        "rows": chart.titles,
        "zero": effect,
        "warnings": found.warnings * bool(note),  # or else the run has given them
        **_axis(chart.dates),
    }
    table = (lambda: found.table(minus=True)) if effect else found.whole_table
    return Shown(grid, layers, chart.draw, table)


VIEWS = {"responses": responses, "shares": shares, "history": history, "forecasts": forecasts}


def data(frame: pd.DataFrame) -> Shown:
    """The sample as the model takes it. A figure between two gaps is a dot."""
    values, names = frame.to_numpy(), [*map(str, frame.columns)]
    gap = np.pad(np.isnan(values), ((1, 1), (0, 0)), constant_values=True)
    alone = np.where(gap[:-2] & gap[2:], values, np.nan)

    def figure() -> Figure:
        legend = [(Line2D([], [], **DATA), "data")]
        drawn, panels = page(names, wrapped_columns(len(names)), heading="Data", legend=legend)
        for axes, series, dots in zip(panels, values.T, alone.T, strict=True):
            axes.plot(x := positions(frame.index), series, **DATA)
            axes.plot(x, dots, ".", color=INK, markersize=2)
            label_dates(axes, frame.index)
        return drawn

    def table() -> pd.DataFrame:
        dates = pd.Series([spell(frame.index, row) for row in range(len(frame))], name="date")
        return pd.concat([dates, frame.reset_index(drop=True)], axis=1)

    layers = [_layer("line", "data", MEDIAN["color"], values, width=1.4)]
    if not np.isnan(alone).all():
        layers.append(_layer("dots", "between gaps", MEDIAN["color"], alone))
    span = f"{spell(frame.index, 0)} to {spell(frame.index, -1)}, with the initial lags"
    grid = {"heading": "Data", "note": span, "rows": names, **_axis(frame.index)}
    return Shown(grid, layers, figure, table)
