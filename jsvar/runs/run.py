"""One run of a model: prepare a sampler, search, and rebuild the candidates that are chosen."""

from __future__ import annotations

import dataclasses
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, UInt64

from jsvar.backend.precision import computing
from jsvar.engine import resampling, search, stopping
from jsvar.engine.checkpoint import AFRESH, Provenance, Stored
from jsvar.engine.cluster.hosts import Hosts
from jsvar.engine.devices import Devices
from jsvar.engine.weights import WeightStore, capacity_for
from jsvar.engine.workers import Workers
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import states_of
from jsvar.restrictions import holds
from jsvar.runs.model import Model
from jsvar.runs.preparation import Prepared, prepare
from jsvar.samplers.contract import Finished
from jsvar.samplers.methods import METHODS
from jsvar.support.errors import InputError
from jsvar.support.events import Observer, Stage, ignore
from jsvar.support.jsonable import Section

_OTHER_WEIGHTS = 0.01  # the share of candidates whose weights rounding may be blamed for moving


@dataclasses.dataclass(frozen=True)
class Session:
    """Where a run is made, and what it goes on from."""

    devices: Devices = dataclasses.field(default_factory=Devices)
    hosts: Hosts = Hosts()
    others: tuple[Section, ...] = ()  # the other processes' devices and warnings
    known: Provenance | None = None  # what was chosen when the run, or its study, began
    stored: Stored | None = None  # a checkpoint's weights
    overwrite: bool = False  # whether a checkpoint that is of no use may be replaced
    save: Callable[[Provenance, WeightStore, float], None] = lambda provenance, store, seconds: None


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

    @property
    def ess(self) -> float:
        """Draws that share a stored state count as one candidate, and a chain's states as fewer.

        With S states of inefficiency tau, their autocorrelation adds (tau - 1) / S to 1 / ess.
        """
        (store, _, indices, counts, *_), fitted = self.search, self.prepared.fitted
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
            or not METHODS[self.prepared.provenance.method].exact
        ):
            return None, None
        return self.search.store.log10_probability()


def run(
    model: Model,
    observer: Observer = ignore,
    stop: threading.Event | None = None,
    session: Session | None = None,
) -> Outcome:
    """Draw from the model. Once `stop` is set, the search ends with the draws that it has."""
    session = session or Session()
    with computing(), session.devices.as_default():
        prepared = prepare(model, session.devices, session.known, observer)
        if session.hosts.links:
            session.hosts.tell(prepared.provenance.packed(), provenance=True)
        observer(Stage("compile"))
        started = time.perf_counter()
        with prepared.workers(session.devices, model.timed or bool(session.others)) as workers:
            observer(Stage("search"))
            found = search_with(prepared, workers, session, observer, stop or threading.Event())
            observer(Stage("rebuild"))
            draws = rebuilt(prepared, workers, found)
    compiling = prepared.compile_seconds + workers.compile_seconds
    return Outcome(prepared, session, found, draws, compiling, started)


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
) -> Search:
    """Begin or resume the search, until there are enough draws or no more seconds."""
    settings, started = prepared.model.settings, time.perf_counter() - workers.compile_seconds
    store, done = WeightStore(settings.seed, capacity_for(settings.draws)), False
    earlier = prepared.tuning_seconds
    if session.stored:
        if not replays(workers, session.stored.store):
            raise InputError(f"The checkpoint's candidates come out differently here. {AFRESH}")
        store, done = stopping.resume(session.stored.store, settings.draws)
        earlier += session.stored.seconds
    ending: search.Ending = "done"
    if not done:
        ending = search.search(
            session.hosts,
            workers,
            store,
            None if prepared.model.timed else settings.draws,
            settings.max_seconds,
            stop,
            lambda store, seconds: session.save(prepared.provenance, store, earlier + seconds),
            observer,
        )
    seconds = time.perf_counter() - workers.compile_seconds - started
    draws = settings.draws if ending == "done" else resampling.supported(store, settings.draws)
    return Search(store, ending, *resampling.resample(store, draws), seconds, earlier)


def rebuilt(prepared: Prepared, workers: Workers, found: Search) -> Finished:
    """The chosen candidates in float64, checked by code that no sampler shares."""
    fitted, scheme, indices = prepared.fitted, prepared.model.scheme, found.indices
    if not len(indices):
        return workers.finish(indices, np.zeros((0, len(scheme.variables), 1)), found.counts)
    rotations, logs = map(np.asarray, workers.propose(indices))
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
