"""Backtests: their scores against plain NumPy, no look-ahead, coverage, and their folder."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from statsmodels.tsa.ar_model import AutoReg

import jsvar
from jsvar import InputError
from jsvar.engine.devices import Devices
from jsvar.posteriors.fitting import fit_sample
from jsvar.runs import predictive
from jsvar.runs.model import read_sample
from jsvar.runs.spec import Spec
from jsvar.studies import backtests, scoring
from tests import reference
from tests.results.made_up import build_result, with_gaps
from tests.samplers import support

FRAME = support.series(3, 60)  # 1990Q1 to 2004Q4
MODEL = {"lags": 2, "prior": "minnesota", "random_walk": "none"}
CHAINS = MODEL | {"volatility": "stochastic", "errors": "t"}
slow = pytest.mark.slow


@pytest.fixture
def forecasts(tmp_path_factory, monkeypatch):
    """Those of origins.csv, with no chart."""
    monkeypatch.setattr(backtests, "_chart", lambda *_: {})

    def call(frame, model, first="2004Q1", steps=2, draws=200):
        config, out = {"data": frame, "model": model}, tmp_path_factory.mktemp("backtest")
        jsvar.backtest(config | {"sampler": {"draws": draws}}, out, first=first, steps=steps)
        return pd.read_csv(out / "origins.csv")

    return call


def test_the_scores_of_a_mixture_are_its_integrals():
    rng = np.random.default_rng(0)
    mean, sd, actual = rng.normal(size=20_000), rng.uniform(0.3, 2, 20_000), 1.3
    found, grid = scoring.scores(mean, sd**2, np.array(actual)), np.linspace(-12, 12, 241)
    below = stats.norm.cdf(grid[:, None], mean, sd).mean(axis=1)
    parts = [(below**2, grid <= actual + 1e-9), ((1 - below) ** 2, grid >= actual - 1e-9)]
    crps = sum(integrate.simpson(y[side], x=grid[side]) for y, side in parts)
    assert found["crps"] == pytest.approx(crps, abs=4 * 0.3 / 160_000**0.5)
    assert found["log_score"] == pytest.approx(np.log(stats.norm.pdf(actual, mean, sd).mean()))
    assert found["pit"] == pytest.approx(below[133])


@pytest.mark.parametrize("kind", ["holes", "mean", "growth"])
def test_each_draw_s_moments_are_those_of_its_simulated_figures(kind):
    given = with_gaps(kind, draws=1)
    given |= {name: given[name].repeat(4000, axis=0) for name in ("impact", "coefficients")}
    result = build_result(**given | {"latent": given["latent"].take(np.zeros(4000, int))})
    mean, variance = scoring.moments(result._draws, pd.DataFrame(index=range(5)), 0)
    figures = result.forecast(5, quarterly=kind != "holes", draws=True).values[:, -2:, 0]
    steps = [3, 4] if kind == "holes" else [1, 4]
    z = (figures - mean[:, steps, 0]) / np.sqrt(variance[:, steps, 0])
    support.assert_agree(reference.estimate(np.hstack([z, z**2])), np.array([0, 0, 1, 1]))


def test_the_table_is_that_of_separate_fits_by_least_squares():
    config = {"data": FRAME, "model": {"lags": 2, "prior": "flat"}, "sampler": {"draws": 4000}}
    table = jsvar.backtest(config, first="2003Q1", steps=2).set_index(["variable", "step"])
    names = "origins rmse rmse_ratio crps log_score coverage68 coverage90"
    assert list(table.columns) == names.split() and table["origins"].tolist() == [8, 7] * 3
    errors, logs, inside, others = [], [], [], [[], []]
    for origin in range(52, 60):
        past, actual = FRAME.values[:origin], FRAME.values[origin:, 1]
        y, x = past[2:, 1], np.c_[np.ones(origin - 2), past[1:-1], past[:-2]]
        slopes, last, freedom = np.linalg.lstsq(x, y)[0], np.r_[1, past[-1], past[-2]], origin - 4
        variance = ((y - x @ slopes) ** 2).sum() * (1 + last @ np.linalg.solve(x.T @ x, last))
        law = stats.t(freedom, last @ slopes, np.sqrt(variance / freedom))
        errors.append(actual[0] - law.mean())
        logs.append(law.logpdf(actual[0]))
        inside.append(abs(law.cdf(actual[0]) - 0.5) < 0.34)
        for own, value, outcome in zip(
            others, AutoReg(past[:, 1], 2).fit().forecast(2), actual, strict=False
        ):
            own.append(outcome - value)
    first = table.loc["b", 1]
    # Each mean has a Monte Carlo s.e. of sqrt(7 / 52 / 4000) = 0.006 residual s.d.
    assert first["rmse"] == pytest.approx(np.sqrt(np.mean(np.square(errors))), abs=0.01)
    assert first["log_score"] == pytest.approx(np.mean(logs), abs=0.01)
    assert first["coverage68"] == np.mean(inside)
    benchmarks = (table["rmse"] / table["rmse_ratio"])["b"]
    np.testing.assert_allclose(benchmarks, [np.sqrt(np.mean(np.square(own))) for own in others])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        MODEL | {"lags": [1, 2], "covariance": "estimated", "trend": True, "seasonal": True},
        MODEL | {"prior": "glp", "stable": True, "exclude": ["1995Q1", "2004Q2..2004Q4"]},
        {"lags": 1, "prior": "asymmetric", "instruments": ["c"]},
        pytest.param(MODEL | {"pandemic": "2004Q2"}, marks=slow),
        pytest.param(CHAINS, marks=slow),
        pytest.param(MODEL | {"aggregate": {"a": "mean"}}, marks=slow),
    ],
)
def test_data_after_an_origin_leave_its_forecast_the_same_to_the_bit(forecasts, model):
    frame = (
        FRAME.assign(a=FRAME["a"].where(FRAME.index.quarter == 4))
        if "aggregate" in model
        else FRAME
    )
    changed = frame.copy()
    changed["2004Q3":] = 3 * changed["2004Q3":] + 5
    one, other = (forecasts(each, model, "2004Q2").set_index("origin") for each in (frame, changed))
    for name in ("mean", "sd", "autoregression"):
        np.testing.assert_array_equal(one[name][:"2004Q2"], other[name][:"2004Q2"])
    assert (one["mean"]["2004Q3"] != other["mean"]["2004Q3"]).all()


def test_a_regressor_is_left_out_until_it_has_varied(forecasts):
    frame = FRAME.assign(war=(FRAME.index == "2004Q3") * 1.0)
    with pytest.warns(UserWarning, match='later values of "war", which nobody knew'):
        own = forecasts(frame, MODEL | {"exogenous": ["war"]})
    plain = forecasts(FRAME, MODEL)
    assert (own["mean"] == plain["mean"]).tolist() == (own["origin"] < "2004Q3").tolist()


def test_glp_finds_the_same_mode_with_nothing_compiled(work):
    model = {"lags": 2, "prior": "glp"}
    sample = read_sample(Spec.of({"data": FRAME.cumsum(), "model": model})).sample
    found = fit_sample(sample, model, in_numpy=True)
    assert not work
    usual = fit_sample(sample, model)
    assert found.shrinkage == pytest.approx(usual.shrinkage, rel=1e-4)
    assert found.dummies == pytest.approx(usual.dummies, rel=1e-4)


def simulated(seed, rows, changing):
    rng, g, y = np.random.default_rng(seed), 0.0, [np.zeros(3)]
    for _ in range(rows):
        g = changing * (0.9 * g + 0.35 * rng.normal())
        shocks = np.exp(g / 2) * (rng.normal(size=3) + 0.5 * rng.normal())
        y.append(0.2 + 0.5 * y[-1] + 0.2 * np.roll(y[-1], 1) + shocks)
    return pd.DataFrame(y[1:], pd.period_range("1950Q1", periods=rows, freq="Q"), [*"abc"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("model", "sets", "origins"),
    [
        (MODEL, 4, 20),
        pytest.param(MODEL, 40, 30, marks=slow),
        pytest.param(MODEL | {"volatility": "stochastic"}, 12, 15, marks=slow),
    ],
)
def test_the_bands_cover_as_they_should(forecasts, model, sets, origins):
    frames = [simulated(seed, 160, "volatility" in model) for seed in range(sets)]
    found = [forecasts(f, model, f.index[-origins], 3).assign(set=i) for i, f in enumerate(frames)]
    pits = pd.concat(found).pivot(index=["set", "date"], columns=["step", "variable"], values="pit")
    for step in (1, 3):  # forecasts that don't overlap are independent
        distance = np.abs(pits[step].dropna().to_numpy()[::step] - 0.5)
        inside = (distance[..., None] < [0.34, 0.45]).mean(axis=1)
        support.assert_agree(reference.estimate(inside), np.array([0.68, 0.9]))


@pytest.mark.parametrize(
    "model",
    [
        {"lags": 1, "prior": "asymmetric", "hyperparameters": "sampled"},
        pytest.param(CHAINS | {"exclude": ["1995Q1"]}, marks=slow),
        pytest.param(CHAINS | {"prior": "glp", "pandemic": "2000Q1"}, marks=slow),
    ],
)
def test_padded_chains_are_the_same_chains_and_share_their_code(model, work):
    def drawn(rows, room):
        sample = read_sample(Spec.of({"data": FRAME[:rows], "model": model})).sample
        fitted = predictive.mixed(fit_sample(sample, model, room=room), 100, 0, Devices())
        draws = predictive.reduced_draws(fitted, 100, 0)
        return {"coefficients": draws.coefficients, **draws.latent_arrays}

    plain, padded = drawn(48, 0), drawn(48, 60)
    for name, values in plain.items():
        np.testing.assert_allclose(padded[name], values, atol=1e-6)
    work.clear()
    assert drawn(60, 60) and not work["compiled"]


def test_the_command_writes_its_files_resumes_and_refuses_another(config, command, tmp_path):
    text = config.read_text().replace("3000", "100")
    config.write_text(text[: text.index("[shocks]")] + text[text.index("[sampler]") :])
    line = "backtest", config, "--out", (out := tmp_path / "out"), "--first", "2008Q3", "--steps"
    status, printed, _ = command(*line, 2)
    assert status == 0 and printed.split()[:3] == ["variable", "step", "origins"]
    files = {name: (out / name).read_bytes() for name in ("backtest.csv", "backtest.svg")}
    assert b"Backtest of 2008Q3-2009Q3" in files["backtest.svg"]
    assert json.loads((out / "backtest.json").read_text())["format_version"] == 1
    lost, *others = sorted((out / "records").glob("*.json"))
    lost.unlink()
    times = [path.stat().st_mtime_ns for path in others]
    assert command(*line, 2)[0] == 0 and times == [path.stat().st_mtime_ns for path in others]
    status, _, said = command(*line, 3)
    assert status == 2 and "another backtest: it differs in steps" in said
    assert files == {name: (out / name).read_bytes() for name in files}
    (out / "backtest.csv").write_text("mine")
    assert "was edited, so it stays" in command(*line, 2)[2]
    assert (out / "backtest.csv").read_text() == "mine"


def test_an_origin_that_fails_is_left_out_and_said_to_be(monkeypatch):
    def scored(plan, devices, origin, stop, own=scoring.Plan.scored):
        return 1 / 0 if origin == 58 else own(plan, devices, origin, stop)

    monkeypatch.setattr(scoring.Plan, "scored", scored)
    with pytest.warns(UserWarning, match="1 of 3 origins failed.*up to 2004Q2: ZeroDivisionError"):
        table = jsvar.backtest({"data": FRAME, "model": MODEL}, first="2004Q2", steps=1)
    assert table["origins"].tolist() == [2] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first": "2010Q1"}, "first: .* outside the data"),
        ({"first": "1991Q1"}, "too early for this model.*too few rows"),
        ({"first": "1990Q1"}, "too early"),
        ({"first": "2004Q4"}, "fewer than 2 steps"),
        ({"steps": None}, "needs steps"),
        ({"steps": 0}, "whole number"),
    ],
)
def test_a_bad_backtest_is_refused_before_anything_is_written(options, message, tmp_path):
    options = {"first": "2003Q1", "steps": 2, **options}
    with pytest.raises(InputError, match=message):
        jsvar.backtest({"data": FRAME, "model": MODEL}, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
