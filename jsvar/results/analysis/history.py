"""The historical decomposition: the data, or their changes, split by what caused them."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.data.dates.periods import locate, spell
from jsvar.data.sample import Sample
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.draws import Draws, Holder, Names, choose, distinct
from jsvar.support.errors import InputError, shown, whole_number
from jsvar.support.lazy import xr
from jsvar.var import decompositions as kernels

Groups = Mapping[str, str | Sequence[str]] | None
Members = dict[str, list[int]]  # positions among the parts of a history without groups


def history(
    self: Holder,
    *,
    variables: Names = None,
    change: int | None = None,
    groups: Groups = None,
    since: Any = None,
    quantiles: Sequence[float] = QUANTILES,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The historical decomposition, whose parts add up to the data in each draw.

    They are the named shocks, "other shocks", "initial conditions", "intercept" and each
    exogenous regressor. `change=4` splits the change over four periods instead.
    `groups={"real": ["supply", "demand"]}` sums shocks, or other parts. `since="2020Q1"` counts
    only the shocks from that period on, so that the other parts add up to the path that was
    expected before it, given the regressors.
    """
    return history_of(self._draws, variables, change, groups, since).deliver(quantiles, draws)


def grouped(draws: Draws, groups: Groups, where: str) -> tuple[Members, Members]:
    """What each part of shocks sums, and each other part: the groups, then what is in none."""
    count = len(draws.parts)
    names = distinct([*draws.parts, "initial conditions", "intercept", *draws.exogenous])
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
    shocks = {name: own for name, own in parts.items() if own[0] < count}
    return shocks, {name: own for name, own in parts.items() if name not in shocks}


def first_row(sample: Sample, since: Any, where: str) -> int:
    index = sample.series.index
    if isinstance(since, pd.Period):
        since = str(since).rpartition("/")[2]
    elif isinstance(since, datetime.date):
        since = since.isoformat()[:10]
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
        before = joined[:, -change:].copy()
        if joined.shape[1] > change:
            yield joined[:, change:] - joined[:, :-change]


def history_of(
    draws: Draws,
    variables: Names = None,
    change: int | None = None,
    groups: Groups = None,
    since: Any = None,
    where: str = "history",
    shocks_only: bool = False,
) -> Analysis:
    """(draw, date, variable, part), in blocks of dates that each continue the one before.

    With `shocks_only`, the sum of the shocks' parts takes the place of all the other parts.
    """
    sample = draws.require_sample(where)
    rows, n = choose(variables, draws.variables, "variable", where), len(draws.variables)
    first = draws.lags if since is None else first_row(sample, since, where)
    data, x = sample.series.to_numpy(), sample.regressors()[first - draws.lags :]
    (members, others), count = grouped(draws, groups, where), len(draws.parts)
    others = {"all shocks": [count]} if shocks_only else others
    parts = [*members.values(), *others.values()]

    def levels() -> Iterator[np.ndarray]:
        start = np.zeros((sum(map(len, parts)), n * draws.lags))
        start[count] = x[0, 1 : 1 + n * draws.lags]
        recent = np.broadcast_to(start, (len(draws), *start.shape))
        for run in blocks(len(x), len(draws) * n * len(start)):
            recent, values = over_draws(
                kernels.historical_parts,
                [draws.coefficients, draws.impact, recent],
                [data[first:][run], x[run]],
                named=len(draws.shocks),
            )
            if rows != list(range(n)):
                values = values[..., rows]
            if shocks_only:
                values[:, :, -1] = values[:, :, :-1].sum(axis=2)
            if groups:
                values = np.stack([values[:, :, own].sum(axis=2) for own in parts], axis=2)
            yield values.swapaxes(2, 3)

    values, shown_from = levels(), first
    if change is not None:
        origin = first if since is None else 0  # before `since`, the data are initial conditions
        change = whole_number(change, f"{where}: change", 1, len(data) - 1 - origin)
        earlier = data[max(first - change, origin) : first, rows]
        before = np.zeros((len(draws), *earlier.shape, len(parts)))
        before[..., [count in own for own in parts].index(True)] = 0 if shocks_only else earlier
        values, shown_from = _changes(values, before, change), first + change - len(earlier)
    labels = {
        "date": sample.series.index[shown_from:].rename(None),
        "variable": [draws.variables[i] for i in rows],
        "part": distinct([*members, *others]),
    }
    notes = {"used": ("date", sample.used[shown_from:])}
    return Analysis(where, len(draws), labels, "date", values, notes)
