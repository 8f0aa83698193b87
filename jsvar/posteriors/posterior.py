"""A fitted reduced form: the record that the other packages read, and its public face."""

from dataclasses import dataclass, field
from typing import Any

from jsvar.data.sample import Sample
from jsvar.posteriors.distribution import Distribution
from jsvar.support.errors import InputError

Shrinkage = dict[str, float] | float | None
DUMMY_KEYS = ("sum_of_coefficients", "single_unit_root")


@dataclass(frozen=True, eq=False)
class Fitted:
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

    @property
    def stable(self) -> bool:
        return bool(self.settings.get("stable"))

    def estimates(self) -> dict[str, Any]:
        """What was chosen or given, as summary.json has it."""
        burst = self.sample.burst if self.sample else None
        return {
            "lags": self.lags,
            "evidence_by_lags": self.evidence_by_lags,
            "shrinkage": self.shrinkage,
            **dict.fromkeys(DUMMY_KEYS),
            **self.dummies,
            "pandemic": burst and {"scale": list(burst.scale), "decay": burst.decay},
            "log_marginal_likelihood": self.log_marginal_likelihood,
        }


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A reduced-form posterior, from `fit` or `from_draws`.

    Its public attributes are `variables`, `lags`, `shrinkage` and `log_marginal_likelihood`.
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
            if burst := self._fitted.estimates()["pandemic"]:
                parts.append(f"pandemic {describe_burst(burst)}")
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


def describe_burst(burst: dict[str, Any]) -> str:
    """From the `pandemic` of a summary."""
    sizes = ", ".join(f"{size:,.2f}" for size in burst["scale"])
    return f"scale {sizes}; decay {burst['decay']:.3f}"
