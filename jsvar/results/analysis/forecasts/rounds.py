"""The forecast round of a config: its baseline and its scenarios, for the run's files."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar.data.sample import Sample
from jsvar.dates.periods import FREQUENCIES, frequency
from jsvar.results.analysis.answers import Analysis
from jsvar.results.analysis.forecasts.forecast import Forecast, Paths, simulate
from jsvar.results.analysis.forecasts.plausibility import measures_of, needed_shocks
from jsvar.results.analysis.forecasts.request import (
    BASELINE,
    Request,
    defaults_of,
    read_request,
    read_scenario,
)
from jsvar.results.analysis.forecasts.units import (
    Asked,
    Units,
    divides,
    has_period,
    read_units,
    timeline,
)
from jsvar.results.draws import Draws
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

WHERE = "[forecast]"


def has_round(config: Section) -> bool:
    """Draws of the prior make none."""
    asked = config.get("forecast") or config.get("scenarios")
    return bool(asked) and not config.get("model", {}).get("prior_only")


def _units(sample: Sample, config: Section, letter: str | None) -> Units:
    return read_units(
        sample, defaults_of(config), Asked(annual=letter == "Y", quarterly=letter == "Q"), WHERE
    )


def check_round(sample: Sample, shocks: Sequence[str], config: Section) -> pd.Index:
    """Refuse all that needs no draws, and give the forecast's dates."""
    scenarios = config.get("scenarios") or {}
    for name, lines in scenarios.items():
        if not isinstance(name, str) or name.strip().casefold() in ("", BASELINE):
            raise InputError(f'[scenarios]: "{name}" can\'t name a scenario. Rename it.')
        if not isinstance(lines, str | list):
            raise InputError(
                f'scenario "{name}" must be a list of lines, like ["rate = 4 in 2027"].'
            )
    if sample.own_regressors and "exogenous" not in defaults_of(config):
        name = sample.exogenous.columns[0]
        raise InputError(
            f"{WHERE} needs the regressors' future values: a list, or one number for all steps, as "
            f'in exogenous = {{ "{name}" = 0 }}.'
        )
    for name in (BASELINE, *scenarios):
        dates = read_request(Request(scenario=name), sample, shocks, config, WHERE)[0].index
    timeline(sample, _units(sample, config, None), len(dates), 0, WHERE)
    return dates


class Case(NamedTuple):
    """The baseline or a scenario."""

    paths: Paths
    measures: Analysis | None = None  # of plausibility
    shocks: Analysis | None = None  # that it needs


class Round(NamedTuple):
    cases: dict[str, Case]  # the baseline first
    views: dict[str | None, Units]  # by the model's periods, and by "Q" and "Y" where those exist
    warnings: list[str]

    @property
    def sample(self) -> Sample:
        return self.cases[BASELINE].paths.scenario.future.draws.require_sample(WHERE)

    @property
    def scenarios(self) -> list[str]:
        return list(self.cases)[1:]

    def forecast(self, name: str, letter: str | None = None, minus: bool = False) -> Forecast:
        columns = list(range(len(self.sample.variables)))
        return Forecast(self.cases[name].paths, columns, self.views[letter], minus)

    def at_own_frequency(self, name: str) -> Iterator[Forecast]:
        """The series under `aggregate`: the quarterly ones, and the annual ones."""
        for letter in filter(None, self.views):
            own = [name for name, each in self.sample.aggregates.items() if each.letter == letter]
            if columns := sorted(map(self.sample.variables.index, own)):
                yield self.forecast(name, letter)._replace(columns=columns)

    def table(self, letter: str | None = None, minus: bool = False) -> pd.DataFrame:
        names = self.scenarios if minus else self.cases
        return pd.concat(
            [_table(n, self.forecast(n, letter, minus)) for n in names], ignore_index=True
        )

    def whole_table(self) -> pd.DataFrame:
        """That of forecast.csv."""
        own = [_table(name, each) for name in self.cases for each in self.at_own_frequency(name)]
        return pd.concat([self.table(), *own], ignore_index=True)

    def of_scenarios(self, part: str) -> pd.DataFrame:
        """The tables of their `measures` or `shocks`."""
        tables = {name: getattr(self.cases[name], part).table() for name in self.scenarios}
        return pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True)


def _table(name: str, forecast: Forecast) -> pd.DataFrame:
    table, periods = forecast.analysis().table(), forecast.timeline()
    table.insert(0, "scenario", name)
    units = [periods.in_words(i) or "as in the model" for i in forecast.columns]
    table["frequency"] = FREQUENCIES.get(forecast.units.letter or "") or frequency(periods.dates)
    return table.assign(date=table["date"].astype(str), unit=np.repeat(units, len(periods.dates)))


def _views(sample: Sample, config: Section, steps: int) -> dict[str | None, Units]:
    views: dict[str | None, Units] = {None: _units(sample, config, None)}
    for letter in "QY":
        if divides(sample, letter) and has_period(sample, letter, steps):
            try:
                timeline(sample, units := _units(sample, config, letter), steps, 0, WHERE)
            except InputError:  # the data are shorter than the change, once that is rounded up
                continue
            views[letter] = units
    return views


def _case(draws: Draws, name: str) -> Case:
    scenario = read_scenario(draws, Request(scenario=name), None, WHERE)
    paths = simulate(scenario, list(range(len(draws.variables))), effects=True)
    if scenario.system is None:
        return Case(paths)
    mean = scenario.solve(None)
    return Case(paths, measures_of(scenario, mean), needed_shocks(scenario, mean))


def _round(draws: Draws) -> Round:
    cases = {BASELINE: _case(draws, BASELINE)}
    warnings = [f"The forecast: {text}" for text in cases[BASELINE].paths.warnings]
    for name in draws.config.get("scenarios") or ():
        try:
            cases[name] = _case(draws, name)
        except InputError as error:
            warnings.append(f"The files and the report leave out {error}")
        else:
            warnings += [f'Scenario "{name}": {text}' for text in cases[name].paths.warnings]
    views = _views(draws.require_sample(WHERE), draws.config, cases[BASELINE].paths.values.shape[1])
    baseline = (found := Round(cases, views, warnings)).forecast(BASELINE)
    warnings += baseline.timeline().warnings(baseline.columns)
    return found


def round_of(draws: Draws) -> Round | None:
    """None if the config has no round, or the run no draws."""
    if not (has_round(draws.config) and len(draws) and draws.sample is not None):
        return None
    if "round" not in draws.derived:
        draws.derived["round"] = _round(draws)
    return draws.derived["round"]
