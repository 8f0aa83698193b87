"""What a cluster gains, with real workers, and how many simulated ones its leader keeps busy."""

import asyncio
import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster, Worker

import jsvar
from jsvar.backend.precision import computing
from jsvar.engine import search
from jsvar.engine.cluster import launchers, own, pool, rounds
from jsvar.engine.cluster.cluster import of_client
from jsvar.engine.cluster.key import security
from jsvar.engine.weights import Weights, WeightStore, capacity_for
from jsvar.runs.model import read_model
from jsvar.runs.preparation import prepare
from jsvar.runs.spec import Spec
from jsvar.support.events import Event, ignore

SECONDS = 60.0
_WARM_SECONDS, _MEASURED_SECONDS = 12.0, 20.0


def searching(config: Path, workers: int) -> tuple[float, float]:
    """The seconds of a search that its time limit ends, and its candidates a second.

    Each worker keeps to one core. The leader and the scheduler get no core of their own.
    """
    cores = sorted(os.sched_getaffinity(0))
    options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        for core, pid in zip(cores, client.run(os.getpid).values(), strict=False):
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), {core})
        jsvar.run(config, draws=3000, client=client)  # so that every worker has compiled
        return _searched(config, client)


def _searched(config: Path, client: Client) -> tuple[float, float]:
    with computing(), of_client(client) as ours:
        prepared = prepare(read_model(Spec.of(config)))
        store, spent = WeightStore(0, capacity_for(10**6)), [0.0]
        with (
            rounds.pool_for(ours, prepared.sampler, prepared.problem.full, 0) as shared,
            prepared.workers() as workers,
        ):
            given = store, 10**6, SECONDS, threading.Event(), lambda _, s: spent.append(s), ignore
            search.search(shared, workers, *given)
    return spent[-1], store.candidates / spent[-1]


class Simulated:
    """A device that takes its time and no core. Each candidate is admissible."""

    compile_seconds, settled = 0.0, True

    def __init__(self, rate: float) -> None:
        self.rate, self.grain = rate, max(int(rate / 50), 1)

    def weigh(self, indices: np.ndarray) -> Weights:
        ends = time.perf_counter() + len(indices) / self.rate
        logs = np.random.default_rng(int(indices[0])).standard_normal(len(indices))
        time.sleep(max(ends - time.perf_counter(), 0))
        return Weights(indices, 2 * logs)

    def reproduces(self, samples: list[Weights]) -> list[bool]:
        return [True] * len(samples)


@contextlib.contextmanager
def _simulated(count: int) -> Iterator[own.Leader]:
    """jsvar's own cluster under TLS, with all its workers in one other process."""
    leader = own.Leader(launchers.given("127.0.0.1:61999", count + 1, 0), lambda text: None)
    line = [sys.executable, "-m", "speed.clusters", str(count)]
    others = subprocess.Popen(line, cwd=Path(__file__).parents[1])
    try:
        while len(leader.cluster.members()) < count:
            time.sleep(0.1)
        yield leader
    finally:
        others.kill()
        leader.dismiss(0, linger=False)


def leading(count: int, rate: float) -> tuple[float, float, float]:
    """The weights booked over those that the devices could give, the cores that the leader and its
    scheduler use, and the tasks a second. The leader has such a device too."""
    marks: list[tuple[float, float, int, int]] = []
    store, stop = WeightStore(0, capacity_for(100_000)), threading.Event()
    with _simulated(count) as leader:
        scheduler = leader._scheduler  # noqa: SLF001

        def observe(_: Event) -> None:
            tasks = scheduler.n_tasks
            marks.append((time.perf_counter(), time.process_time(), store.candidates, tasks))

        with pool.Pool(leader.cluster, lambda _: Simulated(rate), 2) as shared:
            seconds = _WARM_SECONDS + _MEASURED_SECONDS
            search.search(
                shared, Simulated(rate), store, None, seconds, stop, lambda *_: None, observe
            )
    steady = np.array([mark for mark in marks if mark[0] > marks[-1][0] - _MEASURED_SECONDS])
    cores, weights, tasks = np.polyfit(steady[:, 0] - steady[0, 0], steady[:, 1:], 1)[0]
    return weights / (rate * (count + 1)), cores, tasks


async def _serve(count: int) -> None:
    own._configure()  # noqa: SLF001
    options = {"host": "127.0.0.1", "nthreads": 1, "memory_limit": 0, "security": security()}
    for _ in range(count):
        await Worker("tls://127.0.0.1:61999", dashboard_address="127.0.0.1:0", **options)
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve(int(sys.argv[1])))
