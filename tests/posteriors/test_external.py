"""Another model's draws: their labels, their regressors and their autocorrelation."""

import numpy as np
import pytest
import xarray as xr

import jsvar
from jsvar.posteriors.convergence import reduced_form_inefficiency
from tests.samplers import support

FRAME = support.series(3, rows=60).assign(oil=np.random.default_rng(0).normal(size=60))
SHOCKS, NAMES = {"s": ["a, b > 0"]}, ["a", "b", "c"]
pytestmark = pytest.mark.filterwarnings("ignore:ess is")


def made(**model):
    frame = FRAME if "exogenous" in model else FRAME[NAMES]
    return jsvar.identify(jsvar.fit(frame, 2, prior="minnesota", **model), SHOCKS, draws=100)


@pytest.fixture(scope="module")
def seasonal():
    return made(seasonal=True)


def held(posterior):
    draws = posterior._fitted.distribution.draws
    return np.hstack([draws.factor, draws.coefficients])


def test_seasonal_dummies_are_no_further_lag(seasonal):
    labelled = jsvar.from_draws(seasonal.sigma, seasonal.coefficients)
    bare = jsvar.from_draws(
        seasonal.sigma.values, seasonal.coefficients.values, variables=NAMES, lags=2
    )
    assert (labelled.lags, labelled.variables, bare.lags) == (2, tuple(NAMES), 2)
    result = jsvar.identify(labelled, SHOCKS, draws=20, horizon=3)
    slopes, irf = result.coefficients.values, result.irf.values
    np.testing.assert_allclose(
        irf[:, 3], slopes[:, 1:4].mT @ irf[:, 2] + slopes[:, 4:7].mT @ irf[:, 1]
    )


def test_with_data_the_history_has_the_regressors():
    first = made(seasonal=True, trend=True, exogenous=["oil"])
    posterior = jsvar.from_draws(first.sigma, first.coefficients, data=first.data)
    parts = jsvar.identify(posterior, SHOCKS, draws=20).history(variables="a", draws=True)
    assert {"oil", "trend", "quarter_4"} < set(parts["part"].values)
    np.testing.assert_allclose(parts.sum("part")[0, :, 0], FRAME["a"][2:], atol=1e-9)
    with pytest.raises(jsvar.InputError, match='and then those of "oil"'):
        jsvar.from_draws(first.sigma, first.coefficients, data=FRAME[NAMES])


def test_labels_settle_the_order_of_axes_variables_and_rows(seasonal):
    sigma, slopes = seasonal.sigma, seasonal.coefficients
    expected = held(jsvar.from_draws(sigma, slopes))
    other = slopes.isel(regressor=[4, 5, 6, 1, 2, 3, 0, 7, 8, 9], variable=[2, 0, 1]).transpose()
    np.testing.assert_array_equal(held(jsvar.from_draws(sigma.transpose(), other)), expected)
    lagged = [f"{name}.l{lag}" for lag in (1, 2) for name in NAMES]
    as_in_r = slopes[:, [*range(1, 7), 0]].assign_coords(regressor=[*lagged, "const"])
    np.testing.assert_array_equal(held(jsvar.from_draws(sigma, as_in_r)), expected[:, :10])
    spelt = [label.replace("(-", "_lag").rstrip(")") for label in slopes["regressor"].values]
    np.testing.assert_array_equal(
        held(jsvar.from_draws(sigma, slopes.assign_coords(regressor=spelt))), expected
    )
    renamed = jsvar.from_draws(sigma, slopes, variables=["x", "y", "z"])
    np.testing.assert_array_equal(held(renamed), expected)
    turned = jsvar.from_draws(sigma, slopes, variables=["c", "a", "b"])._fitted.distribution.draws
    np.testing.assert_array_equal(turned.coefficients[:, 1, 1], slopes.loc[:, "c(-1)", "a"])
    np.testing.assert_allclose(turned.factor[:, 0, 0] ** 2, sigma.loc[:, "c", "c"])
    two = [xr.concat([each, each], "chain") for each in (sigma.rename(variable="eq"), slopes)]
    np.testing.assert_array_equal(held(jsvar.from_draws(*two))[100:], expected)


def test_bad_arguments_get_one_message(seasonal):
    sigma, slopes = seasonal.sigma, seasonal.coefficients
    for arrays, options, message in [
        ((sigma, slopes), {"lags": 3}, "labels of coefficients name 2"),
        ((sigma, slopes.values[:, :9]), {}, "give lags"),
        ((sigma, slopes.values), {"lags": 4}, "Check lags"),
        ((sigma, slopes[:, 1:7]), {}, "no row for the intercept"),
        ((sigma.values, slopes.values), {}, "variables must be"),
        ((sigma, slopes[:, :6]), {}, "not lag 2 of every variable"),
        ((sigma.values, slopes), {"variables": ["c", "a", "b"]}, "another order"),
        ((sigma, slopes), {"chains": 3}, "can't be 3 chains"),
    ]:
        with pytest.raises(jsvar.InputError, match=message):
            jsvar.from_draws(*arrays, **options)


def chain(noise):
    return np.exp(0.1 * noise[:, :1, None]) * np.eye(2), 0.1 * noise[:, 1:].reshape(-1, 3, 2)


def ess(noise, **options):
    posterior = jsvar.from_draws(*chain(noise), variables=["a", "b"], **options)
    return jsvar.identify(posterior, SHOCKS, horizon=0).summary["ess"]


def test_ess_counts_the_autocorrelation_and_independent_draws_lose_nothing():
    rng = np.random.default_rng(0)
    sticky = rng.normal(size=(10, 7)).repeat(500, axis=0) + 1e-3 * rng.normal(size=(5000, 7))
    assert 4 < ess(sticky) < 20
    independent = rng.normal(size=(5000, 7))
    assert 750 < ess(independent) == ess(independent, chains=4)
    assert ess(independent + np.arange(4).repeat(1250)[:, None], chains=4) < 10


@pytest.mark.parametrize("slope", [0, 0.5, 0.9])
def test_the_inefficiency_of_an_autoregression(slope):
    noise = np.random.default_rng(1).normal(size=(20_000, 7))
    for t in range(1, len(noise)):
        noise[t] += slope * noise[t - 1]
    found = reduced_form_inefficiency(*chain(noise), 1)
    assert found == pytest.approx((1 + slope) / (1 - slope), rel=0.25 * bool(slope))
