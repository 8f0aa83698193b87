"""How much of the reduced form's posterior `stable` keeps."""

import numpy as np

from jsvar.numerics.noise import candidate_keys
from jsvar.numerics.precision import computing
from jsvar.posteriors.posterior import Fitted
from jsvar.samplers.uncompiled import forms

MOST_DRAWS = 1000
RARE = 0.1


def stable_draws(fitted: Fitted) -> tuple[int, int] | None:
    """Those that are stable among some draws without restrictions, and the number drawn."""
    if not fitted.stable:
        return None
    # Imported here, since `jsvar check` needs the results' package for nothing else.
    from jsvar.results.analysis.stability import FEWEST, LARGEST_ORDER, WORK, explosive_share

    if (order := len(fitted.variables) * fitted.lags) > LARGEST_ORDER:
        return None
    count = min(MOST_DRAWS, max(FEWEST, WORK // order**3))
    with computing():
        keys = candidate_keys(0, np.arange(count, dtype=np.uint64))
        (factor, _, coefficients), _ = forms.from_keys(fitted.distribution, None, keys)
    share, count = explosive_share(coefficients, factor, fitted.lags)
    return round((1 - (share or 0)) * count), count


def on_rare_stability(found: tuple[int, int] | None) -> list[str]:
    if not found or found[0] >= RARE * found[1]:
        return []
    return [
        f"Only {found[0]:,} of {found[1]:,} draws of the reduced form are stable, so stable = true "
        "keeps a corner of the posterior, and slows the search. Enter trending series as growth "
        "rates, or keep the explosive draws."
    ]
