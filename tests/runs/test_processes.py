"""Real processes, on loopback: layouts, signals and kills."""

import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import jsvar

# The command line, with a checkpoint after each short round. It sends itself a signal just before
# a function's nth call, so that the moment is the same on every machine.
DOOMED = """
import os, sys
import jsvar.cli
from jsvar.engine import search, workers
from jsvar.engine.cluster import links
links.PULSE_SECONDS, links.SILENT_PULSES = 0.1, 50
search.CHECKPOINT_SECONDS = search.ROUND_SECONDS = 0
moment, calls, number = sys.argv[1], [int(sys.argv[2])], int(sys.argv[3])
owner = {"weigh": workers.Workers, "replace": os}[moment]
real = getattr(owner, moment)
def counted(*arguments):
    if moment == "weigh" or str(arguments[1]).endswith(sys.argv[4]):
        calls[0] -= 1
        if calls[0] == 0:
            os.kill(os.getpid(), number)
    return real(*arguments)
setattr(owner, moment, counted)
sys.exit(jsvar.cli.main(sys.argv[5:]))
"""
DRAWS = 12_000


@pytest.fixture(scope="module")
def start(common_config, tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "TF_CPP_MIN_LOG_LEVEL": "3"}
    started = []

    def start(out, *flags, doom=None):
        program = ["-c", DOOMED, *map(str, doom)] if doom else ["-m", "jsvar"]
        arguments = ["run", common_config, "--out", out, "--draws", DRAWS, *flags]
        line = [sys.executable, *program, *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        started.append(subprocess.Popen(line, env=environment, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture(scope="module")
def check_same(common_config):
    def check(out):
        result = jsvar.load(out)
        unbroken = jsvar.run(common_config, draws=DRAWS, method=result.summary["method"])
        assert result.summary["candidates"] == unbroken.summary["candidates"]
        np.testing.assert_allclose(result.irf, unbroken.irf, rtol=0, atol=1e-10)
        return result.summary["devices"]

    return check


def ends(process, status, saying=""):
    printed, error = process.communicate(timeout=300)
    assert process.returncode == status, error
    assert "Traceback" not in error and saying in error
    return printed


def pair(start, out, doom=None, leader_s=None, more=(), both=()):
    """Two processes, with one device and with two."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--num-processes", 2]
    flags += [*both, "--method", "rwz", "--process-id"]
    spared = ("weigh", 0, 0, "") if doom or leader_s else None
    leader = start(out, *flags, 0, "--devices", 1, doom=leader_s or spared)
    return leader, start(out, *flags, 1, "--devices", 2, *more, doom=doom or spared)


def test_kills_signals_and_layouts_all_lead_to_the_unbroken_run(start, check_same, tmp_path):
    kill = signal.SIGKILL.value
    ends(start(tmp_path, "--devices", 1, doom=("weigh", 3, kill, "")), -kill)
    assert (tmp_path / "checkpoint.npz").exists()
    ends(start(tmp_path, doom=("replace", 2, kill, "checkpoint.npz")), -kill)
    assert "Interrupted" in ends(start(tmp_path, doom=("weigh", 1, signal.SIGINT.value, "")), 3)
    assert 0 < jsvar.load(tmp_path).summary["draws"] < DRAWS
    ends(start(tmp_path, "--devices", 1, doom=("replace", 1, kill, "irf.csv")), -kill)
    ends(start(tmp_path, "--devices", 1), 0)
    assert check_same(tmp_path)["threads"] == 1


@pytest.mark.slow
def test_two_devices_give_the_same_draws(start, check_same, tmp_path):
    ends(start(tmp_path, "--devices", 2, "--method", "rwz"), 0)
    assert check_same(tmp_path)["count"] == 2


def test_two_processes_give_the_same_draws_after_losing_one(start, check_same, tmp_path):
    leader, follower = pair(start, tmp_path, ("weigh", 4, signal.SIGKILL.value, ""))
    ends(follower, -signal.SIGKILL)
    ends(leader, 3, "process 1 has ended")
    assert (tmp_path / "checkpoint.npz").exists()

    leader, follower = pair(start, tmp_path, ("weigh", 2, signal.SIGTERM.value, ""))
    assert "Interrupted" in ends(leader, 3)
    ends(follower, 3)

    leader, follower = pair(start, tmp_path)
    assert "Median responses" in ends(leader, 0)
    assert "Median responses" not in ends(follower, 0)
    used = check_same(tmp_path)
    assert used["processes"] == 2
    assert [each["count"] for each in used["each_process"]] == [1, 2]


@pytest.mark.slow
def test_a_frozen_process_times_out_and_a_dead_leader_ends_the_others(start, tmp_path):
    leader, follower = pair(start, tmp_path, ("weigh", 3, signal.SIGSTOP.value, ""))
    ends(leader, 3, "process 1 has been silent for 5 seconds")
    assert (tmp_path / "checkpoint.npz").exists()
    follower.send_signal(signal.SIGCONT)
    ends(follower, 3)

    leader, follower = pair(start, tmp_path, leader_s=("weigh", 2, signal.SIGKILL.value, ""))
    ends(follower, 3, "process 0 has ended")


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--seed", 5], "in seed"), (["--data", "absent.csv"], "absent.csv")]
)
def test_every_process_names_what_one_of_them_got_wrong(start, tmp_path, flags, cause):
    for process in pair(start, tmp_path / "out", more=flags):
        ends(process, 2, cause)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_no_draw(start, common_config, tmp_path):
    """Each comes soon after a new checkpoint, and hits a lone process or either of two."""
    random, path, spared = (
        np.random.default_rng(0),
        tmp_path / "checkpoint.npz",
        ("weigh", 0, 0, ""),
    )
    draws, written = ["--draws", 250_000], lambda: path.exists() and path.stat().st_mtime_ns
    unbroken = jsvar.run(common_config, draws=draws[1], method="rwz")
    longest = unbroken.summary["seconds"]["search"] / 50  # so that no machine is done too soon
    for kill in range(20):
        before = written()
        if kill % 2:
            processes = pair(start, tmp_path, spared, both=draws)
        else:
            processes = [start(tmp_path, "--method", "rwz", *draws, doom=spared)]
        while written() == before:
            assert processes[0].poll() is None
            time.sleep(0.002)
        time.sleep(random.uniform(0, longest))
        victim = processes[random.integers(len(processes))]
        victim.kill()
        for process in processes:
            ends(process, -signal.SIGKILL if process is victim else 3)
    ends(start(tmp_path, "--method", "rwz", *draws), 0)
    result = jsvar.load(tmp_path)
    assert result.summary["candidates"] == unbroken.summary["candidates"]
    np.testing.assert_allclose(result.irf, unbroken.irf, rtol=0, atol=1e-10)
