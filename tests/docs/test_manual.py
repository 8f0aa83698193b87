"""The README and the manual run as printed, and an installed wheel does the main job."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import jsvar
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_readmes_example(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("init", "demo")
    [code], names = blocks("README.md", "python"), {}
    exec(code, names)
    assert len(code.splitlines()) <= 10 and Path("responses.png").stat().st_size > 10_000
    assert (names["result"].irf.sel(shock="monetary", variable="tbilrate")[:, :3] > 0).all()


def test_the_python_and_config_pages(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("init")
    assert len(read_model(Spec.of("model.toml")).scheme.shocks) == 4
    Path("page.toml").write_text(blocks("docs/config.md", "toml")[0])
    assert read_model(Spec.of("page.toml")).settings.draws == 2000
    names = {}
    exec("\n".join(blocks("docs/python.md", "python")), names)
    assert names["result"].summary["ess"] >= 900 and 0.1 < names["probability"] < 0.4
    page = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in jsvar.__all__ if not re.search(rf"`(jsvar\.)?{name}\b", page)] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text("utf-8")):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_development_page_names_files_that_exist():
    page = (ROOT / "docs/development.md").read_text("utf-8")
    paths = re.findall(r"`([\w.]+/[\w./-]*)`", page.replace("`../shared`", ""))
    assert len(paths) > 30
    assert [p for p in paths if not ((ROOT / p).exists() or (ROOT / "jsvar" / p).exists())] == []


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


def test_the_inflation_example(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(shared / "data/as-published/fred_md_2026-04.csv", "fred_md.csv")
    Path("inflation.toml").write_text(blocks("docs/inflation.md", "toml")[0])
    exec("\n".join(blocks("docs/inflation.md", "python")), names := {})
    assert names["result"].summary["warnings"] == [] and Path("inflation.xlsx").exists()
    june = names["table"].set_index("date").loc["2022-06", ["mean", "q16", "q84"]][:3]
    page = (ROOT / "docs/inflation.md").read_text("utf-8")
    printed = re.findall(r"\| ([\d.]+) \| ([\d.]+) to ([\d.]+) \|", page)
    np.testing.assert_allclose(june, np.array(printed, float), atol=0.25)
