"""Inequalities that need a finished draw: across shocks, on curves like shares, and free ratios."""

from __future__ import annotations

import itertools
import math

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, dot, grown, library, size_class
from jsvar.backend.trees import Leaf, pytree
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Form, Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.targets.basis import Basis, Layout


@pytree
class Predicates:
    """numerator * denominator >= 0, each a sum of weighted quantities and a constant."""

    places: Int[Leaf, "p 2 terms"]  # among the (f, m) linear quantities, then the curves' cells
    weights: Float[Leaf, "p 2 terms"]
    constants: Float[Leaf, "p 2"]
    cells: dict[str, Int[Leaf, "3 s"]]  # by kind: the time, variable and shock of each

    def padded(self, before: tuple[int, int], after: tuple[int, int]) -> Predicates:
        """For linear quantities of the shape `after`. The predicates that are added are 1 >= 0."""
        places = [np.arange(math.prod(after)).reshape(after)[: before[0], : before[1]].ravel()]
        cells, start = {}, math.prod(after)
        for name, own in sorted(self.cells.items()):
            cells[name] = grown(own, 3, size_class(own.shape[1], 16))
            places.append(start + np.arange(own.shape[1]))
            start += cells[name].shape[1]
        shape = size_class(len(self.places), 16), 2, size_class(self.places.shape[2], 4)
        moved = np.concatenate(places).astype(np.int32)[self.places]
        constants = grown(self.constants, shape[0], fill=1)
        return Predicates(grown(moved, *shape), grown(self.weights, *shape), constants, cells)

    @property
    def in_numpy(self) -> bool:
        return all(KINDS[name].in_numpy for name in self.cells)

    def margin(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Either, "n m"]
    ) -> Float[Either, ""]:
        """Not negative if all hold, and NaN if one can't be evaluated."""
        xp, sides = library(columns), self.sides(basis, reduced, columns)
        least = xp.sign(sides).prod(axis=-1).min(axis=-1)
        return xp.where(xp.isnan(sides).any(axis=(-2, -1)), np.nan, least)

    def sides(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Either, "n m"]
    ) -> Float[Either, "p 2"]:
        """Each predicate's numerator and denominator, under these columns of Q."""
        parts = [(basis.matrix(reduced) @ columns).reshape(*columns.shape[:-2], -1)]
        for name, cells in sorted(self.cells.items()):
            curve = KINDS[name].curve
            assert curve is not None
            parts.append(curve.at(basis, reduced, columns)[..., *cells])
        values = library(parts[0]).concatenate(parts, axis=-1)
        return dot(self.weights, values[..., self.places]) + self.constants


def predicates_of(scheme: Scheme, layout: Layout) -> Predicates | None:
    pairs = [
        (each.form, each.denominator or Form((), 1.0))
        for each in scheme.inequalities
        if each.column is None
    ]
    if not pairs:
        return None
    m = len(scheme.shocks)
    shape = (len(pairs), 2, max(len(form.terms) for pair in pairs for form in pair))
    places, weights = np.zeros(shape, np.int32), np.zeros(shape)
    quantities = {quantity for pair in pairs for form in pair for quantity, _ in form.terms}
    curved = sorted(quantity for quantity in quantities if KINDS[quantity.kind].curve)
    after = {quantity: place for place, quantity in enumerate(curved, len(layout.places) * m)}
    for index in np.ndindex(shape[:2]):
        for term, (quantity, weight) in enumerate(pairs[index[0]][index[1]].terms):
            linear = quantity not in after
            place = layout.place(quantity) * m + quantity.shock if linear else after[quantity]
            places[(*index, term)], weights[(*index, term)] = place, weight
    constants = np.array([[form.constant for form in pair] for pair in pairs], float)
    cells = {
        name: np.array([(q.when, q.variable, q.shock) for q in own], np.int32).T
        for name, own in itertools.groupby(curved, lambda quantity: quantity.kind)
    }
    return Predicates(places, weights, constants, cells)
