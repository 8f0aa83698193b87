"""Files that a release wrote still open, and still end at the draws that it gave.

Never record these files again. If a test fails, the code is what must change.
"""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from tests.release import record

FORMAT1, FORMAT2, FORMAT3 = (Path(__file__).with_name(f"format{each}") for each in (1, 2, 3))
CHAINS = Path(__file__).with_name("algorithm4") / "chains"
EQUATIONS = CHAINS.with_name("equations")
RELEASES = pytest.mark.parametrize("root", [FORMAT1, FORMAT2], ids=lambda root: root.name)
CHECKPOINTS = {
    f"{path.parts[-3]}/{path.name}": path for path in sorted(FORMAT1.parent.glob("*/checkpoints/*"))
}
ONE_OF_EACH = (
    "sequential",
    "cmy",
    "read",
    "island",
    "smc",
    "conditional",
    "covariance",
    "narrative",
)  # family of methods
CORRECTED = {"format2/wide-rwz", "format2/rwz"}  # a new run gives other draws: these were wrong
RETUNED = {"format2/narrative"}  # likewise, since rounding chose a part of its shift
EXACTLY = ("method", "seed", "draws", "candidates", "admissible", "complete", "explosive_share")
TO_ROUNDING = (
    "ess",
    "log10_probability",
    "log10_probability_se",
    "tail_index",
    "shrinkage",
    "log_marginal_likelihood",
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_ends_as_recorded(result, folder, resumed=True):
    model = tomllib.loads((folder / "model.toml").read_text("utf-8"))["model"]
    by_optax = "pandemic" in model or model.get("prior") == "glp"
    tolerance = 1e-4 if by_optax else 1e-8  # another release of it may step otherwise to the mode
    with np.load(folder / "end.npz") as end:
        summary = json.loads(str(end["summary"]))
        for name in ("irf", "sigma", "coefficients"):
            found = record.thinned(getattr(result, name))
            np.testing.assert_allclose(found, end[name], rtol=0, atol=tolerance)
    assert {key: result.summary[key] for key in EXACTLY} == {key: summary[key] for key in EXACTLY}
    for key in TO_ROUNDING:
        assert result.summary[key] == pytest.approx(summary[key], abs=tolerance), key
    assert (result.summary["seconds"]["search"] > 1000) == resumed  # by the slow clock


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.*") if path.name != ".lock"}


@pytest.mark.parametrize("root", [FORMAT1, FORMAT2, FORMAT3], ids=lambda root: root.name)
def test_every_method_has_a_checkpoint(root):
    names = {path.name for path in root.glob("checkpoints/*")}
    assert {"sequential", "cmy", "cmy-unweighted", "rwz", "read"} <= names


@pytest.mark.parametrize(
    "name",
    [
        name
        if name.partition("/")[2] in ONE_OF_EACH
        else pytest.param(name, marks=pytest.mark.slow)
        for name in CHECKPOINTS
    ],
)
def test_a_checkpoint_resumes_to_the_same_draws(name, tmp_path):
    folder = CHECKPOINTS[name]
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    jsvar.run(folder / "model.toml", tmp_path)
    assert_ends_as_recorded(jsvar.load(tmp_path), folder)
    if name.startswith("format2") and name not in CORRECTED | RETUNED:  # a seed keeps its draws
        assert_ends_as_recorded(jsvar.run(folder / "model.toml"), folder, resumed=False)


@pytest.mark.parametrize("root", [FORMAT2, FORMAT3], ids=lambda root: root.name)
def test_a_checkpoint_keeps_its_sum_of_coefficients_and_says_so(root, tmp_path):
    folder = root / "checkpoints/rwz"
    shutil.copy(folder / "checkpoint.npz", tmp_path)
    jsvar.run(folder / "model.toml", tmp_path, draws=40)  # which writes it in today's version
    kept, fresh = jsvar.run(folder / "model.toml", tmp_path), jsvar.run(folder / "model.toml")
    assert_ends_as_recorded(kept, folder)
    assert "outside random_walk" in str(kept.summary["warnings"]) and not fresh.summary["warnings"]
    assert fresh.summary["log_marginal_likelihood"] != kept.summary["log_marginal_likelihood"]


@pytest.mark.parametrize(
    "folder", [FORMAT1 / "result", FORMAT2 / "result", EQUATIONS], ids=lambda path: path.parent.name
)
def test_a_finished_run_is_known_and_can_be_extended(folder, tmp_path):
    out = shutil.copytree(folder / "out", tmp_path / "out")
    assert jsvar.run(folder / "model.toml", out).summary["draws"] == 25
    assert contents(out) == contents(folder / "out")
    assert_ends_as_recorded(jsvar.run(folder / "model.toml", out, draws=record.MORE_DRAWS), folder)


@pytest.mark.slow
def test_markov_chains_go_on_to_the_same_draws(tmp_path):
    shutil.copy(CHAINS / "checkpoint.npz", tmp_path)
    assert_ends_as_recorded(jsvar.run(CHAINS / "model.toml", tmp_path), CHAINS, resumed=False)


@pytest.mark.parametrize(
    "folder",
    [FORMAT1 / "result", FORMAT2 / "result", CHAINS, EQUATIONS],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_result_opens_whole_and_gives_the_same_answers(folder):
    out = folder / "out"
    result = jsvar.load(out)
    assert json.loads((out / "summary.json").read_text()).items() <= result.summary.items()
    stored = pd.read_csv(out / "irf.csv")
    pd.testing.assert_frame_equal(result.responses()[list(stored)], stored, check_dtype=False)
    with np.load(folder / "answers.npz") as answers:
        for name, options in record.questions(folder).items():
            figures = getattr(result, name)(**options).select_dtypes("float").values[::7]
            np.testing.assert_allclose(figures, answers[name], rtol=1e-9, atol=1e-9, err_msg=name)


def test_a_result_without_data_opens_whole():
    result = jsvar.load(FORMAT2 / "external" / "out")
    with np.load(FORMAT2 / "external" / "end.npz") as end:
        assert result.summary == json.loads(str(end["summary"]))
        for name in ("irf", "sigma", "coefficients"):
            np.testing.assert_array_equal(getattr(result, name), end[name])


@RELEASES
def test_a_half_done_study_ends_with_the_same_rows(root, tmp_path):
    folder = root / "study"
    out = shutil.copytree(folder / "out", tmp_path / "out")
    half, end = pd.read_csv(out / "results.csv"), pd.read_csv(folder / "end.csv")
    done = half["status"] == "done"
    assert 0 < done.sum() < len(half)

    jsvar.study(folder / "study.toml", out)
    results = pd.read_csv(out / "results.csv")
    assert results["seconds"][done].equals(half["seconds"][done])  # so they weren't run again
    end = end.drop(columns="seconds")
    # The warnings on the order are later ones. That on a bound of cross is now among them.
    of_order = r"(The \w+ prior depends on the order|The evidence has no interior).*?"
    of_order += r'(measures the effect|"estimated"(?=\.(?! To keep))|choose otherwise)\.'
    assert (results["message"].notna() >= end["message"].notna()).all()
    for table in (results, end):
        table["message"] = [
            re.sub(of_order, "", text).strip() for text in table["message"].fillna("")
        ]
    pd.testing.assert_frame_equal(results[list(end)], end, rtol=1e-8)
