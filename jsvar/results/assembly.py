"""From a sampler's draws, or from a saved run, to a Result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.data.sample import Sample
from jsvar.results.analysis.batches import over_draws
from jsvar.results.analysis.stability import explosive_share
from jsvar.results.draws import FORMAT_VERSION, Draws
from jsvar.results.result import Result
from jsvar.results.storage.folder import read
from jsvar.support.jsonable import plain
from jsvar.support.locations import Location
from jsvar.var.responses import responses


def build_draws(
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    *,
    variables: Sequence[str],
    shocks: Mapping[str, Sequence[str]],
    lags: int,
    horizon: int,
    sample: Sample | None,
    config: Mapping[str, Any],
) -> Draws:
    """Add the responses. The arrays are kept, not copied."""
    impact = np.asarray(impact, np.float64).view()
    coefficients = np.asarray(coefficients, np.float64).view()
    count, n = len(impact), len(variables)
    k = 1 + n * lags
    k = max(k, coefficients.shape[1]) if sample is None else k + sample.exogenous.shape[1]
    if impact.shape != (count, n, n) or coefficients.shape != (count, k, n):
        raise ValueError(
            f"impact is {impact.shape} and coefficients {coefficients.shape}, "
            f"not {(count, n, n)} and {(count, k, n)}."
        )
    if not (np.isfinite(impact).all() and np.isfinite(coefficients).all()):
        raise ValueError("The draws hold NaN or infinity.")
    each = [coefficients, impact[:, :, : len(shocks)]]
    return Draws(
        impact=impact,
        coefficients=coefficients,
        responses=over_draws(responses, each, horizon=horizon, lags=lags),
        variables=tuple(variables),
        restrictions={name: list(lines) for name, lines in shocks.items()},
        lags=int(lags),
        sample=sample,
        config=plain(dict(config)),
    )


def completed(summary: Mapping[str, Any], draws: Draws) -> dict[str, Any]:
    """With the figures that come from the draws themselves."""
    checksum = draws.checksum()
    share, examined = explosive_share(draws.coefficients, draws.impact, draws.lags)
    added = {"explosive_share": share, "explosive_examined": examined, "checksum": checksum}
    return plain({"format_version": FORMAT_VERSION, **summary, **added})


def load(folder: Location) -> Result:
    """Open a saved run from its folder, or from its draws.nc alone. All analysis works on it."""
    return Result(*read(folder))
