"""The index that several sources share."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Int

from jsvar.dates import periods
from jsvar.dates.periods import FREQUENCIES, frequency
from jsvar.io.detect.source import Source
from jsvar.support.errors import InputError
from jsvar.support.wording import counted

_COARSE_TO_FINE = list(FREQUENCIES.values())
_LETTERS = {word: letter for letter, word in FREQUENCIES.items()}

Days = Int[np.ndarray, " days"]


def common_index(
    sources: Sequence[Source], target: str | None, coarse: Collection[Source] = ()
) -> pd.Index:
    """Every period from the first of any source to the last. The `coarse` ones may have longer
    periods than it."""
    for source in sources:
        if frequency(source.index) == "undated":
            if source.options.events:
                raise InputError(f"{source.name}: events need dates, and the rows have none.")
            if len(sources) == 1 and target is None:
                return source.index
            need = "Files are joined on dates" if sources[1:] else "frequency needs them"
            raise InputError(
                f"{source.name}: the rows have no dates. {need}; add a date column, or give the "
                'first row\'s period, like first = "1965Q1".'
            )
    deciding = [each for each in sources if not each.options.events and each not in coarse]
    freq = _common_frequency(deciding, target)
    for source in (source for source in sources if source.options.events):
        if _COARSE_TO_FINE.index(FREQUENCIES[freq[0]]) > _rank(source):
            own = frequency(source.index)
            raise InputError(
                f"{source.name}: its events are dated by {own} periods, so they can't be made "
                f'{FREQUENCIES[freq[0]]}. Set frequency = "{own}".'
            )
    first = min(source.index.min().asfreq(freq, "end") for source in sources)
    last = max(source.index.max().asfreq(freq, "end") for source in sources)
    return pd.period_range(first, last)


def _rank(source: Source) -> int:
    return _COARSE_TO_FINE.index(frequency(source.index))


def _common_frequency(sources: Sequence[Source], target: str | None) -> str:
    """pandas' name for it. Events have none of their own, and aren't among the sources."""
    if not sources and not target:
        raise InputError(
            'Events are summed by period. Say which in [data], like frequency = "monthly".'
        )
    if not sources:
        return _LETTERS[target or ""]
    coarse, *_, fine = [*(ranked := sorted(sources, key=_rank)), ranked[-1]]
    own, events = frequency(coarse.index), coarse.as_events or fine.as_events
    if target is None and any(source.index.freq != coarse.index.freq for source in sources):
        one, other = coarse.name, fine.name
        if one == other:
            one, other = f'{one}: "{coarse.fields[0].name}"', f'"{fine.fields[0].name}"'
        raise InputError(
            f"{one} is {own} and {other} is {frequency(fine.index)}, on other dates. "
            f'Set frequency = "{own if own in _COARSE_TO_FINE[:3] else "monthly"}" in [data] to '
            f"average the finer data.{_as_aggregate(coarse, frequency(fine.index))}{events}"
        )
    if target and _COARSE_TO_FINE.index(target) > _COARSE_TO_FINE.index(own):
        raise InputError(
            f'{coarse.name} is {own}, and can\'t be made {target}. Set frequency = "{own}".'
            f"{_as_aggregate(coarse, target)}{coarse.as_events}"
        )
    return coarse.index.freqstr if target in (None, own) else _LETTERS[target or own]


def offer_aggregate(finer: str, variable: str | None = None, in_python: bool = False) -> str:
    """A sentence that offers the key aggregate, if a model of the `finer` frequency takes it."""
    if finer not in ("monthly", "quarterly"):
        return ""
    name = json.dumps(variable or "gdp", ensure_ascii=False)
    whose = "its figures" if variable else "the figures of each such variable"
    key = f'aggregate={{{name}: "mean"}}'
    key = key if in_python else f'aggregate = {{ {name} = "mean" }} in [model]'
    return (
        f" Or keep the model {finer}, and say what {whose} are, like {key}. That suits a level, "
        'and "growth" suits a growth rate.'
    )


def _as_aggregate(source: Source, finer: str) -> str:
    return offer_aggregate(finer, None, source.options.in_python) if _rank(source) < 2 else ""


def without_holidays(
    index: pd.PeriodIndex, filled: Mapping[Source, Sequence[Days]]
) -> tuple[pd.PeriodIndex, list[str]]:
    """Of all days, those on which each source that keeps working days has a figure; and a note.

    `filled` has the days with a figure, for each series in use.
    """
    days, weekdays = index.asi8, np.ones(7, bool)
    closed = np.zeros(len(days), bool)
    for columns in filled.values():
        working = [each for each in columns if not periods.open_weekdays(each).all()]
        if working:
            own = np.unique(np.concatenate(working))
            weekdays &= (usual := periods.open_weekdays(own))
            opened = np.isin(days, periods.with_gaps(own, usual))
            inside = (days >= own[0]) & (days <= own[-1])
            closed |= ~opened & (inside | ~usual[periods.weekday(days)])
    if not closed.any() or closed.all():
        return index, []
    holidays = index[closed & weekdays[periods.weekday(days)]]
    note = f"working days: weekends and {counted(len(holidays), 'holiday')} are not gaps"
    listed = ", ".join(map(str, holidays[:12])) + ", ..." * (len(holidays) > 12)
    return index[~closed], [note + f" ({listed})" * bool(listed)]
