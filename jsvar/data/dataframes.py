"""A user's DataFrame to a table."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from jsvar.data.dates.periods import frequency
from jsvar.data.joining import Joined
from jsvar.data.layouts.calendar import seasons
from jsvar.data.layouts.frame import frame_source, refuse_long
from jsvar.data.readers.options import Options
from jsvar.data.trimming import Table, check_width, pick, trim
from jsvar.support.errors import InputError

_NAME = "DataFrame"


def as_table(
    frame: pd.DataFrame, named: Iterable[str] = (), instruments: Sequence[str] = ()
) -> Table:
    """Check a DataFrame, and trim the rows at either end where some series has no value.

    The `named` columns are series whatever they look like. The `instruments` are set apart.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame with one column for each series, not "
            f"{type(frame).__name__}. Wrap an array as pandas.DataFrame(array, columns=names)."
        )
    check_width(frame.shape[1], _NAME, in_python=True)
    refuse_long(frame, _NAME)
    source = frame_source(
        frame,
        _NAME,
        Options(
            wanted=frozenset([*named, *instruments]), gappy=frozenset(instruments), in_python=True
        ),
    )
    if frequency(source.index) == "annual" and (parts := [*seasons(source, "")]):
        warning = (
            f'{_NAME}: "{parts[0].name}" to "{parts[-1].name}" are taken as {len(parts)} annual '
            "series. If they are the periods of one series, give it one row for each"
        )
        source = replace(source, warnings=[*source.warnings, warning])
    joined = Joined([source])
    names = joined.series_names()
    check_width(len(names), _NAME, in_python=True)
    return trim(
        joined, {name: pick(joined, name, _NAME) for name in names}, instruments=instruments
    )
