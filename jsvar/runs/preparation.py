"""From a posterior and its restrictions to a tuned sampler, compiled for this process."""

import contextlib
import time
from typing import NamedTuple

import numpy as np

from jsvar.engine.checkpoint import Recipe
from jsvar.engine.devices import Devices
from jsvar.engine.workers import Workers
from jsvar.posteriors.distribution import Distribution
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.runs import recipes
from jsvar.runs.config import Model
from jsvar.runs.refitting import fit_model
from jsvar.runs.settings import Settings
from jsvar.samplers import methods
from jsvar.samplers.choice import quickest
from jsvar.samplers.contract import Proposal, Sampler
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.stable import Stable
from jsvar.support.cores import in_threads
from jsvar.targets.response_prior import ResponsePrior
from jsvar.targets.target import target_and_whole


class Prepared(NamedTuple):
    fitted: Fitted
    scheme: Scheme
    settings: Settings
    recipe: Recipe  # its method is never "auto"
    sampler: Sampler
    whole: Distribution  # continues a candidate's draw to all coefficients
    compile_seconds: float  # of the pilot
    tuning_seconds: float

    @property
    def method(self) -> str:
        return str(self.recipe.method)


def prepare(
    fitted: Fitted,
    scheme: Scheme,
    settings: Settings,
    prior: ResponsePrior | None = None,
    recipe: Recipe | None = None,
    devices: Devices | None = None,
) -> Prepared:
    """Use this, and all that takes its result, under `precision.computing`."""
    recipe = recipe or recipes.current(settings.method)
    started, devices = time.perf_counter(), (devices or Devices()).for_pilot()
    methods.check_fit(settings.method, scheme, prior is not None, settings.conditional)
    target, whole = target_and_whole(fitted, scheme, prior, recipe.proposal, settings.conditional)

    def run(trials: list[tuple[Sampler, np.ndarray]]) -> tuple[list[Proposal], float]:
        with contextlib.ExitStack() as stack:
            ready = []
            for sampler, indices in trials:
                workers = stack.enter_context(Workers(sampler, whole, settings.seed, devices))
                workers.compile()
                ready.append((workers, indices))
            proposals = in_threads(lambda each: each[0].propose(each[1]), ready)
        return proposals, sum(workers.compile_seconds for workers, _ in ready)

    pilot = Pilot(fitted, scheme, target, whole, settings.seed, recipe.proposal, run)
    if (method := recipe.method) not in methods.METHODS:
        method = quickest(pilot, compiling=method == methods.AUTO)
    sampler, recipe = methods.METHODS[method].build(pilot), recipe._replace(method=method)
    if fitted.stable:
        sampler = Stable(sampler, whole)
    tuning = time.perf_counter() - started - pilot.compile_seconds
    return Prepared(fitted, scheme, settings, recipe, sampler, whole, pilot.compile_seconds, tuning)


def prepare_model(model: Model, devices: Devices, recipe: Recipe | None = None) -> Prepared:
    recipe = recipe or recipes.current(model.settings.method)
    fitted = fit_model(model, recipe.prior)
    return prepare(fitted, model.scheme, model.settings, recipe=recipe, devices=devices)


def start_workers(
    prepared: Prepared, devices: Devices | None = None, tuned: bool = False
) -> Workers:
    """The sampler on this process's devices, ready to run; if `tuned`, at its best rate."""
    workers = Workers(prepared.sampler, prepared.whole, prepared.settings.seed, devices)
    if tuned:
        workers.tune()
    workers.compile()
    return workers
