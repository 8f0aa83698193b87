"""One table of a file or a DataFrame, split into dates and named columns of cells."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.dates.frequency import IRREGULAR
from jsvar.dates.periods import label
from jsvar.io.detect import missing_codes
from jsvar.io.readers.contract import Options
from jsvar.io.readers.numbers import Percent, flag_of, read_number
from jsvar.support.wording import counted, quoted


class Column(NamedTuple):
    """Values, NaN where there is none.

    `faults` has a message for each row that is wrong rather than empty. It is raised only if the
    row falls inside the sample, so that a flaw in a part of the file that isn't used does no harm.
    """

    values: Float[np.ndarray, " rows"]
    faults: dict[int, str]


class Break(str):
    """A fault between its row and the one before, so that a sample may begin at its row."""

    __slots__ = ()


def wrong_rows(faults: Mapping[int, str]) -> list[int]:
    return [row for row, fault in faults.items() if not isinstance(fault, Break)]


class Reading(NamedTuple):
    column: Column
    notes: list[str]
    warnings: list[str]


class Skipped(NamedTuple):
    """A row of figures that isn't read."""

    text: str
    beside: tuple[int, ...]  # the rows of the source that it touches


@dataclass(frozen=True, eq=False)
class Field:
    """One column as the file has it."""

    name: str
    cells: Sequence[object]
    aliases: tuple[str, ...] = ()  # its names in the other header rows
    code: object = None  # its cell in the row of FRED transform codes
    spare: bool = False  # not a variable unless it is asked for
    place: int | None = None  # among the columns of its grid
    rows: Sequence[int] | None = None  # where its cells stand, if not in the source's rows
    faults: Mapping[int, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()  # if it is used


@dataclass(frozen=True, eq=False)
class Source:
    name: str
    index: pd.Index  # one entry a row, in the file's order; dates may repeat or leave gaps
    fields: Sequence[Field]
    notes: Sequence[str] = ()
    options: Options = Options()
    decimal: str = "."
    rows: Sequence[int] | None = None  # where each row stands in the file, from 1
    unit: str = "row"  # "column" for a file whose dates run across
    faults: Mapping[int, str] = field(default_factory=dict)  # rows that are wrong as a whole
    warnings: Sequence[str] = ()  # those of the notes that a run must repeat
    skipped: Sequence[Skipped] = ()
    advice: str = ""  # for a name that fits no column, or several

    @property
    def as_events(self) -> str:
        """A sentence that offers the key events, if the dates look like those of events."""
        if self.options.in_python or not any(note.endswith(IRREGULAR) for note in self.notes):
            return ""
        path = json.dumps(self.options.listed or self.name, ensure_ascii=False)
        return (
            f" If the rows of {self.name} are events, such as policy meetings, sum them: add that "
            f"to its entry under path, as in {{ path = {path}, events = true }}."
        )

    def read(self, column: Field) -> Reading:
        """A column's numbers, in the order of `index`."""
        marks = self.options.missing or ()
        words = {mark.strip().casefold() for mark in marks if isinstance(mark, str)}
        values = np.full(len(self.index), np.nan)
        faults, flags = {**self.faults, **column.faults}, Counter[str]()
        for row, cell in enumerate(column.cells):
            if words and isinstance(cell, str) and cell.strip().casefold() in words:
                continue
            value = read_number(cell, self.decimal)
            if value is None:
                faults.setdefault(row, self._unreadable(column, row))
            else:
                values[row] = value
                if flag := flag_of(cell):
                    flags[flag] += 1
        numbers = [read_number(mark, self.decimal) for mark in marks]
        values[np.isin(values, [number for number in numbers if number is not None])] = np.nan
        values[wrong_rows(faults)] = np.nan

        order, warnings = self.index.argsort(kind="stable"), list(column.warnings)
        if self.options.missing != ():
            codes = order[missing_codes.codes(values[order])].tolist()
            if self.options.in_python:
                warnings += [self._code(column, row, values[row]) for row in codes[:1]]
            else:
                faults |= {row: self._code(column, row, values[row]) for row in codes}
        percent = np.array([*map(missing_codes.percent_style, column.cells)], int)[order]
        for pair in missing_codes.percent_breaks(values[order], percent) if percent.any() else []:
            earlier, later = order[list(pair)].tolist()
            faults.setdefault(later, Break(self._percent(column, earlier, later)))
        values[wrong_rows(faults)] = np.nan
        dropped = f"{self.name}: status flags dropped from {counted(flags.total(), 'cell')} of "
        dropped += f'"{column.name}": {quoted(sorted(flags))}'
        return Reading(Column(values, faults), [dropped] if flags else [], warnings)

    def place(self, column: Field, row: int) -> str:
        rows = self.rows if column.rows is None else column.rows
        return self.name if rows is None else f"{self.name}, {self.unit} {rows[row]}"

    def _cell(self, column: Field, row: int) -> str:
        cell = column.cells[row]
        if isinstance(cell, Percent):
            return f"{cell:.12g} (shown as {100 * cell:.12g}%) in {label(self.index, row)}"
        if isinstance(cell, int) and cell.bit_length() > 1000:
            return f"a number of over 300 digits in {label(self.index, row)}"
        text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()[:60]
        return f'"{text}" in {label(self.index, row)}'

    def _subject(self, column: Field, row: int) -> str:
        return f'{self.place(column, row)}: "{column.name}" is {self._cell(column, row)}'

    def _unreadable(self, column: Field, row: int) -> str:
        subject, other = self._subject(column, row), "," if self.decimal == "." else "."
        if self.options.in_python:
            return (
                f"{subject}, which is not a finite number. Correct it, or leave the column out "
                f"with frame.drop(columns={column.name!r})."
            )
        if read_number(column.cells[row], other) is not None:
            return (
                f'{subject}, but the decimal mark is "{self.decimal}". '
                f'Correct the cell, or set decimal = "{other}" in [data].'
            )
        return (
            f"{subject}, which is not a finite number. Correct it, or list it "
            "under missing in [data] if it marks a missing value."
        )

    def _code(self, column: Field, row: int, value: float) -> str:
        start = f"{self._subject(column, row)}, which looks like a mark for a missing value."
        number = repr(float(value)).removesuffix(".0")
        if self.options.in_python:
            return f'{start} If it is one, use frame.replace({number}, float("nan"))'
        if self.options.missing:
            return (
                f"{start} If it is one, add {number} to missing in [data]. If it is not, empty the "
                "cells that are missing and set missing = []."
            )
        return (
            f"{start} In [data], set missing = [{number}] if it is one, and missing = [] if it "
            "is not."
        )

    def _percent(self, column: Field, earlier: int, later: int) -> str:
        return (
            f"{self._subject(column, later)}, after {self._cell(column, earlier)}. They are not "
            "percentages of one kind, so they may be a hundredfold apart. Write every "
            "cell of the series the same way."
        )
