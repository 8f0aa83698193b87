"""The columns of one or more sources, by name and on a common index."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar.data.expressions import TRANSFORMS, evaluate
from jsvar.data.indexing import common_index, without_holidays
from jsvar.dates.frequency import own_frequency
from jsvar.dates.periods import FREQUENCIES, frequency, label
from jsvar.io.detect.dimensions import is_code
from jsvar.io.detect.source import Column, Field, Source, wrong_rows
from jsvar.io.readers.numbers import read_number
from jsvar.support import limits
from jsvar.support.errors import InputError, suggest
from jsvar.support.files import stem


class Joined:
    """Looks up columns by name, and reads only those that are asked for."""

    def __init__(
        self,
        sources: Sequence[Source],
        target: str | None = None,
        coarse: Collection[str] = (),
        fine: Collection[str] = (),
    ) -> None:
        """The `coarse` columns are for variables of a lower frequency than the index. Those that
        are `fine` too are for other variables as well."""
        self.name = ", ".join(dict.fromkeys(source.name for source in sources))
        self.options = sources[0].options
        self.notes = [note for source in sources for note in source.notes]
        self.warnings: list[str] = []
        self.read: dict[Field, Column] = {}
        self.untransformed: dict[Field, Column] = {}
        self.reading = cache(Source.read)
        self._names: dict[str, list[tuple[Source, Field]]] = defaultdict(list)
        self._aliases: dict[str, list[tuple[Source, Field]]] = defaultdict(list)
        for source in sources:
            for field in source.fields:
                self._names[_key(field.name)].append((source, field))
                own = [field.name, *filter(is_code, field.aliases)] if sources[1:] else []
                others = {*field.aliases, *(_qualified(source, name) for name in own)}
                for alias in sorted(others):
                    self._aliases[_key(alias)].append((source, field))
        self.all_sources, used = sources, self._in_use(sources)
        # The other tables of a file don't decide the frequency.
        self.sources = [
            source
            for source in sources
            if source in used or not any(other.name == source.name for other in used)
        ]
        fields = {field for name in {*coarse} - {*fine} for _, field in self._matches(name)}
        apart = [source for source, own in used.items() if own and fields >= {*own}]
        for name in sorted({*coarse, *fine}) if coarse else ():
            if name in self:  # one that two files have would make both decide the frequency
                self.find(name, "[data] variables")
        self.index = common_index(self.sources, target, apart if len(apart) < len(used) else ())
        self.padding = 0, 0  # the rows at either end that no source reaches
        if coarse and frequency(self.index) in ("monthly", "quarterly"):  # whole years
            first, last = self.index[[0, -1]].asfreq("Y", "end")
            freq, end = self.index.freq, self.index[-1]
            self.index = pd.period_range(first.asfreq(freq, "start"), last.asfreq(freq, "end"))
            start = min(source.index.min().asfreq(freq, "start") for source in self.sources)
            self.padding = int((self.index < start).sum()), int((self.index > end).sum())
        if frequency(self.index) == "daily" and sum(map(len, used.values())) <= limits.REGRESSORS:
            gappy = {field for name in self.options.gappy for _, field in self._matches(name)}
            filled = {s: [self._days(s, f) for f in used[s] if f not in gappy] for s in used}
            filled = {s: days for s, days in filled.items() if days and not s.options.events}
            self.index, notes = without_holidays(self.index, filled)
            self.notes += notes
        self.positions = {source: self._positions(source) for source in self.sources}
        for source in self.sources:
            if source.options.events:
                self.notes.append(
                    f"{source.name}: events summed to {frequency(self.index)} periods"
                )
            elif self.is_averaged(source):
                finer, common = frequency(source.index), frequency(self.index)
                self.notes.append(f"{source.name}: {finer} averaged to {common}")

    def _in_use(self, sources: Sequence[Source]) -> dict[Source, list[Field]]:
        used: dict[Source, list[Field]] = defaultdict(list)
        for name in sorted(self.options.wanted):
            for source, field in self._matches(name):
                used[source].append(field)
        for source in sources if self.options.takes_all else ():
            used[source] += [field for field in source.fields if not field.spare]
        return dict(used)

    def _days(self, source: Source, field: Field) -> Int[np.ndarray, " days"]:
        values, faults = self.reading(source, field).column
        present = np.isfinite(values)
        present[list(faults)] = True
        return np.unique(source.index.asi8[present])

    def _matches(self, name: str) -> list[tuple[Source, Field]]:
        return self._names.get(_key(name)) or self._aliases.get(_key(name)) or []

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._names or _key(name) in self._aliases

    def series_names(self) -> list[str]:
        """The variables of a config that lists none."""
        return [field.name for source in self.sources for field in source.fields if not field.spare]

    def find(self, name: str, where: str) -> tuple[Source, Field]:
        found = self._matches(name)
        if len(found) == 1:
            return found[0]
        among = [source for source, _ in found] or self.all_sources
        advice = next((source.advice for source in among if source.advice), "")
        if not found:
            hint = suggest(name, [*self._names, *self._aliases])
            raise InputError(f'{where}: no column "{name}" in {self.name}. {hint} {advice}'.strip())
        first, second = (_qualified(source, field.name) for source, field in found[:2])
        if first == second or found[0][0] is found[1][0]:
            keys = "" if self.options.in_python else ", or set names in [data]"
            advice = advice or f"Give each its own name{keys}."
            raise InputError(
                f'{found[0][0].name}: {len(found)} columns are named "{name}". {advice}'
            )
        raise InputError(
            f'{where}: "{name}" is a column of both {found[0][0].name} and {found[1][0].name}. '
            f"Under variables, write `{first}` or `{second}`."
        )

    def column(self, name: str, where: str) -> Column:
        source, field = self.find(name, where)
        if field not in self.read:
            column, notes, warnings = self.reading(source, field)
            self.notes += notes
            self.warnings += [*warnings, *_twice(source, field, column)]
            column = self.untransformed[field] = self._align(source, column)
            if (own := self.own_frequency(source, field)) and self.is_averaged(source):
                self.notes.append(f'{source.name}: "{field.name}" is {own}, as its figures show')
            if source.options.transform:
                column = self.transformed(source, field, column, self.index)
            self.read[field] = column
        return self.read[field]

    def is_averaged(self, source: Source) -> bool:
        order = [*FREQUENCIES.values(), "undated"]
        finer = order.index(frequency(source.index)) > order.index(frequency(self.index))
        return finer and not source.options.events

    def own_frequency(self, source: Source, field: Field) -> str | None:
        """That of a series which fills, say, one month of each quarter."""
        letter = _own_letter(source, np.isfinite(self.reading(source, field).column.values))
        return letter and FREQUENCIES[letter]

    def _positions(self, source: Source) -> Int[np.ndarray, " rows"]:
        """Where each of the source's rows is in the index; -1 for a holiday."""
        if not isinstance(source.index, pd.PeriodIndex):
            return np.arange(len(source.index))
        return self.index.get_indexer(source.index.asfreq(self.index.freq, "end"))

    def _align(self, source: Source, column: Column) -> Column:
        """Each row of the index gets the mean of the source's rows in it, if it has them all."""
        positions, size = self.positions[source], len(self.index)
        repeated: set[int] = set()
        faults = {int(positions[row]): text for row, text in column.faults.items()}
        if frequency(source.index) != frequency(self.index):  # a break may lie within a period
            faults = {row: "".join(text) for row, text in faults.items()}
        if source.options.events:
            return _summed(column.values, positions, size, faults)
        for row in np.flatnonzero(source.index.duplicated()).tolist():
            if int(positions[row]) in repeated:
                continue
            repeated.add(int(positions[row]))
            place = f", {source.unit} {source.rows[row]}" if source.rows else ""
            faults[int(positions[row])] = (
                f"{source.name}{place}: the date {label(source.index, row)} is repeated. "
                "Keep one row for each period, with each series in its own column."
                f"{source.as_events}"
            )
        faults.pop(-1, None)
        known = np.isfinite(column.values) & (positions >= 0)
        counts = np.bincount(positions[known], minlength=size)
        totals = np.bincount(positions[known], column.values[known], minlength=size)
        values = np.where(self._complete(source, known, counts), totals / counts.clip(1), np.nan)
        values[wrong_rows(faults)] = np.nan
        return Column(values, faults)

    def _complete(
        self, source: Source, known: np.ndarray, counts: Int[np.ndarray, " periods"]
    ) -> np.ndarray:
        if not self.is_averaged(source) or not known.any():
            return counts > 0
        own = _own_letter(source, known)
        if own and list(FREQUENCIES).index(own) < list(FREQUENCIES).index(self.index.freqstr[0]):
            own = None
        first, last = (self.index.asfreq(own or source.index.freq, end).asi8 for end in "SE")
        if own or frequency(source.index) in ("quarterly", "monthly"):
            return counts == last - first + 1
        # Markets close and weeks straddle months, so days and weeks need only cover the period:
        # a value near each of its ends, and at least half of the rows.
        slack = 4 if frequency(source.index) == "daily" else 1
        seen = source.index.asi8[known]
        covered = (seen.min() <= first + slack) & (seen.max() >= last - slack)
        return covered & (2 * counts >= last - first)

    def transformed(self, source: Source, field: Field, column: Column, index: pd.Index) -> Column:
        """By the field's code, for a column on this index."""
        code = read_number(field.code, source.decimal)
        if code not in TRANSFORMS or code is None:
            raise InputError(
                f'{source.name}: transform = true, but "{field.name}" has no code from 1 to 7 in a '
                'row labelled "transform". Remove the key, and write expressions under variables.'
            )
        text = TRANSFORMS[int(code)]
        where = f'{source.name}, transform code {code:g} of "{field.name}"'
        if (note := f"{where}: {text}") not in self.notes:
            self.notes.append(note)
        return evaluate(text, lambda _: column, index, where)


def _own_letter(source: Source, known: np.ndarray) -> str | None:
    dated = isinstance(source.index, pd.PeriodIndex) and not source.options.events
    return own_frequency(source.index[known]) if dated else None


def _twice(source: Source, field: Field, column: Column) -> list[str]:
    """A warning if an event seems to be listed twice."""
    if not source.options.events or frequency(source.index) != "daily":
        return []
    again = pd.MultiIndex.from_arrays([source.index, column.values]).duplicated()
    rows = np.flatnonzero(again & (np.nan_to_num(column.values) != 0))
    return [
        f'{source.place(field, row)}: "{field.name}" has the same figure twice on '
        f"{label(source.index, row)}, and both count. Delete one if they are the same event"
        for row in rows[:1].tolist()
    ]


def _summed(
    values: Float[np.ndarray, " rows"],
    positions: Int[np.ndarray, " rows"],
    size: int,
    faults: dict[int, str],
) -> Column:
    """The sum of each period's events, from the first with a figure to the last. A period with no
    event has 0, and one with an event that lacks its figure has none."""
    faults.pop(-1, None)
    inside = positions >= 0
    sums, seen = np.bincount(positions[inside], values[inside], size), np.full(size, np.nan)
    if len(known := positions[inside & np.isfinite(values)]):
        seen[known.min() : known.max() + 1] = sums[known.min() : known.max() + 1]
    seen[wrong_rows(faults)] = np.nan
    return Column(seen, faults)


def _key(name: str) -> str:
    """Names that look the same are the same: spaces and composed accents don't count."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _qualified(source: Source, name: str) -> str:
    sheet = source.options.sheet
    return f"{sheet if isinstance(sheet, str) else stem(source.name)}.{name}"
