"""Derivatives of responses and of A0 in batched NumPy, which JAX finds by itself in its kernels.

They spare a pilot, and the weight of later zeros, any compiling. The tests hold them to JAX's.
"""

import numpy as np
from jaxtyping import Float

from jsvar.posteriors.contract import ReducedForm
from jsvar.targets.basis import Basis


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


def jacobian_numpy(
    weights: Float[np.ndarray, "all f"],
    own: Float[np.ndarray, "b all n"],
    basis: Basis,
    reduced: ReducedForm,
) -> list[Float[np.ndarray, "b all n _"]]:
    """The derivatives of the zeros in A0 and in A+, as in `weights.jacobian`."""
    parts, turned = [], reduced.factor.mT
    for weight, column in zip(weights, own.swapaxes(0, 1), strict=True):
        d = pull_back(basis, reduced, weight[:, None] * column[:, None])
        right = turned @ d.coefficients.mT
        slopes = reduced.coefficients[:, 1 : 1 + right.shape[2]]
        parts.append((d.inverse - turned @ d.factor @ turned - right @ slopes, right))
    return [np.stack(side, axis=1) for side in zip(*parts, strict=True)]
