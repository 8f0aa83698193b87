"""p(A, Sigma | data) x Haar(Q) x 1{all restrictions hold}, times any further weights."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, grown, library, size_class
from jsvar.backend.lazy import Array, jnp
from jsvar.backend.trees import Leaf, entry, pytree, static
from jsvar.data.sample import Sample
from jsvar.posteriors.contract import Distribution, ReducedForm, shifted_draw, shifted_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout, lay_out
from jsvar.targets.contributions import Contributions, contributions_of
from jsvar.targets.predicates import Predicates, predicates_of
from jsvar.targets.rows import Rows, Zeros, rows_of, zeros_of
from jsvar.targets.subspaces import SubspaceMasks, masks_of, with_subspaces, without_own_zeros
from jsvar.targets.weights import narrative
from jsvar.targets.weights.contract import Candidate, Term
from jsvar.targets.weights.jacobian import Jacobian, jacobian_of
from jsvar.targets.weights.soft import SoftLines, soft_lines

MANY_VARIABLES = 40  # beyond which Sigma is far from linear in its normals
ROWS = 16  # the smallest size class of a shock's rows, and of the quantities that they weigh
_SHOCKS, _HORIZON, _DATES = 8, 6, 8  # the smallest of each
# In a larger model the lag coefficients are most of a candidate's cost, so few spare are drawn.
_FEW_VARIABLES, _FEW_NORMALS = 12, 1500


@pytree
class Target:
    """The distribution that a sampler is to draw from, as arrays."""

    distribution: Distribution  # with only the coefficients that the restrictions need
    basis: Basis
    regressors: Float[Leaf, "dates k"]  # those of the basis, for all coefficients
    rows: Rows
    zeros: Zeros | None
    predicates: Predicates | None
    contributions: Contributions | None  # which one of the weights tests
    named: Int[Leaf, ""]  # the number of shocks that aren't padding
    masks: SubspaceMasks | None = None
    weights: tuple[Term, ...] = ()
    shift: Float[Leaf, " size"] | None = (
        None  # the mean that the posterior's normals are drawn with
    )
    # Q is uniform given each reduced form, so there is no J or omega.
    conditional: bool = static(default=False)
    slow: bool = static(default=False)  # whether one candidate's weight may take long

    @property
    def weighted(self) -> bool:
        """Whether weights beyond the indicator keep the mean weight from being a probability."""
        dated = "shock" in self.basis.kinds
        return bool(self.weights or self.zeros or dated or self.masks or self.conditional)

    @property
    def with_jacobian(self) -> bool:
        return any(isinstance(term, Jacobian) for term in self.weights)

    @property
    def soft(self) -> SoftLines | None:
        return next((term for term in self.weights if isinstance(term, SoftLines)), None)

    def with_tight(self, tight: Bool[np.ndarray, " p"] | None) -> Target:
        """With these of any soft lines marked as tight."""
        if not (soft := self.soft):
            return self
        marked = dataclasses.replace(soft, tight=tight)
        return dataclasses.replace(
            self, weights=tuple(marked if term is soft else term for term in self.weights)
        )

    @property
    def has_users_code(self) -> bool:
        """Whether there is a prior on responses."""
        return any(term.is_users_code for term in self.weights)

    @property
    def in_numpy(self) -> bool:
        """Whether all its parts take a stack of draws in NumPy, and none takes long there."""
        parts = self.distribution, self.basis, self.predicates or self.basis
        weights = all(term.in_numpy(self) for term in self.weights)
        return all(part.in_numpy for part in parts) and weights and not self.slow

    @property
    def allowed(self) -> Float[Leaf, "n n"] | None:
        return self.masks.allowed if self.masks else None

    def within(self, column: Either, vectors: Float[Either, "*v n"]) -> Float[Either, "*v n"]:
        """Their parts in the subspace that this column of Q is confined to."""
        return vectors * entry(self.masks.allowed, column) if self.masks else vectors

    def margins(self, reduced: ReducedForm, rotation: Float[Array, "n c"]) -> Float[Array, " all"]:
        """One for each inequality, not negative if it holds. Padding gives 1."""
        columns, rows = rotation[:, : len(self.rows.weights)], self.rows
        values = jnp.einsum("mrf,fm->mr", rows.weights, self.basis.matrix(reduced) @ columns)
        parts = [jnp.where((rows.weights != 0).any(axis=2), values - rows.lower, 1)]
        parts.append(jnp.where(rows.upper < np.inf, rows.upper - values, 1))
        if self.predicates:
            parts.append(self.predicates.sides(self.basis, reduced, columns).prod(axis=1))
        if self.contributions:
            parts.append(self.contributions.actual(self.basis, reduced, rotation)[1])
        return jnp.concatenate([part.ravel() for part in parts])

    def reduced_form(self, key: Either) -> tuple[ReducedForm, Float[Either, ""] | float]:
        """A candidate's (A, Sigma), and the log weight for the shift. In NumPy, a batch of them."""
        draw = shifted_draws if key.ndim == 2 else shifted_draw
        return draw(self.distribution, self.shift, key)

    def finish(
        self,
        key: Either,
        reduced: ReducedForm,
        rotation: Float[Either, "n c"],
        log_weight: Float[Either, ""],
    ) -> Float[Either, ""]:
        """log(w x 1{every restriction holds} x each of the weights), for a proposal's weight w.

        `rotation` has the m named columns first, and all n if there are contributions.
        """
        xp, columns = library(rotation), rotation[..., : len(self.rows.weights)]
        values = self.rows.weights @ (self.basis.matrix(reduced) @ columns).mT[..., None]
        alive = self.rows.hold(values).all(axis=(-2, -1)) & (log_weight != -np.inf)
        # A comparison with NaN is false, which must not pass for a rejection.
        broken = xp.isnan(values).any(axis=(-3, -2, -1)) | xp.isnan(columns).any(axis=(-2, -1))
        if self.predicates:
            margin = self.predicates.margin(self.basis, reduced, columns)
            broken |= alive & xp.isnan(margin)
            alive &= margin >= 0
        for term in self.weights:
            factor = term.log_weight(self, Candidate(key, reduced, rotation, columns, alive))
            log_weight, alive = log_weight + factor, alive & (factor != -np.inf)
        return xp.where(broken, np.nan, xp.where(alive, log_weight, -np.inf))

    def padded(self, full: Distribution, shocks: bool = True, horizons: bool = True) -> Target:
        """With arrays of standard sizes, so that an edited model runs on the same code.

        Padding is inert, and random numbers are addressed by position, so every candidate stays
        the same. `full` continues the draws to all coefficients.
        """
        n, (m, r, f) = len(full.mean().factor), self.rows.weights.shape
        target = self._over_time(full, n) if horizons and not self.has_users_code else self
        more = size_class(f, ROWS), size_class(m, _SHOCKS, n) if shocks else m
        target = dataclasses.replace(
            target,
            basis=dataclasses.replace(target.basis, used=grown(target.basis.used, more[0])),
            rows=self.rows.padded(more[1], size_class(r, ROWS), more[0]),
            zeros=self.zeros and self.zeros.padded(more[1], more[0], n),
            predicates=self.predicates and self.predicates.padded((f, m), more),
            contributions=self.contributions and self.contributions.padded(len(target.basis.data)),
        )
        return dataclasses.replace(target, weights=tuple(t.padded(target, n) for t in self.weights))

    def _over_time(self, full: Distribution, n: int) -> Target:
        """With more horizons and dates, and the coefficients that those need."""
        basis, dates = self.basis, len(self.basis.data)
        if n <= _FEW_VARIABLES:
            horizon = size_class(basis.horizon, _HORIZON)
        else:
            horizon = basis.horizon and size_class(basis.horizon, 2)
        if not dates:
            basis = basis.over(horizon, 0, n)
            distribution = full.first_lags(basis.lags_needed)
        elif full.normals <= _FEW_NORMALS and basis.data.shared:
            basis = _with_regressors(basis, self.regressors)
            basis, distribution = basis.over(horizon, size_class(dates, _DATES), n), full
        else:
            return self
        return dataclasses.replace(
            self,
            distribution=distribution,
            shift=None if self.shift is None else grown(self.shift, distribution.normals),
            basis=basis,
            regressors=grown(self.regressors, len(basis.data)),
        )


def _with_regressors(basis: Basis, x: Float[np.ndarray, "dates k"]) -> Basis:
    return dataclasses.replace(basis, data=dataclasses.replace(basis.data, x=x))


def _restrictions(scheme: Scheme, layout: Layout, distribution: Distribution) -> Target:
    return Target(
        distribution,
        layout.basis,
        layout.basis.data.x,
        rows_of(scheme, layout),
        zeros_of(scheme, layout),
        predicates_of(scheme, layout),
        contributions_of(scheme, layout),
        np.asarray(len(scheme.shocks), np.int32),
    )


def _own_weights(
    target: Target,
    scheme: Scheme,
    layout: Layout,
    random_scale: bool,
    by_window: bool,
    by_quadrature: bool,
) -> list[Term]:
    """Those that the restrictions bring: the zeros' Jacobian, and omega."""
    if target.conditional:
        return [narrative.ContributionsHold()] if target.contributions else []
    terms: list[Term] = []
    if target.zeros and not target.masks:
        typical = target.distribution.mean()
        terms.append(jacobian_of(scheme, target.zeros).suited(layout.basis, typical))
    bounds = narrative.shock_bounds(scheme, layout)
    if target.contributions and not by_window:
        terms.append(narrative.AllDates(bounds, np.asarray(len(layout.dates), np.int32)))
    elif windows := narrative.independent_windows(
        target.contributions, bounds, random_scale, by_quadrature
    ):
        terms.append(windows)
    return terms


def drawn_from(fitted: Fitted, second_order: bool) -> Distribution:
    """The posterior; among many variables, in the form that takes a second-order shift."""
    large = second_order and len(fitted.variables) > MANY_VARIABLES
    return fitted.distribution.with_second_order() if large else fitted.distribution


def build_target(
    fitted: Fitted,
    scheme: Scheme,
    priors: Sequence[Term] = (),
    conditional: bool = False,
    *,
    by_window: bool = True,
    by_quadrature: bool = True,
) -> tuple[Target, Distribution]:
    """The target, and the full posterior, which continues its draws to all coefficients.

    `priors` are further weights. Without `by_window`, omega is simulated on all dates at once, and
    without `by_quadrature`, in every window.
    """
    written, scheme, n = scheme, without_own_zeros(scheme), len(scheme.variables)
    layout = lay_out(scheme, fitted.lags, fitted.sample)
    full = with_subspaces(fitted.distribution, written, fitted.lags, fitted.sample)
    target = _restrictions(scheme, layout, full)
    target = dataclasses.replace(target, masks=masks_of(written), conditional=conditional)
    random_scale = bool(fitted.sample and fitted.sample.random_scale)
    soft = [soft_lines(scheme, layout)] if scheme.soft else []
    weights = (
        *_own_weights(target, scheme, layout, random_scale, by_window, by_quadrature),
        *soft,
        *priors,
    )
    target, basis = dataclasses.replace(target, weights=weights), layout.basis
    if target.has_users_code:  # which sees all coefficients
        return target, full
    dates, kept = len(basis.data), n * basis.lags_needed
    if not dates:
        return dataclasses.replace(target, distribution=full.first_lags(basis.lags_needed)), full
    # A candidate can draw the fitted values x_t' A of shared dates without the rest of A.
    saves = basis.data.shared and kept + dates < basis.data.x.shape[1]
    if not (saves and (both := full.with_fitted(basis.lags_needed, basis.data.x))):
        return target, full
    chooser = np.delete(np.eye(kept + dates), np.s_[1 : 1 + kept], axis=0)
    short = dataclasses.replace(
        target, distribution=both[0], basis=_with_regressors(basis, chooser)
    )
    return short, both[1]


def restrictions_alone(scheme: Scheme, lags: int, sample: Sample | None) -> Target:
    """For reduced forms that are given, with all their coefficients. It draws and weighs none."""
    return _restrictions(scheme, lay_out(scheme, lags, sample), cast(Distribution, None))


def on_impact(scheme: Scheme) -> Scheme:
    """The inequalities that need Sigma and one column alone."""
    kept = tuple(
        each
        for each in scheme.inequalities
        if each.column is not None
        and all(q.kind in ("response", "a0") and q.when == 0 for q, _ in each.form.terms)
    )
    return dataclasses.replace(scheme, inequalities=kept, zeros=(), contributions=(), soft=())
