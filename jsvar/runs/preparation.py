"""From a model to a tuned sampler: by fitting and a pilot, or from what a checkpoint stored."""

import contextlib
import dataclasses
import threading
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jsvar.backend.platforms import in_threads
from jsvar.backend.precision import computing
from jsvar.compat.formats import recovered_shift
from jsvar.engine.chains import ChainWorkers, History
from jsvar.engine.checkpoint import Options, Provenance
from jsvar.engine.devices import Devices
from jsvar.engine.weights import WeightStore
from jsvar.engine.workers import Workers
from jsvar.numerics import random_numpy
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.fitting import prior_at
from jsvar.posteriors.mcmc.states import StoredStates
from jsvar.posteriors.posterior import Fitted, with_medians
from jsvar.runs import mcmc
from jsvar.runs.model import Model, check_model, fit_model
from jsvar.runs.spec import Settings
from jsvar.samplers.contract import Problem, Proposal, Sampler, Tuning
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
    # A large posterior takes hundreds of MiB, so the target and the screen share one copy.
    turned = dataclasses.replace(fitted, distribution=drawn_from(fitted, options.second_order))
    ways = {"by_window": options.by_window, "by_quadrature": options.by_quadrature}
    conditional = model.settings.conditional
    target, full = build_target(turned, model.scheme, model.priors, conditional, **ways)
    screened = (turned if options.same_screen else fitted).distribution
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

    return Pilot(problem, seed, run, options.may_use_smc, options.tests_smallest)


def _as_stored(
    build: Callable[[Problem, Tuning], Sampler],
    problem: Problem,
    tuning: Tuning,
    stored: WeightStore,
    devices: Devices,
) -> Tuning:
    """With the shift of a checkpoint that doesn't hold its tuning."""
    shift = np.asarray(tuning["shift"])
    some = stored.kept.where(slice(4 * len(shift) + 256))

    def workers_at(own: np.ndarray) -> Workers:
        return Workers(build(problem, {**tuning, "shift": own}), problem.full, stored.seed, devices)

    def misses(own: np.ndarray) -> np.ndarray:
        with workers_at(own) as workers:
            return some.logs - workers.propose(some.indices).log_weight

    with workers_at(shift) as workers:
        first = some.where(slice(16))
        if np.allclose(workers.propose(first.indices).log_weight, first.logs, 0, 1e-6):
            return tuning
    keys, stream = candidate_keys(stored.seed, some.indices), problem.target.distribution.stream
    z = random_numpy.normal(keys, stream, np.arange(len(shift)))
    return {**tuning, "shift": recovered_shift(shift, z, misses)}


def mixed(
    fitted: Fitted,
    count: int,
    seed: int,
    devices: Devices,
    max_seconds: float = np.inf,
    stop: threading.Event | None = None,
    observer: Observer = ignore,
    stored: Mapping[str, np.ndarray] | None = None,
) -> Fitted:
    """What to draw `count` reduced forms from, after running any Markov chains until they mix.

    `stored` are chains that have been run elsewhere. Under `prior_only` it is the prior at the
    medians of the chains' hyperparameters.
    """
    if not fitted.problem:
        return fitted
    count = Settings.draws if fitted.prior_only else count  # so that a run can be extended
    with computing(), ChainWorkers(fitted.problem, seed, devices) as chains:
        runner = mcmc.Runner(fitted, chains, max_seconds, stop, observer)
        settled = runner.as_it_stands(History.of(stored)) if stored else runner.begin(seed, count)
    if settled.ending != "done":
        raise InputError(mcmc.why_unmixed(settled, max_seconds, np.inf, 0, saved=False))
    if not fitted.prior_only:
        return settled.fitted
    assert isinstance(states := settled.fitted.distribution, StoredStates)
    return prior_at(settled.fitted, with_medians(fitted.estimates(), states.latent))


def prepare(
    model: Model,
    devices: Devices | None = None,
    known: Provenance | None = None,
    observer: Observer = ignore,
    stored: WeightStore | None = None,
) -> Prepared:
    """Estimate and tune whatever isn't `known` yet, for a search that goes on from `stored`.

    Use this, and all that takes its result, under `precision.computing`.
    """
    check_model(model)
    method, options, estimates, tuning, chain = known or Provenance(model.settings.method)
    fitted = fit_model(model, estimates, options)
    draws, seed, devices = model.settings.draws, model.settings.seed, devices or Devices()
    fitted = mixed(fitted, draws, seed, devices, observer=observer, stored=chain)
    observer(Stage("tune"))
    started, compiling = time.perf_counter(), 0.0
    problem = _problem(model, fitted, options)
    if tuning is None:
        pilot = _pilot(problem, seed, options, devices.for_pilot())
        method = quickest(pilot, options.count_compiling) if method == AUTO else method
        tuning, compiling = METHODS[method].tune(pilot), pilot.compile_seconds
        if stored and len(stored.kept.logs) and "shift" in tuning:
            tuning = _as_stored(METHODS[method].build, problem, tuning, stored, devices.for_pilot())
    sampler = METHODS[method].build(problem, tuning)
    problem = problem._replace(full=sampler.continued(problem.full))
    if fitted.stable:
        sampler = Stable(sampler, problem.full)
    provenance = Provenance(method, options, fitted.estimates(), tuning, chain)
    seconds = time.perf_counter() - started - compiling
    return Prepared(model, problem, provenance, sampler, compiling, seconds)
