"""Processes, generated restrictions and configs. Nothing here samples."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.posteriors.public import fitted_of
from jsvar.restrictions import build_scheme, holds
from jsvar.studies import designs, measuring
from jsvar.studies.plan import Replication, read_plan
from jsvar.studies.records import StudyFolder
from tests.studies import tiny

TABLE3 = Path(__file__).parents[2] / "configs" / "table3.toml"


def test_the_data_follow_the_returned_system():
    signs = [[1, -1], [0, -1], [-1, 0]]
    data, impact, coefficients = jsvar.simulate(0, 3, periods=5000, lags=2, signs=signs)
    assert list(data) == ["y1", "y2", "y3"]
    assert (np.sign(impact[:, :2]) * np.abs(signs) == signs).all()
    y = data.to_numpy()
    x = np.hstack([np.ones((5000, 1)), y[1:-1], y[:-2]])
    shocks = np.linalg.solve(impact, (y[2:] - x @ coefficients).T)
    assert np.abs(shocks @ shocks.T / 5000 - np.eye(3)).max() < 4 * np.sqrt(2 / 5000)
    standard = x / np.linalg.norm(x, axis=0)
    assert np.abs(shocks @ standard).max() < 4


def test_the_system_has_the_stated_distribution():
    data, impact, coefficients = jsvar.simulate(1, 50)
    assert data.shape == (205, 50)
    assert np.ptp(data.to_numpy(), axis=0).max() < 1000
    (first, *later), off = coefficients[1:].reshape(5, 50, 50), ~np.eye(50, dtype=bool)
    for values, low, high in [
        (coefficients[0], -1, 1),
        (np.diag(first), 0, 0.5),
        (first[off], -0.2, 0.2),
        (np.diag(impact), 0.5, 1.5),
    ]:
        assert low < values.min() < values.max() < high
        assert np.ptp(values) > 0.8 * (high - low)
    spreads = [impact[off].std(), *(lag.std() * j**2 / 0.1 for j, lag in enumerate(later, 2))]
    assert spreads == pytest.approx([1] * 5, abs=4 / np.sqrt(2 * 2450))


@pytest.mark.parametrize("signs", [[1, -1], [[2], [0]], [[1]], [["+"], ["-"]], np.ones((2, 3))])
def test_bad_signs_are_refused(signs):
    with pytest.raises(jsvar.InputError, match="signs must be"):
        jsvar.simulate(0, 2, signs=signs)


def test_table3_has_the_printed_counts_all_true_and_under_assumption_1():
    plan, counts = read_plan(TABLE3, jsvar.simulate), []
    for (_, design), (scheme, pattern) in plan.cells.items():
        truth = plan.designs[design].draw_within(scheme, np.random.default_rng(3))
        whole = build_scheme(pattern.shocks(truth), scheme.variables)
        assert holds(whole, truth.impact[None], truth.coefficients[None], 5).all()
        for one, other in itertools.combinations(pattern.signs.T, 2):
            assert {1, -1} <= set(one * other)
        counts.append(len(whole.inequalities))
    assert counts == [25, 35, 40, 40, 50, 60, 28, 38, 43, 43, 53, 63, 29, 39, 45, 45, 55, 66]


def test_the_truth_meets_written_restrictions_of_any_kind():
    lines = ["y1 > 0 at 0..1", "y2 > y1", "fevd(y3) > 0.4 at 2", "shock > 0 in 5"]
    config = tiny.config() | {"restrictions": {"mixed": {"shocks": {"s": lines}}}}
    plan = read_plan(config, tiny.from_prior)
    for replication in (1, 2, 3):
        data, impact, coefficients = plan.replicate("mixed", "small", replication).truth
        paths = np.array([np.linalg.matrix_power(coefficients[1:].T, h) @ impact for h in range(3)])
        assert paths[:2, 0, 0].min() > 0
        assert impact[1, 0] > impact[0, 0]
        assert (paths[:, 2, 0] ** 2).sum() > 0.4 * (paths[:, 2] ** 2).sum()
        residual = data.iloc[4] - coefficients[0] - data.iloc[3].to_numpy() @ coefficients[1:]
        assert np.linalg.solve(impact, residual)[0] > 0


def test_restrictions_that_the_process_never_meets_are_named(monkeypatch):
    monkeypatch.setattr(designs, "ATTEMPTS", 20)
    config = tiny.config() | {"restrictions": {"zero": {"shocks": {"s": ["y1 > 0", "y2 = 0"]}}}}
    config["study"]["methods"] = ["sequential"]
    with pytest.raises(jsvar.InputError, match='rarest was shock "s", "y2 = 0", met 0 times'):
        read_plan(config, tiny.from_prior).replicate("zero", "small", 1)


def test_coverage_leaves_out_responses_held_at_zero():
    data, _, coefficients = tiny.from_prior(np.random.default_rng(0), 3, 12)
    truth = designs.Simulation(data, np.array([[0.5, 1, 0], [0, 1, 0], [0.9, 0, 1]]), coefficients)
    scheme = build_scheme({"s": ["y1 > 0", "y2 = 0"]}, list(data))
    impact = np.tile(truth.impact, (101, 1, 1))
    impact[:, :, 0] = np.linspace(0, 1, 101)[:, None] * [1, 1e-17, 1]
    replication = Replication(truth, fitted_of(jsvar.fit(data, **tiny.config()["model"])), scheme)
    plan = read_plan(tiny.config() | {"output": {"horizon": 0}}, tiny.from_prior)
    found = measuring._coverage(plan, replication, impact, np.tile(coefficients, (101, 1, 1)))
    assert found == {"coverage68": 0.5, "coverage90": 1.0}


@pytest.mark.parametrize(
    ("section", "value", "message"),
    [
        ("desings", {}, 'Did you mean "designs"'),
        ("study", {"draws": 9, "method": "rwz"}, 'Did you mean "methods"'),
        ("study", {"draws": 9, "methods": "rwz"}, "methods must be a list"),
        ("study", {"draws": 9, "methods": ["rwz", "rwz"]}, "listed twice"),
        ("study", {"draws": 9, "methods": ["read"]}, '"two" in design "small".* than one shock'),
        ("study", {"draws": 9, "replications": 0}, "replications must be"),
        ("study", {}, "needs a limit"),
        ("study", {"max_seconds": np.inf}, "Without draws, max_seconds"),
        ("designs", {}, "has no designs"),
        ("designs", {"variables": 3}, '"variables" must be a table'),
        ("designs", {"a": {"variables": 3, "period": 9}}, 'design "a".* Did you mean "periods"'),
        ("designs", {"a": {"periods": 9}}, "missing .*'variables'"),
        ("designs", {"a": {"variables": 2.5}}, 'design "a": variables must be'),
        ("designs", {"a": {"variables": 3, "periods": 2}}, 'design "a".* too few rows'),
        ("designs", {"a": {"variables": 3, "signs": [[1]] * 3}}, "signs come from"),
        ("designs", {"a": {"variables": 4}}, 'design "a": scale must be a list of 4'),
        ("restrictions", {"r": {"demand": ["y1 > 0"]}}, "shocks.demand"),
        ("restrictions", {"r": {"shocks": {"d": ["y1 > 0"]}, "signs": 2}}, "give either"),
        ("restrictions", {"r": {"shocks": {"d": ["y9 > 0"]}}}, 'no variable "y9"'),
        ("restrictions", {"r": {"shocks": 2, "sign": 4}}, 'Did you mean "signs"'),
        ("restrictions", {"r": {"shocks": 2, "signs": 3}}, "from 4 to 6, not 3"),
        ("restrictions", {"r": {"shocks": 2, "signs": 4, "rankings": 2}}, "room for 1 rankings"),
        ("restrictions", {"r": {"shocks": 2, "signs": {"smal": 4}}}, 'Did you mean "small"'),
        ("restrictions", {"r": {"shocks": 2, "signs": {}}}, 'no count for design "small"'),
        ("model", {"lags": 1, "shrinkage": 3}, "takes two numbers"),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_written(tmp_path, section, value, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.study(tiny.config() | {section: value}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data, impact, slopes: data, "must return"),
        (lambda data, impact, slopes: (data.to_numpy(), impact, slopes), "must return"),
        (lambda data, impact, slopes: (data, impact, slopes.T), r"not \(3, 3\) and \(3, 4\)"),
        (lambda data, impact, slopes: (data, impact * np.nan, slopes), "NaN"),
        (lambda data, *rest: (data.assign(date=pd.Timestamp(0)), *rest), "series alone"),
        (lambda data, *rest: (data + np.random.default_rng().random(), *rest), "for one seed"),
    ],
)
def test_a_bad_process_is_refused(spoil, message):
    def process(generator, **design):
        return spoil(*tiny.from_prior(generator, **design))

    with pytest.raises(jsvar.InputError, match=message):
        read_plan(tiny.config(), process)


def test_a_study_knows_its_folder_again_whatever_numbers_a_design_has(tmp_path):
    def join(cap):
        config = tiny.config() | {"designs": {"small": {"cap": cap, "gaps": [np.nan]}}}
        return StudyFolder(tmp_path, read_plan(config, lambda g, **_: tiny.from_prior(g, 3, 12)))

    join(np.inf)
    join(np.inf)
    for other, message in ((None, "differs"), (-np.inf, "differs"), ({1}, "a set can't be stored")):
        with pytest.raises(jsvar.InputError, match=message):
            join(other)
