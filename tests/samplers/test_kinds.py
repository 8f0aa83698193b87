"""Each kind of restriction, under each exact method, against plain accept-reject."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest

import jsvar
from tests import reference
from tests.samplers import support

a, b, c, d, e, f = range(6)
s, t, u = range(3)


class Case(NamedTuple):
    n: int
    shocks: dict[str, list[str]]
    margins: Callable  # of reference.Structures: arrays that must all be positive
    usual: tuple[str, ...] = ()  # the methods that run by default; the others are slow

    def holds(self, x):
        return np.all([(each > 0).reshape(len(x), -1).all(1) for each in self.margins(x)], axis=0)


def between(low, value, high):
    return np.minimum(value - low, high - value)


CASES = {
    "signs and rankings": Case(
        4,
        {"s": ["a, b > 0"], "t": ["a > 0", "b < 0", "c > 0.5 * d - a"]},
        lambda x: [
            x.impact[:, [a, b], s],
            x.impact[:, [a, b], t] * [1, -1],
            x.impact[:, [c, d, a], t] @ [1, -0.5, 1],
        ],
    ),
    "across shocks": Case(
        3,
        {"s": ["a, b > 0", "a > t.a"], "t": ["a > 0", "b < 0"]},
        lambda x: [
            x.impact[:, [a, b], s],
            x.impact[:, [a, b], t] * [1, -1],
            x.impact[:, a, s] - x.impact[:, a, t],
        ],
    ),
    "later horizons, more rows than dimensions": Case(
        3,
        {"s": ["a, b > 0 at 0..3"], "t": ["c > 0 at 0..2"]},
        lambda x: [x.path(3)[:, :, [a, b], s], x.path(2)[:, :, c, t]],
        ("sequential",),
    ),
    "across horizons": Case(
        3,
        {"s": ["a > 0", "b[2] > b[0]"]},
        lambda x: [x.impact[:, a, s], (x.at(2) - x.impact)[:, b, s]],
    ),
    "a0": Case(
        3,
        {"s": ["a0(a) > 0", "a0(b) < 0", "c > 0"]},
        lambda x: [x.a0()[:, [a, b], s] * [1, -1], x.impact[:, c, s]],
    ),
    "overlapping shocks": Case(
        4,
        {"s": ["a, b > 0"], "t": ["a, b > 0"], "u": ["a > 0"]},
        lambda x: [x.impact[:, [a, b], :u], x.impact[:, a, u]],
        ("cmy",),
    ),
    "dependent rows": Case(
        4,
        {"s": ["a, b > 0", "b > a", "c > 0", "a + c > b"]},
        lambda x: [x.impact[:, :d, s], x.impact[:, :d, s] @ [[-1, 1], [1, -1], [0, 1]]],
    ),
    "as many shocks as variables": Case(
        3,
        {"s": ["a, b > 0"], "t": ["a > 0", "b < 0"], "u": ["b, c > 0"]},
        lambda x: [
            x.impact[:, [a, b], s],
            x.impact[:, [a, b], t] * [1, -1],
            x.impact[:, [b, c], u],
        ],
    ),
    "one variable": Case(1, {"s": ["a > 0.8", "a > 0 at 2"]}, lambda x: [x.impact - 0.8, x.at(2)]),
    "magnitudes with three variables": Case(
        3,
        {"s": ["a > 0.3", "-0.4 < b < 0.3"], "t": ["0.1 < c < 0.7"]},
        lambda x: [
            x.impact[:, a, s] - 0.3,
            between(-0.4, x.impact[:, b, s], 0.3),
            between(0.1, x.impact[:, c, t], 0.7),
        ],
    ),
    "magnitudes with six variables": Case(
        6,
        {"s": ["a > 0.2", "-0.4 < b < 0.3", "c < 0.3"], "t": ["0.1 < d < 0.6", "e > 0"]},
        lambda x: [
            x.impact[:, a, s] - 0.2,
            between(-0.4, x.impact[:, b, s], 0.3),
            0.3 - x.impact[:, c, s],
            between(0.1, x.impact[:, d, t], 0.6),
            x.impact[:, e, t],
        ],
        ("sequential",),
    ),
    "more intervals than the sphere has room for": Case(
        6,
        {"s": ["-0.3 < a, b < 0.5 at 0..2", "c > 0.1"], "t": ["d, e, f > -0.1", "a > 0"]},
        lambda x: [
            between(-0.3, x.path(2)[:, :, [a, b], s], 0.5),
            x.impact[:, c, s] - 0.1,
            x.impact[:, d:, t] + 0.1,
            x.impact[:, a, t],
        ],
    ),
    "elasticity": Case(
        3,
        {"s": ["b > 0", "0 < a / b < 0.3"]},
        lambda x: [x.impact[:, b, s], between(0, x.impact[:, a, s] / x.impact[:, b, s], 0.3)],
    ),
    "free ratio": Case(
        3,
        {"s": ["c > 0", "-0.5 < a / b < 2"]},
        lambda x: [x.impact[:, c, s], between(-0.5, x.impact[:, a, s] / x.impact[:, b, s], 2)],
    ),
    "cum": Case(
        3,
        {"s": ["cum(a) > 0.4 at 3", "cum(b) < 0 at 1"]},
        lambda x: [x.cum(3)[:, a, s] - 0.4, -x.cum(1)[:, b, s]],
    ),
    "longrun": Case(
        3,
        {"s": ["longrun(a) > 0", "longrun(b) < 0"]},
        lambda x: [x.longrun()[:, [a, b], s] * [1, -1]],
    ),
    "fevd": Case(
        3,
        {"s": ["a > 0", "fevd(b) > 0.4 at 3"]},
        lambda x: [x.impact[:, a, s], x.fevd(3)[:, b, s] - 0.4],
    ),
    "no rows at all": Case(3, {"s": ["fevd(a) > 0.5 at 1"]}, lambda x: [x.fevd(1)[:, a, s] - 0.5]),
    "one shock with no rows": Case(
        3,
        {"s": ["b > t.b"], "t": ["a, b > 0"]},
        lambda x: [x.impact[:, b, s] - x.impact[:, b, t], x.impact[:, [a, b], t]],
    ),
    "extreme weights": Case(
        3,
        {"s": ["1e-30 * a > 0", "1e30 * b > 1e29", "c > 1e-12 * a"]},
        lambda x: [x.impact[:, :, s] - [0, 0.1, 0]],
    ),
    "narrative signs": Case(
        3,
        {"s": ["a > 0", "shock > 0.3 in 1992Q1"], "t": ["b > 0", "shock < s.shock in 1993Q2"]},
        lambda x: [
            x.impact[:, [a, b], [s, t]],
            x.shocks(support.series(3), [8])[:, :, s] - 0.3,
            x.shocks(support.series(3), [13]) @ [1, -1, 0],
        ],
    ),
}


@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param(
            case,
            method,
            id=f"{name}-{method}",
            marks=[] if method in case.usual else pytest.mark.slow,
        )
        for name, case in CASES.items()
        for method in support.EXACT
    ],
)
def test_draws_and_probability_are_those_of_accept_reject(case, method):
    sampler = support.build(support.external(case.n)[0], case.shocks, method)
    batches = {"sequential": 5, "cmy": 10, "rwz": 20}[method]
    support.assert_matches_accept_reject(*support.draw(sampler, batches), case.holds)


@pytest.mark.parametrize("order", ["tus", "uts"])
def test_the_order_of_the_shocks_changes_nothing(order):
    case = CASES["as many shocks as variables"]
    shocks = {name: case.shocks[name] for name in order}
    drawn, weights = support.draw(support.build(support.external(3)[0], shocks, "sequential"))
    back = [order.index(name) for name in "stu"]
    restored = reference.Structures(drawn.coefficients, drawn.impact[:, :, back])
    support.assert_matches_accept_reject(restored, weights, case.holds)


@pytest.mark.parametrize(
    "name", ["as many shocks as variables", "magnitudes with six variables", "elasticity"]
)
@pytest.mark.slow
def test_the_sequential_sampler_is_exact_in_float32(name):
    case = CASES[name]
    sampler = support.build(support.external(case.n)[0], case.shocks, "sequential")
    drawn, weights = support.draw(sampler, x64=False)
    plain = support.plain_candidates(case.n)
    passed = case.holds(plain)
    support.assert_agree(support.moments(drawn, weights), support.moments(plain[passed]))
    support.assert_agree(reference.estimate(weights), reference.estimate(passed))


def test_the_units_of_the_variables_change_nothing():
    case, units = CASES["as many shocks as variables"], np.array([1e-9, 1, 1e12])
    pool = support.external(3)[1]
    rows = np.concatenate([[1], np.tile(units, support.LAGS)])[:, None]
    posterior = jsvar.from_draws(
        pool.sigma * np.outer(units, units), pool.coefficients * units / rows, variables=list("abc")
    )
    drawn, weights = support.draw(support.build(posterior, case.shocks, "sequential"))
    restored = reference.Structures(
        drawn.coefficients * rows / units, drawn.impact / units[:, None]
    )
    support.assert_matches_accept_reject(restored, weights, case.holds)


def test_a_bound_far_out_leaves_the_other_in_force():
    # The same shapes as the case with six variables, whose compiled code this shares.
    shocks = {"s": ["a > 0.2", "-1e18 < b < 0.3", "c < 0.3"], "t": ["0.1 < d < 1e18", "e > 0"]}

    def holds(x):
        first, second = x.impact[:, :d, s], x.impact[:, d:f, t]
        below = ((first - [0.2, 0.3, 0.3]) * [-1, 1, 1] < 0).all(axis=1)
        return below & (second > [0.1, 0]).all(axis=1)

    sampler = support.build(support.external(6)[0], shocks, "sequential")
    support.assert_matches_accept_reject(*support.draw(sampler), holds)


@pytest.mark.slow
def test_a_share_that_overflows_is_not_taken_for_a_rejection():
    explosive = jsvar.from_draws([np.eye(2)], [[[0, 0], [1.5, 0], [0, 0.5]]], variables=["a", "b"])
    sampler = support.build(explosive, {"s": ["a > 0", "fevd(a) > 0.3 at 1000"]}, "rwz")
    assert np.isnan(support.full(sampler, support.keys(8)).log_weight).all()
