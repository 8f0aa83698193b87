"""Several results' responses side by side: their shifts, and the findings that don't survive."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.dates.periods import frequency
from jsvar.results.analysis.answers import QUANTILES, Analysis
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Draws, Names, choose
from jsvar.results.units import AS_RUN, Cumulate, Scale, cumulated, sizes, with_defaults
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number
from jsvar.support.wording import quoted

CLEAR = 0.84  # of the draws share a sign, where the 68% band excludes zero
BEYOND_CHANCE = 3.5  # Monte Carlo errors, by which that share must fall

Horizons = int | Iterable[int] | None
Runs = Mapping[str, Draws]  # the baseline first


class Cells(NamedTuple):
    """The responses that are compared, and their units. A result may lack some of them."""

    shocks: list[str]
    variables: list[str]
    horizon: int
    cumulate: Cumulate = AS_RUN
    scale: Scale = None

    def analysis(self, draws: Draws, where: str) -> Analysis | None:
        """Of those that these draws have, if any."""
        shocks = [name for name in self.shocks if name in draws.shocks]
        variables = [name for name in self.variables if name in draws.variables]
        cumulate, scale = self.cumulate, self.scale
        if isinstance(cumulate, list):
            cumulate = [name for name in cumulate if name in variables]
        if scale:
            scale = {name: each for name, each in scale.items() if name in shocks}
        if not shocks or not variables:
            return None
        return responses_of(draws, shocks, variables, self.horizon, cumulate, scale, where)

    def of(
        self, draws: Draws, count: int, statistic: Callable[[Analysis], np.ndarray], where: str
    ) -> Float[np.ndarray, "count horizon variable shock"]:
        """So many figures for each cell, which are NaN where these draws lack it."""
        values = np.full((count, self.horizon + 1, len(self.variables), len(self.shocks)), np.nan)
        if analysis := self.analysis(draws, where):
            rows = [*map(self.variables.index, analysis.labels["variable"])]
            columns = [*map(self.shocks.index, analysis.labels["shock"])]
            values[:, :, np.array(rows)[:, None], columns] = statistic(analysis)
        return values

    def quantiles(
        self, draws: Draws, levels: Sequence[float], where: str
    ) -> Float[np.ndarray, "level horizon variable shock"]:
        def statistic(analysis: Analysis) -> np.ndarray:
            return np.stack([*analysis.statistics(levels).values()][2:])

        return self.of(draws, len(levels), statistic, where)


def cells_of(
    runs: Runs,
    shocks: Names,
    variables: Names,
    horizon: int,
    where: str,
    cumulate: Cumulate = AS_RUN,
    scale: Scale = None,
) -> Cells:
    """By default the baseline's. A name may be that of any result."""
    baseline, chosen, every = next(iter(runs.values())), [], []
    for kind, given in {"shock": shocks, "variable": variables}.items():
        known = [*dict.fromkeys(name for d in runs.values() for name in getattr(d, f"{kind}s"))]
        given = getattr(baseline, f"{kind}s") if given is None else given
        chosen.append([known[i] for i in choose(given, known, kind, where)])
        every.append(known)
    if cumulate is not AS_RUN:
        cumulate = [every[1][i] for i in cumulated(every[1], cumulate, where)]
    sizes(every[1], every[0], scale, where)
    return Cells(chosen[0], chosen[1], horizon, cumulate, scale)


def read_horizons(horizons: Horizons, where: str) -> list[int]:
    listed = list(horizons) if isinstance(horizons, Iterable) else [horizons]
    if not listed:
        raise InputError(f"{where}: the list of horizons is empty. Leave it out, or name some.")
    name = f"{where}: each of horizons"
    return [*dict.fromkeys(whole_number(each, name, 0, limits.HORIZON) for each in listed)]


def unlike(baseline: Draws, other: Draws) -> dict[str, str]:
    """The shocks of both whose responses are in other units, each with the reason."""
    common = [name for name in baseline.shocks if name in other.shocks]
    if baseline.sample is not None and other.sample is not None:
        words = [frequency(each.sample.series.index) for each in (baseline, other) if each.sample]
        if words[0] != words[1] and "undated" not in words:
            return dict.fromkeys(common, f"its data are {words[1]}, and the baseline's {words[0]}")
    ours, theirs = ({k: v[1] for k, v in with_defaults(d)[1].items()} for d in (baseline, other))
    reason = "its [output] scale gives them another size"
    return {name: reason for name in common if ours.get(name) != theirs.get(name)}


def on_units(runs: Runs) -> list[str]:
    baseline = next(iter(runs.values()))
    return [
        f'Under "{name}", the responses to {quoted(shocks)} are in other units than the '
        f"baseline's: {next(iter(shocks.values()))}. So they get no shift, and their lines and "
        "rows can't be read against its bands."
        for name, draws in runs.items()
        if (shocks := unlike(baseline, draws))
    ]


def table_of(
    runs: Runs,
    shocks: Names = None,
    variables: Names = None,
    horizons: Horizons = None,
    quantiles: Sequence[float] = QUANTILES,
) -> pd.DataFrame:
    """Each result's table of responses. By default, all that it has."""
    where, baseline, parts = "table", next(iter(runs.values())), []
    wanted = None if horizons is None else read_horizons(horizons, where)
    last = max(wanted or [each.horizon for each in runs.values()])
    asked = cells_of(runs, shocks, variables, last, where)

    def centre(analysis: Analysis) -> np.ndarray:
        found = analysis.statistics([0.5])
        return np.stack([found["q50"], found["sd"]])

    for name, draws in runs.items():
        cells = Cells(
            [*draws.shocks] if shocks is None else asked.shocks,
            [*draws.variables] if variables is None else asked.variables,
            last if wanted else draws.horizon,
        )
        if not (analysis := cells.analysis(draws, where)):
            continue
        cells = Cells(analysis.labels["shock"], analysis.labels["variable"], cells.horizon)
        (median, _), (before, sd) = (cells.of(each, 2, centre, where) for each in (draws, baseline))
        with np.errstate(all="ignore"):
            shift = np.where(median == before, 0, (median - before) / np.where(sd > 0, sd, np.nan))
        shift[..., np.isin(cells.shocks, [*unlike(baseline, draws)])] = np.nan
        table = analysis.table(quantiles).assign(shift=shift.T.ravel())
        table.insert(0, "variant", name)
        parts.append(table[table["horizon"].isin(wanted)] if wanted else table)
    if not parts:
        raise InputError(f"{where}: no result has both one of these shocks and these variables.")
    return pd.concat(parts, ignore_index=True)


class Change(NamedTuple):
    """A finding of the baseline's that a variant doesn't share."""

    variant: str
    shock: str
    variable: str
    before: Int[np.ndarray, " horizon"]  # 1 or -1 where the 68% band excludes zero, and else 0
    after: Int[np.ndarray, " horizon"]
    reversed: Bool[np.ndarray, " horizon"]  # the median is on the other side
    lost: Bool[np.ndarray, " horizon"]  # the band no longer excludes zero on that side

    @property
    def kind(self) -> str:
        if self.reversed.any():
            return "sign"
        return "part" if (self.before * self.after > 0).any() else "whole"


def changes_in(runs: Runs, ess: Mapping[str, float]) -> list[Change]:
    """A sign is clear if 84% of the draws have it. It is lost if that share falls below 84%, and by
    more than chance would move it. Draws of the prior have no findings."""
    (first, baseline), *others = runs.items()
    cells, changes = cells_of(runs, None, None, baseline.horizon, "report"), []

    def shares(analysis: Analysis) -> np.ndarray:
        blocks = [[(b > 0).mean(axis=0), (b < 0).mean(axis=0)] for b in analysis.blocks]
        return np.concatenate(blocks, axis=3)

    ours = cells.of(baseline, 2, shares, "report")
    clear = ours >= CLEAR
    for name, draws in others:
        if draws.prior_only != baseline.prior_only:
            continue
        theirs = cells.of(draws, 2, shares, "report")
        theirs[..., np.isin(cells.shocks, [*unlike(baseline, draws)])] = np.nan
        error = np.sqrt(ours * (1 - ours) / ess[first] + theirs * (1 - theirs) / ess[name])
        lost = clear & (theirs < CLEAR) & (ours - theirs > BEYOND_CHANCE * error)
        turned, lost = (lost & (theirs[::-1] > 0.5)).any(axis=0), lost.any(axis=0)
        signs = [1 * each[0] - each[1] for each in (clear, theirs >= CLEAR)]
        changes += [
            Change(
                name,
                cells.shocks[j],
                cells.variables[i],
                *(x[:, i, j] for x in (*signs, turned, lost)),
            )
            for j, i in np.argwhere(lost.any(axis=0).T)
        ]
    return changes
