"""The Chebyshev centre of a cone, which tells if it is empty (Amir-Ahmadi and Drautzburg 2021)."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import lapack

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import jax, jnp

_STEPS = 30


def _solve(matrix: Float[Either, "n n"], vector: Float[Either, " n"]) -> Float[Either, " n"]:
    """NaN unless the matrix is positive definite."""
    if library(matrix) is np:
        _, solution, failed = lapack.dposv(matrix, vector, lower=True)
        return solution * np.nan if failed else solution
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(matrix), True), vector)


def chebyshev_centre(rows: Float[Either, "r n"]) -> tuple[Float[Either, " n"], Bool[Either, ""]]:
    """The centre c of the largest ball in {G q >= 0} and the unit cube, and whether G c > 0.

    The linear programme maximises the radius t subject to g_i c >= t |g_i| and |c_k| + t <= 1.
    It is solved by primal-dual interior-point steps, which batch. Rows of zeros are padding.
    """
    xp, n = library(rows), rows.shape[1]
    length = xp.linalg.norm(rows, axis=1)
    unit = rows / xp.where(length > 0, length, 1)[:, None]
    eye = xp.eye(n, dtype=rows.dtype)
    left = xp.pad(xp.concatenate([-unit, eye, -eye]), ((0, 0), (0, 1)), constant_values=1)
    right = xp.concatenate([length == 0, xp.ones(2 * n, bool)]).astype(rows.dtype)
    up = xp.eye(n + 1, dtype=rows.dtype)[n]

    def reach(values: Either, change: Either) -> Either:
        return 1 / xp.maximum(1, (-change / values).max() / 0.99)

    def step(_: int, state: tuple[Either, Either]) -> tuple[Either, Either]:
        point, dual = state
        slack = right - left @ point
        aim = 0.15 * (slack * dual).mean() / slack
        move = _solve(left.T * (dual / slack) @ left, up - aim @ left)
        change = aim - dual + dual / slack * (left @ move)
        moved = point + reach(slack, -left @ move) * move, dual + reach(dual, change) * change
        # At the optimum the system becomes singular; the point reached by then stands.
        sound = xp.isfinite(move).all() & (right > left @ moved[0]).all()
        return xp.where(sound, moved[0], point), xp.where(sound, moved[1], dual)

    state = -up, xp.full_like(right, 1 / len(right))
    if xp is np:
        with np.errstate(all="ignore"):
            for i in range(_STEPS):
                state = step(i, state)
    else:
        state = jax.lax.fori_loop(0, _STEPS, step, state)
    centre = state[0][:n]
    return centre, ((unit @ centre > 100 * xp.finfo(rows.dtype).eps) | (length == 0)).all()
