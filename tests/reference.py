"""A slow, plain NumPy statement of the method, which shares no code with jsvar.

Arrays have one leading axis of draws. Coefficients are (draw, 1 + n p, n): the intercept, then
every variable at lag 1, at lag 2, and so on, with one column an equation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, solve_triangular
from scipy.special import gammaln, multigammaln


def regression(data, lags):
    """The regressors and the left-hand sides of a VAR with an intercept."""
    data = np.asarray(data, float)
    lagged = [data[lags - lag : len(data) - lag] for lag in range(1, lags + 1)]
    return np.column_stack([np.ones(len(data) - lags), *lagged]), data[lags:]


def ar_variances(data, lags):
    """Each series' mean squared residual in an AR(4), over rows max(lags, 4) onward."""
    variances = []
    for series in np.asarray(data, float).T:
        x, y = regression(series[max(lags, 4) - 4 :, None], 4)
        variances.append(np.mean((y - x @ np.linalg.lstsq(x, y)[0]) ** 2))
    return np.array(variances)


def pandemic(rows, first, s0, s1, s2, decay):
    """s_t of Lenza and Primiceri (2022)."""
    later = [1 + (s2 - 1) * decay**j for j in range(1, rows)]
    return np.array([*[1] * first, s0, s1, s2, *later][:rows], float)


def _prior_mean(n, lags, random_walk):
    mean = np.zeros((1 + n * lags, n))
    for i in range(n) if random_walk is None else random_walk:
        mean[1 + i, i] = 1.0
    return mean


def _least_squares(x, y):
    """The estimate, the residual cross-product, and R with R'R = x'x."""
    q, r = np.linalg.qr(x)
    estimate = solve_triangular(r, q.T @ y)
    residual = y - x @ estimate
    return estimate, residual.T @ residual, r


def _log_det(r):
    return 2 * np.log(np.abs(np.diag(r))).sum()


class Asymmetric:
    """The posterior of Chan (2022), one recursive equation at a time."""

    def __init__(
        self, data, lags, own, cross, random_walk=None, scale=None, intercept=100.0, sd=1, foreign=0
    ):
        x, y = regression(data, lags)
        (rows, n), sd = y.shape, np.broadcast_to(sd, len(y))[:, None]
        x, y = x / sd, y / sd
        s2 = ar_variances(data, lags) if scale is None else np.asarray(scale, float)
        mean = _prior_mean(n, lags, random_walk)
        v = np.full_like(mean, intercept)
        for lag, j, i in np.ndindex(lags, n, n):
            v[1 + lag * n + j, i] = (own if i == j else cross) / ((lag + 1) ** 2 * s2[j])
            v[1 + lag * n + j, i] *= 1e-22 if i < foreign <= j else 1

        self.equations, self.evidence = [], -n * rows / 2 * np.log(2 * np.pi) - n * np.log(sd).sum()
        for i in range(n):
            inherited = (v[:, :i] + mean[:, :i] ** 2 / s2[:i]).sum(axis=1)
            variance = np.concatenate([v[:, i] + inherited, 1 / s2[:i]])
            centre = np.concatenate([mean[:, i], np.zeros(i)])
            estimate, squares, r = _least_squares(
                np.vstack([np.hstack([x, -y[:, :i]]), np.diag(variance**-0.5)]),
                np.concatenate([y[:, i], centre * variance**-0.5]),
            )
            prior_shape, prior_rate = 1 + (i + 1) / 2, s2[i] / 2
            shape, rate = prior_shape + rows / 2, prior_rate + squares / 2
            self.equations.append((estimate, np.linalg.inv(r), shape, rate))
            self.evidence += (
                -(np.log(variance).sum() + _log_det(r)) / 2
                + prior_shape * np.log(prior_rate)
                - shape * np.log(rate)
                + gammaln(shape)
                - gammaln(prior_shape)
            )

    def draw(self, rng, count):
        """Draws of (sigma, coefficients)."""
        n, k = len(self.equations), len(self.equations[0][0])
        a, b, sd = np.tile(np.eye(n), (count, 1, 1)), np.empty((count, n, k)), np.empty((count, n))
        for i, (estimate, root, shape, rate) in enumerate(self.equations):
            sd[:, i] = np.sqrt(rate / rng.gamma(shape, size=count))
            theta = estimate + sd[:, i, None] * (rng.standard_normal((count, k + i)) @ root.T)
            b[:, i], a[:, i, :i] = theta[:, :k], theta[:, k:]
        inverse = np.linalg.inv(a)
        factor = inverse * sd[:, None, :]
        return factor @ factor.mT, (inverse @ b).mT


class _NormalInverseWishart:
    """Sigma ~ InvWishart(freedom, squares); coefficients ~ N(estimate, Sigma kron (R'R)^-1)."""

    def draw(self, rng, count):
        """Draws of (sigma, coefficients)."""
        k, n = self.estimate.shape
        root = np.linalg.cholesky(np.linalg.inv(self.squares))
        if self.freedom % 1:  # Bartlett's decomposition
            chi = np.sqrt(rng.chisquare(self.freedom - np.arange(n), (count, 1, n)))
            z = root @ (np.tril(rng.standard_normal((count, n, n)), -1) + chi * np.eye(n))
        else:
            z = root @ rng.standard_normal((count, n, int(self.freedom)))
        sigma = np.linalg.inv(z @ z.mT)
        noise = rng.standard_normal((count, k, n)) @ np.linalg.cholesky(sigma).mT
        return sigma, self.estimate + np.linalg.inv(self.r) @ noise


class Flat(_NormalInverseWishart):
    def __init__(self, data, lags):
        x, y = regression(data, lags)
        self.estimate, self.squares, self.r = _least_squares(x, y)
        self.freedom = len(y)


class Minnesota(_NormalInverseWishart):
    def __init__(
        self,
        data,
        lags,
        shrinkage,
        random_walk=None,
        scale=None,
        intercept=100.0,
        sum_of_coefficients=None,
        single_unit_root=None,
        sd=1,
        weight=1,
        size=1,
    ):
        x, y = regression(data, lags)
        n = y.shape[1]
        s2 = ar_variances(data, lags) if scale is None else np.asarray(scale, float)
        slopes = [shrinkage / (lag**2 * s2) for lag in range(1, lags + 1)]
        variance = np.concatenate([[intercept], *slopes])
        prior_x = np.diag(variance**-0.5)
        prior_y = prior_x @ _prior_mean(n, lags, random_walk)

        level = y[:lags].mean(axis=0)
        dummy_x, dummy_y = np.empty((0, x.shape[1])), np.empty((0, n))
        if sum_of_coefficients is not None:
            block = np.diag(level)[range(n) if random_walk is None else random_walk]
            block = block / sum_of_coefficients
            dummy_x = np.vstack([dummy_x, np.hstack([0 * block[:, :1], *[block] * lags])])
            dummy_y = np.vstack([dummy_y, block])
        if single_unit_root is not None:
            dummy_x = np.vstack([dummy_x, np.hstack([1, *[level] * lags]) / single_unit_root])
            dummy_y = np.vstack([dummy_y, level / single_unit_root])

        def update(x, y):
            estimate, squares, r = _least_squares(np.vstack([x, prior_x]), np.vstack([y, prior_y]))
            squares, freedom = squares + size * weight * np.diag(s2), n + 1 + weight + len(y)
            evidence = (
                -n * len(y) / 2 * np.log(np.pi)
                - n / 2 * (np.log(variance).sum() + _log_det(r))
                + (n + 1 + weight) / 2 * np.log(size * weight * s2).sum()
                - freedom / 2 * np.linalg.slogdet(squares)[1]
                + multigammaln(freedom / 2, n)
                - multigammaln((n + 1 + weight) / 2, n)
            )
            return estimate, squares, r, freedom, evidence

        sd = np.broadcast_to(sd, len(y))[:, None]
        both = update(np.vstack([dummy_x, x / sd]), np.vstack([dummy_y, y / sd]))
        self.estimate, self.squares, self.r, self.freedom, joint = both
        self.evidence = joint - update(dummy_x, dummy_y)[-1] - n * np.log(sd).sum()


class Pool:
    """Equal mass on each of the given reduced forms."""

    def __init__(self, sigma, coefficients):
        self.sigma, self.coefficients = np.asarray(sigma), np.asarray(coefficients)

    def draw(self, rng, count):
        """Draws of (sigma, coefficients)."""
        chosen = rng.integers(len(self.sigma), size=count)
        return self.sigma[chosen], self.coefficients[chosen]


def haar(rng, count, n):
    """Uniform draws from O(n): the orthogonal polar factor of a Gaussian matrix."""
    u, _, vt = np.linalg.svd(rng.standard_normal((count, n, n)))
    return u @ vt


@dataclass(frozen=True)
class Structures:
    """Structural VARs. Quantities are (draw, variable, shock) unless they say otherwise."""

    coefficients: np.ndarray
    impact: np.ndarray

    def __getitem__(self, chosen):
        return Structures(self.coefficients[chosen], self.impact[chosen])

    def __len__(self):
        return len(self.impact)

    def _lag_matrices(self):
        n = self.impact.shape[1]
        return [self.coefficients[:, r : r + n].mT for r in range(1, self.coefficients.shape[1], n)]

    def path(self, horizon):
        """Responses at 0..horizon, as (draw, horizon, variable, shock)."""
        responses, matrices = [self.impact], self._lag_matrices()
        for _ in range(horizon):
            responses.append(sum(a @ r for a, r in zip(matrices, responses[::-1], strict=False)))
        return np.stack(responses, axis=1)

    def at(self, horizon):
        return self.path(horizon)[:, -1]

    def cum(self, horizon):
        return self.path(horizon).sum(axis=1)

    def longrun(self):
        identity = np.eye(self.impact.shape[1])
        return np.linalg.solve(identity - sum(self._lag_matrices()), self.impact)

    def a0(self):
        """Entry (i, j) is the coefficient of variable i in the equation of shock j."""
        return np.linalg.inv(self.impact).mT

    def fevd(self, horizon):
        squares = (self.path(horizon) ** 2).sum(axis=1)
        return squares / squares.sum(axis=2, keepdims=True)

    def shocks(self, data, rows):
        """The structural shocks in the given rows of the data, as (draw, row, shock)."""
        lags = len(self._lag_matrices())
        x, y = regression(data, lags)
        rows = np.asarray(rows) - lags
        return (y[rows] - x[rows] @ self.coefficients) @ self.a0()

    def contributions(self, shocks):
        """What each shock adds over a window of (draw, row, shock) values, at the window's end."""
        return np.einsum("dlij,dlj->dij", self.path(shocks.shape[1] - 1), shocks[:, ::-1])


def is_largest(contributions, variable, shock):
    return np.abs(contributions[:, variable]).argmax(axis=1) == shock


def is_overwhelming(contributions, variable, shock):
    sizes = np.abs(contributions[:, variable])
    return 2 * sizes[:, shock] > sizes.sum(axis=1)


def candidates(rng, posterior, count):
    """One Haar rotation for each of `count` posterior draws."""
    sigma, coefficients = posterior.draw(rng, count)
    return Structures(coefficients, np.linalg.cholesky(sigma) @ haar(rng, count, sigma.shape[1]))


class Accepted(NamedTuple):
    structures: Structures
    probability: float
    probability_error: float


def accept_reject(rng, posterior, holds, count):
    """Reject reduced form and rotation together; `holds` maps Structures to booleans."""
    drawn = candidates(rng, posterior, count)
    passed = holds(drawn)
    share = passed.mean()
    return Accepted(drawn[passed], share, np.sqrt(share * (1 - share) / count))


def omega(rng, structures, holds, periods, trials):
    """The chance that `holds(structures, shocks)` when the shocks are fresh standard normals."""
    shape = (len(structures), periods, structures.impact.shape[2])
    return sum(holds(structures, rng.standard_normal(shape)) for _ in range(trials)) / trials


def zero_candidates(rng, posterior, zeros, count):
    """The unweighted draws of Arias, Rubio-Ramirez and Waggoner (2018).

    `zeros[j]` maps Structures to the (draw, zero, shock) quantities that vanish for shock j. List
    the shocks with most zeros first.
    """
    sigma, coefficients = posterior.draw(rng, count)
    recursive = Structures(coefficients, np.linalg.cholesky(sigma))
    n = sigma.shape[1]
    q = np.empty((count, n, 0))
    for j in range(n):
        barred = np.concatenate([q, zeros[j](recursive).mT], axis=2) if j < len(zeros) else q
        basis = np.linalg.qr(barred).Q
        z = rng.standard_normal((count, n, 1))
        z -= basis @ (basis.mT @ z)
        q = np.concatenate([q, z / np.linalg.norm(z, axis=1, keepdims=True)], axis=2)
    return Structures(coefficients, recursive.impact @ q)


def zero_log_weights(structures, zeros, step=1e-5):
    """Their importance weights, up to a constant, from central differences.

    The weight is |det A0|^-(2n + k + 1) over the volume element of the map from (A0, A+) to the
    coefficients, Sigma and each column's place on its sphere, along the set where the zeros hold.
    """
    _, k, n = structures.coefficients.shape
    filler = np.random.default_rng(0).standard_normal((n, n))

    def images(points):
        a0, a_plus = points[:, : n * n].reshape(-1, n, n), points[:, n * n :].reshape(-1, k, n)
        inverse = np.linalg.inv(a0)
        moved = Structures(a_plus @ inverse, inverse.mT)
        sigma = moved.impact @ moved.impact.mT
        recursive = Structures(moved.coefficients, np.linalg.cholesky(sigma))
        q = np.linalg.solve(recursive.impact, moved.impact)
        parts = [moved.coefficients.reshape(len(points), -1), sigma.reshape(len(points), -1)]
        for j in range(n):
            rows = [zeros[j](recursive).mT] if j < len(zeros) else []
            barred = np.concatenate([q[:, :, :j], *rows], axis=2)
            used = barred.shape[2]
            rest = np.broadcast_to(filler[:, used:], (len(points), n, n - used))
            basis, r = np.linalg.qr(np.concatenate([barred, rest], axis=2))
            basis = basis * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]
            parts.append(np.einsum("dik,di->dk", basis[:, :, used:], q[:, :, j]))
        values = [zero(moved)[:, :, j] for j, zero in enumerate(zeros)]
        return np.hstack(parts), np.hstack(values)

    weights = []
    for a0, coefficients in zip(structures.a0(), structures.coefficients, strict=True):
        point = np.concatenate([a0.ravel(), (coefficients @ a0).ravel()])
        moves = step * np.eye(len(point))
        chart, constraint = (
            (up - down).T / (2 * step)
            for up, down in zip(images(point + moves), images(point - moves), strict=True)
        )
        log_volume = np.log(np.linalg.svdvals(chart @ null_space(constraint))).sum()
        weights.append(-(2 * n + k + 1) * np.linalg.slogdet(a0)[1] - log_volume)
    return np.array(weights)


class Estimate(NamedTuple):
    """A Monte Carlo mean and its standard error."""

    mean: np.ndarray
    error: np.ndarray


def estimate(values, weights=None):
    """The weighted mean over the first axis, with the delta method's standard error."""
    values = np.asarray(values, float)
    weights = np.ones(len(values)) if weights is None else np.asarray(weights, float)
    values, weights = values[weights > 0], weights[weights > 0] / weights.sum()
    mean = np.tensordot(weights, values, 1)
    return Estimate(mean, np.sqrt(np.tensordot(weights**2, (values - mean) ** 2, 1)))


def z_scores(first, second):
    """The gap between two independent estimates in standard errors; a bare number is exact."""
    if not isinstance(second, Estimate):
        second = Estimate(second, 0.0)
    return (first.mean - second.mean) / np.hypot(first.error, second.error)
