"""Real processes, on loopback: layouts, signals and kills."""

import os
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import jsvar

# The command line, with a checkpoint after each short round. It sends itself a signal just before
# a function's nth call, so that the moment is the same on every machine.
DOOMED = """
import os, sys
import jsvar.cli
from jsvar.engine import hosts, search
search.CHECKPOINT_SECONDS = search.ROUND_SECONDS = 0
moment, calls, number = sys.argv[1], [int(sys.argv[2])], int(sys.argv[3])
owner = {"weigh": hosts.Hosts, "replace": os}[moment]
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


def ends(process, status):
    printed, error = process.communicate(timeout=300)
    assert process.returncode == status, error
    assert "Traceback" not in error
    return printed


def pair(start, out, doom=None):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = ["--coordinator", f"127.0.0.1:{probe.getsockname()[1]}", "--num-processes", 2]
    flags += ["--method", "rwz", "--devices", 1, "--process-id"]
    return start(out, *flags, 0, doom=doom and ("weigh", 0, 0, "")), start(
        out, *flags, 1, doom=doom
    )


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


def test_two_devices_give_the_same_draws(start, check_same, tmp_path):
    ends(start(tmp_path, "--devices", 2, "--method", "rwz"), 0)
    assert check_same(tmp_path)["count"] == 2


def test_two_processes_give_the_same_draws_after_losing_one(start, check_same, tmp_path):
    leader, follower = pair(start, tmp_path, ("weigh", 4, signal.SIGKILL.value, ""))
    ends(follower, -signal.SIGKILL)
    ends(leader, 3)
    assert (tmp_path / "checkpoint.npz").exists()

    leader, follower = pair(start, tmp_path, ("weigh", 2, signal.SIGTERM.value, ""))
    assert "Interrupted" in ends(leader, 3)
    ends(follower, 3)

    leader, follower = pair(start, tmp_path)
    assert "Median responses" in ends(leader, 0)
    assert "Median responses" not in ends(follower, 0)
    assert check_same(tmp_path)["processes"] == 2
