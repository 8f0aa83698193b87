"""The posterior of structural equations A y_t = B x_t + u_t, with u_t ~ N(0, D) and D diagonal.

B and D are integrated out, as by Baumeister and Hamilton (2015), which leaves a density of A's few
parameters. Each kernel is for one draw in JAX, or for a stack of draws in NumPy.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jsvar.backend.arrays import Either, grown, library
from jsvar.backend.trees import Leaf, pytree
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.numerics.densities import Densities
from jsvar.numerics.gamma import log_gamma, log_gamma_series
from jsvar.posteriors.conjugate.structural import StructuralSettings
from jsvar.posteriors.conjugate.triangular import intercept_first
from jsvar.posteriors.contract import ReducedForm
from jsvar.posteriors.regression import Regression, ridge
from jsvar.restrictions.formulas import Equations, Evaluated, Formulas

REACH = 30.0  # of u, beyond which a parameter is taken to have no mass
_REMOTE = 1e6  # spreads, beyond which a bound isn't worth mapping to infinity
_NOTHING = -500.0  # a log density of the parameters' own lines, at which a formula may overflow


@pytree
class Transform:
    """Each parameter as a function of an unbounded u, which is 0 at its own line's median."""

    origins: Float[Leaf, " d"]  # a bound, or else the median
    scales: Float[Leaf, " d"]
    offsets: Float[Leaf, " d"]
    bounds: Int[Leaf, " d"]  # how many it has

    @classmethod
    def of(cls, equations: Equations) -> Transform:
        rows = []
        for _, _, density in equations.declared:
            centre, spread = density.centre_and_spread()
            ends = [end for end in density.support if abs(end - centre) < _REMOTE * spread]
            origin, scale, offset = (ends[0], centre - ends[0], 0) if ends else (centre, spread, 0)
            if ends[1:]:
                scale, offset = ends[1] - ends[0], special.logit(scale / (ends[1] - ends[0]))
            rows.append((origin, scale, offset, len(ends)))
        origins, scales, offsets, bounds = np.reshape(rows, (len(rows), 4)).T
        return cls(origins, scales, offsets, bounds.astype(np.int32))

    def forward(self, u: Float[Either, " d"]) -> tuple[Float[Either, " d"], Float[Either, ""]]:
        """origin + scale f(u), for f = sinh, exp or the logistic; and the log of the Jacobian."""
        xp, free, both = library(u), self.bounds == 0, self.bounds == 2
        e = xp.exp(xp.clip(u, -REACH, REACH) + self.offsets)
        shape = xp.where(free, (e - 1 / e) / 2, xp.where(both, e / (1 + e), e))
        slope = xp.where(free, (e + 1 / e) / 2, xp.where(both, shape / (1 + e), e))
        logs = xp.where(xp.abs(u) < REACH, xp.log(slope * xp.abs(self.scales)), -np.inf)
        return self.origins + self.scales * shape, logs.sum(axis=-1)

    def backward(self, parameters: Float[np.ndarray, "b d"]) -> Float[np.ndarray, "b d"]:
        shape = (parameters - self.origins) / self.scales
        each = np.arcsinh(shape), np.log(shape), special.logit(shape)
        return np.choose(self.bounds, each) - self.offsets


class Point(NamedTuple):
    """One value of u."""

    evaluated: Evaluated
    own: Float[Either, ""]  # the log density of u under the parameters' own lines
    others: Float[Either, ""]  # the sum of the other lines' log factors


@pytree
class ParameterPrior:
    """All lines of `priors` but the beliefs about lags."""

    formulas: Formulas
    transform: Transform
    own: Densities
    others: Densities
    places: Int[Leaf, " others"]  # of their quantities, among the formulas' values
    reported: Int[Leaf, " reported"]

    @classmethod
    def of(cls, equations: Equations) -> ParameterPrior:
        return cls(
            equations.formulas,
            Transform.of(equations),
            Densities.of([each.density for each in equations.declared]),
            Densities.of([each.density for each in equations.factors]),
            np.array([each.value for each in equations.factors], np.int32),
            np.array([place for _, place in equations.reported], np.int32),
        )

    def at(self, u: Float[Either, " d"]) -> Point:
        """A quantity that is NaN counts for nothing where another line excludes the point."""
        parameters, jacobian = self.transform.forward(u)
        xp, evaluated = library(u), self.formulas.at(parameters)
        logs = self.others.log_density(evaluated.values[..., self.places])
        others = xp.where((logs == -np.inf).any(axis=-1), -np.inf, logs.sum(axis=-1))
        return Point(evaluated, jacobian + self.own.log_density(parameters).sum(axis=-1), others)


@pytree
class Conjugate:
    """Each equation's lags and variance given A, under one weighting w_t of the rows.

    Equation i regresses sqrt(w_t) a_i' y_t on sqrt(w_t) x_t, with its prior and beliefs as further
    rows. That is linear in v_i = (a_i, its lag terms, its beliefs' means), so one QR serves all A.
    """

    places: Int[Leaf, "n v"]  # of each v_i, among the formulas' values
    prior_root: Float[Leaf, "n n"]  # R, with tau_i = kappa a_i' S a_i = |R a_i|^2
    residuals: Float[Leaf, "n v v"]  # R_i, with the residual sum of squares zeta_i = |R_i v_i|^2
    means: Float[Leaf, "n k v"]  # times v_i, b*_i
    roots: Float[Leaf, "n k k"]  # of K_i^-1
    kappa: Float[Leaf, ""]
    periods: Float[Leaf, ""]  # T = sum w_t
    constant: Float[Leaf, ""]
    series: Float[Leaf, "terms 1"]  # of a gamma's log quantiles, at the shape kappa + T / 2

    def _rates(self, at: Evaluated) -> tuple[Float[Either, "n v"], Either, Either]:
        """Each v_i, tau_i and tau*_i = tau_i + zeta_i / 2."""
        xp, v = library(at.values), at.values[..., self.places]
        prior = ((at.matrix @ self.prior_root.T) ** 2).sum(axis=-1)
        squares = (xp.einsum("iuv,...iv->...iu", self.residuals, v) ** 2).sum(axis=-1)
        return v, prior, prior + squares / 2

    def log_density(self, at: Evaluated) -> Float[Either, ""]:
        """log g(A), for g = (2 pi)^(-nT/2) |det A|^T prod_i |M K_i|^(-1/2) h_i, and

        h_i = Gamma(kappa*) tau_i^kappa / (Gamma(kappa) tau*_i^kappa*), with kappa* = kappa + T / 2.
        """
        xp, (_, prior, posterior) = library(at.values), self._rates(at)
        logs = self.kappa * xp.log(prior) - (self.kappa + self.periods / 2) * xp.log(posterior)
        logs = self.constant + self.periods * at.log_determinant + logs.sum(axis=-1)
        return xp.where(at.log_determinant == -np.inf, -np.inf, logs)

    def reduced_form(self, at: Evaluated, z: Float[Either, "n 1+k"]) -> ReducedForm:
        """1 / d_i ~ Gamma(kappa*, rate tau*_i) and b_i ~ N(b*_i, d_i K_i^-1), from normals z.

        The factor is the impact matrix A^-1 D^(1/2), and the coefficients are (A^-1 B)'.
        """
        xp, (v, _, rates) = library(z), self._rates(at)
        sizes = xp.sqrt(rates) * xp.exp(-log_gamma(self.series, z[..., 0]) / 2)
        noise = xp.einsum("ikl,...il->...ik", self.roots, z[..., 1:], optimize=True)
        lags = xp.einsum("ikv,...iv->...ik", self.means, v) + sizes[..., None] * noise
        inverse = xp.linalg.inv(matrix := at.regular)
        return ReducedForm(
            inverse * sizes[..., None, :], matrix / sizes[..., None], (inverse @ lags).mT
        )


@pytree
class StructuralDensity:
    """The prior's lines times g(A), as a density of u."""

    prior: ParameterPrior
    conjugate: Conjugate

    def log_density(self, u: Float[Either, " d"]) -> Float[Either, ""]:
        return self.of_point(self.prior.at(u))

    def of_point(self, point: Point) -> Float[Either, ""]:
        xp, logs = library(point.own), point.own + point.others
        logs = logs + self.conjugate.log_density(point.evaluated)
        excluded = (point.others == -np.inf) | (xp.isnan(logs) & (point.own < _NOTHING))
        return xp.where(excluded, -np.inf, logs)

    def reduced_form(self, u: Float[Either, " d"], z: Float[Either, "n 1+k"]) -> ReducedForm:
        at = self.prior.formulas.at(self.prior.transform.forward(u)[0])
        latent = Latent(parameters=at.values[..., self.prior.reported])
        return self.conjugate.reduced_form(at, z)._replace(latent=latent)


def conjugate_of(
    equations: Equations, sample: Sample, prior: StructuralSettings, weights: np.ndarray
) -> Conjugate:
    data, n = Regression.of(sample), len(sample.variables)
    k, root, periods = data.x.shape[1], np.sqrt(weights[weights > 0, None]), weights.sum()
    y, x = root * data.y[weights > 0], root * data.x[weights > 0]
    owned = [[each for each in equations.lags if each.equation == i] for i in range(n)]
    width, matrix = n + max(map(len, owned)), np.reshape(equations.formulas.matrix, (n, n))
    places, solved = grown(matrix.astype(np.int32), n, width), []
    for i, own in enumerate(owned):
        rows, mean = [np.hstack([x, grown(y, len(y), width)])], grown(prior.eta, k, width)
        for column, (_, value, _, variable, lag, variance) in enumerate(own, n):
            places[i, column], row = value, np.zeros((1, k + width))
            chosen = variable + n * (np.array([lag - 1]) if lag else np.arange(data.lags))
            if variance:
                row[0, chosen] = row[0, k + column] = variance**-0.5
                rows.append(row)
            else:
                mean[chosen, column] = 1
        left, right = np.split(np.vstack(rows), [k], axis=1)
        solved.append(ridge(right, left, mean, prior.variances))
    means, roots, residuals, log_determinants = map(np.array, zip(*solved, strict=True))
    shape = prior.kappa + periods / 2
    constant = math.lgamma(shape) - math.lgamma(prior.kappa) - periods / 2 * math.log(2 * math.pi)
    units = np.sqrt(np.diag(prior.cross_product))
    values, axes = np.linalg.eigh(prior.cross_product / np.outer(units, units))
    return Conjugate(
        places,
        np.sqrt(prior.kappa * values.clip(0))[:, None] * axes.T * units,
        residuals,
        intercept_first(means, data.slopes),
        intercept_first(roots, data.slopes),
        np.asarray(prior.kappa),
        np.asarray(periods),
        np.asarray(n * constant - log_determinants.sum() / 2),
        log_gamma_series(np.array([shape])),
    )


def own_draws(equations: Equations, levels: Float[np.ndarray, "b d"]) -> Float[np.ndarray, "b d"]:
    """Each parameter at these quantiles of its own line."""
    each = [own.density.quantiles(levels[:, i]) for i, own in enumerate(equations.declared)]
    return np.reshape(each, levels.shape[::-1]).T
