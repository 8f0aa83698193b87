"""The kernels compile once, and lower for CUDA on one device and on many."""

import re

import jax
import numpy as np
import pytest
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

import jsvar
from jsvar.engine import workers
from jsvar.numerics.precision import float64
from jsvar.posteriors.asymmetric import Asymmetric
from jsvar.posteriors.posterior import fitted_of
from tests.samplers import support

CONE = {"s": ["a, b > 0 at 0..2", "a0(c) > 0"]}
MANY = {
    "s": ["a > 0 at 0..1", "0.1 < b < 0.9", "fevd(a) > 0.2 at 2", "longrun(c) > 0"],
    "t": ["a > 0", "a > s.a", "shock > 0 in 1993Q1", "contribution(a) is largest in 1993Q1"],
}
MODELS = {
    "sequential": ("asymmetric", MANY | {"u": ["b > 0", "c = 0 at 1"]}),
    "cmy": ("minnesota", MANY),
    "cmy-unweighted": ("asymmetric", CONE),
    "rwz": ("flat", CONE),
    "read": ("flat", CONE),
}


def fit(prior, n=4, seed=0):
    shrinkage = {"asymmetric": {"own": 0.3, "cross": 0.1}, "minnesota": 0.3, "flat": None}[prior]
    return jsvar.fit(support.series(n, 60, seed), support.LAGS, prior=prior, shrinkage=shrinkage)


def assert_lowers(kernel, operand, *batches):
    spread = NamedSharding(
        AbstractMesh((8,), ("candidates",), (jax.sharding.AxisType.Auto,)),
        PartitionSpec("candidates"),
    )
    for sharding, devices in [(None, 1), (spread, 8)]:
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding) for x in batches]
        exported = jax.export.export(kernel, platforms=["cuda"])(operand, *shapes)
        text = exported.mlir_module()
        assert exported.nr_devices == devices
        assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(in|out)feed", text)
        dots = re.findall(r"stablehlo\.dot_general.*", text)
        assert dots
        assert all("precision = [HIGHEST, HIGHEST]" in dot for dot in dots)


@pytest.mark.parametrize("method", MODELS)
def test_the_engine_s_kernels_lower_for_cuda(method):
    prior, shocks = MODELS[method]
    posterior = fit(prior)
    sampler, keys = support.build(posterior, shocks, method)._sampler, support.keys(64)
    with float64():
        assert_lowers(workers.propose_batch, sampler, keys)
        if sampler.screen:
            assert_lowers(workers.screen_batch, sampler.screen, keys)
        if method in ("sequential", "rwz"):
            rotations = workers.propose_batch.eval_shape(sampler, keys).rotation
            both = sampler.target, fitted_of(posterior).distribution
            assert_lowers(workers.finish_batch, both, keys, rotations)


def test_the_public_sampler_lowers_for_cuda_in_float32():
    assert_lowers(support.full, support.build(fit("flat"), CONE, "cmy"), support.keys(64))


@pytest.mark.parametrize(
    "method",
    ["sequential", *(pytest.param(m, marks=pytest.mark.slow) for m in ("cmy", "rwz", "read"))],
)
def test_each_kernel_traces_once(method, monkeypatch):
    jax.clear_caches()  # or another method's test has traced the kernel that finishes a draw
    # Every kernel draws a reduced form once, and Python runs that only while tracing.
    traces, reduced_form = [], Asymmetric.reduced_form
    monkeypatch.setattr(
        Asymmetric, "reduced_form", lambda *args: traces.append(1) or reduced_form(*args)
    )

    def run(data, seed, draws):
        shocks = {"s": ["a, b > 0", "c < 0 at 0..1"]}
        posterior = fit("asymmetric", n=7, seed=data)
        return jsvar.identify(posterior, shocks, method=method, draws=draws, seed=seed, horizon=1)

    first = run(data=0, seed=0, draws=2000)
    assert first.summary["candidates"] > 1024
    count = len(traces)
    assert count == (2 if method == "read" else 3)  # proposing, finishing, and a pilot or a screen
    for other in (run(data=0, seed=1, draws=50), run(data=1, seed=2, draws=700)):
        assert not np.isin(other.impact, first.impact).any()
    assert len(traces) == count
