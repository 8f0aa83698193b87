"""Processes' places, links and shares, with threads for processes, on loopback."""

import math
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar import InputError
from jsvar.engine import search
from jsvar.engine.cluster import hosts, launchers, links, rounds
from jsvar.engine.weights import WeightStore, capacity_for
from jsvar.support.events import ignore
from tests.engine.test_search import Lognormal, answer, searched

SLURM = {"SLURM_JOB_ID": "4097", "SLURM_NTASKS": "8", "SLURM_PROCID": "5", "SLURM_LOCALID": "1"}
MPI = {f"OMPI_COMM_WORLD_{k}": v for k, v in {"SIZE": "8", "RANK": "5", "LOCAL_RANK": "1"}.items()}


def launched(monkeypatch, **environment):
    monkeypatch.setattr(launchers.os, "environ", environment)
    return launchers.launched()


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("a1,b2", "a1"), ("gpu[007-009,012],big", "gpu007"), ("r[2,4]n[01-03]", "r2n01")],
)
def test_slurm_s_first_node_leads(monkeypatch, nodes, first):
    place = launched(monkeypatch, SLURM_STEP_NODELIST=nodes, **SLURM)
    assert place == (8, 5, (first, 61441), ("", 61441), "1")


@pytest.mark.parametrize(
    ("uri", "host"),
    [("7.0;tcp://10.0.0.1,10.1.0.1:349", "10.0.0.1"), ("7.0;tcp6://[fd::1]:9", "fd::1")],
)
def test_mpirun_s_host_leads_even_within_slurm(monkeypatch, uri, host):
    place = launched(monkeypatch, OMPI_MCA_orte_hnp_uri=uri, SLURM_STEP_NODELIST="n", **MPI)
    assert (place.size, place.rank, place.leader[0], place.gpus) == (8, 5, host, "1")


def test_one_node_keeps_to_loopback_and_jax_s_variables_hold(monkeypatch):
    alone = SLURM | {"SLURM_STEP_NODELIST": "n1"}
    assert launched(monkeypatch, **alone)[2:4] == (("127.0.0.1", 61441),) * 2
    assert launched(monkeypatch, **alone, JAX_COORDINATOR_PORT="7").leader == ("127.0.0.1", 7)
    assert launched(monkeypatch, **alone, CUDA_VISIBLE_DEVICES="3").gpus is None
    named = {"JAX_COORDINATOR_ADDRESS": "h:1", "JAX_COORDINATOR_BIND_ADDRESS": "[::1]:1"}
    place = launched(monkeypatch, **alone, **named, JAX_LOCAL_DEVICE_IDS="2,3")
    assert place[2:] == (("h", 1), ("::1", 1), "2,3")


def test_no_launcher_is_refused(monkeypatch):
    with pytest.raises(InputError, match="neither srun nor mpirun"):
        launched(monkeypatch)
    with pytest.raises(InputError, match="SLURM_NTASKS"):
        launched(monkeypatch, SLURM_STEP_NODELIST="n")


@given(st.lists(st.tuples(st.floats(10, 1e6), st.integers(1, 4096)), min_size=1, max_size=6))
def test_shares_end_together_to_within_a_grain(processes):
    rates, grains = map(np.array, zip(*processes, strict=True))
    counts = rounds.shares(rates, grains, 0.5, math.inf)
    assert (counts % grains == 0).all() and (counts > 0).all()
    uncapped = counts + grains <= rounds.LARGEST_PART
    assert ((counts + grains) / rates >= ((counts - grains) / rates).max())[uncapped].all()


class Paced(Lognormal):
    """It reports that a candidate takes this long."""

    def __init__(self, seconds, shift=0.0, **options):
        super().__init__(**options)
        self.seconds, self.shift, self.weighed = seconds, shift, 0

    def weigh(self, indices):
        self.weighed += len(indices)
        self.compile_seconds -= self.seconds * len(indices)
        found = super().weigh(indices)
        return found._replace(logs=found.logs + self.shift)

    def reproduces(self, samples):
        return [np.allclose(Lognormal.weigh(self, s.indices).logs, s.logs) for s in samples]


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def follow(place, workers):
    joined = hosts.connect(place)
    try:
        rounds.serve(joined, workers, threading.Event())
    except hosts.Dismissed as end:
        return end.status, end.reason
    finally:
        joined.links[0].close()


def together(address, crew, draws):
    places = [launchers.given(address, len(crew), rank) for rank in range(len(crew))]
    store = WeightStore(0, capacity_for(draws))
    with ThreadPoolExecutor(len(crew)) as threads:
        threads.map(follow, places[1:], crew[1:])
        leader = hosts.connect(places[0])
        try:
            search.search(
                leader, crew[0], store, draws, 1e9, threading.Event(), lambda *_: None, ignore
            )
        finally:
            leader.dismiss(0)
    return store


def test_unlike_processes_share_by_speed_and_give_the_same_draws(address, monkeypatch):
    monkeypatch.setattr(search, "ROUND_SECONDS", 100)
    crew = [Paced(0.04, grain=64), Paced(0.01, grain=100), Paced(0.08, grain=16)]
    shared = together(address, crew, 20_000)
    assert answer(shared, 20_000) == answer(searched(Lognormal(), 20_000)[0], 20_000)
    weighed = np.array([each.weighed for each in crew])
    np.testing.assert_allclose(weighed / weighed.sum(), np.array([2, 8, 1]) / 11, rtol=0.1)


def test_a_process_with_other_candidates_is_refused(address):
    with pytest.raises(InputError, match="process 2 come out differently"):
        together(address, [Paced(0), Paced(0), Paced(0, shift=0.1)], 100)


def test_a_stray_caller_is_ignored_and_a_wrong_count_is_named(address):
    with ThreadPoolExecutor(2) as threads:
        leader = threads.submit(hosts.connect, place := launchers.given(address, 2, 0))
        while (stray := socket.socket()).connect_ex(place.leader):
            stray.close()
            time.sleep(0.01)
        with stray:
            stray.sendall(b"GET / HTTP/1.1\r\n\r\n")
            status, reason = follow(launchers.given(address, 3, 1), Lognormal())
        assert status == 2 and "expects 3 processes" in reason
        with pytest.raises(InputError, match="expects 3 processes"):
            leader.result()


@pytest.mark.parametrize(("rank", "said"), [(0, "process 1 to join at"), (1, "process 0 at")])
def test_joining_times_out(address, monkeypatch, rank, said):
    monkeypatch.setattr(hosts, "JOIN_SECONDS", 0.5)
    monkeypatch.setattr(hosts, "_QUIET_SECONDS", 0)
    told = []
    with pytest.raises(links.LostProcess, match=f"{said} {address}"):
        hosts.connect(launchers.given(address, 2, rank), told.append)
    assert len(told) == 1 and said in told[0]
