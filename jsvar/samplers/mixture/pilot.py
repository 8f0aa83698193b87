"""Particles that go from the parameters' own lines to the prior, the early rows and all rows.

It is a tempered SMC sampler (Del Moral, Doucet and Jasra 2006), in NumPy. The particles only shape
a proposal, so nothing here affects the distribution of the draws.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jsvar.restrictions.formulas import Equations
from jsvar.samplers.mixture.proposal import FREEDOM, Mixture
from jsvar.samplers.pilot import evenness
from jsvar.support.errors import InputError
from jsvar.support.wording import quoted
from jsvar.targets.equations import ParameterPrior, Point, own_draws

PARTICLES = 2048
KEPT = 0.7  # of the Kish size, at each temperature
_LEVELS, _TEMPERATURES = 60, 400  # the most of each
_FORGOTTEN = 0.25  # the correlation with their start at which the particles have moved enough

Particles = Float[np.ndarray, "b d"]
Logs = Float[np.ndarray, " b"]
LogDensity = Callable[[Point], Logs]


def next_temperature(gaps: Logs, left: float, kept: float) -> float:
    """The largest rise, up to `left`, at which exp(rise gaps) keeps this share of the Kish size."""
    gaps, low, high = gaps[np.isfinite(gaps)], -40.0, np.log(left)
    if evenness(left * gaps) >= kept:
        return left
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if evenness(np.exp(middle) * gaps) >= kept else (low, middle)
    return float(np.exp(low))


def covariance(particles: Particles) -> Float[np.ndarray, "d d"]:
    """With a small ridge, so that it can be factored."""
    centred = particles - particles.mean(axis=0)
    found = centred.T @ centred / len(particles)
    return found + np.diag(1e-9 * np.diag(found) + 1e-24)


def resampled(logs: Logs, count: int, u: float) -> np.ndarray:
    """The places that systematic resampling takes."""
    logs = np.where(np.isfinite(logs), logs, -np.inf)
    running = np.exp(logs - logs.max()).cumsum()
    return np.searchsorted(running, (np.arange(count) + u) / count * running[-1], side="right")


class Population:
    """Use it where NumPy ignores overflow."""

    def __init__(self, equations: Equations, generator: np.random.RandomState) -> None:
        self.equations, self.generator = equations, generator
        self.prior, self._size = ParameterPrior.of(equations), 1.0
        levels = generator.uniform(1e-4, 1 - 1e-4, (PARTICLES, len(equations.declared)))
        self.particles = self.prior.transform.backward(own_draws(equations, levels))

    def _take(self, logs: Logs) -> None:
        self.particles = self.particles[resampled(logs, PARTICLES, self.generator.random_sample())]

    def _sweep(self, target: LogDensity, logs: Logs) -> Logs:
        """Two Metropolis steps: from a t fitted to the particles, and along a difference of two.

        One difference in ten is taken whole, which can cross det A = 0 (ter Braak 2006).
        """
        generator, u = self.generator, self.particles
        fitted = Mixture.of(
            np.ones(1), u.mean(axis=0)[None], covariance(u)[None], np.array([FREEDOM])
        )

        def step(new: Particles, logs: Logs, correction: Logs | float) -> tuple[Logs, np.ndarray]:
            there = target(self.prior.at(new))
            taken = np.log(generator.random_sample(PARTICLES)) < there - logs + correction
            self.particles = np.where(taken[:, None], new, self.particles)
            return np.where(taken, there, logs), taken

        new = fitted.draw(generator.standard_normal((PARTICLES, fitted.normals)))
        logs, _ = step(new, logs, fitted.log_density(u) - fitted.log_density(new))
        sizes = np.where(np.arange(PARTICLES) % 10, self._size, 1)[:, None]
        differences = u[generator.permutation(PARTICLES)] - u[generator.permutation(PARTICLES)]
        logs, taken = step(self.particles + sizes * differences, logs, 0.0)
        self._size = min(self._size * np.exp(3 * (taken.mean() - 0.25)), 1)
        return logs

    def move(self, target: LogDensity, sweeps: int | None = None) -> list[Particles]:
        """So many sweeps, or until the particles forget their start. Gives each one's end."""
        start, logs, states = self.particles, target(self.prior.at(self.particles)), []
        for _ in range(sweeps or 4 + 3 * start.shape[1]):
            logs = self._sweep(target, logs)
            states.append(self.particles)
            moved = (self.particles - start).var(axis=0) / (
                start.var(axis=0) + self.particles.var(axis=0)
            )
            if not sweeps and len(states) > 1 and (moved > 1 - _FORGOTTEN).all():
                break
        return states

    def _misses(self, point: Point) -> Float[np.ndarray, "b factors"]:
        """How far each line's quantity lies outside its bounds. One on a bound has missed too."""
        x = point.evaluated.values[:, self.prior.places]
        lower, upper = np.reshape([f.density.support for f in self.equations.factors], (-1, 2)).T
        beyond = np.nan_to_num(np.maximum(lower - x, x - upper), nan=1e100)
        return np.where(beyond < 0, 0, beyond + 1e-300)

    def meet_bounds(self) -> None:
        """Replace those that miss the lines' bounds most, until none does (Au and Beck 2001)."""
        misses = self._misses(self.prior.at(self.particles))
        units = np.array([np.median(x[x > 0]) if x.any() else 1 for x in misses.T]).clip(1e-100)
        for _ in range(_LEVELS):
            if not (misses := self._misses(self.prior.at(self.particles))).any():
                return
            level = np.quantile(total := (misses / units).sum(axis=1), 0.3, method="lower")
            self._take(np.where(total <= level, 0, -np.inf))

            def within(point: Point, level: float = level) -> Logs:
                return np.where(
                    (self._misses(point) / units).sum(axis=1) <= level, point.own, -np.inf
                )

            self.move(within, 4)
        texts = [
            each.text for each, x in zip(self.equations.factors, misses.T, strict=True) if x.any()
        ]
        raise InputError(
            f"{self.equations.where} priors, {quoted([*dict.fromkeys(texts)], 4)}: this leaves no "
            "room, given the other lines and the equations. Change or remove one."
        )

    def temper(self, start: LogDensity, end: LogDensity) -> None:
        """From start to end through start^(1 - t) end^t, with resampling and moves at each t."""
        reached = 0.0
        for _ in range(_TEMPERATURES):
            point = self.prior.at(self.particles)
            if not np.isfinite(gaps := end(point) - start(point)).any():
                break
            rise = next_temperature(gaps, 1 - reached, KEPT)
            reached = 1.0 if rise == 1 - reached else reached + rise
            self._take(rise * gaps)
            self.move(lambda at, t=reached: (1 - t) * start(at) + t * end(at))  # type: ignore[misc]
            if reached == 1:
                return
        raise InputError(
            f"{self.equations.where}: no values of the parameters were found that suit all lines "
            "of priors and the data. Check the units of each line, or widen the tightest."
        )
