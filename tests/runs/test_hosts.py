"""Real processes on three hosts, which are network namespaces joined to the first by veth pairs."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest

from tests.fixtures.processes import ends, place, until

pytestmark = pytest.mark.slow
IMPATIENT = {"SILENT_SECONDS": 12, "REACH_SECONDS": 4}


def ip(*arguments):
    subprocess.run(["ip", *map(str, arguments)], check=True)


@pytest.fixture
def hosts():
    """Their names. Host i > 0 is 10.9.i.2, and knows host 0 as 10.9.i.1. Nothing leads outside."""
    names = [f"jsvar-{os.getpid()}-{i}" for i in range(3)]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]]).returncode:
        pytest.skip("needs iproute2, and root")
    try:
        ip("-n", names[0], "link", "set", "lo", "up")
        for i, name in enumerate(names[1:], 1):
            ip("netns", "add", name)
            ip("-n", name, "link", "set", "lo", "up")
            ip(
                "-n",
                name,
                "link",
                "add",
                "out",
                "type",
                "veth",
                "peer",
                f"to{i}",
                "netns",
                names[0],
            )
            for host, link, end in ((names[0], f"to{i}", 1), (name, "out", 2)):
                ip("-n", host, "address", "add", f"10.9.{i}.{end}/24", "dev", link)
                ip("-n", host, "link", "set", link, "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@pytest.fixture
def on(hosts, start, tmp_path):
    """Start process i on host i. Each host has its own copy of the key."""
    from jsvar.engine.cluster import key

    key.security()

    def call(i, count=2, environment=(), **plan):
        copy = shutil.copy2(key.location(), tmp_path / f"key{i}.pem")
        address = f"10.9.{i}.1:7777" if i else "0.0.0.0:7777"
        own = {"before": ["ip", "netns", "exec", hosts[i]], "own": IMPATIENT} | plan
        settings = {"JSVAR_KEY": copy, **dict(environment)}
        return start(tmp_path / "out", *place(address, i, count), environment=settings, **own)

    return call


def listening(process):
    """From its own sockets, in its own namespace."""
    sockets = {os.readlink(fd.path) for fd in os.scandir(f"/proc/{process.pid}/fd")}
    found = []
    for kind in ("tcp", "tcp6", "udp", "udp6"):
        with open(f"/proc/{process.pid}/net/{kind}") as table:
            for row in map(str.split, table.readlines()[1:]):
                if f"socket:[{row[9]}]" in sockets and (row[3] == "0A" or "udp" in kind):
                    host, port = row[1].split(":")
                    found.append((".".join(map(str, bytes.fromhex(host)[::-1])), int(port, 16)))
    return [each for each in found if each[0] != "127.0.0.1"]


def test_a_kill_and_a_freeze(on, check_same, tmp_path):
    killed, frozen = tmp_path / "killed", tmp_path / "frozen"
    leader = on(0, 3, held=tmp_path / "go")
    first = on(1, 3, call=2, sign=killed, signal=signal.SIGKILL)
    second = on(2, 3, call=2, sign=frozen, signal=signal.SIGSTOP)
    until(lambda: killed.exists() and frozen.exists(), leader)
    (tmp_path / "go").touch()
    ends(leader, 0, "process 1 has left")
    ends(first, -signal.SIGKILL)
    assert psutil.Process(second.pid).status() == psutil.STATUS_STOPPED
    second.send_signal(signal.SIGCONT)
    assert second.wait() in (0, 3)  # the news of the end may have been waiting for it
    assert check_same(tmp_path / "out")["processes"] == 3


def test_a_late_join_and_the_ports_that_are_open(on, check_same, tmp_path):
    searching, joined, go = (tmp_path / name for name in ("searching", "joined", "go"))
    leader = on(0, assembly=0, call=2, sign=searching, held=go)
    until(searching.exists, leader)
    late = on(1, environment={"JSVAR_WORKER_PORTS": "9000:9100"}, call=2, sign=joined, held=go)
    until(joined.exists, leader, late)
    assert listening(leader) == [("0.0.0.0", 7777)] and listening(late) == [("10.9.1.2", 9000)]
    go.touch()
    ends(leader, 0)
    ends(late, 0)
    assert check_same(tmp_path / "out")["each_process"][1]["candidates"] > 0


@pytest.mark.parametrize("mended", [False, True])
def test_a_cut_link(on, hosts, check_same, tmp_path, mended):
    working, cut, go = (tmp_path / name for name in ("working", "cut", "go"))
    leader = on(0, held=go)
    follower = on(
        1, call=2, sign=working, held=cut, own=IMPATIENT | {"JOIN_SECONDS": 8 + 60 * mended}
    )
    until(working.exists, leader, follower)
    ip("-n", hosts[0], "link", "set", "to1", "down")
    cut.touch()
    if mended:
        until(lambda: not listening(follower), leader, follower)
        ip("-n", hosts[0], "link", "set", "to1", "up")
        until(lambda: listening(follower), leader, follower)
    go.touch()
    ends(leader, 0)
    ends(follower, 0 if mended else 3)
    check_same(tmp_path / "out")


def test_a_worker_that_can_t_be_reached_says_so(on, hosts, check_same, tmp_path):
    ip("-n", hosts[0], "rule", "add", "ipproto", "tcp", "dport", "9000-9100", "blackhole")
    leader = on(0, held=tmp_path / "go", assembly=0)
    ends(on(1, environment={"JSVAR_WORKER_PORTS": "9000:9100"}), 2, "can't reach it at")
    follower = on(1, environment={"JSVAR_WORKER_PORTS": "9200"}, call=2, sign=tmp_path / "go")
    ends(leader, 0)
    ends(follower, 0)
    assert check_same(tmp_path / "out")["processes"] == 2
