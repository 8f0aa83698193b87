"""The tutorial's code blocks, run in order on the bundled data in FRED's layout."""

import re
import shlex
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from jsvar.cli import main

DOCS = Path(__file__).parents[2] / "docs"
# The bundled table has the Treasury bill rate, which stands in for the funds rate.
MONTHLY = {"CPIAUCSL": "cpi", "UNRATE": "unemp", "FEDFUNDS": "tbilrate"}


def write_fred_files(bundled):
    days = pd.PeriodIndex(bundled.index, freq="Q").to_timestamp().rename("observation_date")
    bundled["realgdp"].set_axis(days).rename("GDPC1").to_csv("GDPC1.csv")
    months = pd.date_range(days[0], periods=3 * len(days), freq="MS", name=days.name)
    for name, column in MONTHLY.items():
        values = np.outer(bundled[column], [0.99, 0.98, 1.03]).ravel()  # only the mean is right
        pd.Series(values, months, name=name).to_csv(f"{name}.csv")


def follow_tutorial():
    """Do what each block says in the current folder, and return the Python names."""
    text, names = (DOCS / "tutorial.md").read_text("utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "toml":
            Path("model.toml").write_text(code, "utf-8")
        elif language == "sh":
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert (program, main(arguments)) == ("jsvar", 0)
        else:
            assert language == "python"
            exec(code, names)
    return names


def test_from_fred_files_to_a_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundled = pd.read_csv(resources.files("jsvar") / "example/us_macro.csv", index_col="date")
    write_fred_files(bundled)
    names = follow_tutorial()

    for result in (names["result"], names["recent"]):
        assert result.summary["draws"] == 1000
        assert result.summary["ess"] >= 900
        early = result.irf.sel(shock="monetary", horizon=[0, 1])
        assert (early.sel(variable="rate") > 0).all()
        assert (early.sel(variable=["gdp", "prices"]) < 0).all()
    # The parts of the history add up to the data, so this checks what the config read.
    parts = names["result"].history(variables="rate").groupby("date")["mean"].sum()
    np.testing.assert_allclose(parts, bundled.loc["1961Q1":"2007Q4", "tbilrate"], atol=1e-6)
    assert [axes.get_ylabel() for axes in names["figure"].axes] == ["percent"] * 2 + ["points"] * 2
    assert Path("monetary.pdf").read_bytes().startswith(b"%PDF")
    assert "monetary" in Path("out/report.html").read_text("utf-8")
