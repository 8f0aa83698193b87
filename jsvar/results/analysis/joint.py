"""Bands that hold whole paths (Montiel Olea and Plagborg-Moller 2019)."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.support.cores import in_threads
from jsvar.support.errors import InputError, shown

_FLAT = 1e-9  # of a path's size: a spread below it is rounding, as under a zero restriction


def read_share(joint: Any, where: str) -> float | None:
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
