"""How probable a statement is, by the restriction language applied to finished draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar.backend.lazy import xr
from jsvar.restrictions import build_statement
from jsvar.restrictions.verify import judge
from jsvar.results.analysis.answers import labelled, wants_draws
from jsvar.results.draws import Draws, Holder
from jsvar.support.errors import warn

JOINTLY = "all together"
MANY_TIES = 0.01  # of the draws


def probability(
    self: Holder, statements: str | Sequence[str], *, shock: str | None = None, draws: bool = False
) -> pd.DataFrame | xr.DataArray:
    """The posterior probability of statements about the draws.

    Args:
        statements: One or a list, written like restrictions: "policy.gdp < 0 at 4..8".
        shock: The shock that a bare name is a response to. With one shock it may be left out.
        draws: True for whether each statement holds in each draw, in place of the table.

    Returns:
        The columns `statement`, `probability` and its Monte Carlo `se`. Several statements get
        a last row, "all together". A comparison of what the model holds equal, such as the sign
        of a response that is restricted to zero, doesn't count. With no other, the answer is NaN.

    Example:
        >>> result.probability("policy.rate > 0")["probability"].tolist()
        [1.0]
    """
    held = _truth(self._draws, statements, shock)
    return held if wants_draws(draws) else _probabilities(held, self.summary.get("ess"))


def _truth(draws: Draws, statements: str | Sequence[str], shock: str | None) -> xr.DataArray:
    """Whether each statement holds in each draw; after several, whether all do."""
    draws.require_draws("probability")
    if shock is None and len(draws.shocks) == 1:
        shock = draws.shocks[0]
    scheme = build_statement(statements, shock, draws.variables, draws.shocks, draws.sample)
    given = draws.impact, draws.coefficients, draws.lags, draws.sample, draws.latent
    values, void, shortened, tied = judge(scheme, *given)
    texts = [line.text for line in scheme.lines]
    for i in np.flatnonzero(shortened):
        start = f'probability, "{texts[i]}": '
        warn(
            f"{start}the model holds this at zero or at its bound, as a zero restriction or "
            "cholesky does, so it has no probability. Ask about a later horizon."
            if void[i]
            else f"{start}the model holds a part of this at zero, so only the others count."
        )
    for i in np.flatnonzero(tied > MANY_TIES):
        warn(
            f'probability, "{texts[i]}": in {tied[i]:.0%} of the draws its sides are equal to '
            "twelve digits. Those count against it, and against its opposite too."
        )
    if len(texts) > 1:
        values, texts = np.column_stack([values, values.all(axis=1)]), [*texts, JOINTLY]
        void = np.append(void, void.all())
    if void.any():
        values = np.where(void, np.nan, values)
    return labelled(values, "holds", {"statement": texts})


def _probabilities(held: xr.DataArray, ess: float | None) -> pd.DataFrame:
    """The share of draws, and its Monte Carlo s.e. at the run's effective sample size."""
    share = held.values.mean(axis=0)
    se = np.sqrt(share * (1 - share) / min(ess or len(held), len(held)))
    return pd.DataFrame({"statement": held["statement"].values, "probability": share, "se": se})
