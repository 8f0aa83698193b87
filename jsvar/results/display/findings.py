"""What the report says first of each shock: what was assumed of it, and what its responses show."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.parsing import as_written
from jsvar.results.draws import Draws
from jsvar.results.units import ZERO, with_defaults

LARGEST = 3  # variance shares that are named


class Finding(NamedTuple):
    """One shock. Each list has a phrase for each variable."""

    shock: str
    assumed: Sequence[str]  # its restrictions, as written
    size: str  # if it is scaled
    free: list[str]  # clear responses of the variables that no restriction on this shock names
    restricted: list[str]  # and of the others
    unclear: list[str]  # the band holds zero at every horizon
    unmoved: list[str]  # the model holds the response at zero
    shares: list[str]


def findings(
    draws: Draws,
    labels: Sequence[str],
    band: Float[np.ndarray, "2 horizon+1 variable shock"],
    shares: Float[np.ndarray, "variable part"],
) -> list[Finding]:
    """From the edges of the responses' pointwise band, and the mean shares at the last horizon.

    `labels` are the variables as the figures spell them.
    """
    named, found = _restricted(draws), []
    rounding = ZERO * np.abs(band).max(axis=(0, 1))
    signs = (band[0] > rounding).astype(int) - (band[1] < -rounding)
    for j, shock in enumerate(draws.shocks):
        finding = Finding(
            draws.label(shock, "shock"),
            draws.assumed[shock],
            _size(draws, shock),
            [],
            [],
            [],
            [],
            [],
        )
        for i, label in enumerate(labels):
            if signs[:, i, j].any():
                group = finding.restricted if (j, i) in named else finding.free
                group.append(f"{label} {path_in_words(signs[:, i, j])}")
            else:
                (finding.unclear if band[:, :, i, j].any() else finding.unmoved).append(label)
        for i in np.argsort(-shares[:, j], kind="stable")[:LARGEST]:
            finding.shares.append(f"{shares[i, j]:.0%} for {draws.label(draws.variables[i])}")
        found.append(finding)
    return found


def _size(draws: Draws, shock: str) -> str:
    if not (scale := with_defaults(draws)[1].get(shock)):
        return ""
    variable, size = scale
    impact = draws.impact[:, draws.variables.index(variable), draws.shocks.index(shock)]
    turned = ", which reverses the signs of its restrictions" * bool(np.median(impact) * size < 0)
    return f"It moves {variable} by {size:+g} on impact{turned}"


def _restricted(draws: Draws) -> set[tuple[int, int]]:
    """The pairs of a shock and a variable that some restriction, or the shock's scale, names.

    A recursive shock restricts the variables before it too, and equations or a prior on responses
    may bear on any.
    """
    if draws.equations or draws.config.get("sampler", {}).get("response_prior"):
        return {*itertools.product(range(len(draws.shocks)), range(len(draws.variables)))}
    scheme = as_written(draws.restrictions, draws.variables, draws.sample)
    forms = [zero.form for zero in scheme.zeros]
    forms += [f for item in scheme.inequalities for f in (item.form, item.denominator) if f]
    quantities = {quantity for form in forms for quantity, _ in form.terms}
    quantities |= {quantity for soft in scheme.soft for quantity in soft.quantities()}
    pairs = {(q.shock, q.variable) for q in quantities if KINDS[q.kind].clock != "date"}
    pairs |= {(each.line.shock, each.variable) for each in scheme.contributions}
    for each in scheme.subspaces:
        names = range(max(each.names) + 1) if each.kind == "cholesky" else each.names
        pairs |= {(each.line.shock, i) for i in names if each.kind != "instrument"}
    for shock, (variable, _) in with_defaults(draws)[1].items():
        pairs.add((draws.shocks.index(shock), draws.variables.index(variable)))
    return pairs


def spans_in_words(horizons: Int[np.ndarray, " some"]) -> str:
    """Such as "0–4, 9"."""
    runs = np.split(horizons, np.flatnonzero(np.diff(horizons) > 1) + 1)
    return ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def path_in_words(signs: Int[np.ndarray, " horizon"]) -> str:
    """Such as "higher at horizons 0–4, 9 and lower at 12–20"."""
    found = {sign: np.flatnonzero(signs == sign) for sign in signs[signs != 0]}
    phrases = [
        f"{'higher' if sign > 0 else 'lower'} at {spans_in_words(own)}"
        for sign, own in found.items()
    ]
    noun = "horizons" if len(next(iter(found.values()))) > 1 else "horizon"
    return " and ".join(phrases).replace(" at ", f" at {noun} ", 1)
