import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from jsvar.restrictions import (
    build_scheme,
    build_statement,
    essential,
    holds,
    overlaps,
    scheme_warnings,
    shocks_from_table,
    unseparated,
)
from jsvar.support.errors import InputError

VARIABLES = list("abcd")


def from_signs(signs):
    table = pd.DataFrame(signs, VARIABLES[: len(signs)], list("stu")[: len(signs[0])])
    return build_scheme(shocks_from_table(table, zero="free"), VARIABLES)


def reference(shared, model):
    config = tomllib.loads((shared / "reference" / f"{model}.toml").read_text())
    header = pd.read_csv(shared / "reference" / config["data"]["path"], nrows=0).columns[1:]
    return build_scheme(config["shocks"], config["data"].get("variables", list(header)))


def test_example_1():
    first = from_signs([[1, 1, 1], [-1, 0, 1], [0, 1, -1]])
    assert unseparated(first) == overlaps(first) == [(0, 1)]
    [warning] = scheme_warnings(first)
    assert '"s" and "t" apart' in warning
    second = from_signs([[1, 1, 1], [-1, 1, 1], [0, 1, -1]])
    assert unseparated(second) == overlaps(second) == scheme_warnings(second) == []


def test_example_3_meets_assumption_2_but_its_third_shock_is_impossible():
    shocks = {"s": ["a, b, c > 0"], "t": ["a > 0", "b < 0", "a > c"], "u": ["a > 0", "c < 0"]}
    assert unseparated(build_scheme(shocks, "abc")) == [(1, 2)]
    texts = ["s.a, s.b, s.c, t.a, u.a > 0", "t.b, u.c < 0", "t.a > t.c", "u.a < u.c"]
    assert unseparated(build_statement(texts, None, "abc", "stu")) == []
    shocks["u"].append("a < c")
    with pytest.raises(InputError, match='"a > 0", "c < 0" and "a < c" contradict'):
        build_scheme(shocks, "abc")


def test_condition_2_alone_lets_a_flipped_column_fit_the_other_shock():
    scheme = build_scheme({"s": ["a > b", "c > 0"], "t": ["a < b", "d > 0"]}, VARIABLES)
    assert unseparated(scheme) == []
    assert overlaps(scheme) == [(0, 1)]
    column = np.array([2.0, 1, 1, -1])
    impact = np.stack([column, -column, column, column], axis=1)
    assert holds(scheme, impact[None], np.zeros((1, 1, 4)), 0).all()


@pytest.mark.parametrize(("model", "count"), [("us6", 20), ("us15", 42), ("us35", 105)])
def test_the_papers_models_separate_their_shocks(shared, model, count):
    scheme = reference(shared, model)
    assert len(scheme.inequalities) == count
    assert unseparated(scheme) == overlaps(scheme) == scheme_warnings(scheme) == []


def test_us35_has_one_implied_row(shared):
    scheme = reference(shared, "us35")
    kept = {item for shock in range(8) for item in essential(scheme, shock)}
    [dropped] = set(scheme.inequalities) - kept
    [(quantity, _)] = dropped.form.terms
    assert scheme.shocks[quantity.shock] == "government"
    assert scheme.variables[quantity.variable] == "gov_spending"


@pytest.mark.parametrize(
    ("texts", "kept"),
    [
        (["a > 0", "b > 0", "b > a"], ["a > 0", "b > a"]),
        (["a > 0", "b > 0", "b > 1e-12 * a"], ["a > 0", "b > 1e-12 * a"]),
        (["a > 0", "b > 0", "b > -1e-12 * a"], ["a > 0", "b > 0"]),
        (["a > 0", "a > 0.25", "a < 1"], ["a > 0.25", "a < 1"]),
        (["a = b", "a > 0", "b > 0"], ["a > 0"]),
        (["a = 0", "a < 1", "b > 0"], ["b > 0"]),
        (["cum(a) > 0 at 1", "a > 0", "a > 0 at 1"], ["a > 0", "a > 0 at 1"]),
        (["a > 0", "a > t.a", "fevd(a) > 0.1", "b / c > 1"], ["a > 0"]),
    ],
    ids=str,
)
def test_essential_drops_what_is_implied(texts, kept):
    scheme = build_scheme({"s": texts, "t": "d > 0"}, VARIABLES)
    assert [item.line.text for item in essential(scheme, 0)] == kept


def test_overlaps_agrees_with_a_search_over_columns():
    random = np.random.default_rng(2)
    pool = ["a", "b", "c", "a - b", "b - c", "a + c", "a - 1"]
    grid = np.array(list(itertools.product(np.arange(-4.5, 5) * 0.6, repeat=3)))
    impact = np.repeat(grid[:, :, None], 3, axis=2)
    outcomes = []
    while len(outcomes) < 60:
        shocks = {
            name: [f"{row} {random.choice(['<', '>'])} 0" for row in random.choice(pool, 3, False)]
            for name in "st"
        }
        try:
            scheme = build_scheme(shocks, "abc")
        except InputError:
            continue
        # The grid holds points on a boundary, such as a = b, so each is moved a little.
        points = impact + 1e-3 * random.normal(size=(len(grid), 3, 1))
        found = any(
            holds(scheme, points * [1, sign, 1], np.zeros((len(grid), 1, 3)), 0).all(1).any()
            for sign in (1, -1)
        )
        assert overlaps(scheme) == [(0, 1)] * found, shocks
        outcomes.append(found)
    assert 5 < sum(outcomes) < 55


@pytest.mark.parametrize(
    ("s", "t", "apart"),
    [
        (["a, b > 0"], ["a, b > 0"], False),
        (["a, b > 0"], ["a, b < 0"], False),
        (["a, b > 0"], ["a > 0", "b < 0 at 1"], False),
        (["a > 0", "b > 0 at 1"], ["a > 0", "b < 0 at 1"], True),
        (["a > 1"], ["0 < a < 1"], True),
        (["a > 0", "a > t.a"], ["a > 0"], True),
        (["a > 0", "b > t.b"], ["a > 0"], True),
        (["a > 0", "b > t.c"], ["a > 0"], False),
        (["a > 0", "b = 0"], ["a > 0"], True),
        (["a > 0", "b = 0"], ["a > 0", "c = 0"], True),
        (["a > 0", "b = 0"], ["a > 0", "b = 0"], False),
        (["a > 0", "b = 0", "c > b"], ["a > 0", "b = 0", "c < 0"], True),
        (["a > 0", "fevd(a) > 0.5"], ["a > 0"], True),
        (["a > 0", "fevd(a) > 0.4"], ["a > 0"], False),
        (["a > 0", "b / c > 1"], ["a > 0", "b / c < 1"], True),
        (["a > 0", "contribution(a) is largest in 1979-10"], ["a > 0"], True),
    ],
    ids=str,
)
def test_shocks_are_told_apart_by_restrictions_of_any_kind(s, t, apart, monthly):
    warnings = scheme_warnings(build_scheme({"s": s, "t": t}, VARIABLES, monthly()))
    assert ["can't tell" in warning for warning in warnings] == ([] if apart else [True])


@pytest.mark.parametrize(
    ("text", "fixed"),
    [
        ("a = 0", False),
        ("-0.1 < a < 0.05", False),
        ("a < 0.25", False),
        ("fevd(a) > 0.5", False),
        ("a / b > 1", False),
        ("a < t.a", False),
        ("contribution(a) is largest in 1979-10", False),
        ("a > t.a", True),
        ("a > 0.25", True),
        ("a0(a) < 0", True),
        ("shock > 0 in 1979-10", True),
    ],
)
def test_a_shock_without_a_sign_gets_a_warning(text, fixed, monthly):
    warnings = scheme_warnings(build_scheme({"s": text, "t": "a > 0"}, VARIABLES, monthly()))
    assert re.findall(r'sign of shock "(\w)"', " ".join(warnings)) == ([] if fixed else ["s"])
