"""One identification from end to end: build the sampler, search, replay, and label the draws."""

import dataclasses
import platform
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jaxlib
import numpy as np
from jaxtyping import Float, Int, UInt64

from jsvar.engine import diagnosis, resampling, search
from jsvar.engine.checkpoint import AFRESH
from jsvar.engine.hosts import Hosts
from jsvar.engine.ledger import Ledger, capacity_for
from jsvar.engine.workers import Workers
from jsvar.numerics.noise import candidate_keys
from jsvar.posteriors.pool import Pool
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme, holds, scheme_warnings
from jsvar.results import Result, build_result
from jsvar.runs.settings import SAMPLER_KEYS, Settings
from jsvar.samplers import methods
from jsvar.samplers.choice import quickest
from jsvar.samplers.pilot import Pilot
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.version import __version__
from jsvar.targets.response_prior import ResponsePrior
from jsvar.targets.target import target_and_whole

HEAVY_TAIL = 0.7


@dataclass
class Session:
    """How a search is run. Nothing here changes its answer."""

    hosts: Hosts = field(default_factory=Hosts)
    devices: int | None = None
    progress: bool = False
    stop: threading.Event = field(default_factory=threading.Event)
    save: Callable[[Ledger, float], None] = lambda ledger, seconds: None
    stored: tuple[Ledger, float] | None = None  # a checkpoint's ledger and seconds of search


def check_size(n: int, m: int, regressors: int, settings: Settings) -> None:
    size = 8 * settings.draws * n * ((settings.horizon + 1) * m + regressors + 2 * n)
    if size > limits.ARRAY_BYTES:
        raise InputError(
            f"{settings.draws:,} draws to horizon {settings.horizon} would take "
            f"{size / 2**30:,.0f} GiB, and the limit is {limits.ARRAY_BYTES >> 30}. "
            "Ask for fewer draws or horizons."
        )


class Identification:
    """A sampler for one posterior and scheme. Use it under `precision.computing`."""

    def __init__(
        self,
        fitted: Fitted,
        scheme: Scheme,
        settings: Settings,
        prior: ResponsePrior | None = None,
    ) -> None:
        self.started = time.perf_counter()
        methods.check_fit(settings.method, scheme, prior is not None)
        target, self.whole = target_and_whole(fitted, scheme, prior)
        pilot = Pilot(fitted, scheme, target, settings.seed)
        self.fitted, self.scheme, self.settings = fitted, scheme, settings
        self.method = quickest(pilot) if settings.method == "auto" else settings.method
        self.sampler = methods.METHODS[self.method].build(pilot)
        self.seconds = {"fit": fitted.seconds, "compile": pilot.compile_seconds}
        self.seconds["search"] = time.perf_counter() - self.started - pilot.compile_seconds

    def workers(self, devices: int | None = None) -> Workers:
        """The sampler on this process's devices, compiled."""
        started = time.perf_counter()
        workers = Workers(self.sampler, self.whole, self.settings.seed, devices)
        workers.compile()
        self.seconds["compile"] += time.perf_counter() - started
        return workers

    def gather(self, workers: Workers, session: Session) -> tuple[Ledger, search.Ending]:
        draws, started = self.settings.draws, time.perf_counter()
        ledger, done = Ledger(self.settings.seed, capacity_for(draws)), False
        if session.stored:
            _check_replay(workers, session.stored[0])
            ledger, done = search.resume(session.stored[0], draws)
            self.seconds["search"] += session.stored[1]
        before = self.seconds["search"]
        ending: search.Ending = "done"
        if not done:
            ending = search.search(
                session.hosts,
                workers,
                ledger,
                draws,
                self.settings.max_seconds,
                session.stop,
                lambda ledger, seconds: session.save(ledger, before + seconds),
                session.progress,
            )
        self.seconds["search"] += time.perf_counter() - started
        return ledger, ending

    def result(self, session: Session, data: Mapping[str, Any] | None = None) -> Result:
        """Search, and replay what was found. `data` is the config's section, for the record."""
        fitted, scheme, settings = self.fitted, self.scheme, self.settings
        with self.workers(session.devices) as workers:
            ledger, ending = self.gather(workers, session)
            draws = settings.draws
            if ending != "done":
                draws = resampling.supported(ledger, draws)
            indices, counts = resampling.resample(ledger, draws)
            impact, coefficients = self.replay(workers, indices, counts)
            summary = self.summary(ledger, indices, counts)
            if ending != "done":
                summary["warnings"].append(self._why_stopped(workers, ending, draws))
        summary["complete"] = ending == "done"
        summary["devices"] = {
            "platform": workers.devices[0].platform,
            "kind": workers.devices[0].device_kind,
            "count": len(workers.devices),
            "threads": workers.lanes,
            "processes": session.hosts.count,
        }
        shocks = {
            name: [line.text for line in scheme.lines if line.shock == shock]
            for shock, name in enumerate(scheme.shocks)
        }
        values = dataclasses.asdict(settings)
        result = build_result(
            impact,
            coefficients,
            variables=scheme.variables,
            shocks=shocks,
            lags=fitted.lags,
            horizon=settings.horizon,
            sample=fitted.sample,
            config={
                "data": dict(data or {}),
                "model": fitted.settings,
                "shocks": shocks,
                "sampler": {key: values[key] for key in SAMPLER_KEYS},
                "output": {"horizon": settings.horizon},
            },
            summary=summary,
        )
        total = fitted.seconds + time.perf_counter() - self.started
        result.summary["seconds"]["total"] = total + (session.stored[1] if session.stored else 0)
        return result

    def replay(
        self, workers: Workers, indices: UInt64[np.ndarray, " c"], counts: Int[np.ndarray, " c"]
    ) -> tuple[Float[np.ndarray, "draw n n"], Float[np.ndarray, "draw k n"]]:
        """Rebuild the chosen candidates in float64, and check them with independent code."""
        fitted = self.fitted
        if not len(indices):
            k, n = fitted.distribution.mean().coefficients.shape
            return np.zeros((0, n, n)), np.zeros((0, k, n))
        impact, coefficients = workers.finish(
            indices, np.asarray(workers.propose(indices).rotation)
        )
        met = holds(self.scheme, impact, coefficients, fitted.lags, fitted.sample)
        if not met.all():
            draw, line = np.argwhere(~met)[0]
            raise RuntimeError(
                f"Candidate {indices[draw]} was accepted, but in float64 it breaks "
                f'"{self.scheme.lines[line].text}". This is a fault in jsvar, or the model is '
                "close to singular."
            )
        return impact.repeat(counts, axis=0), coefficients.repeat(counts, axis=0)

    def summary(
        self, ledger: Ledger, indices: UInt64[np.ndarray, " c"], counts: Int[np.ndarray, " c"]
    ) -> dict[str, Any]:
        fitted, target = self.fitted, self.sampler.target
        warnings = [*fitted.warnings, *scheme_warnings(self.scheme)]
        ess, tail = resampling.ess(counts), ledger.tail_index()
        if isinstance(pool := fitted.distribution, Pool) and len(indices):
            # Draws that share a reduced form are not independent, so they count as one candidate.
            picks = pool.picks(candidate_keys(ledger.seed, indices))
            ess = resampling.ess(np.bincount(picks, counts))
            if ess < resampling.ESS_SHARE * counts.sum():
                warnings.append(
                    f"ess is {ess:,.0f}, since draws that share a reduced form count as one and "
                    f"they come from a pool of {len(pool.factor):,}. To learn more about the "
                    "reduced form's fitted, give from_draws more draws."
                )
        if tail is not None and tail > HEAVY_TAIL:
            warnings.append(
                f"The weights have a heavy tail (index {tail:.2f}, above {HEAVY_TAIL}), so ess and "
                "the standard error may be too hopeful. Ask for more draws, and compare seeds."
            )
        if ledger.invalid:
            warnings.append(
                f"{ledger.invalid:,} of {ledger.candidates:,} candidates had a NaN or infinite "
                "weight and were left out, so the draws may be biased. The causes are responses "
                "that overflow, a response prior that gives NaN, narrative restrictions that "
                "chance almost never meets, or a fault in jsvar."
            )
        probability, error = ledger.log10_probability()
        if target.weighted or not methods.METHODS[self.method].exact:
            probability = error = None
        return {
            "method": self.method,
            "seed": ledger.seed,
            "draws": int(counts.sum()),
            "ess": ess,
            "candidates": ledger.candidates,
            "admissible": ledger.admissible,
            "log10_probability": probability,
            "log10_probability_se": error,
            "tail_index": tail,
            "shrinkage": fitted.shrinkage,
            "log_marginal_likelihood": fitted.log_marginal_likelihood,
            "warnings": warnings,
            "seconds": self.seconds,
            "versions": {
                "jsvar": __version__,
                "python": platform.python_version(),
                **{module.__name__: module.__version__ for module in (jax, jaxlib, np)},
            },
        }

    def _why_stopped(self, workers: Workers, ending: search.Ending, draws: int) -> str:
        found = f"with {draws:,} of {self.settings.draws:,} draws"
        if ending == "signal":
            return f"Interrupted {found}. The same command resumes the run."
        other = 'method = "sequential", ' if self.method in ("cmy", "rwz") else ""
        return (
            f"Stopped at max_seconds = {self.settings.max_seconds:g} {found}. Try {other}"
            "more time or looser restrictions. "
            + diagnosis.hardest(workers, self.fitted, self.scheme)
        )


def _check_replay(workers: Workers, stored: Ledger) -> None:
    """A checkpoint is only indices, so they must still mean the candidates that they meant."""
    some = stored.kept.where(slice(64))
    if len(some.logs):
        same = np.isclose(workers.propose(some.indices).log_weight, some.logs, rtol=0, atol=1e-3)
        if same.mean() < 0.9:
            raise InputError(f"The checkpoint's candidates come out differently here. {AFRESH}")
