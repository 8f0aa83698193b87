"""Stata's .dta files."""

import io
from itertools import accumulate

import pandas as pd

from jsvar.io.readers.contract import (
    Format,
    Options,
    Typed,
    check_bytes,
    check_shape,
    reading,
    typed,
)
from jsvar.support import limits


def _is_stata(data: bytes) -> bool:
    # Files before release 13 start with their format's number and a byte order.
    old = data[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= data[0] <= 115
    return old or data.startswith(b"<stata_dta>")


def _read_stata(data: bytes, name: str, options: Options) -> Typed:
    with reading(name, "Stata"):
        # Numbers take a byte or more in the file, so these can be counted before they are widened.
        plain = {"convert_categoricals": False, "convert_dates": False, "chunksize": 2**16}
        with pd.read_stata(io.BytesIO(data), **plain) as pieces:
            check_shape(name, columns=(columns := len(pieces.variable_labels())))
            if len(data) > min(limits.ROWS * columns, limits.CELLS):
                for rows in accumulate(map(len, pieces)):
                    check_shape(name, rows, columns)
        return typed(pd.read_stata(io.BytesIO(data), convert_categoricals=False), "Stata file")


STATA = Format(_is_stata, _read_stata)


def _read_parquet(data: bytes, name: str, options: Options) -> Typed:
    from pyarrow import parquet

    with reading(name, "Parquet"):
        about = parquet.read_metadata(io.BytesIO(data))
        check_shape(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(name, sum(group.total_byte_size for group in groups), unpacked=True)
        return typed(pd.read_parquet(io.BytesIO(data)), "Parquet file")


PARQUET = Format(lambda data: data.startswith(b"PAR1") and data.endswith(b"PAR1"), _read_parquet)
