"""Each linear quantity of a shock as a row g, so that its value is g q for the shock's column q."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.data.sample import Sample
from jsvar.numerics.deferred import Array, jnp
from jsvar.numerics.padding import grown
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Form, Quantity, Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.var.responses import impulse_responses


@pytree
class Basis:
    """The quantities that some restriction mentions."""

    used: Int[Leaf, " f"]  # positions among all rows of the kinds, one kind after another
    observed: Float[Leaf, "dates n"]  # y_t and x_t at the dates of narratives, and for correlations
    regressors: Float[Leaf, "dates k"]
    lags: int = static()
    horizon: int = static()
    lags_needed: int = static()
    kinds: tuple[str, ...] = static()  # responses, and whichever other linear ones are used

    def responses(self, reduced: ReducedForm) -> Float[Array, "horizon+1 n n"]:
        """The responses to the recursive shocks; times q, to the shock with column q."""
        return impulse_responses(reduced.coefficients, reduced.factor, self.horizon, self.lags)

    def shocks(self, reduced: ReducedForm) -> Float[Array, "dates n"]:
        """(L^-1 u_t)' for each date."""
        return (self.observed - self.regressors @ reduced.coefficients) @ reduced.inverse.T

    def matrix(self, reduced: ReducedForm) -> Float[Array, "f n"]:
        n = len(reduced.factor)
        makers = [rows for name in self.kinds if (rows := KINDS[name].rows)]
        blocks = [rows(self, reduced).reshape(-1, n) for rows in makers]
        return jnp.concatenate(blocks)[self.used]

    def over(self, horizon: int, dates: int, n: int) -> Basis:
        """The same quantities, among this many horizons and dates."""
        old = _block_sizes(self.kinds, self.horizon, len(self.observed), n)
        added = _block_sizes(self.kinds, horizon, dates, n) - old
        block = np.searchsorted(old.cumsum(), self.used, side="right")
        used = (self.used + (added.cumsum() - added)[block]).astype(np.int32)
        needed = max(self.lags_needed, min(self.lags, horizon))
        observed, regressors = grown(self.observed, dates), grown(self.regressors, dates)
        return Basis(used, observed, regressors, self.lags, horizon, needed, self.kinds)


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
    forms = [each.form for each in scheme.inequalities] + [each.form for each in scheme.zeros]
    forms += [each.denominator for each in scheme.inequalities if each.denominator]
    return {quantity._replace(shock=0) for form in forms for quantity, _ in form.terms}


def lay_out(scheme: Scheme, lags: int, sample: Sample | None) -> Layout:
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
    observed = regressors = np.zeros((0, 0))
    if dates and sample is not None:
        observed, regressors = sample.observations(dates)
    used = np.array([positions[each] for each in ordered], np.int32)
    needed = lags if any(KINDS[name].all_lags for name in mentioned) else min(lags, horizon)
    basis = Basis(used, observed, regressors, lags, horizon, needed, kinds)
    return Layout(basis, {each: place for place, each in enumerate(ordered)}, dates)
