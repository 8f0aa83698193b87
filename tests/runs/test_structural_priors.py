"""Equations and soft lines go through all that a run can do."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import jsvar
from tests import reference
from tests.samplers import support

FRAME = support.series(4, 60)[["a", "b"]]
BELIEF = "impact(supply.b) ~ normal(0.7, 0.05)"
OWN = ["`<i>$p$` ~ t(0.6, 0.6, 3) > 0", "q ~ t(-0.6, 0.6, 3) < 0"]
CONFIG = {
    "data": FRAME,
    "model": {"lags": 1, "persistence": 0.5},
    "equations": {"demand": "b = q * a", "supply": "b = `<i>$p$` * a", "priors": [*OWN, BELIEF]},
    "sampler": {"draws": 400},
    "output": {"horizon": 2},
}
SOFT = {
    "data": FRAME,
    "model": {"lags": 1, "prior": "minnesota"},
    "shocks": {"demand": ["a, b > 0", "b / a ~ normal(0.5, 0.2)"]},
    "sampler": {"draws": 400},
    "output": {"horizon": 2},
}


@pytest.fixture(scope="module")
def result():
    return jsvar.run(CONFIG)


def test_a_saved_result_is_whole_and_repeats_itself(result, tmp_path):
    loaded = jsvar.load(result.save(tmp_path))
    assert loaded.summary == result.summary and result.summary["format_version"] == 3
    assert not result.summary["warnings"] and result.summary["log10_probability"] is None
    for prior in (False, True):
        pd.testing.assert_frame_equal(loaded.parameters(prior), result.parameters(prior))
    np.testing.assert_array_equal(jsvar.run(loaded.config).irf, result.irf)
    assert "prior median" in str(loaded) and "&lt;i&gt;" in loaded._repr_html_()


def test_a_run_resumes_from_its_stored_tuning_on_any_devices(result, tmp_path, monkeypatch):
    jsvar.run(CONFIG, tmp_path, draws=50)
    monkeypatch.delattr("jsvar.samplers.mixture.tuning.tune")
    resumed = jsvar.run(CONFIG, tmp_path, devices=1)
    assert resumed.summary["checksum"] == result.summary["checksum"]
    with pytest.raises(jsvar.InputError, match="holds another run"):
        jsvar.run(CONFIG, tmp_path, changes={"equations.priors": OWN})


def test_the_analyses_and_scenarios_work(result):
    np.testing.assert_allclose(result.fevd(draws=True).sum("shock"), 1)
    assert result.probability("demand.a > 0")["probability"][0] == 1
    paths = result.forecast(2, conditions=["a = 1 in 2005Q1 by supply"], draws=True)
    np.testing.assert_allclose(paths.sel(variable="a")[:, 0], 1)
    first = result.coefficients.values[0]
    residuals = FRAME.to_numpy()[1:] - first[0] - FRAME.to_numpy()[:-1] @ first[1:]
    shocks = result.structural_shocks(draws=True).values[0]
    np.testing.assert_allclose(shocks @ result.impact.values[0].T, residuals, atol=1e-10)
    with pytest.raises(jsvar.InputError, match="no set of rotations"):
        result.bounds()


def test_forecasts_without_shocks_come_from_the_equations_too():
    """A belief pins a lag far from where the first fit has it."""
    lines = {"s": "a = 0", "t": "b = 0", "priors": "lag(s.a) ~ conjugate(-2, 1e-8)"}
    config = {"data": FRAME, "model": {"lags": 1}, "equations": lines, "sampler": {"draws": 2000}}
    ours = jsvar.fit(FRAME, 1, equations=lines).forecast(1, paths=2000, seed=1, draws=True)
    theirs = jsvar.run(config).forecast(1, draws=True)
    support.assert_agree(reference.estimate(ours.values), reference.estimate(theirs.values))
    scores = jsvar.backtest(config, first="2004Q4", steps=1)
    before = jsvar.run(config, data=FRAME[:-1]).forecast(1)
    errors = (before["mean"] - FRAME.to_numpy()[-1]).abs()
    assert ((scores["rmse"] - errors).abs() < support.LIMIT * before["sd"] / 2000**0.5).all()


def test_variants_and_influence(result):
    variants = {
        "fewer": {"equations.priors": OWN},
        "prior": {"model.prior_only": True},
        "stable": {"model.stable": True, "model.persistence": 1, "model.shrinkage": 1e-4},
        "signs": {
            "without": ["equations", "model.persistence"],
            "model.prior": "flat",
            "shocks.demand": ["a, b > 0"],
        },
    }
    comparison = jsvar.compare(CONFIG | {"variants": variants})
    found = comparison.results
    assert found["baseline"].summary["checksum"] == result.summary["checksum"]
    assert found["stable"].summary["explosive_share"] == 0 < found["stable"].summary["admissible"]
    assert found["stable"].summary["admissible"] < 0.9 * found["stable"].summary["candidates"]
    assert found["prior"].summary["log_marginal_likelihood"] is None and found["signs"].shocks
    both = [
        each.values
        for each in (found["prior"].parameters(draws=True), result.parameters(True, draws=True))
    ]
    support.assert_agree(*(reference.estimate(np.arctan(each)) for each in both))
    [row] = result.influence(shocks="supply").itertuples()
    shifts = comparison.table(shocks="supply").query("variant == 'fewer'")["shift"]
    assert row.restriction == BELIEF and np.isnan(row.probability)
    assert abs(abs(row.shift) - shifts.abs().max()) < 4 * row.shift_se < abs(row.shift)


def test_the_figure_the_report_and_the_workbook(result, tmp_path):
    for axes, name in zip(result.plot_parameters().axes, ["<i>$p$", "q", "det"], strict=True):
        (x, density), bars = axes.lines[0].get_data(), axes.patches[0].get_data()
        prior = result.parameters(True, draws=True).sel(parameter=name).values
        inside = ((prior > x[0]) & (prior < x[-1])).mean()
        assert np.trapezoid(density, x) == pytest.approx(inside, abs=0.015)
        assert bars.values @ np.diff(bars.edges) == pytest.approx(1, abs=0.03)
    page = result.report(tmp_path).read_text("utf-8")
    assert "What did the data add" in page and BELIEF in page and "<i>$" not in page
    assert (tmp_path / "figures/parameters.pdf").exists() and "rotations equally" not in page
    book = openpyxl.load_workbook(result.to_excel(tmp_path / "r.xlsx"))
    assert book["parameters"]["B3"].value == pytest.approx(result.parameters()["mean"][1])
    assert book["prior of parameters"].max_row == 4 and book["restrictions"].max_row == 6


@pytest.mark.usefixtures("never_tuned")
def test_another_number_in_a_soft_line_compiles_nothing(work):
    jsvar.run(SOFT)
    before = work["compiled"]
    tight = jsvar.run(SOFT, changes={"shocks.demand": ["a, b > 0", "b / a ~ normal(2, 0.001)"]})
    assert work["compiled"] == before and tight.summary["candidates"] < 1500
    values = tight.parameters(draws=True).values[:, 0]
    assert stats.kstest(values, stats.norm(2, 0.001).cdf).pvalue > 1e-3


def test_soft_lines_are_saved_and_shown_with_and_without(tmp_path):
    loaded = jsvar.load(jsvar.run(SOFT, method="rwz").save(tmp_path))
    assert loaded.summary["log10_probability"] is None and not loaded.summary["warnings"]
    np.testing.assert_array_equal(jsvar.run(loaded.config).irf, loaded.irf)
    ratio = loaded.parameters(draws=True).sel(parameter="demand: b / a")
    np.testing.assert_allclose(ratio, loaded.impact[:, 1, 0] / loaded.impact[:, 0, 0])
    (x, stated), (_, without) = (line.get_data() for line in loaded.plot_parameters().axes[0].lines)
    np.testing.assert_allclose(stated, stats.norm.pdf(x, 0.5, 0.2))
    assert np.average(x, weights=stated * without) == pytest.approx(float(ratio.mean()), abs=0.035)
    assert "What do the soft lines do?" in loaded.report(tmp_path / "page.html").read_text("utf-8")
    with pytest.raises(jsvar.InputError, match="prior_only"):
        loaded.parameters(prior=True)
    with pytest.raises(jsvar.InputError, match="neither true nor false"):
        loaded.probability("a ~ normal(0, 1)")


@pytest.mark.slow
def test_the_influence_of_a_soft_line_is_that_of_a_run_without_it():
    result = jsvar.run(SOFT, draws=2000)
    row = result.influence().iloc[-1]
    plain = jsvar.run(SOFT, draws=2000, seed=1, changes={"shocks.demand": ["a, b > 0"]})
    shifts = jsvar.compare({"baseline": result, "plain": plain}).table()["shift"]
    assert np.isnan(row["probability"]) and row["widening"] > 1.2
    assert abs(abs(row["shift"]) - shifts.abs().max()) < 4 * row["shift_se"]


def test_a_soft_line_that_the_data_contradict_is_warned_of():
    with pytest.warns(UserWarning, match="far tail of this density, whose median is 25"):
        jsvar.run(SOFT, method="rwz", changes={"shocks.demand": ["a ~ t(25, 1, 3)", "a, b > 0"]})


def test_so_is_a_line_of_priors():
    with pytest.warns(UserWarning, match=r'"q ~ t\(9, 0.1, 3\)": the draws. median is'):
        lines = {"s": "a = 0", "t": "b = q * a", "priors": "q ~ t(9, 0.1, 3)"}
        result = jsvar.identify(jsvar.fit(FRAME, 1, equations=lines), draws=200)
    assert len(result.plot_parameters().axes) == 1  # det is 1 in every draw


def test_influence_gives_a_comparison_its_probability():
    plain = jsvar.run(CONFIG, changes={"equations.priors": OWN}, seed=1)
    bounded = jsvar.run(CONFIG, changes={"equations.priors": [*OWN, "q > -1.1"]})
    [row] = bounded.influence(shocks="demand").itertuples()
    share = float((plain.parameters(draws=True)[:, 1] > -1.1).mean())
    assert 0.1 < share < 0.9 and abs(row.probability - share) < 4 * 2**0.5 * row.probability_se


def test_a_study_refuses_equations(tmp_path):
    study = {
        "study": {"draws": 10},
        "designs": {"small": {"variables": 2}},
        "restrictions": {"few": {"shocks": 1, "signs": 2}},
        "model": {"lags": 1, "equations": {"s": "y1 = 0", "t": "y2 = 0"}},
    }
    with pytest.raises(jsvar.InputError, match="a study compares restrictions"):
        jsvar.study(study, tmp_path)
