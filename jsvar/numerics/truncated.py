"""A standard normal z given lower <= L z <= upper, by minimax tilting (Botev 2017).

The first m rows of L are lower triangular, with a positive diagonal. They bound one coordinate
after another. Any further rows are met by rejection. All functions take a stack of problems.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

MOST_TRIES = 2**14  # for each problem
_NEWTON_STEPS, _HALVINGS, _NUMBERS = 60, 12, 2**20
_POINTS, _INSIDE = 256, 32  # behind a mean, at least: proposals, and those within the region


class Interval(NamedTuple):
    """A standard normal's, turned if need be so that it leans to the left, where Phi has digits."""

    sign: Float[np.ndarray, "*s"]
    lower: Float[np.ndarray, "*s"]
    upper: Float[np.ndarray, "*s"]
    log_below: Float[np.ndarray, "*s"]
    log_mass: Float[np.ndarray, "*s"]

    @classmethod
    def of(cls, lower: Float[np.ndarray, "*s"], upper: Float[np.ndarray, "*s"]) -> Interval:
        turned = lower > -upper
        lower, upper = np.where(turned, -upper, lower), np.where(turned, -lower, upper)
        below, above = special.log_ndtr(lower), special.log_ndtr(upper)
        return cls(1 - 2 * turned, lower, upper, below, above + np.log(-np.expm1(below - above)))

    def quantile(self, z: Float[np.ndarray, "*s"]) -> Float[np.ndarray, "*s"]:
        """The point that has the rank within the interval that z has on the whole line."""
        logs = np.logaddexp(self.log_below, special.log_ndtr(self.sign * z) + self.log_mass)
        return self.sign * special.ndtri_exp(logs.clip(max=0)).clip(self.lower, self.upper)

    def moments(self) -> tuple[Float[np.ndarray, "*s"], Float[np.ndarray, "*s"]]:
        """The mean and the variance."""
        ends = np.stack([self.lower, self.upper]).clip(-1e100, 1e100)
        densities = np.exp(-(ends**2) / 2 - np.log(2 * np.pi) / 2 - self.log_mass)
        mean, tilted = densities[0] - densities[1], ends * densities
        return self.sign * mean, (1 + tilted[0] - tilted[1] - mean**2).clip(1e-12, 1)


class Region(NamedTuple):
    """With the first m rows scaled to a unit diagonal."""

    rows: Float[np.ndarray, "b r m"]
    lower: Float[np.ndarray, "b r"]
    upper: Float[np.ndarray, "b r"]
    tilt: Float[np.ndarray, "b m"]  # the mean of each coordinate's proposal, before truncation
    ceiling: Float[np.ndarray, " b"]  # of the log weights

    def take(self, chosen: Int[np.ndarray, " c"]) -> Region:
        return Region(*(part[chosen] for part in self))

    def propose(self, normals: Float[np.ndarray, "b t m"]) -> tuple[np.ndarray, ...]:
        """Points, their log weights, and the intervals' means that their coordinates were from.

        z_k is N(mu_k, 1) within its interval, and the log weight is psi(z) = sum_k mu_k^2 / 2 -
        z_k mu_k + log of that interval's mass. Its exponential has the region's mass as its mean.
        """
        m = normals.shape[2]
        z, means, logs = np.zeros_like(normals), np.zeros_like(normals), np.zeros(normals.shape[:2])
        for k in range(m):
            mu = self.tilt[:, k, None]
            shift = (z[..., :k] @ self.rows[:, k, :k, None])[..., 0] + mu
            interval = Interval.of(self.lower[:, k, None] - shift, self.upper[:, k, None] - shift)
            z[..., k] = mu + interval.quantile(normals[..., k])
            means[..., k] = mu + interval.moments()[0]
            logs += mu**2 / 2 - z[..., k] * mu + interval.log_mass
        further = z @ self.rows[:, m:].mT
        inside = (self.lower[:, None, m:] <= further) & (further <= self.upper[:, None, m:])
        return z, np.where(inside.all(axis=2) & np.isfinite(logs), logs, -np.inf), means


def _saddle_point(
    unit: Float[np.ndarray, "b m m"], lower: Float[np.ndarray, "b m"], upper: np.ndarray
) -> Float[np.ndarray, "b m"]:
    """That of psi in (z, mu), by damped Newton steps.

    With C = `unit`, and p(t) the means of the intervals shifted by t, it is z = C' p(t) where
    t = (C C' - I) p(t).
    """
    m = lower.shape[1]
    excess = unit @ unit.mT - np.eye(m)

    def at(t: Float[np.ndarray, "b m"]) -> np.ndarray:
        mean, variance = Interval.of(lower - t, upper - t).moments()
        return np.stack([t, t - (excess @ mean[..., None])[..., 0], mean, variance])

    now = at(np.zeros_like(lower))
    for _ in range(_NEWTON_STEPS):
        t, miss, _, variance = now
        size = np.linalg.norm(miss, axis=1)
        if not (open_ := size > 1e-7 * (1 + np.linalg.norm(t, axis=1))).any():
            break
        slope = np.nan_to_num(np.eye(m) + excess * (1 - variance[:, None]))
        slope[~(np.linalg.slogdet(slope).logabsdet > -np.inf)] = np.eye(m)  # singular by rounding
        step, moved = np.linalg.solve(slope, miss[..., None])[..., 0], False
        for halving in range(_HALVINGS):
            trial = at(t - step / 2**halving)
            better = open_ & (np.linalg.norm(trial[1], axis=1) < size)
            now, moved = np.where(better[:, None], trial, now), moved or better.any()
            if not (open_ := open_ & ~better).any():
                break
        if not moved:
            break
    return (unit.mT @ now[2, ..., None])[..., 0]


def region(
    rows: Float[np.ndarray, "b r m"], lower: Float[np.ndarray, "b r"], upper: np.ndarray
) -> Region:
    """The tilt is the one for which psi, which is concave, peaks at the saddle point as found. So
    the ceiling holds, and draws are exact, even if Newton's steps have not converged."""
    (count, _, m), sizes = rows.shape, np.ones(lower.shape)
    sizes[:, :m] = np.linalg.diagonal(rows[:, :m])
    with np.errstate(all="ignore"):
        rows, lower, upper = rows / sizes[..., None], lower / sizes, upper / sizes
        peak = _saddle_point(rows[:, :m], lower[:, :m], upper[:, :m])
        tilt, means, ceiling = np.zeros((count, m)), np.zeros((count, m)), np.zeros(count)
        for k in reversed(range(m)):
            tilt[:, k] = mu = np.vecdot(rows[:, k + 1 : m, k], means[:, k + 1 :])
            shift = np.vecdot(rows[:, k, :k], peak[:, :k]) + mu
            interval = Interval.of(lower[:, k] - shift, upper[:, k] - shift)
            means[:, k] = interval.moments()[0]
            ceiling += mu**2 / 2 - peak[:, k] * mu + interval.log_mass
    return Region(rows, lower, upper, tilt, ceiling)


def draw(
    within: Region, first: Float[np.ndarray, "b m"], generator: np.random.Generator
) -> tuple[Float[np.ndarray, "b m"], Bool[np.ndarray, " b"]]:
    """An exact draw for each problem, by accept-reject, and whether one was found.

    The `first` proposal keeps the ranks of these standard normals, so it stays where they are if
    the bounds are far away.
    """
    (count, m), tried = first.shape, 0
    points, found = first.copy(), np.zeros(count, bool)
    rest = np.flatnonzero(np.isfinite(within.ceiling))
    while len(rest) and tried < MOST_TRIES:
        tries, own = max(1, min(tried, _NUMBERS // (m * len(rest)))), within.take(rest)
        normals = generator.standard_normal((len(rest), tries, m)) if tried else first[rest, None]
        with np.errstate(all="ignore"):
            z, logs, _ = own.propose(normals)
        accepted = generator.standard_exponential(logs.shape) > own.ceiling[:, None] - logs
        some = accepted.any(axis=1)
        points[rest[some]], found[rest[some]] = z[some, accepted[some].argmax(axis=1)], True
        rest, tried = rest[~some], tried + tries
    return points, found


def mean_and_mass(
    within: Region, generator: np.random.Generator
) -> tuple[Float[np.ndarray, "b m"], Float[np.ndarray, " b"]]:
    """The mean of z, and the log of the region's probability, from weighted proposals.

    Both are exact for one row. The proposals come in antithetic pairs.
    """
    count, r, m = within.rows.shape
    sums, masses, inside, tries = np.zeros((count, m)), *np.zeros((3, count))
    rest = np.flatnonzero(np.isfinite(within.ceiling))
    while len(rest := rest[(inside[rest] < _INSIDE) & (tries[rest] < MOST_TRIES)]):
        some = rest[: max(_NUMBERS // (m * _POINTS), 1)]
        half = generator.standard_normal((len(some), _POINTS // 2, m))
        with np.errstate(all="ignore"):
            z, logs, means = within.take(some).propose(np.hstack([half, -half]))
            weights = np.exp(logs - within.ceiling[some, None])
        if r == m:  # the last coordinate has no part in the weight
            z[..., -1] = means[..., -1]
        sums[some] += (weights[:, None] @ np.nan_to_num(z))[:, 0]
        masses[some] += weights.sum(axis=1)
        inside[some] += np.isfinite(logs).sum(axis=1)
        tries[some] += _POINTS
    with np.errstate(all="ignore"):
        return sums / masses[:, None], np.log(masses / tries) + within.ceiling
