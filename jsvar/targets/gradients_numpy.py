"""Derivatives of responses and of A0 in batched NumPy, which JAX finds by itself in its kernels.

They spare a model of signs and rankings any compiling. The tests hold them to JAX's.
"""

import numpy as np
from jaxtyping import Float

from jsvar.posteriors.contract import ReducedForm
from jsvar.targets.basis import Basis
from jsvar.targets.weights.jacobian import Jacobian


def pull_back(
    basis: Basis, reduced: ReducedForm, cotangent: Float[np.ndarray, "b f n"]
) -> ReducedForm:
    """The gradient of sum(cotangent * basis.matrix) in L, in L^-1 and in the first lags of A.

    It runs the recursion of the responses backwards:
    G_{h-l} gains A_l' G_h, and A_l gains G_h F_{h-l}'.
    """
    (count, n, _), last = reduced.factor.shape, basis.horizon
    blocks = np.zeros((count, last + 2, n, n))  # each horizon, then A0
    blocks.reshape(count, -1, n)[:, basis.used] = cotangent
    path, reach = basis.responses(reduced), min(basis.lags, last)
    slopes = reduced.coefficients[:, 1 : 1 + n * reach].reshape(count, reach, n, n)
    in_slopes = np.zeros(slopes.shape)
    for h in range(last, 0, -1):
        lags = np.arange(min(h, reach))
        blocks[:, h - 1 - lags] += slopes[:, lags] @ blocks[:, h, None]
        in_slopes[:, lags] += path[:, h - 1 - lags] @ blocks[:, h, None].mT
    return ReducedForm(blocks[:, 0], blocks[:, -1].mT, in_slopes.reshape(count, reach * n, n))


def log_volumes(
    zeros: Jacobian,
    basis: Basis,
    impact: Float[np.ndarray, "b n n"],
    coefficients: Float[np.ndarray, "b k n"],
) -> Float[np.ndarray, " b"]:
    """`Jacobian.log_volume` for finished draws.

    Any factor of Sigma will do, and with B0 itself the rotation is the identity.
    """
    weights, n = zeros.weights, impact.shape[1]
    if zeros.on_impact:
        rows, columns = weights @ impact[:, basis.used], impact.mT[:, zeros.shock]
        return np.linalg.slogdet((rows @ rows.mT) * (columns @ columns.mT)).logabsdet / 2
    reduced, parts = ReducedForm(impact, np.linalg.inv(impact), coefficients), []
    for weight, shock in zip(weights, zeros.shock, strict=True):
        cotangent = np.tile(np.outer(weight, np.eye(n)[shock]), (len(impact), 1, 1))
        d = pull_back(basis, reduced, cotangent)
        right, slopes = (
            impact.mT @ d.coefficients.mT,
            coefficients[:, 1 : 1 + len(d.coefficients[0])],
        )
        left = d.inverse - impact.mT @ d.factor @ impact.mT - right @ slopes
        parts.append(np.dstack([left, right]).reshape(len(impact), -1))
    lengths = np.asarray(np.linalg.qr(np.stack(parts, axis=2), mode="r")).diagonal(0, 1, 2)
    return np.log(np.abs(lengths)).sum(axis=1)
