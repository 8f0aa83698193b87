"""The narrative weight 1 / omega of Antolin-Diaz and Rubio-Ramirez (2018).

omega is a draw's chance of passing when the shocks on the restricted dates are fresh: s_t times
standard normals. It is simulated, with the shocks drawn within their own bounds. While all draws
share s_t, that changes omega by a constant factor, and so do bounds outside any contribution.

The trials that a fixed number of successes takes, over that number, are unbiased for 1 / omega.
The inverse of a simulated frequency is not.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, DTypeLike, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, entry, pytree, stack, static
from jsvar.numerics import random
from jsvar.numerics.normal import FAR, normal_between
from jsvar.numerics.random import Stream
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

    def standardised(self, scale: Float[Array, "d 1"]) -> ShockBounds:
        """The same restrictions, on the standard normals e / s_t."""
        return ShockBounds(
            self.lower / scale, self.upper / scale, self.weights * scale, self.constants
        )

    def padded(self, dates: int, rows: int, *lead: int) -> ShockBounds:
        """With restrictions that always hold. `lead` is the length of a stack."""
        return ShockBounds(
            grown(self.lower, *lead, dates, fill=-np.inf),
            grown(self.upper, *lead, dates, fill=np.inf),
            grown(self.weights, *lead, rows, dates),
            grown(self.constants, *lead, rows),
        )

    def log_mass(self) -> Float[Array, ""]:
        """log P(lower <= z <= upper) for standard normals z, less that of surviving thinning."""
        z, logs = normal_between(jnp.full_like(self.lower, 0.5), self.lower, self.upper)
        nearest = jnp.maximum(self.lower, -self.upper)
        return (logs + jnp.log(jnp.where(nearest > FAR, jnp.abs(z) / nearest, 1))).sum()

    def draw(
        self, u: Float[Array, "d n t"], thinning: Float[Array, "d n t"]
    ) -> tuple[Float[Array, "d n t"], Bool[Array, " t"]]:
        """Standard normals within the bounds, from uniforms; and the trials that count.

        Far out the draws have a Rayleigh tail, which is thinned to a normal one.
        """
        lower, upper = self.lower[..., None], self.upper[..., None]
        fresh, nearest = normal_between(u, lower, upper)[0], jnp.maximum(lower, -upper)
        return fresh, ((nearest <= FAR) | (thinning * jnp.abs(fresh) <= nearest)).all(axis=(0, 1))

    def passes(
        self, tests: Tests, loadings: Float[Array, "c d n"], fresh: Float[Array, "d n t"]
    ) -> Bool[Array, " t"]:
        """Whether each trial meets the contributions and the comparisons."""
        margins = tests.margins((loadings[..., None] * fresh).sum(axis=1))
        compared = (self.weights[..., None] * fresh).sum(axis=(1, 2)) + self.constants[:, None]
        return (margins >= 0).all(axis=0) & (compared >= 0).all(axis=0)


def _trials_a_success(
    attempt: Callable[[Array], Bool[Array, " t"]],
    successes: Array | int,
    patience: Array | int,
    wanted: Bool[Array, ""],
    dtype: DTypeLike,
) -> Float[Array, ""]:
    """NaN if `patience` trials don't suffice. `attempt` takes the number of trials so far."""

    def step(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        trials, found = carry
        passed = attempt(trials.astype(jnp.uint32))
        running = found + passed.cumsum(dtype=jnp.int32)
        needed = (running - passed < successes).sum(dtype=jnp.int32)
        return trials + needed, jnp.minimum(running[-1], successes)

    trials, found = lax.while_loop(
        lambda carry: wanted & (carry[1] < successes) & (carry[0] < patience),
        step,
        (jnp.int32(0), jnp.int32(0)),
    )
    return jnp.where(found == successes, trials.astype(dtype) / successes, jnp.nan)


def _tested(target: Target, candidate: Candidate) -> tuple[Float[Array, "c dates n"], Array]:
    """The loadings on the fresh standard normals, and whether the draw's own shocks pass."""
    basis, reduced = target.basis, candidate.reduced
    if not target.contributions:
        shape = 1, len(basis.data), len(reduced.factor)
        return jnp.zeros(shape, reduced.factor.dtype), candidate.alive
    loadings, margins = target.contributions.actual(basis, reduced, candidate.rotation)
    return loadings * basis.scale(reduced), candidate.alive & (margins >= 0).all()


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
        pairs = np.arange(2 * _TRIALS, dtype=np.uint32).reshape(-1, 2).T[:, None, None]

        def attempt(trials: Array) -> Bool[Array, " t"]:
            positions = size * (2 * trials + pairs) + cells
            u = random.uniform_at(candidate.key, Stream.NARRATIVE, positions, loadings.dtype)
            fresh, counted = bounds.draw(u[0], u[1])
            return counted & bounds.passes(tests, loadings, fresh)

        inverse = _trials_a_success(attempt, _SUCCESSES, MOST_TRIALS, passed, loadings.dtype)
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

    def _fresh(
        self, key: PRNGKeyArray, bounds: ShockBounds, trials: Array, dtype: DTypeLike
    ) -> tuple[Float[Array, "d n t"], Bool[Array, " t"]]:
        """Shocks within their bounds, and which trials count. Signs take a normal's size alone."""
        (d, n), numbers = bounds.lower.shape, trials + np.arange(_TRIALS, dtype=np.uint32)
        cells = np.arange(d * n, dtype=np.uint32).reshape(d, n, 1)
        positions = (self.size * n).astype(jnp.uint32) * numbers + cells
        if self.beyond_signs:
            streams = Stream.NARRATIVE, Stream.CHOICE
            return bounds.draw(
                *(random.uniform_at(key, each, positions, dtype) for each in streams)
            )
        z = random.normal_at(key, Stream.NARRATIVE, positions, dtype)
        lower, upper = self.bounds.lower[..., None], self.bounds.upper[..., None]
        signed = jnp.where(lower == 0, jnp.abs(z), jnp.where(upper == 0, -jnp.abs(z), z))
        return signed, jnp.ones(_TRIALS, bool)

    def log_inverse_omega(
        self,
        key: PRNGKeyArray,
        term: IndependentWindows,
        loadings: Float[Array, "all dates n"],
        scale: Float[Array, "dates 1"],
        wanted: Bool[Array, ""],
    ) -> Float[Array, ""]:
        """For this window alone. The chance of its bounds counts if that differs between draws."""
        real = (self.contributions >= 0)[:, None] & (np.arange(len(self.dates)) < self.size)
        own = jnp.where(real[..., None], loadings[self.contributions[:, None], self.dates], 0)
        bounds = self.bounds.standardised(scale[self.dates])

        def attempt(trials: Array) -> Bool[Array, " t"]:
            fresh, counted = self._fresh(key, bounds, trials, own.dtype)
            return counted & bounds.passes(self.tests, own, fresh)

        inverse = _trials_a_success(attempt, term.successes, term.patience, wanted, own.dtype)
        return jnp.log(inverse) - (bounds.log_mass() if term.random_scale else 0)


@pytree
class IndependentWindows(Term):
    """The indicator of the contributions over omega, as a product over independent windows.

    Each factor is far larger than the product, so it needs few trials.
    """

    windows: Window  # stacked
    count: Int[Leaf, ""]  # those that aren't padding
    successes: Int[Leaf, ""]  # that each window waits for
    patience: Int[Leaf, ""]  # and its most trials
    random_scale: bool = static()  # whether each draw has its own s_t

    def padded(self, target: Target, n: int) -> IndependentWindows:
        each, rows = self.windows, self.windows.bounds.constants.shape[1]
        g, c = size_class(len(each.size), 8), size_class(each.contributions.shape[1], 1)
        d, rows = size_class(each.dates.shape[1], 1), rows and size_class(rows, 4)
        windows = Window(
            grown(each.contributions, g, c, fill=-1),
            grown(each.dates, g, d),
            grown(each.size, g),
            each.tests.padded(g, c),
            each.bounds.padded(d, rows, g),
            each.beyond_signs,
        )
        return dataclasses.replace(self, windows=windows)

    def for_pilot(self) -> IndependentWindows:
        """NaN wherever a factor of omega is below about one in 250."""
        return dataclasses.replace(self, patience=np.asarray(250 * self.successes, np.int32))

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Array, ""]:
        """-sum_w log omega_w if the data's shocks pass. Each window w has trials of its own."""
        loadings, passed = _tested(target, candidate)
        scale = target.basis.scale(candidate.reduced)
        arguments = self, random.words(candidate.key), loadings, scale, passed
        # Under `vmap` every candidate would make as many trials as the slowest, passed or not. A
        # CPU does better to take them in turn.
        in_turn = jax.custom_batching.sequential_vmap(_log_inverse_omega)
        log_weight = lax.platform_dependent(*arguments, cpu=in_turn, default=_log_inverse_omega)
        return jnp.where(passed, log_weight, -jnp.inf)


def _log_inverse_omega(
    term: IndependentWindows, key: PRNGKeyArray, loadings: Array, scale: Array, wanted: Array
) -> Float[Array, ""]:
    """The sum over windows. Their estimates are independent, so the product is unbiased."""

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, total = state
        own = jnp.stack(random.threefry(key, np.uint32(Stream.WINDOW), i.astype(jnp.uint32)))
        window = entry(term.windows, i)
        return i + 1, total + window.log_inverse_omega(own, term, loadings, scale, wanted)

    def going(state: tuple[Array, Array]) -> Array:
        return wanted & (state[0] < term.count) & ~jnp.isnan(state[1])

    return lax.while_loop(going, add, (jnp.int32(0), jnp.zeros((), loadings.dtype)))[1]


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


def independent_windows(
    contributions: Contributions | None, bounds: ShockBounds, random_scale: bool
) -> IndependentWindows | None:
    """Those windows whose factor of omega differs between draws; None if none does."""
    (dates, n), compared = bounds.lower.shape, bounds.weights.any(axis=2)
    spans = contributions.age >= 0 if contributions else np.zeros((0, dates), bool)
    varying = spans.any(axis=0) | random_scale & (bounds.beyond_signs | compared.any(axis=0))
    if not varying.any():
        return None
    from scipy.sparse.csgraph import connected_components

    links = np.concatenate([spans, compared]).astype(int)
    labels = connected_components(links.T @ links, directed=False)[1]
    members = [
        [np.flatnonzero(each) for each in (spans @ group, group, compared @ group)]
        for group in (labels == label for label in np.unique(labels[varying]))
    ]
    c, d, r = (max(map(len, each)) for each in zip(*members, strict=True))
    none = Tests(np.zeros((0, n), bool), np.zeros(0, bool), *np.zeros((3, 0)))
    windows = [
        Window(
            grown(own.astype(np.int32), max(c, 1), fill=-1),
            grown(at.astype(np.int32), d),
            np.asarray(len(at), np.int32),
            (contributions.tests.of(own) if contributions else none).padded(max(c, 1)),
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
    # The variance of the log weight is then below 1/4.
    numbers = len(windows), max(4 * len(windows), _SUCCESSES), MOST_TRIALS
    count, successes, patience = (np.asarray(number, np.int32) for number in numbers)
    return IndependentWindows(stack(windows), count, successes, patience, random_scale)
