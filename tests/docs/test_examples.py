"""Every page runs as printed, and an installed wheel does the main job."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
WITH_EXAMPLES = [str(p.relative_to(ROOT)) for p in PAGES if "```" in p.read_text("utf-8")]
APART = ["README.md", "docs/tutorial.md", "docs/how-to/jax.md"]  # with further checks below
# Slow, and other tests run the same commands or the same kind of model.
REPEATS = ["index", "nothing-admissible", "narrative", "bounds", "other-tools", "round", "backtest"]
REPEATS += [
    "dask",
    "publish",
    "elasticity",
    "zeros",
    "gaps",
    "robustness",
    "influence",
    "prior-posterior",
]


@pytest.fixture
def examples(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return script("manual.examples")


@pytest.fixture
def follow(examples, request):
    """Follow a page, hold it to what it shows, and return its Python names."""

    def call(name):
        text = (ROOT / name).read_text("utf-8")
        code = "".join(block[2] for block in examples.FENCE.findall(text))
        downloads = any(word in code for word in (*examples.DOWNLOADS, '"configs/'))
        reader = examples.Reader(request.getfixturevalue("data_folder") if downloads else None)
        reader.follow(ROOT / name)
        for shown, printed in reader.shown:
            assert shown and examples.differences(shown, printed) == [], printed
        told = re.findall(r"<!-- warns: (.*) -->", text) + re.findall(r"Warning: (.{30})", text)
        assert [w for w in reader.warnings if not any(words in w for words in told)] == []
        assert [words for words in told if not any(words in w for w in reader.warnings)] == []
        for figure in re.findall(r'savefig\("(\w+\.png)"', code):
            assert Path(figure).stat().st_size > 10_000 and f"figures/{figure})" in text
        return reader.names

    return call


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (Path(name).stem in REPEATS))
        for name in WITH_EXAMPLES
        if name not in APART
    ],
)
def test_the_page_runs_as_printed(follow, name):
    follow(name)


@pytest.mark.parametrize(
    "block",
    [
        "```toml\n[model]\nlag = 2\n```",
        "```sh\njsvar check nothing.toml\n```",
        "<!-- not run: slow -->\n\n```sh\nsrun jsvar run model.toml --out out --nodes 2\n```",
        '```toml title="configs/news.toml"\n[model]\nlags = 99\n```',
        "```python\nprint(0.5)\n```\n\n```text\n0.7\n```",
        "```python\nimport warnings\nwarnings.warn('Unannounced')\n```",
        "```matlab\nx = 1\n```",
    ],
)
def test_a_wrong_example_would_show(follow, tmp_path, block):
    (tmp_path / "page.md").write_text(block + "\n")
    with pytest.raises((AssertionError, AttributeError, SystemExit, ValueError)):
        follow(tmp_path / "page.md")


def test_the_readme(follow):
    names = follow("README.md")
    [code] = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    assert len(code.splitlines()) <= 10
    assert (names["result"].irf.sel(shock="monetary", variable="tbilrate")[:, :3] > 0).all()


def test_the_page_on_jax(follow):
    assert 0.1 < follow("docs/how-to/jax.md")["probability"] < 0.4


@pytest.mark.slow  # other tests run its chains, its mixed frequencies and its report
def test_the_tutorial_goes_from_fred_files_to_a_monthly_gdp(follow):
    names = follow("docs/tutorial.md")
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
    assert names["axes"].get_ylabel() == "points"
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


@pytest.mark.slow  # it repeats the tutorial
def test_the_notebook_runs_in_a_kernel_and_shows_its_figures(examples, data_folder):
    import nbclient
    import nbformat

    for name in examples.DOWNLOADS:
        shutil.copy(data_folder / name, name)
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    nbclient.execute(notebook)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
    assert Path("out/results.xlsx").exists() and Path("monetary.pdf").exists()


def test_a_wheel_runs_outside_the_checkout(config, tmp_path):
    build = "import sys, hatchling.build as b; b.build_wheel(sys.argv[1])"
    subprocess.run([sys.executable, "-c", build, tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    script = """
import jsvar.cli
assert "site" in jsvar.cli.__file__.split("/")[-4]
for line in ("init new", "run model.toml --out out --method rwz --draws 50"):
    assert jsvar.cli.main(line.split()) == 0
for line in ("report out", "export out"):
    assert jsvar.cli.main(line.split()) == 0
"""
    environment = os.environ | {"PYTHONPATH": "site", "XDG_CACHE_HOME": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "out" / "report.html").exists() and (
        tmp_path / "new" / "model.toml"
    ).exists()
    assert list((tmp_path / "out" / "figures").glob("*.png"))
