"""Inequalities that need a finished draw: across shocks, on curves like shares, and free ratios."""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jsvar.numerics.trees import Leaf, pytree
from jsvar.posteriors.distribution import ReducedForm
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

    def margin(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Array, "n m"]
    ) -> Float[Array, ""]:
        """Not negative if all hold, and NaN if one can't be evaluated."""
        values = (basis.matrix(reduced) @ columns).ravel()
        for name, cells in sorted(self.cells.items()):
            curve = KINDS[name].curve
            assert curve is not None
            values = jnp.concatenate([values, curve.at(basis, reduced, columns)[tuple(cells)]])
        sides = (self.weights * values[self.places]).sum(axis=2) + self.constants
        return jnp.where(jnp.isnan(sides).any(), jnp.nan, jnp.sign(sides).prod(axis=1).min())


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
