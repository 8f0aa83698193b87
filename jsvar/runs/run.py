"""One run of a model: prepare a sampler, search, and rebuild the candidates that are chosen."""

from __future__ import annotations

import dataclasses
import math
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, UInt64

from jsvar.backend.precision import computing
from jsvar.engine import resampling, search, stopping
from jsvar.engine.chains import ChainWorkers, History
from jsvar.engine.checkpoint import AFRESH, Provenance, Stored
from jsvar.engine.cluster import rounds
from jsvar.engine.cluster.cluster import Cluster
from jsvar.engine.cluster.pool import Pool
from jsvar.engine.devices import Devices
from jsvar.engine.weights import WeightStore, capacity_for
from jsvar.engine.workers import Workers
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import Chains, states_of
from jsvar.posteriors.mcmc.states import StoredStates, Worth, worth
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import holds
from jsvar.runs import mcmc
from jsvar.runs.model import Model, check_model, fit_model
from jsvar.runs.preparation import Prepared, mixed, prepare
from jsvar.samplers.contract import Finished
from jsvar.samplers.methods import METHODS
from jsvar.support.errors import InputError
from jsvar.support.events import Event, Observer, Progress, Stage, ignore

_BATCHES, _COUNTED = 8, 2**22  # for a standard error: stretches of each chain, and candidates
_OTHER_WEIGHTS = 0.01  # the share of candidates whose weights rounding may be blamed for moving


@dataclasses.dataclass(frozen=True)
class Session:
    """Where a run is made, and what it goes on from."""

    devices: Devices = dataclasses.field(default_factory=Devices)
    cluster: Cluster | None = None
    known: Provenance | None = None  # what was chosen when the run, or its study, began
    stored: Stored | None = None  # a checkpoint's weights
    overwrite: bool = False  # whether a checkpoint that is of no use may be replaced
    fits: dict[str, Fitted] | None = None  # which other runs of this process share
    save: Callable[[Provenance, WeightStore, float], None] = lambda provenance, store, seconds: None
    search_seconds: float = math.inf  # a further limit, which spares any Markov chains


class Search(NamedTuple):
    """The weights that were found, and the candidates that become the draws."""

    store: WeightStore
    ending: search.Ending
    indices: UInt64[np.ndarray, " c"]  # of the chosen candidates
    counts: Int[np.ndarray, " c"]  # how many of the draws each one is
    seconds: float  # of this search alone
    earlier_seconds: float  # of the tuning, and of the searches in a checkpoint

    @property
    def draws(self) -> int:
        return int(self.counts.sum())


class Outcome(NamedTuple):
    """A run's draws as arrays, and how it came by them."""

    prepared: Prepared
    session: Session
    search: Search
    draws: Finished
    compile_seconds: float  # the pilot's too
    started: float  # on the clock, after the preparation
    worth: Worth | None = None  # of draws from jsvar's own Markov chains
    unmixed: str | None = None  # if those fell short, how
    chain_seconds: float = 0.0

    @property
    def ess(self) -> float:
        """Draws that share a stored state count as one candidate, and a chain's states as fewer.

        With S states of inefficiency tau, their autocorrelation adds (tau - 1) / S to 1 / ess.
        """
        (store, _, indices, counts, *_), fitted = self.search, self.prepared.fitted
        if self.worth:
            return self.search.draws / sum(self.worth)
        if not (chains := fitted.distribution.chains) or not len(indices):
            return resampling.ess(counts)
        counts = np.bincount(states_of(chains, candidate_keys(store.seed, indices)), counts)
        ess = resampling.ess(counts)
        return max(ess / (1 + ess * (fitted.inefficiency - 1) / chains.states), 1.0)

    @property
    def log10_probability(self) -> tuple[float | None, float | None]:
        """That of the restrictions, and its standard error, where the mean weight is one."""
        if (
            self.prepared.sampler.target.weighted
            or self.prepared.model.scheme.equations
            or not METHODS[self.prepared.provenance.method].exact
        ):
            return None, None
        (probability, error), fitted = self.search.store.log10_probability(), self.prepared.fitted
        if error is not None and fitted.chain and (chains := fitted.distribution.chains):
            error = max(error, _error_by_batches(self.search.store, chains))
        return probability, error


def _states(store: WeightStore, chains: Chains) -> Int[np.ndarray, " a"]:
    return states_of(chains, candidate_keys(store.seed, store.kept.indices))


def _error_by_batches(store: WeightStore, chains: Chains) -> float:
    """That of the mean weight's log10, from its spread over stretches of the chains."""
    count = _BATCHES * chains.chains
    shares, expected = np.zeros(count), np.zeros(count)
    np.add.at(shares, _states(store, chains) * count // chains.states, store.shares())
    if store.candidates <= _COUNTED:  # beyond that, the stretches have all but equal numbers
        keys = candidate_keys(store.seed, np.arange(store.candidates, dtype=np.uint64))
        np.add.at(expected, states_of(chains, keys) * count // chains.states, 1 / store.candidates)
    return float((count * (shares - expected).var(ddof=1)) ** 0.5 / np.log(10))


def run(
    model: Model,
    observer: Observer = ignore,
    stop: threading.Event | None = None,
    session: Session | None = None,
) -> Outcome:
    """Draw from the model. Once `stop` is set, the search ends with the draws that it has."""
    session, stop = session or Session(), stop or threading.Event()
    with computing(), session.devices.as_default():
        check_model(model)
        observer(Stage("fit"))
        _, options, estimates, *_ = session.known or Provenance(model.settings.method)
        fitted, settings = fit_model(model, estimates, options, session.fits), model.settings
        if fitted.prior_only:  # any chains serve only to find the hyperparameters
            within = session.devices, settings.max_seconds, stop, observer
            try:
                fitted = mixed(fitted, settings.draws, settings.seed, *within)
            except InputError as error:
                raise (KeyboardInterrupt if stop.is_set() else error) from None
        drawn = _with_chains if fitted.problem else _searched
        return drawn(dataclasses.replace(model, fitted=fitted), observer, stop, session)


def _searched(
    model: Model,
    observer: Observer,
    stop: threading.Event,
    session: Session,
    seconds: float | None = None,
) -> Outcome:
    """`seconds` stand in place of max_seconds. With none at all, nothing is drawn."""
    stored = session.stored.store if session.stored else None
    prepared = prepare(model, session.devices, session.known, observer, stored)
    observer(Stage("compile"))
    started = time.perf_counter()
    cluster = session.cluster if seconds != 0 else None
    tuned = model.timed or bool(cluster and cluster.leader_works)
    with (
        rounds.pool_for(
            cluster, prepared.sampler, prepared.problem.full, model.settings.seed
        ) as pool,
        prepared.workers(session.devices, tuned) as workers,
    ):
        observer(Stage("search"))
        found = search_with(prepared, workers, session, observer, stop, seconds, pool)
        observer(Stage("rebuild"))
        draws = rebuilt(prepared, workers, found, None if stop.is_set() else pool)
    compiling = prepared.compile_seconds + workers.compile_seconds
    return Outcome(
        prepared, session, found, draws, compiling, started, _worth(prepared, found, draws)
    )


def _worth(prepared: Prepared, found: Search, draws: Finished) -> Worth | None:
    fitted, named = prepared.fitted, len(prepared.model.scheme.shocks)
    if not isinstance(stored := fitted.distribution, StoredStates) or not found.draws:
        return None
    taken = states_of(stored.chains, candidate_keys(found.store.seed, found.indices))
    return worth(stored, fitted.lags, taken, found.counts, named, *draws[:2])


def _on_states(model: Model, settled: mcmc.Settled, session: Session) -> tuple[Model, Session]:
    """For a search of these states. A checkpoint's weights and tuning hold if they are its own."""
    known, arrays = session.known or Provenance(model.settings.method), settled.history.arrays()
    same = known.chain and all(
        known.chain[key] == arrays[key] for key in ("sweeps", "length", "stride")
    )
    if not same or known.tuning is None or settled.ending != "done":
        known, session = (
            Provenance(model.settings.method, known.options),
            dataclasses.replace(session, stored=None),
        )
    session = dataclasses.replace(session, known=known._replace(chain=arrays))
    if settled.ending != "done":  # the checkpoint keeps the chains, to go on with them
        session = dataclasses.replace(session, save=Session.save, cluster=None)
    return dataclasses.replace(model, fitted=settled.fitted), session


def _with_chains(
    model: Model, observer: Observer, stop: threading.Event, session: Session
) -> Outcome:
    """Run the chains until they have mixed, and search. While `ess` is short, lengthen them."""
    settings, first, started = model.settings, model.fitted, time.perf_counter()
    assert first is not None and first.problem is not None
    known = session.known or Provenance(settings.method)

    def save(history: History) -> None:
        unfinished = Provenance(settings.method, known.options, chain=history.arrays())
        session.save(unfinished, WeightStore(settings.seed, capacity_for(settings.draws)), 0.0)

    with ChainWorkers(first.problem, settings.seed, session.devices, session.cluster) as chains:
        runner = mcmc.Runner(first, chains, settings.max_seconds, stop, observer, save)
        settled = runner.begin(
            settings.seed, settings.draws, History.of(known.chain) if known.chain else None
        )
        compiling = 0.0
        while True:
            own, within = _on_states(model, settled, session)
            seconds = settings.max_seconds if model.timed else runner.seconds_left
            outcome = _searched(own, observer, stop, within, seconds if settled.mixing else 0)
            compiling += outcome.compile_seconds
            runner.searched += outcome.search.seconds
            short = not model.timed and outcome.ess < resampling.ESS_SHARE * settings.draws
            if not (short and outcome.worth and settled.ending == outcome.search.ending == "done"):
                break
            if not (longer := runner.lengthened(settled.history, outcome.worth, settings.draws)):
                settled = settled._replace(ending="limit")
                break
            if (later := runner.until_mixed(longer)).ending in ("time", "signal"):
                settled = settled._replace(ending=later.ending)
                break
            settled = later
            del outcome, own  # and so the earlier states, before the search needs the memory
    if settled.ending != "done":
        signal = "signal" in (settled.ending, outcome.search.ending)
        unmixed = mcmc.why_unmixed(settled, settings.max_seconds, outcome.ess, outcome.search.draws)
        found = outcome.search._replace(ending="signal" if signal else "chain")
        outcome = outcome._replace(search=found, unmixed=unmixed)
    compiling += chains.compile_seconds
    # The summary adds the last pilot's seconds to those since `started`.
    started += outcome.prepared.compile_seconds + outcome.prepared.tuning_seconds
    return outcome._replace(
        session=session, compile_seconds=compiling, started=started, chain_seconds=runner.seconds
    )


def replays(workers: Workers, stored: WeightStore) -> bool:
    """A checkpoint is only indices, so they must still mean the candidates that they meant."""
    some = stored.kept.where(slice(64))
    return not len(some.logs) or workers.reproduces([some])[0]


def search_with(
    prepared: Prepared,
    workers: Workers,
    session: Session,
    observer: Observer,
    stop: threading.Event,
    max_seconds: float | None = None,
    pool: Pool | None = None,
) -> Search:
    """Begin or resume the search, until there are enough draws or no more seconds.

    On the states of Markov chains it finds enough for twice the draws, which lets resampling
    spread those evenly along the chains.
    """
    settings, started = prepared.model.settings, time.perf_counter() - workers.compile_seconds
    chains = prepared.fitted.distribution.chains if prepared.fitted.chain else None
    times = 2 if chains else 1
    store, done = WeightStore(settings.seed, capacity_for(times * settings.draws)), False
    earlier = prepared.tuning_seconds
    if session.stored:
        if not replays(workers, session.stored.store):
            raise InputError(f"The checkpoint's candidates come out differently here. {AFRESH}")
        store, done = stopping.resume(session.stored.store, times * settings.draws)
        earlier += session.stored.seconds

    def observe(event: Event) -> None:
        if isinstance(event, Progress):
            event = event._replace(done=event.done // times, total=event.total and settings.draws)
        observer(event)

    ending: search.Ending = "done" if done else "time"
    if not done and max_seconds != 0:
        ending = search.search(
            pool,
            workers,
            store,
            None if prepared.model.timed else times * settings.draws,
            min(max_seconds or settings.max_seconds, session.search_seconds),
            stop,
            lambda store, seconds: session.save(prepared.provenance, store, earlier + seconds),
            observe,
        )
    seconds = time.perf_counter() - workers.compile_seconds - started
    draws = settings.draws
    if ending != "done":
        draws = resampling.supported(store, times * draws) // times
    order = np.argsort(_states(store, chains), kind="stable") if chains else slice(None)
    return Search(store, ending, *resampling.resample(store, draws, order), seconds, earlier)


def rebuilt(
    prepared: Prepared, workers: Workers, found: Search, pool: Pool | None = None
) -> Finished:
    """The chosen candidates in float64, checked by code that no sampler shares."""
    fitted, scheme, indices = prepared.fitted, prepared.model.scheme, found.indices
    if not len(indices):
        return workers.finish(indices, np.zeros((0, len(scheme.variables), 1)), found.counts)
    rotations, logs = map(np.asarray, rounds.replayed(pool, workers, indices))
    kept = found.store.kept
    weighed = kept.logs[np.searchsorted(kept.indices, indices)]
    if (other := ~np.isclose(logs, weighed, rtol=0, atol=0.01)).mean() > _OTHER_WEIGHTS:
        raise RuntimeError(
            f"{other.sum():,} of {len(indices):,} candidates got another weight when they were "
            f"rebuilt, first candidate {indices[other][0]}. This is a fault in jsvar, or the "
            "model is close to singular."
        )
    draws = workers.finish(indices, rotations, found.counts)
    met = holds(scheme, draws.impact, draws.coefficients, fitted.lags, fitted.sample, draws.latent)
    if not met.all():
        draw, line = np.argwhere(~met)[0]
        candidate = indices.repeat(found.counts)[draw]
        raise RuntimeError(
            f"Candidate {candidate} was accepted, but in float64 it breaks "
            f'"{scheme.lines[line].text}". This is a fault in jsvar, or the model is '
            "close to singular."
        )
    return draws
