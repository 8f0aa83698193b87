"""What a prior's file offers."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jsvar.data.burst import Burst
from jsvar.data.sample import Sample
from jsvar.posteriors.distribution import Distribution
from jsvar.posteriors.posterior import Shrinkage
from jsvar.posteriors.regression import Regression


class Estimate(NamedTuple):
    distribution: Distribution
    shrinkage: Shrinkage = None
    log_evidence: float | None = None
    dummies: Mapping[str, float] = {}  # the looseness of each dummy prior that is on, by its key
    burst: Burst | None = None


Estimator = Callable[[Regression], Estimate]


class Prior(NamedTuple):
    """`read` checks the settings of [model] without fitting, and returns what fits under them."""

    keys: tuple[str, ...]  # of [model], beyond those that every prior takes
    read: Callable[[Sample, Mapping[str, Any], int], Estimator]  # the last is the edition
