"""A user's own Dask cluster, with workers in other processes."""

import json
import subprocess
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import jsvar
from jsvar.engine.cluster import cluster
from tests.fixtures.processes import free_port
from tests.runs.test_structural_priors import CONFIG as EQUATIONS

pytestmark = pytest.mark.filterwarnings("ignore:The default prior")
STUDY = {
    "study": {"replications": 4, "draws": 100, "methods": ["sequential"]},
    "designs": {"small": {"variables": 3}},
    "restrictions": {"few": {"shocks": 2, "signs": 4}},
    "model": {"lags": 1, "prior": "flat"},
    "output": {"horizon": 2},
}


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, host="127.0.0.1", **options) as made, Client(made) as client:
        yield client


def assert_same(found, alone):
    assert found.summary["candidates"] == alone.summary["candidates"]
    assert found.summary["warnings"] == alone.summary["warnings"]
    np.testing.assert_allclose(found.irf, alone.irf, rtol=0, atol=1e-8)


def test_a_run_is_the_workers_and_gives_the_same_draws(client, config):
    found = jsvar.run(config, client=client)
    assert_same(found, jsvar.run(config))
    weighed = sum(each["candidates"] for each in found.summary["devices"]["each_process"][1:])
    assert weighed >= found.summary["candidates"] and client.status == "running"
    while client.who_has():  # nothing stays on the workers
        time.sleep(0.05)


def test_equations_give_the_same_draws(client):
    assert_same(jsvar.run(EQUATIONS, client=client), jsvar.run(EQUATIONS))


def test_the_commands_take_an_address_or_a_file(client, config, command, tmp_path):
    (file := tmp_path / "scheduler.json").write_text(
        json.dumps({"address": client.scheduler.address})
    )
    status, _, said = command("run", config, "--out", tmp_path / "out", "--scheduler", file)
    assert status == 0 and "Running on the workers of" in said
    assert_same(jsvar.load(tmp_path / "out"), jsvar.run(config))
    lines = ["[study]", "draws = 100", "[designs.d]", "variables = 3", "[restrictions.r]"]
    lines += ["cholesky = true", "[model]", "lags = 1", 'prior = "flat"']
    (study := tmp_path / "study.toml").write_text("\n".join(lines))
    flags = "--out", tmp_path / "rows", "--scheduler", client.scheduler.address
    assert command("study", study, *flags)[0] == 0
    assert pd.read_csv(tmp_path / "rows/results.csv")["status"].tolist() == ["done"]


def test_a_study_with_a_process_of_one_s_own_gives_the_same_rows(client, tmp_path):
    def process(generator, variables, signs):
        return jsvar.simulate(generator, variables, 60, 1, signs)

    shared, alone = (
        jsvar.study(STUDY, tmp_path / name, process=process, client=each).drop(columns="seconds")
        for name, each in {"shared": client, "alone": None}.items()
    )
    assert (shared["status"] == "done").all()
    pd.testing.assert_frame_equal(shared, alone, rtol=1e-9)


def test_a_backtest_is_the_workers_and_gives_the_same_table(client, config, command, tmp_path):
    flags = "--first", "2008Q4", "--steps", 2, "--scheduler", client.scheduler.address
    status, _, said = command("backtest", config, "--out", tmp_path / "out", *flags)
    assert status == 0 and "Running on the workers of" in said
    shared, alone = (
        jsvar.backtest(config, first="2008Q4", steps=2, client=c) for c in (client, None)
    )
    pd.testing.assert_frame_equal(shared, alone, rtol=1e-9)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/backtest.csv")["crps"], alone["crps"])


def test_variants_are_the_workers_and_are_saved_here(client, config, command, tmp_path):
    variants = {
        "one": {"model.lags": 1},
        "bad": {"model.lags": 70, "model.shrinkage": None, "model.prior": "flat"},
    }
    changes = {f"variants.{name}": own for name, own in variants.items()}
    changes |= {"sampler.draws": 200, "forecast.steps": 2}
    for draws in (200, 300):  # the second goes on from the checkpoints that the first brought back
        with pytest.warns(UserWarning, match='Variant "bad" failed'):
            changes["sampler.draws"] = draws
            found = jsvar.compare(config, tmp_path / "out", changes=changes, client=client)
        alone = jsvar.run(config, changes=changes | variants["one"])
        for result in (found.results["one"], jsvar.load(tmp_path / "out" / "one")):
            assert_same(result, alone)
            assert result.summary["devices"]["threads"] == 1
    assert {"checkpoint.npz", "forecast.csv"} <= {path.name for path in tmp_path.glob("out/one/*")}
    config.write_text(config.read_text() + "[variants]\nsame = {}\n")
    flags = "--out", tmp_path / "other", "--scheduler", client.scheduler.address
    assert command("compare", config, *flags)[0] == 0


def test_a_worker_of_another_version_is_refused_by_name(client, config):
    def claim(version, workers=None):
        client.run(lambda: setattr(__import__("jsvar"), "__version__", version), workers=workers)

    first = next(iter(client.nthreads()))
    try:
        claim("0.0.1", [first])
        with pytest.warns(UserWarning, match=f"at {first} is not used: it has jsvar 0.0.1, not"):
            assert jsvar.run(config, client=client).summary["devices"]["processes"] == 2
        claim("0.0.1")
        with pytest.raises(jsvar.InputError, match="worker .* it has jsvar 0.0.1.*refused too"):
            jsvar.run(config, client=client)
    finally:
        claim(jsvar.__version__)


def test_what_is_no_client_or_no_scheduler_is_refused(client, config, command, monkeypatch):
    with pytest.raises(jsvar.InputError, match=r"get_client\(\)"):
        jsvar.run(config, client=client.cluster)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    for where, why in {
        "absent.json": "no file",
        config: "not a scheduler file",
        "tcp://127.0.0.1:1": "no Dask scheduler answers",
    }.items():
        status, _, said = command("run", config, "--out", config.parent / "o", "--scheduler", where)
        assert status == 2 and why in said and not (config.parent / "o").exists()
    assert (
        "only one kind"
        in command("run", config, "--out", "o", "--scheduler", "a:1", "--distributed")[2]
    )


@pytest.mark.slow
def test_a_worker_that_the_scheduler_can_t_reach_is_refused(config, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=0, **here) as made, Client(made) as client:
        real, told = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
        line = [
            "worker",
            made.scheduler_address,
            "--no-nanny",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        line += ["--listen-address", real, "--contact-address", told]
        worker = subprocess.Popen([sys.executable, "-m", "dask", *line])
        try:
            with pytest.raises(jsvar.InputError, match=f"{told} is not used: the scheduler can't"):
                jsvar.run(config, client=client)
        finally:
            worker.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["y1 > 0"], {"response_prior": lambda d: jax.scipy.stats.norm.logpdf(d.irf[1, 1, 0])}),
        (["y1 > 0", "y2 = 0 at 1"], {}),
        (["y1 > 0", "contribution(y1) is largest in 40"], {}),
        (["y1, y2 > 0"], {"rotation": "conditional"}),
        (["y1, y2 > 0"], {"method": "cmy"}),
        (["y1, y2 > 0"], {"method": "read"}),
        (["maxshare(y1) at 0..4"], {}),
    ],
)
def test_every_kind_of_sampler_travels(client, lines, options, monkeypatch):
    monkeypatch.setattr("jsvar.engine.cluster.rounds.SHARED_REPLAY_SECONDS", 0)
    frame = jsvar.simulate(0, variables=3, lags=1).data
    posterior = jsvar.fit(frame, 1, prior="minnesota", stable=True)
    given = posterior, {"s": lines}
    options = {"horizon": 2, "draws": 3000, **options}
    assert_same(jsvar.identify(*given, client=client, **options), jsvar.identify(*given, **options))


@pytest.mark.slow
def test_the_chains_are_shared_by_a_leader_with_too_few_cores(client, monkeypatch):
    from jsvar.engine.cluster import pool

    frame, by, real = jsvar.simulate(0, variables=3, lags=1).data, [], pool.Pool._settle
    keys = {"prior": "minnesota", "errors": "t", "volatility": "stochastic"}

    def settle(self, task, lane, *others, **named):
        by.append((task.function.__name__, bool(lane.member)))
        real(self, task, lane, *others, **named)

    monkeypatch.setattr(pool.Pool, "_settle", settle)
    alone = None
    for each in (None, client, client):  # the workers have compiled by the last
        posterior = jsvar.fit(frame, 1, **keys)
        found = jsvar.identify(posterior, {"s": ["y1 > 0"]}, draws=5000, devices=1, client=each)
        alone = alone or found
        assert_same(found, alone)
    assert {("sweeps", True), ("sweeps", False)} <= {*by}
