"""Restrictions on shocks' contributions, and the weight of Antolin-Diaz and Rubio-Ramirez (2018).

A draw that passes has weight 1 / omega, where omega is its chance of passing when the shocks on
the restricted dates are fresh standard normals. Narrative signs are rows like any other, and
change omega by a constant factor alone. In a burst of volatility a fresh shock is s_t times a
standard normal, so the bounds and the loadings are stated for the latter.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.data.sample import Sample
from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, jnp
from jsvar.numerics.normal import FAR, normal_between
from jsvar.numerics.padding import grown, size_class
from jsvar.numerics.trees import Leaf, pytree
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout

_SUCCESSES = 16
_TRIALS = 64  # at a time
MOST_TRIALS = 2**22


@pytree
class Tests:
    """What each of c windows asks of its shock's contribution, as `Contribution` has it."""

    own: Bool[Leaf, "c n"]
    overwhelming: Bool[Leaf, " c"]
    side: Float[Leaf, " c"]
    lower: Float[Leaf, " c"]
    upper: Float[Leaf, " c"]

    def padded(self, *shape: int) -> Tests:
        """With windows that always pass."""
        fills = {"lower": -np.inf, "upper": np.inf}
        return Tests(**{k: grown(v, *shape, fill=fills.get(k, 0)) for k, v in vars(self).items()})

    def of(self, windows: Int[np.ndarray, " w"]) -> Tests:
        return Tests(**{name: array[windows] for name, array in vars(self).items()})

    def margins(self, parts: Float[Array, "c n t"]) -> Float[Array, "c t"]:
        """From all shocks' contributions in t cases. Not negative where the test is passed."""
        own, sizes, side = self.own[..., None], jnp.abs(parts), self.side[:, None]
        mine = jnp.where(own, parts, 0).sum(axis=1)
        total = side * jnp.where(own, 0, sizes).sum(axis=1)
        nearest = jnp.where(own, -jnp.inf, side[..., None] * sizes).max(axis=1)
        lead = side * jnp.abs(mine) - jnp.where(self.overwhelming[:, None], total, nearest)
        inside = jnp.minimum(mine - self.lower[:, None], self.upper[:, None] - mine)
        return jnp.where(side == 0, inside, lead)


@pytree
class Contributions:
    """In each of c windows, one shock's part of one variable's surprise is tested."""

    shock: Int[Leaf, " c"]
    variable: Int[Leaf, " c"]
    tests: Tests
    age: Int[Leaf, "c dates"]  # periods from the date to the window's end; -1 outside it
    lower: Float[Leaf, "dates n"]  # the bounds on single dated shocks, such as narrative signs
    upper: Float[Leaf, "dates n"]
    weights: Float[Leaf, "r dates n"]  # the rows that compare dated shocks
    constants: Float[Leaf, " r"]
    dates: Int[Leaf, ""]  # those that aren't padding
    volatility: Float[Leaf, "dates 1"] | None = None

    @property
    def whole(self) -> Contributions:
        """As `Episodes` have it."""
        return self

    def padded(self, dates: int) -> Contributions:
        """With windows that hold no date, which every draw passes."""
        c = size_class(len(self.shock), 2)
        r = len(self.weights) and size_class(len(self.weights), 4)
        return Contributions(
            grown(self.shock, c),
            grown(self.variable, c),
            self.tests.padded(c),
            grown(self.age, c, dates, fill=-1),
            grown(self.lower, dates, fill=-np.inf),
            grown(self.upper, dates, fill=np.inf),
            grown(self.weights, r, dates),
            grown(self.constants, r),
            self.dates,
            None if self.volatility is None else grown(self.volatility, dates, fill=1),
        )

    def standard(self, loadings: Float[Array, "c dates n"]) -> Float[Array, "c dates n"]:
        """From loadings on the shocks to those on the standard normals behind them."""
        return loadings if self.volatility is None else loadings * self.volatility

    def hold(
        self, loadings: Float[Array, "c dates n"], shocks: Float[Array, "dates n"]
    ) -> Bool[Array, ""]:
        return (self.tests.margins((loadings * shocks).sum(axis=1)[..., None]) >= 0).all()

    def inverse_omega(
        self, key: PRNGKeyArray, loadings: Float[Array, "c dates n"], wanted: Bool[Array, ""]
    ) -> Float[Array, ""]:
        """The trials needed for a fixed number of successes, over that number.

        That is unbiased for 1 / omega, which the inverse of a simulated frequency is not. The
        shocks are drawn within their bounds, which changes omega by a constant factor. It is NaN,
        to be reported, if MOST_TRIALS don't suffice.
        """
        size = (self.dates * self.lower.shape[1]).astype(jnp.uint32)
        cells = jnp.arange(self.lower.size, dtype=jnp.uint32).reshape(self.lower.shape)
        positions = size * jnp.arange(2 * _TRIALS, dtype=jnp.uint32).reshape(-1, 2, 1, 1) + cells
        nearest = jnp.maximum(self.lower, -self.upper)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trials, successes = carry
            start = trials.astype(jnp.uint32) * 2 * size
            u = noise.uniform_at(key, noise.Stream.NARRATIVE, start + positions, loadings.dtype)
            fresh, _ = normal_between(u[:, 0], self.lower, self.upper)
            passed = jax.vmap(self.hold, (None, 0))(loadings, fresh)
            # Far out the draws have a Rayleigh tail, which this thins to a normal one.
            passed &= ((nearest <= FAR) | (u[:, 1] * jnp.abs(fresh) <= nearest)).all(axis=(1, 2))
            passed &= (jnp.einsum("tdn,rdn->tr", fresh, self.weights) >= -self.constants).all(1)
            running = successes + passed.cumsum(dtype=jnp.int32)
            needed = (running - passed < _SUCCESSES).sum(dtype=jnp.int32)
            return trials + needed, jnp.minimum(running[-1], _SUCCESSES)

        trials, successes = jax.lax.while_loop(
            lambda carry: wanted & (carry[1] < _SUCCESSES) & (carry[0] < MOST_TRIALS),
            attempt,
            (jnp.int32(0), jnp.int32(0)),
        )
        return jnp.where(
            successes == _SUCCESSES, trials.astype(loadings.dtype) / _SUCCESSES, jnp.nan
        )

    def log_weight(
        self,
        key: PRNGKeyArray,
        basis: Basis,
        reduced: ReducedForm,
        rotation: Float[Array, "n n"],
        alive: Bool[Array, ""],
    ) -> Float[Array, ""]:
        loadings, passed = self.tested(basis, reduced, rotation)
        passed &= alive
        return jnp.where(passed, jnp.log(self.inverse_omega(key, loadings, passed)), -jnp.inf)

    def loadings(self, basis: Basis, reduced: ReducedForm) -> Float[Array, "c dates n"]:
        """On the recursive shocks."""
        responses = basis.responses(reduced)[self.age, self.variable[:, None]]
        return jnp.where(self.age[..., None] >= 0, responses, 0)

    def tested(
        self, basis: Basis, reduced: ReducedForm, rotation: Float[Array, "n n"]
    ) -> tuple[Float[Array, "c dates n"], Bool[Array, ""]]:
        """The loading of each window on each fresh normal, and whether the actual shocks pass."""
        loadings, margins = self.actual(basis, reduced, rotation)
        return self.standard(loadings), (margins >= 0).all()

    def actual(
        self, basis: Basis, reduced: ReducedForm, rotation: Float[Array, "n n"]
    ) -> tuple[Float[Array, "c dates n"], Float[Array, " c"]]:
        """The loadings on the dated shocks themselves, and each window's margin."""
        loadings = self.loadings(basis, reduced) @ rotation
        parts = (loadings * (basis.shocks(reduced) @ rotation)).sum(axis=1)
        return loadings, self.tests.margins(parts[..., None])[:, 0]


def contributions_of(scheme: Scheme, layout: Layout, sample: Sample | None) -> Contributions | None:
    windows = scheme.contributions
    if not windows:
        return None
    dates = np.array(layout.dates)
    shape = (len(dates), len(scheme.variables))
    lower, upper = np.full(shape, -np.inf), np.full(shape, np.inf)
    weights, constants = [], []
    for form in (
        each.form for each in scheme.inequalities if each.form.terms[0][0].kind == "shock"
    ):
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
    ages = [np.where((w.first <= dates) & (dates <= w.last), w.last - dates, -1) for w in windows]
    shocks = np.array([each.line.shock for each in windows], np.int32)
    side, least, most = np.array([(each.side, each.lower, each.upper) for each in windows], float).T
    summed = np.array([each.overwhelming for each in windows])
    burst = sample.burst if sample else None
    scale = burst.at(dates)[:, None] if burst else np.ones((len(dates), 1))
    return Contributions(
        shocks,
        np.array([each.variable for each in windows], np.int32),
        Tests(shocks[:, None] == np.arange(shape[1]), summed, side, least, most),
        np.array(ages, np.int32),
        lower / scale,
        upper / scale,
        np.reshape(weights, (-1, *shape)) * scale,
        np.array(constants, float),
        np.asarray(len(dates), np.int32),
        scale if burst else None,
    )
