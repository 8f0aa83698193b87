"""The restriction language applied to finished draws."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jsvar.restrictions import Form, build_statement, holds
from jsvar.results.analysis.answers import labelled
from jsvar.results.draws import Draws

JOINTLY = "all together"


def truth(draws: Draws, statements: str | Sequence[str], shock: str | None) -> xr.DataArray:
    """Whether each statement holds in each draw; after several, whether all do."""
    draws.require_draws("probability")
    if shock is None and len(draws.shocks) == 1:
        shock = draws.shocks[0]
    scheme = build_statement(statements, shock, draws.variables, draws.shocks, draws.sample)
    values = holds(scheme, draws.impact, draws.coefficients, draws.lags, draws.sample)
    texts = [line.text for line in scheme.lines]
    if len(texts) > 1:
        values, texts = np.column_stack([values, values.all(axis=1)]), [*texts, JOINTLY]
    return labelled(values, "holds", {"statement": texts})


def probabilities(held: xr.DataArray, ess: float | None) -> pd.DataFrame:
    """The share of draws, and its Monte Carlo s.e. at the run's effective sample size."""
    share = held.values.mean(axis=0)
    se = np.sqrt(share * (1 - share) / min(ess or len(held), len(held)))
    return pd.DataFrame({"statement": held["statement"].values, "probability": share, "se": se})


def restricted_horizons(draws: Draws) -> dict[tuple[str, str], list[int]]:
    """For a (shock, variable), the horizons at which its response enters a restriction."""
    forms: list[Form] = []
    for shock, texts in draws.restrictions.items():
        if texts:
            scheme = build_statement(texts, shock, draws.variables, draws.shocks, draws.sample)
            forms += [zero.form for zero in scheme.zeros]
            forms += [f for item in scheme.inequalities for f in (item.form, item.denominator) if f]
    horizons = defaultdict(list)
    for kind, j, i, when in sorted({quantity for form in forms for quantity, _ in form.terms}):
        if kind == "response":
            horizons[draws.shocks[j], draws.variables[i]].append(when)
    return horizons
