"""From a table and the settings of [model] to a posterior."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from jsvar.data import Sample, Table, build_sample
from jsvar.numerics.precision import computing
from jsvar.posteriors.outliers import outlier_warnings
from jsvar.posteriors.posterior import Fitted, Shrinkage
from jsvar.posteriors.priors import EDITION, PRIORS
from jsvar.posteriors.regression import Regression
from jsvar.posteriors.shrinkage import HIGHEST, LOWEST
from jsvar.support.errors import InputError, check_names
from jsvar.support.jsonable import plain

_DEFAULT_PRIOR = "asymmetric"
_SAMPLE_KEYS = ("exogenous", "trend", "seasonal", "exclude", "instruments")


def _prior_keys() -> list[str]:
    return list(dict.fromkeys(key for prior in PRIORS.values() for key in prior.keys))


def check_model_keys(settings: Mapping[str, Any], where: str) -> None:
    check_names(settings, ("lags", "prior", *_SAMPLE_KEYS, *_prior_keys()), "key", where)


def with_prior(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, with the default prior spelt out."""
    return {"prior": _DEFAULT_PRIOR, **settings}


def named_columns(settings: Mapping[str, Any], *keys: str) -> list[str]:
    """The columns that these keys name, before the keys are checked."""
    values = [settings.get(key) for key in keys]
    lists = [[v] if isinstance(v, str) or not np.iterable(v) else list(v) for v in values]
    return [str(name) for each in lists for name in each if isinstance(name, str) and name.strip()]


def sample_of(table: Table, settings: Mapping[str, Any], where: str = "fit") -> Sample:
    """Check the settings, and lay the table out for them."""
    check_model_keys(settings, where)
    if "lags" not in settings:
        raise InputError(f"{where} needs lags, such as lags = 4.")
    name = with_prior(settings)["prior"]
    check_names([name], PRIORS, "prior", where)
    for key in _prior_keys():
        if key in settings and key not in PRIORS[name].keys:
            takers = [other for other, prior in PRIORS.items() if key in prior.keys]
            widest = max(takers, key=lambda other: len(PRIORS[other].keys))
            raise InputError(
                f'{where}: the "{name}" prior takes no {key}. Remove it, or use "{widest}".'
            )
    given = {key: settings[key] for key in _SAMPLE_KEYS if key in settings}
    sample = build_sample(table, settings["lags"], **given)
    PRIORS[name].read(sample, settings, EDITION)
    return sample


def fit_sample(
    sample: Sample, settings: Mapping[str, Any], best: Shrinkage = None, edition: int = EDITION
) -> Fitted:
    """The posterior for a sample that `sample_of` made with the same settings.

    `best` is the shrinkage that the same fit found before, which saves searching for it.
    """
    started, settings = time.perf_counter(), with_prior(settings)
    known = settings if best is None else settings | {"shrinkage": best}
    with computing():
        estimate = PRIORS[settings["prior"]].read(sample, known, edition)(Regression.of(sample))
        outliers = outlier_warnings(sample, np.asarray(estimate.distribution.mean().coefficients))
    edge = () if "shrinkage" in settings else _at_the_edge(estimate.shrinkage)
    return Fitted(
        sample.variables,
        sample.lags,
        estimate.distribution,
        sample,
        plain(settings),
        estimate.shrinkage,
        estimate.log_evidence,
        time.perf_counter() - started,
        (*sample.warnings, *outdated(sample, settings, edition), *edge, *outliers),
    )


def outdated(sample: Sample, settings: Mapping[str, Any], edition: int) -> list[str]:
    """A warning if that edition of the priors gives this model another posterior than today's."""
    if edition > 1 or not sample.own_regressors or with_prior(settings)["prior"] == "flat":
        return []
    return [
        "This run keeps the prior that it began with, which shrinks an exogenous regressor by its "
        "units. Run it in a new folder for the corrected prior."
    ]


def _at_the_edge(chosen: Shrinkage) -> tuple[str, ...]:
    """A warning for each estimated shrinkage that ran towards an end of its range."""
    if chosen is None:
        return ()
    return tuple(
        f"The evidence has no interior maximum in shrinkage {name}".rstrip()
        + f". At {value:.2g}, the lags that it governs "
        + ("are held at their prior mean" if value < 1 else "are not shrunk")
        + ". Set shrinkage to choose otherwise."
        for name, value in (chosen if isinstance(chosen, dict) else {"": chosen}).items()
        if not 1e3 * LOWEST < value < HIGHEST / 10
    )
