"""One line of a scenario to the linear conditions that it states, with its dates still as text.

line  = side (comparison side)+ "in" dates ["by" name ("," name)*]
atom  = number | "(" sum ")" | variable | "baseline" | "shock" "(" name ")"
      | "diff" "(" sum ["," periods] ")" | ("mean" | "sum" | "aggregate" | "expected") "(" sum ")"

A side and a sum are those of a restriction.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, NamedTuple

from jsvar.restrictions.language.syntax import Call, Name, Node, Operations, Parser, named_tokens
from jsvar.restrictions.language.tokens import quote
from jsvar.support import limits
from jsvar.support.errors import InputError, suggest, suggest_spelling

OVER_DATES = ("mean", "sum", "aggregate")
FUNCTIONS = ("diff", "shock", "expected", *OVER_DATES)
WORDS = (*FUNCTIONS, "baseline", "in", "by")
_SYNONYMS = dict.fromkeys(["average", "avg"], "mean") | dict.fromkeys(["change", "d"], "diff")
_SYNONYMS |= {"e": "expected", "expect": "expected"}
_MOST_TERMS = 1000

Kind = Literal["value", "expected", "baseline", "bound"]


class Term(NamedTuple):
    """A variable or a shock, so many periods before the date."""

    is_shock: bool
    position: int
    lag: int


class Condition(NamedTuple):
    """low <= the weighted sum of the terms <= high; for "baseline", its shift."""

    terms: dict[Term, float]
    over: str | None  # one of OVER_DATES, or None if it holds at each date
    kind: Kind
    low: float
    high: float


class Line(NamedTuple):
    conditions: list[Condition]
    dates: str
    by: list[int]  # the shocks that it frees


class _Sum(NamedTuple):
    """Weights on terms, each with the functions around it, on the baseline, and on 1."""

    terms: dict[tuple[Term, frozenset[str]], Fraction]
    baseline: Fraction = Fraction(0)
    constant: Fraction = Fraction(0)

    def plus(self, other: _Sum, times: Fraction) -> _Sum:
        terms = dict(self.terms)
        for key, weight in other.terms.items():
            terms[key] = terms.get(key, 0) + times * weight
        if len(terms) > _MOST_TERMS:
            raise InputError(f"it has more than the limit of {_MOST_TERMS:,} terms.")
        terms = {key: weight for key, weight in terms.items() if weight}
        baseline = self.baseline + times * other.baseline
        return _Sum(terms, baseline, self.constant + times * other.constant)

    @property
    def is_number(self) -> bool:
        return not self.terms and not self.baseline


class _Parser(Parser):
    LISTED = "mean(a), mean(b) > 0 in 2027"

    def line(self) -> tuple[list[tuple[Node, ...]], str, str, list[str]]:
        """The sides, their comparison, the dates and the shocks."""
        words = [token.text for token in self.tokens if token.kind == "word"]
        if "by" in words[1:] and "in" in words[len(words) - words[::-1].index("by") :]:
            raise InputError('"by" comes after the dates, as in "rate = 4 in 2026 by monetary".')
        sides, comparison = self.chain('"rate = 4 in 2026Q2"')
        if self.take("at"):
            raise InputError('a scenario has dates, not horizons. Write "in 2026Q2..2027Q1".')
        if self.next.kind == "end" or self.next[:2] == ("word", "by"):
            self.fail('its dates, as in "in 2026Q2..2027Q1",')
        self.expect("in")
        start = self.next.start
        while self.next.kind != "end" and self.next[:2] != ("word", "by"):
            self.position += 1
        if not (dates := self.text[start : self.next.start].strip()):
            self.fail('a date, as in "in 2026Q2",')
        by = [self.word().text] if self.take("by") else []
        while by and self.take(","):
            by.append(self.word().text)
        if self.next.kind != "end":
            self.fail('nothing more (several shocks are written "by supply, demand")')
        return sides, comparison, dates, by

    def atom(self) -> Node:
        if self.next.kind == "number":
            return self.number()
        if self.take("("):
            return self.bracketed()
        if not (function := self.calls()):
            word = self.word()
            return Name(None, word.text, word.kind == "quoted")
        if function not in FUNCTIONS:
            hint = suggest_spelling(function, FUNCTIONS, _SYNONYMS)
            raise InputError(f'no function "{function}". {hint}')
        self.position += 2
        if function != "diff":
            return Call(function, self.bracketed(), None)
        with self.nested():
            argument, periods = self.sum(), 1
        if self.take(","):
            if not self.next.text.isdigit() or not self.next.text.strip("0"):
                self.fail("the number of periods, a whole number from 1,")
            periods = self.horizon()
        self.expect(")")
        return Call(function, argument, periods)


class _Reader(NamedTuple):
    variables: Sequence[str]
    shocks: Sequence[str]
    regressors: Sequence[str]

    def shock(self, name: str) -> int:
        if not self.shocks:
            raise InputError(
                f'"{name}" is taken for a shock, and a posterior has none. Identify them first, '
                "with jsvar.identify."
            )
        if name not in self.shocks:
            raise InputError(f'no shock "{name}". {suggest(name, self.shocks)}')
        return self.shocks.index(name)

    def value(self, node: Node) -> _Sum:
        if isinstance(node, Fraction):
            return _Sum({}, constant=node)
        if isinstance(node, Name):
            return self._name(node)
        return self._call(node) if isinstance(node, Call) else self._operations(node)

    def _name(self, name: Name) -> _Sum:
        if name.word == "baseline" and not name.quoted:
            if name.word in self.variables:
                raise InputError('"baseline" is a variable too. Rename that, or write `baseline`.')
            return _Sum({}, Fraction(1))
        if name.word in self.regressors:
            raise InputError(f'"{name.word}" is a regressor, so its path is given as exogenous.')
        if name.word not in self.variables:
            hint = suggest(name.word, [*self.variables, "baseline"])
            if name.word in self.shocks:
                hint = f"For the shock, write shock({quote(name.word)})."
            raise InputError(f'no variable "{name.word}". {hint}')
        return _Sum({(Term(False, self.variables.index(name.word), 0), frozenset()): Fraction(1)})

    def _call(self, call: Call) -> _Sum:
        function, argument, periods = call
        if function == "shock":
            if not isinstance(argument, Name):
                raise InputError('shock(...) takes one name, as in "shock(supply)".')
            return _Sum({(Term(True, self.shock(argument.word), 0), frozenset()): Fraction(1)})
        inner = self.value(argument)
        if inner.baseline:
            raise InputError(
                'baseline stands for the whole left side: "mean(rate) = baseline + 1".'
            )
        if inner.constant and function != "expected":
            raise InputError(f"{function}(...) takes variables. Put the rest on the other side.")
        if function != "expected" and any(around & {*OVER_DATES} for _, around in inner.terms):
            raise InputError(
                'mean, sum and aggregate go outermost, as in "aggregate(diff(gdp, 12))". diff '
                "counts the model's own periods, so that is a year in a monthly model."
            )
        if periods is None:
            terms = {(t, around | {function}): w for (t, around), w in inner.terms.items()}
            return inner._replace(terms=terms)
        earlier = {(t._replace(lag=t.lag + periods), a): w for (t, a), w in inner.terms.items()}
        return inner.plus(_Sum(earlier), Fraction(-1))

    def _operations(self, node: Operations) -> _Sum:
        total, nothing = self.value(node.first), _Sum({})
        for operator, operand in node.rest:
            other = self.value(operand)
            if operator in "+-":
                total = total.plus(other, Fraction(1 if operator == "+" else -1))
            elif operator == "*" and total.is_number:
                total = nothing.plus(other, total.constant)
            elif not other.is_number:
                raise InputError("a condition must be linear. Multiply and divide by numbers only.")
            elif operator == "/" and not other.constant:
                raise InputError("it divides by zero.")
            else:
                total = nothing.plus(total, other.constant ** (1 if operator == "*" else -1))
            if max(map(abs, [*total.terms.values(), total.constant])) > 1e100:
                raise InputError("its numbers are beyond the limit of 1e100.")
        return total

    def condition(self, first: Node, comparison: str, second: Node) -> Condition:
        left, right = self.value(first), self.value(second)
        if not left.terms:
            left, right, comparison = right, left, {"<": ">", ">": "<", "=": "="}[comparison]
        whole = left.plus(right, Fraction(-1))
        if not whole.terms:
            raise InputError("it compares no variable and no shock.")
        if len(functions := {around for _, around in whole.terms}) > 1:
            raise InputError(
                "mean, sum, aggregate and expected must take in all of a line's variables, as in "
                '"mean(long - short) = 1".'
            )
        around = functions.pop()
        kind: Kind = "expected" if "expected" in around else "value"
        if left.baseline or right.baseline:
            kind = "baseline"
            if left.baseline or right.baseline != 1 or right.terms:
                raise InputError('baseline takes only a number, as in "rate = baseline + 1".')
        low = high = -float(whole.constant)
        if comparison != "=":
            if kind != "value":
                raise InputError(
                    f"an inequality bounds every path, so it can't take {kind}. Write an equality, "
                    "or bound the variable itself by a number."
                )
            kind, low, high = "bound", *((low, math.inf) if comparison == ">" else (-math.inf, low))
        terms = {term: float(weight) for (term, _), weight in whole.terms.items()}
        return Condition(terms, min(around & {*OVER_DATES}, default=None), kind, low, high)


def read_line(
    text: str, variables: Sequence[str], shocks: Sequence[str], regressors: Sequence[str]
) -> Line:
    """A list on either side gives a condition for each member, and a chain one for each link."""
    tokens = named_tokens(text, [*variables, *shocks], WORDS)
    sides, comparison, dates, by = _Parser(text, tokens).line()
    reader = _Reader(variables, shocks, regressors)
    if any(reader.value(member).is_number for side in sides if side[1:] for member in side):
        raise InputError(
            "a list holds variables, not numbers. Write a decimal with a point, as in 2.5, and a "
            "path as one line for each date."
        )
    links = [itertools.product(*pair) for pair in itertools.pairwise(sides)]
    pairs = list(itertools.islice(itertools.chain(*links), limits.RESTRICTIONS + 1))
    if len(pairs) > limits.RESTRICTIONS:
        raise InputError(f"it has more than the limit of {limits.RESTRICTIONS:,} conditions.")
    conditions = [reader.condition(first, comparison, second) for first, second in pairs]
    return Line(conditions, dates, [*map(reader.shock, by)])
