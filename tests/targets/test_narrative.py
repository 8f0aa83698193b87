"""Narrative restrictions and their weight, 1 / omega."""

import numpy as np
import pytest

import jsvar
from tests import reference
from tests.samplers import support

a, b, c = range(3)
s = 0
slow = pytest.mark.slow


def test_omega_has_its_closed_form_with_two_variables():
    shocks = {"s": ["a > 0", "contribution(a) is largest in 1993Q1"]}
    drawn, weights = support.draw(support.build(support.pooled(2)[0], shocks, "rwz"), 15)
    passed = reference.is_largest(drawn.contributions(drawn.shocks(support.series(2), [12])), a, s)
    assert (passed == (weights > 0)).all()
    own, other = np.abs(drawn.impact[passed, a]).T
    omega = 2 / np.pi * np.arctan(own / other)
    # Flipping the column to fit its sign halves the weight.
    products = 2 * weights[passed] * omega
    for fifth in np.array_split(products[np.argsort(omega)], 5):
        support.assert_agree(reference.estimate(fifth), 1)


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("largest", "sequential"),
        pytest.param("largest", "cmy", marks=slow),
        pytest.param("overwhelming", "rwz", marks=slow),
        pytest.param("overwhelming", "sequential", marks=slow),
    ],
)
def test_contributions_over_a_window_match_the_reference(kind, method):
    # The size keeps omega away from zero, where the reference's frequency would be too coarse.
    shocks = {
        "s": ["a > 0.4", "shock > 0 in 1993Q2", f"contribution(a) is {kind} in 1993Q1..1993Q2"]
    }
    outweighs = getattr(reference, f"is_{kind}")

    def story(x, values):
        return (values[:, 1, s] > 0) & outweighs(x.contributions(values), a, s)

    def holds(x):
        return (x.impact[:, a, s] > 0.4) & story(x, x.shocks(support.series(3), [12, 13]))

    plain = support.plain_candidates(3)
    plain = plain[holds(plain)][:5000]
    omega = reference.omega(np.random.default_rng(0), plain, story, periods=2, trials=1500)
    sampler = support.build(support.pooled(3)[0], shocks, method)
    drawn, weights = support.draw(sampler, 30 if method == "rwz" else 5)  # it accepts few
    assert holds(drawn[weights > 0]).all()
    ours = support.moments(drawn, weights)
    support.assert_agree(ours, support.moments(plain, 1 / omega))
    assert np.abs(reference.z_scores(ours, support.moments(plain))).max() > 2 * support.LIMIT


@pytest.mark.parametrize("lags", [4, pytest.param(12, marks=slow)])
def test_a_date_is_the_same_period_whatever_the_lags(lags):
    frame = support.series(2, rows=80)
    posterior = jsvar.fit(frame, lags, prior="flat")
    sampler = support.build(posterior, {"s": ["shock > 0 in 1999Q4"]}, "rwz")
    drawn, weights = support.draw(sampler, 1)
    assert (weights == 0.5).all()
    row = frame.index.get_loc("1999Q4")
    values = drawn.shocks(frame, [row - 1, row, row + 1])[:, :, s]
    assert (values > 0).all(axis=0).tolist() == [False, True, False]


def test_a_date_among_the_initial_lags_is_refused():
    posterior = jsvar.fit(support.series(2, rows=80), 12, prior="flat")
    with pytest.raises(jsvar.InputError, match="1992Q4.*lags"):
        jsvar.build_sampler(posterior, {"s": ["shock > 0 in 1992Q4"]})
