"""Steps 3 and 4 of the paper's Algorithm 1: the table T, and a uniform choice of columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp
from jsvar.backend.sharding import however_sharded
from jsvar.numerics import random
from jsvar.samplers.rotation import pick

LARGEST_GROUP = 10  # shocks that are assigned together, through their 2^10 subsets


class Assignment(NamedTuple):
    """R* = R[:, columns] * signs has the m named shocks first."""

    columns: Int[Array, " n"]
    signs: Int[Array, " n"]
    log_count: Float[Array, ""]  # log W; minus infinity if the table allows no assignment


def table_of(positive: Bool[Array, "m n"], negative: Bool[Array, "m n"]) -> Int[Array, "m n"]:
    """T from whether each column, and its negative, fits each shock."""
    one = positive.astype(jnp.int8) - negative.astype(jnp.int8)
    return jnp.where(positive & negative, jnp.int8(2), one)


def admissibility_table(
    impact: Float[Array, "n n"], restrictions: Float[Array, "m r n"]
) -> Int[Array, "m n"]:
    """The table T of Chan, Matthes and Yu: which columns fit which shocks. A pure JAX function.

    Args:
        impact: The candidate R = L Q.
        restrictions: Shock j needs restrictions[j] @ column >= 0. Rows of zeros are padding.

    Returns:
        T[j, i] is 1 if column i fits shock j, -1 if its negative does, 2 if both do and 0 if
        neither does.

    Example:
        >>> import numpy as np, jsvar
        >>> both_rise = np.eye(2)[None]
        >>> jsvar.admissibility_table(np.array([[-1.0, 1.0], [-2.0, -1.0]]), both_rise).tolist()
        [[-1, 0]]
    """
    import chex  # here, so that the command line starts without it

    chex.assert_shape(restrictions, (None, None, len(impact)))
    values = jnp.matmul(restrictions, impact, precision="highest")
    return table_of((values >= 0).all(axis=1), (values <= 0).all(axis=1))


def _assign_group(
    u: Float[Array, " n"], counts: Float[Array, "g n"]
) -> tuple[Int[Array, " g"], Float[Array, ""]]:
    """A uniform assignment for shocks that compete for columns, and the number of them.

    That number is the permanent of `counts`. ways[S] counts the assignments of the subset S of
    shocks to the columns so far; walking back through it gives each column to a shock or to none.
    """
    size = len(counts)
    subsets, bits = np.arange(2**size), 1 << np.arange(size)
    member, without = (subsets[:, None] & bits) > 0, subsets[:, None] & ~bits

    def forward(ways: Array, column: Array) -> tuple[Array, Array]:
        return ways + (ways[without] * member * column).sum(axis=1), ways

    def backward(left: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        ways, column, uniform = step
        options = ways[left & ~bits] * ((left & bits) > 0) * column
        taken = pick(uniform, jnp.append(options, ways[left])) == jnp.arange(size)
        return left - (taken * bits).sum(dtype=jnp.int32), taken

    ways, history = jax.lax.scan(forward, jnp.asarray(subsets == 0, counts.dtype), counts.T)
    _, taken = jax.lax.scan(backward, jnp.int32(2**size - 1), (history, counts.T, u), reverse=True)
    return jnp.argmax(taken, axis=0), ways[-1]


def assign_in_groups(
    key: PRNGKeyArray, table: Int[Array, "m n"], groups: Sequence[tuple[int, ...]]
) -> Assignment:
    """As `assign_columns`, with each of `groups` assigned jointly and every other shock alone.

    If shocks assigned apart take the same column, the count is zero. Otherwise it is the product
    of their counts, which keeps its expectation at W and the weighted assignment uniform.
    """
    m, n = table.shape
    u = random.uniform(key, random.Stream.CHOICE, (3 + len(groups), n))
    counts = jnp.abs(table).astype(u.dtype)
    chosen, log_counts = pick(u[0, :m], counts), jnp.log(counts.sum(axis=1))
    for uniforms, group in zip(u[3:], map(np.array, groups), strict=True):
        columns, ways = _assign_group(uniforms, counts[group])
        chosen = chosen.at[group].set(columns)
        log_counts = log_counts.at[group].set(jnp.log(ways) / len(group))
    takers = (chosen[:, None] == jnp.arange(n)).sum(axis=0)

    # Step 4(b): the other columns follow in random order, with random signs.
    others = jnp.argsort(jnp.where(takers > 0, 2, u[1]))[: n - m]
    fixed = jnp.pad(table[jnp.arange(m), chosen], (0, n - m))
    signs = jnp.where(jnp.abs(fixed) == 1, fixed, jnp.where(u[2] < 0.5, 1, -1))
    log_count = jnp.where((takers > 1).any(), -jnp.inf, log_counts.sum())
    return Assignment(jnp.concatenate([chosen, others]), signs, log_count)


def assign_columns(key: PRNGKeyArray, table: Int[Array, "m n"]) -> Assignment:
    """Draw uniformly among the W signed assignments of columns to shocks that T allows.

    It is a pure JAX function. A column may fit several shocks. With more than ten shocks,
    exp(log_count) is an importance weight with mean W; it still equals W if no column fits two.

    Args:
        key: A JAX random key.
        table: T, from `admissibility_table`.

    Returns:
        `columns` and `signs`, such that R[:, columns] * signs has the m named shocks first; and
        `log_count`, which is log W, or minus infinity if there is no assignment.

    Example:
        >>> import jax, numpy as np, jsvar
        >>> choice = jsvar.assign_columns(jax.random.key(0), np.array([[0, -1]]))
        >>> int(choice.columns[0]), int(choice.signs[0]), float(choice.log_count)
        (1, -1, 0.0)
    """
    shocks = range(len(table))
    groups = [tuple(shocks[first : first + LARGEST_GROUP]) for first in shocks[::LARGEST_GROUP]]
    return however_sharded(lambda t, k: assign_in_groups(k, t, groups), jnp.asarray(table), key)
