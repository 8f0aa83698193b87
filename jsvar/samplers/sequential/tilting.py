"""The order of one shock's rows and their minimax tilt (Botev 2017), over b pilot draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

Values = Float[np.ndarray, "*s"]


def mills(t: Values) -> Values:
    """The mean of a standard normal above t."""
    return np.sqrt(2 / np.pi) / special.erfcx(np.maximum(t, -25) / np.sqrt(2))


class Pivots(NamedTuple):
    rows: list[int]
    axes: Float[np.ndarray, "b p n"]  # E
    log_probability: float  # a rough figure for the cone


def choose_pivots(
    rows: Float[np.ndarray, "b r n"],
    lower: Float[np.ndarray, "b r"],
    upper: Float[np.ndarray, "b r"],
    eligible: Bool[np.ndarray, " r"],
    most: int,
) -> Pivots:
    """Take in turn the unit row least likely to hold, with those before at their means."""
    chosen: list[int] = []
    axes = np.zeros((len(rows), most, rows.shape[2]))
    rows, eligible, expected, total = rows.copy(), eligible.copy(), np.zeros_like(lower), 0.0
    while len(chosen) < most:
        lengths = np.maximum(np.sqrt(np.vecdot(rows, rows)), 1e-12)
        low, high = (lower - expected) / lengths, (upper - expected) / lengths
        above = special.log_ndtr(-low)
        share = -np.expm1(np.minimum(special.log_ndtr(-high) - above, -1e-12))
        score = np.maximum(above + np.log(share), -50).mean(axis=0)
        # A row that nearly depends on earlier ones is worth its ill conditioning only if it binds.
        short = np.sort(lengths, axis=0)[len(lengths) // 10]
        eligible &= short > 2e-5
        usable = eligible & ((short > 0.02) | (score < -2))
        if not usable.any():
            break
        row = int(np.where(usable, score, np.inf).argmin())
        axis = axes[:, len(chosen)] = rows[:, row] / lengths[:, row, None]
        loadings = rows @ axis[..., None]
        mean = np.minimum(mills(low[:, row]), (low[:, row] + high[:, row]) / 2)
        expected += loadings[..., 0] * np.maximum(mean, low[:, row])[:, None]
        rows -= np.einsum("br,bn->brn", loadings[..., 0], axis)
        eligible[row], total = False, total + score[row]
        chosen.append(row)
    return Pivots(chosen, axes[:, : len(chosen)], total)


def minimax(
    unit: Float[np.ndarray, "b p p"], lower: Float[np.ndarray, "b p"]
) -> Float[np.ndarray, "b p"]:
    """The Psi that minimises the largest weight for {U e >= lower}, with U unit triangular.

    It solves Psi = mills(t) and t + (U U' - I) Psi = lower, by Newton steps that halve until the
    residual falls. The tilt is (U - I)' Psi, and the typical particle U' Psi.
    """
    eye = np.eye(unit.shape[1])
    coupling = unit @ unit.transpose(0, 2, 1) - eye

    def residual(t: Values) -> Values:
        return t + (coupling @ mills(t)[..., None])[..., 0] - lower

    t, size = np.zeros_like(lower), np.ones(len(lower))
    error = residual(t)
    for _ in range(40):
        if np.median(np.abs(error).max(axis=1, initial=0)) < 1e-3:
            break
        mean = mills(t)
        jacobian = eye + coupling * np.clip(mean * (mean - t), 0, 1 - 1e-12)[:, None]
        trial = t - size[:, None] * np.linalg.solve(jacobian, error[..., None])[..., 0]
        new = residual(trial)
        better = (new**2).sum(axis=1) < (error**2).sum(axis=1)
        t, error = np.where(better[:, None], trial, t), np.where(better[:, None], new, error)
        size = np.where(better, np.minimum(2 * size, 1), size / 2)
    return mills(t)


def ceiling(psi: Values) -> Values:
    """max over t of log Phi(-t) + psi t: the most that one coordinate adds to a log weight."""
    t = np.where(psi > 1, psi, 0.0)
    for _ in range(12):  # Newton's method for log mills(t) = log psi
        mean = mills(t)
        t = t - np.log(mean / np.maximum(psi, 1e-12)) / np.maximum(mean - t, 1e-6)
    return np.where(psi > 1e-12, special.log_ndtr(-t) + psi * t, 0)


def log_bound(
    unit: Float[np.ndarray, "b p p"], lower: Float[np.ndarray, "b p"], psi: Float[np.ndarray, "b p"]
) -> Float[np.ndarray, " b"]:
    """The largest log weight under Psi. At the minimax Psi it is close to the log probability."""
    pulled = (psi[:, None] @ unit)[:, 0]
    return ((pulled**2 - psi**2) / 2 - psi * lower + ceiling(psi)).sum(axis=1)


def face_means(
    unit: Float[np.ndarray, "b p p"], lower: Float[np.ndarray, "b p"], psi: Float[np.ndarray, "b p"]
) -> Float[np.ndarray, "b p p"]:
    """In row i, the mean of e where restriction i binds, for a normal fitted at this Psi."""
    transposed = unit.transpose(0, 2, 1)
    mean = psi[:, None] @ unit
    slack = (mean @ transposed)[:, 0] - lower
    precision = 1 / np.clip(1 - psi * slack, 1e-6, 1) - 1  # what each truncation adds
    information = np.eye(unit.shape[1]) + transposed * precision[:, None] @ unit
    covariances = np.linalg.solve(information, transposed).transpose(0, 2, 1)
    return mean - covariances * (slack / (covariances * unit).sum(axis=2))[..., None]
