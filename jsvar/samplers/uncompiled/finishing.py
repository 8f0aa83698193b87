"""`contract.finished_draw` for many candidates of any method."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, UInt32

from jsvar.numerics.noise import Stream
from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.uncompiled import forms, noise


def finish(
    whole: Distribution,
    shift: Float[np.ndarray, " size"] | None,
    m: int,
    allowed: Float[np.ndarray, "n n"] | None,
    keys: UInt32[np.ndarray, "b 2"],
    rotations: Float[np.ndarray, "b n n"],
) -> tuple[Float[np.ndarray, "b n n"], Float[np.ndarray, "b k n"]]:
    """The first m columns of the rotations are known."""
    (reduced, _), n = forms.from_keys(whole, shift, keys), rotations.shape[1]
    rotations = rotations[..., :m]
    if m < n:
        rest = noise.normal(keys, Stream.COMPLETION, np.arange(n * (n - m)).reshape(n, -1))
        rest *= 1 if allowed is None else allowed[m:].T
        q, r = np.linalg.qr(np.concatenate([rotations, rest], axis=2))
        rotations = np.dstack([rotations, (q * np.sign(r.diagonal(0, 1, 2))[:, None])[..., m:]])
    return reduced.factor @ rotations, reduced.coefficients
