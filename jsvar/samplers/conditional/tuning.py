"""How many proposals a reduced form gets, from trials that the seed fixes."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float

from jsvar.backend.trees import from_arrays, to_arrays
from jsvar.samplers.conditional.moves import Moves, moves_for
from jsvar.samplers.conditional.proposal import WIDTH, Conditional, Report
from jsvar.samplers.contract import Problem, Tuning
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.sequential.planning import plan
from jsvar.samplers.smc import tuning as in_cones
from jsvar.samplers.smc.predicates import conditions_of
from jsvar.targets.target import Target

TRIAL = 96  # reduced forms
BIAS = 0.03  # the 1 / ess - 1 / K that is aimed at, which the bias before the moves goes with
LATE = 0.02
MOST_ROUNDS, MOST_PATIENCE = 64, 256
_FEW = 6  # variables
_NUMBERS = ("rounds", "patience", "inner_ess", "late")  # the fields that are tuned


def _with(sampler: Conditional, **numbers: float) -> Conditional:
    arrays: Any = {k: np.asarray(v, getattr(sampler, k).dtype) for k, v in numbers.items()}
    return dataclasses.replace(sampler, **arrays)


def _tried(pilot: Pilot, sampler: Conditional, report: Report) -> Float[np.ndarray, " found"]:
    logs = pilot.trial(_with(sampler, report=report), TRIAL).logs
    return np.exp(logs[np.isfinite(logs)])


def _patient(pilot: Pilot, sampler: Conditional) -> Conditional:
    """With four times the rounds that nearly all reduced forms need to show a first proposal."""
    for patience in (4, 16, 64, MOST_PATIENCE):
        sampler = _with(sampler, patience=patience)
        rounds = _tried(pilot, sampler, Report.ROUNDS)
        late = float((rounds > patience / 4 + 0.5).mean()) if len(rounds) else float(patience < 64)
        if late <= LATE:
            break
    return _with(sampler, late=late, patience=max(patience, 16) if len(rounds) else 16)


def _inner_ess(pilot: Pilot, sampler: Conditional) -> float:
    sizes = _tried(pilot, sampler, Report.INNER_ESS)
    return float(np.quantile(sizes, 0.2)) if len(sizes) else math.nan


def _indicators(target: Target) -> Target:
    return dataclasses.replace(target, weights=tuple(t for t in target.weights if t.is_indicator))


def tune(pilot: Pilot) -> Tuning:
    """The inner sampler, its moves, and rounds enough to make 1 / ess - 1 / K small."""
    plain = plan(pilot, pilot.bases(pilot.no_shift)[0])[0]
    target, n = _indicators(plain.target), len(pilot.scheme.variables)
    plain = dataclasses.replace(plain, target=target)
    several = len(plain.order) > 1 or bool(target.contributions)
    smc = in_cones.as_smc(pilot, plain, in_cones.PARTICLES, apart=several and n <= _FEW)
    steered = target.contributions or conditions_of(target, plain.order)
    one, weight = np.asarray(1, np.int32), np.asarray(Report.WEIGHT, np.int32)
    inner, moves = smc if steered else plain, moves_for(target, pilot.generator(5))
    sampler = Conditional(inner, moves, one, one, weight, np.zeros(()), np.zeros(()))
    ess = _inner_ess(pilot, sampler := _with(sampler, patience=4))
    if several and not steered and not ess > 0.15 * WIDTH:
        better = _inner_ess(pilot, other := dataclasses.replace(sampler, inner=smc))
        if better > 2 * ess or (math.isnan(ess) and better > 0):
            sampler, ess = other, better
    sampler, rounds = _patient(pilot, sampler), 1
    while (bias := 1 / ess - 1 / (rounds * WIDTH)) > BIAS and rounds < MOST_ROUNDS:
        rounds = min(math.ceil(rounds * max(bias / BIAS, 1.5)), MOST_ROUNDS)
        sampler = _with(sampler, rounds=rounds, patience=max(rounds, int(sampler.patience)))
        ess = _inner_ess(pilot, sampler)
    sampler = _with(sampler, inner_ess=ess)
    numbers = {name: getattr(sampler, name) for name in _NUMBERS}
    return sampler.inner.tuning() | to_arrays(moves, "moves") | numbers


def build(problem: Problem, tuning: Tuning) -> Conditional:
    return Conditional(
        inner=in_cones.build(problem._replace(target=_indicators(problem.target)), tuning),
        moves=from_arrays(Moves, tuning, "moves"),
        priors=tuple(term for term in problem.target.weights if not term.is_indicator),
        report=np.asarray(Report.WEIGHT, np.int32),
        **{name: tuning[name] for name in _NUMBERS},  # type: ignore[arg-type]
    )
