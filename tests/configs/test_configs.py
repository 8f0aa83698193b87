"""The configs, against their data files as they ship."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jsvar
from jsvar.posteriors.fitting import PRIORS
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec, read_toml
from jsvar.studies.plan import read_plan

CONFIGS = Path(__file__).parents[2] / "configs"
MODELS = sorted(path.stem for path in CONFIGS.glob("*.toml") if "data" in read_toml(path))
PAPER = ["us6", "us15", "us35", "uhlig"]


@pytest.fixture(scope="module")
def read(data_folder):
    """Read a config from a checkout whose data folder is filled, so that its own path is used."""
    folder = shutil.copytree(CONFIGS, data_folder.parent / "configs")
    return lambda name: read_model(Spec.of(folder / f"{name}.toml"))


@pytest.mark.parametrize("name", MODELS)
def test_reads_its_data(read, name):
    model, config = read(name), read_toml(CONFIGS / f"{name}.toml")
    assert list(model.scheme.variables) == list(config["data"]["variables"])
    assert list(model.scheme.shocks) == [
        *filter("priors".__ne__, config.get("shocks") or config["equations"])
    ]
    assert np.isfinite(model.table.frame).all(axis=None) != ("aggregate" in config["model"])


@pytest.mark.parametrize("name", [*PAPER, "volatility", "mixed", "today", "labour", "monetary"])
def test_is_the_reference_model(read, shared, name):
    path = shared / "reference" / f"{name}.toml"
    model, reference = read(name), read_model(Spec.of(path))
    assert model.model == reference.model
    assert read_toml(CONFIGS / f"{name}.toml").get("shocks") == read_toml(path).get("shocks")
    assert model.table.frame.index.equals(reference.table.frame.index)
    assert list(model.table.frame) == list(reference.table.frame)
    rounded = 1e-5 * (name in ("volatility", "mixed"))  # their clean files have five decimals
    np.testing.assert_allclose(model.table.frame, reference.table.frame, 1e-12, rounded)


@pytest.mark.parametrize("name", ["us6", "us15", "us35"])
def test_published_file_gives_the_reference_evidence(read, shared, name):
    model = read(name)
    expected = json.loads((shared / "reference" / f"{name}.json").read_text())
    posterior = jsvar.fit(model.table.frame, **model.model | {"shrinkage": expected["shrinkage"]})
    evidence = expected["log_marginal_likelihood"]
    assert posterior.log_marginal_likelihood == pytest.approx(evidence, abs=1e-3)


def test_oil_has_a_dummy_for_each_month_but_one(read):
    assert read("oil").sample.exogenous.shape[1] == 11


def test_the_coverage_study_has_each_prior_at_each_size():
    plan = read_plan(CONFIGS / "coverage.toml", jsvar.simulate)
    assert {model.get("prior") for model in plan.models.values()} == {None, *PRIORS}
    shapes = [design.example.data.shape for design in plan.designs.values()]
    assert shapes == [(150, 5), (150, 20), (150, 35)] and plan.horizons == (0, 4, 12)
