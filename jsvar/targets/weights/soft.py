"""Soft restrictions: the stated density of each one's quantity, as a factor of the target."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, grown, library, size_class
from jsvar.backend.lazy import Array, jax, jnp
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics.densities import Densities
from jsvar.restrictions import Form, Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.targets.basis import Layout
from jsvar.targets.weights.contract import Candidate, Term

if TYPE_CHECKING:
    from jsvar.targets.target import Target


@pytree
class Products:
    """Terms of a numerator that are sum_l (a_l q)(b_l q), for rows a_l and b_l of the basis."""

    places: Int[Leaf, "p u 2 l"]
    used: Bool[Leaf, "p u l"]
    weights: Float[Leaf, "p u"]
    shocks: Int[Leaf, "p u"]
    shares: Bool[Leaf, "p u"]  # whether it is over sum_l |a_l|^2, as a variance share is

    def padded(self, p: int) -> Products:
        (_, u, length), each = self.used.shape, (self.weights, self.shocks, self.shares)
        u, length = size_class(u, 1), size_class(length, 8)
        places, used = grown(self.places, p, u, 2, length), grown(self.used, p, u, length)
        return Products(places, used, *(grown(array, p, u) for array in each))


class Sides(NamedTuple):
    """A quantity's numerator and denominator, as functions of one shock's column q."""

    constants: Float[Either, "2 P"]
    rows: Float[Either, "2 n"]
    factors: Float[Either, "2 l n"] | None  # the numerator also has sum_l (a_l q)(b_l q)

    def at(self, columns: Float[Either, "n k"]) -> tuple[Float[Either, " k"], Float[Either, " k"]]:
        numerator, denominator = self.constants + self.rows @ columns
        if self.factors is not None:
            numerator = numerator + (self.factors @ columns).prod(axis=0).sum(axis=0)
        return numerator, denominator


@pytree
class SoftLines(Term):
    """prod_i f_i(x_i), where each x_i is a ratio of two weighted sums of the draw's quantities."""

    places: Int[Leaf, "p 2 t"]  # in the basis, of the numerator's terms and the denominator's
    weights: Float[Leaf, "p 2 t"]
    shocks: Int[Leaf, "p 2 t"]
    constants: Float[Leaf, "p 2"]
    products: Products | None
    densities: Densities
    centres: Float[Leaf, "p 2"]  # each density's median and spread, which only steer
    tight: Bool[Leaf, " p"]  # whether a pilot found that few columns come near it by chance

    def padded(self, target: Target, n: int) -> SoftLines:
        return self.in_size_class()

    def in_size_class(self) -> SoftLines:
        p, t = size_class(len(self.places), 8), size_class(self.places.shape[2], 4)
        return SoftLines(
            grown(self.places, p, 2, t),
            grown(self.weights, p, 2, t),
            grown(self.shocks, p, 2, t),
            grown(self.constants, p, fill=1),
            self.products and self.products.padded(p),
            self.densities.padded(p),
            grown(self.centres, p, fill=1),
            grown(self.tight, p),
        )

    def involved(self, m: int) -> Bool[np.ndarray, "p m"]:
        """The shocks that each quantity depends on."""
        found = ((self.shocks[..., None] == range(m)) & (self.weights != 0)[..., None]).any((1, 2))
        if own := self.products:
            found |= ((own.shocks[..., None] == range(m)) & (own.weights != 0)[..., None]).any(1)
        return found

    def rows(self, m: int, f: int) -> Float[np.ndarray, "m p f"]:
        """The linear terms of each numerator less its centre times its denominator, by shock."""
        rows, (lines, sides, _) = np.zeros((m, len(self.places), f)), np.indices(self.places.shape)
        weights = self.weights * np.where(sides, -self.centres[lines, 0], 1)
        np.add.at(rows, (self.shocks, lines, self.places), weights)
        return rows

    def sides_of(self, shock: int, f: int) -> Iterator[tuple[int, Float[np.ndarray, "r f"]]]:
        """Each numerator or denominator that only this shock enters, with its line's number.

        It is constant if all these rows of weights on the basis vanish.
        """
        for i, side in np.ndindex(self.places.shape[:2]):
            used = self.weights[i, side] != 0
            rows = [np.bincount(self.places[i, side], self.weights[i, side], f)[None]]
            shocks = {*self.shocks[i, side][used]}
            if (own := self.products) and not side:
                rows.append(np.eye(f)[own.places[i, :, 0][own.used[i]]])
                shocks |= {*own.shocks[i][own.weights[i] != 0]}
            if shocks == {shock}:
                yield i, np.concatenate(rows)

    def sides(
        self,
        i: Either,
        basis: Float[Either, "f n"],
        columns: Callable[[Int[Either, "*s"]], Float[Either, "*s n P"]],
        shock: Either = -1,
    ) -> Sides:
        """Quantity i in terms of this shock's column, given the `columns` of the other shocks.

        With no shock, its `constants` are its whole value. It takes either library.
        """
        xp, own = library(basis), (self.shocks[i] == shock)[..., None]
        rows = self.weights[i][..., None] * basis[self.places[i]]
        given = (xp.where(own, 0, rows)[..., None] * columns(self.shocks[i])).sum(axis=(1, 2))
        sides = Sides(self.constants[i][:, None] + given, (own * rows).sum(axis=1), None)
        if not (products := self.products):
            return sides
        a, b = (basis[products.places[i][:, side]] for side in range(2))
        a = a * products.used[i][..., None]
        totals = xp.where(products.shares[i], (a * a).sum(axis=(1, 2)), 1)
        a = a * (products.weights[i] / totals)[:, None, None]
        own, others = (products.shocks[i] == shock)[:, None, None], columns(products.shocks[i])
        given = ((xp.where(own, 0, a) @ others) * (b @ others)).sum(axis=(0, 1))
        factors = xp.stack([own * a, b]).reshape(2, -1, basis.shape[1])
        return Sides(sides.constants + xp.stack([given, 0 * given]), sides.rows, factors)

    def log_density(self, i: Array, x: Float[Array, " k"]) -> Float[Array, " k"]:
        """log f_i(x)."""
        return dataclasses.replace(self.densities, table=self.densities.table[i]).log_density(x)

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        """sum_i log f_i(x_i), at the columns as they are after any flips and assignments."""
        basis, columns = target.basis.matrix(candidate.reduced), candidate.columns.T[..., None]
        every = jnp.arange(len(self.places))
        sides = jax.vmap(lambda i: self.sides(i, basis, columns.__getitem__).constants)(every)
        return self.densities.log_density(sides[:, 0, 0] / sides[:, 1, 0]).sum()


def _products(scheme: Scheme, layout: Layout) -> Products | None:
    each = [soft.products() for soft in scheme.soft]
    if not any(each):
        return None
    p, u, length = len(each), max(map(len, each)), max(len(x.pairs) for own in each for x in own)
    places, used = np.zeros((p, u, 2, length), np.int32), np.zeros((p, u, length), bool)
    weights, shocks, shares = np.zeros((p, u)), np.zeros((p, u), np.int32), np.zeros((p, u), bool)
    for i, own in enumerate(each):
        for j, (weight, pairs, is_share) in enumerate(own):
            places[i, j, :, : len(pairs)] = np.array([[*map(layout.place, x)] for x in pairs]).T
            used[i, j, : len(pairs)] = True
            weights[i, j], shocks[i, j], shares[i, j] = weight, pairs[0][0].shock, is_share
    return Products(places, used, weights, shocks, shares)


def soft_lines(scheme: Scheme, layout: Layout) -> SoftLines:
    forms = [(soft.form, soft.denominator or Form((), 1.0)) for soft in scheme.soft]
    shape = len(forms), 2, max(1, *(len(form.terms) for pair in forms for form in pair))
    (places, shocks), weights = np.zeros((2, *shape), np.int32), np.zeros(shape)
    for i, side in np.ndindex(shape[:2]):
        for t, (quantity, weight) in enumerate(forms[i][side].terms):
            if not KINDS[quantity.kind].curve:
                places[i, side, t], shocks[i, side, t] = layout.place(quantity), quantity.shock
                weights[i, side, t] = weight
    return SoftLines(
        places,
        weights,
        shocks,
        np.array([[form.constant for form in pair] for pair in forms], float),
        _products(scheme, layout),
        Densities.of([soft.density for soft in scheme.soft]),
        np.array([soft.density.centre_and_spread() for soft in scheme.soft]),
        np.zeros(len(forms), bool),
    )
