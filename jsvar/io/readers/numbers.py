"""Cells to numbers: decimal and thousands marks, signs, units and marks for a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from jsvar.support.errors import InputError

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", ":", "?", "x", "na", "n/a", "n.a.", "n.a", "nan"}
    | {"nd", "n.d.", "null", "none", "missing", "<na>", "#n/a", "#na", "#n/a n/a", "#nv", "\\n"}
)
_NOT_GIVEN = re.compile(r"(?::|\.\.) ?[a-z@]{1,5}|[(\[](?:[cuwxz]|na|nd)[)\]]")  # with a reason
# Status flags, as Eurostat, SDMX and national offices write them. Three or more come in order.
_FLAG = (
    r"(?:a|(?!bn|rs|fr|pc|bc|cr)(?:(?P<letter>[bcdefinprsuz])(?!(?P=letter))[bcdefinprsuz]?"
    r"|(?!bps)(?=[a-z]{3})b?c?d?e?f?i?n?p?r?s?u?z?)"
    r"|prelim|preliminary|prov|provisional|est|estimated?|rev|revised)\.?"
)
_FLAGGED = re.compile(
    rf"(?P<figure>.*?[\d.%)-])(?P<flag> +{_FLAG}| *[(\[][a-z. ]+[)\]]|[per]| *[*\u2020\u2021]+)"
)

_PLAIN = {
    mark: re.compile(rf"[+-]?(?:[0-9]++(?:[{mark}][0-9]*+)?|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?")
    for mark in ".,"
}
_DRESS = re.compile(r"([+-]?) ?[$€£¥]? ?([+-]?)(.*?) ?[%$€£¥]?(-?)")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"’": "'"})


_SETTLING = 3  # cells outside the chosen rows that settle the decimal mark; fewer may be slips


class Percent(float):
    """The stored value of a cell that a workbook shows as a percentage: 0.05 for 5%."""

    __slots__ = ()


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """Digits in groups of three, or in the Indian groups of two before the last three."""
    grouped = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    body = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"(?:{body})(?:[ed][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def _tidy(text: str) -> str:
    if not text.isascii():
        # Superscripts are footnote marks, which normalising would turn into digits.
        text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u2079]", "^", text)
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return text.strip().casefold()


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing at all."""
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or cell is pd.NA or cell is pd.NaT or cell != cell


def read_number(cell: object, decimal: str = ".") -> float | None:
    """A cell's finite value; NaN if it is marked as missing; None if it is something else."""
    if isinstance(cell, str):
        plain = _PLAIN[decimal].fullmatch(cell := cell.strip())
        value = float(cell.replace(",", ".")) if plain else _read_text(_tidy(cell), decimal)
    elif isinstance(cell, float):
        value = float(cell)
    elif isinstance(cell, Real | Decimal | np.bool_):
        try:
            value = float(cell)
        except (OverflowError, ValueError):
            value = None
    else:
        value = math.nan if is_blank(cell) else None
    return None if value is None or math.isinf(value) else value


def is_flag(word: str) -> bool:
    """Whether a word could be the status of the figure before it."""
    return len(word) < 20 and bool(re.fullmatch(_FLAG, word.casefold()))


def flag_of(cell: object) -> str:
    """The status flag that `read_number` drops from a figure, such as the p of 1.5 p."""
    if isinstance(cell, str) and not cell[-1:].isdigit():
        return _without_flag(_tidy(cell))[1]
    return ""


def _without_flag(text: str) -> tuple[str, str]:
    if len(text) < 100 and not text[-1:].isdigit() and (found := _FLAGGED.fullmatch(text)):
        flag = found["flag"].strip(" ()[]")
        if not flag[:1].isalpha() or is_flag(flag):
            return found["figure"], flag
    return text, ""


def _read_text(text: str, decimal: str) -> float | None:
    if text in MISSING or _NOT_GIVEN.fullmatch(text):
        return math.nan
    text = _without_flag(text.removeprefix("'"))[0]
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    dressed = _DRESS.fullmatch(text) if len(text) < 100 else None
    if not dressed:
        return None
    sign, body = dressed[1] + dressed[2] + dressed[4], dressed[3]
    if len(sign) > 1 or not (digits := _GRAMMARS[decimal].fullmatch(body)):
        return None
    if digits["mark"]:
        body = body.replace(digits["mark"], "")
    return float(sign + body.replace(decimal, ".").replace("d", "e"))


def is_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    value = read_number(cell)
    if value is None:
        value = read_number(cell, ",")
    return value is not None and value == value


def _votes(
    columns: Iterable[Sequence[object]], point_is_usual: bool
) -> tuple[dict[str, int], str | None]:
    """The cells that call for each mark, and one that could have either."""
    votes = {".": 0, ",": 0}
    open_cell = None
    for column in columns:
        for cell in column:
            if not isinstance(cell, str) or ("." not in cell and "," not in cell):
                continue
            mark = "." if "." in cell else ","
            settled = cell[-4:-3] != mark or (point_is_usual and mark == ".")
            if settled and _PLAIN[mark].fullmatch(cell):
                votes[mark] += 1
                continue
            point, comma = read_number(cell, "."), read_number(cell, ",")
            if (point is None) != (comma is None):
                votes["." if comma is None else ","] += 1
            elif point is not None and point == point and point != comma:
                open_cell = open_cell or cell
    return votes, open_cell


def decimal_mark(
    columns: Iterable[Sequence[object]],
    point_is_usual: bool,
    where: str,
    in_python: bool = False,
    whole_file: Iterable[Sequence[object]] | None = None,
) -> str:
    """The decimal mark that most cells call for. Cells like 1,234 call for neither.

    `point_is_usual` says that 1.234 counts for a point, as in a file separated by commas. If these
    cells leave it open, those of the `whole_file` settle it.
    """
    votes, open_cell = _votes(columns, point_is_usual)
    if whole_file is not None and open_cell and votes["."] == votes[","]:
        others, _ = _votes(whole_file, False)
        votes = others if abs(others["."] - others[","]) >= _SETTLING else votes
    if open_cell and votes["."] == votes[","]:
        advice = 'Set decimal = "." or decimal = "," in [data].'
        if in_python:
            advice = 'Read the file with pandas.read_csv(..., thousands=",") or decimal=",".'
        raise InputError(
            f'{where}: "{open_cell.strip()}" may have a decimal mark or a thousands mark, and no '
            f"other cell settles it. {advice}"
        )
    return "," if votes[","] > votes["."] else "."
