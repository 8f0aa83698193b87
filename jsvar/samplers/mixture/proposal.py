"""One key draws the equations' parameters from a mixture of t densities, and is weighted by the
posterior over the mixture. Where no mixture fits, the draw is then annealed towards the posterior.

Each kernel is for one draw in JAX, or for a stack of draws in NumPy.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt32
from scipy import special

from jsvar.backend.arrays import Either, library, special_functions
from jsvar.backend.lazy import DTypeLike, PRNGKeyArray, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics import random, random_numpy
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.samplers.contract import Cost, InNumPy, Proposal, Sampler
from jsvar.targets.equations import StructuralDensity
from jsvar.targets.target import Target

FREEDOM = 5  # the most that a component has
STEP = 3  # normals, for each step of annealing


@pytree
class Mixture:
    """sum_c share_c t(u; mean_c, R_c R_c', freedom_c)."""

    thresholds: Float[Leaf, " c-1"]  # of a standard normal, between the components
    means: Float[Leaf, "c d"]
    roots: Float[Leaf, "c d d"]
    inverses: Float[Leaf, "c d d"]
    freedoms: Float[Leaf, " c"]
    constants: Float[Leaf, " c"]  # the log of each one's share and of its density's constant

    @classmethod
    def of(
        cls, shares: np.ndarray, means: np.ndarray, scales: np.ndarray, freedoms: np.ndarray
    ) -> Mixture:
        roots, d = np.linalg.cholesky(scales), means.shape[1]
        constants = special.gammaln((freedoms + d) / 2) - special.gammaln(freedoms / 2)
        constants -= d / 2 * np.log(np.pi * freedoms) + np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
        thresholds = special.ndtri(np.cumsum(shares)[:-1])
        return cls(
            thresholds, means, roots, np.linalg.inv(roots), freedoms, constants + np.log(shares)
        )

    @property
    def normals(self) -> int:
        return 1 + FREEDOM + self.means.shape[1]

    def draw(self, z: Float[Either, " normals"]) -> Float[Either, " d"]:
        """mean + R e / sqrt(chi^2 / freedom). The first normal picks the component."""
        xp, chosen = library(z), (z[..., :1] > self.thresholds).sum(axis=-1)
        freedom = self.freedoms[chosen][..., None]
        squares = xp.where(np.arange(FREEDOM) < freedom, z[..., 1 : 1 + FREEDOM] ** 2, 0)
        e = z[..., 1 + FREEDOM :] * xp.sqrt(freedom / squares.sum(axis=-1, keepdims=True))
        return self.means[chosen] + (self.roots[chosen] * e[..., None, :]).sum(axis=-1)

    def log_terms(self, u: Float[Either, " d"]) -> Float[Either, " c"]:
        """The log of each component's part of the density."""
        xp, (c, d) = library(u), self.means.shape
        whitened = (u @ self.inverses.reshape(c * d, d).T).reshape(*u.shape[:-1], c, d)
        whitened = whitened - (self.inverses * self.means[:, None]).sum(axis=-1)
        squares = xp.einsum("...d,...d->...", whitened, whitened)
        return self.constants - (self.freedoms + d) / 2 * xp.log1p(squares / self.freedoms)

    def log_density(self, u: Float[Either, " d"]) -> Float[Either, ""]:
        return _shares(self.log_terms(u))[1]


def _shares(logs: Float[Either, " c"]) -> tuple[Float[Either, " c"], Float[Either, ""]]:
    """Each term over their sum, and the log of that sum."""
    xp, top = library(logs), logs.max(axis=-1, keepdims=True)
    total = (terms := xp.exp(logs - top)).sum(axis=-1, keepdims=True)
    return terms / total, (top + xp.log(total))[..., 0]


@pytree
class Annealing:
    """A frozen SMC sampler of one particle, from the mixture q to the posterior p (Neal 2001)."""

    temperatures: Float[Leaf, " steps"]  # rising to 1; none if the mixture will do
    sizes: Float[Leaf, " steps"]  # of each Metropolis step
    directions: Float[Leaf, "j d"]  # standard normals, of which each step takes one row


class Particle(NamedTuple):
    u: Float[Either, " d"]
    shares: Float[Either, " c"]  # of the components in q(u)
    proposal: Float[Either, ""]  # log q
    ratio: Float[Either, ""]  # log(p / q)


@pytree
class Structural(Distribution):
    """Draws of (A, D, B) as reduced forms. Only with their weights are they the posterior's."""

    density: StructuralDensity
    mixture: Mixture
    annealing: Annealing

    @property
    def weighing(self) -> int:
        """How many of its normals the parameters take."""
        return self.mixture.normals + STEP * len(self.annealing.temperatures)

    @property
    def normals(self) -> int:
        n, k, _ = self.density.conjugate.means.shape
        return self.weighing + n * (1 + k)

    @property
    def dtype(self) -> DTypeLike:
        return self.mixture.means.dtype

    @property
    def in_numpy(self) -> bool:
        return True

    def particle(self, u: Float[Either, " d"]) -> Particle:
        shares, proposal = _shares(self.mixture.log_terms(u))
        return Particle(u, shares, proposal, self.density.log_density(u) - proposal)

    def moved(
        self, old: Particle, temperature: Either, size: Either, z: Float[Either, " 3"]
    ) -> Particle:
        """A Metropolis-Hastings step that keeps q^(1 - t) p^t.

        It picks a component c by its share of q(u), and adds R_c times a direction with either
        sign. So the step follows a curved ridge, and the two shares of c enter the ratio.
        """
        xp, directions = library(z), self.annealing.directions
        place, mark, u = xp.moveaxis(2 * special_functions(z).ndtr(-xp.abs(z)), -1, 0)
        row = xp.minimum(place * len(directions), len(directions) - 1).astype(np.int32)
        c = (old.shares.cumsum(axis=-1)[..., :-1] < mark[..., None]).sum(axis=-1)
        step = xp.einsum("...ij,...j->...i", self.mixture.roots[c], directions[row])
        new = self.particle(old.u + size * xp.sign(z[..., :1]) * step)
        before, after = (xp.take_along_axis(x.shares, c[..., None], -1)[..., 0] for x in (old, new))
        gain = new.proposal - old.proposal + temperature * (new.ratio - old.ratio)
        taken = xp.log(u * before / after) < gain
        return Particle(*(xp.where(taken.T, a.T, b.T).T for a, b in zip(new, old, strict=True)))

    def weighted(
        self, z: Float[Either, " weighing"]
    ) -> tuple[Float[Either, " d"], Float[Either, ""]]:
        """u, and a log weight whose mean is the integral of p: sum_s (t_s - t_(s-1)) log(p / q)."""
        xp, temperatures, sizes = library(z), self.annealing.temperatures, self.annealing.sizes
        first = self.particle(self.mixture.draw(z[..., : self.mixture.normals]))
        if not (count := len(temperatures)):
            return first.u, first.ratio
        rises = xp.diff(temperatures, prepend=xp.zeros(1, z.dtype))
        normals = z[..., self.mixture.normals :].reshape(*z.shape[:-1], count, STEP)

        def step(s: Either, state: tuple[Particle, Either]) -> tuple[Particle, Either]:
            now, log_weight = state
            moved = self.moved(now, temperatures[s], sizes[s], normals[..., s, :])
            return moved, log_weight + rises[s] * now.ratio

        state = first, 0 * first.proposal
        if xp is np:
            last, log_weight = functools.reduce(lambda own, s: step(s, own), range(count), state)
        else:
            last, log_weight = lax.fori_loop(0, count, step, state)
        return last.u, log_weight

    def candidates(self, keys: UInt32[np.ndarray, "b 2"]) -> tuple[np.ndarray, np.ndarray]:
        """`weighted` for each key, in NumPy."""
        with np.errstate(all="ignore"):  # a NaN reaches the weight, and is counted there
            return self.weighted(random_numpy.normal(keys, self.stream, np.arange(self.weighing)))

    def reduced_form(self, z: Float[Either, " normals"], state: None) -> ReducedForm:
        n = len(self.density.conjugate.means)
        with np.errstate(all="ignore"):
            u, _ = self.weighted(z[..., : self.weighing])
            return self.density.reduced_form(
                u, z[..., self.weighing :].reshape(*z.shape[:-1], n, -1)
            )

    def mean(self) -> ReducedForm:
        """The draw at the centre of the first component, which only gives the arrays' shapes."""
        n, k, _ = self.density.conjugate.means.shape
        with np.errstate(all="ignore"):
            return self.density.reduced_form(self.mixture.means[0], np.zeros((n, 1 + k)))


@pytree
class FromMixture(Sampler):
    """The equations give all of the impact matrix, so the rotation is the identity."""

    target: Target
    screen: None = None

    @property
    def structural(self) -> Structural:
        assert isinstance(self.target.distribution, Structural)
        return self.target.distribution

    def continued(self, full: Distribution) -> Distribution:
        return self.structural

    def cost(self) -> Cost:
        own = self.structural
        return Cost(
            own.weighing + 4 * own.mixture.means.size + 4 * len(own.density.prior.formulas.steps)
        )

    def in_numpy(self) -> InNumPy:
        def propose(keys: UInt32[np.ndarray, "b 2"]) -> Proposal:
            identity = np.eye(len(self.target.rows.weights))
            return Proposal(
                np.tile(identity, (len(keys), 1, 1)), self.structural.candidates(keys)[1]
            )

        return propose

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """The mean weight is the integral of the prior's lines times g(A)."""
        own = self.structural
        _, log_weight = own.weighted(random.normal(key, own.stream, (own.weighing,), own.dtype))
        return Proposal(jnp.eye(len(self.target.rows.weights), dtype=own.dtype), log_weight)
