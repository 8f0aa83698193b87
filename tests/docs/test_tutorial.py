"""The tutorial's code blocks, run in order on the bundled data in FRED's layout."""

import re
import shlex
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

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
    # Sixteen earlier years are played again, to reach 2025, and 2020 gets its slump.
    again = bundled[-72:-8] * bundled.iloc[-1] / bundled.iloc[-73]
    dates = pd.period_range("1959Q1", "2025Q3", freq="Q").astype(str)
    bundled = pd.concat([bundled, again]).set_axis(dates)
    bundled.loc["2020Q2", ["realgdp", "unemp"]] *= [0.92, 3]
    write_fred_files(bundled)
    with pytest.warns(UserWarning, match='set pandemic = "2020Q1"'):
        names = follow_tutorial()

    for result in (names["result"], names["plain"]):
        assert result.summary["draws"] == 1000
        assert result.summary["ess"] >= 900
        early = result.irf.sel(shock="monetary", horizon=[0, 1])
        assert (early.sel(variable="rate") > 0).all()
        assert (early.sel(variable=["gdp", "prices"]) < 0).all()
    assert max(names["result"].summary["pandemic"]["scale"]) > 10
    # The parts of the history add up to the data, so this checks what the config read.
    parts = names["result"].history(variables="rate").groupby("date")["mean"].sum()
    np.testing.assert_allclose(parts, bundled.loc["1961Q1":"2024Q4", "tbilrate"], atol=1e-6)
    assert [axes.get_ylabel() for axes in names["figure"].axes] == ["percent"] * 2 + ["points"] * 2
    assert Path("monetary.pdf").read_bytes().startswith(b"%PDF")
    assert "monetary" in Path("out/report.html").read_text("utf-8")
