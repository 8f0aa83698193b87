"""A prior on responses: the user's log weight for a finished draw."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.backend.lazy import Array, jax, jnp
from jsvar.backend.precision import float64
from jsvar.backend.trees import pytree, static
from jsvar.posteriors.contract import ReducedForm
from jsvar.posteriors.posterior import Fitted
from jsvar.support.errors import InputError
from jsvar.targets.weights.contract import Candidate, Term
from jsvar.var.responses import impulse_responses

if TYPE_CHECKING:
    from jsvar.targets.target import Target


class Draw(NamedTuple):
    """One draw as a prior on responses sees it, with variables and shocks in model order."""

    irf: Float[Array, "horizon+1 n m"]
    impact: Float[Array, "n m"]
    sigma: Float[Array, "n n"]
    coefficients: Float[Array, "k n"]


@pytree
class ResponsePrior(Term):
    """The user's log weight for a draw, and the last horizon that it sees."""

    function: Callable[[Draw], Float[Array, ""]] = static()
    horizon: int = static()
    is_users_code = True

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        lags = target.basis.lags
        return self.function(
            structural_draw(candidate.reduced, candidate.columns, self.horizon, lags)
        )


def structural_draw(
    reduced: ReducedForm, columns: Float[Array, "n m"], horizon: int, lags: int
) -> Draw:
    """B0 = L Q for the named columns of Q, with its responses."""
    impact = reduced.factor @ columns
    responses = impulse_responses(reduced.coefficients, impact, horizon, lags)
    return Draw(responses, impact, reduced.factor @ reduced.factor.T, reduced.coefficients)


def read_prior(
    function: Callable[[Draw], Array] | None, fitted: Fitted, m: int, horizon: int
) -> ResponsePrior | None:
    """The user's function for a model of m shocks, tried once without computing anything."""
    if function is None:
        return None
    if not callable(function):
        raise InputError("response_prior must be a function from a draw to its log weight.")
    reduced, columns = fitted.distribution.mean(), np.eye(len(fitted.variables), m)
    try:
        with float64():
            value = jax.eval_shape(
                lambda r, q: jnp.asarray(function(structural_draw(r, q, horizon, fitted.lags))),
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
