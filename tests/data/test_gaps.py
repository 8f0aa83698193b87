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
        with pytest.raises(
            InputError, match=r"quarterly.*aggregate ?= ?\{ ?\"\w+\"( =|:) \"mean\""
        ):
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
    frame.iloc[::2, 0] = np.nan
    with pytest.raises(InputError, match=r'"a" has too few figures.*scale = \[1.0, 1.0, 1.0\]'):
        sample(frame, gaps="estimate")
    assert sample(frame, gaps="estimate", scale=[1.0, 1.0, 1.0]).unknown.sum() == 95


def test_a_few_annual_figures_give_a_fair_scale():
    """An AR(4) would fit the six rows that they leave all but exactly."""
    found = []
    for walk in np.random.default_rng(0).normal(size=(40, 120)).cumsum(axis=1):
        years = pd.Series(walk, MONTHS).rolling(12).mean().where(MONTHS.month == 12)
        found.append(read_settings(sample(FRAME.assign(a=years), **MEAN), {}).scale[0])
    assert 0.4 < np.median(found) < 1.2 and min(found) > 0.05


def test_periods_without_any_figure_warn():
    slip = FRAME.rename({MONTHS[-1]: MONTHS[-1] + 12})
    [warning] = sample(slip, gaps="estimate").warnings
    assert warning.startswith("No variable has a figure in 2009-12 to 2010-11")
    assert sample(FRAME.drop(MONTHS[50:53]), gaps="estimate").warnings == ()
    late = quarterly()
    late.iloc[:24, 1:] = np.nan
    assert sample(late, **MEAN).warnings == ()


@pytest.mark.parametrize("month", [0, 1, 2])
def test_a_series_that_was_quarterly_at_first_warns(month):
    frame = FRAME.copy()
    frame.iloc[:48, 0] = quarterly(month)["a"].iloc[:48]
    found = sample(frame, gaps="estimate").warnings
    assert len(found) == (month != 1) and all("one figure a quarter in 2000-0" in w for w in found)


def test_a_figure_that_is_repeated_in_each_month_warns():
    frame = quarterly(0).ffill()
    [warning] = sample(frame).warnings
    assert '"a" changes only once a quarter' in warning and 'aggregate={"a": "mean"}' in warning
    with pytest.raises(InputError, match="in 2000Q1. If they are its quarter's figure, keep one"):
        sample(frame, **MEAN)


@pytest.mark.parametrize(
    ("text", "kind", "words"),
    [
        ("diff(log(a))", "mean", "they are changes"),
        ("100 * log(a)", "sum", "logarithms don't add up"),
        ("diff(log(a), 4)", "growth", "they span several"),
        ("log(trend)", "growth", "they look like a level"),
        *[(text, "growth", None) for text in ("100 * diff(log(a))", "a - lag(a)")],
        *[(text, "sum", None) for text in ("a", "diff(log(a))")],
        ("log(a)", "mean", None),
    ],
)
def test_a_kind_that_the_expression_contradicts_warns(text, kind, words):
    frame = quarterly().assign(trend=lambda f: f["a"] + 5 * np.arange(120))
    data = {"path": frame, "variables": {"x": text, "y": "b + 0", "b": "c"}}
    found = sample(data, aggregate={"x": kind}).warnings
    assert len(found) == bool(words) and all(words in each for each in found)


def test_start_and_end_refer_to_the_periods_that_the_files_cover(tmp_path):
    quarterly().iloc[6:-4].to_csv(path := tmp_path / "d.csv", index_label="date")
    found = sample({"path": str(path), "start": "2000", "end": "2009"}, **MEAN)
    assert found.series.index.equals(MONTHS[6:-4])
    with pytest.raises(InputError, match="which cover 2000-07 to 2009-08"):
        sample({"path": str(path), "end": "2009-12"}, **MEAN)


def test_a_monthly_column_may_serve_both_frequencies(files):
    variables = {"a": "log(a / b)", "b": "log(b)"}
    assert sample(files | {"variables": variables}, **MEAN).aggregates == {"a": ("mean", 3)}


def test_the_advice_on_a_column_of_both_files_and_on_frequency_works(files, tmp_path):
    FRAME[["a", "b"]].iloc[2::3].set_axis(GDP.index).to_csv(tmp_path / "q.csv", index_label="date")
    with pytest.raises(InputError, match="write `q.b` or `m.b`"):
        sample(files | {"variables": ["a", "b"]}, **MEAN)
    data = files | {"variables": {"a": "a", "b": "m.b"}}
    with pytest.raises(InputError, match="remove frequency from"):
        sample(data | {"frequency": "quarterly"}, **MEAN)
    assert sample(data, **MEAN).series.index.equals(MONTHS)


def test_an_instrument_beside_filled_values_warns_where_it_cannot_allow_for_them():
    def warnings(frame, line, **keys):
        model = {"lags": 2, "prior": "minnesota", "instruments": ["z"], **keys}
        frame = frame.assign(z=FRAME["b"].diff().iloc[:40])
        return str(jsvar.check({"data": frame, "model": model, "shocks": {"s": [line]}}))

    assert 'which are 100% of "a"' in warnings(quarterly(), "corr(z) > 0.1", **MEAN)
    assert "Warning" not in warnings(quarterly(), "instrument(z)", **MEAN)
    late = FRAME.assign(a=FRAME["a"].iloc[45:])
    assert '"a" has 0 figures in the periods of' in warnings(late, "instrument(z)", gaps="estimate")


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (FRAME, MEAN, '"a" has several figures in 2000Q1, so it is monthly'),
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
