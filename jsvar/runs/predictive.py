"""Draws of a reduced form alone, for forecasts that need no identification."""

from __future__ import annotations

import dataclasses
import inspect
import threading

import numpy as np
from jaxtyping import Float, UInt64

from jsvar.backend.platforms import in_threads
from jsvar.backend.precision import computing
from jsvar.data.observations import Latent
from jsvar.engine.devices import Devices
from jsvar.numerics import random_numpy
from jsvar.numerics.random import Stream, candidate_keys
from jsvar.posteriors.contract import Distribution, ReducedForm, shifted_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.results import Result
from jsvar.results.analysis.forecasts.request import Request, read_request
from jsvar.results.analysis.forecasts.units import Asked, read_units
from jsvar.results.draws import Draws
from jsvar.runs.model import model_on
from jsvar.runs.preparation import mixed
from jsvar.runs.run import Session, run
from jsvar.runs.spec import Spec
from jsvar.runs.warnings import warnings_of, why_stopped
from jsvar.support import limits
from jsvar.support.errors import InputError, warn, whole_number
from jsvar.support.jsonable import Section
from jsvar.var.roots import explosive_draws

MOST_TRIES = 1000  # for each stable draw
_BATCH_NUMBERS = 2**16  # of the coefficients that are drawn at a time


def _batch(
    distribution: Distribution, seed: int, indices: UInt64[np.ndarray, " b"], count: int
) -> ReducedForm:
    """Every `count` draws on end take stored states that lie evenly along the chains."""
    keys, chains = candidate_keys(seed, indices), distribution.chains
    if not chains:
        return shifted_draws(distribution, None, keys)[0]
    rounds, places = np.divmod(indices.astype(int), count)
    states = (places * chains.states // count + rounds) % chains.states
    variants = random_numpy.integer(keys, Stream.POSTERIOR, chains.variants)
    z = random_numpy.normal(keys, distribution.stream, np.arange(distribution.normals))
    return distribution.reduced_form(z, states * chains.variants + variants)


def reduced_draws(fitted: Fitted, count: int, seed: int) -> Draws:
    """With the Cholesky factor for the impact matrix, and no named shock."""
    kept, tried = list[dict[str, np.ndarray]](), 0

    size = max(_BATCH_NUMBERS // fitted.distribution.mean().coefficients.size, 8)

    def batch(indices: UInt64[np.ndarray, " b"]) -> dict[str, np.ndarray]:
        factor, _, coefficients, latent = _batch(fitted.distribution, seed, indices, count)
        arrays = {
            "impact": factor,
            "coefficients": coefficients,
            **(latent.arrays() if latent else {}),
        }
        if not fitted.stable:
            return arrays
        stable = ~explosive_draws(coefficients, factor, fitted.lags)
        return {name: array[stable] for name, array in arrays.items()}

    while (found := sum(len(each["impact"]) for each in kept)) < count:
        if tried > MOST_TRIES * (found + 10):
            raise InputError(
                f"Only {found:,} of {tried:,} draws are stable. Remove stable = true, or enter "
                "trending series as differences."
            )
        indices, tried = np.arange(tried, tried + count, dtype=np.uint64), tried + count
        with computing():
            kept += in_threads(batch, np.split(indices, range(size, count, size)))
    chosen = np.arange(count) * found // count
    arrays = {name: np.concatenate([each[name] for each in kept])[chosen] for name in kept[0]}
    impact, coefficients = arrays.pop("impact"), arrays.pop("coefficients")
    return _unnamed(fitted, impact, coefficients, Latent.of(arrays))


def _unnamed(
    fitted: Fitted,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    latent: Latent | None,
) -> Draws:
    return Draws(
        impact,
        coefficients,
        np.zeros((len(impact), 1, len(fitted.variables), 0)),
        fitted.variables,
        {},
        fitted.lags,
        fitted.sample,
        {"model": fitted.settings},
        latent,
    )


def drawn(
    fitted: Fitted,
    count: int,
    seed: int,
    devices: Devices,
    max_seconds: float = np.inf,
    stop: threading.Event | None = None,
) -> tuple[Fitted, Draws]:
    """The posterior after any Markov chains, with their warnings; and draws with no named shock.

    Equations have no reduced form apart from their shocks, so they take a search.
    """
    if not fitted.equations:
        fitted = mixed(fitted, count, seed, devices, max_seconds, stop)
        return fitted, reduced_draws(fitted, count, seed)
    sampler = {"draws": count, "seed": seed, "max_seconds": max_seconds}
    model = model_on(fitted, Spec({"sampler": sampler, "output": {"horizon": 0}}))
    if (outcome := run(model, stop=stop, session=Session(devices))).search.ending != "done":
        raise InputError(why_stopped(outcome))
    fitted = dataclasses.replace(fitted, warnings=tuple(warnings_of(outcome)))
    return fitted, _unnamed(fitted, *outcome.draws[:2], None)


def unidentified(
    fitted: Fitted, steps: int | None, paths: int, seed: int, options: Section, where: str
) -> Result:
    """What a Posterior's method `where` is asked of. Its options are read before any chain runs."""
    paths = whole_number(paths, f"{where}: paths", 1, limits.DRAWS)
    seed = whole_number(seed, f"{where}: seed", 0, 2**63 - 1)
    if fitted.sample is None:
        raise InputError(f"{where} needs the data. Give them to jsvar.from_draws, as data=.")
    if 16 * paths * fitted.sample.regressor_count * len(fitted.variables) > limits.ARRAY_BYTES:
        raise InputError(f"{where}: {paths:,} paths are too many for this model. Use fewer.")
    inspect.signature(getattr(Result, where)).bind(None, **options)
    request = Request(steps, **{key: options[key] for key in Request._fields if key in options})
    asked = Asked(**{key: options[key] for key in Asked._fields if key in options})
    read_request(request, fitted.sample, (), {}, where)
    read_units(fitted.sample, {}, asked, where)
    ready, draws = drawn(fitted, paths, seed, Devices())
    for warning in ready.warnings[len(fitted.warnings) :]:
        warn(warning)
    chains = ready.distribution.chains
    ess = min(paths, chains.states / ready.inefficiency) if chains else paths
    return Result(draws, {"ess": ess})
