"""A simulated system's shocks, as anchors define them."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.posteriors.distribution import ReducedForm
from jsvar.restrictions import Scheme
from jsvar.targets.anchors import frame_of, shares_of
from jsvar.targets.homes import coordinates, homes_of


def within_anchors(
    scheme: Scheme, impact: Float[np.ndarray, "n n"], coefficients: Float[np.ndarray, "k n"]
) -> Float[np.ndarray, "n n"]:
    """The near B0 with the same Sigma whose shocks lie in their anchors' subspaces.

    A process that meets them already is unchanged. So is an instrument's shock, which only the
    process knows.
    """
    if not (homes := homes_of(scheme)):
        return impact
    factor, lags = np.linalg.cholesky(impact @ impact.T), (len(coefficients) - 1) // len(impact)
    reduced = ReducedForm(factor, np.linalg.inv(factor), coefficients)  # type: ignore[arg-type]
    rotation, (shares, zeros) = np.linalg.solve(factor, impact), shares_of(scheme, lags, reduced)
    picked = [
        (b.shocks, at)
        for b, at in coordinates(scheme)
        if b.anchor and b.anchor.kind == "instrument"
    ]
    shocks, places = picked[0] if picked else ((), ())
    frame = frame_of(
        rotation[:, list(shocks)], places, [share for _, share in shares], reduced, zeros
    )
    q, r = np.linalg.qr(np.where(homes.fixed, 1, frame.T @ rotation) * homes.allowed.T)
    return factor @ frame @ (q * np.sign(np.diag(r)))
