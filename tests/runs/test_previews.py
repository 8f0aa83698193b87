"""Previews end at the run's own draws, and say truly what they are until then."""

import threading

import numpy as np
import pytest

import jsvar
from jsvar.runs import previews
from jsvar.runs.model import read_model
from jsvar.runs.previews import Previews
from jsvar.runs.spec import Spec
from jsvar.support.events import Stage, ignore

NAMED = {"model.prior": "asymmetric", "sampler.draws": 1200}


def all_of(config, changes, source=None, observer=ignore, stop=None):
    model = read_model(Spec.of(config).with_changes(NAMED | changes))
    return list((source or Previews()).of(model, observer, stop or threading.Event()))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"shocks.supply": ["gdp > 0", "tbill = 0", "fevd(prices) > 0.3 at 2"]},
        pytest.param({"model.errors": "t"}, marks=pytest.mark.slow),
        pytest.param({"model.errors": "t", "model.prior_only": True}, marks=pytest.mark.slow),
    ],
)
def test_they_sharpen_up_to_the_run(config, monkeypatch, changes):
    monkeypatch.setattr(previews, "BEARABLE_SECONDS", 0)
    monkeypatch.setattr(previews, "FIRST_SECONDS", 60)
    found = all_of(config, changes)
    steps = [(each.result.summary["draws"], each.final) for each in found]
    assert steps == [(100, False), (500, False), (1200, True)]
    run = jsvar.run(config, changes=NAMED | changes)
    np.testing.assert_allclose(found[-1].result.irf, run.irf, rtol=0, atol=1e-10)
    assert found[-1].warnings == run.summary["warnings"]


def test_other_outputs_keep_the_draws_and_any_other_change_does_not(config):
    source, stages = Previews(), []
    first = all_of(config, {}, source)[-1].result
    [same] = all_of(config, {"output.cumulate": True}, source, stages.append)
    assert same.final and not stages and same.result.config["output"]["cumulate"]
    np.testing.assert_array_equal(same.result.irf, first.irf)
    assert all_of(config, {"sampler.draws": 150}, source)[-1].result.summary["draws"] == 150


@pytest.mark.parametrize("stage", ["fit", "tune", "search", "rebuild"])
def test_once_stopped_it_gives_nothing_more(config, stage):
    stop = threading.Event()
    assert all_of(config, {}, None, lambda event: event == Stage(stage) and stop.set(), stop) == []


def test_a_search_that_finds_nothing_names_the_lines_early_and_ends_as_the_run_does(
    config, monkeypatch
):
    monkeypatch.setattr(previews, "FIRST_SECONDS", 0.05)
    changes = {"shocks.supply": ["gdp > 50"], "sampler.max_seconds": 0.1, "sampler.method": "cmy"}
    first, told, *_, last = all_of(config, changes)
    assert not first.result.summary["draws"] and first.warnings == told.warnings[:-1]
    assert told.warnings[-1].startswith("0 of the first") and '"gdp > 50"' in told.warnings[-1]
    assert last.final and "Stopped at max_seconds = 0.1 with 0 of 1,200" in last.warnings[-1]
