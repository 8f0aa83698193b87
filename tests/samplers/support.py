"""Small models, and the means to compare a sampler's weighted draws with the reference's."""

import functools
import warnings

import jax
import numpy as np
import pandas as pd

import jsvar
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
def pooled(n):
    """The same pool of reduced forms for jsvar and for the reference.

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
    return reference.candidates(np.random.default_rng(1), pooled(n)[1], 250_000)


def keys(count, seed=0):
    return np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)


def build(posterior, shocks, method):
    """A sampler, for schemes that may well leave shocks or signs unidentified."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*(tell .*apart|fix .*sign)")
        return jsvar.build_sampler(posterior, shocks, method=method)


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
    """Support, probability and moments, for a model on `pooled`."""
    plain = plain_candidates(drawn.impact.shape[1])
    passed = holds(plain)
    assert min(passed.sum(), kish(weights)) > 400, "too few draws to show a fault"
    assert holds(drawn[weights > 0]).all()
    assert_agree(reference.estimate(weights), reference.estimate(passed))
    assert_agree(moments(drawn, weights), moments(plain[passed]))
