"""Look-ahead weights: what the rest of the target will ask of a column, known while it is drawn.

A particle is favoured by an approximation of the weight to come, which is divided out of the
finished draw (Pitt and Shephard 1999; Lin, Chen and Liu 2013). So a poor one costs efficiency,
and never exactness.
"""

from __future__ import annotations

import abc
import dataclasses
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, grown, library
from jsvar.backend.loops import with_entry
from jsvar.backend.trees import Leaf, entry, pytree, static
from jsvar.numerics.normal import logarithm
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.restrictions.kinds import KINDS
from jsvar.samplers.sequential.planning import Path
from jsvar.samplers.smc.spaces import Space, combine, products
from jsvar.targets.target import Target

_FLOOR = 0.02  # of |L q|^2, under the part of it that is new; it bounds what is missed
State = tuple[Either, ...]  # what a part remembers of the columns so far, the particles last


class Step(NamedTuple):
    """One column, as the particles have drawn it."""

    number: Int[Either, ""]  # in the order of drawing
    shock: Int[Either, ""]
    columns: Float[Either, "n k"]
    basis: Float[Either, "f n"]  # the row of each quantity
    earlier: Float[Either, "c n P"]  # each path's columns so far, in the order of drawing


class Verdict(NamedTuple):
    """What a part makes of a step."""

    state: State
    log_weight: Float[Either, " k"] | float = 0.0  # to be divided out again at the end
    met: Bool[Either, " k"] | bool = True  # false for a particle that can no longer pass


class Part(abc.ABC):
    """A pytree that steers the particles by one feature of the model."""

    def padded(self, m: int, f: int) -> Self:
        """For a target that is padded to m shocks and f quantities."""
        return self

    @abc.abstractmethod
    def at(self, target: Target, reduced: ReducedForm, basis: Float[Either, "f n"]) -> Self:
        """With what it needs of one candidate's reduced form. The methods below rely on that."""

    def start(self, zero: Float[Either, " P"]) -> State:
        """The state before any column. `zero` has an entry for each path."""
        return ()

    def pulls(
        self, step: Either, shock: Either, rows: Float[Either, "r n"], free: Float[Either, ""]
    ) -> Float[Either, "c n"] | None:
        """Means for the normal z behind the column. `rows` are those of its cone."""
        return None

    def turned(
        self, key: Either, step: Step, space: Space, free: Either, logs: Float[Either, " k"]
    ) -> tuple[Float[Either, "n k"], Float[Either, " k"]]:
        """The columns and their log weights, after any move within `space` that those allow for."""
        return step.columns, logs

    @abc.abstractmethod
    def weigh(self, state: State, step: Step) -> Verdict:
        """For a named shock's column."""

    def weigh_unnamed(self, state: State, columns: Float[Either, "n k"], count: Either) -> Verdict:
        """For one of `count` columns without a name, which only contributions need."""
        return Verdict(state)

    def resampled(self, state: State, kept: Callable[[Either], Either], step: Either) -> State:
        """The state of the paths that go on."""
        return tuple(map(kept, state))


@pytree
class ZeroLookAhead(Part):
    """Roughly sqrt(det(J J')), as prod_j |L q_j|^z_j for z_j zeros on shock j.

    A zero on the response to q at any horizon brings about |L q| to that weight, and one on its
    long run the length of that. Where each shock's zeros on impact are among those of the one
    before, the factor is exactly the length of L q off the earlier shocks' impacts.
    """

    counts: Float[Leaf, "m g"]  # each step's zeros of each kind
    kinds: tuple[str, ...] = static()
    matrices: Float[Leaf, "g n n"] = None  # L, or the long-run responses

    def padded(self, m: int, f: int) -> ZeroLookAhead:
        return ZeroLookAhead(grown(self.counts, m), self.kinds)

    def at(self, target: Target, reduced: ReducedForm, basis: Either) -> ZeroLookAhead:
        makers = [None if name == "response" else KINDS[name].rows for name in self.kinds]
        matrices = [rows(target.basis, reduced) if rows else reduced.factor for rows in makers]
        return dataclasses.replace(self, matrices=library(basis).stack(matrices, axis=-3))

    def start(self, zero: Float[Either, " P"]) -> State:
        """Orthonormal vectors that span the earlier columns' images: (g, m, n, P)."""
        shape = *self.counts.shape[::-1], self.matrices.shape[-1], 1
        return (np.zeros(shape, zero.dtype) + zero[..., None, None, None, :],)

    def weigh(self, state: State, step: Step) -> Verdict:
        """sum_g z_g log |M_g q| for each kind's matrix M_g, off the earlier columns' images."""
        (earlier,), counts = state, entry(self.counts, step.number)[:, None]
        images = self.matrices @ step.columns[..., None, :, :]
        left = images - combine(products(earlier, images), earlier)
        squares = dot(left, left, -2)
        logs = logarithm(squares + _FLOOR * dot(images, images, -2))
        new = left * ((counts > 0) / library(left).sqrt(squares))[..., None, :]
        return Verdict((earlier, new), dot(counts / 2, logs, -2))

    def resampled(self, state: State, kept: Callable[[Either], Either], step: Either) -> State:
        """A new direction joins the earlier ones only now, when there are fewer paths."""
        earlier, *new = map(kept, state)
        return (with_entry(earlier, new[0], step, -3) if new else earlier,)


def zero_look_ahead(scheme: Scheme, order: Int[np.ndarray, " m"]) -> ZeroLookAhead | None:
    found = Counter((zero.line.shock, zero.form.terms[0][0].kind) for zero in scheme.zeros)
    kinds = sorted({kind for _, kind in found if kind == "response" or KINDS[kind].all_lags})
    counts = np.array([[found[shock, kind] for kind in kinds] for shock in order], float)
    return ZeroLookAhead(counts, tuple(kinds)) if kinds else None


@pytree
class ConeLookAhead(Part):
    """How much probability a column leaves to the cones of the shocks after it, to first order.

    A later cone's log probability is a function of its pivots' Gram matrix G G', and a column q
    takes (G q)(G q)' from that. The derivative is (Psi Psi' - B) / 2, for the tilt Psi and the
    matrix B by which Psi falls as the rows' bounds do. So q costs ((Psi' G q)^2 - q' G' B G q) / 2.
    """

    slopes: Float[Leaf, "m f"]  # Psi' G of each step's cone, in terms of the basis
    curvatures: Float[Leaf, "m f"]  # the diagonal of G' B G
    typical: Float[Leaf, "m f"]  # the pilot's mean of each quantity's product with Psi' G

    def padded(self, m: int, f: int) -> ConeLookAhead:
        return ConeLookAhead(
            *(grown(each, m, f) for each in (self.slopes, self.curvatures, self.typical))
        )

    def at(self, target: Target, reduced: ReducedForm, basis: Either) -> ConeLookAhead:
        """Where a reduced form's rows agree more than is typical, their tilt is smaller."""
        excess = self.slopes @ basis @ basis.mT - self.typical
        return dataclasses.replace(self, slopes=self.slopes - self.curvatures * excess)

    def weigh(self, state: State, step: Step) -> Verdict:
        later = (np.arange(len(self.curvatures)) > step.number)[:, None]
        xp, values = library(step.columns), step.basis @ step.columns
        gains = dot((later * self.curvatures).sum(axis=0)[:, None], values**2, -2)
        losses = xp.where(later, self.slopes @ values, 0)
        return Verdict(state, (gains - dot(losses, losses, -2)) / 2)


def _curvatures(path: Path, bases: Float[np.ndarray, "b f n"]) -> Float[np.ndarray, " f"]:
    """Under a plain q, a row's part of q' G' B G q is Psi times the row's slack at its mean.

    That is spread evenly over the squares of the row's quantities.
    """
    shock, weights = path.shock, path.shock.weights[path.shock.pivots.rows] ** 2
    slack = (path.psi[:, None] @ shock.unit @ shock.unit.mT)[:, 0] - shock.bounds
    parts = np.median(path.psi * slack, axis=0).clip(0, 1)
    return parts / (weights @ np.median((bases**2).sum(axis=2), axis=0)) @ weights


def cone_look_ahead(
    paths: list[Path], bases: Float[np.ndarray, "b f n"]
) -> tuple[ConeLookAhead, float]:
    """From the pilot's paths. Also the variance of the log weights that the slopes explain."""
    slopes = np.stack(
        [
            np.median(psi / shock.scales, axis=0) @ shock.weights[shock.pivots.rows]
            for shock, psi, _ in paths
        ]
    )
    curvatures, rows = np.stack([_curvatures(path, bases) for path in paths]), slopes @ bases
    columns = np.stack(
        [path.z / np.linalg.norm(path.z, axis=1, keepdims=True) for path in paths], 2
    )
    variance = (np.tril(rows @ columns, -1) ** 2 / 2).sum(axis=1).var(axis=0).sum()
    return ConeLookAhead(slopes, curvatures, np.median(rows @ bases.mT, axis=0)), float(variance)
