"""From a table and the settings of [model] to a posterior, with the choice among a list of lags."""

import dataclasses
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.backend.precision import computing
from jsvar.data import Sample, Table, build_sample
from jsvar.data.aggregation import GapRule, read_gap_rule
from jsvar.data.validation import with_lags
from jsvar.posteriors import diagnostics, prior_checks
from jsvar.posteriors.conjugate import asymmetric, flat, minnesota, structural
from jsvar.posteriors.conjugate.settings import CHAIN_KEYS, read_settings
from jsvar.posteriors.contract import Distribution, Estimate, Prior
from jsvar.posteriors.diagnostics import outlier_warnings
from jsvar.posteriors.hyper.mode import unsettled
from jsvar.posteriors.mcmc.problem import Errors, chain_problem
from jsvar.posteriors.posterior import DUMMY_KEYS, EQUATIONS, Fitted
from jsvar.posteriors.regression import Regression
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, flag, shown, whole_number
from jsvar.support.jsonable import Section, plain

PRIORS = {
    "asymmetric": asymmetric.PRIOR,
    "minnesota": minnesota.PRIOR,
    "glp": minnesota.HIERARCHICAL,
    "flat": flat.PRIOR,
}


_DEFAULT_PRIOR = "asymmetric"
_SAMPLE_KEYS = ("exogenous", "trend", "seasonal", "exclude", "instruments", "constant")
_SAMPLE_KEYS_OF_PRIORS = ("pandemic", "foreign")
_SYNONYMS = {"covid": "pandemic", "intercept": "constant", "missing": "gaps"}


def _prior_keys() -> list[str]:
    return list(dict.fromkeys(key for prior in PRIORS.values() for key in prior.keys))


def model_keys() -> list[str]:
    """Every key of [model], under any prior."""
    return ["lags", "prior", "stable", *_SAMPLE_KEYS, *_prior_keys(), *structural.OWN_KEYS]


def check_model_keys(settings: Section, where: str) -> None:
    """Among the settings, a config's [equations] stands as one more key."""
    check_names([k for k in settings if k != EQUATIONS], model_keys(), "key", where, _SYNONYMS)
    if EQUATIONS in settings:
        structural.check_keys(settings, where)
    elif needy := [key for key in structural.OWN_KEYS if key in settings]:
        raise InputError(f"{where}: {needy[0]} is for a model with [equations]. Remove it.")
    elif repr(settings.get("prior")) == repr(EQUATIONS):
        raise InputError(f'{where}: prior = "equations" needs [equations]. Name another prior.')


def with_prior(settings: Section) -> dict[str, Any]:
    """The settings, with the default prior spelt out."""
    return {"prior": EQUATIONS if EQUATIONS in settings else _DEFAULT_PRIOR, **settings}


def named_columns(settings: Section, *keys: str) -> list[str]:
    """The columns that these keys name, before the keys are checked."""
    values = [settings.get(key) for key in keys]
    lists = [[v] if isinstance(v, str) or not np.iterable(v) else list(v) for v in values]
    return [str(name) for each in lists for name in each if isinstance(name, str) and name.strip()]


def gap_rule(settings: Section, where: str = "fit") -> GapRule:
    """What the settings say of empty cells, which is needed to read the data."""
    check_model_keys(settings, where)
    return read_gap_rule(settings, named_columns(settings, "exogenous"))


def _chosen(settings: Section, key: str, usual: str, other: str) -> bool:
    if not isinstance(value := settings.get(key, usual), str) or value not in (usual, other):
        raise InputError(f'{key} must be "{usual}" or "{other}", not {shown(value)}.')
    return value == other


def _errors(settings: Section) -> Errors | None:
    """None if the hyperparameters are held at their mode, and so no chain is needed."""
    stochastic = _chosen(settings, "volatility", "constant", "stochastic")
    errors = Errors(stochastic, _chosen(settings, "errors", "normal", "t"))
    implied = any(errors) or gap_rule(settings).estimate
    if not _chosen(settings, "hyperparameters", "mode", "sampled") and not implied:
        return None
    if settings.get("hyperparameters") == "mode":
        raise InputError(
            "With gaps, a stochastic volatility or t errors, the hyperparameters are sampled. "
            'Remove hyperparameters = "mode". To hold one fixed, give it, as in shrinkage = 0.04.'
        )
    if listed_lags(settings["lags"]):
        raise InputError(
            "A list of lags is chosen from by the evidence, which a model with gaps, a stochastic "
            "volatility, t errors or sampled hyperparameters lacks. Give one number."
        )
    return errors


def sample_of(table: Table, settings: Section, where: str = "fit") -> Sample:
    """Check the settings, and lay the table out for them: for the longest of several lags."""
    check_model_keys(settings, where)
    if "lags" not in settings:
        raise InputError(f"{where} needs lags, such as lags = 4.")
    given = {k: settings[k] for k in (*_SAMPLE_KEYS, *_SAMPLE_KEYS_OF_PRIORS) if k in settings}
    flag(settings.get("stable", False), "stable")
    prior_only = flag(settings.get("prior_only", False), "prior_only")
    if EQUATIONS in settings:
        sample = build_sample(table, settings["lags"], **given)
        structural.read_structural(sample, settings)
        return sample
    name = with_prior(settings)["prior"]
    check_names([name], PRIORS, "prior", where)
    if prior_only and name == "flat":
        raise InputError(
            f'{where}: the "flat" prior is improper, so prior_only has nothing to draw from. '
            'Remove it, or use prior = "minnesota".'
        )
    for key in _prior_keys():
        if key in settings and key not in (*PRIORS[name].keys, "prior_only"):
            takers = [other for other, prior in PRIORS.items() if key in prior.keys]
            default = ", which is the default," * ("prior" not in settings)
            raise InputError(
                f'{where}: the "{name}" prior{default} takes no {key}. Remove it, or use '
                f'"{"minnesota" if key in CHAIN_KEYS else takers[0]}".'
            )
    if (listed := listed_lags(settings["lags"])) and "shrinkage" not in PRIORS[name].keys:
        raise InputError(
            f'{where}: the "{name}" prior has no evidence to choose the lags by. Give one number, '
            f'or use "{_DEFAULT_PRIOR}".'
        )
    _errors(settings)
    sample = build_sample(table, listed[-1] if listed else settings["lags"], **given)
    PRIORS[name].read(sample, with_prior(settings))
    return sample


def fit_sample(
    sample: Sample,
    settings: Section,
    earlier: Section | None = None,
    *,
    room: int = 0,
    **options: bool,
) -> Fitted:
    """The posterior for a sample that `sample_of` made with the same settings.

    `earlier` are the `estimates` that the same fit found before, which saves searching for them.
    The `options` go to the prior, and an old checkpoint keeps its own by them. Samples that are
    given the same `room`, in rows, can share the code of their Markov chains.
    """
    started, named, settings = time.perf_counter(), "prior" in settings, with_prior(settings)
    if EQUATIONS in settings:
        return _for_equations(sample, settings)
    prior, earlier, by_lags = PRIORS[settings["prior"]], earlier or {}, None
    if errors := _errors(settings):
        first = _for_chain(sample, settings, errors, named, room)
        ready = first.prior_only and (earlier.get("shrinkage") or not first.problem)
        return prior_at(first, earlier) if ready else first
    stated = settings | options
    known = _at(stated, earlier)
    with computing():
        if listed := listed_lags(settings["lags"]):
            by_lags = earlier.get("evidence_by_lags")
            by_lags = by_lags or evidence_by_lags(sample, listed, prior, stated)
            best = int(max(by_lags, key=by_lags.__getitem__))
            sample = with_lags(sample, best, settings.get("exclude", ()))
            settings["lags"] = listed
        sample, size = _with_break(sample, earlier), earlier.get("shock_size")
        fixed = "shrinkage" in prior.keys and settings.get("covariance") != "estimated"
        estimate, variances = _estimated(
            prior, sample, known, stated if fixed and not size else None
        )
        sample = dataclasses.replace(sample, pandemic=estimate.pandemic)
        outliers = outlier_warnings(
            sample, estimate.distribution.mean(), "pandemic" in prior.keys, not listed
        )
        if variances is not None:
            size = prior_checks.shock_size(estimate.distribution, variances)
    fitted = Fitted(
        sample.variables,
        sample.lags,
        estimate.distribution,
        sample,
        plain(settings),
        estimate.shrinkage,
        estimate.log_evidence,
        dummies=dict(estimate.dummies),
        evidence_by_lags=by_lags,
        covariance=estimate.covariance,
        shock_size=size,
    )
    warnings = [*sample.warnings, *diagnostics.on_pandemic(sample)]
    warnings += [*diagnostics.on_bounds(fitted), *diagnostics.on_dummies(fitted), *outliers]
    warnings += [*prior_checks.on_order(fitted, named), *prior_checks.on_size(fitted)]
    if fitted.prior_only:
        fitted = dataclasses.replace(fitted, distribution=_prior_of(estimate))
    seconds = time.perf_counter() - started
    return dataclasses.replace(fitted, warnings=tuple(warnings), seconds=seconds)


def _at(settings: Section, estimates: Section) -> dict[str, Any]:
    """The settings, with the hyperparameters given."""
    given = {key: estimates[key] for key in ("shrinkage", *DUMMY_KEYS) if estimates.get(key)}
    return {**settings, **given, "known_covariance": estimates.get("covariance")}


def _with_break(sample: Sample, estimates: Section) -> Sample:
    if not (sample.pandemic and (sizes := estimates.get("pandemic"))):
        return sample
    pandemic = sample.pandemic._replace(scale=tuple(sizes["scale"]), decay=sizes["decay"])
    return dataclasses.replace(sample, pandemic=pandemic)


def _prior_of(estimate: Estimate) -> Distribution:
    assert estimate.prior is not None
    with computing():
        return estimate.prior()


def _interpolated(sample: Sample, settings: Section) -> tuple[Sample, dict[str, Any]]:
    """A sample and settings that need no chain, and have the same conjugate prior."""
    stated = {key: value for key, value in settings.items() if key not in CHAIN_KEYS}
    stated["scale"] = read_settings(sample, settings).scale
    return dataclasses.replace(sample.interpolated(), pandemic=None), stated


def prior_at(fitted: Fitted, estimates: Section) -> Fitted:
    """For a model with Markov chains, its prior on (A, Sigma) at these hyperparameters.

    Sigma is that of normal times. The draws have no volatility, and fill no gap.
    """
    assert fitted.sample is not None
    whole, stated = _interpolated(fitted.sample, fitted.settings)
    if isinstance(pair := estimates.get("shrinkage"), dict):  # one variable has no `cross`
        estimates = {**estimates, "shrinkage": pair | {"cross": pair.get("cross", pair["own"])}}
    with computing():
        estimate = PRIORS[stated["prior"]].read(whole, _at(stated, estimates))(Regression.of(whole))
    return dataclasses.replace(
        fitted,
        distribution=_prior_of(estimate),
        sample=dataclasses.replace(_with_break(fitted.sample, estimates), random_scale=False),
        shrinkage=estimate.shrinkage,
        dummies=dict(estimate.dummies),
        covariance=estimate.covariance,
        problem=None,
        chain=None,
    )


def _for_chain(
    sample: Sample, settings: dict[str, Any], errors: Errors, named: bool, room: int
) -> Fitted:
    """A first fit, to the interpolated sample at a constant volatility, with the chain's problem.

    That fit starts the chain, and serves the checks of the prior. No draw comes from it.
    """
    started, prior = time.perf_counter(), PRIORS[settings["prior"]]
    whole, stated = _interpolated(sample, settings)
    fixed, plain_prior, known = settings.get("covariance") != "estimated", prior, stated
    if prior is minnesota.HIERARCHICAL:  # whose mode would need compiling
        plain_prior, known = minnesota.PRIOR, dict.fromkeys(DUMMY_KEYS, 1.0) | stated
    with computing():
        first, variances = _estimated(plain_prior, whole, known, stated if fixed else None)
        problem = chain_problem(sample, settings, prior, errors, first, room)
        size = None if variances is None else prior_checks.shock_size(first.distribution, variances)
    fitted = Fitted(
        sample.variables,
        sample.lags,
        first.distribution,
        sample,
        plain(settings),
        first.shrinkage if "shrinkage" in settings else None,
        dummies={key: value for key, value in first.dummies.items() if key in settings},
        shock_size=size,
        problem=problem,
    )
    checked = dataclasses.replace(fitted, sample=whole, settings=stated)
    warnings = [*sample.warnings, *diagnostics.on_pandemic(sample), *diagnostics.on_dummies(fitted)]
    warnings += [*prior_checks.on_order(checked, named), *prior_checks.on_size(checked)]
    if not problem:
        warnings += outlier_warnings(sample, first.distribution.mean(), True)
    seconds = time.perf_counter() - started
    return dataclasses.replace(fitted, warnings=tuple(warnings), seconds=seconds)


def _for_equations(sample: Sample, settings: dict[str, Any]) -> Fitted:
    """A first fit under a Minnesota prior, for the checks of the data. No draw comes from it."""
    started, own = time.perf_counter(), structural.read_structural(sample, settings)
    with computing():
        estimator = minnesota.PRIOR.read(
            sample, structural.minnesota_part(settings, own.cross_product)
        )
        first = estimator(Regression.of(sample))
        outliers = outlier_warnings(sample, first.distribution.mean(), None)
    stated = plain(settings) | {k: v for k, v in structural.DEFAULTS.items() if k not in settings}
    warnings = (*sample.warnings, *structural.on_persistence(settings, own), *outliers)
    return Fitted(
        sample.variables,
        sample.lags,
        first.distribution,
        sample,
        stated,
        first.shrinkage,
        seconds=time.perf_counter() - started,
        warnings=warnings,
    )


def _estimated(
    prior: Prior, sample: Sample, known: Section, compared: Section | None
) -> tuple[Estimate, Float[np.ndarray, " n"] | None]:
    """The fit; and with settings to be `compared` under, the variances that its shocks' size is
    measured by. Those are found on another core, unless they need the fit's volatility break."""
    estimator, data = prior.read(sample, known), Regression.of(sample)
    if compared is None:
        return estimator(data), None
    if unsettled(data):
        sample = dataclasses.replace(sample, pandemic=(estimate := estimator(data)).pandemic)
        return estimate, prior_checks.reference_variances(sample, compared)
    with ThreadPoolExecutor(1) as pool:
        variances = pool.submit(prior_checks.reference_variances, sample, compared)
        return estimator(data), variances.result()


def listed_lags(value: Any) -> list[int] | None:
    """In ascending order, or None if `value` isn't a list."""
    if not (isinstance(value, list | tuple | range) or np.ndim(value) == 1):
        return None
    if not len(value):
        raise InputError("lags is an empty list. Give a number, or a list such as [1, 2, 4].")
    return sorted({whole_number(each, "Each of lags", 1, limits.LAGS) for each in value})


def evidence_by_lags(
    longest: Sample, listed: list[int], prior: Prior, settings: Section
) -> dict[str, float]:
    """On the rows and with the s^2 of the longest. Each has its own best hyperparameters."""
    common, found = {**settings, "scale": read_settings(longest, settings).scale}, {}
    for lags in listed:
        sample = dataclasses.replace(longest, lags=lags)
        evidence = prior.read(sample, common)(Regression.of(sample)).log_evidence
        assert evidence is not None
        found[str(lags)] = evidence
    return found
