"""The values that a conditional forecast must take, read into one table."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.dates.periods import locate, span, spell
from jsvar.support.errors import InputError, check_names
from jsvar.support.jsonable import Section

Conditions: TypeAlias = Section | pd.DataFrame | None

_EXAMPLE = '{"tbill": [1.0, 1.25]}, {"tbill": {"2020Q4": 1.25}} or {"tbill": {4: 1.25}}'


def read_conditions(
    conditions: Conditions, variables: Sequence[str], dates: pd.Index, where: str
) -> Float[np.ndarray, "steps n"]:
    """The value of each variable at each of the forecast's `dates`; NaN where it is free."""
    table = np.full((len(dates), len(variables)), np.nan)
    if conditions is None:
        return table
    where = f"{where}, conditions"
    if not isinstance(conditions, Mapping | pd.DataFrame):
        raise InputError(f"{where}: give values by variable, such as {_EXAMPLE}.")
    check_names(conditions, variables, "variable", where)
    for name, path in conditions.items():
        place, column = f'{where}, "{name}"', table[:, variables.index(name)]
        for key, value in _entries(path, place):
            if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or math.isinf(value):
                raise InputError(f"{place}: {value!r} is not a number. Use None for a free step.")
            step = _step(key, dates, place)
            if not np.isnan(column[step]):
                raise InputError(f"{place}: {spell(dates, step)} is given twice. Give it once.")
            column[step] = value
    if np.isnan(table).all():
        raise InputError(f"{where}: they hold no value. Leave them out for a plain forecast.")
    return table


def _entries(path: object, place: str) -> Iterator[tuple[object, object]]:
    if isinstance(path, pd.Series) and path.index.equals(pd.RangeIndex(len(path))):
        path = path.tolist()  # pandas' default index says no more than a list does
    if isinstance(path, Mapping | pd.Series):
        return iter(path.items())
    if isinstance(path, list | tuple) or (isinstance(path, np.ndarray) and path.ndim == 1):
        return enumerate(path, 1)
    raise InputError(f"{place}: {path!r} doesn't say when. Write it like {_EXAMPLE}.")


def _step(key: object, dates: pd.Index, place: str) -> int:
    """A whole number counts steps ahead from 1; anything else names a period."""
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not 1 <= int(key) <= len(dates):
            raise InputError(
                f"{place}: step {key} is outside the forecast, whose steps run from 1 to "
                f'{len(dates)}. Raise steps, or write a date as text, like "{spell(dates, 0)}".'
            )
        return int(key) - 1
    if isinstance(key, np.datetime64):
        key = pd.Timestamp(key)
    text = f"{key:%Y-%m-%d}" if isinstance(key, datetime.date) else str(key).rpartition("/")[2]
    # A row on each side shows when a longer period, such as a year, only overlaps the forecast.
    wider = dates.insert(0, dates[0] - 1).insert(len(dates) + 1, dates[-1] + 1)
    try:
        first, last = locate(wider, text)
    except InputError:
        first = last = 0
    if first < last:
        raise InputError(
            f'{place}: "{key}" covers several periods. Name each, like "{spell(dates, 0)}".'
        )
    if not 1 <= first <= len(dates):
        raise InputError(
            f'{place}: "{key}" is not a period of the forecast, which covers {span(dates)}. '
            "Name one of those, or raise steps."
        )
    return first - 1
