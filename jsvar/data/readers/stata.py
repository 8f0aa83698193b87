"""Stata's .dta files."""

import io

import pandas as pd

from jsvar.data.readers.contract import Format
from jsvar.data.readers.options import Options
from jsvar.data.readers.typed import Typed, read_typed


def _recognises(data: bytes) -> bool:
    # Files before release 13 start with their format's number and a byte order.
    old = data[1:3] in (b"\x01\x01", b"\x02\x01") and 102 <= data[0] <= 115
    return old or data.startswith(b"<stata_dta>")


def _read(data: bytes, name: str, options: Options) -> Typed:
    stream = io.BytesIO(data)
    return read_typed(lambda: pd.read_stata(stream, convert_categoricals=False), name, "Stata")


FORMAT = Format(_recognises, _read)
