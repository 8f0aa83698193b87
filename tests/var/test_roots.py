import numpy as np
import pytest

from jsvar.var import roots
from tests.results.made_up import build_result, ingredients, parameters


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
