"""A float32 first look at the impact restrictions, for the accept-reject methods.

It draws no lag coefficients, and passes every candidate that comes within a margin of meeting
the restrictions. The survivors are evaluated again in float64, and that evaluation alone decides:
the screen saves time and changes no result.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import grown, product, size_class
from jsvar.backend.lazy import Array, PRNGKeyArray, jax, jnp, lax
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.posteriors.contract import Distribution, shifted_draw
from jsvar.samplers.contract import Problem
from jsvar.samplers.rotation import haar_columns
from jsvar.targets.target import ROWS, Target, build_target, on_impact

_TRIALS = 256
_MARGIN = 1e-3  # of a row's scale


@pytree
class Screen:
    """The impact restrictions as distinct half-spaces, which most shocks share."""

    distribution: Distribution
    normals: Float[Leaf, "f h"]  # on the first variables' impacts, or on all and then on A0
    floors: Float[Leaf, " h"]  # with the margin taken off
    members: Float[Leaf, "h 2*m"]  # 1 where a shock needs the half-space; then for a flipped column
    any_column: bool = static()  # a shock may take any column, not only its own

    def padded(self, m: int) -> Screen:
        """With half-spaces that nothing breaks, and shocks that need none."""
        h = size_class(len(self.floors), 2 * ROWS)
        members = np.hstack([grown(half, h, m) for half in np.hsplit(self.members, 2)])
        normals, floors = grown(self.normals, len(self.normals), h), grown(self.floors, h)
        return Screen(self.distribution, normals, floors, members, self.any_column)

    def passes(self, key: PRNGKeyArray) -> Bool[Array, ""]:
        """Whether each shock has a column of L Q, of either sign, that nearly meets its rows."""
        inverse = shifted_draw(self.distribution, None, key)[0].inverse
        n, m = len(inverse), self.members.shape[1] // 2
        if self.any_column:
            # L is triangular, so the first variables' responses need only the first rows of Q.
            first = min(len(self.normals), n)
            columns, inverse = haar_columns(key, n, first, inverse.dtype), inverse[:first, :first]
        else:
            columns = haar_columns(key, n, m, inverse.dtype).T
        quantities = lax.linalg.triangular_solve(inverse, columns, lower=True, transpose_a=True)
        if len(self.normals) > n:
            quantities = jnp.concatenate([quantities, product(columns, inverse)], axis=1)
        # Asking what fails lets a NaN through, to be counted.
        broken = (quantities @ self.normals < self.floors).astype(inverse.dtype) @ self.members
        fits = jnp.minimum(broken[:, :m], broken[:, m:]) == 0
        return (fits.any(axis=0) if self.any_column else jnp.diag(fits)).all()


def _fewest_variables(screen: Screen, factor: Float[np.ndarray, "n n"]) -> Screen:
    """Leave the later variables out, where the first ones already reject nearly all candidates."""
    n, m = len(factor), screen.members.shape[1] // 2
    normals = np.random.RandomState(0).standard_normal((_TRIALS, n, n))
    broken = (factor @ np.linalg.qr(normals)[0]).mT @ screen.normals < screen.floors
    for first in range(12, n, 2):
        kept = ~screen.normals[first:].any(axis=0)
        counts = broken[..., kept] @ screen.members[kept]
        fits = np.minimum(counts[..., :m], counts[..., m:]) == 0
        # A survivor costs about five screenings of all n, and this screening first / n of one.
        if 5 * fits.any(axis=1).all(axis=1).mean() < (1 - first / n) / 2:
            parts = screen.normals[:first, kept], screen.floors[kept], screen.members[kept]
            return Screen(screen.distribution, *parts, any_column=True)
    return screen


def impact_target(problem: Problem) -> Target:
    """The restrictions that need Sigma and one column alone."""
    fitted = dataclasses.replace(problem.fitted, distribution=problem.screened)
    return build_target(fitted, on_impact(problem.scheme))[0]


def build_screen(problem: Problem, any_column: bool) -> Screen | None:
    """The screen, in float64 if this posterior is too ill-conditioned for float32."""
    scheme = on_impact(problem.scheme)
    if not scheme.inequalities:
        return None
    target = impact_target(problem)
    rows, m, n = target.rows, len(scheme.shocks), len(scheme.variables)
    blocks = len(target.basis.kinds)  # of n rows each: the impacts, and then perhaps A0
    weights = rows.weights @ np.eye(n * blocks)[target.basis.used]
    sides = np.concatenate([weights, -weights], axis=1)
    floors = np.tile(np.concatenate([rows.lower, -rows.upper], axis=1), (2, 1))
    spaces = np.concatenate([np.concatenate([sides, -sides]), floors[..., None]], axis=2)
    real = spaces[..., :-1].any(axis=2) & np.isfinite(floors)
    distinct, which = np.unique(spaces[real] + 0.0, axis=0, return_inverse=True)
    members = np.zeros((len(distinct), 2 * m))
    members[which.ravel(), np.nonzero(real)[0]] = 1

    factor, inverse = map(np.asarray, target.distribution.mean()[:2])
    size = np.linalg.norm(np.vstack([factor, inverse.T]), axis=1)
    normals = distinct[:, :-1].T
    margins = _MARGIN * size[: len(normals)] @ np.abs(normals)
    screen = Screen(target.distribution, normals, distinct[:, -1] - margins, members, any_column)
    if any_column and n > 16 and blocks == 1:
        screen = _fewest_variables(screen, factor)

    # A first-order bound on the error of L Q, solved from a rounded L^-1.
    growth = np.linalg.norm(np.abs(factor) @ np.abs(inverse) @ np.abs(factor), axis=1)
    error = np.finfo(np.float32).eps * (growth / size[:n]).max()
    if error > _MARGIN / 20 or size.min() < 1e-15 or size.max() > 1e15:
        return screen
    with np.errstate(over="ignore"):  # a bound beyond float32 is as good as infinite
        return jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == np.float64 else x, screen)
