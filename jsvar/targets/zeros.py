"""Zero restrictions, and the weight of Arias, Rubio-Ramirez and Waggoner (2018).

Up to a constant that weight is sqrt(det(J J')) / prod_j sqrt(det(F_j P_j F_j')). J is the Jacobian
of the zeros in the structural parameters (A0, A+). The denominator belongs to the sampler, which
projects each shock's rows F_j off the columns that it drew before.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from jsvar.numerics.deferred import Array, jax, jnp, lax
from jsvar.numerics.padding import grown, size_class
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout


@pytree
class Zeros:
    """F_j q_j = 0, with F_j = weights[j] @ basis, padded with zero rows."""

    weights: Float[Leaf, "m z f"]
    shock: Int[Leaf, " all"]  # the place of each row that isn't padding, and then -1
    row: Int[Leaf, " all"]
    on_impact: bool = static()
    tame: bool = static(default=False)  # whether J J' can be formed without losing digits

    def suited(self, basis: Basis, typical: ReducedForm) -> Zeros:
        """Forming J J' costs a tenth of factoring J, and is safe unless units differ greatly."""
        if not self.on_impact:
            return self
        factor, weights = np.asarray(typical.factor), self.weights[self.shock, self.row]
        impacts = (
            factor @ np.linalg.qr(np.cos(np.arange(factor.size) ** 2).reshape(factor.shape))[0]
        )
        rows, columns = weights @ factor[basis.used % len(factor)], impacts.T[self.shock]
        rows, columns = (
            each / np.linalg.norm(each, axis=1, keepdims=True) for each in (rows, columns)
        )
        smallest = np.linalg.eigvalsh((rows @ rows.T) * (columns @ columns.T))[0]
        return dataclasses.replace(self, tame=bool(smallest > 1e-7))

    def padded(self, m: int, f: int, n: int) -> Zeros:
        weights = grown(self.weights, m, size_class(self.weights.shape[1], 4, n - 1), f)
        count = size_class(len(self.row), 4, n * (n - 1) // 2)
        shock, row = (grown(each, count, fill=-1) for each in (self.shock, self.row))
        return dataclasses.replace(self, weights=weights, shock=shock, row=row)

    def log_volume(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Array, "n m"]
    ) -> Float[Array, ""]:
        """log sqrt(det(J J'))."""
        weights, own = self.weights[self.shock, self.row], columns.T[self.shock]
        if self.on_impact:
            # d B0 = -B0 (d A0) B0, so (J J')[(i, j), (k, l)] = Sigma[i, k] (B0' B0)[j, l].
            rows, impact = weights @ basis.matrix(reduced), own @ reduced.factor.T
            if self.tame and rows.dtype == jnp.float64:
                gram = (rows @ rows.T) * (impact @ impact.T)
                real = (self.row >= 0) & (self.row >= 0)[:, None]
                gram = jnp.where(real, gram, jnp.eye(len(gram)))
                return jnp.log(jnp.diag(lax.linalg.cholesky(gram, symmetrize_input=False))).sum()
            if len(rows) < len(reduced.factor):  # the same inner products in fewer dimensions
                rows, impact = jnp.linalg.qr(jnp.stack([rows.T, impact.T]), mode="r").mT
            parts = [rows[:, :, None] * impact[:, None, :]]
        else:
            parts = _jacobian(weights, own, basis, reduced)
        jacobian = jnp.concatenate([part.reshape(len(own), -1) for part in parts], axis=1)
        # QR, since forming J J' would lose the variables with small units.
        lengths = jnp.abs(jnp.diag(jnp.linalg.qr(jacobian.T, mode="r")))
        return jnp.log(jnp.where(self.row < 0, 1, lengths)).sum()  # no row depends on later ones


def _jacobian(
    weights: Float[Array, "all f"], own: Float[Array, "all n"], basis: Basis, reduced: ReducedForm
) -> list[Float[Array, "all n _"]]:
    """The derivatives of the zeros in A0 and in A+, up to a rotation.

    (A0, A+) = Q' (L^-1, L^-1 A'), and Q' preserves lengths. So Q may be held fixed while the two
    matrices in brackets move freely, by `left` and `right`.
    """
    factor, inverse, coefficients = reduced

    def values(left: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, " all"]:
        to_first_order = ReducedForm(
            factor - factor @ left @ factor,
            inverse + left,
            coefficients + (factor @ (right - left @ coefficients.T)).T,
        )
        return ((weights @ basis.matrix(to_first_order)) * own).sum(axis=1)

    origin = jnp.zeros_like(factor), jnp.zeros_like(coefficients.T)
    return list(jax.jacrev(values, argnums=(0, 1))(*origin))


def zeros_of(scheme: Scheme, layout: Layout) -> Zeros | None:
    if not scheme.zeros:
        return None
    shocks = range(len(scheme.shocks))
    weights = layout.weights([[z.form for z in scheme.zeros if z.line.shock == j] for j in shocks])
    quantities = [quantity for zero in scheme.zeros for quantity, _ in zero.form.terms]
    on_impact = all(each.kind == "response" and each.when == 0 for each in quantities)
    shock, row = np.nonzero(weights.any(axis=2))
    return Zeros(weights, shock.astype(np.int32), row.astype(np.int32), on_impact)
