"""The keys `names` and `first`, which give a table the names and the dates that it lacks."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from jsvar.dates.periods import frequency
from jsvar.io.detect.columns import describe_index
from jsvar.io.detect.source import Source
from jsvar.support.errors import InputError
from jsvar.support.wording import counted, quoted


def named(sources: Sequence[Source], names: Sequence[str]) -> list[Source]:
    """Give the series of all `sources` these names, by position."""
    every = [field for source in sources for field in source.fields]
    series = [field for field in every if not field.spare]
    chosen = every if len(names) == len(every) else series
    if len(names) != len(chosen):
        files = ", ".join(dict.fromkeys(source.name for source in sources))
        raise InputError(
            f"{files}: names has {counted(len(names), 'name')}, but there are {len(series):,} "
            f"series: {quoted(field.name for field in series)}. Give one for each, and none for "
            "the dates."
        )
    new = dict(zip(chosen, names, strict=True))
    renamed = []
    for source in sources:
        pairs = [f'"{f.name}" is "{new[f]}"' for f in source.fields if f in new]
        note = f"{source.name}: by names, {', '.join(pairs[:12])}{', ...' * (len(pairs) > 12)}"
        fields = [replace(f, name=new[f], spare=False) if f in new else f for f in source.fields]
        renamed.append(replace(source, fields=fields, notes=[*source.notes, note]))
    return renamed


def dated(sources: Sequence[Source], first: pd.Period) -> list[Source]:
    """Count periods from `first`. A file that has dates must agree with it."""
    source, index = sources[0], sources[0].index
    if isinstance(index, pd.PeriodIndex):
        starts = [each.index[0] for each in sources] + [min(each.index) for each in sources]
        if not any(_overlap(start, first) for start in starts):
            raise InputError(
                f'{source.name}: first = "{first}", but the file\'s own dates begin with '
                f"{index[0]}. Remove first, or put it in the table of the file that needs it under "
                "path. To cut the sample, use start."
            )
        return list(sources)
    periods = pd.period_range(first, periods=len(index))
    if frequency(periods) == "daily":
        raise InputError(
            f'{source.name}: first = "{first}" is a day, which doesn\'t show how far apart the '
            f'rows are. Write it like "{first.year}", "{first.asfreq("Q")}" or '
            f'"{first.asfreq("M")}", or give the file a column of dates.'
        )
    if periods[-1].year > 2999:
        raise InputError(
            f'{source.name}: {len(index):,} rows from first = "{first}" run past the year 2999. '
            "Check first, or remove it to number the rows."
        )
    old, new = describe_index(index)[0], f"{describe_index(periods)[0]}, counted from first"
    return [replace(source, index=periods, notes=[n.replace(old, new) for n in source.notes])]


def _overlap(one: pd.Period, other: pd.Period) -> bool:
    return one.asfreq(other.freq, "end") == other or other.asfreq(one.freq, "end") == one
