"""Restrictions that the data can't bear, as the fit shows before any search.

Further lines on a point-identified shock can't turn it. If they reject nearly all draws, they keep
a corner of the reduced form's posterior, and the usual cause is an instrument with the opposite
sign. An instrument may also meet residuals that are filled values, not data, and a line on
a date brings the data into draws of the prior.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.precision import computing
from jsvar.data.sample import Sample
from jsvar.data.validation import FEWEST_FIGURES
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import ReducedForm, shifted_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme, holds
from jsvar.restrictions.verify import rows_of
from jsvar.runs.model import lines_on_data
from jsvar.support.wording import counted, quoted
from jsvar.targets.basis import quantities_of
from jsvar.targets.subspaces import WithSubspaces, masks_of, with_subspaces

MANY_FILLED = 0.1  # of a variable's values
DRAWS, _BATCH = 200, 50
FEW = 0.05  # of the draws
_RANK = 1e-8  # a singular value below this counts as zero, among rows of unit length


def _rows(
    fitted: Fitted, scheme: Scheme, shock: int, reduced: ReducedForm
) -> Float[np.ndarray, "draw z n"]:
    forms = [zero.form for zero in scheme.zeros if zero.line.shock == shock]
    given = reduced.factor, reduced.coefficients, fitted.lags, fitted.sample, reduced.latent
    return rows_of(forms, *given)


def _draws(fitted: Fitted, scheme: Scheme) -> Iterator[ReducedForm]:
    """Without restrictions, and with the factor in whose coordinates the subspaces lie."""
    turned = with_subspaces(fitted.distribution, scheme, fitted.lags, fitted.sample)
    shaped = [each.line.shock for each in scheme.subspaces if each.kind == "maxshare"]
    generator = np.random.default_rng(0)
    for indices in np.arange(DRAWS, dtype=np.uint64).reshape(-1, _BATCH):
        reduced, _ = shifted_draws(fitted.distribution, None, candidate_keys(0, indices))
        if isinstance(turned, WithSubspaces):
            xi = generator.standard_normal((_BATCH, turned.extra))
            frame = turned.frame(reduced, xi, [_rows(fitted, scheme, j, reduced) for j in shaped])
            reduced = reduced._replace(factor=reduced.factor @ frame)
        yield reduced


def _directions(
    fitted: Fitted, scheme: Scheme, reduced: ReducedForm
) -> dict[int, Float[np.ndarray, "draw n"]]:
    """The column of Q of each shock that subspaces, zeros and such other shocks confine to a line.

    Its sign is the given one, if a subspace restriction gives one.
    """
    (count, n, _), masks = reduced.factor.shape, masks_of(scheme)
    zeros = [_rows(fitted, scheme, shock, reduced) for shock in range(len(scheme.shocks))]
    found: dict[int, np.ndarray] = {}

    def direction(shock: int) -> np.ndarray | None:
        barred = np.eye(n)[masks.allowed[shock] == 0] if masks else np.zeros((0, n))
        if len(barred) == n - 1:
            return np.broadcast_to(1 - barred.sum(axis=0), (count, n))
        others = [each[:, None] for each in found.values()]
        rows = np.hstack([np.broadcast_to(barred, (count, *barred.shape)), zeros[shock], *others])
        if rows.shape[1] < n - 1:
            return None
        rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=2, keepdims=True))
        _, values, axes = np.linalg.svd(rows)
        return axes[:, -1] if np.median(values[:, n - 2]) > _RANK else None

    known = -1
    while known < (known := len(found)):
        for shock in range(len(zeros)):
            if shock not in found and (column := direction(shock)) is not None:
                found[shock] = column
    return found


def _met(
    fitted: Fitted, scheme: Scheme, reduced: ReducedForm
) -> dict[int, Bool[np.ndarray, "2 draw lines"]]:
    """For each such shock, with either sign, whether its lines hold that no other shock enters.

    A comparison with another such shock counts too, at the signs that suit the two.
    """
    if not (columns := _directions(fitted, scheme, reduced)):
        return {}
    n, masks, shocks = len(scheme.variables), masks_of(scheme), list(columns)
    stacked, order = np.stack([*columns.values()], axis=2), [*shocks, *set(range(n)) - {*shocks}]
    rest = np.linalg.qr(stacked, mode="complete")[0][:, :, len(shocks) :]
    impact = reduced.factor @ np.concatenate([stacked, rest], axis=2)[:, :, np.argsort(order)]
    given = reduced.coefficients, fitted.lags, fitted.sample, reduced.latent
    nothing = dataclasses.replace(scheme, inequalities=(), zeros=(), contributions=())
    about = {
        item: {q.shock for form in item[1:] if form for q, _ in form.terms}
        for item in scheme.inequalities
    }
    met, signs = {}, np.ones((len(impact), 1, n))
    for shock in shocks:
        own = tuple(item for item in about if about[item] == {shock})
        # A contribution's rank depends on all shocks.
        parts = [each for each in scheme.contributions if not each.side or len(shocks) >= n - 1]
        parts = [each for each in parts if each.line.shock == shock]
        alone = dataclasses.replace(nothing, inequalities=own, contributions=tuple(parts))
        met[shock] = np.stack([holds(alone, sign * impact, *given) for sign in (1, -1)])
        if not (masks and masks.fixed[shock]):
            signs[:, 0, shock] = 1 - 2 * met[shock].sum(axis=2).argmax(axis=0)
    for shock in shocks:
        across = [i for i in about if i.line.shock == shock and {shock} < about[i] <= {*shocks}]
        met[shock] &= holds(
            dataclasses.replace(nothing, inequalities=tuple(across)), impact * signs, *given
        )
    return met


def _may_have_lines(scheme: Scheme) -> bool:
    """A first line takes a subspace or n - 1 zeros."""
    counts = np.bincount([zero.line.shock for zero in scheme.zeros], minlength=1)
    enough = bool(scheme.subspaces) or counts.max() >= len(scheme.variables) - 1 > 0
    return enough and bool(scheme.inequalities or scheme.contributions)


def on_rejections(fitted: Fitted, scheme: Scheme) -> list[str]:
    """A warning for each such shock whose further restrictions pass in under `FEW` of the draws."""
    if not _may_have_lines(scheme) or not fitted.distribution.in_numpy:
        return []
    met = dict[int, list[np.ndarray]]()
    with computing(), np.errstate(all="ignore"):
        for reduced in _draws(fitted, scheme):
            for shock, each in _met(fitted, scheme, reduced).items():
                met.setdefault(shock, []).append(each)
            if not met:
                break
    found = (_warning(scheme, j, np.concatenate(each, axis=1)) for j, each in sorted(met.items()))
    return [warning for warning in found if warning]


def _warning(scheme: Scheme, shock: int, met: np.ndarray) -> str | None:
    """`met` says for each sign of the shock, in each draw, whether each line holds."""
    masks, whole = masks_of(scheme), np.asarray(met.all(axis=2))
    signed = bool(masks and masks.fixed[shock])
    passing = int((whole[0] if signed else whole.any(axis=0)).sum())
    if passing >= FEW * whole.shape[1]:
        return None
    nearest = met[0] if signed else met[met.sum(axis=2).argmax(axis=0), range(met.shape[1])]
    line, cause = scheme.lines[nearest.mean(axis=0).argmin()], "Drop what the data contradict."
    if signed and whole[1].sum() > 2 * max(passing, FEW * whole.shape[1]):
        subspace = next(each for each in scheme.subspaces if each.line.shock == shock)
        cause = f"With the opposite sign, {whole[1].sum()} would. " + (
            "The shock has the instrument's sign: it rises when the instrument does. So negate "
            "the instrument, or reverse these signs."
            if subspace.kind == "instrument"
            else f'"{subspace.line.text}" fixes that sign, so reverse these signs.'
        )
    return (
        f'Shock "{scheme.shocks[shock]}" is point-identified, so its further restrictions can only '
        f"reject draws. Just {passing} of {whole.shape[1]} posterior draws meet them, and "
        f'"{line.text}" fails most. The result is then a far corner of the posterior. {cause}'
    )


def on_filled_residuals(sample: Sample | None, scheme: Scheme) -> list[str]:
    """If an instrument meets residuals whose values were filled without it."""
    if sample is None:
        return []
    warnings = []
    correlated = sorted({-1 - each.when for each in quantities_of(scheme) if each.kind == "corr"})
    listed = {each.names for each in scheme.subspaces if each.kind == "instrument"}
    for chosen in listed:
        rows, name = sample.instrument_rows(chosen)[0], sample.instrument_names[chosen[0]]
        counts = sample.series.iloc[rows].count()
        if (count := counts.min()) < min(FEWEST_FIGURES, len(rows)):
            warnings.append(
                f'"{counts.idxmin()}" has {counted(count, "figure")} in the periods of the '
                f'instrument "{name}", so the data don\'t show how the shock moves it on impact. '
                "Don't rely on its responses, or leave it out."
            )
    for i in correlated:
        shares = (~sample.observed[sample.instrument_rows([i])[0]]).mean(axis=0)
        if shares.max() > MANY_FILLED:
            warnings.append(
                f"corr({sample.instrument_names[i]}) takes each draw's filled values, which are "
                f'{shares.max():.0%} of "{sample.variables[shares.argmax()]}" in those periods. '
                "They are drawn without the instrument, so a shock that moves that variable seems "
                "less correlated with it than it is. instrument(...) allows for that."
            )
    return warnings


def on_prior_with_data(fitted: Fitted, scheme: Scheme) -> list[str]:
    """If restrictions bring the data into draws that are meant to be without them."""
    if not fitted.prior_only or not (lines := lines_on_data(scheme)):
        return []
    return [
        f"These draws are not of the prior alone, since the data enter through "
        f"{quoted([line.text for line in lines], 3)}. For what the prior says by itself, leave out "
        "the lines on dates and instruments."
    ]
