"""Joint bands, held variables and responses to regressors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jsvar import InputError
from jsvar.results.analysis.answers import joint_bands
from jsvar.var.holding import holding_shocks
from tests.results.made_up import build_result, ingredients, made_up


def held_share(paths, lower, upper):
    return ((lower <= paths) & (paths <= upper)).all(axis=1).mean(axis=0)


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 6), st.floats(0.01, 0.99))
def test_a_joint_band_is_the_narrowest_that_holds_its_share(seed, count, horizons, share):
    rng = np.random.default_rng(seed)
    paths = rng.normal(size=(count, horizons)).cumsum(axis=1)[rng.integers(count, size=count)]
    ordered = np.sort(paths, axis=0)
    bands = [ordered[[k, -1 - k]] for k in range((count + 1) // 2)]
    expected = [band for band in bands if held_share(paths, *band) >= share - 1e-12][-1]
    np.testing.assert_array_equal(joint_bands(paths[..., None], share)[..., 0], expected)


def test_independent_horizons_give_sidak_s_band():
    paths = np.random.default_rng(0).normal(size=(40_000, 10, 1))
    tail = (1 - 0.68**0.1) / 2
    error = (tail / len(paths)) ** 0.5 / stats.norm.pdf(edge := stats.norm.isf(tail))
    assert np.abs(np.abs(joint_bands(paths, 0.68)) - edge).max() < 4.5 * error


def test_rounding_around_a_zero_does_not_widen_the_band():
    rng = np.random.default_rng(0)
    paths = rng.normal(size=(500, 1, 1)) * np.ones((1, 3, 1))
    noisy = np.concatenate([1e-17 * rng.normal(size=(500, 1, 1)), paths], axis=1)
    band = joint_bands(noisy, 0.68)
    np.testing.assert_array_equal(band[:, 1:], joint_bands(paths, 0.68))
    assert held_share(noisy, *band) == pytest.approx(0.68, abs=0.004)


@pytest.mark.filterwarnings("ignore:.*near zero")
@pytest.mark.parametrize("options", [{}, {"cumulate": True, "scale": {"policy": ("rate", 1)}}])
def test_each_band_of_the_table_holds_its_share_of_the_paths(options):
    result = made_up(draws=500)
    table = result.responses(joint=0.68, **options)
    assert table.iloc[:, :-2].equals(result.responses(**options))
    bands = table.set_index(["horizon", "variable", "shock"])[["lower", "upper"]].to_xarray()
    paths = result.responses(draws=True, **options)
    inside = ((bands["lower"] <= paths) & (paths <= bands["upper"])).all("horizon").mean("draw")
    assert ((inside >= 0.68) & (inside < 0.71)).all()
    assert (table["lower"] <= table["q16"] + 1e-3).all() and (table["upper"] > table["q84"]).any()


def directly(coefficients, impact, lags, shock, hold, horizon):
    """Period by period, with the shocks that it takes."""
    n, held, by = len(impact), list(hold), list(hold.values())
    path, taken = [np.zeros(n)] * lags, []
    for h in range(horizon + 1):
        y = np.concatenate(path[: -lags - 1 : -1]) @ coefficients[1 : 1 + n * lags]
        y = y + impact[:, shock] * (h == 0)
        taken.append(np.linalg.solve(impact[np.ix_(held, by)], -y[held]))
        path.append(y + impact[:, by] @ taken[-1])
    return np.array(path[lags:]), np.array(taken)


@pytest.mark.filterwarnings("ignore:.*without bound")
@pytest.mark.parametrize("hold", [{2: 1}, {2: 1, 0: 2}])
def test_a_held_variable_stays_at_zero_as_in_a_direct_calculation(hold):
    shocks = {name: ["gdp > 0"] for name in ("s0", "s1", "s2")}
    given = ingredients(
        variables=("gdp", "cpi", "rate", "m"), shocks=shocks, exogenous=["z"], lags=3
    )
    named = {given["variables"][i]: f"s{j}" for i, j in hold.items()}
    found = build_result(**given).responses(hold=named, horizon=12, draws=True).values
    assert not found[:, :, list(hold)].any() and not found[..., list(hold.values())].any()
    for draw, (a, b) in enumerate(zip(given["coefficients"], given["impact"], strict=True)):
        expected, taken = directly(a, b, 3, 0, hold, 12)
        size = np.abs(taken).max()
        np.testing.assert_allclose(found[draw, ..., 0], expected, rtol=1e-7, atol=1e-10 * size)
        ours = holding_shocks(a, b[:, :1], b[:, list(hold.values())], np.array(list(hold)), 12, 3)
        np.testing.assert_allclose(ours[..., 0], taken, rtol=1e-7, atol=1e-10 * size)


def policy_rule(strength):
    """Held, the second variable follows y = (0.5 - 0.3 * `strength`) y(-1)."""
    given = ingredients(variables=("rate", "y"), shocks={"policy": ["rate > 0"], "real": ["y > 0"]})
    given["coefficients"][:] = [[0, 0], [0.5, 0], [0.3, 0.5], [0, 0], [0, 0]]
    given["impact"][:] = [[1, 0.2], [strength, 1]]
    return build_result(**given)


@pytest.mark.filterwarnings("error")
def test_holding_shocks_that_grow_are_warned_of():
    calm = policy_rule(-1).responses(hold={"rate": "policy"}, shocks="real", variables="y")
    np.testing.assert_allclose(calm["mean"], 1.2 * 0.8 ** np.arange(9))
    with pytest.warns(UserWarning, match='In 100% .* hold "rate" grow without bound'):
        policy_rule(-2).responses(hold={"rate": "policy"})
    with pytest.warns(UserWarning, match="without bound") as caught:
        policy_rule(-2).plot_irf(hold={"rate": "policy"})
    assert caught[0].filename == __file__


def test_a_held_response_is_to_the_same_shock_and_is_then_cumulated():
    options = {"hold": {"rate": "policy"}, "shocks": "real", "draws": True}
    plain = policy_rule(-1).responses(**options)
    changed = policy_rule(-1).responses(cumulate=True, scale={"real": ("rate", 1)}, **options)
    np.testing.assert_allclose(changed, 5 * plain.cumsum("horizon"))


def test_responses_to_regressors_are_those_of_the_companion_matrix():
    given = ingredients(exogenous=["oil", "tax"], trend=True)
    result = build_result(**given)
    found = result.exogenous_responses(horizon=10, draws=True)
    assert found.dims == ("draw", "horizon", "variable", "regressor")
    assert list(found["regressor"]) == ["oil", "tax"]
    for ours, a in zip(found.values, given["coefficients"], strict=True):
        companion = np.vstack([a[1:7].T, np.eye(3, 6)])
        expected = [np.linalg.matrix_power(companion, h)[:3, :3] @ a[7:9].T for h in range(11)]
        np.testing.assert_allclose(ours, expected, atol=1e-12)
    table = result.exogenous_responses(regressors="tax", variables="cpi", cumulate=True, joint=0.5)
    assert list(table)[:4] == ["regressor", "variable", "horizon", "mean"] and "upper" in table
    np.testing.assert_allclose(table["mean"], found.values[:, :9, 1, 1].mean(axis=0).cumsum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint": 68}, "between 0 and 1"),
        ({"joint": True}, "between 0 and 1"),
        ({"joint": 0.68, "draws": True}, "Leave out draws=True"),
        ({"hold": "rate"}, "hold gives each held variable"),
        ({"hold": {"rat": "policy"}}, 'no variable "rat"'),
        ({"hold": {"rate": ["policy"]}}, "no shock"),
        ({"hold": {"rate": "policy", "y": "policy"}}, "listed twice"),
        ({"hold": {"y": "policy"}}, '"policy" can\'t move "y" on impact'),
    ],
)
def test_bad_options_get_one_message(options, message):
    with pytest.raises(InputError, match=message):
        policy_rule(0).responses(**options)


def test_a_model_without_regressors_has_no_responses_to_them():
    with pytest.raises(InputError, match="has no regressors"):
        made_up(trend=True).exogenous_responses()
