"""The columns of one or more sources on a common index without gaps."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
import pandas as pd
from jaxtyping import Int

from jsvar.data.dates.periods import FREQUENCIES, frequency, label
from jsvar.data.expressions import TRANSFORMS, evaluate
from jsvar.data.layouts.source import Column, Field, Source
from jsvar.data.readers.numbers import read_number
from jsvar.support.errors import InputError, suggest

_COARSE_TO_FINE = list(FREQUENCIES.values())
_LETTERS = {word: letter for letter, word in FREQUENCIES.items()}


class Joined:
    """Looks up columns by name, and reads only those that are asked for."""

    def __init__(self, sources: Sequence[Source], target: str | None = None) -> None:
        self.sources = sources
        self.name = ", ".join(source.name for source in sources)
        self.notes = [note for source in sources for note in source.notes]
        self.index = _common_index(sources, target)
        self._rows = {source: self._positions(source) for source in sources}
        self._read: dict[Field, Column] = {}
        self._names: dict[str, list[tuple[Source, Field]]] = defaultdict(list)
        self._aliases: dict[str, list[tuple[Source, Field]]] = defaultdict(list)
        for source in sources:
            if frequency(source.index) != frequency(self.index):
                self.notes.append(f"{source.name}: {frequency(source.index)} averaged to {target}")
            for field in source.fields:
                self._names[_key(field.name)].append((source, field))
                others = {*field.aliases, *([_qualified(source, field)] if sources[1:] else [])}
                for alias in sorted(others):
                    self._aliases[_key(alias)].append((source, field))

    def __contains__(self, name: str) -> bool:
        return _key(name) in self._names or _key(name) in self._aliases

    def series_names(self) -> list[str]:
        """The variables of a config that lists none."""
        return [field.name for source in self.sources for field in source.fields if not field.spare]

    def find(self, name: str, where: str) -> tuple[Source, Field]:
        found = self._names.get(_key(name)) or self._aliases.get(_key(name))
        if not found:
            hint = suggest(name, [*self._names, *self._aliases])
            raise InputError(f'{where}: no column "{name}" in {self.name}. {hint}')
        if len(found) == 1:
            return found[0]
        if found[0][0] is found[1][0]:
            raise InputError(
                f'{found[0][0].name}: {len(found)} columns are named "{name}". '
                "Give each its own name."
            )
        first, second = (_qualified(*pair) for pair in found[:2])
        raise InputError(
            f'{where}: "{name}" is a column of both {found[0][0].name} and {found[1][0].name}. '
            f"Under variables, write `{first}` or `{second}`."
        )

    def column(self, name: str, where: str) -> Column:
        source, field = self.find(name, where)
        if field not in self._read:
            column = self._align(source, source.read(field))
            if source.options.transform:
                column = self._transform(source, field, column)
            self._read[field] = column
        return self._read[field]

    def has_row(self, source: Source, position: int) -> bool:
        return position in self._rows[source]

    def _positions(self, source: Source) -> Int[np.ndarray, " rows"]:
        if not isinstance(source.index, pd.PeriodIndex):
            return np.arange(len(source.index))
        return source.index.asfreq(self.index.freq, "end").asi8 - self.index[0].ordinal

    def _align(self, source: Source, column: Column) -> Column:
        """Each row of the index gets the mean of the source's rows in it, if it has them all."""
        positions, size = self._rows[source], len(self.index)
        faults = {int(positions[row]): text for row, text in column.faults.items()}
        for row in np.flatnonzero(source.index.duplicated()).tolist():
            place = f", {source.unit} {source.rows[row]}" if source.rows else ""
            faults[int(positions[row])] = (
                f"{source.name}{place}: the date {label(source.index, row)} is repeated. "
                "Keep one row for each period, with each series in its own column."
            )
        known = np.isfinite(column.values)
        counts = np.bincount(positions[known], minlength=size)
        totals = np.bincount(positions[known], column.values[known], minlength=size)
        values = np.where(self._complete(source, known, counts), totals / counts.clip(1), np.nan)
        values[list(faults)] = np.nan
        return Column(values, faults)

    def _complete(
        self, source: Source, known: np.ndarray, counts: Int[np.ndarray, " periods"]
    ) -> np.ndarray:
        if frequency(source.index) == frequency(self.index) or not known.any():
            return counts > 0
        first = self.index.asfreq(source.index.freq, "start").asi8
        last = self.index.asfreq(source.index.freq, "end").asi8
        if frequency(source.index) in ("quarterly", "monthly"):
            return counts == last - first + 1
        # Markets close and weeks straddle months, so days and weeks need only cover the period:
        # a value near each of its ends, and at least half of the rows.
        slack = 4 if frequency(source.index) == "daily" else 1
        seen = source.index.asi8[known]
        covered = (seen.min() <= first + slack) & (seen.max() >= last - slack)
        return covered & (2 * counts >= last - first)

    def _transform(self, source: Source, field: Field, column: Column) -> Column:
        code = read_number(field.code, source.decimal)
        if code not in TRANSFORMS or code is None:
            raise InputError(
                f'{source.name}: transform = true, but "{field.name}" has no code from 1 to 7 in a '
                'row labelled "transform". Remove the key, and write expressions under variables.'
            )
        text = TRANSFORMS[int(code)]
        where = f'{source.name}, transform code {code:g} of "{field.name}"'
        self.notes.append(f"{where}: {text}")
        return evaluate(text, lambda _: column, self.index, where)


def _key(name: str) -> str:
    """Names that look the same are the same: spaces and composed accents don't count."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


def _qualified(source: Source, field: Field) -> str:
    sheet = source.options.sheet
    return f"{sheet if isinstance(sheet, str) else PurePath(source.name).stem}.{field.name}"


def _common_index(sources: Sequence[Source], target: str | None) -> pd.Index:
    for source in sources:
        if frequency(source.index) == "undated":
            if len(sources) == 1 and target is None:
                return source.index
            need = "Files are joined on dates" if sources[1:] else "frequency needs them"
            raise InputError(f"{source.name}: the rows have no dates. {need}; add a date column.")
    ranked = sorted(sources, key=lambda source: _COARSE_TO_FINE.index(frequency(source.index)))
    coarse, fine = ranked[0], ranked[-1]
    own = frequency(coarse.index)
    if target is None and any(source.index.freq != coarse.index.freq for source in sources):
        raise InputError(
            f"{coarse.name} is {own} and {fine.name} is {frequency(fine.index)}, on other dates. "
            f'Set frequency = "{own if own in _COARSE_TO_FINE[:3] else "monthly"}" in [data] to '
            "average the finer data."
        )
    if target and _COARSE_TO_FINE.index(target) > _COARSE_TO_FINE.index(own):
        raise InputError(
            f'{coarse.name} is {own}, and can\'t be made {target}. Set frequency = "{own}".'
        )
    freq = coarse.index.freq if target in (None, own) else _LETTERS[target or own]
    first = min(source.index.min().asfreq(freq, "end") for source in sources)
    last = max(source.index.max().asfreq(freq, "end") for source in sources)
    return pd.period_range(first, last)
