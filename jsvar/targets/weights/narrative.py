"""The narrative weight 1 / omega of Antolin-Diaz and Rubio-Ramirez (2018).

omega is a draw's chance of passing when the shocks on the restricted dates are fresh: s_t times
standard normals. They are taken within their own bounds. While all draws share s_t, that changes
omega by a constant factor, and so do bounds outside any contribution.

The chance that one contribution is the largest or the smallest is mostly a single integral. All
else is simulated. The trials that a fixed number of successes takes, over that number, are unbiased
for 1 / omega. The inverse of a simulated frequency is not.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, dot, grown, library, size_class
from jsvar.backend.lazy import Array, DTypeLike, jax, jnp, lax
from jsvar.backend.loops import fori_loop, while_each
from jsvar.backend.trees import Leaf, entry, pytree, stack, static
from jsvar.numerics import random
from jsvar.numerics.normal import FAR
from jsvar.numerics.random import Stream
from jsvar.numerics.random_numpy import variates
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Layout
from jsvar.targets.contributions import Contributions, Tests
from jsvar.targets.weights.contract import Candidate, Term

if TYPE_CHECKING:
    from jsvar.targets.target import Target

_SUCCESSES = 16  # the fewest that are waited for
_TRIALS = 64  # at a time
MOST_TRIALS = 2**22


@pytree
class ShockBounds:
    """The restrictions on dated shocks e: lower <= e <= upper, and weights . e + constants >= 0."""

    lower: Float[Leaf, "d n"]
    upper: Float[Leaf, "d n"]
    weights: Float[Leaf, "r d n"]
    constants: Float[Leaf, " r"]

    @property
    def beyond_signs(self) -> Bool[np.ndarray, " d"]:
        """The dates on which some shock has a bound other than zero."""
        sides = np.hstack([self.lower, self.upper])
        return (np.isfinite(sides) & (sides != 0)).any(axis=1)

    def standardised(self, scale: Float[Either, "d 1"]) -> ShockBounds:
        """The same restrictions, on the standard normals e / s_t."""
        weights = self.weights * scale[..., None, :, :]
        return ShockBounds(self.lower / scale, self.upper / scale, weights, self.constants)

    def padded(self, dates: int, rows: int, *lead: int) -> ShockBounds:
        """With restrictions that always hold. `lead` is the length of a stack."""
        return ShockBounds(
            grown(self.lower, *lead, dates, fill=-np.inf),
            grown(self.upper, *lead, dates, fill=np.inf),
            grown(self.weights, *lead, rows, dates),
            grown(self.constants, *lead, rows),
        )

    def log_mass(self) -> Float[Either, ""]:
        """log P(lower <= z <= upper) for standard normals z, less that of surviving thinning."""
        xp = library(self.lower)
        z, logs = variates(xp).normal_between(xp.full_like(self.lower, 0.5), self.lower, self.upper)
        nearest = xp.maximum(self.lower, -self.upper)
        return (logs + xp.log(xp.where(nearest > FAR, abs(z) / nearest, 1))).sum(axis=(-2, -1))

    def draw(
        self, u: Float[Either, "d n t"], thinning: Float[Either, "d n t"]
    ) -> tuple[Float[Either, "d n t"], Bool[Either, " t"]]:
        """Standard normals within the bounds, from uniforms; and the trials that count.

        Far out the draws have a Rayleigh tail, which is thinned to a normal one.
        """
        xp, lower, upper = library(u), self.lower[..., None], self.upper[..., None]
        fresh, nearest = variates(xp).normal_between(u, lower, upper)[0], xp.maximum(lower, -upper)
        return fresh, ((nearest <= FAR) | (thinning * abs(fresh) <= nearest)).all(axis=(-3, -2))

    def passes(
        self, tests: Tests, loadings: Float[Either, "c d n"], fresh: Float[Either, "d n t"]
    ) -> Bool[Either, " t"]:
        """Whether each trial meets the contributions and the comparisons."""
        fresh = fresh[..., None, :, :, :]
        margins = tests.margins(dot(loadings[..., None], fresh, -3))
        compared = dot(self.weights[..., None], fresh, -3).sum(axis=-2) + self.constants[:, None]
        return (margins >= 0).all(axis=-2) & (compared >= 0).all(axis=-2)


def _trials_a_success(
    attempt: Callable[..., Bool[Either, " t"]],
    given: tuple[Either, ...],
    successes: Either | int,
    patience: Either | int,
    wanted: Bool[Either, ""],
    dtype: DTypeLike,
) -> Float[Either, ""]:
    """NaN if `patience` trials don't suffice. `attempt` takes the trials' numbers, and `given`."""
    xp, most = library(wanted), -(-patience // _TRIALS) * _TRIALS

    def step(*arrays: Either) -> tuple[Either, Either]:
        *own, trials, found = arrays
        first, count = trials, _TRIALS
        if xp is np:  # where a step takes long, so the few draws that are left take long ones
            first = trials[0]
            count = min(max(count, min(first, 2**13 // len(trials))), most - first)
        passed = attempt(first.astype(np.uint32) + np.arange(count, dtype=np.uint32), *own)
        running = found[..., None] + passed.cumsum(axis=-1, dtype=np.int32)
        needed = (running - passed < successes).sum(axis=-1, dtype=np.int32)
        return trials + needed, xp.minimum(running[..., -1], successes)

    def going(trials: Either, found: Either) -> Either:
        return (found < successes) & (trials < most)

    start = xp.where(wanted, 0, most).astype(np.int32), xp.zeros_like(wanted, np.int32)
    trials, found = while_each(going, step, given, start)
    return xp.where(found == successes, trials.astype(dtype) / successes, np.nan)


def _tested(target: Target, candidate: Candidate) -> tuple[Float[Either, "c dates n"], Either]:
    """The loadings on the fresh standard normals, and whether the draw's own shocks pass."""
    basis, reduced, factor = target.basis, candidate.reduced, candidate.reduced.factor
    if not target.contributions:
        shape = *factor.shape[:-2], 1, len(basis.data), factor.shape[-1]
        return library(factor).zeros(shape, factor.dtype), candidate.alive
    loadings, margins = target.contributions.actual(basis, reduced, candidate.rotation)
    scale = basis.scale(reduced)[..., None, :, :]
    return loadings * scale, candidate.alive & (margins >= 0).all(axis=-1)


@pytree
class ContributionsHold(Term):
    """The indicator of the contributions without omega, as the conditional rotation has it."""

    is_indicator = True

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        return jnp.where(_tested(target, candidate)[1], 0, -jnp.inf)


@pytree
class AllDates(Term):
    """The indicator of the contributions over omega, simulated on all dates at once."""

    bounds: ShockBounds
    dates: Int[Leaf, ""]  # those that aren't padding

    def padded(self, target: Target, n: int) -> AllDates:
        rows = len(self.bounds.constants) and size_class(len(self.bounds.constants), 4)
        return AllDates(self.bounds.padded(len(target.basis.data), rows), self.dates)

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        """-log omega if the data's shocks pass (Antolin-Diaz and Rubio-Ramirez 2018).

        omega is the chance that fresh shocks pass. The trials that r successes take, over r, are
        unbiased for 1 / omega (Haldane 1945).
        """
        assert target.contributions
        (loadings, passed), tests = _tested(target, candidate), target.contributions.tests
        bounds = self.bounds.standardised(target.basis.scale(candidate.reduced))
        size = (self.dates * bounds.lower.shape[1]).astype(jnp.uint32)
        cells = np.arange(bounds.lower.size, dtype=np.uint32).reshape(*bounds.lower.shape, 1)
        pair = np.arange(2, dtype=np.uint32)[:, None, None, None]

        def attempt(numbers: Int[Array, " t"]) -> Bool[Array, " t"]:
            positions = size * (2 * numbers + pair) + cells
            u = random.uniform_at(candidate.key, Stream.NARRATIVE, positions, loadings.dtype)
            fresh, counted = bounds.draw(u[0], u[1])
            return counted & bounds.passes(tests, loadings, fresh)

        inverse = _trials_a_success(attempt, (), _SUCCESSES, MOST_TRIALS, passed, loadings.dtype)
        return jnp.where(passed, jnp.log(inverse), -jnp.inf)


@pytree
class Window:
    """A set of dates that no restriction links to any other date, with its restrictions."""

    contributions: Int[Leaf, " c"]  # their places among all; -1 for padding
    dates: Int[Leaf, " d"]
    size: Int[Leaf, ""]  # the dates that aren't padding
    tests: Tests
    bounds: ShockBounds
    beyond_signs: bool = static()  # whether any window has a bound on a shock other than zero

    def _attempt(
        self,
        numbers: Int[Either, " t"],
        key: Either,
        loadings: Float[Either, "c d n"],
        scale: Float[Either, "d 1"],
    ) -> Bool[Either, " t"]:
        """Whether these trials pass. Within bounds that are signs, a shock is a normal's size."""
        xp, dtype, bounds = library(loadings), loadings.dtype, self.bounds.standardised(scale)
        d, n = self.bounds.lower.shape
        cells = np.arange(d * n, dtype=np.uint32).reshape(d, n, 1)
        positions = (self.size * n).astype(np.uint32) * numbers + cells
        if self.beyond_signs:
            streams = Stream.NARRATIVE, Stream.CHOICE
            uniforms = (variates(xp).uniform_at(key, each, positions, dtype) for each in streams)
            fresh, counted = bounds.draw(*uniforms)
            return counted & bounds.passes(self.tests, loadings, fresh)
        z = variates(xp).normal_at(key, Stream.NARRATIVE, positions, dtype)
        lower, upper = self.bounds.lower[..., None], self.bounds.upper[..., None]
        signed = xp.where(lower == 0, abs(z), xp.where(upper == 0, -abs(z), z))
        return bounds.passes(self.tests, loadings, signed)

    def padded(self) -> Window:
        """A stack of them, with arrays of standard sizes."""
        g, c = size_class(len(self.size), 8), size_class(self.contributions.shape[1], 1)
        d, rows = size_class(self.dates.shape[1], 1), self.bounds.constants.shape[1]
        return Window(
            grown(self.contributions, g, c, fill=-1),
            grown(self.dates, g, d),
            grown(self.size, g),
            self.tests.padded(g, c),
            self.bounds.padded(d, rows and size_class(rows, 4), g),
            self.beyond_signs,
        )

    def log_inverse_omega(
        self,
        key: Either,
        term: IndependentWindows,
        loadings: Float[Either, "all dates n"],
        scale: Float[Either, "dates 1"],
        wanted: Bool[Either, ""],
    ) -> Float[Either, ""]:
        """For this window alone. The chance of its bounds counts if that differs between draws."""
        xp, scale = library(loadings), scale[..., self.dates, :]
        real = (self.contributions >= 0)[:, None] & (np.arange(len(self.dates)) < self.size)
        own = xp.where(
            real[..., None], loadings[..., self.contributions[:, None], self.dates, :], 0
        )
        given = key, own, xp.broadcast_to(scale, own.shape[:-3] + scale.shape[-2:])
        limits = term.successes, term.patience
        inverse = _trials_a_success(self._attempt, given, *limits, wanted, own.dtype)
        return xp.log(inverse) - (
            self.bounds.standardised(scale).log_mass() if term.random_scale else 0
        )


@pytree
class IndependentWindows(Term):
    """The indicator of the contributions over omega, as a product over independent windows.

    Each factor is far larger than the product, so it needs few trials, and some need none.
    """

    windows: Window | None  # those that are simulated, stacked
    integrated: Bool[Leaf, " c"] | None  # the contributions whose factor is a single integral
    count: Int[Leaf, ""]  # the windows that aren't padding
    successes: Int[Leaf, ""]  # that each window waits for
    patience: Int[Leaf, ""]  # and its most trials
    random_scale: bool = static()  # whether each draw has its own s_t

    def in_numpy(self, target: Target) -> bool:
        return True

    def padded(self, target: Target, n: int) -> IndependentWindows:
        integrated = self.integrated
        if target.contributions and integrated is not None:
            integrated = grown(integrated, len(target.contributions.shock))
        windows = self.windows and self.windows.padded()
        return dataclasses.replace(self, windows=windows, integrated=integrated)

    def for_pilot(self) -> IndependentWindows:
        """NaN wherever a simulated factor of omega is below about one in 250."""
        return dataclasses.replace(self, patience=np.asarray(250 * self.successes, np.int32))

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Either, ""]:
        """-sum_w log omega_w if the data's shocks pass. Each window w has trials of its own."""
        loadings, passed = _tested(target, candidate)
        xp, log_weight = library(loadings), 0 * passed
        if target.contributions and self.integrated is not None:
            chances = target.contributions.tests.chances(xp.sqrt(dot(loadings, loadings, -2)))
            log_weight = -xp.log(xp.where(self.integrated, chances, 1)).sum(axis=-1)
        if self.windows:
            key = candidate.key if xp is np else random.words(candidate.key)
            arguments = self, key, loadings, target.basis.scale(candidate.reduced), passed
            log_weight = log_weight + (_log_inverse_omega if xp is np else _in_turn)(*arguments)
        return xp.where(passed, log_weight, -np.inf)


def _log_inverse_omega(
    term: IndependentWindows, key: Either, loadings: Either, scale: Either, wanted: Either
) -> Float[Either, ""]:
    """The sum over windows. Their estimates are independent, so the product is unbiased."""
    xp, windows = library(loadings), term.windows
    assert windows is not None

    def add(i: Either, total: Either) -> Either:
        own = xp.stack(random.threefry(key.T, np.uint32(Stream.WINDOW), xp.uint32(i)), axis=-1)
        going = wanted & ~xp.isnan(total)
        return total + entry(windows, i).log_inverse_omega(own, term, loadings, scale, going)

    count = xp.where(wanted.any(), term.count, 0)
    return fori_loop(xp, 0, count, add, xp.zeros_like(wanted, loadings.dtype))


def _in_turn(*arguments: Any) -> Float[Array, ""]:
    """Under `vmap` every candidate would make as many trials as the slowest, passed or not. A CPU
    does better to take them in turn."""
    in_turn = jax.custom_batching.sequential_vmap(_log_inverse_omega)
    return lax.platform_dependent(*arguments, cpu=in_turn, default=_log_inverse_omega)


def shock_bounds(scheme: Scheme, layout: Layout) -> ShockBounds:
    """The scheme's inequalities on dated shocks, with a row for each of the layout's dates."""
    shape = len(layout.dates), len(scheme.variables)
    lower, upper, weights, constants = np.full(shape, -np.inf), np.full(shape, np.inf), [], []
    forms = [each.form for each in scheme.inequalities if each.form.terms[0][0].kind == "shock"]
    for form in forms:
        row = np.zeros(shape)
        for quantity, weight in form.terms:
            place = layout.dates.index(quantity.when), quantity.shock
            row[place] = weight
        if len(form.terms) > 1:
            weights.append(row)
            constants.append(form.constant)
        elif weight > 0:
            lower[place] = max(lower[place], -form.constant / weight)
        else:
            upper[place] = min(upper[place], -form.constant / weight)
    rows = np.reshape(weights, (len(weights), *shape))
    return ShockBounds(lower, upper, rows, np.array(constants, float))


def _linked(links: Bool[np.ndarray, "links dates"]) -> Int[np.ndarray, " dates"]:
    """For each date, the first of those that a chain of links joins it to."""
    labels = np.arange(links.shape[1])
    for dates in links:
        joined = np.isin(labels, labels[dates])
        labels[joined] = labels[joined].min(initial=len(labels))
    return labels


def independent_windows(
    contributions: Contributions | None,
    bounds: ShockBounds,
    random_scale: bool,
    by_quadrature: bool = True,
) -> IndependentWindows | None:
    """Those windows whose factor of omega differs between draws; None if none does."""
    (dates, n), compared = bounds.lower.shape, bounds.weights.any(axis=2)
    spans = contributions.age >= 0 if contributions else np.zeros((0, dates), bool)
    varying = spans.any(axis=0) | random_scale & (bounds.beyond_signs | compared.any(axis=0))
    if not varying.any():
        return None
    none = Tests(np.zeros((0, n), bool), np.zeros(0, bool), *np.zeros((3, 0)))
    tests, labels = contributions.tests if contributions else none, _linked(np.r_[spans, compared])
    members, integrated = [], np.zeros(len(spans), bool)
    for group in (labels == label for label in np.unique(labels[varying])):
        own, at, rows = (np.flatnonzero(each) for each in (spans @ group, group, compared @ group))
        # The sizes of all contributions must be those of independent normals. A sign leaves the
        # size of one date's shock alone, but not that of a sum.
        signed = np.isfinite([bounds.lower[at], bounds.upper[at]]).any()
        normal = not (len(rows) or bounds.beyond_signs[at].any() or signed and len(at) > 1)
        ranked = len(own) == 1 and tests.side[own[0]] and not tests.overwhelming[own[0]]
        if by_quadrature and normal and ranked:
            integrated[own] = True
        else:
            members.append((own, at, rows))
    # The variance of the log weight is then below 1/4.
    numbers = len(members), max(4 * len(members), _SUCCESSES), MOST_TRIALS
    count, successes, patience = (np.asarray(number, np.int32) for number in numbers)
    windows = _windows(members, tests, bounds) if members else None
    return IndependentWindows(
        windows, integrated if integrated.any() else None, count, successes, patience, random_scale
    )


def _windows(
    members: Sequence[tuple[np.ndarray, ...]], tests: Tests, bounds: ShockBounds
) -> Window:
    """A stack, from each one's contributions, dates and comparisons."""
    c, d, r = (max(map(len, each)) for each in zip(*members, strict=True))
    windows = [
        Window(
            grown(own.astype(np.int32), max(c, 1), fill=-1),
            grown(at.astype(np.int32), d),
            np.asarray(len(at), np.int32),
            tests.of(own).padded(max(c, 1)),
            ShockBounds(
                bounds.lower[at],
                bounds.upper[at],
                bounds.weights[rows][:, at],
                bounds.constants[rows],
            ).padded(d, r),
            bool(bounds.beyond_signs.any()),
        )
        for own, at, rows in members
    ]
    return stack(windows)
