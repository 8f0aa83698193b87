"""The names of the columns, from the rows above the data."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jsvar.io.detect.date_columns import is_date_title
from jsvar.io.readers.numbers import is_blank, is_number, read_number

_CODES = re.compile(r"transform\w*|trans|t-?codes?")
_ABOUT = re.compile(r"factors?|units?|unit multiplier|source|notes?|frequency|currency|einheit")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))


class Header(NamedTuple):
    row: int | None
    names: dict[int, str]  # by column; "" for a column without a name
    aliases: dict[int, tuple[str, ...]]
    codes: dict[int, object]
    others: Mapping[int, str] = {}  # what the other header rows hold


def text_of(cell: object) -> str:
    """A cell as a name: on one line, without padding or invisible characters."""
    if is_blank(cell):
        return ""
    if isinstance(cell, int) and cell.bit_length() > 1000:
        return "inf"
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(str(cell).translate(_INVISIBLE).split())


def read_header(
    above: Mapping[int, Sequence[object]],
    labels: Sequence[int],
    data: Sequence[int],
    row: int | None,
) -> Header:
    """Choose the row that names the `data` columns, unless `row` does.

    `above` has the rows above the data that aren't blank, and `labels` are the date columns.
    Names in the other header rows become aliases.
    """
    texts = {number: [text_of(cell) for cell in cells] for number, cells in above.items()}

    def tag(number: int) -> str:
        return texts[number][labels[0] if labels else 0].casefold().rstrip(":")

    def rank(number: int) -> tuple[object, ...]:
        names = [texts[number][column] for column in data if texts[number][column]]
        return (
            5 * len(names) >= 4 * len(data),
            not all(map(is_number, names)),
            any(is_date_title(texts[number][column]) for column in labels),
            len(set(names)),
            not any(text.endswith(":") for text in texts[number][:2]),  # as in "Date Range:"
            -number,
        )

    codes = [number for number in texts if _CODES.fullmatch(tag(number))]
    rows = [
        number
        for number in texts
        if number not in codes
        and not (labels and _ABOUT.fullmatch(tag(number)))
        and any(texts[number][column] for column in data)
    ]
    if row is None and rows:
        row = max(rows, key=rank)
    if row is None:
        return Header(None, dict.fromkeys(data, ""), dict.fromkeys(data, ()), {})
    first = row
    while first - 1 in texts:  # an empty row sets titles apart from the header
        first -= 1
    others = tuple(number for number in rows if first <= number != row)
    names = {column: texts[row][column] for column in data}
    for neighbour in (row - 1, row + 1):
        if neighbour in others:
            names = _grouped(names, texts[neighbour], first=neighbour < row)
    aliases = {
        column: tuple(
            text for other in others if (text := texts[other][column]) and not is_number(text)
        )
        for column in data
    }
    found = {column: above[codes[-1]][column] for column in data} if codes else {}
    uses = {n: "describes the series" for n in texts if labels and _ABOUT.fullmatch(tag(n))}
    worded = [n for n in others if 2 * sum(_is_word(texts[n][c]) for c in data) >= len(data)]
    uses |= dict.fromkeys(worded, "its names work too")
    return Header(row, names, aliases, found, uses | dict.fromkeys(codes, "transform codes"))


def _is_word(text: str) -> bool:
    return read_number(text) is None and not is_number(text)


def _grouped(names: dict[int, str], groups: Sequence[str], first: bool) -> dict[int, str]:
    """Tell repeated names apart by a neighbouring row, whose merged cells run on to the right."""
    counts = Counter(names.values())
    joined, group = {}, ""
    for column, name in names.items():
        group = groups[column] or (group if first else "")
        words = (group, name) if first else (name, group)
        joined[column] = " ".join(words).strip() if name and counts[name] > 1 else name
    named = [name for name in joined.values() if name]
    return joined if len(set(named)) == len(named) else names


def numbers_columns(cells: Sequence[object]) -> bool:
    """Whether a row is a header of 0, 1, 2, ... or 1, 2, 3, ..., maybe with a word at its end."""
    values = [read_number(cell) for cell in cells if not is_blank(cell)]
    values = values[:-1] if len(values) > 4 and values[-1] is None else values
    return len(values) > 1 and any(values == list(range(k, k + len(values))) for k in (0, 1))
