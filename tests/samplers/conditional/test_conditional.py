"""The conditional rotation, against closed forms and plain rejection at each reduced form."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

import jsvar
from jsvar.backend.precision import float64
from tests import reference
from tests.samplers import support

a, b, c = range(3)
slow = pytest.mark.slow
SIGNS = {"s": ["a, b > 0", "b > 0 at 1"], "t": ["a > 0", "b < 0"]}


def identify(posterior, shocks, draws=3000, **options):
    return jsvar.identify(
        posterior, shocks, rotation="conditional", draws=draws, horizon=1, **options
    )


def signs(x):
    first = (x.impact[:, a, 0] > 0) & (x.impact[:, b, 0] > 0) & (x.at(1)[:, b, 0] > 0)
    return first & (x.impact[:, a, 1] > 0) & (x.impact[:, b, 1] < 0)


@functools.cache
def few_forms():
    frame = support.series(3)
    forms = reference.Minnesota(frame, support.LAGS, 0.3, random_walk=[]).draw(
        rng := np.random.default_rng(3), 24
    )
    # Plain rejection needs sets that aren't too thin. These still differ severalfold in size.
    ones = (reference.Pool(*(x[i, None] for x in forms)) for i in range(24))
    sizes = np.array([signs(reference.candidates(rng, one, 4000)).mean() for one in ones])
    sigma, coefficients = (x[sizes > 0.004][:6] for x in forms)
    return (
        jsvar.from_draws(sigma, coefficients, variables=list("abc"), data=frame),
        sigma,
        coefficients,
    )


def assert_matches_rejection(drawn, holds):
    """Each reduced form's admissible draws count as one together."""
    rng, parts = np.random.default_rng(0), []
    for one in zip(*few_forms()[1:], strict=True):
        x = reference.candidates(rng, reference.Pool(*(each[None] for each in one)), 60_000)
        parts.append(support.features(x[holds(x)]))
    assert min(map(len, parts)) > 30 and holds(drawn).all()
    weights = np.concatenate([np.full(len(part), 1 / len(part)) for part in parts])
    support.assert_agree(support.moments(drawn), reference.estimate(np.concatenate(parts), weights))


def built(shocks):
    return support.build(few_forms()[0], shocks, rotation="conditional")


@slow
@pytest.mark.filterwarnings("ignore:ess is")
def test_each_reduced_form_counts_once():
    sigma = [[[1, rho], [rho, 1]] for rho in (0.9, -0.9)]
    pool = jsvar.from_draws(sigma, np.zeros((2, 3, 2)), variables=["a", "b"])
    shocks = {"s": ["a, b > 0"]}
    joint, conditional = jsvar.identify(pool, shocks, draws=4000), identify(pool, shocks, 4000)
    for result, share in ((joint, 154.16 / 180), (conditional, 0.5)):
        support.assert_agree(reference.estimate(result.sigma.values[:, 0, 1] > 0), share)
    summary = conditional.summary
    assert (summary["rotation"], summary["nonempty_share"], summary["log10_probability"]) == (
        "conditional",
        1,
        None,
    )
    assert joint.summary["rotation"] == "joint" and "nonempty_share" not in joint.summary


def test_several_shocks_against_rejection_at_each_form():
    sampler = built(SIGNS)
    drawn, weights = support.draw(sampler, 2)
    assert (weights == 1).all()
    assert_matches_rejection(drawn, signs)
    with float64():
        support.assert_lowers(support.full, sampler, support.keys(64))
    support.assert_same_candidates(sampler, support.keys(64))


@slow
def test_every_further_kind_against_rejection_at_each_form():
    shocks = {
        "s": ["0.1 < a < 0.9", "fevd(b) > 0.2 at 1", "contribution(a) is largest in 1993Q1"],
        "t": ["b > 0", "c > s.c"],
    }

    def holds(x):
        story = reference.is_largest(x.contributions(x.shocks(support.series(3), [12])), a, 0)
        first = (x.impact[:, a, 0] > 0.1) & (x.impact[:, a, 0] < 0.9) & (x.fevd(1)[:, b, 0] > 0.2)
        return story & first & (x.impact[:, b, 1] > 0) & (x.impact[:, c, 1] > x.impact[:, c, 0])

    drawn, weights = support.draw(built(shocks), 2)
    assert weights.mean() > 0.99
    assert_matches_rejection(drawn[weights > 0], holds)


@slow
@pytest.mark.filterwarnings("ignore:The restrictions")
def test_moves_alone_keep_the_distribution_and_change_the_draw():
    public = built(SIGNS | {"u": ["c > 0"]})
    sampler = support.inner(public)
    target, many = (
        sampler.target,
        dataclasses.replace(
            sampler.moves, pairs=np.tile(sampler.moves.pairs[:12], (9, 1)), count=np.int32(108)
        ),
    )

    def both(sampler, key, other):
        reduced, start = sampler.target.reduced_form(key)[0], sampler.propose(key).rotation
        moved = jax.tree.map(jax.numpy.asarray, many).apply(other, sampler.target, reduced, start)
        return public.full(key).coefficients, reduced.factor @ start, reduced.factor @ moved

    with float64():
        coefficients, before, after = jax.device_get(
            jax.jit(jax.vmap(both, (None, 0, 0)))(
                sampler, support.keys(8000), support.keys(8000, 1)
            )
        )
    assert target.conditional and np.abs(after - before).mean() > 0.05
    assert_matches_rejection(
        reference.Structures(coefficients, after), lambda x: signs(x) & (x.impact[:, c, 2] > 0)
    )


@slow
def test_one_shock_agrees_with_read_where_some_sets_are_empty():
    posterior = jsvar.fit(support.series(3, 30), 2, prior="flat")
    shocks = {"s": ["a, b, c > 0 at 0..1"]}
    ours, theirs = identify(posterior, shocks), identify(posterior, shocks, method="read", seed=1)
    support.assert_agree(reference.estimate(ours.irf.values), reference.estimate(theirs.irf.values))
    shares = [each.summary["nonempty_share"] for each in (ours, theirs)]
    assert shares[1] < 0.95 and abs(shares[0] - shares[1]) < support.LIMIT * np.sqrt(
        2 * 0.25 / 3000
    )


@slow
def test_a_recursive_scheme_in_zeros_is_cholesky_s_in_any_units():
    shocks = {"a": ["a > 0"], "b": ["a = 0", "b > 0"], "c": ["a, b = 0", "c > 0"]}
    frame = support.series(3, 40)
    posterior, units = jsvar.fit(frame, 2, prior="flat"), np.array([1, 1000, 0.01])
    zeros = identify(posterior, shocks, 500)
    plain = identify(posterior, {name: [f"cholesky({name})"] for name in "abc"}, 500)
    np.testing.assert_allclose(zeros.irf, plain.irf, rtol=0, atol=1e-10)
    assert not zeros.summary["warnings"]
    scaled = identify(jsvar.fit(frame * units, 2, prior="flat"), shocks, 500)
    np.testing.assert_allclose(scaled.irf / units[:, None], zeros.irf, rtol=0, atol=1e-8)


@slow
def test_zeros_keep_their_weight_within_a_form_and_units_don_t_matter():
    shocks = {"s": ["a = 0", "b > 0"], "t": ["b = 0 at 1", "c > 0"]}
    frame, units = support.series(4, 40), np.array([1, 100, 0.1, 1])
    results = [
        identify(jsvar.fit(frame * u, 2, prior="flat"), shocks, seed=i)
        for i, u in enumerate([1, units])
    ]
    scaled = results[1].irf.values / units[:, None]
    support.assert_agree(reference.estimate(results[0].irf.values), reference.estimate(scaled))
    # At one reduced form J is constant but for Q, so thin slabs stand in for the zeros.
    sigma, coefficients = (each.values[:1] for each in (results[0].sigma, results[0].coefficients))
    rng, kept = np.random.default_rng(0), []
    for _ in range(8):
        x = reference.candidates(rng, reference.Pool(sigma, coefficients), 250_000)
        near = [
            np.abs(v[:, j]) < 0.04 * np.linalg.norm(v, axis=1)
            for j, v in enumerate([x.impact[:, a], x.at(1)[:, b]])
        ]
        kept.append(x.impact[near[0] & near[1]][..., :2] ** 2)
    pool = jsvar.from_draws(sigma, coefficients, variables=list("abcd"))
    drawn = support.draw(support.build(pool, shocks, rotation="conditional"), 1)[0]
    support.assert_agree(
        reference.estimate(drawn.impact[:, 1:, :2] ** 2),
        reference.estimate(np.concatenate(kept)[:, 1:]),
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"rotation": "conditonal"}, 'Did you mean "conditional"'),
        ({"rotation": "conditional", "method": "cmy"}, "can't take rotation"),
        ({"rotation": "joint", "method": "read"}, "draws the conditional rotation"),
    ],
)
def test_refusals(options, said):
    with pytest.raises(jsvar.InputError, match=said):
        jsvar.identify(few_forms()[0], {"s": ["a > 0"]}, **options)


def test_a_checkpoint_is_of_one_rotation(config, tmp_path):
    joint = config.read_text()
    config.write_text(joint.replace("[sampler]", '[sampler]\nrotation = "conditional"'))
    jsvar.run(config, tmp_path / "out", draws=40)
    resumed = jsvar.run(config, tmp_path / "out", draws=100)
    np.testing.assert_allclose(resumed.irf, jsvar.run(config, draws=100).irf, rtol=0, atol=1e-10)
    config.write_text(joint)
    with pytest.raises(jsvar.InputError, match="differs in rotation"):
        jsvar.run(config, tmp_path / "out", draws=200)
