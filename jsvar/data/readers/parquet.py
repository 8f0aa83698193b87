"""Parquet files."""

import io

import pandas as pd

from jsvar.data.readers.contract import Format
from jsvar.data.readers.options import Options
from jsvar.data.readers.typed import Typed, read_typed


def _read(data: bytes, name: str, options: Options) -> Typed:
    return read_typed(lambda: pd.read_parquet(io.BytesIO(data)), name, "Parquet")


FORMAT = Format(lambda data: data.startswith(b"PAR1") and data.endswith(b"PAR1"), _read)
