"""The data as a draw sees them.

Most models give every draw the same y_t, x_t and error scale s_t. A posterior that fills gaps or
draws the volatility gives each draw a `Latent` too. Whatever needs y, x or s asks
`Observations.at`, and so serves both.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, grown, library
from jsvar.backend.trees import Leaf, pytree

_ARRAYS, _HYPERPARAMETER = (
    ("filled", "scale", "log_variance", "origin", "parameters"),
    "hyperparameter_",
)


class Latent(NamedTuple):
    """What belongs to a draw beside (A, Sigma). In NumPy, an axis of draws may come first."""

    filled: Float[Either, " gaps"] | None = None  # the sample's empty cells, row after row
    scale: Float[Either, " rows"] | None = None  # multiplies the s_t that all draws share
    hyperparameters: dict[str, Float[Either, ""]] | None = None
    # Where a stochastic volatility goes on from: g at the last date, and its mean over the sample.
    log_variance: Float[Either, " 2"] | None = None
    origin: Float[Either, " 2"] | None = None  # the chain, from 1, and the sweep that it came from
    parameters: Float[Either, " reported"] | None = None  # of structural equations

    def arrays(self) -> dict[str, Either]:
        """The parts that it has, under the names that `of` takes back."""
        parts = {name: getattr(self, name) for name in _ARRAYS}
        parts |= {_HYPERPARAMETER + k: v for k, v in sorted((self.hyperparameters or {}).items())}
        return {name: array for name, array in parts.items() if array is not None}

    @classmethod
    def of(cls, arrays: Mapping[str, Either]) -> Latent | None:
        """From what `arrays` gave, and None from nothing."""
        drawn = {
            name.removeprefix(_HYPERPARAMETER): array
            for name, array in arrays.items()
            if name.startswith(_HYPERPARAMETER)
        }
        own = {name: arrays.get(name) for name in _ARRAYS}
        return cls(**own, hyperparameters=drawn or None) if arrays else None

    def map(self, function: Callable[[Either], Either]) -> Latent | None:
        """With the function applied to each array."""
        return self.of({name: function(array) for name, array in self.arrays().items()})

    def take(self, draws: int | slice | Int[np.ndarray, " d"]) -> Latent | None:
        """Those of some draws of a stack."""
        return self.map(lambda array: array[draws])

    def mean(self) -> Latent | None:
        """Over the draws of a stack."""
        return self.map(lambda array: array.mean(axis=0))


class Data(NamedTuple):
    """Some periods of y_t = A' x_t + u_t, with u_t ~ N(0, s_t^2 Sigma).

    Each array is shared, or has the draws' axes too.
    """

    y: Float[Either, "t n"]
    x: Float[Either, "t k"]
    scale: Float[Either, " t"]

    def residuals(self, coefficients: Float[Either, "k n"]) -> Float[Either, "t n"]:
        """u_t = y_t - A' x_t."""
        return self.y - self.x @ coefficients


@pytree
class Observations:
    """Some periods of a sample: what all draws share, and where each puts its own values."""

    y: Float[Leaf, "t n"]
    x: Float[Leaf, "t k"]
    scale: Float[Leaf, " t"]
    # For each cell of y and of x, its place in `Latent.filled`, or -1 if it is observed.
    gaps: tuple[Int[Leaf, "t n"], Int[Leaf, "t k"]] | None = None
    rows: Int[Leaf, " t"] | None = None  # the periods' places in `Latent.scale`
    # Weights w, by which the first u periods give way to the c sums of w_t (y_t, x_t) / s_t.
    moments: Float[Leaf, "c u"] | None = None

    @property
    def shared(self) -> bool:
        """Whether all draws have the same values here."""
        return self.gaps is None and self.rows is None

    def __len__(self) -> int:
        """The rows of what `at` gives."""
        sums, periods = (0, 0) if self.moments is None else self.moments.shape
        return len(self.y) - periods + sums

    def at(self, latent: Latent | None) -> Data:
        """The data of one draw in JAX, or of a stack of draws in NumPy."""
        y, x, scale = self.y, self.x, self.scale
        if self.gaps is not None:
            assert latent is not None and latent.filled is not None
            y, x = (
                library(latent.filled).where(places < 0, known, latent.filled[..., places])
                for known, places in zip((y, x), self.gaps, strict=True)
            )
        if self.rows is not None:
            assert latent is not None and latent.scale is not None
            scale = scale * latent.scale[..., self.rows]
        return Data(y, x, scale) if self.moments is None else self._summed(Data(y, x, scale))

    def _summed(self, data: Data) -> Data:
        assert self.moments is not None
        sums, periods = self.moments.shape
        weights = self.moments / data.scale[..., None, :periods]

        def with_sums(values: Float[Either, "t _"]) -> Float[Either, "d _"]:
            first, later = weights @ values[..., :periods, :], values[..., periods:, :]
            xp, shape = library(first), first.shape[:-2] + later.shape[-2:]
            return xp.concatenate([first, xp.broadcast_to(later, shape)], axis=-2)

        later = data.scale[..., periods:]
        ones = [(0, 0)] * (later.ndim - 1) + [(sums, 0)]
        scale = library(later).pad(later, ones, constant_values=1)
        return Data(with_sums(data.y), with_sums(data.x), scale)

    def padded(self, periods: int) -> Observations:
        """Shared data, continued with periods whose residuals are zero."""
        y, x = grown(self.y, periods), grown(self.x, periods)
        return dataclasses.replace(self, y=y, x=x, scale=grown(self.scale, periods, fill=1))


NO_PERIODS = Observations(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0))
