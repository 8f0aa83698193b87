"""Contributions, tested column by column. Each is a quadratic form in its shock's column."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.lazy import Array, jnp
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

    def at(self, target: Target, reduced: ReducedForm, basis: Array) -> ContributionTests:
        windows = target.contributions
        assert windows is not None
        loadings = windows.loadings(target.basis, reduced)
        forms = jnp.einsum("cdi,dj->cij", loadings, target.basis.shocks(reduced))
        fresh = loadings * target.basis.scale(reduced)
        return ContributionTests(windows, fresh, forms, not target.conditional)

    def _own(self, shock: Array) -> Bool[Array, " c"]:
        """The windows that the shock must win. Only those steer it."""
        return (self.windows.shock == shock) & (self.windows.tests.side > 0)

    def pulls(
        self, step: Array, shock: Array, inward: Float[Array, " n"], free: Array
    ) -> Float[Array, "c n"]:
        """Towards both factors of the shock's contributions: the response, and the shock."""
        n, response = len(inward), unit(longest(self.loadings))
        value = unit((response[..., None] * self.forms).sum(axis=1))
        strength = jnp.where(
            self.windows.tests.overwhelming, 0.55 * n**0.5, 0.6 * math.log(n) ** 0.5
        )
        signed = facing(response, inward) + facing(value, inward)
        return jnp.where(self._own(shock), strength, 0)[:, None] * signed

    def _chance(self, size: Array, rest: Array, typical: Array) -> Float[Array, "... c k"]:
        """Roughly that of beating n - 1 others, which add up to `rest`, each a product of two
        normals times `typical`."""
        d, ratio = self.forms.shape[1] - 1, size / typical.clip(1e-30)
        largest = (
            1 - jnp.exp(-1.57 * (ratio - rest / d / typical.clip(1e-30)).clip(1e-9) ** 0.8)
        ) ** d
        overwhelming = (size > rest) / (1 + (0.64 * d / ratio.clip(1e-9)) ** (2 * d**0.5))
        return jnp.where(self.windows.tests.overwhelming[:, None], overwhelming, largest)

    def _log_chances(self, shock: Array, columns: Float[Array, "n k"]) -> Float[Array, "2 k"]:
        """The logs of the chance that the shock wins its windows, and of omega."""
        d, (right, left) = len(columns) - 1, (self.forms @ columns, self.forms.mT @ columns)
        own = (right * columns).sum(axis=1)
        beside = (
            (self.forms**2).sum(axis=(1, 2))[:, None] - (right**2 + left**2).sum(axis=1) + own**2
        )
        rest = jnp.abs(jnp.trace(self.forms, axis1=1, axis2=2)[:, None] - own)
        actual = self._chance(jnp.abs(own), rest, jnp.sqrt(beside.clip(0)) / d)
        loading = ((self.loadings @ columns) ** 2).sum(axis=1)
        others = ((self.loadings**2).sum(axis=(1, 2))[:, None] - loading).clip(0) / d
        sizes, chances = (each.astype(own.dtype)[:, None, None] for each in (_SIZES, _CHANCES))
        fresh = (chances * self._chance(sizes * loading**0.5, 0 * rest, others**0.5)).sum(axis=0)
        logs = logarithm(jnp.stack([actual + _LEAST * fresh + 1e-30, fresh + _LEAST]))
        return jnp.where(self._own(shock)[:, None], logs, 0).sum(axis=1)

    def start(self, zero: Float[Array, " P"]) -> State:
        """Each window's own contribution, infinite until it is drawn, and what it has to beat:
        (2, c, P). Then the part of the look-ahead weight that the unnamed columns settle."""
        blank = jnp.zeros((len(self.forms), 1), zero.dtype) + zero
        return jnp.stack([blank + jnp.inf, blank]), zero

    def weigh(self, state: State, step: Step) -> Verdict:
        standing, met = self._add(state[0], step.shock, step.columns)
        chance, omega = self._log_chances(step.shock, step.columns)
        return Verdict((standing, state[1] + chance), chance - omega * self.with_omega, met)

    def weigh_unnamed(self, state: State, columns: Float[Array, "n k"], count: Array) -> Verdict:
        """The column's test takes the place of its share of the chance that was foreseen."""
        standing, met = self._add(state[0], jnp.int32(-1), columns)
        return Verdict((standing, state[1]), -state[1] / count.astype(columns.dtype), met)

    def _add(
        self, standing: Float[Array, "2 c P"], shock: Array, columns: Float[Array, "n k"]
    ) -> tuple[Float[Array, "2 c k"], Bool[Array, " k"]]:
        """With a column for `shock`, -1 if it has no name; and whether all can still hold."""
        parts, (own, rival), tests = (
            ((self.forms @ columns) * columns).sum(axis=1),
            standing,
            self.windows.tests,
        )
        sizes, mine = jnp.abs(parts), (self.windows.shock == shock)[:, None]
        inside = ~mine | ((tests.lower[:, None] <= parts) & (parts <= tests.upper[:, None]))
        more = jnp.where(
            self.windows.tests.overwhelming[:, None], rival + sizes, jnp.maximum(rival, sizes)
        )
        own, rival = jnp.where(mine, sizes, own), jnp.where(mine, rival, more)
        return jnp.stack([own, rival]), (
            ((own >= rival) | (tests.side <= 0)[:, None]) & inside
        ).all(axis=0)
