"""The loop over candidates: rounds, the stopping rule, the time limit, signals and checkpoints."""

import contextlib
import dataclasses
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from tqdm import tqdm

from jsvar.engine import resampling
from jsvar.engine.hosts import Hosts, LostProcess
from jsvar.engine.ledger import Ledger, Weights, capacity_for
from jsvar.engine.workers import Workers

ROUND_SECONDS = 0.5
CHECKPOINT_SECONDS = 5.0
LARGEST_ROUND = 2**18  # candidates for each process

Ending = Literal["done", "time", "signal"]


@contextlib.contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Turn the first SIGTERM or Ctrl-C into a flag. A second Ctrl-C acts as usual."""
    caught = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return

    def note(number: int, _: object) -> None:
        if caught.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        caught.set()

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def take_in(ledger: Ledger, weights: Weights, candidates: int, draws: int) -> bool:
    """Add weights up to a new count, or up to the first fixed count that meets the rule."""
    while ledger.candidates < candidates:
        check = resampling.next_check(ledger.candidates)
        end = min(check, candidates)
        cut = int(np.searchsorted(weights.indices, np.uint64(end)))
        ledger.add(weights.where(slice(cut)), end)
        weights = weights.where(slice(cut, None))
        if end == check and resampling.enough(ledger, draws):
            return True
    return False


def resume(stored: Ledger, draws: int) -> tuple[Ledger, bool]:
    """The ledger that an unbroken search for `draws` would have, and whether that is enough."""
    fresh = Ledger(stored.seed, capacity_for(draws))
    if not stored.thinned:
        done = take_in(fresh, stored.kept, stored.candidates, draws)
        return dataclasses.replace(fresh, invalid=stored.invalid), done
    if stored.capacity != fresh.capacity:
        return fresh, False  # what was thinned away is needed now
    at_check = resampling.next_check(stored.candidates - 1) == stored.candidates
    return stored, at_check and resampling.enough(stored, draws)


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
    draws: int,
    max_seconds: float,
    stop: threading.Event,
    save: Callable[[Ledger, float], None],
    progress: bool,
) -> Ending:
    """Extend the ledger until it supports the draws. `save` also gets the seconds so far."""
    started = saved = time.perf_counter()
    grain = count = workers.grain * hosts.count
    found = resampling.supported(ledger, draws)
    bar = tqdm(
        total=draws,
        initial=found,
        unit=" draws",
        disable=not progress,
        smoothing=0,
        miniters=0,
        mininterval=0.1 if sys.stderr.isatty() else 10,
    )
    with bar:
        while True:
            began, first = time.perf_counter(), ledger.candidates
            try:
                hosts.exchange(first, count)
                weights, stopped = hosts.weigh(workers, first, count, stop.is_set())
            except LostProcess:
                save(ledger, began - started)
                raise
            done = take_in(ledger, weights, first + count, draws)
            now = time.perf_counter()
            found = draws if done else resampling.supported(ledger, draws - 1)
            bar.set_postfix_str(f"{ledger.candidates:,} candidates", refresh=False)
            bar.update(found - bar.n)

            left, stopped = max_seconds - (now - started), stopped or stop.is_set()
            if done or stopped or left <= 0:
                save(ledger, now - started)
                return "done" if done else "signal" if stopped else "time"
            if now - saved > CHECKPOINT_SECONDS:
                save(ledger, now - started)
                saved = now

            # The next round aims at a fixed time, and at little more than is still needed.
            needed = ledger.candidates * min(3.0, 0.7 * (draws / max(found, 1) - 1) + 0.02)
            in_time = count * min(ROUND_SECONDS, left) / (now - began)
            size = min(needed, in_time, LARGEST_ROUND * hosts.count)
            count = grain * max(1, round(size / grain))
