"""Reading data with gaps, and series of a lower frequency. No chain runs here."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar import InputError
from jsvar.data.aggregation import Aggregate
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec
from tests import reference
from tests.samplers import support

MONTHS = pd.period_range("2000-01", periods=120, freq="M")
FRAME = (support.series(3, 120).cumsum() + 50).set_axis(MONTHS)
GDP = FRAME["a"].groupby(MONTHS.asfreq("Q")).mean()
MEAN = {"aggregate": {"a": "mean"}}
pytestmark = pytest.mark.filterwarnings("ignore:The default prior")


def quarterly(month=2):
    return FRAME.assign(a=GDP.repeat(3).set_axis(MONTHS).where(np.arange(120) % 3 == month))


def sample(data, **model):
    config = {"data": data, "model": {"lags": 2, **model}, "shocks": {"s": ["b > 0"]}}
    return read_model(Spec.of(config)).sample


@pytest.fixture
def files(tmp_path):
    FRAME[["b", "c"]].iloc[4:-4].to_csv(tmp_path / "m.csv", index_label="date")
    GDP.to_timestamp().to_csv(tmp_path / "q.csv", index_label="date")
    return {"path": [str(tmp_path / "q.csv"), str(tmp_path / "m.csv")]}


def test_the_sample_runs_as_far_as_any_variable():
    frame = FRAME.copy()
    frame.iloc[:2] = frame.iloc[:9, 0] = frame.iloc[50, 1] = frame.iloc[-2:, 2] = np.nan
    found = sample(frame.drop(MONTHS[70]), gaps="estimate")
    frame.iloc[70] = np.nan
    pd.testing.assert_frame_equal(found.series, frame.iloc[2:])
    assert found.unknown.sum() == 7 + 1 + 2 + 3 and found.warnings == ()


def test_the_refusal_of_a_gap_offers_a_key_that_works(tmp_path):
    frame = FRAME.copy()
    frame.iloc[50, 1] = np.nan
    frame.to_csv(tmp_path / "d.csv", index_label="date")
    for data in (frame, {"path": str(tmp_path / "d.csv")}):
        with pytest.raises(InputError, match='"b" is empty in 2004-03') as caught:
            sample(data)
        key = tomllib.loads(re.search(r'gaps ?= ?"\w+"', str(caught.value))[0])
        assert sample(data, **key).unknown.sum() == 1


@pytest.mark.parametrize("keys", [{}, {"gaps": "estimate"}])
def test_a_quarter_s_figure_never_passes_for_a_month_s(files, keys):
    for data in (quarterly(), files, files | {"frequency": "monthly"}):
        with pytest.raises(InputError, match=r"quarterly.*aggregate = \{ \"\w+\" = \"mean\" \}"):
            sample(data, **keys)


@pytest.mark.parametrize("month", [0, 1, 2])
def test_a_figure_belongs_to_its_quarter_whichever_month_dates_it(month):
    found = sample(quarterly(month).iloc[month : 118 + month], **MEAN)
    np.testing.assert_allclose(found.series["a"], quarterly()["a"])
    assert found.aggregates == {"a": ("mean", 3)} and found.unknown[:, 0].all()


def test_files_of_two_frequencies_with_an_expression_at_its_own(files):
    variables = {"a": "diff(log(a / c))", "b": "b"}
    found = sample(files | {"variables": variables}, aggregate={"a": "growth"})
    expected = np.log(GDP / FRAME["c"].groupby(MONTHS.asfreq("Q")).mean()).diff().iloc[3:-2]
    np.testing.assert_allclose(found.series["a"].dropna(), expected)
    assert found.series.index.equals(MONTHS[4:-4])
    assert sample(files, **MEAN).series.index.equals(MONTHS)


def test_a_figure_that_reaches_outside_the_sample_is_unused(files):
    found = sample(files | {"start": "2000-05", "end": "2009-08"}, **MEAN)
    rows = found.aggregate("a").rows(found.series["a"].to_numpy())
    assert [str(found.series.index[row]) for row in rows[[0, -1]]] == ["2000-09", "2009-06"]


def test_years_in_a_quarterly_model_and_fred_s_codes(tmp_path):
    frame = FRAME.set_axis(pd.period_range("1980Q1", periods=120, freq="Q"))
    frame["a"] = frame["a"].rolling(4).sum().where(frame.index.quarter == 4)
    header = "date,a,b,c\ntransform,2,1,1\n"
    (tmp_path / "d.csv").write_text(header + frame.to_csv(header=False))
    found = sample({"path": str(tmp_path / "d.csv"), "transform": True}, aggregate={"a": "sum"})
    assert found.aggregates == {"a": ("sum", 4)}
    np.testing.assert_allclose(found.series["a"].dropna(), frame["a"].dropna().diff()[1:])


def test_a_regressor_must_be_complete_and_cuts_the_sample():
    frame = FRAME.copy()
    frame.iloc[-3:, 2] = frame.iloc[40, 0] = np.nan
    assert sample(frame, gaps="estimate", exogenous=["c"]).series.index[-1] == MONTHS[-4]
    frame.iloc[60, 2] = np.nan
    with pytest.raises(InputError, match='"c" is empty in 2005-01') as caught:
        sample(frame, gaps="estimate", exogenous=["c"])
    assert "gaps" not in str(caught.value)


def test_a_series_that_is_mostly_missing():
    frame = FRAME.copy()
    frame.iloc[:70, 0] = np.nan
    [warning] = sample(frame, gaps="estimate").warnings
    assert '"a" is mostly missing: it has 50 of 118 figures' in warning
    with pytest.raises(InputError, match='"a" has 0 figures in the periods that the model is'):
        sample(frame, gaps="estimate", exclude=["2005-11..2009-12"])
    frame.iloc[::5, 0] = np.nan
    with pytest.raises(InputError, match='"a" has too few runs of five figures'):
        sample(frame, gaps="estimate")
    assert sample(frame, gaps="estimate", scale=[1, 1, 1]).unknown.sum() == 80


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (FRAME, MEAN, '"a" has several figures in one quarter'),
        (quarterly().ffill(), MEAN, "keep one figure in each quarter"),
        (
            quarterly().assign(a=lambda f: f["a"].where(MONTHS.month % 6 == 0)),
            MEAN,
            "every 2 quarters",
        ),
        (quarterly().reset_index(drop=True), MEAN, "needs a monthly or quarterly model"),
        (quarterly()[["a"]], MEAN, "lists every variable"),
        (quarterly(), {"aggregate": {"aa": "mean"}}, 'no variable "aa". Did you mean "a"'),
        (quarterly(), {"aggregate": {"a": "average"}}, 'Did you mean "mean"'),
        (quarterly(), {"aggregate": ["a"]}, "must say what each figure is"),
        (quarterly(), MEAN | {"gaps": "refuse"}, 'remove gaps = "refuse"'),
        (quarterly(), MEAN | {"exogenous": ["a"]}, '"a" is exogenous'),
        (quarterly().assign(a=lambda f: 0 * f["a"]), MEAN, '"a" is constant'),
        (FRAME, {"gaps": True}, 'gaps must be "refuse" or "estimate", not True'),
        (FRAME, {"volatility": "sv"}, 'must be "constant" or "stochastic"'),
        (FRAME, {"errors": ["t"]}, 'must be "normal" or "t"'),
        (FRAME, {"errors": "t", "hyperparameters": "mode"}, 'Remove hyperparameters = "mode"'),
        (FRAME, {"errors": "t", "prior": "flat"}, 'the "flat" prior takes no errors'),
        (FRAME, {"hyperparameters": "sampled", "lags": [1, 2]}, "Give one number"),
    ],
)
def test_refusals(data, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        sample(data, **keys)


def test_exact_relations_are_refused_despite_gaps():
    frame = quarterly().assign(w=FRAME["b"] + FRAME["c"], v=quarterly()["a"])
    frame.iloc[30, 1] = np.nan
    with pytest.raises(InputError, match='"c" is exactly collinear with "w", "b"'):
        sample(frame.drop(columns="v"), exogenous=["w"], **MEAN)
    with pytest.raises(InputError, match='"v" is a duplicate of "a"'):
        sample(frame.drop(columns="w"), aggregate={"a": "mean", "v": "mean"})
    dummy = frame.assign(w=np.arange(120) == 30).astype(float).drop(columns="v")
    assert sample(dummy, exogenous=["w"], **MEAN).warnings == ()


def test_seasons_that_the_figures_cannot_show_and_a_prior_that_takes_no_gaps():
    [warning] = sample(quarterly(), seasonal=True, **MEAN).warnings
    assert warning.startswith('seasonal gives "a" a seasonal pattern too')
    with pytest.raises(InputError, match='under a prior other than "flat"'):
        sample(FRAME.drop(MONTHS[50]), prior="flat")


def test_the_default_scales():
    def residuals(values):
        x, y = reference.regression(np.asarray(values)[:, None], 4)
        whole = np.isfinite(np.hstack([x, y])).all(axis=1)
        return y[whole] - x[whole] @ np.linalg.lstsq(x[whole], y[whole])[0]

    frame = quarterly()
    frame.iloc[[30, 77], 1] = np.nan
    found, squares = (
        sample(frame, **MEAN),
        [residuals(v) ** 2 for v in (GDP, frame["b"], frame["c"])],
    )
    for keys, typical in [({}, np.mean), ({"errors": "t"}, lambda v: np.median(v) / 0.455)]:
        expected = np.array([*map(typical, squares)]) / [19 / 9, 1, 1]
        np.testing.assert_allclose(read_settings(found, keys).scale, expected)


@given(st.sampled_from(["mean", "sum", "last", "growth"]), st.sampled_from([3, 4, 12]))
def test_a_figure_s_surprise_under_a_random_walk(kind, periods):
    steps, aggregate = np.eye(4 * periods), Aggregate(kind, periods)
    figures = aggregate.of(
        steps if kind == "growth" else steps.cumsum(axis=0), np.array([-1, -1 - periods])
    )
    surprise = figures[0] if kind == "growth" else figures[0] - figures[1]
    assert aggregate.variance == pytest.approx(surprise @ surprise)


def test_check_runs_no_chain_and_says_so(work):
    config = {"data": quarterly(), "model": {"lags": 2, "errors": "t", **MEAN}}
    text = str(jsvar.check(config | {"shocks": {"s": ["b > 0"]}}))
    assert "estimated cells: 120, of a (quarterly, the mean of its months)" in text
    assert "will draw own, cross, degrees_of_freedom" in text and "first fit" in text
    assert "log marginal" not in text and not work
