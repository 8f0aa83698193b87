"""The rows of a long table to one column for each series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.frequency import frequencies_written, nearest_frequency, to_periods
from jsvar.dates.periods import label
from jsvar.io.detect import dimensions
from jsvar.io.detect.columns import describe_index
from jsvar.io.detect.dimensions import Dimension
from jsvar.io.detect.source import Break, Field, Source
from jsvar.io.layouts.records import Records, Timing
from jsvar.io.readers.contract import Options, check_shape
from jsvar.io.readers.numbers import decimal_mark, is_number
from jsvar.support import limits
from jsvar.support.errors import InputError


class Observed(NamedTuple):
    records: Records
    timing: Timing
    rows: np.ndarray  # of the records; the dimensions are cut to these
    values: list[int]
    series: Dimension | None  # None if each column of values is one series
    labels: list[Dimension]
    steady: list[Dimension]  # those that vary, but shouldn't within a series


class _Run(NamedTuple):
    """The rows of one series at one frequency, in order of date."""

    series: int
    rows: np.ndarray
    ordinals: np.ndarray
    freq: str


def pivot(
    observed: Observed,
    options: Options,
    notes: list[str],
    warnings: Sequence[str],
    point_is_usual: bool,
) -> list[Source]:
    records, series, rows = observed.records, observed.series, observed.rows
    varying = [each for each in observed.labels if len(each.levels) > 1]
    if series and len(series.levels) > limits.COLUMNS:
        raise InputError(
            f"{records.name}: the table has more than the limit of {limits.COLUMNS:,} series. Keep "
            f"fewer with where in [data]. These columns vary: {dimensions.listing(varying)}."
        )
    columns = {p: np.fromiter(records.column(p), object)[rows] for p in observed.values}
    whole = map(records.column, observed.values) if options.where else None
    decimal = options.decimal or decimal_mark(
        columns.values(), point_is_usual, records.name, whole_file=whole
    )
    names = dimensions.aliases(series, observed.labels) if series else []
    lines, groups = records.lines[rows], dict[tuple[str, int], list[_Run]]()
    for run in _runs(observed, options, notes):  # each series of events has its own rows
        groups.setdefault((run.freq, run.series * options.events), []).append(run)
    among = dimensions.still_varying(varying, series, options) if varying else ""
    advice = among
    if varying and series and not advice:  # a name from another column may fit several series
        advice = dimensions.still_varying(varying, dimensions.likeliest(varying, options), options)

    sources: list[Source] = []
    for (freq, _), runs in groups.items():
        ordinals = np.concatenate([run.ordinals for run in runs])
        ordinals = ordinals if options.events else np.unique(ordinals)
        check_shape(records.name, cells=len(ordinals) * len(runs))
        index, fields = pd.PeriodIndex.from_ordinals(ordinals, freq=freq), []
        for run in runs:
            at = np.arange(len(index)) if options.events else ordinals.searchsorted(run.ordinals)
            places = np.zeros(len(index), np.int32)
            places[at] = lines[run.rows]
            faults, doubts = _flaws(observed, run, at, index, among, options)
            for place, column in columns.items():
                cells = np.full(len(index), None, object)
                cells[at] = column[run.rows]
                own = (*(names[run.series] if series else ()), records.titles[place])
                own = own if own[0] else (f"column{place + 1}",)
                shared = {"rows": places, "faults": faults, "warnings": doubts}
                fields.append(Field(own[0], cells, own[1:], **shared))  # type: ignore[arg-type]
        about = [*notes, *describe_index(index)] if not sources else describe_index(index)
        sources.append(
            Source(
                records.name,
                index,
                fields,
                [f"{records.name}: {note}" for note in about],
                options,
                decimal,
                warnings=[f"{records.name}: {warning}" for warning in warnings],
                advice=advice,
            )
        )
    return sources


def _runs(observed: Observed, options: Options, notes: list[str]) -> Iterator[_Run]:
    """A series takes the frequency that its own dates have, whatever those of the others."""
    name, stamps = observed.records.name, observed.timing.dates.stamps
    codes = observed.timing.codes[observed.rows]
    series = observed.series.codes if observed.series else 0 * codes
    present = {code: stamp for code in np.unique(codes).tolist() if (stamp := stamps[code])}
    kinds, ordinals = np.zeros(len(stamps), int), np.zeros(len(stamps), np.int64)
    written, freqs = np.array(frequencies_written([*present.values()])), []
    for number, kind in enumerate(spelt := np.unique(written).tolist()):
        chosen = np.array([*present])[written == kind]
        index, inferred = to_periods(
            [present[code] for code in chosen.tolist()], name, options.events
        )
        kinds[chosen], ordinals[chosen] = number, index.asi8
        freqs.append(index.freqstr)
        notes += inferred

    order = np.lexsort((ordinals[codes], kinds[codes], series))
    for rows in np.split(order, np.flatnonzero(np.diff(series[order])) + 1):
        found = np.unique(kinds[codes[rows]]).tolist()
        if len({freqs[kind] for kind in found}) > 1:
            column = observed.records.column(observed.values[0])
            filled = rows[[is_number(column[row]) for row in observed.rows[rows]]]
            having = {spelt[k] for k in kinds[codes[filled]]} if observed.series else ()
            best = nearest_frequency(having or {spelt[k] for k in found}, options.frequency)
            found = [k for k in found if spelt[k] == best]
            if not found:
                usual = spelt[np.bincount(kinds[codes[rows]]).argmax()] or "monthly"
                raise InputError(
                    f"{name}, row {observed.records.lines[observed.rows[rows[0]]]}: this series "
                    f"has dates of several frequencies. Say which to read, like "
                    f'frequency = "{usual}" in [data].'
                )
            if (note := "skipped the rows of other frequencies") not in notes:
                notes.append(note)
            rows = rows[kinds[codes[rows]] == found[0]]
        rows = rows[np.argsort(ordinals[codes[rows]], kind="stable")]
        own, freq = ordinals[codes[rows]], freqs[found[0]]
        steps = np.diff(np.unique(own))
        if not spelt[found[0]] and not options.events and len(steps) > 1 and steps.min() > 2:
            index = to_periods([present[code] for code in codes[rows].tolist()], name)[0]
            own, freq = index.asi8, index.freqstr
        yield _Run(int(series[rows[0]]), rows, own, freq)


def _flaws(
    observed: Observed, run: _Run, at: np.ndarray, index: pd.Index, advice: str, options: Options
) -> tuple[dict[int, str], list[str]]:
    """Repeated dates, and labels that change along the series, as if two were spliced."""
    name, lines = observed.records.name, observed.records.lines[observed.rows[run.rows]]
    repeated = np.flatnonzero(np.diff(run.ordinals) == 0) + 1
    changing = [d for d in observed.steady if np.ptp(d.codes[run.rows])]
    if options.events:  # they may share a day, and the user may have asked for several kinds
        changing = [d for d in changing if len((options.where or {}).get(d.title, ())) < 2]
        clashes = [d.codes[run.rows[repeated]] != d.codes[run.rows[repeated - 1]] for d in changing]
        repeated = repeated[np.any(clashes, axis=0)] if clashes else repeated[:0]
    if len(repeated) and changing and advice:
        text = f"{name}, row {lines[repeated[0]]}: several rows share a date and a name. {advice}"
        return dict.fromkeys(at[repeated].tolist(), text), []
    faults = {
        int(at[row]): f"{name}, rows {lines[row - 1]} and {lines[row]}: the date "
        f"{label(index, at[row])} is repeated for one series. Keep one of them."
        for row in repeated.tolist()
    }
    for dimension in changing[:1] if not faults else ():
        rows = np.flatnonzero(np.diff(dimension.codes[run.rows])) + 1
        before, after = (dimension.label(run.rows[rows[0] - back]) for back in (1, 0))
        text = (
            f'{name}, row {lines[rows[0]]}: "{dimension.title}" changes from "{before}" to '
            f'"{after}" in {label(index, at[rows[0]])}, within one series'
        )
        if (
            options.events
            or options.series
            or len((options.where or {}).get(dimension.title, ())) > 1
        ):
            return {}, [text]
        both = f'where = {{ "{dimension.title}" = ["{before}", "{after}"] }}'
        advice = f"{text}. Keep one with where in [data]. If they do join up, list them: {both}."
        faults = dict.fromkeys(at[rows].tolist(), Break(advice))
    return faults, []
