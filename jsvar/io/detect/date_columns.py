"""Which column, or pair of columns, holds the dates."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jsvar.io.detect.date_cells import (
    REGULAR,
    Cells,
    Dates,
    is_year,
    numeric_reader,
    pair_stamps,
    read_dates,
    score,
    spelt_reader,
)
from jsvar.io.readers.contract import Options
from jsvar.io.readers.numbers import is_blank

PROBE_ROWS = 48  # columns are judged on this many rows, so that wide files stay cheap
_TITLE = re.compile(
    r"(?:[qmy]|sas|obs|observation|calendar|ref)?[ _.]?dates?|(?:time[ _]?)?period|time|timestamp"
    r"|datetime|datum|fecha|zeit|year|quarter|qtr|month|yyyy\w*|yearq|yearmon|jahr|année|año"
    r"|datenums?"
)


class Candidate(NamedTuple):
    """Columns that hold dates."""

    columns: tuple[int, ...]
    probe: Sequence[int]  # rows in which they are filled
    spelt: bool


def is_date_title(cell: object) -> bool:
    """Whether a header cell announces dates."""
    return isinstance(cell, str) and bool(_TITLE.fullmatch(cell.strip("#% \t").casefold()))


def middle(rows: Sequence[int]) -> Sequence[int]:
    """The rows to judge a column on, away from titles and footers."""
    start = max(len(rows) - PROBE_ROWS, 0) // 2
    return rows[start : start + PROBE_ROWS]


def _pairs(probes: Sequence[Cells]) -> Iterator[tuple[int, int]]:
    for year, cells in enumerate(probes):
        filled = [cell for cell in cells if not is_blank(cell)]
        if not any(map(is_year, filled[:6])) or 2 * sum(map(is_year, filled)) <= len(filled):
            continue
        for part in (year + 1, year - 1, year + 2, year - 2):
            if 0 <= part < len(probes):
                stamps = pair_stamps(cells, probes[part])
                cycles = len({stamp.part for stamp in stamps if stamp}) > 1
                if cycles and score(stamps) >= 0.5:
                    yield year, part
                    break


def candidates(
    columns: Sequence[Cells], rows: Sequence[int], titled: Sequence[bool], options: Options
) -> tuple[list[Candidate], list[int]]:
    """Every column or pair that may date `rows`, the likeliest first; and all that hold dates.

    `titled` marks headers like "date".
    """
    probe = middle(rows)
    probes = [[column[row] for row in probe] for column in columns]
    spelt, numeric, short, dated = [], [], [], []
    for place, cells in enumerate(probes):
        if spelt_reader(cells):
            dated.append(place)
            if len(set(map(str, cells))) > 1 or len(probe) < 2:
                spelt.append(Candidate((place,), probe, True))
        elif numeric_reader(cells, titled[place], options):
            dated.append(place)
            numeric.append(Candidate((place,), probe, False))
        elif 2 * sum(map(is_blank, cells)) >= len(cells):  # a block that ends before the others
            own = middle([row for row in rows if not is_blank(columns[place][row])])
            filled = [columns[place][row] for row in own]
            is_spelt = len(own) >= 5 and bool(spelt_reader(filled))
            if is_spelt or (len(own) >= 5 and numeric_reader(filled, titled[place], options)):
                alone = read_dates([filled], [0], range(len(own)), options)
                if own[-1] - own[0] < 1.2 * len(own) and score(alone.stamps) >= REGULAR:
                    short.append(Candidate((place,), own, is_spelt))
    numeric.sort(key=lambda each: -len(set(map(str, probes[each.columns[0]]))))
    pairs = [Candidate(pair, probe, False) for pair in _pairs(probes)]
    found = [*spelt, *pairs, *numeric]
    return [*found, *short] if found else [], dated


def find_dates(
    columns: Sequence[Cells], rows: Sequence[int], titled: Sequence[bool], options: Options
) -> tuple[Dates | None, list[Candidate]]:
    """The likeliest dates of a table, and the other columns that hold some."""
    found, dated = candidates(columns, rows, titled, options)
    if not found:
        return None, []
    chosen, probe, _ = found[0]
    spare = tuple(place for place in dated if place not in chosen)
    others = [each for each in found[1:] if not {*each.columns} & {*chosen}]
    return read_dates(columns, chosen, probe, options)._replace(spare=spare), others
