"""The normal-inverse-Wishart posterior, which the Minnesota and flat priors both lead to."""

from __future__ import annotations

import dataclasses
from typing import Self

import numpy as np
from jaxtyping import Float
from scipy import linalg

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp
from jsvar.numerics.gamma import log_gamma, log_gamma_series
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import (
    ReducedForm,
    bend_for,
    fitted_first,
    intercept_first,
    invert_lower,
)
from jsvar.posteriors.regression import Solution


@pytree
class NormalInverseWishart:
    """Sigma ~ InvWishart(freedom, C C') and A = centre + root Z L'."""

    gamma: Float[Leaf, "terms n"]
    freedom: Float[Leaf, ""]
    whitener: Float[Leaf, "n n"]  # C^-1, lower triangular
    centre: Float[Leaf, "k n"]
    root: Float[Leaf, "k k"]
    slopes: int = static()
    bend: float = static(default=0.0)

    def bent(self) -> Self:
        return dataclasses.replace(self, bend=bend_for(self.freedom - len(self.whitener) / 2))

    @property
    def normals(self) -> int:
        return self.whitener.size + self.centre.size

    def noise(self, key: PRNGKeyArray) -> Float[Array, " size"]:
        return noise.normal(key, noise.Stream.POSTERIOR, (self.normals,), self.whitener.dtype)

    def reduced_form(self, z: Float[Array, " size"]) -> ReducedForm:
        k, n = self.centre.shape
        head, tail = jnp.split(z, [n * n])
        lower = jnp.tril(head.reshape(n, n))
        # Bartlett's decomposition with the variables reversed: M'M ~ Wishart, M lower triangular.
        chi = jnp.sqrt(2 * jnp.exp(log_gamma(self.gamma, jnp.diag(lower))))
        inverse = jnp.where(jnp.eye(n, dtype=bool), chi, lower) @ self.whitener
        factor = invert_lower(inverse)
        rows = self.centre + (factor @ (tail.reshape(k, n).T @ self.root.T)).T
        return ReducedForm(factor, inverse, intercept_first(rows, self.slopes))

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
