"""A config's forecast round: its files, its report, and forecasts with no identification."""

import html
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar import InputError
from jsvar.results.display import report, rounds
from tests import reference
from tests.results.made_up import build_result, ingredients, with_gaps
from tests.samplers import support

ROUND = """
labels = { prices = "Prices <b>$%$", demand = { shock = "Spending" } }
history = { change = 4, since = "2007Q1", groups = { real = ["supply"] }, variables = "prices" }

[forecast]
steps = 5
change = { gdp = 4, prices = 4 }

[scenarios]
tight = ["shock(demand) = baseline - 1 in 2010Q1"]
"=1+1 <i>" = "mean(tbill) = 0.5 in 2010"
"""
pytestmark = pytest.mark.filterwarnings("ignore:The default prior", "ignore:Outliers")


@pytest.fixture
def config(config):
    config.write_text(config.read_text().replace("3000", "100") + ROUND)
    return config


def test_the_run_writes_its_forecasts_and_a_change_keeps_the_draws(config, command, tmp_path):
    path = (out := tmp_path / "out") / "forecast.csv"
    assert "5 steps, 2009Q4-2010Q4" in command("check", config)[1]
    assert command("run", config, "--out", out)[0] == 0
    first, table = jsvar.load(out), pd.read_csv(path)
    assert table["scenario"].unique().tolist() == ["baseline", "tight", "'=1+1 <i>"]
    assert table["unit"].unique().tolist() == ["4-quarter change", "as in the model"]
    for name in ("baseline", "tight"):
        own = table[table["scenario"] == name]
        np.testing.assert_allclose(own["q16"], first.forecast(scenario=name)["q16"])
    pd.testing.assert_frame_equal(jsvar.run(first.config).forecast(), first.forecast())

    written = path.read_bytes()
    path.unlink()
    assert jsvar.run(config, out).summary == first.summary and path.read_bytes() == written
    changes = {"forecast.steps": 6, "scenarios.tight": None, "scenarios.low": ["tbill < 1 in 2010"]}
    second = jsvar.run(config, out, changes=changes)
    assert second.irf.equals(first.irf) and set(pd.read_csv(path)["scenario"]) >= {"low"}
    assert pd.read_csv(path)["step"].max() == 6

    path.write_text("mine")
    with pytest.warns(UserWarning, match="forecast.csv was edited"):
        jsvar.run(config, out, changes=changes)
    with pytest.raises(InputError, match="forecast.csv was edited, or not written by jsvar"):
        jsvar.run(config, out, overwrite=True)
    plain = {
        name: each for name, each in first.config.items() if name in ("data", "model", "shocks")
    }
    jsvar.run(plain, out, draws=100, overwrite=True)
    assert path.read_text() == "mine"
    path.unlink()
    jsvar.run(config, out, overwrite=True), jsvar.run(plain, out, draws=100, overwrite=True)
    assert not path.exists()


def test_the_report_and_the_workbook_show_the_round(config, tmp_path):
    result = jsvar.run(config)
    page = result.report(tmp_path / "out").read_text("utf-8")
    assert "<i>" not in page and "Prices <b>" not in page and "<h3>tight</h3>" in page
    assert re.findall("<caption>(.*?)<", page)[2:6] == [
        f"{what} by {period}"
        for what in ("The forecast", "Less the baseline,")
        for period in ("quarter", "year")
    ]
    year = result.forecast(annual=True, variables="gdp", quantiles=[0.16, 0.5, 0.84]).iloc[-1]
    assert f"<td>{year['q50']:.1f}<small>{year['q16']:.1f} to {year['q84']:.1f}<" in page
    figures = {
        p.stem: html.unescape(p.read_text()) for p in (tmp_path / "out/figures").glob("*.svg")
    }
    assert {f"scenario-2-1-1-i{end}" for end in ("", "-effect", "-shocks")} < {*figures}
    for name in ("forecast", "scenario-1-tight-effect", "history", "fevd", "irf-1-supply"):
        assert "Prices <b>$%$" in figures[name] and ">prices" not in figures[name]
    for name in ("scenario-1-tight-shocks", "history", "fevd", "irf-2-demand"):
        assert "Spending" in figures[name]
    assert "expected in 2006Q4" in figures["history"] and ">gdp" not in figures["history"]

    path = result.to_excel(tmp_path / "book.xlsx")
    sheets = pd.read_excel(path, None, engine="openpyxl")
    years = sheets["forecast by year"].query("scenario == 'tight'")
    np.testing.assert_allclose(years["q50"], result.forecast(scenario="tight", annual=True)["q50"])
    effect = sheets["less the baseline"].query("scenario == 'tight' and frequency == 'quarterly'")
    expected = result.forecast(scenario="tight", minus_baseline=True)
    np.testing.assert_allclose(effect["mean"], expected["mean"])
    assert sheets["scenario shocks"].query("scenario == 'tight'")["q50"].tolist() == [0, -1]
    assert sheets["plausibility"]["q50"][:2].tolist() == [1, 1]
    assert sheets["history"]["date"][0] == "2007Q1" and sheets["history"]["part"][0] == "real"
    cell = openpyxl.load_workbook(path)["scenarios"]["A3"]
    assert (cell.value, cell.data_type) == ("=1+1 <i>", "s")
    assert sum(name.endswith(".png") for name in zipfile.ZipFile(path).namelist()) == 7


def test_a_monthly_round_shows_a_quarterly_series_by_quarter():
    given = with_gaps("mean")
    given["config"] |= {"forecast": {"steps": 5, "change": 12}}
    draws = build_result(**given)._draws
    found = report.round_of(draws)
    charts = {stem: chart() for _, _, stem, chart in rounds.charts(draws, found)}
    own = charts["forecast-by-quarter"]
    assert (
        own.titles == ["gdp (quarterly figure, 4-quarter change)"]
        and str(own.dates[-1]) == "1993Q4"
    )
    [section] = rounds.sections(draws, found)
    assert [table.columns for table in section.tables] == [
        ["1993Q2", "1993Q3", "1993Q4"],
        ["1992", "1993"],
    ]


def test_a_scenario_that_its_shocks_cannot_meet_is_left_out_and_the_draws_are_saved(tmp_path):
    given = ingredients()
    given["impact"][:, 2, 1] = 0
    given["config"] |= {"scenarios": {"stuck": ["rate = 1 in 2000Q1 by policy"]}}
    result = build_result(**given)
    assert set(pd.read_csv(result.save(tmp_path) / "forecast.csv")["scenario"]) == {"baseline"}
    [warning] = report.round_of(result._draws).warnings
    assert 'leave out scenario "stuck"' in warning and "by policy" in warning


def test_the_config_gives_the_regressors(config):
    changes = {"model.exogenous": ["unemp"], "forecast.exogenous": {"unemp": 9}}
    result, stated = jsvar.run(config, changes=changes), pd.DataFrame({"unemp": [9.0] * 5})
    pd.testing.assert_frame_equal(result.forecast(), result.forecast(exogenous=stated))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecast.step": 1}, 'Did you mean "steps"'),
        ({"forecast.steps": 2}, 'scenario "=1.1 <i>".*"2010" reaches outside.*Raise steps'),
        ({"forecast.change": {"gpd": 4}}, 'Did you mean "gdp"'),
        ({"scenarios.Baseline": ["gdp = 1 in 2010"]}, "can't name a scenario"),
        ({"scenarios.x": {"gdp": [1]}}, "must be a list of lines"),
        ({"scenarios.x": []}, "no lines"),
        ({"scenarios.x": ["gdp = 1 in 2010", "gdp = 2 in 2010Q2"]}, 'scenario "x": no path can'),
        ({"scenarios.x": ["gdp, tbill = 1 in 2009Q4 by demand"]}, "can meet only 1"),
        ({"model.exogenous": ["unemp"]}, 'exogenous = { "unemp" = 0 }'),
        ({"model.exogenous": ["unemp"], "forecast.exogenous": {"unemp": [9]}}, "has 1 values"),
        ({"forecast.exogenous": {"oil": 1}}, 'no regressor "oil"'),
        ({"output.labels": {"price": "P"}}, 'Did you mean "prices"'),
        ({"output.labels": {"gdp": 4}}, "needs a text"),
        ({"output.history": {"since": "1900Q1"}}, "history, since"),
        ({"output.history": {"group": {}}}, 'Did you mean "groups"'),
        ({"output.history": {"groups": {"a": ["suply"]}}}, 'Did you mean "supply"'),
    ],
)
def test_a_bad_round_is_refused_before_anything_is_written(config, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        jsvar.run(config, tmp_path / "out", changes=changes)
    assert not (tmp_path / "out").exists()


def test_a_posterior_s_forecast_is_the_student_t_of_least_squares():
    frame = support.series(2, 30)
    y, x = frame.values[1:], np.c_[np.ones(29), frame.values[:-1]]
    slopes, last = np.linalg.lstsq(x, y)[0], np.r_[1, y[-1]]
    freedom, squares = 29 - 2 + 1, ((y - x @ slopes) ** 2).sum(axis=0)
    scale = np.sqrt(squares / freedom * (1 + last @ np.linalg.solve(x.T @ x, last)))
    posterior = jsvar.fit(frame, 1, prior="flat")
    paths = posterior.forecast(1, paths=20_000, draws=True).values[:, 0]
    ranks = stats.t.cdf((paths - last @ slopes) / scale, freedom)
    support.assert_agree(
        reference.estimate(ranks[..., None] < [0.02, 0.3, 0.9]), np.array([0.02, 0.3, 0.9])
    )
    held = posterior.forecast(conditions=[f"a = 1 in {frame.index[-1] + 2}"], variables="a")
    assert held["q05"].tolist()[1:] == [1]
    for options in (
        {"driven_by": "s", "conditions": {"a": [1]}},
        {"conditions": "shock(s) = 1 in 2020"},
    ):
        with pytest.raises(InputError, match="jsvar.identify"):
            posterior.forecast(**options)


def test_a_posterior_s_forecast_keeps_to_stable_draws_and_takes_another_model_s_in_turn():
    frame = pd.DataFrame({"y": 1.02 ** np.arange(40) + 0.05 * support.series(1, 40)["a"].values})
    for stable in (False, True):
        fitted = jsvar.fit(frame, 1, prior="flat", stable=stable)
        slopes = fitted._drawn(1, 200, 0, {}, "forecast")._draws.coefficients[:, 1]
        assert len(slopes) == 200 and (slopes < 1).all() == stable
    slopes = np.c_[np.arange(4.0), np.zeros(4)][..., None]
    other = jsvar.from_draws(np.full((4, 1, 1), 1e-20), slopes, variables=["y"], data=frame)
    np.testing.assert_allclose(
        other.forecast(1, paths=8, draws=True)[:, 0, 0], np.arange(8) // 2, atol=1e-8
    )
