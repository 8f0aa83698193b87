"""NumPy's code and padded code give the candidates of the kernel that the other tests check."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import jsvar
from jsvar.engine import devices, stages
from jsvar.numerics.compiling import Effort
from jsvar.numerics.precision import float64
from jsvar.samplers import pilot
from jsvar.samplers.uncompiled import bases
from tests.samplers import support

KEYS = support.keys(256)
SIGNS = {
    "more rows than variables": {"s": ["a, b, c > 0 at 0..3"], "t": ["a > 0", "b < 0", "c > d"]},
    "every shock": {name: [f"{name} > 0", f"a0({name}) > 0"] for name in "abcd"},
    "a single row": {"s": ["a > 0", "b < 0 at 2"], "t": ["c > 0"]},
}
FURTHER = {
    "zeros": {"s": ["a > 0", "b = 0", "c = 0 at 1"], "t": ["b > 0 at 0..1"]},
    "bounds": {"s": ["0.1 < a < 0.9", "longrun(c) > 0"], "t": ["a > 0", "b < 0"]},
    "shares": {"s": ["a > 0", "fevd(a) > 0.2 at 2"], "t": ["a > 0", "b < 0", "a > s.a"]},
    "narrative": {"s": ["a > 0", "shock > 0 in 1993Q1", "contribution(a) is largest in 1993Q1"]},
}


@pytest.fixture(autouse=True)
def plain_where_possible(monkeypatch):
    monkeypatch.setattr("jsvar.samplers.island.tuning.UNEVEN", 0)


def posterior(prior, n=4):
    if prior == "draws":
        return support.pooled(n)[0]
    return jsvar.fit(support.series(n, 60), support.LAGS, prior=prior, trend=True)


def assert_same_candidates(built, keys=KEYS):
    sampler, here = built._sampler, devices.Devices(1)
    first = stages.first_search(sampler, built._whole, here)
    exact = stages.compiled_search(sampler, here, Effort.QUICK)
    (rotations, logs), (expected, expected_logs) = first.propose(0, keys), exact.propose(0, keys)
    kept = expected_logs > -np.inf
    assert kept.sum() > 5
    np.testing.assert_allclose(logs, expected_logs, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(rotations[kept, :, : first.columns], expected[kept], atol=1e-8)
    if first.screen:
        assert first.screen(0, keys)[0][kept].all()
    return first


def cases(*every, quick):
    return [pytest.param(*c, marks=[] if c in quick else [pytest.mark.slow]) for c in every]


PRIORS = ("asymmetric", "minnesota", "draws")


@pytest.mark.parametrize(
    ("prior", "model"),
    cases(*((p, m) for p in PRIORS for m in SIGNS), quick=[*zip(PRIORS, SIGNS, strict=True)]),
)
def test_numpy_proposes_what_the_kernel_does(prior, model):
    first = assert_same_candidates(support.build(posterior(prior), SIGNS[model], "sequential"))
    assert not first.kernels


@pytest.mark.parametrize(
    ("method", "model", "n"),
    cases(
        *(("sequential", model, n) for model in FURTHER for n in (4, 12)),
        *((m, model, 4) for m in ("rwz", "cmy") for model in ("bounds", "shares", "narrative")),
        quick=[
            ("sequential", "zeros", 4),
            ("rwz", "shares", 4),
            ("cmy", "bounds", 4),
        ],
    ),
)
def test_padding_changes_no_candidate(method, model, n):
    built = support.build(posterior("asymmetric", n), FURTHER[model], method)
    padded = assert_same_candidates(built, support.keys(256 if n == 4 else 4096)).propose._parts[1]
    assert padded.target.rows.weights.size > built._sampler.target.rows.weights.size


@pytest.mark.parametrize("prior", PRIORS)
def test_numpy_finishes_a_draw_as_an_accelerator_would(prior):
    built = support.build(posterior(prior), SIGNS["more rows than variables"], "sequential")
    sampler, cpu, other = built._sampler, devices.Devices(1), devices.Devices(1)
    other.is_cpu = False
    rotations = np.pad(sampler.uncompiled()(KEYS).rotation, ((0, 0), (0, 0), (0, 2)))
    ours, theirs = (
        stages.finishing_stage(sampler.target, built._whole, d, 2) for d in (cpu, other)
    )
    assert type(ours) is not type(theirs)
    for found, expected in zip(ours(0, KEYS, rotations), theirs(0, KEYS, rotations), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("prior", PRIORS[:2])
def test_the_pilot_s_gradient_is_that_of_automatic_differentiation(prior):
    shocks = {"s": ["a, b > 0 at 0..3", "a0(c) > 0"]}
    target, rng = (
        support.build(posterior(prior), shocks, "rwz")._sampler.target,
        np.random.default_rng(0),
    )
    noise = rng.normal(size=(5, target.distribution.normals))
    cotangent = rng.normal(size=(5, len(target.basis.used), 4))
    with float64():
        kernel = support.quick_jit(pilot.bases_and_gradient)
        expected = jax.device_get(kernel(target.distribution, target.basis, noise, cotangent))
    for ours, theirs in zip(bases.with_gradient(target, noise, cotangent), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("lines", [["a, b, c > 0", "g < 0"], ["b > 0"]])
def test_rounding_does_not_steer_read_s_chain_where_rows_are_few(lines):
    sampler = support.build(posterior("asymmetric", 8), {"s": lines}, "read")._sampler
    quick, tuned = (
        stages.compiled_search(sampler, devices.Devices(1), effort).propose(0, KEYS)[0]
        for effort in (Effort.QUICK, Effort.TUNED)
    )
    np.testing.assert_allclose(quick, tuned, rtol=0, atol=1e-7)


def test_a_pickled_sampler_is_a_pytree_in_a_process_that_imports_jax_later():
    sampler = support.build(posterior("draws"), {"s": ["a > 0"]}, "rwz")
    script = (
        "import pickle, sys; sampler = pickle.load(sys.stdin.buffer); import jax; "
        "assert len(jax.tree.leaves(sampler)) > 1"
    )
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(sampler), check=True)
