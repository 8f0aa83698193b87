"""The checked table that a model is estimated on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.data.burst import Burst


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
    instruments: pd.DataFrame | None = None  # with NaN where one is not observed
    burst: Burst | None = None
    constant: bool = True  # without one, the intercept's coefficients are zero
    foreign: int = 0  # the leading variables whose equations have no lags of the others

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.series.columns)

    @property
    def instrument_names(self) -> tuple[str, ...]:
        return () if self.instruments is None else tuple(self.instruments.columns)

    @property
    def own_regressors(self) -> int:
        """How many of the exogenous regressors are the user's."""
        seasons = {"Q": 3, "M": 11}[self.series.index.freqstr[0]] if self.seasonal else 0
        return self.exogenous.shape[1] - self.trend - seasons

    def volatility(self, ahead: int = 0) -> Float[np.ndarray, " rows+ahead"]:
        """s_t, the errors' size over that of normal times, and so many periods beyond the rows."""
        rows = np.arange(len(self.series) + ahead)
        return self.burst.at(rows) if self.burst else np.ones(len(rows))

    def regressors(self) -> Float[np.ndarray, "rows-lags k"]:
        """x_t = (1, y_{t-1}, ..., y_{t-p}, exogenous_t) for every row after the initial lags."""
        y, p = self.series.to_numpy(), self.lags
        lagged = [y[p - lag : len(y) - lag] for lag in range(1, p + 1)]
        return np.hstack([np.ones((len(y) - p, 1)), *lagged, self.exogenous.to_numpy(float)[p:]])

    def regression(self) -> tuple[Float[np.ndarray, "T n"], Float[np.ndarray, "T k"]]:
        """Y and X over the rows that enter the likelihood."""
        return self.series.to_numpy()[self.used], self.regressors()[self.used[self.lags :]]

    def instrumented(
        self, chosen: Sequence[int]
    ) -> tuple[Float[np.ndarray, "t n"], Float[np.ndarray, "t k"], Float[np.ndarray, "t z"]]:
        """Y, X and these instruments less their means, over the rows that have them all.

        Y and X are divided by s_t, and so are the residuals that they give.
        """
        assert self.instruments is not None
        z = self.instruments.to_numpy()[self.used][:, list(chosen)]
        (y, x), seen = self.regression(), np.isfinite(z).all(axis=1)
        scale = self.volatility()[self.used][seen, None]
        return y[seen] / scale, x[seen] / scale, z[seen] - z[seen].mean(axis=0)

    def observations(
        self, rows: Sequence[int]
    ) -> tuple[Float[np.ndarray, "d n"], Float[np.ndarray, "d k"]]:
        """y_t and x_t. Row -1 - i stands for their covariances with instrument i over its s.d.,
        so that a shock's value there is its correlation with the instrument."""
        every, pairs = (self.series.to_numpy(), self.regressors()), []
        for row in rows:
            if row >= 0:
                pairs.append((every[0][row], every[1][row - self.lags]))
            else:
                y, x, z = self.instrumented([-1 - row])
                weights = z[:, 0] / z.std() / len(z)
                pairs.append((weights @ y, weights @ x))
        observed, regressors = map(np.array, zip(*pairs, strict=True))
        return observed, regressors
