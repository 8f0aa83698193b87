"""How well each instrument predicts the residuals: the first stage."""

from typing import Any

import numpy as np

from jsvar.posteriors.posterior import Fitted

WEAK = 10  # a robust F below this


def first_stages(fitted: Fitted) -> dict[str, dict[str, Any]]:
    """For each instrument, the regression on it and a constant of the residual that it predicts
    best, at the posterior mean. `robust_f` has the HC1 variance."""
    sample, found = fitted.sample, {}
    for i, name in enumerate(sample.instrument_names if sample else ()):
        assert sample is not None
        y, x, z = sample.instrumented([i])
        residuals, count = y - x @ np.asarray(fitted.distribution.mean().coefficients), len(z)
        residuals -= residuals.mean(axis=0)
        squares = float(np.square(z).sum())
        slopes = z[:, 0] @ residuals / squares
        errors = (residuals - z * slopes) ** 2
        with np.errstate(divide="ignore"):
            plain = slopes**2 * squares * (count - 2) / errors.sum(axis=0)
            robust = (slopes * squares) ** 2 * (count - 2) / count / (z[:, 0] ** 2 @ errors)
        best = int(plain.argmax())
        figures = {"f": float(plain[best]), "robust_f": float(robust[best])}
        found[name] = {"periods": count, "variable": fitted.variables[best], **figures}
    return found


def weak_instruments(fitted: Fitted) -> list[str]:
    return [
        f'The instrument "{name}" is weak: its robust F is {stage["robust_f"]:.1f}, below {WEAK}, '
        f'even for the residual of "{stage["variable"]}", which it predicts best. Responses that '
        "rest on it may be biased, and their bands too narrow."
        for name, stage in first_stages(fitted).items()
        if stage["robust_f"] < WEAK
    ]
