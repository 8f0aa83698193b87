"""Matrix products that stay quick under `vmap` when the matrices are tiny."""

from __future__ import annotations

from jaxtyping import Float

from jsvar.numerics.deferred import Array, jnp


def product(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """left @ right. A library call takes microseconds in float32, so tiny ones are spelt out."""
    if len(right) > 8 or left.size * right.shape[1] > 512:
        return jnp.matmul(left, right, precision="highest")
    first, *others = (left[:, i, None] * right[i] for i in range(len(right)))
    return sum(others, first)
