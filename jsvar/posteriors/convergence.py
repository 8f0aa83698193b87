"""What the autocorrelation of Markov chains costs."""

from __future__ import annotations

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
