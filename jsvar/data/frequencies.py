"""A quarterly or annual variable of a finer model, computed at its own frequency."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.data.aggregation import Aggregate
from jsvar.data.expressions import TRANSFORMS, columns_in, evaluate
from jsvar.data.joining import Joined
from jsvar.data.trimming import Variable
from jsvar.dates.periods import FREQUENCIES, frequency
from jsvar.io.detect.source import Column, wrong_rows
from jsvar.io.readers.numbers import read_number
from jsvar.support.errors import InputError

_IN_A_YEAR = {"Y": 1, "Q": 4, "M": 12}
_FEWEST = 4  # figures, that show a frequency
_LEVEL = 0.97  # the autocorrelation beyond which figures are no growth rate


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


def _too_fine(joined: Joined, name: str, column: str) -> InputError:
    """For a variable under `aggregate`, one of whose columns has the model's frequency."""
    field, own = joined.find(column, "")[1], frequency(joined.index)
    letter, longer = ("Q", "quarter") if own == "monthly" else ("Y", "year")
    values = pd.Series(joined.untransformed[field].values, joined.index.asfreq(letter, "end"))
    groups = values.dropna().groupby(level=0)
    start = f'aggregate: "{name}" has several figures in {(groups.size() > 1).idxmax()}'
    keep = f"keep one figure in each {longer} and empty the other cells"
    if (groups.nunique() == 1).mean() > 0.8:
        return InputError(f"{start}. If they are its {longer}'s figure, {keep}.")
    advice = f"Remove it from aggregate, or {keep}."
    if any(map(joined.is_averaged, joined.sources)):
        advice = f"For a finer model, remove frequency from [data]. Or r{advice[1:]}"
    return InputError(f"{start}, so it is {own} like the model. {advice}")


def _on_kind(
    joined: Joined, name: str, text: str, kind: str, figures: Float[np.ndarray, " t"]
) -> list[str]:
    """A warning if the expression, with any transform codes, contradicts the kind."""
    inputs, text = ([text], "") if text in joined else (columns_in(text), text)
    for source, field in (joined.find(column, "") for column in inputs):
        code = read_number(field.code, source.decimal) if source.options.transform else None
        text += " " + TRANSFORMS.get(int(code or 1), "")
    text = re.sub(r"`[^`]*`|\s", " ", text)
    differenced, logged = (bool(re.search(rf"\b{word} *\(", text)) for word in ("diff", "log"))
    start = f'aggregate takes the figures of "{name}" for'
    if kind == "mean" and differenced:
        return [
            f'{start} means of its periods, but they are changes. Write "growth" for the change '
            'in a mean or a flow such as GDP, or "sum" for that in an end-of-period value'
        ]
    if kind == "sum" and logged and not differenced:
        return [f'{start} sums of its periods, but logarithms don\'t add up. Write "mean"']
    if kind == "growth" and differenced and re.search(r", *([2-9]|\d\d+) *\)", text):
        return [
            f"{start} changes from the figure before, but they span several. Take diff over one "
            'period, or enter the level with "mean"'
        ]
    if kind == "growth" and not differenced and pd.Series(figures).autocorr() > _LEVEL:
        return [f'{start} growth rates, but they look like a level. For a level, write "mean"']
    return []


def aggregated(joined: Joined, name: str, text: str, kind: str, where: str) -> Variable:
    """The expression `text`, with each figure in the last row of its quarter or year."""
    if frequency(joined.index) not in ("monthly", "quarterly"):
        raise InputError(
            f"aggregate needs a monthly or quarterly model, and {joined.name} is "
            f"{frequency(joined.index)}. Remove it."
        )
    inputs, fine = [text] if text in joined else sorted(columns_in(text)), joined.index.freqstr[0]
    letters = {column: _own_letter(joined, column, where) for column in inputs}
    if not letters:
        raise InputError(f'aggregate: "{name}" = "{text}" names no column. Remove it.')
    letter = min(letters.values(), key=_IN_A_YEAR.__getitem__)
    if letter == fine:
        raise _too_fine(joined, name, inputs[0])
    index = joined.index.asfreq(letter, "end").unique()

    def column(each: str) -> Column:
        return _collapsed(joined, each, letters[each], index)

    figures, faults = column(text) if text in joined else evaluate(text, column, index, where)
    periods, values = len(joined.index) // len(index), np.full(len(joined.index), np.nan)
    values[periods - 1 :: periods] = figures
    faults = {(row + 1) * periods - 1: fault for row, fault in faults.items()}
    with np.errstate(all="ignore"):
        joined.warnings += _on_kind(joined, name, text, kind, figures)
    joined.notes.append(
        f'"{name}" is {(aggregate := Aggregate(kind, periods)).describe(FREQUENCIES[fine])}'
    )
    return Variable(Column(values, faults), tuple(inputs), aggregate)
