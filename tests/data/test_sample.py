import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.data import Table, as_table, build_sample, future_regressors
from jsvar.support.errors import InputError


def noise(rows, columns, seed=0):
    values = np.random.default_rng(seed).normal(size=(rows, columns))
    index = pd.period_range("1990Q1", periods=rows, freq="Q")
    return pd.DataFrame(values, index, [f"x{i}" for i in range(columns)])


@given(st.integers(1, 6), st.integers(0, 39), st.integers(0, 5))
def test_excluded_rows_leave_the_likelihood_and_stay_as_lags(lags, first, length):
    frame = noise(45, 3)
    out = frame.index[first : first + length + 1]
    exclude = [f"{out[0]}..{out[-1]}"]
    sample = build_sample(Table(frame, "t"), lags, exogenous=["x1"], trend=True, exclude=exclude)
    series, rows = frame[["x0", "x2"]], frame.index[lags:].difference(out)
    parts = [series.shift(lag) for lag in range(1, lags + 1)]
    parts += [frame["x1"], pd.Series(range(1, 46), frame.index)]
    y, x, _ = sample.likelihood().at(None)
    np.testing.assert_array_equal(y, series.loc[rows])
    np.testing.assert_array_equal(x[:, 1:], pd.concat(parts, axis=1).loc[rows])


def test_a_year_is_excluded_whole(frame):
    sample = build_sample(as_table(frame), 2, exclude=[1994, "1996Q2"])
    left_out = list(map(str, frame.index[~sample.used]))
    assert left_out == ["1990Q1", "1990Q2", "1994Q1", "1994Q2", "1994Q3", "1994Q4", "1996Q2"]


def test_dummies_follow_the_calendar(frame):
    dummies = build_sample(as_table(frame[2:]), 1, seasonal=True).exogenous
    assert list(dummies) == ["quarter_2", "quarter_3", "quarter_4"]
    assert dummies[:3].to_numpy().tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    monthly = frame.set_axis(pd.period_range("1990-01", periods=40, freq="M"))
    assert build_sample(as_table(monthly), 1, seasonal=True).exogenous.shape == (40, 11)


@pytest.mark.parametrize(
    ("column", "keys", "message"),
    [
        (lambda f: 7.0, {}, '"z" is constant over 1990Q3-1999Q4'),
        (lambda f: f["cpi"], {}, '"z" is a duplicate of "cpi" over'),
        (lambda f: 3 - f["cpi"] / 7, {}, 'duplicate of "cpi".*apart from its units'),
        (lambda f: f["gdp"] - f["rate"], {}, '"z" is exactly collinear with "gdp", "rate" over'),
        (lambda f: f["cpi"] ** 60, {}, "Rescale"),
        (lambda f: 1.0, {"exogenous": ["z"]}, "already has a constant"),
        (lambda f: f.index.year == 1994, {"exogenous": ["z"], "exclude": ["1994"]}, "constant"),
        (lambda f: f["cpi"], {"exogenous": ["z"]}, '"cpi" is exactly collinear with "z"'),
        (lambda f: f.index.asi8, {"exogenous": ["z"], "trend": True}, '"trend" is exactly coll'),
        (lambda f: f.index.quarter == 1, {"exogenous": ["z"], "seasonal": True}, "collinear"),
    ],
)
def test_degenerate_columns(frame, column, keys, message):
    table = Table(frame.assign(z=column).astype(float), "us.csv")
    with pytest.raises(InputError, match=f"us.csv: .*{message}"):
        build_sample(table, 2, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lags": 0}, "lags must be a whole number from 1 to 120"),
        ({"lags": 2.0}, "lags must be"),
        ({"lags": 33}, "too few rows.*has 40, which leaves 7"),
        ({"trend": "yes"}, "trend must be true or false"),
        ({"exogenous": ["rat"]}, 'Did you mean "rate"'),
        ({"exogenous": ["rate", "rate"]}, "twice"),
        ({"exogenous": [1]}, "exogenous must be a list"),
        ({"exogenous": ["gdp", "cpi", "rate"]}, "every column is exogenous"),
        ({"exclude": ["2020"]}, 'exclude: "2020" is outside'),
        ({"exclude": ["1995..1993"]}, "ends before it starts"),
        ({"exclude": ["1991..1998"]}, "too few rows.*exclude"),
        ({"exclude": [1.5]}, "exclude must be a list"),
    ],
)
def test_bad_arguments(frame, keys, message):
    with pytest.raises(InputError, match=message):
        build_sample(as_table(frame), **{"lags": 2, **keys})


def test_limits_and_clashes(frame):
    with pytest.raises(InputError, match="301 variables, and the limit is 300"):
        build_sample(Table(noise(20, 301), "t"), 1)
    with pytest.raises(InputError, match="4,001 regressors"):
        build_sample(Table(noise(60, 100), "t"), 40)
    with pytest.raises(InputError, match="quarterly or monthly data, and these are undated"):
        build_sample(as_table(frame.reset_index(drop=True)), 1, seasonal=True)
    table = as_table(frame.rename(columns={"rate": "trend"}))
    with pytest.raises(InputError, match="built-in regressor"):
        build_sample(table, 1, exogenous=["trend"], trend=True)


def test_hard_but_sound_data_are_accepted():
    assert build_sample(Table(noise(12, 50), "t"), 4).used.sum() == 8
    levels = 900 + noise(150, 1).cumsum().to_numpy() + 1e-3 * noise(150, 35, seed=1)
    assert len(build_sample(Table(levels, "t"), 5).variables) == 35


def test_future_regressors_continue_the_sample(frame):
    keys = {"exogenous": ["rate"], "trend": True, "seasonal": True}
    expected = build_sample(as_table(frame), 2, **keys).exogenous[-5:]
    sample = build_sample(as_table(frame[:-5]), 2, **keys)
    for values in (frame, frame.to_timestamp(), frame[-5:].reset_index(drop=True)):
        pd.testing.assert_frame_equal(future_regressors(sample, 5, values), expected)
    assert future_regressors(sample, 1, frame[-5:-4].to_timestamp()).equals(expected[:1])
    for values, message in [
        (None, 'future values of "rate".*1998Q4-1999Q4'),
        (frame[:-1], '"rate" has no value for 1999Q4'),
        (frame[-4:], '"rate" has no value for 1998Q4'),
        (frame[["gdp"]], 'no column "rate"'),
        (frame.set_axis(range(1980, 2020)), "they are annual"),
    ]:
        with pytest.raises(InputError, match=message):
            future_regressors(sample, 5, values)


def test_future_without_regressors_or_dates(frame):
    sample = build_sample(as_table(frame.reset_index(drop=True)), 2, trend=True)
    assert future_regressors(sample, 2, None)["trend"].to_dict() == {41: 41.0, 42: 42.0}
    assert future_regressors(build_sample(as_table(frame), 2), 3, None).shape == (3, 0)
    with pytest.raises(InputError, match="no exogenous regressors"):
        future_regressors(sample, 2, frame)
