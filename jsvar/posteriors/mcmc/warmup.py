"""Where the chains start, and the tuning of their steps in the first sweeps.

What is tuned is rounded to two digits, so that rounding on another device tunes the same.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.posteriors.mcmc.problem import ChainProblem
from jsvar.posteriors.mcmc.regressions import HYPERPARAMETERS
from jsvar.posteriors.mcmc.scales import PARAMETERS, Leapfrog
from jsvar.posteriors.mcmc.sweep import Acceptance, State, Tuning

WINDOWS = (8, 16, 32, 48, 64, 96, 128, 160, 192)  # the sweeps after which the steps are tuned
WARMUP = WINDOWS[-1]
_METROPOLIS, _HAMILTONIAN = 0.33, 0.8  # the shares of steps to accept
_LENGTH, _MOST_STEPS = 1.6, 40  # of a trajectory, which is a quarter turn for a standard normal
_SCATTER = 0.9  # of the starts, either way


def _rounded(values: Float[np.ndarray, "*s"] | float) -> Float[np.ndarray, "*s"]:
    return np.vectorize(lambda value: float(f"{value:.1e}"))(values)


def first_states(problem: ChainProblem, chains: int, seed: int) -> State:
    """Hyperparameters that differ from chain to chain, so that R-hat tells if they stay apart."""
    states = State(*(np.tile(part, (chains, 1)) for part in problem.start))
    generator = np.random.RandomState(np.random.PCG64([seed, 15]))
    moves = generator.uniform(-_SCATTER, _SCATTER, (chains, HYPERPARAMETERS + PARAMETERS))
    moving = np.isin(range(HYPERPARAMETERS), list(problem.sampled.values()))
    point, free = (
        states.point + moves[:, : len(moving)] * moving,
        states.free + moves[:, len(moving) :],
    )
    return states._replace(point=point, free=free)


def _leapfrog(units: Float[np.ndarray, " 7"], size: float, restart: bool) -> Leapfrog:
    steps = min(np.ceil(_LENGTH / (rounded := _rounded(size))), _MOST_STEPS)
    return Leapfrog(
        _rounded(units), rounded, np.asarray(steps, np.int32), np.asarray(restart, float)
    )


def first_tuning() -> Tuning:
    return Tuning(np.full(HYPERPARAMETERS, 0.5), _leapfrog(np.full(PARAMETERS, 0.2), 0.1, True))


def tuned(tuning: Tuning, sweeps: int, states: State, acceptance: Acceptance) -> Tuning:
    """After a window that ends at this sweep. The arrays have the axes chain and sweep first."""
    accepted, tried = acceptance.metropolis.sum(axis=(0, 1))
    sizes = tuning.sizes * np.exp(2.5 * (accepted - _METROPOLIS * tried) / (tried + 8))
    (units, size, *_), rate = tuning.leapfrog, acceptance.hamiltonian.mean()
    # A leapfrog's rejections grow with the square of its step.
    size = size * np.sqrt((1 - _HAMILTONIAN) / max(1 - rate, 1e-3)).clip(0.4, 1.6)
    if WINDOWS[1] < sweeps <= WINDOWS[-3] and rate > 0.3:
        spread = np.sqrt(states.free.var(axis=1).mean(axis=0))
        units = np.sqrt(units * spread.clip(units / 9, 9 * units))
    return Tuning(_rounded(sizes.clip(1e-3, 5)), _leapfrog(units, size.clip(1e-4, 1.2), False))
