"""What a user must be told before trusting the draws."""

from jsvar.engine import diagnosis, resampling
from jsvar.engine.workers import Workers
from jsvar.posteriors.pool import Pool
from jsvar.restrictions import scheme_warnings
from jsvar.runs.finding import Found
from jsvar.runs.preparation import Prepared
from jsvar.runs.summary import effective_size
from jsvar.samplers import methods

HEAVY_TAIL = 0.7


def warnings_of(prepared: Prepared, found: Found) -> list[str]:
    """On the fit, on the restrictions, and on the weights."""
    fitted, ledger = prepared.fitted, found.ledger
    warnings = [*fitted.warnings, *scheme_warnings(prepared.scheme)]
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


def why_stopped(prepared: Prepared, workers: Workers, found: Found) -> str:
    """For a search that ended before its target."""
    settings, method = prepared.settings, prepared.method
    so_far = f"with {found.draws:,} of {settings.draws:,} draws"
    if found.ending == "signal":
        return f"Interrupted {so_far}. The same command resumes the run."
    replaceable = methods.METHODS[method].exact and method != methods.GENERAL
    other = f'method = "{methods.GENERAL}", ' if replaceable else ""
    return (
        f"Stopped at max_seconds = {settings.max_seconds:g} {so_far}. Try {other}"
        "more time or looser restrictions. "
        + diagnosis.hardest(workers, prepared.fitted, prepared.scheme)
    )
