"""What each draw has of its own: filled cells, the errors' scale and hyperparameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.backend.lazy import xr
from jsvar.data.volatility_break import scales
from jsvar.posteriors.posterior import BREAK_NAMES, PRIOR_NAMES, SCALE_NAMES
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.support.errors import InputError


def filled(
    self: Holder,
    *,
    variables: Names = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The series in every period, initial lags included, with the posterior of each unknown value.

    A series under `aggregate` comes at the model's frequency: a quarterly GDP becomes monthly.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `variable`, `date` and `observed`; then `mean`, `sd` and the quantiles.

    Example:
        >>> bool(result.filled(variables="gdp")["observed"].all())
        True
    """
    return filled_of(self._draws, variables).deliver(quantiles, draws)


def with_gaps(draws: Draws) -> list[str]:
    """The variables that have unknown cells."""
    if draws.sample is None:
        return []
    return [draws.variables[i] for i in np.flatnonzero(draws.sample.unknown.any(axis=0))]


def filled_of(
    draws: Draws, variables: Names = None, where: str = "filled", rows: slice = slice(None)
) -> Analysis:
    """(draw, date, variable)."""
    sample = draws.require_sample(where)
    columns, unknown = choose(variables, draws.variables, "variable", where), sample.unknown
    figures, seen = sample.series.to_numpy()[rows, columns], sample.observed[rows, columns]
    places = (unknown.cumsum().reshape(unknown.shape) - 1)[rows, columns]

    def at(block: slice) -> np.ndarray:
        if draws.latent is None or draws.latent.filled is None:
            return np.broadcast_to(figures[block], (len(draws), *figures[block].shape))
        return np.where(seen[block], figures[block], draws.latent.filled[:, places[block]])

    names = [draws.variables[i] for i in columns]
    labels = {"date": sample.series.index[rows].rename(None), "variable": names}
    values = map(at, blocks(len(figures), len(draws) * len(columns)))
    return Analysis(where, len(draws), labels, "date", values, {"observed": ((*labels,), seen)})


def volatility(
    self: Holder, *, quantiles: Sequence[float] = QUANTILES, draws: bool = False
) -> pd.DataFrame | xr.DataArray:
    """s_t, the errors' size over that of normal times, at each date after the initial lags.

    It holds all of `volatility`, `errors = "t"` and `pandemic`, and is 1 without them.

    Args:
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The column `date`; then `mean`, `sd` and the quantiles.

    Example:
        >>> float(result.volatility()["q50"].max())
        1.0
    """
    return volatility_of(self._draws).deliver(quantiles, draws)


def volatility_of(draws: Draws, where: str = "volatility") -> Analysis:
    """(draw, date)."""
    sample, own = draws.require_sample(where), draws.latent.scale if draws.latent else None
    values = sample.volatility() * (np.ones((len(draws), 1)) if own is None else own)
    labels = {"date": sample.series.index[draws.lags :].rename(None)}
    return Analysis(where, len(draws), labels, "date", [values[:, draws.lags :]])


def future_scales(draws: Draws, steps: int, seed: int) -> Float[np.ndarray, "draw steps"]:
    """One path of s_t beyond the sample for each draw: g goes on, and each lambda_t is fresh.

    Steps come first in each stream, so a longer path extends a shorter one.
    """
    scale, drawn = _future_breaks(draws, steps), sampled(draws)
    if draws.latent and draws.latent.log_variance is not None:
        (g, mean), generator = draws.latent.log_variance.T, np.random.default_rng([seed, 2])
        for step, z in enumerate(generator.standard_normal((steps, len(draws)))):
            g = drawn["volatility_persistence"] * g + drawn["volatility_sd"] * z
            scale[:, step] *= np.exp((g - mean) / 2)
    if (nu := drawn.get("degrees_of_freedom")) is not None:
        gammas = np.random.default_rng([seed, 3]).standard_gamma(nu / 2, (steps, len(draws)))
        scale *= np.sqrt(nu / 2 / gammas).T
    return scale


def _future_breaks(draws: Draws, steps: int) -> Float[np.ndarray, "draw steps"]:
    """The part of s_t that a volatility break leaves beyond the sample."""
    sample, drawn = draws.require_sample("forecast"), sampled(draws)
    scale = np.tile(sample.volatility(steps)[len(sample.series) :], (len(draws), 1))
    if sample.pandemic and BREAK_NAMES[0] in drawn:
        own = np.column_stack([drawn[name] for name in BREAK_NAMES])
        ages = len(sample.series) + np.arange(steps) - sample.pandemic.first
        scale *= scales(own[:, :-1], own[:, -1:], ages)
    return scale


def expected_scales(draws: Draws, steps: int) -> Float[np.ndarray, "draw rows+steps"]:
    """Each draw's s_t in the sample, and then the root of its expected s_t^2.

    g is normal, so E exp(g) = exp(its mean + its variance / 2); and E lambda = nu / (nu - 2).
    """
    sample, drawn, latent = draws.require_sample("news"), sampled(draws), draws.latent
    squares = _future_breaks(draws, steps) ** 2
    if latent and latent.log_variance is not None:
        (g, mean), rho, variance = latent.log_variance.T, drawn["volatility_persistence"], 0.0
        for step in range(steps):
            g, variance = rho * g, rho**2 * variance + drawn["volatility_sd"] ** 2
            squares[:, step] *= np.exp(g - mean + variance / 2)
    if (nu := drawn.get("degrees_of_freedom")) is not None:
        squares *= (nu / (nu - 2))[:, None]
    own = latent.scale if latent and latent.scale is not None else np.ones((len(draws), 1))
    return np.hstack([sample.volatility() * own, np.sqrt(squares)])


def hyperparameters(
    self: Holder, *, quantiles: Sequence[float] = QUANTILES, draws: bool = False
) -> pd.DataFrame | xr.DataArray:
    """The posterior of each hyperparameter that was sampled. Those held fixed are in `summary`.

    Args:
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The column `name`; then `mean`, `sd` and the quantiles. It has no rows if none was sampled.

    Example:
        >>> sampled = jsvar.fit(frame, lags=1, prior="minnesota", hyperparameters="sampled")
        >>> jsvar.identify(sampled, shocks, draws=100).hyperparameters()["name"].tolist()
        ['shrinkage']
    """
    return hyperparameters_of(self._draws).deliver(quantiles, draws)


def sampled(draws: Draws) -> dict[str, Float[np.ndarray, " draw"]]:
    """The draws of each hyperparameter, the prior's first."""
    drawn = (draws.latent.hyperparameters if draws.latent else None) or {}
    return {name: drawn[name] for name in (*PRIOR_NAMES, *SCALE_NAMES, *drawn) if name in drawn}


def hyperparameters_of(draws: Draws, where: str = "hyperparameters") -> Analysis:
    """(draw, name)."""
    draws.require_draws(where)
    values = np.reshape([*(drawn := sampled(draws)).values()], (len(drawn), len(draws))).T
    return Analysis(where, len(draws), {"name": list(drawn)}, "name", [values])


def require_sampled(draws: Draws, where: str) -> None:
    draws.require_draws(where)
    if not sampled(draws):
        raise InputError(
            f'{where}: no hyperparameter was sampled. Set hyperparameters = "sampled", and give '
            "no shrinkage."
        )
