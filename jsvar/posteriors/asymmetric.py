"""The asymmetric conjugate prior of Chan (2022), elicited on the reduced form.

Equation i regresses y_i on -y_1, ..., -y_{i-1} (coefficients alpha_i) and on the lags and
deterministic terms (beta_i), with its own variance sigma_i^2. The equations are independent.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from jsvar.data.sample import Sample
from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp
from jsvar.numerics.gamma import log_gamma, log_gamma_series
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors import mode, shrinkage
from jsvar.posteriors.beliefs import SHRINKING_KEYS, Beliefs, read_beliefs
from jsvar.posteriors.contract import Estimate, Estimator, Prior
from jsvar.posteriors.distribution import (
    ReducedForm,
    bend_for,
    fitted_first,
    intercept_first,
    invert_lower,
)
from jsvar.posteriors.objective import Term
from jsvar.posteriors.regression import Regression, ridge
from jsvar.posteriors.terms import check_rows, term_of
from jsvar.support import limits
from jsvar.support.cores import in_threads
from jsvar.support.errors import InputError, check_names, positive_number

_START = np.array([0.1, 0.005])  # of the search for (own, cross)


@pytree
class Asymmetric:
    """(alpha_i, beta_i) = t_i + sigma_i root_i z, and sigma_i^2 = P_i / Gamma(shape_i)."""

    gamma: Float[Leaf, "terms n"]
    shape: Float[Leaf, " n"]
    rate: Float[Leaf, " n"]  # P_i
    alpha_mean: Float[Leaf, "n n"]  # unit lower triangular
    alpha_root: Float[Leaf, "n n n"]
    beta_mean: Float[Leaf, "n k"]
    beta_root: Float[Leaf, "n n+k k"]  # transposed
    slopes: int = static()
    bend: float = static(default=0.0)

    def bent(self) -> Self:
        """The same distribution, with each equation's noise turned as `with_bend` needs it."""
        factor, alpha, beta = self.mean().factor, self.alpha_root.copy(), self.beta_root.copy()
        for i in range(1, len(factor)):
            q, r = np.linalg.qr(alpha[i, :i, :i].T @ factor[:i, :i])
            turn = q * np.sign(np.diag(r))
            alpha[i, :i, :i], beta[i, :i] = alpha[i, :i, :i] @ turn, turn.T @ beta[i, :i]
        bend = bend_for(2 * np.median(self.shape))
        return dataclasses.replace(self, alpha_root=alpha, beta_root=beta, bend=bend)

    @property
    def normals(self) -> int:
        return self.alpha_mean.size + self.beta_mean.size

    def noise(self, key: PRNGKeyArray) -> Float[Array, " size"]:
        return noise.normal(key, noise.Stream.POSTERIOR, (self.normals,), self.rate.dtype)

    def reduced_form(self, z: Float[Array, " size"]) -> ReducedForm:
        n, k = self.beta_mean.shape
        head, tail = jnp.split(z, [n * n])
        lower = jnp.tril(head.reshape(n, n))
        precision = (jnp.exp(log_gamma(self.gamma, jnp.diag(lower)) / 2) / jnp.sqrt(self.rate))[
            :, None
        ]
        # Each equation is divided by sigma_i, which makes its left side a row of L^-1.
        inverse = precision * self.alpha_mean + jnp.einsum("ib,iab->ia", lower, self.alpha_root)
        both = jnp.concatenate([lower, tail.reshape(k, n).T], axis=1)
        structural = precision * self.beta_mean + jnp.einsum("ib,ibk->ik", both, self.beta_root)
        factor = invert_lower(inverse)
        return ReducedForm(factor, inverse, intercept_first((factor @ structural).T, self.slopes))

    def first_lags(self, lags: int) -> Self:
        n = len(self.rate)
        k = min(n * lags, self.slopes)
        return dataclasses.replace(
            self, beta_mean=self.beta_mean[:, :k], beta_root=self.beta_root[:, : n + k, :k]
        )

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        kept = len(self.rate) * lags
        mean, root, whole = fitted_first(self.beta_mean, self.beta_root, x, self.slopes, kept)
        short = dataclasses.replace(self, beta_mean=mean, beta_root=root, slopes=kept)
        return short, dataclasses.replace(self, beta_root=whole)

    def mean(self) -> ReducedForm:
        # E[A^-1 B] = E[A]^-1 E[B], since no term of it has two factors from one equation.
        rows = linalg.solve_triangular(self.alpha_mean, self.beta_mean, lower=True).T
        inverse = self.alpha_mean * np.sqrt((self.shape - 1) / self.rate)[:, None]
        factor = linalg.solve_triangular(inverse, np.eye(len(inverse)), lower=True)
        return ReducedForm(factor, inverse, intercept_first(rows, self.slopes))


class _Equation(NamedTuple):
    y: Float[np.ndarray, "T 1"]
    x: Float[np.ndarray, "T i+k"]
    mean: Float[np.ndarray, "i+k 1"]
    fixed: Float[np.ndarray, " i+k"]  # V_i = fixed + (own, cross) @ parts
    parts: Float[np.ndarray, "2 i+k"]
    shape: float  # nu_i


def _equations(data: Regression, beliefs: Beliefs) -> Iterator[_Equation]:
    k, n = data.x.shape[1], data.y.shape[1]
    mean, decay = beliefs.mean(k), beliefs.decay(data.lags, k)
    for i in range(n):
        # The prior is stated for the reduced form, so equation i inherits those before it.
        own = np.arange(k) % n <= i
        # A domestic variable's lags are in no foreign equation.
        takers = np.maximum(i + 1 - beliefs.foreign * (np.arange(k) % n >= beliefs.foreign), 0)
        fixed = (i + 1) * beliefs.fixed(k)
        fixed = fixed + mean[:, :i] ** 2 @ (1 / beliefs.scale[:i])
        yield _Equation(
            data.y[:, i : i + 1],
            np.hstack([-data.y[:, :i], data.x]),
            np.pad(mean[:, i : i + 1], ((i, 0), (0, 0))),
            np.concatenate([1 / beliefs.scale[:i], fixed]),
            np.pad(np.stack([own * decay, (takers - own) * decay]), ((0, 0), (i, 0))),
            1 + (i + 1) / 2,
        )


def _evidence(
    eq: _Equation, scale: float, origin: Float[np.ndarray, " 2"], rows: int, late: int = 0
) -> shrinkage.Evidence:
    errors, parts = (eq.y - eq.x @ eq.mean) / np.sqrt(scale), origin[:, None] * eq.parts
    return shrinkage.evidence_of(errors, eq.x, eq.fixed, parts, eq.shape + rows / 2, late)


def best_shrinkage(data: Regression, beliefs: Beliefs) -> Float[np.ndarray, " 2"]:
    """The (own, cross) that maximise the evidence."""
    equations = zip(_equations(data.compressed(), beliefs), beliefs.scale, strict=True)
    return shrinkage.maximise(_START, [_evidence(*each, _START, len(data.y)) for each in equations])


def _with_burst(
    data: Regression, beliefs: Beliefs, given: Float[np.ndarray, " 2"] | None
) -> mode.Mode:
    (early, late), origin = data.split(), _START if given is None else given
    rows = early.compressed().then(late)
    check_rows(len(rows.y), data.y.shape[1])

    def term(each: tuple[_Equation, float]) -> Term:
        evidence = _evidence(*each, origin, len(data.y), len(late.y))
        return term_of(evidence, origin, data.ages, np.zeros((0, 2)))

    terms = in_threads(term, zip(_equations(rows, beliefs), beliefs.scale, strict=True))
    return mode.find_mode(data, terms, None, (given is None, False, False))


def asymmetric(
    data: Regression, beliefs: Beliefs, own_and_cross: Float[np.ndarray, " 2"]
) -> tuple[Asymmetric, float]:
    """The posterior and the log evidence."""
    (rows, n), k = data.y.shape, data.x.shape[1]
    alpha_mean, alpha_root = np.eye(n), np.zeros((n, n, n))
    beta_mean, beta_root = np.zeros((n, k)), np.zeros((n, n + k, k))
    shape, rate = np.zeros(n), np.zeros(n)
    evidence = -n * rows / 2 * np.log(2 * np.pi)
    for i, eq in enumerate(_equations(data.compressed(), beliefs)):
        solved = ridge(eq.y, eq.x, eq.mean, eq.fixed + own_and_cross @ eq.parts)
        alpha_mean[i, :i], beta_mean[i] = np.split(solved.mean[:, 0], [i])
        alpha_root[i, :i, :i] = solved.root[:i, :i]
        beta_root[i, :i], beta_root[i, n:] = np.split(solved.root[i:].T, [i])
        shape[i] = eq.shape + rows / 2
        rate[i] = (beliefs.scale[i] + solved.residual[0, 0] ** 2) / 2
        evidence += (
            -solved.log_determinant / 2
            + eq.shape * np.log(beliefs.scale[i] / 2)
            - shape[i] * np.log(rate[i])
            + special.gammaln(shape[i])
            - special.gammaln(eq.shape)
        )
    arrays = (log_gamma_series(shape), shape, rate, alpha_mean, alpha_root, beta_mean, beta_root)
    return Asymmetric(*arrays, slopes=data.slopes), float(evidence)


def _own_and_cross(value: Any) -> Float[np.ndarray, " 2"]:
    if isinstance(value, Mapping):
        check_names(value, ("own", "cross"), "key", "shrinkage")
    if not isinstance(value, Mapping) or len(value) != 2:
        raise InputError(
            "The asymmetric prior takes two numbers, such as shrinkage = { own = 0.2, "
            f"cross = 0.002 }}, not {value!r}. Leave it out to maximise the evidence."
        )
    return np.array([positive_number(value[key], f"shrinkage {key}") for key in ("own", "cross")])


def _read(sample: Sample, settings: Mapping[str, Any], edition: int) -> Estimator:
    n = len(sample.variables)
    k = 1 + n * sample.lags + sample.exogenous.shape[1]
    if 8 * n * (n + k) ** 2 > limits.ARRAY_BYTES:
        raise InputError(
            f"The asymmetric prior for {n} variables and {k} regressors needs more than "
            f'{limits.ARRAY_BYTES >> 30} GiB. Use fewer lags, or prior = "minnesota".'
        )
    if (given := settings.get("shrinkage")) is not None:
        given = _own_and_cross(given)
    beliefs = read_beliefs(sample, settings, edition)

    def estimate(data: Regression) -> Estimate:
        pair, burst = given, data.burst
        if mode.unsettled(data):
            found, _, burst = _with_burst(data, beliefs, given)
            pair = found if given is None else given
        data, jacobian = data.calmed(burst)
        pair = best_shrinkage(data, beliefs) if pair is None else pair
        equations, evidence = asymmetric(data, beliefs, pair)
        chosen = {"own": float(pair[0]), "cross": float(pair[1])}
        return Estimate(equations, chosen, evidence + jacobian, burst=burst)

    return estimate


PRIOR = Prior((*SHRINKING_KEYS, "foreign"), _read)
