"""Each linear quantity of a shock as a row g, so that its value is g q for the shock's column q."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.data.observations import NO_PERIODS, Observations
from jsvar.data.sample import Sample
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Form, Quantity, Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.var.responses import responses


@pytree
class Basis:
    """The quantities that some restriction mentions."""

    used: Int[Leaf, " f"]  # positions among all rows of the kinds, one kind after another
    data: Observations  # at the dates of narratives, and for correlations
    lags: int = static()
    horizon: int = static()
    lags_needed: int = static()
    kinds: tuple[str, ...] = static()  # responses, and whichever other linear ones are used

    def responses(self, reduced: ReducedForm) -> Float[Either, "horizon+1 n n"]:
        """Psi_h L, the responses to the recursive shocks; times q, to the shock with column q."""
        return responses(reduced.coefficients, reduced.factor, self.horizon, self.lags)

    def shocks(self, reduced: ReducedForm) -> Float[Either, "dates n"]:
        """(L^-1 u_t)' for each date, from the draw's own data."""
        return self.data.at(reduced.latent).residuals(reduced.coefficients) @ reduced.inverse.mT

    def scale(self, reduced: ReducedForm) -> Float[Either, "dates 1"]:
        """The draw's s_t at each date."""
        return self.data.at(reduced.latent).scale[..., None]

    @property
    def in_numpy(self) -> bool:
        """Whether `matrix` takes a stack of draws in NumPy."""
        return all(KINDS[name].in_numpy for name in self.kinds)

    @property
    def plain(self) -> bool:
        """Whether it has only responses and A0, whose gradient `gradients_numpy` has."""
        return set(self.kinds) <= {"response", "a0"}

    def matrix(self, reduced: ReducedForm) -> Float[Either, "f n"]:
        """The row of each quantity."""
        xp, (*draws, _, n) = library(reduced.factor), reduced.factor.shape
        makers = [rows for name in self.kinds if (rows := KINDS[name].rows)]
        blocks = [rows(self, reduced).reshape(*draws, -1, n) for rows in makers]
        return (xp.concatenate(blocks, axis=-2) if blocks[1:] else blocks[0])[..., self.used, :]

    def over(self, horizon: int, dates: int, n: int) -> Basis:
        """The same quantities, among this many horizons and dates."""
        old = _block_sizes(self.kinds, self.horizon, len(self.data), n)
        added = _block_sizes(self.kinds, horizon, dates, n) - old
        block = np.searchsorted(old.cumsum(), self.used, side="right")
        used = (self.used + (added.cumsum() - added)[block]).astype(np.int32)
        needed = max(self.lags_needed, min(self.lags, horizon))
        return Basis(used, self.data.padded(dates), self.lags, horizon, needed, self.kinds)


def _block_sizes(
    kinds: Sequence[str], horizon: int, dates: int, n: int
) -> Int[np.ndarray, " kinds"]:
    sizes = {"horizon": (horizon + 1) * n, "date": dates, None: n}
    return np.array([sizes[KINDS[name].clock] for name in kinds])


class Layout(NamedTuple):
    """A basis, and where each quantity and date is in it."""

    basis: Basis
    places: dict[Quantity, int]  # keyed with shock 0
    dates: list[int]

    def place(self, quantity: Quantity) -> int:
        return self.places[quantity._replace(shock=0)]

    def weights(self, forms: Sequence[Sequence[Form]]) -> Float[np.ndarray, "m r f"]:
        """Each shock's forms as rows of weights on the basis, padded with zero rows."""
        weights = np.zeros((len(forms), max(map(len, forms)), len(self.places)))
        for shock, own in enumerate(forms):
            for row, form in enumerate(own):
                for quantity, weight in form.terms:
                    weights[shock, row, self.place(quantity)] = weight
        return weights


def quantities_of(scheme: Scheme) -> Iterable[Quantity]:
    """Those that its inequalities, zeros and soft lines need, each under shock 0."""
    forms = [each.form for each in scheme.inequalities] + [each.form for each in scheme.zeros]
    forms += [each.denominator for each in scheme.inequalities if each.denominator]
    found = [quantity for form in forms for quantity, _ in form.terms]
    found += [quantity for soft in scheme.soft for quantity in soft.quantities()]
    return {quantity._replace(shock=0) for quantity in found}


def lay_out(scheme: Scheme, lags: int, sample: Sample | None) -> Layout:
    """Number the scheme's linear quantities: by kind, and within a kind by time and variable."""
    n, quantities = len(scheme.variables), quantities_of(scheme)
    horizons = [each.when for each in quantities if KINDS[each.kind].clock == "horizon"]
    horizon = max([0, *horizons, *(each.last - each.first for each in scheme.contributions)])
    windows = [range(each.first, each.last + 1) for each in scheme.contributions]
    dated = {each.when for each in quantities if KINDS[each.kind].clock == "date"}
    dates = sorted(dated.union(*windows))

    mentioned = {"response", *(each.kind for each in quantities)}
    kinds = tuple(name for name, kind in KINDS.items() if kind.rows and name in mentioned)
    positions, start = {}, 0
    for name, size in zip(kinds, _block_sizes(kinds, horizon, len(dates), n), strict=True):
        clock = KINDS[name].clock
        for each in (each for each in quantities if each.kind == name):
            offset = dates.index(each.when) if clock == "date" else each.when * n + each.variable
            positions[each] = start + offset
        start += size
    ordered = sorted(positions, key=positions.__getitem__)
    data = sample.observations(dates) if dates and sample is not None else NO_PERIODS
    used = np.array([positions[each] for each in ordered], np.int32)
    needed = lags if any(KINDS[name].all_lags for name in mentioned) else min(lags, horizon)
    basis = Basis(used, data, lags, horizon, needed, kinds)
    return Layout(basis, {each: place for place, each in enumerate(ordered)}, dates)
