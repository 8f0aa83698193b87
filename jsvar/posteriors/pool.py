"""Another model's posterior, given as a finite pool of draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, UInt32
from numpy.typing import ArrayLike

from jsvar.data import as_table, build_sample
from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp
from jsvar.numerics.trees import Leaf, pytree
from jsvar.posteriors.distribution import ReducedForm
from jsvar.posteriors.posterior import Fitted, Posterior
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number


@pytree
class Pool:
    """Each candidate takes one of the draws at random."""

    factor: Float[Leaf, "draw n n"]
    inverse: Float[Leaf, "draw n n"]
    coefficients: Float[Leaf, "draw k n"]

    @property
    def normals(self) -> int:
        return 0

    def noise(self, key: PRNGKeyArray) -> Int[Array, " 1"]:
        return noise.integer(key, noise.Stream.POSTERIOR, len(self.factor))[None]

    def picks(self, keys: UInt32[np.ndarray, "b 2"]) -> Int[np.ndarray, " b"]:
        """The draw that each key takes, as `noise` finds it, in NumPy."""
        words = noise.threefry(keys.T, np.uint32(noise.Stream.POSTERIOR), np.uint32(0))
        high, low = (word.astype(np.uint64) for word in words)
        return ((high << np.uint64(32) | low) % np.uint64(len(self.factor))).astype(int)

    def reduced_form(self, pick: Int[Array, " 1"]) -> ReducedForm:
        parts = (self.factor, self.inverse, self.coefficients)
        return ReducedForm(*(jnp.asarray(part)[pick[0]] for part in parts))

    def first_lags(self, lags: int) -> Self:
        rows = 1 + self.factor.shape[1] * lags
        return dataclasses.replace(self, coefficients=self.coefficients[:, :rows])

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        fitted, slopes = x @ self.coefficients, self.first_lags(lags).coefficients[:, 1:]
        rows = np.concatenate([fitted[:, :1], slopes, fitted[:, 1:]], axis=1)
        return dataclasses.replace(self, coefficients=rows), self

    def mean(self) -> ReducedForm:
        sigma = np.einsum("dij,dkj->ik", self.factor, self.factor, optimize=True)
        factor: Any = np.linalg.cholesky(sigma / len(self.factor))
        inverse: Any = np.linalg.inv(factor)
        return ReducedForm(factor, inverse, self.coefficients.mean(axis=0))


def _array(values: ArrayLike, name: str, shape: str) -> Float[np.ndarray, "draw _ n"]:
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers, of shape {shape}.") from None
    if array.ndim != 3 or array.size == 0:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array).all(axis=(1, 2)))
    if len(bad):
        raise InputError(f"{name}[{bad[0]}] holds a NaN or an infinity.")
    return array


def _factors(sigma: Float[np.ndarray, "draw n n"]) -> Float[np.ndarray, "draw n n"]:
    factors = np.empty_like(sigma)
    for draw, matrix in enumerate(sigma):
        size = np.sqrt(np.abs(np.diag(matrix)))
        if (np.abs(matrix - matrix.T) > 1e-5 * np.outer(size, size)).any():
            raise InputError(f"sigma[{draw}] is not symmetric. Give covariances, not factors.")
        try:
            factors[draw] = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(f"sigma[{draw}] is not positive definite.") from None
    return factors


def from_draws(
    sigma: ArrayLike,
    coefficients: ArrayLike,
    *,
    variables: Sequence[str],
    data: pd.DataFrame | None = None,
) -> Posterior:
    """Take the posterior draws of any other reduced-form model.

    Args:
        sigma: The error covariances, of shape (draw, n, n).
        coefficients: A = (a_0, A_1, ..., A_p)', of shape (draw, 1 + n p, n): one column an
            equation, and in the rows the intercept, then lag 1 of every variable, and so on.
        variables: The n names.
        data: The series, initial lags included. Narrative restrictions, histories and forecasts
            need them.
    """
    covariances = _array(sigma, "sigma", "(draw, n, n)")
    slopes = _array(coefficients, "coefficients", "(draw, 1 + n * lags, n)")
    draws, n = covariances.shape[:2]
    whole_number(n, "The number of variables", 1, limits.VARIABLES)
    if covariances.shape[2] != n:
        raise InputError(f"sigma must have shape (draw, n, n), not {covariances.shape}.")
    lags, extra = divmod(slopes.shape[1] - 1, n)
    if extra or lags < 1 or slopes.shape[::2] != (draws, n):
        raise InputError(
            f"coefficients must have shape ({draws}, 1 + {n} * lags, {n}), with the intercept in "
            f"the first row, not {slopes.shape}."
        )
    whole_number(lags, "The number of lags", 1, limits.LAGS)
    names = () if isinstance(variables, str) or not np.iterable(variables) else tuple(variables)
    if not all(isinstance(name, str) for name in names) or not len(names) == len(set(names)) == n:
        raise InputError(f"variables must be a list of {n} different names, not {variables!r}.")
    names = tuple(map(str, names))
    sample = None if data is None else build_sample(as_table(data, names), lags)
    if sample is not None and sample.variables != names:
        raise InputError(f"data must have the columns {list(names)}, in that order.")
    factors = _factors(covariances)
    pool = Pool(factors, np.tril(np.linalg.inv(factors)), slopes)
    return Posterior(
        Fitted(
            names, lags, pool, sample, {"lags": lags}, warnings=sample.warnings if sample else ()
        )
    )
