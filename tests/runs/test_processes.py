"""Real processes, on loopback: layouts, signals, kills, and callers that have no business there."""

import contextlib
import signal
import socket
import ssl
import time

import numpy as np
import psutil
import pytest

import jsvar
from tests.fixtures.processes import DRAWS, ends, free_port, place, until

KILL = signal.SIGKILL


def test_kills_signals_and_layouts_all_lead_to_the_unbroken_run(start, check_same, tmp_path):
    ends(start(tmp_path, "--devices", 1, call=3, signal=KILL), -KILL)
    assert (tmp_path / "checkpoint.npz").exists()
    ends(start(tmp_path, file="checkpoint.npz", call=2, signal=KILL), -KILL)
    assert "Interrupted" in ends(start(tmp_path, call=1, signal=signal.SIGINT), 3)
    assert 0 < jsvar.load(tmp_path).summary["draws"] < DRAWS
    ends(start(tmp_path, "--devices", 1, file="irf.csv", call=1, signal=KILL), -KILL)
    ends(start(tmp_path, "--devices", 1), 0)
    assert check_same(tmp_path)["threads"] == 1


def test_a_run_on_one_machine_opens_no_socket(start, tmp_path):
    process = start(tmp_path / "out", call=1, sign=tmp_path / "searching", held=tmp_path / "go")
    until((tmp_path / "searching").exists, process)
    assert psutil.Process(process.pid).net_connections("all") == []
    (tmp_path / "go").touch()
    ends(process, 0)


@pytest.mark.slow
def test_two_devices_give_the_same_draws(start, check_same, tmp_path):
    ends(start(tmp_path, "--devices", 2, "--method", "rwz"), 0)
    assert check_same(tmp_path)["count"] == 2


@pytest.mark.parametrize(
    ("number", "status"),
    [(KILL, -KILL), pytest.param(signal.SIGTERM, 3, marks=pytest.mark.slow)],
    ids=["killed", "pre-empted"],
)
def test_a_lost_worker_costs_only_its_tasks(start, check_same, tmp_path, number, status):
    out, address, sign = tmp_path / "out", f"127.0.0.1:{free_port()}", tmp_path / "sign"
    leader = start(out, *place(address, 0), "--devices", 1, held=sign)
    follower = start(out, *place(address, 1), "--devices", 2, call=3, signal=number, sign=sign)
    assert "Median responses" not in ends(follower, status)
    assert "Median responses" in ends(leader, 0)
    used = check_same(out)
    assert used["processes"] == 2 and [each["count"] for each in used["each_process"]] == [1, 2]
    assert used["each_process"][1]["candidates"] > 0


def test_callers_without_the_key_or_the_model_are_turned_away(start, check_same, tmp_path):
    out, port, go = tmp_path / "out", free_port(), tmp_path / "go"
    leader = start(out, *place(f"127.0.0.1:{port}", 0), held=go)
    flags = place(f"127.0.0.1:{port}", 1)
    ends(start(out, *flags, environment={"JSVAR_KEY": tmp_path / "other.pem"}), 2, "another key")
    ends(start(out, *flags, "--seed", 5), 2, "differs from that of process 0 in seed")

    keyless = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    keyless.check_hostname, keyless.verify_mode = False, ssl.CERT_NONE
    heard, caller = b"", socket.create_connection(("127.0.0.1", port))
    with contextlib.suppress(OSError), keyless.wrap_socket(caller) as caller:
        heard = caller.recv(1)  # Dask would begin with its own handshake
    assert heard == b""
    with contextlib.ExitStack() as callers:
        for junk in [b"GET / HTTP/1.1\r\n\r\n", np.random.default_rng(0).bytes(999), *[b""] * 600]:
            callers.enter_context(socket.create_connection(("127.0.0.1", port))).sendall(junk)
        until(lambda: psutil.Process(leader.pid).num_fds() < 200, leader)
        go.touch()
        ends(leader, 0, "Process 1 takes no part")
    assert check_same(out)["processes"] == 1 and jsvar.load(out).summary["warnings"][1:] == []


@pytest.mark.slow
def test_a_dead_leader_ends_the_others_and_the_same_commands_resume(start, check_same, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    working, go = (tmp_path.with_suffix(name) for name in (".working", ".go"))
    leader = start(tmp_path, *place(address, 0), call=1, held=go)
    follower = start(tmp_path, *place(address, 1), call=1, sign=working, held=go)
    until(lambda: working.exists() and (tmp_path / "checkpoint.npz").exists(), leader, follower)
    leader.kill()
    ends(leader, -KILL)
    go.touch()
    ends(follower, 3, "Process 0 has ended")
    for process in [start(tmp_path, *place(address, rank)) for rank in (0, 1)]:
        ends(process, 0)
    assert check_same(tmp_path)["processes"] == 2
    for process in [start(tmp_path, *place(address, rank)) for rank in (0, 1)]:
        ends(process, 0)  # although the leader has nothing left to do


@pytest.mark.slow
def test_the_others_learn_of_the_leader_s_bad_input_and_it_of_theirs(start, tmp_path):
    address, absent = f"127.0.0.1:{free_port()}", ["--data", "absent.csv"]
    leader = start(tmp_path / "out", *place(address, 0), *absent)
    ends(start(tmp_path / "out", *place(address, 1)), 2, "process 0 says: absent.csv")
    ends(leader, 2, "absent.csv")
    assert not (tmp_path / "out").exists()
    leader = start(tmp_path / "out", *place(address, 0), assembly=100)
    ends(start(tmp_path / "out", *place(address, 1), *absent), 2, "absent.csv")
    ends(leader, 0, "Process 1 takes no part: absent.csv")


@pytest.mark.slow
def test_two_slurm_jobs_with_one_port_keep_to_themselves(start, check_same, tmp_path):
    go, slurm = tmp_path / "go", {"SLURM_STEP_NODELIST": "here", "SLURM_NTASKS": 2}
    processes, signs = [], []
    for job in (77, 77 + 4096):
        signs.append(tmp_path / f"{job}.sign")
        for rank, plan in enumerate([{"held": go}, {"call": 1, "sign": signs[-1], "held": go}]):
            own = slurm | {"SLURM_JOB_ID": job, "SLURM_PROCID": rank, "SLURM_LOCALID": rank}
            flags = "--distributed", "--method", "rwz"
            processes.append(start(tmp_path / str(job), *flags, environment=own, **plan))
    until(lambda: all(sign.exists() for sign in signs), *processes)
    go.touch()
    for process in processes:
        ends(process, 0)
    assert [check_same(tmp_path / str(job))["processes"] for job in (77, 4173)] == [2, 2]


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_no_draw(start, common_config, tmp_path):
    """Each comes soon after a new checkpoint, and hits a lone process or the leader of two."""
    random, path = np.random.default_rng(0), tmp_path / "checkpoint.npz"
    draws, written = ["--draws", 250_000], lambda: path.exists() and path.stat().st_mtime_ns
    unbroken = jsvar.run(common_config, draws=draws[1], method="rwz")
    longest = unbroken.summary["seconds"]["search"] / 50  # so that no machine is done too soon
    for kill in range(20):
        before, address = written(), f"127.0.0.1:{free_port()}"
        places = [place(address, rank) for rank in (0, 1)] if kill % 2 else [["--method", "rwz"]]
        processes = [start(tmp_path, *flags, *draws, pause=0.01) for flags in places]
        until(lambda before=before: written() != before, *processes)
        time.sleep(random.uniform(0, longest))
        processes[0].kill()
        for process, status in zip(processes, (-KILL, 3), strict=False):
            ends(process, status)
    ends(start(tmp_path, "--method", "rwz", *draws), 0)
    result = jsvar.load(tmp_path)
    assert result.summary["candidates"] == unbroken.summary["candidates"]
    np.testing.assert_allclose(result.irf, unbroken.irf, rtol=0, atol=1e-10)
