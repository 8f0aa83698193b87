"""Forecasts over all draws: plain, conditional, or driven by chosen shocks."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.data import future_regressors
from jsvar.data.dates.periods import label
from jsvar.results.analysis.answers import QUANTILES, Analysis, summarise
from jsvar.results.analysis.batches import over_draws
from jsvar.results.analysis.conditions import Conditions, read_conditions
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number
from jsvar.support.lazy import xr
from jsvar.var import paths

SMALLEST_PIVOT = 1e-11  # below it, the driving shocks' effect is rounding
LARGE_SHOCK, LARGE_SHARE = 10, 0.05  # a warning if this share of draws needs so many s.d.
SWAMPED = 2  # the s.d. over the width of the 90% band, which is 0.3 for a normal
MISS = 1e-6  # of a residual s.d.: how far rounding may take a path from its condition
SYSTEM_NUMBERS = 2**26  # conditions times shocks over time, for one draw


def forecast(
    self: Holder,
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
    analysis = forecast_of(self._draws, steps, variables, exogenous, conditions, driven_by, seed)
    return analysis.deliver(quantiles, draws)


def forecast_of(
    draws: Draws,
    steps: int,
    variables: Names = None,
    exogenous: pd.DataFrame | None = None,
    conditions: Conditions = None,
    driven_by: Names = None,
    seed: int = 0,
    where: str = "forecast",
) -> Analysis:
    """(draw, date, variable): one path of future shocks for each draw of the parameters."""
    sample = draws.require_sample(where)
    n = len(draws.variables)
    steps = whole_number(steps, f"{where}: steps", 1, limits.HORIZON)
    seed = whole_number(seed, f"{where}: seed", 0, 2**63 - 1)
    rows = choose(variables, draws.variables, "variable", where)
    if 16 * len(draws) * steps * n > limits.ARRAY_BYTES:
        raise InputError(f"{where}: {steps} steps of {len(draws):,} draws are too many. Use fewer.")
    future = future_regressors(sample, steps, exogenous)
    targets = read_conditions(conditions, draws.variables, future.index, where)
    if driven_by is not None and conditions is None:
        raise InputError(f"{where}: driven_by names the shocks that meet conditions. Give some.")

    # Steps come first in the stream, so a longer forecast extends a shorter one.
    shocks = np.random.default_rng(seed).standard_normal((steps, len(draws), n)).swapaxes(0, 1)
    recent = sample.series.to_numpy()[::-1][: draws.lags].ravel()
    each = [draws.coefficients, draws.impact, shocks]
    shared = [recent, future.to_numpy(float), sample.volatility(steps)[-steps:, None]]
    kept = None
    if conditions is None:
        values = over_draws(paths.forecast, each, shared)
    else:
        free = np.isin(range(n), choose(driven_by, draws.shocks, "shock", f"{where}, driven_by"))
        free |= driven_by is None
        _check_count(targets, free, future.index, where)
        when, which = np.nonzero(~np.isnan(targets))
        shared += [targets[when, which], when, which, free]
        reach = int(when.max()) + 1
        values, largest, pivots = over_draws(
            paths.conditional_forecast, each, shared, (len(when) + n) * reach * n, reach=reach
        )
        sd = np.sqrt(np.einsum("dij,dij->di", draws.impact, draws.impact))[:, which]
        room = MISS * sd + 1e-12 * np.abs(targets[when, which])
        met = (np.abs(values[:, when, which] - targets[when, which]) <= room).all(axis=1)
        met &= pivots > SMALLEST_PIVOT
        _check_solution(met, largest, where)
        values[:, when, which] = targets[when, which]
        if not met.all():
            values, kept = values[met], np.flatnonzero(met)
    labels = {"date": future.index, "variable": [draws.variables[i] for i in rows]}
    notes = {"step": ("date", np.arange(1, steps + 1))}
    chosen = values if variables is None else values[..., rows]
    _check_moments(chosen, labels, np.isnan(targets)[:, rows])
    return Analysis(where, len(chosen), labels, "date", [chosen], notes, kept)


def _check_moments(
    values: Float[np.ndarray, "draw steps v"], labels: Mapping[str, Any], free: np.ndarray
) -> None:
    if len(values) < 20:
        return
    mean, sd, low, median, high = summarise(values, [0.05, 0.5, 0.95])
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(sd / (high - low), nan=np.inf) * (free & (high > low))
    if np.nanmax(excess, initial=0) > SWAMPED:
        step, variable = at = np.unravel_index(np.nanargmax(excess), excess.shape)
        warnings.warn(
            "A few draws run far from the rest, so the mean and the s.d. mean nothing: "
            f'"{labels["variable"][variable]}" in {label(labels["date"], int(step))} has a mean of '
            f"{mean[at]:.3g} and an s.d. of {sd[at]:.3g}, beside a median of {median[at]:.3g}. "
            "Use the median and the quantiles.",
            stacklevel=4,
        )


def _check_count(
    targets: Float[np.ndarray, "steps n"], free: Bool[np.ndarray, " n"], dates: pd.Index, where: str
) -> None:
    needed = (~np.isnan(targets)).sum(axis=1).cumsum()
    available = free.sum() * np.arange(1, len(targets) + 1)
    if (needed > available).any():
        step = int(np.argmax(needed > available))
        raise InputError(
            f"{where}: there are {needed[step]} conditions up to {label(dates, step)}, but the "
            f"shocks in driven_by can meet only {available[step]} by then: one a shock and "
            "period. Drop conditions, or add shocks to driven_by."
        )
    if needed[-1] * (needed.argmax() + 1) * len(free) > SYSTEM_NUMBERS:
        raise InputError(f"{where}: {needed[-1]:,} conditions this far ahead are too many.")


def _check_solution(
    met: Bool[np.ndarray, " draw"], largest: Float[np.ndarray, " draw"], where: str
) -> None:
    failed = f"{(~met).sum():,} of {len(met):,} draws"
    why = (
        "Either they don't move a conditioned variable in time, as under a zero restriction, "
        "or they would have to grow without bound. Drop conditions, or add shocks to driven_by."
    )
    if 2 * met.sum() < len(met):
        raise InputError(f"{where}: in {failed} the shocks can't meet the conditions. {why}")
    if not met.all():
        message = f"{failed} are left out, since their shocks can't meet the conditions. {why}"
        warnings.warn(message, stacklevel=4)
    if (share := float(np.mean(largest[met] > LARGE_SHOCK))) > LARGE_SHARE:
        warnings.warn(
            f"In {share:.0%} of the draws the conditions need a shock of more than {LARGE_SHOCK} "
            "standard deviations, so the model finds them implausible. Check their units, drop "
            "some, or add shocks to driven_by.",
            stacklevel=4,
        )
