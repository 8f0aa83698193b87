"""The names, arguments, flags and columns of release 67bff35. Later ones may only add to them.

Its config keys are held by the two configs of test_stored.py that use them all.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import jax
import numpy as np
import pandas as pd
import pytest

import jsvar

FORMAT1 = Path(__file__).with_name("format1")

FUNCTIONS = {
    "admissibility_table": "impact, restrictions",
    "assign_columns": "key, table",
    "build_sampler": "posterior, shocks, *, method='auto', seed=0",
    "fit": "frame, lags, **model",
    "from_draws": "sigma, coefficients, *, variables, data=None",
    "haar_rotation": "key, n",
    "identify": "posterior, shocks, *, method='auto', draws=1000, seed=0, max_seconds=3600, "
    "horizon=36, response_prior=None, progress=None",
    "impulse_responses": "coefficients, impact, horizon, lags=None",
    "load": "folder",
    "run": "config, out=None, *, data=None, method=None, draws=None, seed=None, max_seconds=None, "
    "overwrite=False, progress=None",
    "shocks_from_table": "table, *, zero=None, sheet=None, variables=None",
    "simulate": "seed, variables, periods=200, lags=5, signs=None",
    "study": "config, out, *, process=jsvar.simulate, max_seconds=None, progress=None",
}
CLASSES = ["InputError", "Posterior", "Result"]

TABLE = "quantiles=(0.05, 0.16, 0.5, 0.84, 0.95), draws=False"
SCENARIO = "steps, *, variables=None, exogenous=None, conditions=None, driven_by=None, seed=0"
METHODS = {
    "responses": "*, shocks=None, variables=None, horizon=None, cumulate=False, scale=None, "
    + TABLE,
    "median_target": "*, shocks=None, variables=None, horizon=None, draws=False",
    "fevd": f"*, variables=None, horizon=None, {TABLE}",
    "structural_shocks": f"*, shocks=None, {TABLE}",
    "history": f"*, variables=None, {TABLE}",
    "probability": "statements, *, shock=None, draws=False",
    "forecast": f"{SCENARIO}, {TABLE}",
    "plot_irf": "shocks=None, variables=None, *, horizon=None, cumulate=False, scale=None, "
    "bands=(0.68, 0.9), compare=None, label='this result'",
    "plot_fevd": "*, variables=None, horizon=None",
    "plot_history": "*, variables=None, start=None, end=None, statistic=None",
    "plot_forecast": f"{SCENARIO}, bands=(0.68, 0.9), past=None",
    "save": "folder, overwrite=False",
}

FILE_KEYS = "path sheet header dates decimal encoding missing transform"
MODEL_KEYS = {
    "data": f"{FILE_KEYS} variables start end frequency",
    "model": "lags prior random_walk shrinkage scale intercept_variance sum_of_coefficients "
    "single_unit_root exogenous trend seasonal exclude",
    "shocks": "table",
    "sampler": "method draws seed max_seconds",
    "output": "horizon",
}
STUDY_KEYS = {
    "study": "methods replications draws max_seconds seed",
    "designs": "",
    "restrictions": "",
    "model": "lags",
    "output": "horizon",
}

COMMANDS = {
    "": "--version init check run report study",
    "init": "[DIR]",
    "check": "CONFIG --data",
    "run": "CONFIG --data --out --method --draws --seed --max-seconds --devices --overwrite "
    "--distributed --coordinator --num-processes --process-id auto sequential cmy rwz read "
    "cmy-unweighted",
    "report": "DIR",
    "study": "CONFIG --out --max-seconds",
}

STATISTICS = "mean sd q05 q16 q50 q84 q95"
FUTURE = {"steps": 2, "exogenous": pd.DataFrame({"oil": [0.0, 0.1]})}
# A call's options, its table's columns, and the axes of its draws.
ANALYSES = {
    "responses": ({}, f"shock variable horizon {STATISTICS}", "draw horizon variable shock"),
    "fevd": ({}, f"shock variable horizon {STATISTICS}", "draw horizon variable shock"),
    "structural_shocks": ({}, f"shock date used {STATISTICS}", "draw date shock"),
    "history": ({}, f"variable part date used {STATISTICS}", "draw date variable part"),
    "forecast": (FUTURE, f"variable date step {STATISTICS}", "draw date variable"),
    "median_target": ({}, "shock variable horizon draw response", "horizon variable shock"),
    "probability": (
        {"statements": "supply.gdp > 1"},
        "statement probability se",
        "draw statement",
    ),
}
ARRAYS = {
    "irf": "draw horizon variable shock",
    "impact": "draw variable shock",
    "sigma": "draw variable variable2",
    "coefficients": "draw regressor variable",
}


def assert_takes(function, arguments):
    """Every call that fits the released arguments still fits, and means the same."""
    released = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    today = inspect.signature(function).parameters
    for name, old in released.items():
        assert (name, today[name].kind, today[name].default) == (name, old.kind, old.default)
        if old.kind == old.POSITIONAL_OR_KEYWORD:
            assert list(today).index(name) == list(released).index(name), name
    added = [new for name, new in today.items() if name not in released]
    assert [new.name for new in added if new.default is new.empty] == []


@pytest.fixture(scope="module")
def result():
    return jsvar.load(FORMAT1 / "result" / "out")


@pytest.fixture(scope="module")
def posterior():
    frame = pd.read_csv(FORMAT1 / "data.csv", index_col="date")[["gdp", "cpi", "rate"]]
    return jsvar.fit(frame, 2, shrinkage={"own": 0.3, "cross": 0.05})


def test_the_exported_names():
    assert {*FUNCTIONS, *CLASSES} <= set(jsvar.__all__) <= set(dir(jsvar))
    assert all(inspect.isclass(getattr(jsvar, name)) for name in CLASSES)
    assert issubclass(jsvar.InputError, ValueError)
    assert re.match(r"\d+\.\d+\.\d+", jsvar.__version__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_its_arguments(name):
    assert_takes(getattr(jsvar, name), FUNCTIONS[name])


@pytest.mark.parametrize("name", METHODS)
def test_a_method_of_the_result_takes_its_arguments(result, name):
    assert_takes(getattr(result, name), METHODS[name])


def test_the_attributes_of_a_posterior(posterior):
    assert isinstance(posterior, jsvar.Posterior)
    assert (posterior.variables, posterior.lags) == (("gdp", "cpi", "rate"), 2)
    assert posterior.shrinkage == {"own": 0.3, "cross": 0.05}
    assert posterior.log_marginal_likelihood == pytest.approx(-294.9385245, abs=1e-6)


def test_the_fields_of_what_is_returned(posterior):
    key = jax.random.key(0)
    sampler = jsvar.build_sampler(posterior, {"s": ["gdp > 0"]}, method="rwz")
    assert jax.eval_shape(sampler, key)._fields == ("impact", "log_weight")
    assert jax.eval_shape(sampler.full, key)._fields == ("impact", "coefficients", "log_weight")
    assignment = jax.eval_shape(jsvar.assign_columns, key, np.ones((1, 2), int))
    assert assignment._fields == ("columns", "signs", "log_count")
    assert jsvar.simulate(0, 2, 20, 1)._fields == ("data", "impact", "coefficients")


def test_the_draw_that_a_prior_on_responses_sees(posterior):
    shapes = {}

    def prior(draw):
        shapes.update({name: getattr(draw, name).shape for name in ARRAYS})
        return draw.impact  # refused, so nothing is sampled

    with pytest.raises(jsvar.InputError, match="one real number"):
        jsvar.identify(posterior, {"s": ["gdp > 0"]}, horizon=4, response_prior=prior)
    assert shapes == {"irf": (5, 3, 1), "impact": (3, 1), "sigma": (3, 3), "coefficients": (7, 3)}


def test_the_stored_configs_use_every_key():
    model, study = (
        tomllib.loads((FORMAT1 / name).read_text("utf-8"))
        for name in ("result/model.toml", "study/study.toml")
    )
    for config, keys in ((model, MODEL_KEYS), (study, STUDY_KEYS)):
        assert all(set(names.split()) <= set(config[section]) for section, names in keys.items())
    assert {key for entry in model["data"]["path"] for key in entry} == set(FILE_KEYS.split())
    assert set(model["shocks"]["table"]) == {"path", "sheet", "zero"}
    assert set(study["designs"]["small"]) == {"variables", "periods", "lags"}
    assert set(study["restrictions"]["generated"]) == {"shocks", "signs", "rankings", "later_signs"}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_has_its_flags(command):
    line = [sys.executable, "-m", "jsvar", *command.split(), "--help"]
    printed = subprocess.check_output(line, text=True, env=os.environ | {"COLUMNS": "200"})
    assert set(COMMANDS[command].split()) <= set(re.split(r"[\s,]+", printed))


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_has_its_columns_and_axes(result, name):
    options, columns, axes = ANALYSES[name]
    assert list(getattr(result, name)(**options)) == columns.split()
    assert list(getattr(result, name)(**options, draws=True).dims) == axes.split()


def test_the_labels_of_a_result(result):
    assert {name: " ".join(getattr(result, name).dims) for name in ARRAYS} == ARRAYS
    terms = ["oil", "trend", "quarter_2", "quarter_3", "quarter_4"]
    lagged = ["gdp(-1)", "cpi(-1)", "rate(-1)"]
    assert list(result.coefficients["regressor"]) == ["intercept", *lagged, *terms]
    parts = ["supply", "demand", "other shocks", "initial conditions", "intercept", *terms]
    assert list(result.history()["part"].unique()) == parts
    assert list(result.responses(quantiles=[0.025, 0.975]))[-2:] == ["q02.5", "q97.5"]
    both = result.probability(["gdp > 1", "rate > 0"], shock="supply")
    assert both["statement"].iloc[-1] == "all together"


def outline(folder):
    """Every name in a run's three files."""
    names = {("irf.csv", *pd.read_csv(folder / "irf.csv"))}
    for key, value in json.loads((folder / "summary.json").read_text()).items():
        names |= {(key, inner) for inner in (value if isinstance(value, dict) else [None])}
    with h5py.File(folder / "draws.nc") as file:
        names |= {("attribute", name) for name in file.attrs if not name.startswith("_")}
        for name, array in file.items():
            names.add((name, *(axis[0].name for axis in array.dims if len(axis))))
    return names


def test_a_new_run_writes_every_name_that_the_release_wrote(tmp_path):
    jsvar.run(FORMAT1 / "result" / "model.toml", tmp_path)
    assert outline(FORMAT1 / "result" / "out") <= outline(tmp_path)
    assert (tmp_path / "checkpoint.npz").exists()


def test_a_study_writes_every_file_and_column_that_the_release_wrote(tmp_path):
    config = tomllib.loads((FORMAT1 / "study" / "study.toml").read_text("utf-8"))
    config["study"] |= {"methods": ["rwz"], "replications": 1}
    del config["restrictions"]["generated"]
    results, stored = jsvar.study(config, tmp_path), FORMAT1 / "study" / "out"
    assert {path.name for path in stored.iterdir()} <= {path.name for path in tmp_path.iterdir()}
    columns = list(pd.read_csv(stored / "results.csv"))
    assert list(results) == list(pd.read_csv(tmp_path / "results.csv"))
    assert list(results)[: len(columns)] == columns


def test_the_report_has_its_files(tmp_path):
    out = shutil.copytree(FORMAT1 / "result" / "out", tmp_path / "out")
    line = [sys.executable, "-m", "jsvar", "report", out]
    subprocess.run(line, check=True, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)})
    stems = ("irf-1-supply", "irf-2-demand", "fevd", "history")
    names = [f"figures/{stem}.{kind}" for stem in stems for kind in ("pdf", "png", "svg")]
    assert [name for name in ("report.html", *names) if not (out / name).exists()] == []
