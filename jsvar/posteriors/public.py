"""The public face of a fitted reduced form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jsvar.posteriors.posterior import Fitted, describe_pandemic, describe_shrinkage
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from jsvar.posteriors.contract import Shrinkage


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """A reduced-form posterior, from `fit` or `from_draws`. Printing it shows all its estimates.

    Attributes:
        variables: The names, in model order.
        lags: Their number, as given or as chosen from a list.
        shrinkage: The prior's tightness: one number, or `own` and `cross`. None if it has none, or
            if it is sampled: a result's `hyperparameters` then has its posterior.
        log_marginal_likelihood: The log evidence, which can't be compared across lags. None for
            a model that needs a Markov chain; and for `equations`, whose result's summary has it.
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

    def forecast(
        self, steps: int | None = None, *, paths: int = 1000, seed: int = 0, **options: Any
    ) -> pd.DataFrame | xr.DataArray:
        """The predictive distribution, with no identification. It runs any Markov chains.

        Args:
            steps: The number of periods after the sample. By default, as many as `exogenous` or the
                conditions span.
            paths: How many to draw, each with its own parameters.
            seed: Fixes the parameters' draws and the future shocks.
            **options: Those of `Result.forecast` that name no shock, such as `variables`, `change`,
                `annual`, `conditions` and `draws`.

        Returns:
            The columns `variable`, `date` and `step`, then `mean`, `sd` and the quantiles.

        Example:
            >>> import jsvar
            >>> posterior = jsvar.fit(jsvar.simulate(0, variables=3).data, lags=1, prior="flat")
            >>> posterior.forecast(4, change=1, draws=True).shape
            (1000, 4, 3)
        """
        return self._drawn(steps, paths, seed, options, "forecast").forecast(
            steps, seed=seed, **options
        )

    def plot_forecast(
        self,
        steps: int | None = None,
        variables: str | Sequence[str] | None = None,
        *,
        paths: int = 1000,
        seed: int = 0,
        **options: Any,
    ) -> Figure:
        """A fan chart of `forecast`, after the latest data.

        Args:
            steps: The number of periods after the sample, with the default of `forecast`.
            variables: One name or a list, in the order wanted. By default, all.
            paths: How many to draw, each with its own parameters.
            seed: Fixes the parameters' draws and the future shocks.
            **options: Those of `Result.plot_forecast` that name no shock.

        Example:
            >>> import jsvar
            >>> posterior = jsvar.fit(jsvar.simulate(0, variables=3).data, lags=1, prior="flat")
            >>> len(posterior.plot_forecast(4, "y1").axes)
            1
        """
        drawn = self._drawn(steps, paths, seed, options, "plot_forecast")
        return drawn.plot_forecast(steps, variables, seed=seed, **options)

    def _drawn(self, steps: int | None, paths: int, seed: int, options: Section, where: str) -> Any:
        """The one place where this package hands a call on to a later one."""
        from jsvar.runs.predictive import unidentified

        return unidentified(self._fitted, steps, paths, seed, options, where)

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
        if self._fitted.prior_only:
            parts.append("draws come from the prior")
        if self._fitted.problem:
            parts.append("its Markov chains run when shocks are identified")
        return f"<Posterior: {', '.join(parts)}>"


def fitted_of(posterior: Posterior) -> Fitted:
    """The record behind what a user passed as a posterior."""
    if not isinstance(posterior, Posterior):
        kind = type(posterior).__name__
        raise InputError(
            f"posterior must come from jsvar.fit or jsvar.from_draws, not be a {kind}."
        )
    return posterior._fitted  # noqa: SLF001
