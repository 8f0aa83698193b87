"""SMC samplers of both kinds, with each look-ahead weight, against the plain NumPy reference."""

import dataclasses

import jax
import numpy as np
import pytest

import jsvar
from jsvar.backend.compiling import Effort
from jsvar.backend.precision import float64
from jsvar.engine import devices, stages
from jsvar.posteriors.contract import shifted_draw, shifted_draws
from jsvar.samplers.smc.proposal import SMC
from tests import reference
from tests.samplers import support
from tests.samplers.test_contract import MIXED, accepted, assert_exact, fitted, mixed

a, b, c, d = range(4)
s, t = range(2)
slow = pytest.mark.slow
BOTH = pytest.mark.parametrize("apart", [False, True], ids=["shared", "apart"])
ONE = pytest.mark.parametrize("apart", [False, pytest.param(True, marks=slow)])
EVERYTHING = {
    "s": ["a > 0 at 0..1", "0.1 < b < 0.9", "fevd(a) > 0.2 at 2", "longrun(c) = 0"],
    "t": ["a > 0", "a > s.a", "shock > 0 in 1993Q1", "contribution(a) is largest in 1993Q1"],
}


@ONE
def test_the_contract(apart):
    sampler = support.build(fitted()[0], MIXED, "sequential", support.smc(apart, look_ahead=True))
    assert_exact(*support.draw(sampler, 3), accepted(), mixed)


@slow
@BOTH
def test_a_pull_is_exact_with_either_sign(apart):
    def holds(x):
        shares = (x.fevd(2)[:, a, s] > 0.7) & (x.fevd(0)[:, c, t] > 0.3)
        return shares & (x.impact[:, b, s] > 0) & (x.impact[:, c, t] > 0)

    shocks = {"s": ["b > 0", "fevd(a) > 0.7 at 2"], "t": ["c > 0", "fevd(c) > 0.3"]}
    drawn, weights = support.draw(
        support.build(support.external(4)[0], shocks, "sequential", support.smc(apart))
    )
    support.assert_matches_accept_reject(drawn, weights, holds)
    assert support.kish(weights) > 0.2 * len(weights)


@pytest.mark.parametrize("apart", [pytest.param(False, marks=slow), True])
def test_zeros_against_the_plain_sampler(apart):
    shocks = {"s": ["a = 0", "longrun(b) = 0", "c > 0"], "t": ["d = 0", "a > 0"]}
    posterior = support.external(4)[0]
    ours, weights = support.draw(support.build(posterior, shocks, "sequential", support.smc(apart)))
    theirs, exact = support.draw(
        support.build(posterior, shocks, "sequential", support.plain), 10, seed=1
    )
    assert np.abs(ours.impact[:, [a, d], [s, t]]).max() < 1e-12
    support.assert_agree(reference.estimate(weights), reference.estimate(exact))
    support.assert_agree(support.moments(ours, weights), support.moments(theirs, exact))


@ONE
def test_independent_windows_against_omega_over_all_dates(apart):
    """With a sign in it, the first window is simulated. The second is integrated."""
    shocks = {
        "s": ["a > 0.4", "contribution(a) is largest in 1993Q1..1993Q2", "shock < 0 in 1993Q2"],
        "t": ["b > 0.4", "contribution(b) is largest in 1995Q1"],
    }

    def story(x, values):
        first = reference.is_largest(x.contributions(values[:, :2]), a, s) & (values[:, 1, s] < 0)
        return first & reference.is_largest(x.contributions(values[:, 2:]), b, t)

    def holds(x):
        signs = (x.impact[:, a, s] > 0.4) & (x.impact[:, b, t] > 0.4)
        return signs & story(x, x.shocks(support.series(3), [12, 13, 20]))

    passed = support.plain_candidates(3)
    passed = passed[holds(passed)][:3000]
    omega = reference.omega(np.random.default_rng(0), passed, story, periods=3, trials=3000)
    sampler = support.build(support.external(3)[0], shocks, "sequential", support.smc(apart))
    (omegas,) = support.inner(sampler).target.weights
    assert omegas.count == 1 and omegas.integrated.tolist() == [False, True]
    drawn, weights = support.draw(sampler, 3)
    assert len(passed) > 400 and holds(drawn[weights > 0]).all()
    support.assert_agree(support.moments(drawn, weights), support.moments(passed, 1 / omega))


@pytest.mark.parametrize("apart", [pytest.param(False, marks=slow), True])
def test_particles_that_fail_smallest_are_dropped_and_the_draws_stay_exact(apart):
    def story(x, values):
        return np.abs(x.contributions(values)[:, a]).argmin(axis=1) == s

    passed = support.plain_candidates(3)
    signed = (passed.impact[:, a, s] > 0) & (passed.impact[:, a, s] < 0.6)
    passed = passed[signed & story(passed, passed.shocks(support.series(3), [12, 13]))][:3000]
    omega = reference.omega(np.random.default_rng(0), passed, story, periods=2, trials=1000)
    shocks = {"s": ["0 < a < 0.6", "contribution(a) is smallest in 1993Q1..1993Q2"]}
    sampler = support.build(support.external(3)[0], shocks, "sequential", support.smc(apart))
    drawn, weights = support.draw(sampler, 2)
    assert (weights > 0).mean() > (0.9 if apart else 0.5)
    support.assert_agree(support.moments(drawn, weights), support.moments(passed, 1 / omega))


def test_rounding_chooses_no_part_of_the_shift():
    """Both shocks restrict the first variable, so the rows' gradients are linearly dependent."""
    shocks = {"s": ["a > 0", "b < 0", "fevd(a) > 0.3"], "t": ["a > 0", "b > 0"]}
    first, second = (
        support.inner(support.build(jsvar.fit(frame, 1, prior="flat"), shocks)).target.shift
        for frame in (support.series(3), support.series(3) * (1 + 1e-15))
    )
    assert first.any()
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-8)


@slow
@BOTH
def test_padding_changes_no_candidate(apart):
    posterior = jsvar.fit(support.series(4, 60), support.LAGS)
    built = support.build(posterior, EVERYTHING, "sequential", support.smc(apart, look_ahead=True))
    assert support.assert_same_candidates(built, padded=True).kernels


@slow
@BOTH
def test_it_lowers_for_cuda(apart):
    built = support.build(
        support.external(4)[0], EVERYTHING, "sequential", support.smc(apart, look_ahead=True)
    )
    with float64():
        support.assert_lowers(stages.propose_batch, support.inner(built), support.keys(64))


@slow
@BOTH
def test_it_is_exact_in_float32(apart):
    drawn, weights = support.draw(
        support.build(fitted()[0], MIXED, "sequential", support.smc(apart)), 3, x64=False
    )
    support.assert_agree(support.moments(drawn, weights), support.moments(accepted().structures))


@pytest.mark.parametrize("prior", ["asymmetric", "flat"])
def test_a_second_order_shift_keeps_the_posterior(prior):
    straight = jsvar.fit(support.series(4, 40), 1, prior=prior)._fitted.distribution
    with_second_order, keys = (
        dataclasses.replace(straight.with_second_order(), second_order=0.3),
        support.keys(40_000),
    )
    shift = 0.4 * np.tri(4).ravel() * np.cos(np.arange(16))
    (ours, logs), (theirs, _) = (
        shifted_draws(with_second_order, shift, keys),
        shifted_draws(straight, None, keys[::-1] + 1),
    )
    support.assert_agree(reference.estimate(np.exp(logs)), 1)
    for part in ("factor", "coefficients"):
        found = reference.estimate(getattr(ours, part), np.exp(logs))
        support.assert_agree(found, reference.estimate(getattr(theirs, part)))
    with float64():
        reduced, log_weight = shifted_draw(with_second_order, jax.numpy.asarray(shift), keys[0])
    np.testing.assert_allclose(reduced.coefficients, ours.coefficients[0], atol=1e-10)
    assert log_weight == pytest.approx(logs[0], abs=1e-10)


@slow
def test_the_zero_weight_survives_units_far_apart():
    shocks = {"s": ["a = 0", "b = 0", "c > 0"], "t": ["a = 0", "b > 0"]}
    for units, tame in ((1, True), (1e7, False)):
        posterior = jsvar.fit(support.series(4, 60) * [1, 1, 1, units], 1, prior="flat")
        result = jsvar.identify(posterior, shocks, draws=100)
        assert result.summary["complete"] and "NaN" not in str(result.summary["warnings"])
        assert (
            support.inner(support.build(posterior, shocks, "sequential"))
            .target.weights[0]
            .well_scaled
            == tame
        )


def test_easy_models_keep_the_plain_sampler_and_a_seed_fixes_the_rest():
    posterior = fitted()[0]
    assert not isinstance(support.inner(support.build(posterior, {"s": ["a, b > 0"]}, "auto")), SMC)
    one, other = (support.inner(support.build(posterior, MIXED, "auto")) for _ in range(2))
    assert isinstance(one, SMC) and np.array_equal(one.target.shift, other.target.shift)


@slow
@BOTH
def test_pulls_on_two_shocks_leave_the_mean_weight_exact(apart):
    """Each of the four signs is as likely either way, whatever the others are."""
    shocks = {"s": ["c > 0", "a > t.a"], "t": ["d > 0", "b > s.b"]}
    sampler = support.build(support.known(np.eye(5)), shocks, "sequential", support.smc(apart))
    _, weights = support.draw(sampler, 8)
    assert weights.std() / np.sqrt(len(weights)) < 0.006 / 16
    support.assert_agree(reference.estimate(weights), 1 / 16)


@pytest.mark.parametrize(
    "line", ["fevd(d) > 0.35", pytest.param("contribution(d) is largest in 1995Q1", marks=slow)]
)
def test_rounding_does_not_choose_the_side_of_a_pull(line):
    """The row of a0(a) is at right angles to the impact of d."""
    posterior = jsvar.fit(support.series(5, 60), support.LAGS, prior="flat")
    built = support.build(posterior, {"s": ["a0(a) > 0", line]}, "sequential", support.smc(False))
    first = stages.first_stages(
        support.inner(built), support.full_posterior(built), here := devices.Devices(1)
    )
    exact = stages.compiled_stages(support.inner(built), here, Effort.QUICK)
    found, expected = (each.propose(0, support.keys(1024))[1] for each in (first, exact))
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-8)
