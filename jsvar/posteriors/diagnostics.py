"""What a fit shows of itself: estimates on a bound, outliers, first stages and stable draws."""

from __future__ import annotations

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar.backend.precision import computing
from jsvar.data.sample import Sample
from jsvar.data.validation import FEWEST_ROWS, SCALE_LAGS
from jsvar.dates.periods import label, spell
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import ReducedForm, shifted_draws
from jsvar.posteriors.hyper.hyperprior import HIGHEST_COVARIANCE, LOWEST_COVARIANCE
from jsvar.posteriors.hyper.marginal_likelihood import HIGHEST, LOWEST
from jsvar.posteriors.hyper.mode import estimable
from jsvar.posteriors.posterior import Fitted
from jsvar.support.jsonable import Section
from jsvar.support.wording import counted
from jsvar.var.roots import FEWEST, LARGEST_ORDER, WORK, explosive_share

NEAR_LOWEST = 1e3 * LOWEST  # a shrinkage that is on its bound, for all purposes
_BREAK = ("first scale", "second scale", "third scale", "decay")


def on_bounds(fitted: Fitted) -> list[str]:
    """For each estimated hyperparameter that ran towards an end of its range, where that matters.

    The lower end of `cross` has a warning of its own, on the order of the variables.
    """
    chosen, warnings = None if "shrinkage" in fitted.settings else fitted.shrinkage, []
    for name, value in (chosen if isinstance(chosen, dict) else {"": chosen}).items():
        lowest = 0 if name == "cross" and len(fitted.variables) > 1 else NEAR_LOWEST
        if value is not None and not lowest < value < HIGHEST / 10:
            warnings.append(
                f"The evidence has no interior maximum in shrinkage {name}".rstrip()
                + f". At {value:.2g}, the lags that it governs "
                + ("are held at their prior mean" if value < 1 else "are not shrunk")
                + ". Set shrinkage to choose otherwise."
            )
    size = (fitted.covariance or {}).get("size")
    if "scale" in fitted.settings and size in (LOWEST_COVARIANCE.size, HIGHEST_COVARIANCE.size):
        warnings.append(
            f"The size of the prior on the covariance ended on its bound, {size:g}, so scale is "
            "far from the errors' variances. Check its units, or remove it."
        )
    return warnings


def on_dummies(fitted: Fitted) -> list[str]:
    """If the user's sum of coefficients applies to no variable."""
    if not fitted.settings.get("sum_of_coefficients") or "sum_of_coefficients" in fitted.dummies:
        return []
    return [
        "sum_of_coefficients has no effect, since it applies to the variables under random_walk, "
        "and there are none. List some there, or remove it."
    ]


def on_pandemic(sample: Sample) -> list[str]:
    """If the volatility break is none, or the sample ends too soon to estimate it."""
    if not (pandemic := sample.pandemic):
        return []
    ages = np.flatnonzero(sample.used[pandemic.first :])
    if (known := estimable(ages)).all():
        if max(pandemic.scale, default=np.inf) > 1.01:  # a chain's scales are the draws' own
            return []
        return [
            "The pandemic's scale is estimated at 1: the errors are no larger than usual in "
            f"{label(sample.series.index, pandemic.first)}. Check the date, or remove pandemic."
        ]
    lacking = np.flatnonzero(~known)
    if pandemic.scale:
        values = [*pandemic.scale, pandemic.decay]
        held = "mode holds the " + " and the ".join(
            f"{_BREAK[i]} at {values[i]:.2g}" for i in lacking
        )
    else:
        held = "draws stand for the " + " and the ".join(_BREAK[i] for i in lacking)
    return [
        f"The likelihood has {counted(len(ages), 'period')} from "
        f"{label(sample.series.index, pandemic.first)} on. The pandemic's three scales need the "
        "first three, and its decay a later one. What can be estimated is, and the prior's "
        f"{held}. Forecasts rest on those values."
    ]


INFLATED = 2  # the median s_t, where the scale is 1 in normal times


def on_typical_scale(fitted: Fitted) -> list[str]:
    """Under t errors, if all scales have grown to make up for a Sigma that is too small."""
    latent, sample = fitted.distribution.mean().latent, fitted.sample
    if not (latent and sample) or latent.scale is None or fitted.settings.get("errors") != "t":
        return []
    normal = sample.used[: sample.pandemic.first if sample.pandemic else None]
    if (typical := np.median(latent.scale[np.flatnonzero(normal)])) < INFLATED:
        return []
    mending = "Check scale, which may be too small."
    if fitted.settings.get("covariance") != "estimated":
        mending = 'To mend it, set covariance = "estimated" under prior = "minnesota".'
    return [
        f"The errors' scale is {typical:.1f} in the median period, where normal times should have "
        "about 1. So the prior holds their covariance too small, and the t errors make up for it: "
        "a shock of normal times is far smaller than a usual one, and degrees_of_freedom says "
        f"little of the tails. {mending}"
    ]


FAR = 8  # robust standard deviations
FEW = 0.03  # of the periods
# Those periods must double one residual's standard deviation, or add half to those of three.
GROSS, MARKED, SEVERAL = 2, 1.5, 3
_GAP = 3  # periods between the outliers of one episode
_LATE = 12  # periods by which a pandemic's date may have missed its onset
_NORMAL_DECILE = 1.6449  # nine in ten standard normals are smaller in size


def _spread(sizes: Float[np.ndarray, "T n"]) -> Float[np.ndarray, " n"]:
    # A decile rather than the median, which is next to zero for a rate that is often on hold.
    return (np.quantile(sizes, 0.9, axis=0) / _NORMAL_DECILE).clip(1e-100)


def outlier_warnings(
    sample: Sample, typical: ReducedForm, takes_pandemic: bool | None, takes_t: bool = True
) -> list[str]:
    """If a few periods, such as those of 2020, decide the size of the shocks.

    `takes_pandemic` is None if no change of the prior would let the model take one.
    """
    y, x, scale = sample.likelihood().at(typical.latent)
    residuals = (y - x @ typical.coefficients) / scale[:, None]
    sizes = np.abs(residuals - np.median(residuals, axis=0))
    sizes /= _spread(sizes)
    few = max(3, int(FEW * len(y)))
    far = (sizes > FAR) & (sizes >= np.sort(sizes, axis=0)[-few])
    rest = (sizes**2 * ~far).sum(axis=0) / (~far).sum(axis=0)
    if far.any():  # the outliers may have bent the coefficients, and so inflated the rest
        distorted = np.flatnonzero(far.any(axis=0))
        calm = np.convolve(far.any(axis=1), np.ones(sample.lags + 1))[: len(y)] == 0
        for i in distorted if calm.sum() > 10 * (sample.lags + 1) else ():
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
    missed = not sample.pandemic or onset < sample.pandemic.first <= onset + _LATE
    if takes_pandemic is not None and missed and sample.used[SCALE_LAGS:onset].sum() >= FEWEST_ROWS:
        prior = "" if takes_pandemic else ", under a prior with an evidence,"
        advice = (
            f'set pandemic = "{spell(index, onset)}"{prior} to estimate a break in volatility. '
            f"Or {advice}"
        )
    if takes_pandemic and takes_t:
        advice += ' Or let the model find them, with volatility = "stochastic" and errors = "t".'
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


WEAK = 10  # a robust F below this


def first_stages(fitted: Fitted) -> dict[str, Section]:
    """For each instrument, the regression on it and a constant of the residual that it predicts
    best, at the posterior mean. `robust_f` has the HC1 variance."""
    sample, found = fitted.sample, dict[str, Section]()
    for i, name in enumerate(sample.instrument_names if sample and not fitted.prior_only else ()):
        assert sample is not None
        (rows, z), mean = sample.instrument_rows([i]), fitted.distribution.mean()
        data, count = sample.observations(rows).at(mean.latent), len(z)
        residuals = data.residuals(mean.coefficients) / data.scale[:, None]
        residuals -= residuals.mean(axis=0)
        squares = float(np.square(z).sum())
        slopes = z[:, 0] @ residuals / squares
        errors = (residuals - z * slopes) ** 2
        with np.errstate(divide="ignore"):
            plain = slopes**2 * squares * (count - 2) / errors.sum(axis=0)
            robust = (slopes * squares) ** 2 * (count - 2) / count / (z[:, 0] ** 2 @ errors)
        best = int(plain.argmax())
        figures = {"f": float(plain[best]), "robust_f": float(robust[best])}
        found[name] = {"periods": count, "variable": fitted.variables[best], **figures}
    return found


def weak_instruments(fitted: Fitted) -> list[str]:
    """A warning for each whose robust F is below 10, the usual rule of thumb."""
    return [
        f'The instrument "{name}" is weak: its robust F is {stage["robust_f"]:.1f}, below {WEAK}, '
        f'even for the residual of "{stage["variable"]}", which it predicts best. Responses that '
        "rest on it may be biased, and their bands too narrow."
        for name, stage in first_stages(fitted).items()
        if stage["robust_f"] < WEAK
    ]


STABILITY_DRAWS, RARELY_STABLE = 1000, 0.1  # the most that are drawn, and a share of them


def stable_draws(fitted: Fitted) -> tuple[int, int] | None:
    """Those that are stable among some draws without restrictions, and the number drawn."""
    if not fitted.stable or fitted.equations:
        return None
    if (order := len(fitted.variables) * fitted.lags) > LARGEST_ORDER:
        return None
    count = min(STABILITY_DRAWS, max(FEWEST, WORK // order**3))
    with computing():
        keys = candidate_keys(0, np.arange(count, dtype=np.uint64))
        reduced, _ = shifted_draws(fitted.distribution, None, keys)
    share, count = explosive_share(reduced.coefficients, reduced.factor, fitted.lags)
    return round((1 - (share or 0)) * count), count


def on_rare_stability(found: tuple[int, int] | None) -> list[str]:
    """A warning if `stable_draws` found few."""
    if not found or found[0] >= RARELY_STABLE * found[1]:
        return []
    return [
        f"Only {found[0]:,} of {found[1]:,} draws of the reduced form are stable, so stable = true "
        "keeps a corner of the posterior, and slows the search. Enter trending series as growth "
        "rates, or keep the explosive draws."
    ]
