"""Answers while a user waits: from a few draws at once, then from more, and last the run itself.

Each is a run of its own with the model's seed, so the last is what `jsvar run` gives.
"""

from __future__ import annotations

import dataclasses
import math
import threading
import weakref
from collections.abc import Iterator
from typing import NamedTuple

from jsvar.backend.precision import computing
from jsvar.engine.workers import forget_searches
from jsvar.posteriors.posterior import Fitted
from jsvar.results import Result
from jsvar.runs.model import Model, check_model, fit_model, identity_of
from jsvar.runs.run import Outcome, Session, run
from jsvar.runs.summary import result_of
from jsvar.runs.warnings import on_slow_start
from jsvar.support.events import Event, Observer, Stage

FIRST_DRAWS, FEWEST_DRAWS, GROWTH = 100, 20, 5
FIRST_SECONDS = 0.9  # of search. Under two rounds, so that it never begins to compile
TIME_SHARE = 0.1  # of max_seconds, for the search of each later preview
BEARABLE_SECONDS = 3.0  # of search, for which nobody needs another preview


class Preview(NamedTuple):
    result: Result  # which may have no draws yet
    final: bool  # whether it is the run itself
    warnings: list[str]


class _Stopped(Exception):
    """Leaves a run between two of its stages."""


class Previews:
    """Of one model after another. It keeps their fits, and the latest draws.

    A model may begin in one thread while that before it winds down in another.
    """

    def __init__(self) -> None:
        self._fits: dict[str, Fitted] = {}
        self._fitting = weakref.WeakValueDictionary[tuple[str, str], threading.Lock]()
        self._latest: tuple[object, Outcome] | None = None

    def of(self, model: Model, observer: Observer, stop: threading.Event) -> Iterator[Preview]:
        """Ever sharper ones, until the run is done or `stop` is set."""

        def observe(event: Event) -> None:
            if isinstance(event, Stage) and stop.is_set():
                raise _Stopped
            observer(event)

        check_model(model)
        try:
            yield from self._sharpening(model, observe, stop)
        except (_Stopped, KeyboardInterrupt):  # stopped chains of a prior raise the second
            if not stop.is_set():
                raise

    def _sharpening(
        self, model: Model, observe: Observer, stop: threading.Event
    ) -> Iterator[Preview]:
        identity, wanted = identity_of(model), model.settings.draws
        key = identity, wanted, model.table and model.table.warnings
        if (latest := self._latest) and latest[0] == key:
            yield _preview(_with_model(latest[1], model), True)  # only the outputs differ
            return
        self._latest = latest = None
        forget_searches()
        observe(Stage("fit"))
        session = Session(search_seconds=FIRST_SECONDS)
        fitting = self._fitting.setdefault((identity["data"], identity["model"]), threading.Lock())
        while not fitting.acquire(timeout=0.05):  # an earlier model is at the same fit
            observe(Stage("fit"))
        try:
            with computing(), session.devices.as_default():
                model = dataclasses.replace(model, fitted=fit_model(model, fits=self._fits))
        finally:
            fitting.release()
        draws, first = min(FIRST_DRAWS, wanted), True
        while True:
            settings = dataclasses.replace(model.settings, draws=draws)
            outcome = run(dataclasses.replace(model, settings=settings), observe, stop, session)
            done = outcome.search.ending == "done"
            if stop.is_set():
                return
            if draws == wanted and (done or not first):
                self._latest = (key, outcome) if done else None
                yield _preview(outcome, True)
                return
            yield (preview := _preview(outcome, False))
            if first and not done and (slow := on_slow_start(outcome)):
                yield preview._replace(warnings=[*preview.warnings, *slow])
            draws = _next_draws(outcome, wanted) if done or first else wanted
            seconds = math.inf if draws == wanted else TIME_SHARE * settings.max_seconds
            known = outcome.prepared.provenance._replace(estimates=None)
            session, first = dataclasses.replace(session, search_seconds=seconds), False
            session = dataclasses.replace(session, known=None if known.chain else known)


def _with_model(outcome: Outcome, model: Model) -> Outcome:
    model = dataclasses.replace(model, fitted=outcome.prepared.model.fitted)
    return outcome._replace(prepared=outcome.prepared._replace(model=model))


def _preview(outcome: Outcome, final: bool) -> Preview:
    if not final and not outcome.unmixed:  # nobody asked for so many draws, so fewer are no news
        outcome = outcome._replace(search=outcome.search._replace(ending="done"))
    result = result_of(outcome)
    return Preview(result, final, result.summary["warnings"])


def _next_draws(outcome: Outcome, wanted: int) -> int:
    found, seconds = outcome.search.draws, outcome.search.seconds
    more = max(GROWTH * found, FEWEST_DRAWS)
    return wanted if seconds * wanted < BEARABLE_SECONDS * found or 2 * more > wanted else more
