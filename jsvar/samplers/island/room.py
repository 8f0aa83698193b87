"""The room that a column leaves to the shocks after it, to first order.

A later cone's log probability is a function of its pivots' Gram matrix G G', and a column q takes
(G q)(G q)' from that. The derivative is (Psi Psi' - B) / 2, for the tilt Psi and the matrix B by
which Psi falls as the rows' bounds do. So q costs ((Psi' G q)^2 - q' G' B G q) / 2.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from jsvar.numerics.deferred import Array, jnp
from jsvar.numerics.padding import grown
from jsvar.numerics.trees import Leaf, pytree
from jsvar.samplers.sequential.planning import Path


@pytree
class Room:
    """Each step's cone, in terms of the basis. Of G' B G only a diagonal is kept."""

    slopes: Float[Leaf, "m f"]  # Psi' G
    curvatures: Float[Leaf, "m f"]
    typical: Float[Leaf, "m f"]  # the pilot's mean of each quantity's product with Psi' G

    def padded(self, m: int, f: int) -> Room:
        return Room(*(grown(each, m, f) for each in (self.slopes, self.curvatures, self.typical)))

    def slopes_at(self, basis: Float[Array, "f n"]) -> Float[Array, "m f"]:
        """Where a reduced form's rows agree more than is typical, their tilt is smaller."""
        return self.slopes - self.curvatures * (self.slopes @ basis @ basis.mT - self.typical)

    def guess(
        self, step: Array, slopes: Float[Array, "m f"], values: Float[Array, "f k"]
    ) -> Float[Array, " k"]:
        """From the quantities' values under each member's column."""
        later = (np.arange(len(slopes)) > step)[:, None]
        gains = jnp.where(later, self.curvatures, 0).sum(axis=0)[:, None] * values**2
        return (gains.sum(axis=0) - (jnp.where(later, slopes @ values, 0) ** 2).sum(axis=0)) / 2


def _curvatures(path: Path, bases: Float[np.ndarray, "b f n"]) -> Float[np.ndarray, " f"]:
    """Under a plain q, a row's part of q' G' B G q is Psi times the row's slack at its mean.

    That is spread evenly over the squares of the row's quantities.
    """
    shock, weights = path.shock, path.shock.weights[path.shock.pivots.rows] ** 2
    slack = (path.psi[:, None] @ shock.unit @ shock.unit.mT)[:, 0] - shock.bounds
    parts = np.median(path.psi * slack, axis=0).clip(0, 1)
    return parts / (weights @ np.median((bases**2).sum(axis=2), axis=0)) @ weights


def room_of(paths: list[Path], bases: Float[np.ndarray, "b f n"]) -> tuple[Room, float]:
    """Also the variance of the log weights that the slopes explain."""
    slopes = np.stack(
        [
            np.median(psi / shock.scales, axis=0) @ shock.weights[shock.pivots.rows]
            for shock, psi, _ in paths
        ]
    )
    curvatures, rows = np.stack([_curvatures(path, bases) for path in paths]), slopes @ bases
    columns = np.stack(
        [path.z / np.linalg.norm(path.z, axis=1, keepdims=True) for path in paths], 2
    )
    variance = (np.tril(rows @ columns, -1) ** 2 / 2).sum(axis=1).var(axis=0).sum()
    return Room(slopes, curvatures, np.median(rows @ bases.mT, axis=0)), float(variance)
