"""The object that users hold. It lists what they can ask, and leaves the work to other modules."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from jsvar.results.analysis import (
    bounds,
    exogenous,
    fevd,
    forecast,
    history,
    median_target,
    plausibility,
    probability,
    responses,
    structural_shocks,
)
from jsvar.results.analysis.answers import labelled
from jsvar.results.display import plots, sheets, text
from jsvar.results.draws import Draws
from jsvar.results.storage.folder import save, stamped
from jsvar.support.lazy import xr
from jsvar.support.locations import Location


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
    exogenous_responses = exogenous.exogenous_responses
    plausibility = plausibility.plausibility

    plot_irf = plots.plot_irf
    plot_exogenous_responses = plots.plot_exogenous_responses
    plot_bounds = plots.plot_bounds
    plot_fevd = plots.plot_fevd
    plot_history = plots.plot_history
    plot_forecast = plots.plot_forecast
    plot_plausibility = plots.plot_plausibility

    to_excel = sheets.to_excel

    def save(self, folder: Location, overwrite: bool = False) -> Path:
        """Write summary.json, irf.csv and draws.nc, and return the folder."""
        return save(self._draws, lambda: stamped(self.summary, self._draws), folder, overwrite)

    def __repr__(self) -> str:
        return text.as_text(self._draws, self.summary)

    def _repr_html_(self) -> str:
        return text.as_html(self._draws, self.summary)
