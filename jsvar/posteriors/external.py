"""Another model's posterior, given as a finite set of draws."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import DTypeLike
from jsvar.backend.trees import Leaf, pytree
from jsvar.data import as_table, build_sample
from jsvar.posteriors.contract import Chains, Distribution, ReducedForm
from jsvar.posteriors.posterior import Fitted, Posterior
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number


@pytree
class ExternalDraws(Distribution):
    """Each candidate takes one of the draws at random."""

    draws: ReducedForm  # stacked
    normals = 0
    in_numpy = True

    @property
    def dtype(self) -> DTypeLike:
        return self.draws.factor.dtype

    @property
    def chains(self) -> Chains:
        return Chains(1, len(self.draws.factor))

    def reduced_form(self, z: Float[Either, " 0"], state: Int[Either, ""] | None) -> ReducedForm:
        xp, latent = library(z), self.draws.latent

        def picked(stack: Leaf) -> Either:
            return xp.asarray(stack)[state]

        factor, inverse, coefficients = map(picked, self.draws[:3])
        return ReducedForm(factor, inverse, coefficients, latent and latent.map(picked))

    def _with(self, coefficients: Float[np.ndarray, "draw _ n"]) -> Self:
        return dataclasses.replace(self, draws=self.draws._replace(coefficients=coefficients))

    def first_lags(self, lags: int) -> Self:
        return self._with(self.draws.coefficients[:, : 1 + self.draws.factor.shape[1] * lags])

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        fitted, slopes = (
            x @ self.draws.coefficients,
            self.first_lags(lags).draws.coefficients[:, 1:],
        )
        return self._with(np.concatenate([fitted[:, :1], slopes, fitted[:, 1:]], axis=1)), self

    def mean(self) -> ReducedForm:
        factors, _, coefficients, latent = self.draws
        sigma = np.einsum("dij,dkj->ik", factors, factors, optimize=True)
        factor, latent = np.linalg.cholesky(sigma / len(factors)), latent and latent.mean()
        return ReducedForm(factor, np.linalg.inv(factor), coefficients.mean(axis=0), latent)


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

    Returns:
        A posterior for `identify`. Each candidate takes one of the draws at random, so `ess`
        can't exceed their number.

    Example:
        >>> import numpy as np, jsvar
        >>> sigma, coefficients = np.tile(np.eye(2), (500, 1, 1)), np.zeros((500, 3, 2))
        >>> jsvar.from_draws(sigma, coefficients, variables=["gdp", "cpi"])
        <Posterior: 2 variables, 1 lags, draws>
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
    given = ExternalDraws(ReducedForm(factors, np.tril(np.linalg.inv(factors)), slopes))
    return Posterior(
        Fitted(
            names, lags, given, sample, {"lags": lags}, warnings=sample.warnings if sample else ()
        )
    )
