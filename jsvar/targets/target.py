"""p(A, Sigma | data) x Haar(Q) x 1{all restrictions hold}, times any further weights."""

from __future__ import annotations

import dataclasses
from typing import Any, cast

import numpy as np
from jaxtyping import Float, Int

from jsvar.data.sample import Sample
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp
from jsvar.numerics.trees import Leaf, entry, pytree, static
from jsvar.posteriors.distribution import Distribution, ReducedForm, shifted_draw
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.targets.anchors import Anchored, anchored, without_own_zeros
from jsvar.targets.basis import Basis, lay_out
from jsvar.targets.episodes import Episodes, episodes_of
from jsvar.targets.homes import Homes, homes_of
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
    homes: Homes | None
    prior: ResponsePrior | None = static()
    conditional: bool = static()  # Q is uniform given each reduced form, so there is no J or omega

    @property
    def weighted(self) -> bool:
        """Whether weights beyond the indicator keep the mean weight from being a probability."""
        dated = self.contributions or "shock" in self.basis.kinds
        return bool(self.zeros or self.prior or dated or self.homes or self.conditional)

    @property
    def with_jacobian(self) -> bool:
        return bool(self.zeros and not self.homes and not self.conditional)

    @property
    def allowed(self) -> Float[Leaf, "n n"] | None:
        return self.homes.allowed if self.homes else None

    def within(self, column: Any, vectors: Float[Array, "*v n"]) -> Float[Array, "*v n"]:
        """Their parts in the subspace that the anchors leave to this column of Q."""
        return vectors * entry(self.homes.allowed, column) if self.homes else vectors

    def margins(self, reduced: ReducedForm, rotation: Float[Array, "n c"]) -> Float[Array, " all"]:
        """One for each inequality, not negative if it holds. Padding gives 1."""
        columns, rows = rotation[:, : len(self.rows.weights)], self.rows
        values = jnp.einsum("mrf,fm->mr", rows.weights, self.basis.matrix(reduced) @ columns)
        parts = [jnp.where((rows.weights != 0).any(axis=2), values - rows.lower, 1)]
        parts.append(jnp.where(rows.upper < np.inf, rows.upper - values, 1))
        if self.predicates:
            parts.append(self.predicates.sides(self.basis, reduced, columns).prod(axis=1))
        if self.contributions:
            parts.append(self.contributions.whole.actual(self.basis, reduced, rotation)[1])
        return jnp.concatenate([part.ravel() for part in parts])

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
        if self.zeros and self.with_jacobian:
            log_weight += self.zeros.log_volume(self.basis, reduced, columns)
        if self.contributions and self.conditional:
            alive &= self.contributions.whole.tested(self.basis, reduced, rotation)[1]
        elif self.contributions:
            log_weight += self.contributions.log_weight(key, self.basis, reduced, rotation, alive)
        if self.prior:
            draw = structural_draw(reduced, columns, self.prior.horizon, self.basis.lags)
            log_weight += self.prior.log_weight(draw)
        return jnp.where(broken, jnp.nan, jnp.where(alive, log_weight, -jnp.inf))


def target_and_whole(
    fitted: Fitted,
    scheme: Scheme,
    prior: ResponsePrior | None = None,
    edition: int = 2,
    conditional: bool = False,
) -> tuple[Target, Distribution]:
    """The target, and the distribution that continues its draws to all coefficients."""
    written, scheme = scheme, without_own_zeros(scheme)
    layout = lay_out(scheme, fitted.lags, fitted.sample)
    basis, (dates, k) = layout.basis, layout.basis.regressors.shape
    whole = fitted.distribution
    if edition > 1 and len(scheme.variables) > MANY_VARIABLES and hasattr(whole, "bent"):
        whole = whole.bent()
    distribution = whole = anchored(whole, written, fitted.lags, fitted.sample)
    entire = prior or isinstance(whole, Anchored)
    kept = len(scheme.variables) * basis.lags_needed
    if not entire and not dates:
        distribution = whole.first_lags(basis.lags_needed)
    elif not entire and kept + dates < k:
        distribution, whole = whole.with_fitted(basis.lags_needed, basis.regressors)
        chooser = np.delete(np.eye(kept + dates), np.s_[1 : 1 + kept], axis=0)
        basis = dataclasses.replace(basis, regressors=chooser)
    zeros = zeros_of(scheme, layout)
    contributions = contributions_of(scheme, layout, fitted.sample)
    target = Target(
        distribution,
        None,
        basis,
        layout.basis.regressors,
        rows_of(scheme, layout),
        zeros.suited(layout.basis, whole.mean()) if zeros and not scheme.anchors else zeros,
        predicates_of(scheme, layout),
        episodes_of(contributions) if contributions and edition > 1 else contributions,
        np.asarray(len(scheme.shocks), np.int32),
        homes_of(written),
        prior,
        conditional,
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


def restrictions_alone(scheme: Scheme, lags: int, sample: Sample | None) -> Target:
    """For reduced forms that are given, with all their coefficients. It draws none."""
    layout, none = lay_out(scheme, lags, sample), cast(Distribution, None)
    named, basis = np.asarray(len(scheme.shocks), np.int32), layout.basis
    return Target(
        none,
        None,
        basis,
        basis.regressors,
        rows_of(scheme, layout),
        zeros_of(scheme, layout),
        predicates_of(scheme, layout),
        contributions_of(scheme, layout, sample),
        named,
        None,
        None,
        True,
    )
