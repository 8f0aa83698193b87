"""The rows of a grid that are observations, and those among them whose cells have shifted."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jsvar.data.readers.grid import Grid
from jsvar.data.readers.numbers import is_number


class Observations(NamedTuple):
    rows: list[int]
    periods: pd.Index
    notes: Sequence[str] = ()
    other_frequency: Sequence[int] = ()  # rows that `frequency` left out


def misfit_rows(grid: Grid, observed: Sequence[int], named: int) -> dict[int, str]:
    """Rows of a text file whose cells may have shifted, by their position in `observed`.

    `named` is the number of cells in the header. A short row is accepted beside another that
    lacks the same cells, as where a series has ended.
    """
    if grid.lengths is None:
        return {}
    usual = Counter(grid.lengths[row] for row in observed).most_common(1)[0][0]
    filled = [len(grid.rows[row]) for row in observed]
    expected = named or usual
    longest, faults = max(grid.lengths[row] for row in observed), {}
    for place, row in enumerate(observed):
        length = grid.lengths[row]
        around = filled[max(place - 1, 0) : place] + filled[place + 1 : place + 2]
        spills = any(map(is_number, grid.rows[row][min(expected, usual) :]))
        long = spills and (filled[place] > expected or length not in (usual, expected))
        # Spaces alone don't show which cell is the one that is lacking.
        unplaced = grid.separator == " " and length < min(expected, longest)
        if long or unplaced or length < min(around, default=0):
            faults[place] = (
                f"{grid.name}, row {row + 1}: {length} cell{'s' * (length != 1)} instead of "
                f"{expected}, so values may be under the wrong names. Give the row one cell for "
                "each column, with quotes around any number that contains the separator."
            )
    return faults
