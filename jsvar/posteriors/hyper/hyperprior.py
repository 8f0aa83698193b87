"""The hyperparameters as one point, and the part of the objective that needs no data.

That is their prior, and what the evidence owes to the inverse Wishart's normalising constant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

# Where a point has the logs of the shrinkage, of the two dummy priors' looseness and of the
# break's scales, the logit of its decay, and the logs of a `Covariance`.
SHRINKAGE, DUMMIES, SCALES, DECAY, COVARIANCE = slice(2), slice(2, 4), slice(4, 7), 7, slice(8, 10)
SIZE = 10

BETA = 3.0357, 1.5089  # of the decay, whose mode is then 0.8
GAMMAS = np.array([[0.2, 0.4], [1, 1], [1, 1]])  # mode and s.d. of lambda, a and d

Point = Float[np.ndarray, " 10"]
Valued = Float[np.ndarray, " 11"]  # a value, and then its gradient in the point


class Covariance(NamedTuple):
    """Sigma ~ InvWishart(n + 1 + e, c e diag(s^2)), whose mean is c diag(s^2)."""

    weight: float = 1.0  # e: the number of observations that the prior is worth
    size: float = 1.0  # c


LOWEST_COVARIANCE, HIGHEST_COVARIANCE = Covariance(1, 0.01), Covariance(1000, 100)


def log_gammas(point: Point) -> Valued:
    """Gamma densities on sqrt(shrinkage), a and d (Giannone, Lenza and Primiceri 2015).

    With the mode m and the rate r, the log of each is r (m log x - x), up to a constant.
    """
    axes, powers, (mode, sd) = [0, *range(SIZE)[DUMMIES]], np.array([0.5, 1, 1]), GAMMAS.T
    logs, rate = point[axes] * powers, (mode + np.sqrt(mode**2 + 4 * sd**2)) / (2 * sd**2)
    gradient = np.zeros(SIZE)
    gradient[axes] = rate * (mode - np.exp(logs)) * powers
    return np.append(rate @ (mode * logs - np.exp(logs)), gradient)


def log_break(point: Point) -> Valued:
    """s^-2 on each scale of a break, and a Beta on its decay (Lenza and Primiceri 2022)."""
    sides, powers, gradient = np.array([1, -1]), np.array(BETA) - 1, np.zeros(SIZE)
    gradient[SCALES], gradient[DECAY] = -2, sides * powers @ special.expit(-sides * point[DECAY])
    value = powers @ special.log_expit(sides * point[DECAY]) - 2 * point[SCALES].sum()
    return np.append(value, gradient)


def log_constant(point: Point, n: int, power: float) -> Valued:
    """log Gamma_n((d + T)/2) - log Gamma_n(d/2) - (nT/2) log(c e), for d = n + 1 + e.

    `power` is (d + T)/2 at e = 1, as in an `Evidence`.
    """
    weight, rows = np.exp(point[COVARIANCE][0]), 2 * power - n - 2
    before = (n + 1 + weight - np.arange(n)) / 2
    value = (special.gammaln(before + rows / 2) - special.gammaln(before)).sum()
    slope = (special.digamma(before + rows / 2) - special.digamma(before)).sum() * weight / 2
    gradient = np.zeros(SIZE)
    gradient[COVARIANCE] = np.array([slope, 0]) - n * rows / 2
    return np.append(value - n * rows / 2 * point[COVARIANCE].sum(), gradient)
