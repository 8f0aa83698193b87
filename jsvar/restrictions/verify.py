"""Whether finished draws meet the restrictions, in float64 NumPy, apart from any sampler."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.kinds.contract import Finished
from jsvar.restrictions.scheme import Contribution, Form, Inequality, Quantity, Scheme, Zero
from jsvar.support.errors import InputError

ZERO_TOLERANCE, TIE, ROUNDING = 1e-10, 1e-9, 1e-12  # of a quantity's norm across the shocks
CHUNK_BYTES = 2**24


def holds(
    scheme: Scheme,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    lags: int,
    sample: Sample | None = None,
    latent: Latent | None = None,
) -> Bool[np.ndarray, "draw lines"]:
    """Whether each of `scheme.lines` holds in each draw.

    `impact` is B0 with the named shocks first. The rows of `coefficients` are the intercept, lags
    1 to `lags`, then exogenous regressors. Inequalities get no tolerance. A zero must hold to 1e-10
    of its scale: the sum over its terms of |weight| times the quantity's norm across all n shocks.
    A NaN fails. A restriction that `build_scheme` dropped as a repeat counts for its first line.
    A subspace restriction defines its shock, and always holds. So does a soft line, but for its
    truncation.
    """
    plan = _Plan(scheme)
    result = np.ones((len(impact), len(scheme.lines)), bool)
    for chunk, draws in _chunks(plan, impact, coefficients, lags, sample, latent):
        with np.errstate(all="ignore"):
            passed = _margins(plan, draws)[0] >= 0
        for line, members in plan.members.items():
            result[chunk, line] = passed[:, members].all(axis=1)
    return result


def soft_values(
    scheme: Scheme,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    lags: int,
    sample: Sample | None = None,
    latent: Latent | None = None,
) -> Float[np.ndarray, "draw soft"]:
    """The quantity that each of `scheme.soft` gives a density to."""
    dated = np.array([bool(soft.contribution) for soft in scheme.soft])
    ratios = [Inequality(s.line, s.form, s.denominator) for s in scheme.soft if not s.contribution]
    parts = tuple(soft.contribution for soft in scheme.soft if soft.contribution)
    plan = _Plan(replace(scheme, inequalities=tuple(ratios), zeros=(), contributions=parts))
    found = np.empty((len(impact), len(scheme.soft)))
    for chunk, draws in _chunks(plan, impact, coefficients, lags, sample, latent):
        sides = plan.forms(values := _values(plan, draws, plan.quantities))
        sides[:, plan.ratios] /= plan.denominators(values)
        found[chunk, ~dated] = sides
        for place, part in zip(np.flatnonzero(dated), parts, strict=True):
            found[chunk, place] = _contributions(plan, draws, part)[:, part.line.shock]
    return found


class Verdict(NamedTuple):
    holds: Bool[np.ndarray, "draw lines"]  # over the comparisons that count
    void: Bool[np.ndarray, " lines"]  # none of the line's comparisons counts
    shortened: Bool[np.ndarray, " lines"]  # of some variable in it, none counts
    tied: Float[np.ndarray, " lines"]  # the share of the draws that fail by a tie alone


def judge(
    scheme: Scheme,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    lags: int,
    sample: Sample | None = None,
    latent: Latent | None = None,
) -> Verdict:
    """As `holds`, for statements, which may compare what the model holds equal.

    Only rounding would decide such a comparison, so it doesn't count, and nor does the other end of
    its interval. It is one whose sides agree in every draw, to `TIE` of their scale, or whose
    denominator is zero. Any other fails in a draw in which they agree to `ROUNDING`.
    """
    plan, given = _Plan(scheme, scaled=True), (impact, coefficients, lags, sample, latent)
    tied = np.ones(len(plan.items), bool)
    with np.errstate(all="ignore"):
        for _, draws in _chunks(plan, *given):
            if not (tied := tied & (_margins(plan, draws)[1] <= TIE).all(axis=0)).any():
                break
        void, shortened = np.zeros((2, len(scheme.lines)), bool)
        counting = {}
        for line, members in plan.members.items():
            about = {i: _quantities(plan.items[i]) for i in members}
            held = {about[i] for i in members if tied[i]}
            counting[line] = [i for i in members if about[i] not in held]
            subjects = {i: frozenset(quantity[:3] for quantity in about[i]) for i in members}
            void[line] = not counting[line]
            shortened[line] = {*subjects.values()} != {subjects[i] for i in counting[line]}
        strictly, nearly = np.ones((2, len(impact), len(scheme.lines)), bool)
        for chunk, draws in _chunks(plan, *given):
            margins, gaps = _margins(plan, draws)
            passed, ties = margins >= 0, gaps <= ROUNDING
            for line, members in counting.items():
                strictly[chunk, line] = (passed & ~ties)[:, members].all(axis=1)
                nearly[chunk, line] = (passed | ties)[:, members].all(axis=1)
    return Verdict(strictly, void, shortened, (nearly & ~strictly).mean(axis=0))


def _quantities(item: Inequality | Zero | Contribution) -> frozenset[Quantity]:
    if isinstance(item, Contribution):
        return frozenset([Quantity("contribution", item.line.shock, item.variable, item.last)])
    return frozenset(quantity for form in item[1:] if form for quantity, _ in form.terms)


def _chunks(
    plan: _Plan,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    lags: int,
    sample: Sample | None,
    latent: Latent | None,
) -> Iterator[tuple[slice, Finished]]:
    b0, slopes = np.asarray(impact), np.asarray(coefficients)
    _check(plan, b0.shape, slopes.shape, lags, sample)
    n = len(plan.scheme.variables)
    floats = n * (slopes.shape[1] + 2 * n + (plan.horizon + 1) * plan.width + len(plan.rows))
    dated = sample.observations(plan.rows) if sample and len(plan.rows) else None
    if dated is not None and not dated.shared:
        floats += dated.x.size + dated.y.size
    step = max(1, CHUNK_BYTES // (8 * (floats + plan.terms)))
    for start in range(0, len(b0) if plan.members else 0, step):
        chunk = slice(start, start + step)
        arrays = np.asarray(b0[chunk], float), np.asarray(slopes[chunk], float)
        data = None if dated is None else dated.at(latent and latent.take(chunk))
        yield chunk, Finished(*arrays, lags, plan.horizon, plan.width, data)


class _Forms:
    """Forms as flat arrays over a shared list of quantities."""

    def __init__(self, forms: Sequence[Form], numbers: dict[Quantity, int]) -> None:
        terms = [term for form in forms for term in form.terms]
        self.index = np.array([numbers.setdefault(q, len(numbers)) for q, _ in terms], int)
        self.weights = np.array([weight for _, weight in terms], float)
        self.starts = np.cumsum([0, *(len(form.terms) for form in forms)])[:-1]
        self.constants = np.array([form.constant for form in forms], float)

    def __call__(
        self, values: Float[np.ndarray, "draw quantity"], absolute: bool = False
    ) -> Float[np.ndarray, "draw form"]:
        terms = values[:, self.index] * (np.abs(self.weights) if absolute else self.weights)
        return np.add.reduceat(terms, self.starts, axis=1) + (0 if absolute else self.constants)


class _Plan:
    """What a scheme needs from a draw; if `scaled`, also to tell ties."""

    def __init__(self, scheme: Scheme, scaled: bool = False) -> None:
        self.scheme, self.scaled = scheme, scaled
        inequalities, contributions = scheme.inequalities, scheme.contributions
        numbers: dict[Quantity, int] = {}
        self.zeros = _Forms([zero.form for zero in scheme.zeros], numbers)
        self.in_zeros = list(numbers)
        self.forms = _Forms([item.form for item in inequalities], numbers)
        self.ratios = [i for i, item in enumerate(inequalities) if item.denominator]
        self.denominators = _Forms([i.denominator for i in inequalities if i.denominator], numbers)
        self.quantities = list(numbers)
        self.terms = sum(len(forms.index) for forms in (self.zeros, self.forms, self.denominators))

        horizons = [q.when for q in numbers if KINDS[q.kind].clock == "horizon"]
        self.horizon = max([0, *horizons, *(item.last - item.first for item in contributions)])
        rows = {q.when for q in numbers if KINDS[q.kind].clock == "date"}
        rows.update(row for item in contributions for row in range(item.first, item.last + 1))
        self.rows = np.array(sorted(rows), int)
        # Shares, contributions and the scale of a zero involve the unnamed shocks too.
        everything = scheme.zeros or contributions or any(KINDS[q.kind].curve for q in numbers)
        self.width = len(scheme.variables if everything or scaled else scheme.shocks)

        position = {line: i for i, line in enumerate(scheme.lines)}
        self.members = defaultdict(list)
        self.items: list[Inequality | Zero | Contribution]
        self.items = [*inequalities, *scheme.zeros, *contributions]
        for i, item in enumerate(self.items):
            self.members[position[item.line]].append(i)


def _values(
    plan: _Plan, draws: Finished, quantities: Sequence[Quantity], norms: bool = False
) -> Float[np.ndarray, "draw quantity"]:
    values = np.empty((len(draws.impact), len(quantities)))
    for name in {quantity.kind for quantity in quantities}:
        chosen = [i for i, quantity in enumerate(quantities) if quantity.kind == name]
        shock, variable, when = np.array([quantities[i][1:] for i in chosen]).T
        when = np.searchsorted(plan.rows, when) if KINDS[name].clock == "date" else when
        table = draws.values(KINDS[name])
        if norms:
            values[:, chosen] = np.linalg.norm(table[:, when, variable], axis=2)
        else:
            values[:, chosen] = table[:, when, variable, shock]
    return values


def _relative(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """|values| / scales; 0 if both are, and infinity where a scale has overflowed."""
    return np.where(np.isfinite(scales), np.where(values == 0, 0, np.abs(values) / scales), np.inf)


def _margins(
    plan: _Plan, draws: Finished
) -> tuple[Float[np.ndarray, "draw item"], Float[np.ndarray, "draw item"]]:
    """For each of `plan.items`, a number that is at least 0 if it holds; and if the plan is scaled,
    how far it is from a tie."""
    values = _values(plan, draws, plan.quantities)
    sides, denominators = plan.forms(values), plan.denominators(values)
    norms = _values(plan, draws, plan.quantities if plan.scaled else plan.in_zeros, norms=True)
    gaps = np.full(sides.shape, np.inf)
    if plan.scaled:
        gaps = _relative(sides, plan.forms(norms, absolute=True))
        below = _relative(denominators, plan.denominators(norms, absolute=True))
        gaps[:, plan.ratios] = np.minimum(gaps[:, plan.ratios], below)
    sides[:, plan.ratios] *= np.where(denominators == 0, np.nan, np.sign(denominators))
    misses = _relative(plan.zeros(values), plan.zeros(norms, absolute=True))
    leads = [_lead(plan, draws, each) for each in plan.scheme.contributions]
    return (
        np.column_stack([sides, ZERO_TOLERANCE - misses, *(lead for lead, _ in leads)]),
        np.column_stack([gaps, np.full_like(misses, np.inf), *(_relative(*e) for e in leads)]),
    )


def _contributions(
    plan: _Plan, draws: Finished, contribution: Contribution
) -> Float[np.ndarray, "draw n"]:
    """Each shock's, over that window."""
    _, variable, first, last, *_ = contribution
    rows = np.searchsorted(plan.rows, np.arange(last, first - 1, -1))
    shocks, responses = draws.values(KINDS["shock"])[:, rows, 0], draws.values(KINDS["response"])
    return (responses[:, : last - first + 1, variable] * shocks).sum(axis=1)


def _lead(
    plan: _Plan, draws: Finished, contribution: Contribution
) -> tuple[Float[np.ndarray, " draw"], Float[np.ndarray, " draw"]]:
    """By how much it holds, and the size of all shocks' contributions."""
    line, *_, overwhelming, side, lower, upper = contribution
    parts = _contributions(plan, draws, contribution)
    own, others = parts[:, line.shock], np.abs(np.delete(parts, line.shock, axis=1))
    size = np.linalg.norm(parts, axis=1)
    if not side:
        return np.minimum(own - lower, upper - own), size
    others = others.sum(axis=1, keepdims=True) if overwhelming else others
    return (side * (np.abs(own)[:, None] - others)).min(axis=1, initial=np.inf), size


def _check(
    plan: _Plan,
    impact: tuple[int, ...],
    coefficients: tuple[int, ...],
    lags: int,
    sample: Sample | None,
) -> None:
    n = len(plan.scheme.variables)
    if impact[1:] != (n, n):
        raise InputError(f"impact must have the shape (draw, {n}, {n}), not {impact}.")
    k = 1 + n * lags
    if len(coefficients) != 3 or coefficients[::2] != (impact[0], n) or coefficients[1] < k:
        raise InputError(
            f"coefficients must have the shape ({impact[0]}, {k} or more, {n}), not {coefficients}."
        )
    if len(plan.rows):
        if sample is None:
            raise InputError("narrative restrictions can't be checked without the sample.")
        if sample.lags != lags or coefficients[1] != k + sample.exogenous.shape[1]:
            raise InputError("the sample's lags and regressors are not those of the coefficients.")


def rows_of(
    forms: Sequence[Form],
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
    lags: int,
    sample: Sample | None,
    latent: Latent | None = None,
) -> Float[np.ndarray, "draw forms n"]:
    """Each linear form's value under every column of `impact`, without its constant.

    Times a unit vector q, that is its value for the shock whose impact is `impact` q.
    """
    quantities = {quantity for form in forms for quantity, _ in form.terms}
    horizon = max([0, *(q.when for q in quantities if KINDS[q.kind].clock == "horizon")])
    dates = sorted({q.when for q in quantities if KINDS[q.kind].clock == "date"})
    data = sample.observations(dates).at(latent) if sample and dates else None
    draws = Finished(impact, coefficients, lags, horizon, impact.shape[1], data)
    rows = np.zeros((len(impact), len(forms), impact.shape[1]))
    for row, form in enumerate(forms):
        for (name, _, variable, when), weight in form.terms:
            place = dates.index(when) if KINDS[name].clock == "date" else when
            rows[:, row] += weight * draws.values(KINDS[name])[:, place, variable]
    return rows
