"""Where each column of Q may lie, in the coordinates that `anchors` gives a reduced form."""

from __future__ import annotations

import numpy as np
from jaxtyping import Bool, Float

from jsvar.numerics.trees import Leaf, pytree
from jsvar.restrictions import Scheme
from jsvar.restrictions.logic.blocks import Block, blocks_of
from jsvar.restrictions.logic.separation import signed


@pytree
class Homes:
    """Each anchor's subspace is a set of coordinates, so a column stays in it by a mask."""

    allowed: Float[Leaf, "n n"]  # a row of ones and zeros for each column, the named ones first
    fixed: Bool[Leaf, " n"]  # the column is its one coordinate's axis, and isn't drawn


def coordinates(scheme: Scheme) -> list[tuple[Block, tuple[int, ...]]]:
    """A recursive block keeps those of its variables, and others take the first that are left."""
    blocks = blocks_of(scheme)
    recursive = {b: b.anchor.names for b in blocks if b.anchor and b.anchor.kind == "cholesky"}
    taken = {place for places in recursive.values() for place in places}
    left = (place for place in range(len(scheme.variables)) if place not in taken)
    return [(b, recursive.get(b) or tuple(next(left) for _ in range(b.size))) for b in blocks]


def homes_of(scheme: Scheme) -> Homes | None:
    if not scheme.anchors:
        return None
    n = len(scheme.variables)
    allowed, fixed = np.zeros((n, n)), np.zeros(n, bool)
    unnamed = iter(range(len(scheme.shocks), n))
    for (anchor, shocks, size), places in coordinates(scheme):
        columns = [*shocks, *(next(unnamed) for _ in range(size - len(shocks)))]
        allowed[np.ix_(columns, places)] = 1
        if anchor and size == 1:  # the signs of a maxshare may flip it, so it is drawn
            fixed[shocks[0]] = anchor.kind != "maxshare" or not signed(scheme, shocks[0])
    return Homes(allowed, fixed)
