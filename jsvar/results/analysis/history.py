"""Structural shocks, variance shares and the historical decomposition, over all draws."""

from collections.abc import Iterator

import numpy as np

from jsvar.results.analysis.answers import Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Names, choose, distinct
from jsvar.var import decompositions as kernels


def structural_shocks(draws: Draws, shocks: Names = None) -> Analysis:
    """(draw, date, shock), for every row after the initial lags."""
    where = "structural_shocks"
    sample = draws.require_sample(where)
    columns = choose(shocks, draws.shocks, "shock", where)
    y, x = sample.series.to_numpy()[draws.lags :], sample.regressors()
    each, named = [draws.coefficients, draws.impact], len(draws.shocks)
    values = (
        over_draws(kernels.structural_shocks, each, [y[rows], x[rows]], named=named)[..., columns]
        for rows in blocks(len(y), len(draws) * named)
    )
    labels = {
        "date": sample.series.index[draws.lags :].rename(None),
        "shock": [draws.shocks[j] for j in columns],
    }
    notes = {"used": ("date", sample.used[draws.lags :])}
    return Analysis(where, len(draws), labels, "date", values, notes)


def fevd(
    draws: Draws, variables: Names = None, horizon: int | None = None, where: str = "fevd"
) -> Analysis:
    """(draw, horizon, variable, shock), the unnamed shocks last, in blocks of variables."""
    draws.require_draws(where)
    rows = choose(variables, draws.variables, "variable", where)
    last = draws.last_horizon(horizon, where)
    parts = distinct([*draws.shocks, *draws.remainder])
    selector = np.eye(len(draws.variables))[:, rows]
    sizes = {"horizon": last, "lags": draws.lags, "named": len(draws.shocks)}
    each = [draws.coefficients, draws.impact]
    values = (
        over_draws(kernels.variance_shares, each, [selector[:, block]], **sizes)
        for block in blocks(len(rows), len(draws) * (last + 1) * len(parts))
    )
    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "shock": parts,
    }
    return Analysis(where, len(draws), labels, "variable", values)


def history(
    draws: Draws, variables: Names = None, where: str = "history", shocks_only: bool = False
) -> Analysis:
    """(draw, date, variable, part), in blocks of dates that each continue the one before.

    With `shocks_only`, the sum of the shocks' parts takes the place of all the other parts.
    """
    sample = draws.require_sample(where)
    rows = choose(variables, draws.variables, "variable", where)
    y, x = sample.series.to_numpy()[draws.lags :], sample.regressors()
    shocks = [*draws.shocks, *draws.remainder]
    parts = [*shocks, "initial conditions", "intercept", *draws.exogenous]
    n = len(draws.variables)

    def compute() -> Iterator[np.ndarray]:
        start = np.zeros((len(parts), n * draws.lags))
        start[len(shocks)] = x[0, 1 : 1 + n * draws.lags]
        recent = np.broadcast_to(start, (len(draws), *start.shape))
        runs = blocks(len(y), len(draws) * n * len(parts))
        for run in runs:
            # The last run repeats its last row, so that all runs share one compilation.
            dates = np.minimum(run.start + np.arange(runs[0].stop), len(y) - 1)
            recent, values = over_draws(
                kernels.historical_parts,
                [draws.coefficients, draws.impact, recent],
                [y[dates], x[dates]],
                named=len(draws.shocks),
            )
            values = values[:, : run.stop - run.start]
            if variables is not None:
                values = values[..., rows]
            if shocks_only:
                values = values[:, :, : len(shocks) + 1]
                values[:, :, -1] = values[:, :, :-1].sum(axis=2)
            yield values.swapaxes(2, 3)

    labels = {
        "date": sample.series.index[draws.lags :].rename(None),
        "variable": [draws.variables[i] for i in rows],
        "part": distinct([*shocks, "all shocks"] if shocks_only else parts),
    }
    notes = {"used": ("date", sample.used[draws.lags :])}
    return Analysis(where, len(draws), labels, "date", compute(), notes)
