"""The historical decomposition: the data, or their changes, split by what caused them."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.backend.lazy import xr
from jsvar.data.sample import Sample
from jsvar.dates.periods import as_text, locate, spell
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws, with_data
from jsvar.results.draws import OTHER_SHOCKS, Draws, Holder, Names, choose, distinct
from jsvar.results.units import Cumulate, cumulated
from jsvar.results.zeros import held_at_zero
from jsvar.support.errors import InputError, check_names, shown, warn, whole_number
from jsvar.support.jsonable import Section
from jsvar.var import decompositions as kernels
from jsvar.var import paths

Groups = Mapping[str, str | Sequence[str]] | None
Since: TypeAlias = str | int | pd.Period | datetime.date | None
Members = dict[str, list[int]]  # positions among the parts of a history without groups
NO_SHOCKS = ("initial conditions", "intercept")  # the parts between the shocks and the regressors
OPTIONS = ("variables", "change", "groups", "since", "cumulate")
MEANS_UP_TO = 0.05  # share of explosive draws
FAR, MANY = 10, 0.25  # times the range of the data, and the share of draws that spoils a median
_OUTER = 0.04  # the share that reaches the 90% band
SHORT = 100  # periods, in which a root of 1.01 takes nothing far


def history(
    self: Holder,
    *,
    variables: Names = None,
    change: int | None = None,
    groups: Groups = None,
    since: Since = None,
    cumulate: Cumulate = False,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The historical decomposition, whose parts add up to the data in each draw.

    They are the named shocks, "other shocks", "initial conditions", "intercept" and each
    exogenous regressor.

    Args:
        variables: One name or a list, in the order wanted. By default, all.
        change: Splits the change over so many periods, such as 4 for year on year.
        groups: Sums shocks, or other parts, as in {"real": ["supply", "demand"]}.
        since: A period such as "2020Q1". Only the shocks from then on count, so the other parts add
            up to the path that was expected before it, given the regressors.
        cumulate: True, or the variables in differences whose levels are meant, summed from the
            first date and before any change. It is off by default, whatever [output] says.
        quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.
        draws: True for every draw as a labelled DataArray, in place of the table.

    Returns:
        The columns `variable`, `part`, `date` and `used`, then `mean`, `sd` and the quantiles.

    Example:
        >>> result.history(variables="cpi", change=4, since="2019Q1")["part"].unique().tolist()[:3]
        ['supply', 'policy', 'other shocks']
    """
    analysis = history_of(self._draws, variables, change, groups, since, cumulate)
    answer = analysis.deliver(quantiles, draws)
    for warning in on_explosion(self._draws, variables, since):
        warn(warning)
    return answer


def stated_history(config: Section) -> dict[str, Any]:
    """The options of the run's [output], which the report and the workbook take."""
    return dict((config.get("output") or {}).get("history") or {})


def check_history(sample: Sample, shocks: Sequence[str], options: object, where: str) -> None:
    """Refuse such options before there are draws."""
    if not isinstance(options, Mapping):
        raise InputError(f"{where} must be a table like {{ change = 4 }}, not {shown(options)}.")
    check_names(options, OPTIONS, "key", where)
    choose(options.get("variables"), sample.variables, "variable", where)
    cumulated(sample.variables, options.get("cumulate", False), where)
    parts = [*shocks, *[OTHER_SHOCKS] * (len(shocks) < len(sample.variables))]
    grouped(parts, [*NO_SHOCKS, *sample.exogenous.columns], options.get("groups"), where)
    if (since := options.get("since")) is not None:
        first_row(sample, since, where)
    if (change := options.get("change")) is not None:
        _read_change(sample, change, since, where)


def _read_change(sample: Sample, change: int, since: Since, where: str) -> int:
    """Before `since`, the data are initial conditions, which a change may reach back into."""
    rows = len(sample.series) - 1 - (sample.lags if since is None else 0)
    return whole_number(change, f"{where}: change", 1, rows)


def grouped(
    shocks: Sequence[str], others: Sequence[str], groups: Groups, where: str
) -> tuple[Members, Members]:
    """What each part of shocks sums, and each other part: the groups, then what is in none."""
    count, names = len(shocks), distinct([*shocks, *others])
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(
            f"{where}: groups names lists of shocks, such as "
            f'{{"real": ["supply", "demand"]}}, not {shown(groups)}.'
        )
    found, owners = {}, dict[int, str]()
    for name, members in (groups or {}).items():
        place = f'{where}, group "{name}"'
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{place}: a group's name must be text.")
        if members is None or (isinstance(members, list | tuple) and not members):
            raise InputError(f"{place}: it has no shocks. List some, or remove it.")
        found[name] = choose(members, names, "shock", place)
        if min(found[name]) < count <= max(found[name]):
            raise InputError(
                f'{place}: "{names[max(found[name])]}" is no shock. Give it a group without shocks.'
            )
        for j in found[name]:
            if owners.setdefault(j, name) != name:
                raise InputError(
                    f'{place}: "{names[j]}" is in "{owners[j]}" too, so the parts would '
                    "not add up. List it once."
                )
    rest = {name: [j] for j, name in enumerate(names) if j not in owners}
    for name in found.keys() & rest.keys():
        raise InputError(f'{where}: group "{name}" has the name of a part outside it. Rename it.')
    parts = found | rest
    first = {name: own for name, own in parts.items() if own[0] < count}
    return first, {name: own for name, own in parts.items() if name not in first}


def first_row(sample: Sample, since: Since, where: str) -> int:
    index, since = sample.series.index, as_text(since)
    try:
        first = locate(index, since, edge=True)[0]
    except InputError as error:
        raise InputError(f"{where}, since: {error}") from None
    if not sample.lags <= first < len(index):
        raise InputError(
            f'{where}, since: "{since}" has no shocks. They run from '
            f'"{spell(index, sample.lags)}", after the initial lags, to "{spell(index, -1)}".'
        )
    return first


def _changes(
    levels: Iterable[Float[np.ndarray, "draw date v part"]],
    before: Float[np.ndarray, "draw earlier v part"],
    change: int,
) -> Iterator[Float[np.ndarray, "draw date v part"]]:
    """From blocks of dates. The first are left out if `before` doesn't reach back far enough."""
    for block in levels:
        joined = np.concatenate([before, block], axis=1)
        del block  # each of these takes tens of MiB
        before = joined[:, -change:].copy()
        if joined.shape[1] > change:
            yield joined[:, change:] - joined[:, :-change]
        del joined


def _idle(draws: Draws, periods: int) -> Bool[np.ndarray, "first n parts"]:
    """For the first periods, whether a shock can't have moved a variable yet."""
    if not held_at_zero(draws, 0).responses.any():
        periods = 1
    held = held_at_zero(draws, periods - 1).throughout(len(draws.shocks))
    return held[held.any(axis=(1, 2))]


def on_explosion(
    draws: Draws, variables: Names = None, since: Since = None, statistic: str = "mean"
) -> list[str]:
    """A warning if explosive draws make this statistic of the parts meaningless.

    The shocks' parts add up to the data less the path without shocks, which is compared with the
    range of the data in the last period. A few such draws swamp a mean, and many a median.
    """
    sample, n = draws.require_sample("history"), len(draws.variables)
    rows = choose(variables, draws.variables, "variable", "history")
    first = draws.lags if since is None else first_row(sample, since, "history")
    start = draws.data([first], "history").x[..., 0, 1 : 1 + n * draws.lags]
    each = [draws.coefficients, np.broadcast_to(start, (len(draws), n * draws.lags))]
    regressors, series = sample.exogenous.to_numpy(float)[first:], draws.typical_series("history")
    ends = over_draws(paths.without_shocks, each, [regressors], 2 * len(regressors) * n)[:, rows]
    data = series.to_numpy()[:, rows]
    sizes = np.nan_to_num(np.abs(ends - data[-1]), nan=np.inf, posinf=np.inf) / np.ptp(data, axis=0)
    shares, worst = (sizes > FAR).mean(axis=0), int(sizes.max(axis=0).argmax())
    with np.errstate(over="ignore"):
        swamped = np.square(sizes).mean(axis=0).max() > FAR**2
    if not (many := shares.max() > MANY) and not (swamped and statistic == "mean"):
        return []
    worst = int(shares.argmax()) if many else worst
    lost = "their means and s.d." + ", and the outer bands," * bool(shares[worst] > _OUTER)
    lost = "their means, medians and bands" if many else lost
    return [
        f"In {round(shares[worst] * len(draws)):,} of {len(draws):,} draws, explosive roots carry "
        f'the parts of "{draws.variables[rows[worst]]}" beyond {FAR} times the range of its data, '
        f"and up to {np.abs(ends[:, worst]).max():.2g}. They cancel, but {lost} mean nothing. "
        f"{'Start' if many else 'Use the medians, start'} the history later with since, or "
        "estimate the model with stable = true."
    ]


def history_of(
    draws: Draws,
    variables: Names = None,
    change: int | None = None,
    groups: Groups = None,
    since: Since = None,
    cumulate: Cumulate = False,
    where: str = "history",
    shocks_only: bool = False,
) -> Analysis:
    """(draw, date, variable, part), in blocks of dates that each continue the one before.

    With `shocks_only`, the sum of the shocks' parts takes the place of all the other parts.
    """
    sample = draws.require_sample(where)
    rows, n = choose(variables, draws.variables, "variable", where), len(draws.variables)
    first = draws.lags if since is None else first_row(sample, since, where)
    periods = np.arange(first, len(sample.series))
    (members, others), count = (
        grouped(draws.parts, [*NO_SHOCKS, *draws.exogenous], groups, where),
        len(draws.parts),
    )
    others = {"all shocks": [count]} if shocks_only else others
    parts = [*members.values(), *others.values()]
    summed = np.isin(rows, cumulated(draws.variables, cumulate, where))

    def levels() -> Iterator[np.ndarray]:
        recent = np.zeros((len(draws), n * draws.lags, sum(map(len, parts))))
        recent[..., count] = draws.data([first], where).x[..., 0, 1 : 1 + n * draws.lags]
        held, sums, named = _idle(draws, len(periods)), 0.0, len(draws.shocks)
        each = [draws.coefficients, draws.impact[..., :named]]
        each.append(over_draws(kernels.unmixing, [draws.impact], named=named))
        for run in blocks(
            len(periods), len(draws) * n * recent.shape[2] + draws.own_data_numbers()
        ):
            y, x, _ = draws.data(periods[run], where)
            recent, values = over_draws(kernels.historical_parts, *with_data([*each, recent], y, x))
            idle = held[run]
            values[:, : len(idle), :, :count][:, idle] = 0
            if rows != list(range(n)):
                values = values[:, :, rows]
            if shocks_only:
                values[..., -1] = np.einsum("...p->...", values[..., :-1])
            if groups:
                values = np.stack([values[..., own].sum(axis=3) for own in parts], axis=3)
            if summed.any():
                values[:, :, summed] = own_levels = sums + values[:, :, summed].cumsum(axis=1)
                sums = own_levels[:, -1:]
            yield values
            del values  # before the next block is made

    values, shown_from = levels(), first
    if change is not None:
        origin, change = first if since is None else 0, _read_change(sample, change, since, where)
        earlier = draws.data(range(max(first - change, origin), first), where).y[..., rows]
        later = earlier[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :] - earlier
        earlier = np.where(summed, -later, earlier)  # a level is 0 just before the first date
        before = np.zeros((len(draws), *earlier.shape[-2:], len(parts)))
        before[..., [count in own for own in parts].index(True)] = 0 if shocks_only else earlier
        values, shown_from = _changes(values, before, change), first + change - before.shape[1]
    labels = {
        "date": sample.series.index[shown_from:].rename(None),
        "variable": [draws.variables[i] for i in rows],
        "part": distinct([*members, *others]),
    }
    notes = {"used": ("date", sample.used[shown_from:])}
    return Analysis(where, len(draws), labels, "date", values, notes)


def typical_statistic(result: Holder, since: Since, where: str) -> str:
    """How to sum up the history. Over a long span, explosive draws can swamp a mean."""
    share, short = result.summary.get("explosive_share"), False
    if since is not None:
        sample = result._draws.require_sample(where)
        short = len(sample.series) - first_row(sample, since, where) <= SHORT
    return "mean" if short or (share is not None and share <= MEANS_UP_TO) else "median"
