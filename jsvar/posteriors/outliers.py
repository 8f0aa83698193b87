"""A warning when a few periods, such as those of 2020, decide the size of the shocks."""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar.data.dates.periods import label, spell
from jsvar.data.sample import Sample
from jsvar.data.validation import FEWEST_ROWS, SCALE_LAGS

FAR = 8  # robust standard deviations
FEW = 0.03  # of the periods
# Those periods must double one residual's standard deviation, or add half to those of three.
GROSS, MARKED, SEVERAL = 2, 1.5, 3
_GAP = 3  # periods between the outliers of one burst
_LATE = 12  # periods by which a pandemic's date may have missed its onset
_NORMAL_DECILE = 1.6449  # nine in ten standard normals are smaller in size


def _spread(sizes: Float[np.ndarray, "T n"]) -> Float[np.ndarray, " n"]:
    # A decile rather than the median, which is next to zero for a rate that is often on hold.
    return (np.quantile(sizes, 0.9, axis=0) / _NORMAL_DECILE).clip(1e-100)


def outlier_warnings(
    sample: Sample, coefficients: Float[np.ndarray, "k n"], takes_burst: bool
) -> list[str]:
    y, x = sample.regression()
    residuals = (y - x @ coefficients) / sample.volatility()[sample.used, None]
    sizes = np.abs(residuals - np.median(residuals, axis=0))
    sizes /= _spread(sizes)
    few = max(3, int(FEW * len(y)))
    far = (sizes > FAR) & (sizes >= np.sort(sizes, axis=0)[-few])
    rest = (sizes**2 * ~far).sum(axis=0) / (~far).sum(axis=0)
    if far.any():  # the outliers may have bent the coefficients, and so inflated the rest
        bent = np.flatnonzero(far.any(axis=0))
        calm = np.convolve(far.any(axis=1), np.ones(sample.lags + 1))[: len(y)] == 0
        for i in bent if calm.sum() > 10 * (sample.lags + 1) else ():
            own = np.c_[x[calm, 0], x[calm, 1 + i : 1 + y.shape[1] * sample.lags : y.shape[1]]]
            errors = y[calm, i] - own @ np.linalg.lstsq(own, y[calm, i])[0]
            unit = np.mean(sizes[:, i] ** 2) / np.var(residuals[:, i])
            rest[i] = min(rest[i], unit * np.mean(errors**2))
    inflation = np.sqrt((sizes**2).mean(axis=0) / rest.clip(1e-100))
    struck = inflation > MARKED
    if len(y) < 20 or (inflation.max() < GROSS and struck.sum() < SEVERAL):
        return []
    worst = (sizes * far)[:, struck].max(axis=1)
    index, rows = sample.series.index, np.flatnonzero(sample.used)
    named = [label(index, rows[at]) for at in np.argsort(-worst)[:4] if worst[at]]
    # Their values go on to serve as lags.
    after = (rows[worst > 0, None] + np.arange(sample.lags + 1)).clip(max=len(index) - 1)
    runs = np.split(after := np.unique(after), np.flatnonzero(np.diff(after) > 1) + 1)
    ranges = ", ".join(_range(index, run[0], run[-1]) for run in runs)
    exclude = f"set exclude = [{ranges}]"
    if not sample.used[sample.lags :].all():
        exclude = f"add {ranges} to exclude"
    advice = f"{exclude}, give each period a dummy under exogenous, or end the sample before them."
    onset = _onset(index, rows[worst > 0], rows[worst.argmax()])
    missed = not sample.burst or onset < sample.burst.first <= onset + _LATE
    if missed and sample.used[SCALE_LAGS:onset].sum() >= FEWEST_ROWS:
        prior = "" if takes_burst else ", under a prior with an evidence,"
        advice = (
            f'set pandemic = "{spell(index, onset)}"{prior} to estimate a burst of volatility. '
            f"Or {advice}"
        )
    return [
        f"Outliers in {', '.join(named)} (up to {worst.max():.0f} s.d.) make the shocks to "
        f'"{sample.variables[inflation.argmax()]}" {inflation.max():.1f} times as large as in '
        "other periods, and the responses with them. Check those figures. If they are real, "
        f"{advice}"
    ]


def _onset(index: pd.Index, far: Int[np.ndarray, " far"], worst: int) -> int:
    """The first of the outliers that lead up to the worst; in 2020, March at the latest."""
    while len(earlier := far[(worst - _GAP <= far) & (far < worst)]):
        worst = earlier[0]
    if isinstance(index, pd.PeriodIndex) and index[worst].year == 2020:
        return min(worst, int(index.searchsorted(pd.Period("2020-03-01", "D").asfreq(index.freq))))
    return worst


def _range(index: pd.Index, first: int, last: int) -> str:
    return f'"{spell(index, first)}' + f"..{spell(index, last)}" * (int(last) > int(first)) + '"'
