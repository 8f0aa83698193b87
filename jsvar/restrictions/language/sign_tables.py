"""A table of signs, variables down and shocks across, to the strings that it stands for."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from numbers import Real
from pathlib import Path
from typing import Literal

import pandas as pd

from jsvar.io.opening import read_cells
from jsvar.restrictions.language.syntax import Call, Chain, Name, Node, parse
from jsvar.restrictions.language.tokens import MINUS_SIGNS, quote
from jsvar.support import limits
from jsvar.support.errors import InputError, suggest, warn

_BLANKS = ("", ".", "?", "na", "nan", "n/a", "n.a.", "n.a", "#n/a", "<na>", "null", "none")
_REMARKS = re.compile(
    r"(?:remark|comment|note|source|reference|citation|description|explanation|rationale|reason"
    r"|justification|label|unit|why|motivation|intuition|bemerkung|anmerkung|kommentar|quelle"
    r"|remarque|commentaire|nota|comentario)(?:s|en)?\W*"
)
# A cell like this was meant as a sign, however it is miswritten.
_ALMOST = re.compile(
    r"[-+<>=\u2190-\u22ff]|.?$|(?:(?:pos|neg|incr|decr|nonn|nonp|unres|rise|fall|high|low)\w*|plus"
    r"|minus|up|down|zero|yes|no|true|false|free)(?: (?:at|on|for) .*)?$"
)
_ENTRY = re.compile(r"(?P<sign>[+-]|[+-]?\s*[01](?:[.,]0+)?)(?:\s+(?P<at>at\s[0-9.,\s]+))?")
_ZERO = (
    'a 0 means "no restriction" in some tables and "exactly zero" in others. Say which, with '
    'zero="free" or zero="exact" in jsvar.shocks_from_table or beside the table\'s path in the '
    "config, or leave the cell blank."
)

Row = tuple[object, Sequence[object]]  # a label and one cell for each shock


def shocks_from_table(
    table: pd.DataFrame | str | os.PathLike[str],
    *,
    zero: Literal["free", "exact"] | None = None,
    sheet: str | int | None = None,
    variables: Sequence[str] | None = None,
) -> dict[str, list[str]]:
    """Turn a table of signs into each shock's list of restrictions.

    Args:
        table: A DataFrame, or the path of a CSV or Excel file. A column is a shock. A row is a
            variable, or a linear expression such as "investment - gdp" for a ranking. A cell is
            +, 1 or +1; - or -1; 0; or blank or n/a. A sign may have horizons, as in "+ at 0..3".
            A column of remarks is skipped, with a warning. A DataFrame has the rows' labels in its
            index or in its first column.
        zero: What a 0 means: "free" for no restriction, "exact" for a zero restriction. Needed
            only if the table has one.
        sheet: The sheet of an Excel file.
        variables: The model's variables. With them a misspelt label is refused here, and a label
            such as "a-b" is that variable even if "a" and "b" are variables too. Without them,
            that one case is refused as ambiguous when the restrictions are used.

    Returns:
        A dict from shock to strings such as "gdp > 0", to extend or to pass to `identify`.

    Example:
        >>> import pandas as pd, jsvar
        >>> signs = pd.DataFrame({"supply": ["+", "-"]}, index=["gdp", "cpi"])
        >>> jsvar.shocks_from_table(signs)
        {'supply': ['gdp > 0', 'cpi < 0']}
    """
    shocks, skipped = read_signs(table, zero, sheet, variables)
    for message in skipped:
        warn(message)
    return shocks


def read_signs(
    table: object,
    zero: str | None = None,
    sheet: str | int | None = None,
    variables: Sequence[str] | None = None,
) -> tuple[dict[str, list[str]], list[str]]:
    """What `shocks_from_table` returns, and its warnings."""
    if not (zero is None or (isinstance(zero, str) and zero in ("free", "exact"))):
        raise InputError(f'zero must be "free" or "exact", not {zero!r}.')
    if isinstance(table, pd.DataFrame):
        if sheet is not None:
            raise InputError("a DataFrame has no sheets. Remove sheet.")
        source, (header, rows) = "table of signs", _from_frame(table)
    elif isinstance(table, str | os.PathLike):
        source, (header, rows) = Path(table).name, _from_cells(read_cells(Path(table), sheet))
    else:
        raise InputError(
            "the table of signs must be a DataFrame or the path of a CSV or Excel file, "
            f"not {type(table).__name__}."
        )
    remarks = [c for c, name in enumerate(header) if _is_remarks(name, [r[1][c] for r in rows])]
    columns = _shock_columns(header, rows, remarks, source)
    shocks: dict[str, list[str]] = {name: [] for name in columns}
    labels: set[str] = set()
    count = 0
    for label, cells in rows:
        endings = {
            name: _endings(cells[column], zero, f'{source}, row "{label}", shock "{name}"')
            for name, column in columns.items()
        }
        if not any(endings.values()):
            continue
        if (count := count + sum(map(len, endings.values()))) > limits.RESTRICTIONS:
            raise InputError(
                f"{source}: the signs are beyond the limit of {limits.RESTRICTIONS:,}."
            )
        subject = _subject(label, variables, list(columns), source)
        if subject in labels:
            raise InputError(f'{source}: two rows are called "{label}". Rename or merge them.')
        labels.add(subject)
        for name, found in endings.items():
            shocks[name] += [f"{subject} {ending}" for ending in found]
    titles = [f"column {c + 2}" if _empty(header[c]) else f'"{header[c]}"' for c in remarks]
    return shocks, [f"{source}: {t} holds remarks, and is not taken as a shock." for t in titles]


def _is_remarks(name: object, cells: Sequence[object]) -> bool:
    """By its title, or by its words. A column of miswritten signs is not, so that it is refused."""
    texts = [str(cell).strip().casefold() for cell in cells if not _blank(cell)]
    words = [text for text in texts if not _is_sign(text)]
    if _REMARKS.fullmatch(str(name).strip().casefold()) and 2 * len(words) >= len(texts):
        return True
    prose = [text for text in words if not _ALMOST.match(text)]
    return bool(texts) and len(prose) == len(texts) and any(" " in t or len(t) > 6 for t in prose)


def _from_frame(frame: pd.DataFrame) -> tuple[Sequence[object], list[Row]]:
    header, cells = list(frame.columns), frame.to_numpy(object).tolist()
    # A file read without index_col has its labels in the first column, where no sign can be.
    if pd.api.types.is_integer_dtype(frame.index) and header:
        first = [row[0] for row in cells if not _blank(row[0])]
        if first and all(isinstance(cell, str) and not _is_sign(cell) for cell in first):
            return header[1:], [(row[0], row[1:]) for row in cells]
    return header, list(zip(frame.index, cells, strict=True))


def _from_cells(cells: list[list[object]]) -> tuple[Sequence[object], list[Row]]:
    while cells and cells[0] and all(_empty(row[0]) for row in cells):
        cells = [row[1:] for row in cells]
    # Titles, notes and rows with no sign have nothing beyond their first cell.
    rows: list[Row] = [(row[0], row[1:]) for row in cells if not all(map(_empty, row[1:]))]
    return (rows[0][1], rows[1:]) if rows else ([], [])


def _shock_columns(
    header: Sequence[object], rows: list[Row], remarks: Sequence[int], source: str
) -> dict[str, int]:
    layout = "Put the shocks' names in the first row and the variables' in the first column."
    columns = []
    for column, name in enumerate(header):
        if column in remarks or (_empty(name) and all(_empty(cells[column]) for _, cells in rows)):
            continue
        if _empty(name):
            raise InputError(f"{source}: column {column + 1} of the signs has no name. {layout}")
        if not isinstance(name, str) or _is_sign(name):
            raise InputError(f"{source}: {name!r} can't be the name of a shock. {layout}")
        columns.append((name.strip(), column))
    if not columns or not rows:
        raise InputError(f"{source}: the table has no signs. {layout}")
    if len(columns) > limits.VARIABLES:
        raise InputError(
            f"{source}: {len(columns):,} shocks are beyond the limit of {limits.VARIABLES}."
        )
    for name, count in Counter(name for name, _ in columns).items():
        if count > 1:
            raise InputError(f'{source}: {count} columns are called "{name}". Rename one.')
    return dict(columns)


def _empty(cell: object) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return bool(pd.api.types.is_scalar(cell) and pd.isna(cell))


def _blank(cell: object) -> bool:
    return _empty(cell) or (isinstance(cell, str) and cell.strip().lower() in _BLANKS)


def _entry(text: str) -> re.Match[str] | None:
    return _ENTRY.fullmatch(re.sub(f"[{MINUS_SIGNS}]", "-", text.strip()))


def _is_sign(text: str) -> bool:
    return all(map(_entry, text.split(";")))


def _endings(cell: object, zero: str | None, place: str) -> list[str]:
    """What a cell puts after its row's label, such as "> 0 at 0..3"."""
    if _blank(cell):
        return []
    readable = isinstance(cell, str | Real) and not isinstance(cell, bool)
    endings = []
    for part in str(cell).split(";"):
        entry = _entry(part) if readable else None
        if entry is None:
            raise InputError(
                f'{place}: "{cell}" is not a sign. Write +, -, 1, -1 or 0, or leave it blank. '
                'A column of remarks is skipped if its title is "remarks".'
            )
        comparison = "<" if "-" in entry["sign"] else ">"
        if "0" in entry["sign"] and "1" not in entry["sign"]:
            if zero is None:
                raise InputError(f"{place}: {_ZERO}")
            if zero == "free":
                continue
            comparison = "="
        endings.append(f"{comparison} 0 {entry['at'] or ''}".strip())
    return endings


def _subject(label: object, variables: Sequence[str] | None, shocks: list[str], source: str) -> str:
    """A row's label as the left side of a restriction."""
    if not isinstance(label, str) or not label.strip():
        shown = "no label" if _empty(label) else f"the label {label!r}"
        raise InputError(
            f"{source}: a row with signs has {shown}. Label each row with a variable's name, as "
            "text, in the first column or the DataFrame's index."
        )
    known = () if variables is None else variables
    for name in (label, label.strip()):
        if name in known:
            return quote(name)
    label = label.strip()
    try:
        statement = parse(f"{label} > 0", known, shocks)
    except InputError:
        statement = None
    node = None
    if isinstance(statement, Chain) and not statement.dates:
        node = statement.sides[0][0] if list(map(len, statement.sides)) == [1, 1] else None
    linear = node is not None and _degree(node) == 1
    if variables is None:
        return label if linear else quote(label)
    if linear and not (isinstance(node, Name) and node == Name(None, label, False)):
        return label
    hint = suggest(label, variables)
    if all(shock in variables for shock in shocks):
        hint = "If the shocks run down and the variables across, transpose the table. " + hint
    elif node is not None and _degree(node) > 1:
        hint += ' A ranking is a difference, such as "investment - gdp", not a ratio or product.'
    raise InputError(f'{source}: row "{label}" is no variable or linear expression. {hint}')


def _degree(node: Node) -> int:
    """0 for a number, 1 for a linear expression, and more for anything else."""
    if isinstance(node, Fraction):
        return 0
    if isinstance(node, Name | Call):
        return 1
    degree = _degree(node.first)
    for operator, operand in node.rest:
        other = _degree(operand)
        degree = max(degree, other) if operator in "+-" else degree + other
        degree += operator == "/" and other > 0
    return degree
