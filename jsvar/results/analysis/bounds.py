"""What the data and the restrictions say with no prior on the rotation (Giacomini and Kitagawa)."""

from __future__ import annotations

import heapq
import math
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jsvar.backend.lazy import xr
from jsvar.results.analysis.answers import COLUMN_ORDER, Analysis, labelled, wants_draws
from jsvar.results.analysis.fevd import shares_of
from jsvar.results.analysis.history import Since, first_row, history_of, on_explosion
from jsvar.results.analysis.responses import responses_of
from jsvar.results.draws import Draws, Holder, Names, choose
from jsvar.results.units import Cumulate, cumulated
from jsvar.results.zeros import held_at_zero
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, shown, warn
from jsvar.support.wording import quoted
from jsvar.var.decompositions import contribution_forms, share_forms, structural_shocks
from jsvar.var.responses import responses

if TYPE_CHECKING:
    from jsvar.results.analysis.extremes.sets import Sets

COLUMNS = ("lower_mean", "upper_mean", "robust_lower", "robust_upper")


class Asked(NamedTuple):
    """The options of `bounds` that say what is bounded."""

    of: str
    shocks: Names
    variables: Names
    horizon: int | None
    cumulate: Cumulate
    change: int | None
    since: Since


class Bounds(NamedTuple):
    labels: dict[str, Any]
    ends: Float[np.ndarray, "draw 2 horizon variable shock"]  # or dates and parts
    credibility: float
    inner: bool
    used: Bool[np.ndarray, " date"] | None = None  # of a history

    def figures(self) -> Float[np.ndarray, "4 horizon variable shock"]:
        """In the order of COLUMNS."""
        cells = self.ends.reshape(len(self.ends), 2, -1).T
        regions = np.array([robust_region(low, high, self.credibility) for low, high in cells]).T
        return np.concatenate([self.ends.mean(axis=0), regions.reshape(self.ends.shape[1:])])


def bounds(
    self: Holder,
    *,
    of: str = "responses",
    shocks: Names = None,
    variables: Names = None,
    horizon: int | None = None,
    credibility: float = 0.68,
    cumulate: Cumulate = False,
    change: int | None = None,
    since: Since = None,
    draws: bool = False,
) -> pd.DataFrame | xr.DataArray:
    """The range over all admissible rotations, for a run with rotation="conditional".

    Args:
        of: "responses", "fevd" for variance shares, or "history" for a shock's part of the data.
        shocks: One name or a list, in the order wanted. By default, all.
        variables: One name or a list, in the order wanted. By default, all.
        horizon: The last one, which may exceed the run's. 0 is impact. A history has none.
        credibility: The share of the draws whose whole range the robust region holds.
        cumulate: True, or the variables to sum over horizons.
        change: For a history, the part of the change over so many periods.
        since: For a history, a period such as "2020Q1". Only the shocks from then on count.
        draws: True for the two ends in each draw, in place of the table.

    Returns:
        The columns `shock`, `variable` and `horizon`; or for a history `variable`, `part`, `date`
        and `used`. Then `lower_mean` and `upper_mean` are the posterior means of the range's two
        ends. `robust_lower` to `robust_upper` is the shortest interval that holds all of it in
        `credibility` of the draws.

    Example:
        >>> one = jsvar.identify(posterior, {"supply": shocks["supply"]}, draws=50, method="read")
        >>> ends = one.bounds(variables="rate", horizon=0)
        >>> bool((ends["lower_mean"] < ends["upper_mean"]).all())
        True
    """
    each = wants_draws(draws)
    asked = Asked(of, shocks, variables, horizon, cumulate, change, since)
    found = bounds_of(self, asked, credibility, "bounds")
    if each:
        array = labelled(found.ends, "bounds", {"end": ["lower", "upper"], **found.labels})
        return array if found.used is None else array.assign_coords(used=("date", found.used))
    order = [axis for axis in COLUMN_ORDER if axis in found.labels]
    figures = found.figures().transpose(*(1 + [*found.labels].index(axis) for axis in order), 0)
    index = pd.MultiIndex.from_product([found.labels[axis] for axis in order], names=order)
    table = pd.DataFrame(figures.reshape(-1, 4), index, list(COLUMNS)).reset_index()
    if found.used is not None:
        table.insert(3, "used", np.resize(found.used, len(table)))
    return table


def _check(result: Holder, credibility: Any, where: str) -> None:
    result._draws.require_draws(where)
    summary = result.summary
    if result._draws.equations:
        raise InputError(
            f"{where}: equations have a prior on A itself, and no set of rotations to bound. For "
            "what that prior does, use plot_parameters or influence, or run with prior_only = true."
        )
    if summary.get("rotation") != "conditional" and summary.get("method") != "read":
        raise InputError(
            f"{where}: this result has the joint rotation, under which the uniform prior has "
            'reweighted the reduced form. Identify the model again with rotation = "conditional".'
        )
    if summary.get("nonempty_share", 1) is None:
        raise InputError(
            f"{where}: this result has a prior on responses or a soft line, which has reweighted "
            "the reduced form. Identify the model again without it."
        )
    if (
        isinstance(credibility, bool)
        or not isinstance(credibility, Real)
        or not 0 < float(credibility) <= 1
    ):
        raise InputError(
            f"{where}: credibility must be above 0 and at most 1, such as 0.68, "
            f"not {shown(credibility)}."
        )


def at_the_draws(draws: Draws, asked: Asked, where: str) -> Analysis:
    """The same quantity at each draw's own rotation. Its last axis has every shock."""
    of, _, variables, horizon, cumulate, change, since = asked
    check_names([of], ("responses", "fevd", "history"), "analysis", f"{where}, of")
    if of == "history" and horizon is not None:
        raise InputError(f"{where}: a history has dates, and no horizon. Shorten it with since.")
    if of != "history" and (change is not None or since is not None):
        raise InputError(f'{where}: change and since are for of="history". Leave them out.')
    if of == "history":
        return history_of(draws, variables, change, None, since, cumulate, where)
    if of == "fevd":
        return shares_of(draws, variables, horizon, cumulate, None, where)
    return responses_of(draws, None, variables, horizon, cumulate, {}, where)


def _sets(
    draws: Draws, asked: Asked, columns: list[int], rows: list[int], count: int, where: str
) -> Sets:
    """For so many horizons, or last dates. What the model holds at zero is exactly that."""
    from jsvar.results.analysis.extremes.sets import identified_sets, quadratic_sets

    summed = np.isin(rows, cumulated(draws.variables, asked.cumulate, where))
    periods = np.arange(count)
    if dated := asked.of == "history":
        sample = draws.require_sample(where)
        first = draws.lags if asked.since is None else first_row(sample, asked.since, where)
        observed = sample.observations(periods := np.arange(first, len(sample.series)))
    last = len(periods) - 1

    def forms(draw: int) -> Float[np.ndarray, "cell n n"]:
        coefficients, impact = draws.coefficients[draw], draws.impact[draw]
        paths = responses(coefficients, impact, last, draws.lags)[:, rows]
        paths[:, summed] = paths[:, summed].cumsum(axis=0)
        if not dated:
            return share_forms(paths).reshape(-1, *impact.shape)
        if asked.change:
            paths[asked.change :] -= paths[: -asked.change].copy()
        y, x, _ = observed.at(draws.latent and draws.latent.take(draw))
        shocks = structural_shocks(coefficients, impact, y, x, len(impact))
        return contribution_forms(paths, shocks)[-count:].reshape(-1, *impact.shape)

    plain, sums = (each[:, rows][..., columns] for each in held_at_zero(draws, last))
    held = np.where(summed[:, None], sums, plain)
    if asked.of == "responses":
        found = identified_sets(draws, columns, rows, last, summed)
    else:
        found = quadratic_sets(draws, columns, forms, (count, len(rows)), not dated)
        held = np.logical_and.accumulate(held)[-count:]
    found.ends[:, :, held] = 0
    return found._replace(ends=found.ends.clip(0, 1)) if asked.of == "fevd" else found


def bounds_of(result: Holder, asked: Asked, credibility: Any, where: str) -> Bounds:
    _check(result, credibility, where)
    draws = result._draws
    usual, columns = (
        at_the_draws(draws, asked, where),
        choose(asked.shocks, draws.shocks, "shock", where),
    )
    rows, (axis, _, last_axis) = (
        choose(asked.variables, draws.variables, "variable", where),
        usual.labels,
    )
    count = len(usual.labels[axis])
    if 32 * len(draws) * count * len(rows) * len(columns) > limits.ARRAY_BYTES:
        raise InputError(
            f"{where}: these would take too much memory. Choose fewer variables or {axis}s."
        )
    ends, inner = _sets(draws, asked, columns, rows, count, where)
    if inner:
        warn(
            f"The bounds for {quoted(inner)} are inner ones. They were found by climbing from "
            "admissible rotations, so the true ones may be wider."
        )
    for warning in on_explosion(draws, asked.variables, asked.since) if axis == "date" else ():
        warn(warning)
    labels = {**usual.labels, last_axis: [draws.shocks[j] for j in columns]}
    used = usual.notes["used"][1] if usual.notes else None
    return Bounds(labels, ends, float(credibility), bool(inner), used)


def robust_region(
    lower: Float[np.ndarray, " draw"], upper: Float[np.ndarray, " draw"], credibility: float
) -> tuple[float, float]:
    """The shortest interval that holds [lower, upper] in this share of the draws.

    Its left end is some draw's. As that moves left, a heap keeps the least upper ends so far.
    """
    needed, order = max(math.ceil(credibility * len(lower) - 1e-9), 1), np.argsort(-lower)
    heap = (-upper[order[:needed]]).tolist()
    heapq.heapify(heap)
    rights = [-heap[0]]
    for end in (-upper[order[needed:]]).tolist():
        heapq.heappushpop(heap, end)
        rights.append(-heap[0])
    lefts = lower[order[needed - 1 :]]
    best = int(np.argmin(rights - lefts))
    return float(lefts[best]), rights[best]
