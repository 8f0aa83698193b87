"""The errors' common scale, s_t^2 = exp(h_t) lambda_t, times the square of a volatility break's.

h = g - mean(g), for a stationary AR(1) g (Carriero, Clark and Marcellino 2016), and lambda_t is
InvGamma(nu/2, nu/2), which makes the errors Student's t. Both see the data only through
q_t = u_t' Sigma^-1 u_t. One Hamiltonian step moves g and all parameters with lambda integrated out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.data.volatility_break import scales as break_scales
from jsvar.numerics import random
from jsvar.numerics.gamma import gamma
from jsvar.posteriors.hyper.hyperprior import BETA

# Where the parameters have rho, the s.d. of g's innovations, nu, and the break's scales and decay.
PERSISTENCE, SD, FREEDOM, BREAK, DECAY = 0, 1, 2, slice(3, 6), 6
PARAMETERS = 7
_PERSISTENCE_BETA, _SD_SCALE, _FREEDOM_RATE = (20, 1.5), 0.5, 0.1


class Padding(NamedTuple):
    """Of arrays that go on beyond the sample, so that samples of several lengths share code."""

    count: UInt32[Leaf, ""]  # of the periods that are the sample's
    cosines: Float[Leaf, "T T"]  # their orthonormal DCT-II, and zeros


@pytree
class Scales:
    """The model of s_t, over the periods after the initial lags."""

    used: Float[Leaf, " T"]  # 1 in the likelihood, and otherwise 0
    ages: Int[Leaf, " T"] | None  # periods since a break began, if there is one
    variables: Float[Leaf, ""]  # n
    stochastic: bool = static()
    student: bool = static()
    padding: Padding | None = None

    @property
    def count(self) -> int | UInt32[Array, ""]:
        """Of the sample's periods."""
        return self.padding.count if self.padding else len(self.used)

    def within(self, values: Float[Array, " t"], other: float = 0) -> Float[Array, " t"]:
        """With `other` beyond the sample. The values are those of the last periods."""
        if not self.padding:
            return values
        return jnp.where(np.arange(len(self.used))[-len(values) :] < self.count, values, other)

    @property
    def sampled(self) -> np.ndarray:
        """Which of the parameters the model has."""
        return np.repeat([self.stochastic, self.student, self.ages is not None], [2, 1, 4])


class Leapfrog(NamedTuple):
    """The tuning of the Hamiltonian step."""

    units: Float[Leaf, " 7"]  # roughly, the parameters' s.d.
    size: Float[Leaf, ""]
    steps: Int[Leaf, ""]
    restart: Float[Leaf, ""]  # 1 early in the warm-up, when g starts where the data put it


def constrained(free: Float[Either, " 7"]) -> Float[Either, " 7"]:
    """The parameters, from the unbounded numbers that are sampled."""
    xp = library(free)
    grown, share = xp.exp(free), 1 / (1 + xp.exp(-free))
    axis = np.arange(PARAMETERS)
    shifted = grown + np.array([0, 0, 2, 1, 1, 1, 0])
    return xp.where(axis == PERSISTENCE, 2 * share - 1, xp.where(axis == DECAY, share, shifted))


def log_prior(free: Float[Array, " 7"]) -> Float[Array, " 7"]:
    """The density of each unbounded number, up to a constant.

    (rho + 1) / 2 is Beta(20, 1.5), the s.d. is half-normal, and nu is Gamma(2, 0.1) above 2. A
    break's scales have the density s^-2 above 1, and its decay a Beta (Lenza and Primiceri 2022).
    """
    values = constrained(free)
    up, down = np.zeros((2, PARAMETERS))
    up[[PERSISTENCE, DECAY]], down[[PERSISTENCE, DECAY]] = zip(_PERSISTENCE_BETA, BETA, strict=True)
    betas = up * free - (up + down) * jax.nn.softplus(free)
    power, rate = np.array([0, 0, 1, -2, -2, -2, 0]), _FREEDOM_RATE * np.eye(PARAMETERS)[FREEDOM]
    half_normal = np.eye(PARAMETERS)[SD] * values**2 / (2 * _SD_SCALE**2)
    others = free + power * jnp.log(jnp.where(up > 0, 1, values)) - rate * values - half_normal
    return jnp.where(up > 0, betas, others)


def log_autoregression(
    model: Scales, g: Float[Array, " T"], rho: Array, sd: Array
) -> Float[Array, ""]:
    """The density of a stationary AR(1), up to a constant."""
    squares = (1 - rho**2) * g[0] ** 2 + jnp.square(model.within(g[1:] - rho * g[:-1])).sum()
    return jnp.log1p(-(rho**2)) / 2 - model.count * jnp.log(sd) - squares / (2 * sd**2)


def log_variances(model: Scales, values: Float[Array, " 7"], g: Float[Array, " T"]) -> Array:
    """log(s_t^2 / lambda_t)."""
    h = g - model.used @ g / model.used.sum() if model.stochastic else 0 * model.used
    if model.ages is None:
        return h
    return h + 2 * jnp.log(break_scales(values[BREAK], values[DECAY], model.ages))


def log_likelihood(model: Scales, q: Float[Array, " T"], h: Float[Array, " T"], nu: Array) -> Array:
    """That of multivariate normal or t errors with the variance or scale exp(h_t) Sigma."""
    n, squares = model.variables, q * jnp.exp(-h)
    if not model.student:
        return -model.used @ (n * h + squares) / 2
    constant = lax.lgamma((nu + n) / 2) - lax.lgamma(nu / 2) - n / 2 * jnp.log(nu)
    return model.used @ (constant - (n * h + (nu + n) * jnp.log1p(squares / nu)) / 2)


def _approximation(
    model: Scales, signal: Float[Array, " T"], values: Float[Array, " 7"]
) -> tuple[Float[Array, " T"], Float[Array, " T"]]:
    """The mean and s.d. of g's cosine transform, in a Gaussian approximation of its posterior.

    That transform nearly makes the AR(1)'s banded precision diagonal. The data are a `signal` with
    the Fisher information of one period, and say nothing of g's mean.
    """
    (rho, sd, nu), n, k = values[:3], model.variables, np.arange(len(signal))
    xp = jnp if model.padding else np
    cosine = xp.cos(np.pi * k / model.count)
    ends = 2 * xp.where(k, 1 + cosine, 1) / model.count
    prior = ((1 - rho) ** 2 + 2 * rho * (1 - cosine) + rho * (1 - rho) * ends) / sd**2
    information = (k > 0) * n / 2 * (nu / (nu + n + 2) if model.student else 1)
    return information * signal / (prior + information), model.within(
        lax.rsqrt(prior + information), 1
    )


def _cosines(model: Scales, values: Float[Array, " T"], back: bool = False) -> Float[Array, " T"]:
    """The orthonormal DCT-II, or its inverse, by a real FFT of twice the length."""
    if model.padding:
        return values @ model.padding.cosines if back else model.padding.cosines @ values
    k = np.arange(count := len(values))
    turn = np.exp(0.5j * np.pi * k / count) * np.sqrt(np.where(k, 2, 1) / count)
    if back:
        return jnp.fft.irfft(values * (turn * np.where(k, 1, 2) * count), 2 * count)[:count]
    return (jnp.fft.rfft(values, 2 * count)[:count] * turn.conj()).real


def draw_volatility(
    key: PRNGKeyArray,
    model: Scales,
    tuning: Leapfrog,
    q: Float[Array, " T"],
    free: Float[Array, " 7"],
    g: Float[Array, " T"],
) -> tuple[Float[Array, " 7"], Float[Array, " T"], Float[Array, ""]]:
    """The parameters and g given q, by Hamiltonian Monte Carlo (Neal 2011); and the acceptance.

    The position holds g as standard deviations from its Gaussian approximation at the position's
    own parameters. So g moves along with them, and neither sticks to the other.
    """
    from blackjax.mcmc import integrators, trajectory

    logs = jnp.log(q + 1e-2 * model.used @ jnp.minimum(q, model.variables) / model.count)
    signal = _cosines(model, model.used * (logs - model.used @ logs / model.used.sum()))

    def unpacked(position: Float[Array, " 7+T"]) -> tuple[Array, Array, Array]:
        free = position[:PARAMETERS] * tuning.units
        if not model.stochastic:
            return free, g, jnp.zeros(())
        mean, sd = _approximation(model, signal, constrained(free))
        return (
            free,
            _cosines(model, mean + sd * position[PARAMETERS:], back=True),
            jnp.log(sd).sum(),
        )

    def log_density(position: Float[Array, " 7+T"]) -> Float[Array, ""]:
        free, g, jacobian = unpacked(position)
        values = constrained(free)
        total = log_likelihood(model, q, log_variances(model, values, g), values[FREEDOM])
        if model.stochastic:
            total += log_autoregression(model, g, values[PERSISTENCE], values[SD]) + jacobian
        return total + model.sampled.astype(float) @ log_prior(free)

    position = free / tuning.units
    if model.stochastic:
        mean, sd = _approximation(model, signal, constrained(free))
        position = jnp.append(position, (1 - tuning.restart) * (_cosines(model, g) - mean) / sd)
    moving = np.pad(model.sampled, (0, len(position) - PARAMETERS), constant_values=True)
    momentum = moving * random.normal(key, random.Stream.CHAIN_NORMAL, position.shape)
    if model.padding:
        momentum *= np.arange(len(position)) < PARAMETERS + model.count
    jitter, threshold = random.uniform(key, random.Stream.CHAIN_UNIFORM, (2,))

    def kinetic(momentum: Float[Array, " 7+T"], position: None = None) -> Float[Array, ""]:
        return momentum @ momentum / 2

    start = integrators.new_integrator_state(log_density, position, momentum)
    integrate = trajectory.static_integration(integrators.velocity_verlet(log_density, kinetic))
    end = integrate(start, tuning.size * (0.5 + jitter), tuning.steps)
    gain = end.logdensity - kinetic(end.momentum) - start.logdensity + kinetic(momentum)
    acceptance = jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0)))
    return *unpacked(jnp.where(threshold < acceptance, end.position, position))[:2], acceptance


def draw_scale(
    key: PRNGKeyArray,
    model: Scales,
    q: Float[Array, " T"],
    free: Float[Array, " 7"],
    g: Float[Array, " T"],
) -> Float[Array, " T"]:
    """s_t, with lambda_t ~ InvGamma((nu + n) / 2, (nu + q_t / exp(h_t)) / 2) (Geweke 1993).

    Outside the likelihood, lambda_t comes from its prior.
    """
    values = constrained(free)
    variance, nu = jnp.exp(log_variances(model, values, g)), values[FREEDOM]
    if not model.student:
        return jnp.sqrt(variance)
    return jnp.sqrt(
        (nu * variance + q)
        / 2
        / gamma(key, (nu + model.variables * model.used) / 2, count=model.count)
    )
