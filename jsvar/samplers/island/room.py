"""The room that a column leaves to the shocks after it, to first order.

A later cone's log probability is a function of its pivots' Gram matrix G G', and a column q takes
(G q)(G q)' from that. In the cone's coordinates e the derivative is (E[e e'] - I) / 2, and nearly
all of that is along E[e]. So q costs (a q)^2 / 2, for a row a that points into the cone.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.samplers.sequential.planning import Path


def room_of(
    paths: list[Path], bases: Float[np.ndarray, "b f n"]
) -> tuple[Float[np.ndarray, "m f"], float]:
    """Each step's row a as weights on the basis, and the variance of the weights they explain."""
    rows = np.stack(
        [
            np.median(psi / shock.scales, axis=0) @ shock.weights[shock.pivots.rows]
            for shock, psi, _ in paths
        ]
    )
    columns = np.stack(
        [path.z / np.linalg.norm(path.z, axis=1, keepdims=True) for path in paths], 2
    )
    return rows, float((np.tril(rows @ bases @ columns, -1) ** 2 / 2).sum(axis=1).var(axis=0).sum())
