"""The gradient of `rows.matrices`, in the reduced forms and in their noise."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.samplers.uncompiled import forms, rows
from jsvar.samplers.uncompiled.forms import Forms
from jsvar.targets.basis import Basis
from jsvar.targets.target import Target


def covers(target: Target) -> bool:
    return forms.covers(target.distribution) and rows.covers(target.basis)


def in_forms(basis: Basis, reduced: Forms, cotangent: Float[np.ndarray, "b f n"]) -> Forms:
    """The recursion of the responses, run backwards."""
    (count, n, _), last = reduced.factor.shape, basis.horizon
    blocks = np.zeros((count, last + 2, n, n))  # each horizon, then A0
    blocks.reshape(count, -1, n)[:, basis.used] = cotangent
    path, reach = rows.paths(basis, reduced), min(basis.lags, last)
    slopes = reduced.coefficients[:, 1 : 1 + n * reach].reshape(count, reach, n, n)
    in_slopes = np.zeros(slopes.shape)
    for h in range(last, 0, -1):
        lags = np.arange(min(h, reach))
        blocks[:, h - 1 - lags] += slopes[:, lags] @ blocks[:, h, None]
        in_slopes[:, lags] += path[:, h - 1 - lags] @ blocks[:, h, None].mT
    return Forms(blocks[:, 0], blocks[:, -1].mT, in_slopes.reshape(count, reach * n, n))


def with_gradient(
    target: Target, noise: np.ndarray, cotangent: Float[np.ndarray, "b f n"]
) -> tuple[Float[np.ndarray, "b f n"], Float[np.ndarray, " size"] | None]:
    """The pilot's kernel: the bases, and the gradient of sum(cotangent * bases) in a shift."""
    with np.errstate(all="ignore"):  # the pilot looks for overflow itself
        reduced, pull_back = forms.from_noise(target.distribution, noise)
        values = rows.matrices(target.basis, reduced)
        if pull_back is None:
            return values, None
        if not cotangent.any():
            return values, np.zeros(noise.shape[1])
        return values, pull_back(in_forms(target.basis, reduced, cotangent)).sum(axis=0)
