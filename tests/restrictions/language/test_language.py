import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jsvar.restrictions import Line, Quantity, build_scheme, build_statement
from jsvar.restrictions.language.tokens import quote
from jsvar.support import limits
from jsvar.support.errors import InputError

VARIABLES = list("abcd")


def response(variable, horizon=0, shock=0):
    return Quantity("response", shock, VARIABLES.index(variable), horizon)


A, B, C = map(response, "abc")


def forms(text, variables=VARIABLES, sample=None):
    """Each restriction's weights, with the constant under the key 1."""
    scheme = build_statement(text, "s", variables, ["s", "t"], sample)
    return [
        dict(item.form.terms) | ({1: item.form.constant} if item.form.constant else {})
        for item in scheme.inequalities + scheme.zeros
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a, b > 0", [{A: 1}, {B: 1}]),
        ("0>=a", [{A: -1}]),
        ("\u2212a \u2264 0", [{A: 1}]),
        ("a < 0 at 0..2", [{response("a", h): -1} for h in range(3)]),
        ("a > 0 at 4, 1..2, 2", [{response("a", h): 1} for h in (1, 2, 4)]),
        ("a < 0.0258 * b", [{A: -1, B: 0.0258}]),
        ("a - 2 * b + c > 0", [{A: 1, B: -2, C: 1}]),
        ("a - (b - c) / 4 * 2 > -.5e1", [{A: 1, B: -0.5, C: 0.5, 1: 5}]),
        ("0.1 * a + 0.2 * a - 0.3 * a + b > 0", [{B: 1}]),
        ("a, b > c", [{A: 1, C: -1}, {B: 1, C: -1}]),
        ("a > t.a", [{A: 1, response("a", shock=1): -1}]),
        ("a[4] > a[0]", [{response("a", 4): 1, A: -1}]),
        ("a > a[0] at 3", [{response("a", 3): 1, A: -1}]),
        ("-0.1 < a < 0.05", [{A: 1, 1: 0.1}, {A: -1, 1: 0.05}]),
        ("0 < a, b < 1", [{A: 1}, {B: 1}, {A: -1, 1: 1}, {B: -1, 1: 1}]),
        ("a0(b) > 0", [{Quantity("a0", 0, 1): 1}]),
        ("a0(t.b - 2 * c) > 0", [{Quantity("a0", 1, 1): 1, Quantity("a0", 0, 2): -2}]),
        ("cum(a) > 0.2 at 1", [{A: 1, response("a", 1): 1, 1: -0.2}]),
        ("cum(a)[1] > a", [{response("a", 1): 1}]),
        ("cum(t.a[1]) > 0", [{response("a", 0, 1): 1, response("a", 1, 1): 1}]),
        ("longrun(a) = 0", [{Quantity("longrun", 0): 1}]),
        ("fevd(b) > 0.3 at 4", [{Quantity("fevd", 0, 1, 4): 1, 1: -0.3}]),
        ("fevd(a) > 2 * fevd(t.a)", [{Quantity("fevd", 0): 1, Quantity("fevd", 1): -2}]),
        ("a == 0 at 1", [{response("a", 1): 1}]),
        ("a = b = 0", [{A: 1, B: -1}, {B: 1}]),
        ("a / b = 2", [{A: 1, B: -2}]),
        ("-1 / b > 0", [{B: -1}]),
    ],
)
def test_text_is_spelt_out(text, expected):
    assert forms(text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("a", "expected a comparison"),
        ("a >", "expected a variable or a number at the end"),
        ("a => 0", "character 4"),
        ("a != 0", '"!"'),
        ("a > 0 and b > 0", "its own string"),
        ("a > 0, b < 0", "run one way"),
        ("a > 0, b > 0", "its own string"),
        ("a > b, c > 0", "its own string"),
        ("a > 0,25", "decimals with a point"),
        ("a > 0 at 1, b > 0", "expected a horizon"),
        ("a > 0 at 0-4", '"0..4"'),
        ("a > 0 at 0...4", "expected a horizon"),
        ("a > 0 at 1.5", "whole number"),
        ("a > 0 at -1", "whole number"),
        ("a > 0 at 4..1", "Write 1..4"),
        ("a[0..4] > 0", "one horizon"),
        ("a[1] > 0 at 2", "nothing to apply to"),
        ("a0(a), b > 0 at 2", "nothing to apply to"),
        ("longrun(a[1]) > 0", "no horizon"),
        ("cum(a[1])[2] > 0", "two horizons"),
        ("2a > 0", 'Multiply with "*"'),
        ("`a > 0", "never closed"),
        ("u.a > 0", 'no shock "u"'),
        ("t.cum(a) > 0", "goes inside"),
        ("cumm(a) > 0", 'Did you mean "cum"'),
        ("cum(a, b) > 0", "list"),
        ("cum(a + 1) > 0", "weighted sum"),
        ("cum(fevd(a)) > 0", "weighted sum"),
        ("fevd(a + b) > 0.1", "one variable"),
        ("fevd(a) > b", "only with other shares"),
        ("fevd(a) / fevd(b) > 1", "only with other shares"),
        ("fevd(a) = 0", "exactly"),
        ("fevd(a) > 30", "0.3"),
        ("fevd(a) > -0.1", "between 0 and 1"),
        ("fevd(a) > 30%", "plain number"),
        ("a * b > 0", "multiplies responses"),
        ("a / b > c", "multiplies responses"),
        ("a / b > c / d", "multiplies responses"),
        ("a / 0 > 0", "divides by zero"),
        ("a / (b - b[1]) > 0 at 0..1", "at horizon 1 this divides by zero"),
        ("1 > 0", "always true"),
        ("a + 1 < a", "always false"),
        ("a / (2 * a) > 1", "always false"),
        ("a > a[0] at 0..3", "at horizon 0 this is always true"),
        ("a = 0.25", "interval"),
        ("a = t.a", "span shocks"),
        ("t.a = 0", 'List it under "t"'),
        ("contribution(t.a) is largest in 1979-10", 'List it under "t"'),
        ("__import__('os') > 0", "no function"),
        ("shock > 0", "needs a date"),
        ("shock > 0 in", "expected a date"),
        ("shock = 0 in 1979-10", "dated shock"),
        ("a > 0 in 1979-10", "A response takes horizons"),
        ("shock > 0 in 1978-02", "1978-02 is among the 2 initial lags"),
        ("shock > 0 in 1981-01..1981-06", "1981-03 is excluded"),
        ("shock > 0 in 1980-02..1980-01", "empty"),
        ("shock > 0 in 1980-02..", "not a date"),
        ("shock > 0 in 1990-01", "1990-01"),
        ("contribution(a) is big in 1979-10", '"largest" or "overwhelming"'),
        ("0 < contribution(a)", 'expected "in"'),
        ("2 * contribution(a) > 0 in 1979-10", "stands alone"),
        (f"a > 0 at {limits.HORIZON + 1}", "limit"),
        pytest.param("a > 0 at 0.." + "9" * 5000, "limit", id="long horizon"),
        ("a > 1e999999999999999999999", "limits"),
        ("1e90 * 1e90 * a > 0", "limits"),
        pytest.param("(" * 51 + "a" + ")" * 51 + " > 0", "limit", id="deep"),
        pytest.param("a + " * 3000 + "a > 0", "characters", id="long"),
        pytest.param("a, " * 30 + "a > 0 at 0..1000", "31,031 restrictions", id="many"),
        ("cum(a) > 0 at 0..1000", "terms"),
    ],
)
def test_bad_text_is_refused(text, message, monthly):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        build_scheme({"s": text, "t": "d > 0"}, VARIABLES, monthly(), "model.toml")
    assert str(error.value).startswith(f'model.toml, shock "s", "{text[:100]}')


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError) as error:
        build_scheme({"demand": ["gpd > 0"]}, ["gdp", "cpi"], where="model.toml")
    assert str(error.value) == (
        'model.toml, shock "demand", "gpd > 0": no variable "gpd". Did you mean "gdp"?'
    )


def test_long_flat_expressions_do_not_recurse():
    assert forms("-" * 4000 + "a" + "+a" * 2000 + " > 0") == [{A: 2001}]


@pytest.mark.parametrize(
    "name",
    ["shock", "cum", "at", "in", "is", "a0", "contribution", "s", "S&P 500", "10y", "real.gdp"]
    + ["log(x)", "x-y", "ВВП", "कीमत", "gdp at constant prices"],
)
def test_odd_names_need_no_backticks_if_nothing_else_is_meant(name):
    variables = [name, "b"]
    expected = [{response("a", 1): 1, response("b", 1): -2}]
    assert forms(f"{name} > 2 * b at 1", variables) == expected
    assert forms(f"0 < s.{quote(name)} - 2 * b at 1", variables) == expected
    assert forms(f"a0({name}) > 0", variables) == [{Quantity("a0", 0): 1}]


@pytest.mark.parametrize("name", ["a-b", "a/b", "t.a", "cum(a)", "a[1]", "a, b"])
def test_a_name_that_is_also_an_expression_needs_backticks(name):
    with pytest.raises(InputError, match="both the name of a variable and an expression"):
        forms(f"{name} > 0", ["a", "b", name])
    assert forms(f"`{name}` > 0", ["a", "b", name]) == [{C: 1}]


def test_the_longest_odd_name_wins():
    assert forms("S&P 500 yield > S&P 500", ["S&P 500", "S&P 500 yield"]) == [{B: 1, A: -1}]


@given(st.text("ab0 `.,>-(\\\n$é\u2212", min_size=1))
def test_any_name_can_be_quoted(name):
    assert forms(f"{quote(name)} < 0", [name, name + "_"]) == [{A: -1}]


@pytest.mark.parametrize("lags", [4, 12])
def test_dates_are_calendar_periods_whatever_the_lags(lags, monthly):
    shocks = {
        "s": ["shock < 0 in 1979-10..1979-11, 1980-01", "contribution(b) is largest in 1979Q4"],
        "t": ["contribution(a) is overwhelming in 1979-10"],
    }
    scheme = build_scheme(shocks, VARIABLES, monthly(lags))
    assert [item.form.terms for item in scheme.inequalities] == [
        ((Quantity("shock", 0, 0, row), -1),) for row in (21, 22, 24)
    ]
    assert [item[1:5] for item in scheme.contributions] == [(1, 21, 23, False), (0, 21, 21, True)]


def test_a_variable_called_shock_and_the_shock_itself(monthly):
    assert forms(["shock > 0", "shock > t.shock in 1979-10"], ["shock", "b"], monthly()) == [
        {A: 1},
        {Quantity("shock", 0, 0, 21): 1, Quantity("shock", 1, 0, 21): -1},
    ]


def test_narrative_restrictions_need_a_sample():
    with pytest.raises(InputError, match="needs the data"):
        forms("shock > 0 in 1979-10")


def test_a_statement_without_a_shock_qualifies_every_name():
    scheme = build_statement(["t.a > s.a", "t.b = 0"], None, VARIABLES, ["s", "t"])
    assert scheme.lines == (Line(1, "t.a > s.a"), Line(1, "t.b = 0"))
    with pytest.raises(InputError, match='"b" needs its shock, as in "s.b"'):
        build_statement("t.a > b", None, VARIABLES, ["s", "t"])
    with pytest.raises(InputError, match='no shock "u"'):
        build_statement("a > 0", "u", VARIABLES, ["s", "t"])


PIECES = "a b t. shock cum( a0( fevd( ( ) [1] , + - * / > > < = 0 2 .. at in ` 1979-10".split()  # noqa: SIM905


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=7), st.sampled_from(["", "> 0", "= b at 1"]))
def test_any_text_is_read_or_refused(monthly, pieces, ending):
    text = " ".join([*pieces, ending])
    with suppress(InputError):
        scheme = build_scheme({"s": text, "t": "d > 0"}, VARIABLES, monthly())
        assert scheme.lines[0] == Line(0, text)
