"""A target with arrays of standard sizes, so that an edited model runs on the same code.

Padding is inert, and random numbers are addressed by position, so every candidate stays the same.
"""

import dataclasses

from jsvar.numerics.padding import grown, size_class
from jsvar.posteriors.distribution import Distribution
from jsvar.targets.target import Target

ROWS = 16  # the smallest class of a shock's rows, and of the quantities that they weigh
_SHOCKS, _HORIZON, _DATES = 8, 6, 8
# In a larger model the lag coefficients are most of a candidate's cost, so few spare are drawn.
_FEW_VARIABLES, _FEW_NORMALS = 12, 1500


def _over_time(target: Target, whole: Distribution, n: int) -> Target:
    """With more horizons and dates, and the coefficients that those need."""
    basis, dates = target.basis, len(target.basis.observed)
    if n <= _FEW_VARIABLES:
        horizon = size_class(basis.horizon, _HORIZON)
    else:
        horizon = basis.horizon and size_class(basis.horizon, 2)
    if not dates:
        basis = basis.over(horizon, 0, n)
        distribution = whole.first_lags(basis.lags_needed)
    elif whole.normals <= _FEW_NORMALS:
        basis = dataclasses.replace(basis, regressors=target.regressors)
        basis, distribution = basis.over(horizon, size_class(dates, _DATES), n), whole
    else:
        return target
    return dataclasses.replace(
        target,
        distribution=distribution,
        shift=None if target.shift is None else grown(target.shift, distribution.normals),
        basis=basis,
        regressors=grown(target.regressors, len(basis.observed)),
        contributions=target.contributions and target.contributions.padded(len(basis.observed)),
    )


def padded_target(
    target: Target, whole: Distribution, shocks: bool = True, horizons: bool = True
) -> Target:
    """`whole` continues the target's draws to all coefficients."""
    n, (m, r, f) = len(whole.mean().factor), target.rows.weights.shape
    if horizons:
        target = _over_time(target, whole, n)
    more = size_class(f, ROWS), size_class(m, _SHOCKS, n) if shocks else m
    return dataclasses.replace(
        target,
        basis=dataclasses.replace(target.basis, used=grown(target.basis.used, more[0])),
        rows=target.rows.padded(more[1], size_class(r, ROWS), more[0]),
        zeros=target.zeros and target.zeros.padded(more[1], more[0], n),
        predicates=target.predicates and target.predicates.padded((f, m), more),
    )
