"""Identified sets against brute force in three dimensions, and the robust region."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jsvar
from jsvar.results.analysis.bounds import robust_region
from jsvar.results.analysis.extremes import cones
from tests import reference
from tests.results.made_up import build_result
from tests.samplers import support

a, b, c = range(3)
slow, FRAME = pytest.mark.slow, support.series(3, 60)


def brute_force(shocks, holds, rotations, forms=4, quantity=lambda x: x.path(2)):
    """A result of admissible draws at a few reduced forms, and their sets over `rotations`."""
    rng, drawn, ends = np.random.default_rng(0), [], []
    for sigma, coefficients in zip(*reference.Flat(FRAME, 2).draw(rng, forms), strict=True):
        factor = np.linalg.cholesky(sigma)
        impact = factor @ rotations(rng, factor)
        x = reference.Structures(np.broadcast_to(coefficients, (len(impact), 7, 3)), impact)
        x = x[holds(x)]
        drawn.append(x[:8])
        paths = quantity(x)[..., : len(shocks)]
        ends += [[paths.min(axis=0), paths.max(axis=0)]] * 8
    arrays = (
        np.concatenate([getattr(x, name) for x in drawn]) for name in ("impact", "coefficients")
    )
    sample = jsvar.fit(FRAME, 2, prior="flat")._fitted.sample
    details = {"variables": "abc", "lags": 2, "horizon": 2, "sample": sample, "config": {}}
    return build_result(
        *arrays, shocks=shocks, summary={"rotation": "conditional"}, **details
    ), np.array(ends)


def anywhere(rng, factor):
    q, r = np.linalg.qr(rng.standard_normal((400_000, 3, 3)))
    return q * np.sign(r.diagonal(0, 1, 2))[:, None]


def into_the_corners(rng, factor):
    """Two shocks raise a. Half of the time, the first barely moves a and b."""
    normals = rng.standard_normal((400_000, 3, 3))
    corner = rng.uniform(size=(3, 200_000)) ** [[4], [4], [0]] * np.sign(normals[200_000:, :, 0].T)
    normals[200_000:, :, 0] = np.linalg.solve(factor, corner).T
    q = np.linalg.qr(normals)[0]
    return q * np.sign(q[:, :1])


def off_the_first_row(rng, factor):
    """The first column has no impact on a."""
    normals = rng.standard_normal((100_000, 3, 3))
    normals[:, 0, 0] = 0
    q, r = np.linalg.qr(normals)
    return q * np.sign(r.diagonal(0, 1, 2))[:, None]


def recursive_first(rng, factor):
    rotations = np.tile(np.eye(3), (20_000, 1, 1))
    rotations[:, 1:, 1:] = reference.haar(rng, len(rotations), 2)
    return rotations


def assert_close(found, expected, short, beyond):
    """Brute force itself falls a little short of the true ends."""
    wider = (found.values - expected) * np.array([-1, 1])[:, None, None, None]
    assert -short < wider.min() and wider.max() < beyond


def up(x, variable, shock=0, last=0):
    return (x.path(last)[:, :, variable, shock] > 0).all(axis=1)


EXACT = {
    "a half-space": ({"s": ["a > 0"]}, lambda x: up(x, a), anywhere),
    "three faces": ({"s": ["a, b, c > 0"]}, lambda x: up(x, a) & up(x, b) & up(x, c), anywhere),
    "four faces": (
        {"s": ["a, b > 0 at 0..1"]},
        lambda x: up(x, a, 0, 1) & up(x, b, 0, 1),
        anywhere,
    ),
    "a zero": (
        {"s": ["a = 0", "b > 0 at 0..1", "c > 0"]},
        lambda x: up(x, b, 0, 1) & up(x, c),
        off_the_first_row,
    ),
    "a subspace": (
        {"s": ["cholesky(a)"], "t": ["b, c > 0"]},
        lambda x: up(x, b, 1) & up(x, c, 1),
        recursive_first,
    ),
}
CLIMBED = {
    "two shocks": (
        {"s": ["a, b > 0"], "t": ["a, c > 0", "b < 0"]},
        lambda x: up(x, a) & up(x, b) & up(x, a, 1) & up(x, c, 1) & ~up(x, b, 1),
        into_the_corners,
    ),
    "a constant and a share": (
        {"s": ["0.2 < a < 0.6", "b > 0", "fevd(b) > 0.1 at 1"]},
        lambda x: (abs(x.impact[:, a, 0] - 0.4) < 0.2) & up(x, b) & (x.fevd(1)[:, b, 0] > 0.1),
        anywhere,
    ),
    "a zero": (
        {"s": ["a = 0", "b, c > 0"], "t": ["a > 0", "b < 0"]},
        lambda x: up(x, b) & up(x, c) & up(x, a, 1) & ~up(x, b, 1),
        off_the_first_row,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXACT)
def test_one_cone_s_bounds_are_exact(name):
    result, expected = brute_force(*EXACT[name], forms=2)
    assert_close(result.bounds(draws=True), expected, 1e-9, 0.02)


@pytest.mark.parametrize(
    "name", [name if name == "two shocks" else pytest.param(name, marks=slow) for name in CLIMBED]
)
def test_climbing_reaches_the_bounds_and_says_that_they_are_inner(name):
    result, expected = brute_force(*CLIMBED[name], forms=2)
    with pytest.warns(UserWarning, match="inner ones"):
        assert_close(result.bounds(draws=True), expected, 0.005, 0.05)


def shares(x):
    return np.stack([x.fevd(horizon) for horizon in range(3)], axis=1)


def parts(x):
    """Of the shocks from row 57 on, which is 2004Q2."""
    shocks = x.shocks(FRAME, [57, 58, 59])
    return np.stack([x.contributions(shocks[:, :end]) for end in (1, 2, 3)], axis=1)


QUADRATIC = {f"{name}, alone": case for name, case in EXACT.items()} | CLIMBED


@pytest.mark.parametrize(
    "name", [name if name == "two shocks" else pytest.param(name, marks=slow) for name in QUADRATIC]
)
def test_shares_and_contributions_against_a_dense_search(name):
    result, expected = brute_force(
        *QUADRATIC[name], forms=2, quantity=lambda x: np.hstack([shares(x), parts(x)])
    )
    with pytest.warns(UserWarning, match="inner ones"):
        found = result.bounds(of="fevd", draws=True)
        assert_close(found, expected[:, :, :3], 0.005, 0.05)
        assert_close(
            result.bounds(of="history", since="2004Q2", draws=True), expected[:, :, 3:], 0.005, 0.15
        )
    assert found.min() >= 0 and found.max() <= 1


@slow
def test_climbing_finds_a_detached_part_that_no_guess_hits():
    shocks, holds, rotations = CLIMBED["two shocks"]
    posterior, rng = jsvar.fit(FRAME, 2, prior="flat"), np.random.default_rng(0)
    result = jsvar.identify(posterior, shocks, rotation="conditional", draws=12, horizon=2)
    with pytest.warns(UserWarning, match="inner ones"):
        found = result.bounds(draws=True)[2]
    impact = (factor := np.linalg.cholesky(result.sigma[2].values)) @ rotations(rng, factor)
    x = reference.Structures(np.broadcast_to(result.coefficients[2], (len(impact), 7, 3)), impact)
    paths = x[holds(x)].path(2)[..., :2]
    assert_close(found, np.array([paths.min(axis=0), paths.max(axis=0)]), 0.01, 0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("of", "options"),
    [
        ("fevd", {"cumulate": ["b"], "horizon": 5}),
        ("history", {"change": 4}),
        ("history", {"change": 4, "since": "2003Q1", "cumulate": ["b"]}),
        ("history", {"change": 2, "cumulate": True, "variables": ["c", "a"]}),
    ],
)
def test_a_fixed_shock_s_bounds_are_its_own_values_in_any_units(of, options):
    posterior = jsvar.fit(FRAME, 2, prior="flat", exclude=["2004Q1"])
    shocks = {"s": ["cholesky(b)"], "t": ["cholesky(a)"]}
    result = jsvar.identify(posterior, shocks, draws=20)
    result.summary["rotation"] = "conditional"  # which is the same here, and would be compiled
    own, ends = getattr(result, of)(**options), result.bounds(of=of, **options)
    labels = list(own)[: list(own).index("mean")]
    assert list(ends)[:-4] == labels and len(both := ends.merge(own, on=labels)) == len(ends)
    for end in ("lower_mean", "upper_mean"):
        np.testing.assert_allclose(both[end], both["mean"], rtol=1e-9, atol=1e-12)
    assert ((both["mean"] == 0) == (both["upper_mean"] == 0)).all()
    drawn = result.plot_bounds("t", of=of, **options).axes[-1].lines
    assert any(np.allclose(line.get_ydata()[-1], ends["upper_mean"].iloc[-1]) for line in drawn)


@given(st.integers(1, 7), st.integers(1, 12), st.integers(0, 10**6))
def test_cones_against_scipy_and_all_their_edges(d, r, seed):
    rng = np.random.default_rng(seed)
    rows, inside = (
        x / np.linalg.norm(x, axis=-1, keepdims=True)
        for x in (rng.normal(size=(r, d)), rng.normal(size=d))
    )
    rows *= np.sign(rows @ inside)[:, None]
    objectives = rng.normal(size=(3, 4, d)) - rows.sum(axis=0) * rng.uniform(size=(3, 4, 1))
    found = cones.largest(rows[None], inside[None], objectives[None], cones.is_pointed(rows))[0]
    lines = (
        [
            np.linalg.svd(rows[list(chosen)])[2][-1]
            for chosen in itertools.combinations(range(r), d - 1)
        ]
        if d > 1
        else [inside]
    )
    edges = [s * e for e in lines for s in (1, -1) if (s * rows @ e > -1e-10).all()]
    for value, objective in zip(found.ravel(), objectives.reshape(-1, d), strict=True):
        length = np.linalg.norm(objective + rows.T @ optimize.nnls(rows.T, -objective)[0])
        expected = length if length > 1e-7 or r < d else max(e @ objective for e in edges)
        assert value == pytest.approx(expected, abs=1e-6)


@given(st.integers(1, 25), st.floats(0.05, 1), st.integers(0, 10**6))
def test_the_robust_region_is_the_shortest_that_holds_enough(count, credibility, seed):
    lower, upper = np.sort(np.random.default_rng(seed).normal(size=(2, count)), axis=0)

    def holds(left, right):
        return ((lower >= left) & (upper <= right)).mean() >= credibility - 1e-9

    left, right = robust_region(lower, upper, credibility)
    assert holds(left, right)
    assert right - left == min(high - low for low in lower for high in upper if holds(low, high))


def test_the_table_and_the_figure():
    result, ends = brute_force(*EXACT["a zero"])
    table = result.bounds(variables=["c", "b"], horizon=1, credibility=1)
    assert list(table) == [
        "shock",
        "variable",
        "horizon",
        "lower_mean",
        "upper_mean",
        "robust_lower",
        "robust_upper",
    ]
    row, cell = table.iloc[1], ends[:, :, 1, c, 0]
    assert list(row[:3]) == ["s", "c", 1]
    np.testing.assert_allclose(
        list(row[3:]), [*cell.mean(axis=0), cell.min(), cell.max()], atol=1e-3
    )
    summed = result.bounds(cumulate=True, draws=True).values
    paths = result.irf.values.cumsum(axis=1)
    assert (summed[:, 0] <= paths + 1e-9).all() and (paths <= summed[:, 1] + 1e-9).all()
    figure = result.plot_bounds(variables=["c", "b"], horizon=1, credibility=0.9)
    drawn = [line.get_ydata() for line in figure.axes[0].lines]
    region = result.bounds(variables="c", horizon=1, credibility=0.9)["robust_upper"]
    assert any(np.array_equal(each, region) for each in drawn)


def test_refusals():
    result, _ = brute_force(*EXACT["a subspace"], forms=1)
    with pytest.raises(jsvar.InputError, match="credibility must be above 0"):
        result.bounds(credibility=68)
    for options, message in [
        ({"of": "fevds"}, 'Did you mean "fevd"'),
        ({"of": "history", "horizon": 4}, "dates, and no horizon"),
        ({"since": "2000Q1"}, 'are for of="history"'),
    ]:
        with pytest.raises(jsvar.InputError, match=message):
            result.bounds(**options)
    result.summary["nonempty_share"] = None
    with pytest.raises(jsvar.InputError, match="a prior on responses"):
        result.bounds()
    result.summary["rotation"] = "joint"
    for call in (result.bounds, result.plot_bounds):
        with pytest.raises(jsvar.InputError, match='rotation = "conditional"'):
            call()
