"""Regressions as the arguments of `objective.log_evidence`."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg

from jsvar.data.burst import OWN_SCALES
from jsvar.numerics.padding import grown, size_class
from jsvar.posteriors.objective import Term
from jsvar.posteriors.shrinkage import Evidence
from jsvar.support import limits
from jsvar.support.errors import InputError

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
    ages: Int[np.ndarray, " burst"],
    dummies: Float[np.ndarray, "d 2"],
    like: Term | None = None,
) -> Term:
    """For a regression whose last rows are the burst's and then the dummy observations.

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


def late_rows(term: Term, shrinkage: Float[np.ndarray, " 2"]) -> Term:
    """The rows whose variances may change, given the others, at one shrinkage.

    Its evidence differs from the whole term's by a constant, and costs far less.
    """
    (rows, n), late = term.errors.shape, len(term.whitener)
    ratio = shrinkage[: len(term.origin)] / term.origin
    factor = np.linalg.cholesky(np.eye(rows) + np.tensordot(ratio - 1, term.slopes, 1))
    solve = functools.partial(linalg.solve_triangular, lower=True, check_finite=False)
    early, errors = np.split(solve(factor, term.errors), [rows - late])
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
