"""External instruments: series that get no equation, and may start late or have gaps."""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jsvar.data.dates.periods import span
from jsvar.support.errors import InputError
from jsvar.support.wording import counted, quoted

FEWEST_PERIODS = 10


def check_instruments(frame: pd.DataFrame, used: Bool[np.ndarray, " rows"], start: str) -> None:
    """Refuse instruments that, taken together, say nothing over the rows of the likelihood."""
    seen, over = frame[used].dropna(), span(frame.index[used])
    names, several = quoted(frame.columns), frame.shape[1] > 1
    if len(seen) < (fewest := FEWEST_PERIODS + frame.shape[1] - 1):
        subject = (
            f"instruments {names} are observed together"
            if several
            else f"instrument {names} is observed"
        )
        raise InputError(
            f"{start}the {subject} in {counted(len(seen), 'period')} of the sample {over}, and at "
            f"least {fewest} are needed. Check the dates, or move the sample."
        )
    for name, values in seen.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            where = "the others are observed too" if several else "it is observed"
            raise InputError(
                f'{start}the instrument "{name}" is constant in the sample {over}, wherever '
                f"{where}. It says nothing about any shock, so leave it out."
            )
        if not 1e-100 < np.abs(values).max() < 1e100:
            raise InputError(
                f'{start}the instrument "{name}" is too large or too small. Rescale it.'
            )
    if several and np.linalg.eigvalsh(np.corrcoef(seen.to_numpy().T))[0] < 1e-10:
        raise InputError(f"{start}the instruments {names} are exactly collinear. Leave one out.")
