"""The contract that every sampler keeps, and all that the engine knows of one."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from jaxtyping import Float, Int

from jsvar.numerics.deferred import Array, PRNGKeyArray
from jsvar.posteriors.distribution import Distribution, shifted_draw
from jsvar.samplers.rejection.screen import Screen
from jsvar.samplers.rotation import complete_rotation
from jsvar.targets.target import Target


class Proposal(NamedTuple):
    """A candidate. Its reduced form is not part of it: the key gives that again."""

    rotation: Float[Array, "n c"]  # the m named columns of Q, and the other n - m if known
    log_weight: Float[Array, ""]  # minus infinity for a rejected candidate


class Sampler(Protocol):
    """A pytree whose mean weight, for an exact method, is the chance that all restrictions hold.

    It may also have two methods that save compiling, and change its candidates by rounding alone.
    `padded(whole)` is the same sampler with arrays of standard sizes. `uncompiled()` is `propose`
    for a batch of keys in NumPy, or None.
    """

    @property
    def target(self) -> Target: ...

    @property
    def screen(self) -> Screen | None:
        """A cheap test that every candidate with a positive weight passes."""

    def propose(self, key: PRNGKeyArray) -> Proposal: ...


def finished_draw(
    whole: Distribution,
    shift: Float[Array, " size"] | None,
    key: PRNGKeyArray,
    rotation: Float[Array, "n c"],
    known: Int[Array, ""] | int,
    allowed: Float[Array, "n n"] | None,
) -> tuple[Float[Array, "n n"], Float[Array, "k n"]]:
    """The full impact matrix and all coefficients of a candidate with `known` columns."""
    reduced, _ = shifted_draw(whole, shift, key)
    return reduced.factor @ complete_rotation(key, rotation, known, allowed), reduced.coefficients
