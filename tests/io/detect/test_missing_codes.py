"""Codes for a missing value, percentages among plain numbers, and status flags."""

import numpy as np
import pytest

from jsvar import InputError
from jsvar.data import as_table, read_table
from tests.data.writing import WORKBOOKS, Shown, delimited, rows_of, xlsx

CODES = [123456789, -123456789, 987654321, 99999999, -99999.99, 8888, -888, 999, 1e20, -1e30]
CODES += [-666, -998]
CODES += [9.99e20, 9.96921e36, -32768, 2147483647, -3.4028235e38, 1e6, -9, -1, 31415926, 1111111]


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("rows", [[0], [20], [34, 35], [3, 17, 18, 19]], ids=str)
def test_any_code_is_refused_by_its_cell(read, smooth, code, rows):
    smooth.iloc[rows, 1] = code
    with pytest.raises(InputError, match=f'row {rows[0] + 2}: "cpi" .* mark for a missing value'):
        read(smooth.to_csv())
    assert read(smooth.to_csv(), missing=[]).frame.equals(smooth)


def test_a_second_code_and_a_code_within_the_range_of_its_series(read, follow, smooth):
    smooth["gdp"] = np.linspace(2000, 20000, 36).round(1)
    smooth.iloc[0, 0], smooth.iloc[-1, 1] = 9999, 123456789
    with pytest.raises(InputError, match="add 123456789 to missing"):
        follow(smooth.to_csv(), r"missing = \[9999\]")
    assert read(smooth.to_csv(), missing=[9999, 123456789]).frame.equals(smooth[1:-1])
    assert 'frame.replace(9999, float("nan"))' in as_table(smooth).warnings[0]


REAL = {
    "claims in April 2020": np.r_[np.arange(20) % 7 * 1e3 + 210e3, 6_137_000, 2e6, [8e5] * 14],
    "no tourists": np.r_[np.arange(20) % 7 + 500.0, 0, 0, np.arange(14) + 300],
    "oil below zero": np.r_[np.arange(20) % 7 + 20.0, -37.63, np.arange(15) + 10],
    "Hungary's inflation": np.r_[np.arange(29) + 10, 503, 1820, 30140, 8.44e6, 4.19e16, 5, 3],
    "prices by powers of ten": np.r_[np.arange(20) % 3 + 1.0, 10.0 ** np.arange(1, 17)],
    "a hyperinflation's last month": np.exp(np.exp(np.linspace(0, 3.5, 36))).round(),
    "one recession": np.r_[6 + np.arange(30) % 5, -1, 7, 8, 7, 9, 6],
    "a collapse": np.r_[np.arange(34) % 5 - 2, -88.8, 12],
    "a new peg": np.r_[[6.25, 6.26] * 10, [11.11] * 16],
    "a dummy": np.arange(36) == 20,
    "a dummy in large units": 1e6 * (np.arange(36) == 20),
    "a dummy of both signs": np.r_[[0] * 20, 1, -1, [0] * 14],
    "interventions": np.r_[[0] * 10, 999, [0] * 10, 100_000, 5, [0] * 13],
    "a rate that turns negative": np.linspace(2.5, -1, 36).round(1),
}


@pytest.mark.parametrize("name", REAL)
def test_real_data_are_never_taken_for_codes(read, smooth, name):
    smooth["cpi"] = REAL[name].astype(float)
    assert read(smooth.to_csv()).frame.equals(smooth)


@pytest.mark.parametrize("path", ["fred_md_2026-04.csv", "fred_qd_2026-04.csv"])
def test_no_published_series_has_a_code(shared, path):
    from jsvar.io.opening import read_sources
    from jsvar.io.readers.contract import Options

    (source,) = read_sources(shared / "data/as-published" / path, Options())
    assert not any(source.read(field).column.faults for field in source.fields)
    assert not read_table(
        {"path": path, "start": "2000", "end": "2019"}, shared / "data/as-published"
    ).warnings


@pytest.mark.parametrize("write", WORKBOOKS)
@pytest.mark.parametrize("rows", [slice(25, None), slice(1, 9), slice(12, 13)], ids=str)
def test_a_series_that_falls_a_hundredfold_with_its_format(read, smooth, write, rows):
    cells = rows_of(smooth)
    for row in cells[rows]:
        row[3] = Shown(row[3] / 100)
    with pytest.raises(InputError, match=r'row \d+: "rate" is .*shown as .*hundredfold'):
        read(write(cells))
    assert read(write(cells), variables=["gdp", "cpi"]).frame.equals(smooth[["gdp", "cpi"]])


def test_text_with_and_without_percent(read, smooth):
    cells = rows_of(smooth)
    for row in cells[25:]:
        row[3] = f"{row[3]}%"
    assert read(delimited(cells)).frame.equals(smooth)  # 5% is 5, so the series carries on
    for row in cells[1:25]:
        row[3] /= 100
    for content in (delimited(cells), xlsx(cells)):
        with pytest.raises(InputError, match='row 26: "rate" is ".*%" in 2012-01.*hundredfold'):
            read(content)


def test_a_format_that_changes_nothing(read, smooth):
    cells = rows_of(smooth)
    for row in cells[25:]:
        row[3] = Shown(row[3])
    assert read(xlsx(cells)).frame.equals(smooth)


@pytest.mark.parametrize("write", [xlsx, *WORKBOOKS[2:]])
def test_a_cell_with_an_error_is_not_empty(read, smooth, write):
    cells = rows_of(smooth)
    cells[-1][3] = "#DIV/0!"
    with pytest.raises(InputError, match='row 37: "rate" is "#'):
        read(write(cells))


@pytest.mark.parametrize("flag", [" bp", " d", " bdep", " E", "p", " (e)", " [r]", "†", " u", " A"])
@pytest.mark.parametrize("separator", ",;\t")
def test_status_flags_are_dropped_and_listed(read, smooth, flag, separator):
    cells = rows_of(smooth)
    for row in cells[1::3]:
        row[2] = f"{row[2]}{flag}".replace(".", "," if separator == ";" else ".")
    if separator == ";":
        cells = [[str(cell).replace(".", ",") for cell in row] for row in cells]
    cells += [["2013-01", ": c", ":", "[x]"]]
    table = read(delimited(cells, separator))
    assert table.frame.equals(smooth)
    assert any('flags dropped from 12 cells of "cpi"' in note for note in table.notes)


@pytest.mark.parametrize("unit", [" bn", " m", "k", " mn", " bps", "M", " pp", " feb"])
def test_a_unit_is_no_flag(read, smooth, unit):
    cells = rows_of(smooth)
    cells[9][1] = f"0.1{unit}"
    with pytest.raises(InputError, match='row 10: "gdp" is'):
        read(delimited(cells))


def test_percent_as_text_and_then_as_a_format(read, smooth):
    cells = rows_of(smooth)
    for number, row in enumerate(cells[1:]):
        row[3] = f"{row[3]}%" if number < 12 else Shown(row[3] / 100)
    with pytest.raises(InputError, match="hundredfold"):
        read(xlsx(cells))
    assert len(read(xlsx(cells), start="2011").frame) == 24
    assert len(read(xlsx(cells), end="2010").frame) == 12
    with pytest.raises(InputError, match="hundredfold"):
        read(xlsx(cells), start="2011", variables={"x": "diff(rate)"})
