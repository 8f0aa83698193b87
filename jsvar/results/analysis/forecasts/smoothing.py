"""The expectation of every unknown cell given one vintage's figures, at one draw's parameters.

With Gamma z_t / s_t standard normal, the cells c minimise sum_t |Gamma z_t|^2 / s_t^2 subject to
the aggregated series' figures, C c = f. In the order of time, the equations for c and the
multipliers are banded (Chan, Poon and Zhu 2023), so the cost is linear in the sample.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg

from jsvar.backend.lazy import sparse
from jsvar.backend.precision import computing
from jsvar.data.sample import Sample
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.posteriors.mcmc.gaps import random_walks
from jsvar.support.jsonable import Section


def figures_of(
    sample: Sample, values: Float[np.ndarray, "d row n"]
) -> Float[np.ndarray, "d row n"]:
    """What each series would publish in each row. It is 0 where a window is cut off."""
    figures = values.copy()
    for name, aggregate in sample.aggregates.items():
        i = sample.variables.index(name)
        rows = np.arange(len(aggregate.weights) - 1, values.shape[1])
        figures[..., i] = 0
        figures[:, rows, i] = aggregate.of(values[..., i].T, rows).T
    return figures


class Smoother(NamedTuple):
    """One vintage's pattern of figures, over some rows whose first serve only as lags."""

    lags: int
    used: Bool[np.ndarray, " row"]
    unknown: Bool[np.ndarray, "row n"]
    figures: Int[np.ndarray, " f"]  # those of aggregated series, as places among all cells
    prior: tuple[sparse.csr_array, Float[np.ndarray, " terms"]]  # R and r of `random_walks`
    fixed: sparse.coo_array  # R'R and C, among the unknown cells and then the multipliers
    places: Int[np.ndarray, " cells+f"]  # of those, in the order of time
    pairs: Int[np.ndarray, "2 pairs"]  # the cells that meet in some row, the later one first

    @classmethod
    def of(
        cls, sample: Sample, settings: Section, published: Float[np.ndarray, "rows n"], start: int
    ) -> Smoother:
        """From row `start` on. The prior of cells without an equation is that of the `sample`."""
        (rows, n), lags = published[start:].shape, sample.lags
        used = np.append(sample.used, np.ones(len(published) - len(sample.used), bool))[start:]
        used[:lags] = False
        unknown = np.isnan(published[start:]) | np.isin(sample.variables, list(sample.aggregates))
        cells, (row, _) = np.flatnonzero(unknown), np.nonzero(unknown)
        walks, means = sparse.csr_array((0, rows * n)), np.zeros(0)
        if sample.unknown[start:].any():
            walks, means = random_walks(sample, read_settings(sample, settings).scale)
            first = (start + lags * bool(start)) * n
            walks, means = walks[first:, start * n :], means[first:]
            walks.resize(len(means), rows * n)
        figures: list[int] = []
        sums = sparse.lil_array((np.isfinite(published[start:])[unknown].sum(), rows * n))
        for name, aggregate in sample.aggregates.items():
            i, weights = sample.variables.index(name), aggregate.weights
            for last in aggregate.rows(published[start:, i]):
                sums[len(figures), (last + np.arange(1 - len(weights), 1)) * n + i] = weights
                figures.append(last * n + i)
        own, ties = walks[:, cells], sparse.csr_array(sums)[: len(figures), cells]
        fixed = sparse.block_array([[own.T @ own, ties.T], [ties, None]], format="coo")
        places = np.argsort(np.argsort(np.concatenate([cells, figures]), kind="stable"))
        earliest = np.searchsorted(row, row - lags)
        later = np.arange(len(row)).repeat(counts := np.arange(len(row)) - earliest + 1)
        earlier = np.arange(len(later)) - (counts.cumsum() - counts - earliest).repeat(counts)
        pairs = np.stack([later, earlier])
        return cls(
            lags, used, unknown, np.array(figures, int), (walks, means), fixed, places, pairs
        )

    def means(
        self,
        coefficients: Float[np.ndarray, "d k n"],
        impact: Float[np.ndarray, "d n n"],
        scales: Float[np.ndarray, "d row"],
        figures: Float[np.ndarray, "d row part n"],
        inputs: Float[np.ndarray, "part row 1+e"],
    ) -> Float[np.ndarray, "d row part n"]:
        """For several sets of figures, each with the weight of its intercept and its regressors."""
        (count, rows, parts, n), lags = figures.shape, self.lags
        y = np.where(self.unknown[:, None], 0, figures)
        if not self.unknown.any() or not parts:
            return y
        row, series = np.nonzero(self.unknown)
        (walks, means), (later, earlier) = self.prior, self.pairs
        inverse, slopes = np.linalg.inv(impact), coefficients[:, 1 : 1 + n * lags]
        # Gamma's columns for y_t, y_{t-1}, ..., y_{t-p}.
        gamma = np.concatenate([inverse.mT, -slopes @ inverse.mT], axis=1).reshape(count, -1, n, n)
        others = np.delete(coefficients, np.s_[1 : 1 + n * lags], axis=1) @ inverse.mT
        weights = np.pad(self.used / scales[:, :rows] ** 2, ((0, 0), (0, lags)))
        pull, flat = np.zeros((count, rows * parts, n)), y.reshape(count, -1, n)
        with computing():
            shocks = -inputs[:, lags:rows].swapaxes(0, 1).reshape(-1, inputs.shape[2]) @ others
            spans = [
                np.s_[:, (lags - lag) * parts : (rows - lag) * parts] for lag in range(lags + 1)
            ]
            shocks += sum(flat[span] @ gamma[:, lag] for lag, span in enumerate(spans))
            shocks *= weights[:, lags:rows].repeat(parts, axis=1)[..., None]
            for lag, span in enumerate(spans):
                pull[span] -= shocks @ gamma[:, lag].mT
            pull = pull.reshape(y.shape).swapaxes(2, 3).reshape(count, rows * n, parts)
            # Two cells' entry sums, over the rows that have both, the products of their columns.
            ahead, delay = np.arange(lags + 1), (row[later] - row[earlier])[:, None]
            size, periods = (lags + 1) * n, row[later, None] + ahead
            both = (
                (ahead * n + series[later, None]) * size
                + (ahead + delay) * n
                + series[earlier, None]
            )
            both = np.where(ahead + delay <= lags, both, size**2)
            (i, j), (a, b) = self.places[self.pairs], self.places[np.stack(self.fixed.coords)]
            width = max(np.abs(i - j).max(), np.abs(a - b).max(initial=0))
            common = np.zeros((2 * width + 1, len(self.places)))
            common[width + a - b, b] = self.fixed.data
            for d in range(count):
                columns, band = gamma[d].reshape(size, n), np.zeros_like(common)
                entries = np.vecdot(weights[d, periods], np.append(columns @ columns.T, 0)[both])
                band[width + i - j, j] = band[width + j - i, i] = entries
                known, stated = (each[d].swapaxes(1, 2).reshape(-1, parts) for each in (y, figures))
                own = pull[d] + walks.T @ (means[:, None] * inputs[:, 0, 0] - walks @ known)
                sides = np.empty((len(self.places), parts))
                sides[self.places] = np.vstack([own[self.unknown.ravel()], stated[self.figures]])
                solved = linalg.solve_banded(
                    (width, width), band + common, sides, check_finite=False
                )
                y[d, row, :, series] = solved[self.places[: len(row)]]
        return y
