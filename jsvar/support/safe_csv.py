"""CSV files in which no cell turns into a formula."""

import functools
import re
from typing import TYPE_CHECKING

from jsvar.support.atomic import atomic
from jsvar.support.locations import Location

if TYPE_CHECKING:
    import pandas as pd


_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')  # some locales split cells at ; or a tab


def write_csv(frame: "pd.DataFrame", path: Location) -> None:
    """Write `csv_bytes(frame)` atomically."""
    with atomic(path) as temporary:
        temporary.write_bytes(csv_bytes(frame))


def csv_bytes(frame: "pd.DataFrame") -> bytes:
    """The columns, without the index, as UTF-8 CSV with every digit and missing values empty.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    columns = []
    for name, column in frame.items():
        spell = str if column.dtype.kind in "iuf" else _cell
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        columns.append([_cell(name), *("" if missing else spell(cell) for cell, missing in cells)])
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True)).encode()


def _cell(value: object) -> str:
    text = str(value)
    if isinstance(value, int | float):
        return text
    return _harmless(text)


@functools.lru_cache(maxsize=1024)
def _harmless(text: str) -> str:
    if _FORMULA.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
