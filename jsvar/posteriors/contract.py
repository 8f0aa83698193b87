"""What every reduced-form posterior offers to the samplers, and what a prior's file offers."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int, UInt32

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, DTypeLike, PRNGKeyArray, jnp
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.data.volatility_break import VolatilityBreak
from jsvar.numerics import random, random_numpy
from jsvar.numerics.random import Stream
from jsvar.posteriors.regression import Regression
from jsvar.support.jsonable import Section

Shrinkage = dict[str, float] | float | None


class ReducedForm(NamedTuple):
    """One draw of (A, Sigma), with any data of its own. In NumPy, a stack of them."""

    factor: Float[Either, "n n"]  # L, with Sigma = L L'; lower triangular but under subspaces
    inverse: Float[Either, "n n"]  # L^-1
    coefficients: Float[Either, "k n"]  # A: the intercept, the lags, the exogenous regressors
    latent: Latent | None = None


class Chains(NamedTuple):
    """Stored states, laid end to end. Each candidate takes one of them at random."""

    chains: int
    draws: int  # in each
    variants: int = 1  # of each state's reduced form, of which a candidate takes one at random too

    @property
    def states(self) -> int:
        return self.chains * self.draws

    @property
    def choices(self) -> int:
        return self.states * self.variants


class Distribution(abc.ABC):
    """A pytree that turns standard normals, and a stored state if it has any, into a reduced form.

    Beyond the abstract parts and `chains`, all that it may offer only saves time.
    """

    @property
    @abc.abstractmethod
    def normals(self) -> int:
        """How many a draw takes. Samplers may shift their mean."""

    @property
    @abc.abstractmethod
    def dtype(self) -> DTypeLike:
        """That of its arrays, and so of the normals."""

    @abc.abstractmethod
    def reduced_form(
        self, z: Float[Either, " normals"], state: Int[Either, ""] | None
    ) -> ReducedForm:
        """One draw in JAX; or if `in_numpy`, also a stack of them in NumPy."""

    @abc.abstractmethod
    def mean(self) -> ReducedForm:
        """The posterior mean of A and of the latent values, and a central Sigma, in NumPy."""

    def mean_sigma(self) -> Float[np.ndarray, "n n"]:
        """The posterior mean of Sigma."""
        factor = self.mean().factor
        return factor @ factor.T

    @property
    def chains(self) -> Chains | None:
        """None if every draw is independent of the others."""
        return None

    @property
    def stream(self) -> Stream:
        """That of its normals, which is apart from the one that picks a stored state."""
        return Stream.GIVEN_STATE if self.chains else Stream.POSTERIOR

    @property
    def in_numpy(self) -> bool:
        """Whether `reduced_form` takes NumPy's arrays, and `pull_back` serves any normals."""
        return False

    @property
    def triangle(self) -> int:
        """n, if the first n^2 normals are a square of which only the lower triangle is used."""
        return 0

    @property
    def second_order(self) -> float:
        """The size of the `second_order_shift` that its draws get."""
        return 0.0

    def with_second_order(self) -> Self:
        """The same distribution, in a form that takes a second-order shift if there is one."""
        return self

    def pull_back(
        self,
        z: Float[np.ndarray, "b normals"],
        state: Either | None,
        reduced: ReducedForm,
        gradient: ReducedForm,
    ) -> Float[np.ndarray, "b normals"]:
        """From a gradient in the draws `reduced`, whose A has only the first lags, to that in z."""
        return np.zeros_like(z)

    def first_lags(self, lags: int) -> Self:
        """The same draws at less cost. Of A, only this many lags need be right."""
        return self

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self] | None:
        """As `first_lags`, with the rows of x A as the intercept and as exogenous rows.

        The second value has this distribution, and continues the first one's draws to all of A.
        """
        return None


def shifted_draw(
    distribution: Distribution, shift: Float[Array, " size"] | None, key: PRNGKeyArray
) -> tuple[ReducedForm, Float[Array, ""] | float]:
    """A draw whose first normals have the mean s = `shift`, and its log weight -s'z - s's / 2."""
    chains = distribution.chains
    state = random.integer(key, Stream.POSTERIOR, chains.choices) if chains else None
    z = random.normal(key, distribution.stream, (distribution.normals,), distribution.dtype)
    if shift is None:
        return distribution.reduced_form(z, state), 0.0
    shift = second_order_shift(distribution, jnp.pad(shift, (0, len(z) - len(shift))), z)
    return distribution.reduced_form(z + shift, state), -shift @ z - shift @ shift / 2


def states_of(chains: Chains, keys: UInt32[np.ndarray, "b 2"]) -> Int[np.ndarray, " b"]:
    """The stored state that each key takes."""
    return random_numpy.integer(keys, Stream.POSTERIOR, chains.choices) // chains.variants


def shifted_draws(
    distribution: Distribution,
    shift: Float[np.ndarray, " size"] | None,
    keys: UInt32[np.ndarray, "b 2"],
) -> tuple[ReducedForm, Float[np.ndarray, " b"]]:
    """`shifted_draw` for each key, in NumPy. Normals that neither a draw nor its weight uses are
    left at zero."""
    chains, n, size = distribution.chains, distribution.triangle, distribution.normals
    needed = np.r_[np.flatnonzero(np.tri(n)), n * n : size]
    needed = needed if shift is None else np.union1d(needed, np.flatnonzero(shift))
    z, log_weights = np.zeros((len(keys), size)), np.zeros(len(keys))
    z[:, needed] = random_numpy.normal(keys, distribution.stream, needed)
    if shift is not None:
        moves = second_order_shift(distribution, shift, z[:, : len(shift)])
        log_weights = -np.vecdot(moves, z[:, : len(shift)] + moves / 2)
        z[:, : len(shift)] += moves
    choices = random_numpy.integer(keys, Stream.POSTERIOR, chains.choices) if chains else None
    return distribution.reduced_form(z, choices), log_weights


def second_order_shift(
    distribution: Distribution, shift: Float[Either, " size"], z: Float[Either, " size"]
) -> Float[Either, " size"]:
    """The shift to second order in Sigma, for a distribution that `with_second_order` made.

    There L^-1 is about (I + Z / sqrt(T)) times its mean, for the lower triangle Z of the normals. A
    weight exp(trace(H Sigma)) whose slope in Z is the shift then has the terms Z Z' and Z Z too.
    Each row of Z is moved by the rows above it alone, so the map keeps volumes.
    """
    if not distribution.second_order:
        return shift
    xp, n = library(z), distribution.triangle
    slope, square = (each[..., : n * n].reshape(*each.shape[:-1], n, n) for each in (shift, z))
    below, diagonal = np.tri(n, k=-1, dtype=z.dtype), np.eye(n, dtype=z.dtype)
    lower, square = slope * below, square * (below + diagonal / 2**0.5)
    more = below * (lower @ square + (lower + lower.T + 2**0.5 * diagonal * slope) @ square.mT)
    rest = [(0, 0)] * (z.ndim - 1) + [(0, z.shape[-1] - n * n)]
    return shift - distribution.second_order * xp.pad(more.reshape(*z.shape[:-1], n * n), rest)


class Estimate(NamedTuple):
    """A posterior, and the hyperparameters that it was found at."""

    distribution: Distribution
    shrinkage: Shrinkage = None
    log_evidence: float | None = None
    dummies: Mapping[str, float] = {}  # the looseness of each dummy prior that is on, by its key
    pandemic: VolatilityBreak | None = None
    covariance: dict[str, float] | None = None  # the weight and size of an estimated prior on Sigma
    prior: Callable[[], Distribution] | None = None  # gives the prior there, if it is proper


Estimator = Callable[[Regression], Estimate]


class RegressionPrior(NamedTuple):
    """That of z_t' W = z_t' B + e_t', for z_t = (x_t, y_t); see `mcmc.regressions`."""

    weights: Float[Either, "k+n r"]  # W
    variances: Float[Either, "3 q"]  # V = (1, the shrinkage) @ these, for the first q of z_t
    scale: Float[Either, " r"]  # of the inverse Wishart, a diagonal; at e = c = 1
    freedom: Float[Either, ""]  # likewise


class ChainPrior(NamedTuple):
    """A conjugate prior in the form that a Markov chain takes."""

    regressions: list[RegressionPrior]
    sampled: dict[str, int]  # the hyperparameters that aren't given, and their places in a point
    dummies: Float[np.ndarray, "d k+n"]  # at a looseness of 1
    members: Float[np.ndarray, "d 2"]  # 1 for the dummy prior that each row belongs to


class Prior(NamedTuple):
    """`read` checks the settings of [model] without fitting, and returns what fits under them."""

    keys: tuple[str, ...]  # of [model], beyond those that every prior takes
    read: Callable[[Sample, Section], Estimator]
    for_chain: Callable[[Sample, Section], ChainPrior] | None = None  # for a sample without gaps
