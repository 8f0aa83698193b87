"""Soft restrictions steer the particles. Each density weighs them as soon as its quantity is known,
and a tight one first turns every particle towards its centre.

A turn writes a unit column as q = c + r (a cos t + v sin t). v is the direction in which the
quantity moves most, a is orthogonal to it, and c is the part that earlier turns have settled. Given
(c, a), a uniform q among d dimensions has p(t) = cos(t)^(d - 2), and the shock's hard rows admit an
arc of t. The angle is drawn again on that arc from a density h, and the weight is multiplied by

    p(t') L(t) / (p(t) h(t')),

for any density L on the arc (Del Moral, Doucet and Jasra 2006). So h and L affect only the speed.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, PRNGKeyArray, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree
from jsvar.numerics import random
from jsvar.posteriors.contract import ReducedForm
from jsvar.samplers.sequential.planning import Path
from jsvar.samplers.smc.look_ahead import Part, State, Step, Verdict
from jsvar.samplers.smc.spaces import Space, length, unit
from jsvar.targets.target import Target
from jsvar.targets.weights.soft import Sides, SoftLines

TURNS = 6  # of one column, at most
TIGHT = 0.2  # the mean of a density over its peak, below which a turn repays its cost
DEFENSIVE = 0.15  # the share of the turns that go anywhere on the arc
_HALVINGS = 10
Angles = Float[Array, " k"]


def _root(gap: Callable[[Angles], Angles], low: Angles, high: Angles) -> tuple[Angles, Angles]:
    """Where on the arc the gap is nearest to zero, by bisection; and its slope there."""

    def halve(_: Array, ends: tuple[Angles, ...]) -> tuple[Angles, ...]:
        low, high, first, last = ends
        value = gap(middle := (low + high) / 2)
        left = jnp.where(first * last < 0, first * value <= 0, jnp.abs(first) < jnp.abs(last))
        pairs = (low, middle), (middle, high), (first, value), (value, last)
        return tuple(jnp.where(left, *pair) for pair in pairs)

    low, high, first, last = lax.fori_loop(0, _HALVINGS, halve, (low, high, gap(low), gap(high)))
    share = jnp.clip(first / jnp.where(first == last, 1, first - last), 0, 1)
    return low + share * (high - low), (last - first) / (high - low)


def _off(x: Float[Array, "n k"], held: Float[Array, "turns n k"]) -> Float[Array, "n k"]:
    return x - ((held * x).sum(axis=1, keepdims=True) * held).sum(axis=0)


class _Circle(NamedTuple):
    """Each particle's q(t) = c + r a cos t + r v sin t."""

    settled: Float[Array, "n k"]  # c
    across: Float[Array, "n k"]  # r a
    along: Float[Array, "n k"]  # r v

    @classmethod
    def through(cls, columns: Array, v: Array, held: Array) -> tuple[_Circle, Angles]:
        """With the angle at which the columns lie on it."""
        rest = _off(columns, held)
        a = rest - (part := (v * rest).sum(axis=0)) * v
        circle = cls(columns - rest, a * length(rest) / length(a), v * length(rest))
        return circle, jnp.arctan2(part, length(a))

    def at(self, t: Angles) -> Float[Array, "n k"]:
        return self.settled + self.across * jnp.cos(t) + self.along * jnp.sin(t)

    def arc(
        self, t: Angles, rows: Float[Array, "r n"], slack: Float[Array, "r k"], halved: Array
    ) -> tuple[Angles, Angles]:
        """The ends of the arc round t on which every row keeps some slack.

        A quadratic form has a root on each side of 0, so for one the arc is `halved` there.
        """
        across, along, cos, sin = rows @ self.across, rows @ self.along, jnp.cos(t), jnp.sin(t)
        now, ahead = across * cos + along * sin, along * cos - across * sin
        size, middle = jnp.hypot(now, ahead), t + jnp.arctan2(ahead, now)
        binds = now - slack > -size
        half = jnp.arccos(jnp.clip((now - slack) / jnp.where(binds, size, 1), -1, 1))
        low = jnp.where(binds, middle - half, -np.pi).max(axis=0, initial=-np.pi / 2)
        high = jnp.where(binds, middle + half, np.pi).min(axis=0, initial=np.pi / 2)
        low = jnp.where(halved & (t > 0), jnp.maximum(low, 0), low)
        return low, jnp.where(halved & (t <= 0), jnp.minimum(high, 0), high)

    def aim(
        self, sides: Sides, stated: Float[Array, " 2"], low: Angles, high: Angles, d: Angles
    ) -> tuple[Angles, Angles]:
        """The centre and the scale of h, from f and p as if both were normal in t."""
        centre, spread = stated

        def gap(t: Angles) -> Angles:
            numerator, denominator = sides.at(self.at(t))
            return numerator - centre * denominator

        root, slope = _root(gap, low, high)
        # How far t must move for the quantity to change by its spread, or to reach its centre.
        reach = jnp.hypot(spread * sides.at(self.at(root))[1], gap(root)) / jnp.abs(slope)
        precision = jnp.nan_to_num(reach, nan=1).clip(jnp.finfo(low.dtype).eps ** 0.75) ** -2
        mean = root * precision / (precision + d - 1)
        return jnp.clip(mean, low, high), 0.8 * lax.rsqrt(precision + d - 1)


def _angle(
    u: Angles, mean: Angles, scale: Angles, low: Angles, high: Angles
) -> tuple[Angles, Angles]:
    """t' and log h(t'), for a Cauchy density on the arc. A uniform part bounds the weights."""
    first, last = jnp.arctan((low - mean) / scale), jnp.arctan((high - mean) / scale)
    aimed = mean + scale * jnp.tan(first + (u - DEFENSIVE) / (1 - DEFENSIVE) * (last - first))
    t = jnp.clip(jnp.where(u < DEFENSIVE, low + u / DEFENSIVE * (high - low), aimed), low, high)
    cauchy = scale / (scale**2 + (t - mean) ** 2) / (last - first)
    return t, jnp.log((1 - DEFENSIVE) * cauchy + DEFENSIVE / (high - low))


def _log_reverse(t: Angles, low: Angles, high: Angles, free: Array) -> Angles:
    """log(L / p), for the L under which x = sign(t) sqrt(-2 (d - 1) log cos t) is normal."""

    def normal(t: Angles) -> Angles:
        squared = jnp.minimum(jnp.sin(t) ** 2, 1 - jnp.finfo(t.dtype).eps)
        return jnp.sign(t) * jnp.sqrt(-(free - 1) * jnp.log1p(-squared))

    ends = jnp.stack([normal(low), normal(high)]) * np.sqrt(0.5).item()
    tails = lax.erfc(jnp.where(ends.sum(axis=0) < 0, -ends, ends))
    t = jnp.maximum(jnp.abs(t), 1e-6)
    density = (free - 1) * jnp.sin(t) / normal(t) * np.sqrt(2 / np.pi).item()
    return jnp.log(density / jnp.abs(tails[0] - tails[1]))


def _direction(sides: Sides, centre: Array) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """Where the numerator less centre times the denominator changes most; and if it is curved."""
    row = sides.rows[0] - centre * sides.rows[1]
    if sides.factors is None:
        return row, jnp.zeros((), bool)
    (a, b), curved = sides.factors, (sides.factors[0] != 0).any()
    # The leading eigenvector of the quadratic form, on the side of the value that is sought.
    form = jnp.where(centre < sides.constants[0, 0], -1, 1) * (a.T @ b + b.T @ a)
    form = form / jnp.linalg.norm(form).clip(1e-30) + jnp.eye(len(row), dtype=row.dtype)
    for _ in range(5):
        form = form @ form / jnp.linalg.norm(form) ** 2
    return jnp.where(curved, form[jnp.argmax(jnp.diag(form))], row), curved


@pytree
class SoftSteering(Part):
    """Each soft line acts at the step that draws the last of its shocks."""

    lines: SoftLines
    steps: Int[Leaf, " m"]  # at which each shock is drawn
    due: Int[Leaf, "m d"]  # each step's lines, the tight ones first
    counts: Int[Leaf, "m 2"]  # of them all, and of those that turn the column
    target: Target | None = None  # these two are of one candidate
    basis: Float[Leaf, "f n"] = None

    def padded(self, m: int, f: int) -> SoftSteering:
        due = grown(self.due, m, size_class(self.due.shape[1], 8))
        return SoftSteering(
            self.lines.in_size_class(), grown(self.steps, m), due, grown(self.counts, m)
        )

    def at(self, target: Target, reduced: ReducedForm, basis: Array) -> SoftSteering:
        return dataclasses.replace(self, target=target, basis=basis)

    def _sides(self, step: Step, place: Array) -> tuple[Array, Sides]:
        i = self.due[step.number, place]
        return i, self.lines.sides(i, self.basis, lambda j: step.earlier[self.steps[j]], step.shock)

    def turned(
        self, key: PRNGKeyArray, step: Step, space: Space, free: Array, logs: Angles
    ) -> tuple[Float[Array, "n k"], Angles]:
        turns = functools.partial(self._turns, key, step, space, free, logs)
        return lax.cond(self.counts[step.number, 1] > 0, turns, lambda: (step.columns, logs))

    def _turns(
        self, key: PRNGKeyArray, step: Step, space: Space, free: Array, logs: Angles
    ) -> tuple[Float[Array, "n k"], Angles]:
        assert self.target is not None
        target, k, dtype = self.target, len(logs), logs.dtype
        own = entry(target.rows, step.shock)
        rows = own.weights @ self.basis
        rows, floors = jnp.concatenate([rows, -rows]), jnp.append(own.lower, -own.upper)[:, None]

        def turn(place: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            columns, logs, held = state  # the directions v of the earlier turns
            i, sides = self._sides(step, place)
            direction, curved = _direction(sides, self.lines.centres[i, 0])
            v = target.within(step.shock, unit(direction[None]))[0, :, None] + 0 * columns
            v = _off(space.project(_off(space.project(v), held)), held)
            d = free - (held != 0).any(axis=1).sum(axis=0)
            real = (length(v) > 1e-3) & (d > 1.5)
            v, d = v / jnp.where(real, length(v), jnp.inf), jnp.maximum(d, 2)

            circle, t = _Circle.through(columns, v, held)
            slack = rows @ columns - floors
            low, high = circle.arc(t, rows, slack, curved)
            mean, scale = circle.aim(sides, self.lines.centres[i], low, high, d)
            positions = (step.number * TURNS + place) * k + np.arange(k, dtype=np.int32)
            uniforms = random.uniform_at(key, random.Stream.MOVE, positions, dtype)
            new, log_proposal = _angle(uniforms, mean, scale, low, high)
            change = (d - 2) * jnp.log(jnp.cos(new).clip(1e-30)) - log_proposal
            change += _log_reverse(t, low, high, d)
            # Rounding can close an arc, or leave it no mass. Such a particle stays as it is.
            real &= (slack >= 0).all(axis=0) & jnp.isfinite(change)
            columns = jnp.where(real, circle.at(new), columns)
            held = lax.dynamic_update_index_in_dim(held, v, place, 0)
            return columns, logs + jnp.where(real, change, 0), held

        start = step.columns, logs, jnp.zeros((TURNS, 1, 1), dtype) * step.columns
        return lax.fori_loop(jnp.int32(0), self.counts[step.number, 1], turn, start)[:2]

    def weigh(self, state: State, step: Step) -> Verdict:
        """sum_i log f_i(x_i), over the lines that this column completes."""

        def add(place: Array, logs: Angles) -> Angles:
            i, sides = self._sides(step, place)
            return logs + self.lines.log_density(i, jnp.divide(*sides.at(step.columns)))

        logs = lax.fori_loop(jnp.int32(0), self.counts[step.number, 0], add, 0 * step.columns[0])
        return Verdict(state, jnp.where(jnp.isfinite(logs), logs, 0), logs != -jnp.inf)


def last_steps(lines: SoftLines, order: Int[np.ndarray, " m"]) -> Int[np.ndarray, " p"]:
    """The step at which each line's quantity is known."""
    return (lines.involved(len(order)) * np.argsort(order)).max(axis=1)


def soft_steering(lines: SoftLines, order: Int[np.ndarray, " m"]) -> SoftSteering:
    last, m = last_steps(lines, order), len(order)
    tightest = np.argsort(~lines.tight, kind="stable")
    own = [tightest[last[tightest] == step] for step in range(m)]
    due = np.stack([grown(each, max(map(len, own))) for each in own])
    counts = [[len(each), min(lines.tight[each].sum(), TURNS)] for each in own]
    steps = np.argsort(order).astype(np.int32)
    return SoftSteering(lines, steps, due.astype(np.int32), np.array(counts, np.int32))


def tight_lines(
    lines: SoftLines, paths: list[Path], order: np.ndarray, bases: Float[np.ndarray, "b f n"]
) -> Bool[np.ndarray, " p"]:
    """Those that the pilot's columns, which meet the hard lines, seldom come near."""
    z = np.stack([paths[step].z for step in np.argsort(order)], axis=1)
    columns, nearness = (z / np.linalg.norm(z, axis=2, keepdims=True))[..., None], []
    for i, (centre, spread) in enumerate(lines.centres):
        each = [
            lines.sides(i, basis, own.__getitem__)
            for basis, own in zip(bases, columns, strict=True)
        ]
        numerators, denominators = np.array([sides.constants[:, 0] for sides in each]).T
        with np.errstate(all="ignore"):
            nearness.append(
                np.exp(-(((numerators / denominators - centre) / spread) ** 2) / 2).mean()
            )
    return np.array(nearness) < TIGHT
