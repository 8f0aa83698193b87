"""Zero restrictions and their weight."""

import numpy as np
import pytest

import jsvar
from tests import reference
from tests.samplers import support

a, b, c, d, e = range(5)
s, t = range(2)
slow = pytest.mark.slow


def stack(*quantities):
    return np.stack(quantities, axis=1)


# The shocks have different numbers of zeros, which fixes the order in which they are drawn.
KINDS = {
    "impact": (
        {"s": ["a, b = 0"], "t": ["a = 2 * c"]},
        [lambda x: x.impact[:, [a, b]], lambda x: stack(x.impact[:, a] - 2 * x.impact[:, c])],
    ),
    "every kind": (
        {"s": ["a = 0 at 3", "longrun(b) = 0", "a0(c) = 0"], "t": ["d = 0", "cum(a) = 0 at 1"]},
        [
            lambda x: stack(x.at(3)[:, a], x.longrun()[:, b], x.a0()[:, c]),
            lambda x: stack(x.impact[:, d], x.cum(1)[:, a]),
        ],
    ),
    "later": ({"s": ["a, b = 0 at 1"]}, [lambda x: x.at(1)[:, [a, b]]]),
    "longrun": (
        {"s": ["longrun(a), longrun(b) = 0"], "t": ["longrun(a) = 0"]},
        [lambda x: x.longrun()[:, [a, b]], lambda x: x.longrun()[:, [a]]],
    ),
    "a0": (
        {"s": ["a0(a), a0(b) = 0"], "t": ["a0(c) = 0"]},
        [lambda x: x.a0()[:, [a, b]], lambda x: x.a0()[:, [c]]],
    ),
}


@pytest.mark.parametrize(
    "kind",
    ["every kind", *(pytest.param(k, marks=slow) for k in ("impact", "later", "longrun", "a0"))],
)
def test_the_weight_is_the_numerical_volume_element(kind, monkeypatch):
    monkeypatch.setattr("jsvar.samplers.smc.tuning.UNEVEN", 0)  # SMC's weight is random
    shocks, zeros = KINDS[kind]
    drawn, weights = support.draw(support.build(support.external(5)[0], shocks, "sequential"), 1)
    for shock, zero in enumerate(zeros):
        values = zero(drawn)
        assert (np.abs(values[..., shock]) < 1e-10 * np.linalg.norm(values, axis=2)).all()
    numerical = reference.zero_log_weights(drawn[:40], zeros, step=1e-6)
    assert np.ptp(numerical) > 0.5
    error = np.ptp(np.log(weights[:40]) - numerical)
    assert error < 1e-6


@slow
def test_zeros_beside_signs_at_later_horizons_match_the_reference():
    # The shock with a zero is listed last, and must be drawn first.
    posterior, pool = support.external(3)
    shocks = {"t": ["c > 0"], "s": ["a = 0", "b > 0 at 0..4"]}
    zeros = [lambda x: x.impact[:, [a]]]

    def holds(x):
        return (x.path(4)[:, :, b, s] > 0).all(axis=1) & (x.impact[:, c, t] > 0)

    plain = reference.zero_candidates(np.random.default_rng(0), pool, zeros, 30_000)
    plain = plain[holds(plain)][:4000]
    logs = reference.zero_log_weights(plain, zeros)
    drawn, weights = support.draw(support.build(posterior, shocks, "sequential"), 5)
    drawn = reference.Structures(drawn.coefficients, drawn.impact[:, :, [1, 0, 2]])
    assert holds(drawn[weights > 0]).all()
    support.assert_agree(
        support.moments(drawn, weights), support.moments(plain, np.exp(logs - logs.max()))
    )


@pytest.mark.parametrize("size", [1, pytest.param(1e10, marks=slow)])
def test_a_recursive_scheme_gives_the_cholesky_factor_in_any_units(size):
    pool, units = support.external(3)[1], np.array([1, 1, size])
    sigma = pool.sigma * np.outer(units, units)
    # The coefficients serve to tell which of the given draws a candidate took.
    index = np.arange(len(sigma))[:, None, None] * np.ones((1, 4, 3))
    posterior = jsvar.from_draws(sigma, index, variables=list("abc"))
    shocks = {"s": ["a > 0"], "t": ["a = 0", "b > 0"], "u": ["a, b = 0", "c > 0"]}
    drawn, weights = support.draw(support.build(posterior, shocks, "sequential"), 1)
    factors = np.linalg.cholesky(sigma)[drawn.coefficients[:, 0, 0].astype(int)]
    assert np.abs((drawn.impact - factors) / units[:, None]).max() < 1e-10
    # The rotation is fixed, so draws that share a reduced form share a weight.
    picks = drawn.coefficients[:, 0, 0]
    assert max(np.ptp(np.log(weights[picks == pick])) for pick in np.unique(picks)) < 1e-4


@slow
def test_one_long_run_zero_gives_blanchard_and_quah():
    shocks = {"supply": ["longrun(a) > 0"], "demand": ["longrun(a) = 0", "longrun(b) > 0"]}
    drawn, weights = support.draw(support.build(support.external(2)[0], shocks, "sequential"), 1)
    assert (weights > 0).all()
    total = np.eye(2) - (drawn.coefficients[:, 1:3] + drawn.coefficients[:, 3:5]).mT
    spread = np.linalg.solve(total, np.linalg.cholesky(drawn.impact @ drawn.impact.mT))
    np.testing.assert_allclose(
        drawn.impact, total @ np.linalg.cholesky(spread @ spread.mT), atol=1e-9
    )


@slow
def test_two_pairs_of_shocks_that_differ_by_zeros_alone():
    same, opposite, zeros = ["a, b > 0"], ["a > 0", "b < 0"], ["c, d = 0"]
    shocks = {"s": same + zeros, "t": opposite + zeros, "u": same, "v": opposite}
    drawn, weights = support.draw(support.build(support.external(4)[0], shocks, "sequential"), 2)
    impact = drawn.impact[weights > 0]
    assert support.kish(weights) > 100
    assert np.abs(impact[:, c:, :2]).max() < 1e-10
    assert (impact[:, :c] * [[1, 1, 1, 1], [1, -1, 1, -1]] > 0).all()


@slow
def test_one_zero_among_many_lags_gives_bands_with_width():
    posterior = jsvar.fit(support.series(6, rows=300), 12, prior="flat")
    result = jsvar.identify(posterior, {"s": ["a = 0", "b > 0"]}, draws=500, horizon=4)
    impact = result.impact.values[:, :, 0]
    assert result.summary["ess"] >= 450
    assert result.summary["log10_probability"] is None
    assert not result.summary["warnings"]
    assert np.abs(impact[:, a]).max() < 1e-10
    assert impact[:, b:].std(axis=0).min() > 0.1


def test_more_zeros_than_a_rotation_can_bear_are_refused_with_the_count():
    with pytest.raises(jsvar.InputError, match="2 independent zeros.*at most 1"):
        support.build(support.external(3)[0], {"s": ["a, b = 0"], "t": ["a, c = 0"]})


@pytest.mark.parametrize(("line", "message"), [("a0(a) = 0", "imply"), ("a0(a) > 0", "force")])
def test_what_another_shock_s_zeros_already_settle_is_refused(line, message):
    # A shock that moves a alone leaves a out of every other shock's equation.
    shocks = {"s": ["b, c = 0", "a > 0"], "t": [line, "b > 0"]}
    with pytest.raises(jsvar.InputError, match=f'"t".*{message}'):
        support.build(support.external(3)[0], shocks)
