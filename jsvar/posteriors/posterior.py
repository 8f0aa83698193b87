"""A fitted reduced form: the record that the other packages read, and its description."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.dates.periods import frequency, label
from jsvar.support.jsonable import Section

if TYPE_CHECKING:  # a saved result is described here too, and needs no SciPy
    from jsvar.posteriors.contract import Distribution, Shrinkage
    from jsvar.posteriors.mcmc.problem import ChainProblem

EXTERNAL = "from_draws"  # what a result's config calls the prior of another model's draws
EQUATIONS = "equations"  # a section of a config, and so the name of its prior
DUMMY_KEYS = ("sum_of_coefficients", "single_unit_root")
# What a Markov chain may sample: of the prior, of a volatility break, and of s_t as a whole.
PRIOR_NAMES = ("shrinkage", "own", "cross", *DUMMY_KEYS, "covariance_weight", "covariance_size")
BREAK_NAMES = ("pandemic_scale_1", "pandemic_scale_2", "pandemic_scale_3", "pandemic_decay")
SCALE_NAMES = ("volatility_persistence", "volatility_sd", "degrees_of_freedom", *BREAK_NAMES)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A posterior, with the sample and the settings that it came from."""

    variables: tuple[str, ...]
    lags: int
    distribution: Distribution
    sample: Sample | None  # None for another model's draws without their data
    settings: dict[str, Any]  # of [model], as a result stores them
    shrinkage: Shrinkage = None
    log_marginal_likelihood: float | None = None
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    dummies: dict[str, float] = field(default_factory=dict)  # as in an `Estimate`
    evidence_by_lags: dict[str, float] | None = None
    covariance: dict[str, float] | None = None  # as in an `Estimate`
    shock_size: float | None = None
    inefficiency: float = 1.0  # of stored states: how many are worth one independent draw
    # If a Markov chain is still to be run. `distribution` is then only a first fit, to the
    # interpolated sample.
    problem: ChainProblem | None = None
    chain: Section | None = None  # once it has been run, its figures for the summary

    def __post_init__(self) -> None:
        latent = self.distribution.mean().latent if self.distribution.chains else None
        if self.sample and latent and latent.scale is not None:
            object.__setattr__(self, "sample", replace(self.sample, random_scale=True))

    @property
    def equations(self) -> Section | None:
        """Their section, if the model has one. `distribution` is then only a first fit."""
        return self.settings.get(EQUATIONS)

    @property
    def stable(self) -> bool:
        return bool(self.settings.get("stable"))

    @property
    def prior_only(self) -> bool:
        """Whether `distribution` is the prior, or will be once any chains have been run."""
        return bool(self.settings.get("prior_only"))

    def estimates(self) -> dict[str, Any]:
        """What was chosen or given, as summary.json has it."""
        pandemic = self.sample.pandemic if self.sample else None
        return {
            "lags": self.lags,
            "evidence_by_lags": self.evidence_by_lags,
            "shrinkage": self.shrinkage,
            **dict.fromkeys(DUMMY_KEYS),
            **self.dummies,
            "covariance": self.covariance,
            "shock_size": self.shock_size,
            "pandemic": {"scale": list(pandemic.scale), "decay": pandemic.decay}
            if pandemic and pandemic.scale
            else None,
            "log_marginal_likelihood": self.log_marginal_likelihood,
        }


def with_medians(estimates: dict[str, Any], latent: Latent | None) -> dict[str, Any]:
    """The estimates, with the draws' median for each that was sampled."""
    drawn = (latent.hyperparameters if latent else None) or {}
    medians = {name: float(np.median(values)) for name, values in drawn.items() if len(values)}
    found = estimates | {k: medians[k] for k in ("shrinkage", *DUMMY_KEYS) if k in medians}
    if "own" in medians:
        found["shrinkage"] = {name: medians[name] for name in ("own", "cross") if name in medians}
    if "covariance_size" in medians:
        found["covariance"] = {name: medians[f"covariance_{name}"] for name in ("weight", "size")}
    if "pandemic_decay" in medians:
        *sizes, decay = (medians[name] for name in BREAK_NAMES)
        found["pandemic"] = {"scale": sizes, "decay": decay}
    return found


def describe_shrinkage(shrinkage: Shrinkage) -> str:
    if isinstance(shrinkage, dict):
        return ", ".join(f"{name} {value:.4g}" for name, value in shrinkage.items())
    return "none" if shrinkage is None else f"{shrinkage:.4g}"


def describe_pandemic(pandemic: dict[str, Any]) -> str:
    """From the `pandemic` of a summary."""
    sizes = ", ".join(f"{size:,.2f}" for size in pandemic["scale"])
    return f"scale {sizes}; decay {pandemic['decay']:.3f}"


def has_latent(settings: Section, sample: Sample | None) -> bool:
    """Whether each posterior draw of this model has data or error scales of its own."""
    scales = settings.get("volatility") == "stochastic" or settings.get("errors") == "t"
    return scales or bool(sample and sample.unknown.any())


def has_chains(settings: Section) -> bool:
    """Whether these settings, which have been checked, have the hyperparameters sampled."""
    asked = settings.get("gaps") == "estimate" or settings.get("hyperparameters") == "sampled"
    return asked or bool(settings.get("aggregate")) or has_latent(settings, None)


def _source(key: str, settings: Section) -> str:
    found = "sampled, median" if has_chains(settings) else "estimated"
    return "given" if key in settings and key != "covariance" else found


def _describe_errors(settings: Section, sample: Sample | None) -> list[tuple[str, str]]:
    """What a Markov chain draws beside the hyperparameters."""
    kinds = ["a common stochastic volatility"] * (settings.get("volatility") == "stochastic")
    kinds += ["Student's t"] * (settings.get("errors") == "t")
    facts = [("Errors", "; ".join(kinds))] if kinds else []
    if sample is not None and (counts := sample.unknown.sum(axis=0)).any():
        own = frequency(sample.series.index)
        texts = {name: str(n) for name, n in zip(sample.variables, counts, strict=True) if n}
        texts |= {name: each.describe(own) for name, each in sample.aggregates.items()}
        parts = [f"{name} ({text})" for name, text in texts.items()]
        facts.append(("Estimated cells", f"{counts.sum():,}, of {', '.join(parts)}"))
    return facts


def describe_fit(
    settings: Section, estimates: Section, sample: Sample | None
) -> list[tuple[str, str]]:
    """Labels and texts. `estimates` may be the summary of an older result, with fewer keys."""
    facts = []
    if settings.get("prior_only"):
        text = "the PRIOR, not the posterior. Its tails are heavy, so go by quantiles, not means"
        facts.append(("Drawn from", text))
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
        source = _source("shrinkage", settings)
        source = "" if name == EQUATIONS else f" ({source})"  # where it is never estimated
        prior.append(f"shrinkage {describe_shrinkage(shrinkage)}{source}")
    for key in DUMMY_KEYS:
        if (value := estimates.get(key)) is not None:
            prior.append(f"{key} {value:.4g} ({_source(key, settings)})")
    if covariance := estimates.get("covariance"):
        source = _source("covariance", settings)
        prior.append(f"covariance {describe_shrinkage(covariance)} ({source})")
    if name == EQUATIONS:
        prior += [f"{key} {settings[key]:g}" for key in ("kappa", "persistence")]
    if early := settings.get("early"):
        facts.append(("Early sample", f"until {early['until']}, with weight {early['weight']:g}"))
    if name == "asymmetric" and (sample is None or len(sample.variables) > 1):
        prior.append("it depends on the order of the variables")
    if prior:
        facts.append(("Prior", "; ".join(prior)))
    if (size := estimates.get("shock_size")) is not None:
        text = f"{size:.2f} of that under minnesota with the estimated covariance"
        facts.append(("Size of the shocks", text))
    if sample is not None and sample.pandemic and (pandemic := estimates.get("pandemic")):
        first = label(sample.series.index, sample.pandemic.first)
        medians = " (sampled, medians)" * bool(estimates.get("chain"))
        facts.append(("Pandemic", f"from {first}; {describe_pandemic(pandemic)}{medians}"))
    facts += [] if settings.get("prior_only") else _describe_errors(settings, sample)
    if settings.get("stable"):
        facts.append(("Stable", "explosive draws are rejected"))
    return facts
