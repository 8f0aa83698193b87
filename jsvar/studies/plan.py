"""A study's config, read and checked, and the replications that follow from it."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jsvar.data import as_table
from jsvar.engine.checkpoint import Options
from jsvar.posteriors.fitting import (
    check_model_keys,
    fit_sample,
    gap_rule,
    named_columns,
    sample_of,
    with_prior,
)
from jsvar.posteriors.posterior import EQUATIONS, Fitted
from jsvar.restrictions import Scheme, build_scheme
from jsvar.runs.model import check_size
from jsvar.runs.spec import Settings, read_config, section
from jsvar.samplers.methods import check_fit, method_names
from jsvar.studies.designs import Design, Process, Simulation, located
from jsvar.studies.patterns import COUNTS, Pattern, generate
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number, whole_number
from jsvar.support.files import Location
from jsvar.support.jsonable import Section, digest, plain

_SECTIONS = ("study", "designs", "restrictions", "model", "models", "output")
STUDY_KEYS = {  # with their meanings, for the manual
    "methods": 'The samplers to compare. The default is ["auto"].',
    "replications": "The number of data sets for each cell. The default is 1.",
    "draws": "A search ends when it supports this many draws. Give this, `max_seconds` or both.",
    "max_seconds": "The most time for each search. Without `draws` every search uses all of it, "
    f"and with `draws` the default is {Settings.max_seconds}.",
    "seed": f"Fixes the generated restrictions, the data and the draws. The default is "
    f"{Settings.seed}.",
    "rotation": "As in a model's config.",
}
_REPLICATIONS = 1_000_000


class Row(NamedTuple):
    """One row of the results."""

    restrictions: str
    design: str
    method: str
    replication: int  # from 1
    model: str = ""  # its name in [models], if the study has that section

    def labels(self) -> dict[str, str | int]:
        """Those that the study has. A record stores them, and they fix the row's seed."""
        return {key: value for key, value in self._asdict().items() if key != "model" or value}


class Cell(NamedTuple):
    """One restriction set in one design."""

    scheme: Scheme  # what the true system is drawn to meet
    pattern: Pattern | None


class Replication(NamedTuple):
    truth: Simulation
    fitted: Fitted
    scheme: Scheme


@dataclass(frozen=True)
class Plan:
    designs: dict[str, Design]
    cells: dict[tuple[str, str], Cell]  # by restriction set and design
    models: dict[str, dict[str, Any]]  # the keys of [model] for each name; one "" without [models]
    methods: tuple[str, ...]
    replications: int
    settings: Settings  # but for the method; each row's seed follows from this one
    timed: bool  # no number of draws ends the search
    identity: dict[str, Any]  # all that the results depend on, as JSON gives it back
    horizons: tuple[int, ...] = ()  # those that have a coverage of their own
    options: Options = Options(count_compiling=False)  # those that its folder began with

    def rows(self, replications: int) -> Iterator[Row]:
        """The methods vary fastest, so that they share a replication's data and fit."""
        for cell, replication in itertools.product(self.cells, range(1, replications + 1)):
            for model, method in itertools.product(self.models, self.methods):
                yield Row(cell[0], cell[1], method, replication, model)

    def seed(self, *names: str | int) -> int:
        """A seed from names alone, so that neither the order of work nor its sharing matters."""
        return int(digest([self.settings.seed, *names])[:15], 16)

    def replicate(
        self, restrictions: str, design: str, replication: int, name: str = ""
    ) -> Replication:
        """The data don't depend on the model's `name`, so all models see the same."""
        cell, model = self.cells[restrictions, design], self.models[name]
        generator = np.random.default_rng(self.seed(design, replication))
        truth = self.designs[design].draw_within(cell.scheme, generator)
        sample, scheme = (
            sample_of(
                as_table(truth.data, (), self.designs[design].instruments, gap_rule(model)), model
            ),
            cell.scheme,
        )
        if cell.pattern is not None:
            scheme = build_scheme(cell.pattern.shocks(truth), sample.variables)
        return Replication(truth, fit_sample(sample, model, None, **self.options.of_prior), scheme)


def read_plan(
    config: Location | Section, process: Process, max_seconds: float | None = None
) -> Plan:
    config, where = read_config(config)
    if not callable(process):
        raise InputError("process must be a function, such as jsvar.simulate.")
    if {"data", "shocks"} & set(config) and "study" not in config:
        raise InputError(f"{where} is a model, not a study. Give it to jsvar run.")
    check_names(config, _SECTIONS, "section", where)
    study, model, output = (section(config, name, where) for name in ("study", "model", "output"))
    check_names(study, STUDY_KEYS, "key", f"{where}, [study]")
    check_names(output, ("horizon",), "key", f"{where}, [output]")
    horizons = _horizons(output.get("horizon"), f"{where}, [output]")
    output |= {"horizon": horizons[-1]} if horizons else {}
    if max_seconds is not None:
        study["max_seconds"] = max_seconds
    methods, replications, settings = _settings(study, output, where)

    keywords = _named(config, "designs", "[designs.small] with variables = 3", where)
    sets = _named(config, "restrictions", "[restrictions.few] with shocks = 2 and signs = 4", where)
    designs = {
        name: Design(
            process, given, f'{where}, design "{name}"', named_columns(model, "instruments")
        )
        for name, given in keywords.items()
    }
    check_model_keys(model, f"{where}, [model]")
    models, samples, cells = _models(config, model, where), {}, {}
    for (label, design), (name, keys) in itertools.product(designs.items(), models.items()):
        if EQUATIONS in keys:
            raise InputError(f"{where}: a study compares restrictions. Remove the key equations.")
        with located(design.where):
            table = as_table(design.example.data, (), design.instruments, gap_rule(keys))
            samples[label, name] = sample_of(table, keys, f'model "{name}"' if name else "[model]")
        if samples[label, name].variables != samples[label, next(iter(models))].variables:
            raise InputError(
                f'{where}, model "{name}": all models must have the same variables. Move exogenous '
                "to [model]."
            )
    for name, given in sets.items():
        for (label, _), sample in samples.items():
            counts = _counts(given, label, list(designs), f'{where}, restrictions "{name}"')
            with located(f'{where}, restrictions "{name}" in design "{label}"'):
                pattern = generate(settings.seed, sample.variables, **counts) if counts else None
                shocks = pattern.shocks() if pattern else _written(given, sample.variables)
                scheme = build_scheme(shocks, sample.variables, sample)
                for method in methods:
                    check_fit(method, scheme, False, replace(settings, method=method).conditional)
                check_size(scheme, sample.regressor_count, settings)
            cells[name, label] = Cell(scheme, pattern)

    timed = "draws" not in study
    identity = {
        "designs": keywords,
        "restrictions": {
            # The order of written shocks says which true shock each is.
            name: list(given["shocks"].items()) if _is_written(given) else given
            for name, given in sets.items()
        },
        "model": with_prior(model),
        "methods": sorted(methods),
        "draws": None if timed else settings.draws,
        "max_seconds": settings.max_seconds if np.isfinite(settings.max_seconds) else None,
        "seed": settings.seed,
        "horizon": list(horizons) or settings.horizon,
        **({} if "" in models else {"models": {k: with_prior(v) for k, v in models.items()}}),
        **({"rotation": "conditional"} if settings.conditional else {}),
    }
    with located(where):
        stored = plain(identity, _storable)
    return Plan(designs, cells, models, methods, replications, settings, timed, stored, horizons)


def _settings(study: Section, output: Section, where: str) -> tuple[tuple[str, ...], int, Settings]:
    methods = study.get("methods", [Settings.method])
    if not isinstance(methods, list | tuple) or not methods:
        raise InputError(f'{where}, [study]: methods must be a list, such as ["rwz", "cmy"].')
    check_names(methods, method_names(), "method", f"{where}, [study]")
    if len(set(methods)) < len(methods):
        raise InputError(f"{where}, [study]: a method is listed twice. List each once.")
    if not {"draws", "max_seconds"} & set(study):
        raise InputError(f"{where}, [study] needs a limit: give draws, max_seconds or both.")
    with located(where):
        if "draws" not in study:
            positive_number(study["max_seconds"], "Without draws, max_seconds")
        given = {
            key: study[key] for key in ("draws", "max_seconds", "seed", "rotation") if key in study
        }
        replications = whole_number(study.get("replications", 1), "replications", 1, _REPLICATIONS)
        return tuple(methods), replications, Settings(**given, **output)


def _horizons(value: object, where: str) -> tuple[int, ...]:
    """Those of a list, in ascending order. One number is no list."""
    if not isinstance(value, list | tuple):
        return ()
    if not value:
        raise InputError(f"{where}: horizon is an empty list. Give a number, or such as [0, 4].")
    name = f"{where}: each horizon"
    return tuple(sorted({whole_number(each, name, 0, limits.HORIZON) for each in value}))


def _models(config: Section, shared: dict[str, Any], where: str) -> dict[str, dict[str, Any]]:
    """Each table of [models] over the keys of [model]."""
    if "models" not in config:
        return {"": shared}
    tables = _named(config, "models", '[models.flat] with prior = "flat"', where)
    for name, table in tables.items():
        check_model_keys(table, f'{where}, model "{name}"')
        if "instruments" in table:
            raise InputError(
                f'{where}, model "{name}": all models see the same data, so they have the same '
                "instruments. Move that key to [model]."
            )
    return {name: {**shared, **table} for name, table in tables.items()}


def _named(config: Section, name: str, example: str, where: str) -> dict[str, Any]:
    """A section of tables, each under a name of the user's."""
    tables = section(config, name, where)
    if not tables:
        raise InputError(f"{where} has no {name}. Add a table such as {example}.")
    for label, table in tables.items():
        if not (isinstance(label, str) and label.strip() and isinstance(table, Mapping)):
            raise InputError(
                f'{where}, [{name}]: "{label}" must be a table with a name, such as {example}.'
            )
    return tables


def _is_written(given: Section) -> bool:
    return isinstance(given.get("shocks"), Mapping)


def _is_recursive(given: Section) -> bool:
    return len(given) == 1 and given.get("cholesky") is True


def _written(given: Section, variables: Sequence[str]) -> Section:
    """The shocks of a set without counts. `cholesky = true` gives each variable its own."""
    if _is_recursive(given):
        return {name: [f"cholesky(`{name}`)"] for name in variables}
    return given["shocks"]


def _counts(given: Section, design: str, designs: list[str], where: str) -> dict[str, Any]:
    """The counts of a generated set in one design, and none for a set that is written out."""
    if _is_recursive(given) or (_is_written(given) and len(given) == 1):
        return {}
    if "cholesky" in given:
        raise InputError(f"{where}: write cholesky = true, and no other key beside it.")
    if not any(isinstance(value, list | tuple | str) for value in given.values()):
        check_names(given, COUNTS, "key", where)
    if _is_written(given) or not {"shocks", "signs"} <= set(given):
        raise InputError(
            f"{where}: give either counts, such as shocks = 2 and signs = 4, or the restrictions "
            'alone, such as shocks.demand = ["y1 > 0"].'
        )
    check_names(given, COUNTS, "key", where)
    counts = dict(given)
    for key, value in given.items():
        if isinstance(value, Mapping):
            check_names(value, designs, "design", f"{where}, {key}")
            if design not in value:
                raise InputError(f'{where}: {key} has no count for design "{design}". Add one.')
            counts[key] = value[design]
    return counts


def _storable(value: object) -> float:
    """A study's file keeps NaN and infinity, which null would confuse with each other."""
    if isinstance(value, float):
        return json.loads(json.dumps(value))  # JSON's own NaN, which a stored one then matches
    raise InputError(
        f"a {type(value).__name__} can't be stored with the study. Use numbers, text, lists and "
        "tables, and keep other objects in the process."
    )
