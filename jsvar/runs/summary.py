"""From a run's outcome to its labelled draws, and to the figures that describe it."""

import dataclasses
import importlib.metadata
import platform
import sys
import time
from collections.abc import Callable

from jsvar.backend.precision import computing
from jsvar.posteriors.diagnostics import first_stages
from jsvar.posteriors.posterior import EQUATIONS, with_medians
from jsvar.results import Result
from jsvar.results.assembly import build_draws, completed
from jsvar.results.draws import Draws, Summary
from jsvar.runs.run import Outcome, Session
from jsvar.runs.spec import SAMPLER_KEYS
from jsvar.runs.warnings import warnings_of, warnings_on_devices, warnings_on_draws, why_stopped
from jsvar.support.jsonable import Section
from jsvar.support.version import __version__


def result_of(outcome: Outcome) -> Result:
    """The outcome as users get it."""
    (draws, summarise), model = draws_of(outcome), outcome.prepared.model
    repeatable = "prior" in model.model and not model.priors  # by its config and its data
    return Result(draws, summarise(), None if repeatable else model)


def draws_of(outcome: Outcome) -> tuple[Draws, Callable[[], Summary]]:
    """The draws, and what makes their summary, which takes about as long as saving them."""
    model, fitted = outcome.prepared.model, outcome.prepared.fitted
    scheme, settings = model.scheme, model.settings
    shocks = {
        name: [line.text for line in scheme.lines if line.shock == shock]
        for shock, name in enumerate(scheme.shocks)
    }
    sampler = {key: value for key in SAMPLER_KEYS if (value := getattr(settings, key)) is not None}
    config = {
        "data": model.data,
        "model": {key: value for key, value in fitted.settings.items() if key != EQUATIONS},
        **({EQUATIONS: fitted.equations} if fitted.equations else {"shocks": shocks}),
        "sampler": sampler | ({"response_prior": True} if model.priors else {}),
        **settings.outputs,
    }
    with computing(), outcome.session.devices.as_default():
        draws = build_draws(
            *outcome.draws,
            variables=scheme.variables,
            shocks=shocks,
            lags=fitted.lags,
            horizon=settings.horizon,
            sample=fitted.sample,
            config=config,
        )
        warnings = [*warnings_on_devices(outcome.session), *warnings_of(outcome)]
        warnings += warnings_on_draws(outcome.prepared, draws)
        evidence: Section = {}
        if scheme.equations:
            from jsvar.runs import equations

            draws = dataclasses.replace(draws, prior=equations.prior_draws(outcome))
            evidence = equations.evidence(outcome)
            warnings += equations.on_equations(scheme, draws, evidence)
        warnings += [] if outcome.search.ending == "done" else [why_stopped(outcome)]
        figures = {**_figures(outcome, warnings), **evidence}

    def summarise() -> Summary:
        summary = completed(figures, draws)
        before = fitted.seconds + outcome.prepared.compile_seconds + outcome.search.earlier_seconds
        summary["seconds"]["total"] = before + time.perf_counter() - outcome.started
        return summary

    return draws, summarise


def _version(name: str) -> str:
    module = sys.modules.get(name)
    return module.__version__ if module else importlib.metadata.version(name)


def _rotation(outcome: Outcome) -> Section:
    model, store = outcome.prepared.model, outcome.search.store
    if not model.settings.conditional:
        return {"rotation": None if model.scheme.equations else "joint"}
    # A prior on responses, or a soft line, may reject draws too.
    share = (
        None if model.priors or model.scheme.soft else store.admissible / max(store.candidates, 1)
    )
    return {"rotation": "conditional", "nonempty_share": share, "inner_ess": None}


def _devices(session: Session) -> Section:
    each = [session.devices.facts(), *(session.cluster.facts() if session.cluster else [])]
    return {**each[0]} | {"processes": len(each)} | ({"each_process": each} if each[1:] else {})


def _figures(outcome: Outcome, warnings: list[str]) -> Section:
    """The keys of summary.json that come from the fit and the search."""
    prepared, found, store = outcome.prepared, outcome.search, outcome.search.store
    probability, error = outcome.log10_probability
    return {
        "method": prepared.provenance.method,
        "seed": store.seed,
        "draws": found.draws,
        "ess": outcome.ess,
        "candidates": store.candidates,
        "admissible": store.admissible,
        "log10_probability": probability,
        "log10_probability_se": error,
        "tail_index": store.tail_index(),
        **_rotation(outcome),
        **prepared.sampler.diagnostics().figures,
        **({"instruments": stages} if (stages := first_stages(prepared.fitted)) else {}),
        **with_medians(prepared.fitted.estimates(), outcome.draws.latent),
        "chain": prepared.fitted.chain,
        "warnings": warnings,
        "seconds": {
            "fit": prepared.fitted.seconds,
            **({"chain": outcome.chain_seconds} if prepared.fitted.chain else {}),
            "compile": outcome.compile_seconds,
            "search": found.earlier_seconds + found.seconds,
        },
        "versions": {
            "jsvar": __version__,
            "python": platform.python_version(),
            **{name: _version(name) for name in ("jax", "jaxlib", "numpy")},
        },
        "complete": found.ending == "done",
        "devices": _devices(outcome.session),
    }
