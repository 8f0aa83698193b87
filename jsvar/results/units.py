"""`cumulate` and `scale`: the units of responses, as a call or a run's [output] gives them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jsvar.results.draws import Draws, choose
from jsvar.support.errors import InputError, check_names, shown

Scale = Mapping[str, tuple[str, float]] | None
Cumulate = bool | str | Sequence[str]

ZERO = 1e-9  # of a variable's residual s.d.: what is left of a zero restriction after rounding
NEAR_ZERO = 0.05  # of the median divisor


class _AsRun(int):
    """The default of `cumulate`. It equals False, the released one, and can be told from it."""

    def __repr__(self) -> str:
        return "<as in [output]>"


AS_RUN: Any = _AsRun()


def with_defaults(
    draws: Draws, cumulate: Cumulate = AS_RUN, scale: Scale = None
) -> tuple[Any, Any]:
    output = draws.config.get("output") or {}
    if isinstance(cumulate, _AsRun):
        cumulate = output.get("cumulate", False)
    return cumulate, output.get("scale", {}) if scale is None else scale


def cumulated(variables: Sequence[str], cumulate: Cumulate, where: str) -> list[int]:
    """The positions of the variables whose responses are summed over horizons."""
    if isinstance(cumulate, bool | np.bool_):
        return list(range(len(variables))) if cumulate else []
    if cumulate is None or (isinstance(cumulate, list | tuple) and not cumulate):
        return []
    if isinstance(cumulate, Mapping):
        raise InputError(f"{where}: cumulate is true, or a list of variables, not a table.")
    return choose(cumulate, variables, "variable", f"{where}, cumulate")


def summed_among(draws: Draws, variables: Sequence[str], cumulate: Cumulate = AS_RUN) -> list[str]:
    """Those whose responses are cumulated. A list may name variables of other results too."""
    cumulate = with_defaults(draws, cumulate)[0]
    if not isinstance(cumulate, list):
        cumulate = [draws.variables[i] for i in cumulated(draws.variables, cumulate, "cumulate")]
    return [name for name in variables if name in cumulate]


def sizes(
    variables: Sequence[str], shocks: Sequence[str], scale: Scale, where: str
) -> list[tuple[int, int, float]]:
    """Each scaled shock's variable, its own position, and the size."""
    usage = (
        f"{where}: scale gives each shock a variable and a size other than zero, such as "
        f'{{"monetary": ("tbill", 0.25)}}, or in a config {{ monetary = ["tbill", 0.25] }}, '
        f"not {shown(scale)}."
    )
    if scale is not None and not isinstance(scale, Mapping):
        raise InputError(usage)
    found: list[tuple[int, int, float]] = []
    for shock, target in (scale or {}).items():
        if not isinstance(target, tuple | list) or len(target) != 2:
            raise InputError(usage)
        variable, size = target
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 < abs(size) < math.inf:
            raise InputError(usage)
        [j] = choose([shock], shocks, "shock", f"{where}, scale")
        [i] = choose([variable], variables, "variable", f"{where}, scale")
        found.append((i, j, float(size)))
    return found


def check_labels(labels: object, names: Sequence[str] | None, where: str) -> None:
    """Without `names`, any may be labelled."""
    if not isinstance(labels, Mapping):
        raise InputError(f'{where} must be a table like {{ cpi = "Consumer prices" }}.')
    check_names(labels, names or labels, "variable or shock", where)
    for name, label in labels.items():
        each = label if isinstance(label, Mapping) else {"variable": label}
        check_names(each, ["variable", "shock"], "key", f'{where}, "{name}"')
        if not all(isinstance(text, str) and text.strip() for text in each.values()):
            raise InputError(f'{where}: "{name}" needs a text in quotes, not {shown(label)}.')


def unmoved(shock: str, variable: str, where: str) -> InputError:
    return InputError(
        f'{where}: shock "{shock}" doesn\'t move "{variable}" on impact, so it can\'t be '
        "scaled by it. Choose a variable that it moves."
    )


def scale_factors(
    draws: Draws, scale: Scale, where: str
) -> tuple[Float[np.ndarray, "draw m"], list[str]]:
    """What multiplies each shock so that it moves its variable by the given size on impact; and
    the warnings on that."""
    factors, warnings = np.ones((len(draws), len(draws.shocks))), []
    for i, j, size in sizes(draws.variables, draws.shocks, scale, where) if len(draws) else ():
        shock, variable, divisor = draws.shocks[j], draws.variables[i], draws.impact[:, i, j]
        length = np.abs(divisor)
        if (length <= ZERO * np.linalg.norm(draws.impact[:, i], axis=1)).any():
            raise unmoved(shock, variable, where)
        if divisor.min() < 0 < divisor.max() or length.min() < NEAR_ZERO * np.median(length):
            warnings.append(
                f'The impact of shock "{shock}" on "{variable}" can be near zero: it runs from '
                f"{divisor.min():.3g} to {divisor.max():.3g}. Dividing by it makes the mean, the "
                "s.d. and the outer bands unreliable. Report the median, or bound that impact "
                "away from zero with a restriction."
            )
        factors[:, j] = size / divisor
    return factors, warnings


def has_heavy_tails(draws: Draws, shock: str) -> bool:
    """Whether its responses may have no variance: those of a prior, and ratios under `scale`."""
    return draws.prior_only or shock in with_defaults(draws)[1]


def spread(
    sd: Float[np.ndarray, "*cell"],
    band: Float[np.ndarray, "3 *cell"],
    heavy: Bool[np.ndarray, "*#cell"] | bool,
) -> Float[np.ndarray, "*cell"]:
    """The unit of a shift, from the 16%, 50% and 84% quantiles. It is NaN for a fixed response.

    That is the s.d. But where `heavy` tails make it exceed the 68% band's whole width, a few draws
    have set it, and would make every shift seem small. Half that width then stands in for it.
    """
    low, median, high = band
    unit = np.where(heavy & (sd > high - low), (high - low) / 2, sd)
    return np.where(high - low > ZERO * np.abs(median), unit, np.nan)


def units_in_words(draws: Draws) -> str:
    """Those of the run's files and report."""
    (cumulate, scale), usual = with_defaults(draws), draws.shock_in_words
    parts = [f"{shock} moves {name} by {size:g} on impact" for shock, (name, size) in scale.items()]
    if len(scale) < len(draws.shocks):
        parts.append(f"each {'other ' * bool(scale)}shock is {usual}")
    if summed := [draws.variables[i] for i in cumulated(draws.variables, cumulate, "[output]")]:
        parts.append(f"cumulated over horizons: {', '.join(summed)}")
    return "; ".join(parts)
