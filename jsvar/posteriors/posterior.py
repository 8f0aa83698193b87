"""A fitted reduced form: the record that the other packages read, and its public face."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from jsvar.data.sample import Sample
from jsvar.dates.periods import label
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

if TYPE_CHECKING:  # a saved result is described here too, and needs no SciPy
    from jsvar.posteriors.contract import Distribution, Shrinkage

EXTERNAL = "from_draws"  # what a result's config calls the prior of another model's draws
DUMMY_KEYS = ("sum_of_coefficients", "single_unit_root")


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

    def __post_init__(self) -> None:
        latent = self.distribution.mean().latent if self.distribution.chains else None
        if self.sample and latent and latent.scale is not None:
            object.__setattr__(self, "sample", replace(self.sample, random_scale=True))

    @property
    def stable(self) -> bool:
        return bool(self.settings.get("stable"))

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
            "pandemic": pandemic and {"scale": list(pandemic.scale), "decay": pandemic.decay},
            "log_marginal_likelihood": self.log_marginal_likelihood,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A reduced-form posterior, from `fit` or `from_draws`. Printing it shows all its estimates.

    Attributes:
        variables: The names, in model order.
        lags: Their number, as given or as chosen from a list.
        shrinkage: The prior's tightness: one number, or `own` and `cross`; None if it has none.
        log_marginal_likelihood: The log evidence, or None. It can't be compared across lags.
    """

    _fitted: Fitted

    @property
    def variables(self) -> tuple[str, ...]:
        return self._fitted.variables

    @property
    def lags(self) -> int:
        return self._fitted.lags

    @property
    def shrinkage(self) -> Shrinkage:
        return self._fitted.shrinkage

    @property
    def log_marginal_likelihood(self) -> float | None:
        return self._fitted.log_marginal_likelihood

    def __repr__(self) -> str:
        parts = [f"{len(self.variables)} variables", f"{self.lags} lags"]
        prior = self._fitted.settings.get("prior")
        parts.append(f"{prior} prior" if prior else "draws")
        if self.log_marginal_likelihood is not None:
            parts.append(f"shrinkage {describe_shrinkage(self.shrinkage)}")
            parts += [f"{key} {value:.4g}" for key, value in self._fitted.dummies.items()]
            if self._fitted.covariance:
                parts.append(f"covariance {describe_shrinkage(self._fitted.covariance)}")
            if pandemic := self._fitted.estimates()["pandemic"]:
                parts.append(f"pandemic {describe_pandemic(pandemic)}")
            parts.append(f"log evidence {self.log_marginal_likelihood:.4f}")
        return f"<Posterior: {', '.join(parts)}>"


def fitted_of(posterior: Posterior) -> Fitted:
    """The record behind what a user passed as a posterior."""
    if not isinstance(posterior, Posterior):
        kind = type(posterior).__name__
        raise InputError(
            f"posterior must come from jsvar.fit or jsvar.from_draws, not be a {kind}."
        )
    return posterior._fitted  # noqa: SLF001


def describe_shrinkage(shrinkage: Shrinkage) -> str:
    if isinstance(shrinkage, dict):
        return ", ".join(f"{name} {value:.4g}" for name, value in shrinkage.items())
    return "none" if shrinkage is None else f"{shrinkage:.4g}"


def describe_pandemic(pandemic: dict[str, Any]) -> str:
    """From the `pandemic` of a summary."""
    sizes = ", ".join(f"{size:,.2f}" for size in pandemic["scale"])
    return f"scale {sizes}; decay {pandemic['decay']:.3f}"


def _source(key: str, settings: Section) -> str:
    return "given" if key in settings else "estimated"


def describe_fit(
    settings: Section, estimates: Section, sample: Sample | None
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
    if covariance := estimates.get("covariance"):
        prior.append(f"covariance {describe_shrinkage(covariance)} (estimated)")
    if name == "asymmetric" and (sample is None or len(sample.variables) > 1):
        prior.append("it depends on the order of the variables")
    if prior:
        facts.append(("Prior", "; ".join(prior)))
    if (size := estimates.get("shock_size")) is not None:
        text = f"{size:.2f} of that under minnesota with the estimated covariance"
        facts.append(("Size of the shocks", text))
    if sample is not None and sample.pandemic and (pandemic := estimates.get("pandemic")):
        first = label(sample.series.index, sample.pandemic.first)
        facts.append(("Pandemic", f"from {first}; {describe_pandemic(pandemic)}"))
    if settings.get("stable"):
        facts.append(("Stable", "explosive draws are rejected"))
    return facts
