"""The names, arguments, keys, flags and columns of each release. Later ones may only add to them.

The first tables are of release 67bff35, and those named LATER of what 6029486 added. Config keys
are held by the stored configs, which use them all and which test_stored.py runs.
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
import openpyxl
import pandas as pd
import pytest

import jsvar
from tests.release import record

FORMAT1, FORMAT2 = (Path(__file__).with_name(name) for name in ("format1", "format2"))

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

LATER_FUNCTIONS = {
    "build_sampler": "posterior, shocks, *, rotation=None",
    "identify": "posterior, shocks, *, rotation=None, cumulate=False, scale=None, devices=None",
    "run": "config, out=None, *, devices=None",
    "simulate": FUNCTIONS["simulate"] + ", instrument=None",
}
PARTS = "change=None, groups=None, since=None"
LATER_METHODS = {
    "responses": "*, hold=None, joint=None",
    "history": f"*, {PARTS}",
    "forecast": "steps, *, reweight=False",
    "plausibility": f"{SCENARIO}, reweight=False, {TABLE}",
    "bounds": "*, shocks=None, variables=None, horizon=None, credibility=0.68, cumulate=False, "
    "draws=False",
    "exogenous_responses": "*, regressors=None, variables=None, horizon=None, cumulate=False, "
    f"joint=None, {TABLE}",
    "plot_irf": "shocks=None, variables=None, *, hold=None, joint=None",
    "plot_exogenous_responses": "regressors=None, variables=None, *, horizon=None, "
    "cumulate=False, joint=None, bands=(0.68, 0.9)",
    "plot_bounds": "shocks=None, variables=None, *, horizon=None, credibility=0.68, cumulate=False",
    "plot_history": f"*, {PARTS}",
    "plot_forecast": "steps, *, reweight=False",
    "plot_plausibility": f"{SCENARIO}, reweight=False",
    "to_excel": "path, overwrite=False",
}
LATER_FILE_KEYS = "where series values names first"
LATER_MODEL_KEYS = {
    "model": "instruments pandemic foreign constant stable",
    "sampler": "rotation",
    "output": "cumulate scale",
}
LATER_COMMANDS = {
    "": "export doctor",
    "run": "--platform {cpu gpu}",
    "export": "DIR --overwrite",
    "study": "--platform",
    "doctor": "--platform",
}
RESPONSE = f"variable horizon {STATISTICS}"
LATER_ANALYSES = [
    ("exogenous_responses", {}, f"regressor {RESPONSE}", "draw horizon variable regressor"),
    ("exogenous_responses", {"joint": 0.68}, f"regressor {RESPONSE} lower upper", None),
    ("responses", {"joint": 0.68}, f"shock {RESPONSE} lower upper", None),
    ("plausibility", record.SCENARIO, f"measure {STATISTICS} ess", "draw measure"),
    ("forecast", record.SCENARIO, f"variable date step {STATISTICS} ess", "draw date variable"),
    (
        "bounds",
        {},
        "shock variable horizon lower_mean upper_mean robust_lower robust_upper",
        "draw end horizon variable shock",
    ),
]
MEASURES = ["distance", "largest_shock", "q"]
SHEETS = "model, restrictions, diagnostics, responses, exogenous responses, variance shares, "
SHEETS += "shocks, history"
RELEASES = pytest.mark.parametrize("root", [FORMAT1, FORMAT2], ids=lambda root: root.name)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_takes(function, arguments):
    """Every call that fits the released arguments still fits, and means the same."""
    released = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    today = inspect.signature(function).parameters
    for name, old in released.items():
        assert old.default is old.empty or (name, today[name].default) == (name, old.default)
        assert today[name].kind in (old.kind, old.POSITIONAL_OR_KEYWORD), name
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


@pytest.mark.parametrize(("name", "arguments"), [*FUNCTIONS.items(), *LATER_FUNCTIONS.items()])
def test_a_function_takes_its_arguments(name, arguments):
    assert_takes(getattr(jsvar, name), arguments)


@pytest.mark.parametrize(("name", "arguments"), [*METHODS.items(), *LATER_METHODS.items()])
def test_a_method_of_the_result_takes_its_arguments(result, name, arguments):
    assert_takes(getattr(result, name), arguments)


@RELEASES
def test_fit_takes_every_key_of_the_model(root):
    model = tomllib.loads((root / "result" / "model.toml").read_text("utf-8"))["model"]
    columns = ["gdp", "cpi", "rate", *model["exogenous"], *model.get("instruments", [])]
    frame = pd.read_csv(root / "data.csv", index_col="date")[columns]
    assert jsvar.fit(frame, **model).variables == ("gdp", "cpi", "rate")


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


def test_the_later_stored_configs_use_every_later_key():
    model, study = (
        tomllib.loads((FORMAT2 / name).read_text("utf-8"))
        for name in ("result/model.toml", "study/study.toml")
    )
    assert all(set(keys.split()) <= set(model[name]) for name, keys in LATER_MODEL_KEYS.items())
    assert set(LATER_FILE_KEYS.split()) <= {key for entry in model["data"]["path"] for key in entry}
    assert "rotation" in study["study"] and "instrument" in study["designs"]["small"]


@pytest.mark.parametrize(("name", "flags"), [*COMMANDS.items(), *LATER_COMMANDS.items()])
def test_a_command_has_its_flags(name, flags):
    line = [sys.executable, "-m", "jsvar", *name.split(), "--help"]
    printed = subprocess.check_output(line, text=True, env=os.environ | {"COLUMNS": "200"})
    assert set(flags.split()) <= set(re.split(r"[\s,]+", printed))


@pytest.mark.parametrize(("name", "options", "columns", "axes"), LATER_ANALYSES)
def test_a_later_analysis_has_its_columns_and_axes(name, options, columns, axes):
    analysis = getattr(jsvar.load(FORMAT2 / "result" / "out"), name)
    assert list(analysis(**options)) == columns.split()
    assert not axes or list(analysis(**options, draws=True).dims) == axes.split()
    assert name != "plausibility" or list(analysis(**options)["measure"]) == MEASURES


def test_the_workbook_has_its_sheets(command, tmp_path):
    out = shutil.copytree(FORMAT2 / "result" / "out", tmp_path / "out")
    assert command("export", out)[0] == 0
    assert set(SHEETS.split(", ")) <= set(openpyxl.load_workbook(out / "results.xlsx").sheetnames)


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
        if key == "instruments":
            names |= {(key, "stage", inner) for stage in value.values() for inner in stage}
    with h5py.File(folder / "draws.nc") as file:
        names |= {("attribute", name) for name in file.attrs if not name.startswith("_")}
        for name, array in file.items():
            names.add((name, *(axis[0].name for axis in array.dims if len(axis))))
    return names


@RELEASES
def test_a_new_run_writes_every_name_that_the_release_wrote(root, tmp_path):
    jsvar.run(root / "result" / "model.toml", tmp_path)
    assert outline(root / "result" / "out") <= outline(tmp_path)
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


@pytest.mark.parametrize(
    ("root", "stems"),
    [
        pytest.param(FORMAT1, "irf-1-supply irf-2-demand fevd history", marks=pytest.mark.slow),
        (FORMAT2, "irf-1-supply exogenous-1-money fevd history volatility"),
    ],
)
def test_the_report_has_its_files(root, stems, tmp_path):
    out = shutil.copytree(root / "result" / "out", tmp_path / "out")
    line = [sys.executable, "-m", "jsvar", "report", out]
    subprocess.run(line, check=True, env=os.environ | {"XDG_CACHE_HOME": str(tmp_path)})
    names = [f"figures/{stem}.{kind}" for stem in stems.split() for kind in ("pdf", "png", "svg")]
    assert [name for name in ("report.html", *names) if not (out / name).exists()] == []
