"""Why a forecast moved between two vintages of the data (Banbura and Modugno 2014)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.backend.lazy import xr
from jsvar.data.regressors import future_regressors
from jsvar.data.sample import Sample
from jsvar.data.vintages import NewData, Vintage, read_vintage
from jsvar.dates.periods import following, label
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.analysis.forecasts.request import (
    Regressors,
    defaults_of,
    regressors_of,
    stated_steps,
    steps_of_scenarios,
)
from jsvar.results.analysis.forecasts.units import Asked, Change, Timeline, read_units, timeline
from jsvar.results.analysis.states import expected_scales
from jsvar.results.draws import Draws, Holder, Names, choose, distinct
from jsvar.results.units import Cumulate
from jsvar.support.errors import InputError, check_names, warn
from jsvar.var.decompositions import historical_parts, unmixing
from jsvar.var.responses import propagate

REVISIONS, REGRESSORS = "revisions", "regressors"


def news(
    self: Holder,
    data: NewData,
    steps: int | None = None,
    *,
    variables: Names = None,
    change: Change = None,
    by: str = "variable",
    annual: bool = False,
    quarterly: bool = False,
    cumulate: Cumulate | None = None,
    exogenous: Regressors = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """Why newer data move the forecast, at the same parameters.

    In each draw the parts add up to the new expectation less the old one. "revisions" is the
    effect of changes to figures that the result has. The other parts are those of new figures.

    Args:
        data: The newer vintage, which may be ragged. A DataFrame holds the model's variables. A
            file, or a list of them, is read as the config's [data] says, without its `end`.
        steps: The number of periods after the result's own sample, so the first are those newly
            observed. By default, as in `forecast`.
        variables: Those whose forecasts are split: one name or a list. By default, all.
        change: Splits the change over so many periods, as in `forecast`, with the same default.
        by: "variable" has a part for each series with new figures, and "shock" one for each shock.
        annual: True splits calendar-year means, as in `forecast`.
        quarterly: True splits quarterly figures, as in `forecast`.
        cumulate: The variables to sum into levels, as in `forecast`, with the same default.
        exogenous: The regressors' values that the old forecast took, if the model has any. The
            part "regressors" is the effect of those that turned out otherwise.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `variable`, `part` and `date`, then `mean`, `sd` and the quantiles.

    Example:
        >>> newer = frame.copy()
        >>> newer.loc[pd.Period("2020Q1"), ["rate", "oil"]] = 1.0, 0.0
        >>> result.news(newer, 1, variables="gdp")["part"].tolist()
        ['revisions', 'rate']
    """
    asked = Asked(variables, change, annual, quarterly, cumulate)
    found = news_of(self._draws, data, steps, asked, by, exogenous, "news")
    return found.analysis.deliver(quantiles, draws)


class News(NamedTuple):
    analysis: Analysis  # (draw, date, variable, part)
    periods: Timeline
    causes: range  # the parts that are series or shocks


class _Vintages(NamedTuple):
    """Both, on the rows of the result's sample and those after it. NaN is not published."""

    old: Float[np.ndarray, "rows n"]
    new: Float[np.ndarray, "rows n"]
    regressors: Float[np.ndarray, "3 rows e"]  # old, revised, and new
    start: int  # the first row that matters, which the lags' rows from it on are known from
    stop: int  # after the last figure

    @property
    def released(self) -> Bool[np.ndarray, "rows n"]:
        return np.isnan(self.old) & np.isfinite(self.new)


def _assumed(draws: Draws, vintage: Vintage, steps: int, exogenous: Regressors) -> pd.DataFrame:
    """The old forecast's regressors. Where it had none, as beyond its steps, they are the new."""
    sample, names = (
        vintage.sample,
        vintage.sample.exogenous.columns[: vintage.sample.own_regressors],
    )
    later = pd.DataFrame(vintage.regressors[len(sample.series) :], columns=names)
    later = later.reindex(range(max(steps, len(later))))
    if exogenous is not None or "exogenous" in defaults_of(draws.config):
        later.iloc[:steps] = regressors_of(sample, draws.config, steps, exogenous)[names].to_numpy()
    for step, column in np.argwhere(later.isna().to_numpy())[:1]:
        date = label(following(sample.series.index, len(later)), step)
        raise InputError(
            f'news needs the regressor "{names[column]}" in {date}. Give it in the newer data, or '
            f"give exogenous for {len(later)} steps."
        )
    return future_regressors(sample, len(later), later if len(names) else None)


def _vintages(
    draws: Draws, vintage: Vintage, steps: int, exogenous: Regressors, first: int
) -> _Vintages:
    sample, latest = vintage.sample, vintage.regressors
    origin, stop, own = len(sample.series), len(vintage.series), sample.own_regressors
    ahead = len(assumed := _assumed(draws, vintage, steps, exogenous))
    regressors = np.tile(np.vstack([sample.exogenous.to_numpy(float), assumed]), (3, 1, 1))
    regressors[1:, :origin, :own] = latest[:origin]
    regressors[2, :stop, :own] = np.where(np.isnan(latest), regressors[2, :stop, :own], latest)
    old, new = (
        np.pad(each, ((0, origin + ahead - len(each)), (0, 0)), constant_values=np.nan)
        for each in (sample.series.to_numpy(), vintage.series)
    )
    # Given so many complete rows on end, earlier ones say nothing of the later.
    released = np.flatnonzero((np.isnan(old) & np.isfinite(new)).any(axis=1))
    start = max(min(first, origin - sample.lags, *released[:1]), 0)
    while start and sample.unknown[start : start + sample.lags].any():
        start -= 1
    return _Vintages(old, new, regressors, start, stop)


def _continued(
    coefficients: Float[np.ndarray, "d k n"],
    paths: Float[np.ndarray, "d known part n"],
    regressors: Float[np.ndarray, "part steps 1+e"],
    lags: int,
) -> Float[np.ndarray, "d known+steps part n"]:
    """Without further shocks. The regressors come after the intercept's weight."""
    rows = np.delete(coefficients, np.s_[1 : 1 + lags * paths.shape[3]], axis=1)
    recent = paths[:, ::-1][:, :lags].swapaxes(1, 2).reshape(*paths.shape[::2], -1)
    later = propagate(coefficients, recent, regressors.swapaxes(0, 1) @ rows[:, None], lags)[1]
    return np.concatenate([paths, later], axis=1)


def _by_shock(
    draws: Draws, rows: slice, moves: Float[np.ndarray, "d row n"]
) -> Float[np.ndarray, "d row part n"]:
    """The historical decomposition of a change in the expected path, whose shocks are E[e | v].

    Its last part is that of the initial lags' unknown cells.
    """
    (count, length, n), lags = moves.shape, draws.lags
    earlier = np.arange(lags, length)[:, None] - np.arange(1, lags + 1)
    x = np.pad(moves[:, earlier].reshape(count, length - lags, -1), ((0, 0), (0, 0), (1, 0)))
    parts = np.zeros((count, lags, len(draws.parts) + 1, n))
    parts[:, :, -1] = moves[:, :lags]
    recent, named = parts[:, ::-1].mT.reshape(count, n * lags, -1), len(draws.shocks)
    each = [draws.coefficients[rows, : 1 + n * lags], draws.impact[rows, :, :named]]
    each += [over_draws(unmixing, [draws.impact[rows]], named=named), recent, moves[:, lags:], x]
    return np.hstack([parts, over_draws(historical_parts, each)[1].mT])


def _moves(draws: Draws, both: _Vintages, by: str) -> Iterator[Float[np.ndarray, "d row part n"]]:
    """For blocks of draws, the effects from row `start` on: of the revisions, of the regressors,
    and of each released series or each shock.

    The expectation is linear in the figures. So the surprises' effect is the expectation of a
    system without intercept whose only figures other than 0 are those surprises.
    """
    from jsvar.results.analysis.forecasts.smoothing import Smoother, figures_of

    sample, lags = draws.require_sample("news"), draws.lags
    old, new, regressors, start, stop = both
    origin, n, released = len(sample.series), old.shape[1], both.released[start:stop]
    series, settings = np.flatnonzero(released.any(axis=0)), draws.config.get("model") or {}
    before, after = (
        Smoother.of(sample, settings, each, start) for each in (old[:origin], new[:stop])
    )
    scales = expected_scales(draws, stop - origin)[:, start:]
    inputs = np.pad(regressors[:, start:], ((0, 0), (0, 0), (1, 0)), constant_values=1)
    figures = np.nan_to_num(np.stack([old, new, new], axis=1)[start:origin])
    masks = released[:, None] & (np.arange(n) == series[:, None] if by == "variable" else True)
    for rows in blocks(len(draws), 8 * (len(old) - start) * n * (n + lags)):
        coefficients, impact = draws.coefficients[rows], draws.impact[rows]
        known = np.broadcast_to(figures, (len(impact), *figures.shape))
        expected = before.means(coefficients, impact, scales[rows], known, inputs)
        expected = _continued(coefficients, expected, inputs[:, origin - start :], lags)
        if not masks.size:
            yield np.diff(expected, axis=2)
            continue
        surprises = new[start:stop] - figures_of(sample, expected[:, : stop - start, 2])
        known, none = np.where(masks, surprises[:, :, None], 0), np.zeros((masks.shape[1], 1, 1))
        moves = after.means(coefficients, impact, scales[rows], known, none * inputs[0])
        moves = _continued(coefficients, moves, none * inputs[0, stop - start :], lags)
        moves = moves if by == "variable" else _by_shock(draws, rows, moves[:, :, 0])
        yield np.concatenate([np.diff(expected, axis=2), moves], axis=2)


def _parts(draws: Draws, sample: Sample, both: _Vintages, by: str) -> list[str | None]:
    """The names of `_moves`' parts, and None for one that must be zero."""
    causes: list[str | None] = [
        draws.variables[i] for i in np.flatnonzero(both.released.any(axis=0))
    ]
    if by == "shock":
        unknown = not both.start and sample.unknown[: sample.lags].any()
        causes = [*draws.parts, "initial conditions" if unknown else None]
    return [REVISIONS, REGRESSORS if np.ptp(both.regressors[1:], axis=0).any() else None, *causes]


def news_of(
    draws: Draws,
    data: NewData,
    steps: int | None,
    asked: Asked,
    by: str,
    exogenous: Regressors,
    where: str,
) -> News:
    sample, config = draws.require_sample(where), draws.config
    check_names([by], ["variable", "shock"], "by", where)
    columns = choose(asked.variables, draws.variables, "variable", where)
    steps = stated_steps(sample, config, steps, exogenous, where)
    steps = steps or steps_of_scenarios(sample, draws.shocks, config, where)
    units = read_units(sample, defaults_of(config), asked, where)
    periods = timeline(sample, units, steps, 0, where)
    vintage = read_vintage(sample, config.get("data") or {}, data, where)
    both = _vintages(draws, vintage, steps, exogenous, periods.first)
    for warning in [*vintage.warnings, *periods.warnings(columns)]:
        warn(warning)
    names = _parts(draws, sample, both, by)
    shown, lead = [j for j, name in enumerate(names) if name], periods.first - both.start
    values, before = [], [(0, 0), (max(-lead, 0), 0), (0, 0), (0, 0)]
    for moves in _moves(draws, both, by):
        moves = np.pad(moves[:, max(lead, 0) :, shown], before)
        values.append(np.stack([periods.of(moves[..., i], i) for i in columns], axis=2))
    labels = {
        "date": periods.dates,
        "variable": [draws.variables[i] for i in columns],
        "part": distinct(filter(None, names)),
    }
    analysis = Analysis(where, len(draws), labels, "date", [np.concatenate(values)])
    first = 1 + bool(names[1])
    count = len(draws.shocks) if by == "shock" else len(shown) - first
    return News(analysis, periods, range(first, first + count))
