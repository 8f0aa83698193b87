"""The prior on exogenous regressors, and the warning about outliers."""

import itertools
import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.compat.formats import outdated
from jsvar.engine.checkpoint import Options, Provenance
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.posteriors.fitting import fit_sample
from jsvar.restrictions import build_scheme

pytestmark = pytest.mark.filterwarnings("ignore:The evidence")
ROWS = 200
PRIORS = [{}, {"prior": "minnesota"}, {"prior": "minnesota", "single_unit_root": 1}]


def driven(units=1.0):
    """y = 0.5 y(-1) + x + noise."""
    x, noise, other = np.random.default_rng(0).normal(size=(3, ROWS))
    y = np.zeros(ROWS)
    for t in range(1, ROWS):
        y[t] = 0.5 * y[t - 1] + x[t] + 0.3 * noise[t]
    index = pd.period_range("1970Q1", periods=ROWS, freq="Q")
    return pd.DataFrame({"y": y, "z": other, "x": x * units}, index)


def mean(posterior):
    return posterior._fitted.distribution.mean()


@pytest.mark.parametrize("prior", PRIORS, ids=str)
def test_a_regressors_units_do_not_matter(prior):
    fits = {u: jsvar.fit(driven(u), 1, exogenous=["x"], **prior) for u in (1, 0.01, 0.001, 1e9)}
    effects = [mean(fit).coefficients[-1, 0] * units for units, fit in fits.items()]
    np.testing.assert_allclose(effects, effects[0], rtol=1e-6)
    assert abs(effects[0] - 1) < 3 * 0.3 / np.sqrt(ROWS)
    assert np.ptp([fit.log_marginal_likelihood for fit in fits.values()]) < 1e-6


@pytest.mark.parametrize("prior", PRIORS[:2], ids=str)
def test_a_dummy_is_free_to_be_large(prior):
    frame = pd.DataFrame(np.random.default_rng(1).normal(0, 0.1, (ROWS, 2)), columns=["y", "z"])
    for row in (50, 90, 160):
        frame[f"d{row}"] = 1.0 * (frame.index == row)
        frame.loc[row, "y"] += 10
    fit = jsvar.fit(frame, 1, exogenous=list(frame)[2:], random_walk="none", **prior)
    assert abs(mean(fit).factor[0, 0] - 0.1) < 3 * 0.1 / np.sqrt(2 * ROWS)


def test_the_prior_against_its_formulas():
    frame = driven(0.01)
    options = {"exogenous": ["x"], "trend": True, "seasonal": True, "exclude": ["1980"]}
    sample = jsvar.fit(frame, 2, **options)._fitted.sample
    prior = read_settings(sample, {"intercept_variance": 7})
    x, rows = frame["x"].to_numpy(), np.flatnonzero(sample.used)
    np.testing.assert_allclose(prior.deterministic, [7, 7 / np.mean(x[rows] ** 2), 7, 7, 7, 7])
    rows, y = rows[rows >= 4], frame["y"].to_numpy()
    design = np.column_stack([np.ones(len(rows)), x[rows], *(y[rows - lag] for lag in range(1, 5))])
    assert prior.scale[0] == pytest.approx(np.linalg.lstsq(design, y[rows])[1][0] / len(rows))


def test_the_earlier_prior_differs_only_with_regressors_of_the_users():
    plain = jsvar.fit(driven(), 2, trend=True, seasonal=True)._fitted
    old = fit_sample(plain.sample, plain.settings, scaled_regressors=False)
    assert old.log_marginal_likelihood == plain.log_marginal_likelihood
    assert old.warnings == plain.warnings
    new = jsvar.fit(driven(0.001), 1, exogenous=["x"])._fitted
    old = fit_sample(new.sample, new.settings, scaled_regressors=False)
    assert old.distribution.mean().coefficients[-1, 0] * 0.001 < 0.1
    kept, scheme = (
        Provenance("rwz", Options(scaled_regressors=False)),
        build_scheme({"s": "y > 0"}, "y"),
    )
    assert (
        "keeps the prior that it began with" in outdated(kept, new.settings, new.sample, scheme)[0]
    )
    assert not outdated(kept, plain.settings, plain.sample, scheme)


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("name", ["time", "t", "index"])
def test_a_named_column_is_never_a_counter(name, dated):
    frame = driven().assign(**{name: range(1, ROWS + 1)})
    frame = frame if dated else frame.reset_index(drop=True)
    assert list(jsvar.fit(frame, 1, exogenous=[name])._fitted.sample.exogenous) == [name]


def outlier_warnings(frame, lags, **model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        jsvar.fit(frame, lags, **model)
    return [str(each.message) for each in caught if "Outliers" in str(each.message)]


def test_the_pandemic_is_named_and_the_remedy_works(shared):
    path = shared / "data/clean/lenza_primiceri_2022.csv"
    frame = pd.read_csv(path, index_col=0)
    for series, lags in ((frame[["unemployment", "core_price"]], 2), (frame, 13)):
        (message,) = outlier_warnings(series, lags)
        assert message.startswith("Outliers in 2020-04")
        remedy = tomllib.loads(re.search(r"exclude = \[.*?\]", message)[0])
        assert not outlier_warnings(series, lags, **remedy)
        assert 'set pandemic = "2020-03" to' in message
        assert not outlier_warnings(series, lags, pandemic="2020-03")
    for series, lags in itertools.product((frame, frame.iloc[:, [0, 2, 6]]), (2, 4, 12)):
        assert 'pandemic = "2020-03"' in outlier_warnings(series, lags)[0]
    assert 'pandemic = "2020-03"' in outlier_warnings(frame, 2, pandemic="2020-07")[0]
    assert not outlier_warnings(frame[:"2019-12"], 2)


def test_one_outlier_is_named_and_fat_tails_are_not():
    frame = driven()
    frame.iloc[100, 1] += 40
    assert "1995Q1" in outlier_warnings(frame, 1)[0]
    for seed in range(20):
        fat = pd.DataFrame(np.random.default_rng(seed).standard_t(5, (ROWS, 4)))
        assert not outlier_warnings(fat, 1, shrinkage={"own": 1, "cross": 0.1})
