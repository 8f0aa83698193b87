"""The object that users hold. It lists what they can ask, and leaves the work to other modules."""

from __future__ import annotations

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.data.dataframes import as_frame
from jsvar.posteriors.posterior import EXTERNAL
from jsvar.results.analysis import (
    bounds,
    exogenous,
    fevd,
    history,
    influence,
    median_target,
    parameters,
    probability,
    responses,
    states,
    structural_shocks,
)
from jsvar.results.analysis.answers import labelled
from jsvar.results.analysis.forecasts import forecast, news, plausibility
from jsvar.results.display import plots, report, sheets, text
from jsvar.results.draws import Draws, Summary
from jsvar.results.storage.folder import save, stamped
from jsvar.support.files import Location


def config_of(draws: Draws) -> dict[str, Any]:
    """The sections that repeat these draws, with a copy of their data in place of any files."""
    config = copy.deepcopy(dict(draws.config))
    if draws.sample is not None:
        data = config.get("data") or {}
        config["data"] = {**data, "path": as_frame(draws.sample, data)}
    config["model"] = {"prior": EXTERNAL, **config.get("model", {})}
    if config.get("sampler", {}).get("max_seconds", 0) is None:  # as JSON stores no limit
        config["sampler"]["max_seconds"] = math.inf
    return config


class Result:
    """Equally weighted posterior draws of a structural VAR, from `identify`, `run` or `load`.

    Each analysis returns a tidy DataFrame: label columns, then the mean, the s.d. and quantiles.
    Each `plot_` method returns a Matplotlib figure. `summary` holds the figures of summary.json.

    Example:
        The methods' examples go on from this one.

        >>> import pandas as pd, jsvar
        >>> frame = jsvar.simulate(1, variables=4, periods=119, lags=1).data
        >>> frame.columns = ["gdp", "cpi", "rate", "oil"]
        >>> frame.index = pd.period_range("1990Q1", "2019Q4", freq="Q")
        >>> posterior = jsvar.fit(frame, lags=1, prior="flat", exogenous=["oil"])
        >>> shocks = {"supply": ["gdp > 0", "cpi < 0"], "policy": ["rate > 0", "gdp, cpi < 0"]}
        >>> result = jsvar.identify(posterior, shocks, draws=200, horizon=8)
        >>> result.shocks, result.irf.shape
        (('supply', 'policy'), (200, 9, 3, 2))
    """

    _model: object = None

    def __init__(self, draws: Draws, summary: Summary, model: object = None) -> None:
        self._draws, self._model = draws, model
        self.summary = summary

    def __getstate__(self) -> dict[str, Any]:
        """Without the model, whose prior on responses may not be fit to be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @property
    def variables(self) -> tuple[str, ...]:
        """Their names, in model order."""
        return self._draws.variables

    @property
    def shocks(self) -> tuple[str, ...]:
        """The names of those that were identified, in the order given."""
        return self._draws.shocks

    @property
    def data(self) -> pd.DataFrame | None:
        """A copy of the sample, initial lags included, or None for draws that came without data.

        Its columns are the variables, then any `exogenous` regressors and instruments. Gaps are
        empty, and a quarter's figure stands in its last month.
        """
        return None if self._draws.sample is None else self.config["data"]["path"]

    @property
    def config(self) -> dict[str, Any]:
        """The sections of the model's config, as a new dict that `jsvar.run` takes back.

        `data` stands in place of the files, so the dict gives the same draws from any folder, and
        after those files have changed.
        """
        return config_of(self._draws)

    @property
    def irf(self) -> xr.DataArray:
        """Responses: (draw, horizon, variable, shock).

        A shock is one standard deviation; or where the volatility changes or the errors are t, a
        shock of normal times, at which `volatility` is 1.
        """
        draws = self._draws
        axes = {"variable": list(draws.variables), "shock": list(draws.shocks)}
        return labelled(draws.responses, "irf", {"horizon": np.arange(draws.horizon + 1), **axes})

    @property
    def impact(self) -> xr.DataArray:
        """The named shocks' columns of B0: (draw, variable, shock)."""
        return self.irf.isel(horizon=0, drop=True).rename("impact")

    @property
    def sigma(self) -> xr.DataArray:
        """The covariance of the residuals: (draw, variable, variable2).

        Where their size changes, it is that of normal times. Under t errors it is a scale matrix.
        """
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
    influence = influence.influence
    exogenous_responses = exogenous.exogenous_responses
    plausibility = plausibility.plausibility
    news = news.news
    parameters = parameters.parameters
    filled = states.filled
    volatility = states.volatility
    hyperparameters = states.hyperparameters

    plot_irf = plots.plot_irf
    plot_exogenous_responses = plots.plot_exogenous_responses
    plot_bounds = plots.plot_bounds
    plot_influence = plots.plot_influence
    plot_fevd = plots.plot_fevd
    plot_history = plots.plot_history
    plot_forecast = plots.plot_forecast
    plot_plausibility = plots.plot_plausibility
    plot_news = plots.plot_news
    plot_parameters = plots.plot_parameters
    plot_filled = plots.plot_filled
    plot_volatility = plots.plot_volatility
    plot_hyperparameters = plots.plot_hyperparameters

    to_excel = sheets.to_excel
    report = report.report

    def save(self, folder: Location, overwrite: bool = False) -> Path:
        """Write summary.json, irf.csv and draws.nc, which `jsvar.load` opens, and any forecast.csv.

        Args:
            folder: Where to write them. It is made if need be.
            overwrite: Whether results that are there may be replaced.

        Returns:
            The folder.

        Example:
            >>> sorted(path.name for path in result.save("out").iterdir())
            ['draws.nc', 'irf.csv', 'summary.json']
        """
        return save(self._draws, lambda: stamped(self.summary, self._draws), folder, overwrite)

    def __repr__(self) -> str:
        return text.as_text(self._draws, self.summary)

    def _repr_html_(self) -> str:
        return text.as_html(self._draws, self.summary)
