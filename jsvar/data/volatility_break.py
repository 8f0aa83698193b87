"""A break in volatility that decays, as in the pandemic (Lenza and Primiceri 2022)."""

from __future__ import annotations

import datetime as dt
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.dates.periods import as_text, label, locate, spell
from jsvar.support.errors import InputError
from jsvar.support.wording import counted

OWN_SCALES = 3  # periods


def scales(
    sizes: Float[Either, " 3"], decay: Float[Either, ""], ages: Int[Either, " T"]
) -> Float[Either, " T"]:
    """s_t, `ages` periods after the first: 1 before it, then `sizes`, then 1 + (s2 - 1) decay^j."""
    xp, last = library(sizes), OWN_SCALES - 1
    later = decay ** xp.maximum(ages - last, 0)
    return xp.where(ages < 0, 1, 1 + (sizes[..., xp.clip(ages, 0, last)] - 1) * later)


class VolatilityBreak(NamedTuple):
    """From row `first` on, the errors are s_t times the usual ones."""

    first: int
    scale: tuple[float, ...] = ()  # s0, s1 and s2; empty until they are estimated
    decay: float = 0.0

    def at(self, rows: Int[np.ndarray, " T"]) -> Float[np.ndarray, " T"]:
        """s_t at these rows of the sample, or beyond it; 1 until the scales are estimated."""
        sizes = np.array(self.scale or [1.0] * OWN_SCALES)
        return scales(sizes, self.decay, rows - self.first)


def read_break(
    index: pd.Index, used: Bool[np.ndarray, " rows"], date: object, fewest: int
) -> VolatilityBreak:
    """The key `pandemic`. `used` marks the rows that can show what normal times are."""
    kinds = str, Integral, pd.Period, dt.date
    if isinstance(date, bool) or date is pd.NaT or not isinstance(date, kinds):
        raise InputError(
            f'pandemic must be the period in which volatility jumps, as in "2020-03", not {date!r}.'
        )
    text = as_text(date)
    try:
        first, last = locate(index, text)
    except InputError as error:
        raise InputError(f"pandemic: {error} Correct or remove it.") from None
    if first < last:
        raise InputError(
            f'pandemic: "{text}" covers several periods. Name the one in which the volatility '
            f'jumps, from "{spell(index, first)}" to "{spell(index, last)}".'
        )
    if (before := int(used[:first].sum())) < fewest:
        raise InputError(
            f"pandemic: {label(index, first)} leaves {counted(before, 'period')} of normal times "
            f"after the initial lags, and at least {fewest} are needed. Start the sample earlier."
        )
    if not used[first:].any():
        raise InputError(
            f"pandemic: exclude leaves out every period from {label(index, first)} on, so there "
            "is no break to estimate. Remove one of the two."
        )
    return VolatilityBreak(first)
