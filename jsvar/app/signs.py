"""A shock's lines as a column of the table of signs and a box of the others; and their faults."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jsvar.data.sample import Sample
from jsvar.restrictions.display import ranges_of
from jsvar.restrictions.language.syntax import Chain, Name, parse
from jsvar.restrictions.language.tokens import names_in, quote, renamed
from jsvar.restrictions.logic.checks import blamed, place
from jsvar.restrictions.parsing import as_written, build_scheme
from jsvar.support.errors import InputError

COMPARISONS = {"+": ">", "-": "<", "0": "="}
_SIGNS = {comparison: sign for sign, comparison in COMPARISONS.items()}


class Names(NamedTuple):
    """What a model's lines may mention."""

    variables: tuple[str, ...] = ()
    shocks: tuple[str, ...] = ()
    codes: Mapping[str, str] = {}  # that stand for variables


class Signs(NamedTuple):
    """A line that only gives some responses one sign, such as "gdp, cpi > 0 at 0..3"."""

    words: dict[str, str]  # by variable, what the line calls it
    sign: str
    horizons: str  # empty for impact alone

    def line(self) -> str:
        subjects = ", ".join(map(quote, self.words.values()))
        return f"{subjects} {COMPARISONS[self.sign]} 0" + f" at {self.horizons}" * bool(
            self.horizons
        )

    def of(self, variable: str) -> Signs:
        return self._replace(words={variable: self.words[variable]})


def read_horizons(text: str) -> str:
    """In their usual spelling. A dash may stand for the dots."""
    spelt = text.strip().removeprefix("at").replace("-", "..").replace("\u2013", "..")
    try:
        statement = parse(f"x > 0 at {spelt or 0}", (), ())
    except InputError as error:
        why = "" if "expected" in str(error) else f" Here {error}"
        raise InputError(f'Horizons are written "0..3" or "4, 8..12", not "{text}".{why}') from None
    assert isinstance(statement, Chain)
    return _horizons(statement)


def _horizons(statement: Chain) -> str:
    return "" if statement.horizons in (None, (0,)) else ranges_of(statement.horizons or ())


def _signs(text: str, names: Names) -> Signs | None:
    try:
        statement = parse(text, [*names.variables, *names.codes], names.shocks)
    except InputError:
        return None
    if not isinstance(statement, Chain) or statement.dates or statement.sides[1:] != ((0,),):
        return None
    words = {}
    for node in statement.sides[0]:
        if not isinstance(node, Name) or node.shock is not None or node.horizon is not None:
            return None
        if (variable := names.codes.get(node.word, node.word)) not in names.variables:
            return None
        words[variable] = node.word
    return Signs(words, _SIGNS[statement.comparison], _horizons(statement))


class Column(NamedTuple):
    """A cell shows one line. So a line is among the others if an earlier one has a cell of it."""

    lines: list[str]
    signs: dict[int, Signs]  # by the line's position
    cells: dict[str, int]  # by variable, the position of its line

    @classmethod
    def of(cls, lines: Sequence[str], names: Names) -> Column:
        column = cls(list(lines), {}, {})
        for position, text in enumerate(lines):
            if (signs := _signs(text, names)) and not column.cells.keys() & signs.words:
                column.signs[position] = signs
                column.cells.update(dict.fromkeys(signs.words, position))
        return column

    @property
    def others(self) -> dict[int, str]:
        return {k: text for k, text in enumerate(self.lines) if k not in self.signs}

    def cell(self, variable: str) -> Signs | None:
        return self.signs[self.cells[variable]].of(variable) if variable in self.cells else None

    def with_later_signs(self, names: Names) -> set[str]:
        """The variables whose cell another line would take, once it was free."""
        later = (_signs(text, names) for text in self.others.values())
        return {variable for signs in later if signs for variable in signs.words}

    def mentioned(self, names: Names) -> set[str]:
        """The variables in the other lines."""
        words = {token.text for text in self.others.values() for token in names_in(text)}
        return {names.codes.get(word, word) for word in words}


def with_sign(
    lines: Sequence[str], names: Names, variable: str, sign: str, horizons: str = "", fixed: int = 0
) -> list[str]:
    """With one cell set, or free if `sign` is empty. No other restriction changes.

    A variable joins a line that has its sign, unless it had a line to itself, which may have a
    comment. The first `fixed` lines are those of a file, and none of them may be the cell's.
    """
    column, changed = Column.of(lines, names), list(lines)
    old, position = column.cell(variable), column.cells.get(variable)
    new = Signs(old.words if old else {variable: variable}, sign, horizons)
    if new == old or not (old or sign):
        return changed
    if position is not None:
        shared = column.signs[position]
        if not (rest := {name: word for name, word in shared.words.items() if name != variable}):
            changed[position : position + 1] = [new.line()] if sign else []
            return changed
        changed[position] = shared._replace(words=rest).line()
    if not sign:
        return changed
    for k, signs in column.signs.items():
        if k >= fixed and signs[1:] == new[1:]:
            joined = [*changed[:k], _joined(signs, new, names).line(), *changed[k + 1 :]]
            if Column.of(joined, names).others == column.others:
                return joined
    before = max([fixed - 1, *column.signs]) if position is None else position
    changed.insert(before + 1, new.line())
    return changed


def _joined(signs: Signs, new: Signs, names: Names) -> Signs:
    """Before the first variable that comes later in the model."""
    words, rank = list(signs.words.items()), names.variables.index
    [(variable, word)] = new.words.items()
    later = (k for k, (name, _) in enumerate(words) if rank(name) > rank(variable))
    words.insert(next(later, len(words)), (variable, word))
    return signs._replace(words=dict(words))


class Fault(NamedTuple):
    """Of a cell or of a line."""

    owner: str  # the shock, or the scenario
    variable: str | None
    line: str | None
    message: str = ""

    def saying(self, message: str) -> Fault:
        return self._replace(message=message[:1].upper() + message[1:])


def faults_in(shocks: Mapping[str, Sequence[str]], names: Names, sample: Sample) -> list[Fault]:
    """Each line that can't be read. Or else the cells and lines that clash."""
    parts = {shock: dict(_parts(shock, lines, names)) for shock, lines in shocks.items()}
    faults = []
    for shock, own in parts.items():
        for text, fault in own.items():
            try:
                as_written(dict.fromkeys(shocks, ()) | {shock: [text]}, names.variables, sample)
            except InputError as error:
                faults.append(fault.saying(str(error).removeprefix(place("", shock, text))))
    try:
        if not faults:
            split = {shock: list(own) for shock, own in parts.items()}
            build_scheme(split, names.variables, sample, unrestricted=True)
    except InputError as error:
        faults = [parts[names.shocks[j]][text].saying(str(error)) for j, text in blamed(error)]
    return faults


def _parts(shock: str, lines: Sequence[str], names: Names) -> Iterator[tuple[str, Fault]]:
    """A line for each cell, and the other lines, with the place of each on the page."""
    column = Column.of(lines, names)
    for variable, position in column.cells.items():
        alone = column.signs[position]._replace(words={variable: variable})
        yield alone.line(), Fault(shock, variable, None)
    for text in column.others.values():
        yield renamed(text, names.codes), Fault(shock, None, text)
