"""The unknown cells, jointly, from their banded precision (Chan, Poon and Zhu 2023).

The cells are c_0 + N w. c_0 meets the figures of the aggregated series, and each column of N moves
a few neighbouring cells of one series so that they still do. So w is free, and its precision is
banded too. Cut into blocks as wide as the band, it is block tridiagonal, and time is linear in T.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import grown
from jsvar.backend.lazy import Array, PRNGKeyArray, jnp, lax, sparse
from jsvar.backend.trees import Leaf, pytree
from jsvar.data.aggregation import interpolated
from jsvar.data.sample import Sample
from jsvar.numerics import random
from jsvar.support import limits
from jsvar.support.errors import InputError

_FIRST, _EXCLUDED = 100, 100  # times the figures' variance, and times s_i^2
_LEAST_BLOCK = 24  # a smaller one saves less than its loop costs


@pytree
class Gaps:
    """A direction is a column of N. Those with the same series and weights are of one kind."""

    start: Float[Leaf, " gaps"]  # c_0
    terms: tuple[Int[Leaf, "gaps m"], Float[Leaf, "gaps m"]]  # N, row by row
    series: Int[Leaf, " kinds"]
    stencils: Float[Leaf, "kinds reach p+1"]  # what it adds to each lag, so many periods on
    kinds: Int[Leaf, " w"]
    periods: Int[Leaf, "w reach"]  # the likelihood's rows that it reaches; T for none
    # Each pair of directions that meet in some row has its later one and its overlap. That lists
    # the entries of the kinds' cross-product which belong to the later one's periods.
    pairs: Int[Leaf, "2 pairs"]
    overlaps: Int[Leaf, "overlaps reach"]
    places: Int[Leaf, "blocks 2 b b"]  # the pair behind each entry: on the diagonal, and left of it
    prior: Float[Leaf, "blocks 2 b b"]  # the precision that initial lags and excluded periods add
    prior_pull: Float[Leaf, "blocks b"]  # and their linear term


def _banded_normal(
    blocks: Float[Array, "blocks 2 b b"],
    pull: Float[Array, "blocks b"],
    z: Float[Array, "blocks b"],
) -> Float[Array, "blocks b"]:
    """L^-T (L^-1 pull + z) for the block Cholesky factor L: a draw from N(P^-1 pull, P^-1)."""

    def solve(lower: Array, rows: Array, back: bool = False) -> Array:
        return lax.linalg.triangular_solve(lower, rows, lower=True, transpose_a=not back)

    def forward(last: tuple[Array, Array], block: tuple[Array, Array]) -> tuple[tuple, tuple]:
        (factor, rest), ((diagonal, left), pull) = last, block
        solved = solve(factor, jnp.vstack([left, rest]))
        left, white = solved[:-1], solved[-1]
        factor = lax.linalg.cholesky(diagonal - left @ left.T, symmetrize_input=False)
        rest = pull - left @ white
        return (factor, rest), (factor, left, rest)

    def backward(later: Array, block: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        factor, left, white = block
        w = solve(factor, (white - later)[None], back=True)[0]
        return w @ left, w

    first = jnp.eye(pull.shape[1]), 0 * pull[0]
    factors, lefts, rests = lax.scan(forward, first, (blocks, pull))[1]
    white = solve(factors, rests[:, None])[:, 0] + z
    return lax.scan(backward, first[1], (factors, lefts, white), reverse=True)[1]


def draw_gaps(
    key: PRNGKeyArray,
    gaps: Gaps,
    equations: Float[Array, "n k+n"],
    shocks: Float[Array, "T n"],
    scale: Float[Array, " T"],
) -> Float[Array, " gaps"]:
    """The cells given Gamma and s_t. `shocks` are Gamma z_t at c_0.

    Gamma z_t is those plus J_t w, so w has the precision sum J_t' J_t / s_t^2 and the linear term
    -sum J_t' shocks_t / s_t^2, beside those of the prior.
    """
    n, lags = len(equations), gaps.stencils.shape[2] - 1
    by_lag = jnp.hstack([equations[:, -n:], equations[:, 1 : 1 + n * lags]]).T.reshape(-1, n, n)
    effects = gaps.stencils @ by_lag[:, gaps.series].swapaxes(0, 1)  # the columns of J, by kind
    crossed = jnp.append((flat := effects.reshape(-1, n)) @ flat.T, 0)
    weights = jnp.append(scale**-2, 0)[gaps.periods]
    entries = (weights[gaps.pairs[0]] * crossed[gaps.overlaps][gaps.pairs[1]]).sum(axis=1)
    met = jnp.pad(shocks, ((0, 1), (0, 0)))[gaps.periods] * effects[gaps.kinds]
    pull = jnp.pad(-(weights * met.sum(axis=2)).sum(axis=1), (0, gaps.prior_pull.size - len(met)))
    z = random.normal(key, random.Stream.CHAIN_NORMAL, gaps.prior_pull.shape)
    precision = gaps.prior + jnp.append(entries, 0)[gaps.places]
    w = _banded_normal(precision, gaps.prior_pull + pull.reshape(z.shape), z).ravel()
    return gaps.start + (gaps.terms[1] * w[gaps.terms[0]]).sum(axis=1)


class _Direction(NamedTuple):
    row: int  # its first
    series: int
    stencil: tuple[float, ...]  # what it adds to that row and the next ones


def _directions(sample: Sample, i: int) -> tuple[Float[np.ndarray, " rows"], list[_Direction]]:
    """c_0 and N for one series. Each figure has a pivot, a cell that no other figure weighs."""
    figures, aggregate = sample.series.iloc[:, i].to_numpy(), sample.aggregate(sample.variables[i])
    weights, rows = aggregate.weights, aggregate.rows(figures)
    start, back = interpolated(figures, aggregate), min(len(weights), aggregate.periods) - 1
    start[rows - back] += (figures[rows] - aggregate.of(start, rows)) / weights[-1 - back]
    moves = {row: {row: 1.0} for row in sorted({*range(len(figures))} - {*(rows - back).tolist()})}
    for last in rows.tolist() if back else ():
        for row, weight in enumerate(weights, last + 1 - len(weights)):
            moves.get(row, {})[last - back] = -weight / weights[-1 - back]
    return start, [
        _Direction(min(cells), i, tuple(cells.get(r, 0) for r in range(min(cells), max(cells) + 1)))
        for cells in moves.values()
    ]


def random_walks(
    sample: Sample, variances: Float[np.ndarray, " n"]
) -> tuple[sparse.csr_array, Float[np.ndarray, " terms"]]:
    """R and r, for which R y - r is standard normal under the prior of cells with no equation.

    In the initial lags a series is a random walk with the variance s_i^2, from a vague first value.
    In an excluded period an unknown cell takes a far larger step from the one before.
    """
    (rows, n), row = sample.series.shape, np.arange(len(sample.series))[:, None]
    steps = np.where(row < sample.lags, 1, ~(sample.observed | sample.used[:, None]) / _EXCLUDED)
    precisions, means = steps / variances, np.zeros((rows, n))
    for i, name in enumerate(sample.variables):
        aggregate, values = sample.aggregate(name), sample.series[name].to_numpy()
        figures = values[aggregate.rows(values)] / aggregate.weights.sum()
        means[0, i], precisions[0, i] = figures[0], 1 / (_FIRST * figures.var(ddof=1))
    roots = np.sqrt(precisions).ravel()
    changes = sparse.eye_array(rows * n) - sparse.eye_array(rows * n, k=-n)
    return sparse.csr_array(sparse.diags_array(roots) @ changes), roots * means.ravel()


def _check_size(directions: int, band: int, reach: int, kinds: int) -> None:
    numbers = max(directions * band * (reach + 8), (kinds * reach) ** 2)
    if numbers > limits.GAP_NUMBERS:
        raise InputError(
            f"The gaps are too dense: {directions:,} values are unknown, and up to {band:,} of "
            f"them lie within {reach} periods of each other. Drawing them takes {numbers:,} "
            f"numbers, and the limit is {limits.GAP_NUMBERS:,}. Use fewer lags, start the sample "
            "later, or leave out series that are often missing."
        )


def _by_row(matrix: sparse.csr_array) -> tuple[Int[np.ndarray, "r m"], Float[np.ndarray, "r m"]]:
    """The columns and values of each row's entries, padded with zeros."""
    counts = np.diff(matrix.indptr)
    held: Bool[np.ndarray, "r m"] = np.arange(counts.max(initial=1)) < counts[:, None]
    columns, values = np.zeros(held.shape, np.int32), np.zeros(held.shape)
    columns[held], values[held] = matrix.indices, matrix.data
    return columns, values


def _blocks(entries: sparse.coo_array, count: int, b: int) -> np.ndarray:
    """The diagonal blocks of a symmetric banded matrix, and those left of them."""
    (rows, columns), blocks = entries.coords, np.zeros((count, 2, b, b), entries.dtype)
    kept = rows // b >= columns // b
    rows, columns = rows[kept], columns[kept]
    blocks[rows // b, rows // b - columns // b, rows % b, columns % b] = entries.data[kept]
    return blocks


def gaps_of(sample: Sample, variances: Float[np.ndarray, " n"]) -> Gaps:
    """The layout of a sample's unknown cells. `variances` are the prior's s_i^2."""
    (rows, n), lags, unknown = sample.series.shape, sample.lags, sample.unknown.ravel()
    starts, each = zip(*(_directions(sample, i) for i in range(n)), strict=True)
    start = np.column_stack(starts).ravel()
    # If the figures fix every cell, a direction that moves none keeps the arrays' sizes above 0.
    directions = sorted(one for own in each for one in own) or [_Direction(0, 0, (0.0,))]
    numbers = {kind: j for j, kind in enumerate(sorted({one[1:] for one in directions}))}
    first = np.array([one.row for one in directions])
    kinds, count = np.array([numbers[one[1:]] for one in directions]), len(directions)
    reach = lags + max(len(stencil) for _, stencil in numbers)
    earliest = np.searchsorted(first, first - reach, "right")
    widths = np.arange(count) - earliest + 1
    _check_size(count, int(widths.max()), reach, len(numbers))

    cells = [
        (weight, (row + j) * n + series, w)
        for w, (row, series, stencil) in enumerate(directions)
        for j, weight in enumerate(stencil)
        if weight
    ]
    values, *coordinates = np.array(cells).reshape(-1, 3).T
    blocks = -(-count // max(widths.max(), _LEAST_BLOCK))
    b = max(-(-count // blocks), min(int(widths.max()), count))
    moves = sparse.csr_array((values, np.array(coordinates, int)), (rows * n, blocks * b))
    walks, means = random_walks(sample, variances)
    moved, idle = walks @ moves, (abs(moves).sum(axis=0) == 0).astype(float)
    prior = _blocks(sparse.coo_array(moved.T @ moved + sparse.diags_array(idle)), blocks, b)

    later = np.arange(count).repeat(widths)
    earlier = np.arange(len(later)) - (widths.cumsum() - widths - earliest).repeat(widths)
    sorts = np.stack([kinds[later], kinds[earlier], first[later] - first[earlier]])
    (one, other, delay), overlap = np.unique(sorts, axis=1, return_inverse=True)
    size, ahead = len(numbers) * reach, np.arange(reach)[:, None]
    overlaps = (one * reach + ahead) * size + other * reach + ahead + delay
    pairs = sparse.csr_array((1 + np.arange(len(later)), (later, earlier)), (blocks * b,) * 2)
    places = (_blocks(sparse.coo_array(pairs.maximum(pairs.T)), blocks, b) - 1) % (len(later) + 1)

    periods = np.full(rows + reach, sample.used.sum())
    periods[np.flatnonzero(sample.used)] = np.arange(sample.used.sum())
    stencils = np.array([grown(np.array(stencil, float), reach + lags) for _, stencil in numbers])
    return Gaps(
        start[unknown],
        _by_row(moves[unknown]),
        np.array([series for series, _ in numbers], np.int32),
        stencils[:, ahead - np.arange(lags + 1)],
        kinds.astype(np.int32),
        periods[first[:, None] + ahead.T].astype(np.int32),
        np.stack([later, overlap.ravel()]).astype(np.int32),
        np.where(ahead + delay < reach, overlaps, size**2).T.astype(np.int32),
        places.astype(np.int32),
        prior,
        (moved.T @ (means - walks @ start)).reshape(blocks, b),
    )
