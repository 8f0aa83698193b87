"""Long tables, in which a date has many rows and labels tell them apart."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.spellings import Stamp, is_summary, read_stamp
from jsvar.io.detect import dimensions
from jsvar.io.detect.date_columns import is_date_title
from jsvar.io.detect.dimensions import Dimension, distinct
from jsvar.io.detect.header import text_of
from jsvar.io.detect.skipped_cells import account_for_rows, runs
from jsvar.io.detect.source import Source
from jsvar.io.layouts import across
from jsvar.io.layouts.down import TOP_ROWS
from jsvar.io.layouts.pivoting import Observed, pivot
from jsvar.io.layouts.records import Records, Timing
from jsvar.io.readers.contract import Grid, Options
from jsvar.io.readers.numbers import is_number
from jsvar.support.errors import InputError
from jsvar.support.wording import quoted


class Shape(NamedTuple):
    """What the columns of a long table are, in the rows that are kept."""

    timing: Timing
    rows: np.ndarray
    dates: np.ndarray  # a code for each of the rows, the same where the date is
    values: list[int]  # the columns of figures that are read
    unread: list[int]  # and those that aren't
    labels: dict[int, Dimension]
    totals: Sequence[int] = ()  # rows of figures whose label is no date
    doubts: Sequence[str] = ()  # on labels that `where` nearly matches

    @property
    def varying(self) -> list[Dimension]:
        return [each for each in self.labels.values() if len(each.levels) > 1]


def read(grid: Grid, options: Options) -> list[Source]:
    if options.dates == () or (header := _header(grid, options)) is None:
        return []
    titles = [*map(text_of, grid.rows[header])]
    body = [row for row in range(header + 1, len(grid.rows)) if len(grid.rows[row]) > 1]
    kept = [grid.rows[row] for row in body]

    def cells(place: int, rows: Sequence[int]) -> list[object]:
        chosen = kept if len(rows) == len(kept) else [kept[row] for row in rows]
        return [row[place] if place < len(row) else None for row in chosen]

    if not body or (not any(map(is_date_title, titles)) and across.row_of_dates(grid, options)):
        return []
    records = Records(grid.name, titles, cells, np.array(body) + 1)
    if (shape := shape_of(records, options)) is None:
        return []
    _refuse_misfits(grid, header, body)
    notes, _ = account_for_rows(grid, body, (), header, {}, "no date")
    sources = sources_of(records, shape, options, grid.about, grid.point_is_usual)
    notes = [f"{grid.name}: {note}" for note in notes]
    return [replace(sources[0], notes=[*sources[0].notes, *notes]), *sources[1:]]


def _header(grid: Grid, options: Options) -> int | None:
    """The widest row of words above the first with figures."""
    if options.header:
        return options.header - 1
    head = grid.rows[:TOP_ROWS]
    usual = Counter(map(len, grid.rows[: 3 * TOP_ROWS])).most_common(1)[0][0] if head else 0
    widths = []
    for cells in head:
        if len(cells) >= usual and any(map(is_number, cells)):
            break
        titles = not any(is_number(cell) or read_stamp(cell) for cell in cells)
        widths.append(sum(bool(text_of(cell)) for cell in cells) * titles)
    return widths.index(max(widths)) if max(widths, default=0) > 1 else None


def _refuse_misfits(grid: Grid, header: int, body: Sequence[int]) -> None:
    """A row whose cells have shifted may lose its label, and with it its place in the sample."""
    if grid.lengths is None:
        return
    counts, expected = Counter(grid.lengths[row] for row in body), grid.lengths[header]
    usual = counts.most_common(1)[0][0]
    odd = {
        n
        for n in counts
        if n > expected or (n < usual and (counts[n] < 3 or grid.separator == " "))
    }
    for row in body if odd else ():
        cells = grid.rows[row]
        shifted = grid.lengths[row] != usual or len(cells) > expected
        if grid.lengths[row] in odd and shifted and any(map(is_number, cells)):
            raise InputError(
                f"{grid.name}, row {row + 1}: {grid.lengths[row]} cells instead of {expected}, so "
                "values may be under the wrong names. Give the row one cell for each column, with "
                "quotes around any cell that contains the separator."
            )


def shape_of(records: Records, options: Options) -> Shape | None:
    """None for a table that isn't long."""
    if (timing := records.timing(options)) is None:
        return None
    stamps = pd.factorize(np.fromiter(map(_start, timing.dates.stamps), object))[
        0
    ]  # -1 for no date
    rows = np.flatnonzero(stamps[timing.codes] >= 0)
    repeats = len(rows) - stamps.max() - 1
    if not options.selects and repeats < max(3, len(rows) // 4 * options.events):
        return None
    chosen = [records.place(title, "where") for title in options.where or ()]
    chosen += [records.place(options.series, "series")] if options.series else []
    others = [p for p in range(len(records.titles)) if p not in timing.dates.columns]
    values = [records.place(options.values, "values")] if options.values else []
    parts = [*chosen[-1:] * bool(options.series), *values, *timing.dates.columns]
    if len({*parts}) < len(parts):
        raise InputError(f"{records.name}: dates, series and values must name different columns.")
    titled = [place for place in records.titled_values() if place in {*others} - {*chosen}]
    if not values and len(titled) == 1 and dimensions.is_exported_value(records.titles[titled[0]]):
        values = titled
    asked = [records.dimension(place) for place in chosen[: len(options.where or ())]]
    if options.where:
        rows = np.flatnonzero(dimensions.rows_where(asked, options, records.name))
    else:
        rows = np.arange(len(records.lines))
    undated, rows = (rows[(stamps[timing.codes[rows]] < 0) == lacks] for lacks in (True, False))
    dates = stamps[timing.codes[rows]]

    labels, measures = {}, []
    for place in others:
        title = records.titles[place]
        if place in values or (place not in chosen and dimensions.is_attribute(title)):
            continue
        if place in chosen or not records.is_numeric(place) or _is_coded(records, place, titled):
            dimension = records.dimension(place).at(rows)
            if place not in chosen and _repeats_dates(dimension, timing.codes[rows]):
                continue
            if place in chosen or 2 * len(dimension.levels) <= max(len(rows), 2):
                labels[place] = dimension
                continue
        if records.is_numeric(place) and not records.is_counter(place):
            measures.append(place)
    told_apart = distinct(dates, *(each.codes for each in labels.values())) - distinct(dates)
    if not options.selects and told_apart < 0.5 * repeats:
        return None
    if not values and (told_apart or options.series) and len({*titled} & {*measures}) == 1:
        values = [*{*titled} & {*measures}]
    if not values and not told_apart and not options.series:
        # Dummies and steps look like labels until the rows are one to a date.
        steps = [p for p, d in labels.items() if records.is_numeric(p) and len(d.levels) > 1]
        measures = sorted({*measures, *steps} - {*chosen})
        labels = {place: each for place, each in labels.items() if place not in measures}
    unread = [place for place in measures if values and place not in values]
    shape = Shape(timing, rows, dates, values or measures, unread, labels)
    doubts = dimensions.near_misses(asked, options)
    return shape._replace(totals=_totals(records, shape, undated), doubts=doubts)


def _start(stamp: Stamp | None) -> tuple[int, ...] | None:
    """The same for periods that begin together, so that series of two frequencies overlap."""
    return (
        (stamp.year, 3 * stamp.part - 2, 1) if stamp and stamp.kind == "Q" else stamp and stamp[1:]
    )


def _repeats_dates(dimension: Dimension, dates: np.ndarray) -> bool:
    """Whether it is the dates again in other words, or a part of them, or their frequency."""
    count, levels = distinct(dates), dimension.levels
    if len(levels) < 2 or distinct(dates, dimension.codes) > count:
        return False
    if is_date_title(dimension.title) or dimension.title.casefold().startswith("freq"):
        return True
    return 2 * len(levels) > count and not is_number(levels[0])


def _is_coded(records: Records, place: int, titled: Sequence[int]) -> bool:
    """Whether a column of numbers may be labels, as a country's number is."""
    sample = [text_of(cell) for cell in records.sample(place)]
    whole = all(text.lstrip("-").isdigit() for text in sample)
    return place not in titled and (whole or len({*sample}) <= len(sample) // 4 and bool(titled))


def _totals(records: Records, shape: Shape, rows: np.ndarray) -> list[int]:
    """Of these rows without a date, those with figures. Only totals may have any."""
    totals = []
    for row in rows.tolist():
        written = shape.timing.written[shape.timing.codes[row]]
        figures = any(is_number(records.column(place)[row]) for place in shape.values)
        if figures and not is_summary(written):
            cause = f'can\'t read "{written[:60]}" as a date' if written else "it has no date"
            raise InputError(
                f"{records.name}, row {records.lines[row]}: {cause}, yet it holds figures. Write "
                "the date like the others, or delete the row."
            )
        totals += [row] * figures
    return totals


def sources_of(
    records: Records, shape: Shape, options: Options, about: str, point_is_usual: bool
) -> list[Source]:
    """One source for each frequency among the series."""
    name, titles = records.name, records.titles
    if not shape.values or not len(shape.rows):
        raise InputError(
            f"{name}: this is a long table, but no column of dated figures was found. Name it "
            'with values in [data], like values = "OBS_VALUE".'
        )
    series = _series(records, shape, options)
    series = series and dimensions.in_words(series, list(shape.labels.values()), options)
    notes = [about, f"a long table, with figures from {quoted(titles[p] for p in shape.values)}"]
    notes[-1] += f' and names from "{series.title}"' if series else ""
    left = np.delete(records.lines, shape.rows)
    if len(left):
        why = "left out by where, or with no date" if options.where else "no date"
        notes.append(f"skipped row{'s' * (len(left) > 1)} {runs(left)} ({why})")
    warnings = [*shape.timing.dates.warnings, *shape.doubts]
    if shape.totals:
        texts = (shape.timing.written[shape.timing.codes[row]] for row in shape.totals)
        where = runs(records.lines[list(shape.totals)], 3)
        warnings.append(f"skipped the figures for {quoted(dict.fromkeys(texts), 3)} (rows {where})")
    if shape.unread:
        unread = quoted(titles[place] for place in shape.unread)
        warnings.append(f'the figures in {unread} are not read, only "{titles[shape.values[0]]}"')
    used = {*shape.values, *shape.unread, *shape.timing.dates.columns}
    if rest := [title for place, title in enumerate(titles) if place not in used and title]:
        notes.append(f"columns that describe the rows: {quoted(rest, 50)}")
    labels = list(shape.labels.values())
    steady = [each for each in shape.varying if not _tells_time(each)]
    observed = Observed(records, shape.timing, shape.rows, shape.values, series, labels, steady)
    return pivot(observed, options, [*notes, *shape.timing.dates.notes], warnings, point_is_usual)


def _tells_time(dimension: Dimension) -> bool:
    """A label such as the month's name or the day of publication changes within any series."""
    levels = dimension.levels[:20]
    letters = all(len(level) <= 1 and not level.isdigit() for level in levels)  # a status
    dated = all(read_stamp(level) for level in levels) and "base" not in dimension.title.casefold()
    return dated or "" in dimension.levels or (letters and "freq" not in dimension.title.casefold())


def _series(records: Records, shape: Shape, options: Options) -> Dimension | None:
    """The column of names; None if each column of figures is one series."""
    varying, labels = shape.varying, list(shape.labels.values())
    if options.series:
        series: Dimension | None = shape.labels[records.place(options.series, "series")]
    elif distinct(shape.dates, *(each.codes for each in varying)) == distinct(shape.dates):
        exported = len(shape.values) == 1 and (options.values or records.titled_values())
        fixed = [each for each in labels if len(each.levels) == 1]
        return dimensions.likeliest(fixed, options) if exported and fixed else None
    elif len(shape.values) > 1:
        advice = dimensions.still_varying(varying, None, options)
        raise InputError(
            f"{records.name}: several rows share each date. {advice} Or, to make one of them name "
            f'the series, set series and values, like values = "{records.titles[shape.values[0]]}".'
        )
    elif (series := dimensions.naming(varying, shape.dates, options)) is None:
        advice = dimensions.still_varying(varying, dimensions.likeliest(varying, options), options)
        raise InputError(f"{records.name}: several rows share a date and a name. {advice}")
    if len(shape.values) > 1:
        listed = quoted(records.titles[place] for place in shape.values)
        raise InputError(
            f"{records.name}: several columns hold figures: {listed}. Say which to read, like "
            f'values = "{records.titles[shape.values[0]]}".'
        )
    return series


def advice_for_frame(records: Records, shape: Shape, columns: Sequence[object]) -> InputError:
    """How to make a user's long DataFrame wide, given its own labels for its columns."""
    levels = len(records.titles) - len(columns)
    keys = [*records.titles[:levels], *columns]
    varying, titles = shape.varying, records.titles
    series = None
    if len(shape.values) == 1:
        alone = dimensions.naming(varying, shape.dates, Options())
        series = alone or dimensions.likeliest(varying, Options())
    steps = ["frame = frame.reset_index()"] * bool(levels)
    for title, label in dimensions.narrowing(varying, series, Options()).items():
        place = titles.index(title)
        cell = next(cell for cell in records.column(place) if text_of(cell) == label)
        test = (
            "isna()"
            if not label
            else f"eq({cell if isinstance(cell, int | float) else str(cell)!r})"
        )
        steps.append(f"frame = frame[frame[{keys[place]!r}].{test}]")
    dates = [keys[place] for place in shape.timing.dates.columns]
    index, values = dates if dates[1:] else dates[0], [keys[place] for place in shape.values]
    if series:
        names = keys[titles.index(series.title)]
        steps.append(
            f"frame = frame.pivot(index={index!r}, columns={names!r}, values={values[0]!r})"
        )
    else:
        steps.append(f"frame = frame.set_index({index!r})[{values!r}]")
    return InputError(
        f"{records.name}: this is a long table, with several rows for a date. These columns vary: "
        f"{dimensions.listing(varying)}. Give each series its own column, like this:\n  "
        + "\n  ".join(steps)
    )
