"""The parts of a long table: its dates, its figures and the labels of its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jsvar.dates.spellings import read_part
from jsvar.io.detect import dimensions
from jsvar.io.detect.date_cells import (
    Cells,
    Dates,
    as_written,
    is_year,
    numeric_reader,
    read_dates,
    spelt_reader,
)
from jsvar.io.detect.date_columns import is_date_title, middle
from jsvar.io.detect.dimensions import Codes, Dimension, factorise, spellings
from jsvar.io.detect.roles import is_counter_title
from jsvar.io.readers.contract import Options
from jsvar.io.readers.numbers import is_blank, is_number, read_number

_SAMPLE = 60  # rows on which a column's kind is judged
_WIDEST = 200  # columns of a table that is taken for long without a key saying so


class Timing(NamedTuple):
    dates: Dates  # with one stamp for each different date
    codes: Codes  # which of those each row has
    written: list[str]


class Records:
    """Titled columns, of which only those that are asked for are gathered."""

    def __init__(
        self,
        name: str,
        titles: Sequence[str],
        cells: Callable[[int, Sequence[int]], list[object]],
        lines: Int[np.ndarray, " rows"],
    ) -> None:
        """`cells` gives those of one column in some rows, and `lines` number the rows."""
        self.name, self.titles, self.lines = name, titles, lines
        self.column = cache(lambda place: cells(place, range(len(lines))))
        # Evenly spread, and at steps that no calendar shares.
        spread = np.unique((np.arange(_SAMPLE) * 0.6180339887 % 1 * len(lines)).astype(int))
        some = spread.tolist() if len(lines) > _SAMPLE else range(len(lines))
        self.sample = cache(lambda place: [c for c in cells(place, some) if not is_blank(c)])
        self.dimension = cache(lambda place: Dimension.of(titles[place], self.column(place)))

    def place(self, title: str, key: str) -> int:
        return dimensions.find_title(self.titles, title, f"{self.name}, {key}")

    def is_numeric(self, place: int) -> bool:
        """Whether it holds numbers, and maybe marks for missing ones."""
        sample = self.sample(place)
        figures = sum(map(is_number, sample))
        return figures > sum(read_number(cell) is None and not is_number(cell) for cell in sample)

    def titled_values(self) -> list[int]:
        found = [p for p, title in enumerate(self.titles) if dimensions.is_value_title(title)]
        exported = [place for place in found if dimensions.is_exported_value(self.titles[place])]
        return exported or [place for place in found if self.is_numeric(place)]

    def is_counter(self, place: int) -> bool:
        values = np.array([read_number(cell) for cell in self.sample(place)], float)
        rising = (np.diff(values) > 0).all() and (values % 1 == 0).all()
        return bool(is_counter_title(self.titles[place]) and rising)

    def timing(self, options: Options) -> Timing | None:
        if options.dates:
            return self._timing([self.place(name, "dates") for name in options.dates], options)
        if len(self.titles) > _WIDEST and not options.selects:
            return None
        taken = [self.place(title, "where") for title in options.where or ()]
        taken += [self.place(options.series, "series")] if options.series else []
        taken += [self.place(options.values, "values")] if options.values else []
        found = []
        for place, title in enumerate(self.titles):
            titled = any(map(is_date_title, spellings(title)))
            if (titled or place not in taken) and (
                chosen := self._date_columns(place, titled, taken)
            ):
                timing = self._timing(chosen, options)
                dated = np.array([stamp is not None for stamp in timing.dates.stamps])
                count = len({*timing.dates.stamps} - {None})
                if count > 1 and 2 * dated[timing.codes].sum() > len(self.lines):
                    spelt = not self.is_numeric(place) or len(chosen) == 2
                    found.append((titled or spelt, count, titled, -place, timing))
        return max(found, key=lambda each: each[:4])[-1] if found else None

    def _date_columns(self, place: int, titled: bool, taken: Sequence[int]) -> list[int]:
        sample = self.sample(place)
        if sample and 2 * sum(map(is_year, sample)) > len(sample):
            for part in (place + 1, place - 1, place + 2, place - 2):
                if 0 <= part < len(self.titles) and part not in taken and self._is_parts(part):
                    return [place, part]
        if not self.is_numeric(place):
            dated = 2 * sum(bool(as_written(cell)) for cell in sample) > len(sample)
            return [place] if dated or (titled and spelt_reader(self._different(place))) else []
        values = np.array([read_number(cell) for cell in sample], float)
        if not titled and not ((values % 1 == 0) & (values >= 1500)).all():
            return []
        different = self._different(place)
        probe = [different[row] for row in middle(range(len(different)))]
        return [place] if len(probe) >= 5 and numeric_reader(probe, titled, Options()) else []

    def _is_parts(self, place: int) -> bool:
        if 2 * sum(bool(read_part(cell)) for cell in self.sample(place)) <= len(self.sample(place)):
            return False
        numbers = {part[1] for level in self.dimension(place).levels if (part := read_part(level))}
        titled = re.search("quart|qtr|trim|mon|period|mois|mes", self.titles[place].casefold())
        return numbers in ({*range(1, 5)}, {*range(1, 13)}) or bool(titled and len(numbers) > 1)

    def _different(self, place: int) -> Cells:
        found = [cell for cell in factorise(self.column(place))[1] if not is_blank(cell)]
        if self.is_numeric(place):
            found.sort(key=lambda cell: np.nan_to_num(read_number(cell) or 0))
        return found

    def _timing(self, chosen: Sequence[int], options: Options) -> Timing:
        """Each different date is read once."""
        codes, cells = factorise(self.column(chosen[0]))
        columns = [cells]
        if len(chosen) == 2:
            blank = np.array([*map(is_blank, cells)])[codes]  # a year is written where it changes
            years = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))]
            parts, names = factorise(self.column(chosen[1]))
            codes = dimensions.combined(years, parts)
            firsts = np.unique(codes, return_index=True)[1]
            columns = [[cells[year] for year in years[firsts]], [names[p] for p in parts[firsts]]]
        order = [row for row, cell in enumerate(columns[0]) if not is_blank(cell)]
        if len(chosen) == 1 and self.is_numeric(chosen[0]):
            order.sort(key=lambda row: np.nan_to_num(read_number(cells[row]) or 0))
        dates = read_dates(columns, range(len(chosen)), middle(order), options)
        written = [
            " ".join(str(c) for c in each if not is_blank(c)) for each in zip(*columns, strict=True)
        ]
        return Timing(dates._replace(columns=tuple(chosen)), codes, written)
