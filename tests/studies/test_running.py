"""Resuming, sharing, failing and being killed."""

import io
import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import cli
from jsvar.engine import resampling, search
from jsvar.runs import run as runs
from jsvar.studies import measuring, running
from tests.studies import tiny

HOLDER = """
import sys, jsvar
from jsvar.studies import running
from tests.studies import tiny

def hold(*_):
    print("holding", flush=True)
    sys.stdin.read()

running.measure = hold
jsvar.study(tiny.config(replications=3), sys.argv[1], process=tiny.from_prior)
"""


def study(folder, process=tiny.from_prior, **keys):
    return jsvar.study(tiny.config(**{"replications": 3} | keys), folder, process=process)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.drop(columns="seconds"), other.drop(columns="seconds"))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*.*") if path.suffix != ".lock"}


def intercept(monkeypatch, action):
    """Call `action` before each job, and return the list of replications as they are begun."""
    begun = []

    def measure(plan, job, *rest):
        begun.append(job.replication)
        action(job.replication)
        return measuring.measure(plan, job, *rest)

    monkeypatch.setattr(running, "measure", measure)
    return begun


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return folder, study(folder)


def test_the_file_holds_what_is_returned(unbroken):
    folder, results = unbroken
    text = (folder / "results.csv").read_text()
    assert text.splitlines()[0] == (
        "restrictions,design,method,replication,status,candidates,admissible,ess,seconds,"
        "log10_probability,log10_probability_se,draws,coverage68,coverage90,message"
    )
    stored = pd.read_csv(io.StringIO(text), keep_default_na=False)
    pd.testing.assert_frame_equal(stored, results, check_dtype=False)
    assert results["coverage68"].le(results["coverage90"]).all()
    assert results["log10_probability"].is_unique
    assert {json.loads(p.read_text())["format_version"] for p in folder.rglob("*.json")} == {1}


def test_more_replications_extend_a_study(unbroken, tmp_path, monkeypatch):
    begun = intercept(monkeypatch, lambda _: None)
    study(tmp_path, replications=1)
    assert_same(study(tmp_path), unbroken[1])
    study(tmp_path)
    assert begun == [1, 2, 3]


def test_further_replications_trace_and_compile_no_kernel(tmp_path, own_cache, work, never_tuned):
    methods = ["rwz", "cmy", "sequential"]
    study(tmp_path, methods=methods, replications=1)
    first = work.copy()
    study(tmp_path, methods=methods, replications=3)
    assert work == first and first["compiled"]


def test_a_row_stays_with_its_process_until_that_is_killed(unbroken, tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", HOLDER, str(tmp_path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as other:
        try:
            assert other.stdout.readline() == "holding\n"
            with pytest.warns(UserWarning, match="1 of 3 rows .* are with other processes"):
                assert study(tmp_path)["status"].tolist() == ["pending", "done", "done"]
        finally:
            other.kill()
    assert_same(study(tmp_path), unbroken[1])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_loses_only_the_running_row(unbroken, tmp_path, monkeypatch, number):
    def interrupt(replication):
        if replication == 2:
            monkeypatch.setattr(resampling, "supports", lambda *_: False)  # or one round would do
            signal.raise_signal(number)

    intercept(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        study(tmp_path)
    monkeypatch.undo()
    assert pd.read_csv(tmp_path / "results.csv")["status"].tolist() == ["done"] + 2 * ["pending"]
    begun = intercept(monkeypatch, lambda _: None)
    assert_same(study(tmp_path), unbroken[1])
    assert begun == [3, 2]  # a row that may have killed its process comes last


def test_a_failure_is_recorded_and_tried_again(unbroken, tmp_path, monkeypatch):
    intercept(monkeypatch, lambda replication: 1 / (replication - 1))
    with pytest.warns(UserWarning, match="1 of 3 rows .* replication 1: ZeroDivisionError"):
        results = study(tmp_path)
    assert results["status"].tolist() == ["failed", "done", "done"]
    assert "failed (left out): 1 of 3" in (tmp_path / "summary.md").read_text()
    begun = intercept(monkeypatch, lambda _: None)
    assert_same(study(tmp_path), unbroken[1])
    assert begun == [1]


def test_seconds_alone_count_every_candidate_and_keep_few(tmp_path, monkeypatch):
    ticks = iter(np.arange(0, 100, 0.1))
    clock = type("Clock", (), {"perf_counter": staticmethod(lambda: float(next(ticks)))})
    for module in (runs, search):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(runs, "capacity_for", lambda draws: 500)
    [row] = study(tmp_path, draws=None, max_seconds=0.5, replications=1).itertuples()
    assert row.status == "done"
    assert row.seconds >= 0.5
    assert row.admissible > 1000
    assert row.ess == pytest.approx(row.admissible)  # the weights of rwz are equal
    assert 10**row.log10_probability == pytest.approx(row.admissible / row.candidates / 4)
    assert 100 <= row.draws <= 600
    assert 0 < row.coverage90 <= 1


def test_a_search_that_runs_out_of_time_says_so(tmp_path):
    [row] = study(tmp_path, draws=100_000, max_seconds=1e-9, replications=1).itertuples()
    assert row.status == "stopped"
    assert row.draws < 100_000
    assert "stopped at the time limit: 1 of 1" in (tmp_path / "summary.md").read_text()


def doubled(generator, variables, periods):
    data, impact, coefficients = tiny.from_prior(generator, variables, periods)
    return 2 * data, 2 * impact, coefficients


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "differs in seed"),
        ({"methods": ["cmy"], "draws": 300}, "differs in methods and draws"),
        ({"max_seconds": 5}, "differs in max_seconds"),
        ({"process": doubled}, "differs in process"),
        ({"replications": 2}, "3 replications, more than the 2"),
    ],
)
def test_another_study_is_refused(unbroken, change, message):
    before = contents(unbroken[0])
    with pytest.raises(jsvar.InputError, match=message):
        study(unbroken[0], **change)
    assert contents(unbroken[0]) == before


def test_the_order_of_shocks_is_part_of_a_study(unbroken):
    config = tiny.config(replications=3)
    config["restrictions"]["two"]["shocks"] = dict(
        reversed(config["restrictions"]["two"]["shocks"].items())
    )
    with pytest.raises(jsvar.InputError, match="differs in restrictions"):
        jsvar.study(config, unbroken[0], process=tiny.from_prior)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "belongs to no study"),
        ("summary.tex", "mine", "belongs to no study"),
        ("study.json", '{"format_ver', "damaged"),
        ("study.json", "[]", "damaged"),
        ("study.json", '{"format_version": 2}', "format version 2"),
    ],
)
def test_files_that_are_not_ours_are_left_alone(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(jsvar.InputError, match=message):
        study(tmp_path)
    assert contents(tmp_path) == {tmp_path / name: text.encode()}
    with pytest.raises(jsvar.InputError, match="can't write"):
        study(tmp_path / name)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    config, out = tmp_path / "study.toml", tmp_path / "out"
    config.write_text(
        r"""
        study = { methods = ["rwz"], draws = 200 }
        designs.'=a|b_1 & <i>\x' = { variables = 3, periods = 30, lags = 2 }
        restrictions.'[50%]' = { shocks = 2, signs = 4 }
        model = { lags = 1, shrinkage = { own = 0.1, cross = 0.1 } }
        output.horizon = 2
        """
    )
    command = ["study", str(config), "--out", str(out)]
    intercept(monkeypatch, lambda _: 1 / 0)
    assert cli.main(command) == 3
    assert "1 of 1 rows of results.csv failed" in capsys.readouterr().err
    intercept(monkeypatch, lambda _: None)
    assert cli.main(command) == 0
    assert r"| \[50%\] | =a\|b\_1 \& \<i\>\\x | 2" in capsys.readouterr().out
    escaped = r"{[}50\%{]} & =a\textbar{}b\_1 \& \textless{}i\textgreater{}\textbackslash{}x & 2"
    assert escaped in (out / "summary.tex").read_text()
    assert ",'=a|b_1" in (out / "results.csv").read_text()
    assert cli.main([*command, "--max-seconds", "9"]) == 2
    assert "differs in max_seconds" in capsys.readouterr().err


def test_several_models_on_the_same_data_with_coverage_by_horizon(tmp_path):
    config = {
        "study": {"replications": 2, "draws": 100},
        "designs": {"three": {"variables": 3, "periods": 60, "lags": 1}},
        "restrictions": {"recursive": {"cholesky": True}},
        "model": {"lags": 1, "prior": "minnesota"},
        "models": {"loose": {"shrinkage": 9}, "tight": {"shrinkage": 1e-8}},
        "output": {"horizon": [1, 0]},
    }
    results = jsvar.study(config, tmp_path)
    assert results["model"].tolist() == ["loose", "tight"] * 2
    # Three of the nine responses on impact are zeros, which don't count.
    weighted = (6 * results["coverage90_h0"] + 9 * results["coverage90_h1"]) / 15
    np.testing.assert_allclose(results["coverage90"], weighted)
    assert (results["coverage90_h1"][::2].to_numpy() > results["coverage90_h1"][1::2]).all()
    assert "| recursive | three | tight |" in (tmp_path / "summary.md").read_text("utf-8")
    assert_same(jsvar.study(config, tmp_path), results)
    with pytest.raises(jsvar.InputError, match="differs in models"):
        jsvar.study(config | {"models": {"loose": {"shrinkage": 8}}}, tmp_path)
    with pytest.raises(jsvar.InputError, match='model "bad".*no key "lag"'):
        jsvar.study(config | {"models": {"bad": {"lag": 8}}}, tmp_path / "other")
