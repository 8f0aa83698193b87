"""The ways in from Python."""

import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jsvar.data import as_table
from jsvar.numerics.precision import computing
from jsvar.numerics.trees import cast, pytree
from jsvar.posteriors.distribution import Distribution, Posterior
from jsvar.posteriors.fitting import fit_sample, sample_of
from jsvar.restrictions import Scheme, build_scheme, scheme_warnings
from jsvar.results import Result
from jsvar.runs import resuming as runs
from jsvar.runs.config import read_model
from jsvar.runs.identification import Identification, Session, check_size
from jsvar.runs.settings import Settings
from jsvar.samplers.contract import Sampler, finished_draw
from jsvar.support.errors import InputError
from jsvar.support.locations import Location, as_path
from jsvar.targets.target import Draw, ResponsePrior, structural_draw

Shocks: TypeAlias = Mapping[str, Sequence[str]] | pd.DataFrame


def _warn(messages: Sequence[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def shows_progress(progress: bool | None) -> bool:
    """By default, in a terminal and in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress


def fit(frame: pd.DataFrame, lags: int, **model: Any) -> Posterior:
    """Estimate the reduced form.

    Args:
        frame: One column a series, in model order, and one row a period.
        lags: The number of lags. The first `lags` rows serve as initial values only.
        **model: The other keys of a config's [model]: `prior`, `random_walk`, `shrinkage`,
            `scale`, `intercept_variance`, `sum_of_coefficients`, `single_unit_root`, `exogenous`,
            `trend`, `seasonal` and `exclude`. Without `shrinkage`, the evidence is maximised.
    """
    settings = {"lags": lags} | {key: value for key, value in model.items() if value is not None}
    table = as_table(frame)
    posterior = fit_sample(sample_of(table, settings), settings)
    _warn([*table.surprises, *posterior._warnings])
    return posterior


def _scheme(posterior: Posterior, shocks: Shocks) -> Scheme:
    if not isinstance(posterior, Posterior):
        kind = type(posterior).__name__
        raise InputError(
            f"posterior must come from jsvar.fit or jsvar.from_draws, not be a {kind}."
        )
    return build_scheme(shocks, posterior.variables, posterior._sample)


def _prior(
    function: Callable[[Draw], Any] | None, posterior: Posterior, m: int, horizon: int
) -> ResponsePrior | None:
    if function is None:
        return None
    if not callable(function):
        raise InputError("response_prior must be a function from a draw to its log weight.")
    reduced, columns = posterior._distribution.mean(), np.eye(len(posterior.variables), m)
    try:
        value = jax.eval_shape(
            lambda r, q: jnp.asarray(function(structural_draw(r, q, horizon, posterior.lags))),
            reduced,
            columns,
        )
    except jax.errors.JAXTypeError as error:
        raise InputError(
            "response_prior must be written with jax.numpy, with jnp.where in place of if."
        ) from error
    if value.shape != () or not jnp.issubdtype(value.dtype, jnp.floating):
        raise InputError(
            "response_prior must return one real number, the log weight, not "
            f"{value.dtype} of shape {value.shape}."
        )
    # A new function each time: code compiled for an earlier call has that call's globals in it.
    return ResponsePrior(lambda draw: function(draw), horizon)


def identify(
    posterior: Posterior,
    shocks: Shocks,
    *,
    method: str = Settings.method,
    draws: int = Settings.draws,
    seed: int = Settings.seed,
    max_seconds: float = Settings.max_seconds,
    horizon: int = Settings.horizon,
    response_prior: Callable[[Draw], Any] | None = None,
    progress: bool | None = None,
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
        response_prior: A JAX function from one draw to a log weight. The draw has the arrays
            `irf` (horizon, variable, shock), `impact`, `sigma` and `coefficients`.
        progress: Whether to show a progress bar; by default in a terminal or notebook.
    """
    settings, scheme = (
        Settings(method, draws, seed, max_seconds, horizon),
        _scheme(posterior, shocks),
    )
    n, m = len(scheme.variables), len(scheme.shocks)
    check_size(n, m, 1 + n * posterior.lags, settings)
    with computing():
        prior = _prior(response_prior, posterior, m, settings.horizon)
        session = Session(progress=shows_progress(progress))
        result = Identification(posterior, scheme, settings, prior).result(session)
    _warn([text for text in result.summary["warnings"] if text not in posterior._warnings])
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
) -> Result:
    """Run a config file, as `jsvar run` does. With `out`, checkpoint, resume and save there."""
    model = read_model(config, data, method=method, draws=draws, seed=seed, max_seconds=max_seconds)
    session = Session(progress=shows_progress(progress))
    result = runs.lead(model, None if out is None else as_path(out), overwrite, session)
    if session.stop.is_set():
        raise KeyboardInterrupt  # all is saved, and a script must not run on as if it were done
    _warn(result.summary["warnings"])
    return result


class Candidate(NamedTuple):
    impact: Float[Array, "n m"]
    log_weight: Float[Array, ""]


class FullCandidate(NamedTuple):
    impact: Float[Array, "n n"]  # the named shocks first
    coefficients: Float[Array, "k n"]
    log_weight: Float[Array, ""]


@pytree
class KeySampler:
    """A pure function from one key to one weighted candidate."""

    _sampler: Sampler
    _whole: Distribution

    def __call__(self, key: PRNGKeyArray) -> Candidate:
        sampler = cast(self._sampler)
        with jax.default_matmul_precision("highest"):
            rotation, log_weight = sampler.propose(key)
            columns = rotation[:, : len(sampler.target.rows.weights)]
            return Candidate(sampler.target.reduced_form(key)[0].factor @ columns, log_weight)

    def full(self, key: PRNGKeyArray) -> FullCandidate:
        """The same candidate with all n columns and its coefficients, at a higher cost."""
        sampler = cast(self._sampler)
        with jax.default_matmul_precision("highest"):
            rotation, log_weight = sampler.propose(key)
            impact, coefficients = finished_draw(sampler.target, cast(self._whole), key, rotation)
            return FullCandidate(impact, coefficients, log_weight)


def build_sampler(
    posterior: Posterior,
    shocks: Shocks,
    *,
    method: str = Settings.method,
    seed: int = Settings.seed,
) -> KeySampler:
    """A pure function of one key, for `jax.jit` and `jax.vmap`, in JAX's current precision.

    It returns `impact` (n, m) and `log_weight`, which is minus infinity for a rejected candidate.
    For an exact method the mean weight is the probability that the restrictions hold. `seed`
    fixes the method's tuning.
    """
    settings, scheme = Settings(method, seed=seed), _scheme(posterior, shocks)
    _warn(scheme_warnings(scheme))
    with computing():
        built = Identification(posterior, scheme, settings)
    return KeySampler(built.sampler, built.whole)
