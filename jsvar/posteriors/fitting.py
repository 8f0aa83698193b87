"""From a table and the settings of [model] to a posterior."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from jsvar.data import Sample, Table, build_sample
from jsvar.data.validation import with_lags
from jsvar.numerics.precision import computing
from jsvar.posteriors import edges
from jsvar.posteriors.lags import evidence_by_lags, listed_lags
from jsvar.posteriors.outliers import outlier_warnings
from jsvar.posteriors.posterior import DUMMY_KEYS, Fitted
from jsvar.posteriors.priors import EDITION, PRIORS
from jsvar.posteriors.regression import Regression
from jsvar.support.errors import InputError, check_names, flag
from jsvar.support.jsonable import plain

_DEFAULT_PRIOR = "asymmetric"
_SAMPLE_KEYS = ("exogenous", "trend", "seasonal", "exclude", "instruments", "constant")
_SAMPLE_KEYS_OF_PRIORS = ("pandemic", "foreign")
_SYNONYMS = {"covid": "pandemic", "intercept": "constant"}


def _prior_keys() -> list[str]:
    return list(dict.fromkeys(key for prior in PRIORS.values() for key in prior.keys))


def check_model_keys(settings: Mapping[str, Any], where: str) -> None:
    known = ("lags", "prior", "stable", *_SAMPLE_KEYS, *_prior_keys())
    check_names(settings, known, "key", where, _SYNONYMS)


def with_prior(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with the default prior spelt out."""
    return {"prior": _DEFAULT_PRIOR, **settings}


def named_columns(settings: Mapping[str, Any], *keys: str) -> list[str]:
    """The columns that these keys name, before the keys are checked."""
    values = [settings.get(key) for key in keys]
    lists = [[v] if isinstance(v, str) or not np.iterable(v) else list(v) for v in values]
    return [str(name) for each in lists for name in each if isinstance(name, str) and name.strip()]


def sample_of(table: Table, settings: Mapping[str, Any], where: str = "fit") -> Sample:
    """Check the settings, and lay the table out for them: for the longest of several lags."""
    check_model_keys(settings, where)
    if "lags" not in settings:
        raise InputError(f"{where} needs lags, such as lags = 4.")
    name = with_prior(settings)["prior"]
    check_names([name], PRIORS, "prior", where)
    for key in _prior_keys():
        if key in settings and key not in PRIORS[name].keys:
            takers = [other for other, prior in PRIORS.items() if key in prior.keys]
            raise InputError(
                f'{where}: the "{name}" prior takes no {key}. Remove it, or use "{takers[0]}".'
            )
    flag(settings.get("stable", False), "stable")
    if (listed := listed_lags(settings["lags"])) and "shrinkage" not in PRIORS[name].keys:
        raise InputError(
            f'{where}: the "{name}" prior has no evidence to choose the lags by. Give one number, '
            f'or use "{_DEFAULT_PRIOR}".'
        )
    given = {k: settings[k] for k in (*_SAMPLE_KEYS, *_SAMPLE_KEYS_OF_PRIORS) if k in settings}
    sample = build_sample(table, listed[-1] if listed else settings["lags"], **given)
    PRIORS[name].read(sample, with_prior(settings), EDITION)
    return sample


def fit_sample(
    sample: Sample,
    settings: Mapping[str, Any],
    earlier: Mapping[str, Any] | None = None,
    edition: int = EDITION,
) -> Fitted:
    """The posterior for a sample that `sample_of` made with the same settings.

    `earlier` are the `estimates` that the same fit found before, which saves searching for them.
    """
    started, settings = time.perf_counter(), with_prior(settings)
    prior, earlier, by_lags = PRIORS[settings["prior"]], earlier or {}, None
    known = settings | {k: earlier[k] for k in ("shrinkage", *DUMMY_KEYS) if earlier.get(k)}
    with computing():
        if listed := listed_lags(settings["lags"]):
            by_lags = earlier.get("evidence_by_lags")
            by_lags = by_lags or evidence_by_lags(sample, listed, prior, settings, edition)
            best = int(max(by_lags, key=by_lags.__getitem__))
            sample = with_lags(sample, best, settings.get("exclude", ()))
            settings["lags"] = listed
        if sample.burst and (sizes := earlier.get("pandemic")):
            burst = sample.burst._replace(scale=tuple(sizes["scale"]), decay=sizes["decay"])
            sample = dataclasses.replace(sample, burst=burst)
        estimate = prior.read(sample, known, edition)(Regression.of(sample))
        sample = dataclasses.replace(sample, burst=estimate.burst)
        mean = np.asarray(estimate.distribution.mean().coefficients)
        outliers = outlier_warnings(sample, mean, "pandemic" in prior.keys)
    warnings = [*sample.warnings, *outdated(sample, settings, edition), *edges.on_burst(sample)]
    warnings += [] if "shrinkage" in settings else edges.on_shrinkage(estimate.shrinkage)
    return Fitted(
        sample.variables,
        sample.lags,
        estimate.distribution,
        sample,
        plain(settings),
        estimate.shrinkage,
        estimate.log_evidence,
        time.perf_counter() - started,
        (*warnings, *outliers),
        dict(estimate.dummies),
        by_lags,
    )


def outdated(sample: Sample, settings: Mapping[str, Any], edition: int) -> list[str]:
    """A warning if that edition of the priors gives this model another posterior than today's."""
    if edition > 1 or not sample.own_regressors or with_prior(settings)["prior"] == "flat":
        return []
    return [
        "This run keeps the prior that it began with, which shrinks an exogenous regressor by its "
        "units. Run it in a new folder for the corrected prior."
    ]
