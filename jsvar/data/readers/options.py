"""How to read one file."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Options:
    """The [data] keys that say how to read one file. None leaves the matter to the file."""

    sheet: str | int | None = None
    header: int | None = None
    dates: tuple[str, ...] | None = None  # empty: the rows have no dates
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str | float, ...] | None = None
    transform: bool = False
    frequency: str | None = None
    where: Mapping[str, tuple[str, ...]] | None = None
    series: str | None = None
    values: str | None = None
    names: tuple[str, ...] | None = None
    first: pd.Period | None = None
    gappy: frozenset[str] = frozenset()  # columns of instruments, whose gaps are no holidays
    wanted: frozenset[str] = frozenset()  # the columns that the model names
    takes_all: bool = True  # whether the model also takes every series that it doesn't name
    in_python: bool = False  # for a user's DataFrame, where none of these keys can be set

    @property
    def selects(self) -> bool:
        """Whether a key of long tables is set."""
        return bool(self.where or self.series or self.values)
