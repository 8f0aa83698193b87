"""A reduced form's settings and estimates in words, for `jsvar check`, a result and its report."""

from collections.abc import Mapping
from typing import Any

from jsvar.data.dates.periods import label
from jsvar.data.sample import Sample
from jsvar.posteriors.posterior import DUMMY_KEYS, describe_burst, describe_shrinkage


def _source(key: str, settings: Mapping[str, Any]) -> str:
    return "given" if key in settings else "estimated"


def describe_fit(
    settings: Mapping[str, Any], estimates: Mapping[str, Any], sample: Sample | None
) -> list[tuple[str, str]]:
    """Labels and texts. `estimates` may be the summary of an older result, with fewer keys."""
    facts = []
    if sample is not None and sample.foreign:
        facts.append(("Foreign block", ", ".join(sample.variables[: sample.foreign])))
    if sample is not None and not sample.constant:
        facts.append(("Constant", "none"))
    if by_lags := estimates.get("evidence_by_lags"):
        listed = ", ".join(f"{lags}: {evidence:.2f}" for lags, evidence in by_lags.items())
        text = f"{estimates['lags']}, by the log evidence on a common sample ({listed})"
        facts.append(("Lags chosen", text))
    prior = [str(name)] if (name := settings.get("prior")) else []
    if (shrinkage := estimates.get("shrinkage")) is not None:
        prior.append(
            f"shrinkage {describe_shrinkage(shrinkage)} ({_source('shrinkage', settings)})"
        )
    for key in DUMMY_KEYS:
        if (value := estimates.get(key)) is not None:
            prior.append(f"{key} {value:.4g} ({_source(key, settings)})")
    if prior:
        facts.append(("Prior", "; ".join(prior)))
    if sample is not None and sample.burst and (burst := estimates.get("pandemic")):
        first = label(sample.series.index, sample.burst.first)
        facts.append(("Pandemic", f"from {first}; {describe_burst(burst)}"))
    if settings.get("stable"):
        facts.append(("Stable", "explosive draws are rejected"))
    return facts
