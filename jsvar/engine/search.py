"""The loop over candidates: rounds, the stopping rule, the time limit and checkpoints."""

import math
import threading
import time
from collections.abc import Callable
from typing import Literal

from jsvar.engine.hosts import Hosts, LostProcess
from jsvar.engine.ledger import Ledger
from jsvar.engine.progress import progress_bar
from jsvar.engine.stopping import Goal
from jsvar.engine.workers import Workers

ROUND_SECONDS = 0.5
CHECKPOINT_SECONDS = 5.0
FORESEEN_AFTER = 0.2  # seconds of search, from which its length can be told
LARGEST_ROUND = 2**18  # candidates for each process

Ending = Literal["done", "time", "signal"]


def _seconds_to_come(spent: float, progress: float, left: float) -> float:
    """`progress` is the share of the draws that those seconds gave, counting at least one.

    A search that would miss its time limit is worth any compiling, which the limit doesn't count.
    """
    needed = spent * (1 / progress - 1) if spent > FORESEEN_AFTER else 0
    return math.inf if needed > left >= 2 * ROUND_SECONDS else min(needed, left)


def follow(hosts: Hosts, workers: Workers, stop: threading.Event) -> int:
    """Weigh the rounds that the leader calls, until it gives its exit status instead."""
    while True:
        first, count = map(int, hosts.exchange(0, 0)[0])
        if not count:
            return first
        hosts.weigh(workers, first, count, stop.is_set())


def dismiss(hosts: Hosts, status: int) -> None:
    """End `follow` in the other processes."""
    hosts.exchange(status, 0)


def search(
    hosts: Hosts,
    workers: Workers,
    ledger: Ledger,
    draws: int | None,
    max_seconds: float,
    stop: threading.Event,
    save: Callable[[Ledger, float], None],
    progress: bool,
) -> Ending:
    """Extend the ledger until it supports the draws; with None, for all of `max_seconds`.

    `save` also gets the seconds so far. None of these seconds are those of compiling.
    """

    def clock() -> float:
        return time.perf_counter() - workers.compile_seconds

    started = saved = clock()
    before = ledger.candidates
    count = workers.grain * hosts.count
    goal = Goal(ledger, draws)
    options = {"unit": " draws", "smoothing": 0, "miniters": 0}
    with progress_bar(progress, total=draws, initial=goal.found(), **options) as bar:
        while True:
            began, first = clock(), ledger.candidates
            try:
                hosts.exchange(first, count)
                weights, stopped = hosts.weigh(workers, first, count, stop.is_set())
            except LostProcess:
                save(ledger, began - started)
                raise
            goal.take_in(weights, first + count)
            done, found = goal.met, goal.found()
            now, needed = clock(), math.inf
            if draws:
                needed = ledger.candidates * min(3.0, 0.7 * (draws / max(found, 1) - 1) + 0.02)
            bar.set_postfix_str(f"{ledger.candidates:,} candidates", refresh=False)
            bar.update(found - bar.n)

            left, stopped = max_seconds - (now - started), stopped or stop.is_set()
            if done or stopped or left <= 0:
                save(ledger, now - started)
                return "done" if done else "signal" if stopped else "time"
            spent = (now - started) * ledger.candidates / (ledger.candidates - before)
            to_come = _seconds_to_come(spent, max(found, 1) / draws, left) if draws else left
            tune = workers.tuning_repays(now - began, to_come)
            if tune or now - saved > CHECKPOINT_SECONDS:
                save(ledger, now - started)
                saved = now
            if tune:
                workers.tune()

            # The next round aims at a fixed time, and at little more than is still needed.
            in_time = count * min(ROUND_SECONDS, left) / (now - began)
            size = min(needed, in_time, LARGEST_ROUND * hosts.count)
            grain = workers.grain * hosts.count
            count = grain * max(1, round(size / grain))
