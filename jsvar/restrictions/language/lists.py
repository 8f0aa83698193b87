"""A line with comma lists, as one line for each of their members."""

from collections.abc import Collection
from itertools import pairwise, product

from jsvar.restrictions.language.soft import DensityParser
from jsvar.restrictions.language.syntax import Anchoring, Chain, Node, Parser, tokens_of
from jsvar.restrictions.language.tokens import Token, has_tilde


class _Recorder(Parser):
    """Keeps the text of each side's members, and of the comparison after it."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        super().__init__(text, tokens)
        self.sides: list[list[str]] = []
        self.ends: list[Token] = []

    def side(self) -> tuple[Node, ...]:
        nodes, texts = list[Node](), []
        while not nodes or self.take(","):
            start = self.next.start
            nodes.append(self.sum())
            texts.append(self.text[start : self.tokens[self.position - 1].end])
        self.sides.append(texts)
        self.ends.append(self.next)
        return tuple(nodes)


def members_of(text: str, variables: Collection[str], shocks: Collection[str]) -> list[str]:
    """Lines that together say what this one does. Each keeps all its horizons.

    "a, b > 0 at 0..4" has two, and so has a list of two dates or ranges of dates. A chain of
    comparisons stays whole, unless several of its sides are lists.
    """
    recorder = _Recorder(text, tokens := tokens_of(text, variables, shocks))
    if has_tilde(tokens):
        stated = DensityParser(text, tokens).stated()
        tilde = next(token.start for token in tokens if has_tilde([token]))
        rest = text[tilde : len(text.rstrip()) - len(dates := stated.dates or "")]
        starts = [f"{each} {rest}" for each in stated.members or [text[:tilde].strip()]]
        return _at_each(starts, dates)
    if isinstance(statement := recorder.statement(), Anchoring):
        return [text]
    dates = statement.dates or ""
    stop = len(text.rstrip()) - len(dates)
    starts = [text[:stop]]
    if isinstance(statement, Chain) and (lists := sum(len(each) > 1 for each in recorder.sides)):
        (sign, *_, last), sides = recorder.ends, recorder.sides
        chains = [*map(list, pairwise(sides))] if lists > 1 else [sides]
        between, rest = f" {text[sign.start : sign.end]} ", text[last.start : stop]
        starts = [f"{between.join(each)} {rest}" for chain in chains for each in product(*chain)]
    return _at_each(starts, dates)


def _at_each(starts: list[str], dates: str) -> list[str]:
    return [(start + date.strip()).strip() for start in starts for date in dates.split(",")]
