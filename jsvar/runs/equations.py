"""What a run of [equations] has beside its draws: draws of the prior, and the evidence."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jsvar.backend.precision import computing
from jsvar.restrictions import Scheme
from jsvar.restrictions.language.equations import DET
from jsvar.results.draws import Draws
from jsvar.runs.run import Outcome
from jsvar.samplers.mixture import tuning
from jsvar.samplers.mixture.pilot import Population, resampled
from jsvar.samplers.pilot import evenness
from jsvar.support.jsonable import Section
from jsvar.support.wording import counted

FEWEST, MOST = 10_000, 200_000  # draws of the prior
_EVALUATIONS = 2**22  # of its density, at most
BOTH_SIDES = 0.005  # of the draws
ROUGH = 0.2  # a standard error of the log evidence


def prior_draws(outcome: Outcome) -> pd.DataFrame:
    """Equally weighted, and as many as the posterior's within limits. Most are distinct."""
    prepared, settings = outcome.prepared, outcome.prepared.model.settings
    tuned, equations = prepared.provenance.tuning, prepared.model.scheme.equations
    assert tuned is not None and equations is not None
    density = tuning.densities_of(prepared.problem)[tuning.PRIOR]
    structural = tuning.structural_of(density, tuned, tuning.PRIOR)
    wanted, first = int(np.clip(settings.draws, FEWEST, MOST)), len(tuning.STAGES)
    share = evenness(tuning.sample(structural, settings.seed, first, 1024).logs)
    most = _EVALUATIONS // (1 + len(structural.annealing.temperatures))
    count = min(math.ceil(2 * wanted / max(share, 1e-6)), most)
    points, logs = tuning.sample(structural, settings.seed, first + 1, count)
    chosen = resampled(logs, int(np.clip(evenness(logs) * count, 1, wanted)), 0.5)
    with np.errstate(all="ignore"):
        values = density.prior.at(points[chosen]).evaluated.values[:, density.prior.reported]
    return pd.DataFrame(values, columns=[name for name, _ in equations.reported])


def evidence(outcome: Outcome) -> Section:
    """log(Z / Z_0), where Z_0 has only the early rows. Each is a mean weight.

    Z is the search's or the trial's, whichever is more precise. `stable` enters neither.
    """
    prepared, store, tuned = (
        outcome.prepared,
        outcome.search.store,
        outcome.prepared.provenance.tuning,
    )
    assert tuned is not None
    if prepared.fitted.prior_only:
        return {"log_marginal_likelihood": None, "log_marginal_likelihood_se": None}
    *_, before, whole = (tuned[key] for s in tuning.STAGES if (key := f"{s}.integral") in tuned)
    if not prepared.fitted.stable and store.kish * whole[1] ** 2 > 1:
        whole = np.array(store.log10_probability()) * math.log(10)
    return {
        "log_marginal_likelihood": whole[0] - before[0],
        "log_marginal_likelihood_se": math.hypot(whole[1], before[1]),
    }


def on_equations(scheme: Scheme, draws: Draws, evidence: Section) -> list[str]:
    """If a line is contradicted, det A takes both signs, or the evidence is rough."""
    warnings, values, equations = [], draws.parameters, scheme.equations
    assert equations is not None
    every = equations.values_at(values.to_numpy())
    for text, place, density in (*equations.declared, *equations.factors) if len(draws) else ():
        if density.family and density.in_far_tail(median := np.median(every[:, place])):
            warnings.append(
                f'[equations] priors, "{text}": the draws\' median is {median:.3g}, in a far tail '
                "of this density. So the line conflicts with the data or with other lines. Check "
                "its sign, and its units: an impact is that of a shock of one unit, not one s.d."
            )
    negative = (values[DET] < 0).mean() if len(values) else 0
    if min(negative, 1 - negative) > BOTH_SIDES and not draws.prior_only:
        warnings.append(
            f"The posterior has mass on both sides of det A = 0: det is negative in {negative:.1%} "
            "of the draws. The responses pass through infinity there, and change sign, so the "
            'bands mix two different models. Add "det > 0" or "det < 0" to priors, or bound the '
            "parameters."
        )
    if (error := evidence["log_marginal_likelihood_se"] or 0) > ROUGH:
        warnings.append(
            f"The log evidence has a standard error of {error:.2f}, and more if the weights have a "
            "heavy tail. Compare seeds before you compare models by it."
        )
    return warnings


def described(scheme: Scheme) -> Iterator[str]:
    """The lines of `jsvar check`. Refuses a prior that has no room."""
    equations = scheme.equations
    assert equations is not None
    with computing(), np.errstate(all="ignore"):
        Population(equations, np.random.RandomState(0)).meet_bounds()
    yield "Equations"
    yield from (f"  {a}: {b}" for a, b in zip(scheme.shocks, equations.texts, strict=True))
    yield f"{counted(len(equations.declared), 'parameter')}, each under its own line and bounds"
    for (name, _), (_, _, density) in zip(equations.reported, equations.declared, strict=False):
        low, middle, high = density.quantiles([0.05, 0.5, 0.95])
        yield f"  {name}: median {middle:z.3g}, and 90% from {low:z.3g} to {high:z.3g}"
    if lines := equations.optional():
        yield f"The prior has {counted(len(lines), 'further line')}, and room under them all."
