"""One search, begun or resumed, and the candidates that become its draws."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, UInt64

from jsvar.engine import resampling, search, stopping
from jsvar.engine.checkpoint import AFRESH
from jsvar.engine.ledger import Ledger, capacity_for
from jsvar.engine.workers import Workers
from jsvar.runs.preparation import Prepared
from jsvar.runs.session import Session
from jsvar.support.errors import InputError


class Found(NamedTuple):
    ledger: Ledger
    ending: search.Ending
    indices: UInt64[np.ndarray, " c"]  # of the chosen candidates
    counts: Int[np.ndarray, " c"]  # how many of the draws each one is
    seconds: float  # of this search alone
    earlier_seconds: float  # of the tuning, and of the searches in a checkpoint

    @property
    def draws(self) -> int:
        return int(self.counts.sum())


def replays(workers: Workers, stored: Ledger) -> bool:
    """A checkpoint is only indices, so they must still mean the candidates that they meant."""
    some = stored.kept.where(slice(64))
    return not len(some.logs) or workers.reproduces([some])[0]


def find(prepared: Prepared, workers: Workers, session: Session, timed: bool = False) -> Found:
    """Search until there are enough draws; if `timed`, for all the seconds that are allowed."""
    settings, started = prepared.settings, time.perf_counter() - workers.compile_seconds
    ledger, done = Ledger(settings.seed, capacity_for(settings.draws)), False
    earlier = prepared.tuning_seconds
    if session.stored and not replays(workers, session.stored.ledger):
        if not session.overwrite:
            raise InputError(f"The checkpoint's candidates come out differently here. {AFRESH}")
    elif session.stored:
        ledger, done = stopping.resume(session.stored.ledger, settings.draws)
        earlier += session.stored.seconds
        if session.overwrite and ledger.thinned and resampling.supports(ledger, settings.draws):
            # A fresh search may stop sooner, and the weights that would tell are gone.
            ledger, done = Ledger(settings.seed, ledger.capacity), False
            earlier = prepared.tuning_seconds
    ending: search.Ending = "done"
    if not done:
        ending = search.search(
            session.hosts,
            workers,
            ledger,
            None if timed else settings.draws,
            settings.max_seconds,
            session.stop,
            lambda ledger, seconds: session.save(ledger, earlier + seconds),
            session.progress,
        )
    seconds = time.perf_counter() - workers.compile_seconds - started
    draws = settings.draws if ending == "done" else resampling.supported(ledger, settings.draws)
    return Found(ledger, ending, *resampling.resample(ledger, draws), seconds, earlier)
