"""The rule that every figure in a file is either read or listed as skipped, with a reason.

A layout says only which rows it read. All others are listed from here, so none can be forgotten.
"""

import re
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from jsvar.dates.spellings import read_stamp
from jsvar.io.detect.date_cells import as_written, is_year
from jsvar.io.detect.header import text_of
from jsvar.io.detect.source import Skipped
from jsvar.io.readers.contract import Grid
from jsvar.io.readers.numbers import is_blank, is_number, read_number

_MARK, _NOTE_CELLS = re.compile(r"[(\[]?\d\d?[.)\]/]?|[^\w\s]{1,3}|x"), 6  # of a footnote
_LISTED = 100  # rows that get a note of their own


def with_notes_as_text(grid: Grid) -> Grid:
    """Each note under the table as one cell of text, so that no layout takes it for a series.

    A note has words, and no figure but its own number, and those numbers rise. Unless an empty row
    or a heading sets the notes apart, each must also read like a sentence, and they count from 1.
    """
    rows, top = list(grid.rows), len(grid.rows)
    width = int(np.median([len(row) for row in rows[-200:] if len(row) > 1] or [0]))
    while top and _may_be_note(rows[top - 1], width):
        top -= 1
    apart, number, lengths = False, 0, None if grid.lengths is None else list(grid.lengths)
    for row in range(top, len(rows)) if top else ():
        texts = [text for cell in rows[row] if (text := text_of(cell))]
        apart = apart or len(texts) < 2
        if len(rows[row]) < 2 or not (apart or any(text.count(" ") > 1 for text in texts[1:])):
            continue
        if texts[0].isdecimal() and _MARK.fullmatch(texts[0]):
            if int(texts[0]) <= number or not (apart or int(texts[0]) == number + 1):
                return grid
            number = int(texts[0])
        rows[row] = [" ".join(texts)]
        if lengths:
            lengths[row] = 1
    return replace(grid, rows=rows, lengths=lengths) if 0 < top < len(rows) else grid


def _may_be_note(cells: Sequence[object], width: int) -> bool:
    """In a row that is narrower than the table, a date may follow words, as in a last update."""
    filled = [cell for cell in cells if not is_blank(cell)]
    if len(filled) > 1 and _MARK.fullmatch(text_of(filled[0])):
        filled = filled[1:]
    if 1 < len(filled) <= len(cells) < width and " " in text_of(filled[-2]):
        filled = filled[:-1] if as_written(filled[-1]) and not _is_figure(filled[-1]) else filled
    return len(filled) <= _NOTE_CELLS and not any(
        is_number(cell) or read_number(cell) is not None or read_stamp(cell) for cell in filled
    )


def _is_figure(cell: object) -> bool:
    return is_number(cell) and not is_year(cell)


def account_for_rows(
    grid: Grid,
    read: Sequence[int],
    labels: Collection[int],
    header: int | None,
    expected: Mapping[int, str],
    reason: str,
) -> tuple[list[str], list[Skipped]]:
    """Notes on all rows but the `header` and those `read`, and the ones that hold figures.

    `expected` has the reasons for rows that nobody could take for observations, and `reason` is
    that for the others. `labels` are the columns whose numbers are no figures.
    """
    kept, notes, skipped = {*read, header}, list[str](), []
    groups: dict[str, list[int]] = {}
    for row, cells in enumerate(grid.rows):
        if row in kept:
            continue
        figures = any(is_number(cell) for place, cell in enumerate(cells) if place not in labels)
        title = header is not None and row < header
        why = expected.get(row) or ("above the names" if title else reason) * figures
        text = ", ".join(filter(None, map(text_of, cells[:12])))
        text = f"{grid.unit} {row + 1}: {text[:60]}{'...' * (len(text) > 60)}"
        if cells and len(notes) < _LISTED and (len(expected) < _LISTED or row not in expected):
            notes.append(f"skipped {text}" + f" ({why})" * bool(why))
        else:
            groups.setdefault(why or "no figures" if cells else "", []).append(row + 1)
        if figures and not title and row not in expected:
            after = bisect_left(read, row)
            skipped.append(
                Skipped(text, tuple(range(max(after - 1, 0), min(after + 1, len(read)))))
            )
    for why, rows in groups.items():
        unit = grid.unit + "s" * (len(rows) > 1)
        notes.append(
            f"skipped {unit} {runs(rows)} ({why})" if why else f"skipped empty {unit} {runs(rows)}"
        )
    return notes, skipped


def runs(numbers: Sequence[int] | np.ndarray, most: int = 20) -> str:
    """Rising numbers, written like 2-5, 9."""
    array = np.asarray(numbers)
    breaks = np.flatnonzero(np.diff(array) > 1)
    firsts, lasts = array[np.r_[0, breaks + 1]], array[np.r_[breaks, -1]]
    pairs = zip(firsts[:most], lasts[:most], strict=True)
    listed = ", ".join(f"{a}-{b}" if a < b else f"{a}" for a, b in pairs)
    return listed + (f" and more, up to {lasts[-1]}" if len(firsts) > most else "")
