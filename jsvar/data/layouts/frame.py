"""A DataFrame, whether the user's or one from a Stata or Parquet file."""

import numpy as np
import pandas as pd

from jsvar.data.dates.frequency import frequencies_written, to_periods
from jsvar.data.layouts.columns import describe_index
from jsvar.data.layouts.date_columns import (
    Cells,
    Dates,
    find_dates,
    is_date_title,
    middle,
    read_dates,
)
from jsvar.data.layouts.header import text_of
from jsvar.data.layouts.roles import is_text, refuse_newest_first, refuse_unread_dates, role
from jsvar.data.layouts.source import Field, Source
from jsvar.data.readers.numbers import decimal_mark
from jsvar.data.readers.options import Options
from jsvar.support.errors import InputError, check_names

_DEFAULTS = Options(missing=())  # in a DataFrame, -999 is a number


def frame_source(
    frame: pd.DataFrame,
    name: str,
    options: Options = _DEFAULTS,
    *,
    kind: str | None = None,
    like: pd.Index | None = None,
) -> Source:
    """Dates come from the index or else from the columns.

    `kind` describes the file that `frame` came from. `like` lends its frequency to a single date.
    """
    if len(frame) == 0:
        raise InputError(f"{name}: there are no rows.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    parts = [*levels, *(frame.iloc[:, place] for place in range(frame.shape[1]))]
    columns = [part.tolist() for part in parts]
    names = [_name(key) for key in (*frame.index.names, *frame.columns)]
    dates = _dates(columns, names, len(levels), options, name)
    notes = [kind] if kind else []
    if dates is None:
        index = pd.RangeIndex(1, len(frame) + 1)
        if options.dates is None:
            _check_undated(frame.index, columns, names, name, from_file=bool(kind))
    else:
        index, inferred = _periods(dates, parts, name, like)
        notes += inferred
    notes += describe_index(index)

    fields = []
    for place in range(len(levels), len(parts)):
        if dates and place in dates.columns:
            continue
        title, cells = names[place] or f"column{place - len(levels) + 1}", columns[place]
        reason = "holds dates" if dates and place in dates.spare else role(title, cells, index)
        if options.dates == ():
            refuse_newest_first(title, cells, name)
        if kind and not reason and is_text(cells):
            reason = "holds only text"
        if reason:
            notes.append(f'"{title}" {reason}, and is not taken as a series')
        fields.append(Field(title, cells, spare=bool(reason)))
    texts = (field.cells for field in fields if not field.spare)
    decimal = options.decimal or decimal_mark(texts, True, name)
    return Source(name, index, fields, [f"{name}: {note}" for note in notes], options, decimal)


def _name(key: object) -> str:
    """A column's label as text. Strings are kept as they are, since the user will type them."""
    if isinstance(key, tuple):
        return " ".join(filter(None, map(text_of, key)))
    return key if isinstance(key, str) else text_of(key)


def _dates(
    columns: list[Cells], names: list[str], levels: int, options: Options, where: str
) -> Dates | None:
    probe = middle(range(len(columns[0])))
    if options.dates is not None:
        check_names(options.dates, filter(None, names), "column", f"{where}, dates")
        chosen = [names.index(name) for name in options.dates]
        return read_dates(columns, chosen, probe) if chosen else None
    titled = [is_date_title(name) for name in names]
    # Row numbers or years in the index give way to a column of dates; real dates there don't.
    in_index = find_dates(columns[:levels], probe, titled[:levels], where)
    if in_index and not isinstance(columns[in_index.columns[0]][0], int):
        return in_index
    return find_dates(columns, probe, titled, where)


def _periods(
    dates: Dates, parts: list[pd.Index | pd.Series], where: str, like: pd.Index | None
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
    index, notes = to_periods(stamps, where)
    if len(index) == 1 and stamps[0].kind == "D" and isinstance(like, pd.PeriodIndex):
        index = pd.PeriodIndex([pd.Timestamp(*stamps[0][1:])], freq=like.freq)
    return index, [*dates.notes, *notes]


def _check_undated(
    index: pd.Index, columns: list[Cells], names: list[str], where: str, from_file: bool
) -> None:
    way_out = "set dates = false in [data]" if from_file else "drop it to number the rows instead"
    for place, (name, cells) in enumerate(zip(names, columns, strict=True)):
        title = name or ("the index" if place < index.nlevels else "")
        refuse_unread_dates(title, cells, place < index.nlevels, where, way_out)
    if pd.api.types.is_integer_dtype(index) and not index.hasnans:
        breaks = np.flatnonzero(np.diff(index.to_numpy(int)) != 1)
        if len(breaks):
            way_out = way_out if from_file else "call reset_index(drop=True)"
            raise InputError(
                f"{where}: there are no dates, and the index jumps from {index[breaks[0]]} to "
                f"{index[breaks[0] + 1]}, as if rows were dropped or reordered. If the rows are "
                f"consecutive periods, {way_out}."
            )
