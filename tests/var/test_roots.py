import numpy as np
import pytest

from jsvar.var import roots
from tests import reference
from tests.results.made_up import build_result, ingredients, parameters
from tests.samplers import support


def radius(slopes):
    n, order = slopes.shape
    return np.abs(np.linalg.eigvals(np.vstack([slopes, np.eye(order - n, order)]))).max()


@pytest.mark.parametrize("target", [0.3, 0.999, 1 - 1e-6, 1 + 1e-6, 1.001, 3])
def test_the_verdict_is_that_of_the_largest_root(target):
    rng = np.random.default_rng(0)
    for n, lags in [(1, 1), (1, 4), (3, 2), (6, 4)] * 4:
        slopes = rng.normal(size=(n, n * lags))
        slopes *= (target / radius(slopes)) ** np.arange(1, lags + 1).repeat(n)
        assert roots.are_explosive(slopes[None]) == (target > 1)


@pytest.mark.parametrize("slopes", [np.eye(3), [[0, -1], [1, 0]], [[0.9, 1e12], [0, 0.9]]])
def test_unit_roots_and_large_transients_are_not_explosive(slopes):
    assert not roots.are_explosive(np.array([slopes], float))


def test_roots_near_one_need_no_eigenvalues(monkeypatch):
    slopes = parameters(np.random.default_rng(0), 10, 4)[0][1:].T
    shrink = (np.array([[0.995], [1.005]]) / radius(slopes)) ** np.arange(1, 5).repeat(10)
    monkeypatch.delattr(np.linalg, "eigvals")
    assert roots.are_explosive(slopes * shrink[:, None]).tolist() == [False, True]


def test_the_share_is_counted_on_all_draws_or_says_on_how_many(monkeypatch):
    given = ingredients(spread=0.2)
    explosive = np.array([radius(a[1:].T) > 1 for a in given["coefficients"]])
    result = build_result(**given)
    assert 0 < result.summary["explosive_share"] == explosive.mean() < 1
    assert "evenly spaced" not in str(result)
    monkeypatch.setattr(roots, "WORK", 1)
    result = build_result(**given)
    assert result.summary["explosive_share"] == explosive[::2].mean()
    assert "of 20 evenly spaced draws" in str(result)
    monkeypatch.setattr(roots, "LARGEST_ORDER", 5)
    assert "not counted" in str(build_result(**given))


@pytest.mark.parametrize(("n", "lags"), [(1, 2), (3, 1), (4, 12), (12, 4)])
def test_the_cheap_tests_never_contradict_the_eigenvalues(n, lags):
    """Persistent VARs whose largest root, real or complex, lies at any distance from the circle."""
    rng, count = np.random.default_rng(n), 400
    slopes = rng.normal(size=(count, n, n * lags)) * rng.choice([0.01, 0.1], (count, 1, 1))
    slopes = slopes / np.arange(1, lags + 1).repeat(n) + np.eye(n, n * lags)
    wanted = 1 + rng.choice([-1, 1], count) * 10 ** rng.uniform(-6, -1, count)
    slopes *= (wanted / [*map(radius, slopes)])[:, None, None] ** np.arange(1, lags + 1).repeat(n)
    assert (wanted[roots.have_real_root_outside(slopes)] > 1).all()
    verdicts = roots._first_verdict(slopes, np.ones(count, bool))
    assert (verdicts * (wanted - 1) >= 0).all() and {*verdicts} == {-1, 0, 1}
    assert (roots.are_explosive(slopes) == (wanted > 1)).all()


@pytest.mark.parametrize(
    ("rows", "n", "lags", "times"), [(800, 2, 3, 2), (240, 3, 4, 2), (200, 2, 4, 3)]
)
def test_draws_for_series_that_are_integrated_several_times(rows, n, lags, times):
    """Their roots near 1 come in close pairs, which rounding moves far."""
    frame = support.series(n, rows)
    for _ in range(times):
        frame = (frame - frame.mean()).cumsum()
    sigma, coefficients = reference.Flat(frame, lags).draw(np.random.default_rng(0), 3000)
    slopes = roots.balanced(coefficients, np.linalg.cholesky(sigma), lags)
    explosive = np.abs(np.linalg.eigvals(roots.companion(slopes))).max(axis=1) > 1 + roots.ROUNDING
    assert 20 < explosive.sum() < 2980 and (roots.are_explosive(slopes) == explosive).all()
