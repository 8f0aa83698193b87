"""From a model to a tuned sampler: by fitting and a pilot, or from what a checkpoint stored."""

import contextlib
import time
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jsvar.backend.platforms import in_threads
from jsvar.engine.chains import ChainWorkers, History
from jsvar.engine.checkpoint import Options, Provenance
from jsvar.engine.devices import Devices
from jsvar.engine.workers import Workers
from jsvar.posteriors.posterior import Fitted
from jsvar.runs import mcmc
from jsvar.runs.model import Model, check_model, fit_model
from jsvar.samplers.contract import Problem, Proposal, Sampler
from jsvar.samplers.methods import AUTO, METHODS
from jsvar.samplers.pilot import Pilot, quickest
from jsvar.samplers.stable import Stable
from jsvar.support.errors import InputError
from jsvar.support.events import Observer, Stage, ignore
from jsvar.targets.target import build_target, drawn_from


class Prepared(NamedTuple):
    """A sampler that is ready to be compiled, and all that it was made from."""

    model: Model
    problem: Problem
    provenance: Provenance  # complete: its method is never "auto"
    sampler: Sampler
    compile_seconds: float  # of the pilot
    tuning_seconds: float

    @property
    def fitted(self) -> Fitted:
        return self.problem.fitted

    def workers(self, devices: Devices | None = None, tuned: bool = False) -> Workers:
        """The sampler on this process's devices, ready to run; if `tuned`, at its best rate."""
        workers = Workers(self.sampler, self.problem.full, self.model.settings.seed, devices)
        if tuned:
            workers.tune()
        workers.compile()
        return workers


def _problem(model: Model, fitted: Fitted, options: Options) -> Problem:
    ways = {"second_order": options.second_order, "by_window": options.by_window}
    target, full = build_target(
        fitted, model.scheme, model.priors, model.settings.conditional, **ways
    )
    screened = drawn_from(fitted, options.second_order and options.same_screen)
    return Problem(fitted, model.scheme, target, full, screened)


def _pilot(problem: Problem, seed: int, options: Options, devices: Devices) -> Pilot:
    def run(trials: list[tuple[Sampler, np.ndarray]]) -> tuple[list[Proposal], float]:
        with contextlib.ExitStack() as stack:
            ready = []
            for sampler, indices in trials:
                workers = stack.enter_context(Workers(sampler, problem.full, seed, devices))
                workers.compile()
                ready.append((workers, indices))
            proposals = in_threads(lambda each: each[0].propose(each[1]), ready)
        return proposals, sum(workers.compile_seconds for workers, _ in ready)

    return Pilot(problem, seed, run, options.may_use_smc)


def _with_chains(
    first: Fitted,
    model: Model,
    devices: Devices,
    stored: Mapping[str, np.ndarray] | None,
    observer: Observer,
) -> Fitted:
    """The posterior of chains that have been run elsewhere, or else of new ones that have mixed."""
    assert first.problem is not None
    with ChainWorkers(first.problem, model.settings.seed, devices) as chains:
        runner = mcmc.Runner(first, chains, model.settings.max_seconds, observer=observer)
        if stored:
            return runner.as_it_stands(History.of(stored)).fitted
        settled = runner.begin(model.settings.seed, model.settings.draws)
    if settled.ending != "done":
        given_up = settled._replace(ending="limit")  # the caller has no max_seconds to raise
        raise InputError(mcmc.why_unmixed(given_up, np.inf, np.inf, 0))
    return settled.fitted


def prepare(
    model: Model,
    devices: Devices | None = None,
    known: Provenance | None = None,
    observer: Observer = ignore,
) -> Prepared:
    """Estimate and tune whatever isn't `known` yet.

    Use this, and all that takes its result, under `precision.computing`.
    """
    check_model(model)
    method, options, estimates, tuning, chain = known or Provenance(model.settings.method)
    fitted = fit_model(model, estimates, options)
    if fitted.problem:
        fitted = _with_chains(fitted, model, devices or Devices(), chain, observer)
    observer(Stage("tune"))
    started, compiling = time.perf_counter(), 0.0
    problem = _problem(model, fitted, options)
    if tuning is None:
        pilot = _pilot(problem, model.settings.seed, options, (devices or Devices()).for_pilot())
        method = quickest(pilot, options.count_compiling) if method == AUTO else method
        tuning, compiling = METHODS[method].tune(pilot), pilot.compile_seconds
    sampler = METHODS[method].build(problem, tuning)
    if fitted.stable:
        sampler = Stable(sampler, problem.full)
    provenance = Provenance(method, options, fitted.estimates(), tuning, chain)
    seconds = time.perf_counter() - started - compiling
    return Prepared(model, problem, provenance, sampler, compiling, seconds)
