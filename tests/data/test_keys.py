import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.data.expressions import evaluate
from jsvar.io.detect.source import Column
from jsvar.support import limits
from jsvar.support.errors import InputError


def test_start_end_order_and_extra(read, text, frame):
    table = read(text, ["gdp", "cpi"], variables=["rate", "cpi"], start=1991, end="1998-06")
    assert table.frame.equals(frame.loc["1991Q1":"1998Q2", ["rate", "cpi", "gdp"]])
    assert "trimmed 1990Q1-1990Q4: before start" in table.notes
    assert "trimmed 1998Q3-1999Q4: after end" in table.notes


def test_ragged_ends_are_trimmed_unless_the_sample_is_set(read, frame):
    frame.iloc[:2, 0] = frame.iloc[-1, 1] = np.nan
    table = read(frame.to_csv())
    assert table.frame.equals(frame[2:-1])
    assert 'trimmed 1990Q1-1990Q2: "gdp" has no value before 1990Q3' in table.notes
    assert 'trimmed 1999Q4: "cpi" has no value after 1999Q3' in table.notes
    with pytest.raises(InputError, match='"gdp" is empty in 1990Q1.*start = "1990Q3"'):
        read(frame.to_csv(), start="1990Q1")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            "1994Q2,1,,3\n",
            'd.csv: "cpi" is empty in 1994Q2, inside the sample 1990Q1-1999Q4. '
            'Fill it, or set start = "1994Q3".',
        ),
        ("", "there is no row for 1994Q2, inside the sample"),
        ("1994Q2,1,2,3\n" * 2, "row 20: the date 1994Q2 is repeated"),
        ("1994Q2,1,2 bn,3\n", 'row 19: "cpi" is "2 bn" in 1994Q2'),
    ],
)
def test_a_flaw_matters_only_inside_the_sample(read, text, frame, row, message):
    content = re.sub("1994Q2.*\n", row, text)
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)
    assert read(content, start="1994Q3").frame.equals(frame["1994Q3":])
    with pytest.raises(InputError):
        read(content, start="1994Q3", variables={"x": "diff(cpi)"})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strat": "1991"}, 'no key "strat". Did you mean "start"'),
        ({"path": "e.csv"}, 'no such file. Did you mean "d.csv"'),
        ({"path": "."}, "folder"),
        ({"path": 3}, "path must be"),
        ({"path": []}, "empty list"),
        ({"path": [{"path": "d.csv", "start": 1}]}, 'path: no key "start"'),
        ({"variables": ["gpd"]}, 'no column "gpd" in d.csv. Did you mean "gdp"'),
        ({"variables": ["gdp", "gdp"]}, "listed twice"),
        ({"variables": "gdp"}, "variables must be a list"),
        ({"variables": []}, "variables must be a list"),
        ({"variables": {"x": 1}}, "expression in quotes"),
        ({"variables": [f"x{i}" for i in range(5000)]}, "limit is 300"),
        ({"start": "1980Q1"}, 'start: "1980Q1" is outside'),
        ({"start": 1990.5}, "start must be a period"),
        ({"start": "1995", "end": "1994"}, "is after end"),
        ({"frequency": "monthly"}, "can't be made monthly"),
        ({"frequency": ["Q"]}, "frequency must be"),
        ({"encoding": "hex"}, "encoding must be"),
        ({"header": 99}, "only 41 rows"),
        ({"dates": True}, "dates must be"),
        ({"transform": True}, '"gdp" has no code'),
        ({"extra": ["oil"]}, 'exogenous: no column "oil"'),
    ],
)
def test_bad_keys(read, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, **keys)


def test_expressions(read, frame):
    gdp, cpi, rate = (frame[name] for name in frame)
    expected = {
        "400 * diff(log(gdp))": 400 * np.log(gdp).diff(),
        "diff(gdp, 4) / lag(`S&P 500`, 2)": gdp.diff(4) / cpi.shift(2),
        "S&P 500": cpi,
        "-rate^2 - 2 ** -1 * sqrt(abs(rate)) + exp(rate)": (
            -(rate**2) - 0.5 * rate.abs() ** 0.5 + np.exp(rate)
        ),
    }
    content = frame.rename(columns={"cpi": "S&P 500"}).to_csv()
    table = read(content, variables={text: text for text in expected}, start="1991Q1")
    pd.testing.assert_frame_equal(table.frame, pd.DataFrame(expected)[4:], rtol=1e-14)


def _combine(parts):
    (left, a), symbol, (right, b) = parts
    return f"({left} {symbol} {right})", {"+": a + b, "-": a - b, "*": a * b}[symbol]


X = np.array([1.5, -2.0, 3.0])
TREES = st.recursive(
    st.sampled_from([("x", X), ("-x", -X), ("2.5", X * 0 + 2.5), ("1 - x / 4 / 2", 1 - X / 8)]).map(
        lambda leaf: (f"({leaf[0]})", leaf[1])
    ),
    lambda tree: st.tuples(tree, st.sampled_from("+-*"), tree).map(_combine),
    max_leaves=12,
)


@given(TREES)
def test_any_arithmetic(tree):
    found = evaluate(tree[0], lambda _: Column(X, {}), pd.RangeIndex(3), "v")
    np.testing.assert_array_equal(found.values, tree[1])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("log(rate)", r"log\(-[\d.]+\) has no finite value in 1990Q3"),
        ("gdp / (cpi - cpi)", "/ 0 has no finite value in 1990Q1"),
        ("ln(gdp)", 'no function "ln". Did you mean "log"'),
        ("log(gpd)", 'Did you mean "gdp"'),
        ("log(gdp", 'ends where "\\)" should follow'),
        ("gdp cpi", "expected an operator at character 5"),
        ("diff(gdp, -1)", "whole number of periods"),
        ("lag(gdp, 40)", "empty throughout"),
        ("1e999 * gdp", "too large"),
        ("open('d.csv')", 'no function "open"'),
        ("(" * 51 + "gdp" + ")" * 51, "nested more than 50"),
        ("-" * 5000 + "gdp", "nested more than 50"),
        ("gdp+" * limits.EXPRESSION_LENGTH + "1", "limit is 10,000"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_expressions(read, text, expression, message):
    with pytest.raises(InputError, match=message):
        read(text, variables={"x": expression})


def test_a_long_sum_is_not_deep(read, text, frame):
    found = read(text, variables={"x": "+".join(["cpi"] * 1200)}).frame["x"]
    np.testing.assert_allclose(found, 1200 * frame["cpi"])


def test_transform_codes(read, frame):
    x = frame["gdp"]
    rows = [f"{p}" + f",{value}" * 7 for p, value in x.items()]
    content = "\n".join(["sasdate,a,b,c,d,e,f,g", "Transform:,1,2,3,4,5,6,7", *rows])
    log = np.log(x)
    expected = [x, x.diff(), x.diff().diff(), log, log.diff(), log.diff().diff()]
    expected.append(x.pct_change().diff())
    found = read(content, transform=True).frame
    np.testing.assert_allclose(found, np.column_stack(expected)[2:], atol=1e-14)
    assert read(content).frame["g"].equals(x)


def test_files_are_joined_and_averaged_before_expressions(read, tmp_path, text, frame):
    months = pd.Series(np.arange(1.0, 61), pd.period_range("1991-02", periods=60, freq="M"))
    months.to_frame("oil").to_csv(tmp_path / "oil.csv")
    keys = {"path": ["d.csv", "oil.csv"], "variables": {"y": "gdp", "oil": "log(oil)"}}
    with pytest.raises(InputError, match='oil.csv is monthly.*frequency = "quarterly"'):
        read(text, **keys)
    found = read(text, **keys, frequency="quarterly").frame
    assert found["y"].equals(frame["gdp"]["1991Q2":"1995Q4"])  # whole quarters only
    np.testing.assert_allclose(found["oil"], np.log(np.arange(4, 59, 3)))
    months.drop(months.index[12]).to_frame("oil").to_csv(tmp_path / "oil.csv")
    with pytest.raises(InputError, match='oil.csv: "oil" is empty in part of 1992Q1'):
        read(text, **keys, frequency="quarterly")


def test_working_days_are_averaged_over_whole_months(read):
    days = pd.bdate_range("2020-01-20", "2020-07-10")
    series = pd.Series(np.arange(len(days)) + 0.5, days).where(days != "2020-05-25")
    found = read(series.to_frame("x").to_csv(), frequency="monthly").frame["x"]
    expected = series.groupby(days.to_period("M")).mean()[1:-1]
    pd.testing.assert_series_equal(found, expected, check_names=False)


def test_joins_that_are_refused(read, tmp_path, text, frame):
    frame.to_csv(tmp_path / "e.csv")
    with pytest.raises(InputError, match="both d.csv and e.csv.*`d.gdp` or `e.gdp`"):
        read(text, path=["d.csv", "e.csv"])
    frame.to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(InputError, match="e.csv: the rows have no dates"):
        read(text, path=["d.csv", "e.csv"])
    frame.shift(40, freq="Q").to_csv(tmp_path / "e.csv")
    with pytest.raises(InputError, match='"d.gdp" ends in 1999Q4, before "e.gdp" begins in 2000Q1'):
        read(text, path=["d.csv", "e.csv"], variables=["d.gdp", "e.gdp"])
