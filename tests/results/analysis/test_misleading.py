"""Numbers that would mislead: rounding where the model holds a zero, explosive histories, and
scenarios that one shock drives."""

import dataclasses
import warnings

import numpy as np
import openpyxl
import pytest

import jsvar
from jsvar.results import Result
from jsvar.results.assembly import build_draws
from jsvar.results.display import report
from tests.samplers import support

FRAME = support.series(3, rows=80)
POSTERIOR = {"prior": "minnesota", "random_walk": "none"}


def identified(shocks, frame=FRAME, model=POSTERIOR, **options):
    posterior = jsvar.fit(frame, 2, **model)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The weight that zero")
        return jsvar.identify(posterior, shocks, **{"draws": 200, "horizon": 4} | options)


@pytest.fixture(scope="module")
def zeros():
    return identified({"s": ["a = 0", "c > 0"], "t": ["b = 0 at 2", "c > 0"]})


def figures(table, **labels):
    rows = np.all([table[key] == value for key, value in labels.items()], axis=0)
    assert rows.any()
    return table[rows].select_dtypes("float").to_numpy()


def test_a_zero_is_exact_in_every_output(zeros, tmp_path):
    loaded = jsvar.load(zeros.save(tmp_path))
    for options in ({}, {"horizon": 9}, {"scale": {"t": ("c", -2)}, "variables": ["b", "a"]}):
        table = loaded.responses(**options)
        assert not figures(table, shock="s", variable="a", horizon=0).any()
        assert not figures(table, shock="t", variable="b", horizon=2).any()
        assert (table["sd"] == 0).sum() == 2
    assert (zeros.irf == 0).sum() == 2 * 200
    assert not figures(zeros.fevd(), shock="s", variable="a", horizon=0).any()
    assert (zeros.history(draws=True) == 0).sum() == 200
    assert (zeros.median_target()["response"] == 0).sum() == 2


def test_zeros_that_are_only_implied_are_exact_too():
    result = identified({"first": ["cholesky(a)"]})
    assert not figures(result.fevd(), shock="other shocks", variable="a", horizon=0).any()
    assert not result.history(draws=True).sel(variable="a", part="other shocks")[:, 0].any()
    with pytest.warns(UserWarning, match="no probability"):
        assert result.probability("fevd(a) < 1")["probability"].isna().all()
    model = {"prior": "asymmetric", "foreign": ["a"]}
    home = identified({"s": ["a = 0", "b > 0"]}, model=model, rotation="conditional", draws=30)
    assert not figures(home.responses(horizon=30), variable="a").any()
    assert not figures(home.bounds(), variable="a").any()
    assert not figures(home.history(), variable="a", part="s").any()


@pytest.mark.slow
def test_a_sum_of_zero_and_a_batched_draw_are_exact():
    result = identified({"s": ["cum(a) = 0 at 3", "c > 0"]})
    assert not figures(result.responses(cumulate=True), variable="a", horizon=3).any()
    sampler = support.build(jsvar.fit(FRAME, 2, **POSTERIOR), {"s": ["b = 0", "c > 0"]})
    impact = support.draw(sampler, 1)[0].impact
    assert not impact[:, 1, 0].any() and impact[:, 0, 0].all()


def test_a_statement_about_a_zero_does_not_count(zeros):
    with pytest.warns(UserWarning, match='"a < 0".*no probability') as caught:
        table = zeros.probability(["a < 0", "a < 0 at 0..4", "a < 0 at 1..4"], shock="s")
    alone, ranged, later, together = table["probability"]
    assert len(caught) == 1 and np.isnan(alone) and 0 < ranged == later == together < 1
    with pytest.warns(UserWarning, match="only the others count"):
        assert zeros.probability("a, c > 0", shock="s")["probability"][0] == 1
    with pytest.warns(UserWarning, match="no probability"):
        intervals = zeros.probability(["0 < a < 0.5", "-0.5 < a < 0", "0 < a / c < 1"], shock="s")
    assert intervals["probability"].isna().all()
    assert zeros.probability(["a = 0", "a < 0.1"], shock="s")["probability"].tolist() == [1] * 3


STATEMENTS = ["s.a < 0", "s.a > 0 at 0..2", "t.b > 0 at 1..3", "t.b < 0 at 2", "s.c / s.a > 0"]
STATEMENTS += ["fevd(s.a) > 0", "contribution(s.a) > 0 in 2000Q1", "s.a < t.b[2]", "s.b > 0"]


@pytest.mark.filterwarnings("ignore:probability")
@pytest.mark.parametrize("seed", range(5))
def test_a_probability_never_depends_on_rounding(zeros, seed):
    rng, draws = np.random.default_rng(seed), zeros._draws
    noisy = draws.impact + 10.0 ** -rng.integers(13, 18) * rng.normal(size=draws.impact.shape)
    other = Result(dataclasses.replace(draws, impact=noisy), zeros.summary)
    first, second = (each.probability(STATEMENTS)["probability"] for each in (zeros, other))
    assert first.equals(second) and first.isna().sum() == 6


def test_a_zero_in_some_of_another_models_draws_is_none():
    slopes = np.zeros((100, 3, 2))
    slopes[51, 2, 0] = 0.5
    arrays = np.tile(np.eye(2), (100, 1, 1)), slopes
    model = {"variables": "ab", "shocks": {"s": [], "t": []}, "lags": 1, "horizon": 1}
    draws = build_draws(*arrays, **model, sample=None, config={})
    assert draws.responses[51, 1, 0, 1] == 0.5
    with pytest.warns(UserWarning, match="in 99% of the draws its sides are equal"):
        table = Result(draws, {}).probability(["t.a > 0 at 1", "t.a < 0 at 1"])
    assert table["probability"].tolist() == [0.01, 0, 0]


def test_long_scenarios_of_the_example(tmp_path, command):
    command("init", tmp_path)
    result = jsvar.run(tmp_path / "model.toml")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        median = result.forecast(20, variables="gdp")["q50"].to_numpy()
        result.forecast(20, conditions={"gdp": median}, driven_by="demand")
        assert "implausible" not in " ".join(str(each.message) for each in caught)
        result.forecast(20, conditions={"tbill": [3.0] * 20}, driven_by="monetary")
    assert any("left out, since their shocks" in str(each.message) for each in caught)


def test_an_explosive_history_warns_and_the_advice_helps(tmp_path, monkeypatch):
    frame, shocks = support.series(3, rows=200).cumsum(), {"s": ["a > 0"]}
    calm = identified(shocks, frame, {"prior": "minnesota", "stable": True})
    slopes = calm.coefficients.values.copy()
    slopes[:5, 1:4] += 0.3 * np.eye(3)
    wild = Result(dataclasses.replace(calm._draws, coefficients=slopes), calm.summary)
    with pytest.warns(UserWarning, match="In 5 of 200 draws, explosive.*medians.*since.*stable"):
        assert wild.history()["mean"].abs().max() > 1e10
    with pytest.warns(UserWarning, match="explosive"):
        wild.plot_history(statistic="mean")
    sheet = openpyxl.load_workbook(wild.to_excel(tmp_path / "w.xlsx"))["diagnostics"]
    assert "explosive roots" in sheet["B2"].value
    monkeypatch.setattr(
        report, "_pictures", lambda *_: [report.Picture("history", "", "", {"svg": b""})]
    )
    assert "explosive roots" in wild.report(tmp_path / "r.html").read_text("utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        calm.history(), wild.history(since="2039Q1"), wild.plot_history(statistic="median")


def test_the_median_forecast_is_plausible_and_a_wider_fan_is_explained():
    result = identified({"s": ["c > 0", "a, b < 0"]}, draws=500)
    median = result.forecast(8, variables="c")["q50"].to_numpy()
    with pytest.warns(UserWarning) as caught:
        result.forecast(8, conditions={"c": median}, driven_by="s")
    told = " ".join(str(each.message) for each in caught)
    assert "fan is wider" in told and "undo" in told and "implausible" not in told
    with pytest.warns(UserWarning) as caught:
        result.forecast(8, conditions={"c": median + 8}, driven_by="s")
    assert any("implausible" in str(each.message) for each in caught)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result.forecast(8, conditions={"c": median})
