"""The posteriors' reduced forms for many draws, and their gradients in the noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, UInt32

from jsvar.numerics.gamma import log_gammas
from jsvar.numerics.noise import Stream
from jsvar.posteriors.asymmetric import Asymmetric
from jsvar.posteriors.distribution import Distribution, intercept_first, with_bend
from jsvar.posteriors.pool import Pool
from jsvar.posteriors.wishart import NormalInverseWishart
from jsvar.samplers.uncompiled import noise
from jsvar.samplers.uncompiled import rows as quantities
from jsvar.targets.anchors import Anchored


class Forms(NamedTuple):
    """Reduced forms. In a gradient, `coefficients` are the rows of the first lags alone."""

    factor: Float[np.ndarray, "b n n"]
    inverse: Float[np.ndarray, "b n n"]
    coefficients: Float[np.ndarray, "b k n"]


# From a gradient in the forms to the gradient in the noise.
PullBack = Callable[[Forms], np.ndarray]


def _invert_lower(matrix: Float[np.ndarray, "b n n"]) -> Float[np.ndarray, "b n n"]:
    """By halves, since NumPy has no batched triangular solve."""
    n = matrix.shape[1]
    if n == 1:
        return 1 / matrix
    inverse, half = np.zeros(matrix.shape), n // 2
    first = inverse[:, :half, :half] = _invert_lower(matrix[:, :half, :half])
    last = inverse[:, half:, half:] = _invert_lower(matrix[:, half:, half:])
    inverse[:, half:, :half] = -(last @ (matrix[:, half:, :half] @ first))
    return inverse


def _split(
    z: Float[np.ndarray, "b size"], n: int
) -> tuple[Float[np.ndarray, "b n n"], Float[np.ndarray, "b k n"]]:
    square = z.reshape(len(z), -1, n)
    return square[:, :n] * np.tri(n), square[:, n:]


def _joined(
    lower: Float[np.ndarray, "b n n"], tail: Float[np.ndarray, "b k n"]
) -> Float[np.ndarray, "b size"]:
    return np.concatenate([np.tril(lower), tail], axis=1).reshape(len(lower), -1)


def _by_equation(
    rows: Float[np.ndarray, "b n a"], matrices: Float[np.ndarray, "n a c"]
) -> Float[np.ndarray, "b n c"]:
    return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)


def _all_rows(lags: Float[np.ndarray, "b reach n"], k: int) -> Float[np.ndarray, "b k n"]:
    return np.pad(lags, ((0, 0), (0, k - lags.shape[1]), (0, 0)))


def _asymmetric(posterior: Asymmetric, z: Float[np.ndarray, "b size"]) -> tuple[Forms, PullBack]:
    n, k = posterior.beta_mean.shape
    lower, tail = _split(z, n)
    diagonal = lower.diagonal(0, 1, 2)
    precision = np.exp(log_gammas(posterior.gamma, diagonal) / 2) / np.sqrt(posterior.rate)
    inverse = _by_equation(lower, posterior.alpha_root.mT)
    inverse += precision[..., None] * posterior.alpha_mean
    structural = _by_equation(np.concatenate([lower, tail.mT], axis=2), posterior.beta_root)
    structural += precision[..., None] * posterior.beta_mean
    factor = _invert_lower(inverse)

    def pull_back(d: Forms) -> np.ndarray:
        rows = _all_rows(d.coefficients, k).mT
        d_inverse = d.inverse - factor.mT @ (d.factor + rows @ structural.mT) @ factor.mT
        d_structural = factor.mT @ rows
        d_lower, d_tail = np.split(_by_equation(d_structural, posterior.beta_root.mT), [n], axis=2)
        d_lower = d_lower + _by_equation(d_inverse, posterior.alpha_root)
        d_precision = (d_inverse * posterior.alpha_mean).sum(axis=2)
        d_precision += (d_structural * posterior.beta_mean).sum(axis=2)
        slope = precision * log_gammas(posterior.gamma, diagonal, derivative=1) / 2
        return _joined(d_lower + np.eye(n) * (d_precision * slope)[..., None], d_tail.mT)

    coefficients = intercept_first(structural.mT @ factor.mT, posterior.slopes)
    return Forms(factor, inverse, coefficients), pull_back


def _wishart(
    posterior: NormalInverseWishart, z: Float[np.ndarray, "b size"]
) -> tuple[Forms, PullBack]:
    k, n = posterior.centre.shape
    lower, tail = _split(z, n)
    diagonal, eye = lower.diagonal(0, 1, 2), np.eye(n, dtype=bool)
    chi = np.sqrt(2 * np.exp(log_gammas(posterior.gamma, diagonal)))
    inverse = np.where(eye, chi[..., None], lower) @ posterior.whitener
    factor, spread = _invert_lower(inverse), np.tensordot(tail, posterior.root, (1, 1)).mT

    def pull_back(d: Forms) -> np.ndarray:
        rows = _all_rows(d.coefficients, k)
        d_inverse = d.inverse - factor.mT @ (d.factor + rows.mT @ spread) @ factor.mT
        slope = chi * log_gammas(posterior.gamma, diagonal, derivative=1) / 2
        d_lower = d_inverse @ posterior.whitener.T * np.where(eye, slope[..., None], 1)
        return _joined(d_lower, posterior.root.T @ rows @ factor)

    coefficients = intercept_first(posterior.centre + spread @ factor.mT, posterior.slopes)
    return Forms(factor, inverse, coefficients), pull_back


def _pool(pool: Pool, picks: np.ndarray) -> tuple[Forms, None]:
    parts = (pool.factor, pool.inverse, pool.coefficients)
    return Forms(*(part[picks[:, 0]] for part in parts)), None


def _anchored(posterior: Anchored, z: np.ndarray) -> tuple[Forms, PullBack | None]:
    own, xi = np.split(z, [z.shape[1] - posterior.extra], axis=1)
    reduced, inner = from_noise(posterior.inner, own)
    zeros = [share.zeros @ quantities.matrices(share.basis, reduced) for share in posterior.shares]
    frame = posterior.frame(reduced, xi, zeros)

    def pull_back(d: Forms) -> np.ndarray:
        assert inner is not None
        return np.hstack(
            [inner(Forms(d.factor @ frame.mT, frame @ d.inverse, d.coefficients)), 0 * xi]
        )

    turned = Forms(reduced.factor @ frame, frame.mT @ reduced.inverse, reduced.coefficients)
    return turned, pull_back if inner else None


_BY_TYPE: dict[type, Any] = {
    Asymmetric: _asymmetric,
    NormalInverseWishart: _wishart,
    Pool: _pool,
    Anchored: _anchored,
}


def covers(distribution: Distribution) -> bool:
    if isinstance(distribution, Anchored):
        return covers(distribution.inner) and all(
            quantities.covers(s.basis) for s in distribution.shares
        )
    return type(distribution) in _BY_TYPE


def from_noise(distribution: Distribution, z: np.ndarray) -> tuple[Forms, PullBack | None]:
    return _BY_TYPE[type(distribution)](distribution, z)


def from_keys(
    distribution: Any, shift: Float[np.ndarray, " size"] | None, keys: UInt32[np.ndarray, "b 2"]
) -> tuple[Forms, Float[np.ndarray, " b"]]:
    """As `Target.reduced_form`: the forms, and the log weights for the shift."""
    log_weights = np.zeros(len(keys))
    if isinstance(inner := getattr(distribution, "inner", distribution), Pool):
        return from_noise(distribution, inner.picks(keys)[:, None])[0], log_weights
    n, size = distribution.gamma.shape[1], distribution.normals
    # The first n rows of noise matter only on and below their diagonal, and aren't shifted above.
    needed = np.r_[np.flatnonzero(np.tri(n)), n * n : size]
    z = np.zeros((len(keys), size))
    z[:, needed] = noise.normal(keys, Stream.POSTERIOR, needed)
    if shift is not None:
        moves = with_bend(distribution, shift, z[:, : len(shift)])
        log_weights = -np.vecdot(moves, z[:, : len(shift)] + moves / 2)
        z[:, : len(shift)] += moves
    return from_noise(distribution, z)[0], log_weights
