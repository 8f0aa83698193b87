"""`Zeros.log_volume` for finished draws, under responses and A0."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.samplers.uncompiled import bases
from jsvar.samplers.uncompiled.forms import Forms
from jsvar.targets.basis import Basis
from jsvar.targets.zeros import Zeros


def log_volumes(
    zeros: Zeros,
    basis: Basis,
    impact: Float[np.ndarray, "b n n"],
    coefficients: Float[np.ndarray, "b k n"],
) -> Float[np.ndarray, " b"]:
    """Any factor of Sigma will do, and with B0 itself the rotation is the identity."""
    weights, n = zeros.weights[zeros.shock, zeros.row], impact.shape[1]
    if zeros.on_impact:
        rows, columns = weights @ impact[:, basis.used], impact.mT[:, zeros.shock]
        return np.linalg.slogdet((rows @ rows.mT) * (columns @ columns.mT)).logabsdet / 2
    reduced, parts = Forms(impact, np.linalg.inv(impact), coefficients), []
    for weight, shock in zip(weights, zeros.shock, strict=True):
        cotangent = np.tile(np.outer(weight, np.eye(n)[shock]), (len(impact), 1, 1))
        d = bases.in_forms(basis, reduced, cotangent)
        right, slopes = (
            impact.mT @ d.coefficients.mT,
            coefficients[:, 1 : 1 + len(d.coefficients[0])],
        )
        left = d.inverse - impact.mT @ d.factor @ impact.mT - right @ slopes
        parts.append(np.dstack([left, right]).reshape(len(impact), -1))
    lengths = np.asarray(np.linalg.qr(np.stack(parts, axis=2), mode="r")).diagonal(0, 1, 2)
    return np.log(np.abs(lengths)).sum(axis=1)
