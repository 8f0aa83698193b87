"""One identification from end to end: search, replay, and label the draws."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from jsvar.results import Result
from jsvar.results.assembly import build_draws, completed
from jsvar.results.draws import Draws
from jsvar.runs.cautions import warnings_of, warnings_on_devices, warnings_on_draws, why_stopped
from jsvar.runs.finding import find
from jsvar.runs.preparation import Prepared, start_workers
from jsvar.runs.replay import replay
from jsvar.runs.session import Session
from jsvar.runs.settings import SAMPLER_KEYS
from jsvar.runs.summary import summary_of


def result_of(
    prepared: Prepared, session: Session, data: Mapping[str, Any] | None = None
) -> Result:
    draws, summarise = draws_of(prepared, session, data)
    return Result(draws, summarise())


def draws_of(
    prepared: Prepared, session: Session, data: Mapping[str, Any] | None = None
) -> tuple[Draws, Callable[[], dict[str, Any]]]:
    """The draws, and what makes their summary, which takes about as long as saving them.

    `data` is the config's section, for the record.
    """
    fitted, scheme, settings = prepared.fitted, prepared.scheme, prepared.settings
    started = time.perf_counter()
    with start_workers(prepared, session.devices, tuned=bool(session.others)) as workers:
        found = find(prepared, workers, session)
        impact, coefficients = replay(prepared, workers, found)
        warnings = [*warnings_on_devices(session), *warnings_of(prepared, found)]
        stopped = [why_stopped(prepared, workers, found)] if found.ending != "done" else []
    shocks = {
        name: [line.text for line in scheme.lines if line.shock == shock]
        for shock, name in enumerate(scheme.shocks)
    }
    draws = build_draws(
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
            "sampler": {
                key: value for key in SAMPLER_KEYS if (value := getattr(settings, key)) is not None
            },
            "output": settings.output,
        },
    )
    warnings += [*warnings_on_draws(prepared, draws), *stopped]
    figures = summary_of(prepared, workers, found, warnings, session.others)

    def summarise() -> dict[str, Any]:
        summary = completed(figures, draws)
        before = fitted.seconds + prepared.compile_seconds + found.earlier_seconds
        summary["seconds"]["total"] = before + time.perf_counter() - started
        return summary

    return draws, summarise
