"""The words, numbers and symbols of a restriction."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from jsvar.support import limits
from jsvar.support.errors import InputError

COMPARISONS = (">", "<", "=")
MINUS_SIGNS = "\u2212\u2013"  # what a typesetter or a word processor makes of "-"

_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"""
      (?P<number>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|(?<![\w`.])\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<word>{_WORD})
    | (?P<quoted>`(?:[^`]|``)+`)
    | (?P<symbol>\.\.|[<>=]=|[-+*/()\[\],.<>=\u2264\u2265{MINUS_SIGNS}])
    | (?P<other>\S)
    """,
    re.VERBOSE,
)
_SYNONYMS = {">=": ">", "\u2265": ">", "<=": "<", "\u2264": "<", "==": "="}
_SYNONYMS |= dict.fromkeys(MINUS_SIGNS, "-")


class Token(NamedTuple):
    kind: str  # a group of _TOKEN, or "end"
    text: str  # without backticks, and with one spelling for each symbol
    start: int
    end: int


def tokenize(text: str) -> list[Token]:
    """All tokens and a closing "end". A stray character is left for the parser to refuse."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"{len(text):,} characters are beyond the limit of {limits.EXPRESSION_LENGTH:,}. "
            "Split the restriction into several."
        )
    tokens = []
    for match in _TOKEN.finditer(text):
        kind, found = str(match.lastgroup), match.group()
        found = found[1:-1].replace("``", "`") if kind == "quoted" else _SYNONYMS.get(found, found)
        tokens.append(Token(kind, found, *match.span()))
    return [*tokens, Token("end", "", len(text), len(text))]


def has_tilde(tokens: Iterable[Token]) -> bool:
    """Whether they state a density."""
    return any(token[:2] == ("other", "~") for token in tokens)


def check_lists(sides: list[list[bool]], example: str) -> None:
    """Refuse commas that were more likely meant to part two restrictions, or as decimal marks.

    `sides` says of each member of each side of a chain whether it is more than a number.
    """
    for position, side in enumerate(sides):
        inner = 0 < position < len(sides) - 1
        neighbours = sides[position - 1] + sides[position + 1] if inner else []
        if side[1:] and (not all(side) or any(neighbours)):
            raise InputError(
                f'a comma lists variables that share one restriction, as in "{example} > 0". '
                "Give each restriction its own string, and write decimals with a point."
            )


def find_name(name: str, text: str, tokens: list[Token]) -> slice | None:
    """The first run of unquoted tokens that spells `name` and isn't just a word or a number."""
    for first, token in enumerate(tokens):
        if text.startswith(name, token.start):
            last, end = first, token.start + len(name)
            while tokens[last].end < end:
                last += 1
            kinds = [inside.kind for inside in tokens[first : last + 1]]
            plain = "quoted" in kinds or kinds in (["word"], ["number"], ["symbol"])
            if tokens[last].end == end and not plain:
                return slice(first, last + 1)
    return None


def quote(name: str) -> str:
    """`name` as a restriction spells it: in backticks unless it is one word."""
    return name if re.fullmatch(_WORD, name) else "`" + name.replace("`", "``") + "`"


def names_in(text: str) -> list[Token]:
    """The words and quoted names of a text that may be no restriction at all."""
    tokens = tokenize(text[: limits.EXPRESSION_LENGTH])
    return [token for token in tokens if token.kind in ("word", "quoted")]


def renamed(text: str, names: Mapping[str, str]) -> str:
    """The text with new names in place of some."""
    for token in reversed(names_in(text) if names else []):
        if token.text in names:
            text = text[: token.start] + quote(names[token.text]) + text[token.end :]
    return text
