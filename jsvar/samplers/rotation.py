"""Uniform rotations, and the choice among weighted ones."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, library, product
from jsvar.backend.lazy import Array, DTypeLike, PRNGKeyArray, jax, jnp
from jsvar.backend.sharding import however_sharded
from jsvar.numerics import random, random_numpy


def haar_columns(
    key: PRNGKeyArray, n: int, m: int, dtype: DTypeLike = float
) -> Float[Array, "n m"]:
    """The first m columns of a uniform orthogonal matrix.

    The Householder vectors in the QR decomposition of a Gaussian matrix come from independent
    Gaussian vectors of length n, n-1, ... (Stewart 1980). Drawing those needs no decomposition.
    With unit rows V, the reflections multiply to I - V' T V,
    where T^-1 is the strict upper triangle of V V' plus I / 2.
    """
    x = jnp.triu(random.normal(key, random.Stream.ROTATION, (m, n), dtype))
    eye = jnp.eye(m, n, dtype=x.dtype)
    signs = jnp.sign(jnp.diag(x))
    v = x + eye * (signs * jnp.linalg.norm(x, axis=1))[:, None]
    v /= jnp.linalg.norm(v, axis=1, keepdims=True)
    inverse_t = jnp.triu(product(v, v.T), 1) + eye[:, :m] / 2
    left = jax.lax.linalg.triangular_solve(inverse_t, v.T, left_side=False, lower=False)
    # A reflection sends x to -sign(x_1) |x| e_1; undoing that sign makes Q uniform.
    return (product(left, v[:, :m]) - eye.T) * signs


def haar_rotation(key: PRNGKeyArray, n: int) -> Float[Array, "n n"]:
    """Draw Q uniformly from the orthogonal group O(n), as a pure JAX function.

    Args:
        key: A JAX random key.
        n: The number of variables. It is static under `jax.jit`.

    Returns:
        Q, in JAX's current precision. With Sigma = L L', L Q is a candidate impact matrix.

    Example:
        >>> import jax, numpy as np, jsvar
        >>> q = jsvar.haar_rotation(jax.random.key(0), 3)
        >>> np.allclose(q @ q.T, np.eye(3), atol=1e-5)
        True
    """
    return however_sharded(lambda _, own: haar_columns(own, n, n), (), key)


def complete_rotation(
    key: Either,
    columns: Float[Either, "n c"],
    named: Int[Array, ""] | int,
    allowed: Float[Either, "n n"] | None = None,
) -> Float[Either, "n n"]:
    """Q with the first `named` of these columns, and the others uniform in their complement.

    It is Q of the QR decomposition of those columns beside standard normals, with R's diagonal made
    positive (Mezzadri 2007). Each keeps to its row of the mask `allowed`.
    """
    xp, (*draws, n, width) = library(columns), columns.shape
    if xp is np and named == n:
        return columns
    row, column = xp.indices((n, n), xp.int32)
    positions = row * (n - named) + column - named
    rest: Either
    if xp is np:
        rest = random_numpy.normal(key, random.Stream.COMPLETION, positions)
    else:
        rest = random.normal_at(key, random.Stream.COMPLETION, positions, columns.dtype)
    rest = rest if allowed is None else rest * allowed.T
    widened = xp.pad(columns, [(0, 0)] * (len(draws) + 1) + [(0, n - width)])
    given = xp.where(column < named, widened, rest)
    if xp is np:
        return np.where(column < named, given, _signed_q(given))
    q = jax.lax.platform_dependent(given, cpu=_signed_q, default=gram_schmidt)
    return xp.where(column < named, given, q)


def _signed_q(matrix: Float[Either, "n n"]) -> Float[Either, "n n"]:
    xp = library(matrix)
    q, r = xp.linalg.qr(matrix)
    return q * xp.sign(xp.linalg.diagonal(r))[..., None, :]


def gram_schmidt(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Q of the QR decomposition with a positive diagonal, by q_j = v / |v|, v = (I - Q Q')^2 a_j.

    A GPU's library forms Q for one matrix of a batch at a time, where these products take them all.
    Projecting twice keeps Q orthogonal to rounding (Giraud, Langou and Rozloznik 2005).
    """

    def step(j: Array, q: Array) -> Array:
        v = matrix[:, j]
        for _ in range(2):
            v = v - (q * (q * v[:, None]).sum(axis=0)).sum(axis=1)
        return jnp.where(jnp.arange(len(q)) == j, (v / jnp.linalg.norm(v))[:, None], q)

    return jax.lax.fori_loop(0, len(matrix), step, jnp.zeros_like(matrix))


def pick(u: Float[Either, "*b"], weights: Float[Either, "*b n"]) -> Int[Either, "*b"]:
    """Turn a uniform into an index with probability proportional to its weight."""
    running = weights.cumsum(axis=-1)
    return ((running >= u[..., None] * running[..., -1:]) & (weights > 0)).argmax(axis=-1)
