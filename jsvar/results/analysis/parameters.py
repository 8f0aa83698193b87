"""What structural priors speak of: the parameters of equations, or the quantities of soft lines."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.restrictions import Scheme, Soft
from jsvar.restrictions.parsing import as_written
from jsvar.restrictions.verify import soft_values
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.draws import Draws, Holder, distinct
from jsvar.support.errors import InputError, flag


def parameters(
    self: Holder,
    prior: bool = False,
    *,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The posterior of the equations' parameters, or of each quantity that a soft line is on.

    Args:
        prior: True for the equations' prior under all lines of `priors`, before any data. It has
            draws of its own, usually 10,000.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The column `parameter`, with the declared ones, the reported ones and `det`; then `mean`,
        `sd` and the quantiles.

    Example:
        >>> lines = {"demand": "gdp = beta * cpi", "supply": "gdp = alpha * cpi"}
        >>> lines["priors"] = ["beta ~ t(-0.6, 0.6, 3) < 0", "alpha ~ t(0.6, 0.6, 3) > 0"]
        >>> market = jsvar.identify(jsvar.fit(frame[["gdp", "cpi"]], lags=1, equations=lines))
        >>> market.parameters()["parameter"].tolist()
        ['beta', 'alpha', 'det']
    """
    return parameters_of(self._draws, flag(prior, "parameters: prior")).deliver(quantiles, draws)


def soft_of(draws: Draws) -> dict[str, Soft]:
    """Each factor of the soft lines, by its label."""
    if not any("~" in text for own in draws.restrictions.values() for text in own):
        return {}
    return _labelled(as_written(draws.restrictions, draws.variables, draws.sample))


def _labelled(scheme: Scheme) -> dict[str, Soft]:
    labels = distinct(f"{scheme.shocks[each.line.shock]}: {each.label}" for each in scheme.soft)
    return dict(zip(labels, scheme.soft, strict=True))


def soft_quantities(draws: Draws, within: Draws) -> pd.DataFrame:
    """Those that the soft lines of `draws` are on, in the draws `within`."""
    scheme = as_written(draws.restrictions, draws.variables, draws.sample)
    given = within.impact, within.coefficients, within.lags, within.sample, within.latent
    return pd.DataFrame(soft_values(scheme, *given), columns=list(_labelled(scheme)))


def has_parameters(draws: Draws) -> bool:
    return bool(draws.equations or soft_of(draws))


def varying(values: pd.DataFrame) -> list[str]:
    """Those that differ between draws, as det doesn't in a recursive model."""
    return [name for name, own in values.items() if np.ptp(own) > 1e-9 * own.abs().max()]


def values_of(draws: Draws, prior: bool, where: str) -> pd.DataFrame:
    """A row for each draw."""
    draws.require_draws(where)
    if draws.prior is not None:
        return draws.prior if prior else draws.parameters
    if not soft_of(draws):
        raise InputError(
            f'{where}: this model has neither [equations] nor a soft line, such as "gdp / rate ~ '
            "normal(-0.5, 0.3)\". For the prior's own settings, use hyperparameters."
        )
    if prior:
        raise InputError(
            f"{where}: a soft line's density multiplies the prior that the uniform rotation "
            "implies, and is not its quantity's prior. For that, run with prior_only = true."
        )
    return soft_quantities(draws, draws)


def parameters_of(draws: Draws, prior: bool = False, where: str = "parameters") -> Analysis:
    """(draw, parameter)."""
    values = values_of(draws, prior, where)
    labels = {"parameter": list(values.columns)}
    return Analysis(where, len(values), labels, "parameter", [values.to_numpy()])
