"""Restrictions on shocks' contributions, and the weight of Antolin-Diaz and Rubio-Ramirez (2018).

A draw that passes has weight 1 / omega, where omega is its chance of passing when the shocks on
the restricted dates are fresh standard normals. Narrative signs are rows like any other, and
change omega by a constant factor alone.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jsvar.numerics import noise
from jsvar.numerics.trees import pytree
from jsvar.posteriors.base import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout

_SUCCESSES = 16
_TRIALS = 64  # at a time
MOST_TRIALS = 2**20


@pytree
class Contributions:
    """In each of c windows, one shock outweighs the others in one variable's surprise."""

    shock: Int[Array, " c"]
    variable: Int[Array, " c"]
    overwhelming: Bool[Array, " c"]
    age: Int[Array, "c dates"]  # periods from the date to the window's end; -1 outside it
    signs: Float[Array, "dates n"]  # of the shocks with a narrative sign; 0 for the rest
    weights: Float[Array, "r dates n"]  # other rows on dated shocks, such as sizes
    constants: Float[Array, " r"]

    def hold(
        self, loadings: Float[Array, "c dates n"], shocks: Float[Array, "dates n"]
    ) -> Bool[Array, ""]:
        sizes = jnp.abs((loadings * shocks).sum(axis=1))
        is_own = self.shock[:, None] == jnp.arange(sizes.shape[1])
        own, others = jnp.where(is_own, sizes, 0).sum(axis=1), jnp.where(is_own, 0, sizes)
        return (own >= jnp.where(self.overwhelming, others.sum(axis=1), others.max(axis=1))).all()

    def inverse_omega(
        self, key: PRNGKeyArray, loadings: Float[Array, "c dates n"], wanted: Bool[Array, ""]
    ) -> Float[Array, ""]:
        """The trials needed for a fixed number of successes, over that number.

        That is unbiased for 1 / omega, which the inverse of a simulated frequency is not.
        """
        shape = (_TRIALS, *self.signs.shape)

        def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            trials, successes = carry
            start = trials.astype(jnp.uint32) * self.signs.size
            fresh = noise.normal(key, noise.Stream.NARRATIVE, shape, loadings.dtype, start)
            fresh = jnp.where(self.signs == 0, fresh, self.signs * jnp.abs(fresh))
            passed = jax.vmap(self.hold, (None, 0))(loadings, fresh)
            passed &= (jnp.einsum("tdn,rdn->tr", fresh, self.weights) >= -self.constants).all(1)
            running = successes + passed.cumsum(dtype=jnp.int32)
            needed = (running - passed < _SUCCESSES).sum(dtype=jnp.int32)
            return trials + needed, jnp.minimum(running[-1], _SUCCESSES)

        trials, successes = jax.lax.while_loop(
            lambda carry: wanted & (carry[1] < _SUCCESSES) & (carry[0] < MOST_TRIALS),
            attempt,
            (jnp.int32(0), jnp.int32(0)),
        )
        return trials.astype(loadings.dtype) / jnp.maximum(successes, 1).astype(loadings.dtype)

    def log_weight(
        self,
        key: PRNGKeyArray,
        basis: Basis,
        reduced: ReducedForm,
        rotation: Float[Array, "n n"],
        alive: Bool[Array, ""],
    ) -> Float[Array, ""]:
        responses = basis.responses(reduced)[self.age, self.variable[:, None]] @ rotation
        loadings = jax.lax.stop_gradient(jnp.where(self.age[..., None] >= 0, responses, 0))
        passed = alive & self.hold(loadings, basis.shocks(reduced) @ rotation)
        return jnp.where(passed, jnp.log(self.inverse_omega(key, loadings, passed)), -jnp.inf)


def contributions_of(scheme: Scheme, layout: Layout) -> Contributions | None:
    windows = scheme.contributions
    if not windows:
        return None
    dates = np.array(layout.dates)
    signs = np.zeros((len(dates), len(scheme.variables)))
    weights, constants = [], []
    for form in (each.form for each in scheme.inequalities):
        if form.terms[0][0].kind == "shock":
            row = np.zeros_like(signs)
            for quantity, weight in form.terms:
                row[layout.dates.index(quantity.when), quantity.shock] = weight
            if len(form.terms) == 1 and form.constant <= 0:
                signs = np.where(row, np.sign(row), signs)
            if len(form.terms) > 1 or form.constant:
                weights.append(row)
                constants.append(form.constant)
    ages = [np.where((w.first <= dates) & (dates <= w.last), w.last - dates, -1) for w in windows]
    return Contributions(
        np.array([each.line.shock for each in windows], np.int32),
        np.array([each.variable for each in windows], np.int32),
        np.array([each.overwhelming for each in windows]),
        np.array(ages, np.int32),
        signs,
        np.reshape(weights, (-1, *signs.shape)),
        np.array(constants, float),
    )
