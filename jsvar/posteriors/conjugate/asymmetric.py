"""The asymmetric conjugate prior of Chan (2022), elicited on the reduced form.

Equation i regresses y_i on -y_1, ..., -y_{i-1} (coefficients alpha_i) and on the lags and
deterministic terms (beta_i), with its own variance sigma_i^2. The equations are independent.
"""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from scipy import linalg, special

from jsvar.backend.arrays import Either, grown, library
from jsvar.backend.lazy import DTypeLike, jnp
from jsvar.backend.platforms import in_threads
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.data.sample import Sample
from jsvar.numerics.gamma import log_gamma, log_gamma_series, log_gamma_slope
from jsvar.posteriors.conjugate.settings import SHRINKING_KEYS, MinnesotaSettings, read_settings
from jsvar.posteriors.conjugate.triangular import (
    fitted_first,
    in_inverse,
    intercept_first,
    invert_lower,
    join_normals,
    second_order_for,
    split_normals,
)
from jsvar.posteriors.contract import (
    ChainPrior,
    Distribution,
    Estimate,
    Estimator,
    Prior,
    ReducedForm,
    RegressionPrior,
)
from jsvar.posteriors.hyper import marginal_likelihood, mode
from jsvar.posteriors.hyper.objective import Term, check_rows, term_of
from jsvar.posteriors.hyper.shared_regressors import (
    LEAST_SHRINKAGE,
    Decomposition,
    SharedEvidence,
    uncommon,
)
from jsvar.posteriors.regression import Regression, ridge
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number
from jsvar.support.jsonable import Section

_START = np.array([0.1, 0.005])  # of the search for (own, cross)
_MANY_ROWS = 200  # or regressors, below which an equation is quick in any form


@pytree
class Asymmetric(Distribution):
    """(alpha_i, beta_i) = t_i + sigma_i root_i z, and sigma_i^2 = P_i / Gamma(shape_i)."""

    gamma: Float[Leaf, "terms n"]
    shape: Float[Leaf, " n"]
    rate: Float[Leaf, " n"]  # P_i
    alpha_mean: Float[Leaf, "n n"]  # unit lower triangular
    alpha_root: Float[Leaf, "n n n"]
    beta_mean: Float[Leaf, "n k"]
    beta_root: Float[Leaf, "n n+k k"]  # transposed
    slopes: int = static()
    second_order: float = static(default=0.0)
    in_numpy = True

    def with_second_order(self) -> Self:
        """The same distribution, with each equation's normals turned for `second_order_shift`."""
        factor, alpha, beta = self.mean().factor, self.alpha_root.copy(), self.beta_root.copy()
        for i in range(1, len(factor)):
            q, r = np.linalg.qr(alpha[i, :i, :i].T @ factor[:i, :i])
            turn = q * np.sign(np.diag(r))
            alpha[i, :i, :i], beta[i, :i] = alpha[i, :i, :i] @ turn, turn.T @ beta[i, :i]
        second_order = second_order_for(2 * np.median(self.shape))
        return dataclasses.replace(
            self, alpha_root=alpha, beta_root=beta, second_order=second_order
        )

    @property
    def normals(self) -> int:
        return self.alpha_mean.size + self.beta_mean.size

    @property
    def dtype(self) -> DTypeLike:
        return self.rate.dtype

    @property
    def triangle(self) -> int:
        return len(self.rate)

    def reduced_form(self, z: Float[Either, " size"], state: None = None) -> ReducedForm:
        """Equation i over sigma_i is a row of L^-1 y_t = L^-1 A' x_t + e_t (Chan 2022).

        The triangle's diagonal gives sigma_i, the rest of it alpha_i, and all normals beta_i.
        """
        xp, (lower, rows) = library(z), split_normals(z, len(self.rate))
        gammas = log_gamma(self.gamma, xp.linalg.diagonal(lower))
        precision = (xp.exp(gammas / 2) / xp.sqrt(self.rate))[..., None]
        inverse = _by_equation(lower, self.alpha_root.mT)
        inverse += precision * self.alpha_mean
        structural = _by_equation(xp.concatenate([lower, rows.mT], axis=-1), self.beta_root)
        structural += precision * self.beta_mean
        factor = invert_lower(inverse)
        rows = structural.mT @ factor.mT if xp is np else (factor @ structural).T
        return ReducedForm(factor, inverse, intercept_first(rows, self.slopes))

    def pull_back(
        self,
        z: Float[np.ndarray, "b size"],
        state: Either | None,
        reduced: ReducedForm,
        gradient: ReducedForm,
    ) -> Float[np.ndarray, "b size"]:
        """The chain rule through A = B L', where z sets each row of L^-1 and column of B."""
        n, reach = len(self.rate), gradient.coefficients.shape[1]
        structural = reduced.coefficients[:, 1 : 1 + reach] @ reduced.inverse.mT
        d_inverse = in_inverse(reduced, gradient, structural)
        d_structural = reduced.factor.mT @ gradient.coefficients.mT
        d_normals = _by_equation(d_structural, self.beta_root[..., :reach].mT)
        d_lower = d_normals[..., :n] + _by_equation(d_inverse, self.alpha_root)
        d_precision = (d_inverse * self.alpha_mean).sum(axis=2)
        d_precision += (d_structural * self.beta_mean[:, :reach]).sum(axis=2)
        slope = log_gamma_slope(self.gamma, split_normals(z, n)[0].diagonal(0, 1, 2)) / 2
        d_diagonal = d_precision * reduced.inverse.diagonal(0, 1, 2) * slope
        return join_normals(d_lower + np.eye(n) * d_diagonal[..., None], d_normals[..., n:].mT)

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

    def mean_sigma(self) -> Float[np.ndarray, "n n"]:
        """u_i = e_i - alpha_i' u_<i, and alpha_i is independent of the earlier equations. So with S
        the mean so far, E[Sigma_ii] = E[sigma_i^2] + trace(E[alpha_i alpha_i'] S)."""
        variances = self.rate / (self.shape - 1)
        sigma = np.zeros((len(variances),) * 2)
        for i, variance in enumerate(variances):
            alpha, root, earlier = self.alpha_mean[i, :i], self.alpha_root[i, :i, :i], sigma[:i, :i]
            sigma[i, :i] = sigma[:i, i] = -earlier @ alpha
            sigma[i, i] = variance * (1 + (earlier @ root * root).sum()) - sigma[i, :i] @ alpha
        return sigma


def _by_equation(
    rows: Float[Either, "n a"], matrices: Float[Either, "n a c"]
) -> Float[Either, "n c"]:
    """Each equation's row times its own matrix. NumPy takes all draws of an equation at once."""
    if library(rows) is np:
        return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)
    return jnp.einsum("ia,iac->ic", rows, matrices)


class _Equation(NamedTuple):
    """One regression, with its prior (alpha_i, beta_i) ~ N(mean, sigma_i^2 diag(V_i))."""

    y: Float[np.ndarray, "T 1"]
    x: Float[np.ndarray, "T i+k"]
    mean: Float[np.ndarray, "i+k 1"]
    fixed: Float[np.ndarray, " i+k"]  # V_i = fixed + (own, cross) @ parts
    parts: Float[np.ndarray, "2 i+k"]
    shape: float  # nu_i


def _equation(data: Regression, prior: MinnesotaSettings, i: int) -> _Equation:
    """One of the recursive system, with the reduced form's Minnesota variances carried over."""
    k, n = data.x.shape[1], data.y.shape[1]
    mean, decay = prior.mean(k), prior.decay(data.lags, k)
    # The prior is stated for the reduced form, so equation i inherits those before it.
    own = np.arange(k) % n <= i
    # A domestic variable's lags are in no foreign equation.
    takers = np.maximum(i + 1 - prior.foreign * (np.arange(k) % n >= prior.foreign), 0)
    fixed = (i + 1) * prior.fixed(k) + mean[:, :i] ** 2 @ (1 / prior.scale[:i])
    return _Equation(
        data.y[:, i : i + 1],
        np.hstack([-data.y[:, :i], data.x]),
        np.pad(mean[:, i : i + 1], ((i, 0), (0, 0))),
        np.concatenate([1 / prior.scale[:i], fixed]),
        np.pad(np.stack([own * decay, (takers - own) * decay]), ((0, 0), (i, 0))),
        1 + (i + 1) / 2,
    )


def _equations(data: Regression, prior: MinnesotaSettings) -> Iterator[_Equation]:
    return (_equation(data, prior, i) for i in range(data.y.shape[1]))


def _evidence(
    eq: _Equation, scale: float, origin: Float[np.ndarray, " 2"], rows: int, late: int = 0
) -> marginal_likelihood.Evidence:
    errors, parts = (eq.y - eq.x @ eq.mean) / np.sqrt(scale), origin[:, None] * eq.parts
    return marginal_likelihood.evidence_of(errors, eq.x, eq.fixed, parts, eq.shape + rows / 2, late)


def _shared_evidence(
    data: Regression, prior: MinnesotaSettings, rows: int
) -> list[SharedEvidence] | None:
    """Each equation as a regression on all of (y, x). None unless that makes the evidence cheaper.

    Over their decay, the lags' variances take few values, so it does with many lags and rows.
    """
    (count, n), k = data.y.shape, data.x.shape[1]
    if count < _MANY_ROWS:
        return None
    units = np.r_[1 / prior.scale, prior.decay(data.lags, k) + prior.fixed(k)]
    units[units == 0] = 1
    equations = [*_equations(data.without_rows(), prior)]
    tables = [
        np.insert(np.vstack([eq.fixed, _START[:, None] * eq.parts]), [i] * (n - i), 0, 1) / units
        for i, eq in enumerate(equations)
    ]
    sets = [uncommon(table) for table in tables]
    if np.median([len(others) for _, others in sets]) > count / 2:
        return None
    shared = Decomposition.of(np.hstack([data.y, data.x]) * np.sqrt(units))
    errors = (data.y - data.x @ prior.mean(k)) / np.sqrt(prior.scale)
    return [
        SharedEvidence(shared, errors[:, i], tables[i], *sets[i], eq.shape + rows / 2)
        for i, eq in enumerate(equations)
    ]


def best_shrinkage(data: Regression, prior: MinnesotaSettings) -> Float[np.ndarray, " 2"]:
    """The (own, cross) that maximise the evidence."""
    rows, short = len(data.y), data.compressed()
    if shared := _shared_evidence(short, prior, rows):
        with contextlib.suppress(InputError):  # the other form keeps more digits, and may settle
            if (best := marginal_likelihood.maximise(_START, shared)).min() > LEAST_SHRINKAGE:
                return best
    pairs = zip(_equations(short, prior), prior.scale, strict=True)
    return marginal_likelihood.maximise(_START, [_evidence(*each, _START, rows) for each in pairs])


def _with_pandemic(
    data: Regression, prior: MinnesotaSettings, given: Float[np.ndarray, " 2"] | None
) -> mode.Mode:
    """The mode of the volatility break, and of (own, cross) unless they are given."""
    (early, late), origin = data.split(), _START if given is None else given
    rows = early.compressed().then(late)
    check_rows(len(rows.y), data.y.shape[1])

    def term(each: tuple[_Equation, float]) -> Term:
        evidence = _evidence(*each, origin, len(data.y), len(late.y))
        return term_of(evidence, origin, data.ages, np.zeros((0, 2)))

    terms = in_threads(term, zip(_equations(rows, prior), prior.scale, strict=True))
    return mode.find_mode(data, terms, None, mode.Sought(given is None))


def asymmetric(
    data: Regression, prior: MinnesotaSettings, own_and_cross: Float[np.ndarray, " 2"]
) -> tuple[Asymmetric, float]:
    """The posterior and the log evidence, equation by equation (Chan 2022).

    With K_i = V_i^-1 + X_i'X_i, the mean is t_i = K_i^-1 (V_i^-1 m_i + X_i'y_i), and P_i is
    (s_i^2 + the penalised sum of squares) / 2. Each equation adds to the log evidence

        -(log|V_i| + log|K_i|) / 2 + nu_i log(s_i^2 / 2) - (nu_i + T/2) log P_i
        + log Gamma(nu_i + T/2) - log Gamma(nu_i) - (T/2) log(2 pi).
    """
    (rows, n), k = data.y.shape, data.x.shape[1]
    alpha_mean, alpha_root = np.eye(n), np.zeros((n, n, n))
    beta_mean, beta_root = np.zeros((n, k)), np.zeros((n, n + k, k))
    shape, rate = np.zeros(n), np.zeros(n)
    short = data.for_ridge()

    def solve(i: int) -> float:
        eq = _equation(short, prior, i)
        solved = ridge(eq.y, eq.x, eq.mean, eq.fixed + own_and_cross @ eq.parts)
        alpha_mean[i, :i], beta_mean[i] = np.split(solved.mean[:, 0], [i])
        alpha_root[i, :i, :i] = solved.root[:i, :i]
        beta_root[i, :i], beta_root[i, n:] = np.split(solved.root[i:].T, [i])
        shape[i] = eq.shape + rows / 2
        rate[i] = (prior.scale[i] + solved.residual[0, 0] ** 2) / 2
        return (
            -solved.log_determinant / 2
            + eq.shape * np.log(prior.scale[i] / 2)
            - shape[i] * np.log(rate[i])
            + special.gammaln(shape[i])
            - special.gammaln(eq.shape)
        )

    evidence = sum((in_threads if k >= _MANY_ROWS else map)(solve, range(n)))
    evidence -= n * rows / 2 * np.log(2 * np.pi)
    arrays = (log_gamma_series(shape), shape, rate, alpha_mean, alpha_root, beta_mean, beta_root)
    return Asymmetric(*arrays, slopes=data.slopes), float(evidence)


def _own_and_cross(value: object) -> Float[np.ndarray, " 2"]:
    if isinstance(value, Mapping):
        check_names(value, ("own", "cross"), "key", "shrinkage")
    if not isinstance(value, Mapping) or len(value) != 2:
        raise InputError(
            "The asymmetric prior takes two numbers, such as shrinkage = { own = 0.2, "
            f"cross = 0.002 }}, not {value!r}. Leave it out to maximise the evidence."
        )
    return np.array([positive_number(value[key], f"shrinkage {key}") for key in ("own", "cross")])


def _read(sample: Sample, settings: Section) -> Estimator:
    n = len(sample.variables)
    k = 1 + n * sample.lags + sample.exogenous.shape[1]
    if 8 * n * (n + k) ** 2 > limits.ARRAY_BYTES:
        raise InputError(
            f"The asymmetric prior for {n} variables and {k} regressors needs more than "
            f'{limits.ARRAY_BYTES >> 30} GiB. Use fewer lags, or prior = "minnesota".'
        )
    if (given := settings.get("shrinkage")) is not None:
        given = _own_and_cross(given)
    prior = read_settings(sample, settings)

    def estimate(data: Regression) -> Estimate:
        pair, pandemic = given, data.pandemic
        if mode.unsettled(data):
            found, _, pandemic, _ = _with_pandemic(data, prior, given)
            pair = found if given is None else given
        data, jacobian = data.rescaled(pandemic)
        pair = best_shrinkage(data, prior) if pair is None else pair
        equations, evidence = asymmetric(data, prior, pair)
        chosen = {"own": float(pair[0]), "cross": float(pair[1])}

        def without_data() -> Asymmetric:
            return asymmetric(data.without_rows(), prior, pair)[0]

        evidence += jacobian
        return Estimate(equations, chosen, evidence, pandemic=pandemic, prior=without_data)

    return estimate


def _for_chain(sample: Sample, settings: Section) -> ChainPrior:
    prior, data = read_settings(sample, settings), Regression.of(sample).compressed()
    n, regressions = len(prior.scale), []
    for i, eq in enumerate(_equations(data, prior)):
        alpha, beta = np.split(np.column_stack([eq.mean, eq.fixed, eq.parts.T]), [i])
        both = np.vstack([intercept_first(beta, data.slopes), grown(alpha, n)])
        weights = np.eye(len(both))[:, [i - n]] - both[:, :1]
        freedom = np.asarray(2 * eq.shape)
        regressions.append(RegressionPrior(weights, both[:, 1:].T, prior.scale[[i]], freedom))
    names = {} if "shrinkage" in settings else {"own": 0, "cross": 1} if n > 1 else {"own": 0}
    return ChainPrior(regressions, names, np.zeros((0, len(both))), np.zeros((0, 2)))


PRIOR = Prior((*SHRINKING_KEYS, "foreign"), _read, _for_chain)
