"""A list of lags: the evidence of each on one common sample."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jsvar.data.sample import Sample
from jsvar.posteriors.beliefs import read_beliefs
from jsvar.posteriors.contract import Prior
from jsvar.posteriors.regression import Regression
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number


def listed_lags(value: Any) -> list[int] | None:
    """In ascending order, or None if `value` isn't a list."""
    if not (isinstance(value, list | tuple | range) or np.ndim(value) == 1):
        return None
    if not len(value):
        raise InputError("lags is an empty list. Give a number, or a list such as [1, 2, 4].")
    return sorted({whole_number(each, "Each of lags", 1, limits.LAGS) for each in value})


def evidence_by_lags(
    longest: Sample, listed: list[int], prior: Prior, settings: Mapping[str, Any], edition: int
) -> dict[str, float]:
    """On the rows and with the s^2 of the longest. Each has its own best hyperparameters."""
    common, found = {**settings, "scale": read_beliefs(longest, settings, edition).scale}, {}
    for lags in listed:
        sample = dataclasses.replace(longest, lags=lags)
        evidence = prior.read(sample, common, edition)(Regression.of(sample)).log_evidence
        assert evidence is not None
        found[str(lags)] = evidence
    return found
