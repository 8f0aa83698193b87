"""One version of the config, read as `jsvar run` would; and all of it as the page's controls."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jsvar.app.edits import FIELDS, Context, as_typed, listed, table_in
from jsvar.app.signs import Column, Fault, faults_in
from jsvar.data.sample import Sample
from jsvar.data.tables import Opened
from jsvar.dates.periods import spell
from jsvar.restrictions.language.tokens import renamed
from jsvar.results.analysis.forecasts.conditions import read_conditions
from jsvar.runs.model import (
    Model,
    Read,
    check_model,
    codes_in_lines,
    model_of,
    read_sample,
    tabled_shocks,
)
from jsvar.runs.spec import Spec
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section


class Reading(NamedTuple):
    context: Context = Context()  # the one before, as far as the files can't be read now
    data: pd.DataFrame | None = None
    model: Model | None = None
    error: str = ""  # why there is no model
    faults: tuple[Fault, ...] = ()  # in the shocks' lines
    scenario_faults: tuple[Fault, ...] = ()


def series_in(opened: Opened, names: object = None) -> tuple[str, ...]:
    """All that the files hold, taken or not. `names` are those of [data], in place of their own."""
    if isinstance(names, list):
        return tuple(map(as_typed, names))
    found: list[str] = []
    for (_, options), sources in opened:
        found += options.names or [f.name for each in sources for f in each.fields if not f.spare]
    return tuple(dict.fromkeys(found))


def read(config: Section, path: Path, context: Context) -> Reading:
    opened: Opened = []
    names = table_in(config, "data").get("names")
    try:
        spec = replace(Spec.of(config), where=path.name, folder=path.parent)
        found = read_sample(spec, opened)
        sample, tabled = found.sample, tabled_shocks(spec, found.sample)[0]
    except InputError as error:
        series = series_in(opened, names) or context.series
        context = context._replace(series=series)
        if (bare := _data_alone(config, path, opened)) is None:
            return Reading(context, error=str(error))
        context = context._replace(variables=bare.sample.variables)
        return Reading(context, bare.table.frame, error=str(error))
    after = spell(sample.series.index[-1:] + 1, 0)
    left_out = tuple(found.table.surprises)
    context = Context(sample.variables, {}, tabled, series_in(opened, names), after, left_out)
    context = context._replace(codes=codes_in_lines(found, shocks := context.shocks(config)))
    try:
        check_model(model := model_of(spec, found))
    except InputError as error:
        faults = tuple(faults_in(shocks, context.names(config), sample)) if shocks else ()
        others = () if "equations" in config else tuple(_scenario_faults(config, context, sample))
        clash = {fault.message for fault in faults if fault.variable}  # which names single cells
        message = clash.pop() if len(clash) == 1 else str(error)
        return Reading(context, found.table.frame, None, message, faults, others)
    return Reading(context, found.table.frame, model)


def _data_alone(config: Section, path: Path, opened: Opened) -> Read | None:
    """With any holes, to be plotted where the model refuses them or has a fault of its own."""
    given = table_in(config, "model")
    model = {key: given[key] for key in ("exogenous", "instruments", "aggregate") if key in given}
    sections = {"data": table_in(config, "data"), "model": model | {"lags": 1, "gaps": "estimate"}}
    with contextlib.suppress(InputError):
        return read_sample(Spec(sections, folder=path.parent), opened)
    return None


def _lines_in(config: Section, section: str) -> dict[str, list[str]]:
    return {
        name: [*map(as_typed, listed(lines))] for name, lines in table_in(config, section).items()
    }


def _scenario_faults(config: Section, context: Context, sample: Sample) -> Iterator[Fault]:
    steps = table_in(config, "forecast").get("steps")
    steps = steps if type(steps) is int and 0 < steps <= limits.HORIZON else None
    shocks = list(context.shocks(config))
    for name, lines in _lines_in(config, "scenarios").items():
        for line in lines:
            text = renamed(line, context.codes)
            try:
                read_conditions([text], sample, shocks, steps, None, "")
            except InputError as error:
                message = str(error).removeprefix(f', "{text[:200]}": ').removeprefix(": ")
                yield Fault(name, None, line).saying(message)


def controls(config: Section, reading: Reading) -> Section:
    """Users' names are values here, never keys, since JavaScript would sort those."""
    context, walks = reading.context, reading.context.walks(config)
    signs_file = table_in(table_in(config, "shocks"), "table").get("path")
    return {
        "variables": context.variables,
        "shocks": [*_columns(config, reading)],
        "signsFile": as_typed(signs_file),
        "equations": [
            {"name": name, "lines": lines} for name, lines in _lines_in(config, "equations").items()
        ],
        "scenarios": [
            {"name": name, "lines": [_line(name, text, reading.scenario_faults) for text in lines]}
            for name, lines in _lines_in(config, "scenarios").items()
        ],
        "expressions": [
            {"name": name, "text": text, "walk": walks.get(name)}
            for name, text in context.expressions(config).items()
        ],
        "series": context.series,
        "leftOut": context.left_out,
        "nextPeriod": context.next_period,
        "fields": [
            field._asdict() | {"place": place, "value": as_typed(table_in(config, name).get(key))}
            for place, field in FIELDS.items()
            for name, key in [place.split(".")]
        ],
    }


def _line(owner: str, text: str, faults: tuple[Fault, ...]) -> dict[str, Any]:
    own = (fault.message for fault in faults if (fault.owner, fault.line) == (owner, text))
    return {"text": text, "fault": next(own, "")}


def _columns(config: Section, reading: Reading) -> Iterator[Section]:
    context, names = reading.context, reading.context.names(config)
    faults = {(fault.owner, fault.variable): fault.message for fault in reading.faults}
    for shock, lines in context.shocks(config).items():
        column, in_file = Column.of(lines, names), context.in_file(config, shock)
        fixed, mentioned, cells = len(in_file or ()), column.mentioned(names), []
        twice = column.with_later_signs(names)
        for variable in names.variables:
            signs = column.cell(variable)
            cells.append(
                {
                    "sign": signs.sign if signs else "",
                    "horizons": signs.horizons if signs else "",
                    "locked": column.cells.get(variable, fixed) < fixed,
                    "mentioned": variable in mentioned,
                    "twice": variable in twice,
                    "fault": faults.get((shock, variable), ""),
                }
            )
        others = [
            _line(shock, text, reading.faults) | {"locked": position < fixed}
            for position, text in column.others.items()
        ]
        yield {"name": shock, "locked": in_file is not None, "cells": cells, "lines": others}
