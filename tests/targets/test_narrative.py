"""Narrative restrictions and their weight, 1 / omega."""

import numpy as np
import pytest
from scipy import integrate, special

import jsvar
from jsvar import restrictions
from jsvar.targets import contributions
from tests import reference
from tests.samplers import support

a, b, c = range(3)
s = 0
slow = pytest.mark.slow


@pytest.mark.parametrize("kind", ["largest", "overwhelming"])
def test_omega_has_its_closed_form_with_two_variables(kind):
    """There the two mean the same. The first is integrated, and the second simulated."""
    shocks = {"s": ["a > 0", f"contribution(a) is {kind} in 1993Q1"]}
    drawn, weights = support.draw(support.build(support.external(2)[0], shocks, "rwz"), 15)
    passed = reference.is_largest(drawn.contributions(drawn.shocks(support.series(2), [12])), a, s)
    assert (passed == (weights > 0)).all()
    own, other = np.abs(drawn.impact[passed, a]).T
    omega = 2 / np.pi * np.arctan(own / other)
    # Flipping the column to fit its sign halves the weight.
    products = 2 * weights[passed] * omega
    if kind == "largest":
        np.testing.assert_allclose(products, 1, rtol=1e-5)
    else:
        for fifth in np.array_split(products[np.argsort(omega)], 5):
            support.assert_agree(reference.estimate(fifth), 1)


@pytest.mark.parametrize("n", [2, 6, 35, 100])
@pytest.mark.parametrize("side", [1, -1], ids=["largest", "smallest"])
def test_the_chances_of_all_shocks_add_up_and_match_adaptive_quadrature(side, n):
    rng, bounds = np.random.default_rng(n), np.full(n, np.inf)
    tests = contributions.Tests(np.eye(n) > 0, np.zeros(n, bool), np.full(n, side), -bounds, bounds)
    np.testing.assert_allclose(tests.chances(np.ones((n, n))), 1 / n, rtol=1e-5)
    for spread in (0.3, 3):
        sd = np.exp(rng.normal(0, spread, n))
        chances = tests.chances(np.tile(sd, (n, 1)))
        assert chances.sum() == pytest.approx(1, abs=1e-5)
        for j in (sd.argmin(), sd.argmax()):

            def density(log_x, ratios=sd[j] / np.delete(sd, j)):  # noqa: B008
                x = np.exp(log_x)
                each = (special.erf if side > 0 else special.erfc)(x * ratios / 2**0.5)
                return x * np.exp(-x * x / 2) * (2 / np.pi) ** 0.5 * each.prod()

            exact, _ = integrate.quad(density, -50, 4, epsabs=0, points=range(-30, 4), limit=200)
            assert chances[j] == pytest.approx(exact, rel=1e-5, abs=1e-300)


@slow
@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("largest", "sequential"),
        ("largest", "cmy"),
        ("overwhelming", "rwz"),
        ("overwhelming", "sequential"),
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
    sampler = support.build(support.external(3)[0], shocks, method)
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
        support.build(posterior, {"s": ["shock > 0 in 1992Q4"]})


def _parts(x, values):
    return x.contributions(values)[:, 0]


FURTHER = {
    "contribution(a) is smallest": lambda x, e: np.abs(_parts(x, e)).argmin(axis=1) == 0,
    "contribution(a) is negligible": lambda x, e: (
        ~reference.is_overwhelming(x.contributions(e), 0, 0)
    ),
    "contribution(a) < 0": lambda x, e: _parts(x, e)[:, 0] < 0,
    "-0.6 < contribution(a) < -0.1": lambda x, e: np.abs(_parts(x, e)[:, 0] + 0.35) < 0.25,
    "sum(shock) > 0.2": lambda x, e: e[:, :, 0].sum(axis=1) > 0.2,
}


@pytest.mark.parametrize("method", ["rwz", pytest.param("sequential", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "line",
    [k if "0.6" in k else pytest.param(k, marks=pytest.mark.slow) for k in FURTHER],
)
def test_further_kinds_against_plain_rejection_and_omega(line, method):
    story, lines = FURTHER[line], ["a > 0.3", f"{line} in 1993Q1..1993Q2"]

    def holds(x):
        return (x.impact[:, 0, 0] > 0.3) & story(x, x.shocks(support.series(3), [12, 13]))

    passed = support.plain_candidates(3)
    passed = passed[holds(passed)][:3000]
    omega = reference.omega(np.random.default_rng(0), passed, story, periods=2, trials=1500)
    drawn, weights = support.draw(support.build(support.external(3)[0], {"s": lines}, method), 3)
    assert len(passed) == 3000 and support.kish(weights) > 300 and holds(drawn[weights > 0]).all()
    support.assert_agree(support.moments(drawn, weights), support.moments(passed, 1 / omega))


@pytest.mark.parametrize("line", FURTHER)
def test_further_kinds_as_statements(line):
    x, sample = support.plain_candidates(3)[:2000], support.external(3)[0]._fitted.sample
    scheme = restrictions.build_statement(f"{line} in 1993Q1..1993Q2", "s", "abc", ["s"], sample)
    found = restrictions.holds(scheme, x.impact, x.coefficients, support.LAGS, sample)[:, 0]
    np.testing.assert_array_equal(found, FURTHER[line](x, x.shocks(support.series(3), [12, 13])))
    assert 0 < found.mean() < 1


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (
            ["contribution(a) is largest in 1993Q1", "contribution(a) is smallest in 1993Q1"],
            "both above and below",
        ),
        (["contribution(a) > 1 in 1993Q1", "contribution(a) < 1 in 1993Q1"], "leave no room"),
        (["a = 0", "contribution(a) > 0 in 1993Q1"], "contributes nothing"),
        (["contribution(a) > b in 1993Q1"], "compared with a number"),
        (["1 < contribution(a) > 2 in 1993Q1"], "run one way"),
        (["sum(a) > 0"], "write cum"),
        (["sum(shock) > shock in 1993Q1..1993Q2"], "mixes a sum"),
    ],
)
def test_further_kinds_that_are_refused(lines, said):
    with pytest.raises(jsvar.InputError, match=said):
        support.build(support.external(3)[0], {"s": lines}, "sequential")


def test_a_single_variable_takes_a_bound_on_its_contribution():
    posterior = jsvar.fit(support.series(1, 70), 2, prior="minnesota")
    result = jsvar.identify(posterior, {"s": ["a > 0", "contribution(a) > -5 in 1999Q1"]}, draws=50)
    assert result.summary["complete"]


def test_of_two_shocks_that_contribute_nothing_neither_is_the_smallest():
    shocks = {"s": ["a > 0", "b = 0", "contribution(b) is smallest in 1993Q1"], "t": ["c > 0"]}
    assert jsvar.identify(support.external(4)[0], shocks, draws=20).summary["complete"]
    with pytest.raises(jsvar.InputError, match="neither contributes the least"):
        support.build(support.external(4)[0], shocks | {"t": ["c > 0", "b = 0"]})
