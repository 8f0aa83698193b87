"""Faults of [equations] that show only when the formulas are tried at some parameters."""

import numpy as np
from jaxtyping import Bool, Float

from jsvar.restrictions import Scheme
from jsvar.restrictions.formulas import Equations, Evaluated
from jsvar.support.errors import InputError
from jsvar.support.wording import quoted
from jsvar.targets.equations import REACH, ParameterPrior, Point, own_draws

_LOST = 1e-4  # the mass of a parameter's own line that may lie beyond its reach, on each side
_TRIED = 256  # draws of the parameters' own lines
_ROUNDING = 1e-13


def _named(scheme: Scheme, equations: Equations) -> list[str]:
    return [f'{name}, "{text}"' for name, text in zip(scheme.shocks, equations.texts, strict=True)]


def check_numbers(scheme: Scheme, point: Point, least: float = -np.inf) -> None:
    """Refuse a formula with no value where no line rules it out, and `own` is above the least."""
    equations = scheme.equations
    assert equations is not None
    values = point.evaluated.values[(point.others != -np.inf) & (point.own > least)]
    named, n = _named(scheme, equations), len(scheme.shocks)
    lines: list[tuple[str, np.ndarray | int]]
    lines = [*zip(named, np.reshape(equations.formulas.matrix, (n, n)), strict=True)]
    lines += [(named[each.equation], each.value) for each in equations.lags if not each.variance]
    others = (*equations.definitions, *equations.factors, *equations.lags)
    for line, places in lines + [(f'priors, "{text}"', place) for text, place, *_ in others]:
        if np.isnan(values[:, places]).any() or np.isinf(values[:, places]).sum() > len(values) / 2:
            raise InputError(
                f"{equations.where} {line}: this is not a number for some values of the "
                "parameters, as after a division by zero or the log of a negative number. Bound "
                "them in priors."
            )


def _singular(matrices: Float[np.ndarray, "b n n"]) -> Bool[np.ndarray, " n"] | None:
    """If each of these is singular, the rows that depend on each other in the first."""
    for axis in (2, 1, 2):
        matrices = matrices / np.abs(matrices).max(axis=axis, keepdims=True).clip(1e-300)
    left, values, _ = np.linalg.svd(matrices)
    return np.abs(left[0, :, -1]) > 1e-6 if len(values) and values[:, -1].max() < 1e-12 else None


def _check_matrix(
    scheme: Scheme, equations: Equations, matrices: Float[np.ndarray, "b n n"]
) -> None:
    if not (present := matrices.any(axis=(0, 1))).all():
        raise InputError(
            f'{equations.where}: no equation has "{scheme.variables[present.argmin()]}" at its '
            f"current value, so A is always singular. Add it to one of "
            f"{quoted(equations.texts, 3)}."
        )
    if (rows := _singular(matrices)) is not None:
        listed = " and ".join(np.array(_named(scheme, equations))[rows])
        why = "one of these follows from the rest" if rows.sum() > 1 else "its terms cancel"
        raise InputError(
            f"{equations.where} {listed}: A is always singular, since {why}. Change it."
        )


def _check_constants(scheme: Scheme, equations: Equations, tried: Evaluated) -> None:
    """Refuse a line on an impact that A holds at zero, and a density of a constant."""
    inverses = np.abs(np.linalg.inv(tried.regular))
    zero = (inverses <= _ROUNDING * inverses.max(axis=1, keepdims=True)).all(axis=0)
    for i, j in (places for name, places in equations.formulas.steps if name == "impact"):
        if zero[i, j]:
            raise InputError(
                f"{equations.where} priors: the equations hold impact({scheme.shocks[j]}."
                f"{scheme.variables[i]}) at zero, whatever the parameters are. Remove its line."
            )
    for text, place, density in equations.factors:
        if density.family and np.ptp(own := tried.values[:, place]) <= _ROUNDING * abs(own[0]):
            raise InputError(
                f'{equations.where} priors, "{text}": the other lines fix this at {own[0]:g}, so '
                "it has no density. Remove this line, or that which fixes it."
            )


def check_equations(scheme: Scheme) -> None:
    """Refuse a parameter that can't be drawn, a formula with no value, and a singular A."""
    equations = scheme.equations
    assert equations is not None
    with np.errstate(all="ignore"):
        prior, d = ParameterPrior.of(equations), len(equations.declared)
        ends = own_draws(equations, np.tile([[_LOST], [1 - _LOST]], d))
        if not (reached := (np.abs(prior.transform.backward(ends)) < REACH).all(axis=0)).all():
            raise InputError(
                f'{equations.where} priors, "{equations.declared[reached.argmin()].text}": this '
                "density lies too near a bound, or too far out, to be drawn. Raise its shape or df."
            )
        levels = np.random.default_rng(0).random((_TRIED, d))
        check_numbers(
            scheme, point := prior.at(prior.transform.backward(own_draws(equations, levels)))
        )
        if (finite := np.isfinite(point.evaluated.matrix).all(axis=(1, 2))).sum() > 1:
            tried = Evaluated(*(each[finite] for each in point.evaluated))
            _check_matrix(scheme, equations, tried.matrix)
            _check_constants(scheme, equations, tried)
