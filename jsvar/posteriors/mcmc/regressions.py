"""(A, Sigma) given the scales, the filled data and the hyperparameters, and their evidence.

Both conjugate priors are a set of independent regressions on z_t = (x_t, y_t), each with r errors:

    z_t' W = z_t' B + e_t',   e_t ~ N(0, s_t^2 S),   B ~ N(0, S kron V),   S ~ InvWishart(d, S_0).

W picks the left-hand sides and takes off the prior mean. `minnesota` is one regression with r = n,
and `asymmetric` is n with r = 1. A draw is the n x (k + n) matrix Gamma for which Gamma z_t / s_t
is standard normal. Its last n columns are L^-1, and the others -L^-1 A'.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Float

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics import random
from jsvar.numerics.gamma import gamma
from jsvar.posteriors.contract import RegressionPrior
from jsvar.posteriors.hyper.hyperprior import DUMMIES, SHRINKAGE

# A point has the logs of the shrinkage, of the dummy priors' looseness, and then of e and c.
WEIGHT, SIZE, HYPERPARAMETERS = 4, 5, 6


@pytree
class Regressions:
    each: RegressionPrior  # stacked
    centre: Float[Leaf, " q"]  # of the regressors; 0 for the intercept, and for all without one
    dummies: Float[Leaf, "d k+n"]  # the dummy observations at a looseness of 1
    members: Float[Leaf, "d 2"]  # 1 for the dummy prior that each belongs to
    # In the T x T form, Z V Z' for each row of the variances, with Z in differences over time.
    products: Float[Leaf, "g 3 T T"] | None = None

    @property
    def by_rows(self) -> bool:
        """Whether they take the T x T form, which has no dummy observations and no gaps."""
        return self.products is not None


class Conditional(NamedTuple):
    """Each regression's posterior, and the part of a draw of Gamma that S doesn't scale."""

    log_evidence: Float[Array, ""]
    mean: Float[Array, "g r k+n"]  # (W - E[B])'
    noise: Float[Array, "g r k+n"]  # rows from N(0, Var[B] / S)
    spread: Float[Array, "g r r"]  # C, with S ~ InvWishart(freedom, C C')
    freedom: Float[Array, " g"]


class _Solved(NamedTuple):
    log_determinant: Float[Array, ""]  # of Omega = D + Z V Z', up to the data's own log |D|
    squares: Float[Array, "r r"]  # E' Omega^-1 E, for E = Z W
    both: Float[Array, "2r q"]  # E[B]' above the noise


def _cholesky(matrix: Float[Array, "m m"]) -> Float[Array, "m m"]:
    return lax.linalg.cholesky(matrix, symmetrize_input=False)


def _solve(lower: Float[Array, "m m"], rows: Float[Array, "r m"], back: bool = False) -> Array:
    """L^-1 times each row, or L^-T if `back`."""
    return lax.linalg.triangular_solve(lower, rows, lower=True, transpose_a=not back)


def _log_root(lower: Float[Array, "m m"]) -> Float[Array, ""]:
    return jnp.log(jnp.diagonal(lower)).sum()


def _by_columns(
    gram: Float[Array, "q q"],
    crossed: Float[Array, "r q"],
    squares: Float[Array, "r r"],
    variance: Float[Array, " q"],
    centre: Float[Array, " q"],
    z: Float[Array, "r q"],
) -> _Solved:
    """From the cross-products of centred regressors and errors, by K = I + V^1/2 Z' D^-1 Z V^1/2.

    Centring keeps the digits that normal equations lose on data in levels. The intercept's prior
    then becomes the one row b.
    """
    sd, slopes = jnp.sqrt(variance), jnp.arange(len(variance)) > 0
    b = jnp.where(slopes, -sd * centre / jnp.where(sd[0] > 0, sd[0], 1), 1)
    factor = _cholesky(jnp.outer(sd, sd) * gram + jnp.outer(b, b) + jnp.diag(slopes))
    white = _solve(factor, sd * crossed)
    both = sd * _solve(factor, jnp.concatenate([white, z]), back=True)
    both -= ~slopes * (both @ centre)[:, None]
    return _Solved(2 * _log_root(factor), squares - white @ white.T, both)


def _by_rows(
    omega: Float[Array, "T T"],
    regressors: Float[Array, "T q"],
    errors: Float[Array, "r T"],
    variance: Float[Array, " q"],
    z: Float[Array, "r q"],
    disturbances: Float[Array, "r T"],
) -> _Solved:
    """The same by Omega itself. With u ~ N(0, V) and disturbances from N(0, D), the noise is
    u - V Z' Omega^-1 (Z u + disturbances) (Bhattacharya, Chakraborty and Mallick 2016)."""
    factor, u, r = _cholesky(omega), jnp.sqrt(variance) * z, len(errors)
    white = _solve(factor, jnp.concatenate([errors, -u @ regressors.T - disturbances]))
    both = variance * (_solve(factor, white, back=True) @ regressors)
    return _Solved(2 * _log_root(factor), white[:r] @ white[:r].T, both.at[r:].add(u))


def _differences(values: Float[Array, "T m"]) -> Float[Array, "T m"]:
    """The T x T form is the same in differences, and keeps more digits."""
    return values - jnp.pad(values[:-1], ((1, 0), (0, 0)))


def _log_constant(solved: _Solved, scale: Array, freedom: Array) -> tuple[Array, Array]:
    """-(r/2) log |Omega| - (d/2) log |S| + log Gamma_r(d/2) for a posterior; and C."""
    spread, r = _cholesky(jnp.diag(scale) + solved.squares), len(scale)
    gammas = lax.lgamma((freedom - jnp.arange(r)) / 2).sum()
    return gammas - r / 2 * solved.log_determinant - freedom * _log_root(spread), spread


def _over(function: Callable[[Any], Any], each: Any) -> Any:
    """A CPU does better to take large regressions in turn, while they are in its cache."""
    return jax.vmap(function)(each)


def conditional_on(
    regressions: Regressions, data: Float[Array, "T k+n"], scale: Float[Array, " T"], key: Array
) -> Callable[[Float[Array, " 6"]], Conditional]:
    """The posterior as a function of the hyperparameters' logs, with one noise for them all.

    The log evidence is log p(dummies, data) - log p(dummies), up to a term in the data and s_t
    alone (Giannone, Lenza and Primiceri 2015).
    """
    each, dummies, rows = regressions.each, regressions.dummies, len(data)
    (groups, width, r), q = each.weights.shape, len(regressions.centre)
    weights = each.weights.transpose(1, 0, 2).reshape(width, groups * r)
    extra = rows * regressions.by_rows
    z = random.normal(key, random.Stream.CHAIN_NORMAL, (groups, r, q + extra))

    def centred(values: Float[Array, "t k+n"]) -> Float[Array, "t q+n"]:
        return jnp.hstack([values[:, :q] - values[:, :1] * regressions.centre, values @ weights])

    if regressions.by_rows:
        changes = _differences(data)
        errors = (changes @ weights).T.reshape(groups, r, rows)
        variances = _differences(_differences(jnp.diag(scale**2)).T)
        disturbances = _differences((z[..., q:] * scale).reshape(-1, rows).T).T.reshape(
            errors.shape
        )
    else:
        white = centred(data) / scale[:, None]
        observed = white.T @ white

    def at(point: Float[Array, " 6"]) -> Conditional:
        values = jnp.exp(point)
        parts, looseness = jnp.append(1, values[SHRINKAGE]), regressions.members @ values[DUMMIES]
        if regressions.by_rows:
            own: Any = errors, disturbances, regressions.products
        else:
            added = centred(dummies) / looseness[:, None]
            gram = observed + added.T @ added if len(dummies) else observed
            squares = gram[q:, q:].reshape(groups, r, groups, r)
            own = gram[q:, :q].reshape(groups, r, q), jnp.einsum("grgs->grs", squares)

        def one(given: tuple[RegressionPrior, Any, Array]) -> Conditional:
            prior, own, normals = given
            variance, freedom = parts @ prior.variances, prior.freedom - 1 + values[WEIGHT]
            if not regressions.by_rows:
                solved = _by_columns(
                    gram[:q, :q], own[0], own[1], variance, regressions.centre, normals
                )
            else:
                fixed, first, second = own[2]
                omega = variances + fixed + parts[1] * first + parts[2] * second
                solved = _by_rows(omega, changes[:, :q], own[0], variance, normals, own[1])
            scale, freedom = prior.scale * values[WEIGHT] * values[SIZE], freedom + len(dummies)
            after, spread = _log_constant(solved, scale, freedom + rows)
            before, _ = _log_constant(
                _alone(prior, dummies / looseness[:, None], variance), scale, freedom
            )
            mean, noise = jnp.split(jnp.pad(solved.both, ((0, 0), (0, width - q))), 2)
            return Conditional(
                after - before, prior.weights.T - mean, noise, spread, freedom + rows
            )

        found = _over(one, (each, own, z[..., :q]))
        return found._replace(log_evidence=found.log_evidence.sum())

    return at


def _alone(
    prior: RegressionPrior, rows: Float[Array, "d k+n"], variance: Float[Array, " q"]
) -> _Solved:
    """What the evidence of the dummy observations needs."""
    regressors, r = rows[:, : len(variance)], len(prior.scale)
    if not len(rows):
        return _Solved(jnp.zeros(()), jnp.zeros((r, r)), regressors)
    factor = _cholesky(jnp.eye(len(rows)) + regressors * variance @ regressors.T)
    white = _solve(factor, (rows @ prior.weights).T)
    return _Solved(2 * _log_root(factor), white @ white.T, regressors)


def draw_equations(
    key: PRNGKeyArray, given: Conditional, sign: Float[Array, ""] | float = 1.0
) -> Float[Array, "n k+n"]:
    """Gamma = M C^-1 (W - E[B])' + noise, for Bartlett's (1933) triangle M.

    Its rows are independent. A `sign` of -1 gives the antithetic draw of each.
    """
    (groups, r, width), keys = given.mean.shape, random.subkeys(key, jnp.arange(2))
    chi = jnp.sqrt(2 * gamma(keys[0], (given.freedom[:, None] + jnp.arange(1 - r, 1)) / 2, sign))
    if r == 1:
        return (chi[..., None] / given.spread * given.mean + sign * given.noise)[:, 0]
    lower = jnp.tril(sign * random.normal(keys[1], random.Stream.CHAIN_NORMAL, (groups, r, r)), -1)
    inverse = _solve(given.spread, lower + chi[..., None] * jnp.eye(r), back=True)
    return (inverse @ given.mean + sign * given.noise).reshape(-1, width)
