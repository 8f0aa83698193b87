"""The grammar of [equations]: text to trees. It is parsed, and never run.

equation = sum "=" sum
prior    = word "=" sum | side "~" density | side (comparison side)+
         | (lag | "lags" "(" name ")") "~" "conjugate" "(" sum "," number ")"
factor   = ("+" | "-")* atom [("^" | "**") factor]
atom     = number | word | "(" sum ")" | function "(" sum ")" | "impact" "(" name ")" | lag
lag      = "lag" "(" name ["," whole number] ")"

The other rules are those of `syntax.py` and `soft.py`.
"""

import contextlib
from itertools import pairwise, product
from typing import NamedTuple, NoReturn

from jsvar.numerics.densities import FAMILIES, Density
from jsvar.restrictions.formulas import FUNCTIONS
from jsvar.restrictions.language.soft import DensityParser, number_of
from jsvar.restrictions.language.syntax import Call, Name, Node, Operations, keywords
from jsvar.restrictions.language.tokens import check_lists, has_tilde
from jsvar.support.errors import InputError, suggest_spelling

CALLS = (*FUNCTIONS, "impact", "lag", "lags")


class Definition(NamedTuple):
    name: str
    node: Node


class Stating(NamedTuple):
    members: tuple[Node, ...]
    density: Density


class Belief(NamedTuple):
    lag: Call
    mean: Node
    variance: float


class Comparison(NamedTuple):
    pairs: list[tuple[Node, Node]]  # the smaller side, and the larger


PriorLine = Definition | Stating | Belief | Comparison


class EquationParser(DensityParser):
    LISTED = "alpha, beta > 0"

    def atom(self) -> Node:
        if function := self.calls():
            node: Node = self.call(function)
        elif self.next.kind == "number":
            node = self.number()
        else:
            node = self.bracketed() if self.take("(") else self.name()
        ahead = [token[:2] for token in self.tokens[self.position : self.position + 2]]
        width = (ahead[0] == ("other", "^")) + 2 * (ahead == [("symbol", "*")] * 2)
        if not width:
            return node
        self.position += width
        with self.nested():
            return Operations(node, (("^", self.factor()),))

    def call(self, function: str) -> Call:
        if function not in CALLS:
            raise InputError(f'no function "{function}". {_in_place_of(function)}')
        self.position += 2
        if function in FUNCTIONS:
            return Call(function, self.bracketed(), None)
        name, lag = self.name(), int(function == "lag")
        if lag and self.take(",") and not (self.next.text.isdigit() and (lag := self.horizon())):
            raise InputError("a lag is a whole number from 1, as in lag(price, 2).")
        self.expect(")")
        return Call(function, name, lag)

    def fail(self, wanted: str) -> NoReturn:
        token, before = self.next, self.tokens[max(self.position - 1, 0)]
        if token.text == "[":
            raise InputError("square brackets have no meaning here. Write a lag as lag(price, 2).")
        if token[:2] in (("word", "at"), ("word", "in")):
            raise InputError("equations and their priors take no horizons or dates. Remove those.")
        if self.position and before.kind == token.kind == "word":
            raise InputError(
                f'"{before.text} {token.text}" lacks an operator. Multiply with "*", and put a '
                "name with spaces in backticks."
            )
        super().fail(wanted)

    def finished(self) -> None:
        if self.next.kind != "end":
            self.fail("nothing more")

    def equation(self) -> tuple[Node, Node]:
        left = self.sum()
        if not self.take("="):
            self.fail('"=", as in "quantity = beta * price",')
        right = self.sum()
        self.finished()
        return left, right

    def prior(self) -> PriorLine:
        found = self._stated() if has_tilde(self.tokens) else self._compared()
        self.finished()
        return found

    def _stated(self) -> Stating | Belief:
        members = self.side()
        if not self.tilde():
            self.fail('"~", as in "alpha ~ t(0.6, 0.6, 3) > 0",')
        if self.calls() != "conjugate":
            return Stating(members, self.density())
        self.position += 2
        arguments, lag = self.side(), members[0]
        self.expect(")")
        if members[1:] or not isinstance(lag, Call) or lag.function not in ("lag", "lags"):
            raise InputError(
                'conjugate is for one lag, as in "lag(policy.rate) ~ conjugate(r, V)".'
            )
        if len(arguments) != 2 or not (variance := number_of(arguments[1])) > 1e-101:
            raise InputError("conjugate(r, V) takes a mean r, and a number V above zero.")
        return Belief(lag, arguments[0], variance)

    def _compared(self) -> Definition | Comparison:
        sides, comparison = self.chain('"alpha > beta"')
        check_lists(
            [[plain_number(node) is None for node in side] for side in sides], "alpha, beta"
        )
        if comparison != "=":
            pairs = [pair for left, right in pairwise(sides) for pair in product(left, right)]
            return Comparison([(b, a) if comparison == ">" else (a, b) for a, b in pairs])
        if [*map(len, sides)] != [1, 1] or not (name := bare(sides[0][0])):
            raise InputError('"=" gives a name to one expression, as in "h = alpha - beta".')
        return Definition(name, sides[1][0])


def bare(node: Node) -> str | None:
    """Its word, if it is one name alone."""
    return node.word if isinstance(node, Name) and node.shock is None else None


def plain_number(node: Node) -> float | None:
    """Its value, if it has no names."""
    with contextlib.suppress(InputError):
        return number_of(node)
    return None


def _in_place_of(function: str) -> str:
    """Advice on a call of something that is no function here."""
    if function in FAMILIES:
        return (
            'A density follows "~", and stands alone. For a negative gamma, write '
            '"b ~ gamma(2, 1)" and "beta = -b".'
        )
    if function in keywords():
        return "That is for [shocks]. Of the responses, a prior can name only impact(...)."
    if function == "diff":
        return "Transform series in [data]."
    known = suggest_spelling(function, CALLS, {"ln": "log"})
    return f'Multiply with "*", and write a lag as lag(price, 2). {known}'
