"""The weight of zero restrictions, after Arias, Rubio-Ramirez and Waggoner (2018).

Up to a constant it is sqrt(det(J J')) / prod_j sqrt(det(F_j P_j F_j')). J is the Jacobian of the
zeros in the structural parameters (A0, A+). The denominator belongs to the sampler, which
projects each shock's rows F_j off the columns that it drew before.
"""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, cholesky, grown, library, size_class
from jsvar.backend.lazy import Array, jax, jnp
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis
from jsvar.targets.gradients_numpy import jacobian_numpy
from jsvar.targets.rows import Zeros
from jsvar.targets.weights.contract import Candidate, Term

if TYPE_CHECKING:
    from jsvar.targets.target import Target


@pytree
class Jacobian(Term):
    """The zeros of all shocks, one after another."""

    weights: Float[Leaf, "all f"]
    shock: Int[Leaf, " all"]  # -1 for padding
    on_impact: bool = static()
    well_scaled: bool = static(default=False)  # whether J J' can be formed without losing digits

    def suited(self, basis: Basis, typical: ReducedForm) -> Jacobian:
        """Forming J J' costs a tenth of factoring J, and is safe unless units differ greatly."""
        if not self.on_impact:
            return self
        factor = np.asarray(typical.factor)
        rotation = np.linalg.qr(np.cos(np.arange(factor.size) ** 2).reshape(factor.shape))[0]
        both = self.weights @ factor[basis.used % len(factor)], (factor @ rotation).T[self.shock]
        rows, columns = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in both)
        smallest = np.linalg.eigvalsh((rows @ rows.T) * (columns @ columns.T))[0]
        return dataclasses.replace(self, well_scaled=bool(smallest > 1e-7))

    def padded(self, target: Target, n: int) -> Jacobian:
        count = size_class(len(self.shock), 4, n * (n - 1) // 2)
        weights = grown(self.weights, count, len(target.basis.used))
        return dataclasses.replace(self, weights=weights, shock=grown(self.shock, count, fill=-1))

    def numbers(self, n: int, k: int) -> int:
        return 3 * len(self.shock) * n * (n + k)

    def in_numpy(self, target: Target) -> bool:
        return target.basis.plain or self.on_impact

    def log_weight(self, target: Target, candidate: Candidate) -> Float[Either, ""]:
        return self.log_volume(target.basis, candidate.reduced, candidate.columns)

    def log_volume(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Either, "n m"]
    ) -> Float[Either, ""]:
        """log sqrt(det(J J')).

        On impact d B0 = -B0 (d A0) B0, so (J J')[(i, j), (k, l)] = Sigma[i, k] (B0' B0)[j, l].
        Other zeros take one reverse-mode pass each.
        """
        xp, own, real = library(columns), columns.mT[..., self.shock, :], self.shock >= 0
        if self.on_impact:
            rows, impact = self.weights @ basis.matrix(reduced), own @ reduced.factor.mT
            if self.well_scaled and rows.dtype == np.float64:
                gram = (rows @ rows.mT) * (impact @ impact.mT)
                gram = xp.where(real & real[:, None], gram, xp.eye(len(real)))
                return xp.log(xp.linalg.diagonal(cholesky(gram))).sum(axis=-1)
            if len(real) < rows.shape[-1]:  # the same inner products in fewer dimensions
                rows, impact = xp.linalg.qr(xp.stack([rows.mT, impact.mT]), mode="r").mT
            parts = [rows[..., None] * impact[..., None, :]]
        else:
            parts = (jacobian_numpy if xp is np else _jacobian)(self.weights, own, basis, reduced)
        jacobian = xp.concatenate([part.reshape(*own.shape[:-1], -1) for part in parts], axis=-1)
        # QR, since forming J J' would lose the variables with small units.
        lengths = abs(xp.linalg.diagonal(xp.linalg.qr(jacobian.mT, mode="r")))
        return xp.log(xp.where(real, lengths, 1)).sum(axis=-1)  # no row depends on later ones


def _jacobian(
    weights: Float[Array, "all f"], own: Float[Array, "all n"], basis: Basis, reduced: ReducedForm
) -> list[Float[Array, "all n _"]]:
    """The derivatives of the zeros in A0 and in A+, up to a rotation.

    (A0, A+) = Q' (L^-1, L^-1 A'), and Q' preserves lengths. So Q may be held fixed while the two
    matrices in brackets move freely, by `left` and `right`.
    """
    factor, inverse, coefficients, latent = reduced

    def values(left: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, " all"]:
        to_first_order = ReducedForm(
            factor - factor @ left @ factor,
            inverse + left,
            coefficients + (factor @ (right - left @ coefficients.T)).T,
            latent,
        )
        return ((weights @ basis.matrix(to_first_order)) * own).sum(axis=1)

    origin = jnp.zeros_like(factor), jnp.zeros_like(coefficients.T)
    return list(jax.jacrev(values, argnums=(0, 1))(*origin))


def jacobian_of(scheme: Scheme, zeros: Zeros) -> Jacobian:
    quantities = [quantity for zero in scheme.zeros for quantity, _ in zero.form.terms]
    on_impact = all(each.kind == "response" and each.when == 0 for each in quantities)
    shock, row = np.nonzero(zeros.weights.any(axis=2))
    return Jacobian(zeros.weights[shock, row], shock.astype(np.int32), on_impact)
