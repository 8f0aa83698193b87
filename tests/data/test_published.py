"""Files as their publishers ship them."""

import numpy as np
import pandas as pd
import pytest

from jsvar.data import read_table
from jsvar.support.errors import InputError


@pytest.fixture
def published(shared):
    return lambda path, **keys: read_table({"path": path, **keys}, shared / "data/as-published")


@pytest.mark.parametrize(
    ("path", "copy", "scale"),
    [
        ("data35_1975.csv", "cmy_35var.csv", 1),
        ("data35_1975.csv", "cmy_35var_long.csv", 1),
        ("database_2019Q4.xlsx", "chan2022_15var.csv", 1),
        ("Uhlig2005_Data.xlsx", "uhlig2005.csv", [100] * 5 + [1]),
    ],
)
def test_same_numbers_as_the_clean_copy(shared, published, path, copy, scale):
    clean = read_table({"path": copy}, shared / "data/clean").frame
    found = published(path, start=str(clean.index[0]), end=str(clean.index[-1])).frame
    assert found.index.equals(clean.index)
    np.testing.assert_allclose(found * scale, clean, rtol=1e-14)  # the copies have 15 digits


@pytest.mark.parametrize(
    ("path", "keys", "sample", "series"),
    [
        ("data35_1975.csv", {}, "1976Q3-2020Q3", 35),
        ("fernald_quarterly_tfp.xlsx", {"sheet": "quarterly"}, "1979Q2-2025Q3", 21),
        ("fred_qd_2026-04.csv", {}, "2000Q1-2025Q4", 245),
        ("fred_qd_2026-04.csv", {"transform": True}, "2000Q2-2025Q4", 245),
        ("fred_md_2026-04.csv", {"end": "2019"}, "1992-02 to 2019-12", 126),
    ],
)
def test_whole_files(published, path, keys, sample, series):
    table = published(path, **keys)
    assert table.notes[-1].startswith(f"sample: {sample}")
    assert table.frame.shape[1] == series


def test_single_series_joined_agree_with_the_quarterly_database(published):
    names = ["GDPC1", "CPIAUCSL", "FEDFUNDS", "UNRATE"]
    keys = {"start": "1959Q1", "end": "2019Q4"}
    joined = published([f"fred_{name}.csv" for name in names], frequency="quarterly", **keys)
    database = published("fred_qd_2026-04.csv", variables=names, **keys)
    pd.testing.assert_frame_equal(joined.frame, database.frame, atol=1e-4)


def test_a_month_that_was_never_published_is_refused(published):
    with pytest.raises(InputError, match='"UNRATE" is empty in 2025-10.*end = "2025-09"'):
        published("fred_UNRATE.csv")


def test_layout_of_the_monthly_file_of_chan_matthes_and_yu(read):
    index = pd.period_range("1919-01", "2024-10", freq="M")
    names = ["INDPRO", "CPIAUCSL", "SP_GSCI", "BOGNONBR", "TOTRESNS", "FEDFUNDS"]
    values = np.random.default_rng(0).uniform(1, 99, (len(index), 6)).round(3)
    frame = pd.DataFrame(values, index, names)
    frame.loc[:"1968-12", "SP_GSCI"] = frame.loc["2013-06":, "BOGNONBR"] = np.nan
    frame.loc["2008", "BOGNONBR"] = -50.0  # no logarithm, but after the sample
    content = frame.set_axis([f"{p.month}/1/{p.year}" for p in index]).to_csv(index_label="DATE")
    variables = {name: f"log({name})" for name in names}
    found = read(content, variables=variables, start="1969-01", end="2007-12").frame
    pd.testing.assert_frame_equal(found, np.log(frame["1969-01":"2007-12"]))


def test_layout_with_an_incomplete_second_header_row(read, frame):
    body = frame.set_axis(frame.index.strftime("%Y:Q%q")).to_csv(header=False)
    content = ",Real GDP,CPI index,Rate - 1YR\nDATE,Y,,\n" + body + ",,,\n" * 5
    assert list(read(content).frame) == ["Real GDP", "CPI index", "Rate - 1YR"]
    variables = {"gdp": "Y", "cpi": "`CPI index`", "rate": "`Rate - 1YR`"}
    assert read(content, variables=variables).frame.equals(frame)
