"""What process 0 spends on each weight of a search, whichever process weighed it."""

import tempfile
import time
from pathlib import Path

import numpy as np

from jsvar.engine import checkpoint
from jsvar.engine.stopping import Goal
from jsvar.engine.weights import Weights, WeightStore, capacity_for

DRAWS, ROUND = 100_000, 2**14


def booking(spread: float) -> tuple[int, float, float]:
    """The weights that were needed, microseconds for each, and the seconds of a checkpoint."""
    goal, random, spent = (
        Goal(WeightStore(0, capacity_for(DRAWS)), DRAWS),
        np.random.default_rng(0),
        0.0,
    )
    while not goal.met:
        indices = np.arange(ROUND, dtype=np.uint64) + np.uint64(goal.store.candidates)
        weights = Weights(indices, random.normal(0, spread, ROUND))
        started = time.perf_counter()
        goal.take_in(weights, int(indices[-1]) + 1)
        goal.found()
        spent += time.perf_counter() - started
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        checkpoint.write(Path(folder, "file"), {}, checkpoint.Provenance(""), goal.store, 0)
        saving = time.perf_counter() - started
    return goal.store.candidates, 1e6 * spent / goal.store.candidates, saving
