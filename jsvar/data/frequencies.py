"""A quarterly or annual variable of a finer model, computed at its own frequency."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jsvar.data.aggregation import Aggregate
from jsvar.data.expressions import columns_in, evaluate
from jsvar.data.joining import Joined
from jsvar.data.trimming import Variable
from jsvar.dates.periods import FREQUENCIES, frequency
from jsvar.io.detect.source import Column, wrong_rows
from jsvar.support.errors import InputError

_IN_A_YEAR = {"Y": 1, "Q": 4, "M": 12}
_FEWEST = 4  # figures, that show a frequency


def _own_letter(joined: Joined, name: str, where: str) -> str:
    """That of the longest periods in which the column never has two figures."""
    joined.column(name, where)
    (source, field), fine = joined.find(name, where), joined.index.freqstr[0]
    if (spelt := source.index.freqstr)[0] in "YQ" and not spelt.endswith("DEC"):
        raise InputError(
            f'{source.name}: "{name}" is dated by fiscal periods ({spelt}), and aggregate takes '
            "calendar quarters and years. Date it by those."
        )
    dates = joined.index[np.isfinite(joined.untransformed[field].values)]
    if len(dates) < _FEWEST:
        faults = joined.untransformed[field].faults
        raise InputError(
            str(faults[min(faults)])
            if faults
            else f'{source.name}: "{name}" has fewer than {_FEWEST} figures. Leave it out.'
        )
    letter = next(each for each in ("Y", "Q", fine) if dates.asfreq(each, "end").is_unique)
    if letter != fine and (step := np.median(np.diff(dates.asfreq(letter, "end").asi8))) > 1:
        unit = "years" if letter == "Y" else "quarters"
        raise InputError(
            f'{source.name}: "{name}" has a figure every {step:g} {unit}, and aggregate takes '
            "quarterly and annual series. Leave it out."
        )
    return letter


def _collapsed(joined: Joined, name: str, own: str, index: pd.PeriodIndex) -> Column:
    """The mean of the column's figures in each period of the index that has them all."""
    source, field = joined.find(name, "")
    (values, faults), periods = joined.untransformed[field], len(joined.index) // len(index)
    values = values.reshape(-1, periods)
    counts = np.isfinite(values).sum(axis=1)
    complete = counts == _IN_A_YEAR[own] // _IN_A_YEAR[index.freqstr[0]]
    means = np.where(complete, np.nansum(values, axis=1) / counts.clip(1), np.nan)
    faults = {row // periods: "".join(text) for row, text in faults.items()}
    means[wrong_rows(faults)] = np.nan
    column = Column(means, faults)
    return joined.transformed(source, field, column, index) if source.options.transform else column


def aggregated(joined: Joined, name: str, text: str, kind: str, where: str) -> Variable:
    """The expression `text`, with each figure in the last row of its quarter or year."""
    if frequency(joined.index) not in ("monthly", "quarterly"):
        raise InputError(
            f"aggregate needs a monthly or quarterly model, and {joined.name} is "
            f"{frequency(joined.index)}. Remove it."
        )
    inputs, fine = [text] if text in joined else sorted(columns_in(text)), joined.index.freqstr[0]
    letters = {column: _own_letter(joined, column, where) for column in inputs}
    letter = min(letters.values(), key=_IN_A_YEAR.__getitem__, default=fine)
    if letter == fine:
        longer = "quarter" if fine == "M" else "year"
        raise InputError(
            f'aggregate: "{name}" has several figures in one {longer}, so it is '
            f"{FREQUENCIES[fine]} like the model. Remove it from aggregate, or keep one figure in "
            f"each {longer} and empty the other cells."
        )
    index = joined.index.asfreq(letter, "end").unique()

    def column(each: str) -> Column:
        return _collapsed(joined, each, letters[each], index)

    figures, faults = column(text) if text in joined else evaluate(text, column, index, where)
    periods, values = len(joined.index) // len(index), np.full(len(joined.index), np.nan)
    values[periods - 1 :: periods] = figures
    faults = {(row + 1) * periods - 1: fault for row, fault in faults.items()}
    joined.notes.append(
        f'"{name}" is {(aggregate := Aggregate(kind, periods)).describe(FREQUENCIES[fine])}'
    )
    return Variable(Column(values, faults), tuple(inputs), aggregate)
