"""The prior's hyperparameters, by Metropolis steps with (A, Sigma) integrated out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics import random
from jsvar.posteriors.hyper.hyperprior import GAMMAS, HIGHEST_COVARIANCE, LOWEST_COVARIANCE
from jsvar.posteriors.mcmc.regressions import HYPERPARAMETERS, WEIGHT, Conditional


@pytree
class Sampled:
    """Which coordinates of a point are drawn. The others keep the values that were given."""

    axes: Int[Leaf, " 6"]  # the first `count` of them
    count: Int[Leaf, ""]
    period: Int[Leaf, ""]  # the sweeps in which each of those gets one step


def log_prior(point: Float[Array, " 6"], axis: Int[Array, ""]) -> Float[Array, ""]:
    """The density of one coordinate, which is a log, up to a constant.

    The root of a shrinkage and a dummy prior's looseness are Gamma (Giannone, Lenza and Primiceri
    2015): with the mode m and the rate r, log x has (1 + r m) log x - r x. e and c are flat.
    """
    (mode, sd), logs = GAMMAS[[0, 0, 1, 2]].T, point[:WEIGHT] * np.array([0.5, 0.5, 1, 1])
    rate = (mode + np.sqrt(mode**2 + 4 * sd**2)) / (2 * sd**2)
    low, high, covariance = np.log(LOWEST_COVARIANCE), np.log(HIGHEST_COVARIANCE), point[WEIGHT:]
    flat = jnp.where((low <= covariance) & (covariance <= high), 0, -jnp.inf)
    return jnp.append((1 + rate * mode) * logs - rate * jnp.exp(logs), flat)[axis]


def draw_hyperparameters(
    key: PRNGKeyArray,
    conditional: Callable[[Float[Array, " 6"]], Conditional],
    point: Float[Array, " 6"],
    sampled: Sampled,
    sizes: Float[Array, " 6"],
    sweep: Int[Array, ""],
) -> tuple[Float[Array, " 6"], Conditional, Float[Array, "2 6"]]:
    """Random-walk steps on p(point) p(data | point), one coordinate at a time.

    A step is uniform between 1/2 and 3/2 of its size, either way, since small ones are wasted (Yang
    and Rodriguez 2013). Also returns the posterior at the new point, and how many steps were
    accepted and tried along each axis.
    """
    uniforms = random.uniform(key, random.Stream.CHAIN_UNIFORM, (HYPERPARAMETERS + 1, 2))

    first, last = (each * sampled.count // sampled.period for each in (sweep, sweep + 1))

    def step(i: Array, state: tuple[Array, Conditional, Array]) -> tuple[Array, Conditional, Array]:
        (point, now, counts), (u, threshold) = state, uniforms[i]
        axis = sampled.axes[(first + i) % jnp.maximum(sampled.count, 1)]
        along = (jnp.arange(HYPERPARAMETERS) == axis) & (i > 0)  # the first only evaluates
        trial = point + along * sizes * (2 * u - 1 + jnp.sign(2 * u - 1) / 2)
        new = conditional(trial)
        gain = new.log_evidence - now.log_evidence + log_prior(trial, axis) - log_prior(point, axis)
        accepted = (i == 0) | (jnp.log(threshold) < gain)
        point, now = jax.tree.map(
            lambda *two: jnp.where(accepted, *two), (trial, new), (point, now)
        )
        return point, now, counts + jnp.stack([along & accepted, along])

    empty = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(conditional, point))
    return lax.fori_loop(0, last - first + 1, step, (point, empty, jnp.zeros((2, len(point)))))
