"""Policy units, against pandas on the joined data and paths."""

import numpy as np
import pandas as pd
import pytest

from jsvar import InputError
from jsvar.results.analysis import batches
from tests.results.made_up import build_result, ingredients, made_up, with_gaps


def joined(result, steps, draw=1, **options):
    """One draw's past and future."""
    past = result.filled(draws=True)[draw].to_pandas()
    return pd.concat([past, result.forecast(steps, draws=True, **options)[draw].to_pandas()])


def assert_gives(result, expected, steps, draw=1, **options):
    found = result.forecast(steps, draws=True, **options)[draw].to_pandas()
    pd.testing.assert_frame_equal(found, expected, check_names=False, check_freq=False, atol=1e-10)


def test_changes_years_and_levels_are_joined_to_the_data():
    result = made_up(rows=42)  # to 2000Q2
    y = joined(result, 7)
    assert_gives(result, y.diff(4)["2000Q3":], 7, change=4)
    assert_gives(result, y.assign(cpi=y["cpi"].diff(1))["2000Q3":], 7, change={"cpi": 1})
    years = y.groupby(y.index.asfreq("Y")).mean()
    assert_gives(result, years["2000":"2001"], 7, annual=True)
    assert_gives(result, years.diff(2)["2000":"2001"], 7, annual=True, change=2)
    levels = y.assign(gdp=y["gdp"].cumsum() - y["gdp"][:"2000Q2"].sum())
    assert_gives(result, levels["2000Q3":], 7, cumulate="gdp")
    assert_gives(result, levels.diff(4)["2000Q3":], 7, cumulate=["gdp"], change=4)
    years = levels.groupby(y.index.asfreq("Y")).mean().diff()
    assert_gives(result, years["2000":"2001"], 7, cumulate="gdp", annual=True, change=1)
    assert result.forecast(7, annual=True, variables="cpi")["step"].tolist() == [1, 2]


def test_the_config_gives_defaults_and_output_cumulate_gives_none():
    given = ingredients()
    plain = build_result(**given)
    given["config"] |= {
        "forecast": {"steps": 8, "change": {"cpi": 4}},
        "output": {"cumulate": True},
    }
    result = build_result(**given)
    for found, expected in [
        (result.forecast(), plain.forecast(8, change={"cpi": 4})),
        (result.forecast(annual=True), plain.forecast(8, change={"cpi": 1}, annual=True)),
        (result.forecast(3, change=0), plain.forecast(3)),
        (result.fevd(), plain.fevd()),
        (result.history(), plain.history()),
    ]:
        pd.testing.assert_frame_equal(found, expected)


WEIGHTS = {
    "mean": [1 / 3] * 3,
    "sum": [1] * 3,
    "last": [1],
    "growth": np.array([1, 2, 3, 2, 1]) / 3,
}


@pytest.mark.parametrize("kind", WEIGHTS)
def test_a_quarterly_series_has_its_own_figures_from_the_first_that_is_unknown(kind):
    result = build_result(**with_gaps(kind))  # to 1993-07, with GDP to 1993Q1
    y, weights = joined(result, 17), WEIGHTS[kind]
    quarters = y.groupby(y.index.asfreq("Q")).mean()
    quarters["gdp"] = y["gdp"].rolling(len(weights)).apply(np.dot, args=(weights,))[2::3].values
    assert_gives(result, quarters["1993Q2":], 17, quarterly=True)
    assert_gives(result, quarters.diff(4)["1993Q2":], 17, quarterly=True, change=4)
    assert_gives(result, quarters.groupby(quarters.index.asfreq("Y")).mean()[-2:], 17, annual=True)
    assert result.forecast(5, quarterly=True, variables="gdp")["step"].tolist() == [0, 1, 2]
    lines = {"conditions": ["aggregate(gdp) = 1.5 in 1993Q3..1993Q4"], "variables": "gdp"}
    np.testing.assert_allclose(result.forecast(quarterly=True, draws=True, **lines)[:, 1:], 1.5)
    if kind == "growth":
        levels = result.forecast(17, quarterly=True, cumulate="gdp", change=1, draws=True)
        np.testing.assert_allclose(levels[1, :, 0], quarters["gdp"]["1993Q2":])


def test_a_line_on_the_months_of_a_quarterly_series_says_so():
    result = build_result(**with_gaps("growth"))
    with pytest.warns(UserWarning, match=r"for that period alone.*aggregate\(gdp\) = 1 in 1993Q4"):
        result.forecast(conditions=["gdp = 1 in 1993Q4"])
    with pytest.warns(UserWarning, match="for that period alone"):
        result.forecast(conditions=["gdp = 1 in 1993-12"])
    with pytest.warns(UserWarning, match='The mean of "gdp" in 1993Q4 is not the figure'):
        result.forecast(conditions=["mean(gdp) = 1 in 1993Q4"])
    with pytest.raises(InputError, match=r"each figure has 3.*diff\(..., 3\)"):
        result.forecast(conditions=["aggregate(diff(gdp, 4)) = 1 in 1993Q4"])
    with pytest.raises(InputError, match="put it in the data"):
        result.forecast(conditions=["aggregate(gdp) = 1 in 1993Q2"])
    with pytest.raises(InputError, match='whole period. Write its date like "1993Q4"'):
        result.forecast(conditions=["aggregate(gdp) = 1 in 1993-12"])


def test_units_that_may_mislead_warn(result):
    with pytest.warns(UserWarning, match="change counts years, so this is the change over 4"):
        result.forecast(4, annual=True, change=4)
    with pytest.warns(UserWarning, match='"cpi" is cumulated across its gap in 1991-09'):
        build_result(**with_gaps("holes")).forecast(1, cumulate="cpi", change=24)


def test_variance_shares_of_a_level_are_those_of_the_summed_responses():
    given = ingredients(shocks={name: ["gdp > 0"] for name in "abc"})
    result = build_result(**given)
    paths = result.responses(cumulate="cpi", draws=True)
    variance = (paths**2).cumsum("horizon")
    found = result.fevd(cumulate="cpi", draws=True)
    np.testing.assert_allclose(found, variance / variance.sum("shock"))
    assert result.plot_fevd("cpi", cumulate=True).axes[0].get_title() == "cpi (cumulated)"


@pytest.mark.parametrize("since", [None, "1995Q1"])
def test_the_history_of_a_level_sums_each_part(result, since, monkeypatch):
    monkeypatch.setattr(batches, "BLOCK_BYTES", 40_000)
    options, data = {"since": since, "draws": True, "variables": ["cpi", "gdp"]}, result.data
    plain, levels = result.history(**options), result.history(cumulate="gdp", **options)
    np.testing.assert_allclose(levels[:, :, 0], plain[:, :, 0])
    np.testing.assert_allclose(levels[:, :, 1], plain[:, :, 1].cumsum("date"), atol=1e-10)
    growth = result.history(cumulate="gdp", change=4, **options).sum("part")[0].to_pandas()
    np.testing.assert_allclose(growth["gdp"], data["gdp"].rolling(4).sum()[growth.index])
    np.testing.assert_allclose(growth["cpi"], data["cpi"].diff(4)[growth.index])
    if since:
        [axes] = result.plot_history("gdp", cumulate=True, since=since).axes
        np.testing.assert_allclose(axes.lines[-1].get_ydata(), data["gdp"][since:].cumsum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": None}, "needs steps"),
        ({"change": -1}, "change must be a whole number"),
        ({"change": True}, "change must be a whole number"),
        ({"change": {"cpj": 4}}, 'Did you mean "cpi"'),
        ({"change": 41}, "reaches back 41 quarters, and the data have only 40"),
        ({"annual": True}, "no year ends within the forecast, which covers 2000Q1-2000Q3"),
        ({"annual": 1}, "true or false"),
        ({"annual": True, "quarterly": True}, "not both"),
        ({"cumulate": "gpd"}, 'Did you mean "gdp"'),
        ({"minus_baseline": True}, "Give one"),
        ({"scenario": "tight"}, 'no scenario "tight"'),
        ({"conditions": ["rate = baseline in 2000Q1"], "reweight": True}, "no density"),
    ],
)
def test_bad_units_are_named(result, options, message):
    with pytest.raises(InputError, match=message):
        result.forecast(**{"steps": 3, **options})


def test_data_without_dates_have_no_years():
    with pytest.raises(InputError, match="undated, so they have no annual means"):
        made_up(index=pd.RangeIndex(1, 41)).forecast(4, annual=True)
