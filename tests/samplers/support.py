"""The one way in which tests reach a sampler, with small models and the means to compare its
weighted draws with the reference's.
"""

import contextlib
import dataclasses
import functools
import re
import warnings
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec

import jsvar
from jsvar.backend.compiling import Effort
from jsvar.engine import devices, stages
from jsvar.engine.workers import Workers
from jsvar.samplers.sequential.adaptation import adapted
from jsvar.samplers.smc import tuning
from jsvar.samplers.smc.look_ahead import cone_look_ahead
from tests import reference

EXACT = ("sequential", "cmy", "rwz")
LIMIT = 4.5  # standard errors
LAGS = 2
NAMES = tuple("abcdefghijkl")
BATCH = 4096


def series(n, rows=30, seed=0):
    """A persistent VAR(1) with correlated errors of about unit size, dated by quarter."""
    rng = np.random.default_rng([seed, n])
    slopes = 0.5 * np.eye(n) + 0.25 * rng.standard_normal((n, n)) / np.sqrt(n)
    mixing = np.eye(n) + 0.6 * rng.standard_normal((n, n)) / np.sqrt(n)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    values = [np.zeros(n)]
    for _ in range(rows):
        values.append(0.3 + slopes @ values[-1] + mixing @ rng.standard_normal(n))
    dates = pd.period_range("1990Q1", periods=rows, freq="Q")
    return pd.DataFrame(values[1:], dates, NAMES[:n])


@functools.cache
def external(n):
    """The same set of reduced forms for jsvar and for the reference.

    The sample is short, so the forms differ enough for joint rejection to matter.
    """
    frame = series(n)
    draws = reference.Minnesota(frame, LAGS, 0.3, random_walk=[]).draw(np.random.default_rng(n), 64)
    return jsvar.from_draws(*draws, variables=NAMES[:n], data=frame), reference.Pool(*draws)


def known(sigma):
    """A posterior with all its mass on one covariance and no dynamics."""
    n = len(sigma)
    return jsvar.from_draws([sigma], np.zeros((1, n + 1, n)), variables=NAMES[:n])


@functools.cache
def plain_candidates(n):
    return reference.candidates(np.random.default_rng(1), external(n)[1], 250_000)


def keys(count, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)


def plain(pilot):
    """A tuner for `build`: the plain sequential sampler, whatever a pilot would choose."""
    return adapted(pilot).sampler


def smc(apart, look_ahead=False):
    """A tuner for `build`: the SMC sampler, whatever a pilot would choose."""

    def tuner(pilot):
        found = adapted(pilot)
        cones = cone_look_ahead(found.paths, found.bases)[0] if look_ahead else None
        return tuning.as_smc(pilot, found.sampler, 8, apart, cones)

    return tuner


def steered(apart):
    """A tuner for `build`: the SMC sampler under soft lines, with no trial to compile."""
    return lambda pilot: tuning.as_smc(
        pilot, tuning._for_soft_lines(pilot, adapted(pilot)).sampler, 8, apart
    )


def tuned_by(tuner):
    """A context in which "sequential" takes the tuner's sampler."""
    return mock.patch.object(tuning, "best_sampler", tuner) if tuner else contextlib.nullcontext()


def build(posterior, shocks, method="auto", tuner=None, **options):
    """The public sampler, for schemes that may well leave shocks or signs unidentified."""
    with warnings.catch_warnings(), tuned_by(tuner):
        warnings.filterwarnings("ignore", "(?s).*(tell .*apart|fix .*sign)")
        return jsvar.build_sampler(posterior, shocks, method=method, **options)


def inner(built):
    """What the engine sees of a sampler that `build` made."""
    return built._sampler


def full_posterior(built):
    return built._posterior


def with_inner(built, sampler):
    return dataclasses.replace(built, _sampler=sampler)


def workers(built, on=None):
    """A context with the sampler on these devices, under the seed 0."""
    return Workers(inner(built), full_posterior(built), 0, on)


def quick_jit(function):
    """`jax.jit` without the optimiser, which on models this small costs more than it saves."""
    options = {"xla_backend_optimization_level": 0}
    if jax.__version_info__ < (0, 10):
        options["xla_cpu_use_fusion_emitters"] = False
    return jax.jit(function, compiler_options=options)


@quick_jit
def full(sampler, batch):
    return jax.vmap(sampler.full)(batch)


def draw(sampler, batches=5, seed=0, x64=True):
    """Every candidate as reference.Structures, and the weights."""
    with jax.enable_x64(x64):
        parts = [full(sampler, batch) for batch in np.split(keys(batches * BATCH, seed), batches)]
    impact, coefficients, logs = jax.tree.map(lambda *x: np.concatenate(x, dtype=float), *parts)
    assert (logs < np.inf).all(), "some weights are NaN or infinite"
    return reference.Structures(coefficients, impact), np.exp(logs)


def features(structures):
    """What is compared: all n columns' responses to horizon 2, and their squares on impact."""
    return np.concatenate([structures.path(2), structures.impact[:, None] ** 2], axis=1)


def moments(structures, weights=None):
    if weights is None:
        return reference.estimate(features(structures))
    return reference.estimate(features(structures[weights > 0]), weights[weights > 0])


def kish(weights):
    return weights.sum() ** 2 / (weights**2).sum()


def assert_agree(first, second):
    """Two estimates, or an estimate and exact values, differ by Monte Carlo error alone."""
    # The floor is for quantities that are constant up to rounding.
    z = reference.z_scores(first._replace(error=np.maximum(first.error, 1e-12)), second)
    assert np.abs(z).max() < LIMIT, f"z = {np.round(z, 1)}"


def assert_matches_accept_reject(drawn, weights, holds):
    """Support, probability and moments, for a model on `external`."""
    every = plain_candidates(drawn.impact.shape[1])
    passed = holds(every)
    assert min(passed.sum(), kish(weights)) > 400, "too few draws to show a fault"
    assert holds(drawn[weights > 0]).all()
    assert_agree(reference.estimate(weights), reference.estimate(passed))
    assert_agree(moments(drawn, weights), moments(every[passed]))


def assert_same_candidates(built, batch=None, padded=False):
    """The code that a search starts on, against the kernel of the model's own shape.

    If `padded`, that is the code of a device on which NumPy can't run.
    """
    batch = keys(256) if batch is None else batch
    sampler, here = inner(built), devices.Devices(1)
    without = mock.patch.object(type(sampler), "in_numpy", lambda _: None)
    with without if padded else contextlib.nullcontext():
        first = stages.first_stages(sampler, full_posterior(built), here)
    exact = stages.compiled_stages(sampler, here, Effort.QUICK)
    (rotations, logs), (expected, expected_logs) = first.propose(0, batch), exact.propose(0, batch)
    kept = expected_logs > -np.inf
    assert kept.sum() > 5
    np.testing.assert_allclose(logs, expected_logs, rtol=1e-9, atol=1e-8)
    np.testing.assert_allclose(rotations[kept, :, : first.columns], expected[kept], atol=1e-8)
    if first.screen:
        assert first.screen(0, batch)[0][kept].all()
    return first


def assert_lowers(kernel, operand, *batches):
    spread = NamedSharding(
        AbstractMesh((8,), ("candidates",), (jax.sharding.AxisType.Auto,)),
        PartitionSpec("candidates"),
    )
    jitted = kernel if hasattr(kernel, "lower") else jax.jit(kernel)
    for sharding, count in [(None, 1), (spread, 8)]:
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding) for x in batches]
        exported = jax.export.export(jitted, platforms=["cuda"])(operand, *shapes)
        text = exported.mlir_module()
        assert exported.nr_devices == count
        assert not re.search(r"custom_call @\w*(callback|lapack)|stablehlo\.(in|out)feed", text)
        dots = re.findall(r"stablehlo\.dot_general.*", text)
        assert dots
        assert all("precision = [HIGHEST, HIGHEST]" in dot for dot in dots)


def spread_over_ess(arrays, results):
    """How far the 16%, 50% and 84% quantiles vary over runs, over what their ess implies.

    A run's share of draws below a pooled quantile q has the variance q (1 - q) / ess.
    """
    levels = np.array([0.16, 0.5, 0.84])[:, None]
    pooled = np.quantile(np.concatenate(arrays), levels[:, 0], axis=0)
    shares = np.array([(each[:, None] < pooled).mean(axis=0) for each in arrays])
    ess = np.mean([result.summary["ess"] for result in results])
    ratio = np.sqrt(np.mean(shares.var(axis=0, ddof=1) * ess / (levels * (1 - levels))))
    print(f"The spread is {ratio:.2f} times what ess says.")
    return ratio
