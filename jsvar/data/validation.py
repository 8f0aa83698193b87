"""From a table to the sample of a VAR, refusing data that no prior can rescue."""

from __future__ import annotations

import dataclasses
import datetime as dt
from collections import Counter
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.data.aggregation import OWN_PERIOD
from jsvar.data.missing import warnings_on_pattern
from jsvar.data.regressors import deterministic
from jsvar.data.sample import Sample
from jsvar.data.trimming import Table
from jsvar.data.volatility_break import read_break
from jsvar.dates.periods import locate_range, span
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, flag, whole_number
from jsvar.support.wording import counted, quoted

# The priors' scales come from an AR(4) with an intercept: 5 coefficients, and 3 rows to spare.
SCALE_LAGS = 4
FEWEST_ROWS = 8
FEWEST_FIGURES = 4  # of a series with gaps
# Relative to a column's size. Numbers saved with ten digits still show an identity below it.
TOLERANCE = 1e-9
LARGEST = 1e100  # squares and their sums must stay finite
_HIDDEN_SEASONS = (
    'seasonal gives "{}" a seasonal pattern too, which its figures can\'t show within their own '
    "periods. That pattern comes from the prior alone, so its filled values and responses mean "
    "little, and the Markov chains may never mix. Use seasonally adjusted series, without seasonal."
)
_FIRST_SEASON = (
    "With constant = false, the year's first season has no intercept, while seasonal gives each "
    "other one its own. Keep the constant, or take the seasonal means out of the series."
)


def build_sample(
    table: Table,
    lags: int,
    *,
    exogenous: Sequence[str] = (),
    trend: bool = False,
    seasonal: bool = False,
    exclude: Sequence[str] = (),
    instruments: Sequence[str] = (),
    pandemic: object = None,
    constant: bool = True,
    foreign: Sequence[str] = (),
) -> Sample:
    """Split `table` into variables and regressors, and mark the rows of the likelihood."""
    lags = whole_number(lags, "lags", 1, limits.LAGS)
    trend, seasonal = flag(trend, "trend"), flag(seasonal, "seasonal")
    constant = flag(constant, "constant")
    frame = table.frame
    names = _listed(exogenous, "exogenous", '["oil"]', (str,))
    listed = _listed(instruments, "instruments", '["surprise"]', (str,))
    for name in listed:
        if listed.count(name) > 1 or name in names:
            where = "under exogenous too" if name in names else "twice"
            raise InputError(f'The instrument "{name}" is listed {where}. List it once.')
    if not all(name.strip() for name in listed):
        raise InputError("instruments has an empty name. Remove it.")
    check_names(names, frame.columns, "column", f"{table.source}, exogenous")
    built = deterministic(frame.index, trend, seasonal)
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'exogenous lists "{name}" twice. Remove one.')
    for name in built.columns.intersection(names):
        raise InputError(f'exogenous: "{name}" is the name of a built-in regressor. Rename it.')
    series = frame.drop(columns=names)
    regressors = pd.concat([frame[names], built], axis=1)
    _check_size(series.shape[1], lags, regressors.shape[1], table)
    used = _likelihood_rows(table, lags, exclude)
    sparse = [*_check_gaps(series, used, table), *warnings_on_pattern(series, used, table)]
    _check_relations(series[used], regressors[used], table, constant)
    if (gappy := table.instruments) is not None:
        for name in gappy:
            check_instruments(gappy[[name]], used, f"{table.source}: ")
    volatility_break = None
    if pandemic is not None:
        normal = used & (np.arange(len(used)) >= SCALE_LAGS)
        volatility_break = read_break(frame.index, normal, pandemic, FEWEST_ROWS)
    sparse += [_HIDDEN_SEASONS.format(name) for name in table.aggregates if seasonal][:1]
    warnings = (*table.warnings, *sparse, *[_FIRST_SEASON] * (seasonal and not constant))
    abroad = _count_foreign(foreign, list(series.columns))
    return Sample(
        series,
        regressors,
        used,
        lags,
        trend,
        seasonal,
        warnings,
        gappy,
        volatility_break,
        constant,
        abroad,
        aggregates=table.aggregates,
    )


def _check_relations(
    series: pd.DataFrame, regressors: pd.DataFrame, table: Table, intercept: bool
) -> None:
    """Refuse exact relations, wherever enough rows have all the figures that they would tie."""
    kinds = {name: table.aggregates.get(name, OWN_PERIOD) for name in series}
    groups = {
        kind: series[[name for name in series if kinds[name] == kind]].dropna()
        for kind in kinds.values()
    }
    for group in groups.values():
        if len(group) >= FEWEST_ROWS:
            _check_series(group, table.source)
    if len(whole := groups[OWN_PERIOD]) < len(series):
        _check_regressors(series.iloc[:, :0], regressors, table.source, intercept)
        regressors = regressors.loc[whole.index]
        # Dummies may be constant or collinear in those rows alone.
        if not len(whole) > regressors.shape[1] + 1 or _constant(regressors.to_numpy()).any():
            return
        if regressors.shape[1] and _dependence(regressors.to_numpy()):
            return
    _check_regressors(whole, regressors, table.source, intercept)


def _check_gaps(series: pd.DataFrame, used: Bool[np.ndarray, " rows"], table: Table) -> list[str]:
    """Refuse a series whose figures say nothing, and warn of each that is mostly missing."""
    warnings, over = [], span(series.index[used])
    for name in series.columns[series.isna().any()]:
        aggregate, values = table.aggregates.get(name, OWN_PERIOD), series[name].to_numpy()
        rows = aggregate.rows(values)
        figures, possible = series[[name]].iloc[rows[used[rows]]], used.sum() // aggregate.periods
        if len(figures) < FEWEST_FIGURES:
            raise InputError(
                f'{table.source}: "{name}" has {counted(len(figures), "figure")} in the periods '
                f"that the model is estimated on, {over}, and at least {FEWEST_FIGURES} are "
                "needed. Leave it out, or move the sample."
            )
        _check_series(figures, table.source)
        if 2 * len(figures) < possible:
            warnings.append(
                f'"{name}" is mostly missing: it has {len(figures):,} of {possible:,} figures in '
                f"{over}. Its responses rest on {span(figures.index)} and on the prior. Its other "
                "values assume that it behaved as it did then, so their bands may be far too "
                "narrow. Consider a sample that it covers."
            )
    return warnings


def with_lags(sample: Sample, lags: int, exclude: object = ()) -> Sample:
    """The sample with fewer lags, and so with more rows in the likelihood."""
    used = _likelihood_rows(Table(sample.series, "lags"), lags, exclude)
    return dataclasses.replace(sample, lags=lags, used=used)


def _count_foreign(value: object, variables: list[str]) -> int:
    names = _listed(value, "foreign", '["oil", "world_gdp"]', (str,))
    check_names(names, variables, "variable", "foreign")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'foreign lists "{name}" twice. Remove one.')
    if len(names) == len(variables):
        raise InputError("foreign lists every variable. Leave the domestic ones out of it.")
    if late := [name for name in names if name not in variables[: len(names)]]:
        early = next(name for name in variables if name not in names)
        raise InputError(
            f'The foreign variables must come first, but "{late[0]}" comes after "{early}". '
            f"Start the variables with {quoted(names)}."
        )
    return len(names)


def _listed(value: object, key: str, example: str, kinds: tuple[type, ...]) -> list[str]:
    items = list(value) if isinstance(value, list | tuple | pd.Index | np.ndarray) else [value]
    if not all(isinstance(item, kinds) and not isinstance(item, bool) for item in items):
        raise InputError(f"{key} must be a list like {example}, not {value!r}.")
    return [str(item) for item in items]


def _check_size(variables: int, lags: int, others: int, table: Table) -> None:
    source = table.source
    if variables == 0:
        raise InputError(f"{source}: every column is exogenous. Leave at least one as a variable.")
    if variables > limits.VARIABLES:
        raise InputError(
            f"{source}: {variables:,} variables, and the limit is {limits.VARIABLES}. "
            f"Choose fewer{' columns' if table.in_python else ' with variables in [data]'}."
        )
    if (count := 1 + variables * lags + others) > limits.REGRESSORS:
        raise InputError(
            f"{variables} variables with {lags} lags make {count:,} regressors in each equation, "
            f"and the limit is {limits.REGRESSORS:,}. Use fewer lags or variables."
        )
    if len(table.frame) * (count + variables) > limits.SAMPLE_NUMBERS:
        raise InputError(
            f"{source}: {len(table.frame):,} rows of {count:,} regressors are beyond the limit of "
            f"{limits.SAMPLE_NUMBERS:,} numbers. Use a shorter sample or fewer lags."
        )


def _likelihood_rows(table: Table, lags: int, exclude: object) -> Bool[np.ndarray, " rows"]:
    index = table.frame.index
    used = np.arange(len(index)) >= lags
    kinds = (str, Integral, pd.Period, dt.date)
    periods = _listed(exclude, "exclude", '["2020Q1..2020Q4"]', kinds)
    for text in periods:
        try:
            first, last = locate_range(index, text)
        except InputError as error:
            raise InputError(f"exclude: {error}") from None
        used[first : last + 1] = False
    initial = max(lags, SCALE_LAGS)
    if (left := used[initial:].sum()) < FEWEST_ROWS:
        raise InputError(
            f"{table.source}: too few rows. The sample {span(index)} has {len(index)}, which "
            f"leaves {left} after {initial} initial rows{' and exclude' if periods else ''}, and "
            f"at least {FEWEST_ROWS} are needed. Use a longer sample or fewer lags."
        )
    return used


def _check_series(series: pd.DataFrame, source: str) -> None:
    names, values = list(series.columns), series.to_numpy()
    if not names:
        return
    over = f"over {span(series.index)}"
    _check_magnitudes(series, source)
    for name, constant in zip(names, _constant(values), strict=True):
        if constant:
            raise InputError(f'{source}: "{name}" is constant {over}. Leave it out.')
    unit = _centred(values)
    unit /= np.linalg.norm(unit, axis=0)
    for later, earlier in np.argwhere(np.tril(np.abs(unit.T @ unit) > 1 - 1e-12, -1)):
        pair = values[:, [earlier, later]]
        if _dependence(pair):
            same = np.array_equal(*pair.T)
            raise InputError(
                f'{source}: "{names[later]}" is a duplicate of "{names[earlier]}" {over}'
                f"{'' if same else ', apart from its units'}. Leave one out."
            )
    # With no more rows than series, dependence says nothing about the series.
    if len(values) > len(names) + 1 and (found := _dependence(values)):
        raise InputError(f"{source}: {_combination(names, *found)} {over}. Leave one of them out.")


def _check_regressors(
    series: pd.DataFrame, regressors: pd.DataFrame, source: str, intercept: bool
) -> None:
    names, values = list(regressors.columns), regressors.to_numpy()
    if not names:
        return
    over = f"over the rows used in {span(series.index)}"
    _check_magnitudes(regressors, source)
    if not intercept:  # so a regressor may be constant, or several may add up to one
        if np.linalg.matrix_rank(values / np.abs(values).max(axis=0).clip(1e-300)) < len(names):
            raise InputError(
                f"{source}: the regressors {quoted(names)} are zero or exactly collinear {over}. "
                "Leave one of them out."
            )
        return
    for name, constant in zip(names, _constant(values), strict=True):
        if constant:
            raise InputError(
                f'{source}: the regressor "{name}" is constant {over}, and the model already has '
                "a constant. Leave it out."
            )
    if len(values) <= len(names) + 1:
        raise InputError(
            f"{source}: too few rows. {len(values)} are used, for a constant and {len(names)} "
            "exogenous regressors. Use a longer sample or fewer regressors."
        )
    if len(values) > len(names) + series.shape[1] + 1:
        names, values = [*names, *series.columns], np.hstack([values, series.to_numpy()])
    if found := _dependence(values):
        raise InputError(f"{source}: {_combination(names, *found)} {over}. Leave one of them out.")


def _check_magnitudes(frame: pd.DataFrame, source: str) -> None:
    for name, size in frame.abs().max().items():
        if size > LARGEST or 0 < size < 1 / LARGEST:
            raise InputError(f'{source}: "{name}" has values of size {size:.3g}. Rescale it.')


def _constant(values: Float[np.ndarray, "T n"]) -> Bool[np.ndarray, " n"]:
    return np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)


def _centred(values: Float[np.ndarray, "T n"]) -> Float[np.ndarray, "T n"]:
    return values - values.mean(axis=0)


def _dependence(values: Float[np.ndarray, "T n"]) -> tuple[int, list[int]] | None:
    """The first column that a constant and earlier columns reproduce, and those columns."""
    centred = _centred(values)
    spread = np.linalg.norm(centred, axis=0)
    r = np.asarray(np.linalg.qr(centred / spread, mode="r"))
    # Rounding is relative to a series' level. The cap spares one that barely moves around it.
    floor = np.minimum(TOLERANCE * np.linalg.norm(values, axis=0) / spread, 1e-6)
    dependent = np.flatnonzero(np.abs(np.diag(r)) < floor)
    if not len(dependent):
        return None
    column = int(dependent[0])
    weights = np.abs(np.linalg.solve(r[:column, :column], r[:column, column]))
    return column, np.flatnonzero(weights > 1e-5 * weights.max()).tolist()


def _combination(names: list[str], column: int, others: list[int]) -> str:
    listed = ", ".join(f'"{names[other]}"' for other in others[:12])
    more = f" and {len(others) - 12} more" if len(others) > 12 else ""
    return f'"{names[column]}" is exactly collinear with {listed}{more}'


FEWEST_PERIODS = 10


def check_instruments(frame: pd.DataFrame, used: Bool[np.ndarray, " rows"], start: str) -> None:
    """Refuse instruments that, taken together, say nothing over the rows of the likelihood."""
    seen, over = frame[used].dropna(), span(frame.index[used])
    names, several = quoted(frame.columns), frame.shape[1] > 1
    if len(seen) < (fewest := FEWEST_PERIODS + frame.shape[1] - 1):
        subject = (
            f"instruments {names} are observed together"
            if several
            else f"instrument {names} is observed"
        )
        raise InputError(
            f"{start}the {subject} in {counted(len(seen), 'period')} of the sample {over}, and at "
            f"least {fewest} are needed. Check the dates, or move the sample."
        )
    for name, values in seen.items():
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            where = "the others are observed too" if several else "it is observed"
            raise InputError(
                f'{start}the instrument "{name}" is constant in the sample {over}, wherever '
                f"{where}. It says nothing about any shock, so leave it out."
            )
        if not 1e-100 < np.abs(values).max() < 1e100:
            raise InputError(
                f'{start}the instrument "{name}" is too large or too small. Rescale it.'
            )
    if several and np.linalg.eigvalsh(np.corrcoef(seen.to_numpy().T))[0] < 1e-10:
        raise InputError(f"{start}the instruments {names} are exactly collinear. Leave one out.")
