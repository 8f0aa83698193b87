"""Choosing devices, naming them, and `jsvar doctor`."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import jsvar
from jsvar.backend.platforms import on_cpu
from jsvar.cli import doctor
from jsvar.engine.workers import Workers

# With four devices, it prints those that each call compiled for, and those that it reports.
CHOICES = """
import sys, jax, numpy as np, jsvar
from jsvar.backend.compiling import Kernel
jax.config.update("jax_num_cpu_devices", 4)
d, used, real, results = jax.devices(), set(), Kernel.__call__, []
Kernel.__call__ = lambda self, *x: used.add(self._device.id) or real(self, *x)
def show(**options):
    used.clear()
    results.append(jsvar.run(sys.argv[1], method="rwz", draws=2000, **options))
    print(sorted(used), results[-1].summary["devices"]["count"])
    np.testing.assert_allclose(results[-1].irf, results[0].irf, rtol=0, atol=1e-10)
show(devices=2)
show(devices=[d[3], d[1]])
with jax.default_device(d[3]):
    show()
    show(devices=[d[1]])
"""


def test_python_keeps_to_the_devices_that_it_is_given(config):
    done = subprocess.run([sys.executable, "-c", CHOICES, config], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[0, 1] 2", "[1, 3] 2", "[3] 1", "[1] 1"], done.stderr


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        (0, "from 1"),
        (True, "from 1"),
        (99, "99 devices were asked for"),
        ("gpu", "a count or a list"),
        (1.5, "a count or a list"),
        ([], "a count or a list"),
        ([0, 1], "a count or a list"),
        (lambda: jax.devices()[:1] * 2, "must differ"),
    ],
)
def test_bad_devices_are_refused(choice, cause):
    posterior = jsvar.from_draws([np.eye(2)], np.zeros((1, 3, 2)), variables=["a", "b"])
    with pytest.raises(jsvar.InputError, match=cause):
        jsvar.identify(
            posterior, {"s": ["a > 0"]}, devices=choice() if callable(choice) else choice
        )


def test_analysis_follows_the_default_device(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.default_device(jax.devices("cpu")[0]):
        assert on_cpu()


def test_a_gpu_plugin_that_fails_to_load_is_not_passed_over(config, tmp_path):
    plugin = tmp_path / "site" / "jax_plugins" / "xla_cuda99"
    plugin.mkdir(parents=True)
    (plugin / "__init__.py").write_text("def initialize():\n    pass\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}

    def run(out, *flags):
        line = [sys.executable, "-m", "jsvar", "run", config, "--out", tmp_path / out, *flags]
        return subprocess.run(line, env=environment, capture_output=True, text=True)

    done = run("a")
    assert done.returncode == 0 and "Running on CPU" in done.stderr and "Devices" in done.stdout
    assert "xla_cuda99" in done.stderr
    assert "this run uses the CPU" in jsvar.load(tmp_path / "a").summary["warnings"][0]
    assert "Warning" not in run("b", "--platform", "cpu").stderr
    done = run("c", "--platform", "gpu")
    assert done.returncode == 2 and "A GPU was asked for" in done.stderr
    assert not (tmp_path / "c").exists()


def test_the_doctor_passes_a_sound_device_and_times_it(command, monkeypatch):
    sizes = {"SECONDS": 0.05, "VARIABLES": 5, "LAGS": 1, "SHOCKS": 2, "SIGNS": 7, "RANKINGS": 1}
    for name, value in sizes.items():
        monkeypatch.setattr(doctor, name, value)
    status, printed, _ = command("doctor")
    assert status == 0 and "(cpu): passed" in printed
    rows = [line.split() for line in printed.splitlines() if line.startswith(("  seq", "  cmy"))]
    assert [(row[0], row[2]) for row in rows] == [("sequential", "1.0"), ("cmy", "1.0")]


@pytest.mark.parametrize(
    ("name", "fault", "said"),
    [
        ("weigh", lambda found: found._replace(logs=found.logs + 0.05), "probability"),
        ("propose", lambda found: found._replace(rotation=np.float32(found.rotation)), "float64"),
    ],
)
def test_the_doctor_fails_a_faulty_device(command, monkeypatch, name, fault, said):
    real = getattr(Workers, name)
    monkeypatch.setattr(Workers, name, lambda *given, **named: fault(real(*given, **named)))
    status, printed, _ = command("doctor")
    assert status == 1 and "FAILED" in printed and said in printed
