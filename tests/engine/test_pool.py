"""Sharing work on a Dask cluster within this process, with made-up weights for a sampler."""

import contextlib
import gc
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from hypothesis import given
from hypothesis import strategies as st

from jsvar import InputError
from jsvar.engine import search
from jsvar.engine.cluster import cluster, pool, rounds
from jsvar.engine.weights import Weights, WeightStore, capacity_for
from jsvar.jobs.folder import Folder
from jsvar.jobs.work import Job, work
from jsvar.samplers.contract import Proposal
from jsvar.support.errors import LostCluster
from jsvar.support.events import ignore
from tests.engine.test_search import Lognormal, answer, searched

RELEASED = threading.Event()


class Made(Lognormal):
    """On the worker called 1, it has a fault."""

    def __init__(self, fault=None):
        super().__init__(grain=512)
        self.fault, self.calls = fault and get_worker().name == 1 and fault, 0

    def weigh(self, indices):
        self.calls += 1
        time.sleep(0.02 if not self.fault else 0)
        if self.fault == "freezes" and self.calls == 2:
            RELEASED.wait()
        if self.fault == "raises":
            raise MemoryError("none is left")
        found = super().weigh(indices[: 0 if self.fault == "rejects" else None])
        return found._replace(logs=found.logs + 0.1 * (self.fault == "differs"))

    def reproduces(self, samples):
        return [np.allclose(Lognormal.weigh(self, s.indices).logs, s.logs) for s in samples]

    def propose(self, indices, first_code=True):
        time.sleep(0.02)
        self.calls += 1
        return Proposal(indices[:, None, None] * 2.0, indices * 1.0)


@pytest.fixture
def local(monkeypatch):
    monkeypatch.setattr(search, "ROUND_SECONDS", 0.0)
    monkeypatch.setattr(cluster, "LOOK_SECONDS", 0.05)
    RELEASED.clear()
    options = {"processes": False, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(n_workers=2, silence_logs=50, **options) as made, Client(made) as client:
        yield client
        RELEASED.set()


@contextlib.contextmanager
def pooled(client, fault=None, lanes=0):
    with cluster.of_client(client) as ours, pool.Pool(ours, lambda _: Made(fault), 2) as shared:
        while len(shared.lanes) < lanes:
            time.sleep(0.01)
        yield shared


def shared_search(shared, draws=8000, seconds=1e9, observer=ignore, save=lambda *_: None):
    store, stop = WeightStore(0, capacity_for(draws)), threading.Event()
    ending = search.search(shared, Made(), store, draws, seconds, stop, save, observer)
    if ending == "done":
        assert answer(store, draws) == answer(searched(Lognormal(), draws)[0], draws)
    return ending


def test_all_workers_get_work_and_the_draws_are_those_of_one_process(local):
    with pooled(local, lanes=2) as shared:
        assert shared_search(shared) == "done"
    assert [each["candidates"] > 0 for each in shared.cluster.facts()] == [True, True]


def test_a_frozen_worker_s_tasks_are_done_again(local, monkeypatch):
    monkeypatch.setattr(pool, "OVERDUE_SECONDS", 0.3)
    with pooled(local, "freezes", 2) as shared:
        assert shared_search(shared) == "done" and shared.cluster.warnings == []


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("differs", "come out differently"),
        pytest.param("raises", "MemoryError: none is left", marks=pytest.mark.slow),
    ],
)
def test_a_faulty_worker_is_refused_by_name_and_changes_nothing(local, fault, why):
    with pooled(local, fault, 2) as shared:
        assert shared_search(shared) == "done"
        while not shared.cluster.warnings:
            time.sleep(0.01)
    [warning] = shared.cluster.warnings
    assert 'worker "1" at' in warning and why in warning and len(shared.cluster.facts()) == 1


def test_a_worker_that_rejects_everything_is_found_out(local):
    """If its word was taken before anyone had a weight to try it on, the search must not go on."""
    with pooled(local, "rejects", 2) as shared:
        try:
            assert shared_search(shared) == "done"
        except InputError as error:
            assert "had rejected some" in str(error)
        while not shared.cluster.warnings:
            time.sleep(0.01)
    assert "come out differently" in shared.cluster.warnings[0]


def test_booked_weights_are_freed_without_the_garbage_collector(local):
    gc.collect()
    gc.disable()
    try:
        with pooled(local, lanes=2) as shared:
            shared_search(shared)
            assert sum(type(each) is pool.Task for each in gc.get_objects()) < 10
    finally:
        gc.enable()


def test_workers_leave_and_others_come(local):
    steps = iter([lambda: local.cluster.scale(0), lambda: local.cluster.scale(1)])

    def observer(event):
        if event.done and (step := next(steps, None)):
            step()
            while len(local.nthreads()) != len(local.cluster.worker_spec):
                time.sleep(0.01)

    with pooled(local, lanes=2) as shared:
        assert shared_search(shared, observer=observer) == "done"
    assert shared.cluster.facts()[-1]["candidates"] > 0 and len(shared.cluster.facts()) == 3
    assert shared.cluster.warnings == []


def test_without_a_worker_the_time_runs_out_and_without_a_scheduler_all_is_saved(local):
    local.cluster.scale(0)
    while local.nthreads():
        time.sleep(0.01)
    saved = []
    with pooled(local) as shared:
        assert shared_search(shared, seconds=0.1) == "time"
        with pytest.raises(LostCluster):
            shared_search(shared, observer=lambda _: local.close(), save=lambda *_: saved.append(1))
    assert saved
    with pytest.raises(InputError, match="client is closed"), cluster.of_client(local):
        pass


def test_a_long_replay_is_shared_and_keeps_its_order(local, monkeypatch):
    monkeypatch.setattr(rounds, "SHARED_REPLAY_SECONDS", 0)
    monkeypatch.setattr(rounds, "_LONGEST_ROUND", 0.01)
    indices, own = np.arange(0, 30_000, 3, dtype=np.uint64), Made()
    with pooled(local, lanes=2) as shared:
        rotations, logs = rounds.replayed(shared, own, indices)
    assert (logs == indices).all() and (rotations[:, 0, 0] == 2 * indices).all()
    assert own.calls < 1 + len(indices) // own.grain


def test_a_job_that_ends_its_workers_fails_and_the_others_are_done(local, tmp_path, monkeypatch):
    real = cluster.Member.call

    def call(member, function, *arguments, **options):
        if b"deadly" in b"".join(each for each in arguments if isinstance(each, bytes)):
            raise cluster.LostWorker
        return real(member, function, *arguments, **options)

    monkeypatch.setattr(cluster.Member, "call", call)
    folder, jobs = Folder(tmp_path, "sums"), {name: Job({}, name) for name in ["a", "deadly", "c"]}
    with cluster.of_client(local) as ours:
        do = lambda devices: lambda name, stop: {"status": "done", "by": get_worker().name}  # noqa: E731
        work(folder, jobs, do, lambda: None, ignore, threading.Event(), ours)
    assert [folder.record(name)["status"] for name in jobs] == ["done", "failed", "done"]
    assert "3 workers were lost" in folder.record("deadly")["message"]


def test_a_stopped_job_is_told_so_and_stays_pending(local, tmp_path):
    folder, stop = Folder(tmp_path, "sums"), threading.Event()

    def do(name, abandoned):
        (tmp_path / "begun").touch()
        while not abandoned.is_set():
            time.sleep(0.01)
        (tmp_path / "told").touch()

    def observer(event):
        if (tmp_path / "begun").exists():
            stop.set()

    with cluster.of_client(local) as ours:
        work(folder, {"a": Job({}, "a")}, lambda devices: do, lambda: None, observer, stop, ours)
    while not (tmp_path / "told").exists():
        time.sleep(0.01)
    assert folder.record("a")["status"] == "pending"


@given(st.floats(10, 1e6), st.integers(1, 4096), st.floats(0, 1e7))
def test_a_task_is_whole_grains_for_its_seconds_or_for_what_is_wanted(rate, grain, wanted):
    last = rounds.Part(Weights.join(), 1000, 1000 / rate, grain)
    count = rounds.next_count(last, 0.5, wanted, np.inf)
    assert count % grain == 0 and count > 0 and abs(count - min(rate / 2, wanted)) <= grain
