"""The one draw nearest to the median responses (Fry and Pagan 2011)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import Analysis, summarise, wants_draws
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Holder, Names
from jsvar.results.units import ZERO


def median_target(
    self: Holder,
    *,
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The one draw whose responses are nearest to the medians (Fry and Pagan 2011).

    Only the responses that are chosen count, each in units of its posterior s.d.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact.
        draws: True for its responses as a labelled DataArray, in place of the table.

    Returns:
        The columns `shock`, `variable` and `horizon`; `draw`, which is its number; and
        `response`.

    Example:
        >>> result.median_target(horizon=4)["draw"].nunique()
        1
    """
    self._draws.require_draws("median_target")
    analysis = responses_of(self._draws, shocks, variables, horizon, False, {}, "median_target")
    target = _nearest(analysis)
    if wants_draws(draws):
        return target
    return target.to_dataframe("response", ["shock", "variable", "horizon"]).reset_index()


def _nearest(analysis: Analysis) -> xr.DataArray:
    """Each response counts in units of its posterior s.d.; those that don't vary are left out."""
    values = analysis.draws()
    distance = np.zeros(len(values))
    for paths in np.moveaxis(values.values, 2, 0):  # one variable: (draw, horizon, shock)
        mean, sd, median = summarise(paths, [0.5])
        varies = sd > ZERO * np.max(np.abs(mean) + sd, axis=0)
        distance += np.square((paths[:, varies] - median[varies]) / sd[varies]).sum(axis=1)
    return values.isel(draw=int(distance.argmin())).copy()
