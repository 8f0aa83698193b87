"""Several results' responses side by side: their shifts, and the findings that don't survive."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.dates.periods import frequency
from jsvar.results.analysis.answers import QUANTILES, quantile_names
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Draws, Names, choose
from jsvar.results.units import (
    AS_RUN,
    ZERO,
    Cumulate,
    Scale,
    cumulated,
    has_heavy_tails,
    sizes,
    spread,
    summed_among,
    with_defaults,
)
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number
from jsvar.support.wording import quoted

CLEAR = 0.84  # of the draws share a sign, where the 68% band excludes zero
BEYOND_CHANCE = 3.5  # Monte Carlo errors, by which that share must fall
OTHER_UNITS = " (other units)"  # after the name of a line or a row

Horizons = int | Iterable[int] | None
Runs = Mapping[str, Draws]  # the baseline first


class Cells(NamedTuple):
    """The responses that are compared, and their units. A result may lack some of them."""

    shocks: list[str]
    variables: list[str]
    horizon: int
    cumulate: Cumulate = AS_RUN
    scale: Scale = None

    def within(self, draws: Draws) -> Cells:
        """Those that these draws have."""
        shocks = [name for name in self.shocks if name in draws.shocks]
        variables = [name for name in self.variables if name in draws.variables]
        cumulate, scale = self.cumulate, self.scale
        if isinstance(cumulate, list):
            cumulate = [name for name in cumulate if name in variables]
        if scale:
            scale = {name: each for name, each in scale.items() if name in shocks}
        return Cells(shocks, variables, self.horizon, cumulate, scale)

    def filled(
        self, own: Cells, values: Float[np.ndarray, "k horizon _ _"]
    ) -> Float[np.ndarray, "k horizon variable shock"]:
        """From the figures of some of the cells, with NaN for the others."""
        whole = np.full((*values.shape[:2], len(self.variables), len(self.shocks)), np.nan)
        rows = np.array([*map(self.variables.index, own.variables)], int)
        whole[:, :, rows[:, None], [*map(self.shocks.index, own.shocks)]] = values
        return whole

    def statistics(
        self, draws: Draws, levels: Sequence[float], where: str
    ) -> dict[str, Float[np.ndarray, "horizon variable shock"]]:
        """As an `Analysis` gives them. Those of a run's own table are worked out once."""
        own, names = self.within(draws), ["mean", "sd", *quantile_names(levels, where)]
        as_run = own.cumulate is AS_RUN and own.scale is None and own.horizon <= draws.horizon
        if not (own.shocks and own.variables):
            values = np.zeros((len(names), self.horizon + 1, len(own.variables), len(own.shocks)))
        elif as_run and {*names[2:]} <= {*quantile_names(QUANTILES, where)}:
            if "statistics" not in draws.derived:
                draws.derived["statistics"] = responses_of(draws).statistics()
            values = np.stack([draws.derived["statistics"][name] for name in names])
            values = values[:, : own.horizon + 1, [*map(draws.variables.index, own.variables)]]
            values = values[..., [*map(draws.shocks.index, own.shocks)]]
        else:
            values = np.stack([*responses_of(draws, *own, where).statistics(levels).values()])
        return dict(zip(names, self.filled(own, values), strict=True))

    def quantiles(
        self, draws: Draws, levels: Sequence[float], where: str
    ) -> Float[np.ndarray, "level horizon variable shock"]:
        return np.stack([*self.statistics(draws, levels, where).values()][2:])

    def signs(self, draws: Draws) -> Float[np.ndarray, "2 horizon variable shock"]:
        """The shares of the draws that are above zero, and below it."""
        own = self.within(draws)
        blocks = responses_of(draws, *own).blocks if own.shocks and own.variables else []
        shares = [np.mean([each > 0, each < 0], axis=1) for each in blocks]
        none = np.zeros((2, self.horizon + 1, len(own.variables), len(own.shocks) * (not shares)))
        return self.filled(own, np.concatenate([none, *shares], axis=3))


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


class Unlike(NamedTuple):
    """Responses of a variant that are in other units than the baseline's."""

    shocks: Sequence[str]
    variables: Sequence[str]
    reason: str


def _same_series(baseline: Draws, other: Draws, name: str) -> bool:
    """Another form of a series, such as its growth rate, may well be cumulated to match."""
    if baseline.sample is None or other.sample is None:
        return False
    ours, theirs = baseline.sample.series[name], other.sample.series[name]
    if ours.index.dtype != theirs.index.dtype:
        return False
    both = pd.concat([ours, theirs], axis=1).dropna().to_numpy()
    return len(both) > 0 and np.allclose(*both.T)


def unlike(
    baseline: Draws, other: Draws, cumulate: Cumulate = AS_RUN, scale: Scale = None
) -> list[Unlike]:
    """Options that are given hold for both."""
    shocks = [name for name in baseline.shocks if name in other.shocks]
    variables = [name for name in baseline.variables if name in other.variables]
    words = [frequency(each.sample.series.index) for each in (baseline, other) if each.sample]
    if len({*words} - {"undated"}) > 1:
        reason = f"its data are {words[1]}, and the baseline's {words[0]}"
        return [Unlike(shocks, variables, reason)] * bool(shocks and variables)
    ours, theirs = (with_defaults(each, scale=scale)[1] for each in (baseline, other))

    def differs(shock: str) -> bool:
        """A variant that lacks the baseline's variable may scale by the one in its place."""
        (name, size), own = ours.get(shock, ("", 0)), theirs.get(shock, ("", 0))
        return size != own[1] or (name != own[0] and name in variables)

    sums = [{*summed_among(each, variables, cumulate)} for each in (baseline, other)]
    summed = [v for v in variables if v in sums[0] ^ sums[1] and _same_series(baseline, other, v)]
    found = [
        Unlike([*filter(differs, shocks)], variables, "[output] scale differs"),
        Unlike(shocks, summed, "only one of them cumulates that series"),
    ]
    return [each for each in found if each.shocks and each.variables]


def apart(baseline: Draws, other: Draws, cells: Cells) -> Bool[np.ndarray, "variable shock"]:
    """Whether each of the cells is in other units."""
    found = np.zeros((len(cells.variables), len(cells.shocks)), bool)
    for shocks, variables, _ in unlike(baseline, other, cells.cumulate, cells.scale):
        found |= np.outer(np.isin(cells.variables, variables), np.isin(cells.shocks, shocks))
    return found


def on_variants(runs: Runs) -> list[str]:
    """For responses that can't be compared, and for changes that were probably not meant."""
    (_, baseline), *others = runs.items()
    warnings = []
    for name, draws in others:
        warnings += [
            f'Under "{name}", the responses of {quoted(variables, 3)} to {quoted(shocks, 3)} are '
            f"in other units than the baseline's, since {reason}. So they get no shift and no "
            "findings, and can't be read against its bands."
            for shocks, variables, reason in unlike(baseline, draws)
        ]
        kept = [shock for shock in baseline.shocks if shock in draws.shocks]
        warnings += [
            f'"{name}" adds the shock "{new}", and leaves "{old}" as it is. If it was meant to '
            "change that one, correct the spelling."
            for new in draws.shocks
            for old in difflib.get_close_matches(new, kept, 1, 0.8)
            if new not in baseline.shocks and old not in new and new[:-1] != old[:-1]
        ]
        if len(draws.variables) == 1 < len(baseline.variables):
            warnings.append(
                f'"{name}" is a model of "{draws.variables[0]}" alone. A variant\'s data.variables '
                "replaces the baseline's whole table, so list the other variables too."
            )
    return warnings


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
    for name, draws in runs.items():
        cells = Cells(
            [*draws.shocks] if shocks is None else asked.shocks,
            [*draws.variables] if variables is None else asked.variables,
            last if wanted else draws.horizon,
        ).within(draws)
        if not (cells.shocks and cells.variables):
            continue
        median = cells.quantiles(draws, [0.5], where)[0]
        _, sd, *band = cells.statistics(baseline, [0.16, 0.5, 0.84], where).values()
        heavy = np.array([has_heavy_tails(baseline, shock) for shock in cells.shocks])
        with np.errstate(all="ignore"):
            same = np.abs(gap := median - band[1]) <= ZERO * np.abs(median)
            shift = np.where(same, 0, gap / spread(sd, np.array(band), heavy))
        shift[:, apart(baseline, draws, cells)] = np.nan
        columns = cells.statistics(draws, quantiles, where) | {"shift": shift}
        steps = wanted or range(cells.horizon + 1)
        labels = [name], cells.shocks, cells.variables, steps
        index = pd.MultiIndex.from_product(
            labels, names=["variant", "shock", "variable", "horizon"]
        )
        figures = {key: values[steps].T.ravel() for key, values in columns.items()}
        parts.append(pd.DataFrame(figures, index).reset_index())
    if not parts:
        raise InputError(f"{where}: no result has both one of these shocks and these variables.")
    return pd.concat(parts, ignore_index=True)


class Change(NamedTuple):
    """A finding that only the baseline has, or only a variant."""

    variant: str
    shock: str
    variable: str
    before: Int[np.ndarray, " horizon"]  # 1 or -1 where the 68% band excludes zero, and else 0
    after: Int[np.ndarray, " horizon"]
    reversed: Bool[np.ndarray, " horizon"]  # the median is on the other side
    lost: Bool[np.ndarray, " horizon"]  # the band no longer excludes zero on that side
    gained: Bool[np.ndarray, " horizon"]  # it does so on a side on which the baseline's never does

    @property
    def kind(self) -> str:
        if self.reversed.any():
            return "sign"
        if not self.lost.any():
            return "new"
        return "part" if (self.before * self.after > 0).any() else "whole"


def changes_in(runs: Runs, ess: Mapping[str, float]) -> list[Change]:
    """A sign is clear if 84% of the draws have it. It is lost or gained if that share crosses 84%,
    by more than chance would move it. Draws of the prior have no findings."""
    (first, baseline), *others = runs.items()
    cells, changes = cells_of(runs, None, None, baseline.horizon, "report"), []
    ours = cells.signs(baseline)
    clear = ours >= CLEAR
    for name, draws in others:
        if draws.prior_only != baseline.prior_only:
            continue
        theirs = cells.signs(draws)
        theirs[:, :, apart(baseline, draws, cells)] = np.nan
        error = np.sqrt(ours * (1 - ours) / ess[first] + theirs * (1 - theirs) / ess[name])
        lost = clear & (theirs < CLEAR) & (ours - theirs > BEYOND_CHANCE * error)
        gained = (theirs >= CLEAR) & (theirs - ours > BEYOND_CHANCE * error)
        gained = (gained & ~clear.any(axis=1, keepdims=True)).any(axis=0)
        turned, lost = (lost & (theirs[::-1] > 0.5)).any(axis=0), lost.any(axis=0)
        signs = [1 * each[0] - each[1] for each in (clear, theirs >= CLEAR)]
        changes += [
            Change(
                name,
                cells.shocks[j],
                cells.variables[i],
                *(x[:, i, j] for x in (*signs, turned, lost, gained)),
            )
            for j, i in np.argwhere((lost | gained).any(axis=0).T)
        ]
    return changes
