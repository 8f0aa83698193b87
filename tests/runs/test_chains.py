"""Runs that need Markov chains: their rule, their checkpoints, and all that follows from them.

Most tests share one model, and so its compiled code.
"""

import dataclasses
import functools
import json
import socket
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jsvar
from jsvar.backend.precision import float64
from jsvar.engine import chains, search
from jsvar.posteriors.mcmc import mixing, sweep, warmup
from jsvar.runs import mcmc
from jsvar.runs.model import read_model
from jsvar.runs.resume import run_in
from jsvar.runs.run import Session
from jsvar.runs.spec import Spec
from jsvar.support.events import Progress
from tests import reference
from tests.samplers import support

ROWS, LAGS = 120, 2
KEYS = {"lags": LAGS, "prior": "minnesota", "random_walk": "none", "aggregate": {"a": "mean"}}
KEYS |= {"volatility": "stochastic", "errors": "t"}
SHOCKS = {"s": ["a, b > 0"]}
TAIL = "c > 0.48 at 1"  # which few reduced forms allow, beside cholesky(b)
slow = pytest.mark.slow


def truth(seed=0):
    """A VAR(1) whose errors are t, with a volatility that changes."""
    rng, g, values = np.random.default_rng(seed), 0.0, [np.zeros(3)]
    factor = np.array([[1, 0, 0], [0.4, 0.9, 0], [-0.3, 0.3, 0.9]])
    for _ in range(ROWS):
        g = 0.9 * g + 0.3 * rng.normal()
        size = np.exp(g / 2) * np.sqrt(8 / rng.chisquare(8))
        values.append(
            0.6 * values[-1] + 0.15 * np.roll(values[-1], 1) + size * factor @ rng.normal(size=3)
        )
    return pd.DataFrame(values[1:], pd.period_range("2010-01", periods=ROWS, freq="M"), [*"abc"])


def published(frame):
    """With a quarterly series, a late start, a hole in 2015-01 and a ragged end."""
    frame = frame.assign(a=frame["a"].rolling(3).mean().where(frame.index.month % 3 == 0))
    frame.iloc[:5, 1] = frame.iloc[60, 1] = frame.iloc[-2:, 2] = frame.iloc[-1, 0] = np.nan
    return frame


FRAME = published(truth())
CONFIG = {"data": FRAME, "model": KEYS, "shocks": SHOCKS, "output": {"horizon": 4}}


@functools.cache
def posterior():
    return jsvar.fit(FRAME, **KEYS)


@functools.cache
def result():
    return jsvar.identify(posterior(), SHOCKS, horizon=4)


def assert_same(first, second, atol=0):
    assert first.summary["chain"]["sweeps"] == second.summary["chain"]["sweeps"]
    np.testing.assert_allclose(first.irf, second.irf, rtol=0, atol=atol)
    np.testing.assert_allclose(
        first.filled(draws=True), second.filled(draws=True), rtol=0, atol=atol
    )


def test_it_runs_until_the_rule_is_met():
    summary = result().summary
    assert summary["complete"] and summary["warnings"] == [] and 900 <= summary["ess"] <= 1000
    assert summary["chain"]["chains"] == 4 and summary["chain"]["r_hat"] < 1.05
    assert 100 < summary["chain"]["ess"] < summary["chain"]["sweeps"]
    assert summary["log_marginal_likelihood"] is posterior().log_marginal_likelihood is None
    medians = result().hyperparameters().set_index("name")["q50"]
    assert [*medians.index] == [
        "shrinkage",
        "volatility_persistence",
        "volatility_sd",
        "degrees_of_freedom",
    ]
    assert summary["shrinkage"] == pytest.approx(medians["shrinkage"])
    assert "to a shock of normal times" in str(result()) and "s.d." not in str(result())


def test_each_draw_meets_the_figures_and_its_history_adds_up():
    filled, table = result().filled(draws=True), result().filled()
    assert [*table][:4] == ["variable", "date", "observed", "mean"] and len(table) == 3 * ROWS
    np.testing.assert_array_equal(filled["observed"], FRAME.notna() & [False, True, True])
    seen = table[table["observed"]]
    assert (seen["sd"] == 0).all() and (table.loc[~table["observed"], "sd"] > 0.1).all()
    np.testing.assert_array_equal(seen["mean"], FRAME[["b", "c"]].unstack().dropna())
    quarters = filled.sel(variable="a").values.reshape(1000, -1, 3).mean(axis=2)[:, :-1]
    np.testing.assert_allclose(quarters, np.tile(FRAME["a"].dropna(), (1000, 1)), atol=1e-10)
    np.testing.assert_allclose(
        result().history(draws=True).sum("part"), filled[:, LAGS:], atol=1e-8
    )
    assert result().volatility(draws=True).dims == ("draw", "date")


def test_forecasts_go_on_from_each_draw_s_ragged_end_and_volatility():
    found, steps = result(), 3
    draws, paths = found._draws, found.forecast(steps, draws=True)
    assert str(paths["date"].values[0]) == "2020-01"
    series = np.hstack([found.filled(draws=True).values[:, -LAGS:], paths.values])
    x = np.dstack([np.ones((1000, steps, 1)), series[:, 1:-1], series[:, :-2]])
    shocks = (series[:, LAGS:] - x @ draws.coefficients) @ np.linalg.inv(draws.impact).mT
    normals = np.random.default_rng(0).standard_normal((steps, 1000, 3)).swapaxes(0, 1)
    logs = 2 * np.log((shocks / normals)[..., 0])
    np.testing.assert_allclose(shocks, np.exp(logs / 2)[..., None] * normals, atol=1e-8)
    rho, sd, nu = found.hyperparameters(draws=True).values.T[1:]
    rng, (g, mean), expected = np.random.default_rng(1), draws.latent.log_variance.T, []
    for _ in range(steps):
        g = rho * g + sd * rng.normal(size=(50, 1000))
        expected.append(g - mean + np.log(nu / rng.chisquare(nu, g.shape)))
    ranks = (np.array(expected) < logs.T[:, None]).sum(axis=1) + rng.random((steps, 1000))
    assert min(stats.kstest(each / 51, "uniform").pvalue for each in ranks) > 1e-3
    # h at the last date and its lambda make up the last s_t.
    last = 2 * np.log(found.volatility(draws=True).values[:, -1])
    assert np.corrcoef(last, draws.latent.log_variance @ [1, -1])[0, 1] > 0.4
    np.testing.assert_array_equal(found.forecast(2, draws=True), paths[:, :2])
    held = found.forecast(steps, conditions={"b": [1.0, 0.5]}, reweight=True, draws=True)
    np.testing.assert_allclose(held.sel(variable="b")[:, :2], np.tile([1.0, 0.5], (1000, 1)))
    with pytest.warns(UserWarning, match='"a" in 2020-01 holds for that period alone'):
        found.forecast(4, conditions={"a": {"2020-01": 0.0, "2020-04": 0.0}})


def test_a_round_its_news_and_a_posterior_s_forecast_take_the_chains(tmp_path):
    plain, identified = (each.forecast(3, draws=True).values for each in (posterior(), result()))
    # The signs hold for a share of rotations that hardly depends on the state.
    support.assert_agree(*(reference.estimate(np.tanh(x / 2) ** 2) for x in (plain, identified)))
    lines = ["aggregate(a) = 1 in 2020Q1", "-1 < b < 1 in 2020Q1"]
    config = result()._draws.config | {"forecast": {"steps": 6}, "scenarios": {"up": lines}}
    found = jsvar.Result(dataclasses.replace(result()._draws, config=config), result().summary)
    table = pd.read_csv(found.save(tmp_path) / "forecast.csv").query("frequency == 'quarterly'")
    assert table["date"].tolist() == ["2019Q4", "2020Q1", "2020Q2"] * 2
    assert table["q05"].iloc[-2] == pytest.approx(1) and set(table["variable"]) == {"a"}
    newer = pd.concat([FRAME, FRAME[-1:].shift(1, "M")]).fillna({"c": 0.5})
    moved = found.news(newer.assign(b=newer["b"].fillna(0)), draws=True).sum("part")
    assert moved.shape == (1000, 6, 3) and np.isfinite(moved).all() and moved[:, 1:].all()


def test_a_fan_chart_never_shows_a_filled_value_as_data():
    for axes, name in zip(result().plot_forecast(2, past=6).axes, "abc", strict=True):
        median, data = (line.get_ydata() for line in axes.lines[-2:])
        np.testing.assert_array_equal(data, FRAME[name].iloc[-6:] * (np.nan if name == "a" else 1))
        filled = result().filled(variables=name)["q50"].iloc[-{"a": 6, "b": 1, "c": 3}[name] :]
        np.testing.assert_allclose(median[:-2], filled)


def test_it_is_saved_whole(tmp_path):
    loaded = jsvar.load(result().save(tmp_path))
    for name in ("filled", "volatility", "hyperparameters", "structural_shocks"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(result(), name)())
    pd.testing.assert_frame_equal(loaded.forecast(2), result().forecast(2))
    pd.testing.assert_frame_equal(loaded.data, FRAME)
    assert [
        len(getattr(loaded, f"plot_{n}")().axes)
        for n in ("filled", "volatility", "hyperparameters")
    ] == [4, 1, 4]


@slow  # the run that is broken off and resumed also repeats these chains
def test_a_saved_config_repeats_it_on_one_core(tmp_path):
    assert_same(jsvar.run(jsvar.load(result().save(tmp_path)).config, devices=1), result())


@slow
def test_rounding_does_not_grow_along_the_chains():
    """So another device, whose last digits differ, ends at the same draws."""
    assert_same(jsvar.run(CONFIG, data=FRAME * (1 + 4e-16)), result(), atol=1e-7)


def test_an_edit_reuses_the_chains_and_new_figures_their_code(work, monkeypatch):
    result(), work.clear()
    jsvar.run(CONFIG, data=published(truth(1)), draws=100, changes={"model.intercept_variance": 9})
    monkeypatch.setattr(chains.ChainWorkers, "advance", None)
    assert jsvar.identify(posterior(), {"s": ["c < 0"]}, draws=100).summary["complete"] and not work


def stopped_at(folder, unit, count, **changes):
    """A run in the folder that gets a signal at so many sweeps or draws."""
    stop = threading.Event()

    def observer(event):
        if isinstance(event, Progress) and event.unit == unit and event.done >= count:
            stop.set()

    model = read_model(Spec.of(CONFIG).with_changes(changes))
    return run_in(folder, model, observer, stop, Session())


def stored_sweeps(folder):
    with np.load(folder / "checkpoint.npz") as archive:
        return 4 * int(archive["chain.sweeps"])


def test_signals_and_checkpoints_lead_to_the_unbroken_run(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "CHECKPOINT_SECONDS", 0)
    for sweeps in (280, 1500):  # in the warm-up, and after it
        summary = stopped_at(tmp_path, "sweeps", sweeps).summary
        assert summary["draws"] == 0 and not summary["complete"]
        assert "Interrupted" in summary["warnings"][-1]
        assert sweeps - 128 < stored_sweeps(tmp_path) < sweeps + 256
    monkeypatch.undo()
    stopped_at(tmp_path, "draws", 0)
    assert_same(jsvar.run(CONFIG, tmp_path), result())


@slow
@pytest.mark.parametrize("draws", [1500, 5000])
def test_more_draws_in_the_same_folder_are_those_of_a_fresh_run(tmp_path, draws):
    jsvar.run(CONFIG, tmp_path, draws=500)
    assert_same(jsvar.run(CONFIG, tmp_path, draws=draws), jsvar.run(CONFIG, draws=draws))


@slow
def test_two_processes_and_two_devices_give_the_same_draws(tmp_path):
    """With a shock for which the chains are lengthened, so that the processes search again."""
    FRAME.to_csv(tmp_path / "d.csv", index_label="date")
    model = [f"{key} = {json.dumps(value).replace(':', ' =')}" for key, value in KEYS.items()]
    lines = ["[data]", 'path = "d.csv"', "[model]", *model, "[shocks]", 's = ["cholesky(a)"]']
    (config := tmp_path / "m.toml").write_text("\n".join(lines))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = f"--coordinator 127.0.0.1:{probe.getsockname()[1]} --num-processes 2 --devices 2"
    line = [sys.executable, "-m", "jsvar", "run", config, "--out", tmp_path / "out", *flags.split()]
    both = [subprocess.Popen([*line, "--process-id", rank]) for rank in "01"]
    try:
        assert [process.wait(300) for process in both] == [0, 0]
    finally:
        [process.kill() for process in both]
    found = jsvar.load(tmp_path / "out")
    assert (found.summary["devices"]["count"], found.summary["devices"]["processes"]) == (2, 2)
    assert_same(found, jsvar.run(config), atol=1e-7)


@slow
def test_out_of_time_it_says_what_has_not_mixed_and_goes_on_later(tmp_path, monkeypatch):
    with pytest.warns(UserWarning, match="max_seconds = 1e-06, after 0 sweeps.*too soon for any"):
        assert jsvar.run(CONFIG, tmp_path, max_seconds=1e-6).summary["draws"] == 0
    real = chains.ChainWorkers._swept

    def swept(self, history, end):  # the clock runs out a little after the warm-up
        monkeypatch.setattr(mcmc, "TIME_SHARE", float(history.sweeps < 200))
        return real(self, history, end)

    monkeypatch.setattr(chains.ChainWorkers, "_swept", swept)
    monkeypatch.setattr(mcmc, "FEWEST", 2)
    with pytest.warns(UserWarning, match="NOT MIXED.*R-hat is .* for .*Raise max_seconds"):
        summary = jsvar.run(CONFIG, tmp_path).summary
    assert not summary["complete"] and summary["chain"]["r_hat"] > 1.01 and summary["ess"] < 900
    monkeypatch.undo()
    assert_same(jsvar.run(CONFIG, tmp_path), result())


@slow
def test_a_study_reports_chains_that_fell_short(tmp_path):
    model = {"lags": 1, "prior": "minnesota", "hyperparameters": "sampled"}
    for seconds, status in [(1e-6, "stopped"), (600, "done")]:
        config = {
            "study": {
                "replications": 1,
                "methods": ["sequential"],
                "draws": 100,
                "max_seconds": seconds,
            },
            "designs": {"small": {"variables": 3, "periods": 60, "lags": 1}},
            "model": model,
            "restrictions": {"few": {"shocks": 1, "signs": 2}},
        }
        [row] = jsvar.study(config, tmp_path / status).to_dict("records")
        assert row["status"] == status and (row["ess"] >= 90) == (status == "done")
        assert ("too soon for any draw" in str(row["message"])) == (status == "stopped")


def test_chains_that_never_mix_are_given_up(monkeypatch):
    monkeypatch.setattr(mixing, "LOOSE", 1 + 1e-9)
    monkeypatch.setattr(mcmc, "MOST_STRIDE", 1)
    with pytest.warns(UserWarning, match=r"given up after [\d,]+ sweeps. They have NOT MIXED"):
        assert not jsvar.run(CONFIG, draws=50).summary["complete"]
    with pytest.raises(jsvar.InputError, match="NOT MIXED"):
        jsvar.build_sampler(jsvar.fit(FRAME, **KEYS), SHOCKS)


@slow
def test_the_chains_run_on_until_the_responses_have_their_ess():
    """A recursive shock has no rotation's noise, so the chain's autocorrelation counts in full."""
    summary = jsvar.identify(posterior(), {"s": ["cholesky(a)"]}, horizon=0).summary
    assert summary["ess"] >= 900 and summary["complete"]
    assert summary["chain"]["sweeps"] > result().summary["chain"]["sweeps"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ess_sees_copies_where_restrictions_select_a_tail(monkeypatch):
    """Only one of a row's two antithetic draws can pass, so candidates of one state are alike."""
    monkeypatch.setattr(mcmc.Runner, "lengthened", lambda *_: None)
    found = jsvar.identify(posterior(), {"s": ["cholesky(b)", TAIL]}, horizon=1)
    copies = np.unique(found.irf.values[:, 0, 2, 0].round(10), return_counts=True)[1]
    distinct = 1000**2 / (copies @ copies)
    assert distinct < 700 and found.summary["ess"] < 1.15 * distinct
    assert "draws are worth only" in found.summary["warnings"][-1]


@slow
def test_an_instrument_is_not_biased_by_filled_values():
    """The draws' own residuals would put the impacts on b and c at twice their size."""
    rng, impact = np.random.default_rng(0), np.array([[1, 0.5, 0], [0.3, 1, 0.2], [0.3, -0.3, 1]])
    shocks, months = rng.normal(size=(900, 3)), pd.period_range("1945-01", periods=900, freq="M")
    frame = pd.DataFrame(signal.lfilter([1], [1, -0.6], shocks @ impact.T, 0), months, [*"abc"])
    frame["z"] = shocks[:, 0] + 0.5 * rng.normal(size=900)
    frame["a"] = frame["a"].rolling(3).mean().where(months.month % 3 == 0)
    keys = {"prior": "minnesota", "random_walk": "none", "aggregate": {"a": "mean"}}
    fitted = jsvar.fit(frame, 1, instruments=["z"], **keys)
    found = jsvar.identify(fitted, {"s": ["instrument(z)"]}, horizon=0, draws=400).impact[..., 0]
    sd = found.std("draw").values
    assert (np.abs(found.mean("draw").values - impact[:, 0]) < 2.5 * sd).all() and sd.max() < 0.08


def test_the_kernels_lower_for_cuda():
    problem = posterior()._fitted.problem
    states, keys = warmup.first_states(problem, 8, 0), np.zeros((8, 2), np.uint32)

    def run(operand, keys, *parts):
        return sweep.run_chains(*operand, keys, sweep.State(*parts))

    def equations(model, keys, *parts):
        return sweep.antithetic_equations(model, keys, sweep.State(*parts))

    with float64():
        operand = problem.model, warmup.first_tuning(), np.int32(0), np.int32(1)
        support.assert_lowers(run, operand, keys, *states)
        support.assert_lowers(equations, problem.model, keys, *states)


def test_a_model_with_nothing_to_sample_needs_no_chain():
    frame, keys = truth(), {"prior": "minnesota", "shrinkage": 0.1}
    plain, same = (jsvar.fit(frame, 2, **keys, **more) for more in ({}, {"gaps": "estimate"}))
    plain, same = (jsvar.identify(each, SHOCKS, draws=50) for each in (plain, same))
    np.testing.assert_array_equal(plain.irf, same.irf)
    assert same.summary["chain"] is None and same.hyperparameters().empty
    assert (same.volatility()["mean"] == 1).all() and same.filled()["observed"].all()


@pytest.mark.parametrize(
    "name", ["volatility", *(pytest.param(each, marks=slow) for each in ("sampled", "mixed"))]
)
def test_agrees_with_an_independent_gibbs_sampler(shared, name, record_property):
    folder = shared / "reference"
    found, expected = (
        jsvar.run(folder / f"{name}.toml", draws=2000),
        json.loads((folder / f"{name}.json").read_text()),
    )
    summary = found.summary
    assert summary["warnings"] == [] and summary["ess"] >= 1800
    record_property("log10_probability", f"{summary['log10_probability']:.4f}")
    # The reference's own error is about 0.003.
    error = np.hypot(summary["log10_probability_se"], 0.003)
    assert abs(summary["log10_probability"] - expected["log10_probability"]) < 4 * error

    def assert_agree(ours, theirs, ess):
        z = (ours["mean"] - theirs["mean"]) / theirs["sd"] / np.sqrt(1 / ess + 1 / theirs["ess"])
        record_property(
            "z", f"{len(z)}: r.m.s. {(z**2).mean() ** 0.5:.2f}, most {z.abs().max():.1f}"
        )
        assert z.notna().all() and z.abs().max() < support.LIMIT and (z**2).mean() < 3
        assert abs(np.log(ours["sd"] / theirs["sd"]).mean()) < 0.08

    theirs = pd.read_csv(folder / f"{name}.csv", index_col=[0, 1, 2]).assign(ess=expected["ess"])
    assert_agree(
        found.responses().set_index([*theirs.index.names]).loc[theirs.index], theirs, summary["ess"]
    )
    logs = np.log(found.volatility(draws=True))
    scale = {
        "name": "log_scale",
        "date": logs["date"],
        "mean": logs.mean("draw"),
        "sd": logs.std("draw"),
    }
    dated = pd.concat([pd.DataFrame(scale), found.filled().rename(columns={"variable": "name"})])
    dated["date"] = [f"{period.end_time:%Y-%m}-01" for period in dated["date"]]
    ours = pd.concat([found.hyperparameters().assign(date=""), dated]).set_index(["name", "date"])
    theirs = pd.read_csv(folder / f"{name}-states.csv", keep_default_na=False, index_col=[0, 1])
    assert set(ours.index[ours["sd"] > 0]) == set(theirs.index)
    assert_agree(ours.loc[theirs.index], theirs, summary["chain"]["ess"])


def plain_candidates(count):
    """Stored reduced forms with uniform rotations, and their shocks in 2015-01, which has gaps."""
    rng, built = (
        np.random.default_rng(2),
        jsvar.build_sampler(posterior(), {"s": ["a > 0"]}, method="rwz"),
    )
    stored, sample = support.full_posterior(built), posterior()._fitted.sample
    reduced = stored.reduced_form(np.zeros(0), rng.integers(stored.chains.choices, size=count))
    series = np.tile(FRAME.to_numpy(), (count, 1, 1))
    series[:, sample.unknown] = reduced.latent.filled
    impact = reduced.factor @ reference.haar(rng, count, 3)
    x = np.hstack([np.ones((count, 1)), series[:, 59], series[:, 58]])[:, None]
    shocks = np.linalg.solve(impact, (series[:, 60, None] - x @ reduced.coefficients).mT)[..., 0]
    return impact, shocks, series[:, 60, 1], reduced.latent.scale[:, 60]


@slow
@pytest.mark.parametrize("method", support.EXACT)
def test_a_narrative_date_in_a_gap_reweights_the_filled_value(method):
    impact, shocks, filled, scale = plain_candidates(60_000)
    kept = (impact[:, 1, 0] > 0.3) & (shocks[:, 0] > 0.5)
    features = np.column_stack([impact[:, :, 0], filled, np.log(scale)])
    expected = reference.estimate(features[kept], 1 / stats.norm.sf(0.5 / scale[kept]))
    found = jsvar.identify(
        posterior(), {"s": ["b > 0.3", "shock > 0.5 in 2015-01"]}, method=method, horizon=0
    )
    ours = [
        found.impact[..., 0],
        found.filled(draws=True)[:, 60, 1],
        np.log(found.volatility(draws=True)[:, 58]),
    ]
    support.assert_agree(reference.estimate(np.column_stack(ours)), expected)
    assert expected.mean[3] > filled.mean() + 0.2 and found.summary["ess"] >= 900


@slow
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["a > 0 at 0..2", "c = 0", "longrun(b) > 0"], {}),
        (["a > 0", "fevd(a) > 0.3 at 4", "contribution(b) is largest in 2015-01"], {}),
        (["maxshare(a) at 0..8"], {}),
        (["a, b > 0"], {"rotation": "conditional"}),
        (["a, b > 0"], {"method": "read"}),
        (["a > 0"], {"response_prior": lambda draw: -(draw.irf[1, 0, 0] ** 2)}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_other_restrictions_and_rotations(lines, options):
    found = jsvar.identify(posterior(), {"s": lines}, draws=200, horizon=8, **options)
    assert found.summary["complete"] and found.summary["ess"] >= 180
    if "maxshare" in lines[0]:
        assert found.fevd(variables="a").query("shock == 's'")["q05"].min() > 0.5
    else:
        assert (
            found.probability([line for line in lines if ">" in line])["probability"] == 1
        ).all()
    if found.summary["rotation"] == "conditional":
        assert (found.bounds(variables="a", horizon=0)["lower_mean"] >= -1e-9).all()


@slow
@pytest.mark.parametrize("x64", [True, False])
def test_a_batched_sampler(x64):
    drawn, weights = support.draw(jsvar.build_sampler(posterior(), SHOCKS), 2, x64=x64)
    found = reference.estimate(drawn.impact[:, :, 0], weights)
    support.assert_agree(found, reference.estimate(result().impact.values[..., 0]))
    assert np.log10(weights.mean()) == pytest.approx(
        result().summary["log10_probability"], abs=0.02
    )


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_further_key_of_the_model_at_once():
    frame = FRAME.assign(x=np.cos(np.arange(ROWS)), z=truth()["c"].diff())[[*"cabxz"]]
    keys = {"prior": "asymmetric", "foreign": ["c"], "exogenous": ["x"], "instruments": ["z"]}
    keys |= {
        "exclude": ["2013-02..2013-09"],
        "pandemic": "2017-03",
        "stable": True,
        "constant": False,
    }
    found = jsvar.identify(jsvar.fit(frame, **KEYS | keys), {"s": ["instrument(z)"]}, draws=300)
    assert found.summary["complete"] and found.summary["explosive_share"] == 0
    assert (
        found.coefficients.sel(variable="c", regressor=["intercept", "a(-1)", "b(-2)"]) == 0
    ).all()
    assert found.summary["pandemic"]["decay"] == found.hyperparameters()["q50"].iloc[-1]
    spread = found.filled(variables="a").set_index("date")["sd"]
    assert spread["2013-05"] > 3 * spread["2012-05"]
    assert np.isfinite(found.forecast(2, exogenous=pd.DataFrame({"x": [0, 0]}))["q50"]).all()


@slow
@pytest.mark.parametrize(
    "lines",
    [["a, b > 0"], ["cholesky(a)"], ["b > 0", "shock > 0 in 2015-01"], ["cholesky(b)", TAIL]],
)
@pytest.mark.filterwarnings("ignore:Shock .s. is point-identified")
@pytest.mark.timeout(1200)  # the tail takes seven minutes on two busy cores
def test_over_twenty_seeds_the_means_vary_as_ess_says(lines, record_property):
    runs = [
        jsvar.identify(posterior(), {"s": lines}, seed=s, draws=300, horizon=12) for s in range(20)
    ]
    values = np.array([each.irf.values[..., 0][:, [0, 1, 4, 12]].clip(-5, 5) for each in runs])
    values = values[:, :, values.any(axis=(0, 1))]  # a recursive shock holds some at zero
    ess = np.array([each.summary["ess"] for each in runs])[:, None]
    ratios = values.mean(axis=1).var(axis=0, ddof=1) / (values.var(axis=1) / ess).mean(axis=0)
    record_property("ratio", f"{ratios.mean() ** 0.5:.2f}")
    assert 0.55 < ratios.mean() < 1.5 and ratios.max() < stats.chi2.isf(1e-4, 19) / 19
    if runs[0].summary["log10_probability"] is not None:
        keys = "log10_probability", "log10_probability_se"
        logs, errors = np.array([[each.summary[key] for key in keys] for each in runs]).T
        record_property("probability", f"{logs.std(ddof=1) / errors.mean():.2f}")
        assert 0.5 < logs.std(ddof=1) / errors.mean() < 1.7


@slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_bands_for_hidden_months_cover(record_property):
    shares = []
    for seed in range(40):
        frame = truth(100 + seed)
        table = jsvar.run(CONFIG, data=published(frame), draws=300).filled()
        table = table.assign(true=frame.to_numpy().T.ravel()).query("not observed")
        shares.append(
            [
                table["true"].between(table[a], table[b]).mean()
                for a, b in (("q16", "q84"), ("q05", "q95"))
            ]
        )
    record_property("coverage", str(reference.estimate(shares)))
    support.assert_agree(reference.estimate(shares), np.array([0.68, 0.9]))
