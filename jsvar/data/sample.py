"""The checked table that a model is estimated on."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.data.aggregation import OWN_PERIOD, Aggregate, interpolated
from jsvar.data.observations import Latent, Observations
from jsvar.data.volatility_break import VolatilityBreak


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """Series and regressors on one index, initial lags included.

    The index is a PeriodIndex, whose only gaps are weekends and holidays, or else row numbers.
    """

    series: pd.DataFrame  # float64, in model order; NaN only in gaps that each draw fills
    exogenous: pd.DataFrame  # the user's regressors, then the trend, then seasonal dummies
    used: Bool[np.ndarray, " rows"]  # false for the initial lags and for excluded periods
    lags: int
    trend: bool = False
    seasonal: bool = False
    warnings: tuple[str, ...] = ()  # from reading it
    instruments: pd.DataFrame | None = None  # with NaN where one is not observed
    pandemic: VolatilityBreak | None = None
    constant: bool = True  # without one, the intercept's coefficients are zero
    foreign: int = 0  # the leading variables whose equations have no lags of the others
    random_scale: bool = False  # whether each draw has a scale of its own for every row
    # The series of a lower frequency. Their columns hold the figures, and no period's own value.
    aggregates: Mapping[str, Aggregate] = dataclasses.field(default_factory=dict)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.series.columns)

    def aggregate(self, variable: str) -> Aggregate:
        return self.aggregates.get(variable, OWN_PERIOD)

    @property
    def unknown(self) -> Bool[np.ndarray, "rows n"]:
        """The cells that each draw fills."""
        return np.isnan(self.series.to_numpy()) | [v in self.aggregates for v in self.variables]

    @property
    def observed(self) -> Bool[np.ndarray, "rows n"]:
        """The cells whose own value is a figure. Under `last`, each draw fills those with it."""
        own = [self.aggregate(name).kind == "last" for name in self.variables]
        return np.isfinite(self.series.to_numpy()) & own

    def interpolated(self) -> Sample:
        """With straight lines in place of the unknown cells, and no draw's own scale."""
        lines = {v: interpolated(c.to_numpy(), self.aggregate(v)) for v, c in self.series.items()}
        series = pd.DataFrame(lines, self.series.index)
        return dataclasses.replace(self, series=series, aggregates={}, random_scale=False)

    @property
    def instrument_names(self) -> tuple[str, ...]:
        return () if self.instruments is None else tuple(self.instruments.columns)

    @property
    def own_regressors(self) -> int:
        """How many of the exogenous regressors are the user's."""
        seasons = {"Q": 3, "M": 11}[self.series.index.freqstr[0]] if self.seasonal else 0
        return self.exogenous.shape[1] - self.trend - seasons

    def volatility(self, ahead: int = 0) -> Float[np.ndarray, " rows+ahead"]:
        """The s_t that all draws share, for every row and for so many periods beyond them."""
        rows = np.arange(len(self.series) + ahead)
        return self.pandemic.at(rows) if self.pandemic else np.ones(len(rows))

    @property
    def regressor_count(self) -> int:
        """k, the length of x_t = (1, y_{t-1}, ..., y_{t-p}, exogenous_t)."""
        return 1 + self.series.shape[1] * self.lags + self.exogenous.shape[1]

    def observations(self, rows: Sequence[int] | Int[np.ndarray, " t"]) -> Observations:
        """y_t, x_t and s_t at these rows. In the initial lags, x_t means nothing.

        The first rows may be negative. Row -1 - i stands for the covariances of y_t / s_t and
        x_t / s_t with instrument i, over its s.d. A shock's value there is its correlation with it.
        """
        rows = np.asarray(rows, int)
        if not (rows < 0).any():
            return self._periods(rows)
        each = [self.instrument_rows([-1 - row]) for row in rows[rows < 0]]
        owners = np.repeat(range(len(each)), [len(z) for _, z in each])
        weights = np.concatenate([z[:, 0] / z.std() / len(z) for _, z in each])
        weights = weights * (owners == np.arange(len(each))[:, None])
        periods = self._periods(np.concatenate([*(seen for seen, _ in each), rows[rows >= 0]]))
        periods = dataclasses.replace(periods, moments=weights)
        return Observations(*periods.at(None)) if periods.shared else periods

    def _periods(self, rows: Int[np.ndarray, " t"]) -> Observations:
        values, exogenous = self.series.to_numpy(), self.exogenous.to_numpy(float)[rows]
        earlier = (rows[:, None] - np.arange(1, self.lags + 1)).clip(0)

        def y_and_x(series: np.ndarray, one: int, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            lagged = series[earlier].reshape(len(rows), self.lags * series.shape[1])
            return series[rows], np.hstack([np.full((len(rows), 1), one), lagged, z])

        gaps = None
        if (empty := self.unknown).any():
            places = np.where(empty, empty.cumsum().reshape(empty.shape) - 1, -1)
            values, gaps = np.nan_to_num(values), y_and_x(places, -1, np.full(exogenous.shape, -1))
        own = rows if self.random_scale else None
        return Observations(*y_and_x(values, 1, exogenous), self.volatility()[rows], gaps, own)

    def likelihood(self) -> Observations:
        """The periods that the model is estimated on."""
        return self._periods(np.flatnonzero(self.used))

    def instrument_rows(
        self, chosen: Sequence[int]
    ) -> tuple[Int[np.ndarray, " t"], Float[np.ndarray, "t z"]]:
        """The likelihood's rows that have all these instruments, and those less their means."""
        assert self.instruments is not None
        z = self.instruments.to_numpy()[:, list(chosen)]
        rows = np.flatnonzero(self.used & np.isfinite(z).all(axis=1))
        return rows, z[rows] - z[rows].mean(axis=0)


def residual_sizes(
    sample: Sample,
    coefficients: Float[np.ndarray, "k n"],
    factor: Float[np.ndarray, "n n"],
    latent: Latent | None,
) -> tuple[Float[np.ndarray, " rows-lags"], Float[np.ndarray, " rows-lags"]]:
    """sqrt(u_t' Sigma^-1 u_t / n), which is about 1 in normal times; and the model's s_t."""
    data = sample.observations(range(sample.lags, len(sample.series))).at(latent)
    units = np.linalg.norm(factor, axis=1, keepdims=True)
    shocks = np.linalg.solve(factor / units, data.residuals(coefficients).T / units)
    return np.sqrt((shocks**2).mean(axis=0)), data.scale
