"""Locks on a file system that has none of its own."""

import errno
import os
import subprocess
import sys
import warnings

import pytest

import jsvar
from jsvar.engine.workers import Workers
from jsvar.support import locks

fcntl = pytest.importorskip("fcntl")
HOLDER = """
import os, socket, sys, pathlib
from jsvar.support import locks
locks.LEASE_SECONDS, locks.TOUCH_SECONDS = 2.0, 0.1
if sys.argv[2] == "far":
    socket.gethostname = lambda: "another-node"
with locks.locked(pathlib.Path(sys.argv[1])) as had:
    print(bool(had), flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    monkeypatch.setattr(locks, "TOUCH_SECONDS", 0.1)


def had(path):
    with locks.locked(path) as held:
        return bool(held)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_goes_on_with_a_warning(config, tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks.*JSVAR_LOCKS=lease"):
        assert jsvar.run(config, tmp_path / "out", draws=50).summary["complete"]
    assert not list(tmp_path.rglob("*.lease"))
    monkeypatch.setenv("JSVAR_LOCKS", "lease")
    refused = pytest.raises(jsvar.InputError, match="Another run")
    with warnings.catch_warnings(action="error"), locks.locked(tmp_path / "out" / ".lock"), refused:
        jsvar.run(config, tmp_path / "out", draws=60)


@pytest.mark.parametrize("node", ["near", "far"])
def test_a_lease_keeps_others_out_until_its_holder_is_killed(tmp_path, monkeypatch, node):
    monkeypatch.setenv("JSVAR_LOCKS", "lease")
    line = [sys.executable, "-c", HOLDER, tmp_path / "lock", node]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline().strip() == b"True"
        assert not had(tmp_path / "lock")
        holder.kill()
    assert (tmp_path / "lock.lease").exists()
    assert had(tmp_path / "lock")


def test_an_unknown_kind_of_lock_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("JSVAR_LOCKS", "leese")
    with pytest.raises(jsvar.InputError, match='Did you mean "lease"'):
        had(tmp_path / "lock")


@pytest.mark.parametrize("moment", ["weigh", "finish"])
def test_a_run_that_lost_its_lease_writes_nothing_more(config, tmp_path, monkeypatch, moment):
    monkeypatch.setenv("JSVAR_LOCKS", "lease")
    real, out, others = getattr(Workers, moment), tmp_path / "out", []

    def taken_over(*arguments):
        if not others:
            others.append((out / ".lock.lease").unlink())
            jsvar.run(config, out, draws=30, seed=2, overwrite=True)
        return real(*arguments)

    monkeypatch.setattr(Workers, moment, taken_over)
    with pytest.raises(jsvar.InputError, match="took over"):
        jsvar.run(config, out, draws=50, seed=1)
    assert jsvar.run(config, out, draws=30, seed=2).summary["seed"] == 2
