import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jsvar.results import check_target, load
from jsvar.results.storage import netcdf
from jsvar.support.errors import InputError
from tests.results.made_up import build_result, ingredients, made_up

FILES = ["draws.nc", "irf.csv", "summary.json"]
HEADER = "shock,variable,horizon,mean,sd,q05,q16,q50,q84,q95\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def saved(result, tmp_path):
    return result.save(tmp_path / "runs" / "one")


def test_the_three_files_hold_what_the_result_does(result, saved):
    assert sorted(contents(saved)) == FILES
    assert json.loads((saved / "summary.json").read_text()) == result.summary
    assert result.summary["format_version"] == 1
    assert (saved / "irf.csv").read_text().startswith(HEADER)
    table = pd.read_csv(saved / "irf.csv")
    pd.testing.assert_frame_equal(table, result.responses(), rtol=1e-12, atol=0)
    with xr.open_dataset(saved / "draws.nc", engine="h5netcdf") as file:
        for name in ("irf", "sigma", "coefficients"):
            xr.testing.assert_equal(file[name], getattr(result, name))
        assert json.loads(file.attrs["config"])["model"]["lags"] == 2
        assert file["date"].values[0] == "1990Q1"


@pytest.mark.skipif(not shutil.which("ncdump"), reason="needs netCDF's ncdump")
@pytest.mark.parametrize("draws", [0, 2])
def test_the_netcdf_library_reads_the_draws(draws, tmp_path):
    made_up(draws=draws, exogenous=["oil"]).save(tmp_path)
    dump = subprocess.check_output(["ncdump", tmp_path / "draws.nc"], text=True)
    assert "double irf(draw, horizon, variable, shock)" in dump
    assert 'shock = "supply", "policy"' in dump and ":format_version = 1 ;" in dump


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("1701", periods=40, freq="Y"),
        pd.period_range("1990Q3", periods=40, freq="Q-MAR"),
        pd.period_range("1979-10", periods=40, freq="M"),
        pd.period_range("2020-01-03", periods=40, freq="W-FRI"),
        pd.period_range("2020-02-01", periods=40, freq="D"),
        pd.RangeIndex(3, 43),
    ],
)
def test_a_loaded_result_gives_the_same_analysis(index, tmp_path):
    result = made_up(index=index, trend=True, left_out=[9])
    loaded = load(result.save(tmp_path))
    assert str(loaded) == str(result) and loaded.summary == result.summary
    xr.testing.assert_identical(loaded.history(draws=True), result.history(draws=True))
    pd.testing.assert_frame_equal(loaded.forecast(6), result.forecast(6))


def test_results_without_draws_or_without_data_are_saved_and_loaded(tmp_path):
    empty = load(made_up(draws=0).save(tmp_path / "empty"))
    assert "No draws" in str(empty) and "No draws" in empty._repr_html_()
    assert (tmp_path / "empty" / "irf.csv").read_text() == HEADER
    bare = build_result(**ingredients(exogenous=["oil"]) | {"sample": None})
    xr.testing.assert_identical(load(bare.save(tmp_path / "bare")).coefficients, bare.coefficients)


def test_later_changes_to_the_summary_are_saved_as_strict_json(tmp_path):
    result = made_up()
    result.summary["seconds"]["total"] = np.float32(7)
    result.summary["tail_index"] = -np.inf
    summary = json.loads((result.save(tmp_path) / "summary.json").read_text())
    assert summary["seconds"]["total"] == 7 and summary["tail_index"] is None


def test_a_result_of_format_version_1_opens():
    result = load(Path(__file__).with_name("version1"))
    assert result.irf.sizes == {"draw": 3, "horizon": 3, "variable": 2, "shock": 1}
    np.testing.assert_array_equal(result.irf[0, :, :, 0], [[1, 0.5], [0.5, 0.375], [0.25, 0.21875]])
    parts = result.history(draws=True)
    assert parts["part"].values.tolist()[-2:] == ["oil", "trend"]
    assert parts["used"].values.tolist() == [True, True, False, True, True]
    np.testing.assert_allclose(parts.sel(date="2001Q2").sum("part"), [[10, 11]] * 3)
    assert result.probability("gdp > 1.5")["probability"].item() == pytest.approx(2 / 3)
    assert "2000Q2 to 2001Q2" in str(result)


def test_another_run_is_replaced_only_on_request(saved):
    for name in ("checkpoint.npz", ".lock", "report.html"):
        (saved / name).write_text("not the result's")
    before, other = contents(saved), made_up(seed=1)
    with pytest.raises(InputError, match="already holds results.*--overwrite"):
        other.save(saved)
    assert contents(saved) == before
    other.save(saved, overwrite=True)
    xr.testing.assert_equal(load(saved).irf, other.irf)
    after = contents(saved)
    assert sorted(name for name in after if after[name] != before[name]) == FILES


def test_the_target_is_checked_without_creating_it(tmp_path):
    (tmp_path / "checkpoint.npz").touch()
    check_target(tmp_path, False)
    check_target(tmp_path / "a" / "b", False)
    assert list(contents(tmp_path)) == ["checkpoint.npz"]
    with pytest.raises(InputError, match="checkpoint.npz is not a folder"):
        check_target(tmp_path / "checkpoint.npz" / "out", True)
    with pytest.raises(InputError, match="can't write there"):
        check_target(tmp_path / ("x" * 300), True)
    with pytest.raises(InputError, match="given by its path"):
        check_target("", True)


@pytest.mark.parametrize("room", [100, 3_000, 12_000, 40_000])
def test_a_full_disk_leaves_the_old_run_as_it_was(saved, room):
    resource = pytest.importorskip("resource")
    before, other = contents(saved), made_up(seed=1)
    limit, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.getsignal(signal.SIGXFSZ)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limit[1]))
    try:
        with pytest.raises(InputError, match="can't be written.*disk has room"):
            other.save(saved, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
        signal.signal(signal.SIGXFSZ, handler)
    assert contents(saved) == before


def test_a_kill_at_any_moment_leaves_one_whole_run(result, saved, tmp_path, monkeypatch):
    other, states = made_up(seed=1), []

    def watched(call):
        def copy_then_call(*arguments):
            states.append(shutil.copytree(saved, tmp_path / str(len(states))))
            return call(*arguments)

        return copy_then_call

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", watched(os.fsync))
        patch.setattr(os, "replace", watched(os.replace))
        other.save(saved, overwrite=True)
    tables = {"old": (states[0] / "irf.csv").read_bytes(), "new": (saved / "irf.csv").read_bytes()}
    outcomes = []
    for state in states:
        try:
            outcomes.append("old" if load(state).irf.equals(result.irf) else "new")
            assert (state / "irf.csv").read_bytes() == tables[outcomes[-1]]
        except InputError as error:
            outcomes.append("mixed")
            assert "come from different runs" in str(error)
            load(state / "draws.nc").save(state, overwrite=True)  # as the message advises
            assert load(state).irf.equals(other.irf)
    assert list(dict.fromkeys(outcomes)) == ["old", "mixed", "new"]


@pytest.mark.parametrize("name", ["draws.nc", "summary.json"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_cut_file_is_called_damaged(saved, name, kept):
    whole = (saved / name).read_bytes()
    (saved / name).write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        load(saved)


@pytest.mark.parametrize("variable", ["irf", "impact", "coefficients", "data", "used"])
def test_one_changed_number_is_noticed(saved, variable):
    with h5py.File(saved / "draws.nc", "r+") as file:
        file[variable][(0,) * file[variable].ndim] += 1
    with pytest.raises(InputError, match="damaged.*checksum"):
        load(saved)


def test_a_wrong_bit_anywhere_is_refused_or_harmless(tmp_path):
    stored = Path(__file__).with_name("version1") / "draws.nc"
    whole, expected, refused = stored.read_bytes(), str(load(stored)), 0
    for position in range(0, len(whole), 318):
        damaged = bytearray(whole)
        damaged[position] ^= 4
        (tmp_path / "draws.nc").write_bytes(damaged)
        try:
            assert str(load(tmp_path / "draws.nc")) == expected
        except InputError:
            refused += 1
    assert refused > 10


def test_a_newer_format_asks_for_an_upgrade(saved):
    (saved / "summary.json").write_text('{"format_version": 4}')
    with pytest.raises(InputError, match="summary.json has format version 4.*Upgrade"):
        load(saved)
    with h5py.File(saved / "draws.nc", "r+") as file:
        file.attrs["format_version"] = [4]
    with pytest.raises(InputError, match="draws.nc has format version 4.*Upgrade"):
        load(saved)


def test_what_is_not_a_result_is_refused(saved, tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (saved / "summary.json").unlink()
    messages = {
        tmp_path / "nowhere": "no such folder",
        tmp_path: "holds no draws.nc",
        tmp_path / "other.nc": "isn't a result",
        saved / "irf.csv": "is a file",
        saved: "summary.json is missing",
    }
    for path, message in messages.items():
        with pytest.raises(InputError, match=message):
            load(path)


def test_odd_names_survive_the_files_and_stay_text_in_the_csv(odd, tmp_path):
    xr.testing.assert_identical(load(odd.save(tmp_path)).irf, odd.irf)
    table = pd.read_csv(tmp_path / "irf.csv")
    assert list(table["variable"].unique()[1:]) == ["'=1+1", "$\\oops$ ВВП/é"]
    assert table["shock"].iloc[-1] == "'" + odd.irf["shock"].values[1]


def test_hdf5_reads_zeros_where_nothing_is_written(tmp_path):
    buffer = bytearray(b"stray")
    with netcdf._Sink(tmp_path / "file", "w+") as sink:
        sink.write(b"ab")
        sink.seek(0)
        sink.readinto(buffer)
    assert buffer == b"ab\0\0\0"
