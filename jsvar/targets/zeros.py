"""Zero restrictions, and the weight of Arias, Rubio-Ramirez and Waggoner (2018).

Up to a constant that weight is sqrt(det(J J')) / prod_j sqrt(det(F_j P_j F_j')). J is the Jacobian
of the zeros in the structural parameters (A0, A+). The denominator belongs to the sampler, which
projects each shock's rows F_j off the columns that it drew before.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jsvar.numerics.trees import pytree, static
from jsvar.posteriors.base import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.basis import Basis, Layout


@pytree
class Zeros:
    """F_j q_j = 0, with F_j = weights[j] @ basis, padded with zero rows."""

    weights: Float[Array, "m z f"]
    shock: Int[Array, " all"]  # the place of each row that isn't padding
    row: Int[Array, " all"]
    on_impact: bool = static()

    def log_volume(
        self, basis: Basis, reduced: ReducedForm, columns: Float[Array, "n m"]
    ) -> Float[Array, ""]:
        """log sqrt(det(J J'))."""
        weights, own = self.weights[self.shock, self.row], columns.T[self.shock]
        if self.on_impact:
            # d B0 = -B0 (d A0) B0, so (J J')[(i, j), (k, l)] = Sigma[i, k] (B0' B0)[j, l].
            rows, impact = weights @ basis.matrix(reduced), own @ reduced.factor.T
            gram = (rows @ rows.T) * (impact @ impact.T)
            return jnp.log(jnp.diag(jnp.linalg.cholesky(gram))).sum()

        # (A0, A+) = Q' (L^-1, L^-1 A'), and Q' preserves lengths: so Q may be held fixed while
        # the two matrices in brackets move freely. To first order they give:
        def values(left: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, " all"]:
            factor, inverse, coefficients = reduced
            moved = ReducedForm(
                factor - factor @ left @ factor,
                inverse + left,
                coefficients + (factor @ (right - left @ coefficients.T)).T,
            )
            return ((weights @ basis.matrix(moved)) * own).sum(axis=1)

        origin = jnp.zeros_like(reduced.factor), jnp.zeros_like(reduced.coefficients.T)
        parts = jax.jacrev(values, argnums=(0, 1))(*origin)
        jacobian = jnp.concatenate([part.reshape(len(own), -1) for part in parts], axis=1)
        return jnp.log(jnp.abs(jnp.diag(jnp.linalg.qr(jacobian.T, mode="r")))).sum()


def zeros_of(scheme: Scheme, layout: Layout) -> Zeros | None:
    if not scheme.zeros:
        return None
    shocks = range(len(scheme.shocks))
    weights = layout.weights([[z.form for z in scheme.zeros if z.line.shock == j] for j in shocks])
    quantities = [quantity for zero in scheme.zeros for quantity, _ in zero.form.terms]
    on_impact = all(each.kind == "response" and each.when == 0 for each in quantities)
    shock, row = np.nonzero(weights.any(axis=2))
    return Zeros(weights, shock.astype(np.int32), row.astype(np.int32), on_impact)
