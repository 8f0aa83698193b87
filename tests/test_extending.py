"""Each of the six things in docs/dev/development.md is added here by one entry alone."""

import dataclasses
import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.backend.trees import pytree
from jsvar.data import read_table
from jsvar.io import opening
from jsvar.io.layouts import LAYOUTS, down
from jsvar.io.readers.contract import Grid
from jsvar.posteriors.conjugate import flat
from jsvar.posteriors.contract import Prior
from jsvar.posteriors.fitting import PRIORS
from jsvar.restrictions import build_scheme, holds, sign_table
from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.kinds.contract import Curve, Kind
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.runs.model import model_on
from jsvar.runs.run import run
from jsvar.runs.spec import Spec
from jsvar.samplers.contract import Proposal, Sampler
from jsvar.samplers.methods import METHODS, Method, Need
from jsvar.samplers.rotation import haar_columns
from jsvar.targets.target import Target, build_target
from jsvar.targets.weights.contract import Term
from tests import reference
from tests.results.made_up import made_up
from tests.samplers import support


def test_a_prior(monkeypatch):
    def read(sample, settings):
        rows = slice(-settings.get("window", 0), None)
        return lambda data: flat.flat(data._replace(y=data.y[rows], x=data.x[rows]))

    monkeypatch.setitem(PRIORS, "recent", Prior(("window",), read))
    frame = support.series(2)
    new = jsvar.fit(frame, 1, prior="recent", window=20)._fitted
    old = jsvar.fit(frame[-21:], 1, prior="flat")._fitted
    np.testing.assert_allclose(new.distribution.centre, old.distribution.centre)
    with pytest.raises(jsvar.InputError, match='takes no window. Remove it, or use "recent"'):
        jsvar.fit(frame, 1, window=20)


def test_a_layout(monkeypatch, tmp_path):
    def upside_down(grid, options):
        if grid.cell(-1, 0) != "date":
            return []
        return down.read(Grid(grid.name, grid.about, grid.rows[::-1]), options)

    monkeypatch.setattr(opening, "LAYOUTS", [upside_down, *LAYOUTS])
    frame = support.series(2)
    lines = frame.to_csv(index_label="date").splitlines()
    for ordered in (lines, lines[::-1]):
        (tmp_path / "d.csv").write_text("\n".join(ordered))
        pd.testing.assert_frame_equal(read_table({"path": "d.csv"}, tmp_path).frame, frame)


def test_a_linear_and_a_curved_kind_of_restriction(monkeypatch):
    def responses(draws):
        return draws.values(KINDS["response"])

    change = Kind(
        "horizon",
        lambda draws: np.diff(responses(draws), axis=1, prepend=0),
        lambda model, reduced: jnp.diff(model.responses(reduced), axis=0, prepend=0),
    )
    curve = Curve(lambda model, reduced, q: (model.responses(reduced) @ q) ** 2, "a square", "them")
    monkeypatch.setitem(KINDS, "change", change)
    monkeypatch.setitem(KINDS, "square", Kind("horizon", lambda x: responses(x) ** 2, curve=curve))

    shocks = {"s": ["change(a) < 0 at 1", "square(b) > 0.01 at 1", "fevd(c) > 0.1", "a0(a) > 0"]}
    drawn, weights = support.draw(support.build(support.external(3)[0], shocks, "rwz"), 12)

    def by_hand(x):
        path = x.path(1)[..., 0]
        signs = (path[:, 1, 0] < path[:, 0, 0]) & (x.a0()[:, 0, 0] > 0)
        return signs & (path[:, 1, 1] ** 2 > 0.01) & (x.fevd(0)[:, 2, 0] > 0.1)

    support.assert_matches_accept_reject(drawn, weights, by_hand)
    scheme = build_scheme(shocks, support.NAMES[:3])
    checked = holds(scheme, drawn.impact, drawn.coefficients, support.LAGS).all(axis=1)
    assert (checked == by_hand(drawn)).all()
    assert sign_table(scheme).loc["change(a)", "s"] == "- at 1"
    with pytest.raises(jsvar.InputError, match="a square can't be fixed exactly"):
        build_scheme({"s": ["square(a) = 0"]}, support.NAMES[:3])


@pytest.mark.parametrize("name", ["longrun", "fevd"])
def test_a_kind_of_either_sort_gets_the_lags_that_it_asks_for(monkeypatch, name):
    fitted = support.external(3)[0]._fitted
    for all_lags, lags in ((False, 0), (True, support.LAGS)):
        monkeypatch.setitem(KINDS, "new", KINDS[name]._replace(all_lags=all_lags))
        target, _ = build_target(fitted, build_scheme({"s": ["new(a) > 0.5"]}, fitted.variables))
        assert len(target.distribution.mean().coefficients) == 1 + 3 * lags


@pytree
class NoFlips(Sampler):
    target: Target
    screen: None = None

    def propose(self, key):
        reduced, _ = self.target.reduced_form(key)
        columns = haar_columns(key, len(reduced.factor), len(self.target.rows.weights))
        return Proposal(columns, self.target.finish(key, reduced, columns, jnp.zeros(())))


def build(problem, tuning):
    return NoFlips(problem.target)


def test_a_method(monkeypatch, config, command, tmp_path, capsys):
    monkeypatch.setitem(METHODS, "plain", Method(f"{__name__}:build", True, Need.SEVERAL_SHOCKS))
    with pytest.raises(SystemExit):
        command("run", "--help")
    assert "plain" in capsys.readouterr().out
    line = ["run", config, "--out", tmp_path / "out", "--method", "plain", "--draws", 50]
    assert command(*line)[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    share = summary["admissible"] / summary["candidates"]
    assert 10 ** summary["log10_probability"] == pytest.approx(share)

    config.write_text(config.read_text().replace("prices < 0", "prices = 0"))
    assert 'Method "plain" can\'t take zero restrictions' in command(*line)[2]


@pytree
class Exponential(Term):
    """exp(rate * the first impact of the first shock)."""

    rate: np.ndarray

    def log_weight(self, target, candidate):
        return self.rate * candidate.reduced.factor[0] @ candidate.columns[:, 0]


@pytest.mark.parametrize("rotation", ["joint", pytest.param("conditional", marks=pytest.mark.slow)])
def test_a_weight(rotation):
    spec = Spec({"shocks": {"s": ["a > 0"]}, "sampler": {"draws": 4000, "rotation": rotation}})
    model = model_on(support.known(np.eye(3))._fitted, spec)
    outcome = run(dataclasses.replace(model, priors=(Exponential(np.array(2.0)),)))
    # With three variables the impact is uniform, so its density here is e^(2x) on (0, 1).
    exact = 1 / (1 - np.exp(-2)) - 1 / 2
    support.assert_agree(reference.estimate(outcome.draws.impact[:, 0, 0]), exact)
    assert outcome.log10_probability == (None, None)


def test_an_analysis(monkeypatch):
    def extremes(self, *, quantiles=QUANTILES, draws=False):
        paths = self._draws.responses[..., 0]
        values = np.stack([paths.min(axis=1), paths.max(axis=1)], axis=2)
        labels = {"variable": list(self._draws.variables), "end": ["low", "high"]}
        return Analysis("extremes", len(paths), labels, "end", [values]).deliver(quantiles, draws)

    monkeypatch.setattr(jsvar.Result, "extremes", extremes, raising=False)
    result = made_up()
    table = result.extremes().set_index(["end", "variable"])
    expected = result.irf.isel(shock=0).max("horizon").mean("draw")
    np.testing.assert_allclose(table.loc["high", "mean"], expected)
