"""A sampler as users get it: a function of one key, in JAX's current precision."""

from __future__ import annotations

from typing import NamedTuple

from jaxtyping import Bool, Float

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, load
from jsvar.backend.sharding import however_sharded
from jsvar.backend.trees import Leaf, cast, pytree
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Sampler, finished_draw


class Candidate(NamedTuple):
    """The named shocks' columns of B0, and a log weight that is minus infinity if rejected."""

    impact: Float[Array, "n m"]
    log_weight: Float[Array, ""]


class FullCandidate(NamedTuple):
    """All of B0 and of A, and the same log weight."""

    impact: Float[Array, "n n"]  # the named shocks first
    coefficients: Float[Array, "k n"]
    log_weight: Float[Array, ""]


@pytree
class KeySampler:
    """A pure function from one key to one weighted candidate."""

    _sampler: Sampler
    _posterior: Distribution
    _held: Bool[Leaf, "n n"] | None = None  # the impacts that are restricted to zero

    def __setstate__(self, state: dict[str, object]) -> None:
        load()  # the process that unpickles it must know it as a pytree too
        self.__dict__.update(state)

    def __call__(self, key: PRNGKeyArray) -> Candidate:
        with jax.default_matmul_precision("highest"):
            found = however_sharded(_named, cast(self._sampler), key)
        return found._replace(impact=self._cleared(found.impact))

    def _cleared(self, impact: Float[Array, "n m"]) -> Float[Array, "n m"]:
        if self._held is None:
            return impact
        return jnp.where(self._held[:, : impact.shape[1]], 0, impact)

    def full(self, key: PRNGKeyArray) -> FullCandidate:
        """The same candidate with all n columns and its coefficients, at a higher cost."""
        with jax.default_matmul_precision("highest"):
            found = however_sharded(_full, cast((self._sampler, self._posterior)), key)
        return found._replace(impact=self._cleared(found.impact))


def _named(sampler: Sampler, key: PRNGKeyArray) -> Candidate:
    rotation, log_weight = sampler.propose(key)
    columns = rotation[:, : len(sampler.target.rows.weights)]
    return Candidate(sampler.target.reduced_form(key)[0].factor @ columns, log_weight)


def _full(both: tuple[Sampler, Distribution], key: PRNGKeyArray) -> FullCandidate:
    sampler, full = both
    rotation, log_weight = sampler.propose(key)
    target = sampler.target
    draw = finished_draw(full, target.shift, rotation.shape[1], target.allowed, key, rotation)
    return FullCandidate(draw.impact, draw.coefficients, log_weight)
