"""What a weight's file offers. The target is the product of such terms and of its indicator."""

from __future__ import annotations

import abc
from typing import TYPE_CHECKING, NamedTuple, Self

from jaxtyping import Bool, Float

from jsvar.backend.lazy import Array, PRNGKeyArray
from jsvar.posteriors.contract import ReducedForm

if TYPE_CHECKING:
    from jsvar.targets.target import Target


class Candidate(NamedTuple):
    """A finished draw, as a term sees it. In NumPy, a stack of them."""

    key: PRNGKeyArray  # a term that needs random numbers takes a stream of its own
    reduced: ReducedForm
    rotation: Float[Array, "n c"]  # the m named columns first, and all n if there are contributions
    columns: Float[Array, "n m"]
    alive: Bool[Array, ""]  # false if it is rejected already, so that costly work can be skipped


class Term(abc.ABC):
    """A pytree that gives one factor of a candidate's weight."""

    # Whether the factor is 0 or 1. The conditional rotation then applies it to each of its inner
    # proposals, and any other to the rotation that it keeps.
    is_indicator = False
    # Whether it runs the user's own code. That is never cached, and sees the model's own shapes.
    is_users_code = False

    def in_numpy(self, target: Target) -> bool:
        """Whether `log_weight` takes a stack of candidates in NumPy too."""
        return False

    @abc.abstractmethod
    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        """The log of the factor, or of an unbiased estimate of it. NaN is counted and reported."""

    def padded(self, target: Target, n: int) -> Self:
        """With arrays of standard sizes, for this padded target of n variables."""
        return self

    def for_pilot(self) -> Self:
        """For a trial, which may give NaN where the exact factor would take long."""
        return self

    def numbers(self, n: int, k: int) -> int:
        """Roughly the working numbers that it adds to a candidate with k regressors."""
        return 0
