"""Files as offices and central banks publish them: events, notes, codes and mixed frequencies."""

import io
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.io import matlab

import jsvar
from jsvar import InputError
from jsvar.data import read_table
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec
from tests.data import writing

CASES = "contents_sheet decimal_outside_where event_dates matlab_object_beside names_from_codes "
CASES += "numbered_footnotes quarterly_among_months stacked_then_averaged"


@pytest.mark.parametrize("name", CASES.split())
def test_a_case_gives_its_dates_and_values(shared, name):
    folder = shared / "cases" / name
    expected = json.loads((folder / "expected.json").read_text())
    table = read_model(Spec.of(folder / "model.toml")).table
    assert list(table.frame.index.astype(str)) == expected["dates"] and not table.warnings
    for frame, key in ((table.frame, "values"), (table.instruments, "instruments")):
        for column, values in expected.get(key, {}).items():
            np.testing.assert_allclose(frame[column], values, rtol=1e-12, atol=1e-12)
    assert list(table.frame) == list(expected["values"])


EVENTS = {"2010-02-03": 1, "2010-03-17": 2, "2010-03-25": 4, "2010-06-23": 8, "2010-08-10": 16}
EVENTS |= {"2010-09-21": 32, "2010-11-03": 64}
SUMS = [np.nan, 1, 6, 0, 0, 8, 0, 16, 32, 0, 64, np.nan]


@pytest.fixture
def joined(tmp_path, smooth):
    smooth[:12].to_csv(tmp_path / "macro.csv", index_label="date")

    def joined(content, frequency=None, **keys):
        (tmp_path / "e.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        section = {"path": ["macro.csv", {"path": "e.csv", **keys}]}
        section |= {"frequency": frequency} if frequency else {}
        return read_table(section, tmp_path, instruments=["z"])

    return joined


def listed(events, spelling="%Y-%m-%d", row="{},{}", titles="date,z"):
    lines = (row.format(pd.Timestamp(day).strftime(spelling), size) for day, size in events)
    return "\n".join([titles, *lines, ""])


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%Y-%m"])
@pytest.mark.parametrize("order", [1, -1])
def test_events_are_summed_by_period(joined, spelling, order):
    table = joined(listed([*EVENTS.items()][::order], spelling), events=True)
    np.testing.assert_array_equal(table.instruments["z"], SUMS)
    assert not table.warnings


def test_events_by_quarter_in_a_long_table_and_with_an_empty_cell(joined):
    table = joined(listed(EVENTS.items()), "quarterly", events=True)
    assert table.instruments["z"].tolist() == [7, 8, 48, 64]
    twice = listed([*EVENTS.items()] * 2, row="{},FOMC,{}", titles="date,kind,z")
    twice += "2010-04-09,speech,1000\n"
    table = joined(twice, events=True, where={"kind": "FOMC"})
    np.testing.assert_array_equal(table.instruments["z"], np.multiply(SUMS, 2))
    assert "same figure twice on 2010-02-03" in table.warnings[0]
    table = joined(listed([*EVENTS.items(), ("2010-06-30", "")]), events=True)
    np.testing.assert_array_equal(table.instruments["z"], [*SUMS[:5], np.nan, *SUMS[6:]])


def test_without_the_key_irregular_dates_get_its_offer(joined):
    offer = '{ path = "e.csv", events = true }'
    with pytest.raises(InputError, match="is repeated.*" + offer):
        joined(listed(EVENTS.items()))
    quarterly = zip(["2009-07-01", "2009-10-28", "2010-01-12", "2010-04-20"], range(4), strict=True)
    with pytest.raises(InputError, match=offer):
        joined(listed([*quarterly, ("2010-07-07", 1), ("2010-10-15", 2)]), "monthly")
    [warning] = joined(listed(e for e in EVENTS.items() if e[1] != 4)).warnings
    assert offer in warning
    ends = pd.date_range("2010-01", periods=12, freq="BME").delete([3, 7, 9])
    assert not joined(listed(zip(ends, range(9), strict=True))).warnings


def test_events_alone_need_a_frequency(follow):
    table = follow(listed(EVENTS.items()), "summed by period", events=True)
    assert table.frame["z"].tolist() == SUMS[1:-1]


NOTES = [
    'Footnotes:\n1,"Revised in April 2007."\n2,"2002=100"\n',
    '\n(1),"From 2020 on",,\n*,provisional\nSource:,"Table 18-10-0004-01"\n',
    "\nLast updated,2024-03-05\n",
    '1,"This replaces table 326-0020 of 2007."\n',
]


@pytest.mark.parametrize("notes", NOTES)
@pytest.mark.parametrize("layout", ["down", "across", "long", "undated"])
def test_notes_under_a_table_are_never_series(read, smooth, layout, notes):
    named = smooth.rename_axis(index="date", columns="series")
    table = {"across": named.T, "long": named.stack().rename("value")}.get(layout, named)
    found = read(table.to_csv(index=layout != "undated", lineterminator="\n") + notes)
    assert list(found.frame) == list(smooth) and not found.warnings
    np.testing.assert_array_equal(found.frame, smooth)


def workbook(engine="openpyxl", **sheets):
    with pd.ExcelWriter(stream := io.BytesIO(), engine=engine) as writer:
        for name, sheet in sheets.items():
            sheet.to_excel(writer, sheet_name=name, index=False)
    return stream.getvalue()


def test_the_sheet_with_dated_figures_is_read_or_advised(read, follow, smooth):
    data = smooth.to_timestamp().reset_index()
    starts = pd.date_range("1990", periods=3, freq="YS")
    contents = pd.DataFrame({"name": list(smooth), "from": starts[:3], "to": 2012, "rows": 36})
    assert read(workbook(list=contents, data=data)).frame.equals(smooth)
    other = data.set_axis(["date", "x", "y", "z"], axis=1)
    found = follow(workbook(list=contents, other=other, data=data), "several", variables=["cpi"])
    assert found.frame.equals(smooth[["cpi"]])
    with pytest.raises(InputError, match='sheet = "data"'):  # figures without dates may be the data
        read(workbook(undated=smooth, data=data))


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
@pytest.mark.parametrize(
    ("first", "step"),
    [("1900-01", "MS"), ("1900", "YS"), ("1898-01", "MS"), ("1898-01", "ME"), ("1895", "YE")],
)
def test_dates_around_the_first_day_of_1900(read, smooth, engine, first, step):
    dates = pd.date_range(first, periods=36, freq=step)
    found = read(workbook(engine, data=smooth.set_axis(dates).reset_index()))
    assert found.frame.equals(smooth.set_axis(dates.to_period(step[0])))


def test_a_matlab_variable_that_cannot_be_read_is_listed(read, shared, smooth):
    case = (shared / "cases/matlab_object_beside/workspace.mat").read_bytes()
    assert '(not read: "imported")' in read(case).notes[0]
    with pytest.raises(InputError, match='"imported" is no plain vector'):
        read(case, variables=["output", "imported"])
    matlab.savemat(stream := io.BytesIO(), {name: smooth[name].to_numpy() for name in smooth})
    found = read(stream.getvalue()[:-40])
    assert list(found.frame) == ["gdp", "cpi"] and '"rate" can\'t be read' in found.warnings[0]


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "dta", "zip", "mat"])
def test_a_damaged_file_gets_no_librarys_words(read, smooth, kind):
    data, stream = smooth.reset_index(drop=True), io.BytesIO()
    {"parquet": data.to_parquet, "dta": data.to_stata}.get(kind, id)(stream)
    made = {"xlsx": workbook(a=data), "zip": writing.zipped(a=b"1" * 999)}
    content = (made | {"mat": writing.mat({"a": data.to_numpy()})}).get(kind, stream.getvalue())
    with pytest.raises(InputError, match=r"^d.csv: can't be read as [\w ]+\. It may be damaged"):
        read(content[:130] + content[-4:] if kind != "zip" else content[:60])


@pytest.fixture
def coded(shared, tmp_path):
    shutil.copytree(shared / "cases/names_from_codes", tmp_path, dirs_exist_ok=True)

    def coded(shocks, **changes):
        changes = {key.replace("__", "."): value for key, value in changes.items()}
        changes |= {"shocks.first": shocks, "model.prior": "flat"}
        return jsvar.run(tmp_path / "model.toml", changes=changes)

    return coded


def test_codes_still_work_under_variables_and_in_restrictions(coded):
    words, codes = coded(["Total > 0", "Plot < 0"]), coded(["`1.1` > 0", "`1.3` < 0"])
    assert words.variables == ("Total", "Building", "Plot")
    assert codes.variables == ("1.1", "1.2", "1.3")  # as an earlier release named them
    mixed = coded(["Total > 0", "`1.3` < 0"])
    listed = coded(["Total > 0", "v900000002 < 0"], data__variables=["Total", "1.2", "Plot"])
    for other in (codes, mixed, listed, jsvar.run(mixed.config)):
        np.testing.assert_array_equal(other.irf, words.irf)


@pytest.mark.parametrize(("mark", "unit"), [(".", 1), (",", 1000)])
@pytest.mark.parametrize("layout", ["long", "across"])
def test_rows_that_where_leaves_out_settle_the_decimal_mark(read, layout, mark, unit):
    years = range(1990, 2005)
    cells = {"north": [f"{year - 1980}.125" for year in years], "south": [f"0{mark}735"] * 15}
    table = pd.DataFrame(cells, years).rename_axis(index="year", columns="geo")
    table = table.T if layout == "across" else table.stack().rename("value")
    found = read(table.to_csv(sep="\t"), where={"geo": "north"}).frame
    np.testing.assert_allclose(found.iloc[:, 0], unit * (np.arange(10, 25) + 0.125))


@pytest.mark.parametrize("month", [0, 1, 2])
def test_one_figure_in_each_quarter_makes_a_quarterly_series(read, follow, smooth, month):
    panel = smooth.assign(gdp=smooth["gdp"].where(np.arange(36) % 3 == month)).to_csv()
    found = follow(panel, '"gdp" is quarterly').frame
    np.testing.assert_array_equal(found["gdp"], smooth["gdp"][month::3])
    np.testing.assert_allclose(found["cpi"], smooth["cpi"].to_numpy().reshape(-1, 3).mean(1))
    annual = read(panel, frequency="annual").frame["gdp"]
    np.testing.assert_allclose(annual, found["gdp"].to_numpy().reshape(-1, 4).mean(1))


def test_no_advice_keeps_a_sample_too_short_to_fit(read, smooth):
    with pytest.raises(
        InputError, match=r'Fill it\. To have empty cells estimated, set gaps = "estimate"'
    ):
        read(smooth.assign(gdp=smooth["gdp"].where(np.arange(36) % 5 != 2)).to_csv())
    with pytest.raises(InputError, match="gaps in every period"):
        gappy = smooth["gdp"].where(np.arange(36) % 3 > 0)
        read(smooth.assign(gdp=gappy).to_csv(), frequency="quarterly")


def test_stacked_rows_give_each_series_its_nearest_frequency(read, smooth):
    quarters = smooth.groupby(smooth.index.asfreq("Q")).mean()
    years = smooth.groupby(smooth.index.year).mean()
    blocks = [years, quarters.assign(gdp=quarters["gdp"] + 1, cpi=np.nan), smooth]
    stacked = "date,gdp,cpi,rate\n" + "".join(each.to_csv(header=False) for each in blocks)
    stacked = stacked.replace("-", "M")
    with pytest.raises(InputError, match='like frequency = "quarterly"'):
        blocks = [quarters, smooth.assign(gdp=np.nan)]
        read(
            "date,gdp,cpi,rate\n"
            + "".join(b.to_csv(header=False) for b in blocks).replace("-", "M")
        )
    found = read(stacked, frequency="quarterly").frame
    np.testing.assert_allclose(found[list(smooth)], quarters + [1, 0, 0])
    assert list(found) == list(smooth)
    long = pd.concat([years, smooth.rename(index=lambda p: p.strftime("%YM%m"))]).stack()
    text = long.rename("value").rename_axis(["date", "series"]).to_csv()
    np.testing.assert_allclose(read(text, frequency="quarterly").frame, quarters)


def test_a_sheet_that_may_be_the_data_is_never_passed_over(read, smooth):
    wide = smooth.to_timestamp().reset_index()
    long = wide.melt("index").assign(geo="DE", unit="index")
    panel = pd.concat([long, long.assign(geo="FR")])
    with pytest.raises(InputError, match="several sheets"):
        read(workbook(old=wide, panel=panel))
    notes = pd.DataFrame({1: [2, 3], "A note": ["Another", "A third"]})
    assert read(workbook(notes=notes, data=wide)).frame.equals(smooth)


def test_events_of_several_series_or_kinds_are_never_summed_in_silence(read, joined):
    both = [(day, f"{name},{size}") for day, size in EVENTS.items() for name in ("ff4", "mp1")]
    found = read(listed(both, titles="date,name,value"), events=True, frequency="monthly").frame
    assert found.to_dict("list") == dict.fromkeys(["ff4", "mp1"], SUMS[1:-1])
    banks = [(day, f"{size},14:15,{'Fed' if size < 9 else 'ECB'}") for day, size in EVENTS.items()]
    content = listed(banks, titles="date,z,hour,bank")
    [warning] = joined(content, events=True).warnings
    assert 'whatever "bank" is' in warning
    assert not joined(content, events=True, where={"bank": ["Fed", "ECB"]}).warnings
    units = [(day, f"z,{unit},{size}") for day, size in EVENTS.items() for unit in ("pp", "bp")]
    with pytest.raises(InputError, match="several rows share a date"):
        joined(listed(units, titles="date,series,unit,value"), events=True, series="series")
    with pytest.raises(InputError, match="would sum every file"):
        read("", path=["d.csv", "e.csv"], events=True)


@pytest.mark.parametrize("zero", [25_569, 3653, 719_529], ids=["Excel", "Stata", "MATLAB"])
def test_events_by_day_numbers(joined, zero):
    days = [pd.Period(day).ordinal + zero for day in EVENTS]
    content = pd.DataFrame({"date": days, "z": EVENTS.values()}).to_csv(index=False)
    table = joined(content, events=True, first="2010-02")
    np.testing.assert_array_equal(table.instruments["z"], SUMS)


def test_rows_of_a_count_and_a_remark_are_no_footnotes(read):
    counts = [*range(120, 140), 95, 80, 71]
    content = "strikes,source\n" + "".join(f"{n},from the annual report\n" for n in counts)
    assert read(content).frame["strikes"].tolist() == counts


def test_a_slip_elsewhere_settles_no_decimal_mark(read):
    rows = [("DE", year, f"1.{year - 1890}") for year in range(1990, 2005)] + [("MT", 1990, "3,5")]
    table, where = pd.DataFrame(rows, columns=["geo", "year", "value"]), {"geo": "DE"}
    assert read(table.to_csv(index=False), where=where).frame.iloc[0, 0] == 1.1
    with pytest.raises(InputError, match="decimal mark or a thousands mark"):
        read(table.to_csv(index=False, sep="\t"), where=where)


def test_a_label_that_where_nearly_matches_warns(read, smooth):
    table = smooth.T.set_axis(pd.MultiIndex.from_arrays([["DE", "De", "DE"], list(smooth)]))
    found = read(table.rename_axis(["geo", "item"]).to_csv(), where={"geo": "DE"})
    assert list(found.frame) == ["gdp", "rate"] and '"geo" is "De"' in found.warnings[0]
