"""Scenarios as lines: each kind against its closed form, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given as given_any
from hypothesis import strategies as st

from jsvar import InputError
from tests import reference
from tests.results.made_up import build_result, ingredients, made_up, recursion
from tests.samplers import support

STEPS, N, ROWS = 6, 3, 42  # the sample ends in 2000Q2
GDP, CPI, RATE, SUPPLY, POLICY = 0, 1, 2, 0, 1
pytestmark = pytest.mark.filterwarnings("ignore:The fan is wider")


class Draw:
    """One draw's future as y = b + M e, by simulation. Cells are flat, by step and variable."""

    def __init__(self, given, d):
        a, b0, self.past = (
            given["coefficients"][d],
            given["impact"][d],
            given["sample"].series.values,
        )

        def path(e):
            return recursion(a, 2, self.past[-2:], np.empty((STEPS, 0)), e.reshape(-1, N) @ b0.T)

        self.b = path(np.zeros(N * STEPS)).ravel()
        self.m = np.column_stack([path(e).ravel() - self.b for e in np.eye(N * STEPS)])

    def y(self, step, i):
        """A quantity is its constant, and then its loadings on e."""
        if step < 0:
            return np.r_[self.past[step, i], np.zeros(N * STEPS)]
        return np.r_[self.b[step * N + i], self.m[step * N + i]]

    def e(self, step, j):
        return np.eye(1 + N * STEPS)[1 + step * N + j]

    def shocks(self, paths):
        return np.linalg.solve(self.m, (np.reshape(paths, (-1, N * STEPS)) - self.b).T).T


def freed(last, shocks=range(N)):
    return (np.arange(STEPS)[:, None] <= last) & np.isin(range(N), shocks)


def only(step, shock):
    return np.outer(np.arange(STEPS) == step, np.arange(N) == shock)


# Lines; their quantities with each one's kind and number; and the shocks that may move.
CASES = {
    "rate = 4 in 2000Q4..2001Q1": (lambda d: [(d.y(t, RATE), "is", 4) for t in (1, 2)], freed(2)),
    "rate = 4 in 2000Q3, 2001Q1 by policy": (
        lambda d: [(d.y(t, RATE), "is", 4) for t in (0, 2)],
        freed(2, [POLICY]),
    ),
    "expected(rate) = 3.5 in 2001 by policy, supply": (
        lambda d: [(d.y(t, RATE), "expected", 3.5) for t in range(2, 6)],
        freed(5, [0, 1]),
    ),
    "baseline - 1/2 = rate in 2000Q4 by policy": (
        lambda d: [(d.y(1, RATE), "shift", -0.5)],
        freed(1, [POLICY]),
    ),
    "diff(cpi, 4) = 2 in 2001Q1; diff(gdp) = 0 in 2001Q4": (
        lambda d: [(d.y(2, CPI) - d.y(-2, CPI), "is", 2), (d.y(5, GDP) - d.y(4, GDP), "is", 0)],
        freed(5),
    ),
    "mean(gdp) = 1 in 2000; sum(cpi - 2 * rate) = 3 in 2001Q1..2001Q2": (
        lambda d: [
            (sum(d.y(t, GDP) for t in range(-2, 2)) / 4, "is", 1),
            (sum(d.y(t, CPI) - 2 * d.y(t, RATE) for t in (2, 3)), "is", 3),
        ],
        freed(3),
    ),
    "expected(mean(diff(cpi, 4))) = 2 in 2001": (
        lambda d: [(sum(d.y(t, CPI) - d.y(t - 4, CPI) for t in range(2, 6)) / 4, "expected", 2)],
        freed(5),
    ),
    "shock(supply) = -2 in 2000Q4": (lambda d: [(d.e(1, SUPPLY), "is", -2)], only(1, SUPPLY)),
    "shock(supply) = baseline + 1 in 2000Q3; gdp, cpi = 0 in 2000Q4": (
        lambda d: [(d.e(0, SUPPLY), "shift", 1), (d.y(1, GDP), "is", 0), (d.y(1, CPI), "is", 0)],
        freed(1),
    ),
    "shock(supply) = 1 in 2001Q2; rate = baseline in 2000Q3 by policy; gdp = 1 in 2001Q1": (
        lambda d: [(d.e(3, SUPPLY), "is", 1), (d.y(0, RATE), "shift", 0), (d.y(2, GDP), "is", 1)],
        freed(2, [POLICY]) | only(3, SUPPLY),
    ),
}


def solved(rows, free, e0):
    """e = e0 + S (K S)^+ (k - K e0)."""
    gaps = [
        {"is": x - q[0] - q[1:] @ e0, "expected": x - q[0], "shift": x}[kind] for q, kind, x in rows
    ]
    return e0 + np.linalg.pinv(np.array([q[1:] for q, *_ in rows]) * free.ravel()) @ gaps


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("text", CASES)
def test_each_kind_of_line_moves_the_shocks_as_its_closed_form_says(text):
    given, (rows, free) = ingredients(draws=5, rows=ROWS, turn=0.05), CASES[text]
    result, options = build_result(**given), {"conditions": text.split("; "), "draws": True}
    plain, paths = result.forecast(STEPS, draws=True), result.forecast(STEPS, **options)
    measures = result.plausibility(STEPS, **options).values
    for d, draw in enumerate(Draw(given, d) for d in range(5)):
        [e0], mu = draw.shocks(plain.values[d]), solved(rows(draw), free, np.zeros(N * STEPS))
        expected = solved(rows(draw), free, e0)
        np.testing.assert_allclose(draw.shocks(paths.values[d])[0], expected, atol=1e-8)
        np.testing.assert_allclose(measures[d, :2], [np.linalg.norm(mu), np.abs(mu).max()])
    effect = result.forecast(STEPS, minus_baseline=True, **options)
    np.testing.assert_allclose(effect, paths - plain, atol=1e-12)


@pytest.fixture(scope="module")
def known():
    """All draws have the same parameters, and the path is centred on zero."""
    given = ingredients(draws=6000, rows=ROWS, spread=0, turn=0)
    given["coefficients"][:, 0] = given["sample"].series.iloc[-2:] = 0
    return build_result(**given), Draw(given, 0)


def moments(values):
    return reference.estimate(np.hstack([values, values**2, values[:, 1:] * values[:, :-1]]))


BOUNDS = {
    "rate > 0.3 in 2000Q3..2001Q4": lambda y, e: (y[:, :, RATE] > 0.3).all(axis=1),
    "-0.5 < gdp < 1 in 2000Q4, 2001Q2; cpi < -1 in 2001Q1": lambda y, e: (
        (np.abs(y[:, [1, 3], GDP] - 0.25) < 0.75).all(axis=1) & (y[:, 2, CPI] < -1)
    ),
    # The mean's bound lies in the span of the others.
    "rate > -1 in 2001; mean(rate) < -0.1 in 2001": lambda y, e: (
        (y[:, 2:, RATE] > -1).all(axis=1) & (y[:, 2:, RATE].mean(axis=1) < -0.1)
    ),
    # Only the last of the first line's bounds counts, and the others are dropped.
    "rate > -2 in 2000Q3..2001Q1; diff(rate) < 0 in 2000Q4..2001Q1": lambda y, e: (
        (y[:, :3, RATE] > -2).all(axis=1) & (np.diff(y[:, :3, RATE]) < 0).all(axis=1)
    ),
    "shock(supply) < -1 in 2000Q3; diff(gdp) > 0 in 2000Q4": lambda y, e: (
        (e[:, SUPPLY] < -1) & (y[:, 1, GDP] > y[:, 0, GDP])
    ),
}


@pytest.mark.parametrize("equality", [[], ["cpi = 0.5 in 2000Q4"]])
@pytest.mark.parametrize("text", BOUNDS)
def test_bounds_truncate_as_plain_rejection_does(known, text, equality):
    (result, draw), lines = known, [*text.split("; "), *equality]
    e = np.random.default_rng(1).normal(size=(300_000, N * STEPS))
    if equality:
        row = draw.y(1, CPI)[1:]
        e += np.outer(0.5 - e @ row, row) / (row @ row)
    kept = e[BOUNDS[text]((e @ draw.m.T).reshape(-1, STEPS, N), e)]
    paths = result.forecast(STEPS, conditions=lines, draws=True).values
    assert len(kept) > 3000 and len(paths) == 6000
    assert BOUNDS[text](paths, draw.shocks(paths)).all()
    support.assert_agree(moments(draw.shocks(paths)), moments(kept))


def test_a_bound_with_by_leaves_the_other_shocks_alone_and_truncates_given_them(known):
    (result, draw), policy = known, freed(1, [POLICY]).ravel()
    before, after = (
        draw.shocks(result.forecast(STEPS, conditions=lines, draws=True).values)
        for lines in (None, ["rate > 0 in 2000Q3..2000Q4 by policy"])
    )
    np.testing.assert_allclose(after[:, ~policy], before[:, ~policy], atol=1e-9)
    rng, rows = np.random.default_rng(2), draw.m[[RATE, N + RATE]]
    tries = rng.normal(size=(6000, 400, 2))
    inside = ((before * ~policy @ rows.T)[:, None] + tries @ rows[:, policy].T > 0).all(axis=2)
    chance = inside[:, 200:].mean(axis=1) > 0.1  # so that plain rejection is sure to end
    plain = tries[np.arange(6000), inside.argmax(axis=1)]
    assert chance.sum() > 2000
    support.assert_agree(moments(after[chance][:, policy]), moments(plain[chance]))


def test_a_bound_s_mean_shocks_are_the_truncated_mean_and_a_far_one_changes_nothing(known):
    result, draw = known
    few = made_up(draws=3)
    size = np.linalg.norm(draw.y(0, RATE))
    small = build_result(**ingredients(draws=2, rows=ROWS, spread=0, turn=0))
    centre = Draw(ingredients(draws=2, rows=ROWS, spread=0, turn=0), 0).y(0, RATE)[0]
    table = small.plausibility(STEPS, conditions=[f"rate > {centre:.15f} in 2000Q3"])
    assert table["mean"][0] == pytest.approx(np.sqrt(2 / np.pi))
    far = few.forecast(conditions=["rate > -90 in 2000"], minus_baseline=True, draws=True)
    assert far.shape == (3, 4, 3) and np.abs(far).max() < 1e-9
    with pytest.warns(UserWarning, match="implausible"):
        tail = result.forecast(conditions=[f"rate > {40 * size} in 2000Q3"], draws=True)
    excess = 40 * (tail.values[:, 0, RATE] / size - 40)
    support.assert_agree(reference.estimate(excess), 1 - 2 / 40**2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "rate > 0 in 2000..2001; diff(rate) < 0 in 2000Q2..2001Q4",
        "rate > 0 in 2000; mean(rate) < 0.2 in 2000",
        "rate > 0 in 2000; mean(rate) = 0.1 in 2000",
    ],
)
def test_bounds_that_leave_little_room_lose_no_draw(result, text):
    options = {"conditions": text.split("; "), "draws": True}
    paths = result.forecast(**options)
    assert len(paths) == len(result.plausibility(**options)) == 40 and (paths[..., RATE] >= 0).all()


def test_draws_whose_driver_hardly_moves_a_bounded_variable_stop_no_other():
    result = made_up(draws=300, spread=0.15, turn=1.0)
    with pytest.warns(UserWarning) as caught:
        paths = result.forecast(conditions=["rate > 0 in 2000..2004 by policy"], draws=True)
    assert f"{300 - len(paths)} of 300 draws are left out" in str(caught[0].message)
    assert (paths[..., RATE] >= 0).all()


def test_reweighting_takes_the_probability_of_a_bound():
    """y = c + e, with c = 0 or 2. Given y > 2, their odds are Phi(-2) to 1/2."""
    given = ingredients(draws=1000, variables=["y"], shocks={"s": ["y > 0"]}, lags=1, horizon=0)
    given["impact"][:], given["coefficients"][:] = 1, 0
    given["coefficients"][500:, 0, 0] = 2
    found = build_result(**given).forecast(conditions="y > 2 in 2000Q1", reweight=True, draws=True)
    assert abs((found["draw"] < 500).sum() - 1000 * 0.02275 / 0.52275) < 1


def test_lines_values_and_a_config_s_scenario_agree_and_fix_the_steps():
    lines, given = ["rate = 1 in 2000Q2", "rate = 2 in 2000Q4"], ingredients()
    given["config"] |= {"scenarios": {"up": [f"{line} by policy" for line in lines]}}
    result = build_result(**given)
    expected = result.forecast(4, conditions={"rate": {2: 1, 4: 2}}, driven_by="policy")
    for options in (
        {"conditions": lines, "driven_by": "policy"},
        {"conditions": [*lines, *lines, "sum(rate) = 3 in 2000Q2, 2000Q4 by policy"]},
        {"conditions": {"rate": [None, 1, None, 2]}, "driven_by": "policy"},
        {"scenario": "up"},
    ):
        pd.testing.assert_frame_equal(result.forecast(**options), expected)
    pd.testing.assert_frame_equal(result.forecast(scenario="baseline"), result.forecast(4))
    assert result.forecast(conditions={"rate": [1, None]})["step"].max() == 2


def test_the_regressors_fix_the_steps():
    result, dates = made_up(exogenous=["oil"]), pd.period_range("1999Q3", "2001Q1", freq="Q")
    assert result.forecast(exogenous=pd.DataFrame({"oil": [0.0] * 3}))["step"].max() == 3
    assert result.forecast(exogenous=pd.DataFrame({"oil": 0.0}, dates))["step"].max() == 5
    assert result.forecast(exogenous={"oil": [0, 1]})["step"].max() == 2
    with pytest.raises(InputError, match="is a regressor"):
        result.forecast(conditions="oil = 1 in 2000Q1", exogenous={"oil": 0})


def test_odd_names_and_row_numbers():
    names, shocks = ("real gdp", "mean", "by"), {"my shock": ["mean > 0"]}
    result = made_up(variables=names, shocks=shocks, index=pd.RangeIndex(1, 41))
    lines = ["real gdp = 1 in 41..42", "mean(mean) = 2 in 40..41", "by = 3 in 42 by `my shock`"]
    lines[:2] = [f"{line} by my shock" for line in lines[:2]]
    assert (result.forecast(conditions=lines[:1], draws=True)[:, :, 0] == 1).all()
    assert (result.forecast(conditions=lines[2:], draws=True)[:, 1, 2] == 3).all()
    paths = result.forecast(conditions=lines[1:2], draws=True)
    np.testing.assert_allclose(paths[:, 0, 1] + result.data["mean"].iloc[-1], 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate = 1 in 2000; rate = 2 in 2000Q2", 'all of "rate = 1 in 2000", "rate = 2 in 2000Q2"'),
        (
            "gdp = 0 in 2000Q1; rate = 1 in 2000; mean(rate) = 2 in 2000",
            r'all of "rate = 1 in 2000", "mean\(rate\) = 2 in 2000"\.',
        ),
        ("rate = 1 in 2000Q1; expected(rate) = 1 in 2000Q1", "no path can meet"),
        ("rate = 1 in 2000Q1; diff(rate) = 1 in 2000Q1", "no path can meet"),
        ("rate > 2 in 2000; 2 * rate < 1 in 2000Q3", 'all of "rate > 2 in 2000", "2 . rate < 1'),
        (
            "gdp > 0 in 2000; rate > 2 in 2000; mean(rate) = 1 in 2000",
            r'all of "mean\(rate\) = 1 in 2000", "rate > 2 in 2000"\.',
        ),
        ("rate = 1 in 2000Q2; rate > 0 in 2000", '"rate > 0 in 2000" bounds what "rate = 1 in'),
        ("rate = 1 in 2000Q1 by policy; gdp = 0 in 2000Q1", '"gdp = 0 in .*only 1.*shocks to "by"'),
        ("rate = 1 in 2000Q1 by policy; gdp > 0 in 2000Q1", '"gdp > 0 in 2000Q1".*only 1'),
        ("rate = 1 in 1999Q4..2000Q2", "covers 2000Q1-2001Q2. Start it in 2000Q1"),
        ("rate = 1 in 1950", "Start it in 2000Q1"),
        ("mean(rate) = 1 in 2001", '"2001" reaches outside.*Raise steps'),
        ("mean(rate) = 1 in 2040", "Raise steps"),
        ("mean(shock(supply)) = 1 in 1999..2000", "reaches outside"),
        ("diff(rate, 50) = 1 in 2000Q1", "beyond the data's start, 1990Q1"),
        ("rate = 1", "expected its dates"),
        ("rate = 1 at 2", "dates, not horizons"),
        ("rate = 1 in soon", '"soon" is not a period'),
        ("rat = 1 in 2000", '"rat = 1 in 2000": no variable "rat". Did you mean "rate"'),
        ("policy = 1 in 2000", r"write shock\(policy\)"),
        ("rate = 1 in 2000 by polcy", 'Did you mean "policy"'),
        ("average(rate) = 1 in 2000", 'Did you mean "mean"'),
        ("expected(rate) > 1 in 2000", "can't take expected"),
        ("rate > baseline in 2000", "can't take baseline"),
        ("rate = 2 * baseline in 2000", "baseline takes only a number"),
        ("rate * gdp = 1 in 2000", "must be linear"),
        ("mean(rate) = gdp in 2000", "all of a line's variables"),
        ("diff(mean(rate)) = 1 in 2000", "outermost"),
        ("diff(rate, 0) = 1 in 2000", "whole number from 1"),
        ("aggregate(rate) = 1 in 2000", "under aggregate"),
        ("rate > 2,5 in 2000", "Write a decimal with a point"),
        ("rate = baseline + 0,25 in 2000", "Write a decimal with a point"),
        ("rate = 4 by policy in 2000", '"by" comes after the dates'),
        ("rate = 4 in 2000Q1-2000Q4", "two dots"),
        ("1 = 1 in 2000", "no variable and no shock"),
    ],
)
def test_a_bad_scenario_gets_one_message_that_names_its_lines(result, text, message):
    with pytest.raises(InputError, match=message):
        result.forecast(STEPS, conditions=text.split("; "))


@pytest.mark.parametrize("comparison", ["=", ">"])
def test_a_driver_that_cannot_move_its_variable_is_named(comparison):
    given, line = ingredients(), f"rate {comparison} 1 in 2000Q1 by policy"
    given["impact"][:, RATE, POLICY] = 0
    with pytest.raises(InputError, match=f'meet "{line}"'):
        build_result(**given).forecast(conditions=[line])


WORDS = "rate gdp baseline expected( mean( sum( diff( shock( supply ) ) , = = > < + - * / 0 2 1e99"


@pytest.mark.filterwarnings("ignore::UserWarning")
@given_any(
    st.lists(st.sampled_from(WORDS.split()), max_size=6).map(" ".join),
    st.sampled_from(["{} in 2000Q2", "rate = {} in 2000", "{} rate) > 0 in 2000 by supply"]),
)
def test_any_line_gives_numbers_or_a_message(result, words, pattern):
    try:
        paths = result.forecast(4, conditions=pattern.format(words), draws=True)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(paths).all()
