"""A sampler as users get it: a function of one key, in JAX's current precision."""

from __future__ import annotations

from typing import Any, NamedTuple

from jaxtyping import Float

from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, load
from jsvar.numerics.sharding import however_sharded
from jsvar.numerics.trees import cast, pytree
from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.contract import Sampler, finished_draw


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

    def __setstate__(self, state: dict[str, Any]) -> None:
        load()  # the process that unpickles it must know it as a pytree too
        self.__dict__.update(state)

    def __call__(self, key: PRNGKeyArray) -> Candidate:
        with jax.default_matmul_precision("highest"):
            return however_sharded(_named, cast(self._sampler), key)

    def full(self, key: PRNGKeyArray) -> FullCandidate:
        """The same candidate with all n columns and its coefficients, at a higher cost."""
        with jax.default_matmul_precision("highest"):
            return however_sharded(_full, cast((self._sampler, self._whole)), key)


def _named(sampler: Sampler, key: PRNGKeyArray) -> Candidate:
    rotation, log_weight = sampler.propose(key)
    columns = rotation[:, : len(sampler.target.rows.weights)]
    return Candidate(sampler.target.reduced_form(key)[0].factor @ columns, log_weight)


def _full(both: tuple[Sampler, Distribution], key: PRNGKeyArray) -> FullCandidate:
    sampler, whole = both
    rotation, log_weight = sampler.propose(key)
    target = sampler.target
    draw = finished_draw(whole, target.shift, key, rotation, rotation.shape[1], target.allowed)
    return FullCandidate(*draw, log_weight)
