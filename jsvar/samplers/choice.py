"""The method that "auto" stands for."""

import numpy as np

from jsvar.samplers.pilot import Pilot
from jsvar.samplers.uncompiled import cones

_ENOUGH_ACCEPTED = 0.25


def quickest(pilot: Pilot, compiling: bool) -> str:
    """Accept-reject if it accepts often, and the sequential sampler otherwise.

    Accept-reject has cheaper candidates and equal weights. Algorithm 1 pays for all n columns,
    which costs about as much as a sequential candidate and accepts less often.

    If `compiling` counts, a sampler that needs none wins: it delivers tens of thousands of draws
    in the time that compiling takes. The number of draws plays no part, so that a run can be
    extended, and neither do the clock, the cache or the devices.
    """
    guided = pilot.edition > 1 and (pilot.target.predicates or pilot.target.contributions)
    only = pilot.scheme.zeros or pilot.target.homes or pilot.target.conditional
    if only or guided or (compiling and cones.covers(pilot.target)):
        return "sequential"
    rows, bases = pilot.target.rows, pilot.bases(pilot.no_shift)[0]
    directions = pilot.generator(1).standard_normal((len(bases), bases.shape[2], 16))
    quantities = bases @ (directions / np.linalg.norm(directions, axis=1, keepdims=True))
    values = np.asarray(rows.weights) @ np.concatenate(quantities, axis=1)
    accepted = (rows.hold(values) | rows.hold(-values)).mean(axis=1).prod()
    return "rwz" if accepted >= _ENOUGH_ACCEPTED else "sequential"
