"""What every exact method promises, on one model that mixes most kinds of restriction."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsvar
from tests import reference
from tests.samplers import support

a, b, c, d = range(4)
s, t = range(2)
FRAME = support.series(4)
MIXED = {
    "s": ["a > 0 at 0..1", "a0(b) > 0", "a > t.a", "cum(c) > -0.5 at 2", "fevd(a) > 0.15 at 2"],
    "t": ["b, longrun(d) > 0", "b[1] < b[0]", "-3 < c / d < 3", "a < 0.5"],
}


def mixed(x):
    path, impact = x.path(2), x.impact
    return (
        (path[:, :2, a, s] > 0).all(axis=1)
        & (x.a0()[:, b, s] > 0)
        & (impact[:, a, s] > impact[:, a, t])
        & (x.cum(2)[:, c, s] > -0.5)
        & (x.fevd(2)[:, a, s] > 0.15)
        & (impact[:, b, t] > np.maximum(path[:, 1, b, t], 0))
        & (x.longrun()[:, d, t] > 0)
        & (np.abs(impact[:, c, t] / impact[:, d, t]) < 3)
        & (impact[:, a, t] < 0.5)
    )


@functools.cache
def fitted():
    settings = {"own": 0.3, "cross": 0.1}
    return (
        jsvar.fit(FRAME, support.LAGS, random_walk="none", shrinkage=settings),
        reference.Asymmetric(FRAME, support.LAGS, **settings, random_walk=[]),
    )


@functools.cache
def accepted():
    return reference.accept_reject(np.random.default_rng(0), fitted()[1], mixed, 450_000)


def assert_exact(drawn, weights, plain, holds):
    assert min(len(plain.structures), support.kish(weights)) > 2000
    assert holds(drawn[weights > 0]).all()
    probability = reference.Estimate(plain.probability, plain.probability_error)
    support.assert_agree(reference.estimate(weights), probability)
    support.assert_agree(support.moments(drawn, weights), support.moments(plain.structures))
    support.assert_agree(
        reference.estimate(drawn.coefficients, weights),
        reference.estimate(plain.structures.coefficients),
    )


@pytest.mark.parametrize("method", support.EXACT)
def test_the_contract(method):
    sampler = support.build(fitted()[0], MIXED, method)
    drawn, weights = support.draw(sampler, {"sequential": 3, "cmy": 15, "rwz": 30}[method])
    assert_exact(drawn, weights, accepted(), mixed)

    # A candidate depends on its key alone, not on its place in the batch.
    with jax.enable_x64(True):
        backwards = support.full(sampler, support.keys(support.BATCH)[::-1])
    first = slice(support.BATCH)
    np.testing.assert_allclose(np.exp(backwards.log_weight)[::-1], weights[first], atol=1e-12)
    alive = weights[first] > 0
    np.testing.assert_allclose(
        np.asarray(backwards.impact)[::-1][alive], drawn.impact[first][alive], atol=1e-10
    )


def test_the_adapted_sequential_sampler_is_exact():
    # The restrictions favour unusual reduced forms, and the shocks compete for room.
    shocks = {"s": ["a > 0 at 0..1", "b < 0 at 0..1", "c > 0 at 1"], "t": ["a > 0", "b, c < 0"]}

    def holds(x):
        path = x.path(1) * np.array([1, -1, -1, 1])[:, None]
        mine = (path[:, :, :c, s] > 0).all(axis=(1, 2)) & (path[:, 1, c, s] < 0)
        return mine & (path[:, 0, :d, t] > 0).all(axis=1)

    sampler = support.build(fitted()[0], shocks, "sequential")
    adapted = support.inner(sampler)
    assert np.linalg.norm(adapted.target.shift) > 0.2
    assert adapted.cones.mean.any()
    plain = reference.accept_reject(np.random.default_rng(0), fitted()[1], holds, 280_000)
    assert_exact(*support.draw(sampler), plain, holds)

    # The columns' means come out too small here to show a wrong weight, and any must be exact.
    cones = replace(adapted.cones, mean=adapted.cones.mean + 0.3)
    pushed = support.with_inner(sampler, replace(adapted, cones=cones))
    assert_exact(*support.draw(pushed, seed=1), plain, holds)


def random_model(seed):
    """Three to five variables, and two or three shocks with restrictions of random kinds."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 6))
    kinds = [
        "{x} {op} 0",
        "{x} {op} 0 at 0..2",
        "{x} {op} 0.5 * {y}",
        "a0({x}) {op} 0",
        "{x}[2] {op} {x}[1]",
        "cum({x}) {op} 0.1 at 2",
        "longrun({x}) {op} 0",
        "-0.5 < {x} < 0.6",
        "{x} {op} s0.{y}",
    ]
    shocks = {}
    for shock in range(rng.integers(2, 4)):
        names = rng.permutation(support.NAMES[:n])
        shocks[f"s{shock}"] = [
            kind.format(x=names[i], y=names[i + 1], op=rng.choice(["<", ">"]))
            for i, kind in enumerate(rng.choice(kinds, 2, replace=False))
        ]
    return support.external(n)[0], shocks


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.slow
def test_sequential_agrees_with_rwz_on_random_models(seed):
    ours, weights = support.draw(support.build(*random_model(seed), "sequential"))
    theirs, plain = support.draw(support.build(*random_model(seed), "rwz"), 40, seed=1)
    assert min(support.kish(weights), support.kish(plain)) > 400
    support.assert_agree(reference.estimate(weights), reference.estimate(plain))
    support.assert_agree(support.moments(ours, weights), support.moments(theirs, plain))


@pytest.mark.parametrize(
    "method", ["rwz", *(pytest.param(m, marks=pytest.mark.slow) for m in ("cmy", "sequential"))]
)
@pytest.mark.filterwarnings("ignore:.*share a reduced form")
def test_a_prior_on_responses_tilts_the_delivered_draws(method):
    def prior(draw):
        return -(((draw.irf[1, b, s] - 0.3) / 0.2) ** 2) / 2 - jnp.log(draw.sigma[a, a])

    result = jsvar.identify(
        support.external(3)[0],
        {"s": ["a > 0"]},
        method=method,
        draws=4000,
        horizon=2,
        response_prior=prior,
    )
    plain = support.plain_candidates(3)
    weights = np.exp(-(((plain.at(1)[:, b, s] - 0.3) / 0.2) ** 2) / 2)
    weights *= (plain.impact[:, a, s] > 0) / (plain.impact[:, a] ** 2).sum(axis=1)
    # The reference is the pool itself, so sharing a reduced form costs the draws no precision.
    support.assert_agree(
        reference.estimate(result.irf.values[..., s]),
        reference.estimate(plain.path(2)[..., s], weights),
    )
    assert result.summary["log10_probability"] is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*share a reduced form")
def test_a_prior_on_responses_is_read_afresh_in_each_run():
    def prior(draw):
        return -(((draw.impact[a, s] - centres[-1]) / 0.05) ** 2) / 2

    centres = []
    for centre in (0.3, 0.7):
        centres.append(centre)
        result = jsvar.identify(
            support.known(np.eye(3)), {"s": ["a > 0"]}, method="rwz", response_prior=prior
        )
        # With three variables the impact is uniform, so the prior alone shapes it.
        support.assert_agree(reference.estimate(result.impact.values[:, a, s]), centre)


@pytest.mark.parametrize(
    ("method", "shocks"),
    [
        ("cmy", {"s": ["a = 0", "b > 0"]}),
        ("cmy-unweighted", {"s": ["a = 0", "b > 0"]}),
        ("rwz", {"s": ["a = 0", "b > 0"]}),
        ("read", {"s": ["a = 0", "b > 0"]}),
        ("read", {"s": ["a, b > 0"], "t": ["a > 0", "b < 0"]}),
        ("read", {"s": ["a > 0.1"]}),
        ("read", {"s": ["a > 0", "fevd(a) > 0.5"]}),
        ("read", {"s": ["a > 0", "contribution(a) is largest in 1993Q1"]}),
        ("cmy-unweighted", {f"s{j}": ["a > 0"] for j in range(11)}),
    ],
)
def test_a_refusal_names_a_method_that_can(method, shocks):
    with pytest.raises(jsvar.InputError, match=f'"{method}".*Use .*"sequential"'):
        support.build(support.external(max(3, len(shocks)))[0], shocks, method)


def test_read_refuses_a_prior_on_responses():
    with pytest.raises(jsvar.InputError, match='prior on responses. Use "sequential"'):
        jsvar.identify(
            fitted()[0], {"s": ["a > 0"]}, method="read", response_prior=lambda x: x.impact[0, 0]
        )
