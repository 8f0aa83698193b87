"""Titles, headers, and the ways that series and dates are arranged in a grid."""

import pandas as pd
import pytest

from jsvar.support.errors import InputError


def test_names_stay_text(read, frame):
    frame.columns = ["=SUM(A1)", "<b>a/b</b> $x$", 'say "GDP", 実質']
    assert read(frame.to_csv(index_label="date")).frame.equals(frame)


def test_any_header_row_names_a_column(read, text, frame):
    content = ",Output,Prices,Interest\n" + text.removeprefix("date")
    assert list(read(content).frame) == ["Output", "Prices", "Interest"]
    assert read(content, variables=["gdp", "cpi", "rate"]).frame.equals(frame)
    assert read(content, header=2).frame.equals(frame)


def test_groups_tell_repeated_names_apart(read, text):
    content = text.replace("gdp,cpi,rate", "gdp,cpi,gdp")
    with pytest.raises(InputError, match='2 columns are named "gdp"'):
        read(content)
    assert list(read(",US,,UK\n" + content).frame) == ["US gdp", "cpi", "UK gdp"]


def test_dates_across_the_top(read, frame):
    assert read("Table 1\n" + frame.T.to_csv(index_label="series")).frame.equals(frame)


def test_files_without_dates(read, frame):
    plain = frame.set_axis(pd.RangeIndex(1, 41))
    content = plain.to_csv(index=False)
    assert read(content).frame.equals(plain)
    assert read(plain.to_csv()).frame.equals(plain)
    assert read("My data\n" + content + "mean,1,2\n").frame.equals(plain)
    assert read(content, start=3, end="30").frame.equals(plain.loc[3:30])
    bare = read(plain.to_csv(index=False, header=False)).frame
    assert list(bare) == ["column1", "column2", "column3"]
    assert (bare.to_numpy() == plain.to_numpy()).all()
    for wrong in ("inf", "#DIV/0!"):
        with pytest.raises(InputError, match='row 2: "gdp" is'):
            read(content.replace(str(plain["gdp"][1]), wrong))
    with pytest.raises(InputError, match="is empty in row 3"):
        read("x,y\n1,5\n4,2\n,\n3,9\n")
