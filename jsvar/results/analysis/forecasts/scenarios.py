"""The shocks that meet a scenario's conditions in each draw, and the draws that it favours.

In one draw the future is y = b + M e, and e0 is its random value of the standard normal shocks e.
For the equalities K e = k, and with S the shocks that may move, e = e0 + S (K S)^+ (k - K e0)
(Waggoner and Zha 1999; Antolin-Diaz, Petrella and Rubio-Ramirez 2021). Bounds then truncate what
the equalities leave random of those shocks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jsvar.backend.precision import computing
from jsvar.results.analysis.answers import summarise
from jsvar.results.analysis.batches import blocks, over_draws
from jsvar.results.analysis.forecasts.system import System
from jsvar.results.draws import Draws
from jsvar.support.errors import InputError
from jsvar.var import paths

SMALLEST_PIVOT = 1e-11  # below it, the driving shocks' effect is rounding
MISS = 1e-6  # of a residual s.d.: how far rounding may take a path from its condition
EXAMINED = 250  # draws, that judge whether a scenario is plausible
FEW_LEFT = 0.1  # of the effective size
_TYPICAL, _DEPENDENT = 9, 1e-8  # draws that show which bounds others imply, and by what pivot


class Future(NamedTuple):
    """What some draws' forecasts start from."""

    draws: Draws
    dates: pd.Index
    recent: Float[np.ndarray, "draw n*lags"]  # the latest data
    regressors: Float[np.ndarray, "steps e"]
    scales: Float[np.ndarray, "draw steps 1"]  # s_t
    rows: Int[np.ndarray, " d"]  # the draws that are meant

    def take(self, chosen: slice | np.ndarray) -> Future:
        return self._replace(rows=self.rows[chosen])

    def own(self, array: np.ndarray) -> np.ndarray:
        return array if np.array_equal(self.rows, range(len(array))) else array[self.rows]

    def paths(self, shocks: Float[np.ndarray, "d steps n"] | None = None) -> np.ndarray:
        """Each draw's path under these shocks, or under none: (d, steps, n)."""
        draws, count = self.draws, len(self.rows)
        shape = count, len(self.dates), len(draws.variables)
        regressors = np.broadcast_to(self.regressors, (count, *self.regressors.shape))
        each = [self.own(draws.coefficients), self.own(draws.impact)]
        each += [np.broadcast_to(0.0, shape) if shocks is None else shocks, self.own(self.recent)]
        return over_draws(paths.forecast, [*each, regressors, self.own(self.scales)])

    def cells(self, system: System, y: np.ndarray, shocks: np.ndarray | None = None) -> np.ndarray:
        """The values of the system's cells, (d, cells). The past's are each draw's own data."""
        n, back = y.shape[2], max(-int(system.when.min()), 0)
        rows = len(self.draws.require_sample("forecast").series) + np.arange(-back, 0)
        past = self.draws.data(rows, "forecast").y
        past = self.own(np.broadcast_to(past, (len(self.draws), back, n)))
        values = np.concatenate([past, y], axis=1)[:, system.when + back, system.which % n]
        own = 0 if shocks is None else shocks[:, system.when.clip(0), system.which % n]
        return np.where(system.which < n, values, own)

    def effects(self, kernel: Callable[..., Any], system: System, **fixed: int) -> Any:
        (reach, n), draws = system.free.shape, self.draws
        each = [
            self.own(draws.coefficients),
            self.own(draws.impact),
            self.own(self.scales)[:, :reach],
        ]
        shared = [system.weights, system.when, system.which, system.free]
        working = (len(system.when) + n) * reach * n
        return over_draws(kernel, each, shared, working, lags=draws.lags, **fixed)


class Moved(NamedTuple):
    shocks: Float[np.ndarray, "d steps n"]
    pivots: Float[np.ndarray, "d rank"]  # 0 where the shocks can't move a condition separately
    found: Bool[np.ndarray, " d"]  # whether shocks within the bounds were
    log_density: Float[np.ndarray, " d"]  # of the equalities, with the bounds' probability


class Solved(NamedTuple):
    """For the draws in which the conditions can be met."""

    future: Future
    paths: Float[np.ndarray, "d steps n"]
    shocks: Float[np.ndarray, "d steps n"]
    met: Bool[np.ndarray, " asked"]
    warnings: list[str]


def _room(
    future: Future, system: System, shocks: Float[np.ndarray, "d steps n"] | None
) -> Float[np.ndarray, "3 d c"]:
    """k - K e0, from each condition's lower and upper end; and the quantities under e0."""
    now = centre = system.of(future.cells(system, future.paths(shocks), shocks))
    if shocks is not None and (expected := system.kinds == "expected").any():
        centre = np.where(expected, system.of(future.cells(system, future.paths())), now)
    centre = np.where(system.kinds == "baseline", 0, centre)
    with np.errstate(invalid="ignore"):
        return np.stack([system.low - centre, system.high - centre, now])


def _ordered(future: Future, system: System, where: str) -> tuple[System, int]:
    """With the tightest bounds first, and those that others span last; and the rank of K S."""
    from jsvar.numerics.truncated import Interval

    few, count = future.take(slice(None, None, -(-len(future.rows) // _TYPICAL))), system.equalities
    (rows, sd), (low, high, _) = few.effects(paths.effects, system), _room(few, system, None)
    with np.errstate(all="ignore"):
        logs = np.nan_to_num(Interval.of(low / sd, high / sd).log_mass[:, count:])
        order = [*range(count), *count + np.argsort(np.median(logs, axis=0), kind="stable")]
        rows, first, last = np.nan_to_num(rows), list[int](), list[int]()
        for i in order:
            if i == order[count]:
                left = np.median(np.linalg.norm(rows, axis=2), axis=0)
                if len(fixed := count + np.flatnonzero(left[count:] <= _DEPENDENT)):
                    raise InputError(
                        f"{where}: no shock that may move is left to meet {system.named(fixed)}"
                        + f" beside {system.named(range(count))}" * bool(count)
                        + f". Drop conditions{system.or_add}."
                    )
            size = np.linalg.norm(rows[:, i], axis=1)
            (first if i < count or np.median(size) > _DEPENDENT else last).append(i)
            unit = np.nan_to_num(rows[:, i] / size[:, None])[:, None] * (first[-1] == i)
            rows = rows - (rows @ unit.mT) * unit
    return system.take([*first, *last]), len(first)


def _why(system: System, cramped: bool) -> str:
    if cramped:
        return (
            "Few of their values lie within all the bounds at once. Widen or drop some"
            f"{system.or_add}."
        )
    return (
        "Either they don't move a conditioned variable in time, as under a zero restriction, or "
        f"they would have to grow without bound. Drop conditions{system.or_add}."
    )


def _forward(lower: Float[np.ndarray, "d c c"], values: Float[np.ndarray, "d c"]) -> np.ndarray:
    """L^-1 values. Reversed, L is upper triangular, so the solver swaps no rows."""
    return np.linalg.solve(lower[:, ::-1, ::-1], values[:, ::-1, None])[:, ::-1, 0]


def _move(
    future: Future,
    system: System,
    rank: int,
    room: Float[np.ndarray, "_ d c"],
    shocks: Float[np.ndarray, "d steps n"] | None,
    generator: np.random.Generator,
) -> Moved:
    """With K S = L Q', the equalities set the first coordinates of w = Q' e, and the bounds
    truncate the next. Without `shocks`, it gives their mean."""
    q, lower, sd = future.effects(paths.factored_effects, system, rank=rank)
    count, (reach, n) = system.equalities, system.free.shape
    pivots = np.linalg.diagonal(lower[:, :rank])
    sound = (pivots > 1e-15).all(axis=1) & np.isfinite(room[0, :, :count]).all(axis=1)
    # A singular system, as the pivots tell, must not raise for the other draws too.
    lower = np.where(sound[:, None, None], lower, np.eye(*lower.shape[1:]))
    start = np.zeros((len(q), len(future.dates), n)) if shocks is None else shocks
    low, high = room[:2] / sd
    step = _forward(lower[:, :count, :count], low[:, :count])
    logs = -np.square(step).sum(axis=1) / 2 - np.log(pivots * sd[:, :rank])[:, :count].sum(axis=1)
    if rank > count:
        from jsvar.numerics import truncated

        w = (start[:, None, :reach].reshape(len(q), 1, -1) @ q[..., count:])[:, 0]
        centre = (lower[:, count:] @ np.hstack([step, -w])[..., None])[..., 0]
        ends = low[:, count:] - centre, high[:, count:] - centre
        region = truncated.region(lower[:, count:, count:], *ends)
        if shocks is None:
            inside, log_mass = truncated.mean_and_mass(region, generator)
            found, logs = np.isfinite(log_mass), logs + log_mass
        else:
            inside, found = truncated.draw(region, w, generator)
        step, sound = np.hstack([step, inside - w]), sound & found
    moved = start.copy()
    moved[:, :reach] += (q @ step[..., None]).reshape(-1, reach, n)
    return Moved(moved, pivots, sound, logs)


class Scenario(NamedTuple):
    """All that a forecast takes, read and checked."""

    future: Future
    system: System | None
    seed: int
    where: str
    warnings: list[str]
    ess: float | None = None  # that reweighting has left
    rank: int = 0  # of K S, once the system is `ordered`

    def random_shocks(self) -> Float[np.ndarray, "draw steps n"]:
        """e0. Steps come first in the stream, so a longer forecast extends a shorter one."""
        draws, steps = self.future.draws, len(self.future.dates)
        shape = steps, len(draws), len(draws.variables)
        return np.random.default_rng(self.seed).standard_normal(shape).swapaxes(0, 1)

    def ordered(self) -> Scenario:
        """Ready to be solved."""
        if (system := self.system) is None or system.equalities == len(system.kinds):
            return self._replace(rank=system.equalities if system else 0)
        system, rank = _ordered(self.future, system, self.where)
        return self._replace(system=system, rank=rank)

    def _moved(self, room: np.ndarray, shocks: np.ndarray | None) -> Moved:
        assert (system := self.system) is not None
        generator, parts = np.random.default_rng([self.seed, 4]), []
        numbers = len(system.kinds) * (system.free.size + 4 * self.rank)
        for rows in blocks(len(self.future.rows), numbers):
            future, own = self.future.take(rows), None if shocks is None else shocks[rows]
            with computing(), np.errstate(all="ignore"):
                parts.append(_move(future, system, self.rank, room[:, rows], own, generator))
        return Moved(*map(np.concatenate, zip(*parts, strict=True)))

    def solve(self, shocks: Float[np.ndarray, "d steps n"] | None) -> Solved:
        """Each draw's path under the conditions, from these shocks; or else that under their mean.
        A draw that can't meet the conditions is left out."""
        assert (system := self.system) is not None
        future, n = self.future, system.free.shape[1]
        moved = self._moved(room := _room(future, system, shocks), shocks)
        cells = future.cells(system, y := future.paths(moved.shocks), moved.shocks)
        sd = np.linalg.norm(future.own(future.draws.impact), axis=2)
        units = np.where(system.which < n, sd[:, system.which % n], 1)
        with np.errstate(invalid="ignore"):
            slack = (MISS * units + 1e-12 * np.abs(cells)) @ np.abs(system.weights).T
            change = system.of(cells) - room[2]
            held = (room[0] - slack <= change) & (change <= room[1] + slack) & np.isfinite(slack)
        sound = (moved.pivots > SMALLEST_PIVOT).all(axis=1)
        met = held.all(axis=1) & moved.found & sound
        failed = f"{(~met).sum():,} of {len(met):,} draws"
        why = _why(system, 2 * (sound & ~moved.found).sum() > (~met).sum())
        if 2 * met.sum() < len(met):
            weak = np.flatnonzero((moved.pivots[~met] <= SMALLEST_PIVOT).mean(axis=0) > 0.5)
            lines = system.named(range(weak[0] + 1 if len(weak) else len(system.kinds)))
            raise InputError(f"{self.where}: in {failed} the shocks can't meet {lines}. {why}")
        warnings = [f"{failed} are left out, since their shocks can't meet the conditions. {why}"]
        _pin(y, system)
        return Solved(future.take(met), y[met], moved.shocks[met], met, warnings * (not met.all()))

    def largest_mean_shock(self, plain: np.ndarray, shocks: np.ndarray) -> float:
        """In the median draw, the largest shock that takes the `plain` forecast to the conditions.

        The move is from the middle fifth of its fan, which leaves out the error of a median. No
        random shock has to be undone, and no draw's own distance from the median.
        """
        assert (system := self.system) is not None
        quantities = system.of(self.future.cells(system, plain, shocks))
        middle = summarise(quantities, [0.4, 0.6])[2:] * (system.kinds != "baseline")
        bound, ends = system.kinds == "bound", np.stack([system.low, system.high])
        room = ends - np.nan_to_num(np.where(bound, middle.mean(axis=0), system.low.clip(*middle)))
        few = self._replace(future=self.future.take(slice(None, None, -(-len(plain) // EXAMINED))))
        room = np.broadcast_to(room[:, None], (2, len(few.future.rows), len(bound)))
        moved = few._moved(room, None)
        sizes = np.abs(moved.shocks[moved.found]).max(axis=(1, 2))
        return float(np.median(np.nan_to_num(sizes, nan=np.inf))) if len(sizes) else 0.0

    def reweighted(self, ess: float) -> Scenario:
        """With the draws resampled, systematically, by the density of the conditions in each.

        That is -d'(K K')^-1 d / 2 - log|K K'| / 2 in logs, for d = k - K 0 and under all shocks
        (Waggoner and Zha 1999), times the probability of any bounds.
        """
        assert (system := self.system) is not None
        if len(shifts := np.flatnonzero(np.isin(system.kinds, ["expected", "baseline"]))):
            raise InputError(
                f"{self.where}: {system.named(shifts)} fixes no value, so it has no density to "
                "reweight by. Leave out reweight."
            )
        everyone = self._replace(system=system._replace(free=system.free | True)).ordered()
        assert everyone.system is not None
        moved = everyone._moved(_room(self.future, everyone.system, None), None)
        count = len(self.future.rows)
        logs = np.where(np.isfinite(moved.log_density) & moved.found, moved.log_density, -np.inf)
        if logs.max() == -np.inf:
            raise InputError(
                f"{self.where}: the conditions have no density in any draw. Drop some."
            )
        weights = np.exp(logs - logs.max())
        marks = (np.arange(count) + np.random.default_rng([self.seed, 1]).random()) / count
        picked = np.searchsorted(weights.cumsum() / weights.sum(), marks, "right")
        left, warnings = weights.sum() ** 2 / (weights @ weights) / count, [*self.warnings]
        if left < FEW_LEFT:
            warnings.append(
                f"Reweighting leaves an effective size of {max(ess * left, 1):,.0f}, from "
                f"{ess:,.0f}, so the answer rests on few draws. Ask the run for more draws, or "
                "drop conditions."
            )
        future = self.future.take(picked.clip(max=np.flatnonzero(weights)[-1]))
        return self._replace(future=future, warnings=warnings, ess=max(float(ess * left), 1.0))


def _pin(y: Float[np.ndarray, "d steps n"], system: System) -> None:
    """Take the rounding out of each value that a condition fixes or bounds by itself."""
    terms = system.weights != 0
    alone = np.isin(system.kinds, ["value", "bound"]) & (terms.sum(axis=1) == 1)
    for i, cell in np.argwhere(terms & alone[:, None] & (system.which < y.shape[2])):
        own = y[:, system.when[cell], system.which[cell]]
        ends = np.array([system.low[i], system.high[i]]) / system.weights[i, cell]
        own[:] = own.clip(*sorted(ends))
