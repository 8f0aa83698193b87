"""The method that "auto" stands for."""

import numpy as np

from jsvar.samplers.pilot import Pilot

_ENOUGH_ACCEPTED = 0.25


def quickest(pilot: Pilot) -> str:
    """Accept-reject if it accepts often, and the sequential sampler otherwise.

    Accept-reject has cheaper candidates and equal weights. Algorithm 1 pays for all n columns,
    which costs about as much as a sequential candidate and accepts less often.
    """
    if pilot.scheme.zeros:
        return "sequential"
    rows, bases = pilot.target.rows, pilot.bases(pilot.no_shift)[0]
    directions = pilot.generator(1).standard_normal((len(bases), bases.shape[2], 16))
    quantities = bases @ (directions / np.linalg.norm(directions, axis=1, keepdims=True))
    values = np.asarray(rows.weights) @ np.concatenate(quantities, axis=1)
    accepted = (rows.hold(values) | rows.hold(-values)).mean(axis=1).prod()
    return "rwz" if accepted >= _ENOUGH_ACCEPTED else "sequential"
