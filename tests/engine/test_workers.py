from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.backend import compiling
from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.precision import computing
from jsvar.engine import devices, stages
from tests.samplers import support

INDICES = np.arange(1500, dtype=np.uint64)


@pytest.fixture
def built():
    return support.build(support.known([[1, 0.5], [0.5, 1]]), {"s": ["a, b > 0"]}, "rwz")


@pytest.fixture
def pool(built):
    with computing(), support.workers(built) as pool:
        yield pool


@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_halves_the_batch_and_changes_nothing(pool, monkeypatch, kind):
    expected, real = pool.propose(INDICES), Kernel.__call__

    def small_device(kernel, sampler, keys):
        if len(keys) > 100:
            raise kind("RESOURCE_EXHAUSTED: Out of memory")
        return real(kernel, sampler, keys)

    monkeypatch.setattr(Kernel, "__call__", small_device)
    found = pool.propose(INDICES)
    assert pool._search.propose.batch == 64
    np.testing.assert_array_equal(found.log_weight, expected.log_weight)
    np.testing.assert_allclose(found.rotation, expected.rotation, rtol=0, atol=1e-14)


def test_running_out_of_memory_while_compiling_halves_it_too(built, pool, monkeypatch):
    expected, real = pool.weigh(INDICES), Kernel.build

    def small_device(kernel):
        if kernel._shapes[-1][0][0] > 100:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while autotuning")
        real(kernel)

    monkeypatch.setattr(Kernel, "build", small_device)
    with support.workers(built) as small:
        small.compile()
        assert small._search.screen.batch == small._search.propose.batch == 64
        np.testing.assert_allclose(small.weigh(INDICES), expected, rtol=1e-12)


def test_another_value_error_is_not_taken_for_a_lack_of_memory(pool, monkeypatch):
    monkeypatch.setattr(Kernel, "__call__", lambda *_: int("x"))
    with pytest.raises(ValueError, match="invalid literal"):
        pool.propose(INDICES)


def test_stored_cpu_code_finds_lapack_where_the_default_device_is_a_gpu(monkeypatch):
    asked, real = [], jax.stages.Traced.lower

    def lower(self, *, lowering_platforms=None, **others):
        asked.append(lowering_platforms or ("cuda",))
        return real(self, lowering_platforms=asked[-1], **others)

    monkeypatch.setattr(jax.stages.Traced, "lower", lower)
    compiling._link_lapack.__wrapped__()
    assert asked == [("cpu",)]


def test_indices_past_two_to_the_32_give_fresh_draws(pool):
    early, late = (pool.propose(INDICES + np.uint64(k)).rotation[:, 1, 0] for k in (0, 2**32))
    assert not np.isin(late, early).any()
    assert abs(np.corrcoef(early, late)[0, 1]) < 4 / np.sqrt(len(early))


def test_the_batch_follows_an_accelerators_memory():
    def size(gib):
        device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": gib << 30})
        return devices.batch_size(device, 2**17)

    assert [size(gib) for gib in (4, 16, 64)] == [1024, 4096, 16384]


def test_weighing_leaves_the_rotations_on_the_device(pool, monkeypatch):
    expected, real = pool.weigh(INDICES), Kernel.__call__

    def weights_alone(kernel, *arguments):
        *others, last = real(kernel, *arguments)
        return *(Unreadable() for _ in others), last

    monkeypatch.setattr(Kernel, "__call__", weights_alone)
    np.testing.assert_array_equal(pool.weigh(INDICES).logs, expected.logs)
    with pytest.raises(AssertionError, match="copied"):
        pool.propose(INDICES)


class Unreadable:
    def __array__(self, *_, **__):
        raise AssertionError("copied to the host")


@given(st.lists(st.integers(17, 10**6), min_size=1, max_size=5), st.sampled_from([1, 4]))
def test_survivors_are_padded_less_than_twofold(counts, threads):
    here = devices.Devices(1)
    here.threads = threads
    stage = stages.Compiled(stages.propose_batch, (), here, Effort.TUNED, 2**14)
    for count in counts:
        stage.suit(count)
        calls = -(-count // stage.batch)
        assert calls * stage.batch < 2 * count
        assert calls <= 4 * threads or stage.batch == 2**14


def test_an_accelerator_s_stages_give_the_same_weights(built, pool):
    other = devices.Devices(1)
    other.is_cpu = False
    with support.workers(built, other) as theirs:
        for indices in (INDICES, INDICES[:100]):
            np.testing.assert_allclose(theirs.weigh(indices), pool.weigh(indices), rtol=1e-12)
        assert theirs._search.propose.batch <= 64
