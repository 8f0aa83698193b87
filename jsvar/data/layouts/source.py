"""One file or DataFrame, split into dates and named columns whose cells are not yet numbers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.data.dates.periods import label
from jsvar.data.readers.numbers import SENTINELS, read_number
from jsvar.data.readers.options import Options


class Column(NamedTuple):
    """Values, NaN where there is none.

    `faults` has a message for each row that is wrong rather than empty. It is raised only if the
    row falls inside the sample, so that a flaw in a part of the file that isn't used does no harm.
    """

    values: Float[np.ndarray, " rows"]
    faults: dict[int, str]


@dataclass(frozen=True, eq=False)
class Field:
    """One column as the file has it."""

    name: str
    cells: Sequence[object]
    aliases: tuple[str, ...] = ()  # its names in the other header rows
    code: object = None  # its cell in the row of FRED transform codes
    spare: bool = False  # not a variable unless it is asked for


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

    def read(self, column: Field) -> Column:
        """A column's numbers, in the order of `index`."""
        marks = self.options.missing or ()
        words = {mark.strip().casefold() for mark in marks if isinstance(mark, str)}
        values = np.full(len(self.index), np.nan)
        faults = dict(self.faults)
        for row, cell in enumerate(column.cells):
            if words and isinstance(cell, str) and cell.strip().casefold() in words:
                continue
            value = read_number(cell, self.decimal)
            if value is None:
                faults.setdefault(row, self._unreadable(column, row))
            else:
                values[row] = value
        numbers = [read_number(mark, self.decimal) for mark in marks]
        values[np.isin(values, [number for number in numbers if number is not None])] = np.nan
        if self.options.missing is None:
            for row in _sentinel_rows(values):
                faults.setdefault(row, self._sentinel(column, row, values[row]))
        values[list(faults)] = np.nan
        return Column(values, faults)

    def _place(self, column: Field, row: int) -> str:
        line = f", {self.unit} {self.rows[row]}" if self.rows else ""
        cell = str(column.cells[row]).strip()[:60]
        return f'{self.name}{line}: "{column.name}" is "{cell}" in {label(self.index, row)}'

    def _unreadable(self, column: Field, row: int) -> str:
        other = "," if self.decimal == "." else "."
        if not self.rows:
            return f"{self._place(column, row)}, which is not a finite number. Correct it."
        if read_number(column.cells[row], other) is not None:
            return (
                f'{self._place(column, row)}, but the decimal mark is "{self.decimal}". '
                f'Correct the cell, or set decimal = "{other}" in [data].'
            )
        return (
            f"{self._place(column, row)}, which is not a finite number. Correct it, or list it "
            "under missing in [data] if it marks a missing value."
        )

    def _sentinel(self, column: Field, row: int, value: float) -> str:
        return (
            f"{self._place(column, row)}, which looks like a mark for a missing value. In [data], "
            f"set missing = [{value:g}] if it is one, and missing = [] if it is not."
        )


def _sentinel_rows(values: Float[np.ndarray, " rows"]) -> list[int]:
    """Rows with a number like -999 that is far from all the others, or the only negative one."""
    marked = np.isin(values, SENTINELS)
    rest = values[~marked & np.isfinite(values)]
    if not marked.any() or len(rest) < 2:
        return []
    reach = np.ptp(rest)
    far = (values < rest.min() - reach) | (values > rest.max() + reach)
    far |= (values < 0) & (rest.min() >= 0)
    return np.flatnonzero(marked & far).tolist()
