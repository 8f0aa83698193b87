"""The contract that every sampler keeps, and all that the engine knows of one."""

from __future__ import annotations

import abc
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import Array, PRNGKeyArray
from jsvar.data.observations import Latent
from jsvar.posteriors.contract import Distribution, shifted_draw, shifted_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.samplers.rotation import complete_rotation
from jsvar.targets.target import Target

# All that a pilot chose, by name. A checkpoint stores it, so the names and meanings must stay.
Tuning = dict[str, np.ndarray]


class Problem(NamedTuple):
    """What a sampler is built for. With a `Tuning`, it fixes every candidate."""

    fitted: Fitted
    scheme: Scheme
    target: Target
    full: Distribution  # continues a candidate's draw to all coefficients
    screened: Distribution  # what a screen draws Sigma from: the target's, but in an old checkpoint


class Proposal(NamedTuple):
    """A candidate. Its reduced form is not part of it: the key gives that again."""

    rotation: Float[Either, "n c"]  # the m named columns of Q, and the other n - m if known
    log_weight: Float[Either, ""]  # minus infinity for a rejected candidate


InNumPy = Callable[[np.ndarray], Proposal]  # from a batch of keys


def quietly(propose: InNumPy) -> InNumPy:
    """Without NumPy's warnings: a NaN reaches the weight, and is counted there."""
    return np.errstate(all="ignore")(propose)


class Screen(Protocol):
    """A pytree with a cheap test, which every candidate with a positive weight passes."""

    def passes(self, key: PRNGKeyArray) -> Bool[Array, ""]: ...


class Cost(NamedTuple):
    """What a candidate takes, by which batches are sized."""

    numbers: int  # roughly, its working numbers
    most_on_cpu: int | None = None  # candidates in a batch, lest one batch overrun the time limit
    most_in_numpy: int = 1024  # and lest its arrays leave the cache


class Diagnostics(NamedTuple):
    """What a sampler has to say of itself."""

    figures: Mapping[str, float] = {}  # for the summary
    warnings: tuple[str, ...] = ()


class Sampler(abc.ABC):
    """A pytree whose mean weight, for an exact method, is the chance that all restrictions hold.

    It has a `target` and a `screen`, which may be None. Its variants, `padded` and `in_numpy`, save
    compiling, and change its candidates by rounding alone.
    """

    if TYPE_CHECKING:  # a dataclass would take these for the defaults of its fields

        @property
        def target(self) -> Target: ...

        @property
        def screen(self) -> Screen | None: ...

    @abc.abstractmethod
    def propose(self, key: PRNGKeyArray) -> Proposal:
        """The candidate of one key."""

    def padded(self, full: Distribution) -> Sampler | None:
        """The same sampler with arrays of standard sizes, whose code other models share."""
        return None

    def continued(self, full: Distribution) -> Distribution:
        """What continues its candidates to all coefficients: the model's, unless it was tuned."""
        return full

    def in_numpy(self) -> InNumPy | None:
        """`propose` for a batch of keys, with nothing to compile."""
        return None

    def admitted(self) -> Sampler:
        """One with the same candidates, among those that this one gives a weight."""
        return self

    def cost(self) -> Cost:
        """By default, that of one reduced form and one rotation."""
        target = self.target
        (k, n), (m, rows, _) = (
            target.distribution.mean().coefficients.shape,
            target.rows.weights.shape,
        )
        numbers = n * (n * (5 + 2 * target.basis.horizon) + 3 * k + (m + 2) * rows)
        numbers += sum(term.numbers(n, k) for term in target.weights)
        if not target.basis.data.shared:
            numbers += target.basis.data.x.size
        return Cost(numbers, 1 if target.slow else 64 if target.contributions else None)

    def diagnostics(self) -> Diagnostics:
        """Nothing, for a sampler that its weights say all about."""
        return Diagnostics()


class Finished(NamedTuple):
    """A candidate with all its parts. In NumPy, a stack of them."""

    impact: Float[Either, "n n"]  # B0, the named shocks first
    coefficients: Float[Either, "k n"]
    latent: Latent | None


def finished_draw(
    full: Distribution,
    shift: Float[Either, " size"] | None,
    known: Int[Array, ""] | int,
    allowed: Float[Either, "n n"] | None,
    key: Either,
    rotation: Float[Either, "n c"],
) -> Finished:
    """B0 = L Q and all of A, for a candidate whose first `known` columns are in `rotation`.

    It takes one key in JAX, or a batch of keys and rotations in NumPy.
    """
    reduced = (shifted_draws if library(rotation) is np else shifted_draw)(full, shift, key)[0]
    impact = reduced.factor @ complete_rotation(key, rotation, known, allowed)
    return Finished(impact, reduced.coefficients, reduced.latent)
