"""Blocks side by side, aligned columns, years by months, and the account of what is skipped."""

import calendar

import numpy as np
import pandas as pd
import pytest

from jsvar import InputError
from jsvar.data import as_table, read_table
from tests.data.writing import aligned, delimited, rows_of, xlsx

SPELLINGS = [str, lambda p: p.strftime("%Y%m"), lambda p: f"{p.year + (p.month - 1) / 12:.3f}"]


def beside(*blocks, gap=0):
    height = max(map(len, blocks))
    padded = [[*b, *[[None] * len(b[0])] * (height - len(b))] for b in blocks]
    return [sum(([*part, *[None] * gap] for part in row), []) for row in zip(*padded, strict=True)]


@pytest.mark.parametrize("left", SPELLINGS)
@pytest.mark.parametrize("right", SPELLINGS)
@pytest.mark.parametrize(("title", "gap"), [("period", 0), ("date", 0), ("when", 1), ("date.1", 0)])
def test_each_block_follows_its_own_dates(read, smooth, left, right, title, gap):
    one, two = rows_of(smooth[3:][["gdp"]], left), rows_of(smooth[["cpi", "rate"]], right, title)
    assert read(delimited(beside(one, two, gap=gap))).frame.equals(smooth[3:])


def test_blocks_of_other_lengths_frequencies_and_directions(read, follow):
    months = pd.period_range("1990-01", periods=300, freq="M")
    monthly = pd.DataFrame({"rate": np.arange(300) + 0.5}, months)
    quarterly = pd.DataFrame(
        {"gdp": np.arange(40) + 0.25}, pd.period_range("1995Q1", "2004Q4", freq="Q")
    )
    content = delimited(beside(rows_of(monthly[::-1]), rows_of(quarterly)))
    found = follow(content, '"gdp" is quarterly and "rate" is monthly').frame
    assert found["gdp"].equals(quarterly["gdp"]) and found["rate"].iloc[0] == 61.5
    assert read(content, variables=["rate"]).frame.equals(monthly)


@pytest.mark.parametrize("spell", SPELLINGS)
def test_dates_that_may_not_be_a_blocks_are_a_named_clash(read, follow, smooth, spell):
    mixed = smooth.copy()
    mixed.insert(1, "released", [*map(spell, smooth.index + 1)])
    table = follow(
        mixed.to_csv(index_label="date"),
        "columns 1 and 3 hold different dates",
        variables=list(smooth),
    )
    assert table.frame.equals(smooth) and "different dates" in table.warnings[0]
    with pytest.raises(InputError, match=r"frame.drop\(columns='released'\)"):
        as_table(mixed.reset_index())


def test_dates_that_agree_are_one_block(read, smooth):
    wider = smooth.copy()
    wider.insert(1, "quarter", smooth.index.asfreq("Q"))
    wider.insert(3, "yyyymm", smooth.index.strftime("%Y%m"))
    assert read(wider.to_csv(), variables=list(smooth)).frame.equals(smooth)


def test_a_second_table_below_with_other_names(read, smooth):
    rows = rows_of(smooth[:20]) + rows_of(smooth[20:][["cpi", "gdp", "rate"]])
    with pytest.raises(InputError, match="row 22: the names differ"):
        read(delimited(rows))
    assert read(delimited(rows_of(smooth[:20]) + rows_of(smooth[20:]))).frame.equals(smooth)


@pytest.mark.parametrize("side", "<>")
@pytest.mark.parametrize("gap", [2, 5])
@pytest.mark.parametrize("place", [1, 2, 4])
@pytest.mark.parametrize("blank", [slice(1, 5), slice(9, 30), slice(1, None)], ids=str)
def test_aligned_cells_are_read_by_position(read, smooth, side, gap, place, blank):
    rows = rows_of(smooth)
    for number, row in enumerate(rows):
        row.insert(place, number + 7.25 if number else "extra")
    for row in rows[blank]:
        row[place] = None
    assert read(aligned(rows, side, gap), variables=list(smooth)).frame.equals(smooth)


def test_other_ways_to_show_an_empty_cell_between_spaces(read, smooth):
    wider = smooth.copy()
    wider.insert(0, "real wage", np.r_[[np.nan] * 4, np.arange(32) + 0.5])
    names = {"variables": list(smooth)}
    assert read(wider.to_string(na_rep=""), **names).frame.equals(smooth)
    assert read(wider.to_string(na_rep=""), start="2010-05").frame.equals(wider[4:])
    plain = wider.rename(columns={"real wage": "wage"}).to_csv(sep=" ", index_label="date")
    assert read(plain, **names).frame.equals(smooth)
    for gap in (" ", "   "):  # nothing shows which cell is lacking
        squeezed = "\n".join(gap.join(line.split()) for line in plain.splitlines())
        with pytest.raises(InputError, match="row 2: 4 cells instead of 5"):
            read(squeezed, **names)
    assert read(squeezed, start="2010-05", **names).frame.equals(smooth[4:])


def test_flags_remarks_and_dates_of_two_words_between_spaces(read, smooth):
    rows = rows_of(smooth)
    rows[5][2], rows[-1][0] = f"{rows[5][2]} p", f"{rows[-1][0]} (prelim.)"
    assert read("".join(" ".join(map(str, row)) + "\n" for row in rows)).frame.equals(smooth)
    assert read(aligned(rows_of(smooth, lambda p: p.strftime("%Y %b"), "year mon"))).frame.equals(
        smooth
    )


MONTHS = [
    list(calendar.month_abbr)[1:],
    [f"M{month:02}" for month in range(1, 13)],
    list(range(1, 13)),
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"],
    [
        "Januar",
        "Februar",
        "März",
        "April",
        "Mai",
        "Juni",
        "Juli",
        "Aug.",
        "Sept.",
        "Okt.",
        "Nov.",
        "Dez.",
    ],
]


def by_months(series, names, corner="Year"):
    years = series.to_numpy().reshape(-1, len(names))
    return [[corner, *names, "Annual"], *([2010 + i, *r, r.mean()] for i, r in enumerate(years))]


@pytest.mark.parametrize("names", MONTHS)
@pytest.mark.parametrize("corner", ["Year", None])
@pytest.mark.parametrize("write", [delimited, xlsx, lambda rows: aligned([rows[0], *rows[:0:-1]])])
def test_years_by_months_are_one_series_named_after_the_file(read, smooth, names, corner, write):
    table = read(write(by_months(smooth["gdp"], names, corner)))
    assert table.frame.equals(smooth[["gdp"]].set_axis(["d"], axis=1))
    assert '"Annual"' in table.warnings[-1]


def test_years_by_quarters_and_the_other_way_round(read, frame):
    rows = by_months(frame["cpi"], ["Q1", "Q2", "Q3", "Q4"])
    expected = frame[["cpi"]].set_axis(pd.period_range("2010Q1", periods=40, freq="Q"))
    for cells in (rows, list(zip(*rows, strict=True))):
        assert read(delimited(cells), names=["cpi"]).frame.equals(expected)
    rows[1][1] = rows[-1][4] = rows[-1][5] = None
    assert read(delimited(rows), names=["cpi"]).frame.equals(expected[1:-1])
    assert list(read(delimited(rows[:1] + rows[2:-1]), variables=["Q1", "Q3"]).frame) == [
        "Q1",
        "Q3",
    ]


def test_years_by_months_that_are_refused(read, smooth):
    rows = by_months(smooth["gdp"], [*MONTHS[0][3:], *MONTHS[0][:3]])
    with pytest.raises(InputError, match='runs from "Apr" to "Mar"'):
        read(delimited(rows))
    rows = by_months(smooth["gdp"], MONTHS[0])
    rows[2][5] = "1O0"
    with pytest.raises(InputError, match='row 3: "d" is "1O0" in 2011-05'):
        read(delimited(rows))


def test_files_of_years_by_months_are_joined(tmp_path, smooth):
    for name in smooth:
        (tmp_path / f"{name}.csv").write_text(delimited(by_months(smooth[name], MONTHS[0])))
    paths = [f"{name}.csv" for name in smooth]
    assert read_table({"path": paths}, tmp_path).frame.equals(smooth)
    renamed = read_table({"path": paths, "names": ["a", "b", "c"]}, tmp_path).frame
    assert renamed.equals(smooth.set_axis(["a", "b", "c"], axis=1))


@pytest.mark.parametrize("at", [1, 13, 37])
def test_a_skipped_row_of_figures_is_a_warning_if_it_touches_the_sample(read, smooth, at):
    rows = rows_of(smooth)
    rows.insert(at, ["forecast", 101.5, 61.5, 8.5])
    table = read(delimited(rows))
    assert table.frame.equals(smooth) and f"row {at + 1}: forecast" in table.warnings[0]
    assert any(f"skipped row {at + 1}: forecast" in n and "(no date)" in n for n in table.notes)
    assert not read(delimited(rows), start="2011-06", end="2012-06").warnings


def test_every_row_is_accounted_for_however_many(read, smooth, monkeypatch):
    rows = rows_of(smooth) + [["mean", 1, 2, 3]] * 5
    monkeypatch.setattr("jsvar.io.detect.skipped_cells._LISTED", 2)
    assert "d.csv: skipped rows 40-42 (no date)" in read(delimited(rows)).notes


def test_skipped_columns_of_figures(read, smooth):
    counted = smooth.assign(t=range(1, 37)).to_csv()
    assert '"t" counts the rows' in read(counted).warnings[0]
    table = read(counted, variables=["gdp"])
    assert not table.warnings and 'd.csv: not among the variables: "cpi", "rate"' in table.notes
    named = read(counted, ["t"])
    assert list(named.frame) == [*smooth, "t"] and not named.warnings and not named.surprises


def test_trimming_warns_only_if_it_costs_figures(read, smooth):
    assert not read(smooth.to_csv(), variables={"a": "diff(gdp, 4)", "b": "cpi"}).warnings
    smooth.iloc[-1, 0] = np.nan
    assert read(smooth.to_csv()).warnings == ('trimmed 2012-12: "gdp" has no value after 2012-11.',)
    assert not read(smooth.to_csv(), end="2012-11").warnings


@pytest.mark.parametrize("change", [lambda row: row.pop(5), lambda row: row.insert(5, 1.5)])
def test_shifted_cells_under_dates_across(read, smooth, change):
    rows = [list(row) for row in zip(*rows_of(smooth), strict=True)]
    change(rows[2])
    with pytest.raises(InputError, match="row 3: 3. cells instead of 37|holds figures"):
        read(delimited(rows))


@pytest.mark.parametrize(
    "names", ["Mar Jun Sep Dec", "Jan-Mar Apr-Jun Jul-Sep Oct-Dec", "I II III IV"]
)
def test_other_names_for_quarters_across(read, frame, names):
    rows = by_months(frame["cpi"], names.split())
    rows[0][-1] = "Dec-Dec"
    for cells in (rows, list(zip(*rows[:5], strict=True))):
        found = read(delimited(cells)).frame["d"]
        assert str(found.index[1]) == "2010Q2" and list(found) == list(frame["cpi"][: len(found)])


def test_dates_one_period_apart_may_be_two_conventions(follow, frame):
    both = frame.copy()
    both.insert(2, "time", frame.index.year + frame.index.quarter / 4)
    assert follow(
        both.to_csv(index_label="date"), "different dates", variables=list(frame)
    ).frame.equals(frame)


def test_names_above_the_dates_of_their_blocks(read, smooth):
    blocks = [
        [[name, None], *rows_of(smooth[[name]].set_axis(["PX_LAST"], axis=1))] for name in smooth
    ]
    assert read(xlsx(beside(*blocks, gap=1)), variables=list(smooth)).frame.equals(smooth)


def test_titles_that_look_like_names_or_series(read, smooth):
    preamble = "Title:       Output\nDate Range:  2010-01 to 2012-12\n\n"
    rows = rows_of(smooth[["gdp"]], lambda p: p.strftime("%b %Y"), "DATE")
    assert read(preamble + aligned(rows)).frame.equals(smooth[["gdp"]])
    flagged = [
        [cell for each in row for cell in (each, None)]
        for row in zip(*rows_of(smooth), strict=True)
    ]
    assert read(xlsx([["Last updated:", None, "19/12/2024 23:00"], [], *flagged])).frame.equals(
        smooth
    )
