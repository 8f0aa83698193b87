"""From a sampler's draws, or from a saved run, to a Result."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.results.analysis.batches import over_draws
from jsvar.results.draws import Draws, Summary
from jsvar.results.result import Result
from jsvar.results.storage.folder import read
from jsvar.results.zeros import held_at_zero
from jsvar.support.files import Location
from jsvar.support.jsonable import Section, plain
from jsvar.var.responses import responses
from jsvar.var.roots import explosive_share


def build_draws(
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    latent: Latent | None = None,
    *,
    variables: Sequence[str],
    shocks: Mapping[str, Sequence[str]],
    lags: int,
    horizon: int,
    sample: Sample | None,
    config: Section,
) -> Draws:
    """Add the responses, with exact zeros where the model holds them. The arrays are kept."""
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
    draws = Draws(
        impact=impact,
        coefficients=coefficients,
        responses=np.zeros((count, 0, n, len(shocks))),
        variables=tuple(variables),
        restrictions={name: list(lines) for name, lines in shocks.items()},
        lags=int(lags),
        sample=sample,
        config=plain(dict(config)),
        latent=latent and latent.map(lambda array: np.asarray(array, np.float64).view()),
    )
    held = held_at_zero(draws, horizon).responses
    impact = np.where(held[0], 0.0, impact) if held[0].any() else impact
    each = [coefficients, impact[:, :, : len(shocks)]]
    paths = over_draws(responses, each, horizon=horizon, lags=lags)
    paths[:, held[..., : len(shocks)]] = 0
    return dataclasses.replace(draws, impact=impact, responses=paths)


def completed(summary: Section, draws: Draws) -> Summary:
    """With the figures that come from the draws themselves."""
    checksum = draws.checksum()
    share, examined = explosive_share(draws.coefficients, draws.impact, draws.lags)
    added = {"explosive_share": share, "explosive_examined": examined, "checksum": checksum}
    return plain({"format_version": draws.format_version, **summary, **added})


def load(folder: Location) -> Result:
    """Open a saved run. All analysis works on it, as on a fresh result.

    Args:
        folder: The folder that a run was saved to, or its draws.nc alone.

    Returns:
        The result. A damaged or edited file is refused.

    Example:
        >>> import jsvar
        >>> posterior = jsvar.fit(jsvar.simulate(0, 2).data, lags=1, prior="flat")
        >>> folder = jsvar.identify(posterior, {"demand": ["y1, y2 > 0"]}, draws=100).save("saved")
        >>> jsvar.load(folder).summary["draws"]
        100
    """
    return Result(*read(folder))
