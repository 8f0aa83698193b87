"""A model is a value: it is made, changed, checked and taken from a result without a file."""

import copy
import dataclasses
import json
import pickle
import shutil
import threading
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.runs.model import read_model
from jsvar.runs.run import run
from jsvar.runs.spec import Spec
from jsvar.support.events import Progress, Stage
from tests.samplers import support

RELEASE = Path(__file__).parents[1] / "release"
SIGNS = {"s": ["a > 0", "b < 0"]}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def config(config):
    config.write_text(config.read_text().replace("draws = 3000", "draws = 50"))
    return config


@pytest.fixture
def sections(config, monkeypatch):
    monkeypatch.chdir(config.parent)
    return tomllib.loads(config.read_text())


def assert_same(first, second):
    np.testing.assert_allclose(first.irf, second.irf, rtol=0, atol=1e-10)
    pd.testing.assert_frame_equal(first.data, second.data)


def test_a_dict_is_the_same_run_as_its_file(config, sections, tmp_path):
    before = copy.deepcopy(sections)
    result = jsvar.run(sections, tmp_path / "out")
    assert (
        sections == before and result.summary["checksum"] == jsvar.run(config).summary["checksum"]
    )
    assert jsvar.run(config, tmp_path / "out").summary == result.summary  # known as the same
    assert (result.variables, result.shocks) == (("gdp", "prices", "tbill"), ("supply", "demand"))


@pytest.mark.parametrize(
    ("changes", "old", "new"),
    [
        ({"model.lags": 1}, "lags = 2", "lags = 1"),
        ({"model.shrinkage": None, "model.prior": "flat"}, "shrinkage = {", 'prior = "flat" # '),
        ({"data.start": None}, 'start = "1985Q1"', ""),
        ({"shocks.supply": ["gdp < 0"]}, '"gdp > 0", "prices < 0"', '"gdp < 0"'),
        ({"shocks.supply": None}, "supply =", "# "),
        ({"shocks.new": ["tbill < 0"]}, "[sampler]", 'new = ["tbill < 0"]\n[sampler]'),
        ({"sampler.seed": 4, "model.pandemic": None}, "draws = 50", "draws = 50\nseed = 4"),
    ],
)
def test_a_change_is_the_same_as_an_edit(config, changes, old, new):
    changed = jsvar.run(config, changes=changes)
    assert old in config.read_text()
    config.write_text(config.read_text().replace(old, new))
    assert changed.summary["checksum"] == jsvar.run(config).summary["checksum"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lags": 1}, 'such as "model.lags"'),
        ({"model": {"lags": 1}}, 'a section and one of its keys, such as "model.lags"'),
        ({"modle.lags": 1}, 'no section "modle". Did you mean "model"'),
        ({"model.pandemc": None}, 'no key "pandemc". Did you mean "pandemic"'),
        ({"shocks.suply": None}, 'Did you mean "supply"'),
        ({"model.shrinkage": {"own": 0.1}}, "takes two numbers"),  # replaced whole, not merged
        ({"model.shrinkage.own": 0.1}, 'replaces "model.shrinkage" whole'),
        ({"model.lags": None}, "needs lags"),
        (["model.lags"], "changes must be a dict"),
    ],
)
def test_a_bad_change_is_refused(config, changes, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.run(config, changes=changes)


def test_a_dataframe_stands_in_for_the_file(config, sections):
    expected, raw = jsvar.run(config), pd.read_csv("us_macro.csv")
    assert_same(jsvar.run(config, data=raw), expected)
    assert_same(jsvar.run(config, data=raw.set_index("date")), expected)
    assert_same(jsvar.run(config, changes={"data.path": raw}), expected)
    own = pd.DataFrame(expected.data.to_dict())  # the model's variables, with no mark on them
    assert_same(jsvar.run(config, data=own), expected)
    assert_same(jsvar.run(sections | {"data": own}), expected)
    assert_same(
        jsvar.run({key: sections[key] for key in sections if key != "data"}, data=own), expected
    )
    with pytest.raises(jsvar.InputError, match='no column "realgdp" in DataFrame'):
        jsvar.run(config, data=own[["gdp", "tbill"]])
    with pytest.raises(jsvar.InputError, match="a file's path or a DataFrame, not ndarray"):
        jsvar.run(config, data=own.to_numpy())


def test_a_dataframe_is_transformed_as_its_file_is_or_a_warning_says_not():
    raw = support.series(2, 50) + 20
    data = {"path": raw, "variables": {"a": "100 * log(a)", "b": "diff (b)"}}
    config = {"data": data, "model": {"lags": 1, "prior": "flat"}, "shocks": SIGNS}
    result = jsvar.run(config, draws=20)
    np.testing.assert_allclose(result.data["a"], 100 * np.log(raw["a"][1:]))
    assert not result.summary["warnings"]
    data["variables"]["b"] = "diff(absent)"
    [said] = (guessed := jsvar.run(config, draws=20)).summary["warnings"]
    assert 'not "absent", so it is taken as already transformed' in said
    told = jsvar.run(config, draws=20, changes=json.loads(said.partition("changes=")[2][:-1]))
    assert_same(told, guessed)
    assert not told.summary["warnings"]


@pytest.mark.parametrize(
    "changes",
    [
        {"data.variables": {"a": "diff(log(a))", "b": "2 * c"}},
        {"data.variables": {"a": "a", "b": "2 * c"}},
        {"data.variables": {"a": "log(a)", "b": "3 * c"}},
        {"data.end": None},
    ],
)
def test_a_change_that_needs_the_original_data_asks_for_them(changes):
    raw = support.series(3, 50) + 20
    data = {"path": raw, "variables": {"a": "log(a)", "b": "2 * c"}, "end": pd.Period("2000Q1")}
    config = {"data": data, "model": {"lags": 1, "prior": "flat"}, "shocks": SIGNS}
    taken = jsvar.run(config, draws=20).config
    with pytest.raises(jsvar.InputError, match="original file or DataFrame as data="):
        jsvar.run(taken, changes=changes)
    assert_same(
        jsvar.run(taken, changes=changes, data=raw), jsvar.run(config, changes=changes, draws=20)
    )


def test_a_dict_with_a_dataframe_is_fit_and_identify(tmp_path):
    frame, model = support.series(4, 50), {"lags": 2, "exogenous": ["c"], "trend": True}
    expected = jsvar.identify(jsvar.fit(frame, **model), SIGNS, draws=50)
    config = {"data": frame, "model": model, "shocks": SIGNS}
    assert_same(jsvar.run(config, tmp_path, draws=50), expected)
    assert_same(jsvar.run(expected.config), expected)
    assert_same(
        jsvar.run(config | {"shocks": pd.DataFrame({"s": [1, -1]}, ["a", "b"])}, draws=50), expected
    )
    assert list(expected.data) == ["a", "b", "d", "c"]
    with pytest.raises(jsvar.InputError, match="differs in data"):
        jsvar.run(config, tmp_path, data=frame + 1, draws=50)


def test_a_result_s_config_needs_no_file_and_transforms_nothing_twice(tmp_path, monkeypatch):
    (support.series(2, 50) + 20).to_csv(path := tmp_path / "d.csv", index_label="date")
    data = {"path": str(path), "variables": {"a": "100 * diff(log(a))", "b": "2 * b"}}
    config = {
        "data": data,
        "model": {"lags": 1},
        "shocks": SIGNS,
        "sampler": {"max_seconds": np.inf},
    }
    result = jsvar.run(config, tmp_path / "out", draws=50)
    assert_same(jsvar.run(result.config, data=path), result)
    path.unlink()
    for each in (result, jsvar.load(tmp_path / "out")):
        assert_same(jsvar.run(each.config), result)
        assert_same(jsvar.run(config, data=each.data, draws=50), result)
        assert each.config["sampler"]["max_seconds"] == np.inf
    later = jsvar.run(result.config, changes={"data.start": "1993Q1"})
    pd.testing.assert_frame_equal(later.data, result.data.loc["1993Q1":])
    result.config["model"]["lags"], frame = 9, result.data
    frame.iloc[0] = 0
    assert result.config["model"]["lags"] == 1 and result.data.iloc[0].all()


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(50),
        pd.bdate_range("2020-01-01", periods=51).delete(10),
        pd.period_range("2020-01-01", periods=50, freq="W-FRI"),
        pd.period_range("1960", periods=50, freq="Y"),
    ],
    ids=["numbered", "daily", "weekly", "annual"],
)
def test_dates_keep_their_meaning_in_a_result_s_config(index):
    frame = support.series(2, 50).set_axis(index)
    frame.iloc[:3, 0] = np.nan  # which is trimmed, so rows are numbered from 4
    result = jsvar.identify(jsvar.fit(frame, 1, prior="flat"), SIGNS, draws=50)
    assert_same(jsvar.run(result.config), result)


@pytest.mark.parametrize("name", ["format1", pytest.param("format2", marks=pytest.mark.slow)])
def test_a_released_result_s_config_runs_to_its_draws(name):
    stored = jsvar.load(RELEASE / name / "result" / "out")
    again = jsvar.run(stored.config)
    np.testing.assert_allclose(again.irf, jsvar.run(RELEASE / name / "result/model.toml").irf)
    if name != "format1":  # whose prior has since been corrected
        np.testing.assert_allclose(again.irf, stored.irf, rtol=0, atol=1e-4)


def test_what_no_config_can_repeat_is_refused_with_advice_that_works():
    given = jsvar.identify(support.external(3)[0], SIGNS, draws=20)
    with pytest.raises(jsvar.InputError, match='from_draws.*"model.prior": "minnesota"'):
        jsvar.run(given.config)
    assert jsvar.run(given.config, changes={"model.prior": "minnesota"}).summary["draws"] == 20
    assert jsvar.identify(support.known(np.eye(2)), SIGNS, draws=20).data is None
    posterior = jsvar.fit(support.series(2), 1, prior="flat")
    tilted = jsvar.identify(posterior, SIGNS, draws=20, response_prior=lambda d: -d.impact[0, 0])
    with pytest.raises(jsvar.InputError, match='"sampler.response_prior": None'):
        jsvar.run(tilted.config)
    plain = jsvar.run(tilted.config, changes={"sampler.response_prior": None})
    assert_same(plain, jsvar.identify(posterior, SIGNS, draws=20))


def test_check_prints_what_the_command_prints(config, sections, command):
    printed = command("check", config)[1]
    assert f"{jsvar.check(config)}\n" == printed == f"{jsvar.check(sections)!r}\n"
    assert "1 lag;" in str(jsvar.check(config, changes={"model.lags": 1}))


def test_a_spec_is_frozen_and_can_be_sent(sections):
    spec = Spec.of(sections)
    sections["model"]["lags"] = spec["model"]["lags"] = 7
    changed = spec.with_changes({"model.lags": 1})
    assert [each["model"]["lags"] for each in (spec, changed)] == [2, 1]
    assert read_model(pickle.loads(pickle.dumps(changed))).sample.lags == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        spec.where = "elsewhere"


def test_a_run_reports_events_prints_nothing_and_heeds_stop(config, capsys):
    events, stop = [], threading.Event()
    assert run(read_model(Spec.of(config)), events.append, stop).search.ending == "done"
    stages = [event.name for event in events if isinstance(event, Stage)]
    assert stages == ["fit", "tune", "compile", "search", "rebuild"]
    assert [event for event in events if isinstance(event, Progress)][-1][:3] == (50, 50, "draws")
    endless = read_model(Spec.of(config).with_changes({"sampler.draws": 10**6}))
    outcome = run(
        endless, lambda event: isinstance(event, Progress) and event.done and stop.set(), stop
    )
    assert outcome.search.ending == "signal" and 0 < len(outcome.draws.impact) < 10**6
    assert capsys.readouterr() == ("", "")


def test_the_report_goes_to_a_page_or_a_folder_and_replaces_only_a_report(tmp_path):
    result = jsvar.identify(
        jsvar.fit(support.series(2), 1, prior="flat"), SIGNS, draws=20, horizon=2
    )
    page = result.report(tmp_path / "new" / "mine.html")
    assert [*page.parent.iterdir()] == [page]
    assert result.report(tmp_path / "out") == tmp_path / "out" / "report.html"
    assert page.read_bytes() == (tmp_path / "out" / "report.html").read_bytes()
    assert (tmp_path / "out" / "figures" / "fevd.pdf").exists()
    shutil.copy(__file__, page)
    with pytest.raises(jsvar.InputError, match="was not written by jsvar"):
        result.report(page)
    with pytest.raises(jsvar.InputError, match="a report is an HTML page"):
        result.report(tmp_path / "report.pdf")
