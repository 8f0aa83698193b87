"""A model's Markov chains, run until they have mixed, and on until the draws are worth enough."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.engine import resampling, search
from jsvar.engine.chains import CHAINS, ChainWorkers, History, first_history
from jsvar.posteriors.diagnostics import on_typical_scale, outlier_warnings
from jsvar.posteriors.mcmc import mixing, warmup
from jsvar.posteriors.mcmc.mixing import Mixing
from jsvar.posteriors.mcmc.problem import ChainProblem
from jsvar.posteriors.mcmc.states import VARIANTS, Worth, stored_states
from jsvar.posteriors.mcmc.sweep import State
from jsvar.posteriors.posterior import Fitted
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.events import Observer, Progress, Stage, ignore

FIRST_LENGTH, USUAL_STATES = 512, 768  # in each chain
STATE_BYTES = 2**29  # beyond which more states are kept only for the sake of many draws
MOST_STRIDE = 256  # so chains that never mix are given up, after some 800,000 sweeps in all
FEWEST = 16  # states of each chain, with which a run that is out of time still gives draws
TIME_SHARE = 0.8  # of max_seconds; the rest is left for the search

Ending = Literal["done", "time", "signal", "limit"]


class Settled(NamedTuple):
    """Chains as far as they came, and their states as a posterior."""

    history: History
    fitted: Fitted
    mixing: Mixing | None  # None if there are too few states to tell, or to draw from
    ending: Ending


def _state_bytes(problem: ChainProblem) -> int:
    n, width = problem.shape
    return 8 * (2 * n * width + 2 * sum(part.size for part in problem.compact(problem.start)))


def _has_room(problem: ChainProblem, most: int, draws: int) -> bool:
    states = CHAINS * most
    room = limits.ARRAY_BYTES // 2 if states <= 3 * draws else STATE_BYTES
    return states * _state_bytes(problem) <= room and states * VARIANTS < 2**31


def _starting(problem: ChainProblem, seed: int, draws: int, stored: History | None) -> History:
    """A checkpoint's history, if chains that began afresh would come by it too."""
    length, most = FIRST_LENGTH, USUAL_STATES
    if (size := CHAINS * most * _state_bytes(problem)) > limits.ARRAY_BYTES:
        raise InputError(
            f"The Markov chains' states would take {size / 2**30:,.0f} GiB, and the limit is "
            f"{limits.ARRAY_BYTES >> 30}. Use fewer lags or variables."
        )
    while CHAINS * length < draws and _has_room(problem, 2 * most, draws):
        length, most = 2 * length, 2 * most
    if stored and (stored.draws == draws or (not stored.draws and stored.most == most)):
        return stored
    return first_history(problem, seed, length, most)


class Runner:
    """Runs one model's chains within a time limit, which doesn't count compiling."""

    def __init__(
        self,
        first: Fitted,
        chains: ChainWorkers,
        max_seconds: float = np.inf,
        stop: threading.Event | None = None,
        observer: Observer = ignore,
        save: Callable[[History], None] = lambda history: None,
    ) -> None:
        assert first.problem is not None
        self._first, self._problem, self._chains = first, first.problem, chains
        self._stop, self._observer, self._save = stop or threading.Event(), observer, save
        self.seconds, self.searched, self._max_seconds = 0.0, 0.0, max_seconds
        self._labels: Int[np.ndarray, " state"] = np.zeros(0, int)
        self._equations: Float[np.ndarray, "state 2 n k+n"] = np.zeros((0, 2, *self._problem.shape))

    @property
    def seconds_left(self) -> float:
        """For a search, which always gets a few."""
        return max(self._max_seconds - self.seconds - self.searched, self._max_seconds / 10)

    def _chosen(self, history: History, count: int, step: int = 1) -> tuple[State, np.ndarray]:
        """So many of each chain's last states, laid end to end, and their labels."""
        back = step * np.arange(count)[::-1]
        sweeps = (history.sweeps // history.stride - back) * history.stride
        states = (part[:, -1 - back].reshape(CHAINS * count, -1) for part in history.kept)
        return State(*states), (CHAINS * sweeps + np.arange(CHAINS)[:, None]).ravel()

    def _draw_equations(self, states: State, labels: np.ndarray, stoppable: bool) -> bool:
        """For these states, keeping those that were drawn before. False if it was stopped."""
        self._chains.compile(sweeping=False)
        equations = np.empty((len(labels), *self._equations.shape[1:]))
        _, new, old = np.intersect1d(labels, self._labels, return_indices=True)
        for to, source in zip(new, old, strict=True):  # at once would take a third copy
            equations[to] = self._equations[source]
        self._labels, self._equations = self._labels[:0], equations[:0]
        rows, stopped = np.delete(np.arange(len(labels)), new), self._stop.is_set
        self._chains.equations(
            states, labels[rows], equations, rows, stopped if stoppable else bool
        )
        if not (stoppable and stopped()):
            self._labels, self._equations = labels, equations
        return len(self._labels) > 0

    def _judged(self, states: State, labels: np.ndarray, wholly: bool) -> Mixing | None:
        """The reduced forms cost most, so unless `wholly` they wait until the states have mixed."""
        sample = self._problem.sample
        found = mixing.of_states(self._problem.latent(states), sample, CHAINS)
        if not (wholly or found.met):
            return found
        if not self._draw_equations(states, labels, stoppable=not wholly):
            return None
        forms = mixing.of_reduced_forms(self._equations[:, 0], sample.variables, CHAINS)
        return found.with_others(forms)

    def _fitted(self, history: History, states: State, found: Mixing | None) -> Fitted:
        sweep, chain = np.divmod(self._labels, CHAINS)
        origin = np.column_stack([chain + 1.0, sweep])
        first, latent = self._first, self._problem.latent(states)._replace(origin=origin)
        distribution = stored_states(self._equations, latent, CHAINS)
        r_hat, ess = (found.r_hat, found.ess) if found else (None, None)
        facts = {"chains": CHAINS, "sweeps": CHAINS * history.sweeps, "r_hat": r_hat, "ess": ess}
        fitted = dataclasses.replace(first, distribution=distribution, problem=None, chain=facts)
        scales, warnings = self._problem.model.scales, list[str]()
        if found and fitted.sample and scales and (scales.stochastic or scales.student):
            warnings = on_typical_scale(fitted)
        elif found and fitted.sample:  # a mean of filled values would be too smooth
            typical = distribution.typical._replace(latent=latent.take(-1))
            warnings = outlier_warnings(fitted.sample, typical, True)
        return dataclasses.replace(fitted, warnings=(*first.warnings, *warnings))

    def as_it_stands(self, history: History, ending: Ending = "done") -> Settled:
        """With no further sweep. Of chains that were broken off, it takes what is quickly had."""
        count, step = history.length // history.stride, 1
        if history.sweeps < history.goal or ending == "time":
            burn_in = max(warmup.WARMUP, history.sweeps // 9)
            count = min((history.sweeps - burn_in) // history.stride, history.kept.point.shape[1])
            step = 1 if self._problem.small else max(count // 128, 1)
            count = count // step // 2 * 2
        if ending == "signal" or count < FEWEST:
            states, found = self._problem.compact(history.current), None
            self._draw_equations(states, np.arange(CHAINS), stoppable=False)
        else:
            states, labels = self._chosen(history, count, step)
            found = self._judged(states, labels, wholly=True)
        return Settled(history, self._fitted(history, states, found), found, ending)

    def _advanced(self, history: History, spent: Callable[[], float], note: str) -> History:
        """To the goal, with checkpoints, unless the time runs out or a signal comes."""
        due, goal = [spent() + search.CHECKPOINT_SECONDS], history.goal

        def pause(sweeps: int) -> bool:
            self._observer(Progress(CHAINS * sweeps, CHAINS * goal, "sweeps", note))
            whole = sweeps >= warmup.WARMUP or sweeps in warmup.WINDOWS
            return self._ends(spent()) is not None or (whole and spent() > due[0])

        while history.sweeps < goal and not self._ends(spent()):
            history, before = self._chains.advance(history, pause), spent()
            if history.sweeps < goal:
                self._save(history)
                due[0] = spent() + max(search.CHECKPOINT_SECONDS, 20 * (spent() - before))
        self._observer(Progress(CHAINS * history.sweeps, CHAINS * goal, "sweeps", note))
        return history

    def _ends(self, spent: float) -> Ending | None:
        if self._stop.is_set():
            return "signal"
        return "time" if spent + self.searched > TIME_SHARE * self._max_seconds else None

    def until_mixed(self, history: History) -> Settled:
        """Judge the chains at ever greater lengths, until every R-hat is below its limit."""
        self._observer(Stage("chain"))
        started = time.perf_counter() - self._chains.compile_seconds - self.seconds

        def spent() -> float:
            return time.perf_counter() - self._chains.compile_seconds - started

        settled, note = None, ""
        while not settled:
            self._chains.compile(sweeping=history.sweeps < history.goal)
            history, found = self._advanced(history, spent, note), None
            if history.sweeps == history.goal and not self._stop.is_set():
                states, labels = self._chosen(history, history.length // history.stride)
                found = self._judged(states, labels, wholly=False)
            if found and found.met:
                settled = Settled(history, self._fitted(history, states, found), found, "done")
            elif ending := self._ends(spent()) or ("limit" if self.exhausted(history) else None):
                self._save(history)
                settled = self.as_it_stands(history, ending)
            elif found:  # R-hat - 1 falls as 1 / length, but it is noisy
                history = history.longer(min(0.6 * found.excess, 3.9))
                note = f"R-hat was {found.its_r_hat:.3f}"
        self.seconds = spent()
        return settled

    def begin(self, seed: int, draws: int, stored: History | None = None) -> Settled:
        """`until_mixed` from the start or from a checkpoint, unless that has just been done."""
        history, latest = _starting(self._problem, seed, draws, stored), self._problem.latest
        if history.sweeps:
            return self.until_mixed(history)
        if (key := (seed, history.most)) in latest:
            return latest[key]
        latest.clear()
        if (settled := self.until_mixed(history)).ending == "done":
            latest[key] = settled
        return settled

    def exhausted(self, history: History) -> bool:
        return history.longer().stride > MOST_STRIDE

    def lengthened(self, history: History, worth: Worth, draws: int) -> History | None:
        """For draws whose `ess` fell short, or None if longer chains can't mend that.

        It adds no margin. An estimate that fell short tends to err low, and lengths are rounded up.
        """
        room = max(1 / resampling.ESS_SHARE - worth.repeats, 0.02)
        wider = 1
        while worth.shared > wider * room / 2 and wider < 4:
            if not _has_room(self._problem, 2 * wider * history.most, draws):
                break
            wider *= 2
        if self.exhausted(history) or (wider == 1 and worth.shared > room):
            return None
        times = max(min((worth.shared + worth.neighbours) / room, 7.9), wider - 0.1)
        return history.longer(times, wider)._replace(draws=draws)


def why_unmixed(
    settled: Settled, max_seconds: float, ess: float, draws: int, saved: bool = True
) -> str:
    """For a run that ended before its chains had mixed, or before its draws were worth enough."""
    sweeps, found = f"{CHAINS * settled.history.sweeps:,} sweeps", settled.mixing
    start = f"The Markov chains were given up after {sweeps}"
    advice = "Fewer lags or gaps, or a tighter shrinkage, will help them."
    if settled.ending == "time":
        start = f"Stopped at max_seconds = {max_seconds:g}, after {sweeps} of the Markov chains"
        advice = (
            "Raise max_seconds."
            + " With a folder for the results, the same command goes on." * saved
        )
    if not found:
        return f"{start}, which is too soon for any draw. {advice}"
    if not found.met:
        return (
            f"{start}. They have NOT MIXED, so don't rely on these draws: R-hat is "
            f"{found.its_r_hat:.3f} for {found.what}, and must be under {found.its_limit}. {advice}"
        )
    if ess >= resampling.ESS_SHARE * draws:
        return f"{start}, short of the length at which they are judged. {advice}"
    if settled.ending != "time":
        advice = "The restrictions favour few of their states. Ask for fewer draws, or relax those."
    return f"{start}. They have mixed, but {draws:,} draws are worth only {ess:,.0f}. {advice}"
