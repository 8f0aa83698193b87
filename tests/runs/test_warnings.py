"""The warnings that a result carries, and advice that leads to a run."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import InputError
from jsvar.backend.precision import float64
from jsvar.cli import main
from jsvar.data import as_table
from jsvar.restrictions import build_scheme
from jsvar.runs import run as runs
from jsvar.runs import warnings as told
from jsvar.targets.basis import lay_out
from jsvar.targets.rows import zeros_of
from jsvar.targets.weights.jacobian import jacobian_of
from tests.samplers import support

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CONFIG = """
[data]
path = "d.csv"
[model]
lags = 1
shrinkage = { own = 0.1, cross = 0.01 }
[shocks]
s = ["a, b > 0"]
[sampler]
draws = 50
"""


def said(result, words):
    return [text for text in result.summary["warnings"] if words in text]


@pytest.fixture
def config(tmp_path):
    support.series(2).to_csv(tmp_path / "d.csv", index_label="date")
    (path := tmp_path / "model.toml").write_text(CONFIG)
    return path


def test_skipped_figures_are_a_warning_in_run_and_in_the_result(config, tmp_path, capsys):
    with (tmp_path / "d.csv").open("a") as stream:
        stream.write("nowcast,1.5,2.5\n")
    assert main(["run", str(config), "--out", str(tmp_path / "out")]) == 0
    assert "nowcast" in "".join(capsys.readouterr())
    assert said(jsvar.load(tmp_path / "out"), "nowcast")
    with pytest.warns(UserWarning, match="nowcast"):
        jsvar.run(config)


@pytest.mark.parametrize("mark", ["n/a", "N/A", "n.a."])
@pytest.mark.parametrize("title", ["Remarks", "", "what it does"])
def test_a_table_of_signs_with_remarks(config, tmp_path, title, mark):
    rows = [f"variable,{title},t", f"a,as in the paper,{mark}", "b,not on impact; see p. 3,-"]
    (signs := tmp_path / "signs.csv").write_text("\n".join(rows))
    with pytest.warns(UserWarning, match="holds remarks"):
        assert jsvar.shocks_from_table(signs) == {"t": ["b < 0"]}
    config.write_text(CONFIG.replace("[shocks]", '[shocks]\ntable = { path = "signs.csv" }'))
    assert said(jsvar.run(config), "holds remarks")
    table = pd.read_csv(signs, index_col=0)
    assert said(jsvar.identify(jsvar.fit(support.series(2), 1), table, draws=50), "holds remarks")


@pytest.mark.parametrize("cells", [["positive", "negative"], ["+", "rises a lot"], ["> 0", "< 0"]])
def test_miswritten_signs_are_not_remarks(cells):
    with pytest.raises(InputError, match="is not a sign"):
        jsvar.shocks_from_table(pd.DataFrame({"s": ["+", "+"], "t": cells}, ["a", "b"]))


@pytest.mark.slow
def test_a_long_run_that_does_not_exist():
    steps = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 2)), columns=["a", "b"])
    shocks = {"s": ["longrun(a) = 0", "b > 0"]}
    walks, changes = (jsvar.fit(frame, 1, prior="flat") for frame in (steps.cumsum(), steps))
    assert said(jsvar.identify(walks, shocks, draws=200), "root near or above 1")
    assert not said(jsvar.identify(changes, shocks, draws=200), "root near")
    assert not said(jsvar.identify(walks, {"s": ["b > 0"]}, draws=200), "root near")


def test_the_zero_weights_shift_is_that_from_cholesky():
    names, rng = list("abcdef"), np.random.default_rng(0)
    recursive = {
        f"s{j}": [f"{v} > 0", *(f"{u} = 0" for u in names[:j])] for j, v in enumerate(names)
    }
    posterior = jsvar.fit(pd.DataFrame(rng.normal(size=(50, 6)), columns=names), 1, prior="flat")
    result = jsvar.identify(posterior, recursive, draws=2000, horizon=0)
    plain = jsvar.identify(posterior, {"s": ["a > 0"]}, draws=8000, horizon=0)
    lower = np.tril_indices(6)
    ours, theirs = (
        result.impact.values[:, *lower],
        np.linalg.cholesky(plain.sigma.values)[:, *lower],
    )
    shift = np.abs((ours.mean(0) - theirs.mean(0)) / ours.std(0)).max()
    stated = float(re.search(r"up to ([\d.]+) s.d.", said(result, "zero restrictions")[0])[1])
    assert shift > 0.4 and abs(stated - shift) < 4 * np.sqrt(2 / 1800 + 1 / 7200)
    long = jsvar.fit(pd.DataFrame(rng.normal(size=(3000, 6)), columns=names), 1, prior="flat")
    assert not said(jsvar.identify(long, recursive, horizon=0), "zero restrictions")


@pytest.mark.parametrize(
    "zero",
    ["c = 0 at 3", *(pytest.param(z, marks=pytest.mark.slow) for z in ("c = 2 * d", "a0(c) = 0"))],
)
def test_the_zero_weight_in_numpy_is_the_samplers(zero):
    shocks = {"s": ["a > 0", "b = 0", zero], "t": ["b > 0", "a = 0"]}
    draws = jsvar.identify(jsvar.fit(support.series(4), 2), shocks, draws=50)._draws
    scheme = build_scheme(shocks, draws.variables)
    layout = lay_out(scheme, 2, None)
    jacobian = jacobian_of(scheme, zeros_of(scheme, layout))
    arrays = jacobian, layout.basis, draws.impact, draws.coefficients, None
    with float64():
        expected = told._log_volumes(*arrays)
    found = told.log_volumes(scheme, draws, np.arange(50))
    np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_timeout_with_every_candidate_admissible_blames_the_weights(monkeypatch):
    def brief(pool, workers, store, *_):
        store.add(workers.weigh(np.arange(256, dtype=np.uint64)), 256)
        return "time"

    monkeypatch.setattr(runs.search, "search", brief)
    posterior, shocks = jsvar.fit(support.series(2), 1), {"s": ["a > 0"]}
    options = {"method": "sequential", "horizon": 0}
    uneven = jsvar.identify(
        posterior, shocks, response_prior=lambda d: 80 * d.impact[1, 0], **options
    )
    (message,) = said(uneven, "Stopped")
    assert "weights are uneven" in message and "flatter response_prior" in message
    assert "looser" not in message
    assert said(jsvar.identify(posterior, shocks, **options), "Time is all that is lacking")


def test_overwrite_replaces_a_checkpoint_that_cannot_be_replayed(config, tmp_path, monkeypatch):
    jsvar.run(config, out := tmp_path / "out")
    monkeypatch.setattr("jsvar.engine.workers.Workers.reproduces", lambda *_: [False])
    with pytest.raises(InputError, match="come out differently.*overwrite=True"):
        jsvar.run(config, out, draws=80)
    assert jsvar.run(config, out, draws=80, overwrite=True).summary["draws"] == 80


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("format1/checkpoints/exogenous", "keeps the prior"),
        pytest.param("format2/checkpoints/wide-rwz", "keeps the sampler", marks=pytest.mark.slow),
    ],
)
def test_a_run_that_keeps_a_corrected_fault_says_so(tmp_path, name, words):
    old = Path(__file__).parents[1] / "release" / name
    shutil.copy(old / "checkpoint.npz", tmp_path)
    for draws in (None, None, 80):  # resumed, finished, and extended from today's format
        assert len(said(jsvar.run(old / "model.toml", tmp_path, draws=draws), words)) == 1
    assert not said(jsvar.run(old / "model.toml"), words)


@pytest.mark.parametrize("number", ["9" * 5000, "0x" + "f" * 5000])
def test_a_number_of_thousands_of_digits(config, number):
    config.write_text(CONFIG.replace("lags = 1", f"lags = {number}"))
    with pytest.raises(InputError, match="line 5: a number has more than the limit"):
        jsvar.run(config)
    for key in ("lags", "intercept_variance"):
        with pytest.raises(InputError, match=key):
            jsvar.fit(support.series(2), **{"lags": 1, key: 10**5000})


@pytest.mark.parametrize(
    ("text", "hint"),
    [("sum", "write cum"), ("mum", "Known: "), ("cumsum", 'mean "cum"'), ("fedv", 'mean "fevd"')],
)
def test_a_suggested_function_means_the_same(text, hint):
    with pytest.raises(InputError, match=hint):
        build_scheme({"s": [f"{text}(a) > 0 at 4"]}, ["a", "b"])


FAULTY = {
    "hole": lambda f: f.mask(f == f.iloc[7, 0]),
    "hole, newest first": lambda f: f.mask(f == f.iloc[7, 0])[::-1].reset_index(),
    "lost row": lambda f: f.drop(f.index[25]),
    "text": lambda f: f.assign(area="US"),
    "other dates": lambda f: f.reset_index().assign(released=f.index + 1),
    "labels": lambda f: f.set_axis([f"wave {i}" for i in range(len(f))]),
    "labels in a column": lambda f: f.reset_index(drop=True).assign(date="some day"),
    "dropped rows": lambda f: f.reset_index(drop=True).drop(7),
    "counting down": lambda f: f.reset_index(drop=True).assign(t=range(len(f), 0, -1)),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_advice_on_a_dataframe_is_python_that_works(fault):
    frame = FAULTY[fault](support.series(2))
    with pytest.raises(InputError) as caught:
        jsvar.fit(frame, 1)
    message = str(caught.value)
    assert not re.search(r"\[data\]|\bfile|start =|end =", message)
    code = re.search(r"frame(?:\.\w+|\[.*?\]|\(.*?\))+", message)[0]
    assert list(as_table(eval(code)).frame) == ["a", "b"]
