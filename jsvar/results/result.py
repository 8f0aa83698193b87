"""The object that users hold. It names the options and leaves the work to the other modules."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jsvar.results.analysis import forecast as forecasts
from jsvar.results.analysis import history as decompositions
from jsvar.results.analysis.answers import QUANTILES, labelled, wants_draws
from jsvar.results.analysis.conditions import Conditions, read_conditions
from jsvar.results.analysis.probability import probabilities, truth
from jsvar.results.analysis.responses import Cumulate, Scale, median_target, responses
from jsvar.results.analysis.stability import typical_statistic
from jsvar.results.display import text
from jsvar.results.draws import Draws, Names
from jsvar.results.storage.folder import save
from jsvar.support.errors import InputError
from jsvar.support.locations import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BANDS = (0.68, 0.9)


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

    def responses(
        self,
        *,
        shocks: Names = None,
        variables: Names = None,
        horizon: int | None = None,
        cumulate: Cumulate = False,
        scale: Scale = None,
        quantiles: Sequence[float] = QUANTILES,
        draws: bool = False,
    ) -> pd.DataFrame | xr.DataArray:
        """Impulse responses up to any `horizon`, transformed in each draw.

        `cumulate` is True or the variables to sum over horizons, which turns growth rates into
        levels. `scale={"monetary": ("tbill", 0.25)}` sizes a shock by one response on impact.
        """
        self._draws.require_draws("responses")
        analysis = responses(self._draws, shocks, variables, horizon, cumulate, scale)
        return analysis.deliver(quantiles, draws)

    def median_target(
        self,
        *,
        shocks: Names = None,
        variables: Names = None,
        horizon: int | None = None,
        draws: bool = False,
    ) -> pd.DataFrame | xr.DataArray:
        """The responses and the number of the one draw nearest to the median responses."""
        self._draws.require_draws("median_target")
        analysis = responses(self._draws, shocks, variables, horizon, where="median_target")
        target = median_target(analysis)
        if wants_draws(draws):
            return target
        return target.to_dataframe("response", ["shock", "variable", "horizon"]).reset_index()

    def fevd(
        self,
        *,
        variables: Names = None,
        horizon: int | None = None,
        quantiles: Sequence[float] = QUANTILES,
        draws: bool = False,
    ) -> pd.DataFrame | xr.DataArray:
        """Shares of forecast-error variance: the named shocks, then "other shocks".

        Horizon h covers the responses at 0..h. In each draw the shares add up to 1.
        """
        return decompositions.fevd(self._draws, variables, horizon).deliver(quantiles, draws)

    def structural_shocks(
        self, *, shocks: Names = None, quantiles: Sequence[float] = QUANTILES, draws: bool = False
    ) -> pd.DataFrame | xr.DataArray:
        """The named shocks at each date after the initial lags, in standard deviations."""
        return decompositions.structural_shocks(self._draws, shocks).deliver(quantiles, draws)

    def history(
        self,
        *,
        variables: Names = None,
        quantiles: Sequence[float] = QUANTILES,
        draws: bool = False,
    ) -> pd.DataFrame | xr.DataArray:
        """The historical decomposition, whose parts add up to the data in each draw.

        They are the named shocks, "other shocks", "initial conditions", "intercept" and each
        exogenous regressor.
        """
        return decompositions.history(self._draws, variables).deliver(quantiles, draws)

    def probability(
        self, statements: str | Sequence[str], *, shock: str | None = None, draws: bool = False
    ) -> pd.DataFrame | xr.DataArray:
        """The posterior probability of statements written like restrictions, with its s.e.

        A bare name is a response to `shock`; otherwise write "monetary.gdp < 0 at 4..8".
        """
        held = truth(self._draws, statements, shock)
        return held if wants_draws(draws) else probabilities(held, self.summary.get("ess"))

    def forecast(
        self,
        steps: int,
        *,
        variables: Names = None,
        exogenous: pd.DataFrame | None = None,
        conditions: Conditions = None,
        driven_by: Names = None,
        seed: int = 0,
        quantiles: Sequence[float] = QUANTILES,
        draws: bool = False,
    ) -> pd.DataFrame | xr.DataArray:
        """The predictive distribution over `steps` periods after the sample.

        `exogenous` holds the regressors' future values. `conditions` fixes values, as a path
        `{"tbill": [1.0, 1.25]}`, by date `{"tbill": {"2020Q4": 1.25}}` or by step from 1. All
        shocks move to meet them, or only those in `driven_by`.
        """
        analysis = forecasts.forecast(
            self._draws, steps, variables, exogenous, conditions, driven_by, seed
        )
        return analysis.deliver(quantiles, draws)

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
        from jsvar.results.display.figures.bands import plot_irf

        compare = {} if compare is None else compare
        if not isinstance(compare, Mapping) or not all(
            isinstance(other, Result) for other in compare.values()
        ):
            raise InputError('plot_irf: compare names other results, as in {"flat prior": other}.')
        others = {str(name): other._draws for name, other in compare.items()}
        return plot_irf(
            self._draws, shocks, variables, horizon, cumulate, scale, bands, others, label
        )

    def plot_fevd(self, *, variables: Names = None, horizon: int | None = None) -> "Figure":
        """Mean shares of forecast-error variance, stacked."""
        from jsvar.results.display.figures.stacks import plot_fevd

        shares = decompositions.fevd(self._draws, variables, horizon, "plot_fevd")
        return plot_fevd(self._draws, shares.means())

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
        from jsvar.results.display.figures.stacks import plot_history

        if statistic is None:
            statistic = typical_statistic(self.summary.get("explosive_share"))
        return plot_history(self._draws, variables, start, end, statistic)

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
        analysis = forecasts.forecast(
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
