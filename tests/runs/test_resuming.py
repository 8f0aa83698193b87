"""`jsvar run` and its folder."""

import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.engine import checkpoint, devices, stopping
from jsvar.engine.workers import Workers
from jsvar.runs import run as runs

FIXTURES = Path(__file__).parent / "stored"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def out(config, command):
    assert command("run", config, "--out", config.parent / "out", "--draws", 200)[0] == 0
    return config.parent / "out"


def test_a_run_writes_its_three_files_and_prints_a_table(config, command, tmp_path):
    status, printed, progress = command("run", config, "--out", tmp_path / "o", "--draws", 200)
    assert status == 0 and "supply" in printed and "200/200" in progress
    summary = json.loads((tmp_path / "o" / "summary.json").read_text())
    assert summary["draws"] == 200 and summary["ess"] >= 180 and summary["complete"]
    assert set(summary["seconds"]) == {"fit", "compile", "search", "total"}
    assert summary["shrinkage"] == {"own": 0.2, "cross": 0.02}
    assert len(pd.read_csv(tmp_path / "o" / "irf.csv")) == 2 * 3 * 4
    irf = jsvar.load(tmp_path / "o").irf
    assert (irf.sel(horizon=0, shock="demand") > 0).all()
    assert irf.equals(jsvar.run(config, draws=200).irf)
    assert not irf.equals(jsvar.run(config, draws=200, seed=1).irf)


def test_the_same_command_again_changes_nothing(config, command, out):
    before = contents(out)
    assert command("run", config, "--out", out, "--draws", 200)[0] == 0
    assert contents(out) == before


def test_more_draws_extend_a_finished_run(config, command, out):
    assert command("run", config, "--out", out, "--draws", 700)[0] == 0
    assert jsvar.load(out).irf.equals(jsvar.run(config, draws=700).irf)


def test_an_extension_that_stops_early_loses_no_draws(config, command, tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "cores", lambda: 1)  # the first round has a batch for each
    flags = ["--out", tmp_path / "o", "--draws"]
    assert command("run", config, *flags, 2000)[0] == 0
    (tmp_path / "o" / checkpoint.NAME).unlink()
    status, printed, _ = command("run", config, *flags, 10**6, "--max-seconds", 1e-6)
    assert status == 3 and "keeps the 2,000 draws" in printed
    assert jsvar.load(tmp_path / "o").summary["draws"] == 2000


@pytest.mark.parametrize(
    ("file", "old", "new", "flags", "message"),
    [
        ("us_macro.csv", "12990.341", "12990.5", [], "differs in data"),
        ("model.toml", "own = 0.2", "own = 0.3", [], "differs in model"),
        ("model.toml", "prices < 0", "tbill < 0", [], "differs in restrictions"),
        ("model.toml", "", "", ["--seed", 1], "differs in seed"),
        ("model.toml", "", "", ["--draws", 100], "more than the 100 asked for"),
    ],
)
def test_another_run_is_refused_until_overwrite(
    config, command, out, file, old, new, flags, message
):
    before = contents(out)
    edit(config.parent / file, old, new)
    status, _, error = command("run", config, "--out", out, "--draws", 200, *flags)
    assert status == 2 and message in error and contents(out) == before
    assert command("run", config, "--out", out, "--draws", 200, *flags, "--overwrite")[0] == 0
    assert contents(out)["irf.csv"] != before["irf.csv"]


def test_results_saved_from_python_are_never_replaced(config, command, tmp_path):
    jsvar.run(config, draws=50).save(tmp_path / "o")
    status, _, error = command("run", config, "--out", tmp_path / "o")
    assert status == 2 and "already holds results" in error


def test_a_second_writer_is_refused(config, command, out):
    with checkpoint.locked(out):
        status, _, error = command("run", config, "--out", out, "--overwrite")
    assert status == 2 and "Another run is writing" in error


def test_a_damaged_checkpoint_destroys_nothing(config, command, out):
    os.truncate(out / checkpoint.NAME, 500)
    before = contents(out)
    status, _, error = command("run", config, "--out", out, "--draws", 400)
    assert status == 2 and "damaged" in error and contents(out) == before


def test_a_full_disk_destroys_nothing(config, command, out, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(out)
    monkeypatch.setattr(os, "fsync", full)
    status, _, error = command("run", config, "--out", out, "--draws", 400)
    assert status == 2 and "No space left" in error and contents(out) == before


def test_a_checkpoint_of_format_1_resumes(config, command, tmp_path):
    shutil.copytree(FIXTURES / "format1", tmp_path / "o")
    assert command("run", config, "--out", tmp_path / "o", "--draws", 300)[0] == 0
    resumed = jsvar.load(tmp_path / "o")
    assert resumed.summary["seconds"]["search"] > 1000  # as stored, so it was not started afresh
    np.testing.assert_allclose(resumed.irf, jsvar.run(config, draws=300).irf, rtol=0, atol=1e-9)


def test_out_of_time_it_saves_what_it_has_and_names_the_obstacle(config, command, tmp_path):
    edit(config, '"prices < 0"', '"prices < 0", "tbill > 30"')
    flags = ["--out", tmp_path / "o", "--method", "rwz", "--max-seconds", 0.2]
    status, _, error = command("run", config, *flags)
    assert status == 3 and 'shock "supply" fails in 100%, most at "tbill > 30"' in error
    summary = jsvar.load(tmp_path / "o").summary
    assert summary["draws"] == 0 and not summary["complete"] and summary["candidates"] > 0
    assert command("run", config, *flags)[0] == 3
    assert jsvar.load(tmp_path / "o").summary["candidates"] > summary["candidates"]


def test_draws_found_in_time_are_as_good_as_any(config):
    with pytest.warns(UserWarning, match="Stopped at max_seconds"):
        summary = jsvar.run(config, draws=10**6, max_seconds=1e-3).summary
    assert 0 < summary["draws"] < 10**6 and summary["ess"] >= 0.9 * summary["draws"]


def test_a_table_of_signs_gives_what_its_lists_give(config):
    expected = jsvar.run(config, draws=50).irf
    (config.parent / "signs.csv").write_text(",supply,demand\ngdp,+,+\nprices,-,+\ntbill,0,0\n")
    edit(
        config, 'supply = ["gdp > 0", "prices < 0"]', 'table = {path = "signs.csv", zero = "free"}'
    )
    edit(config, "gdp, prices, tbill > 0", "tbill > 0")
    np.testing.assert_allclose(jsvar.run(config, draws=50).irf, expected, atol=1e-12)


def test_overwriting_with_fewer_draws_gives_a_fresh_run_s_even_after_thinning(
    config, tmp_path, monkeypatch
):
    for module in (runs, stopping):
        monkeypatch.setattr(module, "capacity_for", lambda _: 512)
    jsvar.run(config, tmp_path / "out", draws=500)
    fewer = jsvar.run(config, tmp_path / "out", draws=100, overwrite=True)
    np.testing.assert_array_equal(fewer.irf, jsvar.run(config, draws=100).irf)


def test_a_candidate_that_is_rebuilt_differently_is_not_delivered(config, monkeypatch):
    real = Workers.weigh
    monkeypatch.setattr(Workers, "weigh", lambda self, at: real(self, at + 1)._replace(indices=at))
    with pytest.raises(RuntimeError, match="another weight"):
        jsvar.run(config, draws=100)
