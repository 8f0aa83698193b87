"""The object that users hold. It lists what they can ask, and leaves the work to other modules."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jsvar.results.analysis import (
    bounds,
    fevd,
    forecast,
    history,
    median_target,
    probability,
    responses,
    structural_shocks,
)
from jsvar.results.analysis.answers import BANDS, labelled
from jsvar.results.analysis.conditions import Conditions, read_conditions
from jsvar.results.analysis.responses import Cumulate, Scale
from jsvar.results.analysis.stability import typical_statistic
from jsvar.results.display import text
from jsvar.results.draws import Draws, Names
from jsvar.results.storage.folder import save
from jsvar.support.errors import InputError
from jsvar.support.lazy import xr
from jsvar.support.locations import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """Equally weighted posterior draws of a structural VAR.

    Each analysis returns a tidy DataFrame: label columns, then the mean, the s.d. and one column
    for each of `quantiles`. With `draws=True` it returns the draws as a labelled DataArray.
    `shocks` and `variables` take one name or a list, and default to all. Each `plot_` method
    returns a Matplotlib figure. `summary` holds the figures of summary.json.
    """

    def __init__(self, draws: Draws, summary: dict[str, Any]) -> None:
        self._draws = draws
        self.summary = summary

    @property
    def irf(self) -> xr.DataArray:
        """Responses to shocks of one standard deviation: (draw, horizon, variable, shock)."""
        draws = self._draws
        axes = {"variable": list(draws.variables), "shock": list(draws.shocks)}
        return labelled(draws.responses, "irf", {"horizon": np.arange(draws.horizon + 1), **axes})

    @property
    def impact(self) -> xr.DataArray:
        """The named shocks' columns of B0: (draw, variable, shock)."""
        return self.irf.isel(horizon=0, drop=True).rename("impact")

    @property
    def sigma(self) -> xr.DataArray:
        """The covariance of the residuals: (draw, variable, variable2)."""
        names = list(self._draws.variables)
        return labelled(self._draws.sigma, "sigma", {"variable": names, "variable2": names})

    @property
    def coefficients(self) -> xr.DataArray:
        """The reduced form, one column an equation: (draw, regressor, variable)."""
        axes = {"regressor": self._draws.regressors, "variable": list(self._draws.variables)}
        return labelled(self._draws.coefficients, "coefficients", axes)

    # The analyses. Each is written, with its options and its help, in a file of its name.
    responses = responses.responses
    median_target = median_target.median_target
    fevd = fevd.fevd
    structural_shocks = structural_shocks.structural_shocks
    history = history.history
    probability = probability.probability
    forecast = forecast.forecast
    bounds = bounds.bounds

    def plot_irf(
        self,
        shocks: Names = None,
        variables: Names = None,
        *,
        horizon: int | None = None,
        cumulate: Cumulate = False,
        scale: Scale = None,
        bands: Sequence[float] = BANDS,
        compare: Mapping[str, "Result"] | None = None,
        label: str = "this result",
    ) -> "Figure":
        """Median responses with `bands`, and a dot at each restricted horizon.

        `compare={"flat prior": other}` overlays other results; `label` then names this one.
        """
        from jsvar.results.display.figures.bands import response_chart

        compare = {} if compare is None else compare
        if not isinstance(compare, Mapping) or not all(
            isinstance(other, Result) for other in compare.values()
        ):
            raise InputError('plot_irf: compare names other results, as in {"flat prior": other}.')
        others = {str(name): other._draws for name, other in compare.items()}
        return response_chart(
            self._draws, shocks, variables, horizon, cumulate, scale, bands, others, label
        ).draw()

    def plot_bounds(
        self,
        shocks: Names = None,
        variables: Names = None,
        *,
        horizon: int | None = None,
        credibility: float = 0.68,
        cumulate: Cumulate = False,
    ) -> "Figure":
        """The robust region and the mean `bounds`, over the ordinary band of that credibility."""
        from jsvar.results.display.figures.robust import plot_bounds

        return plot_bounds(self, shocks, variables, horizon, credibility, cumulate)

    def plot_fevd(self, *, variables: Names = None, horizon: int | None = None) -> "Figure":
        """Mean shares of forecast-error variance, stacked."""
        from jsvar.results.display.figures.stacks import ShareChart

        draws = self._draws
        shares = fevd.shares_of(draws, variables, horizon, "plot_fevd")
        names = shares.labels["variable"]
        return ShareChart(names, draws.parts, len(draws.shocks), shares.means()).draw()

    def plot_history(
        self,
        *,
        variables: Names = None,
        start: str | None = None,
        end: str | None = None,
        statistic: str | None = None,
    ) -> "Figure":
        """The shocks' parts of the data, stacked, as their posterior "mean" or "median".

        Only means add up. They are the default unless over 5% of the draws are explosive.
        """
        from jsvar.results.display.figures.stacks import history_chart

        if statistic is None:
            statistic = typical_statistic(self.summary.get("explosive_share"))
        return history_chart(self._draws, variables, start, end, statistic).draw()

    def plot_forecast(
        self,
        steps: int,
        *,
        variables: Names = None,
        exogenous: pd.DataFrame | None = None,
        conditions: Conditions = None,
        driven_by: Names = None,
        seed: int = 0,
        bands: Sequence[float] = BANDS,
        past: int | None = None,
    ) -> "Figure":
        """A fan chart of `forecast`, after the last `past` periods of the data."""
        from jsvar.results.display.figures.bands import plot_forecast

        draws, where = self._draws, "plot_forecast"
        analysis = forecast.forecast_of(
            draws, steps, variables, exogenous, conditions, driven_by, seed, where
        )
        targets = read_conditions(conditions, draws.variables, analysis.labels["date"], where)
        return plot_forecast(draws, analysis, targets, bands, past)

    def save(self, folder: Location, overwrite: bool = False) -> Path:
        """Write summary.json, irf.csv and draws.nc, and return the folder."""
        return save(self._draws, self.summary, folder, overwrite)

    def __repr__(self) -> str:
        return text.as_text(self._draws, self.summary)

    def _repr_html_(self) -> str:
        return text.as_html(self._draws, self.summary)
