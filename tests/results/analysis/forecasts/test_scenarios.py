"""How plausible a scenario is, and what it says of the parameters."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from jsvar import InputError
from jsvar.data.volatility_break import VolatilityBreak
from tests import reference
from tests.results.made_up import build_result, ingredients, made_up, recursion
from tests.samplers import support

CONDITIONS, CELLS, VALUES = {"rate": [1.0, None, 2.0], "gdp": {2: -1.0}}, [2, 8, 3], [1, 2, -1]


def system(given, draw, steps):
    """The path without shocks, and its derivative in every future shock, by simulation."""
    a, b, sample = given["coefficients"][draw], given["impact"][draw], given["sample"]
    scale = sample.volatility(steps)[-steps:, None]

    def path(shocks):
        errors = scale * shocks.reshape(steps, 3) @ b.T
        return recursion(a, 2, sample.series.values[-2:], np.zeros((steps, 0)), errors).ravel()

    mean = path(np.zeros(3 * steps))
    return mean, np.array([path(unit) - mean for unit in np.eye(3 * steps)]).T


@pytest.fixture(params=[None, VolatilityBreak(37, (2.0, 9.0, 4.0), 0.6)], ids=["calm", "break"])
def given(request):
    given = ingredients()
    return given | {"sample": dataclasses.replace(given["sample"], pandemic=request.param)}


@pytest.mark.parametrize(
    ("driven_by", "free"), [(None, [1, 1, 1]), (["supply", "policy"], [1, 1, 0])]
)
def test_the_measures_are_those_of_the_least_shocks(given, driven_by, free):
    result, options = build_result(**given), {"conditions": CONDITIONS, "driven_by": driven_by}
    for draw, found in enumerate(result.plausibility(5, draws=True, **options).values):
        mean, effects = system(given, draw, 5)
        mu = np.linalg.pinv(effects[CELLS] * np.tile(free, 5)) @ (VALUES - mean[CELLS])
        q = (1 + np.sqrt(1 - np.exp(-mu @ mu / 15))) / 2
        np.testing.assert_allclose(found, [np.linalg.norm(mu), np.abs(mu).max(), q], rtol=1e-8)
    table = result.plausibility(5, variables="gdp", seed=3, **options)
    assert list(table["measure"]) == ["distance", "largest_shock", "q"] and "q95" in table


def test_the_expected_path_is_ordinary_and_a_far_one_unheard_of():
    given = ingredients(spread=0, turn=0)
    result, expected = build_result(**given), system(given, 0, 1)[0][0]
    ordinary, far = (result.plausibility(1, conditions={"gdp": [expected + x]}) for x in (0, 50))
    np.testing.assert_allclose(ordinary["mean"], [0, 0, 0.5], atol=1e-9)
    assert far["mean"][2] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("driven_by", [None, ["supply", "policy"]])
def test_draws_are_taken_by_the_density_of_the_conditions(given, driven_by):
    given["impact"] = given["impact"] * np.linspace(0.7, 2, 40)[:, None, None]
    weights = []
    for mean, effects in (system(given, draw, 3) for draw in range(40)):
        rows = effects[CELLS]
        weights.append(stats.multivariate_normal(mean[CELLS], rows @ rows.T).pdf(VALUES))
    weights = np.array(weights) / sum(weights)
    options = {"conditions": CONDITIONS, "driven_by": driven_by, "reweight": True}
    result = build_result(**given)
    for method in (result.forecast, result.plausibility):
        found = method(3, draws=True, **options)
        assert (np.abs(np.bincount(found["draw"], minlength=40) - 40 * weights) < 1).all()
        assert found.attrs["ess"] == pytest.approx(37.5 / 40 / (weights @ weights))
        assert (method(3, **options)["ess"] == found.attrs["ess"]).all()


def test_reweighting_gives_the_normal_posterior_of_an_unknown_mean():
    """y = c + e with c ~ N(0, 4). Given y_1 = 3, y_2 is N(2.4, 1.8); otherwise N(0, 5)."""
    given = ingredients(draws=20_000, variables=["y"], shocks={"s": ["y > 0"]}, lags=1, horizon=0)
    given["impact"][:], given["coefficients"][:] = 1, 0
    given["coefficients"][:, 0, 0] = 2 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    for reweight, mean, variance in [(True, 2.4, 1.8), (False, 0, 5)]:
        y = build_result(**given).forecast(2, conditions={"y": [3]}, reweight=reweight, draws=True)
        moments = np.c_[y.values[:, 1], (y.values[:, 1] - mean) ** 2]
        support.assert_agree(reference.estimate(moments), np.array([mean, variance]))


def test_few_draws_left_are_warned_of():
    with pytest.warns(UserWarning, match="leaves an effective size of 1, from 38"):
        made_up(spread=0.1).plausibility(1, conditions={"gdp": [500]}, reweight=True)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("plausibility", {}, "a scenario needs conditions"),
        ("plot_plausibility", {}, "a scenario needs conditions"),
        ("forecast", {"reweight": True}, "Give some"),
        ("forecast", {"reweight": "yes", "conditions": CONDITIONS}, "true or false"),
        ("forecast", {"reweight": True, "conditions": {"gdp": [1e200]}}, "no density"),
    ],
)
def test_bad_options_get_one_message(result, method, options, message):
    with pytest.raises(InputError, match=message):
        getattr(result, method)(3, **options)
