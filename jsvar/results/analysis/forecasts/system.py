"""A scenario's conditions as one linear system, with what can be refused before any draw."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.data.sample import Sample
from jsvar.dates.periods import following, label
from jsvar.restrictions.language.scenarios import Kind
from jsvar.support.errors import InputError
from jsvar.support.wording import counted, quoted

SYSTEM_NUMBERS = 2**26  # conditions times shocks over time, for one draw
_ROUNDING = 1e-9
_MOST_COMPARED = 200  # bounds, each of which takes two linear programs


class Row(NamedTuple):
    """One condition: low <= the weighted sum of some cells <= high."""

    line: str
    cells: dict[tuple[int, int], float]  # by the step from 0, and the variable or n + the shock
    kind: Kind
    low: float
    high: float
    by: Sequence[int]

    @property
    def last(self) -> int:
        return max(self.cells)[0]


class System(NamedTuple):
    """The equalities, by their last dates, and then the bounds."""

    lines: np.ndarray  # for each row, a list of the texts behind it
    kinds: np.ndarray
    low: Float[np.ndarray, " c"]
    high: Float[np.ndarray, " c"]
    weights: Float[np.ndarray, "c cells"]
    when: Int[np.ndarray, " cells"]
    which: Int[np.ndarray, " cells"]
    free: Bool[np.ndarray, "reach n"]  # the shocks that may move
    steps: int  # that the conditions span
    drivers: str  # the word that names those shocks, "by" or "driven_by"
    warnings: list[str]

    @property
    def equalities(self) -> int:
        return int((self.kinds != "bound").sum())

    @property
    def or_add(self) -> str:
        """The end of a message's advice, if some shocks may not move."""
        return "" if self.free[0].all() else f', or add shocks to "{self.drivers}"'

    def take(self, rows: Sequence[int] | Int[np.ndarray, " r"]) -> System:
        own = ("lines", "kinds", "low", "high", "weights")
        return self._replace(**{name: getattr(self, name)[list(rows)] for name in own})

    def named(self, rows: Iterable[int]) -> str:
        return quoted(dict.fromkeys(line for i in rows for line in self.lines[i]))

    def of(self, cells: Float[np.ndarray, "draw cells"]) -> Float[np.ndarray, "draw c"]:
        with np.errstate(all="ignore"):  # explosive draws overflow
            return cells @ self.weights.T


def _free(rows: Sequence[Row], n: int) -> Bool[np.ndarray, "reach n"]:
    """`by` frees its shocks up to the line's last date, and a shock's own line frees it at its
    dates. A line without `by` takes the shocks that others name, or else all."""
    free = np.zeros((max(row.last for row in rows) + 1, n), bool)
    named = {shock for row in rows for shock in row.by}
    for row in rows:
        on_variables = any(which < n for _, which in row.cells)
        free[: row.last + 1, list(row.by or on_variables * [*(named or range(n))])] = True
        for step, which in row.cells:
            if which >= n:
                free[step, which - n] = True
    return free


def _intervals(rows: Sequence[Row], where: str) -> list[tuple[Row, list[str]]]:
    """Bounds on one quantity as one interval, with its lines."""
    merged: dict[object, tuple[Row, list[str]]] = {}
    for row in rows:
        unit = row.cells[max(row.cells)]
        cells = {cell: weight / unit for cell, weight in sorted(row.cells.items())}
        (low, high), lines = sorted([row.low / unit, row.high / unit]), [row.line]
        if (key := (*cells, *(f"{weight:.12g}" for weight in cells.values()))) in merged:
            other, earlier = merged[key]
            low, high, lines = max(low, other.low), min(high, other.high), [*earlier, *lines]
        if low >= high:
            raise _clash(where, quoted(dict.fromkeys(lines)))
        merged[key] = row._replace(cells=cells, low=low, high=high), lines
    return list(merged.values())


def _clash(where: str, lines: str) -> InputError:
    return InputError(f"{where}: no path can meet all of {lines}. Drop or change one.")


def system_of(
    rows: Sequence[Row], sample: Sample, steps: int, drivers: str, warnings: list[str], where: str
) -> System:
    """Without the equalities that others imply. Refuses a clash, and too few shocks."""
    free = _free(rows, len(sample.variables))
    cells = {cell: j for j, cell in enumerate(sorted({cell for row in rows for cell in row.cells}))}
    if max(len(rows), len(cells)) * max(free.size, len(cells)) > SYSTEM_NUMBERS:
        raise InputError(f"{where}: {len(rows):,} conditions this far ahead are too many.")
    equal = sorted((row for row in rows if row.kind != "bound"), key=lambda row: max(row.cells))
    pairs = [(row, [row.line]) for row in equal]
    pairs += _intervals([row for row in rows if row.kind == "bound"], where)
    weights, lines = np.zeros((len(pairs), len(cells))), np.empty(len(pairs), object)
    for i, (row, lines[i]) in enumerate(pairs):
        weights[i, [cells[cell] for cell in row.cells]] = list(row.cells.values())
    kinds, low, high = map(np.array, zip(*(row[2:5] for row, _ in pairs), strict=True))
    when, which = np.array(list(cells)).T
    unique = list(dict.fromkeys(warnings))
    system = System(lines, kinds, low, high, weights, when, which, free, steps, drivers, unique)
    if np.count_nonzero(weights[:, when >= 0], axis=0).max() > 1:
        system = _independent(system, sample, where)
    _check_count(system, sample, where)
    return system


def _with_data(system: System, sample: Sample) -> tuple[System, Float[np.ndarray, " c"]]:
    """With the published figures of the past moved to the other side, and what they came to."""
    past, figures = system.when < 0, np.full(len(system.when), np.nan)
    published = sample.series.where(sample.observed).to_numpy()
    figures[past] = published[system.when[past], system.which[past]]
    known = system.of(np.nan_to_num(figures)) * (system.kinds != "baseline")
    ends = {"low": system.low - known, "high": system.high - known}
    return system._replace(weights=system.weights * np.isnan(figures), **ends), known


def _independent(system: System, sample: Sample, where: str) -> System:
    """An equality that others fix is dropped if it agrees with them in every draw."""
    (reduced, known), ahead = _with_data(system, sample), system.weights[:, system.when >= 0]
    by_kind = [reduced.weights * (system.kinds == kind)[:, None] for kind in ("value", "expected")]
    meanings = np.column_stack([*by_kind, reduced.low])
    kept, basis, mixes = list[int](), np.zeros((0, ahead.shape[1])), np.zeros((0, len(ahead)))
    for i, row in enumerate(ahead):
        along = basis @ row
        rest, mix = row - along @ basis, np.eye(1, len(ahead), i)[0] - along @ mixes
        if (size := np.linalg.norm(rest)) > _ROUNDING * np.linalg.norm(row):
            kept.append(i)
            if system.kinds[i] != "bound":
                basis, mixes = np.vstack([basis, rest / size]), np.vstack([mixes, mix / size])
            continue
        tied = np.flatnonzero(np.abs(mix) > _ROUNDING * np.abs(mix).max())
        if system.kinds[i] == "bound":
            raise InputError(
                f"{where}: {system.named([i])} bounds what {system.named(tied[:-1])} already "
                "fixes in each path, as a value or as a shift from its baseline. Leave those dates "
                "out of the inequality."
            )
        mix, own = mix[tied], meanings[tied]
        sizes = np.abs(mix) @ np.abs(own)
        sizes[-1] += np.abs(mix) @ np.abs(system.low[tied])
        if (np.abs(mix @ own) > _ROUNDING * sizes).any():
            raise _clash(where, system.named(tied))
    if np.linalg.matrix_rank(ahead[kept]) == len(kept):
        return system.take(kept)
    _check_room(reduced.take(kept), where)
    kept, low, high = _tightened(reduced, kept)
    changed = [low != reduced.low, high != reduced.high]
    low, high = np.where(changed, [low + known, high + known], [system.low, system.high])
    return system._replace(low=low, high=high).take(kept)


def _least(system: System, cost: Float[np.ndarray, " cells+1"], margin: float = 0) -> float:
    """That of cost @ (cells, t), for cells that meet the equalities on values and keep a distance
    t <= `margin` from all bounds. Minus infinity if there is none to be found."""
    from scipy.optimize import linprog

    rows, equal = np.vstack([-system.weights, system.weights]), system.kinds == "value"
    ends = np.concatenate([-system.low, system.high])
    sides = np.isfinite(ends) & np.tile(system.kinds == "bound", 2)
    found = linprog(
        cost,
        np.column_stack([rows, np.abs(rows).sum(axis=1)])[sides],
        ends[sides],
        np.pad(system.weights[equal], ((0, 0), (0, 1))),
        system.low[equal],
        [*[(None, None)] * rows.shape[1], (None if margin else 0, margin)],
    )
    return float(found.fun) if found.success else -np.inf


def _has_room(system: System) -> bool:
    """Whether some path is strictly within all bounds."""
    ends = np.abs([system.low, system.high])
    size = ends[np.isfinite(ends)].max(initial=0) or 1
    return -_least(system, np.append(np.zeros(len(system.when)), -1), size) > _ROUNDING * size


def _tightened(system: System, kept: list[int]) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The rows without the bounds that others imply, and each one's ends as far as others allow.

    The region stays the same, but proposals within those ends are in it far more often.
    """
    low, high = system.low.copy(), system.high.copy()
    bounds = [i for i in kept if system.kinds[i] == "bound"]
    for i in bounds if len(bounds) <= _MOST_COMPARED else ():
        rest, cost = [j for j in kept if j != i], np.append(system.weights[i], 0)
        least, most = _least(system.take(rest), cost), -_least(system.take(rest), -cost)
        if low[i] <= least and most <= high[i]:
            kept = rest
        else:  # a little wider, for the solver's rounding
            slack = 1e-6 * max(abs(x) for x in (least, most, low[i], high[i]) if np.isfinite(x))
            low[i], high[i] = max(low[i], least - slack), min(high[i], most + slack)
    return kept, low, high


def _check_room(system: System, where: str) -> None:
    """Name a set of lines that clash, and that would not without any one of them."""
    if _has_room(system):
        return
    for line in dict.fromkeys(line for own in system.lines for line in own):
        others = system.take([i for i, own in enumerate(system.lines) if own != [line]])
        system = system if _has_room(others) else others
    raise _clash(where, system.named(range(len(system.lines))))


def _check_count(system: System, sample: Sample, where: str) -> None:
    """Each equality takes up one shock of its date or before, and a bound needs one to be left."""
    last = np.where(system.weights != 0, system.when, -1).max(axis=1)
    equal, reach = system.kinds != "bound", len(system.free)
    needed = np.bincount(last[equal], minlength=reach).cumsum()
    needed += np.bincount(last[~equal], minlength=reach) > 0
    if (short := needed > (available := system.free.sum(axis=1).cumsum())).any():
        step = int(short.argmax())
        date = label(following(sample.series.index, reach), step)
        lines = np.flatnonzero(last <= step)
        raise InputError(
            f"{where}: {system.named(lines)} set {counted(needed[step], 'condition')} up to "
            f"{date}, but the shocks that may move can meet only {available[step]} by then: one a "
            f"shock and period. Drop conditions{system.or_add}."
        )
