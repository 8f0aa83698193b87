"""Whether Markov chains agree, and what their autocorrelation costs."""

from __future__ import annotations

import functools
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

_SIGNIFICANT = 4  # standard errors of a first autocorrelation
_MOST_SERIES = 16  # of a group, evenly spaced


def autocorrelations(values: Float[np.ndarray, "chain draw q"]) -> Float[np.ndarray, "lag q"]:
    """rho_t = 1 - (W - gamma_t) / (W + B), as in Vehtari et al. (2021, section 3.2).

    gamma_t is the chains' mean autocovariance, W = gamma_0, and B the variance of their means. So
    chains that disagree count as correlated.
    """
    chains, length, _ = values.shape
    means = values.mean(axis=1, keepdims=True)
    power = np.square(np.abs(np.fft.rfft(values - means, 2 * length, axis=1))).mean(axis=0)
    covariances = np.fft.irfft(power, 2 * length, axis=0)[:length] / length
    between = means[:, 0].var(axis=0, ddof=1) if chains > 1 else 0
    return (covariances + between) / (covariances[0] + between)


def inefficiency(correlations: Float[np.ndarray, " lag"]) -> float:
    """tau = 1 + 2 sum rho_t, over Geyer's (1992) initial monotone sequence of pairs."""
    pairs = correlations[: len(correlations) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return max(2 * float(np.minimum.accumulate(pairs).clip(0).sum()) - 1, 1.0)


@functools.lru_cache(maxsize=2)
def _scores(count: int) -> Float[np.ndarray, " count"]:
    quantile = NormalDist().inv_cdf
    return np.array([quantile((rank + 0.625) / (count + 0.25)) for rank in range(count)])


def normal_scores(values: Float[np.ndarray, "q draw"]) -> Float[np.ndarray, "q draw"]:
    """Each value replaced by the normal quantile of its rank in its row."""
    scores = np.empty(values.shape)
    np.put_along_axis(scores, values.argsort(axis=1), _scores(values.shape[1]), axis=1)
    return scores


def split_r_hat(
    values: Float[np.ndarray, "q chain*draw"], chains: int
) -> tuple[Float[np.ndarray, " q"], Float[np.ndarray, "q half-chain draw"]]:
    """The rank-normalised split R-hat of Vehtari et al. (2021), and the halves' normal scores.

    R-hat is sqrt(((m - 1) W / m + B / m) / W) for halves of m draws, and the larger of that of the
    values and that of their distances from the median. Each chain has an even number of draws.
    """
    shape, found = (len(values), 2 * chains, -1), []
    bulk = normal_scores(values)
    median = np.take_along_axis(values, np.abs(bulk).argmin(axis=1, keepdims=True), axis=1)
    for scores in (bulk, normal_scores(np.abs(values - median))):
        halves = scores.reshape(shape)
        means, m = halves.mean(axis=2), halves.shape[2]
        within = (np.square(_scores(values.shape[1])).mean() - np.square(means).mean(axis=1)) * m
        found.append(np.sqrt((m - 1) / m + means.var(axis=1, ddof=1) * (m - 1) / within))
    return np.maximum(*found), bulk.reshape(shape)


def reduced_form_inefficiency(
    sigma: Float[np.ndarray, "draw n n"], coefficients: Float[np.ndarray, "draw k n"], chains: int
) -> float:
    """The largest tau among the variances, the rows of Sigma and the equations.

    Averaging a group's autocorrelations keeps their noise out of that maximum. A group with no
    significant first one counts as independent, so that independent draws lose nothing.
    """
    (count, n, _), worst = sigma.shape, 1.0
    groups = [np.log(sigma[:, i, i : i + 1]) for i in range(n)]
    for group in [*groups, *sigma.swapaxes(0, 1), *coefficients.transpose(2, 0, 1)]:
        varying = np.flatnonzero(np.ptp(group, axis=0) > 1e-12 * np.abs(group).max(axis=0))
        if len(varying) and count // chains > 1:
            chosen = group[:, varying[:: -(-len(varying) // _MOST_SERIES)]]
            chosen = (chosen / np.abs(chosen).max(axis=0)).reshape(chains, count // chains, -1)
            correlations = autocorrelations(chosen).mean(axis=1)
            if correlations[1] > min(_SIGNIFICANT / count**0.5, 0.8):
                worst = max(worst, inefficiency(correlations))
    return worst
