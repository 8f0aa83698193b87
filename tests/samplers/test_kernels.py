"""The kernels lower for CUDA on one device and on many."""

import jax
import numpy as np
import pytest

import jsvar
from jsvar.backend.precision import float64
from jsvar.engine import devices, stages
from jsvar.samplers import rotation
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
QUICK = {"sequential": True, "cmy": True, "rwz": False, "read": False}  # whether padded


def fit(prior, n=4, seed=0):
    shrinkage = {"asymmetric": {"own": 0.3, "cross": 0.1}, "minnesota": 0.3, "flat": None}[prior]
    return jsvar.fit(support.series(n, 60, seed), support.LAGS, prior=prior, shrinkage=shrinkage)


@pytest.mark.parametrize(
    ("method", "padded"),
    [
        pytest.param(method, padded, marks=[] if QUICK.get(method) == padded else pytest.mark.slow)
        for method in MODELS
        for padded in ((False,) if method == "read" else (False, True))
    ],
)
def test_the_engine_s_kernels_lower_for_cuda(method, padded):
    prior, shocks = MODELS[method]
    # The default run spares itself the trials that tuning would compile.
    tuner = support.smc(apart=True, look_ahead=True) if padded else None
    built, keys = support.build(fit(prior), shocks, method, tuner), support.keys(64)
    exact, whole, gpu = support.inner(built), support.full_posterior(built), devices.Devices()
    gpu.is_cpu = False
    with float64():
        sampler = exact.padded(whole) if padded else exact
        support.assert_lowers(stages.propose_batch, sampler, keys)
        if sampler.screen:
            support.assert_lowers(stages.screen_batch, sampler.screen, keys)
        if method in ("sequential", "rwz"):
            kernel, model, *_ = stages.finishing_stage(exact.target, whole, gpu, 1)._parts
            support.assert_lowers(kernel, model, keys, jax.ShapeDtypeStruct((64, 4, 4), float))


def test_the_public_sampler_lowers_for_cuda_in_float32():
    support.assert_lowers(support.full, support.build(fit("flat"), CONE, "cmy"), support.keys(64))


@pytest.mark.parametrize("spread", [0, 9])
def test_gram_schmidt_gives_lapack_s_rotation_even_near_dependence(spread):
    random = np.random.default_rng(spread)
    left, right = np.linalg.qr(random.standard_normal((2, 50, 12, 12)))[0]
    matrices = left * np.logspace(0, -spread, 12) @ right
    q, r = np.linalg.qr(matrices)
    with float64():
        ours = np.asarray(jax.jit(jax.vmap(rotation.gram_schmidt))(matrices))
    np.testing.assert_allclose(ours.mT @ ours - np.eye(12), 0, atol=1e-14)
    signed = q * np.sign(np.linalg.diagonal(r))[:, None]
    np.testing.assert_allclose(ours, signed, rtol=0, atol=10.0 ** (spread - 13))


def test_completing_a_rotation_calls_no_library_that_loops_over_a_gpu_s_batch():
    complete = jax.jit(jax.vmap(lambda key, some: rotation.complete_rotation(key, some, 1)))
    traced = complete.trace(support.keys(64), np.ones((64, 4, 1), np.float32))
    texts = {name: traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda")}
    assert "orgqr" in texts["cpu"] and "orgqr" not in texts["cuda"] and "geqrf" not in texts["cuda"]
