"""What the report and the workbook show of a forecast round."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.periods import spell
from jsvar.results.analysis.forecasts.forecast import Forecast
from jsvar.results.analysis.forecasts.request import BASELINE
from jsvar.results.analysis.forecasts.rounds import Round
from jsvar.results.analysis.forecasts.units import PERIODS, letter_of
from jsvar.results.draws import Draws
from jsvar.support.files import slug

if TYPE_CHECKING:
    from jsvar.results.display.rendering import Chart

PANELS = 40  # variables a figure
Planned = tuple[str, str, str, Callable[[], "Chart"]]  # section, title, file stem


def _pages(stem: str, forecast: Forecast) -> Iterator[tuple[str, Forecast]]:
    for number, first in enumerate(starts := range(0, len(forecast.columns), PANELS), 1):
        columns = forecast.columns[first : first + PANELS]
        yield stem + f"-{number}" * (len(starts) > 1), forecast._replace(columns=columns)


def charts(draws: Draws, found: Round) -> Iterator[Planned]:
    """A scenario's section is "scenario" and its number."""
    from jsvar.results.display.figures.scenarios import fan_chart, shock_chart

    for number, (name, case) in enumerate(found.cases.items()):
        section = f"scenario{number}" if number else "forecast"
        stem, title = (
            (slug("scenario", number, name), name) if number else ("forecast", "Forecasts")
        )
        views = {stem: found.forecast(name)}
        for own in found.at_own_frequency(name):
            views[f"{stem}-by-{PERIODS[str(own.units.letter)]}"] = own
        if number:
            views[f"{stem}-effect"] = found.forecast(name, minus=True)
        for file, forecast in (page for view in views.items() for page in _pages(*view)):
            yield section, title, file, partial(fan_chart, forecast, name)
        if case.shocks:
            chart = partial(shock_chart, draws, case.shocks, name)
            yield section, f"Shocks behind {name}", f"{stem}-shocks", chart


class Table(NamedTuple):
    """Each cell has a median, and unless all draws agree, a 68% band."""

    title: str
    columns: list[str]
    rows: list[tuple[str, list[tuple[str, str]]]]


def _cells(low: np.ndarray, median: np.ndarray, high: np.ndarray) -> list[tuple[str, str]]:
    """With two digits of the typical band's width."""
    widths = (high - low)[(high - low) > 1e-9 * np.abs(median).max(initial=0)]
    unit = np.median(widths) if len(widths) else np.abs(median).max(initial=0) / 10 or 1
    style = f"z.{max(0, 1 - int(np.floor(np.log10(unit))))}f" if 1e-5 < unit < 1e8 else "z.2e"
    texts = (
        [format(x, style) if np.isfinite(x) else "" for x in each] for each in (low, median, high)
    )
    return [(mid, f"{a} to {b}" * (a != b)) for a, mid, b in zip(*texts, strict=True)]


def _table(draws: Draws, forecast: Forecast, title: str) -> Table:
    from jsvar.results.display.figures.scenarios import titles_of

    past = int(not forecast.minus_baseline)
    periods, analysis = forecast.timeline(past), forecast.analysis(past)
    bands = np.stack([*analysis.statistics([0.16, 0.5, 0.84]).values()][2:])
    names = titles_of(draws, periods, analysis.labels["variable"])
    rows = [(name, _cells(*bands[..., i])) for i, name in enumerate(names)]
    return Table(title, [spell(periods.dates, t) for t in range(len(periods.dates))], rows)


def _letters(found: Round) -> dict[str | None, str]:
    """The views that have tables, with the name of their periods."""
    own = PERIODS.get(letter_of(found.sample), "period")
    return {letter: PERIODS[letter] if letter else own for letter in found.views}


class Section(NamedTuple):
    """Of the baseline or a scenario."""

    name: str
    lines: list[str]
    tables: list[Table]
    measures: list[tuple[str, list[str]]]


def sections(draws: Draws, found: Round) -> list[Section]:
    made = []
    for name, case in found.cases.items():
        kinds = {"The forecast": False} | ({} if name == BASELINE else {"Less the baseline,": True})
        tables = [
            _table(draws, found.forecast(name, letter, minus), f"{what} by {period}")
            for what, minus in kinds.items()
            for letter, period in _letters(found).items()
            if letter or "Q" not in found.views
        ]
        lines, measures = draws.config.get("scenarios", {}).get(name, []), []
        if case.measures:
            table = case.measures.table([0.5, 0.16, 0.84]).drop(columns=["mean", "sd"])
            measures = [(m, [f"{x:.2f}" for x in row]) for _, m, *row in table.itertuples()]
        made.append(Section(name, [lines] if isinstance(lines, str) else lines, tables, measures))
    return made


def sheets(draws: Draws, found: Round) -> Iterator[tuple[str, pd.DataFrame | list[bytes]]]:
    from jsvar.results.display.rendering import png_of

    for letter, period in _letters(found).items():
        yield f"forecast by {period}", found.table(letter)
    if found.scenarios:
        lines = {name: np.atleast_1d(draws.config["scenarios"][name]) for name in found.scenarios}
        rows = [(name, line) for name, own in lines.items() for line in own]
        yield "scenarios", pd.DataFrame(rows, columns=["scenario", "line"], dtype="string")
        effects = [found.table(each, minus=True) for each in found.views]
        yield "less the baseline", pd.concat(effects)
        yield "scenario shocks", found.of_scenarios("shocks")
        yield "plausibility", found.of_scenarios("measures")
    yield "fan charts", [png_of(chart()) for *_, chart in charts(draws, found)]
