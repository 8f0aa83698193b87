"""A break in volatility, carried through restrictions, analyses, files and commands."""

import json

import numpy as np
import pytest
from scipy import stats

import jsvar
from jsvar.posteriors.hyper import mode
from jsvar.runs import model as models
from tests import reference
from tests.posteriors import pandemics
from tests.posteriors.pandemics import DATE, estimated
from tests.samplers import support

FRAME, SHOCKS = pandemics.series(after=6)
MODEL = {"prior": "minnesota", "shrinkage": 1, "random_walk": "none", "pandemic": DATE}
RECURSIVE = {name: [f"cholesky({name})"] for name in "ab"}
CONFIG = """
[data]
path = "data.csv"
[model]
lags = [1, 3]
prior = "glp"
pandemic = "2020-03"
stable = true
[shocks]
supply = ["a > 0", "b < 0"]
[sampler]
draws = 100
"""


@pytest.fixture(scope="module")
def posterior():
    return jsvar.fit(FRAME, 1, **MODEL)


@pytest.fixture(scope="module")
def result(posterior):
    return jsvar.identify(posterior, RECURSIVE, draws=4000, horizon=4)


def scales(posterior, ahead=0):
    return reference.pandemic(len(FRAME) + ahead, 120, *estimated(posterior))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rwz", "sequential"])
def test_omega_scales_its_fresh_shocks(posterior, method):
    window, rows = "in 2019Q4..2020Q1", [119, 120]
    lines = ["a > 0.4", "shock > -3 in 2020Q1", f"sum(shock) < 6 {window}"]
    lines.append(f"-4 < contribution(a) < 2 {window}")

    def story(x, e):
        part = x.contributions(e)[:, 0, 0]
        return (e[:, 1, 0] > -3) & (e[:, :, 0].sum(axis=1) < 6) & (np.abs(part + 1) < 3)

    def holds(x):
        return (x.impact[:, 0, 0] > 0.4) & story(x, x.shocks(FRAME, rows))

    sd, rng = scales(posterior), np.random.default_rng(0)
    scale = reference.ar_variances(FRAME[:120], 1)
    model = reference.Minnesota(FRAME, 1, 1, random_walk=[], scale=scale, sd=sd[1:])
    drawn, weights = support.draw(support.build(posterior, {"s": lines}, method), 3)
    passed, weights = drawn[weights > 0], weights[weights > 0]
    assert holds(passed).all()
    plain = reference.accept_reject(rng, model, holds, 60_000).structures[:6000]
    omega = reference.omega(rng, plain, lambda x, e: story(x, e * sd[rows, None]), 2, 600)
    support.assert_agree(support.moments(passed, weights), support.moments(plain, 1 / omega))


def test_omega_has_its_closed_form_in_a_break(posterior):
    shocks = {"s": ["a > 0", "contribution(a) > 2 in 2020Q3"]}
    drawn, weights = support.draw(support.build(posterior, shocks, "rwz"), 5)
    sd = np.abs(drawn.impact[weights > 0, 0, 0]) * scales(posterior)[122]
    omega = stats.norm.sf(2 / sd)
    support.assert_agree(reference.estimate(2 * weights[weights > 0] * omega), 1)


def test_an_instrument_meets_the_residuals_over_their_scale():
    z = SHOCKS[:, 0] / reference.pandemic(len(FRAME), 120, *pandemics.TRUTH)
    z += 0.5 * np.random.default_rng(1).standard_normal(len(z))
    posterior = jsvar.fit(FRAME.assign(z=z), 1, instruments=["z"], **MODEL)
    result = jsvar.identify(posterior, {"s": ["instrument(z)"]}, draws=2000, horizon=0)
    x, y = reference.regression(FRAME, 1)
    calm = (y - x @ posterior._fitted.distribution.mean().coefficients) / scales(posterior)[
        1:, None
    ]
    correlation = np.corrcoef(calm[:, 0], z[1:])[0, 1]
    expected = (len(y) - 2) * correlation**2 / (1 - correlation**2)
    assert result.summary["instruments"]["z"]["f"] == pytest.approx(expected)
    moments, impact = (z[1:] - z[1:].mean()) @ calm, result.impact.values[..., 0]
    np.testing.assert_allclose(
        np.median(impact / impact[:, :1], 0), moments / moments[0], atol=0.015
    )
    assert result.probability(f"corr(z) > {0.9 * correlation:.3f}")["probability"][0] > 0.5


def test_shocks_are_in_units_of_normal_times_and_the_history_adds_up(result):
    found = result.structural_shocks(draws=True).median("draw").values
    np.testing.assert_allclose(found[119:121], SHOCKS[120:122, :2], rtol=0.25, atol=3)
    assert np.abs(found[120]).max() > 10 and found[:119].std() == pytest.approx(1, abs=0.1)
    assert np.abs(result.history(draws=True).sum("part").values - FRAME.values[1:]).max() < 1e-9


def test_forecasts_carry_the_decay_on(posterior, result):
    sd, slopes = scales(posterior, 3)[-3:], result.coefficients.values
    path = np.concatenate(
        [np.tile(FRAME.values[-1], (len(slopes), 1, 1)), result.forecast(3, draws=True)], 1
    )
    errors = path[:, 1:] - slopes[:, :1] - path[:, :-1] @ slopes[:, 1:]
    white = np.linalg.solve(np.linalg.cholesky(result.sigma.values), errors.mT)
    assert sd[0] > 2
    support.assert_agree(reference.estimate(white**2), np.tile(sd**2, (3, 1)))


def test_conditions_are_met_by_the_shocks_that_are_likeliest(posterior, result):
    sd, slopes, sigma = scales(posterior, 2)[-2:], result.coefficients.values, result.sigma.values
    first = slopes[:, 0] + FRAME.values[-1] @ slopes[:, 1:]
    gap = 40 - slopes[:, 0, 0] - np.vecdot(first, slopes[:, 1:, 0])
    covariance = sd[0] ** 2 * np.einsum("dij,dj->di", sigma, slopes[:, 1:, 0])
    variance = np.vecdot(covariance, slopes[:, 1:, 0]) + sd[1] ** 2 * sigma[:, 0, 0]
    found = result.forecast(2, conditions={"a": {2: 40.0}}, draws=True).values[:, 0]
    support.assert_agree(
        reference.estimate(found - first - covariance * (gap / variance)[:, None]), 0
    )


def test_a_saved_result_keeps_the_break(result, tmp_path):
    loaded = jsvar.load(result.save(tmp_path))
    assert loaded._draws.sample.pandemic == result._draws.sample.pandemic
    assert loaded.forecast(4).equals(result.forecast(4))
    assert "Pandemic" in str(loaded) and len(loaded.summary["pandemic"]["scale"]) == 3


def test_the_commands_show_what_was_estimated(command, tmp_path, own_cache, monkeypatch):
    FRAME.to_csv(tmp_path / "data.csv", index_label="date")
    (config := tmp_path / "model.toml").write_text(CONFIG)
    monkeypatch.setattr(models, "WORTH_KEEPING", 0)
    status, checked, _ = command("check", config)
    for text in (
        "lags chosen: 1",
        "single_unit_root",
        "from 2020Q1",
        "are stable",
        "pandemic scale",
    ):
        assert status == 0 and text in checked
    monkeypatch.delattr(mode, "find_mode")  # the estimates are in the cache
    assert command("check", config)[1] == checked
    assert command("run", config, "--out", tmp_path)[0] == command("report", tmp_path)[0] == 0
    summary, page = (
        json.loads((tmp_path / "summary.json").read_text()),
        (tmp_path / "report.html").read_text(),
    )
    assert (summary["lags"], list(summary["evidence_by_lags"])) == (1, ["1", "3"])
    assert summary["sum_of_coefficients"] > 0 < summary["pandemic"]["decay"]
    for text in ("Lags chosen", "Pandemic", "figures/volatility.pdf", "are rejected"):
        assert text in page
