"""One sweep of the chain, and runs of sweeps for several chains side by side.

The state z holds the hyperparameters, the scales and the filled cells. (A, Sigma) are drawn in
each sweep and then dropped, since they can be drawn again from z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from jsvar.backend.arrays import Either
from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.data.observations import Latent, Observations
from jsvar.numerics import random
from jsvar.posteriors.mcmc.gaps import Gaps, draw_gaps
from jsvar.posteriors.mcmc.hyperparameters import Sampled, draw_hyperparameters
from jsvar.posteriors.mcmc.regressions import Regressions, conditional_on, draw_equations
from jsvar.posteriors.mcmc.scales import Leapfrog, Scales, draw_scale, draw_volatility

MOST_SWEEPS = 64  # of one call


@pytree
class ChainModel:
    """All that a sweep needs of the data and the prior."""

    data: Observations  # the likelihood's rows
    periods: Int[Leaf, " t"]  # their places among those after the initial lags
    regressions: Regressions
    sampled: Sampled
    scales: Scales | None
    gaps: Gaps | None

    def columns(self, filled: Float[Array, " gaps"]) -> Float[Array, "t k+n"]:
        """z_t = (x_t, y_t)."""
        y, x, _ = self.data.at(Latent(filled))
        return jnp.hstack([x, y])

    def scale(self, state: State) -> Float[Array, " t"]:
        """s_t in the likelihood's rows."""
        return state.scale[self.periods] if self.scales else self.data.scale


class State(NamedTuple):
    """z. An array is empty if the model has no such part. In NumPy, other axes may come first."""

    point: Float[Either, " 6"]  # the logs of the prior's hyperparameters
    free: Float[Either, " 7"]  # the parameters of s_t, unbounded
    log_variance: Float[Either, " T"]  # g
    scale: Float[Either, " T"]
    filled: Float[Either, " gaps"]


class Tuning(NamedTuple):
    sizes: Float[Leaf, " 6"]  # of the Metropolis steps
    leapfrog: Leapfrog


class Acceptance(NamedTuple):
    metropolis: Float[Either, "2 6"]  # the steps accepted and tried, along each axis
    hamiltonian: Float[Either, ""]  # the probability


def sweep(
    key: PRNGKeyArray, model: ChainModel, tuning: Tuning, number: Int[Array, ""], state: State
) -> tuple[State, Acceptance]:
    """Draw the hyperparameters, (A, Sigma), the scales and the gaps, each given the rest.

    The first have (A, Sigma) integrated out, and the scales' parameters have lambda integrated out.
    """
    keys, data = random.subkeys(key, jnp.arange(6)), model.columns(state.filled)
    conditional = conditional_on(model.regressions, data, model.scale(state), keys[0])
    given = state.point, model.sampled, tuning.sizes, number
    point, posterior, counts = draw_hyperparameters(keys[1], conditional, *given)
    state, acceptance = state._replace(point=point), jnp.ones(())
    equations = draw_equations(keys[2], posterior)
    if scales := model.scales:
        squares = jnp.square(data @ equations.T).sum(axis=1)
        q = jnp.zeros(len(scales.used)).at[model.periods].set(squares, unique_indices=True)
        now = q, state.free, state.log_variance
        free, g, acceptance = draw_volatility(keys[3], scales, tuning.leapfrog, *now)
        scale = draw_scale(keys[4], scales, q, free, g)
        state = state._replace(free=free, log_variance=g, scale=scale)
    if gaps := model.gaps:
        shocks = model.columns(gaps.start) @ equations.T
        state = state._replace(
            filled=draw_gaps(keys[5], gaps, equations, shocks, model.scale(state))
        )
    return state, Acceptance(counts, acceptance)


def run_chains(
    model: ChainModel,
    tuning: Tuning,
    first: Int[Array, ""],
    count: Int[Array, ""],
    keys: UInt32[Array, "chains 2"],
    states: State,
) -> tuple[State, Acceptance]:
    """Each chain's states and acceptance in `count` sweeps, with an axis of `MOST_SWEEPS` second.

    A sweep's key comes from its chain's and its number, so it doesn't matter how a run is cut up.
    """

    def one(key: PRNGKeyArray, state: State) -> tuple[State, Acceptance]:
        def step(i: Array, so_far: tuple[State, tuple]) -> tuple[State, tuple]:
            found = sweep(random.subkeys(key, first + i), model, tuning, first + i, so_far[0])
            return found[0], jax.tree.map(lambda a, b: a.at[i].set(b), so_far[1], found)

        nothing = state, Acceptance(np.zeros((2, len(state.point))), np.zeros(()))
        empty = jax.tree.map(lambda x: jnp.zeros((MOST_SWEEPS, *x.shape)), nothing)
        return lax.fori_loop(0, count, step, (state, empty))[1]

    return jax.vmap(one)(keys, states)


def antithetic_equations(
    model: ChainModel, keys: UInt32[Array, "b 2"], states: State
) -> Float[Array, "b 2 n k+n"]:
    """For each state, a fresh draw of Gamma and its antithetic twin."""

    def one(key: PRNGKeyArray, state: State) -> Float[Array, "2 n k+n"]:
        keys, data = random.subkeys(key, jnp.arange(2)), model.columns(state.filled)
        given = conditional_on(model.regressions, data, model.scale(state), keys[0])(state.point)
        return jax.vmap(lambda sign: draw_equations(keys[1], given, sign))(np.array([1.0, -1.0]))

    return jax.vmap(one)(keys, states)
