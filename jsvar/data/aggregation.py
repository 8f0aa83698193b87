"""Empty cells that are to be estimated, and series of a lower frequency than the model's.

Each period of such a series is unknown. Its figures are weighted sums of those, and are dated by
the last period that they cover.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.dates.periods import FREQUENCIES
from jsvar.support.errors import InputError, check_names, shown
from jsvar.support.jsonable import Section

KINDS = ("mean", "sum", "last", "growth")


class Aggregate(NamedTuple):
    """What a figure is of the model's periods within its quarter or year."""

    kind: str
    periods: int

    @property
    def weights(self) -> Float[np.ndarray, " window"]:
        """On the periods up to the figure's own. Those of a growth rate reach into the quarter
        before: (1, 2, 3, 2, 1) / 3 (Mariano and Murasawa 2003)."""
        ones = np.ones(self.periods)
        growth = np.convolve(ones, ones) / self.periods
        return {"mean": ones / self.periods, "sum": ones, "last": ones[:1], "growth": growth}[
            self.kind
        ]

    @property
    def letter(self) -> str:
        """That of a series of lower frequency: "Q" or "Y"."""
        return "Q" if self.periods == 3 else "Y"

    @property
    def variance(self) -> float:
        """That of a figure's surprise, if the level is a random walk with steps of variance 1."""
        span = np.ones(1 if self.kind == "growth" else self.periods)
        return float(np.square(np.convolve(self.weights, span)).sum())

    def rows(self, figures: Float[np.ndarray, " rows"]) -> Int[np.ndarray, " figures"]:
        """Those with a figure whose window is inside the sample."""
        rows = np.flatnonzero(np.isfinite(figures))
        return rows[rows >= len(self.weights) - 1]

    def of(self, values: Float[np.ndarray, "rows *c"], rows: Int[np.ndarray, " t"]) -> np.ndarray:
        """The figures that these values give at these rows."""
        windows = rows[:, None] + np.arange(1 - len(self.weights), 1)
        return np.tensordot(values[windows], self.weights, (1, 0))

    def describe(self, frequency: str) -> str:
        """Such as "quarterly, the mean of its months", in a model of that frequency."""
        own = FREQUENCIES[self.letter]
        unit = "month" if frequency == "monthly" else "quarter"
        what = {"last": f"the value of its last {unit}", "growth": "a growth rate"}
        return f"{own}, " + what.get(self.kind, f"the {self.kind} of its {unit}s")


OWN_PERIOD = Aggregate("last", 1)  # a series of the model's frequency


def interpolated(
    figures: Float[np.ndarray, " rows"], aggregate: Aggregate
) -> Float[np.ndarray, " rows"]:
    """Straight lines through the figures, each at the middle of its window, and level beyond."""
    rows, weights = aggregate.rows(figures), aggregate.weights
    middles = rows - (len(weights) - 1) / 2
    return np.interp(np.arange(len(figures)), middles, figures[rows] / weights.sum())


class GapRule(NamedTuple):
    """The keys of [model] that decide how the data are read."""

    estimate: bool = False
    aggregate: Mapping[str, str] = {}
    regressors: tuple[str, ...] = ()  # which must be complete in any case
    needs: str = ""  # what else must change for gaps to be estimated, as a clause


NO_GAPS = GapRule()


def read_gap_rule(settings: Section, regressors: list[str]) -> GapRule:
    """From the keys `gaps` and `aggregate`."""
    aggregate = settings.get("aggregate", {})
    if not isinstance(aggregate, Mapping) or not all(isinstance(name, str) for name in aggregate):
        raise InputError(
            'aggregate must say what each figure is, like aggregate = { gdp = "mean" }, not '
            f"{shown(aggregate)}."
        )
    for name, kind in aggregate.items():
        synonyms = {"average": "mean", "total": "sum", "end": "last", "flow": "sum"}
        check_names([kind], KINDS, "kind", f'aggregate, "{name}"', synonyms)
        if name in regressors:
            raise InputError(
                f'aggregate: "{name}" is exogenous, and a regressor needs a figure in every '
                "period. Make it a variable, or fill it."
            )
    gaps = settings.get("gaps", "estimate" if aggregate else "refuse")
    if not isinstance(gaps, str) or gaps not in ("refuse", "estimate"):
        raise InputError(f'gaps must be "refuse" or "estimate", not {shown(gaps)}.')
    if aggregate and gaps == "refuse":
        raise InputError('aggregate has periods estimated, so remove gaps = "refuse".')
    needs = ', under a prior other than "flat"' * (str(settings.get("prior")) == "flat")
    needs += ", with one number of lags" * np.iterable(settings.get("lags"))
    return GapRule(gaps == "estimate", dict(aggregate), tuple(regressors), needs)
