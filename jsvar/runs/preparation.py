"""From a posterior and its restrictions to a tuned sampler, compiled for this process."""

import time
from typing import NamedTuple

from jsvar.engine.workers import Workers
from jsvar.posteriors.distribution import Distribution
from jsvar.posteriors.fitting import fit_sample
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme
from jsvar.runs.config import Model
from jsvar.runs.settings import Settings
from jsvar.samplers import methods
from jsvar.samplers.choice import quickest
from jsvar.samplers.contract import Sampler
from jsvar.samplers.pilot import Pilot
from jsvar.targets.response_prior import ResponsePrior
from jsvar.targets.target import target_and_whole


class Prepared(NamedTuple):
    fitted: Fitted
    scheme: Scheme
    settings: Settings
    method: str  # never "auto"
    sampler: Sampler
    whole: Distribution  # continues a candidate's draw to all coefficients
    compile_seconds: float  # of the pilot
    tuning_seconds: float


def prepare(
    fitted: Fitted, scheme: Scheme, settings: Settings, prior: ResponsePrior | None = None
) -> Prepared:
    """Use this, and all that takes its result, under `precision.computing`."""
    started = time.perf_counter()
    methods.check_fit(settings.method, scheme, prior is not None)
    target, whole = target_and_whole(fitted, scheme, prior)
    pilot = Pilot(fitted, scheme, target, settings.seed)
    method = quickest(pilot) if settings.method == methods.AUTO else settings.method
    sampler = methods.METHODS[method].build(pilot)
    tuning = time.perf_counter() - started - pilot.compile_seconds
    return Prepared(fitted, scheme, settings, method, sampler, whole, pilot.compile_seconds, tuning)


def prepare_model(model: Model) -> Prepared:
    return prepare(fit_sample(model.sample, model.model), model.scheme, model.settings)


def start_workers(prepared: Prepared, devices: int | None = None) -> Workers:
    """The sampler on this process's devices, compiled."""
    workers = Workers(prepared.sampler, prepared.whole, prepared.settings.seed, devices)
    workers.compile()
    return workers
