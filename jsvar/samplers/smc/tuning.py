"""The plain sequential sampler, or the SMC sampler if trials show that its weights are uneven.

Trials have their own keys and fixed sizes, so the seed fixes the choice.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Float

from jsvar.backend.trees import from_arrays
from jsvar.samplers.contract import Problem, Tuning
from jsvar.samplers.pilot import Pilot, Trial, evenness, with_target
from jsvar.samplers.sequential.adaptation import Adapted, adapted
from jsvar.samplers.sequential.ghk import Cone
from jsvar.samplers.sequential.planning import plan
from jsvar.samplers.sequential.proposal import Sequential
from jsvar.samplers.smc.look_ahead import ConeLookAhead, cone_look_ahead
from jsvar.samplers.smc.predicates import conditions_of
from jsvar.samplers.smc.proposal import SMC, smc_of
from jsvar.samplers.smc.shift import better_shift
from jsvar.samplers.smc.soft import last_steps, tight_lines
from jsvar.targets.target import MANY_VARIABLES

PARTICLES = 16
GLANCE, TRIAL = 64, 384  # candidates
EVEN = 0.1  # a Kish size a candidate that is not worth more tuning
UNEVEN = (
    0.06  # the Kish size a candidate below which the SMC sampler repays its cost and its compiling
)
_FEW, _SOME = 6, 20  # variables
_SPREAD = 0.6  # a variance of the log weights that is worth looking into


InCones = Sequential | SMC


def as_smc(
    pilot: Pilot,
    plain: Sequential,
    particles: int,
    apart: bool,
    look_ahead: ConeLookAhead | None = None,
) -> SMC:
    """An SMC sampler with the cones and the order of `plain`."""
    strata = pilot.generator(3).random_sample((len(plain.strata), particles)).argsort(axis=1)
    shared = plain.target, plain.cones, plain.order, strata / particles
    return smc_of(pilot.scheme, *shared, apart, pilot.tests_smallest, look_ahead)


def _foreseen(logs: Float[np.ndarray, " b"]) -> float:
    """The evenness of many more, if their logs are normal. A small trial misses the largest."""
    if len(alive := logs[np.isfinite(logs)]) < 20:
        return evenness(logs)
    middle, high = np.quantile(alive, [0.5, 0.9])
    return min(evenness(logs), len(alive) / len(logs) * np.exp(-(((high - middle) / 1.28) ** 2)))


def _is_uneven(pilot: Pilot, plain: Adapted) -> Trial | None:
    """A trial of the plain sampler, if that shows its weights to be uneven."""
    sampler = plain.sampler
    all_pivots = len(sampler.strata) == sampler.cones.lower.shape[1]
    if pilot.signs_alone and plain.spread < _SPREAD and all_pivots:
        return None
    if _foreseen(pilot.trial(sampler, GLANCE).logs) > 3 * EVEN:
        return None
    trial = pilot.trial(sampler, TRIAL)
    return trial if _foreseen(trial.logs) < UNEVEN else None


def _orders(sampler: Sequential) -> list[list[int]]:
    """Other orders, which give the last shock more room. The tightest and the zeros stay first."""
    if sampler.target.masks:
        return []
    order, zeros = sampler.order.tolist(), sampler.target.zeros
    counts = zeros.counts if zeros else np.zeros(len(order))
    first = next(step for step, shock in enumerate(order) if counts[shock] == counts[order[-1]])
    last = len(order) - 1
    first = max(first, last > 1)
    steps = sorted({(first + last) // 2, max(first, last - 1)} - {last})
    return [[*order[:step], order[-1], *order[step:-1]] for step in steps]


def _best(trials: list[Trial]) -> int:
    """By the mass that they find with moderate weights, less for a heavy tail, which a small
    trial's Kish size misses."""
    logs = np.sort(np.nan_to_num([trial.logs for trial in trials], nan=-1e300, neginf=-1e300))
    weights, top = np.exp(logs - logs.max()), logs.shape[1] // 8
    found = np.minimum(weights, 4 * np.median(weights.mean(axis=1))).mean(axis=1)
    tails = (logs[:, -top:] - logs[:, -top - 1, None]).mean(axis=1)  # Hill's estimate
    return int(np.argmax(found * (1 - tails).clip(0.1)))


def _tried(pilot: Pilot, plain: Adapted, apart: bool) -> tuple[SMC, Trial]:
    """The SMC sampler with the best of a few orders of the shocks, and a trial of it."""
    samplers = [plain.sampler]
    for order in _orders(plain.sampler) if apart else ():
        replanned = plan(pilot, plain.bases, order)[0]
        samplers.append(dataclasses.replace(replanned, target=plain.sampler.target))
    particles = PARTICLES * (
        1 + bool(plain.sampler.target.contributions)
    )  # omega costs more than they
    populations = [as_smc(pilot, each, particles, apart) for each in samplers]
    if len(populations) == 1:
        return populations[0], pilot.trial(populations[0], TRIAL)
    best = populations[_best(pilot.trials(populations, TRIAL // 2))]
    return best, pilot.trial(best, 2 * TRIAL)


def _refined(pilot: Pilot, sampler: InCones, trial: Trial) -> InCones:
    """With a better shift. The more uneven the weights, the more trials that takes, and repays."""
    if sampler.target.contributions and np.isnan(trial.logs).mean() > 0.02:
        # omega ran out of the trial's patience, so candidates must be taken a few at a time.
        return with_target(sampler, slow=True)
    for size in (2, 4, 0):
        sampler = with_target(sampler, shift=better_shift(pilot, sampler.target, trial))
        if not size or sampler.target.shift is None or evenness(trial.logs) > EVEN:
            break
        trial = pilot.trial(sampler, size * TRIAL)
    return sampler


def _crowded(pilot: Pilot, plain: Adapted) -> SMC | None:
    """The SMC sampler for many shocks among many variables, if they constrain each other much."""
    if plain.bases.shape[2] <= MANY_VARIABLES or plain.spread < _SPREAD:
        return None
    look_ahead, variance = cone_look_ahead(plain.paths, plain.bases)
    if variance < _SPREAD:
        return None
    cones = dataclasses.replace(plain.sampler.cones, mean=0 * plain.sampler.cones.mean)
    return as_smc(
        pilot, dataclasses.replace(plain.sampler, cones=cones), PARTICLES, False, look_ahead
    )


def _for_soft_lines(pilot: Pilot, plain: Adapted) -> Adapted:
    """With the tight lines marked, and their shocks first where zeros allow: those have room."""
    sampler, (m, _) = plain.sampler, plain.sampler.cones.mean.shape
    target, order, paths = sampler.target, sampler.order.tolist(), plain.paths
    assert target.soft is not None
    tight = tight_lines(target.soft, paths, sampler.order, plain.bases)
    owners = sampler.order[last_steps(target.soft, sampler.order)[tight]]
    zeros = target.zeros.counts if target.zeros else np.zeros(m)
    better = sorted(order, key=lambda shock: (-zeros[shock], shock not in owners))
    if better != order and not target.masks:
        sampler, paths, _ = plan(pilot, plain.bases, better)
    sampler = dataclasses.replace(sampler, target=target.with_tight(tight))
    return plain._replace(sampler=sampler, paths=paths)


def best_sampler(pilot: Pilot) -> InCones:
    """The one whose trials show the most even weights for their cost."""
    plain = adapted(pilot)
    plain = _for_soft_lines(pilot, plain) if pilot.target.soft else plain
    sampler, n = plain.sampler, plain.bases.shape[2]
    if not pilot.may_use_smc or sampler.target.has_users_code:
        return sampler
    if (
        (masks := sampler.target.masks)
        and masks.fixed.sum() == sampler.target.named
        and not sampler.target.contributions
    ):
        # No column is drawn, so a soft line can only shift the reduced form.
        soft = sampler.target.soft
        return _refined(pilot, sampler, pilot.trial(sampler, TRIAL)) if soft else sampler
    if smc := _crowded(pilot, plain):
        return smc
    target, options = sampler.target, list[tuple[float, InCones, Trial]]()
    if not (target.contributions or target.soft or conditions_of(target, sampler.order)):
        if not (trial := _is_uneven(pilot, plain)):
            return sampler
        # What is left of zeros in an exactly identified model is a matter of the shift alone.
        if target.zeros and (sampler.cones.free <= 1).all():
            return _refined(pilot, sampler, trial)
        options.append((_foreseen(trial.logs), sampler, trial))
    several = len(sampler.order) > 1 or bool(target.contributions)
    for apart in [False, True][n <= _FEW and several : 1 + (n <= _SOME and several)]:
        smc, trial = _tried(pilot, plain, apart)
        # The SMC sampler's cost over the plain sampler's, as measured on a CPU.
        options.append((evenness(trial.logs) / (1.5 + n * n / 30 if apart else 2), smc, trial))
        if evenness(trial.logs) > EVEN or target.contributions:
            break
    return _refined(pilot, *max(options[::-1], key=lambda option: option[0])[1:])


def tune(pilot: Pilot) -> Tuning:
    return best_sampler(pilot).tuning()


def build(problem: Problem, tuning: Tuning) -> InCones:
    """The plain sampler, or the SMC sampler if the tuning is one's."""
    target = dataclasses.replace(
        problem.target, shift=tuning.get("shift"), slow=bool(tuning["slow"])
    ).with_tight(tuning.get("tight"))
    shared = target, from_arrays(Cone, tuning, "cones"), tuning["order"], tuning["strata"]
    if "apart" not in tuning:
        return Sequential(*shared, tuning["positions"])
    crowded = "look_ahead.slopes" in tuning
    look_ahead = from_arrays(ConeLookAhead, tuning, "look_ahead") if crowded else None
    apart, smallest = bool(tuning["apart"]), bool(tuning.get("smallest"))
    return smc_of(problem.scheme, *shared, apart, smallest, look_ahead)
