"""News, against a Kalman filter that shares no code with it."""

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import InputError
from jsvar.data.observations import Latent
from jsvar.results.analysis.states import expected_scales, future_scales
from tests import reference
from tests.results.made_up import build_result, ingredients, with_gaps
from tests.samplers import support

STEPS, N, LAGS = 7, 3, 2
WEIGHTS = {
    "mean": [1 / 3] * 3,
    "sum": [1] * 3,
    "last": [1],
    "growth": np.array([1, 2, 3, 2, 1]) / 3,
}


def kalman(given, d, figures, z=None):
    """The expected path given these figures. The state keeps every period, so it is smoothed."""
    a, b0, sample = given["coefficients"][d], given["impact"][d], given["sample"]
    rows, old = len(sample.series) + STEPS, sample.series
    weights = [WEIGHTS[sample.aggregates[v].kind] if v in sample.aggregates else [1] for v in old]
    first = [(old[v][len(w) - 1 :] / sum(w)).dropna() for v, w in zip(old, weights, strict=True)]
    scale = np.ones(rows)
    if given.get("latent"):
        scale[: len(old)] = given["latent"].scale[d]
    mean = np.array([each.iloc[0] for each in first])
    covariance = np.diag([100 * each.var() for each in first])
    for t in range(rows):
        if t:
            step, push, noise = np.eye(N, t * N, (t - 1) * N), 0, 0.5 * np.eye(N)
            if t >= LAGS:
                step[:, (t - LAGS) * N :] = np.vstack([a[1 + N : 1 + 2 * N], a[1 : 1 + N]]).T
                push = a[0] + (0 if z is None else z[t] @ a[1 + 2 * N :])
                noise = scale[t] ** 2 * b0 @ b0.T
            mean, across = np.r_[mean, step @ mean + push], step @ covariance
            covariance = np.block([[covariance, across.T], [across, across @ step.T + noise]])
        for i, w in enumerate(weights):
            if t < len(figures) and np.isfinite(figures[t, i]) and t >= len(w) - 1:
                h = np.zeros(len(mean))
                h[(t + 1 - len(w)) * N + i :: N] = w
                gain = covariance @ h / (h @ covariance @ h)
                mean = mean + gain * (figures[t, i] - h @ mean)
                covariance = covariance - np.outer(gain, h @ covariance)
    path = mean.reshape(rows, N)
    published = [np.convolve(path[:, i], w)[:rows] for i, w in enumerate(weights)]
    return path, np.column_stack(published)


def newer(old, kind):
    """With revisions, old gaps filled, and new periods that have a hole and a ragged end."""
    rng, index = np.random.default_rng(3), pd.period_range(old.index[0], periods=len(old) + 4)
    new = old.reindex(index) + rng.normal(0, 0.2, (len(index), N)) * (
        rng.random((len(index), N)) < 0.4
    )
    fresh = pd.DataFrame(rng.normal(size=new.shape), index, old.columns)
    fresh.iloc[: len(old) - 8] = fresh.iloc[-1, 1:] = fresh.iloc[-3, 2] = np.nan
    if kind:
        fresh.loc[index.month % 3 != 0, "gdp"] = np.nan
    return new.fillna(fresh).dropna(how="all").reindex(index)


@pytest.mark.parametrize("kind", [None, "holes", *WEIGHTS])
def test_the_parts_are_those_of_a_kalman_filter(kind):
    given = ingredients(draws=3) if kind is None else with_gaps(kind, draws=3)
    result, old = build_result(**given), given["sample"].series
    new, ahead = newer(old, kind in WEIGHTS), slice(len(old), None)
    known = old.reindex(new.index).notna().to_numpy()
    by_variable, by_shock = (
        result.news(new, STEPS, by=by, draws=True) for by in ("variable", "shock")
    )
    changes = result.news(new, STEPS, change=12, variables="gdp", draws=True).sum("part")
    assert by_variable["part"].values.tolist() == ["revisions", "gdp", "cpi", "rate"]
    assert by_shock["part"].values.tolist()[:4] == ["revisions", "supply", "policy", "other shocks"]
    for d in range(3):
        before, after = (kalman(given, d, each.to_numpy())[0] for each in (old, new))
        revised, expected = kalman(given, d, np.where(known, new, np.nan))
        for parts in (by_variable.values[d], by_shock.values[d]):
            np.testing.assert_allclose(parts.sum(axis=2), (after - before)[ahead], atol=1e-8)
            np.testing.assert_allclose(parts[..., 0], (revised - before)[ahead], atol=1e-8)
        moved = (after - before)[:, 0]
        np.testing.assert_allclose(changes[d, :, 0], (moved[12:] - moved[:-12])[-STEPS:], atol=1e-8)
        for i in range(N):
            alone = np.where(known | (np.arange(N) == i), new, expected[: len(new)] + 0 * new)
            effect = kalman(given, d, alone)[0] - revised
            np.testing.assert_allclose(by_variable[d, :, :, 1 + i], effect[ahead], atol=1e-8)
        a, b0, moves = given["coefficients"][d], given["impact"][d], after - revised
        shocks = (moves[2:] - np.hstack([moves[1:-1], moves[:-2]]) @ a[1:]) @ np.linalg.inv(b0).T
        for j in range(N):
            path = np.zeros_like(moves)
            for t in range(2, len(path)):
                path[t] = np.r_[path[t - 1], path[t - 2]] @ a[1:] + b0[:, j] * shocks[t - 2, j]
            np.testing.assert_allclose(by_shock[d, :, :, 1 + j], path[ahead], atol=1e-8)


def test_the_same_vintage_has_no_news_and_new_rows_alone_have_no_revisions(result):
    table = result.news(result.data, 2)
    assert list(table.columns[:4]) == ["variable", "part", "date", "mean"]
    assert set(table["part"]) == {"revisions"} and not table["mean"].any()
    rows = pd.DataFrame({"gdp": np.nan, "cpi": 1.0, "rate": [2.0, np.nan]})
    rows.index = pd.period_range("2000Q1", periods=2, freq="Q")
    whole = result.news(pd.concat([result.data, rows]), 1, by="shock")
    pd.testing.assert_frame_equal(result.news(rows, 1, by="shock"), whole)


def test_a_short_vintage_of_mixed_frequencies_and_one_without_dates():
    result = build_result(**with_gaps("mean", draws=2))
    new = pd.concat([result.data, result.data[-1:].shift(1, "M")]).fillna({"rate": 1.0})
    pd.testing.assert_frame_equal(result.news(new[-2:], 2), result.news(new, 2))
    with pytest.warns(UserWarning, match='new figure of "rate" in 1993-07 is .* away'):
        result.news(new[-2:].assign(rate=12345.6), 2)
    undated = build_result(**ingredients(draws=2, index=pd.RangeIndex(1, 41)))
    frame = pd.DataFrame(np.r_[undated.data.values, [[0, 0, 0]]], columns=undated.variables)
    assert not undated.news(frame, 1).query("part == 'revisions'")["mean"].any()
    with pytest.raises(InputError, match="matched row by row"):
        undated.news(frame[10:], 1)
    later = build_result(**ingredients(draws=2, index=pd.RangeIndex(5, 45)))
    assert not later.news(later.data, 1)["mean"].any()


def test_regressors_that_turn_out_otherwise_have_their_part():
    given = ingredients(draws=2, exogenous=["oil"], trend=True)
    result, assumed = build_result(**given), pd.DataFrame({"oil": np.linspace(0, 1, STEPS)})
    new = newer(given["sample"].series, None)
    new["oil"] = np.r_[result.data["oil"] + 0.1, 2, 3, np.nan, np.nan]
    found = result.news(new, exogenous=assumed, draws=True)
    assert found["part"].values.tolist()[:2] == ["revisions", "regressors"]
    z = np.c_[np.r_[result.data["oil"], assumed["oil"]], 1 + np.arange(40 + STEPS)]
    before = kalman(given, 1, result.data.to_numpy()[:, :N], z)[0]
    z[:42, 0] = new["oil"][:42]
    after = kalman(given, 1, new.to_numpy()[:, :N], z)[0]
    np.testing.assert_allclose(found[1].sum("part"), (after - before)[40:], atol=1e-8)
    short = result.news(new.fillna({"oil": 0.0}), exogenous={"oil": [0.0]}, draws=True)
    assert short.sizes["date"] == 1
    with pytest.raises(InputError, match='regressor "oil" in 2000Q3'):
        result.news(new, 1)


def test_new_periods_take_the_expected_variance():
    count, ones = 200_000, np.ones(200_000)
    given = ingredients(draws=1, rows=20, variables=["y"], shocks={"s": ["y > 0"]}, horizon=0)
    drawn = {"volatility_persistence": 0.8, "volatility_sd": 0.5, "degrees_of_freedom": 9}
    latent = Latent(None, None, {k: v * ones for k, v in drawn.items()}, np.outer(ones, [1, 0.3]))
    given |= {name: given[name].repeat(count, axis=0) for name in ("impact", "coefficients")}
    draws = build_result(**given, latent=latent)._draws
    squares = reference.estimate(future_scales(draws, 4, 0) ** 2)
    support.assert_agree(squares, expected_scales(draws, 4)[0, -4:] ** 2)


def test_a_file_goes_through_the_config_without_its_end(tmp_path):
    raw = np.exp(support.series(3, 60).cumsum() / 50).set_axis(["A", "B", "C"], axis=1)
    raw.to_csv(old := tmp_path / "old.csv")
    variables = {"a": "100 * diff(log(A))", "b": "B"}
    data = {"path": {"path": str(old), "missing": [-9]}, "variables": variables, "end": "2003Q4"}
    config = {"data": data, "model": {"lags": 1, "prior": "flat"}, "shocks": {"s": ["a > 0"]}}
    result = jsvar.load(jsvar.run(config, draws=20).save(tmp_path / "out"))
    raw.iloc[-8, 0] *= 1.01
    raw.assign(B=[*raw["B"][:-1], -9]).to_csv(new := tmp_path / "new.csv")
    frame = pd.DataFrame({"a": 100 * np.log(raw["A"]).diff(), "b": [*raw["B"][:-1], np.nan]})
    pd.testing.assert_frame_equal(result.news(new, 6), result.news(frame, 6))
    with pytest.warns(UserWarning, match='figures of "a" are revised by far more'):
        result.news(frame.assign(a=frame["a"] + 100), 6)


def test_the_chart_stacks_the_means(result):
    new = newer(result.data, None)
    [axes] = result.plot_news(new, 4, "cpi", by="shock").axes
    total = result.news(new, 4, variables="cpi").groupby("date")["mean"].sum()
    np.testing.assert_allclose(axes.lines[-1].get_ydata(), total)
    texts = [text.get_text() for text in axes.figure.legends[0].get_texts()]
    assert texts[:4] == ["supply", "policy", "revisions", "other shocks"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda frame: frame[:-1], {}, 'no figure for "gdp" in 1999Q4'),
        (lambda frame: frame.drop(columns="cpi"), {}, 'no column "cpi"'),
        (lambda frame: frame.reset_index(drop=True), {}, "is undated"),
        (
            lambda frame: frame.set_axis(pd.period_range("1999-01", periods=40, freq="M")),
            {},
            "is monthly",
        ),
        (lambda frame: frame.to_numpy(), {}, "a DataFrame, a file or a list"),
        (lambda frame: "nothing.csv", {}, "nothing.csv"),
        (lambda frame: frame, {"by": "release"}, 'no by "release"'),
        (lambda frame: frame, {"steps": None}, "needs steps"),
    ],
)
def test_a_bad_vintage_is_named(result, change, options, message):
    with pytest.raises(InputError, match=message):
        result.news(change(result.data), **{"steps": 2, **options})
