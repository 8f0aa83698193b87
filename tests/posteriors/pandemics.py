"""A VAR(1) whose errors have a known break in volatility."""

import numpy as np
import pandas as pd

from tests import reference

SLOPES = np.array([[0.6, 0.1, 0.0], [0.2, 0.5, -0.1], [0.0, 0.2, 0.7]])
IMPACT = np.array([[1.0, 0, 0], [0.5, 0.8, 0], [-0.3, 0.4, 0.6]])
TRUTH = 8, 30, 12, 0.75
DATE = "2020Q1"


def series(seed=0, before=120, after=24, truth=TRUTH, slopes=SLOPES, impact=IMPACT):
    """The frame, which has `before` rows before DATE; and the structural shocks."""
    rows, n = before + after, len(slopes)
    shocks = np.random.default_rng(seed).standard_normal((rows, n))
    shocks *= reference.pandemic(rows, before, *truth)[:, None]
    y = [np.zeros(n)]
    for shock in shocks:
        y.append(0.2 + slopes @ y[-1] + impact @ shock)
    dates = pd.period_range(pd.Period(DATE) - before, periods=rows)
    names = list("abcdefghijklmnopqrstuvwxyz"[:n])
    return pd.DataFrame(y[1:], dates, names), shocks


def estimated(posterior):
    found = posterior._fitted.estimates()["pandemic"]
    return [*found["scale"], found["decay"]]
