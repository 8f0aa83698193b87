"""The ways in from Python."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from jsvar.data import as_table
from jsvar.engine.devices import Choice, Devices
from jsvar.engine.progress import shows_progress
from jsvar.numerics.deferred import load
from jsvar.numerics.precision import computing
from jsvar.posteriors.fitting import fit_sample, named_columns, sample_of
from jsvar.posteriors.posterior import Posterior, fitted_of
from jsvar.posteriors.strength import weak_instruments
from jsvar.restrictions import build_scheme, scheme_warnings
from jsvar.results import Result
from jsvar.results.units import Cumulate, Scale
from jsvar.runs.config import read_model
from jsvar.runs.identification import result_of
from jsvar.runs.preparation import prepare
from jsvar.runs.recipes import by_search_alone
from jsvar.runs.refusals import check_size, check_units
from jsvar.runs.resuming import lead
from jsvar.runs.session import Session
from jsvar.runs.settings import Settings
from jsvar.samplers.keyed import KeySampler
from jsvar.support.locations import Location, as_path
from jsvar.support.warning import warn
from jsvar.targets.response_prior import Draw, read_prior

Shocks: TypeAlias = Mapping[str, Sequence[str]] | pd.DataFrame


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warn(message)


def fit(frame: pd.DataFrame, lags: int | Sequence[int], **model: Any) -> Posterior:
    """Estimate the reduced form.

    Args:
        frame: One column a series, in model order, and one row a period.
        lags: The number of lags. The first `lags` rows serve as initial values only. From a
            list, the one with the best evidence on a common sample is taken.
        **model: The other keys of a config's [model]: `prior`, `random_walk`, `shrinkage`,
            `scale`, `intercept_variance`, `sum_of_coefficients`, `single_unit_root`, `exogenous`,
            `trend`, `seasonal`, `exclude`, `instruments`, `pandemic`, `foreign`, `constant` and
            `stable`. Without `shrinkage`, the evidence is maximised.
    """
    settings: dict[str, Any] = {"lags": list(lags) if isinstance(lags, Iterator) else lags}
    for key, value in model.items():
        if value is not None:  # each is read more than once, which would use up a generator
            settings[key] = list(value) if isinstance(value, Iterator) else value
    table = as_table(
        frame,
        named_columns(settings, "exogenous", "random_walk", "foreign"),
        named_columns(settings, "instruments"),
    )
    fitted = fit_sample(sample_of(table, settings), settings)
    _warn([*table.surprises, *fitted.warnings])
    return Posterior(fitted)


def identify(
    posterior: Posterior,
    shocks: Shocks,
    *,
    method: str = Settings.method,
    draws: int = Settings.draws,
    seed: int = Settings.seed,
    max_seconds: float = Settings.max_seconds,
    horizon: int = Settings.horizon,
    rotation: str | None = None,
    cumulate: Cumulate = False,
    scale: Scale = None,
    response_prior: Callable[[Draw], Any] | None = None,
    progress: bool | None = None,
    devices: Choice = None,
) -> Result:
    """Draw from the posterior of the structural VAR.

    Args:
        posterior: From `fit` or `from_draws`.
        shocks: Each shock's list of restrictions, or a table of signs.
        method: "auto", "sequential", "cmy", "rwz", "cmy-unweighted" or "read".
        draws: How many equally weighted draws to return.
        seed: Fixes the result.
        max_seconds: The most time to search. At that limit the result holds the draws found so
            far, `summary["complete"]` is false, and a warning says what fails most.
        horizon: The last horizon of the responses; 0 is impact.
        rotation: "joint", the default, lets the restrictions reweight the reduced form. Under
            "conditional" every reduced form that admits them counts once.
        cumulate: True, or the variables whose responses are summed over horizons by default.
        scale: Default sizes of shocks, such as {"monetary": ("tbill", 0.25)}. Both hold for
            `responses`, its figure and the files. `irf` stays as it is.
        response_prior: A JAX function from one draw to a log weight. The draw has the arrays
            `irf` (horizon, variable, shock), `impact`, `sigma` and `coefficients`.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        devices: A count, or a list of JAX devices. By default, the one that `jax.default_device`
            has set, or else every GPU, or else every core.
    """
    cumulate = list(cumulate) if isinstance(cumulate, Iterator) else cumulate
    settings, fitted = (
        Settings(method, draws, seed, max_seconds, horizon, rotation, cumulate, scale),
        fitted_of(posterior),
    )
    scheme = build_scheme(shocks, fitted.variables, fitted.sample)
    check_units(scheme, settings)
    check_size(scheme, 1 + len(fitted.variables) * fitted.lags, settings)
    session = Session(devices=Devices(devices), progress=shows_progress(progress))
    with computing(), session.devices.as_default():
        prior = read_prior(response_prior, fitted, len(scheme.shocks), settings.horizon)
        prepared = prepare(fitted, scheme, settings, prior, devices=session.devices)
        result = result_of(prepared, session)
    told = fitted.warnings if "prior" in fitted.settings else ()  # by fit
    _warn([text for text in result.summary["warnings"] if text not in told])
    return result


def run(
    config: Location,
    out: Location | None = None,
    *,
    data: Location | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    devices: Choice = None,
) -> Result:
    """Run a config file, as `jsvar run` does. With `out`, checkpoint, resume and save there."""
    model = read_model(config, data, method=method, draws=draws, seed=seed, max_seconds=max_seconds)
    session = Session(devices=Devices(devices), progress=shows_progress(progress))
    result = lead(model, None if out is None else as_path(out), overwrite, session)
    if session.stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    _warn(result.summary["warnings"])
    return result


def build_sampler(
    posterior: Posterior,
    shocks: Shocks,
    *,
    method: str = Settings.method,
    seed: int = Settings.seed,
    rotation: str | None = None,
) -> KeySampler:
    """A pure function of one key, for `jax.jit` and `jax.vmap`, in JAX's current precision.

    It returns `impact` (n, m) and `log_weight`, which is minus infinity for a rejected candidate.
    For an exact method the mean weight is the probability that the restrictions hold. `seed`
    fixes the method's tuning.
    """
    settings, fitted = Settings(method, seed=seed, rotation=rotation), fitted_of(posterior)
    scheme = build_scheme(shocks, fitted.variables, fitted.sample)
    _warn([*scheme_warnings(scheme), *weak_instruments(fitted)])
    with computing():
        prepared = prepare(fitted, scheme, settings, recipe=by_search_alone(method))
    load()  # users pass the sampler to JAX themselves, so it must be known as a pytree
    return KeySampler(prepared.sampler, prepared.whole)
