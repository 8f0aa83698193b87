"""A spec, read and checked without drawing anything; what makes it the run it is; and its fit."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jsvar.backend import cache, fingerprint
from jsvar.backend.lazy import Array
from jsvar.data import Sample, Table, read_table
from jsvar.data.tables import Opened
from jsvar.engine.checkpoint import Options
from jsvar.io.opening import read_cells
from jsvar.posteriors.fitting import fit_sample, gap_rule, named_columns, sample_of, with_prior
from jsvar.posteriors.posterior import EQUATIONS, EXTERNAL, Fitted, has_latent
from jsvar.restrictions import Line, Scheme, build_scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language import scenarios
from jsvar.restrictions.language.sign_tables import read_signs
from jsvar.restrictions.language.syntax import keywords
from jsvar.restrictions.language.tokens import names_in, renamed
from jsvar.restrictions.logic.feasibility import vanishes
from jsvar.runs.spec import (
    FORECAST_KEYS,
    OUTPUT_KEYS,
    SAMPLER_KEYS,
    SIGN_TABLE_KEYS,
    Settings,
    Spec,
    section,
)
from jsvar.samplers import methods
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names
from jsvar.support.jsonable import Section, digest, plain
from jsvar.targets.subspaces import masks_of
from jsvar.targets.weights.contract import Term
from jsvar.targets.weights.response_prior import Draw, read_prior

WORTH_KEEPING = 0.1  # seconds of fitting


@dataclass(frozen=True, eq=False)
class Model:
    """All that fixes a run's answer."""

    model: Section  # the keys of [model]
    sample: Sample | None  # None for another model's draws without their data
    scheme: Scheme
    settings: Settings
    fitted: Fitted | None = None  # if the posterior is there already
    table: Table | None = None  # if it was read for this model
    data: Section = field(default_factory=dict)  # the keys of [data], for the record
    priors: tuple[Term, ...] = ()  # the user's own weights
    timed: bool = False  # the search uses all its seconds, whatever the number of draws


def _sign_table(shocks: object) -> dict[str, Any] | None:
    """The keys of the one that [shocks] names."""
    options = shocks.get("table") if isinstance(shocks, Mapping) else None
    return dict(options) if isinstance(options, Mapping) else None


def tabled_shocks(spec: Spec, sample: Sample) -> tuple[dict[str, list[str]], list[str]]:
    """The lines from the file that [shocks] names as its table, and the warnings on that."""
    if (options := _sign_table(spec["shocks"])) is None:
        return {}, []
    where = spec.where
    check_names(options, SIGN_TABLE_KEYS, "key", f"{where}, [shocks] table")
    if not isinstance(options.get("path"), str):
        raise InputError(f'{where}, [shocks] table needs a path, such as path = "signs.csv".')
    path = spec.folder / os.path.expanduser(options.pop("path"))
    return read_signs(path, variables=sample.variables, **options)


def with_tabled(listed: Section, tabled: Mapping[str, list[str]]) -> dict[str, list[Any]]:
    """The lists of [shocks], after those of its table of signs."""
    shocks = dict[str, list[Any]](tabled)
    for name, lines in listed.items():
        if name != "table" or not isinstance(lines, Mapping):
            own = lines if isinstance(lines, list | tuple) else [lines]
            shocks[name] = [*shocks.get(name, []), *own]
    return shocks


def _words(value: object) -> Iterator[str]:
    """Each text in a part of a config, and each name in it."""
    if isinstance(value, str):
        yield from (value, *(token.text for token in names_in(value)))
    elif isinstance(value, pd.DataFrame):
        yield from _words([*map(str, value.index), *value.iloc[:, :1].to_numpy().flat])
    elif isinstance(value, Mapping):
        yield from _words([*value.values()])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _words(item)


def _row_labels(spec: Spec) -> list[str]:
    """Those of a table of signs in a file."""
    options = _sign_table(spec["shocks"]) or {}
    if isinstance(path := options.get("path"), str):
        with contextlib.suppress(InputError):  # it is refused when it is read in earnest
            rows = read_cells(spec.folder / os.path.expanduser(path), options.get("sheet"))
            return [str(row[0]) for row in rows]
    return []


def _in_words(lines: Any, codes: Mapping[str, str]) -> Any:
    """A shock's restrictions, with each series under the one name that the model has for it."""
    if isinstance(lines, list | tuple):
        return [renamed(line, codes) if isinstance(line, str) else line for line in lines]
    return renamed(lines, codes) if isinstance(lines, str) else lines


def _settings(spec: Spec) -> Settings:
    sampler, output = spec["sampler"], spec["output"]
    if "response_prior" in sampler:
        raise InputError(
            f"{spec.where}, [sampler]: response_prior is a function, which no config can hold. "
            "Give it to jsvar.identify, or run without it: "
            'changes={"sampler.response_prior": None}.'
        )
    check_names(sampler, SAMPLER_KEYS, "key", f"{spec.where}, [sampler]")
    check_names(output, OUTPUT_KEYS, "key", f"{spec.where}, [output]")
    check_names(forecast := spec["forecast"], FORECAST_KEYS, "key", f"{spec.where}, [forecast]")
    return Settings(**sampler, **output, forecast=forecast, scenarios=spec["scenarios"])


def _recorded(value: object) -> object:
    """A result stores its data apart, so its config only says that they came as a DataFrame."""
    if isinstance(value, Mapping):
        return {key: _recorded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [*map(_recorded, value)]
    return "DataFrame" if isinstance(value, pd.DataFrame) else value


class Read(NamedTuple):
    table: Table
    sample: Sample
    settings: Settings
    model: dict[str, Any]  # the keys of [model], with any [equations] as one more


def read_sample(spec: Spec, opened: Opened | None = None) -> Read:
    """Read the spec's data, and check every key but those of [shocks] and [equations]."""
    where, model = spec.where, spec["model"]
    for key, value in model.items():
        if key in OUTPUT_KEYS and (key != "scale" or isinstance(value, Mapping)):
            raise InputError(f"{where}, [model]: this {key} is of responses. Move it to [output].")
    if isinstance(model.get("prior"), str) and model["prior"] == EXTERNAL:
        raise InputError(
            f"{where}, [model]: these draws came from jsvar.from_draws, which no config can "
            "repeat. Use jsvar.identify, or name one of jsvar's priors: "
            'changes={"model.prior": "minnesota"}.'
        )
    if EQUATIONS in model:
        raise InputError(
            f"{where}, [model]: the equations have a section of their own, [equations]."
        )
    settings = _settings(spec)
    model |= {EQUATIONS: spec[EQUATIONS]} if spec[EQUATIONS] else {}
    named = named_columns(model, "exogenous"), named_columns(model, "instruments")
    texts = [spec["shocks"], _row_labels(spec), model, {**spec["output"], "labels": None}]
    words = _words([*texts, spec["forecast"], spec["scenarios"]])
    folder, gaps = spec.data_folder or spec.folder, gap_rule(model, f"{where}, [model]")
    table = read_table(
        spec["data"], folder, named[0], f"{where}, [data]", named[1], words, gaps, opened
    )
    sample = sample_of(table, model, f"{where}, [model]")
    if equations := model.get(EQUATIONS):
        from jsvar.restrictions.language.equations import WORDS

        codes = {
            code: name for code, name in table.codes.items() if code not in (*equations, *WORDS)
        }
        model[EQUATIONS] = {name: _in_words(own, codes) for name, own in equations.items()}
    return Read(table, sample, settings, model)


def scheme_of(
    shocks: Any, model: Section, variables: Sequence[str], sample: Sample | None, where: str = ""
) -> Scheme:
    """That of the shocks' restrictions, or of the model's equations."""
    if EQUATIONS not in model:
        try:
            return build_scheme(shocks, variables, sample, where)
        except InputError as error:
            if not (isinstance(shocks, Mapping) and "priors" in shocks):
                raise
            place = "under [equations]" if where else "to jsvar.fit, as equations="
            raise InputError(f"{error} If these are equations, give them {place}.") from None
    if shocks is not None and (isinstance(shocks, pd.DataFrame) or shocks):
        raise InputError(
            f"{where or 'identify'}: the equations name and identify every shock, so they take no "
            "[shocks] beside them. Remove one of the two. A sign on impact can be a line of "
            'priors, such as "impact(demand.gdp) > 0".'
        )
    from jsvar.restrictions.language.equations import read_equations
    from jsvar.targets.equation_checks import check_equations

    assert sample is not None
    check_equations(scheme := read_equations(model[EQUATIONS], variables, sample.lags, where))
    return scheme


def read_model(spec: Spec, opened: Opened | None = None) -> Model:
    """Read the spec's data and restrictions, and check every key. Nothing is fitted."""
    if not isinstance(shocks := spec["shocks"], pd.DataFrame):  # refused before the data are read
        section({"shocks": shocks}, "shocks", spec.where)
    return model_of(spec, read_sample(spec, opened))


def codes_in_lines(read: Read, shocks: Iterable[str]) -> dict[str, str]:
    """The variables for which a restriction may give a code, by that code."""
    taken = {*shocks, *keywords(), *read.sample.instrument_names}
    return {code: name for code, name in read.table.codes.items() if code not in taken}


def model_of(spec: Spec, read: Read) -> Model:
    """The rest of `read_model`, once the data have been read."""
    where, data, shocks = spec.where, spec["data"], spec["shocks"]
    (table, sample, settings, model), skipped = read, list[str]()
    if not isinstance(shocks, pd.DataFrame):
        tabled, skipped = tabled_shocks(spec, sample)
        shocks = with_tabled(section({"shocks": shocks}, "shocks", where), tabled)
        codes = codes_in_lines(read, shocks)
        shocks = {name: _in_words(lines, codes) for name, lines in shocks.items()}
        codes = {code: name for code, name in codes.items() if code not in scenarios.WORDS}
        lines = {name: _in_words(own, codes) for name, own in spec["scenarios"].items()}
        settings = replace(settings, scenarios=lines)
    scheme = scheme_of(shocks, model, sample.variables, sample, where)
    scheme = replace(scheme, skipped=(*scheme.skipped, *skipped))
    return Model(model, sample, scheme, settings, table=table, data=plain(_recorded(data)))


def model_on(
    fitted: Fitted, spec: Spec, response_prior: Callable[[Draw], Array] | None = None
) -> Model:
    """The spec's shocks and settings, on a posterior that takes the place of its data and model."""
    settings = _settings(spec)
    scheme = scheme_of(spec["shocks"], fitted.settings, fitted.variables, fitted.sample)
    prior = read_prior(response_prior, fitted, len(scheme.shocks), settings.horizon)
    return Model(
        fitted.settings, fitted.sample, scheme, settings, fitted, priors=(prior,) if prior else ()
    )


def check_size(scheme: Scheme, regressors: int, settings: Settings) -> None:
    """Refuse a result that wouldn't fit in memory."""
    n, m = len(scheme.variables), len(scheme.shocks)
    size = 8 * settings.draws * n * ((settings.horizon + 1) * m + regressors + 2 * n)
    if size > limits.ARRAY_BYTES:
        raise InputError(
            f"{settings.draws:,} draws to horizon {settings.horizon} would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {limits.ARRAY_BYTES >> 30}. "
            "Ask for fewer draws or horizons."
        )


def zero_impacts(scheme: Scheme) -> Bool[np.ndarray, "n n"]:
    """The entries of B0 that a shock's zeros or a recursive order hold at zero."""
    n = len(scheme.variables)
    held, masks = np.zeros((n, n), bool), masks_of(scheme)
    for zero in scheme.zeros:
        for quantity, _ in zero.form.terms:
            i, j = quantity.variable, quantity.shock
            held[i, j] = held[i, j] or vanishes(scheme.zeros, j, i, 0) is not None
    if masks and all(subspace.kind != "instrument" for subspace in scheme.subspaces):
        blocks = [subspace for subspace in scheme.subspaces if subspace.kind == "cholesky"]
        recursive = np.isin(range(n), [name for block in blocks for name in block.names])
        # A variable's row of L has its own coordinate and the earlier ones. A maxshare mixes those
        # outside the recursive blocks.
        reach = masks.allowed > 0
        reach |= (reach & ~recursive).any(axis=1, keepdims=True) & ~recursive
        held |= ~np.logical_or.accumulate(reach.T)
    return held


def check_output(scheme: Scheme, sample: Sample | None, settings: Settings) -> None:
    """Refuse whatever [output], [forecast] and [scenarios] get wrong that needs no draws."""
    given = settings.scale, settings.labels, settings.history, settings.forecast or None
    if settings.cumulate is False and not settings.scenarios and all(x is None for x in given):
        return
    from jsvar.results import units  # `jsvar check` needs that package for nothing else
    from jsvar.results.analysis.forecasts import rounds
    from jsvar.results.analysis.history import check_history

    units.cumulated(scheme.variables, settings.cumulate, "[output]")
    for i, j, _ in units.sizes(scheme.variables, scheme.shocks, settings.scale, "[output]"):
        if zero_impacts(scheme)[i, j]:
            raise units.unmoved(scheme.shocks[j], scheme.variables[i], "[output]")
    if settings.labels is not None:
        names = [*scheme.variables, *scheme.shocks, *(sample.exogenous.columns if sample else ())]
        units.check_labels(settings.labels, names, "[output] labels")
    if sample is not None and settings.history is not None:
        check_history(
            sample, scheme.shocks, settings.outputs["output"].get("history", {}), "[output] history"
        )
    if sample is not None and rounds.has_round(settings.outputs):
        rounds.check_round(sample, scheme.shocks, settings.outputs)


def lines_on_data(scheme: Scheme) -> list[Line]:
    """Those that speak of dates or of instruments."""
    dated = {each.line for each in scheme.contributions}
    dated |= {each.line for each in scheme.subspaces if each.kind == "instrument"}
    dated |= {e.line for e in scheme.inequalities if KINDS[e.form.terms[0][0].kind].clock == "date"}
    dated |= {s.line for s in scheme.soft for q in s.quantities() if KINDS[q.kind].clock == "date"}
    return [line for line in scheme.lines if line in dated]


def check_model(model: Model) -> None:
    """Refuse what can be refused before anything is fitted."""
    scheme, settings, lags = model.scheme, model.settings, model.fitted.lags if model.fitted else 0
    methods.check_fit(settings.method, scheme, bool(model.priors), settings.conditional)
    check_output(scheme, model.sample, settings)
    dated = lines_on_data(scheme) if model.model.get("prior_only") else []
    if dated and has_latent(model.model, model.sample):
        raise InputError(
            f'shock "{scheme.shocks[dated[0].shock]}", "{dated[0].text}": this needs each draw\'s '
            "own volatility or filled gaps, and under prior_only there are none. Remove the line."
        )
    k = model.sample.regressor_count if model.sample else 1 + len(scheme.variables) * lags
    check_size(scheme, k, settings)


def data_digest(sample: Sample) -> str:
    """Of ten digits, since another machine may round a logarithm differently."""
    tables = (sample.series, sample.exogenous, sample.instruments)
    return digest(
        [t.to_csv(float_format="%.9e", lineterminator="\n") for t in tables if t is not None]
    )


def identity_of(model: Model) -> dict[str, str]:
    """A digest of each part of that, as a checkpoint stores it. The number of draws is not one."""
    sample, settings = model.sample, model.settings
    assert sample is not None
    chosen = (
        {"rotation": "conditional"} if settings.conditional and settings.method != "read" else {}
    )
    return {
        "data": data_digest(sample),
        "model": digest(with_prior(plain(model.model))),
        "restrictions": digest([model.scheme.shocks, model.scheme.lines]),
        "method": settings.method,
        "seed": str(settings.seed),
        "horizon": str(settings.horizon),
        **chosen,
    }


def _fit_name(sample: Sample, model: Section, options: Options) -> str:
    """It tells apart all that a posterior holds: the labels, warnings, and digits of the data."""
    tables = (sample.series, sample.exogenous, sample.instruments)
    data = [t.to_csv() for t in tables if t is not None]
    return digest([data, sample.warnings, repr(plain(model)), options])


def _cache_key(sample: Sample, model: Section, options: Options) -> str | None:
    model = {key: value for key, value in model.items() if key not in ("prior_only", "stable")}
    arrays = sample.series.to_numpy(), sample.exogenous.to_numpy(float), sample.used
    data = [(a.shape, hashlib.sha256(a.tobytes()).hexdigest()) for a in arrays]
    fit = data, sample.variables, sample.pandemic, str(sample.series.index[0]), plain(model)
    with contextlib.suppress(fingerprint.Foreign):
        return repr(["estimates", options.of_prior, *fit, fingerprint.arithmetic()])
    return None


def fit_model(
    model: Model,
    estimates: Section | None = None,
    options: Options | None = None,
    fits: dict[str, Fitted] | None = None,
) -> Fitted:
    """The posterior, at a checkpoint's `estimates` of the hyperparameters if there are any.

    Those of a slow fit are cached, so an edit of the restrictions doesn't search for them again.
    `fits` keeps the first posterior and the latest, with any Markov chains that have been run.
    """
    if model.fitted:
        return model.fitted
    assert model.sample is not None
    options = options or Options()
    if fits is not None and not estimates:
        name = _fit_name(model.sample, model.model, options)
        if not (fitted := fits.get(name)):
            for stale in list(fits)[1:]:
                fits.pop(stale, None)  # another thread may be at it too
            fitted = fits[name] = fit_model(model, None, options)
        return fitted
    key = None if estimates else _cache_key(model.sample, model.model, options)
    if key and (kept := cache.read(key)):
        key, estimates = None, json.loads(kept)
    fitted = fit_sample(model.sample, model.model, estimates, **options.of_prior)
    if key and fitted.log_marginal_likelihood is not None and fitted.seconds > WORTH_KEEPING:
        cache.write(key, json.dumps(fitted.estimates()).encode())
    return fitted
