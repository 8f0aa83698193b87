"""Impulse responses: chosen, cumulated and rescaled in each draw."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.support.errors import InputError
from jsvar.support.lazy import xr
from jsvar.var import responses as kernels

Scale = Mapping[str, tuple[str, float]] | None
Cumulate = bool | str | Sequence[str]

ZERO = 1e-9  # of a variable's residual s.d.: what is left of a zero restriction after rounding
NEAR_ZERO = 0.05  # of the median divisor


def responses(
    self: Holder,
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
    analysis = responses_of(self._draws, shocks, variables, horizon, cumulate, scale)
    return analysis.deliver(quantiles, draws)


def responses_of(
    draws: Draws,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    cumulate: Cumulate = False,
    scale: Scale = None,
    where: str = "responses",
) -> Analysis:
    """(draw, horizon, variable, shock), in blocks of shocks."""
    columns = choose(shocks, draws.shocks, "shock", where)
    rows = choose(variables, draws.variables, "variable", where)
    last = draws.last_horizon(horizon, where)
    summed = np.isin(rows, cumulated(draws, cumulate, where))
    factors = _scale_factors(draws, scale, where)

    def compute() -> Iterator[np.ndarray]:
        as_stored = shocks is None and variables is None and last == draws.horizon
        if as_stored and not summed.any() and not scale:
            yield draws.responses
            return
        for block in blocks(len(columns), len(draws) * (last + 1) * len(draws.variables)):
            chosen = columns[block]
            if last <= draws.horizon:
                values = draws.responses[:, : last + 1].take(chosen, axis=3)
            else:
                each = [draws.coefficients, draws.impact[:, :, chosen]]
                values = over_draws(kernels.responses, each, horizon=last, lags=draws.lags)
            if variables is not None:
                values = values.take(rows, axis=2)
            if summed.any():
                values[:, :, summed] = values[:, :, summed].cumsum(axis=1)
            if scale:
                values *= factors[:, None, None, chosen]
            yield values

    labels = {
        "horizon": np.arange(last + 1),
        "variable": [draws.variables[i] for i in rows],
        "shock": [draws.shocks[j] for j in columns],
    }
    return Analysis(where, len(draws), labels, "shock", compute())


def cumulated(draws: Draws, cumulate: Cumulate, where: str) -> list[int]:
    """The positions of the variables whose responses are summed over horizons."""
    if isinstance(cumulate, bool | np.bool_):
        return list(range(len(draws.variables))) if cumulate else []
    if cumulate is None or (isinstance(cumulate, list | tuple) and not cumulate):
        return []
    return choose(cumulate, draws.variables, "variable", f"{where}, cumulate")


def _scale_factors(draws: Draws, scale: Scale, where: str) -> Float[np.ndarray, "draw m"]:
    """What multiplies each shock so that it moves its variable by the given size on impact."""
    factors = np.ones((len(draws), len(draws.shocks)))
    usage = (
        f"{where}: scale gives each shock a variable and a size other than zero, such as "
        f'{{"monetary": ("tbill", 0.25)}}, not {scale!r}.'
    )
    if scale is not None and not isinstance(scale, Mapping):
        raise InputError(usage)
    for shock, target in (scale or {}).items():
        if not isinstance(target, tuple | list) or len(target) != 2:
            raise InputError(usage)
        variable, size = target
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 < abs(size) < math.inf:
            raise InputError(usage)
        [j] = choose([shock], draws.shocks, "shock", f"{where}, scale")
        [i] = choose([variable], draws.variables, "variable", f"{where}, scale")
        divisor = draws.impact[:, i, j]
        length = np.abs(divisor)
        if (length <= ZERO * np.linalg.norm(draws.impact[:, i], axis=1)).any():
            raise InputError(
                f'{where}: shock "{shock}" doesn\'t move "{variable}" on impact, so it can\'t be '
                "scaled by it. Choose a variable that it moves."
            )
        if divisor.min() < 0 < divisor.max() or length.min() < NEAR_ZERO * np.median(length):
            warnings.warn(
                f'The impact of shock "{shock}" on "{variable}" can be near zero: it runs from '
                f"{divisor.min():.3g} to {divisor.max():.3g}. Dividing by it makes the mean, the "
                "s.d. and the outer bands unreliable. Report the median, or bound that impact "
                "away from zero with a restriction.",
                stacklevel=4,
            )
        factors[:, j] = size / divisor
    return factors
