"""p(A, Sigma | data) x Haar(Q) x 1{all restrictions hold}, times any further weights."""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import Distribution, ReducedForm, shifted_draw
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, lay_out
from jsvar.targets.episodes import Episodes, episodes_of
from jsvar.targets.narrative import Contributions, contributions_of
from jsvar.targets.predicates import Predicates, predicates_of
from jsvar.targets.response_prior import ResponsePrior, structural_draw
from jsvar.targets.rows import Rows, rows_of
from jsvar.targets.zeros import Zeros, zeros_of

MANY_VARIABLES = 40  # beyond which Sigma is far from linear in its noise


@pytree
class Target:
    distribution: Distribution  # with only the coefficients that the restrictions need
    shift: Float[Leaf, " size"] | None  # the mean that candidates' posterior noise is drawn with
    basis: Basis
    regressors: Float[Leaf, "dates k"]  # those of the basis, for all coefficients
    rows: Rows
    zeros: Zeros | None
    predicates: Predicates | None
    contributions: Contributions | Episodes | None
    named: Int[Leaf, ""]  # the number of shocks that aren't padding
    prior: ResponsePrior | None = static()

    @property
    def weighted(self) -> bool:
        """Whether weights beyond the indicator keep the mean weight from being a probability."""
        return bool(self.zeros or self.prior or len(self.basis.observed))

    def reduced_form(self, key: PRNGKeyArray) -> tuple[ReducedForm, Float[Array, ""] | float]:
        """A candidate's (A, Sigma), and the log weight for the shift."""
        return shifted_draw(self.distribution, self.shift, key)

    def finish(
        self,
        key: PRNGKeyArray,
        reduced: ReducedForm,
        rotation: Float[Array, "n c"],
        log_weight: Float[Array, ""],
    ) -> Float[Array, ""]:
        """Multiply a proposal's weight by the indicator of every restriction, and the weights.

        `rotation` has the m named columns first, and all n if there are contributions.
        """
        columns = rotation[:, : len(self.rows.weights)]
        quantities = self.basis.matrix(reduced) @ columns
        values = jnp.einsum("mrf,fm->mr", self.rows.weights, quantities)
        alive = self.rows.hold(values[..., None]).all() & (log_weight != -jnp.inf)
        # A comparison with NaN is false, which must not pass for a rejection.
        broken = jnp.isnan(values).any() | jnp.isnan(columns).any()
        if self.predicates:
            margin = self.predicates.margin(self.basis, reduced, columns)
            broken |= alive & jnp.isnan(margin)
            alive &= margin >= 0
        if self.zeros:
            log_weight += self.zeros.log_volume(self.basis, reduced, columns)
        if self.contributions:
            log_weight += self.contributions.log_weight(key, self.basis, reduced, rotation, alive)
        if self.prior:
            draw = structural_draw(reduced, columns, self.prior.horizon, self.basis.lags)
            log_weight += self.prior.log_weight(draw)
        return jnp.where(broken, jnp.nan, jnp.where(alive, log_weight, -jnp.inf))


def target_and_whole(
    fitted: Fitted, scheme: Scheme, prior: ResponsePrior | None = None, edition: int = 2
) -> tuple[Target, Distribution]:
    """The target, and the distribution that continues its draws to all coefficients."""
    layout = lay_out(scheme, fitted.lags, fitted.sample)
    basis, (dates, k) = layout.basis, layout.basis.regressors.shape
    whole = fitted.distribution
    if edition > 1 and len(scheme.variables) > MANY_VARIABLES and hasattr(whole, "bent"):
        whole = whole.bent()
    distribution = whole
    kept = len(scheme.variables) * basis.lags_needed
    if not prior and not dates:
        distribution = whole.first_lags(basis.lags_needed)
    elif not prior and kept + dates < k:
        distribution, whole = whole.with_fitted(basis.lags_needed, basis.regressors)
        chooser = np.delete(np.eye(kept + dates), np.s_[1 : 1 + kept], axis=0)
        basis = dataclasses.replace(basis, regressors=chooser)
    zeros = zeros_of(scheme, layout)
    contributions = contributions_of(scheme, layout)
    target = Target(
        distribution,
        None,
        basis,
        layout.basis.regressors,
        rows_of(scheme, layout),
        zeros and zeros.suited(layout.basis, whole.mean()),
        predicates_of(scheme, layout),
        episodes_of(contributions) if contributions and edition > 1 else contributions,
        np.asarray(len(scheme.shocks), np.int32),
        prior,
    )
    return target, whole


def build_target(fitted: Fitted, scheme: Scheme) -> Target:
    return target_and_whole(fitted, scheme, edition=1)[0]


def on_impact(scheme: Scheme) -> Scheme:
    """The inequalities that need Sigma and one column alone."""
    kept = tuple(
        each
        for each in scheme.inequalities
        if each.column is not None
        and all(q.kind in ("response", "a0") and q.when == 0 for q, _ in each.form.terms)
    )
    return dataclasses.replace(scheme, inequalities=kept, zeros=(), contributions=())
