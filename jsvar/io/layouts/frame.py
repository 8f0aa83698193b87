"""A DataFrame, whether the user's or one from a Stata, Parquet or MATLAB file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jsvar.dates.frequency import frequencies_written, to_periods
from jsvar.io.detect.blocks import Blocks
from jsvar.io.detect.columns import describe_index, explain, is_remark, single_export
from jsvar.io.detect.date_cells import Cells, Dates, read_dates
from jsvar.io.detect.date_columns import find_dates, is_date_title, middle
from jsvar.io.detect.header import text_of
from jsvar.io.detect.order import refuse_newest_first
from jsvar.io.detect.roles import is_text, refuse_unread_dates, role
from jsvar.io.detect.source import Field, Source
from jsvar.io.layouts import long
from jsvar.io.layouts.records import Records
from jsvar.io.readers.contract import Options, Typed
from jsvar.io.readers.numbers import decimal_mark
from jsvar.support.errors import InputError, check_names


def typed_sources(content: Typed, name: str, options: Options) -> list[Source]:
    """The table of a Stata, Parquet or MATLAB file, wide or long."""
    records = _records(content.frame, name)
    if options.dates != () and len(records.lines) and (shape := long.shape_of(records, options)):
        return long.sources_of(records, shape, options, content.about, True)
    if options.selects:
        raise InputError(
            f"{name}: where, series and values need dates, and this file has none. Name its date "
            "column with dates, or remove these keys."
        )
    source = frame_source(content.frame, name, options, content.about)
    skipped = [f"{name}: {text}" for text in content.skipped]
    return [replace(source, warnings=[*source.warnings, *skipped])]


def refuse_long(frame: pd.DataFrame, name: str) -> None:
    if len(frame) == 0 or (isinstance(frame.index, pd.PeriodIndex) and frame.index.is_unique):
        return
    records = _records(frame, name)
    if shape := long.shape_of(records, Options(in_python=True)):
        raise long.advice_for_frame(records, shape, frame.columns.tolist())


def _records(frame: pd.DataFrame, name: str) -> Records:
    """The index is among the columns unless it only numbers the rows, as reset_index names it."""
    index, parts = frame.index, [column for _, column in frame.items()]
    titles = [*map(_name, frame.columns)]
    if index.names != [None] or not pd.api.types.is_integer_dtype(index):
        plain = ["index"] if index.nlevels == 1 else [f"level_{i}" for i in range(index.nlevels)]
        titles = [_name(n) or other for n, other in zip(index.names, plain, strict=True)] + titles
        parts = [index.get_level_values(level) for level in range(index.nlevels)] + parts

    def cells(place: int, rows: Sequence[int]) -> list[object]:
        return (parts[place] if len(rows) == len(frame) else parts[place].take(rows)).tolist()

    return Records(name, titles, cells, np.arange(1, len(frame) + 1))


def frame_source(
    frame: pd.DataFrame,
    name: str,
    options: Options,
    about: str | None = None,
    like: pd.Index | None = None,
) -> Source:
    """Dates come from the index or else from the columns.

    `about` describes the file that `frame` came from. `like` lends its frequency to a single date.
    """
    if len(frame) == 0:
        raise InputError(f"{name}: there are no rows.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    parts = [*levels, *(column for _, column in frame.items())]
    columns = [part.tolist() for part in parts]
    names = [_name(key) for key in (*frame.index.names, *frame.columns)]
    dates = _dates(columns, names, len(levels), options, name)
    notes = [about] if about else []
    if dates is None:
        index = pd.RangeIndex(1, len(frame) + 1)
        if options.dates is None:
            _check_undated(frame.index, columns, names, name, options)
        refuse_newest_first(columns, names, name, options)
    else:
        index, inferred = _periods(dates, parts, name, like, options.events)
        notes += inferred
        dates = dates._replace(warnings=(*dates.warnings, *_eves(parts[dates.columns[0]])))
    notes += describe_index(index)

    fields, reasons = [], []
    for place in range(len(levels), len(parts)):
        title, cells = names[place] or f"column{place - len(levels) + 1}", columns[place]
        if dates and place in dates.columns and title not in options.wanted:
            continue
        reason = "holds dates" if dates and place in dates.spare else role(title, cells, index)
        if about and not reason and (is_text(cells) or is_remark(cells, options)):
            reason = "holds only text"
        reasons.append(None if title in options.wanted else reason)
        fields.append(Field(title, cells, spare=bool(reasons[-1])))
    if about:
        single_export(fields, reasons, name, options)
    spares, warnings = explain(fields, reasons, options)
    texts = (field.cells for field in fields if not field.spare)
    return Source(
        name,
        index,
        fields,
        [f"{name}: {note}" for note in (*notes, *spares)],
        options,
        options.decimal or decimal_mark(texts, True, name, options.in_python),
        range(1, len(frame) + 1) if about else None,
        warnings=[f"{name}: {text}" for text in (*(dates.warnings if dates else ()), *warnings)],
    )


def _name(key: object) -> str:
    """A column's label as text. Strings are kept as they are, since the user will type them."""
    if isinstance(key, tuple):
        return " ".join(filter(None, map(text_of, key)))
    return key if isinstance(key, str) else text_of(key)


def _dates(
    columns: list[Cells], names: list[str], levels: int, options: Options, where: str
) -> Dates | None:
    rows = range(len(columns[0]))
    if options.dates is not None:
        check_names(options.dates, filter(None, names), "column", f"{where}, dates")
        chosen = [names.index(name) for name in options.dates]
        return read_dates(columns, chosen, middle(rows), options) if chosen else None
    titled = [is_date_title(name) for name in names]
    # Row numbers or years in the index give way to a column of dates; real dates there don't.
    dates, others = find_dates(columns[:levels], rows, titled[:levels], options)
    if not dates or isinstance(columns[dates.columns[0]][0], int):
        dates, others = find_dates(columns, rows, titled, options)
    if dates and (beside := Blocks(columns, rows, dates, others, options)).rivals:
        advice = "If one of them dates every series, name it with dates in [data]."
        if options.in_python:
            rival = names[beside.rivals[0].columns[0]]
            advice = f"If the first dates every series, use frame.drop(columns={rival!r})."
        raise InputError(
            f"{where}: {beside.clash(names.__getitem__, -levels)}. {advice} Otherwise give each "
            "block its own table, and join them on their dates."
        )
    return dates


def _periods(
    dates: Dates, parts: list[pd.Index | pd.Series], where: str, like: pd.Index | None, events: bool
) -> tuple[pd.PeriodIndex, list[str]]:
    part = parts[dates.columns[0]]
    if isinstance(part.dtype, pd.PeriodDtype) and not part.isna().any():
        index = pd.PeriodIndex(part).rename(None)
        if index.freqstr.partition("-")[0] in ("Y", "Q", "M", "W"):
            return index, []
    stamps = [stamp for stamp in dates.stamps if stamp]
    if len(stamps) < len(dates.stamps):
        row = dates.stamps.index(None)
        written = " ".join(str(parts[place].tolist()[row]) for place in dates.columns)
        raise InputError(
            f'{where}, row {row + 1}: can\'t read "{written[:60]}" as a date. Correct it, or drop '
            "the row."
        )
    written_as = set(frequencies_written(stamps))
    if len(written_as - {""}) > 1 or {"annual", ""} <= written_as:
        raise InputError(f"{where}: the dates are of several frequencies. Keep the rows of one.")
    index, notes = to_periods(stamps, where, events)
    if len(index) == 1 and stamps[0].kind == "D" and isinstance(like, pd.PeriodIndex):
        index = pd.PeriodIndex([pd.Timestamp(*stamps[0][1:])], freq=like.freq)
    return index, [*dates.notes, *notes]


def _eves(part: pd.Index | pd.Series) -> list[str]:
    """Midnight on the first of a month, east of Greenwich, is the month before in UTC."""
    if str(getattr(part.dtype, "tz", None)) != "UTC":
        return []
    times = pd.DatetimeIndex(part)
    if not (times.is_month_end & (times.hour >= 10) & (times.second == 0)).all():
        return []
    return [
        "every time is late on a month's last day in UTC, and is read so. If they are midnights "
        "on the first in another time zone, convert them back with tz_convert"
    ]


def _check_undated(
    index: pd.Index, columns: list[Cells], names: list[str], where: str, options: Options
) -> None:
    numbered = "use frame.reset_index(drop=True)"
    for place, (name, cells) in enumerate(zip(names, columns, strict=True)):
        way_out = numbered if place < index.nlevels else f"use frame.drop(columns={name!r})"
        way_out = way_out if options.in_python else "set dates = false in [data]"
        title = name or ("the index" if place < index.nlevels else "")
        if name not in options.wanted:
            way_out += " to number the rows instead"
            refuse_unread_dates(title, cells, place < index.nlevels, where, way_out)
    if pd.api.types.is_integer_dtype(index) and not index.hasnans:
        steps = np.diff(index.to_numpy(int))
        if len(breaks := np.flatnonzero(steps != 1)):
            way_out = numbered if options.in_python else "set dates = false in [data]"
            if (steps < 0).all() and options.in_python:
                way_out += ", after frame.sort_index() if the newest is first"
            raise InputError(
                f"{where}: there are no dates, and the index jumps from {index[breaks[0]]} to "
                f"{index[breaks[0] + 1]}, as if rows were dropped or reordered. If the rows are "
                f"consecutive periods, {way_out}."
            )
