"""The workbook, read back by another library; and a run's own units in all its files."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jsvar
from jsvar import InputError
from jsvar.results.storage import workbook
from tests.results.made_up import build_result, ingredients, made_up

RELEASED = Path(__file__).parents[2] / "release/format1/result/out"
SHEETS = [
    "model",
    "restrictions",
    "diagnostics",
    "responses",
    "variance shares",
    "shocks",
    "history",
]
NAMES = ("=1+1", "007", "<r><t>x</t></r>", "_x0041_", "2020-01", "http://a.example", "@供給\x1b")


def assert_same(sheet, table):
    table = table.astype({"date": str}) if "date" in table else table
    pd.testing.assert_frame_equal(sheet, table, check_dtype=False, rtol=1e-15, atol=0)


def test_the_sheets_are_the_tables(result, tmp_path):
    path = result.to_excel(tmp_path / "new" / "book.xlsx")
    sheets = pd.read_excel(path, None, engine="openpyxl")
    assert list(sheets) == SHEETS and [each.name for each in path.parent.iterdir()] == ["book.xlsx"]
    methods = result.responses, result.fevd, result.structural_shocks, result.history
    for name, method in zip(SHEETS[3:], methods, strict=True):
        assert_same(sheets[name], method())
    figures = dict(sheets["diagnostics"].values)
    assert (figures["ess"], figures["shrinkage.own"], figures["complete"]) == (37.5, 0.2, True)
    assert sheets["restrictions"].values[1].tolist() == ["policy", "rate > 0 at 0..2"]
    for sheet in openpyxl.load_workbook(path):
        assert sheet.freeze_panes == "A2" and sheet["A1"].font.bold
        assert sheet.column_dimensions["A"].width > max(len(cell.value) for cell in sheet["A"])


def odd_names():
    shocks = {"=HYPERLINK(1)": ["`=1+1` > 0"]}
    return made_up(variables=NAMES, shocks=shocks, draws=5, rows=8, horizon=0)


def test_names_stay_text_and_a_long_seed_keeps_its_digits(tmp_path):
    (result := odd_names()).summary["seed"] = 2**63 - 1
    path = result.to_excel(tmp_path / "book.xlsx")
    kinds = {c.data_type for sheet in openpyxl.load_workbook(path) for row in sheet for c in row}
    assert kinds == {"s", "n", "b"}
    sheets = pd.read_excel(path, None, dtype=object, engine="calamine")
    assert list(sheets["responses"]["variable"]) == [*NAMES[:-1], "@供給\\x1b"]
    assert dict(sheets["diagnostics"].values)["seed"] == str(2**63 - 1)


@pytest.mark.parametrize("engine", ["openpyxl", "calamine"])
def test_each_kind_of_cell_reads_back_over_several_runs_of_rows(tmp_path, monkeypatch, engine):
    monkeypatch.setattr(workbook, "_ROWS", 3)
    table = {
        "plain": [0.1 + 0.2, -1e-300, 1e300, 2.0, 1 / 3],
        "gaps": [1.5, np.nan, np.inf, -np.inf, 0.0],
        "whole": [0, -1, 2**62, 3, 4],
        "flag": [True, False, True, True, False],
        "text": pd.array([" a ", "<&>\"'", None, "]]>", "1e5"], "string"),
        "mixed": [True, 1, 1.5, "1", None],
    }
    workbook.write_workbook(path := tmp_path / "book.xlsx", [("all", pd.DataFrame(table))])
    found = pd.read_excel(path, dtype=object, engine=engine, na_filter=False).to_dict("list")
    assert found == table | {
        "gaps": [1.5, "", "inf", "-inf", 0],
        "whole": [0, -1, str(2**62), 3, 4],
        "text": [" a ", "<&>\"'", "", "]]>", "1e5"],
        "mixed": [True, 1, 1.5, "1", ""],
    }


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_reads_the_same(tmp_path):
    path = odd_names().to_excel(tmp_path / "book.xlsx")
    line = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}", "--headless", "--convert-to"]
    subprocess.run([*line, "ods", "--outdir", tmp_path, path], check=True)
    ours, theirs = (
        pd.read_excel(each, None, engine="calamine") for each in (path, path.with_suffix(".ods"))
    )
    for name in SHEETS[3:]:
        pd.testing.assert_frame_equal(theirs[name], ours[name], check_dtype=False, rtol=1e-13)


@pytest.mark.parametrize(("rows", "count"), [(55, 1), (54, 2), (19, 3)])
def test_a_long_table_is_continued(result, tmp_path, monkeypatch, rows, count):
    monkeypatch.setattr(workbook, "SHEET_ROWS", rows)
    sheets = pd.read_excel(result.to_excel(tmp_path / "book.xlsx"), None, engine="calamine")
    names = [name for name in sheets if name.startswith("responses")]
    assert names == ["responses", "responses (2)", "responses (3)"][:count]
    assert_same(pd.concat([sheets[name] for name in names], ignore_index=True), result.responses())


def test_what_a_result_lacks_is_left_out_and_named(tmp_path):
    for i, (given, count) in enumerate(
        [(ingredients() | {"sample": None}, 5), (ingredients(draws=0), 3)]
    ):
        path = build_result(**given).to_excel(tmp_path / f"{i}.xlsx")
        sheets = pd.read_excel(path, None, engine="openpyxl")
        assert list(sheets) == SHEETS[:count] and "Left out" in list(sheets["model"]["item"])


def test_no_file_is_replaced_unasked(result, tmp_path):
    (path := tmp_path / "book.xlsx").write_text("mine")
    for target, message in [
        (path, "exists"),
        (tmp_path / "a.xls", "ends in .xlsx"),
        (path / "a.xlsx", "not a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            result.to_excel(target)
    assert path.read_text() == "mine"
    assert result.to_excel(path, overwrite=True).read_bytes()[:2] == b"PK"


def test_export_replaces_only_a_workbook_that_nobody_edited(result, command, tmp_path):
    path = result.save(tmp_path) / "results.xlsx"
    assert command("export", tmp_path)[:2] == command("export", tmp_path)[:2] == (0, f"{path}\n")
    result.save(tmp_path, overwrite=True)
    assert path.exists()
    made_up(seed=1).save(tmp_path, overwrite=True)
    assert not path.exists() and command("export", tmp_path)[0] == 0
    openpyxl.load_workbook(path).save(path)
    edited = path.read_bytes()
    result.save(tmp_path, overwrite=True)
    status, _, message = command("export", tmp_path)
    assert status == 2 and "--overwrite" in message and path.read_bytes() == edited
    assert command("export", tmp_path, "--overwrite")[0] == 0


@pytest.mark.filterwarnings("ignore")
def test_every_answer_works_on_a_result_of_the_first_release(command, tmp_path):
    result = jsvar.load(out := shutil.copytree(RELEASED, tmp_path / "out"))
    scenario = {"exogenous": pd.DataFrame({"oil": [0.0, 0.1]}), "conditions": {"rate": [0.5]}}
    since = result.history()["date"].iloc[-1] - 5
    for table, figure, arguments, options in [
        ("responses", "irf", [], {"joint": 0.68, "hold": {"rate": "demand"}}),
        ("exogenous_responses", "exogenous_responses", [], {"joint": 0.68}),
        (
            "history",
            "history",
            [],
            {"change": 4, "groups": {"all": ["supply", "demand"]}, "since": since},
        ),
        ("forecast", "forecast", [2], scenario | {"reweight": True}),
        ("plausibility", "plausibility", [2], scenario),
    ]:
        assert np.isfinite(getattr(result, table)(*arguments, **options)["q50"]).all()
        getattr(result, f"plot_{figure}")(*arguments, **options).savefig(tmp_path / "figure.svg")
    assert command("export", out)[0] == 0
    sheets = pd.read_excel(out / "results.xlsx", None, engine="openpyxl")
    assert_same(sheets["responses"], result.responses())
    assert_same(sheets["exogenous responses"], result.exogenous_responses())
