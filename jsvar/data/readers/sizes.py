"""The limits on a file, checked before the memory is spent."""

from jsvar.support import limits
from jsvar.support.errors import InputError

_ADVICE = "Download or save only the series that you need."


def check_bytes(name: str, count: int, unpacked: bool = False) -> None:
    if count > limits.FILE_BYTES:
        raise InputError(
            f"{name}: the file {'unpacks to' if unpacked else 'has'} more than the limit of "
            f"{limits.FILE_BYTES >> 20} MiB. {_ADVICE}"
        )


def check_shape(name: str, rows: int = 0, columns: int = 0, cells: int | None = None) -> None:
    for count, limit, noun in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns if cells is None else cells, limits.CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{name}: the table has more than the limit of {limit:,} {noun}. {_ADVICE}"
            )


def is_mostly_padding(rows: int, columns: int, filled: int) -> bool:
    """Whether a stray cell far from the table would make its rectangle dwarf the file."""
    return rows * columns > 20 * filled + 2_000_000
