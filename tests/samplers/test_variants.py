"""NumPy's code and padded code give the candidates of the kernel that the other tests check."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.backend.compiling import Effort
from jsvar.backend.precision import float64
from jsvar.engine import devices, stages
from jsvar.samplers import pilot
from jsvar.samplers.sequential import ghk_numpy
from jsvar.targets.target import Target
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
    monkeypatch.setattr("jsvar.samplers.smc.tuning.UNEVEN", 0)


def posterior(prior, n=4):
    if prior == "draws":
        return support.external(n)[0]
    return jsvar.fit(support.series(n, 60), support.LAGS, prior=prior, trend=True)


def cases(*every, quick):
    return [pytest.param(*c, marks=[] if c in quick else [pytest.mark.slow]) for c in every]


PRIORS = ("asymmetric", "minnesota", "draws")


@pytest.mark.parametrize(
    ("prior", "model"),
    cases(*((p, m) for p in PRIORS for m in SIGNS), quick=[*zip(PRIORS, SIGNS, strict=True)]),
)
def test_numpy_proposes_what_the_kernel_does(prior, model):
    first = support.assert_same_candidates(
        support.build(posterior(prior), SIGNS[model], "sequential")
    )
    assert not first.kernels


@pytest.mark.parametrize(
    ("method", "model", "n"),
    cases(
        *(("sequential", model, n) for model in FURTHER for n in (4, 12)),
        *((m, model, 4) for m in ("rwz", "cmy") for model in ("bounds", "shares", "narrative")),
        quick=[
            ("sequential", "zeros", 4),
            ("cmy", "bounds", 4),
        ],
    ),
)
def test_padding_changes_no_candidate(method, model, n):
    built = support.build(posterior("asymmetric", n), FURTHER[model], method)
    padded = support.assert_same_candidates(
        built, support.keys(256 if n == 4 else 4096), padded=True
    ).propose._parts[1]
    assert padded.target.rows.weights.size > support.inner(built).target.rows.weights.size


HARD = FURTHER | {
    "bounds": {"s": ["0.1 < a < 0.9", "0 < b / a < 2"], "t": ["a > 0", "b < 0 at 0..2"]},
    "windows": {
        "s": ["a > 0", "contribution(a) is overwhelming in 1993Q1", "shock > 0.2 in 1994Q1"],
        "t": ["b > 0", "contribution(c) is smallest in 1995Q1..1995Q2", "c = 0"],
    },
}
TUNERS = {
    "plain": support.plain,
    "shared": support.smc(False, look_ahead=True),
    "apart": support.smc(True),
}


@pytest.mark.parametrize(
    ("model", "tuner"),
    cases(
        *((model, tuner) for model in HARD for tuner in TUNERS),
        quick=[("zeros", "plain"), ("shares", "shared"), ("windows", "apart")],
    ),
)
def test_numpy_proposes_what_the_kernel_does_for_hard_models(model, tuner):
    """The shift also moves the normals that no draw uses, as an older checkpoint's may."""
    built = support.build(posterior("asymmetric"), HARD[model], "sequential", TUNERS[tuner])
    sampler = support.inner(built)
    noise = np.random.default_rng(0).normal(0, 0.03, sampler.target.shift.shape)
    shifted = pilot.with_target(sampler, shift=sampler.target.shift + noise)
    assert not support.assert_same_candidates(support.with_inner(built, shifted)).kernels


@pytest.mark.parametrize("prior", PRIORS)
def test_numpy_finishes_a_draw_as_an_accelerator_would(prior):
    built = support.build(posterior(prior), SIGNS["more rows than variables"], "sequential")
    sampler, cpu, other = support.inner(built), devices.Devices(1), devices.Devices(1)
    other.is_cpu = False
    rotations = np.pad(sampler.in_numpy()(KEYS).rotation, ((0, 0), (0, 0), (0, 2)))
    ours, theirs = (
        stages.finishing_stage(sampler.target, support.full_posterior(built), d, 2)
        for d in (cpu, other)
    )
    assert type(ours) is not type(theirs)
    for found, expected in zip(ours(0, KEYS, rotations), theirs(0, KEYS, rotations), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("prior", PRIORS[:2])
def test_the_pilot_s_gradient_is_that_of_automatic_differentiation(prior):
    shocks = {"s": ["a, b > 0 at 0..3", "a0(c) > 0"]}
    target, rng = (
        support.inner(support.build(posterior(prior), shocks, "rwz")).target,
        np.random.default_rng(0),
    )
    noise = rng.normal(size=(5, target.distribution.normals))
    cotangent = rng.normal(size=(5, len(target.basis.used), 4))
    given = target.distribution, target.basis, noise, None, cotangent
    with float64():
        kernel = support.quick_jit(pilot.bases_and_gradient)
        expected = jax.device_get(kernel(*given))
    for ours, theirs in zip(pilot.bases_and_gradient_numpy(*given), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "lines", [pytest.param(["a, b, c > 0", "g < 0"], marks=pytest.mark.slow), ["b > 0"]]
)
def test_rounding_does_not_steer_read_s_chain_where_rows_are_few(lines):
    sampler = support.inner(support.build(posterior("asymmetric", 8), {"s": lines}, "read"))
    quick, tuned = (
        stages.compiled_stages(sampler, devices.Devices(1), effort).propose(0, KEYS)[0]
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


def test_what_numpy_covers_changes_neither_the_method_nor_the_draws(monkeypatch):
    shocks, options = {"s": ["a > 0"]}, {"draws": 50, "horizon": 1}  # which rwz accepts often
    covered = jsvar.identify(posterior("asymmetric"), shocks, **options)
    monkeypatch.setattr(ghk_numpy, "covers", lambda target: False)
    monkeypatch.setattr(Target, "in_numpy", False)
    compiled = jsvar.identify(posterior("asymmetric"), shocks, **options)
    assert covered.summary["method"] == compiled.summary["method"] == "sequential"
    np.testing.assert_allclose(covered.irf, compiled.irf, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["rwz", pytest.param("cmy", marks=pytest.mark.slow)])
def test_among_many_variables_the_screen_loses_no_candidate(method):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 42))).add_prefix("y")
    fitted = jsvar.fit(frame, 1, random_walk="none", shrinkage={"own": 0.1, "cross": 0.01})
    built = support.build(
        fitted, {"s": [", ".join(f"y{i}" for i in range(36, 42)) + " > 0"]}, method
    )
    indices = np.arange(2048, dtype=np.uint64)
    with support.workers(built) as workers:
        screened, logs = workers.weigh(indices), workers.propose(indices).log_weight
    assert len(screened.indices) > 30
    np.testing.assert_array_equal(screened.indices, indices[logs > -np.inf])
