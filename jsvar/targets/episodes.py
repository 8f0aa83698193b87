"""omega as a product over episodes: groups of windows that share no date with the others.

Each factor is far larger than the product, so it needs few trials.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.numerics.normal import FAR, normal_between
from jsvar.numerics.padding import grown, size_class
from jsvar.numerics.trees import Leaf, entry, pytree, stack, static
from jsvar.posteriors.distribution import ReducedForm
from jsvar.targets.basis import Basis
from jsvar.targets.narrative import MOST_TRIALS, Contributions, Tests

_TRIALS = 64  # at a time


@pytree
class Episode:
    """Its own rows of the `Contributions`. A window of padding has no date, and always holds."""

    windows: Int[Leaf, " c"]  # -1 for padding
    dates: Int[Leaf, " d"]
    size: Int[Leaf, ""]  # the dates that aren't padding
    tests: Tests
    lower: Float[Leaf, "d n"]
    upper: Float[Leaf, "d n"]
    weights: Float[Leaf, "r d n"]
    constants: Float[Leaf, " r"]
    bounded: bool = static()  # whether some bound on a shock is more than a sign

    def _fresh(self, key: PRNGKeyArray, trials: Array, dtype: np.dtype) -> tuple[Array, Array]:
        """Shocks within their bounds, the trials last; and which trials count."""
        (d, n), lower, upper = self.lower.shape, self.lower[..., None], self.upper[..., None]
        numbers = trials.astype(jnp.uint32) + np.arange(_TRIALS, dtype=np.uint32)
        cells = np.arange(d * n, dtype=np.uint32).reshape(d, n, 1)
        positions = (self.size * n).astype(jnp.uint32) * numbers + cells
        if not self.bounded:
            z = noise.normal_at(key, noise.Stream.NARRATIVE, positions, dtype)
            signed = jnp.where(lower == 0, jnp.abs(z), jnp.where(upper == 0, -jnp.abs(z), z))
            return signed, jnp.ones(_TRIALS, bool)
        u, thinning = (
            noise.uniform_at(key, each, positions, dtype)
            for each in (noise.Stream.NARRATIVE, noise.Stream.CHOICE)
        )
        fresh, nearest = normal_between(u, lower, upper)[0], jnp.maximum(lower, -upper)
        # Far out the draws have a Rayleigh tail, which this thins to a normal one.
        return fresh, ((nearest <= FAR) | (thinning * jnp.abs(fresh) <= nearest)).all(axis=(0, 1))

    def inverse_omega(
        self,
        key: PRNGKeyArray,
        loadings: Float[Array, "all dates n"],
        successes: Int[Array, ""],
        patience: Int[Array, ""],
        wanted: Bool[Array, ""],
    ) -> Float[Array, ""]:
        """As `Contributions.inverse_omega`, for this episode alone."""
        real = (self.windows >= 0)[:, None] & (np.arange(len(self.dates)) < self.size)
        own = jnp.where(real[..., None], loadings[self.windows[:, None], self.dates], 0)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trials, found = carry
            fresh, passed = self._fresh(key, trials, loadings.dtype)
            margins = self.tests.margins((own[..., None] * fresh).sum(axis=1))
            compared = (self.weights[..., None] * fresh).sum(axis=(1, 2)) + self.constants[:, None]
            passed &= (margins >= 0).all(axis=0) & (compared >= 0).all(axis=0)
            running = found + passed.cumsum(dtype=jnp.int32)
            needed = (running - passed < successes).sum(dtype=jnp.int32)
            return trials + needed, jnp.minimum(running[-1], successes)

        trials, found = lax.while_loop(
            lambda carry: wanted & (carry[1] < successes) & (carry[0] < patience),
            attempt,
            (jnp.int32(0), jnp.int32(0)),
        )
        return jnp.where(found == successes, trials.astype(loadings.dtype) / successes, jnp.nan)


@pytree
class Episodes:
    whole: Contributions
    episodes: Episode  # stacked
    count: Int[Leaf, ""]  # those that aren't padding
    successes: Int[Leaf, ""]  # that each episode waits for
    patience: Int[Leaf, ""]  # and its most trials
    slow: bool = static(default=False)  # whether a candidate's trials may take long

    def padded(self, dates: int) -> Episodes:
        each, whole = self.episodes, self.whole.padded(dates)
        g, (_, c), d, r = (
            size_class(len(each.size), 8),
            each.windows.shape,
            each.dates.shape[1],
            each.constants.shape[1],
        )
        c, d, r = size_class(c, 1), size_class(d, 1), r and size_class(r, 4)
        stacked = Episode(
            grown(each.windows, g, c, fill=-1),
            grown(each.dates, g, d),
            grown(each.size, g),
            each.tests.padded(g, c),
            grown(each.lower, g, d, fill=-np.inf),
            grown(each.upper, g, d, fill=np.inf),
            grown(each.weights, g, r, d),
            grown(each.constants, g, r),
            each.bounded,
        )
        return dataclasses.replace(self, whole=whole, episodes=stacked)

    def brief(self) -> Episodes:
        """For a pilot: NaN wherever a factor is below about one in 250."""
        patience = np.asarray(250 * self.successes, np.int32)
        return dataclasses.replace(self, patience=patience)

    def log_weight(
        self,
        key: PRNGKeyArray,
        basis: Basis,
        reduced: ReducedForm,
        rotation: Float[Array, "n n"],
        alive: Bool[Array, ""],
    ) -> Float[Array, ""]:
        loadings, passed = self.whole.tested(basis, reduced, rotation)
        passed &= alive
        arguments = self, noise.words(key), loadings, passed
        # Under `vmap` every candidate would make as many trials as the slowest, passed or not. A
        # CPU does better to take them in turn.
        log_weight = lax.platform_dependent(*arguments, cpu=_in_turn(), default=_log_inverse_omega)
        return jnp.where(passed, log_weight, -jnp.inf)


def _log_inverse_omega(
    every: Episodes, key: PRNGKeyArray, loadings: Array, wanted: Array
) -> Float[Array, ""]:
    """The estimates are independent, so their product is unbiased."""

    def add(state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, total = state
        own = jnp.stack(noise.threefry(key, np.uint32(noise.Stream.EPISODE), i.astype(jnp.uint32)))
        episode = entry(every.episodes, i)
        inverse = episode.inverse_omega(own, loadings, every.successes, every.patience, wanted)
        return i + 1, total + jnp.log(inverse)

    def going(state: tuple[Array, Array]) -> Array:
        return wanted & (state[0] < every.count) & ~jnp.isnan(state[1])

    return lax.while_loop(going, add, (jnp.int32(0), jnp.zeros((), loadings.dtype)))[1]


def _in_turn() -> jax.custom_batching.custom_vmap:
    return jax.custom_batching.sequential_vmap(_log_inverse_omega)


def episodes_of(whole: Contributions) -> Episodes:
    from scipy.sparse.csgraph import connected_components

    windows, rows = whole.age >= 0, whole.weights.any(axis=2)
    links = np.concatenate([windows, rows]).astype(int)
    labels = connected_components(links.T @ links, directed=False)[1]
    groups = [labels == label for label in np.unique(labels[windows.any(axis=0)])]
    members = [
        [np.flatnonzero(each) for each in (windows @ dates, dates, rows @ dates)]
        for dates in groups
    ]
    c, d, r = (max(map(len, each)) for each in zip(*members, strict=True))
    sides = np.concatenate([whole.lower, whole.upper])
    bounded = bool((np.isfinite(sides) & (sides != 0)).any())
    episodes = [
        Episode(
            grown(own.astype(np.int32), c, fill=-1),
            grown(dates.astype(np.int32), d),
            np.asarray(len(dates), np.int32),
            whole.tests.of(own).padded(c),
            grown(whole.lower[dates], d, fill=-np.inf),
            grown(whole.upper[dates], d, fill=np.inf),
            grown(whole.weights[compared][:, dates], r, d),
            grown(whole.constants[compared], r),
            bounded,
        )
        for own, dates, compared in members
    ]
    # The variance of the log weight is then below 1/4.
    numbers = len(episodes), max(4 * len(episodes), 16), MOST_TRIALS
    count, successes, patience = (np.asarray(number, np.int32) for number in numbers)
    return Episodes(whole, stack(episodes), count, successes, patience)
