"""Each restriction's influence, against a closed form and against runs without it."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar.restrictions.language.lists import members_of
from jsvar.restrictions.parsing import as_written
from jsvar.runs import influence
from tests.samplers import support

slow, FIGURES = pytest.mark.slow, ["probability", "shift", "widening"]
ERRORS = [f"{name}_se" for name in FIGURES]
FRAME = support.series(4, 80)
FRAME["z"] = FRAME["a"] - 0.5 * FRAME["a"].shift(fill_value=0) + np.cos(np.arange(80) ** 2)
pytestmark = [
    pytest.mark.filterwarnings("error:The search without", "error:.*be dropped alone"),
    pytest.mark.filterwarnings("ignore:ess is"),
]


def on_the_circle(lines, draws, seed=0, **options):
    posterior = support.known([[1, 0.5], [0.5, 1]])
    return jsvar.identify(posterior, {"s": lines}, draws=draws, seed=seed, horizon=1, **options)


def figures(before, after, scaled=False):
    """From draws of (draw, cell): the shift of each cell that varies, and the widening."""
    varies = before.std(axis=0) > 1e-9
    old, new = (np.quantile(x[:, varies], [0.16, 0.5, 0.84], axis=0) for x in (before, after))
    shifts = np.full(len(varies), np.nan)
    sd, width = before[:, varies].std(axis=0), old[2] - old[0]
    shifts[varies] = (new[1] - old[1]) / np.where(scaled & (sd > width), width / 2, sd)
    return shifts, ((new[2] - new[0]) / (old[2] - old[0])).mean()


def arc(first, last):
    """a and b for q = (cos t, sin t), with t uniform between these degrees."""
    return np.cos(np.radians(np.linspace(first, last, 200_001)[:, None] - [0, 60]))


def closed_form():
    shifts, widening = figures(arc(-30, 90), arc(-30, 150))
    return np.array([2 / 3, shifts[0], widening])


def test_the_closed_form():
    table = on_the_circle(["a, b > 0"], 8000).influence()
    assert list(table) == ["shock", "restriction", *FIGURES, *ERRORS, "variable", "horizon"]
    assert table[["restriction", "variable", "horizon"]].values.tolist() == [
        ["a > 0", "a", 0],
        ["b > 0", "b", 0],
    ]
    assert (np.abs(table[FIGURES] - closed_form()).values < 3.5 * table[ERRORS].values).all()
    assert (table[ERRORS].values < [0.006, 0.06, 0.02]).all()


@slow
@pytest.mark.parametrize("rotation", ["joint", "conditional"])
def test_the_errors_are_those_that_seeds_show(rotation):
    """The conditional rotation takes a search for each line, and here has the same answer."""
    runs = [on_the_circle(["a, b > 0"], 400, seed, rotation=rotation) for seed in range(40)]
    table = pd.concat([result.influence() for result in runs])
    z = (table[FIGURES] - closed_form()).values / table[ERRORS].values
    assert np.abs(z.mean(axis=0)).max() < 0.5
    assert ((z.std(axis=0) > 0.75) & (z.std(axis=0) < 1.3)).all(), z.std(axis=0)


def test_a_shock_s_only_restriction_is_dropped_like_any_other():
    row = on_the_circle(["a > 0"], 4000).influence().iloc[0]
    shifts, widening = figures(arc(-90, 90), arc(-180, 180))
    expected = np.array([1 / 2, shifts[0], widening])
    assert (np.abs(row[FIGURES].values - expected) < 3.5 * row[ERRORS].values).all()


def test_a_median_between_two_modes_has_an_error_to_match():
    """The sign of a recursive shock only picks q or -q."""
    posterior = jsvar.fit(FRAME[["a"]], 1, prior="flat")
    runs = (jsvar.identify(posterior, {"s": ["a > 0"]}, seed=seed, horizon=0) for seed in range(12))
    table = pd.concat([result.influence() for result in runs])
    assert table["shift"].std() > 5 and 0.5 < table["shift_se"].median() / table["shift"].std() < 2


def test_a_restriction_that_the_others_imply_is_exactly_idle():
    table = on_the_circle(["a > b", "a, b > 0"], 300).influence().set_index("restriction")
    assert table.loc["a > 0", [*FIGURES, *ERRORS]].tolist() == [1, 0, 1, 0, 0, 0]
    assert table.loc["a > b", "probability"] < 0.7


SIGNS = {"s": ["a, b > 0 at 0..1", "c < 0", "d < a"], "t": ["a > 0", "b < 0"]}
MODELS = {
    "signs": (SIGNS, {}),
    "in other units": (SIGNS, {"output": {"cumulate": ["b"], "scale": {"t": ["a", 2]}}}),
    "an instrument": ({"s": ["instrument(z)", "b > 0 at 2"], "t": ["c, d > 0"]}, {}),
    "a maxshare": ({"s": ["maxshare(a) at 0..2", "a < 0"], "t": ["c > 0"]}, {}),
    "a zero": ({"s": ["a = 0", "b, c > 0"]}, {}),
    "shares": ({"s": ["a, b > 0", "fevd(a) > 0.3 at 1", "a > t.a"], "t": ["a > 0", "b < 0"]}, {}),
    "dated signs": ({"s": ["a, b > 0", "shock > 0 in 1995Q1, 2001Q3"]}, {}),
    "a contribution": (
        {"s": ["a, b > 0", "shock > 0 in 1995Q1", "contribution(a) is largest in 1995Q1"]},
        {},
    ),
    "the conditional rotation": ({"s": ["a, b > 0", "c < 0"]}, {"rotation": "conditional"}),
    "chains": ({"s": ["a, b > 0", "c < 0 at 1"]}, {"model": {"errors": "t"}}),
    "stable": ({"s": ["a, b > 0", "a0(c) < 0", "longrun(d) > 0"]}, {"model": {"stable": True}}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", [name if name == "signs" else pytest.param(name, marks=slow) for name in MODELS]
)
def test_it_agrees_with_separate_runs(name):
    shocks, more = MODELS[name]
    config = {
        "data": FRAME,
        "model": {"lags": 2, "prior": "minnesota", "instruments": ["z"]} | more.get("model", {}),
        "shocks": shocks,
        "sampler": {"draws": 3000, "max_seconds": 60, "rotation": more.get("rotation")},
        "output": {"horizon": 2} | more.get("output", {}),
    }
    baseline = jsvar.run(config)
    table = baseline.influence()
    for row in table.itertuples():
        others = [*table["restriction"][table["shock"] == row.shock].drop(row.Index)]
        if not others:
            continue
        without = jsvar.run(config, changes={f"shocks.{row.shock}": others}, seed=1 + row.Index)
        before, after = (
            each.responses(shocks=row.shock, draws=True).values.reshape(3000, -1)
            for each in (baseline, without)
        )
        shifts, widening = figures(before, after, row.shock in config["output"].get("scale", ()))
        theirs = shifts[4 * row.horizon + "abcd".index(row.variable)] if row.shift else 0
        limit = 4 * np.hypot(row.shift_se, max(row.shift_se, 0.035))
        assert abs(row.shift - theirs) < limit and np.nanmax(abs(shifts)) < abs(row.shift) + limit
        assert abs(row.widening - widening) < 4 * np.hypot(row.widening_se, 0.015 * widening)
        if row.restriction.startswith(("instrument", "maxshare", "a = 0")):
            assert np.isnan([row.probability, row.probability_se]).all()
        else:
            _, chance, error = without.probability(row.restriction, shock=row.shock).iloc[0]
            assert abs(row.probability - chance) <= 4 * np.hypot(row.probability_se, error)


def test_one_search_serves_many_lines_unless_one_of_them_is_rarely_met(monkeypatch):
    searches, prepare = [], influence.prepare
    monkeypatch.setattr(influence, "prepare", lambda m, d: searches.append(m) or prepare(m, d))
    on_the_circle(["a, b > 0"], 300).influence()
    assert len(searches) == 1
    table = on_the_circle(["a > b", "a < 1.02 * b", "a + b > 0"], 300).influence()
    assert len(searches) == 1 + 5 and table["probability"][:2].max() < 0.05


def test_a_loaded_result_gives_the_same_and_each_shock_s_figures_are_its_own(config, tmp_path):
    whole = jsvar.run(config, tmp_path / "out", draws=200, changes={"model.prior": "asymmetric"})
    (tmp_path / "us_macro.csv").unlink()
    table, part = whole.influence(), jsvar.load(tmp_path / "out").influence(shocks="demand")
    pd.testing.assert_frame_equal(part, table[2:].reset_index(drop=True))
    figure = whole.plot_influence()
    assert {"supply", "prices < 0"} <= {text.get_text() for text in figure.texts}
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_xdata(), table["shift"].abs())


def test_what_no_config_can_repeat_is_refused_once_it_is_loaded(tmp_path):
    result = on_the_circle(["a, b > 0"], 100)
    for lost in (jsvar.load(result.save(tmp_path)), pickle.loads(pickle.dumps(result))):
        with pytest.raises(jsvar.InputError, match="what from_draws gave this run isn't saved"):
            lost.influence()


@slow
def test_a_prior_on_responses_stays_in_every_search(tmp_path):
    import jax.numpy as jnp

    def prior(draw):
        return jnp.where(draw.impact[0, 0] > -0.5, 0.0, -jnp.inf)  # t below 120 degrees

    result = on_the_circle(["a, b > 0"], 3000, response_prior=prior)
    row = result.influence().iloc[0]
    assert abs(row["probability"] - 120 / 150) < 3.5 * row["probability_se"]
    with pytest.raises(jsvar.InputError, match="what response_prior gave"):
        jsvar.load(result.save(tmp_path)).influence()


@slow
def test_draws_that_are_not_of_the_target_are_replaced():
    with pytest.warns(UserWarning, match='comes from "cmy-unweighted"'):
        table = on_the_circle(["a, b > 0"], 8000, method="cmy-unweighted").influence()
    assert (np.abs(table[FIGURES] - closed_form()).values < 3.5 * table[ERRORS].values).all()
    old = jsvar.load(Path(__file__).parents[1] / "release/format1/result/out")
    with pytest.warns(UserWarning, match="has since been corrected"):
        assert old.influence(shocks="supply")["shift"].notna().all()


@pytest.mark.filterwarnings("ignore:The restrictions can't tell")
def test_a_line_without_which_there_is_no_model_gets_empty_figures():
    shocks = {"s": ["cholesky(a, b)", "a, b > 0"], "t": ["cholesky(a, b)", "a > 0"]}
    result = jsvar.identify(support.known(np.eye(2)), shocks, draws=100)
    with pytest.warns(UserWarning, match=r'"cholesky\(a, b\)" of shock "t" can\'t be dropped'):
        table = result.influence(shocks="t")
    assert table.loc[0, FIGURES].isna().all() and abs(table["probability"][1] - 0.5) < 0.15
    assert len(result.plot_influence("t").axes) == 3


def test_a_search_that_runs_out_of_time_says_so():
    result = on_the_circle(["a, b > 0"], 2000)
    object.__setattr__(result._model.settings, "max_seconds", 1e-9)
    with pytest.warns(UserWarning, match="stopped at max_seconds"):
        assert (result.influence()["probability_se"] > 0.02).all()


@pytest.mark.parametrize(
    ("text", "members"),
    [
        ("a,b>0 at 0, 2..4", ["a > 0 at 0, 2..4", "b > 0 at 0, 2..4"]),
        ("0 < a / b < 1", ["0 < a / b < 1"]),
        ("0 ≤ cum(a), `x, y` ≤ 1", ["0 ≤ cum(a) ≤ 1", "0 ≤ `x, y` ≤ 1"]),
        ("a, b > S&P, at", ["a > S&P", "a > at", "b > S&P", "b > at"]),
        ("cholesky(a, b)", ["cholesky(a, b)"]),
        ("shock > 0 in 2001, 2003..2004 ", ["shock > 0 in 2001", "shock > 0 in 2003..2004"]),
        ("contribution(a) > 1 in 1,2", ["contribution(a) > 1 in 1", "contribution(a) > 1 in 2"]),
    ],
)
def test_a_list_has_its_members(text, members):
    assert members_of(text, ["a", "b", "x, y", "S&P", "at"], ["s"]) == members


@given(
    st.lists(st.sampled_from(["a", "b[1]", "cum(c)", "2*(a - d)"]), min_size=1, unique=True),
    st.lists(st.sampled_from(["t.a", "-t.b", "longrun(t.c)"]), min_size=1, unique=True),
    st.sampled_from(["{} > {}", "{}<{}", "{} >= {} >= 0.5", "1 > {} > {} at 0, 2"]),
)
def test_the_members_say_what_their_line_says(left, right, pattern):
    def said(texts):
        scheme = as_written({"s": texts, "t": []}, tuple("abcd"), None)
        return {each.form for each in scheme.inequalities}

    text = pattern.format(", ".join(left), ",".join(right))
    try:
        whole = said([text])
    except jsvar.InputError:  # a list inside a chain, or "at" with nothing to apply to
        return
    assert said(members_of(text, "abcd", "st")) == whole
