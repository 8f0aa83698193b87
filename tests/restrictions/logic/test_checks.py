import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from jsvar.restrictions import build_scheme, build_statement, holds
from jsvar.restrictions.logic.linear import conflict, implied, independent
from jsvar.support import limits
from jsvar.support.errors import InputError

VARIABLES = list("abcd")


@pytest.mark.parametrize(
    "clashing",
    [
        {"s": ["a > 0", "a < 0"]},
        {"s": ["a > b", "b > c", "c > a"]},
        {"s": ["a = 0", "a > 0 at 0..4"]},
        {"s": ["a = b", "b = 0", "a < 0"]},
        {"s": ["0.2 < a < 0.1"]},
        {"s": ["0.1 <= a <= 0.1"]},
        {"s": ["a > 0.25", "b > a", "b < 0.2"]},
        {"s": ["a > 0 at 0..3", "cum(a) < 0 at 3"]},
        {"s": ["a > 0.1 * b", "b > 10 * a"]},
        {"s": ["a > b / 3", "b > 3 * a"]},
        {"s": ["a > 1e-8 * b", "b > 1e8 * a"]},
        {"s": ["1e-30 * a > 1", "1e30 * a < 1"]},
        {"s": ["a > t.a", "a < 0"], "t": ["a > 0"]},
        {"s": ["a / b > 1", "a / b < 0"]},
        {"s": ["a / b > 2", "b / a > 2"]},
        {"s": ["a / b > 0", "b / c > 0", "a / c < 0"]},
        {"s": ["a / b > 0", "b = 0"]},
        {"s": ["a / b < 0", "a, b > 0"]},
        {"s": ["fevd(a) > 1"]},
        {"s": ["fevd(a) > 0.6 at 4"], "t": ["fevd(a) > 0.4 at 2..5"]},
        {"s": ["fevd(a) > 0.1 at 1", "a = 0 at 0..1"]},
        {"s": ["contribution(a) is largest in 1979-10", "a = 0"]},
        {
            "s": ["contribution(a) is largest in 1979Q4"],
            "t": ["contribution(a) is overwhelming in 1979-10..1979-12"],
        },
    ],
    ids=str,
)
def test_a_contradiction_is_refused_by_exactly_its_lines(clashing, monthly):
    bystanders = ["d > 0", "d > a", "c - d < 1e40", "d / c[5] < 7"]
    shocks = {name: bystanders + clashing.get(name, []) for name in "st"}
    with pytest.raises(InputError, match="contradict each other|can't hold") as error:
        build_scheme(shocks, VARIABLES, monthly())
    quoted = set(re.findall('"(.*?)"', str(error.value))) - set(shocks)
    assert quoted == {text for texts in clashing.values() for text in texts}


def test_the_clashing_lines_are_a_minimal_set():
    with pytest.raises(InputError, match='"b > 0" and "a, b < 0" contradict'):
        build_scheme({"s": ["b > 0", "a > b", "a, b < 0"]}, VARIABLES)


@pytest.mark.parametrize(
    "shocks",
    [
        {"s": ["a = 0", "a > 0 at 1..4", "b > 0 at 0..4"]},
        {"s": ["0 < a < 1e-12"]},
        {"s": ["1e8 < a < 100000000.001"]},
        {"s": ["a > 1e-8 * b", "b > 0.99999999e8 * a"]},
        {"s": ["a > 1e8 * b", "b > 1e8 * c", "c > 1e8 * d", "d > 0", "a < 1e-8"]},
        {"s": ["a / b > 0", "b / c < 0", "a / c < 0"]},
        {"s": ["0 < fevd(a) < 0.1"]},
        {"s": ["fevd(a) > 0.6 at 4"], "t": ["fevd(a) > 0.6 at 5"]},
        {"s": ["fevd(a) > 0.1 at 1", "a = 0"]},
        {"s": ["a > 0", "a > t.a"], "t": []},
        {"a": ["a > b.a"], "b": ["b > a.b"]},
        {"s": ["d > 0"], "t": ["a, b, c = 0"], "u": ["a = 0"], "v": ["a, b = 0"]},
    ],
    ids=str,
)
def test_tight_but_possible_sets_are_accepted(shocks):
    assert len(build_scheme(shocks, VARIABLES).lines) == sum(map(len, shocks.values()))


def test_the_shares_of_all_shocks_add_up_to_one():
    shocks = {"s": "fevd(a) < 0.4", "t": "fevd(a) < 0.4"}
    assert len(build_scheme(shocks, "abc").inequalities) == 2
    with pytest.raises(InputError, match="add up to 1"):
        build_scheme(shocks, "ab")
    with pytest.raises(InputError, match='"fevd.a. < 0.4" .shock "s". and "a = 0"'):
        build_scheme({"s": "fevd(a) < 0.4", "t": "a = 0"}, "ab")


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({}, "no shocks"),
        (["a > 0"], "must map"),
        (dict.fromkeys("stuvw", "a > 0"), "5 shocks are more than the 4 variables"),
        ({"s": "a > 0", "t": []}, 'shock "t": nothing restricts'),
        ({"s": "a > 0", "t": "s.b > 0"}, 'shock "t": nothing restricts'),
        ({"s": ["a > 0", 1]}, "list of strings"),
        ({"s": {"a": "+"}}, "list of strings"),
        ({1: "a > 0"}, "must be text"),
        ({"s": "fevd(a) > 0"}, "always true"),
        ({"s": "fevd(a) + fevd(t.a) < 1", "t": "a > 0"}, "always true"),
        ({"s": "a = 0 at 0..3"}, "4 independent zeros are more than a rotation can bear"),
        ({"s": "a, b = 0", "t": "a, c = 0", "u": "b, c = 0"}, 'at most 1 after "s", "t"'),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(shocks, message):
    with pytest.raises(InputError, match=f"^model.toml.*{re.escape(message)}"):
        build_scheme(shocks, VARIABLES, where="model.toml")


def test_too_many_variables_are_refused():
    with pytest.raises(InputError, match="limit"):
        build_scheme({"s": "v0 > 0"}, [f"v{i}" for i in range(limits.VARIABLES + 1)])


def test_repeats_are_dropped():
    texts = ["a, b = 0", "a = 1e-9 * b", "b = 0", "c = 0", "d > 0", "d > 0", "-3 * d < 0"]
    scheme = build_scheme({"s": texts}, VARIABLES)
    assert [zero.line.text for zero in scheme.zeros] == ["a, b = 0", "a, b = 0", "c = 0"]
    assert [inequality.line.text for inequality in scheme.inequalities] == ["d > 0"]


@pytest.mark.parametrize(
    ("texts", "ratios"),
    [
        (["0 < a / b < 0.5"], 2),
        (["0 < a / b < 0.5", "b > 0"], 0),
        (["0 < a / b < 0.5", "b < c", "c < -0.1"], 0),
        (["0 < a / b < 0.5", "a > 0"], 0),
        (["a / b < 0.5", "a > 0"], 1),
        (["c / a < 2", "a / b > 1", "b < 0"], 0),
        (["a / b + 1 > c / (-2 * b)", "b > 0", "c / d > 1"], 1),
        (["a / t.a > 1", "t.a > 0"], 0),
    ],
    ids=str,
)
def test_a_ratio_is_linear_once_its_denominator_has_a_sign(texts, ratios):
    scheme = build_scheme({"s": texts, "t": "a > d"}, VARIABLES)
    assert sum(item.denominator is not None for item in scheme.inequalities) == ratios
    impact = np.random.default_rng(0).normal(size=(4000, 4, 4))
    written = build_statement([*texts, "t.a > t.d"], "s", VARIABLES, ["s", "t"])
    ours, exact = (holds(s, impact, np.zeros((4000, 1, 4)), 0).all(1) for s in (scheme, written))
    assert exact.any()
    np.testing.assert_array_equal(ours, exact)


def has_interior(rows, zeros):
    """By floating-point linear programming, which is safe for small whole numbers."""
    bounds = [(1, None)] + [(None, None)] * (rows.shape[1] - 1)
    result = linprog(
        np.zeros(rows.shape[1]), -rows, -np.ones(len(rows)), zeros, np.zeros(len(zeros)), bounds
    )
    assert result.status in (0, 2)
    return result.status == 0


def test_exact_answers_agree_with_linear_programming_at_any_scale():
    random = np.random.default_rng(1)
    outcomes = []
    for _ in range(100):
        count, width = random.integers(2, 9), random.integers(2, 6)
        matrix = random.choice([-2, -1, 0, 0, 0, 1, 3], size=(count + random.integers(3), width))
        rows, zeros = matrix[:count], matrix[count:]
        zeros = zeros[zeros.any(axis=1)]
        rows[~rows.any(axis=1), 1] = 1
        scales = [10 ** int(power) for power in random.integers(0, 17, width)]
        exact = [
            [{c: int(w) * scales[c] for c, w in enumerate(row) if w} for row in part]
            for part in (rows, zeros)
        ]
        assert len(independent(exact[0])) == np.linalg.matrix_rank(rows)
        found = conflict(*exact)
        outcomes.append(found is None)
        assert outcomes[-1] == has_interior(rows, zeros)
        if found is not None:
            blamed = np.isin(np.arange(count + len(zeros)), found)
            assert not has_interior(rows[blamed[:count]], zeros[blamed[count:]])
            continue
        kept = ~np.isin(np.arange(count), list(implied(*exact)))
        for i in range(count):
            others = rows[kept & (np.arange(count) != i)]
            assert has_interior(np.vstack([others, -rows[i]]), zeros) == kept[i]
    assert 20 < sum(outcomes) < 80


def test_the_checks_import_neither_jax_nor_an_optimiser():
    code = (
        "import sys; from jsvar.restrictions import build_scheme;"
        "build_scheme({'s': ['a > b', 'b > 0', 'a < 1']}, ['a', 'b']);"
        "print({'jax', 'scipy.optimize'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
