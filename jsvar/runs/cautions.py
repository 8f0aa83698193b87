"""What a user must be told before trusting the draws."""

from typing import Any

import numpy as np

from jsvar.engine import diagnosis, resampling, stopping
from jsvar.engine.workers import Workers
from jsvar.posteriors.pool import Pool
from jsvar.posteriors.strength import weak_instruments
from jsvar.restrictions import Scheme, scheme_warnings
from jsvar.results.analysis.stability import explosive_share
from jsvar.results.draws import Draws
from jsvar.results.units import scale_factors
from jsvar.runs.finding import Found
from jsvar.runs.preparation import Prepared
from jsvar.runs.session import Session
from jsvar.runs.stable_share import on_rare_stability, stable_draws
from jsvar.runs.summary import effective_size
from jsvar.runs.zero_weight import zero_warnings
from jsvar.samplers import methods
from jsvar.targets.basis import quantities_of

HEAVY_TAIL = 0.7
MANY_OPPOSITE = 0.15  # of the draws
FEW_INNER, MANY_LATE = 8, 0.03
MANY_ROOTS = 0.25  # of the draws


def warnings_of(prepared: Prepared, found: Found) -> list[str]:
    """On the fit, on the restrictions, and on the weights."""
    fitted, ledger = prepared.fitted, found.ledger
    warnings = [*fitted.warnings, *scheme_warnings(prepared.scheme)]
    warnings += [*weak_instruments(fitted), *_on_the_rotation(prepared.sampler)]
    warnings += on_rare_stability(stable_draws(fitted))
    if isinstance(pool := fitted.distribution, Pool):
        ess = effective_size(prepared, found)
        if ess < resampling.ESS_SHARE * found.draws:
            warnings.append(
                f"ess is {ess:,.0f}, since draws that share a reduced form count as one and "
                f"they come from a pool of {len(pool.factor):,}. To learn more about the "
                "reduced form's posterior, give from_draws more draws."
            )
    if (tail := ledger.tail_index()) is not None and tail > HEAVY_TAIL:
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
    return warnings


def warnings_on_devices(session: Session) -> list[str]:
    """Another process's warning is given once, under the first that has it."""
    first = dict.fromkeys(session.devices.warnings(), 0)
    for rank, other in enumerate(session.others, 1):
        first = dict.fromkeys(other["warnings"], rank) | first
    return [f"In process {rank}: {text}" if rank else text for text, rank in first.items()]


def _on_the_rotation(sampler: Any) -> list[str]:
    """Where the conditional rotation is only roughly uniform."""
    warnings = []
    if (ess := float(getattr(sampler, "inner_ess", np.inf))) < FEW_INNER:
        warnings.append(
            f"At one reduced form in five, the {int(sampler.rounds) * sampler.width:,} rotations "
            f"that are proposed count as fewer than {ess:.1f}, so the one that is kept may not be "
            "uniform. Fewer or looser restrictions will help."
        )
    if (late := float(getattr(sampler, "late", 0))) > MANY_LATE:
        warnings.append(
            f"At {late:.0%} of the reduced forms a rotation was barely found, so others "
            "with a thin set were probably taken for empty, and nonempty_share is too low."
        )
    return warnings


def warnings_on_draws(prepared: Prepared, draws: Draws) -> list[str]:
    weighted = prepared.sampler.target.with_jacobian
    return [
        *_no_long_run(prepared.scheme, draws),
        *_two_sided(prepared, draws),
        *scale_factors(draws, prepared.settings.scale, "[output]")[1],
        *(zero_warnings(prepared.scheme, draws) if weighted else ()),
    ]


def _two_sided(prepared: Prepared, draws: Draws) -> list[str]:
    """A maxshare takes its sign from a far response, which may be too small to have one."""
    homes, warnings = prepared.sampler.target.homes, []
    for line, kind, _, horizons in prepared.scheme.anchors if len(draws) >= 50 else ():
        if kind == "maxshare" and homes and homes.fixed[line.shock]:
            columns = draws.impact[:, :, line.shock] / np.linalg.norm(draws.impact, axis=2)
            share = (columns @ np.linalg.eigh(columns.T @ columns)[1][:, -1] > 0).mean()
            if (opposite := min(share, 1 - share)) > MANY_OPPOSITE:
                warnings.append(
                    f'In {opposite:.0%} of the draws shock "{draws.shocks[line.shock]}" points the '
                    f"opposite way, since its sign comes from horizon {horizons[-1]}. "
                    "Restrict the sign of a response that is clearer, such as one on impact."
                )
    return warnings


def _no_long_run(scheme: Scheme, draws: Draws) -> list[str]:
    if not any(quantity.kind == "longrun" for quantity in quantities_of(scheme)):
        return []
    # A sample of T rows can't tell a root of 1 - 10 / T from 1.
    rows = len(draws.sample.series) if draws.sample is not None else 0
    radius = float(np.clip(round(1 - 10 / max(rows, 1), 2), 0.95, 0.99))
    share, _ = explosive_share(draws.coefficients, draws.impact, draws.lags, radius)
    if share is None or share < MANY_ROOTS:
        return []
    return [
        f"{share:.0%} of the draws have a root near or above 1 (beyond {radius:g}), and at 1 the "
        "long run that longrun() restricts doesn't exist. Enter series with a unit root as "
        "differences, so that longrun() is the effect on their level, or restrict a far horizon."
    ]


def why_stopped(prepared: Prepared, workers: Workers, found: Found) -> str:
    """For a search that ended before its target."""
    settings, method = prepared.settings, prepared.method
    so_far = f"with {found.draws:,} of {settings.draws:,} draws"
    if found.ending == "signal":
        return f"Interrupted {so_far}. The same command resumes the run."
    stopped = f"Stopped at max_seconds = {settings.max_seconds:g} {so_far}."
    ledger = found.ledger
    passing = ledger.admissible / max(ledger.candidates, 1)
    evenness = ledger.kish / max(ledger.admissible, 1)
    if ledger.admissible >= stopping.FEWEST and evenness < min(passing, 0.5):
        return (
            f"{stopped} {ledger.admissible:,} of {ledger.candidates:,} candidates were admissible, "
            f"but their weights are uneven, so that they count as {ledger.kish:,.0f}. "
            f"{_evening(prepared)}"
        )
    if passing > 0.5 or not ledger.candidates:
        return f"{stopped} Time is all that is lacking: raise max_seconds, or ask for fewer draws."
    if (stable := stable_draws(prepared.fitted)) and stable[0] / stable[1] < max(0.01, 2 * passing):
        return f"{stopped} Most candidates are explosive: raise max_seconds, or remove stable."
    replaceable = methods.METHODS[method].exact and method != methods.GENERAL
    other = f'method = "{methods.GENERAL}", ' if replaceable else ""
    hardest = diagnosis.hardest(
        workers, prepared.fitted, prepared.scheme, prepared.sampler.target.homes
    )
    return f"{stopped} Try {other}more time or looser restrictions. {hardest}"


def _evening(prepared: Prepared) -> str:
    target, causes = prepared.sampler.target, []
    if target.zeros:
        causes.append("fewer zeros")
    if target.contributions:
        causes.append("fewer narrative dates")
    if target.prior:
        causes.append("a flatter response_prior")
    causes.append("fewer named shocks")
    return f"More time or fewer draws will help, and so will {' or '.join(causes)}."
