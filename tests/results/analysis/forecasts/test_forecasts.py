import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

from jsvar.support.errors import InputError
from tests.results.made_up import build_result, ingredients, made_up, recursion

STEPS = 6
FIXED = {"spread": 0, "turn": 0}  # every draw has the same parameters


@pytest.fixture(scope="module")
def gaussian():
    """A result with known parameters, its mean path, and the path's loadings on future shocks."""
    given = ingredients(draws=4000, **FIXED)
    a, b0, past = given["coefficients"][0], given["impact"][0], given["sample"].series.values[-2:]

    def path(shocks):
        return recursion(a, 2, past, np.empty((STEPS, 0)), shocks.reshape(-1, 3) @ b0.T).ravel()

    mean = path(np.zeros(3 * STEPS))
    loadings = np.column_stack([path(unit) - mean for unit in np.eye(3 * STEPS)])
    return build_result(**given), mean, loadings


def assert_normal(paths, mean, covariance):
    """Means and covariances within 4.5 standard errors."""
    flat, variance = paths.values.reshape(len(paths), -1), np.diag(covariance).clip(0)
    assert (np.abs(flat.mean(axis=0) - mean) <= 4.5 * np.sqrt(variance / len(flat)) + 1e-9).all()
    se = np.sqrt((np.outer(variance, variance) + covariance**2) / len(flat))
    assert (np.abs(np.cov(flat.T) - covariance) <= 4.5 * se + 1e-9).all()


def test_forecasts_agree_with_statsmodels():
    given = ingredients(draws=4000, exogenous=["oil"])
    y, z = given["sample"].series.to_numpy(), given["sample"].exogenous.to_numpy()
    fitted = VAR(y, z).fit(2)
    given["coefficients"][:] = fitted.params[[0, *range(2, 8), 1]]
    given["impact"][:] = np.linalg.cholesky(fitted.sigma_u)
    future = pd.DataFrame({"oil": np.arange(STEPS, dtype=float)})
    mean = fitted.forecast(y[-2:], STEPS, future.to_numpy())
    paths = build_result(**given).forecast(STEPS, exogenous=future, draws=True)
    for step, covariance in enumerate(fitted.mse(STEPS)):
        assert_normal(paths[:, step], mean[step], covariance)
    given["impact"] = given["impact"] * 1e-14
    paths = build_result(**given).forecast(STEPS, exogenous=future, draws=True)
    np.testing.assert_allclose(paths[0], mean, atol=1e-11)


def test_a_known_var_with_tiny_noise_follows_its_recursion_and_its_trend():
    given = ingredients(noise=1e-9, trend=True, **FIXED)
    paths = build_result(**given).forecast(24, draws=True)
    past, trend = given["sample"].series.values[-2:], np.arange(41.0, 65)[:, None]
    expected = recursion(given["coefficients"][0], 2, past, trend, np.zeros((24, 3)))
    assert np.abs(paths.values - expected).max() < 1e-7
    assert paths.indexes["date"].equals(pd.period_range("2000Q1", "2005Q4", freq="Q"))


def test_a_condition_moves_the_steps_before_it_as_the_normal_law_says(gaussian):
    result, mean, loadings = gaussian
    rows, covariance = [3 * 1 + 0, 3 * 3 + 2], loadings @ loadings.T
    gaps = np.array([-1.0, 4.0])
    gain = np.linalg.solve(covariance[np.ix_(rows, rows)], covariance[rows]).T
    gdp, rate = mean[rows] + gaps
    paths = result.forecast(STEPS, conditions={"gdp": {2: gdp}, "rate": {4: rate}}, draws=True)
    assert (paths[:, 3, 2] == rate).all()
    assert np.abs((gain @ gaps)[[2, 5, 8]]).min() > 0.2  # over 10 standard errors
    assert_normal(paths, mean + gain @ gaps, covariance - gain @ covariance[rows])


def test_a_scenario_moves_only_the_chosen_shocks(gaussian):
    result, mean, loadings = gaussian
    conditions = {"rate": {2: 1.0, 4: 2.0}}
    plain = result.forecast(STEPS, draws=True)
    paths = result.forecast(STEPS, conditions=conditions, driven_by="policy", draws=True)
    before, after = (
        np.linalg.solve(loadings, (p.values.reshape(4000, -1) - mean).T) for p in (plain, paths)
    )
    policy = np.arange(3 * STEPS) % 3 == 1
    np.testing.assert_allclose(after[~policy], before[~policy], atol=1e-10)
    gaps = np.array([[1.0], [2.0]]) - plain.values[:, [1, 3], 2].T
    least = np.linalg.pinv(loadings[[5, 11]][:, policy]) @ gaps
    np.testing.assert_allclose((after - before)[policy], least, atol=1e-10)


def test_future_regressors_move_the_forecast_and_cannot_be_left_out():
    result = made_up(exogenous=["oil"])
    low, high = (
        result.forecast(STEPS, exogenous=pd.DataFrame({"oil": [oil] * STEPS}), draws=True)
        for oil in (0.0, 2.0)
    )
    np.testing.assert_allclose((high - low)[:, 0], 2 * result.coefficients.sel(regressor="oil"))
    with pytest.raises(InputError, match='future values of "oil"'):
        result.forecast(STEPS)


def test_the_seed_fixes_the_paths_and_the_table_is_tidy(result):
    table = result.forecast(STEPS, variables="cpi", seed=1)
    assert list(table.columns[:4]) == ["variable", "date", "step", "mean"]
    paths = result.forecast(STEPS, seed=1, draws=True)
    np.testing.assert_allclose(table["q50"], paths.sel(variable="cpi").median("draw"))
    assert not np.allclose(paths, result.forecast(STEPS, seed=2, draws=True))


@pytest.mark.parametrize(
    "conditions",
    [
        {"rate": [None, 1.0, np.nan, 2]},
        {"rate": np.array([np.nan, 1, np.nan, 2])},
        {"rate": {"2000Q4": 2, pd.Period("2000Q2"): 1}},
        pd.DataFrame({"rate": [None, 1, None, 2]}),
        pd.DataFrame({"rate": [1, 2]}, pd.to_datetime(["2000-04-01", "2000-12-31"])),
    ],
)
def test_conditions_mean_the_same_in_each_spelling(result, conditions):
    expected = result.forecast(STEPS, conditions={"rate": {2: 1, 4: 2}}, draws=True)
    xr.testing.assert_equal(result.forecast(STEPS, conditions=conditions, draws=True), expected)


def test_undated_data_are_forecast_by_row_number():
    result = made_up(index=pd.RangeIndex(1, 41))
    paths = result.forecast(STEPS, conditions={"rate": {2: 1, "44": 2}}, draws=True)
    assert (paths.sel(date=[42, 44], variable="rate") == [1, 2]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conditions": {"rat": [1]}}, 'Did you mean "rate"'),
        ({"conditions": {"rate": 1.0}}, "doesn't say when"),
        ({"conditions": {"rate": {0: 1}}}, "steps run from 1 to 6"),
        ({"conditions": {"rate": [1] * 7}}, "step 7 is outside"),
        ({"conditions": {"rate": {"1999Q4": 1}}}, "covers 2000Q1-2001Q2"),
        ({"conditions": {"rate": {"2001": 1}}}, "covers several periods"),
        ({"conditions": {"rate": {1: 1, "2000Q1": 2}}}, "2000Q1 is given twice"),
        ({"conditions": {"rate": ["1"]}}, "not a number"),
        ({"conditions": {"rate": [np.inf]}}, "not a number"),
        ({"conditions": {}}, "hold no value"),
        ({"conditions": 1.0}, "values by variable"),
        ({"driven_by": "policy"}, "Give some"),
        ({"conditions": {"rate": [1], "gdp": [1]}, "driven_by": "policy"}, "can meet only 1"),
        ({"conditions": {"rate": [1]}, "driven_by": "money"}, 'no shock "money"'),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_conditions_are_named(result, options, message):
    with pytest.raises(InputError, match=message):
        result.forecast(STEPS, **options)


def test_a_shock_that_cannot_move_the_variable_is_refused():
    given = ingredients()
    given["impact"][:, 2, 1] = 1e-17
    with pytest.raises(InputError, match="in 40 of 40 draws the shocks can't meet"):
        build_result(**given).forecast(STEPS, conditions={"rate": {1: 1, 4: 1}}, driven_by="policy")


def test_an_implausible_condition_warns(result):
    with pytest.warns(UserWarning, match=r"a shock of 1\d\d\.\d standard deviations.*implausible"):
        result.forecast(STEPS, conditions={"rate": {2: 1, 4: 250}})


def test_a_few_draws_that_cannot_meet_the_conditions_are_left_out():
    given, options = ingredients(), {"conditions": {"rate": {1: 1}}, "driven_by": "policy"}
    whole = build_result(**ingredients()).forecast(STEPS, draws=True, **options)
    given["impact"][[3, 7], 2, 1] = 1e-17
    with pytest.warns(UserWarning, match="2 of 40 draws are left out"):
        found = build_result(**given).forecast(STEPS, draws=True, **options)
    assert found.identical(whole.drop_sel(draw=[3, 7]))


def test_a_mean_that_a_few_draws_swamp_warns():
    given = ingredients()
    given["impact"][3, 2, 1] = 1e-6
    with pytest.warns(UserWarning, match="the mean and the s.d. mean nothing"):
        build_result(**given).forecast(STEPS, conditions={"rate": {1: 1}}, driven_by="policy")
    with pytest.warns(UserWarning, match='mean nothing: "distance" has|: "largest_shock" has'):
        build_result(**given).plausibility(STEPS, conditions={"rate": {1: 1}}, driven_by="policy")
