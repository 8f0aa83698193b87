"""The two forms that every analysis can take: labelled draws, or a tidy table of quantiles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.backend.lazy import xr
from jsvar.backend.platforms import in_threads
from jsvar.support import limits
from jsvar.support.errors import InputError, shown
from jsvar.support.jsonable import Section

QUANTILES = (0.05, 0.16, 0.5, 0.84, 0.95)
BANDS = (0.68, 0.9)  # of a figure
COLUMN_ORDER = ("shock", "variable", "part", "horizon", "date")  # after any other labels
_SORT_NUMBERS = 2**16  # sorted at a time: they fit the cache


@dataclass(frozen=True, eq=False)
class Analysis:
    """Draws of one labelled quantity, computed block by block when asked for, and only once."""

    name: str
    count: int  # of draws
    labels: Section  # for each axis after the draws
    along: str  # the axis that the blocks divide
    blocks: Iterable[np.ndarray]
    notes: Mapping[str, tuple[Any, np.ndarray]] = field(default_factory=dict)  # name: axes, values
    kept: np.ndarray | None = None  # which of the result's draws these are, if not all
    joint: float | None = None  # the share of paths, along the first axis, for a joint band
    ess: float | None = None  # the effective size that reweighting has left

    def deliver(self, quantiles: Sequence[float], draws: bool) -> pd.DataFrame | xr.DataArray:
        if (each := wants_draws(draws)) and self.joint:
            raise InputError(f"{self.name}: a joint band sums up the draws. Leave out draws=True.")
        answer = self.draws() if each else self.table(quantiles)
        if self.ess is not None:
            answer.attrs["ess"] = self.ess
        return answer

    def draws(self) -> xr.DataArray:
        shape = (self.count, *map(len, self.labels.values()))
        if (size := 8 * math.prod(shape)) > limits.ARRAY_BYTES:
            raise InputError(
                f"{self.name}: these draws would take {size / 2**30:,.0f} GiB, and the limit is "
                f"{limits.ARRAY_BYTES // 2**30}. Choose fewer variables, or leave out draws=True."
            )
        values = np.empty(shape)
        target, first = np.moveaxis(values, self._axis, 0), 0
        for block in self.blocks:
            length = block.shape[self._axis]
            target[first : first + length] = np.moveaxis(block, self._axis, 0)
            first += length
        array = labelled(values, self.name, self.labels).assign_coords(self.notes)
        return array if self.kept is None else array.assign_coords(draw=self.kept)

    def statistics(self, quantiles: Sequence[float] = QUANTILES) -> dict[str, np.ndarray]:
        """The mean, the s.d. and each quantile over the draws, on the axes of the labels."""
        levels = quantile_names(quantiles, self.name)

        def summed_up(block: np.ndarray) -> np.ndarray:
            usual = summarise(block, list(levels.values()))
            return np.concatenate([usual, joint_bands(block, self.joint)]) if self.joint else usual

        values = np.concatenate([*map(summed_up, self.blocks)], axis=self._axis)
        names = ["mean", "sd", *levels, *(["lower", "upper"] if self.joint else [])]
        return dict(zip(names, values, strict=True))

    def means(self) -> np.ndarray:
        return np.concatenate([block.mean(axis=0) for block in self.blocks], self._axis - 1)

    def table(self, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        order = [axis for axis in self.labels if axis not in COLUMN_ORDER]
        order += [axis for axis in COLUMN_ORDER if axis in self.labels]
        statistics, turn = self.statistics(quantiles), list(map(list(self.labels).index, order))
        shape = [len(self.labels[axis]) for axis in order]
        positions = dict(zip(order, np.indices(shape).reshape(len(order), -1), strict=True))
        columns = {axis: pd.Index(self.labels[axis])[positions[axis]] for axis in order}
        for name, (axes, values) in self.notes.items():
            columns[name] = values[tuple(positions[axis] for axis in np.atleast_1d(axes))]
        columns |= {name: array.transpose(turn).ravel() for name, array in statistics.items()}
        return pd.DataFrame(columns | ({} if self.ess is None else {"ess": self.ess}))

    @property
    def _axis(self) -> int:
        return 1 + list(self.labels).index(self.along)


def wants_draws(draws: object) -> bool:
    if not isinstance(draws, bool | np.bool_):
        raise InputError(f"draws must be True, for every draw, or False, not {draws!r}.")
    return bool(draws)


def labelled(values: np.ndarray, name: str, labels: Section) -> xr.DataArray:
    coordinates = {"draw": np.arange(len(values)), **labels}
    return xr.DataArray(values, coordinates, list(coordinates), name)


def summarise(
    values: Float[np.ndarray, "draw *cell"], levels: Sequence[float]
) -> Float[np.ndarray, "2+levels *cell"]:
    """Mean, s.d. and linearly interpolated quantiles. One sort is faster than np.quantile."""
    turn = 1 + np.argsort(-np.array(values.strides[1:]), kind="stable")  # so that nothing is copied
    values = values.transpose(0, *turn)
    count, shape = len(values), values.shape[1:]
    flat = values.reshape(count, math.prod(shape))
    out = np.full((2 + len(levels), flat.shape[1]), np.nan)
    position = np.asarray(levels, float) * (count - 1)
    below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
    step = max(8, _SORT_NUMBERS // max(1, count))

    def fill(first: int) -> None:
        cells = flat[:, first : first + step].T.copy()
        cells.sort()
        target = out[:, first : first + step]
        with np.errstate(over="ignore", invalid="ignore"):  # explosive draws at long horizons
            target[0] = cells.mean(axis=1)
            low, high, least, most = (cells.take(i, 1) for i in (below, above, 0, -1))
            target[2:] = (low + (position - below) * (high - low)).T
            if count > 1:
                cells -= target[0, :, None]
                target[1] = np.sqrt(np.vecdot(cells, cells) / (count - 1))
        same = least == most  # such as a figure of the data, which a sum would round
        target[0, same], target[1, same] = least[same], 0 if count > 1 else np.nan
        target[2:, np.isnan(most)] = np.nan  # NaN sorts last, and would shift the rest

    in_threads(fill, range(0, flat.shape[1] if count else 0, step))
    return out.reshape(len(out), *shape).transpose(0, *1 + np.argsort(turn))


def quantile_names(quantiles: Any, where: str) -> dict[str, float]:
    """0.05 is "q05", 0.5 "q50" and 0.975 "q97.5"."""
    levels = list(quantiles) if isinstance(quantiles, Iterable) else [quantiles]
    if not all(isinstance(level, Real) and 0 <= float(level) <= 1 for level in levels):
        raise InputError(
            f"{where}: quantiles must be numbers from 0 to 1, such as [0.05, 0.5, 0.95], "
            f"not {quantiles!r}."
        )
    return {"q" + f"{100 * q:09.6f}".rstrip("0").rstrip("."): float(q) for q in levels}


_FLAT = 1e-9  # of a path's size: a spread below it is rounding, as under a zero restriction


def read_share(joint: object, where: str) -> float | None:
    if joint is None:
        return None
    if isinstance(joint, bool) or not isinstance(joint, Real) or not 0 < float(joint) < 1:
        raise InputError(
            f"{where}: joint is the share of whole paths that the band holds, between 0 and 1, "
            f"such as 0.68, not {shown(joint)}."
        )
    return float(joint)


def joint_bands(
    values: Float[np.ndarray, "draw horizon *path"], share: float
) -> Float[np.ndarray, "2 horizon *path"]:
    cells = np.ndindex(values.shape[2:])
    bands = in_threads(lambda cell: _band(values[:, :, *cell].T.copy(), share), cells)
    return np.stack(bands, axis=2).reshape(2, *values.shape[1:])


def _band(paths: Float[np.ndarray, "horizon draw"], share: float) -> Float[np.ndarray, "2 horizon"]:
    """Leave out as many draws in each tail, at every horizon, as lets `share` of the paths stay."""
    ordered, count = np.sort(paths), paths.shape[1]
    if np.isnan(ordered[:, -1]).any():  # explosive draws overflow
        return np.full((2, len(paths)), np.nan)
    size = np.abs(ordered[:, [count // 4, -1 - count // 4]]).max()
    with np.errstate(all="ignore"):
        flat = ordered[:, -1] - ordered[:, 0] <= _FLAT * size
    ordered[flat] = np.where(np.arange(count) < count / 2, ordered[flat, :1], ordered[flat, -1:])
    needed, sound, beyond = math.ceil(share * count - 1e-9), 0, (count + 1) // 2
    while beyond - sound > 1:
        cut = (sound + beyond) // 2
        inside = (ordered[:, cut, None] <= paths) & (paths <= ordered[:, -1 - cut, None])
        sound, beyond = (cut, beyond) if inside.all(axis=0).sum() >= needed else (sound, cut)
    return ordered[:, [sound, -1 - sound]].T
