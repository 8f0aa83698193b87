"""From a table and the settings of [model] to a posterior."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.data import Table, build_sample
from jsvar.data.sample import Sample
from jsvar.numerics.precision import computing
from jsvar.posteriors import asymmetric, flat, minnesota, shrinkage
from jsvar.posteriors.distribution import Distribution, Posterior
from jsvar.posteriors.regression import Beliefs, Regression, autoregression_variances
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number
from jsvar.support.jsonable import plain

_SAMPLE_KEYS = ("exogenous", "trend", "seasonal", "exclude")
_SHRINKING_KEYS = ("random_walk", "shrinkage", "scale", "intercept_variance")
_DUMMY_KEYS = ("sum_of_coefficients", "single_unit_root")
_PRIOR_KEYS = {
    "asymmetric": _SHRINKING_KEYS,
    "minnesota": _SHRINKING_KEYS + _DUMMY_KEYS,
    "flat": (),
}
MODEL_KEYS = ("lags", "prior", *_SAMPLE_KEYS, *_SHRINKING_KEYS, *_DUMMY_KEYS)


def sample_of(table: Table, settings: Mapping[str, Any], where: str = "fit") -> Sample:
    """Check the settings, and lay the table out for them."""
    check_names(settings, MODEL_KEYS, "key", where)
    if "lags" not in settings:
        raise InputError(f"{where} needs lags, such as lags = 4.")
    prior = settings.get("prior", "asymmetric")
    check_names([prior], _PRIOR_KEYS, "prior", where)
    for key in _SHRINKING_KEYS + _DUMMY_KEYS:
        if key in settings and key not in _PRIOR_KEYS[prior]:
            raise InputError(
                f'{where}: the "{prior}" prior takes no {key}. Remove it, or use "minnesota".'
            )
    given = {key: settings[key] for key in _SAMPLE_KEYS if key in settings}
    sample = build_sample(table, settings["lags"], **given)
    _read_prior(sample, settings)
    return sample


def _random_walk(value: Any, variables: Sequence[str]) -> Bool[np.ndarray, " n"]:
    if isinstance(value, str) and value in ("all", "none"):
        return np.full(len(variables), value == "all")
    if isinstance(value, str | Mapping) or not np.iterable(value):
        raise InputError(f'random_walk must be "all", "none" or a list of names, not {value!r}.')
    names = list(value)
    check_names(names, variables, "variable", "random_walk")
    return np.array([name in names for name in variables])


def _scale(value: Any, sample: Sample) -> Float[np.ndarray, " n"]:
    n = len(sample.variables)
    if value is not None:
        if isinstance(value, str | Mapping) or not np.iterable(value) or len(list(value)) != n:
            raise InputError(f"scale must be a list of {n} variances, one for each variable.")
        return np.array([positive_number(entry, "Each scale") for entry in value])
    scale = autoregression_variances(sample)
    exact = scale <= 1e-20 * sample.series.to_numpy().var(axis=0)
    if exact.any():
        raise InputError(
            f'"{sample.variables[exact.argmax()]}" follows its own four lags exactly, as a trend '
            "or a seasonal pattern does. Drop it, or list it under exogenous."
        )
    return scale


def _own_and_cross(value: Any) -> Float[np.ndarray, " 2"]:
    if isinstance(value, Mapping):
        check_names(value, ("own", "cross"), "key", "shrinkage")
    if not isinstance(value, Mapping) or len(value) != 2:
        raise InputError(
            "The asymmetric prior takes two numbers, such as shrinkage = { own = 0.2, "
            f"cross = 0.002 }}, not {value!r}. Leave it out to maximise the evidence."
        )
    return np.array([positive_number(value[key], f"shrinkage {key}") for key in ("own", "cross")])


class _Prior(NamedTuple):
    beliefs: Beliefs
    shrinkage: Any  # None to maximise the evidence
    dummies: list[float | None]


def _read_prior(sample: Sample, settings: Mapping[str, Any]) -> _Prior | None:
    """The checked settings of a shrinkage prior; None for the flat one."""
    name, given = settings.get("prior", "asymmetric"), settings.get("shrinkage")
    if name == "flat":
        return None
    n = len(sample.variables)
    k = 1 + n * sample.lags + sample.exogenous.shape[1]
    if name == "asymmetric" and 8 * n * (n + k) ** 2 > limits.ARRAY_BYTES:
        raise InputError(
            f"The asymmetric prior for {n} variables and {k} regressors needs more than "
            f'{limits.ARRAY_BYTES >> 30} GiB. Use fewer lags, or prior = "minnesota".'
        )
    if given is not None and name == "asymmetric":
        given = _own_and_cross(given)
    elif given is not None:
        given = positive_number(given, "The shrinkage of the minnesota prior")
    beliefs = Beliefs(
        _scale(settings.get("scale"), sample),
        _random_walk(settings.get("random_walk", "all"), sample.variables),
        positive_number(settings.get("intercept_variance", 100), "intercept_variance"),
    )
    dummies = [positive_number(settings[k], k) if k in settings else None for k in _DUMMY_KEYS]
    return _Prior(beliefs, given, dummies)


def _estimate(sample: Sample, settings: Mapping[str, Any]) -> tuple[Distribution, Any, Any]:
    """The posterior, the shrinkage and the log evidence."""
    data, prior = Regression.of(sample), _read_prior(sample, settings)
    if prior is None:
        return flat.flat(data), None, None
    beliefs, given, weights = prior
    if settings["prior"] == "minnesota":
        dummies = minnesota.dummy_observations(data, *weights)
        tightness = given or minnesota.best_shrinkage(data, dummies, beliefs)
        joint, evidence = minnesota.minnesota(data, dummies, beliefs, tightness)
        return joint, tightness, evidence
    pair = asymmetric.best_shrinkage(data, beliefs) if given is None else given
    equations, evidence = asymmetric.asymmetric(data, beliefs, pair)
    return equations, {"own": float(pair[0]), "cross": float(pair[1])}, evidence


def fit_sample(sample: Sample, settings: Mapping[str, Any]) -> Posterior:
    """The posterior for a sample that `sample_of` made with the same settings."""
    started = time.perf_counter()
    settings = {"prior": "asymmetric", **settings}
    with computing():
        distribution, chosen, evidence = _estimate(sample, settings)
    warnings = []
    if chosen is not None and "shrinkage" not in settings:
        for name, value in (chosen if isinstance(chosen, dict) else {"": chosen}).items():
            if not 1e3 * shrinkage.LOWEST < value < shrinkage.HIGHEST / 10:
                warnings.append(
                    f"The evidence has no interior maximum in shrinkage {name}".rstrip()
                    + f". At {value:.2g}, the lags that it governs "
                    + ("are held at their prior mean" if value < 1 else "are not shrunk")
                    + ". Set shrinkage to choose otherwise."
                )
    return Posterior(
        sample.variables,
        sample.lags,
        distribution,
        sample,
        plain(settings),
        chosen,
        evidence,
        time.perf_counter() - started,
        warnings,
    )
