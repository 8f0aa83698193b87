"""A user's DataFrame to a table."""

import pandas as pd

from jsvar.data.joining import Joined
from jsvar.data.layouts.frame import frame_source
from jsvar.data.trimming import Table, check_width, pick, trim
from jsvar.support.errors import InputError


def as_table(frame: pd.DataFrame) -> Table:
    """Check a DataFrame, and trim the rows at either end where some series has no value."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame with one column for each series, not "
            f"{type(frame).__name__}. Wrap an array as pandas.DataFrame(array, columns=names)."
        )
    check_width(frame.shape[1], "DataFrame")
    joined = Joined([frame_source(frame, "DataFrame")])
    names = joined.series_names()
    check_width(len(names), joined.name)
    return trim(joined, {name: pick(joined, name, joined.name) for name in names})
