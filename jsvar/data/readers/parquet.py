"""Parquet files."""

import io

import pandas as pd

from jsvar.data.readers.contract import Format
from jsvar.data.readers.options import Options
from jsvar.data.readers.sizes import check_bytes, check_shape
from jsvar.data.readers.typed import Typed, reading, typed


def _read(data: bytes, name: str, options: Options) -> Typed:
    from pyarrow import parquet

    with reading(name, "Parquet"):
        about = parquet.read_metadata(io.BytesIO(data))
        check_shape(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(name, sum(group.total_byte_size for group in groups), unpacked=True)
        return typed(pd.read_parquet(io.BytesIO(data)), "Parquet file")


FORMAT = Format(lambda data: data.startswith(b"PAR1") and data.endswith(b"PAR1"), _read)
