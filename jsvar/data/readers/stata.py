"""Stata's .dta files."""

import io
from itertools import accumulate

import pandas as pd

from jsvar.data.readers.contract import Format
from jsvar.data.readers.options import Options
from jsvar.data.readers.sizes import check_shape
from jsvar.data.readers.typed import Typed, reading, typed
from jsvar.support import limits


def _recognises(data: bytes) -> bool:
    # Files before release 13 start with their format's number and a byte order.
    old = data[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= data[0] <= 115
    return old or data.startswith(b"<stata_dta>")


def _read(data: bytes, name: str, options: Options) -> Typed:
    with reading(name, "Stata"):
        # Numbers take a byte or more in the file, so these can be counted before they are widened.
        plain = {"convert_categoricals": False, "convert_dates": False, "chunksize": 2**16}
        with pd.read_stata(io.BytesIO(data), **plain) as pieces:
            check_shape(name, columns=(columns := len(pieces.variable_labels())))
            if len(data) > min(limits.ROWS * columns, limits.CELLS):
                for rows in accumulate(map(len, pieces)):
                    check_shape(name, rows, columns)
        return typed(pd.read_stata(io.BytesIO(data), convert_categoricals=False), "Stata file")


FORMAT = Format(_recognises, _read)
