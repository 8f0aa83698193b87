"""The normal-inverse-Wishart posterior, which the Minnesota and flat priors both lead to."""

from __future__ import annotations

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy import linalg

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import DTypeLike
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.numerics.gamma import log_gamma, log_gamma_series, log_gamma_slope
from jsvar.posteriors.conjugate.triangular import (
    fitted_first,
    in_inverse,
    intercept_first,
    invert_lower,
    join_normals,
    second_order_for,
    split_normals,
)
from jsvar.posteriors.contract import Distribution, ReducedForm
from jsvar.posteriors.regression import Solution


@pytree
class NormalInverseWishart(Distribution):
    """Sigma ~ InvWishart(freedom, C C') and A = centre + root Z L'."""

    gamma: Float[Leaf, "terms n"]
    freedom: Float[Leaf, ""]
    whitener: Float[Leaf, "n n"]  # C^-1, lower triangular
    centre: Float[Leaf, "k n"]
    root: Float[Leaf, "k k"]
    slopes: int = static()
    second_order: float = static(default=0.0)
    in_numpy = True

    def with_second_order(self) -> Self:
        return dataclasses.replace(
            self, second_order=second_order_for(self.freedom - len(self.whitener) / 2)
        )

    @property
    def normals(self) -> int:
        return self.whitener.size + self.centre.size

    @property
    def dtype(self) -> DTypeLike:
        return self.whitener.dtype

    @property
    def triangle(self) -> int:
        return len(self.whitener)

    def _chi(self, lower: Float[Either, "n n"]) -> Float[Either, " n"]:
        xp = library(lower)
        return xp.sqrt(2 * xp.exp(log_gamma(self.gamma, xp.linalg.diagonal(lower))))

    def reduced_form(self, z: Float[Either, " size"], state: None = None) -> ReducedForm:
        """L^-1 = M C^-1, for a lower triangle M of normals with chi variates on its diagonal.

        That is Bartlett's (1933) decomposition with the variables reversed, so that M'M ~ Wishart.
        """
        xp, (lower, rows) = library(z), split_normals(z, n := len(self.whitener))
        inverse = (
            xp.where(xp.eye(n, dtype=bool), self._chi(lower)[..., None], lower) @ self.whitener
        )
        factor, spread = invert_lower(inverse), xp.tensordot(rows, self.root, (-2, 1))
        rows = self.centre + (factor @ spread).mT
        return ReducedForm(factor, inverse, intercept_first(rows, self.slopes))

    def pull_back(
        self,
        z: Float[np.ndarray, "b size"],
        state: Either | None,
        reduced: ReducedForm,
        gradient: ReducedForm,
    ) -> Float[np.ndarray, "b size"]:
        """The chain rule through L^-1 = M C^-1 and A = centre + root Z L'."""
        lower, rows = split_normals(z, n := len(self.whitener))
        root = self.root[: gradient.coefficients.shape[1]]
        slope = self._chi(lower) * log_gamma_slope(self.gamma, lower.diagonal(0, 1, 2)) / 2
        d_lower = in_inverse(reduced, gradient, root @ rows) @ self.whitener.T
        d_lower *= np.where(np.eye(n, dtype=bool), slope[..., None], 1)
        return join_normals(d_lower, root.T @ gradient.coefficients @ reduced.factor)

    def first_lags(self, lags: int) -> Self:
        k = min(len(self.whitener) * lags, self.slopes)
        return dataclasses.replace(self, centre=self.centre[:k], root=self.root[:k, :k])

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        kept = len(self.whitener) * lags
        mean, root, whole = fitted_first(self.centre.T, self.root.T, x, self.slopes, kept)
        short = dataclasses.replace(self, centre=mean.T, root=root.T, slopes=kept)
        return short, dataclasses.replace(self, root=whole.T)

    def mean(self) -> ReducedForm:
        n = len(self.whitener)
        inverse = self.whitener * np.sqrt(max(float(self.freedom) - n - 1, 1))
        factor = linalg.solve_triangular(inverse, np.eye(n), lower=True)
        return ReducedForm(factor, inverse, intercept_first(self.centre, self.slopes))


def normal_inverse_wishart(
    solved: Solution, spread: Float[np.ndarray, "n n"], freedom: float, slopes: int
) -> NormalInverseWishart:
    """`spread` is C', upper triangular with a positive diagonal."""
    n = len(spread)
    arrays = (
        log_gamma_series((freedom - n + np.arange(1, n + 1)) / 2),
        np.asarray(freedom, float),
        linalg.solve_triangular(spread.T, np.eye(n), lower=True),
        solved.mean,
        solved.root,
    )
    return NormalInverseWishart(*arrays, slopes=slopes)
