"""Contributions, tested column by column. Each is a quadratic form in its shock's column."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import Either, dot, library
from jsvar.backend.loops import cond
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.numerics.normal import logarithm
from jsvar.posteriors.contract import ReducedForm
from jsvar.samplers.smc.look_ahead import Part, State, Step, Verdict
from jsvar.samplers.smc.spaces import facing, longest, unit
from jsvar.targets.target import Target

# Three values of |Z| and their probabilities, to average over a fresh shock.
_SIZES, _CHANCES = np.array([0.5, 1.4, 2.5]), np.array([0.66, 0.28, 0.06])
_LEAST = 1e-3  # of a foreseen probability


@pytree
class ContributionTests(Part):
    """Drops a particle once it has lost a window, and favours it by its chance over omega.

    All its fields are of one candidate.
    """

    windows: Leaf = None  # the target's `Contributions`
    loadings: Float[Leaf, "c dates n"] = None  # on the standard normals behind fresh shocks
    forms: Float[Leaf, "c n n"] = None  # M, with the contribution q' M q
    with_omega: bool = static(default=True)
    smallest: bool = static(default=True)  # whether those windows are tested before the end

    def at(self, target: Target, reduced: ReducedForm, basis: Either) -> ContributionTests:
        windows = target.contributions
        assert windows is not None
        loadings = windows.loadings(target.basis, reduced)
        forms = loadings.mT @ target.basis.shocks(reduced)[..., None, :, :]
        fresh = loadings * target.basis.scale(reduced)[..., None, :, :]
        return ContributionTests(windows, fresh, forms, not target.conditional, self.smallest)

    def _own(self, shock: Either) -> Bool[Either, " c"]:
        """The windows that the shock must win. Only those steer it."""
        return (self.windows.shock == shock) & (self.windows.tests.side > 0)

    def pulls(
        self, step: Either, shock: Either, rows: Float[Either, "r n"], free: Either
    ) -> Float[Either, "c n"]:
        """Towards both factors of the shock's contributions: the response, and the shock."""
        xp, n, response = library(rows), rows.shape[-1], unit(longest(self.loadings))
        value = unit(dot(response[..., None], self.forms, -2))
        strength = xp.where(
            self.windows.tests.overwhelming, 0.55 * n**0.5, 0.6 * math.log(n) ** 0.5
        )
        signed = facing(response, rows) + facing(value, rows)
        return xp.where(self._own(shock), strength, 0)[:, None] * signed

    def _chance(self, size: Either, rest: Either, typical: Either) -> Float[Either, "... c k"]:
        """Roughly that of beating n - 1 others, which add up to `rest`, each a product of two
        normals times `typical`."""
        xp, d, typical = library(size), max(self.forms.shape[-1] - 1, 1), typical.clip(1e-30)
        ratio, summed = size / typical, self.windows.tests.overwhelming

        def largest() -> Either:
            return (1 - xp.exp(-1.57 * _power((ratio - rest / d / typical).clip(1e-9), 0.8))) ** d

        def overwhelming() -> Either:
            return (size > rest) / (1 + _power(0.64 * d / ratio.clip(1e-9, 1e30), 2 * d**0.5))

        first = cond(xp, summed.any(), overwhelming, lambda: ratio)
        return xp.where(summed[:, None], first, cond(xp, summed.all(), lambda: ratio, largest))

    def _log_chances(self, shock: Either, columns: Float[Either, "n k"]) -> tuple[Either, Either]:
        """The logs of the chance that the shock wins its windows, and of omega."""
        xp, d, columns = library(columns), max(columns.shape[-2] - 1, 1), columns[..., None, :, :]
        right, left, images = self.forms @ columns, self.forms.mT @ columns, self.loadings @ columns
        own, total = dot(right, columns, -2), (self.forms**2).sum(axis=(-2, -1))[..., None]
        beside = total - dot(right, right, -2) - dot(left, left, -2) + own**2
        rest = abs(xp.linalg.trace(self.forms)[..., None] - own)
        actual = self._chance(abs(own), rest, xp.sqrt(beside.clip(0)) / d)
        loading = dot(images, images, -2)
        others = ((self.loadings**2).sum(axis=(-2, -1))[..., None] - loading).clip(0) / d
        sizes, chances = (each.astype(own.dtype)[:, None, None] for each in (_SIZES, _CHANCES))
        size, typical = (xp.sqrt(each)[..., None, :, :] for each in (loading, others))
        fresh, mine = dot(chances, self._chance(sizes * size, 0, typical), -3), self._own(shock)
        logs = logarithm(actual + _LEAST * fresh + 1e-30), logarithm(fresh + _LEAST)
        chance, omega = (xp.where(mine[:, None], each, 0).sum(axis=-2) for each in logs)
        return chance, omega

    def start(self, zero: Float[Either, " P"]) -> State:
        """Each window's own contribution, infinite until it is drawn, and what it has to beat:
        (c, P) each, and negated for `smallest`. Then the part of the look-ahead weight that the
        unnamed columns settle."""
        blank = np.zeros((len(self.windows.shock), 1), zero.dtype) + zero[..., None, :]
        side = self.windows.tests.side[:, None]
        return blank + np.inf, library(zero).where(side > 0, blank, -np.inf), zero

    def weigh(self, state: State, step: Step) -> Verdict:
        *standing, met = self._add(state[0], state[1], step.shock, step.columns)
        chance, omega = self._log_chances(step.shock, step.columns)
        return Verdict((*standing, state[2] + chance), chance - omega * self.with_omega, met)

    def weigh_unnamed(self, state: State, columns: Float[Either, "n k"], count: Either) -> Verdict:
        """The column's test takes the place of its share of the chance that was foreseen."""
        *standing, met = self._add(state[0], state[1], -1, columns)
        return Verdict((*standing, state[2]), -state[2] / count.astype(columns.dtype), met)

    def _add(
        self,
        own: Float[Either, "c P"],
        rival: Float[Either, "c P"],
        shock: Either,
        columns: Float[Either, "n k"],
    ) -> tuple[Float[Either, "c k"], Float[Either, "c k"], Bool[Either, " k"]]:
        """With a column for `shock`, -1 if it has no name; and whether all can still hold."""
        xp, tests, columns = library(columns), self.windows.tests, columns[..., None, :, :]
        parts = dot(self.forms @ columns, columns, -2)
        sizes, mine = tests.side[:, None] * abs(parts), (self.windows.shock == shock)[:, None]
        inside = ~mine | ((tests.lower[:, None] <= parts) & (parts <= tests.upper[:, None]))
        more = xp.where(tests.overwhelming[:, None], rival + sizes, xp.maximum(rival, sizes))
        own, rival = xp.where(mine, sizes, own), xp.where(mine, rival, more)
        # `negligible` can fail only once all others are known, and is left to the finished draw.
        tested = (tests.side > 0) | (tests.side < 0) & ~tests.overwhelming & self.smallest
        return own, rival, (((own >= rival) | ~tested[:, None]) & inside).all(axis=-2)


def _power(x: Float[Either, "*s"], exponent: float) -> Float[Either, "*s"]:
    """For a positive x. Both libraries vectorise these two functions, and neither its own power."""
    return library(x).exp(exponent * logarithm(x))
