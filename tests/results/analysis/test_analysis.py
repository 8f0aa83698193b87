import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from statsmodels.tsa.api import VAR

from jsvar.backend import platforms
from jsvar.results.analysis import batches
from jsvar.support.errors import InputError
from tests.results.made_up import SHOCKS, build_result, ingredients, made_up, recursion

ALL_NAMED = SHOCKS | {"demand": ["cpi > 0"]}
STATISTICS = ["mean", "sd", "q05", "q16", "q50", "q84", "q95"]


def test_arrays_are_labelled_float64_and_leave_jax_as_it_was(result):
    given = ingredients()
    assert result.irf.sizes == {"draw": 40, "horizon": 9, "variable": 3, "shock": 2}
    assert type(result.irf.values) is np.ndarray and result.irf.dtype == np.float64
    assert not jax.config.jax_enable_x64
    np.testing.assert_array_equal(result.impact, given["impact"][:, :, :2])
    np.testing.assert_allclose(result.sigma, given["impact"] @ given["impact"].mT)
    second_lag = result.coefficients.sel(regressor="cpi(-2)", variable="gdp")
    np.testing.assert_array_equal(second_lag, given["coefficients"][:, 5, 0])


def test_a_result_cannot_be_changed_by_accident(result):
    irf = result.irf
    with pytest.raises(ValueError, match="read-only"):
        irf *= 100


def test_responses_and_fevd_agree_with_statsmodels():
    given = ingredients(shocks=ALL_NAMED, draws=1)
    fitted = VAR(given["sample"].series.to_numpy()).fit(2)
    given |= {"coefficients": fitted.params[None], "impact": np.linalg.cholesky([fitted.sigma_u])}
    result = build_result(**given)
    np.testing.assert_allclose(result.irf[0], fitted.irf(8).orth_irfs, atol=1e-12)
    shares = result.fevd(draws=True)[0].transpose("variable", ...)
    np.testing.assert_allclose(shares, fitted.fevd(9).decomp, atol=1e-12)
    shocks = result.structural_shocks(draws=True).values[0]
    np.testing.assert_allclose(shocks @ given["impact"][0].T, fitted.resid, atol=1e-12)
    parts = result.history(draws=True)
    assert parts["part"].values.tolist() == [*ALL_NAMED, "initial conditions", "intercept"]


def test_fevd_has_the_named_shocks_and_one_remainder_and_adds_up(result):
    shares = result.fevd(draws=True)
    assert shares["shock"].values.tolist() == ["supply", "policy", "other shocks"]
    np.testing.assert_allclose(shares.sum("shock"), 1, atol=1e-14)
    squares = (made_up(shocks=ALL_NAMED).irf.values ** 2).cumsum(axis=1)
    np.testing.assert_allclose(shares, squares / squares.sum(axis=3, keepdims=True), atol=1e-13)


@pytest.mark.parametrize(
    ("exogenous", "trend"), [((), False), (("oil",), False), (("a", "b"), True)]
)
def test_history_has_one_part_a_source_and_adds_up_in_each_draw(exogenous, trend):
    given = ingredients(exogenous=exogenous, trend=trend, left_out=[20, 21])
    sample, result = given["sample"], build_result(**given)
    parts = result.history(draws=True)
    fixed = ["supply", "policy", "other shocks", "initial conditions", "intercept"]
    assert parts["part"].values.tolist() == [*fixed, *sample.exogenous]
    assert parts.indexes["date"].equals(sample.series.index[2:])
    assert parts["used"].values.tolist() == sample.used[2:].tolist()
    assert np.abs(parts.sum("part").values - sample.series.to_numpy()[2:]).max() < 1e-11
    # Each part is what the data lose when that source alone is switched off.
    a, y, z = given["coefficients"][7], sample.series.to_numpy(), sample.exogenous.to_numpy()[2:]
    u = y[2:] - sample.observations(range(2, len(y))).x @ a
    rows = {"intercept": 0} | {name: 7 + i for i, name in enumerate(sample.exogenous)}
    for name, row in rows.items():
        without = recursion(a * (np.arange(len(a)) != row)[:, None], 2, y[:2], z, u)
        np.testing.assert_allclose(parts.sel(draw=7, part=name), y[2:] - without, atol=1e-11)


def test_groups_sum_variance_shares_in_each_draw(result):
    first, second = result.shocks
    plain, groups = result.fevd(draws=True), {"rest": [second, "other shocks"]}
    summed = result.fevd(groups=groups, draws=True)
    assert list(summed["shock"]) == ["rest", first]
    np.testing.assert_allclose(summed.sel(shock="rest"), 1 - plain.sel(shock=first), atol=1e-12)
    legend = result.plot_fevd(groups=groups).legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["rest", first]
    with pytest.raises(InputError, match='no shock "intercept"'):
        result.fevd(groups={"rest": ["intercept"]})


def test_history_uses_each_draws_own_rotation(result):
    given = ingredients()
    y, x, _ = given["sample"].likelihood().at(None)
    shocks = np.linalg.solve(given["impact"], (y - x @ given["coefficients"]).mT).mT[..., :2]
    np.testing.assert_allclose(result.structural_shocks(draws=True), shocks, atol=1e-12)
    irf = result.responses(horizon=37, draws=True).values
    expected = np.einsum("dhij,dhj->dij", irf, shocks[:, ::-1])
    np.testing.assert_allclose(result.history(draws=True)[:, -1, :, :2], expected, atol=1e-12)


def test_decompositions_do_not_depend_on_units(result):
    given, units = ingredients(), np.array([1e9, 1.0, 1e-7])
    given["impact"] *= units[:, None]
    given["coefficients"] *= units / np.r_[1, units, units][:, None]
    given["sample"].series.iloc[:] *= units
    scaled = build_result(**given)
    for analysis in ("fevd", "structural_shocks"):
        found, expected = (getattr(r, analysis)(draws=True) for r in (scaled, result))
        np.testing.assert_allclose(found, expected, atol=1e-11)


def test_a_shock_named_like_another_part_keeps_its_own_label():
    result = made_up(shocks={"intercept": ["gdp > 0"], "oil": ["cpi > 0"]}, exogenous=["oil"])
    parts = result.history(draws=True)["part"].values.tolist()
    assert parts[:2] + parts[-2:] == ["intercept", "oil", "intercept (2)", "oil (2)"]


@pytest.mark.parametrize("analysis", ["responses", "fevd", "structural_shocks", "history"])
def test_the_table_holds_the_quantiles_of_the_draws_at_any_block_size(
    result, analysis, monkeypatch
):
    method = getattr(result, analysis)
    draws = method(draws=True)
    monkeypatch.setattr(batches, "BLOCK_BYTES", 8 * draws.size * 2 // 5)
    xr.testing.assert_allclose(method(draws=True), draws, atol=1e-13)
    table = method()
    assert list(table.columns[-7:]) == STATISTICS and len(table) == draws[0].size
    table = table.set_index(list(draws.dims[1:])).reindex(draws[0].to_series().index)
    flat = draws.values.reshape(40, -1)
    quantiles = np.quantile(flat, [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    expected = np.vstack([flat.mean(axis=0), flat.std(axis=0, ddof=1), quantiles])
    np.testing.assert_allclose(table[STATISTICS].T, expected, atol=1e-12)


def test_the_history_table_never_holds_all_draws_at_once(monkeypatch):
    result = made_up(draws=640, rows=402)
    whole = 8 * 640 * 400 * 3 * 5
    monkeypatch.setattr(batches, "BLOCK_BYTES", whole // 10)
    monkeypatch.setattr(batches, "BATCH_BYTES", whole // 100)
    monkeypatch.setattr(platforms, "cores", lambda: 2)  # each has a batch in hand
    tracemalloc.start()
    result.history()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < whole / 2


def test_names_choose_and_order_and_quantiles_are_free(result):
    table = result.responses(
        shocks="policy", variables=["rate", "gdp"], horizon=1, quantiles=[0, 0.025, 0.1, 1]
    )
    assert table["variable"].tolist() == ["rate", "rate", "gdp", "gdp"]
    assert list(table.columns[-4:]) == ["q00", "q02.5", "q10", "q100"]
    assert table["q100"][3] == result.irf.sel(shock="policy", variable="gdp", horizon=1).max()
    chosen = result.history(variables=["rate", "gdp"], draws=True)
    xr.testing.assert_equal(chosen, result.history(draws=True).sel(variable=["rate", "gdp"]))


def test_growth_rates_are_cumulated_in_each_draw_before_quantiles(result):
    table = result.responses(shocks="policy", cumulate="gdp").set_index("variable")
    irf = result.irf.sel(shock="policy")
    levels = irf.sel(variable="gdp").values.cumsum(axis=1)
    np.testing.assert_allclose(table.loc["gdp", "q05"], np.quantile(levels, 0.05, axis=0))
    np.testing.assert_allclose(table.loc["cpi", "q50"], irf.sel(variable="cpi").median("draw"))
    everything = result.responses(cumulate=True, draws=True)
    np.testing.assert_allclose(everything, result.irf.values.cumsum(axis=1))


@pytest.mark.filterwarnings("error")
def test_a_shock_scaled_to_25_basis_points(result):
    before = result.fevd()
    scaled = result.responses(scale={"policy": ("rate", 0.25)}, draws=True)
    np.testing.assert_allclose(scaled.sel(shock="policy", variable="rate", horizon=0), 0.25)
    factor = 0.25 / result.impact.sel(shock="policy", variable="rate").values
    np.testing.assert_allclose(scaled[..., 1], result.irf[..., 1] * factor[:, None, None])
    np.testing.assert_array_equal(scaled[..., 0], result.irf[..., 0])
    pd.testing.assert_frame_equal(result.fevd(), before)


@pytest.mark.parametrize("value", [1e-3, -1.0])
def test_a_divisor_that_can_be_near_zero_warns(value):
    given = ingredients()
    given["impact"][:, 2, 1] = np.r_[value, np.ones(39)]
    with pytest.warns(UserWarning, match='"policy" on "rate" can be near zero') as caught:
        build_result(**given).responses(scale={"policy": ("rate", 0.25)})
    assert caught[0].filename == __file__


def test_a_divisor_restricted_to_zero_is_refused():
    given = ingredients()
    given["impact"][:, 2, 1] = 1e-17
    with pytest.raises(InputError, match='doesn\'t move "rate" on impact'):
        build_result(**given).responses(scale={"policy": ("rate", 0.25)})


def test_the_median_target_is_the_nearest_draw_in_standard_units():
    given = ingredients()
    given["impact"][:, 2, 1] = np.random.default_rng(0).normal(0, 1e-17, 40)  # a zero restriction
    result = build_result(**given)
    gaps = ((result.irf - result.irf.median("draw")) / result.irf.std("draw")).values
    gaps[:, 0, 2, 1] = 0
    nearest = np.square(gaps).sum(axis=(1, 2, 3)).argmin()
    xr.testing.assert_equal(result.median_target(draws=True), result.irf.sel(draw=nearest))
    table = result.median_target()
    assert list(table.columns) == ["shock", "variable", "horizon", "draw", "response"]
    assert set(table["draw"]) == {nearest}


def test_probabilities_count_the_draws_in_which_statements_hold():
    result = made_up(turn=1.0)
    irf, shares = result.irf.values, result.fevd(draws=True).values
    shocks = result.structural_shocks(draws=True).sel(date="1995Q2", shock="policy").values
    expected = {
        "gdp < 0 at 0..4": (irf[:, :5, 0, 1] < 0).all(axis=1),
        "cum(cpi) > supply.cpi at 3": irf[:, :4, 1, 1].sum(axis=1) > irf[:, 3, 1, 0],
        "fevd(rate) > 0.2 at 4": shares[:, 4, 2, 1] > 0.2,
        "shock > 0 in 1995Q2": shocks > 0,
    }
    held = np.column_stack([*expected.values(), np.all(list(expected.values()), axis=0)])
    found = result.probability(list(expected), shock="policy", draws=True)
    np.testing.assert_array_equal(found, held)
    table, share = result.probability(list(expected), shock="policy"), held.mean(axis=0)
    assert table["statement"].tolist() == [*expected, "all together"]
    np.testing.assert_allclose(table["probability"], share)
    np.testing.assert_allclose(table["se"], np.sqrt(share * (1 - share) / 37.5))
    assert result.probability("policy.gdp < 0 at 0..4")["probability"].item() == share[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shocks": "polcy"}, 'no shock "polcy". Did you mean "policy"'),
        ({"variables": 0}, 'no variable "0"'),
        ({"variables": []}, "empty"),
        ({"variables": ["gdp", "gdp"]}, "listed twice"),
        ({"cumulate": "gpd"}, 'cumulate: no variable "gpd"'),
        ({"horizon": -1}, "horizon must be"),
        ({"quantiles": [5, 95]}, "from 0 to 1"),
        ({"draws": 100}, "must be True"),
        ({"scale": 0.25}, "a variable and a size"),
        ({"scale": {"policy": ("rate", 0)}}, "other than zero"),
        ({"scale": {"money": ("rate", 1)}}, 'no shock "money"'),
    ],
)
def test_bad_options_are_named(result, options, message):
    with pytest.raises(InputError, match=message):
        result.responses(**options)


@pytest.mark.parametrize("name", ["structural_shocks", "history", "plot_history"])
def test_analysis_that_needs_data_says_so(name):
    result = build_result(**ingredients() | {"sample": None})
    with pytest.raises(InputError, match=f"{name} needs the data"):
        getattr(result, name)()


def test_every_analysis_of_no_draws_says_so():
    result = made_up(draws=0)
    assert result.irf.shape == (0, 9, 3, 2)
    calls = {"probability": ["supply.gdp > 0"], "forecast": [4], "plot_forecast": [4]}
    plain = "responses median_target fevd structural_shocks history plot_irf plot_fevd plot_history"
    for name, arguments in (calls | dict.fromkeys(plain.split(), ())).items():
        with pytest.raises(InputError, match=f"{name}: this result has no draws"):
            getattr(result, name)(*arguments)


def test_an_accelerator_s_code_gives_the_same_answers(result, monkeypatch):
    def answers():
        forecast = result.forecast(3, conditions={"rate": {2: 1}})
        return result.responses(horizon=12), result.fevd(), result.history(), forecast

    in_numpy = answers()
    monkeypatch.setattr(batches, "on_cpu", lambda: False)
    monkeypatch.setattr(batches, "memory_of", lambda _: 2**20)  # too little for all the draws
    for ours, theirs in zip(answers(), in_numpy, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-10)


def test_an_accelerator_s_batch_follows_its_memory_and_the_draws():
    sizes = [batches.device_batch(100_000, 2**17, gib << 30) for gib in (4, 16, 64)]
    assert sizes == [2048, 8192, 32768]
    assert [batches.device_batch(count, 2**17, 64 << 30) for count in (1, 1000)] == [1, 1024]
    assert batches.device_batch(1000, 2**30, 2**30) == 1
