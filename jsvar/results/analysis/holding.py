"""`hold`: which shocks keep which variables from moving, and whether they can."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.results.analysis.batches import over_draws
from jsvar.results.draws import Draws, choose
from jsvar.results.units import ZERO
from jsvar.support.errors import InputError, shown, warn
from jsvar.support.wording import quoted
from jsvar.var import holding as kernels

Hold = Mapping[str, str] | None

FAR = 80  # horizons, over which the holding shocks are followed at least
EXAMINED, MANY = 200, 0.05  # draws, and the share of them that is worth a warning


class Holding(NamedTuple):
    variables: list[int]
    shocks: list[int]

    def responses(
        self, draws: Draws, columns: list[int], horizon: int
    ) -> Float[np.ndarray, "draw horizon+1 n m"]:
        impact = draws.impact[:, :, columns]
        impact[:, :, np.isin(columns, self.shocks)] = 0  # a holding shock undoes itself
        each = [draws.coefficients, impact, draws.impact[:, :, self.shocks]]
        sizes = {"horizon": horizon, "lags": draws.lags}
        return over_draws(kernels.held_responses, each, [np.array(self.variables)], 0, **sizes)

    def warn_of_growth(self, draws: Draws, columns: list[int], horizon: int) -> None:
        """If the shocks of the last quarter of the horizons are twice those of the first half."""
        count, far = min(len(draws), EXAMINED), max(horizon, FAR)
        rows = np.arange(count) * len(draws) // count
        if not (others := [j for j in columns if j not in self.shocks]):
            return
        impact = draws.impact[rows]
        each = [draws.coefficients[rows], impact[:, :, others], impact[:, :, self.shocks]]
        working, held = 2 * far * len(draws.variables) * len(others), [np.array(self.variables)]
        shocks = over_draws(
            kernels.holding_shocks, each, held, working, horizon=far, lags=draws.lags
        )
        sizes = np.abs(shocks).max(axis=(2, 3))
        early, late = sizes[:, : far // 2].max(axis=1), sizes[:, 3 * far // 4 :].max(axis=1)
        if (share := np.mean(~(late <= 2 * early + ZERO))) > MANY:
            warn(
                f"In {share:.0%} of the draws, the shocks that hold "
                f"{quoted(draws.variables[i] for i in self.variables)} grow without bound, and the "
                "other responses with them. Report the median over early horizons alone, or hold "
                "with a shock that moves the variable more on impact."
            )


def read_hold(draws: Draws, hold: Hold, where: str) -> Holding | None:
    if hold is not None and not isinstance(hold, Mapping):
        raise InputError(
            f"{where}: hold gives each held variable the shock that holds it, such as "
            f'{{"rate": "policy"}}, not {shown(hold)}.'
        )
    if not hold:
        return None
    rows = choose(list(hold), draws.variables, "variable", f"{where}, hold")
    columns = choose(list(hold.values()), draws.shocks, "shock", f"{where}, hold")
    impact = draws.impact[:, rows]
    square = impact[:, :, columns] / np.linalg.norm(impact, axis=2, keepdims=True)
    if (np.linalg.svd(square, compute_uv=False)[:, -1] <= ZERO).any():
        raise InputError(
            f"{where}: {quoted(hold.values())} can't move {quoted(hold)}"
            f"{' separately' * (len(rows) > 1)} on impact, and so can't hold anything there. "
            "Choose a shock that does."
        )
    return Holding(rows, columns)
