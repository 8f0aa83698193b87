"""The contract that every sampler keeps, and all that the engine knows of one."""

from typing import NamedTuple, Protocol

from jaxtyping import Array, Float, PRNGKeyArray

from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.rejection.screen import Screen
from jsvar.samplers.rotation import complete_rotation
from jsvar.targets.target import Target


class Proposal(NamedTuple):
    """A candidate. Its reduced form is not part of it: the key gives that again."""

    rotation: Float[Array, "n c"]  # the m named columns of Q, and the other n - m if known
    log_weight: Float[Array, ""]  # minus infinity for a rejected candidate


class Sampler(Protocol):
    """A pytree whose mean weight, for an exact method, is the chance that all restrictions hold."""

    @property
    def target(self) -> Target: ...

    @property
    def screen(self) -> Screen | None:
        """A cheap test that every candidate with a positive weight passes."""

    def propose(self, key: PRNGKeyArray) -> Proposal: ...


def finished_draw(
    target: Target, whole: Distribution, key: PRNGKeyArray, rotation: Float[Array, "n c"]
) -> tuple[Float[Array, "n n"], Float[Array, "k n"]]:
    """The full impact matrix and all coefficients of a kept candidate."""
    reduced, _ = target.reduced_form(key, whole)
    return reduced.factor @ complete_rotation(key, rotation), reduced.coefficients
