"""The densities that a user can state, of a parameter or of any quantity of a draw.

All families are cases of one formula, so which number a line has is data, and compiles nothing.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.backend.arrays import Either, library, special_functions
from jsvar.backend.lazy import special
from jsvar.backend.trees import Leaf, pytree, static

FAMILIES = {
    "normal": ("mean", "sd"),
    "t": ("location", "scale", "df"),
    "asymmetric_t": ("location", "scale", "df", "k"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
    "uniform": ("a", "b"),
}
_OVERFLOWN = 1e18  # stands for infinity, and has a square in float32
_GRID = (np.arange(8192) + 0.5) / 8192


class _Coefficients(NamedTuple):
    """Those of `Densities.log_density`. The defaults give 0 everywhere."""

    lower: Either = -math.inf
    upper: Either = math.inf
    constant: Either = 0.0
    location: Either = 0.0
    steepness: Either = 0.0  # z = steepness (x - location)
    square: Either = 0.0
    power: Either = 0.0
    skew: Either = 0.0
    left: Either = 0.0
    right: Either = 0.0
    rate: Either = 0.0


class Density(NamedTuple):
    """A family's density, set to zero outside the two bounds. With no family, their indicator."""

    family: str = ""
    arguments: tuple[float, ...] = ()
    lower: float = -math.inf
    upper: float = math.inf

    @property
    def support(self) -> tuple[float, float]:
        own = {"beta": (0.0, 1.0), "gamma": (0.0, math.inf), "uniform": self.arguments}
        low, high = own.get(self.family, (-math.inf, math.inf))
        return max(low, self.lower), min(high, self.upper)

    def cdf(self, x: Float[np.ndarray, "*s"]) -> Float[np.ndarray, "*s"]:
        """That of the family before truncation; for `asymmetric_t`, that of its t."""
        a, b, *more = self.arguments
        if self.family == "beta":
            return special.betainc(a, b, x.clip(0, 1))
        if self.family == "gamma":
            return special.gammainc(a, x.clip(0) / b)
        if self.family == "uniform":
            return ((x - a) / (b - a)).clip(0, 1)
        return special.stdtr(more[0], (x - a) / b) if more else special.ndtr((x - a) / b)

    def _inverse(self, levels: Float[np.ndarray, "*s"]) -> Float[np.ndarray, "*s"]:
        """Of `cdf`, between the bounds."""
        (a, b, *more), (low, high) = self.arguments, self.cdf(np.array(self.support))
        p = low + (high - low) * levels
        if self.family == "beta":
            return special.betaincinv(a, b, p)
        if self.family == "gamma":
            return b * special.gammaincinv(a, p)
        if self.family == "uniform":
            return a + (b - a) * p
        return a + b * (special.stdtrit(more[0], p) if more else special.ndtri(p))

    def _skewed(self) -> tuple[Float[np.ndarray, " grid"], Float[np.ndarray, " grid"]]:
        """Even quantiles of an `asymmetric_t`'s t, and the factor Phi(k x / s) at each."""
        x = self._inverse(_GRID)
        return x, special.ndtr(self.arguments[3] * x / self.arguments[1])

    def mass(self) -> float:
        """The integral between the bounds."""
        share = max(float(np.diff(self.cdf(np.array(self.support)))[0]), 0)
        return share * self._skewed()[1].mean() if share and self.arguments[3:] else share

    def quantiles(self, levels: Sequence[float] | np.ndarray) -> Float[np.ndarray, "*s"]:
        """Those of an `asymmetric_t` come from a grid, and serve only to tune and to draw."""
        if not self.arguments[3:]:
            return self._inverse(np.asarray(levels))
        x, weights = self._skewed()
        return np.interp(levels, (weights.cumsum() - weights / 2) / weights.sum(), x)

    def in_far_tail(self, x: float) -> bool:
        """Whether less than a thousandth of its mass lies beyond x."""
        low, high = self.quantiles([0.001, 0.999])
        return not low <= x <= high

    def centre_and_spread(self) -> tuple[float, float]:
        """The median, and half the width of the central 68%."""
        low, middle, high = self.quantiles([0.16, 0.5, 0.84])
        return middle, (high - low) / 2

    def coefficients(self) -> _Coefficients:
        bounded = _Coefficients(*self.support)
        if not self.family:
            return bounded
        a, b, *more = self.arguments
        if self.family == "beta":
            return bounded._replace(constant=-special.betaln(a, b), left=a - 1, right=b - 1)
        if self.family == "gamma":
            constant = -special.gammaln(a) - a * math.log(b)
            return bounded._replace(constant=constant, left=a - 1, rate=1 / b)
        if self.family == "uniform":
            return bounded._replace(constant=-math.log(b - a))
        if self.family == "normal":
            constant = -math.log(b * math.sqrt(2 * math.pi))
            return bounded._replace(constant=constant, location=a, steepness=1 / b, square=0.5)
        width = b * math.sqrt(df := more[0])
        constant = -special.betaln(0.5, df / 2) - math.log(width)
        skew = more[1] / b if more[1:] else 0.0
        return bounded._replace(
            constant=constant - math.log(2) * (more[1:] == [0]),
            location=a,
            steepness=1 / width,
            power=(df + 1) / 2,
            skew=skew,
        )


@pytree
class Densities:
    """One for each of some quantities."""

    table: Float[Leaf, "p coefficients"]
    families: tuple[str, ...] = static()  # so that no other family's terms are computed

    @classmethod
    def of(cls, each: Sequence[Density]) -> Densities:
        rows = [density.coefficients() for density in each]
        table = np.array(rows, float).reshape(len(each), len(_Coefficients._fields))
        return cls(table, tuple(sorted({density.family for density in each} - {"", "uniform"})))

    def padded(self, p: int) -> Densities:
        """Those that are added are 1 everywhere."""
        more = np.tile(_Coefficients(), (p - len(self.table), 1))
        return dataclasses.replace(self, table=np.vstack([self.table, more]))

    def log_density(self, x: Float[Either, " p"]) -> Float[Either, " p"]:
        """c - s z^2 - h log(1 + z^2) + log Phi(k x) + a log x + b log(1 - x) - r x, within bounds.

        z is x less a location, over a width. The skewed t is that of Baumeister and Hamilton
        (2018). No truncation is normalised, and NaN stays NaN.
        """
        xp, families = library(x), set(self.families)
        own = _Coefficients(*(self.table[..., i] for i in range(self.table.shape[-1])))
        x = xp.where(xp.isinf(x), xp.sign(x) * _OVERFLOWN, x)
        outside = (x <= own.lower) | (x >= own.upper)
        logs, squares = own.constant + 0 * x, (own.steepness * (x - own.location)) ** 2
        if "normal" in families:
            logs = logs - own.square * squares
        if families & {"t", "asymmetric_t"}:
            logs = logs - own.power * xp.log1p(squares)
        if "asymmetric_t" in families:
            skewed = special_functions(x).log_ndtr(own.skew * x)
            logs = logs + xp.where(own.skew == 0, 0, skewed)
        if families & {"beta", "gamma"}:
            logs = logs + own.left * xp.log(xp.where(x > 0, x, 1)) - own.rate * x
        if "beta" in families:
            logs = logs + own.right * xp.log1p(-xp.where(x < 1, x, 0))
        return xp.where(outside, -np.inf, logs)
