from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jsvar
from jsvar.engine import devices, hosts, workers
from jsvar.numerics.compiling import Kernel
from jsvar.numerics.precision import computing

INDICES = np.arange(1500, dtype=np.uint64)


@pytest.fixture
def pool():
    posterior = jsvar.from_draws([[[1, 0.5], [0.5, 1]]], np.zeros((1, 3, 2)), variables=["a", "b"])
    built = jsvar.build_sampler(posterior, {"s": ["a, b > 0"]}, method="rwz")
    with computing(), workers.Workers(built._sampler, built._whole, seed=0) as pool:
        yield pool


def test_running_out_of_memory_halves_the_batch_and_changes_nothing(pool, monkeypatch):
    expected, real = pool.propose(INDICES), Kernel.__call__

    def small_device(kernel, sampler, keys):
        if len(keys) > 100:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return real(kernel, sampler, keys)

    monkeypatch.setattr(Kernel, "__call__", small_device)
    found = pool.propose(INDICES)
    assert pool._search.propose.batch == 64
    np.testing.assert_array_equal(found.log_weight, expected.log_weight)
    np.testing.assert_allclose(found.rotation, expected.rotation, rtol=0, atol=1e-14)


def test_indices_past_two_to_the_32_give_fresh_draws(pool):
    early, late = (pool.propose(INDICES + np.uint64(k)).rotation[:, 1, 0] for k in (0, 2**32))
    assert not np.isin(late, early).any()
    assert abs(np.corrcoef(early, late)[0, 1]) < 4 / np.sqrt(len(early))


def test_the_batch_follows_an_accelerators_memory():
    def size(gib):
        device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": gib << 30})
        return devices.batch_size(device, 2**17)

    assert [size(gib) for gib in (4, 16, 64)] == [1024, 4096, 16384]


@pytest.mark.parametrize(
    ("variable", "launcher"),
    [("SLURM_STEP_NODELIST", "slurm"), ("OMPI_MCA_orte_hnp_uri", "ompi"), (None, None)],
)
def test_the_launcher_is_named_so_that_jax_never_probes(monkeypatch, variable, launcher):
    calls = []
    monkeypatch.setattr(hosts.os, "environ", {variable: "1"} if variable else {})
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: calls.append(options))
    if launcher:
        assert hosts.connect(None, None, None) == hosts.Hosts(1, 0)
        assert calls == [{"cluster_detection_method": launcher}]
    else:
        with pytest.raises(jsvar.InputError, match="neither srun nor mpirun"):
            hosts.connect(None, None, None)
        assert not calls
