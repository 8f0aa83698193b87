"""One series, with years down and months or quarters across, or the other way round."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jsvar.dates.periods import frequency
from jsvar.dates.spellings import read_part, without_remarks
from jsvar.io.detect.columns import describe_index
from jsvar.io.detect.source import Field, Skipped, Source
from jsvar.io.readers.numbers import is_blank, is_number
from jsvar.support.errors import InputError
from jsvar.support.wording import quoted

_ORDINALS = {"first": "1", "second": "2", "third": "3", "fourth": "4"}


_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


def _part(name: str) -> tuple[str, int] | None:
    """As `read_part`, with "R" for a Roman numeral, and a quarter for a span like Jan-Mar."""
    words = " ".join(_ORDINALS.get(word, word) for word in name.casefold().split())
    if words in _ROMAN:
        return "R", _ROMAN.index(words) + 1
    ends = [read_part(end) for end in re.split(r"\s*(?:-|\u2013| to )\s*", words)]
    if len(ends) == 2 and ends[0] and ends[1] and ends[0][0] == ends[1][0] == "M":
        return ("Q", ends[1][1] // 3) if ends[0][1] + 2 == ends[1][1] in (3, 6, 9, 12) else None
    bare = (text.removeprefix("0 ") for text in without_remarks(f"0 {words}") if text != "0")
    return read_part(words) or next(filter(None, map(read_part, bare)), None)


def seasons(source: Source, stem: str) -> dict[Field, int]:
    """The columns of a year's months or quarters with their numbers, if that is what they are."""
    parts = {field: part for field in source.fields if (part := _part(field.name))}
    options = source.options
    if options.wanted & {field.name for field in parts} or len(options.names or ()) > 3:
        return {}
    asked = stem in options.wanted or len(options.names or ()) == 1
    for kind in "MPRQ":
        found = {field: part[1] for field, part in parts.items() if part[0] == kind}
        numbers = sorted(found.values())
        if numbers == [*range(1, 13)] or (
            numbers == [1, 2, 3, 4] and (kind in "RQ" or (asked and kind == "P"))
        ):
            return found
        if kind == "M" and numbers in ([3, 6, 9, 12], [1, 4, 7, 10]):
            return {field: (month + 2) // 3 for field, month in found.items()}
    return {}


def folded(source: Source, stem: str) -> Source:
    """Such a table as one column called `stem`; any other as it is."""
    if frequency(source.index) != "annual" or not (parts := seasons(source, stem)):
        return source
    years, count, fields = source.index, len(parts), list(parts)
    numbers = np.array([*parts.values()])
    if abs(np.diff(numbers).sum()) != count - 1:
        raise InputError(
            f'{source.name}: the year runs from "{fields[0].name}" to "{fields[-1].name}", so it '
            "is not clear which year each figure belongs to. Save one row for each period."
        )
    ordinals = (count * years.asi8[:, None] + numbers - 1).ravel()
    index = pd.PeriodIndex.from_ordinals(ordinals, freq="M" if count == 12 else "Q")
    cells = [field.cells[row] for row in range(len(years)) for field in fields]
    others = [f for f in source.fields if f not in fields and any(map(is_number, f.cells))]
    faults = {
        count * row + step: text
        for step, field in enumerate(fields)
        for row, text in {**field.faults, **_misfits(source, fields, others)}.items()
    }
    rows = None if source.rows is None else np.repeat(source.rows, count).tolist()
    unit = "month" if count == 12 else "quarter"
    about = [f'one series, "{stem}", with a figure for each {unit} of a year']
    about += describe_index(index[np.argsort(ordinals)])
    notes = [note for note in source.notes if describe_index(source.index)[0] not in note]
    warnings = [
        f"{source.name}: skipped {quoted(f.name for f in others)}, beside the periods of a year"
    ]
    return replace(
        source,
        index=index,
        fields=[Field(stem, cells)],
        notes=[*notes, *(f"{source.name}: {note}" for note in about)],
        rows=rows,
        faults=faults,
        warnings=[*source.warnings, *warnings[: len(others)]],
        skipped=[
            Skipped(text, tuple(count * row + step for row in beside for step in range(count)))
            for text, beside in source.skipped
        ],
    )


def _misfits(source: Source, fields: Sequence[Field], others: Sequence[Field]) -> dict[int, str]:
    """The current year's row may just stop, unless its last figure could be the year's own."""
    faults, last = dict(source.faults), len(source.index) - 1
    latest = int(source.index.argmax())
    if latest in (0, last) and not others and is_blank(fields[-1].cells[latest]):
        faults.pop(latest, None)
    return faults
