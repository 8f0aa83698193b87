"""The tutorial's code blocks, run in order on FRED's downloads."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jsvar.cli import main

DOCS = Path(__file__).parents[2] / "docs"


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


def test_from_fred_files_to_a_monthly_gdp(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("GDPC1", "CPIAUCSL", "UNRATE", "FEDFUNDS"):
        shutil.copy(shared / f"data/as-published/fred_{name}.csv", f"{name}.csv")
    with pytest.warns(UserWarning, match="Outliers in 2020-04"):
        names = follow_tutorial()

    for result in (names["result"], names["plain"]):
        assert result.summary["draws"] == 1000 and result.summary["complete"]
        assert result.summary["ess"] >= 900
        early = result.irf.sel(shock="monetary", horizon=[0, 1, 2])
        assert (early.sel(variable="rate") > 0).all()
        assert (early.sel(variable=["gdp", "prices"]) < 0).all()
    result, gdp = names["result"], names["gdp"].set_index("date")
    assert result.summary["warnings"] == []
    assert str(result.volatility().set_index("date")["q50"].idxmax()) == "2020-04"
    pd.testing.assert_frame_equal(result.data, names["plain"].data)
    assert str(gdp.index[-1]) == "2026-04" and gdp["sd"].iloc[-1] > gdp["sd"].iloc[-3] > 0
    figures = 100 * np.log(pd.read_csv("GDPC1.csv", index_col=0)["GDPC1"]["1985":])
    np.testing.assert_allclose(gdp["mean"].to_numpy()[:-1].reshape(-1, 3).mean(axis=1), figures)
    assert [axes.get_ylabel() for axes in names["figure"].axes] == ["percent"] * 2 + ["points"] * 2
    assert Path("monetary.pdf").read_bytes().startswith(b"%PDF")
    page = Path("out/report.html").read_text("utf-8")
    assert "a shock of normal times" in page and "one standard deviation" not in page
    assert {"scale.png", "filled.png", "traces.png"} <= {
        p.name for p in Path("out/figures").iterdir()
    }
    sheets = pd.read_excel(
        "out/results.xlsx", ["filled", "volatility", "hyperparameters"], engine="openpyxl"
    )
    assert set(sheets["filled"]["variable"]) == {"gdp", "prices", "unemployment"}
