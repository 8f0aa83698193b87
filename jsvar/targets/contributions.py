"""Restrictions on shocks' contributions to history (Antolin-Diaz and Rubio-Ramirez 2018).

Shock j's contribution to variable i over the window t..t+h is

    H_j = sum_l response_l[i, j] shock_j(t + h - l).

Its weights on the dated shocks are called loadings here.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, grown, library, size_class, special_functions
from jsvar.backend.trees import Leaf, pytree
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout


@pytree
class Tests:
    """What each of c windows asks of its shock's contribution, as `Contribution` has it."""

    own: Bool[Leaf, "c n"]
    overwhelming: Bool[Leaf, " c"]
    side: Float[Leaf, " c"]
    lower: Float[Leaf, " c"]
    upper: Float[Leaf, " c"]

    def padded(self, *shape: int) -> Tests:
        """With windows that always pass."""
        fills = {"lower": -np.inf, "upper": np.inf}
        return Tests(**{k: grown(v, *shape, fill=fills.get(k, 0)) for k, v in vars(self).items()})

    def of(self, windows: Int[np.ndarray, " w"]) -> Tests:
        return Tests(**{name: array[windows] for name, array in vars(self).items()})

    def margins(self, parts: Float[Either, "c n t"]) -> Float[Either, "c t"]:
        """From all shocks' contributions in t cases. Not negative where the test is passed."""
        xp, own, sizes, side = library(parts), self.own[..., None], abs(parts), self.side[:, None]
        mine = xp.where(own, parts, 0).sum(axis=-2)
        total = side * xp.where(own, 0, sizes).sum(axis=-2)
        nearest = xp.where(own, -np.inf, side[..., None] * sizes).max(axis=-2)
        lead = side * abs(mine) - xp.where(self.overwhelming[:, None], total, nearest)
        inside = xp.minimum(mine - self.lower[:, None], self.upper[:, None] - mine)
        return xp.where(side == 0, inside, lead)

    def chances(self, deviations: Float[Either, "c n"]) -> Float[Either, " c"]:
        """That of `largest` or `smallest`, if the contributions are independent N(0, s_k^2).

        It is the integral over x > 0 of 2 phi(x) prod_k G(x s_j / s_k), for the own shock j and the
        others k. G is the distribution function of |Z|, or for `smallest` its complement.
        """
        xp, erfc = library(deviations), special_functions(deviations).erfc
        nodes, weights = (each.astype(deviations.dtype) for each in _nodes(deviations.shape[-1]))
        mine, largest = dot(deviations, self.own)[..., None], self.side[:, None] > 0
        ratios = (mine / deviations.clip(1e-30)).clip(max=1e15)
        # For `smallest` the mass lies near zero, so x is measured in a smaller unit.
        unit = xp.where(largest, 1, dot(ratios, ratios).clip(1)[..., None] ** -0.5)
        beyond = erfc((unit * ratios)[..., None] * (nodes / 2**0.5))
        each = xp.where(self.own[..., None], 1, xp.where(largest[..., None], 1 - beyond, beyond))
        densities = unit * xp.exp(-((unit * nodes) ** 2) / 2) * (2 / np.pi) ** 0.5
        return dot(densities * each.prod(axis=-2), weights)


def _nodes(n: int) -> tuple[Float[np.ndarray, " q"], Float[np.ndarray, " q"]]:
    """The trapezoidal rule for x > 0 (Trefethen and Weideman 2014), with its weights.

    The nodes are evenly spaced in x above 1, in log x below that, and ever wider towards zero. The
    integrals of `chances` among n shocks come out within 1e-5 of their values, however small.
    """
    step = min(0.3, 0.7 / np.log(n + 1))
    t = np.arange(-7.9, n**0.5 + 5.2, step)
    u = t - (squeeze := np.exp(-5 - t))
    return np.logaddexp(0, u), step * (1 + squeeze) / (1 + np.exp(-u))


@pytree
class Contributions:
    """In each of c windows, one shock's part of one variable's surprise is tested."""

    shock: Int[Leaf, " c"]
    variable: Int[Leaf, " c"]
    tests: Tests
    age: Int[Leaf, "c dates"]  # periods from the date to the window's end; -1 outside it

    def padded(self, dates: int) -> Contributions:
        """With windows that hold no date, which every draw passes."""
        c = size_class(len(self.shock), 2)
        age = grown(self.age, c, dates, fill=-1)
        return Contributions(
            grown(self.shock, c), grown(self.variable, c), self.tests.padded(c), age
        )

    def loadings(self, basis: Basis, reduced: ReducedForm) -> Float[Either, "c dates n"]:
        """Those on the recursive shocks. Times Q, they are those on the structural ones."""
        responses = basis.responses(reduced)[..., self.age, self.variable[:, None], :]
        return library(responses).where(self.age[..., None] >= 0, responses, 0)

    def actual(
        self, basis: Basis, reduced: ReducedForm, rotation: Float[Either, "n n"]
    ) -> tuple[Float[Either, "c dates n"], Float[Either, " c"]]:
        """The loadings on the draw's dated shocks, and each window's margin under those shocks."""
        loadings = self.loadings(basis, reduced) @ rotation[..., None, :, :]
        parts = dot(loadings, (basis.shocks(reduced) @ rotation)[..., None, :, :], -2)
        return loadings, self.tests.margins(parts[..., None])[..., 0]


def contributions_of(scheme: Scheme, layout: Layout) -> Contributions | None:
    if not (windows := scheme.contributions):
        return None
    dates, n = np.array(layout.dates), len(scheme.variables)
    ages = [np.where((w.first <= dates) & (dates <= w.last), w.last - dates, -1) for w in windows]
    shocks = np.array([each.line.shock for each in windows], np.int32)
    side, least, most = np.array([(each.side, each.lower, each.upper) for each in windows], float).T
    summed = np.array([each.overwhelming for each in windows])
    return Contributions(
        shocks,
        np.array([each.variable for each in windows], np.int32),
        Tests(shocks[:, None] == np.arange(n), summed, side, least, most),
        np.array(ages, np.int32),
    )
