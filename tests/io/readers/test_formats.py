import io
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jsvar.io.opening import read_cells
from jsvar.support.errors import InputError

SAVED = {
    "windows lines": lambda t: t.replace("\n", "\r\n"),
    "doubled returns": lambda t: t.replace("\n", "\r\r\n"),
    "old mac lines": lambda t: t.replace("\n", "\r"),
    "tabs": lambda t: t.replace(",", "\t"),
    "bars": lambda t: t.replace(",", " | "),
    "spaces": lambda t: t.replace(",", "   "),
    "spaces and decimal commas": lambda t: t.replace(",", " ").replace(".", ","),
    "padded": lambda t: t.replace(",", ",\t"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "declared separator": lambda t: "sep=;\n" + t.replace(",", ";"),
    "quoted thousands": lambda t: re.sub(r"(\d\d)(\d{3}\.\d+)", r'"\1,\2"', t),
    "trailing separator": lambda t: t.replace("\n", ",\n"),
    "empty first column": lambda t: "," + t.replace("\n", "\n,"),
    "titles": lambda t: "Accounts, adjusted\nUpdated,2024-05-01\nMarch 2024\n\n" + t,
    "units": lambda t: t.replace("\n", "\n,bn $,index,%\ntransform,5,6,2\n", 1),
    "footer": lambda t: t + 'Mean,1,2,3\n\n1990-1999,1,2,3\n"Source: the\noffice"\n2024-05-01\n',
    "totals between years": lambda t: t.replace("1995Q1", "Total,1,2,3\n\n# break\n1995Q1"),
    "no name for the dates": lambda t: t.removeprefix("date"),
    "row names from R": lambda t: t.removeprefix("date,").replace(",", " "),
    "a country column": lambda t: t.replace("\n", ",US\n").replace("rate,US", "rate,area"),
    "a code column": lambda t: t.replace("\n", ",LNS14\n").replace("rate,LNS14", "rate,id"),
    "a remark at the side": lambda t: t.replace("\n1994Q3", ",revised\n1994Q3"),
}


@pytest.mark.parametrize("change", SAVED)
def test_a_file_as_saved_equals_the_clean_one(read, text, frame, change):
    pd.testing.assert_frame_equal(read(SAVED[change](text)).frame, frame, check_exact=True)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, text, encoding):
    table = read(text.replace("gdp", "Löhne €").encode(encoding))
    assert list(table.frame) == ["Löhne €", "cpi", "rate"]
    assert encoding.removesuffix("-sig") in table.notes[0]


def test_another_code_page_needs_its_name(read, text):
    content = text.replace("gdp", "выпуск").encode("cp1251")
    with pytest.raises(InputError, match="row 1: this is not utf-8.*encoding ="):
        read(content)
    assert list(read(content, encoding="cp1251").frame)[0] == "выпуск"


def test_every_skipped_row_is_noted(read, text):
    notes = "\n".join(read(SAVED["titles"](text) + "Mean,1,2,3\n").notes)
    for words in ("row 1: Accounts", "row 2", "row 3: March", "empty row 4", "row 46: Mean"):
        assert f"skipped {words}" in notes
    assert "names from row 5" in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1994Q2,1", "1994Q2,1,", "row 19: 5 cells instead of 4"),
        ("1994Q2,", "1994Q2,7\n#", "row 19: 2 cells instead of 4"),
        (".", ",", "row 2: 7 cells instead of 4"),
        ("gdp", "gdp, real", "more names than any row has cells"),
        ("1994Q2,", '1994Q2,"', "row 19: a quotation mark is not closed"),
    ],
)
def test_shifted_cells_are_refused(read, text, old, new, message):
    with pytest.raises(InputError, match=message):
        read(text.replace(old, new), variables=["cpi"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\n", "empty"),
        (b"date,x\n", "no rows of numbers"),
        (b"<!DOCTYPE html>\n<p>404</p>", "web page"),
        (b"\x1f\x8b\x08\0\0", "compressed"),
        (b"PK\x03\x04 cut short", "can't be read as an Excel workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "can't be read as an Excel workbook"),
        (b"<stata_dta> cut short", "can't be read as a Stata file"),
        (b"PAR1 cut short PAR1", "can't be read as a Parquet file"),
        (b"MATLAB 5.0".ljust(124) + b"\0\1IM cut short", "can't be read as a MATLAB file"),
    ],
)
def test_files_that_are_no_table(read, content, message):
    with pytest.raises(InputError, match=f"d.csv: .*{message}"):
        read(content)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(st.integers(0, 1100), st.integers(0, 3), st.text(',;"\n\t .-Q0a#', max_size=2))
def test_damage_is_refused_or_stays_local(read, text, frame, at, cut, new):
    at = len("date,gdp,cpi,rate\n") + at % (len(text) - 20)
    try:
        found = read(text[:at] + new + text[at + cut :], variables=["cpi", "rate"]).frame
    except InputError as error:
        assert "d.csv" in str(error)
    else:
        expected = frame[["cpi", "rate"]].reindex(found.index)
        assert len(found) >= 39
        assert (found != expected).any(axis=1).sum() <= 1


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_workbooks(read, frame):
    rows = [["date", *frame], *([p.start_time, *row] for p, row in frame.iterrows())]
    assert read(workbook(readme=[["About these data"]], data=rows)).frame.equals(frame)
    both = workbook(new=rows, old=rows[:21])
    with pytest.raises(InputError, match='"new", "old".*sheet = "new"'):
        read(both)
    assert read(both, sheet="old").frame.equals(frame[:20])
    assert read(both, sheet=2).frame.equals(frame[:20])
    with pytest.raises(InputError, match='no sheet "olde". Did you mean "old"'):
        read(both, sheet="olde")
    sheets = [{"path": "d.csv", "sheet": name} for name in ("new", "old")]
    joined = read(both, path=sheets, variables={"x": "new.gdp - old.cpi"}).frame
    assert joined["x"].equals((frame["gdp"] - frame["cpi"])[:20])


def test_a_workbook_that_understates_its_size(read, frame):
    rows = [["date", *frame], *([str(p), *row] for p, row in frame.iterrows())]
    source = zipfile.ZipFile(io.BytesIO(workbook(data=rows)))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b'"A1:D41"', b'"A1:D11"'))
    assert read(buffer.getvalue()).frame.equals(frame)


def test_stata_and_parquet(read, frame):
    dated = frame.assign(date=frame.index.to_timestamp(), area="US").reset_index(drop=True)
    for version in (114, 118):
        single = dated.astype({"rate": "float32"})
        single.to_stata(buffer := io.BytesIO(), convert_dates={"date": "tq"}, version=version)
        assert read(buffer.getvalue()).frame.equals(frame)
    assert read(dated.to_parquet()).frame.equals(frame)
    assert read(frame.to_parquet()).frame.equals(frame)


def test_read_cells(tmp_path):
    path = tmp_path / "signs"
    path.write_text(";supply;demand\nreal gdp;+;1\ncpi;-\n\n", "utf-16")
    assert read_cells(path) == [["", "supply", "demand"], ["real gdp", "+", "1"], ["cpi", "-", ""]]
    with pytest.raises(InputError, match="no sheets"):
        read_cells(path, "signs")
    path.write_bytes(workbook(notes=[["Text"]], signs=[[None, "s"], ["gdp", 1], ["cpi", "-"]]))
    assert read_cells(path) == read_cells(path, "signs") == [["", "s"], ["gdp", 1], ["cpi", "-"]]
