"""One key draws the equations' parameters from a mixture of t densities, and is weighted by the
posterior over the mixture. Where no mixture fits, the draw is then annealed towards the posterior.

Each kernel is for one draw in JAX, or for a stack of draws in NumPy.
"""

from __future__ import annotations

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

    def log_density(self, u: Float[Either, " d"]) -> Float[Either, ""]:
        xp, (c, d) = library(u), self.means.shape
        whitened = (u @ self.inverses.reshape(c * d, d).T).reshape(*u.shape[:-1], c, d)
        whitened = whitened - (self.inverses * self.means[:, None]).sum(axis=-1)
        squares = xp.einsum("...d,...d->...", whitened, whitened)
        logs = self.constants - (self.freedoms + d) / 2 * xp.log1p(squares / self.freedoms)
        top = logs.max(axis=-1, keepdims=True)
        return top[..., 0] + xp.log(xp.exp(logs - top).sum(axis=-1))


@pytree
class Annealing:
    """A frozen SMC sampler of one particle, from the mixture q to the posterior p (Neal 2001)."""

    temperatures: Float[Leaf, " steps"]  # rising to 1; none if the mixture will do
    sizes: Float[Leaf, " steps"]  # of each Metropolis step
    differences: Float[Leaf, "j d"]  # of pairs of the pilot's particles


@pytree
class Structural(Distribution):
    """Draws of (A, D, B) as reduced forms. Only with their weights are they the posterior's."""

    density: StructuralDensity
    mixture: Mixture
    annealing: Annealing

    @property
    def weighing(self) -> int:
        """How many of its normals the parameters take."""
        return self.mixture.normals + 2 * len(self.annealing.temperatures)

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

    def _logs(self, u: Float[Either, " d"]) -> tuple[Float[Either, ""], Float[Either, ""]]:
        """log q, and log(p / q)."""
        proposal = self.mixture.log_density(u)
        return proposal, self.density.log_density(u) - proposal

    def moved(
        self, state: tuple[Either, ...], temperature: Either, size: Either, z: Either
    ) -> tuple[Either, ...]:
        """A Metropolis step of (u, log q, log(p / q)) that keeps q^(1 - t) p^t, from two normals.

        It adds one of the differences, with either sign, so it is symmetric (ter Braak 2006).
        """
        (u, proposal, ratio), xp, pairs = state, library(z), self.annealing.differences
        uniforms = 2 * special_functions(z).ndtr(-xp.abs(z))
        chosen = xp.minimum(uniforms[..., 0] * len(pairs), len(pairs) - 1).astype(np.int32)
        new = u + size * xp.sign(z[..., :1]) * pairs[chosen]
        there = self._logs(new)
        taken = xp.log(uniforms[..., 1]) < there[0] - proposal + temperature * (there[1] - ratio)
        logs = (xp.where(taken, a, b) for a, b in zip(there, state[1:], strict=True))
        return xp.where(taken[..., None], new, u), *logs

    def start(self, z: Float[Either, " weighing"]) -> tuple[Either, ...]:
        """u from the mixture, log q and log(p / q)."""
        u = self.mixture.draw(z[..., : self.mixture.normals])
        return u, *self._logs(u)

    def weighted(
        self, z: Float[Either, " weighing"]
    ) -> tuple[Float[Either, " d"], Float[Either, ""]]:
        """u, and a log weight whose mean is the integral of p: sum_s (t_s - t_(s-1)) log(p / q)."""
        xp, state, (temperatures, sizes) = (
            library(z),
            self.start(z),
            (self.annealing.temperatures, self.annealing.sizes),
        )
        if not (count := len(temperatures)):
            return state[0], state[2]
        rises = xp.diff(temperatures, prepend=xp.zeros(1, z.dtype))
        pairs = z[..., self.mixture.normals :].reshape(*z.shape[:-1], count, 2)

        def step(s: Either, both: tuple[Either, ...]) -> tuple[Either, ...]:
            moved = self.moved(both[1:], temperatures[s], sizes[s], pairs[..., s, :])
            return both[0] + rises[s] * both[3], *moved

        both = xp.zeros_like(state[2]), *state
        for s in range(count if xp is np else 0):
            both = step(s, both)
        log_weight, u, *_ = both if xp is np else lax.fori_loop(0, count, step, both)
        return u, log_weight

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
            own.weighing + 2 * own.mixture.roots.size + 4 * len(own.density.prior.formulas.steps)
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
