"""The sequential sampler: each column is drawn inside its cone, given the columns before it.

The candidate's weight is the product of the cones' estimated probabilities. Each estimate is
unbiased, so the sampler is exact whatever the settings that `planning` and `adaptation` choose.
"""

from __future__ import annotations

import functools

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, grown, joined, library, size_class
from jsvar.backend.loops import fori_loop, with_entry
from jsvar.backend.trees import Leaf, entry, pytree, to_arrays
from jsvar.numerics.random import Stream
from jsvar.numerics.random_numpy import variates
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.samplers.contract import InNumPy, Proposal, Sampler, Tuning, quietly
from jsvar.samplers.rotation import complete_rotation
from jsvar.samplers.sequential import ghk_numpy
from jsvar.samplers.sequential.ghk import Cone, draw_column
from jsvar.targets.rows import unit_off, with_zeros
from jsvar.targets.target import ROWS, Target


def padded_cones(cones: Cone, target: Target) -> Cone:
    """The cones with zero weights for each feature and dimension that padding has added."""
    (m, r, f), n, slots = target.rows.weights.shape, cones.mean.shape[1], cones.multipliers.shape[1]
    p, s = min(r, n), size_class(cones.lower.shape[1] - slots, ROWS)

    def pivots(array: np.ndarray, size: int, fill: float = 0) -> np.ndarray:
        """The pivots keep the last of their slots."""
        return np.roll(grown(array, m, size, fill=fill), p - slots, axis=1)

    return Cone(
        grown(pivots(cones.weights, p + s), m, p + s, f),
        pivots(cones.lower, p + s),
        pivots(cones.upper, p + s, np.inf),
        pivots(cones.multipliers, p),
        grown(cones.ceilings, m),
        grown(cones.mean, m),
        grown(cones.free, m),
        grown(cones.on_sphere, m),
        grown(cones.skipped + (p - slots), m),
        cones.bounded,
    )


def cone_tuning(target: Target, cones: Cone, order: Leaf, strata: Leaf) -> Tuning:
    """What every sampler that draws in cones has had tuned."""
    shift = {} if target.shift is None else {"shift": target.shift}
    parts = {"order": order, "strata": strata, "slow": np.asarray(target.slow)}
    parts |= {"tight": target.soft.tight} if target.soft else {}
    return parts | shift | to_arrays(cones, "cones")


@pytree
class Sequential(Sampler):
    """Each column by the GHK simulator, with one particle kept before the next column."""

    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    positions: Int[Leaf, "m 1+p"]  # in their stream, of the uniforms for the choice and the pivots
    screen: None = None

    def padded(self, full: Distribution) -> Sequential:
        target = self.target.padded(full)
        cones, slots = padded_cones(self.cones, target), len(self.strata)
        m, p = cones.multipliers.shape
        strata = np.pad(self.strata, ((p - slots, 0), (0, 0)))
        pivots = np.roll(grown(self.positions[:, 1:], m, p), p - slots, axis=1)
        positions = np.hstack([grown(self.positions[:, :1], m), pivots])
        return Sequential(target, cones, grown(self.order, m), strata, positions)

    def in_numpy(self) -> InNumPy | None:
        if ghk_numpy.covers(self.target):
            return functools.partial(ghk_numpy.propose, self)
        return quietly(self.propose) if self.target.in_numpy else None

    def tuning(self) -> Tuning:
        """What the pilot chose."""
        return cone_tuning(self.target, self.cones, self.order, self.strata) | {
            "positions": self.positions
        }

    def propose(self, key: Either) -> Proposal:
        return self.rotate(key, *self.target.reduced_form(key))

    def rotate(
        self, key: Either, reduced: ReducedForm, log_weight: Either | float = 0.0
    ) -> Proposal:
        """Q at this reduced form, with the weight w prod_j p_j / sqrt(det(F_j P_j F_j')).

        w is the weight so far, P_j projects off the earlier columns, p_j is the estimated
        probability of shock j's cone there, and F_j are its zeros. The target's terms multiply it.
        """
        target = self.target
        basis = target.basis.matrix(reduced)
        xp, (m, n), dtype = library(basis), self.cones.mean.shape, basis.dtype
        cells = xp.arange(m * n, dtype=np.int32).reshape(m, n)
        normals = variates(xp).normal_at(key, Stream.ROTATION, cells, dtype)
        uniforms = variates(xp).uniform_at(key, Stream.CHOICE, self.positions, dtype)

        def add_shock(step: Either, state: tuple[Either, Either]) -> tuple[Either, Either]:
            columns, log_masses = state
            shock, cone = entry((self.order, self.cones), step)
            normal, uniform = entry((normals, uniforms), step, -2)
            vectors = joined([cone.mean[None], normal[..., None, :], cone.weights @ basis])
            vectors, taken = target.within(shock, vectors), columns
            if target.zeros:
                zeros = entry(target.zeros.weights, shock)
                held = target.within(shock, zeros @ basis)
                taken, log_volume = with_zeros(columns, held, (zeros != 0).any(axis=1).sum())
                log_masses = log_masses - log_volume
            # Each particle's uniforms are independent, and the particles cover (0, 1) evenly.
            u = uniform[..., 1:, None] + self.strata
            u = xp.where(u >= 1, u - 1, u)
            z, log_mass = draw_column(cone, vectors, taken, u, uniform[..., 0])
            return with_entry(columns, unit_off(z, taken)[0], shock, -2), log_masses + log_mass

        # The loop's state depends on the key from the start, which spares `vmap` a second pass.
        columns, first = 0 * normals, 0
        if masks := target.masks:  # the fixed columns come first in the order
            columns += masks.allowed[:m] * masks.fixed[:m, None]
            first = masks.fixed.sum()
        start = columns, 0 * uniforms[..., 0, 0]
        columns, log_masses = fori_loop(xp, first, target.named, add_shock, start)
        rotation = columns.mT
        if target.contributions:
            rotation = complete_rotation(key, rotation, target.named, target.allowed)
        return Proposal(rotation, target.finish(key, reduced, rotation, log_weight + log_masses))
