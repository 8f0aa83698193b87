"""Rows without dates are taken as they stand, so no label may say that time runs back."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jsvar.dates.day_numbers import SMALL
from jsvar.dates.spellings import numbers_in
from jsvar.io.detect.date_cells import YEARS, Cells, index_of, read_dates
from jsvar.io.detect.date_columns import candidates, is_date_title, middle
from jsvar.io.detect.roles import is_counter_title
from jsvar.io.readers.contract import Options
from jsvar.io.readers.numbers import is_blank, is_number, read_number
from jsvar.support.errors import InputError


def refuse_newest_first(
    columns: Sequence[Cells], names: Sequence[str], where: str, options: Options
) -> None:
    rows = range(len(columns[0]) if columns else 0)
    found, _ = candidates(columns, rows, [*map(is_date_title, names)], Options())
    for each in found:
        index = index_of(read_dates(columns, each.columns, each.probe, Options()).stamps)
        if index is not None and _backwards(index.asi8.tolist()):
            name = names[each.columns[0]] or "their dates"
            raise InputError(
                f'{where}: dates = false keeps the rows in their order, but "{name}" has the '
                "newest first. Remove dates = false, and they are sorted by date."
            )
        if index is not None:
            return
    for place, (name, cells) in enumerate(zip(names, columns, strict=True)):
        probe = [cells[row] for row in middle(rows) if not is_blank(cells[row])]
        label = name not in options.wanted and (place == 0 or not options.takes_all)
        if _counts_down(name, probe, label):
            advice = "Sort the file from oldest to newest."
            if options.in_python:
                drop = f".drop(columns={name!r})" * (place > 0)
                advice = f"Use frame[::-1]{drop}.reset_index(drop=True)."
            column = f'"{name}"' if name else "a column without a name"
            raise InputError(f"{where}: {column} counts down, so the newest is first. {advice}")


def _backwards(keys: Sequence) -> bool:
    down = sum(above > below for above, below in pairwise(keys))
    up = sum(above < below for above, below in pairwise(keys))
    return down > 2 * up and down >= 2


def _counts_down(name: str, cells: Cells, label: bool) -> bool:
    """`label` says that the column stands where labels do, or isn't a series of the model."""
    if len(cells) < 3:
        return False
    if not all(map(is_number, cells[:3])):
        keys = [numbers_in(str(cell)) for cell in cells if not is_number(cell)]
        return 2 * len({*map(tuple, keys)}) > min(len(cells), 7) and _backwards(keys)
    values = np.array([read_number(cell) for cell in cells], float)
    steps = np.diff(values)
    seconds = (values > 1e8).all() and (values % 900 == 0).all() and (steps < 0).all()
    days = (
        (values > SMALL).all() and np.isin(steps, (-1, -2, -3, -4, -5, -7)).all() and len(steps) > 9
    )
    if (label or is_counter_title(name)) and (steps == -1).all():
        return True
    even = any(np.allclose(steps, -step, atol=0.011) for step in (1, 1 / 2, 1 / 4, 1 / 12))
    if even and YEARS.start <= values.min() <= values.max() < YEARS.stop:
        return True
    return bool(seconds or days) or (is_date_title(name) and _backwards(values.tolist()))
