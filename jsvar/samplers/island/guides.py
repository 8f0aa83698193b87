"""What the rest of the target will ask of a column, known while the column is drawn.

A member is favoured by a guess at the weight to come, and the guess is divided out of the finished
draw. So a poor guess costs efficiency, and never exactness.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.numerics.deferred import Array, jnp
from jsvar.numerics.normal import logarithm
from jsvar.numerics.padding import grown, size_class
from jsvar.numerics.trees import Leaf, entry, pytree, static
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.samplers.island.spaces import combine, length, times
from jsvar.targets.basis import Basis
from jsvar.targets.target import Target

_FLOOR = 0.02  # of |L q|^2, under the part of it that is new; it bounds what a guess can miss by


@pytree
class Conditions:
    """The predicates, as sums that each column adds to. Each is tested at its last column."""

    weights: Float[Leaf, "m 2p f+c"]  # on the step's linear quantities, and then on the cells
    constants: Float[Leaf, " 2p"]  # the numerators', and then the denominators'
    due: Bool[Leaf, "m p"]
    cells: dict[str, Int[Leaf, "2 c"]]  # by kind: the time and variable of each quadratic form
    floors: Float[Leaf, "m c"]  # the least value that a cell must have under the step's shock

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

    def factors(self, basis: Basis, reduced: ReducedForm) -> list[Float[Array, "c terms n"]]:
        """For each cell R, with its value |R q|^2."""
        curves = [(KINDS[name].curve, cells) for name, cells in sorted(self.cells.items())]
        return [c.factors(basis, reduced, *cells) for c, cells in curves if c and c.factors]

    def pulls(
        self,
        step: Array,
        directions: Float[Array, "c n"],
        basis: Float[Array, "f n"],
        inward: Float[Array, " n"],
        free: Array,
    ) -> Float[Array, "c+1 n"]:
        """Means for z: one that makes each cell about as large as it must be, and one for the rest.

        A cell pulls along its longest direction, on the side of `inward`.
        """
        floors, weights = entry((self.floors, self.weights), step)
        sizes = (directions**2).sum(axis=1).clip(1e-30)
        share = jnp.minimum(floors / sizes, 0.95)
        strength = jnp.sqrt(jnp.maximum(free * share - 1, 0) / (1 - share) / sizes)
        cells = strength[:, None] * facing(directions, inward)
        numerators, denominators = jnp.split(weights[:, : len(basis)], 2)
        plain = (denominators == 0).all(axis=1, keepdims=True)
        rows = 0.4 * unit(numerators * plain @ basis).sum(axis=0, keepdims=True)
        return jnp.concatenate([cells, rows / jnp.maximum(1, length(rows.T) / 2)])

    def add(
        self, step: Array, sides: Float[Array, "2p k"], values: Float[Array, "f+c k"]
    ) -> tuple[Float[Array, "2p k"], Bool[Array, " k"]]:
        """The sums with a column's `values`, and whether the predicates now complete hold."""
        weights, due = entry((self.weights, self.due), step)
        sides += weights @ values
        numerators, denominators = jnp.split(jnp.sign(sides), 2)
        return sides, ~(due[:, None] & (numerators * denominators < 0)).any(axis=0)


def unit(rows: Float[Array, "c n"]) -> Float[Array, "c n"]:
    return rows / length(rows.T).clip(1e-30)[:, None]


def facing(rows: Float[Array, "c n"], inward: Float[Array, " n"]) -> Float[Array, "c n"]:
    """Each with the sign that points inward. Some are at exact right angles to it, as an impact is
    to another variable's a0, and a margin keeps rounding from choosing for those."""
    return jnp.where((unit(rows) @ inward)[:, None] < -1e-4, -rows, rows)


def together(pulls: Float[Array, "c n"]) -> Float[Array, " n"]:
    """Their sum. Those that pull the same way, as one share at several horizons, don't add up."""
    total = pulls.sum(axis=0)
    return total / jnp.maximum(total @ total / (pulls**2).sum().clip(1e-30), 1)


def longest(factors: Float[Array, "c terms n"]) -> Float[Array, "c n"]:
    """Roughly the leading eigenvector of each R'R, times the root of its eigenvalue."""
    rows = factors * jnp.sign((factors * factors[:, :1]).sum(axis=2, keepdims=True) + 1e-30)
    vector = rows.sum(axis=1)
    for _ in range(2):
        image = unit((factors * unit(vector)[:, None]).sum(axis=2))
        vector = (image[..., None] * factors).sum(axis=1)
    return vector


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


@pytree
class Volumes:
    """A guess at the zero weight.

    A zero on the response to q at any horizon brings about |L q| to that weight, and one on its
    long run the length of that. Where each shock's zeros on impact are among those of the one
    before, the factor is exactly the length of L q off the earlier shocks' impacts.
    """

    counts: Float[Leaf, "m g"]  # each step's zeros of each kind
    kinds: tuple[str, ...] = static()

    def matrices(self, basis: Basis, reduced: ReducedForm) -> Float[Array, "g n n"]:
        makers = [None if name == "response" else KINDS[name].rows for name in self.kinds]
        return jnp.stack([rows(basis, reduced) if rows else reduced.factor for rows in makers])

    def guess(
        self, step: Array, images: Float[Array, "g n k"], earlier: Float[Array, "m g n P"]
    ) -> tuple[Float[Array, " k"], Float[Array, "g n k"]]:
        """The log guess, and the new directions among the images of the columns."""
        counts = entry(self.counts, step)[:, None]
        pairs = zip(images, earlier.swapaxes(0, 1), strict=True)
        left = jnp.stack([image - combine(times(axes, image), axes) for image, axes in pairs])
        squares = (left**2).sum(axis=1)
        logs = logarithm(squares + _FLOOR * (images**2).sum(axis=1))
        return (counts / 2 * logs).sum(axis=0), left * ((counts > 0) / jnp.sqrt(squares))[:, None]


def volumes_of(scheme: Scheme, order: Int[np.ndarray, " m"]) -> Volumes | None:
    found = Counter((zero.line.shock, zero.form.terms[0][0].kind) for zero in scheme.zeros)
    kinds = sorted({kind for _, kind in found if kind == "response" or KINDS[kind].all_lags})
    counts = np.array([[found[shock, kind] for kind in kinds] for shock in order], float)
    return Volumes(counts, tuple(kinds)) if kinds else None
