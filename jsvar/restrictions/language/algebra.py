"""The value of an expression: a linear combination of quantities, or a ratio of two.

Weights are exact fractions here, so 0.1 * a + 0.2 * a - 0.3 * a is zero and not a tiny weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language.syntax import MAGNITUDE, Call, Name, Node, Operations
from jsvar.restrictions.language.tokens import quote
from jsvar.restrictions.scheme import Form, Quantity
from jsvar.support.errors import InputError, suggest

_LARGEST = 10 ** (MAGNITUDE + 1)
_PRODUCT = (
    "this multiplies responses. A restriction is linear in them, or bounds one ratio by a "
    'number, as in "output / price < 0.1".'
)


class Term(NamedTuple):
    """A quantity whose horizon or date may be left to the statement's "at" or "in"."""

    kind: str  # a key of KINDS, "cum" or "sum"
    shock: int
    variable: int
    when: int | None


Linear = dict[Term | None, Fraction]  # the key None holds the constant; no weight is zero


class Value(NamedTuple):
    numerator: Linear
    denominator: Linear | None = None

    @property
    def terms(self) -> list[Term]:
        return [term for term in (*self.numerator, *(self.denominator or ())) if term is not None]


@dataclass(frozen=True)
class Scope:
    """What the names in one statement refer to."""

    variables: Mapping[str, int]
    shocks: Mapping[str, int]
    shock: int | None  # whose response a bare name is
    dated: bool = False  # the statement has "in", so the word shock is the structural shock
    instruments: Sequence[str] = ()

    def shock_of(self, name: Name) -> int:
        if name.shock is None:
            if self.shock is None:
                example = f"{quote(next(iter(self.shocks)))}.{quote(name.word)}"
                raise InputError(f'"{name.word}" needs its shock, as in "{example}".')
            return self.shock
        if name.shock not in self.shocks:
            raise InputError(f'no shock "{name.shock}". {suggest(name.shock, self.shocks)}')
        return self.shocks[name.shock]

    def variable_of(self, name: Name) -> int:
        if name.word in self.variables:
            return self.variables[name.word]
        if name.word == "shock" and not name.quoted and not self.dated:
            raise InputError('the shock itself needs a date, as in "shock > 0 in 1979-10".')
        if name.word in self.instruments:
            word = quote(name.word)
            raise InputError(
                f'"{name.word}" is an instrument, and has no response. Write "instrument({word})" '
                f'or "corr({word}) > 0".'
            )
        raise InputError(f'no variable "{name.word}". {suggest(name.word, self.variables)}')

    def instrument_of(self, name: Name) -> int:
        if name.word in self.instruments:
            return list(self.instruments).index(name.word)
        if self.instruments and name.word not in self.variables:
            raise InputError(f'no instrument "{name.word}". {suggest(name.word, self.instruments)}')
        raise InputError(
            f'"{name.word}" is not an instrument. List it in [model], or in jsvar.fit, as '
            f'instruments = ["{name.word}"]. from_draws takes none.'
        )


def evaluate(node: Node, scope: Scope) -> Value:
    if isinstance(node, Fraction):
        return Value({None: node} if node else {})
    if isinstance(node, Name):
        return Value({_term(node, scope): Fraction(1)})
    if isinstance(node, Call) and node.function == "corr":
        return _correlation(node, scope)
    if isinstance(node, Call) and node.function == "sum":
        return _added_up(node, scope)
    if isinstance(node, Call):
        return _apply(node, evaluate(node.argument, scope))
    assert isinstance(node, Operations)
    value = evaluate(node.first, scope)
    for operator, operand in node.rest:
        value = operate(value, operator, evaluate(operand, scope))
    return value


def operate(left: Value, operator: str, right: Value) -> Value:
    """left + right, left - right, left * right or left / right."""
    if operator in "+-":
        return _add(left, right, Fraction(1 if operator == "+" else -1))
    if operator == "*" and not left.terms:
        left, right = right, left
    if not right.terms:
        factor = right.numerator.get(None, Fraction(0))
        if operator == "/" and not factor:
            raise InputError("this divides by zero.")
        factor = factor if operator == "*" else 1 / factor
        return Value(_combine({}, left.numerator, factor), left.denominator)
    if operator == "*" or left.denominator or right.denominator:
        raise InputError(_PRODUCT)
    return Value(left.numerator, right.numerator)


def spell_out(linear: Linear, when: int, since: int = 0) -> Linear:
    """`linear` with `when` for each open horizon or date, and cum and sum as terms from `since`."""
    total: Linear = {}
    for term, weight in linear.items():
        parts: list[Term | None] = [None]
        if term is not None:
            kind, shock, variable, last = term
            last = when if last is None else last
            parts = [Term(kind, shock, variable, last)]
            if kind in ("cum", "sum"):
                added = "response" if kind == "cum" else "shock"
                parts = [Term(added, shock, variable, h) for h in range(since, last + 1)]
        for part in parts:
            total[part] = total[part] + weight if part in total else weight
    return {term: weight for term, weight in total.items() if weight}


def proportion(left: Linear, right: Linear) -> Fraction | None:
    """The c with left = c * right, if there is one. `right` isn't empty."""
    if left and left.keys() != right.keys():
        return None
    factors = {left.get(term, 0) / weight for term, weight in right.items()}
    return factors.pop() if len(factors) == 1 else None


def to_form(linear: Linear, sign: int = 1) -> Form:
    """A spelt-out combination, times `sign`, in floats."""
    terms = tuple(
        (Quantity(term.kind, term.shock, term.variable, term.when or 0), sign * float(w))
        for term, w in linear.items()
        if term is not None
    )
    return Form(terms, float(sign * linear.get(None, 0)))


def _term(name: Name, scope: Scope) -> Term:
    if not scope.dated:
        variable = scope.variable_of(name)
        return Term("response", scope.shock_of(name), variable, name.horizon)
    if name.word != "shock" or name.quoted or name.horizon is not None:
        raise InputError(
            '"in" gives dates to the shock itself, as in "shock > 0 in 1979-10". '
            'A response takes horizons, as in "gdp > 0 at 0..4".'
        )
    return Term("shock", scope.shock_of(name), 0, None)


def _correlation(call: Call, scope: Scope) -> Value:
    name = call.argument
    if not isinstance(name, Name) or scope.dated or (call.horizon, name.horizon) != (None, None):
        raise InputError('corr(...) takes one instrument, and no horizon or date: "corr(z) > 0.1".')
    return Value(
        {Term("corr", scope.shock_of(name), 0, -1 - scope.instrument_of(name)): Fraction(1)}
    )


def _added_up(call: Call, scope: Scope) -> Value:
    inner = evaluate(call.argument, scope) if scope.dated else Value({})
    plain = {term.kind for term in inner.terms} == {"shock"} and None not in inner.numerator
    if not plain or inner.denominator or call.horizon is not None:
        raise InputError(
            'sum(...) adds a shock over dates, as in "sum(shock) > 0 in 2007-12..2009-06". To add '
            "responses over horizons, write cum(...)."
        )
    return Value({term._replace(kind="sum"): inner.numerator[term] for term in inner.terms})


def _apply(call: Call, argument: Value) -> Value:
    function, terms = call.function, argument.terms
    plain = terms and all(term.kind == "response" for term in terms)
    if not plain or argument.denominator or None in argument.numerator:
        raise InputError(f"{function}(...) takes a variable, or a weighted sum of variables.")
    kind = KINDS["response" if function == "cum" else function]
    if kind.curve and not isinstance(call.argument, Name):
        raise InputError(
            f"{function}(...) takes one variable. Combine {kind.curve.several} as "
            f'"{function}(a) - {function}(b)".'
        )
    indexed = any(term.when is not None for term in terms)
    timeless = kind.clock is None
    if timeless and (indexed or call.horizon is not None):
        raise InputError(f"{function}(...) has no horizon. Remove the square brackets.")
    if indexed and call.horizon is not None:
        raise InputError(f"{function}(...) has two horizons. Remove one.")
    result: Linear = {}
    for term in terms:
        when = 0 if timeless else call.horizon if term.when is None else term.when
        result[term._replace(kind=function, when=when)] = argument.numerator[term]
    return Value(result)


def _add(left: Value, right: Value, sign: Fraction) -> Value:
    denominator = left.denominator or right.denominator
    if denominator is None:
        return Value(_combine(left.numerator, right.numerator, sign))
    return Value(_combine(_over(left, denominator), _over(right, denominator), sign), denominator)


def _over(value: Value, denominator: Linear) -> Linear:
    """The numerator that `value` has over `denominator`."""
    if not value.terms:
        return _combine({}, denominator, value.numerator.get(None, Fraction(0)))
    factor = proportion(denominator, value.denominator) if value.denominator else None
    if factor is None:
        raise InputError(
            "a ratio can be compared with a number, or with a ratio that has the same "
            "denominator. Anything else multiplies responses."
        )
    return _combine({}, value.numerator, factor)


def _combine(left: Linear, right: Linear, factor: Fraction) -> Linear:
    """left + factor * right."""
    total = dict(left)
    for term, weight in right.items():
        weight = total[term] = factor * weight + total.get(term, 0)
        top, bottom = abs(weight.numerator), weight.denominator
        if not top:
            del total[term]
        elif top > bottom * _LARGEST or bottom > top * _LARGEST:
            raise InputError(f"a weight is outside the limits of 1e-{MAGNITUDE} to 1e{MAGNITUDE}.")
    return total
