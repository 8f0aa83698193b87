"""How probable a statement is, by the restriction language applied to finished draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.restrictions import build_statement, holds
from jsvar.results.analysis.answers import labelled, wants_draws
from jsvar.results.draws import Draws, Holder
from jsvar.support.lazy import xr

JOINTLY = "all together"


def probability(
    self: Holder, statements: str | Sequence[str], *, shock: str | None = None, draws: bool = False
) -> pd.DataFrame | xr.DataArray:
    """The posterior probability of statements written like restrictions, with its s.e.

    A bare name is a response to `shock`; otherwise write "monetary.gdp < 0 at 4..8".
    """
    held = _truth(self._draws, statements, shock)
    return held if wants_draws(draws) else _probabilities(held, self.summary.get("ess"))


def _truth(draws: Draws, statements: str | Sequence[str], shock: str | None) -> xr.DataArray:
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


def _probabilities(held: xr.DataArray, ess: float | None) -> pd.DataFrame:
    """The share of draws, and its Monte Carlo s.e. at the run's effective sample size."""
    share = held.values.mean(axis=0)
    se = np.sqrt(share * (1 - share) / min(ess or len(held), len(held)))
    return pd.DataFrame({"statement": held["statement"].values, "probability": share, "se": se})
