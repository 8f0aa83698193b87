"""fevd(gdp): the shock's share of a variable's forecast-error variance over horizons 0 to h."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jsvar.restrictions.kinds import linear
from jsvar.restrictions.kinds.contract import Curve, Finished, Kind, Recursive, Values
from jsvar.support.errors import InputError

if TYPE_CHECKING:
    from jaxtyping import Array, Float, Int

    from jsvar.posteriors.contract import ReducedForm


def _at(
    model: Recursive, reduced: ReducedForm, columns: Float[Array, "n m"]
) -> Float[Array, "horizon+1 n m"]:
    """sum_{l<=h} (r_l q)^2 / sum_{l<=h} |r_l|^2, for the variable's recursive responses r_l."""
    responses = model.responses(reduced)
    total = (responses**2).sum(axis=-1, keepdims=True).cumsum(axis=-3)
    return ((responses @ columns[..., None, :, :]) ** 2).cumsum(axis=-3) / total


def _factors(
    model: Recursive, reduced: ReducedForm, horizons: Int[Array, " c"], variables: Int[Array, " c"]
) -> Float[Array, "c horizon+1 n"]:
    """R = (r_0, ..., r_h) over the forecast error's s.d., so that the share is |R q|^2."""
    rows = model.responses(reduced).swapaxes(-3, -2)[..., variables, :, :]
    rows *= (horizons[:, None] >= np.arange(rows.shape[-2]))[..., None]
    return rows / (rows**2).sum(axis=(-2, -1), keepdims=True) ** 0.5


def _values(draws: Finished) -> Values:
    """From finished draws' responses to all n shocks."""
    variance = np.cumsum(draws.values(linear.RESPONSE) ** 2, axis=1)
    return variance / variance.sum(axis=3, keepdims=True)


def _check_bound(bound: float) -> None:
    if not 0 <= bound <= 1:
        raise InputError(
            f"a variance share lies between 0 and 1, so {bound:g} can't bound it. Write 30% as 0.3."
        )


KIND = Kind(
    "horizon",
    _values,
    curve=Curve(_at, "a variance share", "shares", _check_bound, _factors),
    in_numpy=True,
)
