"""How equations and soft lines are read, and what is refused."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar.restrictions import build_scheme, scheme_warnings
from jsvar.restrictions.language.equations import read_equations
from jsvar.restrictions.language.lists import members_of
from tests.samplers import support

FRAME = support.series(2, 50)
OWN = ["p ~ t(0.6, 0.6, 3) > 0", "q ~ t(-0.6, 0.6, 3) < 0"]
MARKET = {"s": "b = q * a", "t": "b = p * a", "priors": OWN}

LEAVES = st.sampled_from(["p", "q", "2", "0.5", "3"])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", " - ", " * ", " / "]), inner).map("".join)
        | st.tuples(LEAVES, st.sampled_from(["^", "**", "^-"]), LEAVES).map("".join)
        | st.tuples(st.sampled_from(["-", "", "abs", "-exp"]), inner).map(
            lambda x: "{}({})".format(*x)
        )
        | inner.map("-{}".format)
    ),
    max_leaves=8,
)


@given(EXPRESSIONS)
def test_an_expression_means_what_it_does_in_python(text):
    lines = {"s": f"({text}) * a - b = 2 * (b - a) / 4", "priors": [*OWN, f"h = {text}"]}
    equations, point = read_equations(MARKET | lines, "ab", 1).equations, np.array([0.7, 1.3])
    python = re.sub(r"[\d.]+", r"f(\g<0>)", text.replace("^", "**"))
    with np.errstate(all="ignore"):
        expected = eval(python, {"p": point[0], "q": point[1], "exp": np.exp, "f": np.float64})
        found = equations.formulas.at(point)
    np.testing.assert_allclose(found.values[dict(equations.reported)["h"]], expected, rtol=1e-12)
    np.testing.assert_allclose(found.matrix, [[expected + 0.5, -1.5], [-0.7, 1]], 1e-12, 1e-12)


@given(st.permutations([*OWN, "g = 2 * h", "h = p - q", "g ~ normal(1, 2)", "p < 3", "det > 0"]))
def test_the_lines_come_in_any_order(lines):
    equations = read_equations(MARKET | {"priors": lines}, "ab", 1).equations
    assert {name for name, _ in equations.reported} == {"p", "q", "g", "h", "det"}
    assert {each.density.support for each in equations.declared} == {(0, 3), (-np.inf, 0)}
    assert sorted(equations.optional()) == ["det > 0", "g ~ normal(1, 2)", "p < 3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("b = qq * a", 'no variable or parameter "qq". Did you mean "q"'),
        ("b = q * a * b", "isn't linear"),
        ("b = q / a", "isn't linear"),
        ("b = a ^ 2", "isn't linear"),
        ("b = q * log(a)", r"isn't linear.*log\(...\)"),
        ("b = 1 + q * a", "each term needs a variable"),
        ("b > q * a", 'expected "="'),
        ("b = q a", "lacks an operator"),
        ("b = q * a[-1]", "Write a lag as"),
        ("b = c + q * a", "The intercept, any regressors and the shock enter"),
        ("b = q(a)", 'no function "q". Multiply with'),
        ("lag(b) = q * lag(a)", "no variable at its current value"),
        ("b = q * lag(a, 3)", "has 2 lags, so it has no lag 3"),
        ("b = q * lag(a, 0)", "a whole number from 1"),
        ("b = det * a", "det comes from the equations"),
        ("b = impact(t.a) * a", r"impact\(...\) comes from the equations"),
        ("2 * b = 2 * p * a", 'and t, "b = p \\* a": A is always singular'),
        ("b - b = q * (a - a)", "A is always singular, since its terms cancel"),
        ("b = sqrt(q) * a", "not a number for some values"),
        ("b = a / (p - p)", "not a number for some values"),
        ("b = __import__('os')", "no function"),
    ],
)
def test_a_bad_equation_is_named(text, message):
    with pytest.raises(jsvar.InputError, match=message) as caught:
        jsvar.fit(FRAME, 2, equations=MARKET | {"s": text})
    assert str(caught.value).startswith(f'[equations] s, "{text}"')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("p < -1", r'with "p ~ t\(0.6, 0.6, 3\) > 0", this leaves no room'),
        ("q > p", "leaves no room"),
        ("p > 0.1, q > -5", "a comma lists"),
        ("p > 0,5", "a comma lists"),
        ("p~t(0.6,0.6,3)>0", "this repeats"),
        ("p / p ~ normal(0, 1)", "fix this at 1, so it has no density"),
        ("impact(s.a) > 0 at 0..4", "no horizons"),
        ("impact(a.s) > 0", "The equation comes first"),
        ("det < 0", "leaves no room"),
        ("p * q ~ gamma(2, 1)", "leaves no room"),
        ("r ~ beta(2, 2) > 1", "leaves no room"),
        ("r ~ 1 < normal(0, 1) < 0", "leaves no room"),
        ("r ~ 0 < normal(0, 1) > 1", "runs one way"),
        ("r ~ norm(0, 1)", 'Did you mean "normal"'),
        ("r ~ t(0, 1)", "takes 3 numbers, not 2"),
        ("r ~ normal(0, -1)", "sd must be above zero"),
        ("r ~ normal(p, 1)", "plain numbers"),
        ("r ~ uniform(1, 0)", "a must be below b"),
        ("r ~ gamma(0.01, 100)", "too near a bound"),
        ("a ~ normal(0, 1)", '"a" is a variable'),
        ("p * a > 0", "on parameters, not on variables"),
        ("h = h + 1", "in terms of itself"),
        ("h = log(q)", "not a number for some values"),
        ("h = normal(0, 1)", 'A density follows "~"'),
        ("impact(a) > 0", r"needs its equation here, as in impact\(s.a\)"),
        ("impact(u.a) > 0", 'no equation "u"'),
        ("lag(s.a) ~ normal(0, 1)", "conjugate"),
        ("p ~ conjugate(0, 1)", "conjugate is for one lag"),
        ("lag(s.a) ~ conjugate(0, 0)", "V above zero"),
    ],
)
def test_a_bad_line_of_priors_is_named(text, message):
    config = {"model": {"lags": 2}, "equations": MARKET | {"priors": [*OWN, text]}}
    with pytest.raises(jsvar.InputError, match=message) as caught:
        jsvar.check(config, data=FRAME)
    assert str(caught.value).startswith(f'config, [equations] priors, "{text}"')


@pytest.mark.filterwarnings("ignore:.*far tail")
def test_a_narrow_room_is_found_and_a_sliver_is_refused():
    def identify(*lines):
        return jsvar.identify(jsvar.fit(FRAME, 1, equations=MARKET | {"priors": [*OWN, *lines]}))

    det = identify("0.5 < p - q < 0.51", "p * q > -0.001").parameters(draws=True)[:, -1]
    assert 0.5 < det.min() < det.max() < 0.51
    with pytest.raises(jsvar.InputError, match="too thin to be sampled"):
        identify("0.5 < p - q < 0.5000001")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.volatility": "stochastic"}, r"volatility can't apply to \[equations\]: the lags"),
        ({"model.errors": "t"}, "errors can't apply"),
        ({"equations.s": "a = 0", "equations.priors": [*OWN, "impact(t.a) > 0"]}, "hold impact"),
        ({"model.gaps": "estimate"}, "gaps can't apply"),
        ({"model.pandemic": "1999Q1"}, "pandemic can't apply"),
        ({"model.sum_of_coefficients": 1}, "a line of priors"),
        ({"model.prior": "glp"}, "a prior of its own"),
        ({"model.lags": [1, 2]}, "one number of lags"),
        ({"model.kappa": 0}, "kappa must be a number from 0.2"),
        ({"model.early": {"until": "1995Q1"}}, "needs its last period and its weight"),
        ({"model.early": {"until": "1995Q1", "weight": 2}}, "from 0 to 1"),
        ({"model.early": {"until": "1990Q4", "weight": 1}}, "End early later"),
        ({"model.early": {"until": "2002Q2", "weight": 1}}, "no period comes after"),
        ({"equations.early": {"until": "1995Q1", "weight": 1}}, r"Move it to \[model\]"),
        ({"equations.t": None}, "1 equation for 2 variables"),
        ({"equations.s": "b = 0", "equations.t": "b = p * lag(a)"}, 'no equation has "a"'),
        ({"shocks.s": ["a > 0"]}, "Remove one of the two"),
        ({"sampler.method": "cmy"}, 'no rotation to draw. Use "auto"'),
        ({"sampler.rotation": "conditional"}, "no rotation to draw"),
        ({"equations": None, "shocks.s": "a > 0", "model.kappa": 2}, "kappa is for a model with"),
        ({"equations": None, "shocks.s": "a > 0", "sampler.method": "mixture"}, "takes only"),
    ],
)
def test_what_can_t_apply_is_refused_with_the_reason(changes, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.check({"model": {"lags": 2}, "equations": MARKET}, data=FRAME, changes=changes)


def test_a_formula_that_fails_only_where_the_data_lead_is_named():
    lines = ["p ~ normal(4, 0.8)", OWN[1], "log(p - 1) ~ normal(0, 10)"]
    posterior = jsvar.fit(FRAME, 1, equations=MARKET | {"priors": lines})
    with pytest.raises(jsvar.InputError, match=r'"log\(p - 1\) ~.*not a number'):
        jsvar.identify(posterior)


def test_a_soft_line_on_what_a_foreign_block_holds_at_zero_is_refused():
    posterior = jsvar.fit(
        FRAME, 1, prior="asymmetric", foreign=["a"], shrinkage={"own": 1, "cross": 1}
    )
    with pytest.raises(jsvar.InputError, match="has no density"):
        jsvar.identify(posterior, {"s": ["a = 0", "b > 0", "a ~ gamma(2, 1) at 2"]})


def test_a_parameter_that_nothing_uses_is_warned_of():
    assert not scheme_warnings(read_equations(MARKET, "ab", 1))
    idle = read_equations(MARKET | {"priors": [*OWN, "pp ~ normal(0, 1)"]}, "ab", 1)
    assert 'uses "pp"' in scheme_warnings(idle)[0]


def test_a_soft_line_has_a_factor_for_each_member_and_a_hard_truncation():
    text = "a, b / a ~ 0 < t(0.4, 0.2, 5) < 1 at 0..1"
    scheme = build_scheme({"s": [text]}, "ab")
    assert [each.label for each in scheme.soft] == ["a at 0", "a at 1", "b / a at 0", "b / a at 1"]
    hard = build_scheme({"s": ["0 < a, b / a < 1 at 0..1"]}, "ab")
    assert {each[1:] for each in scheme.inequalities} == {each[1:] for each in hard.inequalities}
    assert members_of(text, "ab", "s") == [text.replace(x, "") for x in (", b / a", "a, ")]
    assert not build_scheme({"s": ["a ~ gamma(2, 1)"]}, "ab").inequalities


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a ~ normal(1)"], "takes 2 numbers"),
        (["a ~ 1"], "expected a density"),
        (["a > 0 ~ normal(0, 1)"], 'expected "~"'),
        (["a - a ~ normal(0, 1)"], "has no density"),
        (["a * b ~ normal(0, 1)"], "multiplies responses"),
        (["fevd(a) ~ normal(30, 5)"], "Write 30% as 0.3"),
        (["longrun(a) ~ normal(0, 1) at 4"], "nothing to apply to"),
        (["contribution(a) ~ normal(0, 1)"], 'expected "in"'),
        (["a ~ normal(0, 1) > 0", "a < 0"], "contradict each other"),
        (["a = 0", "b / a ~ normal(0, 1)"], "at zero, so it has no density"),
        (["a = b", "a - b ~ gamma(2, 1)"], "at zero, so it has no density"),
        (["a = 0", "fevd(a) ~ beta(2, 5)"], "at zero, so it has no density"),
        (["a, b ~ normal(0, 1)", "b~normal(0,1)"], "the same density twice"),
        (["cholesky(b)", "a ~ normal(0, 1)"], "at zero, so it has no density"),
    ],
)
def test_a_bad_soft_line_is_named(lines, message):
    with pytest.raises(jsvar.InputError, match=message) as caught:
        jsvar.check({"model": {"lags": 1, "prior": "flat"}, "shocks": {"s": lines}}, data=FRAME)
    assert next(line for line in lines if "~" in line) in str(caught.value)


@pytest.mark.parametrize(
    ("line", "warned"),
    [("a ~ normal(1, 0.2)", False), ("a ~ normal(0.1, 1)", True), ("b / a ~ normal(1, 0.1)", True)],
)
def test_a_soft_line_may_fix_the_sign(line, warned):
    assert bool(scheme_warnings(build_scheme({"s": [line]}, "ab"))) == warned
