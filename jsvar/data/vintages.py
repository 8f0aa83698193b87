"""A newer vintage of a sample's data, laid on that sample's rows."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.data.aggregation import GapRule
from jsvar.data.dataframes import from_result
from jsvar.data.sample import Sample
from jsvar.data.tables import as_table, read_table
from jsvar.data.trimming import Table
from jsvar.dates.periods import following, frequency, label, span
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, shown
from jsvar.support.files import Location
from jsvar.support.jsonable import Section

NewData: TypeAlias = pd.DataFrame | Location | Sequence[Location]

# Times the s.d. of a series' changes: its median revision, and its first new change.
LARGE_REVISIONS, LARGE_JUMP = 5, 200


class Vintage(NamedTuple):
    """From the sample's first row to the last with a figure. NaN is not published."""

    sample: Sample
    series: Float[np.ndarray, "rows n"]
    regressors: Float[np.ndarray, "rows own"]
    warnings: list[str]


def _paths(data: NewData, old: object, where: str) -> list[object]:
    """Each file takes the keys of the config's file in its place."""
    files = [data] if isinstance(data, str | os.PathLike) else data
    if not isinstance(files, list | tuple) or not all(
        isinstance(f, str | os.PathLike) for f in files
    ):
        raise InputError(
            f"{where}: data is a DataFrame, a file or a list of files, not {shown(data)}."
        )
    entries = old if isinstance(old, list) else [old]
    keys = [each if isinstance(each, Mapping) else {} for each in entries]
    if len(keys) != len(files):
        if any(len(each) > 1 for each in keys):
            raise InputError(
                f"{where}: the config reads {len(keys)} files, some with keys of their own. List "
                "as many, in the same order."
            )
        keys = [{}] * len(files)
    return [{**own, "path": os.fspath(file)} for own, file in zip(keys, files, strict=True)]


def _from_the_start(sample: Sample, frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """After the sample's earlier rows, which show each series' frequency."""
    rows, own = frame.index, sample.series.index
    if isinstance(own, pd.PeriodIndex):
        fits = sample.aggregates and rows.dtype == own.dtype and len(rows)
        return pd.concat([sample.series[own < rows.min()], frame]) if fits else frame
    if rows.dtype.kind == "i" and len(rows) and rows[0] > 1:
        if from_result(frame):  # its rows keep their numbers
            return frame.reindex([*range(1, rows[0]), *rows])
        raise InputError(
            f"{where}: data without dates are matched row by row, and this DataFrame's index "
            f"starts at {rows[0]}. Give it from the first row that the model was given, and "
            "numbered anew, with reset_index(drop=True)."
        )
    return frame


def _table(sample: Sample, section: Section, data: NewData, where: str) -> Table:
    names = [*sample.variables, *sample.exogenous.columns[: sample.own_regressors]]
    kinds = {name: each.kind for name, each in sample.aggregates.items()}
    if isinstance(data, pd.DataFrame):
        check_names(names, map(str, data.columns), "column", f"{where}, DataFrame")
        data = _from_the_start(sample, data, where)
        names = [name for name in names if data[name].notna().to_numpy().any()] or names
        # Columns of other types may hold the dates.
        kept = [name in names or kind.kind != "f" for name, kind in data.dtypes.items()]
        kinds = {name: kind for name, kind in kinds.items() if name in names}
        return as_table(data.loc[:, kept], names, gaps=GapRule(True, kinds))
    keys = {key: value for key, value in section.items() if key != "end"}
    keys |= {"path": _paths(data, section.get("path"), where), "variables": names}
    if isinstance(listed := section.get("variables"), Mapping):
        keys["variables"] = {name: listed.get(name, name) for name in names}
    return read_table(keys, Path(), where=where, mentioned=names, gaps=GapRule(True, kinds))


def _on_revisions(old: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    for name, figures in old.items():
        moves, usual = (new[name] - figures).abs().dropna(), figures.dropna().diff().std()
        if len(moves) and moves.median() > LARGE_REVISIONS * usual:
            return [
                f'Most figures of "{name}" are revised by far more than it moves in a period, '
                f"typically by {moves.median():.3g}. If it has a new base or other units, the "
                "estimates no longer fit it, and the news means nothing. A DataFrame must hold the "
                "model's variables, already transformed."
            ]
        jumps = (new[name][figures.isna()] - figures.dropna().iloc[-1]).abs()
        jumps = jumps[jumps.index > figures.last_valid_index()].dropna()
        if len(jumps) and jumps.iloc[0] > LARGE_JUMP * usual:
            return [
                f'The new figure of "{name}" in {label(jumps.index, 0)} is {jumps.iloc[0]:.3g} '
                "away from the last, which is far beyond any change so far. Check its units. A "
                "DataFrame must hold the model's variables, already transformed."
            ]
    return []


def read_vintage(sample: Sample, section: Section, data: NewData, where: str) -> Vintage:
    """`section` is the [data] that made the sample. Rows before the vintage's are unrevised."""
    table, index = _table(sample, section, data, where), sample.series.index
    if frequency(table.frame.index) != frequency(index) or (
        isinstance(index, pd.PeriodIndex) and index.dtype != table.frame.index.dtype
    ):
        raise InputError(
            f"{where}: {table.source} is {frequency(table.frame.index)}, and covers "
            f"{span(table.frame.index)}. Date it as the result's data are, like {label(index, -1)}."
        )
    for name, own in table.aggregates.items():
        if own != sample.aggregates[name]:
            raise InputError(f'{where}: "{name}" has another frequency than in the result\'s data.')
    later, last = following(index, limits.HORIZON), table.frame.index[-1]
    if last > later[-1]:
        raise InputError(f"{where}: {table.source} runs over {limits.HORIZON:,} periods further.")
    rows = index.append(later[later <= last])
    old = pd.concat([sample.series, sample.exogenous.iloc[:, : sample.own_regressors]], axis=1)
    old, new = old.reindex(rows), table.frame.reindex(index=rows, columns=old.columns)
    warnings = [*table.warnings, *_on_revisions(old, new)]
    # A difference has no figure in a file's first rows.
    given = new.notna().any() | (table.frame.index[0] > index[-1])
    new = new.mask(new.isna().cummin() & given, old)
    for row, column in np.argwhere((old.notna() & new.isna()).to_numpy())[:1]:
        raise InputError(
            f'{where}: {table.source} has no figure for "{old.columns[column]}" in '
            f"{label(rows, row)}, and the result's data have one. Give the newer vintage, with "
            "every figure of the older one."
        )
    series, regressors = np.split(new.to_numpy(float), [len(sample.variables)], axis=1)
    return Vintage(sample, series, regressors, warnings)
