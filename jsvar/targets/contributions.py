"""Restrictions on shocks' contributions to history (Antolin-Diaz and Rubio-Ramirez 2018).

Shock j's contribution to variable i over the window t..t+h is

    H_j = sum_l response_l[i, j] shock_j(t + h - l).

Its weights on the dated shocks are called loadings here.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, jnp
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

    def margins(self, parts: Float[Array, "c n t"]) -> Float[Array, "c t"]:
        """From all shocks' contributions in t cases. Not negative where the test is passed."""
        own, sizes, side = self.own[..., None], jnp.abs(parts), self.side[:, None]
        mine = jnp.where(own, parts, 0).sum(axis=1)
        total = side * jnp.where(own, 0, sizes).sum(axis=1)
        nearest = jnp.where(own, -jnp.inf, side[..., None] * sizes).max(axis=1)
        lead = side * jnp.abs(mine) - jnp.where(self.overwhelming[:, None], total, nearest)
        inside = jnp.minimum(mine - self.lower[:, None], self.upper[:, None] - mine)
        return jnp.where(side == 0, inside, lead)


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

    def loadings(self, basis: Basis, reduced: ReducedForm) -> Float[Array, "c dates n"]:
        """Those on the recursive shocks. Times Q, they are those on the structural ones."""
        responses = basis.responses(reduced)[self.age, self.variable[:, None]]
        return jnp.where(self.age[..., None] >= 0, responses, 0)

    def actual(
        self, basis: Basis, reduced: ReducedForm, rotation: Float[Array, "n n"]
    ) -> tuple[Float[Array, "c dates n"], Float[Array, " c"]]:
        """The loadings on the draw's dated shocks, and each window's margin under those shocks."""
        loadings = self.loadings(basis, reduced) @ rotation
        parts = (loadings * (basis.shocks(reduced) @ rotation)).sum(axis=1)
        return loadings, self.tests.margins(parts[..., None])[:, 0]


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
