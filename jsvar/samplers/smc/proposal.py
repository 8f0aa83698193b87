"""Sequential Monte Carlo: k particles draw each column, and are resampled before the next.

The product of the mean weights is unbiased (Del Moral 2004), and one particle is delivered with it.
So a candidate is still a function of its key, and has its own ancestors.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, dot, grown, joined, library, take_last
from jsvar.backend.loops import fori_loop, with_entry
from jsvar.backend.trees import Leaf, entry, pytree, static, to_arrays
from jsvar.numerics.random import Stream
from jsvar.numerics.random_numpy import variates
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.restrictions import Scheme
from jsvar.samplers.contract import Cost, InNumPy, Proposal, Sampler, Tuning, quietly
from jsvar.samplers.sequential.ghk import Cone
from jsvar.samplers.sequential.proposal import cone_tuning, padded_cones
from jsvar.samplers.smc.contribution_tests import ContributionTests
from jsvar.samplers.smc.look_ahead import ConeLookAhead, Part, State, Step, Verdict, zero_look_ahead
from jsvar.samplers.smc.particles import draw_columns
from jsvar.samplers.smc.predicates import conditions_of
from jsvar.samplers.smc.soft import soft_steering
from jsvar.samplers.smc.spaces import Apart, Shared, Space, normalised, together
from jsvar.support import limits
from jsvar.targets.target import Target

_SLOTS = limits.VARIABLES + 1  # uniforms for each step, so that padding moves none of them
_SPARSE = 16  # quantities for each one that a row weighs


class _Paths(NamedTuple):
    """What the columns so far leave behind."""

    columns: Float[Either, "c n P"]  # in the order of drawing
    projector: Float[Either, "n n P"] | None  # off them, if each particle has its own
    look_ahead: Float[Either, " P"]  # the log of all that the parts have multiplied the weight by
    states: tuple[State, ...]  # one for each part
    log_weight: Float[Either, ""]  # the sum of the steps' log mean weights

    @property
    def space(self) -> Space:
        return Shared(self.columns[..., 0]) if self.projector is None else Apart(self.projector)

    def extended(
        self,
        step: Either,
        space: Space,
        columns: Float[Either, "n k"],
        logs: Float[Either, " k"],
        judged: Sequence[tuple[Part, Verdict]],
        u: Float[Either, ""],
    ) -> _Paths:
        """The paths that resampling by `logs` and the parts' verdicts keeps, with their columns."""
        xp = library(logs)
        look_ahead = sum((verdict.log_weight for _, verdict in judged), xp.zeros_like(logs))
        for _, verdict in judged:
            logs = logs if verdict.met is True else xp.where(verdict.met, logs, -np.inf)
        log_mean, chosen = _resample(logs + look_ahead, u, self.columns.shape[-1])

        def kept(array: Either) -> Either:
            return array if array.shape[-1] == 1 else take_last(array, chosen)

        # Projecting once more removes what rounding left.
        apart = isinstance(space, Apart)
        new = normalised(kept(space.project(columns)) if apart else space.project(kept(columns)))
        return _Paths(
            with_entry(kept(self.columns), new, step, -3),
            None if self.projector is None else Apart(kept(self.projector)).less(new).projector,
            kept(self.look_ahead + look_ahead),
            tuple(part.resampled(verdict.state, kept, step) for part, verdict in judged),
            self.log_weight + log_mean,
        )


@pytree
class _Sparse:
    """Rows of weights on the basis, as the few quantities that each one weighs."""

    places: Int[Leaf, "r terms"]
    weights: Float[Leaf, "r terms"]

    @classmethod
    def of(cls, weights: Float[np.ndarray, "*m r f"]) -> _Sparse | None:
        """None where the plain product is as quick."""
        if _SPARSE * (terms := max((weights != 0).sum(axis=-1).max(), 1)) > weights.shape[-1]:
            return None
        places = np.argsort(weights == 0, kind="stable")[..., :terms].astype(np.int32)
        return cls(places, np.take_along_axis(weights, places, -1))

    def times(self, basis: Float[Either, "f n"]) -> Float[Either, "r n"]:
        rows = library(basis).take(basis, self.places, -2, mode="clip")
        return dot(self.weights[..., None], rows, -2)


@pytree
class SMC(Sampler):
    """Whole columns for each particle, steered by a list of parts."""

    target: Target
    cones: Cone  # stacked, in the order of drawing
    order: Int[Leaf, " m"]  # the shock that each is for
    zeros: Int[Leaf, " m"]  # how many it has
    parts: tuple[Part, ...]
    strata: Float[Leaf, "p k"]  # in each row a permutation of 0, 1/k, 2/k, ...
    apart: bool = static()  # whether each particle has its own earlier columns
    sparse: _Sparse | None = None  # the cones' weights, if few of them aren't zero
    screen: None = None

    def padded(self, full: Distribution) -> SMC:
        target = self.target.padded(full)
        (m, _, f), cones = target.rows.weights.shape, padded_cones(self.cones, target)
        strata = np.pad(self.strata, ((cones.multipliers.shape[1] - len(self.strata), 0), (0, 0)))
        parts = tuple(part.padded(m, f) for part in self.parts)
        return SMC(
            target, cones, grown(self.order, m), grown(self.zeros, m), parts, strata, self.apart
        )

    def tuning(self) -> Tuning:
        """What the pilot chose. The other parts follow from the model and the order."""
        tuning = cone_tuning(self.target, self.cones, self.order, self.strata)
        for part in self.parts:
            if isinstance(part, ConeLookAhead):
                tuning |= to_arrays(part, "look_ahead")
            elif isinstance(part, ContributionTests):
                tuning["smallest"] = np.asarray(part.smallest)
        return tuning | {"apart": np.asarray(self.apart)}

    def cost(self) -> Cost:
        return super().cost()._replace(most_in_numpy=2**13 // self.strata.shape[1])

    def in_numpy(self) -> InNumPy | None:
        return quietly(self.propose) if self.target.in_numpy else None

    def _random(self, key: Either, step: Either, like: Either) -> tuple[Either, ...]:
        """The particles' normals and their uniforms for the pivots; then one uniform for the pull,
        and one for resampling.

        Each particle's normals must be independent, but need not be so of another's. Under soft
        lines they are overlapping stretches of one sequence, which are quicker to make.
        Other models keep the streams that their checkpoints have.
        """
        xp, (p, k), n = library(like), self.strata.shape, self.cones.mean.shape[1]
        count = n + k - 1 if self.target.soft else n * k
        positions = step * n * k + np.arange(count, dtype=np.int32)
        normals = variates(xp).normal_at(key, Stream.ROTATION, positions, like.dtype)
        draws = normals.shape[:-1]
        if self.target.soft:
            # Rows of length n + k over copies of length n + k - 1 each start one further on.
            copies = xp.tile(normals, k + 1)[..., : k * (n + k)]
            normals = copies.reshape(*draws, k, n + k)[..., :n].mT
        slots = step * _SLOTS + np.arange(p, -1, -1, dtype=np.int32)
        slots = xp.append(slots, _SLOTS**2 + 1 + step)
        uniforms = variates(xp).uniform_at(key, Stream.CHOICE, slots, like.dtype)
        u = uniforms[..., :p, None] + self.strata
        u = xp.where(u >= 1, u - 1, u)
        return normals.reshape(*draws, n, k), u, uniforms[..., p + 1], uniforms[..., p]

    def _add_shock(
        self, key: Either, basis: Either, parts: Sequence[Part], step: Either, paths: _Paths
    ) -> _Paths:
        """Each particle draws the column in its cone, with weight P(cone) / sqrt(det(F P F'))."""
        xp, target = library(basis), self.target
        shock, cone, zeros = entry((self.order, self.cones, self.zeros), step)
        normals, u, turn, choice = self._random(key, step, basis)
        rows = entry(self.sparse, step).times(basis) if self.sparse else cone.weights @ basis
        space, log_volume = paths.space, 0.0
        rows, normals = target.within(shock, rows), target.within(shock, normals.mT).mT
        if target.zeros:
            held = target.within(shock, entry(target.zeros.weights, shock) @ basis)
            space, log_volume = space.without(held, zeros)
        offered = [part.pulls(step, shock, rows, cone.free) for part in parts]
        pulls = [each for each in offered if each is not None]
        pull = target.within(shock, together(joined(pulls))) if pulls else None
        columns, logs = draw_columns(cone, rows, space, pull, normals, u, turn)
        for part in parts:
            drawn = Step(step, shock, columns, basis, paths.columns)
            columns, logs = part.turned(key, drawn, space, cone.free, logs)
        if masks := target.masks:
            axis, fixed = entry((masks.allowed, masks.fixed), shock)
            columns, logs = xp.where(fixed, axis[:, None], columns), xp.where(fixed, 0, logs)
        drawn = Step(step, shock, columns, basis, paths.columns)
        judged = [(p, p.weigh(state, drawn)) for p, state in zip(parts, paths.states, strict=True)]
        return paths.extended(step, space, columns, logs - log_volume, judged, choice)

    def _add_unnamed(
        self, key: Either, parts: Sequence[Part], step: Either, paths: _Paths
    ) -> _Paths:
        """Each particle draws a column that is uniform off the earlier ones."""
        normals, *_, choice = self._random(key, step, paths.columns)
        columns = normalised(paths.space.project(self.target.within(step, normals.mT).mT))
        count, logs = columns.shape[-2] - self.target.named, 0 * normals[..., 0, :]
        pairs = zip(parts, paths.states, strict=True)
        judged = [(part, part.weigh_unnamed(state, columns, count)) for part, state in pairs]
        return paths.extended(step, paths.space, columns, logs, judged, choice)

    def propose(self, key: Either) -> Proposal:
        return self.rotate(key, *self.target.reduced_form(key))

    def rotate(
        self, key: Either, reduced: ReducedForm, log_weight: Either | float = 0.0
    ) -> Proposal:
        """Q at this reduced form, with the weight w prod_j mean(w_j) / g.

        w is the weight so far, w_j are the particles' weights at step j, and g is the look-ahead
        weight of the particle that is delivered, which is one at random. The target's terms
        multiply it.
        """
        target, basis = self.target, self.target.basis.matrix(reduced)
        xp, (m, n), dtype = library(basis), self.cones.mean.shape, basis.dtype
        parts = [part.at(target, reduced, basis) for part in self.parts]
        width, count = n if target.contributions else m, self.strata.shape[1] if self.apart else 1
        # The loop's state depends on the key from the start, which spares `vmap` a second pass.
        last = variates(xp).uniform_at(key, Stream.CHOICE, np.full(1, _SLOTS**2, np.int32), dtype)
        zero = last * np.zeros(count, dtype)
        paths = _Paths(
            np.zeros((width, n, 1), dtype) + zero[..., None, None, :],
            np.eye(n, dtype=dtype)[..., None] + zero[..., None, None, :] if self.apart else None,
            zero,
            tuple(part.start(zero) for part in parts),
            log_weight + zero[..., 0],
        )
        paths = fori_loop(xp, 0, target.named, partial(self._add_shock, key, basis, parts), paths)
        if target.contributions:
            paths = fori_loop(xp, target.named, n, partial(self._add_unnamed, key, parts), paths)
        place, steps = (last * count).clip(max=count - 1).astype(np.int32), np.arange(width)
        drawn, look_ahead = (take_last(x, place)[..., 0] for x in (paths.columns, paths.look_ahead))
        places = xp.where(steps < target.named, xp.pad(self.order, (0, width - m)), steps)
        rotation = drawn.mT @ (places[:, None] == steps).astype(dtype)
        return Proposal(
            rotation, target.finish(key, reduced, rotation, paths.log_weight - look_ahead)
        )


def _resample(
    logs: Float[Either, " k"], u: Float[Either, ""], count: int
) -> tuple[Float[Either, ""], Int[Either, " count"]]:
    """The log mean weight, and the particles that systematic resampling takes (Kitagawa 1996)."""
    xp, top, k = library(logs), logs.max(axis=-1, keepdims=True), logs.shape[-1]
    weights = xp.exp(logs - xp.where(top == -np.inf, 0, top))
    running = weights @ np.tri(k, dtype=logs.dtype).T
    marks = (np.arange(count, dtype=logs.dtype) + u[..., None]) / count * running[..., -1:]
    chosen = (running[..., None] < marks[..., None, :]).sum(axis=-2, dtype=np.int32)
    # Rounding must not take one beyond the last that has any weight.
    final = xp.where(weights > 0, np.arange(k, dtype=np.int32), 0).max(axis=-1, keepdims=True)
    return top[..., 0] + xp.log(running[..., -1] / k), xp.minimum(chosen, final)


def smc_of(
    scheme: Scheme,
    target: Target,
    cones: Cone,
    order: Int[np.ndarray, " m"],
    strata: Float[np.ndarray, "p k"],
    apart: bool,
    smallest: bool,
    look_ahead: ConeLookAhead | None = None,
) -> SMC:
    """With a part for each feature that the model has. `smallest` is `ContributionTests`'s."""
    zeros = target.zeros.counts[order] if target.zeros else 0 * order
    parts = (
        conditions_of(target, order),
        ContributionTests(smallest=smallest) if target.contributions else None,
        zero_look_ahead(scheme, order) if target.with_jacobian else None,
        look_ahead,
        soft_steering(target.soft, order) if target.soft else None,
    )
    steering, sparse = tuple(filter(None, parts)), _Sparse.of(cones.weights)
    return SMC(target, cones, order, zeros.astype(np.int32), steering, strata, apart, sparse)
