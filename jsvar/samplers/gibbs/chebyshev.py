"""The Chebyshev centre of a cone, which tells whether it is empty (Amir-Ahmadi and Drautzburg)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

_STEPS = 30


def chebyshev_centre(rows: Float[Array, "r n"]) -> tuple[Float[Array, " n"], Bool[Array, ""]]:
    """The centre c of the largest ball in {G q >= 0} and the unit cube, and whether G c > 0.

    The linear programme maximises the radius t subject to g_i c >= t |g_i| and |c_k| + t <= 1.
    It is solved by primal-dual interior-point steps, which batch. Rows of zeros are padding.
    """
    n = rows.shape[1]
    length = jnp.linalg.norm(rows, axis=1)
    unit = rows / jnp.where(length > 0, length, 1)[:, None]
    eye = jnp.eye(n, dtype=rows.dtype)
    left = jnp.pad(jnp.concatenate([-unit, eye, -eye]), ((0, 0), (0, 1)), constant_values=1)
    right = jnp.concatenate([length == 0, jnp.ones(2 * n, bool)]).astype(rows.dtype)
    up = jnp.eye(n + 1, dtype=rows.dtype)[n]

    def reach(values: Array, change: Array) -> Array:
        return 1 / jnp.maximum(1, (-change / values).max() / 0.99)

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        point, dual = state
        slack = right - left @ point
        aim = 0.15 * (slack * dual).mean() / slack
        factor = jnp.linalg.cholesky(left.T * (dual / slack) @ left)
        move = jax.scipy.linalg.cho_solve((factor, True), up - aim @ left)
        change = aim - dual + dual / slack * (left @ move)
        moved = point + reach(slack, -left @ move) * move, dual + reach(dual, change) * change
        # At the optimum the system becomes singular; the point reached by then stands.
        sound = jnp.isfinite(move).all() & (right > left @ moved[0]).all()
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), moved, state)

    point, _ = jax.lax.fori_loop(0, _STEPS, step, (-up, jnp.full_like(right, 1 / len(right))))
    centre = point[:n]
    return centre, ((unit @ centre > 100 * jnp.finfo(rows.dtype).eps) | (length == 0)).all()
