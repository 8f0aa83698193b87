import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import special, stats

from jsvar.numerics import random
from jsvar.numerics.gamma import log_gamma, log_gamma_series
from jsvar.numerics.normal import normal_above, normal_between, upper_quantile

KEY = np.array([3, 4], np.uint32)


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64(True):
        yield


def test_the_cipher_is_jaxs():
    counters = np.random.default_rng(0).integers(2**32, size=(2, 50), dtype=np.uint32)
    expected = threefry_2x32(tuple(KEY), counters.ravel())
    np.testing.assert_array_equal(np.concatenate(random.threefry(KEY, *counters)), expected)


def test_indices_past_two_to_the_32_and_large_seeds_give_fresh_keys():
    indices = np.concatenate([np.arange(100, dtype=np.uint64) + np.uint64(k) for k in (0, 2**32)])
    keys = np.concatenate([random.candidate_keys(seed, indices) for seed in (0, 1, 2**32)])
    assert len(np.unique(keys, axis=0)) == 600


def test_the_quantile_agrees_with_scipy():
    p = np.concatenate([np.geomspace(1e-31, 0.5, 3000), np.linspace(0.01, 0.5, 3000)])
    np.testing.assert_allclose(jax.jit(upper_quantile)(p), -special.ndtri(p), rtol=0, atol=1e-13)


def test_normals_are_normal_and_the_same_in_both_precisions():
    z = np.asarray(random.normal(KEY, random.Stream.ROTATION, (200_000,)))
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert abs(np.mean(z[1:] * z[:-1])) < 4 / np.sqrt(len(z))
    single = random.normal(KEY, random.Stream.ROTATION, (50_000,), np.float32)
    np.testing.assert_allclose(single, z[:50_000], atol=5e-6)


@pytest.mark.parametrize("shape", [0.5, 1, 4.5, 70, 5000])
def test_gamma_variates_are_the_quantiles(shape):
    z = np.linspace(-9, 9, 201)
    series = np.tile(log_gamma_series(np.array([shape])), len(z))
    law = stats.gamma(shape)
    expected = np.where(z > 0, law.isf(special.ndtr(-z)), law.ppf(special.ndtr(z)))
    np.testing.assert_allclose(log_gamma(series, z), np.log(expected), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [(-40, np.inf), (0.3, np.inf), (5.9, np.inf), (6.1, np.inf), (300, np.inf)]
    + [(-1, 2), (-np.inf, -7), (-3, -2.9), (8, 8.05), (-51, -50)],
)
def test_weighted_truncated_normals_have_the_right_mass_and_mean(lower, upper):
    u = (np.arange(100_000) + 0.5) / 100_000
    low, high = np.full_like(u, lower), np.full_like(u, upper)
    x, logs = normal_above(u, low) if upper == np.inf else normal_between(u, low, high)
    x, logs, law = np.asarray(x), np.asarray(logs), stats.truncnorm(lower, upper)
    assert lower <= x.min() and x.max() <= upper
    mass = stats.norm.logpdf(law.median()) - law.logpdf(law.median())
    assert special.logsumexp(logs) - np.log(len(u)) == pytest.approx(mass, abs=1e-5)
    assert special.softmax(logs) @ x == pytest.approx(law.mean(), abs=1e-5)


def test_an_empty_interval_has_no_weight():
    x, logs = normal_between(np.full(3, 0.5), np.array([1, 9, np.inf]), np.array([0, 9, -np.inf]))
    assert np.isfinite(x).all() and (np.asarray(logs) == -np.inf).all()
