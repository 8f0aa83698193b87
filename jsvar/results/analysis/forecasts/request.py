"""What a forecast is asked for: a call's options, with the config's defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jsvar.data.regressors import future_regressors, future_steps
from jsvar.data.sample import Sample
from jsvar.results.analysis.forecasts.conditions import Conditions, read_conditions
from jsvar.results.analysis.forecasts.scenarios import Future, Scenario
from jsvar.results.analysis.forecasts.system import System
from jsvar.results.analysis.states import future_scales
from jsvar.results.draws import Draws, Names
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, flag, shown, whole_number
from jsvar.support.jsonable import Section

BASELINE = "baseline"
Listed = list | tuple | np.ndarray
Regressors: TypeAlias = pd.DataFrame | Section | None


class Request(NamedTuple):
    """The options of `forecast` that fix its paths."""

    steps: int | None = None
    exogenous: Regressors = None
    conditions: Conditions = None
    scenario: str | None = None
    driven_by: Names = None
    seed: int = 0
    reweight: bool = False


def defaults_of(config: Section) -> Section:
    return config.get("forecast") or {}


def _listed_regressors(sample: Sample, stated: object, steps: int) -> pd.DataFrame | None:
    """From a list for each, or one number for all steps."""
    where, own = "exogenous", sample.exogenous.columns[: sample.own_regressors]
    if not isinstance(stated, Mapping):
        raise InputError(f"{where} must be a table like {{ oil = [70, 72] }}, not {shown(stated)}.")
    check_names(stated, own, "regressor", where)
    paths = {k: list(x) if isinstance(x, Listed) else [x] * steps for k, x in stated.items()}
    for name in own:
        path = paths.get(name, [])
        if not all(
            isinstance(x, Real) and not isinstance(x, bool) and math.isfinite(x) for x in path
        ):
            raise InputError(f'{where}: "{name}" must be a number or a list of numbers.')
        if len(path) < steps:
            raise InputError(
                f'{where}: "{name}" has {len(path)} values, and the forecast has {steps} steps. '
                "List one for each step, or give one number for all."
            )
    return pd.DataFrame({name: paths[name][:steps] for name in own}, dtype=float) if paths else None


def regressors_of(sample: Sample, config: Section, steps: int, given: Regressors) -> pd.DataFrame:
    """All regressors over the forecast, from the call or else from [forecast]."""
    stated = defaults_of(config).get("exogenous") if given is None else given
    if stated is not None and not isinstance(stated, pd.DataFrame):
        stated = _listed_regressors(sample, stated, steps)
    return future_regressors(sample, steps, stated)


def stated_steps(
    sample: Sample, config: Section, steps: int | None, exogenous: Regressors, where: str
) -> int | None:
    """The call's, else those of [forecast], else as many as the regressors have values for."""
    steps = defaults_of(config).get("steps") if steps is None else steps
    stated = defaults_of(config).get("exogenous") if exogenous is None else exogenous
    if steps is None and isinstance(stated, pd.DataFrame) and sample.own_regressors:
        steps = future_steps(sample, stated)
    elif steps is None and isinstance(stated, Mapping):
        steps = max((len(x) for x in stated.values() if isinstance(x, Listed)), default=None)
    return None if steps is None else whole_number(steps, f"{where}: steps", 1, limits.HORIZON)


def steps_of_scenarios(sample: Sample, shocks: Sequence[str], config: Section, where: str) -> int:
    """For a forecast whose length nothing else fixes: up to the last date of any scenario."""
    if not (scenarios := config.get("scenarios")):
        raise InputError(f"{where} needs steps, the number of periods after the sample, such as 8.")
    return max(
        read_conditions(lines, sample, shocks, None, None, f'scenario "{name}"').steps
        for name, lines in scenarios.items()
    )


def read_request(
    request: Request, sample: Sample, shocks: Sequence[str], config: Section, where: str
) -> tuple[pd.DataFrame, System | None, str]:
    """The future regressors, the conditions, and what messages call those. It needs no draws."""
    steps, exogenous, conditions, name, driven_by, *_ = request
    steps = stated_steps(sample, config, steps, exogenous, where)
    if steps is None and conditions is None:
        steps = steps_of_scenarios(sample, shocks, config, where)
    if name is not None:
        if conditions is not None:
            raise InputError(f"{where}: give a scenario's name or conditions, not both.")
        scenarios = config.get("scenarios") or {}
        check_names([name], [BASELINE, *scenarios], "scenario", where)
        conditions, where = scenarios.get(name), f'scenario "{name}"'
    if driven_by is not None and conditions is None:
        raise InputError(f"{where}: driven_by names the shocks that meet conditions. Give some.")
    system = None
    if conditions is not None:
        system = read_conditions(conditions, sample, shocks, steps, driven_by, where)
        steps = steps or system.steps
    assert steps is not None
    return regressors_of(sample, config, steps, exogenous), system, where


def future_of(draws: Draws, regressors: pd.DataFrame, seed: int, where: str) -> Future:
    (steps, _), n = regressors.shape, len(draws.variables)
    if 16 * len(draws) * steps * n > limits.ARRAY_BYTES:
        raise InputError(f"{where}: {steps} steps of {len(draws):,} draws are too many. Use fewer.")
    latest = draws.data(
        len(draws.require_sample(where).series) - 1 - np.arange(draws.lags), where
    ).y
    recent = np.broadcast_to(latest.reshape(*latest.shape[:-2], -1), (len(draws), n * draws.lags))
    scales, values = future_scales(draws, steps, seed)[..., None], regressors.to_numpy(float)
    return Future(draws, regressors.index, recent, values, scales, np.arange(len(draws)))


def read_scenario(draws: Draws, request: Request, ess: float | None, where: str) -> Scenario:
    """`ess` is that of the run."""
    sample = draws.require_sample(where)
    seed = whole_number(request.seed, f"{where}: seed", 0, 2**63 - 1)
    reweight = flag(request.reweight, f"{where}: reweight")
    regressors, system, where = read_request(request, sample, draws.shocks, draws.config, where)
    if reweight and system is None:
        raise InputError(f"{where}: reweight lets conditions inform the parameters. Give some.")
    future = future_of(draws, regressors, seed, where)
    scenario = Scenario(future, system, seed, where, system.warnings if system else [])
    return (scenario.reweighted(ess or len(draws)) if reweight else scenario).ordered()
