"""When a kernel is compiled, and when it is reused."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from jsvar.backend import cache, compiling, fingerprint
from jsvar.backend.arrays import size_class
from jsvar.backend.compiling import Effort, Kernel, filtered_xla_log
from jsvar.backend.precision import computing
from jsvar.posteriors.conjugate.triangular import invert_lower

LOWER = np.array([[2.0, 0], [1, 3]])

pytestmark = pytest.mark.usefixtures("own_cache")


def run(function=invert_lower, matrix=LOWER, effort=Effort.QUICK):
    inverse = Kernel(function, [matrix], effort)(matrix)
    np.testing.assert_allclose(np.asarray(inverse) @ matrix, np.eye(len(matrix)), atol=1e-15)


def test_code_comes_from_memory_and_then_from_the_disk_without_tracing(work, capfd):
    settings = dict(jax.config.values)
    run()
    run()
    compiling.forget()
    run()
    assert work == {"lowered": 1, "compiled": 1}
    assert jax.config.values == settings and capfd.readouterr() == ("", "")
    run(matrix=np.eye(3))
    run(effort=Effort.TUNED)
    assert work["compiled"] == 3


@pytest.mark.parametrize(
    ("where", "name", "value"),
    [
        (fingerprint, "_source", lambda: "edited"),
        (fingerprint, "_stamps", list),
        (fingerprint, "_processor", lambda: "another"),
        (jax.version, "__version__", "0.9.99"),
        (cache, "read", lambda key: b"whole, but not code"),
    ],
)
def test_stale_or_foreign_code_is_rebuilt(work, monkeypatch, where, name, value):
    run()
    compiling.forget()
    monkeypatch.setattr(where, name, value)
    run()
    assert work["compiled"] == 2


def test_a_users_function_is_never_stored(own_cache):
    run(lambda matrix: invert_lower(matrix))
    assert not list(own_cache.glob("*"))


def test_an_option_that_a_release_does_not_know_is_left_out():
    kernel = Kernel(invert_lower, [LOWER], Effort.QUICK)
    kernel._options += (("xla_cpu_no_such_option", True),)
    assert np.asarray(kernel(LOWER))[0, 0] == 0.5


def test_only_the_false_alarms_are_held_back(capfd):
    with filtered_xla_log():
        os.write(2, b"Assume version compatibility.\nOut of memory\n")
    os.write(2, b"later\n")
    assert capfd.readouterr().err == "Out of memory\nlater\n"


@given(st.integers(0, 5000), st.integers(1, 32))
def test_a_size_class_holds_its_size_and_wastes_little(size, least):
    padded = size_class(size, least)
    assert size <= padded <= max(2 * least, 1.5 * (size + least))
    assert size_class(padded, least) == padded


def test_stored_code_that_fails_when_it_runs_is_rebuilt(work, monkeypatch):
    def incomplete(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function fusion.4 not found")

    monkeypatch.setattr(Kernel, "_load", lambda _: incomplete)
    run()
    run()
    assert work["compiled"] == 1


def test_nothing_is_stored_beside_jax_s_own_cache(own_cache, tmp_path):
    script = (
        "from tests.backend.test_compiling import run; import sys; "
        "import jax; jax.config.update('jax_compilation_cache_dir', sys.argv[1]); run()"
    )
    subprocess.run(
        [sys.executable, "-c", script, tmp_path], check=True, cwd=Path(__file__).parents[2]
    )
    assert not list(own_cache.glob("*"))


def test_overlapping_calls_give_blas_its_threads_back():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), computing(), computing()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
