"""A proposal for the prior, for the early rows and for all rows, from the pilot's particles."""

from __future__ import annotations

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.backend.trees import from_arrays, to_arrays
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.conjugate.structural import read_structural
from jsvar.samplers.contract import Problem, Tuning
from jsvar.samplers.mixture.pilot import (
    Logs,
    Particles,
    Population,
    covariance,
    next_temperature,
    resampled,
)
from jsvar.samplers.mixture.proposal import (
    FREEDOM,
    STEP,
    Annealing,
    FromMixture,
    Mixture,
    Particle,
    Structural,
)
from jsvar.samplers.pilot import Pilot, evenness
from jsvar.support.errors import InputError
from jsvar.targets.equation_checks import check_numbers
from jsvar.targets.equations import ParameterPrior, StructuralDensity, conjugate_of

STAGES = PRIOR, EARLY, POSTERIOR = "prior", "early", "posterior"
DEFENSIVE = 0.1  # the share of one wide t(3), beside the fitted components
EVEN, POOR = 0.1, 0.02  # Kish sizes a candidate: one that will do, and one that needs annealing
TRIAL, _SMALL_TRIAL, _BATCH = 2**14, 512, 2048  # candidates
_STEPS = (64, 256, 1024, 4096)  # of annealing
_FITS = (8, 3, 1), (24, 8, 5)  # components; copies of the particles, and sweeps between those
_ITERATIONS = 20
_PLAUSIBLE = 3  # below the particles' least log density under their own lines
_FEWEST_INSIDE = 0.01  # of the mixture's draws; annealing can't bring the others in
_FIRST = 2**63 + 2**62  # the index of a candidate that no search and no other pilot reaches


def densities_of(problem: Problem) -> dict[str, StructuralDensity]:
    """By stage. The last is the one to draw from."""
    fitted, equations = problem.fitted, problem.scheme.equations
    assert equations is not None and fitted.sample is not None
    settings, prior = read_structural(fitted.sample, fitted.settings), ParameterPrior.of(equations)
    weights = {PRIOR: 0 * settings.weights}
    if not fitted.prior_only:
        early = settings.weights * settings.early
        weights |= ({EARLY: early} if early.any() else {}) | {POSTERIOR: settings.weights}
    return {
        stage: StructuralDensity(prior, conjugate_of(equations, fitted.sample, settings, own))
        for stage, own in weights.items()
    }


def fitted_mixture(points: Particles, components: int, generator: np.random.RandomState) -> Mixture:
    """Normals by the EM algorithm (Dempster, Laird and Rubin 1977), to be used as t densities."""
    (count, d), centre, whole = points.shape, points.mean(axis=0), covariance(points)
    root = np.linalg.cholesky(whole)
    x = np.linalg.solve(root, (points - centre).T)
    means = x.T[generator.choice(count, components, replace=False)]
    scales, shares = np.tile(np.eye(d) / 4, (components, 1, 1)), np.ones(components)
    for _ in range(_ITERATIONS):
        inverses = np.linalg.inv(np.linalg.cholesky(scales))
        whitened = inverses @ x - inverses @ means[..., None]
        logs = np.log(shares) + np.log(inverses.diagonal(0, 1, 2)).sum(axis=1)
        logs = logs[:, None] - np.einsum("cdb,cdb->cb", whitened, whitened) / 2
        members = np.exp(logs - logs.max(axis=0))
        members /= members.sum(axis=0)
        shares = members.sum(axis=1) + 1  # one more point at the centre, so that none dies out
        means = members @ x.T / shares[:, None]
        moments = (x * members[:, None]) @ x.T + np.eye(d) / 4
        scales = moments / shares[:, None, None] - means[..., None] * means[:, None]
    return Mixture.of(
        np.append((1 - DEFENSIVE) * shares / shares.sum(), DEFENSIVE),
        np.vstack([centre + means @ root.T, centre]),
        np.concatenate([root @ scales @ root.T, whole[None]]),
        np.append(np.full(components, float(FREEDOM)), 3),
    )


class Sample(NamedTuple):
    """Weighted candidates."""

    points: Particles
    logs: Logs

    def integral(self) -> Float[np.ndarray, " 2"]:
        """The log of the mean weight, and its standard error by the delta method."""
        logs, count = self.logs[np.isfinite(self.logs)], len(self.logs)
        variance = max(1 / max(evenness(self.logs), 1e-300) - 1, 0) / count
        return np.array([np.logaddexp.reduce(logs) - math.log(count), math.sqrt(variance)])


def sample(structural: Structural, seed: int, use: int, count: int) -> Sample:
    """Each `use` has candidates of its own."""
    keys = candidate_keys(seed, np.uint64(_FIRST + 2**32 * use) + np.arange(count, dtype=np.uint64))
    parts = map(structural.candidates, np.split(keys, range(_BATCH, count, _BATCH)))
    return Sample(*map(np.concatenate, zip(*parts, strict=True)))


def _path(plain: Structural, generator: np.random.RandomState) -> Float[np.ndarray, "2 points"]:
    """Temperatures that lose even shares of the Kish size, and steps that a third accept there."""
    z = generator.standard_normal((2 * _SMALL_TRIAL, plain.weighing))
    now, temperatures, sizes = plain.particle(plain.mixture.draw(z)), [0.0], [0.5]
    while temperatures[-1] < 1 and len(sizes) < 200:
        rise, size = next_temperature(now.ratio, 1 - temperatures[-1], 0.9), sizes[-1]
        temperatures.append(min(temperatures[-1] + rise + 1e-15, 1))
        chosen = resampled(rise * now.ratio, len(z), generator.random_sample())
        now = Particle(*(each[chosen] for each in now))
        for _ in range(12):
            before, normals = now.proposal, generator.standard_normal((len(z), STEP))
            now = plain.moved(now, temperatures[-1], size, normals)
            size *= np.exp((before != now.proposal).mean() - 0.3)
        sizes.append(size)
    return np.array([[*temperatures[:-1], 1], [sizes[1], *sizes[1:]]])


def _proposal(
    density: StructuralDensity, population: Population, seed: int, use: int
) -> tuple[Structural, Sample]:
    """The first that has even weights, and a trial of it: a mixture; one of more components, from
    more particles; and that with ever more steps of annealing."""
    generator, d = population.generator, population.particles.shape[1]
    none = Annealing(np.zeros(0), np.zeros(0), np.zeros((0, d)))
    for (components, copies, sweeps), enough in zip(_FITS, (EVEN, POOR), strict=False):
        states = population.move(density.of_point, copies * sweeps)[sweeps - 1 :: sweeps]
        mixture = fitted_mixture(np.concatenate(states), components, generator)
        trial = sample(found := Structural(density, mixture, none), seed, use, TRIAL)
        if evenness(trial.logs) > enough:
            return found, trial
    if np.isfinite(trial.logs).mean() < _FEWEST_INSIDE:
        raise InputError(
            f"{population.equations.where} priors: the bounds leave a room that is too thin to be "
            "sampled. Widen the narrowest, or make its quantity a parameter with a line of its own."
        )
    none = dataclasses.replace(none, directions=generator.standard_normal((_BATCH, d)))
    path = _path(dataclasses.replace(found, annealing=none), generator)
    for steps in _STEPS:
        places = np.linspace(0, path.shape[1] - 1, steps + 1)[1:]
        temperatures, sizes = (np.interp(places, range(len(own)), own) for own in path)
        found = Structural(density, mixture, Annealing(temperatures, sizes, none.directions))
        if evenness((trial := sample(found, seed, use, _SMALL_TRIAL)).logs) > EVEN:
            break
    return found, trial


def tune(pilot: Pilot) -> Tuning:
    """Each stage's proposal, with the integral of its density by a trial."""
    assert pilot.scheme.equations is not None
    tuning: Tuning = {}
    with np.errstate(all="ignore"):
        population = Population(pilot.scheme.equations, pilot.generator(6))
        population.meet_bounds()
        before = None
        for stage, density in densities_of(pilot.problem).items():
            population.temper(before.of_point if before else lambda at: at.own, density.of_point)
            found, trial = _proposal(density, population, pilot.seed, STAGES.index(stage))
            least = density.prior.at(population.particles).own.min() - _PLAUSIBLE
            check_numbers(pilot.scheme, density.prior.at(trial.points), least)
            tuning |= to_arrays(found.mixture, stage) | to_arrays(found.annealing, stage)
            tuning[f"{stage}.integral"], before = trial.integral(), density
    return tuning


def structural_of(density: StructuralDensity, tuning: Tuning, stage: str) -> Structural:
    return Structural(
        density, from_arrays(Mixture, tuning, stage), from_arrays(Annealing, tuning, stage)
    )


def build(problem: Problem, tuning: Tuning) -> FromMixture:
    stage, density = densities_of(problem).popitem()
    distribution = structural_of(density, tuning, stage)
    return FromMixture(dataclasses.replace(problem.target, distribution=distribution))
