"""The ways in from Python."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from jsvar.backend.lazy import Array, load
from jsvar.backend.precision import computing
from jsvar.data import as_table
from jsvar.engine.checkpoint import Options, Provenance
from jsvar.engine.cluster.cluster import of_client
from jsvar.engine.devices import Choice, Devices
from jsvar.posteriors.diagnostics import weak_instruments
from jsvar.posteriors.fitting import fit_sample, gap_rule, named_columns, sample_of
from jsvar.posteriors.posterior import EQUATIONS
from jsvar.posteriors.public import Posterior, fitted_of
from jsvar.restrictions import scheme_warnings
from jsvar.results import Result
from jsvar.results.units import Cumulate, Scale
from jsvar.runs import run as runs
from jsvar.runs.check import Check
from jsvar.runs.model import model_on, read_model, scheme_of, zero_impacts
from jsvar.runs.preparation import prepare
from jsvar.runs.rejections import on_rejections
from jsvar.runs.resume import run_in
from jsvar.runs.spec import Settings, Spec
from jsvar.runs.summary import result_of
from jsvar.samplers.keyed import KeySampler
from jsvar.support.errors import InputError, warn
from jsvar.support.events import progress_bar, shows_progress
from jsvar.support.files import Location, as_path
from jsvar.support.jsonable import Section
from jsvar.targets.weights.response_prior import Draw

Shocks: TypeAlias = Mapping[str, Sequence[str]] | pd.DataFrame


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warn(message)


def fit(
    frame: pd.DataFrame,
    lags: int | Sequence[int],
    *,
    equations: Section | None = None,
    **model: Any,
) -> Posterior:
    """Estimate the reduced form y_t = a_0 + A_1 y_{t-1} + ... + A_p y_{t-p} + u_t.

    Args:
        frame: One column a series, in model order, and one row a period. Dates may be its index or
            a column.
        lags: The number of lags, which is required. From a list, such as [1, 2, 4], the one with
            the highest marginal likelihood on a common sample is taken, under any prior but "flat".
            The sample's first rows serve only as lags.
        equations: A config's [equations], as a dict: each structural equation by the name of its
            shock, and the list "priors" (Baumeister and Hamilton 2015). `identify` and
            `build_sampler` then take no shocks.
        **model: The other keys of a config's [model], as below. A key that the prior doesn't use is
            refused.

    Keyword Args:
        prior: "minnesota" is the natural conjugate prior, and suits most models. "glp" is that with
            both dummy priors, estimated as by Giannone, Lenza and Primiceri (2015). "flat" centres
            on least squares. The default, "asymmetric", is that of Chan (2022). It depends on the
            variables' order, and warns of that unless you name it.
        covariance: "estimated" lets the marginal likelihood choose the prior on the errors'
            covariance, under "minnesota" or "glp". The default, "fixed", makes a large model's
            shocks too small.
        random_walk: The variables whose first own lag has prior mean 1, not 0: "all", the default,
            "none" or a list. Leave out series in growth rates.
        shrinkage: The prior variance of the lags: {"own": 0.2, "cross": 0.002} under "asymmetric",
            and otherwise one number. By default it maximises the marginal likelihood; beside
            equations it is 0.04.
        scale: The prior's error variance for each variable. By default, that of an AR(4).
        intercept_variance: The prior variance of the intercept and the regressors' coefficients,
            in units of the error variance. The default is 100.
        sum_of_coefficients: The looseness of the dummy prior that each random walk has a unit root
            of its own. It is off under "minnesota" and estimated under "glp", unless it is given.
            False switches it off.
        single_unit_root: The looseness of the dummy prior that the series share a trend. It is off
            or estimated as `sum_of_coefficients` is.
        exogenous: A list of series that enter each equation at their current value, and get no
            equation of their own.
        trend: True adds a linear trend.
        seasonal: True adds a dummy for each quarter or month but the first.
        exclude: Periods to leave out of the likelihood, such as ["2020Q1..2020Q4"].
        instruments: A list of series that are external instruments. They may have gaps.
        pandemic: The period in which the errors' size jumps, to decay afterwards, such as
            "2020-03" (Lenza and Primiceri 2022).
        foreign: A list of the first variables, whose equations then have no lags of the others.
            Only "asymmetric" takes it.
        constant: False leaves the intercept out.
        stable: True rejects draws with a root outside the unit circle. By default they are kept.
        prior_only: True draws the reduced form from its prior, with any dummy observations, at the
            hyperparameters that the data choose. It shows what the prior and the restrictions say
            by themselves.
        gaps: "estimate" draws the empty cells: holes, late starts and a ragged end. The default is
            "refuse".
        aggregate: The series of a lower frequency, and what each figure is of the periods within:
            "mean", "sum", "last" or "growth", as in {"gdp": "mean"}. It implies `gaps`.
        volatility: "stochastic" for a volatility that changes, and is common to all shocks. The
            default is "constant".
        errors: "t" for Student's t errors, whose size can jump in any period. The default is
            "normal".
        hyperparameters: "sampled" draws the prior's settings that you don't give, such as the
            shrinkage. The default, "mode", holds them at their best values. `gaps`, `aggregate`, a
            stochastic volatility and t errors imply "sampled".
        kappa: The weight of the prior on the variances of the equations' shocks, which is that of
            2 kappa periods. The default is 2.
        persistence: The prior mean of each `random_walk` variable's first own lag, beside
            equations. The default is 1.
        early: Gives the equations' first periods less weight, as in {"until": "1975-01",
            "weight": 0.5}. They then count as part of the prior, and scale it.

    Returns:
        The posterior, for `identify` or `build_sampler`. Under the five keys from `gaps` on it
        needs Markov chains, which those calls run, with their own seed.

    Example:
        >>> import jsvar
        >>> frame = jsvar.simulate(0, variables=3, lags=1).data
        >>> posterior = jsvar.fit(frame, lags=2, prior="minnesota", random_walk="none")
        >>> posterior.variables, posterior.lags
        (('y1', 'y2', 'y3'), 2)
    """
    settings: dict[str, object] = {"lags": list(lags) if isinstance(lags, Iterator) else lags}
    for key, value in (model | {EQUATIONS: equations}).items():
        if value is not None:  # each is read more than once, which would use up a generator
            settings[key] = list(value) if isinstance(value, Iterator) else value
    table = as_table(
        frame,
        named_columns(settings, "exogenous", "random_walk", "foreign"),
        named_columns(settings, "instruments"),
        gap_rule(settings),
    )
    fitted = fit_sample(sample_of(table, settings), settings)
    if equations is not None:
        scheme_of(None, settings, fitted.variables, fitted.sample)
    _warn([*table.surprises, *fitted.warnings])
    return Posterior(fitted)


def identify(
    posterior: Posterior,
    shocks: Shocks | None = None,
    *,
    method: str = Settings.method,
    draws: int = Settings.draws,
    seed: int = Settings.seed,
    max_seconds: float = Settings.max_seconds,
    horizon: int = Settings.horizon,
    rotation: str | None = None,
    cumulate: Cumulate = False,
    scale: Scale = None,
    labels: Mapping[str, str] | None = None,
    response_prior: Callable[[Draw], Array] | None = None,
    progress: bool | None = None,
    devices: Choice = None,
    client: Any = None,
) -> Result:
    """Draw from the posterior of the structural VAR.

    Args:
        posterior: From `fit` or `from_draws`.
        shocks: Each shock's list of restrictions, or a DataFrame of signs. A posterior with
            `equations` takes none.
        method: The sampler: "sequential", "cmy", "rwz", "cmy-unweighted" or "read"; and for
            equations, "mixture". "auto" chooses an exact one that suits the model.
        draws: How many equally weighted draws to deliver.
        seed: A whole number from 0 to 2**63 - 1, which fixes the result.
        max_seconds: The most time that one invocation searches and runs any Markov chains, without
            fitting, compiling and writing. At that limit the result holds the draws found so far,
            `complete` is false in its summary, and a warning says why. `inf` sets no limit.
        horizon: The last horizon of the responses; 0 is impact.
        rotation: "joint", the default, lets the restrictions reweight the reduced form. Under
            "conditional" every reduced form that admits them counts once. Method "read" implies it.
        cumulate: True, or a list of the variables whose responses are summed over horizons in
            tables, figures and files. The array `irf` stays as it is.
        scale: Sizes shocks by a response on impact, as in {"monetary": ("tbill", 0.25)}, in tables,
            figures and files. Otherwise a shock is one standard deviation, or of normal times.
        labels: What every figure calls variables and shocks, with their units, as in
            {"cpi": "Consumer prices, %"}. Tables keep the names.
        response_prior: A JAX function from one draw to a log weight. The draw has the arrays
            `irf` (horizon, variable, shock), `impact`, `sigma` and `coefficients`.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        devices: A count, or a list of JAX devices. By default, the one that `jax.default_device`
            has set, or else every GPU, or else every core.
        client: A `distributed.Client`, whose workers then do the search. They need this version of
            jsvar, and no files.

    Returns:
        The draws, with every analysis of them; see `Result`.

    Example:
        >>> import jsvar
        >>> posterior = jsvar.fit(jsvar.simulate(0, variables=3).data, lags=1, prior="flat")
        >>> result = jsvar.identify(posterior, {"demand": ["y1, y2 > 0 at 0..1"]}, draws=100)
        >>> bool((result.impact.sel(variable="y1") > 0).all())
        True
    """
    sampler = {"method": method, "draws": draws, "seed": seed, "max_seconds": max_seconds}
    output = {"horizon": horizon, "cumulate": cumulate, "scale": scale, "labels": labels}
    spec = Spec({"shocks": shocks, "sampler": sampler | {"rotation": rotation}, "output": output})
    fitted = fitted_of(posterior)
    model = model_on(fitted, spec, response_prior)
    with of_client(client) as cluster, progress_bar(shows_progress(progress)) as observer:
        session = runs.Session(Devices(devices), cluster)
        result = result_of(runs.run(model, observer, session=session))
    told = fitted.warnings if "prior" in fitted.settings else ()  # by fit
    _warn([text for text in result.summary["warnings"] if text not in told])
    return result


def run(
    config: Location | Section,
    out: Location | None = None,
    *,
    data: Location | pd.DataFrame | None = None,
    changes: Section | None = None,
    method: str | None = None,
    draws: int | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    devices: Choice = None,
    client: Any = None,
) -> Result:
    """Run a model's config, as `jsvar run` does.

    Args:
        config: A TOML file, or a dict of its sections, such as a result's `config`. A dict's paths
            are relative to the working folder, and its "data" may be a DataFrame.
        out: A folder in which to checkpoint, resume and save the run.
        data: A file or a DataFrame, in place of the files that [data] names. A DataFrame that
            has the model's variables, and not the columns they are made from, is taken as it is,
            with a warning.
        changes: New values by "section.key", such as {"model.lags": 2}. Each replaces the old one
            whole, and None removes it.
        method: The sampler, in place of the config's. `identify` describes these four.
        draws: The number of draws, in place of the config's.
        seed: The seed, in place of the config's.
        max_seconds: The most time to search, in place of the config's.
        overwrite: Whether another run in `out` may be replaced.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
        devices: A count, or a list of JAX devices. By default, every GPU, or else every core.
        client: A `distributed.Client`, whose workers then do the search. They need this version of
            jsvar, and no files.

    Returns:
        The draws, with every analysis of them; see `Result`.

    Example:
        >>> import jsvar
        >>> config = {
        ...     "data": jsvar.simulate(0, variables=3).data,
        ...     "model": {"lags": 1, "prior": "flat"},
        ...     "shocks": {"demand": ["y1, y2 > 0"]},
        ... }
        >>> result = jsvar.run(config, draws=100)
        >>> jsvar.run(result.config, changes={"model.lags": 2}).summary["lags"]
        2
    """
    if isinstance(out, pd.DataFrame):
        raise InputError(
            "The second argument is a folder for the results. Give data=frame instead."
        )
    given = {"method": method, "draws": draws, "seed": seed, "max_seconds": max_seconds}
    keywords = {f"sampler.{key}": value for key, value in given.items() if value is not None}
    model = read_model(Spec.of(config).with_data(data).with_changes(changes).with_changes(keywords))
    with of_client(client) as cluster, progress_bar(shows_progress(progress)) as observer:
        session = runs.Session(Devices(devices), cluster, overwrite=overwrite)
        stop = threading.Event()
        if out is None:
            result = result_of(runs.run(model, observer, stop, session))
        else:
            result = run_in(as_path(out), model, observer, stop, session)
    if stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    _warn(result.summary["warnings"])
    return result


def check(
    config: Location | Section,
    *,
    data: Location | pd.DataFrame | None = None,
    changes: Section | None = None,
) -> Check:
    """Read and fit a model, and say whether its restrictions can hold. Nothing is drawn.

    Args:
        config: A TOML file, or a dict of its sections, as for `run`.
        data: A file or a DataFrame, in place of the files that [data] names.
        changes: New values by "section.key", such as {"model.lags": 2}.

    Returns:
        An object that prints what `jsvar check` prints.

    Example:
        >>> import jsvar
        >>> config = {"model": {"lags": 1, "prior": "flat"}, "shocks": {"demand": ["y1, y2 > 0"]}}
        >>> found = jsvar.check(config, data=jsvar.simulate(0, variables=3).data)
        >>> print(str(found).splitlines()[-1].strip())
        demand: 2 restrictions; its set is not empty
    """
    return Check(Spec.of(config).with_data(data).with_changes(changes))


def build_sampler(
    posterior: Posterior,
    shocks: Shocks | None = None,
    *,
    method: str = Settings.method,
    seed: int = Settings.seed,
    rotation: str | None = None,
) -> KeySampler:
    """A pure function of one key, for `jax.jit` and `jax.vmap`, in JAX's current precision.

    Args:
        posterior: From `fit` or `from_draws`.
        shocks: Each shock's list of restrictions, or a DataFrame of signs. A posterior with
            `equations` takes none.
        method: As for `identify`.
        seed: Fixes the method's tuning, and any Markov chains. Candidates then come from their
            stored states, of which there are a few thousand.
        rotation: "joint", the default, or "conditional"; as for `identify`.

    Returns:
        The function. It gives `impact` (n, m) and `log_weight`, which is minus infinity for a
        rejected candidate. For an exact method the mean weight is the probability that the
        restrictions hold, times any soft lines' densities. Under equations only the weights' ratios
        count. Its method `full` gives all n columns and the coefficients too.

    Example:
        >>> import jax, jsvar
        >>> posterior = jsvar.fit(jsvar.simulate(0, variables=3).data, lags=1, prior="flat")
        >>> sampler = jsvar.build_sampler(posterior, {"demand": ["y1 > 0"]}, method="rwz")
        >>> batch = jax.jit(jax.vmap(sampler))(jax.random.split(jax.random.key(0), 64))
        >>> batch.impact.shape, round(float(jax.numpy.exp(batch.log_weight).mean()), 3)
        ((64, 3, 1), 0.5)
    """
    sampler = {"method": method, "seed": seed, "rotation": rotation, "draws": 1}
    model = model_on(fitted := fitted_of(posterior), Spec({"shocks": shocks, "sampler": sampler}))
    _warn(scheme_warnings(model.scheme))
    with computing():  # the compiling is the caller's own, so "auto" doesn't count it
        prepared = prepare(model, known=Provenance(method, Options(count_compiling=False)))
    _warn([text for text in prepared.fitted.warnings if text not in fitted.warnings])
    _warn([*weak_instruments(prepared.fitted), *on_rejections(prepared.fitted, model.scheme)])
    load()  # users pass the sampler to JAX themselves, so it must be known as a pytree
    held = zero_impacts(model.scheme)
    return KeySampler(prepared.sampler, prepared.problem.full, held if held.any() else None)
