"""A scenario: its conditions, the shocks that meet them, and the draws that it favours."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.data import future_regressors
from jsvar.data.sample import Sample
from jsvar.dates.periods import label
from jsvar.results.analysis.answers import summarise
from jsvar.results.analysis.batches import over_draws
from jsvar.results.analysis.conditions import Conditions, read_conditions
from jsvar.results.analysis.states import future_scales
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.support import limits
from jsvar.support.errors import InputError, flag, warn, whole_number
from jsvar.var import paths

SMALLEST_PIVOT = 1e-11  # below it, the driving shocks' effect is rounding
MISS = 1e-6  # of a residual s.d.: how far rounding may take a path from its condition
SYSTEM_NUMBERS = 2**26  # conditions times shocks over time, for one draw
EXAMINED = 250  # draws, that judge whether a scenario is plausible
FEW_LEFT = 0.1  # of the effective size


class Solved(NamedTuple):
    """For the draws in which the conditions can be met."""

    paths: Float[np.ndarray, "draw steps n"]
    sizes: Float[np.ndarray, "draw 2"]  # the length of the shocks up to the last, and the largest
    kept: Int[np.ndarray, " draw"] | None  # which of the result's draws these are, if not all


class Scenario(NamedTuple):
    """All that a forecast takes, read and checked."""

    draws: Draws
    where: str
    seed: int
    dates: pd.Index
    recent: Float[np.ndarray, "draw n*lags"]  # the latest data
    given: list[np.ndarray]  # the future regressors and s_t, for each draw
    targets: Float[np.ndarray, "steps n"]  # NaN where free
    free: Bool[np.ndarray, " n"]
    picked: Int[np.ndarray, " draw"] | None = None  # by reweighting
    ess: float | None = None

    @property
    def conditions(self) -> list[np.ndarray]:
        """Their values, steps and variables."""
        when, which = np.nonzero(~np.isnan(self.targets))
        return [self.targets[when, which], when, which]

    def _over_draws(
        self, kernel: Callable[..., Any], each: list[np.ndarray], *more: np.ndarray
    ) -> Any:
        n, when = len(self.free), self.conditions[1]
        shared, reach = [*self.conditions, *more], int(when.max()) + 1
        return over_draws(kernel, each, shared, (len(when) + n) * reach * n, reach=reach)

    def _each(self, rows: slice | Int[np.ndarray, " d"], shocks: np.ndarray) -> list[np.ndarray]:
        own = [self.recent[rows], *(each[rows] for each in self.given)]
        return [self.draws.coefficients[rows], self.draws.impact[rows], shocks, *own]

    def unconditional(self, shocks: Float[np.ndarray, "draw steps n"]) -> np.ndarray:
        """Each draw's path under these shocks alone."""
        rows = slice(None) if self.picked is None else self.picked
        return over_draws(paths.forecast, self._each(rows, shocks))

    def largest_mean_shock(self, plain: Float[np.ndarray, "draw steps n"]) -> float:
        """In the median draw, the largest shock that takes the `plain` forecast to the conditions.

        The move is from the middle fifth of its fan, which leaves out the error of a median. No
        random shock has to be undone, and no draw's own distance from the median.
        """
        rows = np.arange(len(self.draws)) if self.picked is None else self.picked
        rows = rows[:: -(-len(rows) // EXAMINED)]
        gaps = self.targets - self.targets.clip(*summarise(plain, [0.4, 0.6])[2:])
        each = self._each(rows, np.zeros((len(rows), *self.targets.shape)))
        each[0][:, 0], each[3], each[4] = 0, 0 * each[3], 0 * each[4]  # so each draw expects zero
        gaps = np.where(np.isnan(self.targets), np.nan, np.nan_to_num(gaps))
        moved = self._replace(targets=gaps)
        sizes = moved._over_draws(paths.conditional_forecast, each, self.free)[1]
        return float(np.median(np.nan_to_num(sizes[:, 1], nan=np.inf)))

    def solve(self, shocks: Float[np.ndarray, "draw steps n"]) -> Solved:
        """Each draw's path under the conditions. A draw that can't meet them is left out."""
        (values, when, which), draws = self.conditions, self.draws
        rows = slice(None) if self.picked is None else self.picked
        each = self._each(rows, shocks)
        found, sizes, pivots = self._over_draws(paths.conditional_forecast, each, self.free)
        room = MISS * np.linalg.norm(each[1], axis=2)[:, which] + 1e-12 * np.abs(values)
        met = (np.abs(found[:, when, which] - values) <= room).all(axis=1)
        met &= pivots > SMALLEST_PIVOT
        _check_solution(met, self.where)
        found[:, when, which] = values
        if met.all():
            return Solved(found, sizes, self.picked)
        return Solved(found[met], sizes[met], np.arange(len(draws))[rows][met])

    def reweighted(self, ess: float) -> Scenario:
        """With the draws resampled, systematically, by the density of the conditions in each."""
        count = len(self.draws)
        logs = self._over_draws(
            paths.log_density,
            [self.draws.coefficients, self.draws.impact, self.recent, *self.given],
        )
        logs = np.where(np.isfinite(logs), logs, -np.inf)  # explosive draws overflow
        if logs.max() == -np.inf:
            raise InputError(
                f"{self.where}: the conditions have no density in any draw. Drop some."
            )
        weights = np.exp(logs - logs.max())
        marks = (np.arange(count) + np.random.default_rng([self.seed, 1]).random()) / count
        picked = np.searchsorted(weights.cumsum() / weights.sum(), marks, "right")
        left = weights.sum() ** 2 / (weights @ weights) / count
        if left < FEW_LEFT:
            warn(
                f"Reweighting leaves an effective size of {max(ess * left, 1):,.0f}, from "
                f"{ess:,.0f}, so the answer rests on few draws. Ask the run for more draws, or "
                "drop conditions."
            )
        picked = picked.clip(max=np.flatnonzero(weights)[-1])
        return self._replace(picked=picked, ess=max(float(ess * left), 1.0))


def read_scenario(
    result: Holder,
    steps: int,
    exogenous: pd.DataFrame | None,
    conditions: Conditions,
    driven_by: Names,
    seed: int,
    reweight: bool,
    where: str,
) -> Scenario:
    draws = result._draws
    sample, n = draws.require_sample(where), len(draws.variables)
    steps = whole_number(steps, f"{where}: steps", 1, limits.HORIZON)
    seed = whole_number(seed, f"{where}: seed", 0, 2**63 - 1)
    reweight = flag(reweight, f"{where}: reweight")
    if 16 * len(draws) * steps * n > limits.ARRAY_BYTES:
        raise InputError(f"{where}: {steps} steps of {len(draws):,} draws are too many. Use fewer.")
    future = future_regressors(sample, steps, exogenous)
    targets = read_conditions(conditions, draws.variables, future.index, where)
    if driven_by is not None and conditions is None:
        raise InputError(f"{where}: driven_by names the shocks that meet conditions. Give some.")
    if reweight and conditions is None:
        raise InputError(f"{where}: reweight lets conditions inform the parameters. Give some.")
    free = np.isin(range(n), choose(driven_by, draws.shocks, "shock", f"{where}, driven_by"))
    free |= driven_by is None
    _check_count(targets, free, future.index, where)
    _warn_of_single_periods(sample, targets, future.index)
    latest = draws.data(len(sample.series) - 1 - np.arange(draws.lags), where).y
    recent = np.broadcast_to(latest.reshape(*latest.shape[:-2], -1), (len(draws), n * draws.lags))
    regressors = np.broadcast_to(future.to_numpy(float), (len(draws), *future.shape))
    given = [regressors, future_scales(draws, steps, seed)[..., None]]
    scenario = Scenario(draws, where, seed, future.index, recent, given, targets, free)
    return scenario.reweighted(result.summary.get("ess") or len(draws)) if reweight else scenario


def _warn_of_single_periods(
    sample: Sample, targets: Float[np.ndarray, "steps n"], dates: pd.Index
) -> None:
    """If conditions on an aggregated series may have been meant for its quarters or years."""
    for name, aggregate in sample.aggregates.items():
        steps = np.flatnonzero(~np.isnan(targets[:, sample.variables.index(name)]))
        if len(steps) and aggregate.kind != "last" and (np.diff(steps) > 1).all():
            warn(
                f'The condition on "{name}" in {label(dates, steps[0])} holds for that period '
                f"alone, not for the figure of all {aggregate.periods} that its data show. To fix "
                "such a figure, give a value for each of its periods."
            )


def _check_count(
    targets: Float[np.ndarray, "steps n"], free: Bool[np.ndarray, " n"], dates: pd.Index, where: str
) -> None:
    needed = (~np.isnan(targets)).sum(axis=1).cumsum()
    available = free.sum() * np.arange(1, len(targets) + 1)
    if (needed > available).any():
        step = int(np.argmax(needed > available))
        raise InputError(
            f"{where}: there are {needed[step]} conditions up to {label(dates, step)}, but the "
            f"shocks in driven_by can meet only {available[step]} by then: one a shock and "
            "period. Drop conditions, or add shocks to driven_by."
        )
    if needed[-1] * (needed.argmax() + 1) * len(free) > SYSTEM_NUMBERS:
        raise InputError(f"{where}: {needed[-1]:,} conditions this far ahead are too many.")


def _check_solution(met: Bool[np.ndarray, " draw"], where: str) -> None:
    failed = f"{(~met).sum():,} of {len(met):,} draws"
    why = (
        "Either they don't move a conditioned variable in time, as under a zero restriction, "
        "or they would have to grow without bound. Drop conditions, or add shocks to driven_by."
    )
    if 2 * met.sum() < len(met):
        raise InputError(f"{where}: in {failed} the shocks can't meet the conditions. {why}")
    if not met.all():
        message = f"{failed} are left out, since their shocks can't meet the conditions. {why}"
        warn(message)
