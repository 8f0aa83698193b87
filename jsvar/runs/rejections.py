"""Shocks that are point-identified, and whose further restrictions reject nearly all draws.

Such lines can't turn the shock, so they keep a corner of the reduced form's posterior. The usual
cause is an instrument with the opposite sign.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jsvar.backend.precision import computing
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import ReducedForm, shifted_draws
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Inequality, Scheme, holds
from jsvar.restrictions.verify import rows_of
from jsvar.targets.subspaces import WithSubspaces, masks_of, with_subspaces

DRAWS, _BATCH = 200, 50
FEW = 0.05  # of the draws
_RANK = 1e-8  # a singular value below this counts as zero, among rows of unit length


def _own(scheme: Scheme, shock: int) -> tuple[Inequality, ...]:
    """The inequalities on this shock alone."""
    return tuple(
        item
        for item in scheme.inequalities
        if all(q.shock == shock for form in item[1:] if form for q, _ in form.terms)
    )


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


def _lines(
    fitted: Fitted, scheme: Scheme, reduced: ReducedForm
) -> dict[int, Float[np.ndarray, "draw n n"]]:
    """For each shock that subspaces, zeros and such other shocks confine to a line: a rotation
    with that line in the shock's column. Its sign is the given one, if a subspace gives one."""
    (count, n, _), masks = reduced.factor.shape, masks_of(scheme)
    found, waiting = dict[int, np.ndarray](), list(range(len(scheme.shocks)))
    zeros = [_rows(fitted, scheme, shock, reduced) for shock in waiting]
    while waiting:
        for shock in waiting:
            barred = np.eye(n)[masks.allowed[shock] == 0] if masks else np.zeros((0, n))
            if len(barred) == n - 1:
                rotation = np.eye(n)[np.argsort(1 - masks.allowed[shock])] if masks else np.eye(n)
                found[shock] = np.broadcast_to(np.roll(rotation, shock, 0).T, (count, n, n))
                break
            others = [each[:, None, :, j] for j, each in found.items()]
            rows = np.hstack(
                [np.broadcast_to(barred, (count, *barred.shape)), zeros[shock], *others]
            )
            if rows.shape[1] >= n - 1:
                rows = np.nan_to_num(rows / np.linalg.norm(rows, axis=2, keepdims=True))
                _, values, axes = np.linalg.svd(rows)
                if np.median(values[:, n - 2]) > _RANK:
                    found[shock] = np.roll(axes, shock + 1, axis=1).mT
                    break
        else:
            break
        waiting.remove(shock)
    return found


def _may_have_lines(scheme: Scheme) -> bool:
    """A first line takes a subspace or n - 1 zeros."""
    counts = np.bincount([zero.line.shock for zero in scheme.zeros], minlength=1)
    enough = bool(scheme.subspaces) or counts.max() >= len(scheme.variables) - 1 > 0
    return enough and bool(scheme.inequalities)


def on_rejections(fitted: Fitted, scheme: Scheme) -> list[str]:
    """A warning for each such shock whose own inequalities pass in under `FEW` of the draws."""
    if not _may_have_lines(scheme) or not fitted.distribution.in_numpy:
        return []
    met = dict[int, list[np.ndarray]]()
    with computing(), np.errstate(all="ignore"):
        for reduced in _draws(fitted, scheme):
            for shock, rotation in _lines(fitted, scheme, reduced).items():
                if own := _own(scheme, shock):
                    alone = dataclasses.replace(
                        scheme, inequalities=own, zeros=(), contributions=()
                    )
                    given = reduced.coefficients, fitted.lags, fitted.sample, reduced.latent
                    impact = reduced.factor @ rotation
                    both = [holds(alone, sign * impact, *given) for sign in (1, -1)]
                    met.setdefault(shock, []).append(np.stack(both))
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
