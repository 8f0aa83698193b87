"""Inequalities that need a finished draw: across shocks, on variance shares, and free ratios."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jsvar.numerics.trees import Leaf, pytree
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Form, Scheme
from jsvar.targets.basis import Basis, Layout


@pytree
class Predicates:
    """numerator * denominator >= 0, each a sum of weighted quantities and a constant."""

    places: Int[Leaf, "p 2 terms"]  # among the (f, m) linear quantities, then the shares
    weights: Float[Leaf, "p 2 terms"]
    constants: Float[Leaf, "p 2"]
    shares: Int[Leaf, "3 s"]  # the horizon, variable and shock of each variance share

    def margin(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Array, "n m"]
    ) -> Float[Array, ""]:
        """Not negative if all hold, and NaN if one can't be evaluated."""
        values = (basis.matrix(reduced) @ columns).ravel()
        if self.shares.size:
            responses = basis.responses(reduced)
            total = (responses**2).sum(axis=2, keepdims=True).cumsum(axis=0)
            shares = ((responses @ columns) ** 2).cumsum(axis=0) / total
            values = jnp.concatenate([values, shares[tuple(self.shares)]])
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
    shares: dict[tuple[int, int, int], int] = {}
    for index in np.ndindex(shape[:2]):
        for term, (quantity, weight) in enumerate(pairs[index[0]][index[1]].terms):
            if quantity.kind == "fevd":
                share = (quantity.when, quantity.variable, quantity.shock)
                place = len(layout.places) * m + shares.setdefault(share, len(shares))
            else:
                place = layout.place(quantity) * m + quantity.shock
            places[(*index, term)], weights[(*index, term)] = place, weight
    constants = np.array([[form.constant for form in pair] for pair in pairs], float)
    return Predicates(places, weights, constants, np.array(list(shares), np.int32).reshape(-1, 3).T)
