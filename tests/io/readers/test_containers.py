"""MATLAB files, archives, odd workbooks, and the limits on all files."""

import bz2
import gzip
import lzma

import numpy as np
import pytest

from jsvar import InputError
from jsvar.data import read_table
from tests.data.writing import WORKBOOKS, edited, mat, ods, rows_of, xlsx, zipped

SHEET = "xl/worksheets/sheet1.xml"
KEYS = {"names": ["gdp", "cpi", "rate"], "first": "1990Q1"}


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_one_matrix_or_one_vector_a_series(read, follow, frame, version):
    values, years = frame.to_numpy(), 1990 + np.arange(40) / 4
    for arrays in (
        {"Y": values, "p": np.array(4.0)},
        {"Y": values.T},
        {"Y": values, "S": np.eye(3)},
    ):
        assert read(mat(arrays, version), **KEYS).frame.equals(frame)
    assert read(mat({"Y": values, "time": years}, version), names=list(frame)).frame.equals(frame)
    vectors = {name: frame[name].to_numpy()[:, None] for name in frame} | {"tt": years}
    assert read(mat(vectors, version), variables=list(frame)).frame.equals(frame)
    both = mat({"X": values, "Y": values + 1}, version)
    assert follow(both, r'"X" \(40x3\), "Y" \(40x3\)', **KEYS).frame.equals(frame)
    assert read(both, sheet="Y", **KEYS).frame.equals(frame + 1)
    with pytest.raises(InputError, match="names has 2 names, but there are 3 series"):
        read(mat({"Y": values}, version), names=["a", "b"])


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_names_dates_and_structs_in_a_matlab_file(read, frame, version):
    arrays = {"data": frame.to_numpy(), "names": list(frame), "dates": [*map(str, frame.index)]}
    assert read(mat(arrays, version)).frame.equals(frame)
    struct = {"us": {name: frame[name].to_numpy() for name in frame}, "title": "US data"}
    assert read(mat(struct, version), first="1990Q1", variables=list(frame)).frame.equals(frame)
    beside = read(mat({"Y": frame.to_numpy(), "oil": np.arange(40.0) % 7}, version), **KEYS)
    assert '"oil" beside the matrix is not read' in beside.warnings[0]
    with pytest.raises(InputError, match="vectors differ in length"):
        read(mat({"a": np.ones(30), "b": np.ones(40)}, version))
    with pytest.raises(InputError, match="no matrix or vector"):
        read(mat({"title": "US data"}, version))


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda data: zipped(**{"folder/": "", "folder/x.csv": data, "__MACOSX/._x.csv": "\0"}),
        lambda data: zipped(**{"Metadata_Country.csv": "a,b", "API_x.csv": data}),
    ],
)
def test_a_packed_file(read, text, frame, pack):
    for content in (text.encode(), xlsx(rows_of(frame))):
        assert read(pack(content)).frame.equals(frame)
    with pytest.raises(InputError, match="can't be read as"):
        read(pack(text.encode())[:-30])


def test_an_archive_of_several_files(follow, text, frame):
    assert follow(zipped(**{"a.csv": text, "b.csv": "x"}), "several files").frame.equals(frame)


@pytest.mark.parametrize("write", WORKBOOKS)
def test_each_kind_of_workbook(read, frame, write):
    assert read(write([["Title"], [], *rows_of(frame)])).frame.equals(frame)


def test_a_workbook_with_an_odd_timestamp(read, frame):
    mark = b'<dcterms:created xsi:type="dcterms:W3CDTF">'
    assert read(
        edited(xlsx(rows_of(frame)), "docProps/core.xml", mark, mark + b" 9:")
    ).frame.equals(frame)


@pytest.mark.parametrize(
    "cell", ['<c r="XFD1048576" s="0"/>', '<c r="XFD1048576" s="0"><v></v></c>']
)
def test_an_empty_formatted_cell_far_away(read, frame, cell):
    row = f'<row r="1048576">{cell}</row></sheetData>'.encode()
    assert read(edited(xlsx(rows_of(frame)), SHEET, b"</sheetData>", row)).frame.equals(frame)


def test_a_stray_cell_is_refused_before_it_exhausts_memory(read, frame):
    row = b'<row r="1048576"><c s="0" r="XFD1048576"><v>1</v></c></row></sheetData>'
    cell = b'<table:table-cell office:value-type="float" office:value="1"/>'
    last = b'<table:table-row><table:table-cell table:number-columns-repeated="16000"/>'
    end = b"</table:table>"
    for content in (
        edited(xlsx(rows_of(frame)), SHEET, b"</sheetData>", row),
        edited(ods(rows_of(frame)), "content.xml", end, last + cell + b"</table:table-row>" + end),
    ):
        with pytest.raises(InputError, match="Delete the stray cells"):
            read(content)


@pytest.mark.parametrize(("limit", "value"), [("ROWS", 30), ("COLUMNS", 2), ("CELLS", 100)])
def test_limits_on_the_shape_hold_for_every_format(read, monkeypatch, text, frame, limit, value):
    monkeypatch.setattr(f"jsvar.support.limits.{limit}", value)
    files = [text, text.replace(",", " "), frame.to_parquet(), mat({"Y": frame.to_numpy()}, "7.3")]
    for content in (
        *files,
        xlsx(rows_of(frame)),
        ods(rows_of(frame)),
        mat({"Y": frame.to_numpy()}),
    ):
        with pytest.raises(InputError, match=f"limit of {value} {limit.lower()}"):
            read(content)


def test_limits_on_bytes(read, monkeypatch, tmp_path):
    with (tmp_path / "big.csv").open("wb") as stream:
        stream.truncate(2**30)
    with pytest.raises(InputError, match="has more than the limit of 512 MiB"):
        read_table({"path": "big.csv"}, tmp_path)
    monkeypatch.setattr("jsvar.support.limits.FILE_BYTES", 2**20)
    zeros = b"0,0\n" * 2**19
    book = edited(xlsx([[1]]), SHEET, b"</sheetData>", b" " * 2**21 + b"</sheetData>")
    for content in (
        gzip.compress(zeros),
        zipped(a=zeros),
        book,
        mat({"Y": np.zeros((2**17, 2))}, "7"),
    ):
        with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
            read(content)


def test_a_hundred_thousand_columns(read):
    with pytest.raises(InputError, match="limit of 20,000 columns"):
        read(("1," * 100_000 + "\n") * 20)


def test_text_is_read_the_same_in_pieces_of_any_size(read, monkeypatch, text, frame):
    for size in (401, 402, 403):
        monkeypatch.setattr("jsvar.io.readers.text._PIECE", size)
        for ending, encoding in [("\r\n", "utf-16"), ("\r\r\n", "utf-8"), ("\r", "utf-8")]:
            table = read(text.replace("\n", ending).encode(encoding))
            assert table.frame.equals(frame) and not any("empty" in note for note in table.notes)


def test_a_matlab_file_with_the_newest_first(read, frame):
    back, names = frame[::-1], {"names": list(frame), "units": ["bn", "index", "%"]}
    for dates in (
        {"labels": list(back.index.strftime("%b-%Y"))},
        {"tt": 1990 + np.arange(40)[::-1] / 4},
        {"dates": 1.0 * np.column_stack([back.index.year, back.index.quarter])},
    ):
        assert read(mat({"data": back.to_numpy(), **names, **dates})).frame.equals(frame)
