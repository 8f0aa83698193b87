"""A checkpoint goes on with the method, the estimates and the tuning that it began with."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jsvar
from jsvar.engine import checkpoint
from jsvar.posteriors.hyper import marginal_likelihood
from jsvar.runs import preparation
from jsvar.samplers import pilot
from jsvar.samplers.conditional import tuning as conditional
from jsvar.samplers.smc import tuning

STORED = Path(__file__).parents[1] / "release/format2/checkpoints"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def header(folder):
    with np.load(folder / checkpoint.NAME) as archive:
        return json.loads(str(archive["header"]))


def rewrite(folder, changed):
    with np.load(folder / checkpoint.NAME) as archive:
        arrays = dict(archive) | {"header": json.dumps(changed)}
    np.savez(folder / checkpoint.NAME, **arrays)


def test_the_choice_of_auto_is_recorded_and_outlasts_its_rule(config, tmp_path, monkeypatch):
    out = tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(preparation, "quickest", lambda *_, **__: "rwz")
        jsvar.run(config, out, method="auto", draws=20)
    assert header(out)["format_version"] == 3
    assert header(out)["provenance"]["method"] == "rwz"
    assert jsvar.run(config, method="auto", draws=40).summary["method"] == "sequential"
    extended = jsvar.run(config, out, method="auto", draws=40)
    assert extended.summary["method"] == "rwz"
    np.testing.assert_allclose(extended.irf, jsvar.run(config, method="rwz", draws=40).irf)


@pytest.mark.parametrize(
    "name",
    [
        "sequential",
        "island",
        *(
            pytest.param(n, marks=pytest.mark.slow)
            for n in ("narrative", "conditional-share", "wide")
        ),
    ],
)
def test_a_checkpoint_resumes_to_its_own_draws_after_the_pilot_has_changed(
    name, tmp_path, monkeypatch
):
    config = STORED / name / "model.toml"
    jsvar.run(config, tmp_path, draws=25)
    unbroken = jsvar.run(config)
    monkeypatch.setattr(pilot, "DRAWS", pilot.DRAWS + 2)
    monkeypatch.setattr(tuning, "TRIAL", tuning.TRIAL + 64)
    monkeypatch.setattr(conditional, "TRIAL", conditional.TRIAL + 32)
    assert not np.allclose(jsvar.run(config).irf, unbroken.irf, rtol=0, atol=1e-4)
    resumed = jsvar.run(config, tmp_path)
    assert resumed.summary["candidates"] == unbroken.summary["candidates"]
    np.testing.assert_allclose(resumed.irf, unbroken.irf, rtol=0, atol=1e-9)


def test_resuming_neither_tunes_nor_searches_for_the_hyperparameters(tmp_path, monkeypatch):
    config = STORED / "sequential/model.toml"  # which estimates its shrinkage and its lags
    monkeypatch.setenv("JSVAR_CACHE", "off")
    jsvar.run(config, tmp_path, draws=25)
    unbroken = jsvar.run(config)
    monkeypatch.setattr(marginal_likelihood, "maximise", lambda *_: pytest.fail("searched"))
    monkeypatch.setattr(pilot.Pilot, "bases", lambda *_: pytest.fail("tuned"))
    resumed = jsvar.run(config, tmp_path)
    assert resumed.summary["checksum"] == unbroken.summary["checksum"]
    assert resumed.summary["evidence_by_lags"] == unbroken.summary["evidence_by_lags"]


def test_an_older_checkpoint_is_rewritten_with_its_options_and_its_tuning(tmp_path, monkeypatch):
    old = STORED.parents[1] / "format1/checkpoints/sequential"
    shutil.copy(old / "checkpoint.npz", tmp_path)
    jsvar.run(old / "model.toml", tmp_path, draws=50)
    assert header(tmp_path)["format_version"] == 3
    assert not header(tmp_path)["provenance"]["options"]["may_use_smc"]
    monkeypatch.setattr(pilot, "DRAWS", pilot.DRAWS + 2)
    with np.load(old / "end.npz") as end:
        np.testing.assert_allclose(
            jsvar.run(old / "model.toml", tmp_path).irf, end["irf"], atol=1e-8
        )


@pytest.mark.parametrize(
    ("key", "later"),
    [
        *(
            ("provenance", each)
            for each in ({"method": "newer"}, {"algorithm": 99}, {"options": {"new": 1}})
        ),
        *(("recipe", each) for each in ({"method": "newer"}, {"proposal": 99}, {"prior": 99})),
    ],
)
def test_a_later_release_s_checkpoint_is_refused_and_kept(tmp_path, key, later):
    config = STORED / "exogenous/model.toml"
    shutil.copy(config.with_name("checkpoint.npz"), tmp_path)
    if key == "provenance":
        jsvar.run(config, tmp_path)
    changed = header(tmp_path)
    changed[key] |= later
    rewrite(tmp_path, changed)
    with pytest.raises(jsvar.InputError, match="written by a later jsvar.*Upgrade"):
        jsvar.run(config, tmp_path, draws=80)
    assert header(tmp_path) == changed
    assert jsvar.run(config, tmp_path, overwrite=True).summary["draws"] == 60


def test_a_search_that_starts_afresh_takes_today_s_options(tmp_path):
    old = STORED.parents[1] / "format1/checkpoints/exogenous"
    with np.load(old / checkpoint.NAME) as archive:
        np.savez(
            tmp_path / checkpoint.NAME,
            **dict(archive) | {"log_weights": archive["log_weights"] + 1},
        )
    with pytest.raises(jsvar.InputError, match="come out differently"):
        jsvar.run(old / "model.toml", tmp_path)
    again = jsvar.run(old / "model.toml", tmp_path, overwrite=True)
    assert again.summary["checksum"] == jsvar.run(old / "model.toml").summary["checksum"]
    assert header(tmp_path)["provenance"]["options"]["scaled_regressors"]
