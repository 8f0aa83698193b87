"""The object that users hold. It names the options and leaves the work to the other modules."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jsvar.results import text
from jsvar.results.draws import Draws
from jsvar.results.folder import Location, save
from jsvar.results.tables import labelled


class Result:
    """Equally weighted posterior draws of a structural VAR."""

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

    def save(self, folder: Location, overwrite: bool = False) -> Path:
        """Write summary.json, irf.csv and draws.nc, and return the folder."""
        return save(self._draws, self.summary, folder, overwrite)

    def __repr__(self) -> str:
        return text.as_text(self._draws, self.summary)

    def _repr_html_(self) -> str:
        return text.as_html(self._draws, self.summary)
