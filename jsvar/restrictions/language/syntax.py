"""The grammar of a restriction: text to a tree, with no meaning attached yet.

statement  = side (comparison side)+ ["at" horizons | "in" dates]
           | part "is" ("largest" | "overwhelming" | "smallest" | "negligible") "in" dates
           | [sum comparison] part [comparison sum] "in" dates
           | ("cholesky" | "instrument") "(" name ("," name)* ")"
           | "maxshare" "(" (name | "cum" "(" name ")") ")" "at" horizons
part       = "contribution" "(" name ")"
side       = sum ("," sum)*
sum        = product (("+" | "-") product)*
product    = factor (("*" | "/") factor)*
factor     = ("+" | "-")* (number | "(" sum ")" | (function "(" sum ")" | name) ["[" h "]"])
name       = [word "."] word

`soft.py` adds the statements that have a "~".
"""

import contextlib
from collections.abc import Collection, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, NoReturn

from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language.tokens import COMPARISONS, Token, find_name, quote, tokenize
from jsvar.support import limits
from jsvar.support.errors import InputError, suggest_spelling

MAGNITUDE = 100  # numbers other than zero lie between 10^-100 and 10^100


class Name(NamedTuple):
    shock: str | None
    word: str
    quoted: bool
    horizon: int | None = None


class Call(NamedTuple):
    function: str
    argument: "Node"
    horizon: int | None


class Operations(NamedTuple):
    """`first`, then each operator applied with its operand, from left to right."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]


Node = Fraction | Name | Call | Operations


class Chain(NamedTuple):
    """Two or more sides, each a list, with the same comparison between all neighbours."""

    sides: tuple[tuple[Node, ...], ...]
    comparison: str  # ">", "<" or "="
    horizons: tuple[int, ...] | None
    dates: str | None


class Dominance(NamedTuple):
    """A statement about a shock's contribution: its rank, or else bounds on it."""

    name: Name
    rank: str | None
    dates: str
    bounds: tuple[tuple[str, Node], ...] = ()  # each as in: contribution > 5


class Anchoring(NamedTuple):
    kind: str
    names: tuple[Name, ...]
    horizons: tuple[int, ...]
    cumulated: bool = False


Statement = Chain | Dominance | Anchoring

RANKS = ("largest", "overwhelming", "smallest", "negligible")
SUBSPACES = {
    "cholesky": "cholesky(rate)",
    "instrument": "instrument(surprise)",
    "maxshare": "maxshare(tfp) at 0..40",
}
_YIELDING = {"corr", "sum"}  # to a variable whose name reads like a call of one
_SYNONYMS = dict.fromkeys(["cumsum", "cumulative", "cumulate", "cumul"], "cum")
_SYNONYMS |= dict.fromkeys(["long_run", "lr"], "longrun")
_SYNONYMS |= dict.fromkeys(["chol", "choleski", "recursive"], "cholesky") | {
    "correlation": "corr",
    "cor": "corr",
}
_SYNONYMS |= dict.fromkeys(["iv", "proxy", "instruments"], "instrument") | {"max_share": "maxshare"}


def _functions() -> list[str]:
    """cum and sum are no kinds of their own: they are spelt out as responses and as shocks."""
    return sorted(["cum", "sum", *(name for name, kind in KINDS.items() if kind.is_function)])


def keywords() -> list[str]:
    """The words that have a meaning of their own."""
    return ["at", "in", "is", "shock", "contribution", *RANKS, *SUBSPACES, *_functions()]


def parse(text: str, variables: Collection[str], shocks: Collection[str]) -> Statement:
    """One statement."""
    return Parser(text, tokens_of(text, variables, shocks)).statement()


def tokens_of(text: str, variables: Collection[str], shocks: Collection[str]) -> list[Token]:
    """The names serve only to recognise odd ones that lack their backticks."""
    words = {*shocks, *set(_functions()) - _YIELDING, "at", "in", "shock"}
    return named_tokens(text, variables, words)


def named_tokens(text: str, names: Collection[str], words: Collection[str]) -> list[Token]:
    """With one token for each name that isn't a plain word. `words` have a meaning too."""
    tokens = tokenize(text)
    odd = [name for name in names if name in text and quote(name) != name]
    for name in sorted(odd, key=len, reverse=True):
        while span := find_name(name, text, tokens):
            inside = tokens[span]
            if _reads_otherwise(name, inside, {*names, *words}):
                raise InputError(
                    f'"{name}" is both the name of a variable and an expression. Write '
                    f"{quote(name)} for the variable, or put each name of the expression in "
                    "backticks. For a table, pass variables= to shocks_from_table."
                )
            tokens[span] = [Token("quoted", name, inside[0].start, inside[-1].end)]
    return tokens


def parse_expression(text: str) -> Node | None:
    """`text` as one expression, or None if it isn't one."""
    try:
        parser = Parser(text, tokenize(text))
        node = parser.sum()
    except InputError:
        return None
    return node if parser.next.kind == "end" else None


def _reads_otherwise(name: str, tokens: list[Token], known: set[str]) -> bool:
    if any(t.kind == "other" or (t.kind == "word" and t.text not in known) for t in tokens):
        return False
    divides = any(token.text in (*COMPARISONS, ",", "at", "in") for token in tokens)
    return divides or parse_expression(name) is not None


def _alone(function: str) -> str:
    if function in SUBSPACES:
        return f'{function}(...) stands alone, as in "{SUBSPACES[function]}". List signs apart.'
    return (
        'a contribution stands alone, as in "contribution(gdp) is largest in 1979-10" or '
        '"contribution(gdp) > 0.5 in 1979-10".'
    )


class Parser:
    LISTED = "cum(a), cum(b) > 0 at 4"  # as a message shows a list

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text, self.tokens, self.position, self.depth = text, tokens, 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self, *options: str) -> str | None:
        """Consume the next token if it is one of these symbols or unquoted words."""
        token = self.next
        if token.kind not in ("symbol", "word") or token.text not in options:
            return None
        self.position += 1
        return token.text

    def expect(self, *options: str) -> str:
        return self.take(*options) or self.fail(" or ".join(f'"{word}"' for word in options))

    def fail(self, wanted: str) -> NoReturn:
        token, before = self.next, self.tokens[max(self.position - 1, 0)]
        if token.kind == "end":
            raise InputError(f"expected {wanted} at the end.")
        hint = ""
        if token.text == "`":
            hint = " This backtick is never closed."
        elif token.text in ("and", "or", ";", "&", "|"):
            hint = " Give each restriction its own string; all of them must hold."
        elif token.text in ("at", "in"):
            hint = ' One "at" or "in" may follow the last comparison.'
        elif token.text == "%":
            hint = " Write a plain number: in the variable's units, or from 0 to 1 for a share."
        elif before.kind == "number" and token.kind in ("word", "quoted"):
            hint = ' Multiply with "*", and put a name that starts with a digit in backticks.'
        elif token.kind == "other" or (before.kind == "word" and token.kind != "symbol"):
            hint = " Check the spelling, and put a name with spaces or symbols in backticks."
        found = self.text[token.start : token.end]
        raise InputError(f'expected {wanted} at character {token.start + 1}, not "{found}".{hint}')

    def calls(self) -> str | None:
        """The unquoted word that comes next, if an opening bracket follows it."""
        if self.next.kind != "word":
            return None
        return self.next.text if self.tokens[self.position + 1][:2] == ("symbol", "(") else None

    def statement(self) -> Statement:
        if (kind := self.calls()) in SUBSPACES:
            return self.anchoring(str(kind))
        if self.calls() == "contribution":
            return self.contribution([])
        for before, word, after in zip(self.tokens, self.tokens[1:], self.tokens[2:], strict=False):
            if (
                before.text in ("<", ">")
                and word[:2] == ("word", "contribution")
                and after.text == "("
            ):
                bound = self.sum()
                return self.contribution([({"<": ">", ">": "<"}[self.expect("<", ">")], bound)])
        sides, comparison = self.chain('"gdp > 0"')
        if self.take("in"):
            return Chain(tuple(sides), comparison, None, self.dates())
        horizons = self.horizons() if self.take("at") else None
        if self.next.kind != "end":
            self.fail('nothing more (a range is written "0..4")' if horizons else "nothing more")
        return Chain(tuple(sides), comparison, horizons, None)

    def chain(self, example: str) -> tuple[list[tuple[Node, ...]], str]:
        """The sides, and the comparison between them."""
        sides, comparisons = [self.side()], set()
        while comparison := self.take(*COMPARISONS):
            comparisons.add(comparison)
            sides.append(self.side())
        if not comparisons:
            self.fail(f"a comparison, as in {example},")
        if len(comparisons) > 1:
            raise InputError(
                'a chain of comparisons must run one way, as in "0 < gdp < 1". '
                "Give each restriction its own string."
            )
        return sides, comparisons.pop()

    def anchoring(self, kind: str) -> Anchoring:
        self.position += 2
        function = self.calls() if kind == "maxshare" else None
        if function not in (None, "cum"):
            raise InputError(
                "maxshare(...) takes a variable, or the level of one in differences, as in "
                '"maxshare(cum(tfp)) at 0..40".'
            )
        self.position += 2 * bool(function)
        names = [self.name()]
        while kind != "maxshare" and self.take(","):
            names.append(self.name())
        for _ in range(1 + bool(function)):
            self.expect(")")
        if kind == "maxshare" and not self.take("at"):
            self.fail(f'its horizons, as in "{SUBSPACES[kind]}",')
        horizons = self.horizons() if kind == "maxshare" else ()
        if self.next.kind != "end":
            raise InputError(_alone(kind))
        return Anchoring(kind, tuple(names), horizons, bool(function))

    def contribution(self, bounds: list[tuple[str, Node]]) -> Dominance:
        if self.calls() != "contribution":
            raise InputError(_alone("contribution"))
        self.position += 2
        name, rank = self.name(), None
        self.expect(")")
        word = self.take("<", ">") if bounds else self.expect("is", "<", ">")
        if word == "is":
            rank = self.expect(*RANKS)
        elif word:
            bounds.append((word, self.sum()))
        self.expect("in")
        return Dominance(name, rank, self.dates(), tuple(bounds))

    def dates(self) -> str:
        if self.next.kind == "end":
            self.fail('a date, as in "in 1979-10",')
        return self.text[self.next.start :].strip()

    def horizons(self) -> tuple[int, ...]:
        chosen: set[int] = set()
        while not chosen or self.take(","):
            first = self.horizon()
            last = self.horizon() if self.take("..") else first
            if last < first:
                raise InputError(f"the range {first}..{last} is empty. Write {last}..{first}.")
            chosen.update(range(first, last + 1))
        return tuple(sorted(chosen))

    def horizon(self) -> int:
        token = self.next
        if token.kind != "number" or not token.text.isdigit():
            self.fail("a horizon, a whole number from 0 (impact),")
        if Decimal(token.text) > limits.HORIZON:
            raise InputError(f"horizon {token.text} is beyond the limit of {limits.HORIZON:,}.")
        self.position += 1
        return int(Decimal(token.text))

    def side(self) -> tuple[Node, ...]:
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        return tuple(items)

    def sum(self) -> Node:
        first, rest = self.product(), []
        while operator := self.take("+", "-"):
            rest.append((operator, self.product()))
        return Operations(first, tuple(rest)) if rest else first

    def product(self) -> Node:
        first, rest = self.factor(), []
        while operator := self.take("*", "/"):
            rest.append((operator, self.factor()))
        return Operations(first, tuple(rest)) if rest else first

    def factor(self) -> Node:
        negative = False
        while sign := self.take("+", "-"):
            negative ^= sign == "-"
        node = self.atom()
        return Operations(node, (("*", Fraction(-1)),)) if negative else node

    def atom(self) -> Node:
        if self.next.kind == "number":
            return self.number()
        if self.take("("):
            return self.bracketed()
        if function := self.calls():
            if function == "contribution" or function in SUBSPACES:
                raise InputError(_alone(function))
            if function not in _functions():
                hint = suggest_spelling(function, [*_functions(), *SUBSPACES], _SYNONYMS)
                raise InputError(f'no function "{function}". {hint}')
            self.position += 2
            return Call(function, self.bracketed(), self.index())
        name = self.name()
        if name.shock is not None and name.word in _functions() and self.take("("):
            raise InputError(f"the shock goes inside: {name.word}({quote(name.shock)}.variable).")
        return name._replace(horizon=self.index())

    @contextlib.contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"brackets nest beyond the limit of {limits.EXPRESSION_DEPTH}.")
        yield
        self.depth -= 1

    def bracketed(self) -> Node:
        with self.nested():
            node = self.sum()
        if self.take(","):
            raise InputError(f'a list can\'t go in brackets. Write "{self.LISTED}".')
        self.expect(")")
        return node

    def index(self) -> int | None:
        if not self.take("["):
            return None
        horizon = self.horizon()
        if self.take("..", ","):
            raise InputError('square brackets take one horizon. For several, write "at 0..4".')
        self.expect("]")
        return horizon

    def number(self) -> Fraction:
        text = self.next.text
        self.position += 1
        digits, _, exponent = text.lower().partition("e")
        if not digits.strip("0."):
            return Fraction(0)
        if len(exponent) > 6 or abs(Decimal(text).adjusted()) > MAGNITUDE:
            raise InputError(f"{text} is outside the limits of 1e-{MAGNITUDE} to 1e{MAGNITUDE}.")
        return Fraction(Decimal(text))

    def name(self) -> Name:
        shock, word = None, self.word()
        if self.take("."):
            shock, word = word.text, self.word()
        return Name(shock, word.text, word.kind == "quoted")

    def word(self) -> Token:
        if self.next.kind not in ("word", "quoted"):
            self.fail("a variable or a number")
        self.position += 1
        return self.tokens[self.position - 1]
