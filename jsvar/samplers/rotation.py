"""Uniform rotations."""

from __future__ import annotations

from jaxtyping import Float, Int

from jsvar.numerics import noise
from jsvar.numerics.deferred import Array, DTypeLike, PRNGKeyArray, jax, jnp
from jsvar.numerics.products import product
from jsvar.numerics.sharding import however_sharded


def haar_columns(
    key: PRNGKeyArray, n: int, m: int, dtype: DTypeLike = float
) -> Float[Array, "n m"]:
    """The first m columns of a uniform orthogonal matrix.

    The Householder vectors in the QR decomposition of a Gaussian matrix come from independent
    Gaussian vectors of length n, n-1, ... (Stewart 1980). Drawing those needs no decomposition.
    With unit rows V, the reflections multiply to I - V' T V,
    where T^-1 is the strict upper triangle of V V' plus I / 2.
    """
    x = jnp.triu(noise.normal(key, noise.Stream.ROTATION, (m, n), dtype))
    eye = jnp.eye(m, n, dtype=x.dtype)
    signs = jnp.sign(jnp.diag(x))
    v = x + eye * (signs * jnp.linalg.norm(x, axis=1))[:, None]
    v /= jnp.linalg.norm(v, axis=1, keepdims=True)
    inverse_t = jnp.triu(product(v, v.T), 1) + eye[:, :m] / 2
    left = jax.lax.linalg.triangular_solve(inverse_t, v.T, left_side=False, lower=False)
    # A reflection sends x to -sign(x_1) |x| e_1; undoing that sign makes Q uniform.
    return (product(left, v[:, :m]) - eye.T) * signs


def haar_rotation(key: PRNGKeyArray, n: int) -> Float[Array, "n n"]:
    """Draw Q uniformly from the orthogonal group O(n)."""
    return however_sharded(lambda _, own: haar_columns(own, n, n), (), key)


def complete_rotation(
    key: PRNGKeyArray,
    columns: Float[Array, "n c"],
    named: Int[Array, ""] | int,
    allowed: Float[Array, "n n"] | None = None,
) -> Float[Array, "n n"]:
    """Q with the first `named` of these columns, and the others uniform in their complement.

    Each keeps to its row of the mask `allowed`, as `Homes` has it.
    """
    n, width = columns.shape
    row, column = jnp.indices((n, n), jnp.int32)
    positions = row * (n - named) + column - named
    rest = noise.normal_at(key, noise.Stream.COMPLETION, positions, columns.dtype)
    rest = rest if allowed is None else rest * allowed.T
    given = jnp.where(column < named, jnp.pad(columns, ((0, 0), (0, n - width))), rest)
    q, r = jnp.linalg.qr(given)
    return jnp.where(column < named, given, q * jnp.sign(jnp.diag(r)))
