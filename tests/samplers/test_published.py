"""The published models, against the figures of an independent NumPy sampler."""

import functools
import json
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.backend.precision import float64
from tests.samplers import support

slow = pytest.mark.slow


@functools.cache
def model(shared, name):
    """The posterior and the shocks of a reference config."""
    config = tomllib.loads((shared / "reference" / f"{name}.toml").read_text())
    data = config["data"]
    frame = pd.read_csv(shared / "reference" / data["path"], index_col=0)
    if "start" in data:
        frame.index = pd.PeriodIndex(frame.index, freq="Q")
        frame = frame.loc[data["start"] : data.get("end")]
    frame = frame[data.get("variables", frame.columns)]
    return jsvar.fit(frame, **config["model"]), config["shocks"]


def figures(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


def assert_restrictions_hold(irf, shocks):
    """Reads just as much of the language as these configs use."""
    assert irf.dtype == np.float64
    pattern = r"(.+) ([<>=]) (?:0|(?:([\d.]+) \* )?(\w+))(?: at 0\.\.(\d+))?"
    for shock, lines in shocks.items():
        for line in lines:
            names, relation, weight, other, last = re.fullmatch(pattern, line).groups()
            responses = irf.sel(shock=shock, horizon=slice(int(last or 0)))
            gap = responses.sel(variable=names.split(", "))
            if other:
                gap = gap - float(weight or 1) * responses.sel(variable=other, drop=True)
            assert {">": gap > 0, "<": gap < 0, "=": abs(gap) < 1e-13}[relation].all(), line


def response_scores(shared, name, result):
    """The z-scores of the mean responses, and of the shares below the reference's quantiles."""
    table = pd.read_csv(shared / "reference" / f"{name}.csv").query("sd > 1e-15")
    labels = {key: table[key].to_xarray() for key in ("horizon", "variable", "shock")}
    draws = result.irf.sel(labels).transpose("draw", ...).values
    error = np.sqrt(1 / result.summary["ess"] + 1 / figures(shared, name)["ess"])
    shares = [
        ((draws < table[f"q{q}"].values).mean(axis=0) - q / 100) / np.sqrt(q * (100 - q) / 1e4)
        for q in (16, 84)
    ]
    means = (draws.mean(axis=0) - table["mean"].values) / table["sd"].values
    return means / error, np.array(shares) / error


@pytest.mark.parametrize("name", ["us6", "us15", "us35"])
def test_shrinkage_and_evidence(shared, name):
    posterior, expected = model(shared, name)[0], figures(shared, name)
    assert posterior.shrinkage == pytest.approx(expected["shrinkage"], rel=1e-3)
    assert abs(posterior.log_marginal_likelihood - expected["log_marginal_likelihood"]) < 0.01


@pytest.mark.parametrize(
    ("name", "method", "draws", "cost"),  # cost: candidates for each admissible one
    [
        pytest.param("us6", "cmy", 4000, 880_000 / 45_150, marks=slow),
        pytest.param("us15", "cmy", 2000, 790_000 / 25_471, marks=slow),
        pytest.param("us15-unweighted", "cmy-unweighted", 3000, 608_000 / 19_668, marks=slow),
        pytest.param("us35", "cmy", 100, 8700, marks=slow),
        pytest.param("uhlig", "cmy", 4000, None, marks=slow),
        pytest.param("uhlig", "rwz", 4000, 1_610_000 / 62_548, marks=slow),
        pytest.param("us6", "sequential", 4000, None, marks=slow),
        pytest.param("us15", "sequential", 4000, None, marks=slow),
        ("us35", "sequential", 2000, None),
        pytest.param("uhlig", "sequential", 4000, None, marks=slow),
        pytest.param("oil", "sequential", 1000, None, marks=slow),
    ],
)
def test_probability_and_responses(shared, name, method, draws, cost, record_property):
    posterior, shocks = model(shared, name.removesuffix("-unweighted"))
    result = jsvar.identify(posterior, shocks, method=method, draws=draws, horizon=12)
    summary, expected = result.summary, figures(shared, name)
    means, shares = response_scores(shared, name, result)
    found = summary["candidates"] / summary["admissible"]
    rms = np.sqrt(np.mean(means**2))
    record_property("run", str((found, summary["admissible"], rms, np.abs(means).max())))
    record_property("log10", str((summary["log10_probability"], summary["log10_probability_se"])))

    assert summary["complete"]
    assert summary["ess"] >= 0.9 * draws
    assert_restrictions_hold(result.irf, shocks)
    # Up to 1,120 responses are compared at once, and twice as many quantiles.
    assert np.abs(means).max() < support.LIMIT + 0.5
    assert np.abs(shares).max() < support.LIMIT + 1
    assert rms < 1.6
    if cost:
        error = np.sqrt(1 / summary["admissible"] + 1 / expected["admissible"])
        assert abs(np.log(found / cost)) < support.LIMIT * error
    if "log10_probability" in expected:
        theirs = np.sqrt(1 / expected["ess"] - 1 / expected["candidates"]) / np.log(10)
        gap = summary["log10_probability"] - expected["log10_probability"]
        assert abs(gap) < support.LIMIT * np.hypot(summary["log10_probability_se"], theirs)
    else:
        assert summary["log10_probability"] is None


@slow
def test_the_optimism_shock(shared):
    posterior, shocks = model(shared, "optimism")
    result = jsvar.identify(posterior, shocks, draws=8000, horizon=40)
    means, quantiles = response_scores(shared, "optimism", result)
    shares = result.fevd(draws=True).sel(shock="optimism", horizon=40).transpose("draw", ...).values
    assert_restrictions_hold(result.irf, shocks)
    assert max(np.abs(means).max(), np.abs(quantiles).max()) < support.LIMIT
    # The published medians have two decimals. Without the zero weight the second is 0.16.
    published = np.array([0.10, 0.27, 0.16, 0.19, 0.18])
    slack = support.LIMIT * 0.5 / np.sqrt(result.summary["ess"])
    assert ((shares < published - 0.005).mean(axis=0) < 0.5 + slack).all()
    assert ((shares < published + 0.005).mean(axis=0) > 0.5 - slack).all()
    assert result.summary["log10_probability"] is None


@pytest.mark.parametrize(
    ("name", "method", "shocks"),  # the first few shocks, where all would seldom be accepted
    [
        ("us15", "cmy", None),
        pytest.param("us6", "cmy", None, marks=slow),
        pytest.param("us35", "cmy", 2, marks=slow),
        pytest.param("uhlig", "rwz", None, marks=slow),
        pytest.param("oil", "cmy", 2, marks=slow),
    ],
)
def test_the_float32_screen_loses_no_candidate(shared, name, method, shocks):
    posterior, listed = model(shared, name)
    built = support.build(posterior, dict(list(listed.items())[:shocks]), method)
    assert support.inner(built).screen.floors.dtype == np.float32
    indices = np.arange(40_000, dtype=np.uint64)
    with float64(), support.workers(built) as workers:
        screened, logs = workers.weigh(indices), np.asarray(workers.propose(indices).log_weight)
    assert len(screened.indices) > 50
    np.testing.assert_array_equal(screened.indices, indices[logs != -np.inf])
    np.testing.assert_allclose(screened.logs, logs[logs != -np.inf], atol=1e-9)


@slow
@pytest.mark.parametrize(
    ("name", "draws"), [("shares", 2000), ("inflation17", 2000), ("eight_dates", 1000)]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_hard_models(shared, name, draws, record_property):
    result = jsvar.run(shared / "reference" / f"{name}.toml", draws=draws, max_seconds=300)
    summary, expected = result.summary, figures(shared, name)
    means, shares = response_scores(shared, name, result)
    rms = np.sqrt(np.mean(means**2))
    record_property("run", str((rms, np.abs(means).max(), summary["log10_probability"])))
    assert summary["complete"] and summary["candidates"] < 40 * draws
    assert np.abs(means).max() < support.LIMIT + 0.5 and rms < 1.6
    assert np.abs(shares).max() < support.LIMIT + 1
    if "log10_probability" in expected:
        error = np.hypot(summary["log10_probability_se"], expected["ess"] ** -0.5 / np.log(10))
        gap = summary["log10_probability"] - expected["log10_probability"]
        assert abs(gap) < support.LIMIT * error


@pytest.mark.parametrize("name", ["gertler_karadi", "news"])
def test_models_with_subspace_restrictions(shared, name):
    result = jsvar.run(shared / "reference" / f"{name}.toml", draws=6000)
    assert all(
        np.abs(scores).max() < support.LIMIT for scores in response_scores(shared, name, result)
    )
    if name == "gertler_karadi":
        stage, medians = (
            result.summary["instruments"]["surprise"],
            np.median(result.impact, 0)[:, 0],
        )
        assert (stage["f"], stage["robust_f"]) == pytest.approx((21.55, 17.50), abs=0.005)
        np.testing.assert_allclose(medians / medians[0], [1, -0.161, 0.150, 0.583], atol=0.02)
