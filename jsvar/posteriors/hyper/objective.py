"""The log evidence as a JAX function of all the hyperparameters.

A volatility break's s_t and a dummy prior's looseness both set the error variance of some rows.
With those variances in a diagonal D, the evidence is that of `marginal_likelihood.Evidence` for
Omega = D + X V X', and needs no Jacobian.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from jsvar.backend.arrays import grown, size_class
from jsvar.backend.lazy import Array, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree
from jsvar.data.volatility_break import OWN_SCALES, scales
from jsvar.posteriors.hyper.hyperprior import COVARIANCE, DECAY, DUMMIES, SCALES, Point
from jsvar.posteriors.hyper.marginal_likelihood import Evidence
from jsvar.support import limits
from jsvar.support.errors import InputError

_DIRECT = 48  # rows, up to which a triangle is inverted in one piece


@pytree
class Term:
    """One regression, whitened where the rows have variance 1 and the shrinkage is `origin`."""

    slopes: Float[Leaf, "c T T"]
    errors: Float[Leaf, "T n"]
    power: Float[Leaf, ""]
    whitener: Float[Leaf, "late late"]
    origin: Float[Leaf, " c"]
    ages: Int[Leaf, " late"]  # periods since the break began; negative for other rows
    dummies: Float[Leaf, "late 2"]  # 1 where a row belongs to that dummy prior


def _inverse(lower: Float[Array, "T T"]) -> Float[Array, "T T"]:
    """By halves, which leaves most of the work to matrix products."""
    if (size := len(lower)) <= _DIRECT:
        return lax.linalg.triangular_solve(lower, jnp.eye(size), left_side=False, lower=True)
    half = size // 2
    first, last = jax.vmap(_inverse)(jnp.stack([lower[:half, :half], lower[half:, half:]]))
    corner = -last @ lower[half:, :half] @ first
    return jnp.block([[first, jnp.zeros((half, half))], [corner, last]])


@functools.cache
def _gaussian() -> Any:
    """log |Omega| and E' Omega^-1 E. Their own derivatives cost a third of Cholesky's."""

    def forward(omega: Float[Array, "T T"], errors: Float[Array, "T n"]) -> tuple[Any, Any]:
        factor = lax.linalg.cholesky(omega, symmetrize_input=False)
        white = (whitener := _inverse(factor)) @ errors
        return (2 * jnp.log(jnp.diag(factor)).sum(), white.T @ white), (whitener, white)

    def backward(kept: Any, cotangents: Any) -> tuple[Float[Array, "T T"], None]:
        (whitener, white), (in_log, in_squares) = kept, cotangents
        pulled = whitener.T @ white
        return in_log * (whitener.T @ whitener) - pulled @ in_squares @ pulled.T, None

    function: Any = jax.custom_vjp(lambda omega, errors: forward(omega, errors)[0])
    function.defvjp(forward, backward)
    return function


def log_evidence(point: Float[Array, " 10"], term: Term) -> Float[Array, ""]:
    """-(n/2) log |Omega| - (power + (e - 1)/2) log |I + E' Omega^-1 E / (c e)|.

    Omega = D + X V X' is the covariance of the rows given Sigma, and E are their deviations from
    the prior mean. `point` sets the shrinkage in V, the variances D, and the e and c of Sigma. The
    rest of the log evidence is `hyperprior.log_constant`.
    """
    (rows, n), late = term.errors.shape, len(term.whitener)
    ratio = jnp.exp(point[: len(term.origin)]) / term.origin
    sd = scales(jnp.exp(point[SCALES]), jax.nn.sigmoid(point[DECAY]), term.ages)
    sd *= jnp.exp(term.dummies @ point[DUMMIES])
    variances = term.whitener * (sd**2 - 1) @ term.whitener.T
    omega = (
        jnp.eye(rows)
        + jnp.tensordot(ratio - 1, term.slopes, 1)
        + jnp.pad(variances, (rows - late, 0))
    )
    log_determinant, squares = _gaussian()(omega, term.errors)
    spread = jnp.eye(n) + squares / jnp.exp(point[COVARIANCE].sum())
    power = term.power + jnp.expm1(point[COVARIANCE][0]) / 2
    root = jnp.sqrt(spread) if n == 1 else jnp.linalg.cholesky(spread)
    return -n / 2 * log_determinant - 2 * power * jnp.log(jnp.diag(root)).sum()


def value_and_gradient(
    point: Float[Array, " 10"], terms: Term, signs: Float[Array, " terms"]
) -> Float[Array, " 11"]:
    """sum(signs * log evidence) over a stack of terms, and then its gradient."""

    def objective(point: Float[Array, " 10"]) -> Float[Array, ""]:
        return signs @ jax.vmap(log_evidence, (None, 0))(point, terms)

    return jnp.append(*jax.value_and_grad(objective)(point))


_ROWS = 32  # a regression's rows are padded to a multiple, so that edited samples share code


def check_rows(rows: int, regressions: int) -> None:
    if 48 * regressions * rows**2 > limits.ARRAY_BYTES:
        raise InputError(
            f"Estimating the pandemic's scale over {rows:,} rows needs more than "
            f'{limits.ARRAY_BYTES >> 30} GiB. Use a shorter sample, or prior = "minnesota".'
        )


def term_of(
    evidence: Evidence,
    origin: Float[np.ndarray, " c"],
    ages: Int[np.ndarray, " after"],
    dummies: Float[np.ndarray, "d 2"],
    like: Term | None = None,
) -> Term:
    """For a regression whose last rows are the break's and then the dummy observations.

    Inert rows are put in front, up to a size class or to the size of `like`.
    """
    late = len(like.whitener) if like else size_class(len(evidence.whitener), _ROWS)
    rows = len(like.errors) if like else max(late, -(-len(evidence.errors) // _ROWS) * _ROWS)

    def padded(array: np.ndarray, *shape: int, fill: int = 0) -> np.ndarray:
        backwards = (slice(None, None, -1),) * array.ndim
        return np.ascontiguousarray(grown(array[backwards], *shape, fill=fill)[backwards])

    return Term(
        padded(evidence.slopes, len(origin), rows, rows),
        padded(evidence.errors, rows),
        np.asarray(evidence.power, float),
        padded(evidence.whitener, late, late),
        origin,
        padded(np.append(ages, [-1] * len(dummies)).astype(np.int32), late, fill=-1),
        padded(dummies, late),
    )


def late_rows(term: Term, point: Point) -> Term:
    """The rows whose variances may change, given the others, at this shrinkage and covariance.

    Its evidence differs from the whole term's by a constant, and costs far less.
    """
    (rows, n), late = term.errors.shape, len(term.whitener)
    ratio = np.exp(point[: len(term.origin)]) / term.origin
    factor = np.linalg.cholesky(np.eye(rows) + np.tensordot(ratio - 1, term.slopes, 1))
    solve = functools.partial(linalg.solve_triangular, lower=True, check_finite=False)
    early, errors = np.split(solve(factor, term.errors), [rows - late])
    early = early / np.exp(point[COVARIANCE].sum() / 2)
    return dataclasses.replace(
        term,
        slopes=np.zeros((len(ratio), late, late)),
        errors=solve(np.linalg.cholesky(np.eye(n) + early.T @ early), errors.T).T,
        whitener=solve(factor[-late:, -late:], term.whitener),
    )


def first_scales(terms: Sequence[Term], normal: int) -> Float[np.ndarray, " 3"]:
    """From the errors of one-step forecasts, over those of the `normal` rows."""
    ages, squares = terms[0].ages, np.hstack([term.errors for term in terms]) ** 2
    early, late = np.split(squares, [len(squares) - len(ages) + int((ages >= 0).argmax())])
    sizes = np.sqrt((late / ((1 + early.sum(axis=0)) / normal)).mean(axis=1))
    ages = ages[len(ages) - len(late) :]
    return np.array([sizes[ages >= age][:2].max(initial=1.5) for age in range(OWN_SCALES)])
