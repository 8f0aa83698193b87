"""A DataFrame as a source."""

import pandas as pd

from jsvar.data.pool import Pool
from jsvar.data.source import Field, Source
from jsvar.data.table import Table, pick, trim


def as_table(frame: pd.DataFrame) -> Table:
    pool = Pool([frame_source(frame, "the DataFrame")])
    return trim(pool, {name: pick(pool, name, pool.name) for name in pool.series_names()})


def frame_source(frame: pd.DataFrame, name: str, like: pd.Index | None = None) -> Source:
    if "date" in frame.columns:
        frame = frame.set_index("date")
    index = frame.index
    if pd.api.types.is_integer_dtype(index):
        index = pd.RangeIndex(1, len(frame) + 1)
    elif not isinstance(index, pd.PeriodIndex):
        days = pd.DatetimeIndex([pd.Period(cell).start_time for cell in index])
        gap = (days[1] - days[0]).days
        index = days.to_period("M" if gap < 40 else "Q" if gap < 100 else "Y")
    return Source(name, index, [Field(str(key), frame[key].tolist()) for key in frame.columns])
