"""(A, Sigma) given the scales, the filled data and the hyperparameters, and their evidence.

Both conjugate priors are a set of independent regressions on z_t = (x_t, y_t), each with r errors:

    z_t' W = z_t' B + e_t',   e_t ~ N(0, s_t^2 S),   B ~ N(0, S kron V),   S ~ InvWishart(d, S_0).

W picks the left-hand sides and takes off the prior mean. `minnesota` is one regression with r = n,
and `asymmetric` is n with r = 1. A draw is the n x (k + n) matrix Gamma for which Gamma z_t / s_t
is standard normal. Its last n columns are L^-1, and the others -L^-1 A'.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.numerics import random
from jsvar.numerics.gamma import gamma
from jsvar.posteriors.contract import RegressionPrior
from jsvar.posteriors.hyper.hyperprior import DUMMIES, SHRINKAGE

# A point has the logs of the shrinkage, of the dummy priors' looseness, and then of e and c.
WEIGHT, SIZE, HYPERPARAMETERS = 4, 5, 6
_LARGE, _FEW = 64, 6  # rows of a matrix that is factored, and such matrices at a time


@pytree
class Regressions:
    each: RegressionPrior  # stacked
    centre: Float[Leaf, " q"]  # of the regressors; 0 for the intercept, and for all without one
    dummies: Float[Leaf, "d k+n"]  # the dummy observations at a looseness of 1
    members: Float[Leaf, "d 2"]  # 1 for the dummy prior that each belongs to
    # In the T x T form, Z V Z' for each row of the variances, with Z in differences over time.
    # That form takes no dummy observations and no gaps.
    products: Float[Leaf, "g 3 T T"] | None = None
    count: Float[Leaf, ""] | None = None  # of the data's rows, if rows of zeros follow them


class Conditional(NamedTuple):
    """Each regression's posterior, and the part of a draw of Gamma that S doesn't scale."""

    log_evidence: Float[Array, ""]
    mean: Float[Array, "g r k+n"]  # (W - E[B])'
    noise: Float[Array, "g r k+n"]  # rows from N(0, Var[B] / S)
    spread: Float[Array, "g r r"]  # C, with S ~ InvWishart(freedom, C C')
    freedom: Float[Array, " g"]


class _Solved(NamedTuple):
    log_determinant: Float[Array, " g"]  # of Omega = D + Z V Z', up to the data's own log |D|
    squares: Float[Array, "g r r"]  # E' Omega^-1 E, for E = Z W
    both: Float[Array, "g 2r q"]  # E[B]' above the noise


_Solver = Callable[[Float[Array, " 3"], Float[Array, "d k+n"]], _Solved]


def _cholesky(matrix: Float[Array, "*g m m"]) -> Float[Array, "*g m m"]:
    """Of a symmetric matrix, whose transpose is the layout that LAPACK wants."""
    return lax.linalg.cholesky(matrix.mT, symmetrize_input=False)


def _solve(
    lower: Float[Array, "*g m m"], rows: Float[Array, "*g r m"], back: bool = False
) -> Array:
    """L^-1 times each row, or L^-T if `back`."""
    return lax.linalg.triangular_solve(lower, rows, lower=True, transpose_a=not back)


def _log_determinant(lower: Float[Array, "*g m m"]) -> Float[Array, "*g"]:
    """That of L L'."""
    return 2 * jnp.log(jnp.linalg.diagonal(lower)).sum(axis=-1)


def _factored(
    matrix: Callable[[Any], Float[Array, "m m"]],
    each: Any,
    rows: Float[Array, "g a m"],
    white: Float[Array, "g b m"],
) -> tuple[Float[Array, " g"], Float[Array, "g a m"], Float[Array, "g a+b m"]]:
    """For each regression's L L' = matrix: its log determinant, L^-1 rows, and L^-T of those and of
    `white`. A CPU does better to take large ones a few at a time, while they are in the cache."""

    def one(own: tuple[Any, Array, Array]) -> tuple[Array, Array, Array]:
        solved = _solve(factor := _cholesky(matrix(own[0])), own[1])
        return _log_determinant(factor), solved, _solve(factor, jnp.vstack([solved, own[2]]), True)

    if len(rows) == 1 or rows.shape[2] <= _LARGE:
        return jax.vmap(one)((each, rows, white))
    few = max(size for size in range(1, _FEW + 1) if len(rows) % size == 0)  # a rest would copy all
    in_turn, together = partial(lax.map, one, batch_size=few), jax.vmap(one)
    return lax.platform_dependent((each, rows, white), cpu=in_turn, default=together)


def _errors(regressions: Regressions, rows: Float[Array, "t k+n"]) -> Float[Array, "g r t"]:
    """E' = (Z W)'."""
    groups, width, r = (weights := regressions.each.weights).shape
    return (weights.mT.reshape(-1, width) @ rows.T).reshape(groups, r, -1)


def _by_columns(
    regressions: Regressions, data: Float[Array, "T k+n"], scale: Float[Array, " T"], key: Array
) -> _Solver:
    """By K = I + V^1/2 Z' D^-1 Z V^1/2, from the cross-products of centred regressors.

    Centring keeps the digits that normal equations lose on data in levels. The intercept's prior
    then becomes the one row b.
    """
    (groups, _, r), centre = regressions.each.weights.shape, regressions.centre
    q, slopes = len(centre), np.arange(len(centre)) > 0
    z = random.normal(key, random.Stream.CHAIN_NORMAL, (groups, r, q))

    def products(rows: Float[Array, "t k+n"]) -> tuple[Array, Array, Array]:
        regressors, errors = rows[:, :q] - rows[:, :1] * centre, _errors(regressions, rows)
        return regressors.T @ regressors, errors @ regressors, errors @ errors.mT

    observed = products(data / scale[:, None])

    def solve(parts: Float[Array, " 3"], dummies: Float[Array, "d k+n"]) -> _Solved:
        both = jax.tree.map(jnp.add, observed, products(dummies)) if len(dummies) else observed
        (gram, crossed, squares), sds = both, jnp.sqrt(parts @ regressions.each.variances)

        def matrix(sd: Float[Array, " q"]) -> Float[Array, "q q"]:
            b = jnp.where(slopes, -sd * centre / jnp.where(sd[0] > 0, sd[0], 1), 1)
            return jnp.outer(sd, sd) * gram + jnp.outer(b, b) + np.diag(slopes)

        determinant, white, both = _factored(matrix, sds, sds[:, None] * crossed, z)
        both = sds[:, None] * both
        both -= ~slopes * (both @ centre)[..., None]
        return _Solved(determinant, squares - white @ white.mT, both)

    return solve


def _differences(values: Float[Array, "*s T"]) -> Float[Array, "*s T"]:
    return jnp.diff(values, axis=-1, prepend=0)


def _by_rows(
    regressions: Regressions, data: Float[Array, "T k+n"], scale: Float[Array, " T"], key: Array
) -> _Solver:
    """By Omega itself, in differences over time, which keep more digits.

    With u ~ N(0, V) and disturbances from N(0, D), the noise is u - V Z' Omega^-1 (Z u +
    disturbances) (Bhattacharya, Chakraborty and Mallick 2016).
    """
    (groups, _, r), q = regressions.each.weights.shape, len(regressions.centre)
    z = random.normal(key, random.Stream.CHAIN_NORMAL, (groups, r, q + len(data)))
    changes, disturbances = _differences(data.T), _differences(z[..., q:] * scale)
    errors, own = _errors(regressions, changes.T), _differences(_differences(jnp.diag(scale**2)).T)

    def solve(parts: Float[Array, " 3"], dummies: Float[Array, "0 k+n"]) -> _Solved:
        def omega(products: Float[Array, "3 T T"]) -> Float[Array, "T T"]:
            return own + products[0] + parts[1] * products[1] + parts[2] * products[2]

        variance = (parts @ regressions.each.variances)[:, None]
        u = jnp.sqrt(variance) * z[..., :q]
        rows = jnp.concatenate([errors, -u @ changes[:q] - disturbances], axis=1)
        determinant, white, both = _factored(omega, regressions.products, rows, rows[:, :0])
        both = (variance * (both @ changes[:q].T)).at[:, r:].add(u)
        return _Solved(determinant, white[:, :r] @ white[:, :r].mT, both)

    return solve


def _alone(
    regressions: Regressions, parts: Float[Array, " 3"], dummies: Float[Array, "d k+n"]
) -> tuple[Float[Array, " g"] | float, Float[Array, "g r r"] | float]:
    """log |Omega| and E' Omega^-1 E of the dummy observations."""
    if not len(dummies):
        return 0.0, 0.0
    rows, variance = dummies[:, : len(regressions.centre)], parts @ regressions.each.variances
    factor = _cholesky(jnp.eye(len(rows)) + rows * variance[:, None] @ rows.T)
    white = _solve(factor, _errors(regressions, dummies))
    return _log_determinant(factor), white @ white.mT


def conditional_on(
    regressions: Regressions, data: Float[Array, "T k+n"], scale: Float[Array, " T"], key: Array
) -> Callable[[Float[Array, " 6"]], Conditional]:
    """The posterior as a function of the hyperparameters' logs, with one noise for them all.

    The log evidence is log p(dummies, data) - log p(dummies) (Giannone, Lenza and Primiceri 2015).
    Up to a term in s_t alone, each is the sum over the regressions of

        -(r/2) log |Omega| - (d/2) log |S_0 + E' Omega^-1 E| + log Gamma_r(d/2),

    where d is the posterior's degrees of freedom.
    """
    each, (_, width, r) = regressions.each, regressions.each.weights.shape
    solve = (_by_columns if regressions.products is None else _by_rows)(
        regressions, data, scale, key
    )

    count = len(data) if regressions.count is None else regressions.count

    def at(point: Float[Array, " 6"]) -> Conditional:
        values = jnp.exp(point)
        parts = jnp.append(1, values[SHRINKAGE])
        dummies = regressions.dummies / (regressions.members @ values[DUMMIES])[:, None]
        prior = values[WEIGHT] * values[SIZE] * each.scale[:, None] * jnp.eye(r)
        freedom = each.freedom - 1 + values[WEIGHT] + len(dummies)

        def term(determinant: Any, squares: Any, freedom: Array) -> tuple[Array, Array]:
            spread, gammas = (
                _cholesky(prior + squares),
                lax.lgamma((freedom[:, None] - np.arange(r)) / 2),
            )
            logs = r * determinant + freedom * _log_determinant(spread)
            return gammas.sum() - logs.sum() / 2, spread

        solved = solve(parts, dummies)
        after, spread = term(solved.log_determinant, solved.squares, freedom + count)
        before, _ = term(*_alone(regressions, parts, dummies), freedom)
        both = jnp.pad(solved.both, ((0, 0), (0, 0), (0, width - solved.both.shape[2])))
        mean, noise = each.weights.mT - both[:, :r], both[:, r:]
        return Conditional(after - before, mean, noise, spread, freedom + count)

    return at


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
