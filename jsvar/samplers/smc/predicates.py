"""Shares and comparisons across shocks, tested as soon as their columns are drawn."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, grown, joined, library, size_class
from jsvar.backend.trees import Leaf, entry, pytree
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions.kinds import KINDS
from jsvar.samplers.smc.look_ahead import Part, State, Step, Verdict
from jsvar.samplers.smc.spaces import facing, length, longest, unit
from jsvar.targets.target import Target


@pytree
class Conditions(Part):
    """The predicates, as sums that each column adds to. Each is tested at its last column."""

    weights: Float[Leaf, "m 2p f+c"]  # on the step's linear quantities, and then on the cells
    constants: Float[Leaf, " 2p"]  # the numerators', and then the denominators'
    due: Bool[Leaf, "m p"]
    cells: dict[str, Int[Leaf, "2 c"]]  # by kind: the time and variable of each quadratic form
    floors: Float[Leaf, "m c"]  # the least value that a cell must have under the step's shock
    basis: Float[Leaf, "f n"] = None  # these three are of one candidate
    factors: tuple[Float[Leaf, "c terms n"], ...] = ()  # for each cell R, with its value |R q|^2
    directions: Float[Leaf, "c n"] = None  # in which each cell is longest

    def padded(self, m: int, f: int) -> Conditions:
        p, old = size_class(self.due.shape[1], 4), self.weights.shape[2] - self.floors.shape[1]
        cells = {k: grown(c, 2, size_class(c.shape[1], 4)) for k, c in sorted(self.cells.items())}
        starts = np.cumsum([0, *(each.shape[1] for each in cells.values())])
        places = [
            start + np.arange(self.cells[k].shape[1])
            for k, start in zip(cells, starts, strict=False)
        ]
        moved = np.concatenate([np.zeros(0, int), *places])
        sides = np.r_[: self.due.shape[1], p : p + self.due.shape[1]]
        weights, constants, floors = (
            np.zeros((m, 2 * p, f + starts[-1])),
            np.ones(2 * p),
            np.zeros((m, starts[-1])),
        )
        weights[np.ix_(range(len(self.due)), sides, np.r_[:old, f + moved])] = self.weights
        constants[sides], floors[: len(self.due), moved] = self.constants, self.floors
        return Conditions(weights, constants, grown(self.due, m, p), cells, floors)

    def at(self, target: Target, reduced: ReducedForm, basis: Float[Either, "f n"]) -> Conditions:
        curves = [(KINDS[name].curve, cells) for name, cells in sorted(self.cells.items())]
        factors = [
            c.factors(target.basis, reduced, *cells) for c, cells in curves if c and c.factors
        ]
        directions = joined([*map(longest, factors)]) if factors else basis[..., :0, :]
        return dataclasses.replace(self, basis=basis, factors=tuple(factors), directions=directions)

    def start(self, zero: Float[Either, " P"]) -> State:
        """The sums so far: (2p, P)."""
        return (self.constants[:, None] + zero[..., None, :],)

    def pulls(
        self, step: Either, shock: Either, rows: Float[Either, "r n"], free: Either
    ) -> Float[Either, "c+1 n"]:
        """Means for z: one that makes each cell about as large as it must be, and one for the rest.

        A cell pulls along its longest direction, on the side of the cone.
        """
        floors, weights = entry((self.floors, self.weights), step)
        xp, basis, directions = library(rows), self.basis, self.directions
        sizes = dot(directions, directions).clip(1e-30)
        share = xp.minimum(floors / sizes, 0.95)
        strength = xp.sqrt(xp.maximum(free * share - 1, 0) / (1 - share) / sizes)
        cells = strength[..., None] * facing(directions, rows)
        numerators, denominators = xp.split(weights[:, : basis.shape[-2]], 2)
        plain = (denominators == 0).all(axis=1, keepdims=True)
        rest = 0.4 * unit(numerators * plain @ basis).sum(axis=-2, keepdims=True)
        return joined([cells, rest / xp.maximum(1, length(rest.mT) / 2)[..., None]])

    def weigh(self, state: State, step: Step) -> Verdict:
        """Adds the column to the sums, and tests the predicates that it completes."""
        xp, (weights, due) = library(step.columns), entry((self.weights, self.due), step.number)
        images = [each @ step.columns[..., None, :, :] for each in self.factors]
        values = [step.basis @ step.columns, *(dot(each, each, -2) for each in images)]
        sides = state[0] + weights @ joined(values)
        numerators, denominators = xp.split(xp.sign(sides), 2, axis=-2)
        return Verdict((sides,), met=~(due[:, None] & (numerators * denominators < 0)).any(axis=-2))


def conditions_of(target: Target, order: Int[np.ndarray, " m"]) -> Conditions | None:
    """Predicates on a curve that is no quadratic form are left to the finished draw."""
    if not (predicates := target.predicates):
        return None
    (m, _, f), names = target.rows.weights.shape, sorted(predicates.cells)
    curves = {name: KINDS[name].curve for name in names}
    known = [name for name, curve in curves.items() if curve and curve.factors]
    cells = {name: predicates.cells[name][:2] for name in known}
    shocks, columns = [*np.tile(range(m), f)], [*np.repeat(range(f), m)]
    for name in names:
        count, start = predicates.cells[name].shape[1], max(columns, default=-1) + 1
        shocks += list(predicates.cells[name][2])
        columns += range(start, start + count) if name in known else [-1] * count
    steps, places = (
        np.argsort(order)[np.array(shocks)[predicates.places]],
        np.array(columns)[predicates.places],
    )
    used, p = predicates.weights != 0, len(predicates.places)
    weights = np.zeros((m, 2, p, max(columns, default=-1) + 1))
    which, side, _ = np.indices(used.shape)
    np.add.at(weights, (steps, side, which, places), predicates.weights * (places >= 0))
    last = np.where(used, steps, 0).max(axis=(1, 2))
    due = (np.arange(m)[:, None] == last) & ~(used & (places < 0)).any(axis=(1, 2))
    if not due.any():
        return None

    floors = np.zeros((m, weights.shape[3] - f))
    for i in np.flatnonzero((used.sum(axis=(1, 2)) == 1) & used[:, 0, 0] & (places[:, 0, 0] >= f)):
        if (weight := predicates.weights[i, 0, 0]) > 0:
            floors[last[i], places[i, 0, 0] - f] = max(-predicates.constants[i, 0] / weight, 0)
    return Conditions(
        weights.reshape(m, 2 * p, -1), predicates.constants.T.ravel(), due, cells, floors
    )
