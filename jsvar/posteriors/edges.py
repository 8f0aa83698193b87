"""Warnings on estimates that the data don't pin down."""

from jsvar.data.dates.periods import label
from jsvar.data.sample import Sample
from jsvar.posteriors.mode import estimable
from jsvar.posteriors.posterior import Shrinkage
from jsvar.posteriors.regression import Regression
from jsvar.posteriors.shrinkage import HIGHEST, LOWEST
from jsvar.support.wording import counted

_BURST = ("first scale", "second scale", "third scale", "decay")


def on_shrinkage(chosen: Shrinkage) -> list[str]:
    """For each estimated shrinkage that ran towards an end of its range."""
    if chosen is None:
        return []
    return [
        f"The evidence has no interior maximum in shrinkage {name}".rstrip()
        + f". At {value:.2g}, the lags that it governs "
        + ("are held at their prior mean" if value < 1 else "are not shrunk")
        + ". Set shrinkage to choose otherwise."
        for name, value in (chosen if isinstance(chosen, dict) else {"": chosen}).items()
        if not 1e3 * LOWEST < value < HIGHEST / 10
    ]


def on_burst(sample: Sample) -> list[str]:
    if not (burst := sample.burst):
        return []
    if (known := estimable(ages := Regression.of(sample).ages)).all():
        if max(burst.scale) > 1.01:
            return []
        return [
            "The pandemic's scale is estimated at 1: the errors are no larger than usual in "
            f"{label(sample.series.index, burst.first)}. Check the date, or remove pandemic."
        ]
    values = [*burst.scale, burst.decay]
    held = [
        f"{name} at {v:.2g}" for name, v, ok in zip(_BURST, values, known, strict=True) if not ok
    ]
    return [
        f"The likelihood has {counted(len(ages), 'period')} from "
        f"{label(sample.series.index, burst.first)} on. The pandemic's three scales need the "
        "first three, and its decay a later one. What can be estimated is, and the prior's mode "
        f"holds the {' and the '.join(held)}. Forecasts rest on those values."
    ]
