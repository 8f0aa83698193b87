"""The plain sequential sampler, or an island if trials show that its weights are uneven.

Trials have their own keys and fixed sizes, so the seed fixes the choice.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.samplers.island.guides import conditions_of
from jsvar.samplers.island.proposal import Island, island_of
from jsvar.samplers.island.room import room_of
from jsvar.samplers.island.shifting import better_shift
from jsvar.samplers.pilot import Pilot, Trial
from jsvar.samplers.sequential.adaptation import Adapted, adapted
from jsvar.samplers.sequential.planning import plan
from jsvar.samplers.sequential.proposal import Sequential
from jsvar.samplers.uncompiled import cones
from jsvar.targets.target import MANY_VARIABLES

MEMBERS = 16
GLANCE, TRIAL = 64, 384  # candidates
EVEN = 0.1  # a Kish size a candidate that is not worth more tuning
UNEVEN = 0.06  # the Kish size a candidate below which an island repays its cost and its compiling
_FEW, _SOME = 6, 20  # variables
_SPREAD = 0.6  # a variance of the log weights that is worth looking into


def _evenness(logs: Float[np.ndarray, " b"]) -> float:
    weights = np.exp(logs[np.isfinite(logs)] - logs[np.isfinite(logs)].max(initial=-1e300))
    return float(weights.sum() ** 2 / max(weights @ weights, 1e-300) / len(logs))


def _foreseen(logs: Float[np.ndarray, " b"]) -> float:
    """The evenness of many more, if their logs are normal. A small trial misses the largest."""
    if len(alive := logs[np.isfinite(logs)]) < 20:
        return _evenness(logs)
    middle, high = np.quantile(alive, [0.5, 0.9])
    return min(_evenness(logs), len(alive) / len(logs) * np.exp(-(((high - middle) / 1.28) ** 2)))


def _is_uneven(pilot: Pilot, plain: Adapted) -> Trial | None:
    sampler = plain.sampler
    all_pivots = len(sampler.strata) == sampler.cones.lower.shape[1]
    if cones.covers(sampler.target) and plain.spread < _SPREAD and all_pivots:
        return None
    if _foreseen(pilot.trial(sampler, GLANCE).logs) > 3 * EVEN:
        return None
    trial = pilot.trial(sampler, TRIAL)
    return trial if _foreseen(trial.logs) < UNEVEN else None


def _orders(sampler: Sequential) -> list[list[int]]:
    """Other orders, which give the last shock more room. The tightest and the zeros stay first."""
    if sampler.target.homes:
        return []
    order, zeros = sampler.order.tolist(), sampler.target.zeros
    counts = zeros.weights.any(axis=2).sum(axis=1) if zeros else np.zeros(len(order))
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


def _shifted(sampler: Any, shift: Float[np.ndarray, " size"] | None) -> Any:
    return dataclasses.replace(sampler, target=dataclasses.replace(sampler.target, shift=shift))


def _tried(pilot: Pilot, plain: Adapted, apart: bool) -> tuple[Island, Trial]:
    samplers = [plain.sampler]
    for order in _orders(plain.sampler) if apart else ():
        samplers.append(_shifted(plan(pilot, plain.bases, order)[0], plain.sampler.target.shift))
    members = MEMBERS * (1 + bool(plain.sampler.target.contributions))  # omega costs more than they
    islands = [island_of(pilot, each, members, apart) for each in samplers]
    if len(islands) == 1:
        return islands[0], pilot.trial(islands[0], TRIAL)
    best = islands[_best(pilot.trials(islands, TRIAL // 2))]
    return best, pilot.trial(best, 2 * TRIAL)


def _refined(pilot: Pilot, sampler: Any, trial: Trial) -> Any:
    """With a better shift. The more uneven the weights, the more trials that takes, and repays."""
    if (episodes := sampler.target.contributions) and np.isnan(trial.logs).mean() > 0.02:
        # omega ran out of the trial's patience, so candidates must be taken a few at a time.
        slow = dataclasses.replace(episodes, slow=True)
        return dataclasses.replace(
            sampler, target=dataclasses.replace(sampler.target, contributions=slow)
        )
    for size in (2, 4, 0):
        sampler = _shifted(sampler, better_shift(pilot, sampler.target, trial))
        if not size or sampler.target.shift is None or _evenness(trial.logs) > EVEN:
            break
        trial = pilot.trial(sampler, size * TRIAL)
    return sampler


def _crowded(pilot: Pilot, plain: Adapted) -> Island | None:
    """An island for many shocks among many variables, if they take much room from each other."""
    if plain.bases.shape[2] <= MANY_VARIABLES or plain.spread < _SPREAD:
        return None
    room, variance = room_of(plain.paths, plain.bases)
    if variance < _SPREAD:
        return None
    cones = dataclasses.replace(plain.sampler.cones, mean=0 * plain.sampler.cones.mean)
    return island_of(pilot, dataclasses.replace(plain.sampler, cones=cones), MEMBERS, False, room)


def build(pilot: Pilot) -> Sequential | Island:
    plain = adapted(pilot)
    sampler, n = plain.sampler, plain.bases.shape[2]
    if pilot.edition == 1 or sampler.target.prior:
        return sampler
    if (
        (homes := sampler.target.homes)
        and homes.fixed.sum() == sampler.target.named
        and not sampler.target.contributions
    ):
        return sampler  # no column is drawn
    if island := _crowded(pilot, plain):
        return island
    target, options = sampler.target, list[tuple[float, Any, Trial]]()
    if not target.contributions and not conditions_of(target, sampler.order):
        if not (trial := _is_uneven(pilot, plain)):
            return sampler
        # What is left of zeros in an exactly identified model is a matter of the shift alone.
        if target.zeros and (sampler.cones.free <= 1).all():
            return _refined(pilot, sampler, trial)
        options.append((_foreseen(trial.logs), sampler, trial))
    several = len(sampler.order) > 1 or bool(target.contributions)
    for apart in [False, True][n <= _FEW and several : 1 + (n <= _SOME and several)]:
        island, trial = _tried(pilot, plain, apart)
        # An island's cost over the plain sampler's, as measured on a CPU.
        options.append((_evenness(trial.logs) / (1.5 + n * n / 30 if apart else 2), island, trial))
        if _evenness(trial.logs) > EVEN or target.contributions:
            break
    return _refined(pilot, *max(options[::-1], key=lambda option: option[0])[1:])
