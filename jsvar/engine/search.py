"""The loop over candidates: rounds, the stopping rule, the time limit and checkpoints."""

import math
import threading
import time
from collections.abc import Callable
from typing import Literal

from jsvar.engine.cluster.pool import Pool
from jsvar.engine.cluster.rounds import Rounds, SharedRounds
from jsvar.engine.stopping import Goal
from jsvar.engine.weights import WeightStore
from jsvar.engine.workers import Workers
from jsvar.support.errors import InputError, LostCluster
from jsvar.support.events import Observer, Progress

ROUND_SECONDS = 0.5
CHECKPOINT_SECONDS = 5.0
MOST_MISSED = 3  # checkpoints in a row, after which the search ends with the reason
FORESEEN_AFTER = 0.2  # seconds of search, from which its length can be told

Ending = Literal["done", "time", "signal", "chain"]  # the last if Markov chains fell short


def _seconds_to_come(spent: float, progress: float, left: float) -> float:
    """`progress` is the share of the draws that those seconds gave, counting at least one.

    A search that would miss its time limit is worth any compiling, which the limit doesn't count.
    """
    needed = spent * (1 / progress - 1) if spent > FORESEEN_AFTER else 0
    return math.inf if needed > left >= 2 * ROUND_SECONDS else min(needed, left)


def _try_saving(
    save: Callable[[WeightStore, float], None], store: WeightStore, seconds: float, missed: int
) -> int:
    """The periodic checkpoints that have now failed in a row. The next may well be written."""
    try:
        save(store, seconds)
    except InputError as error:
        if missed >= MOST_MISSED or not isinstance(error.__cause__, OSError):
            raise
        return missed + 1
    return 0


def search(
    pool: Pool | None,
    workers: Workers,
    store: WeightStore,
    draws: int | None,
    max_seconds: float,
    stop: threading.Event,
    save: Callable[[WeightStore, float], None],
    observer: Observer,
) -> Ending:
    """Extend the store until it supports the draws; with None, for all of `max_seconds`.

    `save` also gets the seconds so far. None of these seconds are those of compiling.
    """

    def clock() -> float:
        return time.perf_counter() - workers.compile_seconds

    pause = CHECKPOINT_SECONDS
    goal, before, needed, missed = Goal(store, draws), store.candidates, 0.0, 0
    observer(Progress(goal.found(), draws, "draws"))
    with SharedRounds(pool, workers, stop) if pool else Rounds(workers) as rounds:
        started = saved = clock()
        rounds.begin(before)
        while True:
            try:
                in_time = rounds.ends_before(stop)
            except (LostCluster, InputError):
                save(store, clock() - started)
                raise
            if not in_time:
                save(store, clock() - started)  # at once, since mpirun kills a second later
            last = rounds.collect()
            # Far from the end, the devices start another round while this one is booked.
            left, stopped = max_seconds - (clock() - started), stop.is_set()
            far = needed >= 2 * last.size and left > 2 * ROUND_SECONDS
            if ahead := far and workers.settled and not (stopped or pool):
                rounds.begin(last.end, ROUND_SECONDS, needed - last.size)

            goal.take_in(last.weights, last.end)
            found, now, needed = goal.found(), clock(), math.inf
            if draws:
                needed = store.candidates * min(3.0, 0.7 * (draws / max(found, 1) - 1) + 0.02)
            observer(Progress(found, draws, "draws", f"{store.candidates:,} candidates"))

            left, stopped = max_seconds - (now - started), stopped or stop.is_set()
            if goal.met or stopped or left <= 0:
                save(store, now - started)
                return "done" if goal.met else "signal" if stopped else "time"
            spent = (now - started) * store.candidates / max(store.candidates - before, 1)
            to_come = _seconds_to_come(spent, max(found, 1) / draws, left) if draws else left
            tune = not pool and workers.tuning_repays(last.seconds, to_come)
            if tune or now - saved > pause:
                missed, saved = _try_saving(save, store, now - started, missed), now
                pause = max(CHECKPOINT_SECONDS, 20 * (clock() - now))  # with a chain's states
            if tune:
                workers.tune()
            if not ahead:  # a round aims at a fixed time, and at little more than is still needed
                rounds.begin(last.end, min(ROUND_SECONDS, left), needed)
