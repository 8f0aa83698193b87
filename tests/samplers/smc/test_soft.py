"""Soft lines, against integrals over the angle and against reweighted plain draws."""

import numpy as np
import pytest
from scipy import stats

import jsvar
from jsvar.backend.precision import float64
from jsvar.engine import stages
from jsvar.samplers.smc import soft
from tests import reference
from tests.samplers import support

a, b, c, d = range(4)
s, t = range(2)
SIGMA = np.array([[1, 0.5], [0.5, 1]])
SLOW = pytest.mark.slow


def on_the_circle():
    """Every rotation and reflection of two variables, evenly: (angle, variable, shock)."""
    angles = (np.arange(400_000) + 0.5) / 400_000 * 2 * np.pi
    first, second = np.c_[np.cos(angles), np.sin(angles)], np.c_[-np.sin(angles), np.cos(angles)]
    both = [np.stack([first, sign * second], axis=2) for sign in (1, -1)]
    return np.linalg.cholesky(SIGMA) @ np.concatenate(both)


IN_TWO = {
    # Two columns fit on the outer arcs, so Algorithm 1 must count them.
    "ratio": (
        {"s": ["a, b > 0", "b / a ~ normal(0.6, 0.4)"]},
        lambda x: (x[:, :, s] > 0).all(1) * stats.norm.pdf(x[:, b, s] / x[:, a, s], 0.6, 0.4),
    ),
    # Either column fits either shock, s fits with either sign, and only the densities differ.
    "overlap": (
        {
            "s": ["a ~ normal(0.5, 0.4)"],
            "t": ["b ~ normal(0.3, 0.5) > 0", "a - s.a ~ normal(0, 1)"],
        },
        lambda x: (
            stats.norm.pdf(x[:, a, s], 0.5, 0.4)
            * stats.norm.pdf(x[:, b, t], 0.3, 0.5)
            * (x[:, b, t] > 0)
            * stats.norm.pdf(x[:, a, t] - x[:, a, s])
        ),
    ),
}


def assert_is_the_integral(built, density, batches=5, x64=True):
    drawn, weights = support.draw(built, batches, x64=x64)
    exact = density(every := on_the_circle())
    support.assert_agree(reference.estimate(weights), exact.mean())
    named = len(support.inner(built).target.rows.weights)
    for power in (1, 2):
        found = reference.estimate(
            drawn.impact[weights > 0, :, :named] ** power, weights[weights > 0]
        )
        support.assert_agree(found, np.average(every[:, :, :named] ** power, 0, exact))
    return support.kish(weights) / len(weights)


@pytest.mark.parametrize("name", IN_TWO)
@pytest.mark.parametrize("method", support.EXACT)
def test_two_variables_agree_with_the_integral_over_the_angle(method, name):
    shocks, density = IN_TWO[name]
    tuner = support.steered(apart=True) if method == "sequential" else None
    assert_is_the_integral(support.build(support.known(SIGMA), shocks, method, tuner), density)


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=SLOW)])
def test_a_tight_line_costs_no_more_candidates(x64):
    shocks = {"s": ["a, b > 0", "b / a ~ normal(0.6, 0.002)"]}

    def density(x):
        return (x[:, :, s] > 0).all(1) * stats.norm.pdf(x[:, b, s] / x[:, a, s], 0.6, 0.002)

    built = support.build(support.known(SIGMA), shocks, "sequential", support.steered(apart=True))
    assert assert_is_the_integral(built, density, 1, x64) > 0.8


FRAME = support.series(4)
EVERY_KIND = {
    "s": [
        "a > 0 at 0..1",
        "-0.9 < d < 0.6",
        "b / a ~ t(0.3, 0.6, 4)",
        "fevd(c) ~ beta(2, 4) at 2",
        "contribution(a) ~ normal(0.2, 0.7) in 1993Q1..1993Q2",
    ],
    "t": [
        "b ~ gamma(3, 0.2)",
        "cum(c) - s.c ~ asymmetric_t(0, 1, 5, 1) at 1",
        "a0(d), longrun(a) / 3 ~ uniform(-1, 2)",
        "shock ~ normal(0.5, 1) in 1994Q1",
    ],
}


def every_kind(x):
    path, shocks = x.path(1), x.shocks(FRAME, [12, 13, 16])
    part = path[:, 1, a, s] * shocks[:, 0, s] + path[:, 0, a, s] * shocks[:, 1, s]
    gap = x.cum(1)[:, c, t] - path[:, 1, c, s]
    factors = [
        (path[:, :, a, s] > 0).all(axis=1) & (np.abs(x.impact[:, d, s] + 0.15) < 0.75),
        stats.t.pdf(x.impact[:, b, s] / x.impact[:, a, s], 4, 0.3, 0.6),
        stats.beta.pdf(x.fevd(2)[:, c, s], 2, 4),
        stats.norm.pdf(part, 0.2, 0.7),
        stats.gamma.pdf(x.impact[:, b, t], 3, scale=0.2),
        stats.t.pdf(gap, 5) * stats.norm.cdf(gap),
        stats.uniform.pdf(x.a0()[:, d, t], -1, 3),
        stats.uniform.pdf(x.longrun()[:, a, t] / 3, -1, 3),
        stats.norm.pdf(shocks[:, 2, t], 0.5),
    ]
    return np.prod(factors, axis=0)


def assert_is_reweighted(built, plain, density, batches):
    drawn, weights = support.draw(built, batches)
    assert min(support.kish(density), support.kish(weights)) > 800
    support.assert_agree(support.moments(drawn, weights), support.moments(plain, density))
    return weights


@pytest.mark.parametrize(
    ("method", "apart", "batches"),
    [
        ("sequential", False, 8),
        pytest.param("sequential", True, 8, marks=SLOW),
        pytest.param("rwz", None, 30, marks=SLOW),
        pytest.param("cmy", None, 30, marks=SLOW),
    ],
)
def test_every_kind_of_quantity_and_density_with_every_line_turned(
    method, apart, batches, monkeypatch
):
    """The mean weight also shows that no density on a date enters omega."""
    monkeypatch.setattr(soft, "TIGHT", 2)
    tuner = None if apart is None else support.steered(apart)
    built = support.build(support.external(4)[0], EVERY_KIND, method, tuner)
    density = every_kind(plain := support.plain_candidates(4))
    weights = assert_is_reweighted(built, plain, density, batches)
    support.assert_agree(reference.estimate(weights), reference.estimate(density))
    with float64():
        support.assert_lowers(stages.propose_batch, support.inner(built), support.keys(64))


@SLOW
@pytest.mark.parametrize("hard", [["d = 0", "a > 0"], ["cholesky(a, b, c)", "a > 0"]], ids=str)
def test_a_turn_keeps_zeros_and_subspaces(hard, monkeypatch):
    monkeypatch.setattr(soft, "TIGHT", 2)
    posterior, lines = support.external(4)[0], ["b ~ normal(0.3, 0.2)", "c / a ~ normal(0, 0.8)"]
    plain, weights = support.draw(support.build(posterior, {"s": hard}, "sequential"), 20, seed=1)
    x = plain.impact[:, :, s]
    weights *= stats.norm.pdf(x[:, b], 0.3, 0.2) * stats.norm.pdf(x[:, c] / x[:, a], 0, 0.8)
    built = support.build(posterior, {"s": hard + lines}, "sequential", support.steered(False))
    assert_is_reweighted(built, plain, weights, 5)
    support.assert_same_candidates(built)


@SLOW
def test_padded_code_gives_the_same_candidates(monkeypatch):
    monkeypatch.setattr(soft, "TIGHT", 2)
    built = support.build(support.external(4)[0], EVERY_KIND, "sequential", support.steered(True))
    support.assert_same_candidates(built)


@SLOW
def test_the_conditional_rotation_is_multiplied_too():
    shocks, density = IN_TWO["ratio"]
    built = support.build(support.known(SIGMA), shocks, rotation="conditional")
    assert_is_the_integral(built, lambda x: 3 * density(x), 2)  # the signs hold on a third


@SLOW
@pytest.mark.parametrize("sd", [0.3, 0.003])
def test_quantiles_vary_over_twenty_seeds_as_ess_says(sd):
    posterior = jsvar.fit(support.series(4, 80), 2, prior="minnesota")
    shocks = {"s": ["a, b > 0", f"b / a ~ normal(0.6, {sd})"], "t": ["a > 0", "b < 0"]}
    results = [jsvar.identify(posterior, shocks, seed=seed, horizon=2) for seed in range(20)]
    arrays = [each.irf.values.reshape(1000, -1) for each in results]
    assert 0.75 < support.spread_over_ess(arrays, results) < 1.3
