"""What each restriction does: the responses without it, against those with it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.results.analysis.parameters import soft_quantities
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.results.units import has_heavy_tails, spread

LEVELS = np.array([0.16, 0.5, 0.84])
_WINDOW = 0.04  # of probability, on each side of a quantile, over which its density is taken
_JUMP = 3  # errors of the probability below a median, within which a gap counts


class Figures(NamedTuple):
    """A row of the table, after its labels."""

    probability: float = np.nan
    shift: float = np.nan
    widening: float = np.nan
    probability_se: float = np.nan
    shift_se: float = np.nan
    widening_se: float = np.nan
    variable: str | None = None
    horizon: int | None = None


def influence(self: Holder, *, shocks: Names = None) -> pd.DataFrame:
    """Which restrictions do the work: what happens to a shock when one of its own is dropped.

    A restriction is one member of a comma list, over all its horizons. This searches again, at
    about a quarter of the run's cost for each, and the result keeps the answer. Under equations it
    is a line of `priors` that declares no parameter, and each costs a run.

    Args:
        shocks: One name or a list, in the order wanted. By default, all.

    Returns:
        The columns `shock` and `restriction`, and then three figures. `probability` is the chance
        that it holds given all the others, and is NaN for a zero, a subspace or a density. `shift`
        is the largest move of a median response without it, in posterior s.d. `widening` is the
        mean ratio of the 68% bands' widths. `probability_se`, `shift_se` and `widening_se` are
        their Monte Carlo errors, and `variable` and `horizon` say where the shift is.

    Example:
        >>> result.influence(shocks="policy")["restriction"].tolist()
        ['rate > 0', 'gdp < 0', 'cpi < 0']
    """
    return influence_of(self, shocks, "influence")


def influence_of(result: Holder, shocks: Names, where: str) -> pd.DataFrame:
    """This file is the one place where the package hands calls on to a later one."""
    from jsvar.runs.influence import dropped_in_turn

    draws = result._draws
    draws.require_draws(where)
    names = [draws.shocks[j] for j in choose(shocks, draws.shocks, "shock", where)]
    known = draws.derived.setdefault("influence", {})
    if wanted := [name for name in names if name not in known]:
        known |= dropped_in_turn(draws, result.summary, result._model, wanted, where)
    rows = [(name, text, *figures) for name in names for text, figures in known[name].items()]
    table = pd.DataFrame(rows, columns=["shock", "restriction", *Figures._fields])
    return table.astype({"horizon": "Int64"})


def without_soft_lines(result: Holder, where: str) -> pd.DataFrame:
    """The quantities of the soft lines, in a new run without them all."""
    from jsvar.runs.influence import hard_lines_alone

    draws = result._draws
    if "hard" not in draws.derived:
        draws.derived["hard"] = soft_quantities(
            draws, hard_lines_alone(draws, result._model, where)
        )
    return draws.derived["hard"]


class Weighted(NamedTuple):
    """Draws of one shock's responses, with importance weights."""

    values: Float[np.ndarray, "cell draw"]
    weights: Float[np.ndarray, " draw"]  # which add up to 1
    ess: float

    def variance(self, terms: Float[np.ndarray, " draw"]) -> float:
        """That of their weighted mean, by the delta method."""
        if not len(terms):
            return 0.0
        squares = np.square(self.weights)
        return float(squares @ (terms - self.weights @ terms) ** 2 / squares.sum() / self.ess)


def _quantiles(
    values: Float[np.ndarray, "cell draw"],
    weights: Float[np.ndarray, " draw"],
    levels: Float[np.ndarray, "*level"],
) -> Float[np.ndarray, "cell *level"]:
    """By interpolating between the middles of the draws' weights."""
    own = weights[order := values.argsort(axis=1)]
    middles, ordered = own.cumsum(axis=1) - own / 2, np.take_along_axis(values, order, 1)
    return np.array([np.interp(levels, *each) for each in zip(middles, ordered, strict=True)])


class _Quantiles(NamedTuple):
    values: Float[np.ndarray, "cell level"]
    slopes: Float[np.ndarray, "cell level"]  # of the quantile function: 1 over the density

    @classmethod
    def of(
        cls, values: Float[np.ndarray, "cell draw"], weights: Float[np.ndarray, " draw"]
    ) -> _Quantiles:
        """At the `LEVELS`."""
        found = _quantiles(values, weights, LEVELS[:, None] + [-_WINDOW, 0, _WINDOW])
        return cls(found[..., 1], (found[..., 2] - found[..., 0]) / (2 * _WINDOW))

    def terms(
        self, values: Float[np.ndarray, "cell draw"], gradient: Float[np.ndarray, "cell level"]
    ) -> Float[np.ndarray, " draw"]:
        """Each draw's influence on sum(gradient * quantiles), up to a constant.

        A quantile q errs by the error in P(x > q), over the density at q (Bahadur 1966).
        """
        total, factors = np.zeros(values.shape[1]), gradient * self.slopes
        for level in range(len(LEVELS)):
            cells = slice(None) if factors[:, level].all() else np.flatnonzero(factors[:, level])
            total += factors[cells, level] @ (values[cells] > self.values[cells, level, None])
        return total


class Baseline:
    """One shock's responses under all restrictions. Those that don't vary there are left out."""

    def __init__(self, draws: Draws, shock: str, ess: float) -> None:
        responses = next(iter(responses_of(draws, shock).blocks))
        values, weights = (
            responses.reshape(len(draws), -1).T.copy(),
            np.full(len(draws), 1 / len(draws)),
        )
        every, sd = _Quantiles.of(values, weights), values.std(axis=1, ddof=min(1, len(draws) - 1))
        units = spread(sd, every.values.T, has_heavy_tails(draws, shock))
        self._variables, self._cells = draws.variables, np.flatnonzero(np.isfinite(units))
        self._own = Weighted(values[self._cells], weights, ess)
        self._quantiles = _Quantiles(*(part[self._cells] for part in every))
        self._units, self._is_sd = units[self._cells], (units == sd)[self._cells]

    def weighted(
        self, responses: Float[np.ndarray, "draw horizon n"], weights: Float[np.ndarray, " draw"]
    ) -> Weighted:
        """Other draws of the same responses."""
        _, horizons, n = responses.shape
        values = responses.reshape(-1, horizons * n).T[self._cells]
        return Weighted(values, weights, 1 / (weights @ weights) if len(weights) else 0)

    def against(self, others: Weighted, share: float = 0, share_se: float = 0) -> Figures:
        """The shift and the widening of F = share * this posterior + (1 - share) * `others`.

        That is the posterior without a restriction, if it holds with probability `share` and the
        others are draws that break it. The errors count both sets of draws, and the share's.
        """
        own, before = self._own, self._quantiles
        if not len(self._cells):
            return Figures()
        if not len(others.weights):
            return Figures(shift=0.0, widening=1.0, shift_se=0.0, widening_se=0.0)
        weights = np.r_[share * own.weights, (1 - share) * others.weights]
        kept = slice(0 if share else len(own.weights), None)
        values, weights = np.hstack([own.values, others.values])[:, kept], weights[kept]
        after = _Quantiles.of(values, weights)

        def error(
            in_after: np.ndarray, in_before: np.ndarray, further: np.ndarray | float
        ) -> float:
            ours, theirs = (after.terms(each.values, in_after) for each in (own, others))
            variance = own.variance(share * ours + before.terms(own.values, in_before) + further)
            variance += (1 - share) ** 2 * others.variance(theirs)
            return (variance + (share_se * (ours.mean() - others.weights @ theirs)) ** 2) ** 0.5

        shifts, width = (
            (after.values[:, 1] - before.values[:, 1]) / self._units,
            np.array([-1, 0, 1]),
        )
        cell, gradient = int(np.abs(shifts).argmax()), np.zeros(after.values.shape)
        unit, by_sd = self._units[cell], self._is_sd[cell]
        gradient[cell, 1], in_before = 1 / unit, gradient.copy()
        in_before[cell] = -gradient[cell] - (not by_sd) * shifts[cell] * width / (2 * unit)
        standard = (own.values[cell] - own.values[cell].mean()) / unit
        shift_se = error(gradient, in_before, -shifts[cell] * by_sd * standard**2 / 2)
        # A median that lies between two modes, as when a sign only picks q or -q, can jump.
        reach = _JUMP * np.hypot(share_se, 0.5 / (own.ess + others.ess) ** 0.5)
        [[low, high]] = _quantiles(values[[cell]], weights, 0.5 + np.array([-reach, reach]))
        gap = np.diff(np.sort(values[cell].clip(low, high))).max()
        shift_se = max(shift_se, gap / unit / 2 if gap > (high - low) / 2 else 0)

        ratios = (after.values @ width) / (before.values @ width)
        slopes = np.outer(1 / (before.values @ width) / len(ratios), width)
        horizon, variable = divmod(int(self._cells[cell]), len(self._variables))
        return Figures(
            shift=shifts[cell],
            widening=ratios.mean(),
            shift_se=shift_se,
            widening_se=error(slopes, -ratios[:, None] * slopes, 0),
            variable=self._variables[variable],
            horizon=horizon,
        )
