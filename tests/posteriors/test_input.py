"""Settings and draws that can't be used, and the worth of a few external draws."""

import numpy as np
import pytest

import jsvar
from tests.samplers import support

FRAME = support.series(3)
PAIR = {"own": 0.2, "cross": 0.02}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": 0}, "lags"),
        ({"lags": 1.5}, "lags"),
        ({"lags": 40}, "rows"),
        ({"prior": "minesota"}, 'Did you mean "minnesota"'),
        ({"intercept": False}, 'Did you mean "constant"'),
        ({"shrinkge": 0.1}, 'Did you mean "shrinkage"'),
        ({"shrinkage": 0.1}, "two numbers"),
        ({"shrinkage": {"own": 0.1}}, "two numbers"),
        ({"shrinkage": {"own": 0.1, "cros": 0.1}}, 'Did you mean "cross"'),
        ({"shrinkage": {"own": 0.1, "cross": 0}}, "cross"),
        ({"shrinkage": {"own": np.nan, "cross": 1}}, "own"),
        ({"prior": "minnesota", "shrinkage": PAIR}, "shrinkage"),
        ({"prior": "minnesota", "shrinkage": -1}, "shrinkage"),
        ({"prior": "minnesota", "single_unit_root": 0}, "single_unit_root"),
        ({"prior": "flat", "shrinkage": 0.1}, "takes no shrinkage"),
        ({"prior": "flat", "lags": 7}, "Too few rows"),
        ({"sum_of_coefficients": 1}, 'use "minnesota"'),
        ({"random_walk": "a"}, "list of names"),
        ({"random_walk": ["z"]}, '"z"'),
        ({"scale": [1, 1]}, "3 variances"),
        ({"scale": [1, 1, -1]}, "scale"),
        ({"intercept_variance": np.inf}, "intercept_variance"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.fit(FRAME, **{"lags": 2, **settings})


def test_a_generator_counts_as_its_list():
    once, listed, none = (
        jsvar.fit(FRAME, 2, shrinkage=PAIR, random_walk=names).log_marginal_likelihood
        for names in ((name for name in "ab"), ["a", "b"], "none")
    )
    assert once == listed != none


def test_a_series_with_no_error_of_its_own_is_refused():
    with pytest.raises(jsvar.InputError, match='"c" follows its own four lags exactly'):
        jsvar.fit(FRAME.assign(c=np.sin(np.arange(30))), 2, shrinkage=PAIR)
    with pytest.raises(jsvar.InputError, match="exact function of the lags"):
        jsvar.fit(FRAME.assign(c=FRAME.a.shift()).dropna(), 1, prior="flat")


def sigma_with(row, column, value):
    sigma = np.tile(np.eye(2), (4, 1, 1))
    sigma[2, row, column] = value
    return sigma


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sigma": np.eye(2)}, "sigma must have shape"),
        ({"sigma": np.ones((4, 2, 3))}, "sigma must have shape"),
        ({"sigma": np.ones((0, 2, 2))}, "sigma must have shape"),
        ({"sigma": "sigma.npy"}, "real numbers"),
        ({"sigma": sigma_with(0, 0, 1) * 1j}, "real numbers"),
        ({"sigma": sigma_with(0, 0, np.nan)}, r"sigma\[2\] holds a NaN"),
        ({"sigma": sigma_with(1, 0, 0.5)}, r"sigma\[2\] is not symmetric"),
        ({"sigma": sigma_with(1, 1, 0)}, r"sigma\[2\] is not positive definite"),
        ({"coefficients": np.zeros((4, 4, 2))}, "intercept in the first row"),
        ({"coefficients": np.zeros((4, 2, 5))}, "coefficients must have shape"),
        ({"coefficients": np.zeros((3, 5, 2))}, "coefficients must have shape"),
        ({"coefficients": np.full((4, 5, 2), np.inf)}, r"coefficients\[0\] holds"),
        ({"variables": ["a"]}, "2 different names"),
        ({"variables": ["a", "a"]}, "2 different names"),
        ({"variables": "ab"}, "2 different names"),
        ({"data": FRAME[["b", "a"]]}, "in that order"),
    ],
)
def test_bad_draws_are_refused_by_name(change, message):
    good = {
        "sigma": sigma_with(0, 0, 1),
        "coefficients": np.zeros((4, 5, 2)),
        "variables": ["a", "b"],
    }
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.from_draws(**good | change)


def test_few_external_draws_are_not_passed_off_as_many():
    posterior, pool = support.external(3)
    with pytest.warns(UserWarning, match="set of 64"):
        result = jsvar.identify(posterior, {"s": ["a > 0"]}, method="rwz", draws=1000, horizon=0)
    sigma = result.sigma.values
    nearest = np.abs(sigma[:, None] - pool.sigma).max(axis=(2, 3)).argmin(axis=1)
    np.testing.assert_allclose(sigma, pool.sigma[nearest], atol=1e-12)
    np.testing.assert_array_equal(result.coefficients, pool.coefficients[nearest])
    assert result.summary["ess"] == pytest.approx(support.kish(np.bincount(nearest)))
    assert 50 < result.summary["ess"] <= 64
