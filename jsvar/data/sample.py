"""The checked table that a model is estimated on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float


@dataclass(frozen=True, eq=False)
class Sample:
    """Series and regressors on one index, initial lags included.

    The index is a PeriodIndex, whose only gaps are weekends and holidays, or else row numbers.
    """

    series: pd.DataFrame  # finite float64, one column a variable, in model order
    exogenous: pd.DataFrame  # the user's regressors, then the trend, then seasonal dummies
    used: Bool[np.ndarray, " rows"]  # false for the initial lags and for excluded periods
    lags: int
    trend: bool = False
    seasonal: bool = False
    warnings: tuple[str, ...] = ()  # from reading it

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.series.columns)

    @property
    def own_regressors(self) -> int:
        """How many of the exogenous regressors are the user's."""
        seasons = {"Q": 3, "M": 11}[self.series.index.freqstr[0]] if self.seasonal else 0
        return self.exogenous.shape[1] - self.trend - seasons

    def regressors(self) -> Float[np.ndarray, "rows-lags k"]:
        """x_t = (1, y_{t-1}, ..., y_{t-p}, exogenous_t) for every row after the initial lags."""
        y, p = self.series.to_numpy(), self.lags
        lagged = [y[p - lag : len(y) - lag] for lag in range(1, p + 1)]
        return np.hstack([np.ones((len(y) - p, 1)), *lagged, self.exogenous.to_numpy(float)[p:]])

    def regression(self) -> tuple[Float[np.ndarray, "T n"], Float[np.ndarray, "T k"]]:
        """Y and X over the rows that enter the likelihood."""
        return self.series.to_numpy()[self.used], self.regressors()[self.used[self.lags :]]
